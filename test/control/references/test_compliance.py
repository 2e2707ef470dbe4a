"""Soft references, the outside force, and the stop at a contact."""

import numpy as np
import pytest

from helpers.arms.designed_arms import example
from helpers.touch_trials import touch_loop
from proxycbf_ros import Trajectory
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.scenarios import catalog

example(catalog.PANDA)
SMOOTH = {"dry_friction": 0.0}  # friction would blur the springs that are measured here
FORCE = np.array([6.0, -8.0, 5.0])


def pushed(changes, force=FORCE, **conditions):
    parts = {
        "touch": lambda time, *_: force * np.clip(time - 0.5, 0, 0.3) / 0.3,
        "guided_from": np.inf,
    }
    return touch_loop("panda", "guide", changes, parts, **SMOOTH | conditions).run(0.4)


def tip(loop):
    return loop.controller.robot.pose(loop.rig.plant.position)[:3, 3]


def test_the_tip_gives_way_by_force_over_stiffness_and_follows_a_live_change():
    loop = pushed({"compliance.tip_stiffness": 300.0}, payload=1.0)
    loop.controller.reach(start := tip(loop))
    assert tip(loop.run(2.5)) - start == pytest.approx(FORCE / 300, abs=0.002)
    loop.controller.tune({"compliance.tip_stiffness": 900.0})
    assert tip(loop.run(4.0)) - start == pytest.approx(FORCE / 900, abs=0.001)
    loop.controller.tune({"compliance.tip_stiffness": 0.0})
    assert tip(loop.run(5.0)) - start == pytest.approx(0, abs=0.001)
    assert figures(loop.log())["passed"]


def test_each_joint_gives_way_by_its_torque_over_its_stiffness():
    changes = {"compliance.joint_stiffness": 40.0, "limits.panda_joint2.compliance_scale": 3.0}
    loop = pushed(changes, np.zeros(3))
    goal = loop.rig.plant.position + 0.2
    loop.controller.follow(
        Trajectory(loop.controller.settings["joints"], [0.8], [goal], [0 * goal])
    )
    assert loop.run(2.0).rig.plant.position == pytest.approx(goal, abs=0.01)
    loop.rig.push[:] = 1.0
    assert loop.run(4.0).rig.plant.position - goal == pytest.approx(
        1 / np.array([40, 120, 40, 40, 40, 40, 40]), abs=0.003
    )


@pytest.mark.parametrize("arm", ["panda", "ur10"])
def test_the_stiffest_springs_are_still_stable(arm):
    changes = {"compliance.tip_stiffness": 5000.0, "compliance.rotation_stiffness": 500.0}
    changes |= {"compliance.joint_stiffness": 5000.0, "compliance.tip_damping_ratio": 3.0}
    loop = touch_loop(arm, "compliant", changes, {"touch": None}, damping_ratio=0.1, payload=1.0)
    signals = loop.run(3.0).log().signals
    assert np.abs(signals["plant_velocity"][-200:]).max() < 0.02
    assert signals["plant_tip"][-1] == pytest.approx(signals["plant_target"][-1], abs=0.006)


def test_a_soft_arm_leans_on_a_table_with_the_force_of_its_spring():
    result = figures(touch_loop("panda", "compliant", **SMOOTH).run().log())
    assert result["passed"]
    assert result["final_force"] == pytest.approx(400 * 0.04, rel=0.15)


def test_a_soft_twist_cannot_wind_up_against_a_barrier():
    loop = pushed({"compliance.tip_stiffness": 300.0}, np.zeros(3))
    for speed, until in ((-0.3, 4.0), (0.3, 5.0)):
        while loop.time < until:
            loop.controller.twist([0, 0, speed, 0, 0, 0])
            loop.run(loop.time + 0.05)
        assert (tip(loop)[2] < 0.03) == (speed < 0)
    assert figures(loop.log())["passed"]


@pytest.mark.parametrize("changes", [{}, {"compliance.tip_stiffness": 600.0}])
def test_the_outside_force_is_the_push_and_not_the_payload(changes):
    loop = pushed(changes, payload=1.5).run(1.8)
    wrench = np.mean([loop.run(loop.time + 0.01).controller.outside_force() for _ in range(20)], 0)
    assert wrench[:3] == pytest.approx(FORCE, abs=1.0)
    assert wrench[3:] == pytest.approx(0, abs=0.2)
    loop.controller.tare()
    assert np.abs(loop.controller.outside_force()[:3]).max() < 3.0


@pytest.mark.parametrize("arm", ["panda", "ur10"])
@pytest.mark.slow_but("ur10")
def test_a_force_limit_stops_the_arm_and_it_then_presses_with_under_10_newtons(arm):
    loop = touch_loop(arm, "contact", payload=1.0)
    assert loop.run(1.0).controller.status.fault == ""
    result = figures(loop.run().log())
    assert "contact.force_limit" in result["fault"]
    assert (result["peak_force"] < 60, result["final_force"] < 10) == (True, True)
    assert loop.controller.status.mode == "holding"


@pytest.mark.parametrize("stiffness", [1500.0, 20000.0])
@pytest.mark.slow_but("20000.0")
def test_an_arm_that_is_blocked_backs_off_unless_its_file_is_older(stiffness):
    def pressing(back_off):
        loop = touch_loop("panda", "filter", {"contact.back_off": back_off}, {"user": None})
        height = tip(loop)[2] - 0.1

        def table(time, position, velocity):
            return np.array(
                [0, 0, max(stiffness * (height - position[2] - 0.005 * velocity[2]), 0)]
            )

        loop = touch_loop(
            "panda", "filter", {"contact.back_off": back_off}, {"user": None, "touch": table}
        )
        loop.run(0.4).controller.reach([*tip(loop)[:2], 0.05])
        result = figures(loop.run(4.5).log())
        assert result["fault"]
        return result["final_force"]

    assert pressing(True) < 10 < pressing(False)


def test_a_weight_that_passes_the_force_limit_is_held_after_a_short_way():
    loop = pushed({"contact.force_limit": 15.0}, np.array([0.0, 0.0, -25.0]))
    start = tip(loop)
    assert "force_limit" in loop.run(3.0).controller.status.fault
    assert np.abs(tip(loop) - start).max() < 0.03
    assert np.abs(loop.rig.plant.velocity).max() < 0.02


def test_a_stop_ends_the_backing_off():
    loop = touch_loop("panda", "contact")
    while not getattr(loop.controller.stepper.supervisor.reference, "under_way", False):
        loop.step()
    stopped = tip(loop)
    loop.controller.stop()
    assert np.abs(tip(loop.run(loop.time + 1.0)) - stopped).max() < 0.002
