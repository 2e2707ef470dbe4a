"""What a step reports, and how a reference has ended."""

import math
from dataclasses import dataclass

from proxycbf_ros.arrays import Array


@dataclass(slots=True)
class Status:
    """The controller's own view of one step. Arrays have one entry a joint.

    The safe set is invariant while `velocity_error` < `velocity_error_bound`, `feasible`
    holds, `min_margin` ≥ 0 and no barrier is being eased in, which `warning` says.
    """

    time: float  # s
    mode: str  # tracking, filtering, guiding, braking or holding
    fault: str  # the text of the first fault, or empty
    warning: str  # the texts of the other causes
    min_barrier: float  # the least h, in that barrier's unit; inf without barriers
    nearest_barrier: str
    min_margin: float  # the least h̄
    active: tuple[str, ...]  # the barriers and limits that hold the motion back
    feasible: bool
    velocity_error: float  # ‖e‖, each joint's error divided by its error_scale, rad/s
    velocity_error_bound: float  # L, rad/s
    gain: float  # N, 1/s
    gain_cap: float  # N_max, 1/s
    theta: tuple[float, float]  # θ̂1, θ̂2
    saturated: bool
    proxy_velocity: Array  # μ, rad/s
    proxy_acceleration: Array  # ν, rad/s²
    reference: Array  # rad; NaN unless the reference is in joint positions
    target: Array  # m, shape (3,); NaN unless the reference is a pose
    causes: tuple[str, ...] = ()  # the names of all faults and warnings that stand
    progress: float = math.nan  # s, on the clock of the trajectory that is followed
    speed_factor: float = math.nan  # that clock's rate


@dataclass(slots=True)
class Result:
    """Filled in once, when its reference ends."""

    name: str = ""  # reached, strayed, replaced, held, timed_out, blocked, interrupted or faulted
    reason: str = ""
