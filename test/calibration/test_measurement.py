from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import butter, lfilter

from helpers.arms.small_arm import TRUTH, small_file
from helpers.calibration_trials import random_geared_arm
from proxycbf_ros import load_settings
from proxycbf_ros.calibration.experiment import Experiment, StoppedError
from proxycbf_ros.calibration.measurement import measure
from proxycbf_ros.calibration.recording import Recording
from proxycbf_ros.calibration.redesign import Designer
from proxycbf_ros.calibration.rehearsal import SimulatedArm
from proxycbf_ros.calibration.twin import smallest_ellipsoid
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.rig import Rig


def measured(recorded, **changes):
    _, designer, arm, recording = recorded
    return measure(replace(recording, **changes), arm.settings, designer.robot)


def filtered_velocity(recording, weights, poles):
    """As the arm would filter it, which has the states that were lost too."""
    steps = np.rint((recording.time - recording.time[0]) / recording.period).astype(int)
    whole = [np.interp(np.arange(steps[-1] + 1), steps, v) for v in recording.velocity.T]
    return lfilter(weights, poles, whole).T[steps]


def rehearsed(settings, truth, true_settings=None):
    designer = Designer(settings, read_urdf(settings["urdf"]))
    arm = SimulatedArm(settings, designer.robot.description, truth)
    if true_settings:
        arm.loop.rig = Rig(true_settings, designer.robot.description, arm.loop.scenario)
        arm.loop.run(2.0).controller.reset()  # the wrong setting has made it jump
    arm.try_loop(designer.cautious())
    recording = Experiment(arm, designer.robot).run(lambda share: None)
    return designer, measure(recording, settings, designer.robot)


def assert_stiffness_is_found(found):
    """The gains allow for 30 %. The first joint resonates near the top of the probe's band."""
    assert_allclose(found.stiffness[0], TRUTH["stiffness"][0], rtol=0.15)
    assert_allclose(found.stiffness[1:], TRUTH["stiffness"][1:], rtol=0.05)


def test_the_drives_the_payload_and_the_loop_are_found(recorded):
    found = measured(recorded)
    for kind in ("armature", "dry_friction", "viscous_friction"):
        assert_allclose(getattr(found, kind), TRUTH[kind], rtol=0.1)
    assert_stiffness_is_found(found)
    assert found.damping_ratio == pytest.approx(TRUTH["damping_ratio"], rel=0.3)
    assert found.payload == pytest.approx(0.3, abs=0.03)
    assert (found.delay, found.velocity_sensor, found.efforts) == (3, "rotor", "torques")
    assert found.gravity_compensated is False
    assert found.timing.rate == pytest.approx(250.0)
    assert found.timing.lost_share == pytest.approx(0.02, abs=0.004)
    assert_allclose(found.noise.deviation, TRUTH["velocity_noise"], rtol=0.25)


def test_the_motion_is_short_gentle_and_safe_and_ends_where_it_began(recorded):
    _, _, arm, _ = recorded
    signals = arm.loop.log().signals
    assert signals["plant_time"][-1] - signals["plant_time"][0] < 120.0
    assert (np.abs(signals["plant_velocity"]) < 0.5 * arm.settings.per_joint("velocity")).all()
    assert np.ptp(signals["plant_position"], axis=0).max() < 0.75
    assert signals["plant_barrier"].min() > 0.0
    assert_allclose(signals["plant_position"][-1], signals["plant_position"][0], atol=0.02)


@pytest.mark.parametrize(
    ("factor", "kind"),
    [(np.nan, "absent"), (0.0, "absent"), (0.1, "not torques"), (-1, "not torques")],
)
@pytest.mark.slow_but("nan-absent", "-1-not torques")
def test_the_commands_suffice_whatever_the_efforts_are(recorded, factor, kind):
    found = measured(recorded, effort=factor * recorded[3].effort)
    assert (found.efforts, found.delay) == (kind, 3)
    assert_allclose(found.armature, TRUTH["armature"], rtol=0.1)
    after = recorded[1].redesign(found, twinned=False).settings
    assert after["model.seed_from_effort"] is (kind == "absent")


def test_jittery_stamps_and_wrapped_angles_change_nothing(recorded):
    _, designer, arm, recording = recorded
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(recording.time)) * recording.period
    wrapped = recording.position.copy()
    wrapped[:, 0] -= 2 * np.pi * (wrapped[:, 0] > np.median(wrapped[:, 0]))
    first = f"limits.{arm.settings['joints'][0]}"
    kept = {k: v for k, v in arm.settings.items() if k not in (f"{first}.lower", f"{first}.upper")}
    settings = type(arm.settings)(kept | {f"{first}.continuous": True})
    altered = replace(recording, time=recording.time + jitter, position=wrapped)
    found = measure(altered, settings, designer.robot)
    assert_allclose(found.armature, TRUTH["armature"], rtol=0.1)
    assert found.delay == 3


def test_a_velocity_that_lags_widens_d1(recorded):
    recording, acceleration = recorded[3], np.full(3, 10.0)
    late = [np.interp(recording.time - 0.008, recording.time, v) for v in recording.velocity.T]
    found = measured(recorded, velocity=np.transpose(late))
    assert found.noise.lag == pytest.approx(0.008, abs=0.001)
    assert (
        found.noise.bound(acceleration) > 0.075 > 3 * measured(recorded).noise.bound(acceleration)
    )


