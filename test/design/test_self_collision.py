"""The spheres that init fits for self-collision, judged by the URDF's own shapes."""

from functools import cache

import numpy as np
import pytest

from helpers.arms.designed_arms import example, loop_for
from proxycbf_ros import ProxyCbfError, load_settings
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.design.body.facing import Facing
from proxycbf_ros.design.body.meshes import hull
from proxycbf_ros.design.body.spheres import Surface, distances
from proxycbf_ros.design.body.touch import Mesh, can_touch
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.document import render
from proxycbf_ros.design.request import Request
from proxycbf_ros.design.survey import sample_poses
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.contact import Contact
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.self_contact import tally

REQUEST = Request(1000.0, (0.1,), torque_rate=(1000.0,), self_collision=True)
CUBE = np.array(np.meshgrid(*[(-0.5, 0.5)] * 3)).reshape(3, -1).T


@cache
def panda():
    return derive(example(catalog.PANDA), REQUEST)


def unseen(settings, count):
    return sample_poses(settings.per_joint("lower"), settings.per_joint("upper"), count, seed=7)


def shifted(offsets):
    frames = np.tile(np.eye(4), (len(offsets), 1, 1))
    frames[:, :3, 3] = offsets
    return frames


def boxes(folder, base, height, post=False):
    """A base, and two bars that turn above it: one at `height`, and one 50 mm higher.

    A `post` stands in the way of the lower bar alone.
    """

    def link(name, size, centre):
        return f"""<link name="{name}"><collision><origin xyz="{centre}"/>
        <geometry><box size="{size}"/></geometry></collision><inertial><mass value="1"/>
        <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial></link>"""

    def joint(parent, child, origin):
        return f"""<joint name="{child}_joint" type="revolute"><parent link="{parent}"/>
        <child link="{child}"/><origin xyz="{origin}"/><axis xyz="0 0 1"/>
        <limit lower="-3" upper="3" effort="30" velocity="2"/></joint>"""

    bars = "".join(link(name, "0.3 0.04 0.04", "0.15 0 0") for name in ("upper", "fore"))
    joints = joint("base", "upper", f"0 0 {height}") + joint("upper", "fore", "0.3 0 0.05")
    if post:
        bars += link("post", "0.04 0.04 0.04", f"0.2 0 {height}")
        joints += (
            '<joint name="weld" type="fixed"><parent link="base"/><child link="post"/></joint>'
        )
    path = folder / "boxes.urdf"
    path.write_text(f'<robot name="boxes">{link("base", base, "0 0 0")}{bars}{joints}</robot>')
    return derive(path, REQUEST)


def test_a_panda_keeps_its_free_poses_and_every_contact_is_barred(tmp_path):
    (path := tmp_path / "panda.yaml").write_text(render(panda()), encoding="utf-8")
    settings = load_settings(path)
    counts = tally(settings, unseen(settings, 1500))
    assert counts.colliding > 100
    assert counts.missed == 0
    assert counts.barred < 0.08 * counts.free
    assert counts.sphere_pairs <= 800
    assert not any("touch" in warning for warning in panda().warnings)


def test_the_tally_notices_a_pair_of_links_that_is_left_out():
    pairs = [pair for pair in panda().pairs if pair != "panda_link5 panda_link7"]
    settings = panda().settings.replace({"barriers.self.pairs": pairs})
    assert tally(settings, unseen(settings, 200)).missed > 0


@pytest.mark.parametrize("enabled", [True, False])
def test_the_fitted_spheres_keep_a_driven_panda_off_itself(enabled):
    settings = panda().settings.replace({"cbf.enabled": enabled})
    log = loop_for(settings, "self_collision", duration=2.0).run().log()
    contact = Contact(settings, log.description, (), itself=True)
    assert any(contact.touching(q) for q in log.signals["plant_position"][::10]) != enabled


