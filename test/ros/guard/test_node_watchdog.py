"""The real node and guard, with the watchdog's own code in the simulator."""

import signal

import numpy as np
import pytest

from proxycbf_ros.sim.scenarios import catalog


@pytest.fixture
def rushing(bench):
    """Both processes are up, and the arm is at speed toward a limit."""
    made = bench(watchdog=True).start(guard=True)
    made.await_report(lambda report: report["watchdog"] == "present", "proxycbf_guard")
    made.await_report(lambda report: report["watchdog"] == "present")
    made.run(0.2).go_to([4.0, 4.0])
    assert speed(made.run(0.45)) > 2.0
    return made


def speed(bench):
    return np.abs(bench.rig.plant.velocity).max()


def test_with_both_processes_killed_the_arm_stops_inside_and_is_held(rushing):
    rushing.disconnect()
    for program in ("guard", "node"):
        rushing.signal(signal.SIGKILL, program)
    for _ in range(2000):
        rushing.rig.advance()
    assert rushing.least_barrier() > 0.0
    assert speed(rushing) < 0.01


def test_a_node_that_freezes_for_50_ms_goes_on_without_a_fault(rushing):
    for _ in range(3):
        rushing.signal(signal.SIGSTOP)
        rushing.run(0.05, lockstep=False)
        rushing.signal(signal.SIGCONT)
        rushing.await_report()
        rushing.run(0.15)
    report = rushing.run(1.5).await_report()
    assert (report["fault"], report["mode"]) == ("", "tracking")
    assert float(report["command_age"]) == pytest.approx(0.002, abs=0.0005)
    assert 0.0 < rushing.least_barrier() < 0.05


@pytest.mark.slow
def test_the_guard_takes_the_arm_from_the_watchdog_without_a_bump(rushing):
    rushing.signal(signal.SIGKILL)
    rushing.run(1.5)
    rushing.await_message("fell silent", "proxycbf_guard")
    bound = catalog.demo_settings("joint", {}).per_joint("acceleration").max()
    acceleration = np.diff(rushing.truth("velocity")[-1500::10], axis=0) / 0.01
    assert np.abs(acceleration).max() < 1.5 * bound
    assert rushing.least_barrier() > 0.0
    assert speed(rushing) < 0.01
