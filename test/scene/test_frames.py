import numpy as np
import pinocchio
import pytest

from helpers.scenes import CAMERA_POSE, arm_settings, robot_of
from proxycbf_ros import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.scene.frames import Frames


def pose(x=0.0, yaw=0.0):
    return pinocchio.SE3(pinocchio.rpy.rpyToMatrix(0, 0, yaw), np.array([x, 0, 0])).homogeneous


@pytest.fixture
def frames(tmp_path):
    """The arm's root drives and turns in odom, where a shelf stands."""
    frames = Frames(robot_of(arm_settings(tmp_path)), 0.3, joint_states=True)
    frames.add_transform("odom", "shelf", 0.0, pose(5.0), static=True)
    frames.add_transform("odom", "world", 101.0, pose(2.0, 1.0))
    frames.add_transform("odom", "world", 100.0, pose(1.0))  # out of order
    return frames


def test_a_frame_beyond_the_root_is_interpolated_at_the_stamp(frames):
    expected = np.linalg.inv(pose(1.25, 0.25)) @ pose(5.0)
    assert frames.pose("/shelf", 100.25, 101.0)[0] == pytest.approx(expected)
    newest, time = frames.pose("shelf", 0.0, 101.2)
    assert (newest, time) == (pytest.approx(np.linalg.inv(pose(2.0, 1.0)) @ pose(5.0)), 101.0)


@pytest.mark.parametrize(
    ("frame", "stamp", "now", "reason"),
    [
        ("shelf", 0.0, 101.4, "odom -> world is stale"),
        ("shelf", 0.0, 5.0, "its clock"),
        ("shelf", 101.1, 101.2, "known from 100.000 to 101.000"),
        ("shelf", 99.0, 101.0, "known from"),
        ("shlef", 0.0, 101.0, "Did you mean 'shelf'"),
        ("tip", 0.0, 101.0, "nothing has come on joint_states"),
    ],
)
def test_nothing_is_extrapolated_or_guessed(frames, frame, stamp, now, reason):
    with pytest.raises(ProxyCbfError, match=reason):
        frames.pose(frame, stamp, now)


def test_a_wrist_camera_follows_the_joint_states_and_a_fixed_one_needs_none(frames):
    assert frames.pose("camera", 7.0, 500.0)[0] == pytest.approx(CAMERA_POSE)
    frames.add_transform("tip", "lens", 0.0, pose(0.1), static=True)
    frames.add_state(1.0, [0.0, 0.0])
    frames.add_state(1.1, [0.2, 0.0])
    expected = 2.1 * np.array([np.cos(0.1), 0, np.sin(0.1)])
    assert frames.pose("lens", 1.05, 1.1)[0][:3, 3] == pytest.approx(expected)


def test_a_link_behind_a_joint_that_is_not_controlled_is_placed_by_tf(frames):
    frames = Frames(Robot(frames.robot.description, ["joint1"]), 0.3, joint_states=True)
    frames.add_state(1.0, [0.0])
    with pytest.raises(ProxyCbfError, match="does not join 'link2'"):
        frames.pose("link2", 0.0, 1.0)
    frames.add_transform("link1", "link2", 1.0, pose(1.0, 0.5))
    assert frames.pose("link2", 0.0, 1.0)[0] == pytest.approx(pose(1.0, 0.5))


def test_a_restarted_clock_and_a_loop_in_the_tree_do_no_harm(frames):
    frames.add_transform("odom", "world", 1.0, pose(4.0))
    assert frames.pose("shelf", 0.0, 1.1)[0] == pytest.approx(pose(1.0))
    frames.add_transform("a", "b", 0.0, pose(), static=True)
    frames.add_transform("b", "a", 0.0, pose(), static=True)
    with pytest.raises(ProxyCbfError, match="does not join"):
        frames.pose("a", 0.0, 1.0)
