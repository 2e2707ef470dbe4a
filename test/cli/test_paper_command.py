import json
from copy import copy
from dataclasses import replace
from functools import cache

import pytest
from numpy.testing import assert_allclose

from proxycbf_ros.cli.main import main
from proxycbf_ros.paper import integration, results
from proxycbf_ros.paper.cases import CASES

# Each case has been at its least h and its largest ‖e‖ by this time, in s.
DURATIONS = {"joint": 2.0, "task1": 4.0, "task2": 2.8, "task3": 3.9}


@cache
def figures(name):
    run = integration.continuous(CASES[name], DURATIONS[name])
    return results.figures(results.signals(run))


def paper(capsys, *options):
    status = main(["paper", "--json", *options])
    return status, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow_but("joint", "task1")
def test_the_papers_law_comes_close_to_the_barrier_and_keeps_both_bounds(name):
    case = figures(name)
    assert case["duration"] == DURATIONS[name]
    assert 0.0 <= case["min_barrier"] < (0.1 if name == "joint" else 0.01)
    assert case["max_velocity_error"] < (0.3 if name == "joint" else 0.05)
    assert case["safe"]


@pytest.mark.parametrize("name", CASES)
def test_the_papers_values_fail_two_of_its_conditions(name):
    conditions = figures(name)["conditions"]
    failing = {key: (c["value"], c["limit"]) for key, c in conditions.items() if not c["holds"]}
    assert failing == {
        "base_gain": pytest.approx((0.1, 1 / 3) if name == "joint" else (3.0, 12.0)),
        "velocity_uncertainty": pytest.approx((0.2 * 2**0.5, 0.2), abs=1e-4),
    }


def test_a_start_too_near_the_barrier_fails_condition_i():
    case = CASES["joint"]._replace(start=CASES["joint"].law.upper - 0.01)
    seen = results.signals(integration.continuous(case, 0.001))
    assert not results.conditions(seen)["initial_margin"]["holds"]


def test_a_short_enough_hold_matches_continuous_time():
    law = copy(CASES["joint"].law)
    law.parameters = replace(law.parameters, epsilon=100.0)  # a gain that 50 kHz can carry
    case = CASES["joint"]._replace(law=law)
    exact, held = integration.continuous(case, 0.005), integration.held(case, 0.005, 2e-5)
    assert_allclose(held.states[-1], exact.states[-1], rtol=5e-3)


def test_held_at_1_khz_every_case_loses_its_bound_within_3_ms(capsys):
    status, document = paper(capsys, "--hold", "0.001", "--no-report")
    assert status == 1
    for name in CASES:
        assert document[name]["bound_lost_at"] <= 0.003
        assert document[name]["max_velocity_error"] >= document[name]["velocity_error_bound"]


def test_the_command_reports_every_case(capsys):
    status, document = paper(capsys, "--duration", "0.002", "--no-report")
    assert status == 0
    for name in ("joint", "task1", "task2", "task3"):
        assert {"min_barrier", "max_velocity_error"} <= set(document[name])


def test_the_table_names_the_condition_that_fails(capsys):
    assert main(["paper", "--case", "joint", "--hold", "0.001", "--no-report"]) == 1
    line = next(line for line in capsys.readouterr().out.splitlines() if "k1" in line)
    assert "FAILS" in line


@pytest.mark.parametrize("period", ["0", "-1", "nan", "fast"])
def test_a_hold_that_is_no_period_is_refused(capsys, period):
    status, document = paper(capsys, "--hold", period, "--no-report")
    assert status == 2
    assert "--hold" in document["error"]
