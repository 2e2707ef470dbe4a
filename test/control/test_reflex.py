"""Commands for a servo that trips on their differences, as a Franka's does."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.arms.designed_arms import example
from proxycbf_ros import Controller, Settings
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.packets import Report
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.servo import Reflex

pytest.importorskip("proxycbf_ros.sim._watchdog")
either = pytest.mark.parametrize("interface", ["velocity", "position"])
LIMITS = {"lower": -9, "upper": 9, "velocity": 2, "acceleration": 8}
FR3 = {"reflex_acceleration": 10, "reflex_jerk": 5000}
STALLS = {"watchdog": True, "lost_samples": 0.05, "stall_length": 0.03, "stall_interval": 0.3}


def one_joint(interface):
    return Settings({"joints": ["a"], "command_interface": interface, "limits.a": LIMITS | FR3})


@cache
def panda(interface, rate=1000.0):
    request = Request(rate, catalog.PANDA_ROTORS, interface=interface, floor=0.0, driver="auto")
    return derive(example(catalog.PANDA), request).settings


def loop_of(settings, scenario="limits", **options):
    return Loop(settings, catalog.build(scenario, settings, "", {"reflex": True} | options))


@pytest.mark.parametrize(
    ("interface", "commands", "why"),
    [
        ("velocity", [0.004, 0.013, 0.022, 0.027], ""),
        ("velocity", [0.006], "the jerk of a was 6000"),
        ("velocity", [0.004, 0.012, 0.023], "the acceleration of a was 11"),
        ("velocity", [0.004, 0.012, 0.012], "the jerk of a was 8000"),
        ("position", [0.0, 4e-6, 16e-6, 37e-6], ""),
        ("position", [0.0, 4e-6, 16e-6, 16e-6], "the acceleration of a was 12"),
    ],
)
def test_the_plant_trips_on_backward_differences(interface, commands, why):
    reflex = Reflex(one_joint(interface))
    assert [reflex.trips(np.array([k])) for k in commands][-1] == bool(why)
    assert reflex.tripped == why


@either
@given(
    st.lists(st.tuples(st.floats(-3, 3), st.floats(-0.05, 0.05), st.integers(1, 30)), max_size=5)
)
def test_no_jump_of_the_setpoint_trips_and_both_twins_catch_up_alike(interface, jumps):
    from proxycbf_ros.sim.watchdog import Watchdog

    controller, zero = Controller(one_joint(interface)), np.zeros(1)
    output = controller.stepper.output
    controller.step(0.0, zero, zero)
    setpoint, smoother, watchdog = output.setpoint, output._smoother, Watchdog(1, 0.001, interface)
    smoother._most[:] = 9.8  # the watchdog holds no velocity, so it may have all of it
    state, reflex = (
        SimpleNamespace(time=0.0, position=zero, velocity=zero),
        Reflex(controller.settings),
    )
    for velocity, way, steps in [(0.0, 0.0, 1), *jumps]:
        setpoint.velocity[:] = np.clip(velocity, -2.0, 2.0)
        setpoint.position += way
        for _ in range(steps):
            setpoint.position += 0.001 * setpoint.velocity
            smoother.advance(held=False)
            watchdog.offer(output.handover.write(-np.inf, 0.0), 0.0)
            assert watchdog.update(state) == pytest.approx(smoother.command, abs=1e-9)
            assert not reflex.trips(smoother.command)


@either
def test_a_setpoint_that_has_jumped_is_reached_without_ringing(interface):
    controller = Controller(one_joint(interface))
    controller.step(0.0, [0.0], [0.0])
    output, seen = controller.stepper.output, []
    output.setpoint.command[:] = 0.05
    for _ in range(500):
        output._smoother.advance(held=False)
        seen.append(output.command[0])
    assert (seen[-1], max(seen)) == pytest.approx((0.05, 0.05), abs=1e-6)


@pytest.mark.parametrize(
    ("interface", "options"),
    [
        ("position", STALLS),
        pytest.param("velocity", STALLS, marks=pytest.mark.slow),
        pytest.param("position", {}, marks=pytest.mark.slow),
        ("velocity", {"lost_samples": 0.05}),
    ],
    ids=["position", "velocity", "bare position", "bare velocity"],
)
def test_a_panda_that_loses_states_at_speed_does_not_trip_and_without_the_limits_does(
    interface, options
):
    settings = panda(interface)
    loop = loop_of(settings, duration=1.5, **options).run()
    assert (loop.rig.reflex.tripped, figures(loop.log())["passed"]) == ("", True)
    assert np.abs(loop.log().signals["plant_velocity"]).max() > 1.0

    heedless = loop_of(settings, duration=1.5, **options)
    heedless.controller = Controller(
        settings.replace({k: 0.0 for k in settings if ".reflex_" in k})
    )
    heedless.controller.stepper.expect_watchdog("watchdog" in options)
    while not heedless.rig.reflex.tripped and heedless.time < 1.5:
        heedless.step()
    assert heedless.rig.reflex.tripped


@either
@pytest.mark.slow
def test_a_slower_node_that_jitters_faults_and_dies_trips_nothing(interface):
    loop = loop_of(panda(interface), "hold", watchdog=True, duration=9.0)
    rig, controller = loop.rig, Controller(panda(interface, 250.0))
    controller.stepper.expect_watchdog(True)
    random = np.random.default_rng(0)
    for step in range(300):
        numbers = rig.watchdog.take_report()
        report = None if numbers is None else Report.of(numbers, 7)
        packets = []
        controller.stepper.answer(rig.state, lambda k, to=packets: to.append(k.copy()), report)
        if step in (100, 150):
            controller.fail("a test") if step == 100 else controller.reset()
        if not controller.status.fault:
            controller.jog(np.full(7, 0.8 if step < 200 else -0.8))
        late = random.integers(4)
        for tick in range(4):
            if tick == late:
                rig.command(packets[0])
            rig.advance()
    assert (controller.status.fault, np.abs(rig.plant.velocity).max() > 0.3) == ("", True)
    for _ in range(800):
        rig.advance()
    assert (rig.reflex.tripped, np.abs(rig.plant.velocity).max() < 0.01) == ("", True)


@either
@pytest.mark.parametrize("watchdog", [False, True])
@pytest.mark.slow
def test_giving_way_to_a_blocked_joint_trips_nothing(interface, watchdog):
    loop = loop_of(panda(interface), watchdog=watchdog).run(0.3)
    loop.rig.plant.jam(np.abs(loop.rig.plant.velocity).argmax())
    assert "blocked" in loop.run(0.8).controller.status.fault
    assert loop.rig.reflex.tripped == ""


@either
@pytest.mark.parametrize("scenario", ["barriers", "random", "plan", "obstacles"])
@pytest.mark.slow
def test_the_smoothing_costs_no_barrier(interface, scenario):
    loop = loop_of(panda(interface), scenario, **STALLS).run()
    assert (loop.rig.reflex.tripped, figures(loop.log())["passed"]) == ("", True)
