"""Hulls hold the meshes tightly, and their barriers are the true distances."""

import numpy as np
import pinocchio
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from helpers.arms.sample_arms import differences, generators
from helpers.table_trials import REACH, table_file, vertices
from proxycbf_ros import Controller, ProxyCbfError, Settings
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body import separation
from proxycbf_ros.control.body.hull_clearance import HullClearance
from proxycbf_ros.control.body.relief import FAR
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.sim.contact import Contact


def distance(corners, half):
    """By least squares on the weights of all differences of corners."""
    box = np.array(np.meshgrid(*[(-1, 1)] * 3)).reshape(3, -1).T * half
    points = (corners[:, None] - box).reshape(-1, 3)
    weights = nnls(np.vstack([points.T, np.ones(len(points))]), [0, 0, 0, 1], maxiter=10**5)[0]
    return np.linalg.norm(weights @ points / weights.sum())


@pytest.mark.parametrize("separate", [separation.in_numpy, separation.separate])
@given(generators)
def test_the_parting_plane_has_the_true_distance(separate, generator):
    half = generator.uniform(0.0, 0.3, 3) * (generator.random(3) < 0.8)
    corners = generator.normal(0.0, 0.05, (generator.integers(1, 30), 3))
    if generator.random() < 0.5:  # parallel faces, and repeated corners
        corners = 0.05 * np.sign(corners)
    corners += generator.normal(0.0, 0.2, 3)
    separate(corners, half, normal := np.zeros(3))
    gap, true = corners.dot(normal).min() - np.abs(normal).dot(half), distance(corners, half)
    assert np.linalg.norm(normal) == pytest.approx(1.0)
    assert gap == pytest.approx(true, abs=1e-7) if true > 1e-7 else gap <= 1e-7


@pytest.mark.parametrize("name", REACH)
@pytest.mark.slow_but("panda", "ur10")
def test_hulls_hold_the_meshes_and_stand_at_most_2_mm_proud_of_the_hand(name):
    controller = Controller(table_file(name))
    controller.set_fingers(dict.fromkeys(controller.safe_set.finger_joints, 0.0))
    robot, q = controller.robot, np.zeros(len(controller.robot.joints))
    meshes = Contact(controller.settings, controller.description, [], False).shapes.geometryObjects
    hulls = controller.safe_set.hulls.placed(q)
    directions = np.random.default_rng(0).normal(size=(3, 3000))
    directions /= np.linalg.norm(directions, axis=0)
    pinocchio.forwardKinematics(robot.model, robot.data, q)
    for joint in range(len(q) - 2, len(q) + 1):
        pose = robot.data.oMi[joint]
        true = np.vstack([vertices(k) for k in meshes if k.parentJoint == joint])
        true = ((true @ pose.rotation.T + pose.translation) @ directions).max(axis=0)
        own = [k for k in hulls if robot.attachment(k.link)[0] == joint]
        proud = np.max([(k.corners @ directions).max(axis=0) + k.radius for k in own], 0) - true
        assert proud.min() >= 0.0
        assert proud.max() <= (0.002 if joint == len(q) else 0.0035)


@pytest.fixture(scope="module")
def panda():
    controller = Controller(table_file("panda"))
    controller.set_fingers({"panda_finger_joint1": 0.0})
    return controller


def beside_the_hand(controller, generator):
    q = generator.uniform(-1.0, 1.0, 7) + np.array([0, 0, 0, -1.6, 0, 1.6, 0])
    place = controller.robot.pose(q)[:3, 3] + generator.normal(0.0, 0.08, 3)
    turn, half = pinocchio.exp3(generator.normal(size=3)), generator.uniform(0.002, 0.06, 3)
    solid = Solid("thing", place, 0.0, half, turn, generator.normal(0.0, 0.2, 3))
    controller.set_obstacles([solid])
    return q, solid, next(k for k in controller.safe_set.groups if isinstance(k, HullClearance))


@settings(max_examples=25)
@given(generators)
def test_the_barrier_is_coal_s_distance_from_the_meshes(panda, generator):
    q, solid, group = beside_the_hand(panda, generator)
    true, names = Contact(panda.settings, panda.description, [solid], False).nearest(q)
    panda.safe_set.evaluate(q)
    h = group.values(q, 0.0).min()
    if "finger" in names and 0.0 < true < 0.04:
        assert true - 0.003 <= h <= true + 1e-6
    assert panda.safe_set.values(q, 0.0)[14:].min() <= max(true, 0.0) + 1e-6