def test_a_sphere_that_is_added_to_the_body_for_a_tool_is_guarded_too():
    settings, key = panda().settings, "body.spheres.panda_link7"
    robot = Robot(read_urdf(settings["urdf"]), settings["joints"])
    q = np.array([0.0, 0.0, 0.0, -2.0, 0.0, 2.0, 0.8])
    at_the_base = np.linalg.inv(robot.pose(q, "panda_link7"))[:3, 3]
    with_tool = settings.replace({key: [*settings[key], *at_the_base, 0.05]})
    assert SafeSet(settings, robot).values(q, 0.0).min() > 0.0
    assert SafeSet(with_tool, robot).values(q, 0.0).min() < 0.0


@pytest.mark.parametrize(
    ("name", "row", "advice"),
    [
        ("spheres", "panda_link0 panda_link7 0 0 0", "x y z radius"),
        ("spheres", "panda_link0 panda_link7 0 0 nan 0.1", "x y z radius"),
        ("spheres", "panda_link0 panda_link7 0 0 0 -0.1", "at least 0"),
        ("spheres", "panda_link0 hand 0 0 0 0.1", "of body.links"),
        ("spheres", "panda_link0 panda_link7 0 0 0 0.1", "none the other way round"),
        ("replaces", "panda_link0 panda_link7 0 0 0 0.1", "'link' of body.links"),
    ],
)
def test_a_bad_sphere_is_refused(name, row, advice):
    with pytest.raises(ProxyCbfError, match=advice):
        panda().settings.replace({f"barriers.self.{name}": [row]})


def test_refined_spheres_hold_every_point_of_both_surfaces():
    generator = np.random.default_rng(0)
    plate, rod = (Surface([hull(CUBE * size)]) for size in ([0.4, 0.3, 0.02], [0.03, 0.03, 0.2]))
    above = generator.uniform([-0.2, -0.2, 0.115], [0.2, 0.2, 0.3], (500, 3))
    facing = first = Facing.around(plate, rod, shifted(above))
    for _ in range(4):
        facing = facing.refined(1, generator) if facing.barred else facing
    assert facing.barred < 0.3 * first.barred
    for surface, cover in zip(facing.surfaces, facing.covers, strict=True):
        points = (generator.dirichlet([0.3] * 3, 3000) @ surface.shapes[0]).reshape(-1, 3)
        assert (distances(points, cover) - cover[:, 3]).min(axis=1).max() <= 0.0


def test_a_link_that_is_wholly_inside_a_box_touches_it():
    cart, hand = (Mesh(Surface([hull(CUBE * size)])) for size in (1.0, 0.1))
    frames = shifted([[0.1, 0.0, 0.0], [0.54, 0.0, 0.0], [0.56, 0.0, 0.0]])
    assert cart.touches(hand, frames).tolist() == [True, True, False]
    assert hand.touches(cart, frames).tolist() == [True, True, False]


@pytest.mark.parametrize(("least", "touches"), [(0.0195, True), (0.023, False)])
def test_a_contact_in_one_corner_of_the_joint_limits_is_found(least, touches):
    meshes = (Mesh(Surface([hull(CUBE * 0.02)])),) * 2
    bounds = np.full(3, least), np.full(3, 0.1)
    poses = sample_poses(*bounds, 600)
    assert not meshes[0].touches(meshes[1], shifted(poses)).any()
    assert can_touch(meshes, shifted, poses, bounds, 0.03) == touches


def test_links_that_pass_closely_but_cannot_touch_need_no_barrier(tmp_path):
    assert boxes(tmp_path, "0.5 0.5 0.1", height=0.025).pairs == []  # 5 mm apart


def test_the_first_link_is_kept_off_what_stands_beside_the_base(tmp_path):
    assert boxes(tmp_path, "0.1 0.1 0.1", height=0.08, post=True).pairs == ["post upper"]


def test_links_that_always_overlap_are_named(tmp_path):
    design = boxes(tmp_path, "0.8 0.8 0.1", height=0.0)
    assert design.pairs == []
    assert "even with self-collision on: base fore" in " ".join(design.warnings)
