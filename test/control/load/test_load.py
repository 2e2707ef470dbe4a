"""The load estimate tells what is carried from friction and from an outside force."""

import numpy as np
import pytest

from helpers.arms.geared_arms import ARMS
from helpers.session import HOME, Session
from helpers.touch_trials import shove_at_the_wall
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

GRAVITY = 9.81
SMOOTH = {"dry_friction": (0.0,), "viscous_friction": (0.5,)}


def load_of(arm):
    return arm.controller.stepper.stages.load


def test_nothing_else_can_write_the_estimate():
    load = load_of(Session("small"))
    for array in (load.total, load.mass, load.residual):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1.0


def off_the_tip(arm, mass, centre):
    """Call before each step, for the weight of a mass at a point in the tip's frame."""
    weight = np.array([0.0, 0.0, -GRAVITY * mass])
    moment = np.cross(arm.robot.pose(arm.q)[:3, :3] @ centre, weight)
    arm.rig.push = np.concatenate([weight, moment]) @ arm.robot.jacobian(arm.q)


def test_two_tares_find_the_mass_and_its_centre_which_then_is_no_outside_force():
    arm, centre = Session("panda", **SMOOTH), np.array([0.05, -0.03, 0.12])

    def carry():
        off_the_tip(arm, 1.0, centre)

    for way in ([0.0] * 7, [0, 0, 0, 0, 0.9, 0.5, 0], [0.3, 0.2, 0, 0.2, -1.6, 0.2, 0.8]):
        arm.run(0.01, each=carry).controller.tare()
        arm.move(way, 1.5)
        arm.run(2.0, each=carry)
    carried = load_of(arm).carried
    assert carried.mass == pytest.approx(1.0, abs=0.05)
    assert carried.centre == pytest.approx(centre, abs=0.03)
    assert np.abs(arm.controller.outside_force()[:3]).max() < 1.0


def test_friction_is_learnt_from_motion_and_then_is_no_outside_force():
    arm, forces = Session("ur10", payload=2.0).run(0.5), []
    for way in (0.5, -0.5) * 4:
        arm.move(way * np.array([1.0, 0.6, -1.0, 1.0, 1.0, 1.0]), 1.5 + len(forces) % 3 * 0.4)
        forces.append(np.linalg.norm(arm.run(0.8).controller.outside_force()[:3]))
        arm.run(1.6)
    true = np.add(ARMS["ur10"].dry_friction, 0.4 * np.array(ARMS["ur10"].viscous_friction))
    assert load_of(arm).friction.at(np.full(6, 0.4)) == pytest.approx(true, rel=0.2)
    assert max(forces[-2:]) < 0.3 * forces[0]


def test_the_outside_force_is_logged():
    settings = Session("small").controller.settings
    loop = Loop(settings, catalog.build("hold", settings, "", {"duration": 2.0}))
    loop.run(0.5).rig.push[1] = 6.0
    force = loop.run().log().signals["outside_force"]
    jacobian = loop.controller.robot.jacobian(loop.rig.plant.position)
    assert np.abs(force[100]).max() < 0.5
    assert force[-1] @ jacobian == pytest.approx([0.0, 6.0, 0.0], abs=1.6)  # twice the friction


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("mass", [1.5, -1.5])
@pytest.mark.slow_but("1.5-True", "-1.5-False")
def test_an_arm_with_a_calibrated_bound_takes_and_lets_go_of_a_payload(mass, moving):
    narrow = {"velocity_error_bound": 0.07}
    arm = Session("panda", changes=narrow, payload=max(-mass, 0.0))
    arm.place(np.add(HOME["panda"], [0.0, 0.5, 0.0, 0.6, 0.0, 1.0, 0.0]))
    result = arm.run(0.5).move(np.full(7, 0.1 * moving), 2.0)
    arm.run(0.8).press([0.0, 0.0, -GRAVITY * mass], 0.0).run(2.0)
    assert (result.name, arm.status.fault) == ("reached", "")
    assert "bound_lost" in arm.causes


def test_a_push_that_no_payload_explains_is_still_a_fault():
    arm = Session("panda", changes={"velocity_error_bound": 0.07}).run(0.5)
    assert "velocity_error" in arm.press([0.0, 0.0, -60.0], 0.0).run(0.1).causes


def test_friction_does_not_drive_an_arm_on_whose_states_have_stopped():
    arm = Session("ur10").run(0.3)
    arm.run(1.0, each=lambda: arm.controller.jog([1.0, 0, 0, 0, 0, 0]))
    blind, rig = arm.controller.stepper.output.blind_stop(0.0), arm.rig
    for _ in range(round(1.5 / rig.period)):
        rig.command(blind.step())
        rig.advance()
    assert np.abs(rig.plant.velocity).max() < 0.01


def test_a_guided_wrist_stays_where_it_is_put_with_a_load_beyond_the_tip():
    arm, hand = Session("panda"), np.zeros(7)

    def carry():
        off_the_tip(arm, 1.0, np.array([0.0, 0.0, 0.15]))
        arm.rig.push += hand * (30.0 * (2.9 - arm.q) - 2.0 * arm.rig.plant.velocity).clip(-4.0, 4.0)

    arm.run(1.0, each=carry).controller.guide()
    hand[5] = 1.0
    arm.run(0.4, each=carry)
    assert arm.status.mode == "guiding"
    assert arm.run(1.6, each=carry).q[5] > HOME["panda"][5] + 0.8
    hand[5] = 0.0
    assert arm.drift(1.5, each=carry) < np.radians(5.0)


def test_an_empty_arm_gets_no_heavier_to_guide_as_it_leaves_the_pose_it_was_weighed_in():
    loop = shove_at_the_wall("panda", 0.0, 1.0)
    start = loop.run(0.9).rig.plant.position
    carried = load_of(loop).carried
    grown = carried.range(loop.run(4.4).rig.plant.position)[1] - carried.range(start)[1]
    assert np.abs(loop.rig.plant.position - start).max() > 0.5
    assert (grown < 0.25 * np.array(ARMS["panda"].dry_friction)).all()
