"""The public Scene and Shape."""

import gc
import re
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import pytest

from helpers.arms.sample_arms import twolink_settings
from helpers.scenes import arm_settings
from helpers.table_trials import above_table, table_file
from proxycbf_ros import Controller, ProxyCbfError, Scene, Shape
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.scene.covers import MOST_TRIANGLES
from proxycbf_ros.scene.packing import pack_held, pack_solids

BALL, QUARTER = Shape.sphere(0.1), (0, 0, np.sqrt(0.5), np.sqrt(0.5))
TRIANGLE = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
TABLE = {"type": "plane", "whole_arm": True, "normal_z": 1.0, "point_z": -0.5}


@pytest.fixture
def settings(tmp_path):
    table = {"barrier_names": ["things", "table"], "barriers.table": TABLE}
    return arm_settings(tmp_path).replace(table)


@pytest.fixture
def arm(settings):
    """Stretched out along x, with its tip at 2 m."""
    controller = Controller(settings)
    look(controller)
    return controller, Scene(controller)


def look(controller, q=(0.0, 0.0)):
    return controller.step(controller.status.time + 1.0, q, [0.0, 0.0])[1]


def centers(controller):
    return np.array([solid.center for solid in controller.safe_set.obstacles])


def test_the_names_load_no_ros_plotting_or_simulation():
    code = "import sys; from proxycbf_ros import Scene, Shape; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "proxycbf_ros.scene.scene" in loaded
    assert not {"rclpy", "matplotlib", "mujoco"}.intersection(loaded)


def test_shapes_are_placed_in_their_object_and_move_with_it(arm):
    controller, scene = arm
    slab = Shape.box((0.2, 0.4, 0.6), (1, 0, 0), QUARTER)
    scene.add("pair", [slab, Shape.cylinder(0.3, 0.1, (0, 0, 1))], (0, 2, 0), QUARTER)
    assert centers(controller) == pytest.approx(np.array([[0, 3, 0], [0, 2, 1]]))
    box, disc = controller.safe_set.obstacles
    assert box.rotation @ box.half_size == pytest.approx([-0.1, -0.2, 0.3])
    assert disc.half_size == pytest.approx([0.3, 0.3, 0.05])
    scene.move("pair", (0, 4, 0))
    assert centers(controller)[0] == pytest.approx([0, 5, 0])
    scene.move("pair", (0, 4, 0), (0, 0, 0, 1))
    assert centers(controller)[0] == pytest.approx([1, 4, 0])
    scene.add("pair", Shape.mesh(TRIANGLE, [[0, 1, 2]], (0, 0, 7)))
    assert centers(controller)[:, 2] == pytest.approx(7)


def test_an_object_is_carried_and_left_and_only_that_builds_the_barriers_anew(arm):
    controller, scene = arm
    scene.add("cup", BALL, (2.3, 0, 0))
    scene.attach("cup", mass=0.4, touch_links="link1")
    (held,), built = controller.safe_set.held, controller.safe_set
    assert (held.link, held.mass, held.touch_links) == ("tip", 0.4, ("link1",))
    assert held.solids[0].center == pytest.approx([0.3, 0, 0])
    scene.add("post", BALL, (5, 5, 5))
    scene.allow("cup", "post")
    scene.remove("post")
    assert controller.safe_set is built
    look(controller, (np.pi / 2, 0.0))
    scene.detach("cup")
    assert centers(controller) == pytest.approx(np.array([[0, 0, 2.3]]))
    scene.attach("cup", "link1")
    scene.remove("cup")
    assert not [*controller.safe_set.held, *controller.safe_set.obstacles]


def test_an_allowance_is_for_its_pair_and_ends_with_its_object(arm):
    controller, scene = arm
    scene.add("cup", BALL, (1.15, 0, 0.25))
    assert look(controller).nearest_barrier == "cup:link2"
    scene.allow("link2", "cup")
    assert look(controller).nearest_barrier == "cup:link1"
    scene.add("cup", BALL, (1.15, 0, 0.25))
    assert look(controller).nearest_barrier == "cup:link1"
    scene.remove("cup")
    scene.add("cup", BALL, (1.15, 0, 0.25))
    assert look(controller).nearest_barrier == "cup:link2"

    scene.move("cup", (2.3, 0, -0.3))
    scene.attach("cup")
    assert look(controller).nearest_barrier == "table:cup"
    scene.allow(["cup", "link1"], "table")
    assert look(controller).nearest_barrier == "table:link2"
    scene.forbid("cup", "table")
    assert look(controller).nearest_barrier == "table:cup"


@pytest.mark.parametrize("parts", [["link2"], ["link1", "link2", "tip"]])
def test_ending_an_allowance_in_contact_leaves_the_arm_at_rest(arm, parts):
    controller, scene = arm
    scene.add("cup", BALL, (1.7, 0, 0.15))
    scene.allow(parts, "cup")
    look(controller)
    scene.forbid(parts, "cup")
    status = controller.step(controller.status.time + 0.001, [0.0, 0.0], [0.0, 0.0])[1]
    assert status.nearest_barrier == "cup:link2"
    assert status.min_barrier > 0.0
    assert status.proxy_acceleration == pytest.approx([0, 0], abs=1e-6)


def test_two_scenes_are_one_and_do_not_keep_their_controller_alive(settings):
    controller = Controller(settings)
    Scene(controller).add("first", BALL, (3, 0, 0))
    Scene(controller).add("second", BALL, (4, 0, 0))
    assert len(controller.safe_set.obstacles) == 2
    with pytest.raises(ProxyCbfError, match="'first' is no object"):
        Scene(Controller(settings)).remove("first")
    alive = weakref.ref(controller)
    del controller
    gc.collect()
    assert alive() is None


