"""What the node tells its trajectory action. This needs no control_msgs."""

import json

from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from proxycbf_ros import Trajectory
from proxycbf_ros.ros.messages.topics import BACKLOGGED, GOALS, RESULTS
from proxycbf_ros.ros.simulation.scenario_link import trajectory_message


def test_each_goal_gets_its_result_and_the_diagnostics_name_the_causes(bench):
    arm, results = bench().start(), {}

    def hear(message):
        name, *result, _ = json.loads(message.data)
        results[name] = result

    def send(name, position=None, seconds=5.0):
        message = JointTrajectory()
        if position:
            message = trajectory_message(Trajectory(arm.settings["joints"], [seconds], [position]))
        message.header.frame_id = name
        arm.topic(GOALS, JointTrajectory).publish(message)
        arm.wait_until(lambda: name in results)

    def ending(name):
        arm.wait_until(lambda: results[name][0])
        return results[name]

    arm.create_subscription(String, f"proxycbf/{RESULTS}", hear, BACKLOGGED)
    send("near", [1.05, 1.0], 0.2)
    arm.run(1.0)
    assert ending("near")[0] == "reached"

    send("first", [0.0, 0.0])
    send("second", [0.0, 0.0])
    assert ending("first") == ["replaced", "another goal came"]
    send("first")  # too late to stop anything
    assert arm.run(0.05).await_report()["mode"] == "tracking"
    send("second")
    assert ending("second")[0] == "held"

    send("last", [0.0, 0.0])
    assert arm.call("stop").success
    assert ending("last") == ["faulted", "a stop was requested"]
    send("refused", [0.0, 0.0])
    assert ending("refused")[0] == "refused"
    report = arm.await_report()
    assert (report["causes"], report["result"]) == ("stop_requested", "faulted")