@settings(max_examples=10)
@given(generators)
def test_a_corner_s_derivatives_over_a_plane_match_finite_differences(panda, generator):
    panda.set_obstacles([])
    safe_set = panda.safe_set
    q = np.array([0.0, 0.6, 0.0, -2.2, 0.0, 2.8, 0.0]) + generator.normal(0.0, 0.1, 7)
    x = np.append(q, 0.0)
    slopes = differences(lambda at: safe_set.evaluate(at[:-1])[0], x, step=1e-7)
    curvatures = differences(lambda at: safe_set.evaluate(at[:-1])[1], x, step=1e-7)
    h, gradient = safe_set.evaluate(q)
    assert (h[-48:] < FAR).sum() > 12
    assert_allclose(gradient, slopes, atol=1e-5)
    assert_allclose(safe_set.hessians(np.arange(len(h))), curvatures, atol=1e-5)


def box(name, size, at):
    shape = f'<origin xyz="{at}"/><geometry><box size="{size}"/></geometry>'
    moments = 'ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"'
    mass = f'<inertial><mass value="0.5"/><inertia {moments}/></inertial>'
    return f'<link name="{name}"><collision>{shape}</collision>{mass}</link>'


def hinge(name, parent, child, at, axis="0 1 0", ends=(-2, 2), mimic=""):
    return f"""<joint name="{name}" type="revolute"><parent link="{parent}"/><child link="{child}"/>
      <origin xyz="{at}"/><axis xyz="{axis}"/>{mimic}
      <limit lower="{ends[0]}" upper="{ends[1]}" effort="60" velocity="2"/></joint>"""


def follows(leader, multiplier, offset=0.0):
    return {"mimic": f'<mimic joint="{leader}" multiplier="{multiplier}" offset="{offset}"/>'}


# A pad that mimics a joint which itself mimics one, as in a linkage.
CLAW = f"""<robot name="claw">{box("base", "0.1 0.1 0.1", "0 0 0")}
    {box("upper", "0.05 0.05 0.3", "0 0 0.15")}{hinge("a", "base", "upper", "0 0 0.1")}
    {box("palm", "0.05 0.05 0.2", "0 0 0.1")}{hinge("b", "upper", "palm", "0 0 0.3")}
    {box("left", "0.01 0.02 0.06", "0 0 0.03")}
    {hinge("grip", "palm", "left", "0.02 0 0.2", ends=(0.1, 0.9))}
    {box("right", "0.01 0.02 0.06", "0 0 0.03")}
    {hinge("grip2", "palm", "right", "-0.02 0 0.2", **follows("grip", -1))}
    {box("pad", "0.01 0.02 0.04", "0 0 0.02")}
    {hinge("grip3", "right", "pad", "0 0 0.06", **follows("grip2", -1.5, 0.2))}</robot>"""


@pytest.fixture(scope="module")
def claw(tmp_path_factory):
    (file := tmp_path_factory.mktemp("claw") / "claw.urdf").write_text(CLAW)
    design = derive(file, Request(500.0, (0.1,), joints=("a", "b"), tip="palm"))
    assert any("whole travel" in note and "grip" in note for note in design.warnings)
    return Controller(design.settings)


@given(generators)
def test_fingers_are_where_their_joints_are_and_else_anywhere(claw, generator):
    q, grip = generator.uniform(-1.0, 1.0, 2), generator.uniform(0.1, 0.9)
    reading = [{"grip": grip}, {"grip2": -grip}, {"grip3": 1.5 * grip + 0.2}][generator.integers(3)]
    claw.set_fingers(reading)
    placed = {hull.name: hull for hull in claw.safe_set.hulls.placed(q)}
    assert not claw.safe_set.swept
    claw.set_fingers(None)
    swept = {hull.name: hull for hull in claw.safe_set.hulls.placed(q)}
    assert claw.safe_set.swept == ["left", "right", "pad"]
    whole = Robot(CLAW, ["a", "b", "grip"])
    for link, middle in (("left", 0.03), ("right", 0.03), ("pad", 0.02)):
        centre = whole.pose(np.append(q, grip), link) @ [0.0, 0.0, middle, 1.0]
        assert_allclose(placed[link].corners.mean(axis=0), centre[:3], atol=1e-9)
        outside = [distance(swept[link].corners - k, np.zeros(3)) for k in placed[link].corners]
        assert max(outside) <= swept[link].radius < 0.002


