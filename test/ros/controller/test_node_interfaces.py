"""The node's lifecycle, inputs, status and parameters."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, TwistStamped
from rcl_interfaces.srv import DescribeParameters
from std_msgs.msg import Float64, Float64MultiArray, String

from proxycbf_ros import Trajectory
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.messages.topics import LATCHED
from proxycbf_ros.ros.simulation.scenario_link import trajectory_message
from proxycbf_ros.settings.storage.parameter_file import write_parameters


def tip(arm):
    return Robot(arm.description, arm.settings["joints"], "tip").pose(arm.rig.plant.position)[:3, 3]


def test_it_holds_then_follows_and_filters_trajectories(bench):
    arm = bench(payload=0.25).start().run(0.3)
    assert np.abs(arm.truth("position") - 1.0).max() < 1e-3

    swapped = Trajectory(["joint2", "joint1"], [0.5], [[0.6, 1.3]], [[0.0, 0.0]])
    assert arm.send("joint_trajectory", trajectory_message(swapped)) is None
    assert arm.run(1.2).rig.plant.position == pytest.approx([1.3, 0.6], abs=0.01)

    assert arm.go_to([1.3, 50.0]) is None
    assert 1.9 < arm.run(1.3).rig.plant.position[1] < 2.0
    assert arm.least_barrier() >= 0
    report = arm.await_report()
    assert report["active"] == report["nearest_barrier"] == "joint2.upper"
    assert float(report["min_barrier"]) == pytest.approx(2.0 - arm.rig.plant.position[1], abs=1e-3)
    assert {"velocity_error", "gain", "theta1", "theta2", "saturated", "step_time"} < set(report)
    plotted = []
    arm.create_subscription(Float64, "proxycbf/status/velocity_error_bound", plotted.append, 1)
    arm.wait_until(lambda: plotted)
    assert plotted[0].data == 0.3


def test_velocity_twist_and_pose_commands_move_the_arm_and_time_out(bench):
    arm = bench({"tracking.command_timeout": 0.5}).start()
    assert arm.send("joint_velocity", Float64MultiArray(data=[-0.5, 0.2])) is None
    assert arm.run(0.45).rig.plant.velocity == pytest.approx([-0.5, 0.2], abs=0.02)
    assert arm.run(0.7).rig.plant.velocity == pytest.approx([0, 0], abs=0.02)

    before, twist = tip(arm), TwistStamped()
    twist.twist.linear.z = -0.2
    assert arm.send("twist", twist) is None
    assert tip(arm.run(1.0)) - before == pytest.approx([0, 0, -0.1], abs=0.015)

    pose = PoseStamped()
    pose.pose.position.x, pose.pose.position.z = 0.8, 1.2
    assert arm.send("target_pose", pose) is None
    assert tip(arm.run(1.5)) == pytest.approx([0.8, 0, 1.2], abs=0.005)
    pose.header.frame_id = "camera"
    assert "transform it to 'world'" in arm.send("target_pose", pose)


def test_it_commands_only_while_active_and_starts_without_a_bump(bench):
    arm = bench({"autostart": False}, payload=1.0).launch()
    arm.await_message("unconfigured")
    assert arm.transition("configure")
    arm.publish(arm.rig.state)
    assert "inactive" in arm.go_to([0.0, 0.0])
    assert arm.answers == 0
    assert arm.transition("activate")
    arm.connect()
    arm.run(0.2)
    assert np.abs(arm.truth("torque") - arm.rig.plant.holding_torque).max() < 0.01


def test_the_urdf_can_come_from_robot_description(bench):
    arm = bench({"model.level": "urdf"}, report_effort=False)
    write_parameters(arm.parameter_file, {**arm.settings, "urdf": ""})
    arm.launch().await_message("waiting for a URDF")
    arm.create_publisher(String, "robot_description", LATCHED).publish(String(data=arm.description))
    arm.connect()
    assert np.abs(arm.run(0.3).truth("position") - 1.0).max() < 1e-3


def test_a_faster_stream_is_thinned_to_the_rate(bench):
    arm = bench()
    write_parameters(arm.parameter_file, arm.settings.replace({"rate": 500.0, "delay": 1.0}))
    arm.start()
    for _ in range(200):
        arm.step(lockstep=arm.rig.steps % 2 == 1)
    assert arm.answers == int(arm.await_report()["steps"]) == 101


def test_a_timer_commands_whether_or_not_a_state_came(bench):
    arm = bench({"clock": "timer", "faults.state_gap": 10.0}).start()
    arm.wait_until(lambda: arm.answers > 50)
    assert int(arm.await_report()["steps"]) == 1
    assert arm.run(0.005).truth("torque")[-1] == pytest.approx(
        arm.rig.plant.holding_torque, abs=0.1
    )


@pytest.mark.slow
def test_two_arms_run_side_by_side(bench):
    left, right = bench().launch(), bench().launch()
    for arm, goal in ((left, 1.4), (right, 0.6)):
        arm.connect()
        arm.go_to([goal, goal])
    for _ in range(10):
        left.run(0.1), right.run(0.1)
    assert left.rig.plant.position == pytest.approx([1.4, 1.4], abs=0.01)
    assert right.rig.plant.position == pytest.approx([0.6, 0.6], abs=0.01)


def test_parameters_are_described_applied_smoothly_or_refused_aloud(bench):
    arm = bench().start()
    request = DescribeParameters.Request(names=["gain.load_bandwidth", "rate"])
    live, fixed = arm.call("describe_parameters", DescribeParameters, request).descriptors
    assert "[rad/s]" in live.description
    assert live.additional_constraints == "a number from 0.5 to 200 rad/s"
    assert (live.read_only, fixed.read_only) == (False, True)

    assert arm.set("limits.joint1.upper", "1.5e0").successful
    arm.go_to([3.0, 1.0])
    assert 1.4 < arm.run(1.2).rig.plant.position[0] < 1.5
    settled = arm.rig.steps
    assert arm.set("gain.base", 1).successful
    assert arm.set("velocity_error_bound", 0.6).successful
    steps = np.abs(np.diff(arm.run(0.3).truth("torque")[settled:], axis=0))
    assert (steps < 0.01 * arm.settings.per_joint("torque")).all()

    for name, value, reason in (
        ("limits.joint1.upper", 1.2, "outside the safe set"),
        ("tracking.position_gain", 2000.0, "unstable"),
        ("gain.margin", 2.0, "from 0.05 to 0.9"),
        ("rate", 500.0, "fixed"),
    ):
        assert reason in arm.set(name, value).reason
        arm.wait_until(lambda reason=reason: reason in arm.output())
    assert 1.35 < arm.run(0.2).rig.plant.position[0] < 1.5


def test_a_file_as_windows_saves_it_runs_like_a_clean_one(bench):
    arm = bench()
    text = (
        arm.parameter_file.read_text().replace("rate: 1000.0", "rate: 1e3").replace("150.0", "150")
    )
    arm.parameter_file.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert np.abs(arm.start().run(0.1).truth("position") - 1.0).max() < 1e-3


def test_a_wrong_setting_stops_start_up(bench):
    arm = bench().launch("node", "-p", "velocity_error_bound:=-1")
    assert arm.processes["node"].wait(60) == 2
    assert "velocity_error_bound is -1; allowed: a number from 0.01 to 2" in arm.output()
