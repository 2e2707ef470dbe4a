"""Someone else switches the effort controller off and on again, as a UR does on every pause."""

import signal

import numpy as np
import pytest

from helpers.ros.pendant import Pendant

SLOW = {"rate": 500.0}


def resume(arm, pendant, node="proxycbf", **wanted):
    """How far the arm moves once commands act again."""
    start, steps = arm.rig.plant.position, arm.rig.steps
    pendant.play()
    for _ in range(5):  # so that the event is there before the states run on
        arm.await_report(node=node)
    arm.run(1.0).await_report(lambda report: wanted.items() <= report.items(), node)
    return np.abs(arm.truth("position")[steps:] - start).max()


@pytest.mark.parametrize(
    ("offset", "seconds", "efforts"), [(0.002, 20.0, True), (-0.4, 2.0, False)]
)
@pytest.mark.slow
def test_nothing_winds_up_and_the_arm_is_held_where_it_was_left(bench, offset, seconds, efforts):
    arm = bench(SLOW, report_effort=efforts).start(guard=True)
    with Pendant(arm, listeners=2) as pendant:
        assert arm.go_to([-1.0, 1.0], 6.0) is None
        arm.run(0.5)
        pendant.pause()
        report = arm.await_message("effort_controller is switched off")
        assert report["phase"] == "paused"
        assert "paused" in arm.go_to([0.0, 1.0])
        pendant.move(offset, seconds)
        share, moved = pendant.waiting_share(), resume(arm, pendant, phase="driving", fault="")
        print(f"{share:.2%} of a limit waited, and the arm moved {moved:.4f} rad")
        assert share < 0.15
        assert moved < 0.02
        assert arm.await_message("watching", "proxycbf_guard")["steps"] == "0"
        assert arm.go_to([0.8, 0.8], 0.5) is None
        assert arm.run(1.5).rig.plant.position == pytest.approx([0.8, 0.8], abs=0.01)
    assert "Paused: " in arm.output()


@pytest.mark.slow
def test_the_guard_waits_out_a_pause_and_holds_the_arm_after_it(bench):
    arm = bench(SLOW).start(guard=True)
    with Pendant(arm, listeners=2) as pendant:
        arm.run(0.1)
        pendant.pause()
        arm.await_message("Paused")
        arm.await_report(node="proxycbf_guard")
        pendant.move(-0.4, 1.5)
        arm.signal(signal.SIGKILL)
        arm.patience = 0.05
        pendant.move(0.0, 0.1)
        assert arm.await_report(node="proxycbf_guard")["commanding"] == "False"
        assert resume(arm, pendant, "proxycbf_guard", commanding="True") < 0.02

        pendant.pause()
        for _ in range(2):
            arm.await_report(node="proxycbf_guard")
        pendant.move(0.3, 2.0)
        assert pendant.waiting_share() < 0.15
        assert resume(arm, pendant, "proxycbf_guard", commanding="True") < 0.02


def test_a_paused_node_can_be_deactivated_and_activated(bench):
    arm = bench(SLOW).start()
    with Pendant(arm) as pendant:
        pendant.pause()
        arm.await_message("Paused")
        assert arm.transition("deactivate")
        arm.await_report(lambda report: report["phase"] == "off")
        assert arm.transition("activate")
        while arm.await_report()["phase"] != "paused":
            pendant.move(0.0, arm.rig.period)
        assert resume(arm, pendant, phase="driving", fault="") < 0.02
