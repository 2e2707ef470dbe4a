import numpy as np
import pinocchio
import pytest

from proxycbf_ros.ros.rviz.drag import LEAD, SPEED, Drag

PERIOD = 0.05


def pose(x=0.0, y=0.0, yaw=0.0, roll=0.0):
    return pinocchio.SE3(pinocchio.rpy.rpyToMatrix(roll, 0, yaw), np.array([x, y, 0])).homogeneous


def targets(drag, tip, start, duration, follows=True):
    """What is sent, to an arm that gets to each target at once or else cannot move."""
    sent = []
    for now in np.arange(start + PERIOD, start + duration, PERIOD):
        if (target := drag.step(tip, now)) is not None:
            sent.append(target)
            tip = target if follows else tip
    return sent


def test_a_handle_that_is_far_from_the_tip_moves_it_only_by_the_way_that_it_is_dragged():
    drag, tip = Drag(), pose(x=0.5, roll=1.0)
    drag.grab(pose(x=-3.0, yaw=2.0), tip, 0.0)
    drag.move(pose(x=-3.0, y=0.3, yaw=2.4), tip, 0.0)
    sent = targets(drag, tip, 0.0, 5.0)
    assert sent[-1] == pytest.approx(pose(x=0.5, y=0.3, yaw=0.4, roll=1.0), abs=1e-3)
    steps = np.diff([target[:3, 3] for target in (tip, *sent)], axis=0)
    assert np.linalg.norm(steps, axis=1).max() <= SPEED * PERIOD


def test_nothing_is_sent_for_a_click_or_for_a_move_without_a_press():
    drag = Drag()
    drag.move(pose(), pose(), 0.0)
    drag.move(pose(x=1.0), pose(), 0.01)
    assert not targets(drag, pose(), 0.0, 1.0)
    drag.grab(pose(x=1.0), pose(), 1.0)
    drag.move(pose(x=1.0), pose(), 1.0)
    assert not targets(drag, pose(), 1.0, 0.3)
    assert drag.release(pose()) is None


def test_the_target_stays_near_a_blocked_tip_and_comes_back_on_release():
    drag, tip = Drag(), pose(y=0.2)
    drag.grab(tip, tip, 0.0)
    drag.move(pose(x=2.0, y=0.2), tip, 0.0)
    assert targets(drag, tip, 0.0, 3.0, follows=False)[-1] == pytest.approx(pose(x=LEAD, y=0.2))
    assert drag.release(tip) == pytest.approx(tip)
    assert not targets(drag, tip, 3.0, 1.0)


def test_after_a_lost_release_the_arm_is_not_pulled_back_from_where_it_has_gone_since():
    drag, elsewhere = Drag(), pose(y=1.0)
    drag.grab(pose(), pose(), 0.0)
    drag.move(pose(x=0.2), pose(), 0.0)
    assert targets(drag, pose(), 0.0, 2.0, follows=False)
    assert not targets(drag, elsewhere, 2.0, 1.0)
    drag.move(pose(x=0.2), elsewhere, 3.0)
    drag.move(pose(x=0.21), elsewhere, 3.0)
    assert targets(drag, elsewhere, 3.0, 1.0)[-1] == pytest.approx(pose(x=0.01, y=1.0))
