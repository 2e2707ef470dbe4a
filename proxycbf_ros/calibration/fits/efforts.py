"""Whether the efforts in joint_states are torques, and how many N·m they stand for if not."""

import numpy as np

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.calibration.fits.dynamics import SlowMotion

# Efforts are torques if they differ from one by less than this share.
TOLERANCE = 0.3
# Gravity gives a joint's scale away if it takes this share of the torque limit, and fits so well.
TELLING_SHARE, LARGEST_SCATTER = 0.01, 0.25
# So many joints' scales that agree within this factor are taken to hold for the others too.
AGREEING, AGREEMENT = 2, 1.35


def are_reported(efforts: Array) -> bool:
    return bool(np.isfinite(efforts).all() and efforts.any())


def match_one(efforts: Array, torques: list[Array], limits: Array) -> bool:
    """Whether the efforts are one of these torques: the command, say, or the link's alone."""
    return any(
        np.linalg.norm((efforts - torque) / limits) < TOLERANCE * np.linalg.norm(torque / limits)
        for torque in torques
    )


def scales_by_gravity(motion: SlowMotion, efforts: Array, limits: Array) -> Array:
    """N·m for a unit of each joint's effort, taking the URDF to be right. NaN where it is open."""
    scales = np.full(len(limits), np.nan)
    for joint, rows in enumerate(motion.used.T):
        velocity, gravity = motion.velocity[rows, joint], motion.gravity[rows, joint]
        if not rows.any() or np.sqrt(np.mean(gravity**2)) < TELLING_SHARE * limits[joint]:
            continue
        others = motion.acceleration[rows, joint], velocity, np.sign(velocity)
        columns = np.column_stack([motion.links[rows, joint], *others])
        solution = np.linalg.lstsq(columns, efforts[rows, joint], rcond=None)[0]
        scatter = np.std(efforts[rows, joint] - columns @ solution)
        if scatter < LARGEST_SCATTER * abs(solution[0]) * np.sqrt(np.mean(gravity**2)):
            scales[joint] = 1.0 / (solution[0] + TINY)
    return scales


def shared_scale(scales: Array) -> float:
    """The scale that the known ones agree on, or NaN."""
    known = scales[np.isfinite(scales)]
    agree = len(known) >= AGREEING and 0.0 < known.max() < AGREEMENT * known.min()
    return float(np.median(known)) if agree else np.nan
