"""The rest of the robot: a cart, a lift, a head and a second arm."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from helpers.arms.two_arms import URDF, design_for
from proxycbf_ros import Controller, ProxyCbfError, Trajectory
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.contact import Contact
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario


@pytest.fixture(scope="module")
def designs(tmp_path_factory):
    return [design_for(side, tmp_path_factory.mktemp(side)) for side in ("left", "right")]


def test_the_tool_stays_out_of_the_cart():
    urdf = Path(__file__).parents[1] / "data" / "on_cart.urdf"
    settings = derive(urdf, Request(500.0, (0.1,), self_collision=True)).settings
    loop = Loop(settings, catalog.build("hold", settings, "", {"duration": 5.0})).run(0.0)
    loop.controller.follow(Trajectory(settings["joints"], [1.0], [[0.0, 1.9, 1.2]]))
    robot = loop.run().controller.robot
    # The last link's cylinder ends here, and has a radius of 0.03 m.
    ends = [robot.pose(q, "l3") @ [0, 0, 0.36, 1] for q in loop.rig.signals()["plant_position"]]
    assert 0.0 < np.array(ends)[:, 2].min() < 0.15
    assert "cart" in loop.controller.status.nearest_barrier


def test_every_link_is_guarded_or_named(designs, tmp_path):
    values = designs[0].values
    assert {"lift", "left_base"} <= set(values["body.links"])
    assert {"cart", "head", "right_l2", "right_l3"} <= set(values["body.other_links"])
    assert not any("Nothing keeps" in note for note in designs[0].warnings)
    note = next(k for k in design_for("left", tmp_path, False).warnings if "Nothing keeps" in k)
    assert all(link in note for link in ("cart", "wheel", "lift", "head", "right_l3"))


def test_a_shield_s_file_says_that_the_other_arm_is_not_followed(designs):
    request = replace(designs[0].request, rate=30.0, interface="position")
    notes = derive(Path(designs[0].settings["urdf"]), request).warnings
    assert "right_" in next(note for note in notes if "taken to be at rest" in note)
    assert not any("joint_states" in note for note in notes)


def test_a_lift_under_the_arm_moves_the_cart_away_from_it(designs):
    controller = Controller(designs[0].settings)
    rest = controller.safe_set.other_links.rest

    def heights(time, lift):
        controller.place_others(time, rest | {"lift_joint": lift})
        return {solid.label: solid.center[2] for solid in controller.safe_set.obstacles}

    low, high = heights(0.0, 0.0), heights(1.0, 0.3)
    assert (high["cart"] - low["cart"], high["head"] - low["head"]) == pytest.approx((-0.3, 0))
    with pytest.raises(ProxyCbfError, match="No position is given for"):
        controller.place_others(2.0, {})


def test_two_arms_that_are_sent_through_each_other_keep_clear(designs):
    settings = [design.settings for design in designs]
    conditions = catalog.build("hold", settings[0], "", {}).conditions
    loops = [Loop(k, Scenario("", np.zeros(3), 4.0, conditions)).run(0.0) for k in settings]
    for loop, lean in zip(loops, (1.3, -1.3), strict=True):
        loop.controller.follow(
            Trajectory(loop.controller.settings["joints"], [0.5], [[0, lean, 0]])
        )
    joints, gaps = [*settings[0]["joints"], *settings[1]["joints"]], []
    contact = Contact({"joints": joints, "urdf": settings[0]["urdf"]}, URDF, [], itself=True)
    while loops[0].time < 3.0:
        q = np.concatenate([loop.rig.plant.position for loop in loops])
        states = dict(zip(joints, q, strict=True))
        for loop in loops:
            others = loop.controller.safe_set.other_links
            loop.controller.place_others(loop.rig.state.time, others.rest | states)
            loop.step()
        gaps.append(contact.nearest(q)[0])
    assert 0.0 < min(gaps) < 0.12
    assert [loop.controller.status.fault for loop in loops] == ["", ""]
