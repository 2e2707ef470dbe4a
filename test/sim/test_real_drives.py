"""init's file on arms with gearboxes, and on random arms. benchmarks/ has the long versions."""

import numpy as np
import pytest

from helpers.arm_trials import run_figures, try_arm
from helpers.arms.designed_arms import example, loop_for, settings_of
from helpers.arms.geared_arms import ARMS, geared_design, geared_loop
from proxycbf_ros import load_settings
from proxycbf_ros.files import config_file
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog


@pytest.fixture(autouse=True)
def _needs_the_example_arms():
    example(catalog.PANDA)


@pytest.mark.parametrize("link_velocity", [False, True])
@pytest.mark.parametrize("damping_ratio", [0.1, 0.5])
@pytest.mark.parametrize("name", ARMS)
@pytest.mark.slow_but("panda-0.1-True", "panda_full_rotors-0.5-False", "ur10-0.1-False")
def test_a_geared_arm_keeps_its_bound_and_its_gain(name, damping_ratio, link_velocity):
    options = {"damping_ratio": damping_ratio, "link_velocity": link_velocity, "duration": 3.0}
    result = run_figures(geared_loop(name, "barriers", **options))
    assert result["passed"], result
    assert not result["backed_off"]
    assert result["min_barrier"] < 0.05


def test_without_the_link_filter_the_same_gain_shakes_the_arm():
    changes = {"gain.link_filter_time": 0.002}
    loop = geared_loop("panda", "barriers", changes, damping_ratio=0.1, duration=1.5)
    assert run_figures(loop)["backed_off"]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_a_random_arm_keeps_every_promise(seed, tmp_path):
    row = try_arm(10 + seed, tmp_path)
    assert row["passed"], row


def test_an_arm_that_is_too_fast_for_its_loop_is_made_gentler_and_not_only_doubted(tmp_path):
    row = try_arm(10181, tmp_path)
    assert (row["rate"], row["speed"]) == (100.0, 9.8)
    assert row["passed"], row


@pytest.mark.parametrize("arm", ["panda", "ur5"])
@pytest.mark.slow_but("ur5")
def test_every_joint_reaches_most_of_its_speed_limit_in_free_space(arm):
    shares = top_speeds(settings_of(arm))
    assert 0.9 < shares.min() <= shares.max() < 1.0


def top_speeds(settings):
    """Each joint alone, from near one limit to the other."""
    lower, upper, limits = map(settings.per_joint, ("lower", "upper", "velocity"))
    shares = []
    for joint, limit in enumerate(limits):
        loop = loop_for(settings, "hold", duration=1.5)
        loop.scenario.start[joint] = max(lower[joint] + 0.1, -2.5)
        loop = Loop(settings, loop.scenario).run(0.0)
        while loop.time < 1.2:
            loop.controller.jog(2.0 * limit * np.eye(len(upper))[joint])
            loop.run(loop.time + 0.05)
        shares.append(loop.rig.signals()["plant_velocity"][:, joint].max() / limit)
    return np.array(shares)


def test_known_friction_is_fed_forward():
    arm, joints = ARMS["ur10"], geared_design("ur10").settings["joints"]
    told = {
        f"limits.{j}.friction": value for j, value in zip(joints, arm.dry_friction, strict=True)
    }
    blind, informed = (
        run_figures(geared_loop("ur10", "random", changes))["error_over_bound"]
        for changes in ({}, told)
    )
    assert informed < 0.6 * blind


def test_the_estimated_payload_is_fed_forward():
    def largest_error(changes):
        loop = geared_loop(
            "panda", "random", changes, payload=1.9, dry_friction=0, velocity_noise=0
        )
        return run_figures(loop)["error_over_bound"]

    assert largest_error({}) < 0.7 * largest_error({"model.payload": 0.0})


def test_a_real_panda_s_ripple_is_no_oscillation_even_if_init_was_not_told_of_it():
    loop = loop_for(settings_of("panda"), "hold", duration=4.0, velocity_noise=0.009)
    assert loop.run().controller.status.warning == ""


def test_a_joint_that_sticks_past_the_bound_is_not_called_blocked():
    changes = {"limits.wrist_2_joint.error_scale": 0.6, "faults.error_time": 0.2}
    result = run_figures(geared_loop("ur10", "barriers", changes, duration=3.0))
    assert result["error_over_bound"] > 1.3
    assert result["fault"] is None


def test_a_jammed_geared_joint_is_called_blocked_or_pushed_and_stops_pushing():
    loop = geared_loop("panda", "limits", duration=2.0).run(0.0)
    loop.rig.plant.jam(0)
    status = loop.run().controller.status
    assert "panda_joint1" in status.fault
    assert abs(loop.rig.signals()["plant_torque"][-1, 0]) < 0.15 * 87


@pytest.mark.parametrize("joint", [2, 4])
@pytest.mark.slow_but("4")
def test_backing_off_winds_up_no_seized_joint(joint):
    loop = geared_loop("panda", "barriers", duration=7.0, payload=1.0).run(3.3)
    plant = loop.rig.plant
    plant.jam(joint)
    assert "blocked" in loop.run(6.0).controller.status.fault
    seized_at = plant.position
    plant.jam(joint, False)
    assert np.abs(loop.run().rig.signals()["plant_position"][-900:] - seized_at).max() < 0.005


def test_the_gain_rests_at_its_base_and_meets_a_push_at_its_cap():
    loop = geared_loop("panda", "hold", duration=1.0, velocity_noise=0.002).run(0.5)
    resting, cap = loop.controller.status.gain, loop.controller.status.gain_cap
    loop.rig.push[1] = 12.0
    assert resting < 0.65 * cap
    assert loop.run(0.7).log().signals["gain"].max() > 0.95 * cap


@pytest.mark.parametrize("link_velocity", [False, True])
@pytest.mark.parametrize(("file", "name"), [("franka_fr3", "panda"), ("ur10e", "ur10")])
@pytest.mark.slow_but("franka_fr3-panda-True", "ur10e-ur10-False")
def test_the_shipped_files_suit_those_drives(file, name, link_velocity):
    """The Panda's links stand in for the FR3's, and the UR10's for the UR10e's."""
    text = example(ARMS[name].urdf).read_text().replace("panda_", "fr3_")
    settings = load_settings(config_file(f"{file}.yaml"))
    options = ARMS[name].conditions(damping_ratio=0.1, link_velocity=link_velocity, payload=1.0)
    result = run_figures(Loop(settings, catalog.build("random", settings, text, options), text))
    assert result["passed"], result
    assert not result["backed_off"]


@pytest.mark.slow
def test_a_joint_that_only_pauses_in_a_fault_keeps_its_load_and_the_arm_stays_inside(tmp_path):
    """This arm has no rotors, and loses L where one of its motions has hardly any mass."""
    run = try_arm(50024, tmp_path)["runs"]["barriers"]
    assert run["fault"]
    assert run["safe"]
    assert run["speed_share"] < 1.1
