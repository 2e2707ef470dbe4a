import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose

from helpers.sample_arms import PANDA_HOME, drive, panda_settings, reversals, twolink_settings
from proxycbf_ros import Controller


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
