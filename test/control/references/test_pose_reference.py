import numpy as np
import pinocchio
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from helpers.arms.sample_arms import PANDA_HOME, drive, panda_settings, reversals, twolink_settings
from proxycbf_ros import Controller
from proxycbf_ros.control.references.extrapolation import Stream, Target


@pytest.fixture(scope="module")
def panda():
    return Controller(panda_settings()).robot


def reach(settings, start, duration, *target):
    return drive(settings, start, duration, lambda controller, _: controller.reach(*target))


def test_the_tip_reaches_a_position_without_overshoot():
    target = np.array([0.5, 0.3, 0.3])
    tip = reach(panda_settings(), PANDA_HOME, 2.0, target)["plant_tip"]
    assert_allclose(tip[-1], target, atol=1e-3)
    assert ((tip - target) * np.sign(target - tip[0])).max() < 1e-3


def test_the_tip_reaches_a_position_and_an_orientation(panda):
    wanted = panda.pose(PANDA_HOME + np.array([0.4, 0.5, -0.2, 0.4, 0.5, 0.4, -0.9]))
    quaternion = pinocchio.Quaternion(wanted[:3, :3]).coeffs()
    signals = reach(panda_settings(), PANDA_HOME, 2.5, wanted[:3, 3], -2.0 * quaternion)
    assert_allclose(panda.pose(signals["plant_position"][-1]), wanted, atol=3e-3)


def test_spare_joints_move_toward_the_posture_while_the_tip_stays(panda):
    posture = PANDA_HOME + np.array([0.5, 0, -0.5, 0, 0, 0, 1.0])
    settings = panda_settings().replace({"tracking.posture": posture.tolist()})
    target = panda.pose(PANDA_HOME)[:3, 3]
    signals = reach(settings, PANDA_HOME, 2.0, target)
    distance = np.linalg.norm(signals["plant_position"] - posture, axis=1)
    assert distance[-1] < 0.3 * distance[0]
    assert np.abs(signals["plant_tip"] - target).max() < 3e-3


def test_a_target_behind_a_plane_draws_the_tip_to_the_nearest_safe_point():
    settings = panda_settings(table={"type": "plane", "normal_z": 1.0, "point_z": 0.4})
    tip = reach(settings, PANDA_HOME, 2.5, [0.5, 0.2, 0.2])["plant_tip"]
    assert tip[:, 2].min() >= 0.4
    assert_allclose(tip[-1], [0.5, 0.2, 0.4], atol=0.01)


@pytest.mark.parametrize("distance", [2.05, 3.0, 1000.0])
def test_an_arm_stretches_calmly_toward_an_unreachable_target(distance):
    direction = np.array([0.96, 0.0, 0.28])
    signals = reach(twolink_settings(), [0.0, 1.5], 2.0, distance * direction)
    assert_allclose(signals["plant_tip"][-1], 2.0 * direction, atol=0.01)
    assert signals["plant_position"][:, 1].min() > -0.02, "the elbow swung through"
    assert reversals(signals["plant_velocity"], 0.01) <= 1


def test_a_redundant_arm_settles_short_of_an_unreachable_target():
    target, shoulder = np.array([1.5, 0.5, 0.6]), np.array([0.0, 0.0, 0.333])
    signals = reach(panda_settings(), PANDA_HOME, 3.0, target)
    assert np.linalg.norm(signals["plant_tip"][-1] - shoulder) > 0.85
    assert np.abs(signals["plant_velocity"][-100:]).max() < 0.05
    assert reversals(signals["plant_velocity"], 0.02) <= 2


@pytest.mark.parametrize(
    ("start", "target"),
    [([0.0, 0.0], [1.0, 0.0, 0.5]), ([0.0, 0.0], [1.2, 0.0, 0.0]), ([0.0, np.pi], [0.6, 0.0, 0.0])],
    ids=["straight", "straight, target along the arm", "folded, target along the arm"],
)
def test_an_arm_that_starts_at_a_singularity_leaves_it(start, target):
    settings = twolink_settings()
    signals = reach(settings, start, 2.5, target)
    assert_allclose(signals["plant_tip"][-1], target, atol=0.01)
    assert signals["velocity_error"].max() < settings["velocity_error_bound"]


