"""Settings for an arm whose position commands a Shield guards, in the user's own slow loop."""

import math
from typing import Any

import numpy as np

from proxycbf_ros.design import servo, tuning
from proxycbf_ros.design.loop.drives import Drives
from proxycbf_ros.design.request import Request
from proxycbf_ros.design.survey import Survey

HEAVIEST_HOBBY = 3.0  # kg that the joints move
# Play and sag in rad, and lag in s. A hobby servo has half a degree of backlash, a dead band of two
# of its 4096 steps, and a low gain. A larger arm's impedance controller is stiffer, and slower.
HOBBY, INDUSTRIAL = (0.012, 0.08, 0.05), (0.004, 0.02, 0.1)
DELAY = 1.0  # periods: a command is sent before the next reading
OVERSHOOT = 0.5  # a servo that switches its full torque, or has a damping ratio of 0.2
TOLERANCE = 0.3  # rad. A policy presses on things by leading a soft arm up to about this far
LEAST_GAP = 1.0  # s, which covers a policy that stops to infer a chunk
RECOVERY_SPEED = 0.2  # rad/s, which outruns the sag of a load that is picked up


def tune(survey: Survey, drives: Drives, request: Request) -> tuning.Tuning:
    """The accelerations only say how early to brake for a barrier."""
    hobby = survey.robot.moving_mass < HEAVIEST_HOBBY
    given = request.servo_play, request.servo_sag, request.servo_lag
    play, sag, lag = (
        guess if told is None else float(told)
        for told, guess in zip(given, HOBBY if hobby else INDUSTRIAL, strict=True)
    )
    values = {"servo.play": play, "servo.sag": sag, "servo.lag": lag}
    values |= {"servo.overshoot": OVERSHOOT, "servo.tolerance": max(TOLERANCE, 2.0 * sag)}
    values |= {"cbf.braking": servo.BRAKING_SHARE, "cbf.recovery_speed": RECOVERY_SPEED}
    by_torque = servo.knows_torques(survey, drives)
    payload, braking = servo.ceiling_of(survey, drives, request.payload, by_torque)
    ones = np.ones(len(braking))
    braking = np.minimum(braking, 200.0)
    return tuning.Tuning(
        values, payload, math.inf, drives.velocity, braking, ones, 0.0 * ones, ones, braking
    )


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
