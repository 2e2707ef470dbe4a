"""A geared arm near a table and things on it, judged by the URDF's meshes."""

import numpy as np
import pytest

from helpers.table_trials import REACH, above_table, among_solids, table_file
from proxycbf_ros import Scene, Shape
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.sim.contact import Contact

FINGERS = ["panda_leftfinger", "panda_rightfinger"]
STILL = 0.0005  # m


@pytest.mark.parametrize(
    ("name", "interface"), [*((name, "effort") for name in REACH), ("panda", "position")]
)
@pytest.mark.slow_but("panda-effort", "panda-position")
def test_the_hand_rests_within_12_mm_of_the_table_and_stays_there(name, interface):
    dive = above_table(table_file(name, interface), name, 0.8).aim().run(1.5)
    gap = dive.gap
    assert 0.003 < dive.run(0.5).lowest <= gap <= 0.012
    assert abs(dive.gap - gap) < STILL
    assert dive.error < 1.0
    assert not dive.controller.status.causes


def test_a_file_without_hulls_keeps_its_spheres_and_its_stand_off():
    old = {"body.hulls": [], "body.replaced": [], "cbf.calm_share": 1.0}
    dive = above_table(table_file("panda").replace(old), "panda", 0.6).aim().run(1.2)
    assert 0.032 < dive.gap < 0.046
    assert dive.controller.status.min_barrier > 0.011


@pytest.mark.parametrize(("name", "force"), [("panda", 28.0), ("ur10", 65.0)])
def test_a_sudden_push_that_takes_nearly_all_of_the_bound_does_not_get_through(name, force):
    dive = above_table(table_file(name), name, 0.7, height=0.04).aim().run(0.9).run(0.4, force)
    assert 0.8 < dive.error < 1.1
    assert dive.lowest > 0.001


def test_an_arm_that_yields_keeps_the_whole_stand_off():
    gaps = []
    for share in (1.0, table_file("panda")["cbf.calm_share"]):
        changes = {"cbf.calm_share": share, "compliance.tip_stiffness": 200.0}
        dive = above_table(table_file("panda").replace(changes), "panda", 0.6, height=0.05)
        gaps.append(dive.aim().run(1.2).gap)
    assert gaps[1] == pytest.approx(gaps[0], abs=STILL)


@pytest.mark.parametrize("turn", [0.0, 0.7])
def test_a_thin_rim_stops_the_hand_between_its_corners_and_it_rests_there(turn):
    """No corner of the hand is over the rim, and no corner of the rim under the hand."""
    dive = above_table(table_file("panda"), "panda", 0.6, height=0.2)
    tip = dive.tip
    rotation = np.array(
        [[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]]
    )
    rim = Solid(
        "rim", tip * [1, 1, 0] + [0, 0.075, 0.08], 0.0, np.array([0.3, 0.001, 0.08]), rotation
    )
    dive.controller.set_fingers({"panda_finger_joint1": 0.0})
    dive.controller.set_obstacles([rim])
    meshes = Contact(dive.controller.settings, dive.controller.description, [rim], itself=False)
    dive.aim()
    gaps = [meshes.nearest(dive.run(0.1).loop.rig.plant.position)[0] for _ in range(25)]
    assert 0.002 < min(gaps) < 0.012
    assert not dive.controller.status.fault
    assert dive.error < 1.0


def test_at_full_speed_among_plates_rods_and_balls_nothing_is_touched():
    run = among_solids("panda", "effort", seed=6, seconds=4.0)
    assert 0.001 < run["gap"] < 0.02
    assert run["error"] < 1.0
    assert not run["fault"]


def around_a_cube(changes=None, **conditions):
    """The open fingers are on both sides of a 25 mm cube, which the plant does not feel."""
    file = table_file("panda").replace(changes or {})
    dive = above_table(file, "panda", 0.6, height=0.022, payload=0.0, **conditions)
    scene = Scene(dive.controller)
    scene.set_fingers({"panda_finger_joint1": 0.04})
    turn = dive.orientation
    scene.add("cube", Shape.box([0.025] * 3), [*dive.tip[:2], 0.0125], turn)
    return dive.run(0.1), scene


def stays(dive, seconds=0.6):
    before, torque, steps = dive.tip, dive.controller.stepper.output.command.copy(), []
    for _ in range(20):
        steps.append(np.abs(dive.run(0.001).controller.stepper.output.command - torque).max())
    assert max(steps) < 1.0
    assert np.abs(dive.run(seconds).tip - before).max() < STILL
    assert not dive.controller.status.causes


def test_grasping_letting_go_and_ending_an_allowance_in_contact_move_nothing():
    dive, scene = around_a_cube()
    scene.allow(FINGERS, "cube")
    scene.set_fingers({"panda_finger_joint1": 0.0122})
    stays(dive, 0.2)
    for change in (
        lambda: scene.forbid(FINGERS, "cube"),
        lambda: scene.attach("cube"),
        lambda: scene.detach("cube"),
        lambda: scene.set_fingers(None),
    ):
        change()
        stays(dive, 0.35)


def test_an_eased_pair_cannot_close_and_is_guarded_again_once_it_has_parted():
    dive, scene = around_a_cube()
    scene.allow(FINGERS, "cube")
    scene.set_fingers({"panda_finger_joint1": 0.0125})
    scene.attach("cube")
    start = dive.tip
    assert dive.aim().run(0.8).tip[2] > start[2] - 0.002  # the cube stands on the table
    dive.aim(height=0.1).run(1.0)
    assert not dive.controller.safe_set.easing
    dive.aim().run(1.2)
    assert 0.004 < dive.tip[2] - start[2] < 0.012
    assert dive.controller.status.nearest_barrier == "table:cube"

    scene.allow("cube", "table")
    dive.run(1.0)
    assert dive.tip[2] < start[2]
    assert 0.003 < dive.gap < 0.012  # the fingers are still guarded
    assert not dive.controller.status.fault


def test_only_the_links_that_are_allowed_may_touch():
    dive = above_table(table_file("panda"), "panda", 0.6, height=0.2)
    scene, top = Scene(dive.controller), 0.15
    scene.set_fingers({"panda_finger_joint1": 0.0})
    scene.add("block", Shape.box([0.3, 0.3, top]), [*dive.tip[:2], top / 2])
    assert 0.0 < dive.aim().run(1.0).gap - top < 0.012
    scene.allow(FINGERS, "block")
    assert dive.run(1.0).gap < top - 0.02
    assert dive.controller.status.nearest_barrier == "block:panda_hand"


@pytest.mark.parametrize("mass", [None, 1.8])
def test_a_held_weight_is_no_contact_but_a_push_is(mass):
    dive, scene = around_a_cube({"contact.force_limit": 14.0})
    weight = 9.81 * 1.8

    def load(start, end):
        for force in np.linspace(start, end, 20):
            dive.run(0.015, force)
        return dive.run(0.4, end).controller.status.causes

    scene.attach("cube", mass=mass)
    dive.run(0.3).aim(height=0.06)
    assert not load(0.0, weight)
    expected = 0.0 if mass else -weight
    assert dive.controller.outside_force()[2] == pytest.approx(expected, abs=7.0)  # friction
    scene.detach("cube")
    assert not load(weight, 0.0)
    dive.run(1.5)
    assert "force_limit" in load(0.0, weight + 5.0)
