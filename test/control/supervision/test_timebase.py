"""The judge of the states' stamps."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.arms.sample_arms import twolink_settings
from proxycbf_ros.control.supervision.timebase import Chores, Every, Stamp, Timebase

SETTINGS = twolink_settings().replace({"rate": 1000.0, "faults.state_gap": 0.1})


def verdicts(stamps, moving=True):
    """After a start at 10 s."""
    timebase, names, times = Timebase(SETTINGS), [], []
    timebase.start(10.0, np.zeros(2))
    for count, stamp in enumerate(stamps, 1):
        names.append(timebase.take(stamp, np.full(2, count * moving)).name)
        times.append(timebase.time)
    return " ".join(names), times


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([10.001, 10.0022, 10.0042], "NEXT NEXT LATE"),
        ([10.2, 10.201], "GAP NEXT"),
        ([9.0, 9.001], "REWOUND NEXT"),
        ([10.0 - 1e-6, 10.001], "DUPLICATE NEXT"),
        ([10.002, 10.001, 10.003], "LATE DUPLICATE NEXT"),
        ([9.95, 9.951, 9.952, 9.953], "DUPLICATE DUPLICATE REWOUND NEXT"),
        ([math.nan, math.inf, -math.inf, 10.004], "INVALID INVALID INVALID NEXT"),
        ([10.0, 10.0, 10.003], "INVALID INVALID NEXT"),
    ],
)
def test_each_kind_of_stamp_is_named(stamps, expected):
    assert verdicts(stamps)[0] == expected


def test_a_state_that_is_sent_again_is_no_step():
    assert verdicts([10.0] * 200, moving=False) == (" ".join(["DUPLICATE"] * 200), [10.0] * 200)


@given(st.lists(st.floats(9.8, 10.2) | st.sampled_from([math.nan, math.inf, 10.0]), max_size=30))
def test_time_is_finite_and_goes_back_only_at_a_rewind(stamps):
    names, times = verdicts(stamps)
    assert np.isfinite(times).all()
    for name, change in zip(names.split(), np.diff([10.0, *times]), strict=True):
        assert np.sign(change) == {Stamp.REWOUND: -1, Stamp.DUPLICATE: 0}.get(Stamp[name], 1)


def test_work_at_intervals_is_due_again_after_a_rewind():
    every = Every(0.004)
    times = [1.0, 1.003, 1.004, 1.005, 0.5, 0.501]
    assert [every.is_due(time) for time in times] == [True, False, True, False, True, False]


@pytest.mark.parametrize(("rate", "steps"), [(1000.0, [0, 1, 2]), (250.0, [0, 0, 0])])
def test_chores_that_are_due_together_get_a_step_each_in_a_fast_loop(rate, steps):
    chores = Chores({"rate": rate})
    jobs = [Every(0.1, chores) for _ in range(3)]
    assert [step for step in range(9) for job in jobs if job.is_due(step / rate)] == steps
