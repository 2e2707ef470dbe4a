"""An arm whose driver drops the commands, while its states go on."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from helpers.arms.designed_arms import example
from helpers.arms.geared_arms import ARMS, geared_design
from helpers.arms.sample_arms import twolink_settings
from proxycbf_ros import Trajectory
from proxycbf_ros.control.state import State
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.rig import Rig
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

IGNORED = 20.0  # s
MOTIONS = {
    "nudged": lambda t: 0.002 * min(t / 0.1, 1.0),
    "nudged slightly": lambda t: 0.0004 * min(t / 0.1, 1.0),
    "jogged": lambda t: 0.3 * min(t / 2.0, 1.0),
    "jogged all the time": lambda t: 0.15 * (1.0 - np.cos(0.5 * t)),
}


@cache
def arm(name):
    if name == "twolink":
        return twolink_settings(), Scenario("hold", np.array([0.5, 0.5]), 30.0, Conditions(delay=1))
    example(ARMS[name].urdf)
    settings = geared_design(name).settings
    scenario = catalog.build("hold", settings, "", ARMS[name].conditions(duration=30.0))
    return settings, replace(scenario, start=np.array([0.0, -1.3, 1.2, -1.5, -1.5, 0.0]))


def ignored(loop, motion, efforts):
    """The arm's own controller moves it. Returns the last state and every torque beyond gravity."""
    controller, (began, start, *_) = loop.controller, loop.rig.state
    period, beyond = loop.rig.period, []
    for time in np.arange(period, IGNORED, period):
        q = start + motion(time)
        velocity = np.full(len(q), (motion(time) - motion(time - period)) / period)
        gravity = controller.robot.gravity(q)
        state = State(began + time, q, velocity, gravity if efforts else None)
        beyond.append(controller.step(*state)[0] - gravity)
    return state, np.abs(beyond) / controller.settings.per_joint("torque")


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize(("name", "efforts"), [("twolink", False), ("ur10", True)])
@pytest.mark.slow_but(
    "twolink-False-nudged",
    "twolink-False-jogged all the time",
    "ur10-True-nudged slightly",
    "ur10-True-jogged",
)
def test_little_torque_waits_for_an_arm_that_ignored_it(name, efforts, motion):
    settings, scenario = arm(name)
    loop = Loop(settings, scenario).run(0.6)
    state, beyond = ignored(loop, MOTIONS[motion], efforts)
    assert beyond[len(beyond) // 4 :].max() < 0.15
    if motion != "nudged slightly":
        assert "does not answer" in loop.controller.status.warning

    rig = Rig(settings, loop.controller.description, replace(scenario, start=state.position))
    for _ in range(round(2.0 / rig.period)):
        rig.command(
            loop.controller.step(state.time + rig.state.time - 1.0 + rig.period, *rig.state[1:])[0]
        )
        rig.advance()
    assert np.abs(rig.signals()["plant_position"] - state.position).max() < 0.02


def test_a_new_reference_is_followed_once_the_commands_act_again():
    settings, scenario = arm("twolink")
    loop = Loop(settings, scenario).run(0.6)
    for _ in range(3000):
        loop.controller.step(loop.rig.state.time, scenario.start + 0.002, np.zeros(2))
        loop.rig.advance()
    assert (loop.controller.status.fault, bool(loop.controller.status.warning)) == ("", True)
    loop.controller.follow(Trajectory(settings["joints"], [1.0], [[1.0, 1.0]]))
    assert loop.run(loop.time + 2.5).rig.plant.position == pytest.approx([1.0, 1.0], abs=0.005)
    assert loop.controller.status.warning == ""


@pytest.mark.parametrize("faulted", [False, True])
@pytest.mark.parametrize("name", ["twolink", "ur10"])
@pytest.mark.slow_but("twolink-False", "ur10-True")
def test_a_real_load_that_grows_slowly_is_not_let_go(name, faulted):
    settings, scenario = arm(name)
    loop = Loop(settings, scenario).run(0.6)
    if faulted:
        loop.controller.fail("a test")
    while loop.time < 12.0:
        loop.rig.push[1] = -0.3 * settings.per_joint("torque")[1] * min(loop.time / 6.0, 1.0)
        loop.run(loop.time + 0.01)
    positions = loop.rig.signals()["plant_position"]
    assert np.abs(positions - scenario.start).max() < 0.02
    assert np.ptp(positions[-round(1.0 / loop.rig.period) :], axis=0).max() < 0.001
    assert "does not answer" not in loop.controller.status.warning
