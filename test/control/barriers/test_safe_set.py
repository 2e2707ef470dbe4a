import numpy as np
import pinocchio
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from helpers.arms.sample_arms import (
    differences,
    generators,
    tree_robot,
    tree_settings,
    twolink_robot,
    twolink_settings,
)
from proxycbf_ros import Barrier, ProxyCbfError
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.barriers.shapes import Solid


class Upright(Barrier):
    def value(self, q):
        return self.frame_pose(q)[2, 2] + np.sin(q[0] * q[2])


CENTER = {"center_x": 0.5, "center_y": 0.2, "center_z": 0.4}
BOX = {**CENTER, "size_x": 1.0, "size_y": 0.8, "size_z": 1.2, "yaw": 0.4}
TERMS = {"xx": 1.0, "yy": -0.5, "zz": 0.3, "xy": 0.7, "xz": -0.2, "yz": 0.4, "linear_y": 1.0}
ENTRIES = {
    "plane": {"type": "plane", "normal_x": 0.3, "normal_z": -0.8, "whole_arm": True},
    "box": {"type": "box", **BOX},
    "keep_out_box": {"type": "keep_out_box", "whole_arm": True, **BOX},
    "keep_in_sphere": {"type": "keep_in_sphere", "radius": 1.0, "frame": "echo_link", **CENTER},
    "keep_out_sphere": {"type": "keep_out_sphere", "radius": 0.2, "whole_arm": True, **CENTER},
    "quadric": {"type": "quadric", **TERMS},
    "obstacles": {"type": "obstacles", "whole_arm": True, "margin": 0.02},
    "self_collision": {"type": "self_collision", "pairs": ["wrist_link side_link"]},
    "singularity": {"type": "singularity"},
    "full_singularity": {"type": "singularity", "orientation": True},
    "tilt": {"type": "tilt", "axis_x": 0.3, "axis_y": 1.0, "direction_z": -0.5, "angle": 0.7},
    "python": {"type": "python", "class": f"{__name__}:Upright"},
}
BALL = Solid("ball", np.array([0.4, 0.1, 0.6]), 0.1, velocity=np.array([0.3, -0.5, 0.2]))
PARKED = Solid("parked", np.ones(3), 0.1, velocity=np.ones(3), stamp=-2.0, until=-1.0)
CRATE = Solid(
    "crate",
    np.array([0.6, 0.0, 0.2]),
    half_size=np.array([0.3, 0.4, 0.5]),
    rotation=pinocchio.exp3(np.array([0.3, 0.5, -0.2])),
    velocity=np.array([-0.2, 0.1, 0.4]),
)


def tree_set(names, obstacles=()):
    safe_set = SafeSet(tree_settings(**{name: ENTRIES[name] for name in names}), tree_robot())
    safe_set.set_obstacles(obstacles)
    return safe_set


SETS = {
    **{name: tree_set([name]) for name in ENTRIES if name != "obstacles"},
    "moving_spheres": tree_set(["obstacles"], [BALL, PARKED]),
    "moving_boxes": tree_set(["obstacles"], [BALL, CRATE, PARKED]),
    "all": tree_set(ENTRIES, [BALL, CRATE]),
}


@pytest.mark.parametrize("kind", SETS)
@settings(max_examples=12)
@given(generators)
def test_derivatives_in_q_and_time_match_finite_differences(kind, generator):
    safe_set, x = SETS[kind], np.append(generator.uniform(-1, 1, 5), generator.uniform(0, 1))
    slopes = differences(lambda at: safe_set.evaluate(at[:-1], at[-1])[0], x)
    curvatures = differences(lambda at: safe_set.evaluate(at[:-1], at[-1])[1], x, step=1e-5)
    h, gradient = safe_set.evaluate(x[:-1], x[-1])
    assert_allclose(gradient, slopes, atol=1e-7)
    assert_allclose(safe_set.hessians(np.arange(len(h))), curvatures, rtol=1e-4, atol=2e-5)


def test_hessians_of_some_rows_are_those_rows_of_all():
    safe_set = SETS["all"]
    count = len(safe_set.evaluate(np.full(5, 0.3), 0.5)[0])
    rows = np.arange(1, count, 3)
    assert_allclose(safe_set.hessians(rows), safe_set.hessians(np.arange(count))[rows], atol=1e-12)


CUBE = {"size_x": 1.0, "size_y": 1.0, "size_z": 1.0}


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({"type": "plane", "normal_z": -0.5, "point_z": 1.5, "margin": 0.1}, 0.4),
        ({"type": "box", **CUBE, "center_x": 1.2, "center_z": 1.1}, 0.3),
        ({"type": "box", **CUBE, "center_x": 1.0, "center_z": 0.3}, -0.2),
        ({"type": "keep_out_box", **CUBE, "center_x": 0.2, "center_z": 0.1}, 0.5),
        ({"type": "keep_out_box", **CUBE, "center_x": 1.2, "center_z": 1.1}, -0.3),
        ({"type": "keep_out_box", **CUBE, "center_z": 1.0, "yaw": np.pi / 4}, 1 - 0.5**0.5),
        ({"type": "keep_in_sphere", "radius": 2.0, "margin": 0.1}, 1.9 - 2**0.5),
        ({"type": "keep_out_sphere", "radius": 0.3, "frame": "link2", "margin": 0.1}, 0.6),
        ({"type": "quadric", "xx": 2.0, "xz": 3.0, "linear_z": -1.0, "constant": 0.5}, 4.5),
        ({"type": "singularity", "threshold": 0.1}, (5**0.5 - 1) / 2 - 0.1),
    ],
)
def test_a_barrier_has_the_value_that_its_entry_describes(entry, expected):
    tip_at_one_one = np.array([0.0, np.pi / 2])
    safe_set = SafeSet(twolink_settings(it=entry), twolink_robot())
    assert safe_set.evaluate(tip_at_one_one)[0].min() == pytest.approx(expected)


@pytest.mark.parametrize("reference", ["no_such_module:Thing", "pathlib:Path", "Upright"])
def test_a_class_that_is_no_barrier_is_refused_by_name(reference):
    with pytest.raises(ProxyCbfError, match=r"barriers\.mine\.class"):
        SafeSet(twolink_settings(mine={"type": "python", "class": reference}), twolink_robot())
