"""The guard against a controller that is killed or frozen."""

import signal

import numpy as np
import pytest
from std_msgs.msg import Float64MultiArray

from proxycbf_ros.ros.messages.topics import COMMANDS

GUARD = "proxycbf_guard"


def rush_toward_the_limit(arm, seconds):
    arm.go_to([1.0, -5.0])
    assert arm.run(seconds).rig.plant.velocity[1] < -2


def assert_stopped_inside(arm):
    assert arm.least_barrier() >= 0
    assert np.abs(arm.rig.plant.velocity).max() < 0.02


@pytest.mark.parametrize("seconds", [0.45, 0.6])
@pytest.mark.slow_but("0.6")
def test_a_killed_controller_s_arm_stops_inside_its_limits(bench, seconds):
    arm = bench(payload=0.25).start(guard=True)
    rush_toward_the_limit(arm, seconds)
    arm.signal(signal.SIGKILL)
    arm.patience = 0.2
    assert_stopped_inside(arm.run(1.0))
    assert "fell silent" in arm.await_message("the guard holds the arm", GUARD)["message"]
    arm.wait_until(lambda: list(arm.folder.glob("*guard*.npz")))


def test_a_frozen_controller_stays_silent_after_waking_until_a_reset(bench):
    arm = bench().start(guard=True)
    rush_toward_the_limit(arm, 0.5)
    before = arm.await_report()["steps"]
    arm.signal(signal.SIGSTOP)
    arm.patience = 0.2
    arm.run(0.1)
    arm.signal(signal.SIGCONT)
    arm.patience, answers = 2.0, arm.answers
    assert_stopped_inside(arm.run(0.9))
    assert arm.answers - answers == 900
    assert arm.await_message("the guard took over")["steps"] == before

    handover = arm.rig.steps
    assert arm.call("reset").success
    arm.await_report(lambda report: arm.run(0.005) and report["phase"] == "driving")
    assert arm.await_message("watching", GUARD)["commanding"] == "False"
    assert np.abs(np.diff(arm.run(0.1).truth("torque")[handover:], axis=0)).max() < 0.5
    assert arm.go_to([1.0, 0.0]) is None
    assert arm.run(1.2).rig.plant.position == pytest.approx([1.0, 0.0], abs=0.01)


def test_a_short_freeze_is_no_takeover(bench):
    arm = bench().start(guard=True)
    rush_toward_the_limit(arm, 0.3)
    arm.signal(signal.SIGSTOP)
    arm.patience = 0.05
    arm.run(0.005)
    arm.signal(signal.SIGCONT)
    arm.patience = 2.0
    assert arm.run(1.0).await_report()["fault"] == ""
    assert arm.rig.plant.position[1] < -0.9


def test_the_guard_brakes_for_a_limit_that_was_changed_live(bench):
    arm = bench({"cbf.braking": 0.8}).start(guard=True)
    assert arm.set("limits.joint2.lower", 0.5).successful
    arm.signal(signal.SIGKILL)
    arm.patience = 0.2
    arm.run(0.1)
    assert float(arm.await_message("holds the arm", GUARD)["min_barrier"]) == pytest.approx(
        0.5, abs=0.01
    )


def test_the_controller_drives_on_when_the_guard_dies(bench):
    arm = bench().start(guard=True)
    arm.signal(signal.SIGKILL, "guard")
    arm.go_to([1.3, 1.0])
    assert arm.run(1.0).rig.plant.position[0] == pytest.approx(1.3, abs=0.01)
    assert arm.await_report()["guard"] == "absent"


def test_the_guard_holds_the_arm_for_an_inactive_controller_and_gives_it_back(bench):
    arm = bench().start(guard=True)
    arm.patience = 0.2
    assert arm.transition("deactivate")
    arm.await_report(
        lambda report: arm.run(0.05) and "for the inactive" in report["message"], GUARD
    )
    arm.rig.push[0] = 3.0
    assert np.abs(arm.run(0.5).rig.plant.position - 1.0).max() < 0.01
    assert arm.transition("activate")
    assert (
        arm.await_report(lambda report: arm.run(0.005) and report["phase"] == "driving")["fault"]
        == ""
    )
    assert np.abs(arm.run(0.3).truth("position") - 1.0).max() < 0.01


def test_the_guard_s_consent_does_not_restart_a_blind_stop(bench):
    arm, torques = bench({"faults.state_timeout": 0.05}).start(guard=True), []
    rush_toward_the_limit(arm, 0.16)
    answers = arm.answers
    arm.wait_until(lambda: arm.answers > answers + 1000)
    arm.create_subscription(Float64MultiArray, COMMANDS, lambda m: torques.append(m.data), 100)
    arm.wait_until(lambda: torques)
    arm.signal(signal.SIGSTOP)
    arm.await_report(node=GUARD), arm.await_report(node=GUARD)  # which outlasts the lease
    arm.signal(signal.SIGCONT)
    arm.wait_until(lambda: len(torques) > 300)
    assert np.ptp(torques, axis=0).max() < 0.01
    assert torques[0][1] > arm.truth("torque")[-1, 1] + 2  # which was accelerating the elbow