def test_a_stream_of_targets_is_followed_without_lag(panda):
    home, velocity = panda.pose(PANDA_HOME)[:3, 3], np.array([0.1, 0.1, -0.1])
    signals = drive(
        panda_settings(),
        PANDA_HOME,
        1.5,
        lambda controller, time: controller.reach(home + velocity * time),
        interval=0.05,
    )
    assert_allclose(signals["plant_tip"][-1], home + velocity * 1.5, atol=3e-3)


def test_a_jump_in_a_stream_of_targets_is_not_overshot():
    signals = drive(
        twolink_settings(),
        [0.0, np.pi / 2],
        1.2,
        lambda controller, time: controller.reach([1.0 + 0.1 * (time > 0.15), 0.0, 1.0]),
        interval=0.1,
    )
    assert signals["target"][-1, 0] == np.nanmax(signals["target"][:, 0]) == 1.1
    assert signals["plant_tip"][:, 0].max() == pytest.approx(1.1, abs=2e-3)


def ring(time):
    return np.array([0.1 * (np.cos(np.pi * time) - 1.0), 0.1 * np.sin(np.pi * time), 0.0])


@pytest.mark.parametrize(("jitter", "allowed"), [(0.0, 2e-3), (0.002, 4e-3)])
def test_the_acceleration_of_a_stream_is_fed_forward(panda, jitter, allowed):
    """Without it, these gains would lag by 10 mm."""
    home, random = panda.pose(PANDA_HOME)[:3, 3], np.random.default_rng(0)

    def send(controller, time):
        controller.reach(home + ring(time + random.uniform(-jitter, jitter)))

    signals = drive(panda_settings(), PANDA_HOME, 3.0, send, interval=0.01)
    wanted = [home + ring(time) for time in signals["plant_time"][-500:] - 1.1]
    assert np.median(np.linalg.norm(signals["plant_tip"][-500:] - wanted, axis=1)) < allowed


@pytest.mark.parametrize(
    "path",
    [
        lambda time: 0.1 * (time > 0.2),
        lambda time: 0.05 * (time > 0.2) + 0.05 * (time > 0.23),
        lambda time: 0.1 * min(np.floor(time * 30.0) / 20.0, 1.0),
        lambda time: 0.1 * np.sin(0.5 * np.pi * min(time / 0.8, 1.0)) ** 2,
    ],
    ids=["a jump", "two jumps", "a 30 Hz source, repeated", "a smooth move"],
)
@pytest.mark.parametrize("noise", [0.0, 0.001])
def test_stiff_gains_overshoot_no_jumping_or_jittery_stream(panda, path, noise):
    home, random = panda.pose(PANDA_HOME)[:3, 3], np.random.default_rng(0)
    stiff = {"velocity_gain": 40.0, "position_gain": 400.0, "rise_time": 0.08}

    def send(controller, time):
        controller.reach(home + np.array([0.0, path(time), 0.0]) + random.normal(0.0, noise, 3))

    signals = drive(panda_settings().replace({"tracking": stiff}), PANDA_HOME, 1.6, send, 0.01)
    assert (signals["plant_tip"] - home)[:, 1].max() == pytest.approx(0.1, abs=5e-4 + 1.5 * noise)


@given(st.floats(0.002, 0.1), st.lists(st.floats(-2.0, 2.0), min_size=6, max_size=6))
def test_a_stream_at_constant_acceleration_is_estimated_exactly(gap, numbers):
    velocity, acceleration = np.array([3.0, 0.0, 0.0]) + numbers[:3], np.array(numbers[3:])
    stream = Stream()
    for time in np.arange(0.0, 0.1 + 6.0 * gap, gap) - 0.1 - 6.0 * gap:
        motion = stream.add(Target(time, (velocity + 0.5 * time * acceleration) * time, None))
    assert_allclose(motion.twist[:3], velocity + time * acceleration, atol=1e-4)
    assert_allclose(motion.acceleration[:3], acceleration, atol=1e-4)


@given(st.floats(0.002, 0.1), st.floats(-1.0, 1.0), st.integers(0, 60))
def test_one_jump_is_never_taken_for_motion(gap, size, when):
    stream = Stream()
    for count in range(120):
        motion = stream.add(Target(count * gap, np.full(3, size * (count > when)), None))
        assert not np.any(motion)
