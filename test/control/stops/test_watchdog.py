"""The watchdog's own code, in closed loop with the controller and a plant."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.arms.designed_arms import example
from helpers.arms.geared_arms import ARMS, geared_design
from helpers.watchdog_trials import killed_now, kills, watched_loop, with_stalls
from proxycbf_ros import packets
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim import watchdog
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

TWOLINK = catalog.demo_settings("joint", {})


def panda(scenario):
    example(ARMS["panda"].urdf)
    conditions = ARMS["panda"].conditions(payload=1.0)
    return watched_loop(geared_design("panda").settings, scenario, conditions)


def twolink(changes=None, **options):
    return watched_loop(
        TWOLINK.replace(changes or {}),
        "joint",
        {"duration": 3.0} | options,
    )


@pytest.fixture(scope="module")
def packet():
    """One from the middle of a motion, and the state that it answers."""
    loop = twolink().run(0.5)
    state, packets = loop.rig.state, []
    loop.controller.stepper.answer(state, lambda command: packets.append(command.copy()))
    return packets[0], state


def test_a_panda_whose_controller_dies_at_full_speed_stops_inside_its_limits():
    stops = kills(panda("limits"), np.linspace(0.6, 1.4, 5))
    assert max(stop["speed"] for stop in stops) > 2.3
    assert 0.0 < min(stop["min_barrier"] for stop in stops) < 0.03
    assert max(stop["last_speed"] for stop in stops) < 0.005
    assert max(max(stop["torque_share"], stop["rate_share"]) for stop in stops) <= 1.0 + 1e-9


@pytest.mark.parametrize("changes", [{}, {"cbf.enabled": False}], ids=["barriers", "none"])
def test_an_arm_with_a_rough_model_is_stopped_and_held_too(changes):
    stop = killed_now(twolink(changes, disturbance=0.0).run(0.6))
    assert stop["speed"] > 1.0
    assert stop["last_speed"] < 0.02


@pytest.mark.parametrize("loop", [lambda: panda("barriers"), twolink], ids=["panda", "twolink"])
@pytest.mark.slow_but("twolink")
def test_stalls_of_50_ms_are_bridged_without_a_fault_or_a_crossing(loop):
    result = figures(with_stalls(loop(), seed=1).log())
    assert (result["safe"], result["fault"], result["passed"]) == (True, None, True)


def test_the_way_that_the_arm_took_in_a_stall_is_not_taken_for_a_sensor_s_error():
    loop, errors = panda("limits"), []
    for moment in np.arange(0.3, 1.4, 0.2):
        proxy = loop.run(moment).controller.stepper.proxy
        before = proxy.drift.copy()
        for _ in range(50):
            loop.rig.advance()
        loop.step()
        errors.append(np.abs(proxy.drift - before).max())
    assert max(errors) < 0.002


def test_after_a_long_stall_the_controller_takes_the_stopped_arm_without_a_jump():
    loop = twolink(disturbance=0.0).run(0.6)
    for _ in range(round(1.0 / loop.rig.period)):
        loop.rig.advance()
    held = loop.rig.plant.position
    loop.run()
    assert "no valid joint state came for 1.0" in loop.controller.status.fault
    assert loop.rig.plant.position == pytest.approx(held, abs=0.02)


@pytest.mark.parametrize("lost", [0.08, 1.0])
def test_commands_that_are_lost_on_the_way_wind_nothing_up(lost):
    loop = twolink().run(0.5)
    loop.rig.command, command = lambda packet: None, loop.rig.command
    loop.run(0.5 + lost)
    loop.rig.command = command
    result = figures(loop.run().log())
    assert result["safe"]
    assert result["max_velocity_error"] < result["velocity_error_bound"]
    assert ("they are lost" in (result["fault"] or "")) == (lost > 0.2)


def test_a_report_that_is_newer_than_the_state_does_not_set_the_proxy_ahead():
    loop = twolink().run(0.5)
    states = []
    for _ in range(120):
        loop.rig.advance()
        states.append(loop.rig.state)
    report = packets.Report.of(loop.rig.watchdog.take_report(), 2)
    status = loop.controller.stepper.answer(states[20], None, report)[1]
    assert status.velocity_error < 0.1 * status.velocity_error_bound


def test_the_controller_learns_the_true_age_of_its_commands():
    loop = twolink(delay=5, report_effort=False).run(0.3)
    assert loop.controller.stepper.monitor.delay == 5
    assert "5 periods late" in loop.controller.status.warning


def test_a_command_that_is_stale_or_malformed_is_never_applied(packet):
    command, state = packet
    dog = watchdog.Watchdog(2, 0.001)
    assert dog.offer(command, state.time + 0.5) == watchdog.STALE
    for bad in (command[:-1], np.zeros(3), np.zeros(0), np.full(2, np.nan), 2.0 * command):
        assert dog.offer(bad, state.time) == watchdog.MALFORMED
    assert dog.update(state) is None
    assert dog.offer(np.array([1.0, 2.0]), state.time) == watchdog.TAKEN
    assert dog.update(state).tolist() == [1.0, 2.0]
    assert dog.offer(command, state.time) == watchdog.TAKEN
    assert dog.offer(np.array([1.0, 2.0]), state.time) == watchdog.MALFORMED
    assert dog.update(state) == pytest.approx(packets.command_in(command, 2))


@given(st.lists(st.floats(), min_size=4, max_size=4))
def test_whatever_the_sensors_say_the_torque_stays_within_its_limits(packet, numbers):
    command, state = packet
    dog, limits = (
        watchdog.Watchdog(2, 0.001),
        TWOLINK.per_joint("torque"),
    )
    dog.offer(command, state.time)
    broken = state._replace(position=np.array(numbers[:2]), velocity=np.array(numbers[2:]))
    assert all((np.abs(dog.update(broken)) <= limits).all() for _ in range(30))


@pytest.mark.parametrize(
    ("patience", "conditions", "cause"),
    [
        (0.005, {"stall_length": 0.09}, "states came late, or the node stalled, for 9"),
        (0.05, {"delay": 20}, "commands come late"),
    ],
)
def test_without_it_a_fault_from_a_late_loop_names_that_cause(patience, conditions, cause):
    settings = TWOLINK.replace({"faults.error_time": patience})
    scenario = catalog.build("joint", settings, "", {"duration": 3.0} | conditions)
    assert cause in Loop(settings, scenario).run().controller.status.fault
