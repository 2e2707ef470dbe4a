import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose

from helpers.arms.sample_arms import PANDA_HOME, drive, panda_settings, reversals, twolink_settings
from proxycbf_ros import Controller

INTERVAL = 0.02


@pytest.fixture(scope="module")
def panda():
    return Controller(panda_settings()).robot


def steer(settings, start, duration, twist, frame=""):
    return drive(
        settings, start, duration, lambda controller, _: controller.twist(twist, frame), INTERVAL
    )


@pytest.mark.parametrize("frame", ["panda_link0", "panda_hand"])
def test_the_tip_moves_at_the_twist_in_the_given_frame(panda, frame):
    twist = np.array([0.1, -0.05, 0.08, 0.2, -0.1, 0.3])
    signals = steer(panda_settings(), PANDA_HOME, 0.5, twist, frame)
    q, velocity = signals["plant_position"][-1], signals["plant_velocity"][-1]
    actual = (panda.jacobian(q) @ velocity).reshape(2, 3) @ panda.pose(q, frame)[:3, :3]
    assert_allclose(actual.ravel(), twist, atol=5e-3)


def test_a_twist_into_a_plane_slides_along_it():
    settings = panda_settings(table={"type": "plane", "normal_z": 1.0, "point_z": 0.5})
    tip = steer(settings, PANDA_HOME, 1.2, [0.1, 0, -0.2, 0, 0, 0])["plant_tip"]
    assert 0.5 <= tip[:, 2].min() < 0.51
    assert (tip[-1, 0] - tip[-101, 0]) * 5 == pytest.approx(0.1, abs=0.01)


def test_a_twist_out_of_the_workspace_stops_the_tip_on_its_line():
    signals = steer(panda_settings(), PANDA_HOME, 3.0, [0.3, 0, 0, 0, 0, 0])
    tip = signals["plant_tip"]
    assert tip[-1, 0] > 0.69
    assert np.abs(tip[:, 1:] - tip[0, 1:]).max() < 5e-3
    assert np.abs(signals["plant_velocity"][-1]).max() < 0.05


def test_a_stretching_arm_does_not_swing_through_the_singularity():
    signals = steer(twolink_settings(), [-0.5, 1.0], 2.0, [0.5, 0, 0, 0, 0, 0])
    assert 0.0 < signals["plant_position"][:, 1].min() < 0.15
    assert reversals(signals["plant_velocity"], 0.01) == 0


def test_a_twist_away_from_a_singularity_is_not_slowed():
    x = steer(twolink_settings(), [-0.025, 0.05], 1.0, [-0.3, 0, 0, 0, 0, 0])["plant_tip"][:, 0]
    assert (x[-1] - x[-101]) * 5 == pytest.approx(-0.3, abs=0.01)


@pytest.mark.parametrize(
    "command",
    [
        lambda controller, _: controller.jog([0.5, -0.5]),
        lambda controller, _: controller.twist([0.3, 0, 0, 0, 0, 0]),
    ],
    ids=["jog", "twist"],
)
def test_a_command_that_is_not_repeated_expires(command):
    speed = np.abs(drive(twolink_settings(), [0.0, 1.5], 0.8, command)["plant_velocity"])
    assert speed.max() > 0.2
    assert speed[-1].max() < 0.01


@pytest.mark.parametrize(
    ("changes", "twist"),
    [
        ({"limits.panda_joint4.upper": PANDA_HOME[3] + 0.3}, [0.2, 0.05, 0.1, 0, 0, 0]),
        ({"limits.panda_joint2.upper": PANDA_HOME[1] + 0.3}, [0.3, 0, -0.1, 0, 0, 0]),
        ({"barriers.table.point_z": 0.5}, [0.1, 0, -0.2, 0, 0, 0]),
    ],
)
def test_a_twist_stops_on_its_line_if_it_is_set_to(panda, changes, twist):
    def strays(on_line):
        settings = panda_settings(table={"type": "plane", "normal_z": 1.0})
        settings = settings.replace(changes | {"tracking.twist_on_line": on_line})
        signals = steer(settings, PANDA_HOME, 3.0, twist)
        way, line = signals["plant_tip"] - signals["plant_tip"][0], np.array(twist[:3])
        turn = panda.pose(signals["plant_position"][-1])[:3, :3] @ panda.pose(PANDA_HOME)[:3, :3].T
        aside = np.linalg.norm(np.cross(way, line), axis=1).max() / np.linalg.norm(line)
        return np.linalg.norm(way[-1]), aside, np.linalg.norm(pinocchio.log3(turn))

    travelled, aside, turned = strays(True)
    assert (travelled > 0.05, aside < 0.003, turned < 0.01) == (True, True, True), (
        travelled,
        aside,
        turned,
    )
    assert strays(False)[1] > 0.02


@pytest.mark.parametrize(
    ("twist", "warning"),
    [
        ([-0.1, 0, 0, 0, 0, 0], ""),
        ([-9.0, 0, 0, 0, 0, 0], ""),
        ([-0.1, 0, 0, 0.5, 0.5, 0.5], "needs six joints"),
        ([0.1, 0.1, 0.1, 0, 0, 0], "cannot move that way"),
    ],
)
def test_the_status_says_which_part_of_a_twist_is_not_followed(twist, warning):
    controller = Controller(twolink_settings())
    controller.step(0.0, [-0.5, 1.0], [0.0, 0.0])
    controller.twist(twist)
    said = controller.step(0.001, [-0.5, 1.0], [0.0, 0.0])[1].warning
    assert warning in said if warning else not said


def test_the_status_says_so_when_a_twist_stops_at_a_singularity():
    controller = Controller(twolink_settings())
    controller.step(0.0, [0.0, 0.05], [0.0, 0.0])
    controller.twist([0.2, 0, 0, 0, 0, 0])
    assert "cannot move that way" in controller.step(0.001, [0.0, 0.05], [0.0, 0.0])[1].warning