@pytest.mark.parametrize(
    ("weights", "poles", "delay"),
    [([0, 1], [1], 4), ([0, 0, 1], [1], 5), ([1], [2, -1], 4)],
    ids=["a period late", "two periods late", "low-passed"],
)
@pytest.mark.slow_but("low-passed")
def test_a_velocity_that_lags_counts_as_delay_and_not_as_stiffness(recorded, weights, poles, delay):
    found = measured(recorded, velocity=filtered_velocity(recorded[3], weights, poles))
    assert_stiffness_is_found(found)
    assert (found.delay, found.velocity_sensor) == (delay, "rotor")


def test_a_filter_that_the_model_lacks_widens_the_doubts(recorded):
    plain = measured(recorded).resonance.stiffness
    found = measured(recorded, velocity=filtered_velocity(recorded[3], *butter(2, 80, fs=250)))
    stiffness = found.resonance.stiffness
    assert (stiffness.doubt > 1.5 * plain.doubt).all()
    assert (np.abs(stiffness.value - TRUTH["stiffness"]) < 3.0 * stiffness.doubt).all()


@pytest.mark.slow
def test_a_joint_that_mostly_sticks_gets_no_stiffness(tmp_path):
    file, truth = random_geared_arm(41000, tmp_path)  # its second joint creeps at 6 mm/s
    _, found = rehearsed(load_settings(file), truth)
    assert_allclose(found.stiffness, [truth["stiffness"][0], np.nan], rtol=0.1)
    assert found.armature[1] == pytest.approx(truth["armature"][1], rel=0.1)


def test_an_arm_at_rest_keeps_the_files_drives_and_d1(recorded):
    _, designer, arm, recording = recorded
    still = np.tile(recording.position[0], (2000, 1))
    resting = Recording(np.arange(2000) / 250.0, still, 0.0 * still, still)
    found = measure(resting, arm.settings, designer.robot)
    after, before = designer.redesign(found, twinned=False).settings, load_settings(recorded[0])
    assert "hardly moved" in found.notes[0]
    assert after["velocity_uncertainty"] >= before["velocity_uncertainty"]
    assert (after.per_joint("armature") == 0.1).all()
    assert not after.per_joint("friction").any()


@pytest.mark.slow
def test_an_arm_that_adds_gravity_against_the_files_word_is_found_out(tmp_path):
    settings = load_settings(small_file(tmp_path))
    true_settings = settings.replace({"model.gravity_compensated": True})
    designer, found = rehearsed(settings, TRUTH, true_settings)
    design = designer.redesign(found, twinned=False)
    assert design.settings["model.gravity_compensated"] is True
    assert any("WRONG" in note for note in design.notes)
    assert_allclose(found.armature, TRUTH["armature"], rtol=0.1)


@pytest.mark.slow
def test_wrong_link_masses_and_a_sensor_on_the_link_do_not_pass_for_rotors(tmp_path):
    truth = TRUTH | {"mass_error": 0.25, "link_velocity": True, "seed": 3}
    _, found = rehearsed(load_settings(small_file(tmp_path)), truth)
    assert found.velocity_sensor == "link"
    assert not (np.abs(found.stiffness / TRUTH["stiffness"] - 1.0) > 0.2).any()
    assert np.isfinite(found.armature).any()
    assert not (np.abs(found.armature / TRUTH["armature"] - 1.0) > 0.25).any()


@pytest.mark.slow
def test_an_armature_that_is_guessed_far_too_high_does_not_shake_the_arm(tmp_path):
    settings = load_settings(small_file(tmp_path, armature=(2.0,)))
    designer = Designer(settings, read_urdf(settings["urdf"]))
    with pytest.raises(StoppedError):
        Experiment(SimulatedArm(settings, designer.robot.description, TRUTH), designer.robot).run(
            print
        )
    assert_allclose(rehearsed(settings, TRUTH)[1].armature, TRUTH["armature"], rtol=0.1)


@pytest.mark.slow
def test_a_direct_drive_gets_neither_rotors_nor_springs(tmp_path):
    settings = load_settings(small_file(tmp_path, armature=(0.0,)))
    designer, found = rehearsed(settings, {"delay": 1, "report_effort": False})
    after = designer.redesign(found, twinned=False).settings
    assert after["delay"] == 1
    assert not any(after.per_joint(k).any() for k in ("armature", "stiffness", "friction"))


@given(st.integers(0, 1000), st.integers(1, 6))
def test_the_ellipsoid_holds_every_point_and_no_scaled_box_is_cheaper(seed, count):
    random = np.random.default_rng(seed)
    points = random.normal(size=(200, count)) * random.uniform(0.01, 1.0, count)
    costs = random.uniform(0.1, 1.0, count)
    axes = smallest_ellipsoid(points, costs)
    assert np.linalg.norm(points / axes, axis=1).max() == pytest.approx(1.0)
    other = axes * random.uniform(0.7, 1.4, count)
    other *= np.linalg.norm(points / other, axis=1).max()
    assert np.linalg.norm(costs * axes) <= 1.01 * np.linalg.norm(costs * other)
