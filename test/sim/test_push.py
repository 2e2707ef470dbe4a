"""The push that check states, tried on plants that the file does not know."""

from functools import cache

import pytest

from helpers.arms.random_arms import random_arm
from proxycbf_ros.design.derive import derive
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim import push
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

# Small arms at 100 Hz, which are quick. The weak one fails at twice its stated push.
STRONG, WEAK = 2097, 2348
WHIPPED = 90003  # a fast arm with a light wrist and no gearboxes
FEEBLE = 91031


@pytest.fixture(scope="module")
def settings_of(tmp_path_factory):
    @cache
    def make(seed):
        arm, urdf = random_arm(seed), tmp_path_factory.mktemp("arm") / "arm.urdf"
        urdf.write_text(arm.urdf)
        return derive(urdf, arm.request).settings

    return make


def held(settings, payload):
    return push.held_push(settings, read_description(settings), payload, lambda share: None)


@pytest.mark.parametrize("seed", [STRONG, WEAK])
@pytest.mark.slow_but("2097")
def test_the_true_arm_holds_the_stated_push_but_not_four_times_as_much(settings_of, seed):
    settings = settings_of(seed)
    stated = held(settings, settings["model.payload"])

    def passes(force):
        options = {"push": force, "push_time": stated["rise_time"], "payload": stated["payload"]}
        scenario = catalog.build("guide", settings, "", random_arm(seed).conditions | options)
        return figures(Loop(settings, scenario).run().log())["passed"]

    assert passes(stated["force"])
    assert not passes(4.0 * stated["force"])
    assert stated["guidable"] == (seed == STRONG)
    assert ("Do not guide" in push.push_warning(stated)) == (seed == WEAK)


@pytest.mark.slow
def test_the_stated_push_does_not_whip_a_wrist_ahead_of_its_proxy(settings_of):
    settings = settings_of(WHIPPED)
    stated = held(settings, settings["model.payload"])
    options = {"push": stated["force"], "payload": stated["payload"]}
    scenario = catalog.build("guide", settings, "", random_arm(WHIPPED).conditions | options)
    result = figures(Loop(settings, scenario).run().log())
    assert stated["force"] > 2.0
    assert result["max_velocity_error"] < 0.45 * result["velocity_error_bound"]


def test_an_arm_that_a_few_grams_throw_is_told_its_push_too(settings_of):
    assert 0.0 < held(settings_of(FEEBLE), 0.0)["force"] < 0.1


def test_an_overloaded_arm_holds_no_push(settings_of):
    stated = held(settings_of(STRONG), 100.0)
    assert (stated["force"], stated["guidable"]) == (0.0, False)
    assert "no push was found" in push.push_warning(stated)


def test_a_push_on_an_arm_that_never_floats_does_not_count(settings_of, monkeypatch):
    monkeypatch.setattr("proxycbf_ros.Controller.guide", lambda self: None)
    stated = held(settings_of(STRONG), 0.0)
    assert stated["force"] == 0.0
    assert "float" in stated["failure"]
