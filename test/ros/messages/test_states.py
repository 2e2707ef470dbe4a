"""How stamps become the times of steps."""

import numpy as np
import pytest

from proxycbf_ros.ros.messages.cdr import JointState
from proxycbf_ros.ros.messages.joint_states import StateAssembler
from proxycbf_ros.sim.scenarios import catalog

SETTINGS = catalog.demo_settings("joint", {})


def step_times(stamps, arrivals=None):
    now = iter(arrivals if arrivals is not None else stamps)
    assembler, times = StateAssembler(SETTINGS, lambda: next(now)), []
    for count, stamp in enumerate(stamps):
        position = np.full(2, count * 1e-3)
        state = assembler.add(JointState(stamp, SETTINGS["joints"], position, position, position))
        if state and assembler.is_due(state.time):
            times.append(state.time)
    return np.array(times)


@pytest.mark.parametrize("rate", [1000, 1500, 2000, 4000, 8000])
def test_a_stream_at_or_above_the_rate_gives_the_rate(rate):
    assert len(step_times(1.7e9 + np.arange(rate) / rate)) == pytest.approx(1000, abs=1)


def test_jitter_loses_no_state():
    stamps = 5 + np.arange(1000) / 1000 + np.random.default_rng(0).uniform(-2e-4, 2e-4, 1000)
    assert len(step_times(stamps)) == 1000


def test_stamps_from_a_lagging_clock_lose_no_state():
    lag = np.random.default_rng(0).integers(0, 2, 1000)
    times = step_times(5 + (np.arange(1000) - lag) / 1000)
    assert len(times) == 1000
    assert np.diff(times).max() < 0.0021


def test_without_stamps_the_clock_reveals_a_slow_stream():
    assert np.diff(step_times(np.zeros(10), 7 + np.arange(10) / 30)) == pytest.approx(1 / 30)


@pytest.mark.parametrize(
    ("at_full_rate", "at_a_third", "cause"),
    [(0, 10, "comes at 333 Hz"), (100, 10, "late or lost"), (100, 400, "comes at 333 Hz")],
)
def test_lost_states_are_told_from_a_slow_topic(at_full_rate, at_a_third, cause):
    assembler, rest = StateAssembler(SETTINGS, lambda: 0.0), np.zeros(2)
    for stamp in 5 + np.cumsum([0.001] * at_full_rate + [0.003] * at_a_third):
        assembler.add(JointState(stamp, SETTINGS["joints"], rest, rest, rest))
    assert cause in assembler.problem("joint_states")
