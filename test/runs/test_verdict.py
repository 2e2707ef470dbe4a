"""When a run counts as passed, and what is said first."""

import numpy as np
import pytest

from proxycbf_ros.cli.terminal import print_verdict
from proxycbf_ros.control.monitors.faults import STOP_REQUESTED
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario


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
