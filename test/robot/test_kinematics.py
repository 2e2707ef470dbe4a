import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose

from helpers.arms.sample_arms import differences, generators, tree_robot
from proxycbf_ros.robot.points import Points

ROBOT = tree_robot()
FRAMES = ("hand_link", "side_link", "slide_link", "base")
OFFSET = np.array([0.1, -0.2, 0.3, 1.0])
POINTS = Points(ROBOT)
for frame in FRAMES:
    POINTS.add(frame, OFFSET[None])


def positions(q):
    return np.array([ROBOT.pose(q, frame).dot(OFFSET)[:3] for frame in FRAMES])


def jacobians(q):
    POINTS.place(q)
    return POINTS.jacobians @ ROBOT.coupling


@given(generators)
def test_points_move_with_their_links(generator):
    q = generator.uniform(-2, 2, 5)
    assert_allclose(jacobians(q), differences(positions, q), atol=1e-8)
    assert_allclose(POINTS.positions, positions(q), atol=1e-12)


@given(generators)
def test_projected_hessians_are_the_derivatives_of_the_jacobians(generator):
    q, directions = generator.uniform(-2, 2, 5), generator.normal(size=(len(FRAMES), 3))
    expected = np.einsum("ki,kiab->kab", directions, differences(jacobians, q))
    POINTS.place(q)
    hessians = POINTS.projected_hessians(directions, POINTS.jacobians)
    assert_allclose(hessians, np.pad(expected, [(0, 0), (0, 1), (0, 1)]), atol=1e-7)


def test_a_point_on_the_base_is_not_movable():
    assert POINTS.movable(np.arange(len(FRAMES))).tolist() == [0, 1, 2]