@given(generators)
def test_a_span_has_the_fingers_in_each_position_and_a_sphere_around_them(claw, generator):
    hulls, q = claw.safe_set.hulls, generator.uniform(-1.0, 1.0, 2)
    readings = [{"grip": grip} for grip in generator.uniform(0.1, 0.9, generator.integers(1, 6))]
    each = []
    for reading in readings:
        claw.set_fingers(reading)
        each.append(hulls.placed(q))
    hulls.span_fingers([hulls.fingers.read(reading) for reading in readings])
    for k, hull in enumerate(hulls.placed(q)):
        if hull.link in hulls.fingers.links:
            assert_allclose(hull.corners, np.vstack([own[k].corners for own in each]), atol=1e-9)
        reach = np.linalg.norm(hull.corners - hulls.centres[k], axis=1).max() + hull.radius
        assert reach <= hulls.bounds[k] + 1e-9


@given(generators)
def test_a_span_covers_a_turning_finger_between_its_positions(claw, generator):
    hulls, q = claw.safe_set.hulls, generator.uniform(-1.0, 1.0, 2)
    claw.set_fingers({"grip": generator.uniform(0.1, 0.9)})
    between = hulls.placed(q)
    hulls.span_fingers([hulls.fingers.read({"grip": grip}) for grip in (0.1, 0.9)])
    for span, finger in zip(hulls.placed(q), between, strict=True):
        outside = max(distance(span.corners - corner, np.zeros(3)) for corner in finger.corners)
        assert outside + finger.radius <= span.radius + 1e-6


@pytest.mark.parametrize(
    ("reading", "text"),
    [
        ({"grp": 0.2}, "grip"),
        ({"grip": np.nan}, "0.1 to 0.9"),
        ({"grip": 40}, "m or rad"),
        ({"grip3": 10**400}, "0.35 to 1.55"),
        ({"grip": "1"}, "number"),
        ([1], "name"),
    ],
)
def test_a_bad_reading_is_refused_and_the_last_one_stays(claw, reading, text):
    claw.set_fingers({"grip": 0.3})
    before = claw.safe_set.hulls.table.copy()
    with pytest.raises(ProxyCbfError, match=text):
        claw.set_fingers(reading)
    assert (claw.safe_set.hulls.table == before).all()


def test_a_tool_s_sphere_is_guarded_beside_the_hulls():
    file, q = table_file("panda"), np.array([0.0, -0.3, 0.0, -2.0, 0.0, 1.7, 0.785])
    spheres = [*file["body.spheres.panda_link7"], 0.0, 0.0, 0.6, 0.02]
    controller = Controller(file.replace({"body.spheres.panda_link7": spheres}))
    lowest = (controller.robot.pose(q, "panda_link7") @ [0.0, 0.0, 0.6, 1.0])[2] - 0.02
    assert controller.safe_set.values(q, 0.0).min() == pytest.approx(lowest)


def test_spheres_stay_where_a_link_s_hull_has_been_deleted():
    file, q = table_file("panda"), np.array([0.0, 0.6, 0.0, -2.2, 0.0, 2.8, 0.0])
    kept = [row for row in file["body.hulls"] if "finger" not in row]
    whole, cut = (Controller(k).safe_set for k in (file, file.replace({"body.hulls": kept})))
    assert cut.values(q, 0.0)[14:].min() < whole.values(q, 0.0)[14:].min() - 0.02


def test_a_link_that_a_barrier_skips_has_no_hull_there():
    file = table_file("panda")
    skipped = [*file["barriers.table.skip"], "panda_link7"]
    safe_set = Controller(file.replace({"barriers.table.skip": skipped})).safe_set
    names = {safe_set.name(row) for row in range(len(safe_set.evaluate(np.zeros(7))[0]))}
    assert "table:panda_link6" in names
    assert not [name for name in names if "link7" in name or "hand" in name or "finger" in name]


@pytest.mark.parametrize("row", ["panda_hand 0 0 0 0", "panda_hand 0 0 0 nan 0", "hand 0 0 0 0 0"])
def test_a_bad_row_of_hulls_is_named(row):
    with pytest.raises(ProxyCbfError, match="hand"):
        Controller(Settings({**table_file("panda"), "body.hulls": [row]}))
