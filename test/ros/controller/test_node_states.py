"""Joint states as real drivers send them, and as they fail."""

import copy
import itertools
import math
import re

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from proxycbf_ros import RunLog
from proxycbf_ros.cli.main import main
from proxycbf_ros.sim.rig import Rig

NAN = math.nan


def drive_into_the_limit(arm):
    assert arm.go_to([1.0, 3.0]) is None
    arm.run(1.1)
    assert arm.least_barrier() >= 0
    assert arm.rig.plant.position == pytest.approx([1.0, 1.96], abs=0.04)
    assert arm.await_report()["fault"] == ""


def test_reordered_states_with_extra_joints_and_nan_efforts_work_on_best_effort(bench):
    arm = bench()
    arm.states = arm.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
    arm.mangle = lambda m: [
        JointState(
            header=m.header,
            name=["finger", *m.name[::-1]],
            position=[NAN, *m.position[::-1]],
            velocity=[0.0, *m.velocity[::-1]],
            effort=[NAN] * 3,
        )
    ]
    drive_into_the_limit(arm.start())


def test_states_split_over_several_publishers_are_joined(bench):
    arm = bench()
    second = arm.create_publisher(JointState, "joint_states", 1)

    def split(m):
        first, other = (
            JointState(
                header=m.header,
                name=[m.name[i]],
                position=[m.position[i]],
                velocity=[m.velocity[i]],
            )
            for i in (0, 1)
        )
        second.publish(other)
        second.publish(JointState(name=["gripper"], position=[0.0]))
        return [first]

    arm.mangle = split
    drive_into_the_limit(arm.start())


def test_missing_velocities_are_estimated_with_a_warning(bench):
    arm = bench()
    arm.mangle = lambda m: [JointState(header=m.header, name=m.name, position=m.position)]
    drive_into_the_limit(arm.start())
    assert "estimated from positions" in arm.output()


def test_a_few_bad_states_and_stamps_are_ridden_through(bench):
    arm = bench().start()
    arm.patience = 0.05
    count, sent = itertools.count(), []

    def spoil(message):
        sent.append(copy.deepcopy(message))
        match next(count) % 100:
            case 20 | 21:
                message.position[0] = NAN
            case 30 | 31 | 32:
                return []
            case 40:
                message.velocity[1] = math.inf
            case 50 | 51:
                message.header.stamp = Time()
            case 60:
                message.header.stamp = sent[-2].header.stamp
            case 70:
                return [sent[-3], message, message]
            case 80:
                message.position = [0.0]
        return [message]

    arm.mangle = spoil
    drive_into_the_limit(arm)


def test_when_states_stop_it_brakes_open_loop_and_then_waits_for_a_reset(bench, capfd):
    arm = bench({"faults.state_timeout": 0.05}).start()
    arm.go_to([-1.0, 1.0])
    arm.run(0.15)
    assert arm.rig.plant.velocity[0] < -1.5
    answers, torque = arm.answers, arm.truth("torque")[-1]
    arm.await_message(f"no new state on {arm.get_namespace()}/joint_states")
    arm.wait_until(lambda: arm.answers > answers + 1500)
    arm.mangle = lambda message: []
    arm.run(0.04, lockstep=False)
    # The last command holds the load alone: the arm is no longer being accelerated.
    assert arm.truth("torque")[-1][0] > torque[0] + 15
    assert np.abs(arm.truth("torque")[-1] - arm.rig.plant.holding_torque).max() < 10

    arm.mangle = None
    arm.run(1.0)
    # A blind command passes for an answer, so the arm may be some steps on before the node sees it.
    gap = re.search(r"joint_states for (\S+) s", arm.await_message("Stopped because")["fault"])
    assert 0.041 <= float(gap[1]) < 0.2
    assert np.abs(arm.rig.plant.velocity).max() < 0.02
    assert "Reset first" in arm.go_to([1.0, 1.0])
    assert arm.call("reset").success
    assert arm.go_to([1.0, 1.0]) is None

    arm.wait_until(lambda: "Saved a run log" in arm.output())
    saved = min(arm.folder.glob("*.npz"))
    assert "joint_states" in RunLog.load(saved).info["fault"]
    assert main(["report", str(saved)]) == 0
    assert "controller's own record" in capfd.readouterr().out


def test_a_paused_simulator_is_no_fault(bench):
    arm = bench({"faults.state_timeout": 0.05}).start(guard=True)
    arm.go_to([1.0, 3.0])
    arm.run(0.2).await_message("no new state")
    assert arm.run(1.0).await_report()["fault"] == ""
    assert arm.rig.plant.position[1] > 1.9
    assert arm.await_report(node="proxycbf_guard")["commanding"] == "False"


def test_a_30_hz_topic_is_named_and_never_answered(bench):
    arm = bench({"autostart": False}).launch()
    arm.await_report()
    assert arm.transition("configure")
    arm.wait_until(arm.states.get_subscription_count)

    def offer(rate=30):
        offer.time += 1 / rate
        arm.publish(arm.rig.state._replace(time=offer.time))
        return arm.await_report()["message"]

    offer.time = 1.0
    for _ in range(8):
        offer()
    assert arm.transition("activate")
    arm.wait_until(lambda: "joint_states comes at 30 Hz but rate is 1000 Hz" in offer())
    assert arm.answers == 0
    for rate in range(31, 51):  # each is reported, and none is news for the log
        offer(rate)
    assert "comes at 30 Hz" not in offer(50)
    assert arm.output().count("comes at") == 1


def test_states_that_slow_to_30_hz_lower_the_gain_and_stop_the_arm(bench):
    arm = bench().start().run(0.1)
    arm.mangle = lambda message: [] if arm.rig.steps % 33 else [message]
    arm.rig.push[0] = 1.0
    for _ in range(1500):
        arm.step(lockstep=arm.rig.steps % 33 == 32)
    report = arm.await_message("come at 30 Hz")
    assert float(report["gain"]) < 20
    assert np.abs(arm.truth("torque") - arm.rig.plant.holding_torque).max() < 15
    assert np.abs(arm.truth("position") - 1.0).max() < 0.2


def test_a_joint_that_never_appears_is_named(bench):
    arm = bench().launch()
    arm.mangle = lambda m: [JointState(name=["joint1", "elbow"], position=m.position)]
    arm.wait_until(
        lambda: (
            arm.publish(arm.rig.state)
            or "has no joint joint2; it has elbow, joint1" in arm.output()
        )
    )
    assert arm.answers == 0


def test_a_simulator_reset_is_a_clean_restart(bench):
    arm = bench().start()
    arm.go_to([2.0, -0.5])
    arm.run(0.5)
    arm.rig = Rig(arm.settings, arm.description, arm.scenario)
    arm.run(0.5)
    assert np.abs(arm.truth("position") - 1.0).max() < 0.005
    report = arm.await_report()
    assert (report["mode"], report["fault"]) == ("holding", "")
    drive_into_the_limit(arm)
