"""The maths of a path, without a plant."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.session import HOME, init_settings
from proxycbf_ros import Controller, Trajectory
from proxycbf_ros.control.monitors.straying import Trail, distances_to_chords
from proxycbf_ros.control.paths.chords import CHORD_ERROR, chords
from proxycbf_ros.control.paths.clock import TICK, Clock
from proxycbf_ros.control.paths.leader import Leader
from proxycbf_ros.control.paths.segment import ROUNDING, Leg
from proxycbf_ros.control.paths.spline import Spline

START = np.array(HOME["small"])
seeds = st.integers(0, 10**6)


@cache
def exerted_stages():
    controller = Controller(init_settings("small"))
    controller.step(0.0, START, np.zeros(3))
    stages = controller.stepper.stages
    stages.limits.exert(True, stages.proxy)
    return stages


@given(seed=seeds, size=st.sampled_from([1e-4, 0.02, 0.4]), duration=st.sampled_from([0.0, 0.1]))
def test_any_polyline_is_followed_to_its_end_within_the_limits(seed, size, duration):
    stages = exerted_stages()
    points = START + size * np.random.default_rng(seed).uniform(-1.0, 1.0, (6, 3))
    legs = iter([Leg(point, duration, 0.0) for point in points])
    leader, cubics = Leader(stages, START, np.zeros(3)), []
    leader.follow(lambda rest: rest or next(legs, None))
    while not leader.settled:
        leader.advance(TICK)
        cubics.append(leader.cubic(Clock(0.0, 1.0)))
        assert len(cubics) < 2000
    position, velocity, second, _ = np.transpose(cubics, (1, 0, 2))
    path = np.vstack([START, points])
    assert position[-1] == pytest.approx(points[-1], abs=1e-12)
    assert max(distances_to_chords(path, q).min() for q in position) < 2.0 * ROUNDING
    assert (position <= path.max(axis=0) + 1e-12).all()
    assert (position >= path.min(axis=0) - 1e-12).all()
    assert (np.abs(velocity) <= stages.limits.speed).all()
    assert (
        np.abs(2.0 * second) <= 1.15 * stages.limits.acceleration
    ).all()  # the QP takes the rest
    assert len(cubics) * TICK >= 6 * duration


@given(seed=seeds)
def test_a_pace_s_accelerations_meet_every_limit(seed):
    stages, random = exerted_stages(), np.random.default_rng(seed)
    q, tangent, bend = random.uniform(-1.0, 1.0, (3, 3))
    tangent /= np.linalg.norm(tangent)
    pace, limits = stages.pace(q, tangent, 10.0 * bend, 1e3, np.inf), stages.limits
    for speed, change in [(0.0, pace.speeding), (0.0, -pace.braking)] + [
        (pace.cap, k) for k in (pace.speeding_in_bend, -pace.braking_in_bend)
    ]:
        acceleration = tangent * change + 10.0 * bend * speed**2
        assert (np.abs(acceleration) <= limits.acceleration).all()
        assert np.linalg.norm(acceleration / limits.budget) <= 1.0 + 1e-6
        torque = stages.stop.torque_at(q, speed * tangent, acceleration)
        assert (np.abs(torque) <= stages.law.limits).all()
    assert min(pace.speeding, pace.braking) > 0.2 * limits.braking.min()


@given(seed=seeds, fields=st.integers(1, 3), interval=st.sampled_from([0.001, 0.03, 0.5]))
def test_chords_stay_near_their_curve_at_a_real_stamp(seed, fields, interval):
    random, now = np.random.default_rng(seed), 1.8e9
    values = [random.normal(0.0, 0.05, (8, 2)) for _ in range(fields)]
    trajectory = Trajectory("ab", interval * np.arange(8), *values)
    spline = Spline(trajectory, "ab", np.zeros(2), now, np.zeros((3, 2)))
    legs = list(chords(spline, now, 0.03))
    path = np.array([values[0][0], *(leg.end for leg in legs)])
    assert sum(leg.duration for leg in legs) == pytest.approx(7 * interval, abs=1e-6)
    for time in np.linspace(0.0, 7 * interval, 57):
        assert distances_to_chords(path, spline.sample(now + time)[0]).min() < 4.0 * CHORD_ERROR


@given(first=st.floats(0.0, 1.0), wanted=st.floats(0.0, 1.0), speed=st.floats(0.0, 3.0))
def test_a_clock_reaches_its_rate_within_the_acceleration_limit(first, wanted, speed):
    clock = Clock(0.0, first)
    for tick in range(1, 150):
        clock.aim(wanted, np.array([[speed], [0.0]]), np.array([4.0]), 0.05)
        assert abs(clock.change) * speed <= 4.0 + 1e-9
        assert clock.advance(tick * TICK) >= 0.0
        assert min(first, wanted) <= clock.rate <= max(first, wanted)
    assert clock.rate == pytest.approx(wanted, abs=1e-9)


def test_being_late_is_no_straying_however_long_the_trail():
    trail, tolerances = Trail(np.zeros(2)), np.full(2, 0.05)
    for angle in np.linspace(0.0, 3.0, 5000):
        trail.add(np.array([np.sin(angle), 1.0 - np.cos(angle)]))
    assert not trail.has_strayed(np.array([np.sin(0.1), 1.0 - np.cos(0.1)]), tolerances)
    assert trail.has_strayed(np.array([0.8, 1.0]), tolerances)
    assert trail.furthest == pytest.approx(0.2, abs=1e-3)
