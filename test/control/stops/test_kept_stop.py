"""The stop that is kept for every step, and what happens when the bound is lost."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

from helpers.arms.sample_arms import generators
from proxycbf_ros import Trajectory
from proxycbf_ros.control.cascade import Cascade
from proxycbf_ros.control.stops.plan import Axes, StopPlan
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

FAST = Path(__file__).parents[2] / "data" / "fast.urdf"


def random_axes(generator):
    limit, jerk = generator.uniform(1.0, 30.0, 4), generator.uniform(10.0, 500.0, 4)
    velocity = generator.uniform(-5.0, 5.0, 4) * generator.choice([1.0, 0.01])
    return Axes(velocity, limit * generator.uniform(-1.0, 1.0, 4), limit, limit, jerk)


def planned(axes, phases):
    plan = StopPlan(4)
    plan.velocity[:], plan.acceleration[:], plan.phases[:] = (
        axes.velocity,
        axes.acceleration,
        phases,
    )
    times = np.linspace(0.0, plan.duration, 4001)
    return times, *plan.at(times)


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.slow_but("True")
@given(generators)
def test_a_stop_ends_at_rest_within_the_acceleration_and_jerk_limits(together, generator):
    axes = random_axes(generator)
    phases = axes.together(1e-3)[:, None] if together else np.maximum(axes.quickest(), 1e-9)
    times, way, velocity, acceleration = planned(axes, phases)
    assert [*velocity[-1], *acceleration[-1]] == pytest.approx([0.0] * 8, abs=1e-5)
    assert (velocity[0], acceleration[0]) == (
        pytest.approx(axes.velocity),
        pytest.approx(axes.acceleration),
    )
    assert np.diff(way, axis=0) / times[1] == pytest.approx(
        (velocity[1:] + velocity[:-1]) / 2, abs=1e-3
    )
    assert (np.abs(acceleration) <= axes.above + 1e-5).all()
    assert (np.abs(np.diff(acceleration, axis=0)) / times[1] <= 1.05 * axes.jerk).all()


@given(generators)
def test_a_stop_from_a_constant_velocity_keeps_its_direction(generator):
    axes = random_axes(generator)._replace(acceleration=np.zeros(4))
    _, way, _, _ = planned(axes, axes.together(1e-3)[:, None])
    shares = way / axes.velocity
    assert np.ptp(shares, axis=1).max() < 1e-9


def fast_run(seed, **request):
    """The plant is the model, so that only the QP can be at fault."""
    settings = derive(
        FAST, Request(1000.0, (0.1,), stiffness=(0.0,), floor=0.0, **request)
    ).settings
    options = {"seed": seed, "friction": 0.0, "armature_error": 0.0, "velocity_noise": 0.0}
    return Loop(settings, catalog.build("random", settings, "", options)).run().log()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow_but("0", "1")
def test_a_fast_arm_never_needs_its_rows_relaxed_or_its_torque_cut(seed):
    log = fast_run(seed)
    result = figures(log)
    assert (result["passed"], result["infeasible_steps"]) == (True, 0)
    assert not log.signals["saturated"].any()
    assert (result["peak_torque_rate"] < 0.95 * log.settings.per_joint("torque_rate")).all()


@pytest.mark.slow
def test_the_rows_alone_would_not_do(monkeypatch):
    def rows_alone(self, nominal, period, gain_cap):
        self.easing = self._stages.prepare(period, self.easing)
        choice = self._stages.choose(nominal) or self._stages.relax()
        self._stages.command(gain_cap, choice.acceleration)
        return choice

    monkeypatch.setattr(Cascade, "run", rows_alone)
    results = [figures(fast_run(seed)) for seed in range(5)]
    assert not all(result["safe"] for result in results)


# A kept path never counts on a row to brake it, so it closes in on the barrier more slowly.
@pytest.mark.parametrize(("slides", "duration"), [(True, 1.5), (False, 2.5)])
def test_a_user_s_barrier_is_in_the_stop_and_need_not_be_defined_outside(
    tmp_path, slides, duration
):
    (tmp_path / "mine.py").write_text(
        "import math\nfrom proxycbf_ros import Barrier\n"
        "class Floor(Barrier):\n"
        "    def value(self, q):\n"
        "        return math.log(1.0 + 5.0 * self.frame_pose(q)[2, 3])\n"
    )
    mine = {"type": "python", "class": f"{tmp_path}/mine.py:Floor"}
    settings = derive(FAST, Request(1000.0, (0.1,))).settings
    settings = settings.replace({"barrier_names": ["obstacles", "mine"], "barriers.mine": mine})
    dive = Trajectory(settings["joints"], [0.01], [[0.0, 2.7, 0.5]])
    scenario = Scenario("", np.array([0.0, -1.0, 0.0]), duration, trajectory=dive, slides=slides)
    log = Loop(settings, scenario).run().log()
    assert figures(log)["passed"]
    assert log.signals["plant_tip"][:, 2].min() < 0.03


def test_once_the_bound_is_lost_no_joint_is_driven_to_catch_up():
    settings = derive(FAST, Request(1000.0, (0.1,))).settings
    goal = Trajectory(settings["joints"], [0.01], [[2.5, 0.3, 0.3]])
    start = np.array([-2.5, 0.3, 0.3])
    loop = Loop(settings, Scenario("", start, 2.5, Conditions(), trajectory=goal)).run(0.4)
    cruise = loop.rig.plant.velocity[0]
    loop.rig.push[0] = -2.0 * settings.per_joint("torque")[0]  # throws the joint back
    while not loop.controller.status.fault:
        loop.step()
    loop.rig.push[0] = 0.0
    steps = len(loop.run(loop.time + 0.001).rig.signals()["plant_velocity"])
    assert loop.rig.plant.velocity[0] <= loop.controller.status.proxy_velocity[0] <= 0.0
    after = loop.run().rig.signals()["plant_velocity"][steps:]
    assert after[:, 0].max() < cruise
    assert np.abs(after[-1]).max() < 0.02
    assert not figures(loop.log())["passed"]


def test_a_joint_that_is_thrown_is_braked_with_all_of_its_torque():
    settings = catalog.demo_settings("joint", {})
    loop = Loop(settings, Scenario("", np.array([1.0, 1.0]), 1.5, Conditions())).run(0.0)
    loop.rig.push[1] = -75.0  # more than the motor has
    loop.run(0.1).rig.push[1] = 0.0
    assert loop.run(0.01).controller.status.fault
    assert loop.rig.plant.velocity[1] < -1.5
    assert loop.controller.stepper.stages.law.torque[1] == pytest.approx(
        settings.per_joint("torque")[1]
    )
    result = figures(loop.run().log())
    assert (result["safe"], result["passed"]) == (True, False)
    assert result["max_velocity_error"] > 2 * settings["velocity_error_bound"]
    assert np.abs(loop.rig.plant.velocity).max() < 0.02


def test_a_joint_with_a_narrow_speed_margin_that_passes_its_limit_is_a_fault():
    changes = {"limits.joint2.velocity": 0.6, "limits.joint2.speed_margin": 0.02}
    changes |= {"velocity_error_bound": 0.55, "velocity_uncertainty": 0.0}
    settings = catalog.demo_settings("joint", changes)
    goal = Trajectory(settings["joints"], [0.01], [[1.0, -0.9]])
    loop = Loop(settings, Scenario("", np.array([1.0, 1.0]), 1.0, trajectory=goal)).run(0.4)
    assert loop.rig.plant.velocity[1] == pytest.approx(-0.58, abs=0.02)
    assert loop.controller.status.fault == ""
    for _ in range(200):
        loop.rig.push[1] -= 0.04
        loop.step()
    assert loop.controller.status.fault == "joint2 is past its speed limit"


def test_a_joint_that_rests_at_its_limit_does_not_hold_the_others_back(monkeypatch):
    monkeypatch.setattr(Cascade, "_fall_back", None)  # a call would be a fault
    settings = catalog.demo_settings("joint", {})
    log = Loop(settings, catalog.build("joint", settings, "", {"duration": 7.0})).run().log()
    assert figures(log)["passed"]


def test_a_followed_stop_ends_at_rest_although_the_drift_that_it_began_with_has_gone():
    settings = derive(FAST, Request(1000.0, (0.1,))).settings
    loop = Loop(settings, catalog.build("hold", settings, "", {"duration": 1.0})).run(0.0)
    stages = loop.controller.stepper.stages
    proxy = stages.proxy
    proxy.velocity[:], proxy.acceleration[:], proxy.corrected_velocity[:] = 2.0, 0.0, 2.05
    stages.try_stop(proxy.acceleration)
    stages.stop.kept.table[:] = stages.stop.trial.table
    for elapsed in np.arange(0.0, stages.stop.kept.duration + 0.2, 0.001):
        proxy.corrected_velocity[:] = proxy.velocity
        proxy.velocity += 0.001 * stages.follow_stop(elapsed)
    assert np.abs(proxy.velocity).max() < 0.002
