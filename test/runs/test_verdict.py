"""When a run counts as passed, and what is said first."""

import numpy as np
import pytest

from proxycbf_ros.cli.main import main
from proxycbf_ros.cli.terminal import print_verdict
from proxycbf_ros.control.supervision.causes import STOP_REQUESTED
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario
from proxycbf_ros.sim.truth import plant_log


def knock(loop):
    loop.rig.push[1] = 40.0
    loop.run(0.005).rig.push[1] = 0.0


@pytest.mark.parametrize(
    ("meddle", "status", "headline"),
    [
        (lambda loop: None, 0, "SAFE"),
        (lambda loop: loop.controller.fail(STOP_REQUESTED), 0, "SAFE"),
        (
            lambda loop: loop.controller.fail("it broke"),
            1,
            "FAILED: the arm was stopped because it",
        ),
        (knock, 1, "FAILED: the velocity error passed L"),
    ],
)
def test_a_safe_run_passes_unless_it_faults_unprovoked_or_loses_its_bound(
    meddle, status, headline, capsys
):
    loop = Loop(catalog.demo_settings("joint", {}), Scenario("", np.ones(2), 0.3)).run(0.0)
    meddle(loop)
    result = figures(loop.run().log())
    assert (result["safe"], result["passed"]) == (True, not status)
    assert print_verdict(result, as_json=False) == status
    assert capsys.readouterr().out.startswith(headline)


def test_the_error_counts_during_a_stall_but_not_after_the_arm_was_let_go():
    def largest_error(let_go):
        loop = Loop(catalog.demo_settings("joint", {}), Scenario("", np.ones(2), 0.3)).run(0.0)
        for push in (40.0, -40.0):
            loop.rig.push[1] = push
            for _ in range(5):
                loop.rig.advance()
        loop.rig.push[1] = 0.0
        if let_go:
            loop.controller.stepper.supervisor.release()
        return figures(loop.run(0.012).log())["max_velocity_error"]

    assert largest_error(let_go=False) > 0.3
    assert largest_error(let_go=True) < 0.1


@pytest.mark.parametrize("scenario", ["joint", "task1", "hold"])
def test_the_simulators_own_log_has_a_report_and_bare_states_are_refused(
    scenario, tmp_path, capsys
):
    settings = catalog.demo_settings("task1" if scenario == "task1" else "joint", {})
    made = Scenario("", np.ones(2), 0.1)
    if scenario != "hold":
        made = catalog.build(scenario, settings, "", {"duration": 0.1})
    rig = Loop(settings, made).run().rig
    log = plant_log(settings, read_urdf(settings["urdf"]), made, rig.signals(), rig.start_time)
    log.save(file := str(tmp_path / "plant.npz"))
    assert main(["report", file]) == 0
    assert "no record of the controller" in capsys.readouterr().out
    del log.signals["plant_barrier"]
    log.save(file)
    assert main(["report", file]) == 2
    assert "no barrier signal" in capsys.readouterr().err
