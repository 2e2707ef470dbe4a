"""How L is sized. The simulations' answers are given, so that each outcome can be reached."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.calibration_trials import other_plant
from helpers.table_trials import above_table, table_file
from proxycbf_ros.calibration import twin
from proxycbf_ros.calibration.fits.loop import Timing
from proxycbf_ros.calibration.fits.noise import Noise
from proxycbf_ros.calibration.measurement import Measurement, measure
from proxycbf_ros.calibration.outcome import conclude
from proxycbf_ros.calibration.redesign import Designer
from proxycbf_ros.robot.urdf import read_urdf


@pytest.fixture(scope="module")
def found(recorded):
    _, designer, arm, recording = recorded
    return measure(recording, arm.settings, designer.robot)


@pytest.fixture
def concluded(monkeypatch, recorded, found):
    def run(error, passes=lambda share, design: share < 1.0, changes=None, **measured):
        """All joints err by `error` at once. `passes` gets that as a share of L."""

        def answer(self, design):
            share = float(np.linalg.norm(error / design.settings.error_bounds()))
            run = {"passed": passes(share, design), "error_over_bound": share, "safe": True}
            run |= {"scenario": "random", "payload": 0.0, "fault": None}
            return twin.Verified(design, [run]), np.full((1, 3), error)

        monkeypatch.setattr(twin.Twin, "_round", answer)
        settings = recorded[2].settings.replace(changes or {})
        designer = Designer(settings, recorded[1].robot.description)
        return conclude(settings, designer, replace(found, **measured), print)

    return run


def test_a_run_that_fails_within_l_widens_it_by_steps_and_not_back_to_inits(concluded):
    outcome = concluded(0.06, lambda share, design: share < 0.5)
    assert not outcome.problems
    assert 0.4 < outcome.simulations[0]["error_over_bound"] < 0.5  # init's L gives 0.3


def test_a_wide_hand_narrows_the_bound_of_its_wrist(concluded):
    paddle = [f"l3 0 {x} {y} {z} 0.0" for x in (-0.7, 0.7) for y in (0, 0.02) for z in (0.2, 0.25)]
    slim, wide = concluded(0.16), concluded(0.16, changes={"body.hulls": paddle})
    assert wide.after.error_bounds()[2] < 0.9 * slim.after.error_bounds()[2]
    assert wide.standoff > slim.standoff


def test_the_calm_share_is_sized_anew_and_is_simulated(concluded):
    tried = []

    def passes(share, design):
        tried.append(design.settings["cbf.calm_share"])
        return True

    outcome = concluded(0.06, passes, {"cbf.calm_share": 1.0})
    assert outcome.after["cbf.calm_share"] == tried[-1] < tried[0] < 1.0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"error": 0.01}, "reversal with a delay of 12 ms"),
        ({"error": 0.2}, "covers full speed with 0.45 kg"),
        ({"error": 0.01, "passes": lambda _, design: design.rest() > 0.008}, "no narrower one"),
        ({"error": 0.01, "resonance": None}, "answer to a probe"),
    ],
)
def test_a_far_rest_is_told_with_its_cause(concluded, monkeypatch, options, cause):
    monkeypatch.setattr("proxycbf_ros.calibration.outcome.FAR", 0.001)  # this arm is short
    outcome = concluded(**options)
    assert f"{1000 * outcome.standoff:.1f} mm" in outcome.notes[-1]
    assert cause in outcome.notes[-1]


def test_a_soft_arm_that_comes_near_a_table_does_not_hop_on_it():
    rate, truth = other_plant("ur10", 101)
    kinds = "armature", "dry_friction", "viscous_friction", "stiffness"
    noise = Noise(np.full(6, truth["velocity_noise"]), np.full(1, 0.015), 0.0)
    loop = Timing(rate, np.full(1, 1.0 / rate)), noise, None
    found = Measurement(True, True, *loop, *(np.array(truth[kind]) for kind in kinds))
    found.damping_ratio, found.velocity_sensor = truth["damping_ratio"], "rotor"
    settings = table_file("ur10")
    design = Designer(settings, read_urdf(settings["urdf"])).redesign(found, True, bold=True)
    scales = zip(settings["joints"], (1.4, 1.0, 1.6, 3.2, 4.9, 5.7), strict=True)
    narrow = {f"limits.{joint}.error_scale": scale for joint, scale in scales}
    narrow |= {"velocity_error_bound": 0.08, "cbf.calm_share": 0.4}  # as the simulations find
    design = replace(design, settings=design.settings.replace(narrow))

    def highest(design):
        dive = above_table(design.settings, "ur10", 0.87, **truth).aim().run(1.5)
        return max(dive.run(0.1).gap for _ in range(10))

    assert highest(twin.steadied(design)) < 0.006 < highest(design)
