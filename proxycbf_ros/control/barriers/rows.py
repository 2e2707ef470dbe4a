"""The safe set as rows of the proxy's QP."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm, row_norms
from proxycbf_ros.control import cbf
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.settings.values import Settings

# Rows beyond this many, those furthest from binding, are left out of a step's QP.
MAX_ROWS = 48
# A barrier whose gradient vanishes is braked as if it were this far away, in rad.
CURVED_RANGE = 2.0
# Once h̄ < 0, γh̄ asks for at most this share of the planned braking, so that recovery is gentle.
RECOVERY_EFFORT = 0.75
# A stop stays so many times as far from a barrier as the velocity error needs at rest. It also
# allows for the arm to stray from it at this share of that error.
STOP_CLEARANCE, STRAYING_SHARE = 2.0, 0.2
# Nearer than that, a stop keeps half of the present distance, and stays where h̄ ≥ 0 at rest. Once
# it is nearer still, it keeps this share.
NEAREST_SHARE = 0.9


class Rows(NamedTuple):
    """matrix·ν ≥ demand, scaled so that a demand of 1 is the planned braking."""

    matrix: Array
    demand: Array
    name: Callable[[int], str]

    def join(self, other: "Rows | None") -> "Rows":
        if other is None:
            return self
        count, first, second = len(self.demand), self.name, other.name
        return Rows(
            np.concatenate([self.matrix, other.matrix]),
            np.concatenate([self.demand, other.demand]),
            lambda row: first(row) if row < count else second(row - count),
        )


@dataclass(slots=True)
class Nearest:
    """The barrier with the least h, that h, and the least h̄ of any barrier."""

    name: str = ""
    value: float = np.inf
    margin: float = np.inf


class BarrierRows:
    """Theorem 2 with braking curves, for the barriers that are near enough to bind."""

    def __init__(self, settings: Settings, safe_set: SafeSet) -> None:
        self.safe_set = safe_set
        self.values = self.margins = np.zeros(0)  # h and h̄ at the last call
        self.nearest = Nearest()
        self._bounds, self.axes = settings.error_bounds(), settings.error_bounds()
        self.uncertainty = cbf.Uncertainty(settings["velocity_uncertainty"], self.axes)
        self.slope, self.rate = settings["cbf.slope"], settings["cbf.rate"]
        self.recovery_speed = settings["cbf.recovery_speed"]
        self.braking = settings["cbf.braking"] * settings.assured_accelerations()
        self.floor = self.braking.min() / CURVED_RANGE
        self.full_effort = 1.0 / settings["cbf.braking"]
        self.jerk = np.array(self.full_effort / settings["tracking.rise_time"])
        self.enabled = settings["cbf.enabled"]
        # A speed envelope is a gentler braking curve for that joint's two limits.
        caps = (settings.per_joint(f"envelope_{kind}") for kind in ("deceleration", "slope"))
        self.most_braking, self.most_slope = (np.where(cap > 0.0, cap, np.inf) for cap in caps)
        self.speed_offset = settings.per_joint("envelope_offset") * (self.most_braking < np.inf)
        self._envelope = np.zeros((3, 0))
        self._velocity = np.ones(len(self.braking) + 1)
        self._none = Rows(np.zeros((0, len(self.braking))), np.zeros(0), str)

    def at(self, time: float, q: Array, proxy_velocity: Array, period: float = 0.0) -> Rows:
        """The rows for this state. A long `period` (s) lowers γ to what it can sample."""
        h, gradient = self.safe_set.evaluate(q, time, proxy_velocity)
        self.values = self.margins = self._enough = h
        if not len(h):
            self.nearest = Nearest()
            return self._none
        velocity = self._velocity
        velocity[:-1] = proxy_velocity
        in_joints, floor = gradient[:, :-1], self.floor * self.safe_set.curved
        most_braking, slope, offset = self._envelope_of(gradient)
        braking = np.minimum(cbf.deceleration(h, in_joints, self.braking, floor), most_braking)
        speeds = cbf.braking_allowance(
            h, in_joints, braking, self.uncertainty, slope, self.recovery_speed
        )
        self.margins = cbf.margin(gradient, velocity, speeds - offset)
        at_rest = self._distance_at_rest(self.uncertainty.along(in_joints), braking)
        self._enough = np.maximum(0.5 * h, np.minimum(at_rest, NEAREST_SHARE * h))
        closest = int(h.argmin())
        name = self.safe_set.name(closest)
        self.nearest = Nearest(name, float(h[closest]), float(self.margins.min()))
        if not self.enabled:
            return self._none

        # γh̄ is bent into a braking curve too, so that braking builds up no faster than the torque
        # may change. Theorem 2 holds for any rising function of h̄ through zero.
        rate, lead = self.rate_for(period), self.margins / braking
        slack = cbf.braking_speed(np.maximum(lead, 0.0), self.jerk, rate)
        slack += rate * np.minimum(lead, 0.0)
        # Invariance only needs a row while its h̄ is near zero. Above this band, no acceleration
        # within the limits would bind it, curvature aside.
        rows = (slack < 2.0 + 2.0 * self.full_effort).nonzero()[0]
        if not len(rows):
            return self._none
        if len(rows) > MAX_ROWS:
            rows = np.sort(slack.argpartition(MAX_ROWS)[:MAX_ROWS])

        gradient, braking, slack = gradient[rows], braking[rows], slack[rows]
        partials = cbf.braking_allowance_slopes(
            h[rows],
            gradient[:, :-1],
            braking,
            self.uncertainty,
            slope[rows],
            self.recovery_speed,
            self.braking,
            floor[rows],
        )
        slopes = cbf.margin_gradient(gradient, self.safe_set.hessians(rows), velocity, *partials)
        drift = cbf.worst_drift(slopes, velocity, self.uncertainty, len(q))
        demand = -drift / braking - np.maximum(slack, -RECOVERY_EFFORT)
        if slack.min() < 0.0:
            demand = np.where(slack < 0.0, np.minimum(demand, 0.98 * self.full_effort), demand)
        matrix = gradient[:, :-1] / braking[:, None]
        return Rows(matrix, demand, lambda row: self.safe_set.name(int(rows[row])))

    def stopping_margins(self, time: float, q: Array, velocity: Array, gaining: Array) -> Array:
        """For each barrier, a number that is negative if it is crossed or too near to stop at.

        A new barrier is eased in, so the acceleration `gaining` takes two rise times to die away.
        """
        lead, now = 2.0 * self.full_effort / self.jerk, self.safe_set.values(q, time)
        q, velocity = q + lead * (velocity + lead * gaining / 3.0), velocity + 0.5 * lead * gaining
        h, gradient = self.safe_set.evaluate(q, time)
        floor = self.floor * self.safe_set.curved
        braking = cbf.deceleration(h, gradient[:, :-1], self.braking, floor)
        allowed = cbf.braking_speed(np.maximum(h, 0.0), braking, self.slope)
        # An arm at rest may be within the stand-off, but one that moves needs room for its error.
        in_joints = gradient[:, :-1]
        allowed -= np.minimum(
            self.uncertainty.along(in_joints), row_norms(in_joints) * norm(velocity)
        )
        return np.minimum(np.minimum(now, h), allowed + gradient.dot(np.append(velocity, 1.0)))

    def allow_for(self, shares: Array) -> None:
        """Leave room for these shares of the joints' error bounds."""
        np.multiply(self._bounds, shares, out=self.axes)

    def standoff(self, gradient: Array) -> Array:
        """h at rest against each row of ∇h."""
        braking = cbf.deceleration(np.zeros(1), gradient, self.braking, np.zeros(1))
        uncertain = self.uncertainty.along(gradient)
        return cbf.distance_at_rest(uncertain, braking, self.slope, self.rate, float(self.jerk))

    def shortfall(self, h: Array, gradient: Array) -> Array:
        """How far, in rad, each barrier would move an arm at rest to its stand-off."""
        braking = cbf.deceleration(h, gradient, self.braking, np.zeros(1))
        at_rest = self._distance_at_rest(self.uncertainty.along(gradient), braking)
        return np.maximum(at_rest - h, 0.0) / (row_norms(gradient) + TINY)

    def crossed_by(self, poses: Array, leads: Array, now: float, fresh: bool) -> str:
        """The first barrier that one of the poses (k, n) is past, or nothing. Call `at` first.

        They are `leads` s ahead. A `fresh` one must also leave room for the velocity error, or
        else keep `_enough` of the present distance. To it obstacles stand still, or an arm could
        not flee from one that follows it. Barriers that the arm is past are left to their rows.
        """
        safe_set, enough = self.safe_set, self._enough * fresh
        for q, lead in zip(poses, leads.tolist(), strict=True):
            time = now if fresh else now + lead
            h = safe_set.values(q, time)
            rows = ((h < enough) & (self.values >= 0.0)).nonzero()[0]
            if len(rows) and h[rows].min() >= 0.0:
                gradient = safe_set.evaluate(q, time)[1][rows, :-1]
                rows = rows[h[rows] < self.room_for_error(gradient, lead)]
            if len(rows):
                return safe_set.name(int(rows[h[rows].argmin()]))
        return ""

    def room_for_error(self, gradient: Array, lead: float) -> Array:
        """The h that a stop must leave `lead` s from now, for each row of ∇h."""
        speed, none = self.uncertainty.along(gradient), np.zeros(1)
        braking = cbf.deceleration(none, gradient, self.braking, none)
        at_rest = self._distance_at_rest(speed, braking)
        return STOP_CLEARANCE * at_rest + STRAYING_SHARE * speed * lead

    def _distance_at_rest(self, uncertain_rate: Array, braking: Array) -> Array:
        """The h at which h̄ is zero when μ is."""
        return uncertain_rate * (1.0 / self.slope + uncertain_rate / (2.0 * braking))

    def _envelope_of(self, gradient: Array) -> Array:
        """Each row's greatest deceleration, its slope λ and its speed offset, shape (3, m)."""
        if self._envelope.shape[1] != len(gradient):
            self._envelope = np.outer([np.inf, self.slope, 0.0], np.ones(len(gradient)))
            limits = self.safe_set.curved == 0.0
            joints = np.abs(gradient[limits]).argmax(axis=1)
            slope = np.minimum(self.most_slope, self.slope)
            table = np.array([self.most_braking, slope, self.speed_offset])
            self._envelope[:, limits] = table[:, joints]
        return self._envelope

    def rate_for(self, period: float) -> float:
        return self.rate if self.rate * period <= 0.25 else 0.25 / period