REFUSED = {
    "3 finite lengths above 0": lambda s: Shape.box((1, 1, 0)),
    r"size is \(1, 1\)": lambda s: Shape.box((1, 1)),
    "radius is nan": lambda s: Shape.sphere(np.nan),
    "read '1' as the sphere's radius": lambda s: Shape.sphere("1"),
    "height is -1": lambda s: Shape.cylinder(1, -1),
    "corner -1; give whole numbers from 0 to 2": lambda s: Shape.mesh(TRIANGLE, [[0, 1, -1]]),
    "corner 3;": lambda s: Shape.mesh(TRIANGLE, [[0, 1, 3]]),
    "corner 1.5": lambda s: Shape.mesh(TRIANGLE, [[0, 1.5, 2]]),
    "rows of three": lambda s: Shape.mesh(TRIANGLE, [[0, 1]]),
    "finite vertices": lambda s: Shape.mesh([[0, 0, np.inf], *TRIANGLE], [[0, 1, 2]]),
    "has no area": lambda s: Shape.mesh(TRIANGLE, [[0, 1, 1]]),
    "read the position": lambda s: Shape.sphere(1, [0, [1], 2]),
    "Make a shape with": lambda s: Shape((1, 1, 1)),
    "type tuple; give a Shape": lambda s: s.add("new", [BALL, (1, 1, 1)]),
    "has no shape": lambda s: s.add("new", []),
    "position is .*nan": lambda s: s.add("post", BALL, (0, np.nan, 0)),
    "orientation is all zeros": lambda s: s.move("post", (0, 0, 0), (0, 0, 0, 0)),
    "name is 7": lambda s: s.add(7, BALL),
    "'table' names a barrier": lambda s: s.add("table", BALL),
    "'barriers.table' names a barrier": lambda s: s.add("barriers.table", BALL),
    "names a link": lambda s: s.add("link1", BALL),
    "129 solids; allowed: 128": lambda s: s.add("new", [BALL] * 127),
    "Did you mean 'post'": lambda s: s.move("pots", (0, 0, 0)),
    "'' is no object": lambda s: s.remove(""),
    "type list for the object": lambda s: s.remove(["post"]),
    "is held; detach": lambda s: s.move("cup", (0, 0, 0)),
    "'cup' is held": lambda s: s.add("cup", BALL),
    "is not held": lambda s: s.detach("post"),
    "Did you mean 'link2'": lambda s: s.attach("post", touch_links=["link_2"]),
    "do not move 'camera'": lambda s: s.attach("post", "camera"),
    "mass is -1": lambda s: s.attach("post", mass=-1),
    "mass is nan": lambda s: s.attach("post", mass=np.nan),
    "'lnk2' is no link or object": lambda s: s.allow(["link1", "lnk2"], "post"),
    "Did you mean 'table'": lambda s: s.forbid("cup", "tabel"),
    "type obstacles, which is no surface": lambda s: s.allow("link1", "things"),
    "give it first": lambda s: s.allow("post", "link1"),
    "on both sides": lambda s: s.allow("cup", "cup"),
    "No part": lambda s: s.allow([], "post"),
    "by joint name": lambda s: s.set_fingers([0.04]),
    "needs a Controller": lambda s: Scene(None),
}


def test_a_refused_call_names_its_cause_and_leaves_the_scene_as_it_was(arm):
    controller, scene = arm
    scene.add("post", BALL, (1.15, 0, 0.25))
    scene.add("cup", BALL, (2.3, 0, 0))
    scene.attach("cup")
    scene.allow("link2", "post")

    def state():
        safe_set = controller.safe_set
        values = safe_set.values(np.zeros(2), 0.0).tolist()
        return pack_solids(safe_set.obstacles), pack_held(safe_set.held), values

    before = state()
    for reason, call in REFUSED.items():
        with pytest.raises(ProxyCbfError, match=reason):
            call(scene)
        assert state() == before, reason
        scene.allow("link2", "post")  # which would bring out what a refused call left behind
        assert state() == before, reason


def test_what_the_file_or_the_controller_lacks_is_named(settings):
    with pytest.raises(ProxyCbfError, match="No barrier has type obstacles"):
        Scene(Controller(twolink_settings(), read_urdf(settings["urdf"]))).add("cup", BALL)
    scene = Scene(Controller(settings))
    scene.add("cup", BALL)
    with pytest.raises(ProxyCbfError, match="call step first"):
        scene.attach("cup")


def test_too_much_is_refused_before_it_is_read(arm):
    class Unreadable(list):
        def __len__(self):
            return MOST_TRIANGLES + 1

    with pytest.raises(ProxyCbfError, match=f"allowed: {MOST_TRIANGLES}"):
        Shape.mesh(TRIANGLE, Unreadable(["no number"]))
    with pytest.raises(ProxyCbfError, match="more than 128 shapes"):
        arm[1].add("endless", iter(lambda: BALL, None))


def test_the_manual_s_example_picks_a_cube_off_a_guarded_table():
    loop = above_table(table_file("panda"), "panda", 0.58, payload=0.0).loop

    def go_to(position):
        result = loop.controller.reach(position, (1, 0, 0, 0))
        end = loop.time + 5.0
        while not result.name and loop.time < end:
            loop.step()
        assert result.name == "reached", (position, loop.controller.status.active)

    page = (Path(__file__).parents[2] / "docs" / "scenes.md").read_text("utf-8")
    names = {"controller": loop.controller, "go_to": go_to}
    exec(re.search("```python\n(.*?)```", page, re.DOTALL)[1], names)
    (cube,) = loop.controller.safe_set.obstacles
    assert cube.center == pytest.approx([0.5, 0.2, 0.0125], abs=0.005)
