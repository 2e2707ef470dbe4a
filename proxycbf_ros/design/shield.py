"""Settings for an arm whose position commands a Shield guards, in the user's own slow loop."""

import math
from typing import Any

import numpy as np

from proxycbf_ros.design import servo, tuning
from proxycbf_ros.design.loop.drives import Drives
from proxycbf_ros.design.request import Request
from proxycbf_ros.design.survey import Survey

HEAVIEST_HOBBY = 3.0  # kg that the joints move
# A hobby servo has half a degree of backlash, a dead band of two of its 4096 steps, and a gain that
# is either low or switches its full torque. A larger arm's impedance controller is stiffer and
# slower, with a damping ratio of at least 0.45. The rises are those of Menagerie's stiff models.
HOBBY = {"play": 0.012, "sag": 0.08, "lag": 0.05, "overshoot": 0.5, "rise": 0.008}
INDUSTRIAL = {"play": 0.004, "sag": 0.02, "lag": 0.1, "overshoot": 0.2, "rise": 0.05}
DELAY = 1.0  # periods: a command is sent before the next reading
TOLERANCE = 0.3  # rad. A policy presses on things by leading a soft arm up to about this far
LEAST_GAP = 1.0  # s, which covers a policy that stops to infer a chunk
RECOVERY_SPEED = 0.2  # rad/s, which outruns the sag of a load that is picked up


def tune(survey: Survey, drives: Drives, request: Request) -> tuning.Tuning:
    """The accelerations only say how early to brake for a barrier."""
    told = {"play": request.servo_play, "sag": request.servo_sag, "lag": request.servo_lag}
    guesses = HOBBY if survey.robot.moving_mass < HEAVIEST_HOBBY else INDUSTRIAL
    guesses = guesses | {name: float(value) for name, value in told.items() if value is not None}
    guesses["rise"] = rise_within(guesses["rise"], guesses["lag"])
    values = {f"servo.{name}": value for name, value in guesses.items()}
    values["servo.tolerance"] = max(TOLERANCE, 2.0 * guesses["sag"])
    values |= {"cbf.braking": servo.BRAKING_SHARE, "cbf.recovery_speed": RECOVERY_SPEED}
    by_torque = servo.knows_torques(survey, drives)
    payload, braking = servo.ceiling_of(survey, drives, request.payload, by_torque)
    ones = np.ones(len(braking))
    braking = np.minimum(braking, 200.0)
    return tuning.Tuning(
        values, payload, math.inf, drives.velocity, braking, ones, 0.0 * ones, ones, braking
    )


def rise_within(rise: float, lag: float) -> float:
    """A short lag shows a quick servo. A long one may be a delay, so it raises nothing."""
    return min(rise, max(0.5 * lag, HOBBY["rise"]))


def used_of(values: dict[str, Any]) -> dict[str, Any]:
    """A node's settings, without those that a Shield has no use for."""
    unused = "autostart", "faults.", "guard.", "tracking."
    own = ".assured_acceleration", ".error_scale"
    kept = {k: v for k, v in values.items() if not (k.startswith(unused) or k.endswith(own))}
    gap = max(LEAST_GAP, 10.0 / values["rate"])
    return kept | {"clock": "shield", "faults.state_gap": gap, "tracking.speed_scale": 1.0}


def guesses_of(request: Request, values: dict[str, Any]) -> list[str]:
    if None not in (request.servo_play, request.servo_sag, request.servo_lag):
        return []
    return [
        f"The servos are taken to have up to {values['servo.play']:g} rad of play and "
        f"{values['servo.sag']:g} rad of sag, and to lag by {1000 * values['servo.lag']:.0f} ms. "
        "Record a run and give it to proxycbf calibrate --from, which measures them."
    ]
