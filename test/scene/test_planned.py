from dataclasses import replace

import numpy as np
import pinocchio
import pytest
from scipy.spatial import ConvexHull

from helpers.scenes import arm_settings, distances, robot_of
from proxycbf_ros import Controller, ProxyCbfError, Trajectory
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.scene import covers
from proxycbf_ros.scene.frames import Frames
from proxycbf_ros.scene.planned import Body, PlannedScene
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.rig import Rig
from proxycbf_ros.sim.scenarios.scenario import Scenario

CORNERS = 2.0 * np.indices((2, 2, 2)).reshape(3, -1).T - 1.0
TURN = pinocchio.rpy.rpyToMatrix(0.3, -0.5, 0.9)


def ball(frame, *center):
    pose = np.eye(4)
    pose[:3, 3] = center
    return Body(frame, pose, [Solid("ball", np.zeros(3), 0.1)])


@pytest.mark.parametrize("turn", [np.eye(3), TURN], ids=["upright", "tilted"])
def test_an_open_bin_is_covered_and_its_inside_stays_free(turn):
    triangles = ConvexHull(CORNERS).simplices
    triangles = triangles[(CORNERS[triangles, 2] < 0).any(axis=1)]
    vertices = CORNERS * [0.3, 0.2, 0.15] @ turn.T
    solids = covers.mesh("bin", vertices, triangles)
    weights = np.random.default_rng(0).dirichlet([0.5] * 3, 200)
    assert distances(solids, (weights @ vertices[triangles]).reshape(-1, 3)).max() < 1e-9
    assert distances(solids, [turn @ [0, 0, 0.05]])[0] > 0.1


@pytest.mark.parametrize(("radius", "height"), [(0.3, 0.1), (0.02, 1.0)])
def test_a_cylinder_is_covered(radius, height):
    angles = np.linspace(0, 2 * np.pi, 50)
    rim = np.array([radius * np.cos(angles), radius * np.sin(angles), 0 * angles + height / 2]).T
    solid = covers.cylinder("can", radius, height)
    assert distances([solid], rim).max() < 1e-9
    assert distances([solid], [[radius + 0.01, 0, 0]]) == pytest.approx(0.01)


@pytest.mark.parametrize("half", [(0.05, 0.05, 0.05), (0.4, 0.02, 0.02), (0.2, 0.15, 0.0)])
def test_spheres_cover_a_held_box(half):
    solid = Solid("box", np.array([0.1, 0.2, 0.3]), 0.0, np.array(half), TURN)
    spheres = covers.spheres_around([solid])
    inside = np.vstack([CORNERS, np.random.default_rng(0).uniform(-1, 1, (500, 3))])
    balls = [Solid("", row[:3], row[3]) for row in spheres]
    assert distances(balls, inside * half @ TURN.T + solid.center).max() < 1e-9
    assert spheres[:, 3].max() < min(half) + 0.06


@pytest.fixture
def world(tmp_path):
    frames = Frames(robot_of(arm_settings(tmp_path)), 0.3, joint_states=True)
    frames.add_state(1.0, [0.0, 0.0])
    return frames, PlannedScene(frames.robot, lambda frame: frames.pose(frame, 0.0, frames.now)[0])


def test_an_object_is_picked_up_carried_and_left_where_it_is_let_go(world):
    frames, scene = world
    scene.add("cup", ball("world", 2.2, 0, 0))
    scene.attach("cup", "tip", Body("", np.eye(4), ()))
    scene.remove("")
    solids, (held,), _ = scene.contents()
    assert (solids, held.link) == ([], "tip")
    assert held.spheres == pytest.approx(np.array([[0.2, 0, 0, 0.1]]))
    frames.add_state(2.0, [np.pi / 2, 0.0])
    scene.detach("cup")
    frames.add_state(3.0, [0.0, 0.0])
    (solid,), held, _ = scene.contents()
    assert (solid.center, held) == (pytest.approx([0, 0, 2.2]), [])


def test_appended_shapes_move_with_their_object(world):
    _, scene = world
    scene.add("pair", ball("world", 1, 0, 0))
    scene.add("pair", ball("camera", 0, 0, 0), append=True)
    scene.move("pair", "world", ball("", 1, 0, 1).pose)
    centers = np.array([solid.center for solid in scene.contents()[0]])
    assert centers == pytest.approx(np.array([[1, 0, 1], [0.5, -2, 2]]))


def test_an_object_that_cannot_be_guarded_is_named_until_it_is_removed(world):
    _, scene = world
    crowd = replace(ball("world", 1, 1, 1), solids=ball("", 0, 0, 0).solids * 200)
    for change, reason in (
        (lambda: scene.add("it", ball("map", 0, 0, 0)), "'it' .* does not join 'map'"),
        (lambda: scene.move("it", "world", np.eye(4)), "never added"),
        (lambda: scene.add("it", crowd), "200 solids"),
    ):
        change()
        with pytest.raises(ProxyCbfError, match=reason):
            scene.contents()
        scene.remove("it")
        assert scene.contents() == ([], [], frozenset())


BALL = np.array([2.3 * np.cos(0.3), 0.0, 2.3 * np.sin(0.3)])
TABLE = {"type": "plane", "whole_arm": True, "normal_x": -1.0, "point_x": 2.15}
SELF = {"type": "self_collision", "pairs": ["link1 link2"]}


@pytest.mark.parametrize("kind", ["obstacle", "plane", "self"])
def test_a_held_object_is_kept_clear_where_the_bare_arm_would_pass(tmp_path, kind):
    settings = arm_settings(tmp_path).replace({"body.spheres.link2": [1.0, 0.0, 0.0, 0.05]})
    if kind != "obstacle":
        other = TABLE if kind == "plane" else SELF
        settings = settings.replace({"barrier_names": ["things", "it"], "barriers.it": other})
    offset, goal = ([-0.5, 0, 0.8], [1.0, 2.0]) if kind == "self" else ([0.3, 0, 0], [-0.2, 0.0])
    controller, robot = Controller(settings), robot_of(settings)
    start = Scenario("hold", np.array([1.0, 0.0]), 2.0, Conditions())
    rig = Rig(settings, read_urdf(settings["urdf"]), start)
    controller.set_obstacles([Solid("ball", BALL, 0.1)] * (kind == "obstacle"))
    controller.set_scene(held=[Held("cup", "tip", np.array([[*offset, 0.1]]))])
    controller.tune({"cbf.slope": 50.0})  # which builds the safe set again
    gaps = []
    for step in range(1200):
        torque, status = controller.step(*rig.state)
        if step == 0:
            controller.follow(Trajectory(settings["joints"], [0.0], [goal]))
        rig.command(torque)
        rig.advance()
        cup = (robot.pose(rig.plant.position) @ [*offset, 1])[:3]
        across = np.linalg.solve(robot.pose(rig.plant.position, "link1"), [*cup, 1])
        gap = {"obstacle": np.linalg.norm(cup - BALL) - 0.1, "plane": 2.15 - cup[0]}
        gaps.append(gap.get(kind, np.hypot(across[2], max(across[0] - 1, 0)) - 0.06) - 0.1)
    assert 0.0 < min(gaps) < 0.1
    assert "cup" in status.nearest_barrier
    assert status.fault == ""
