"""The sampled torque law: τ = Wν − N·(W·e + κJ·e) + feedforward + friction + load estimate."""

import numpy as np

from proxycbf_ros.arrays import Array, clip, norm
from proxycbf_ros.control import blf
from proxycbf_ros.control.assumed_model import Terms
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.proxy_qp import TOLERANCE, solve
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.values import Settings

# θ̂ adapts as if ‖e‖ were at most this share of L, so that it stays defined past L.
ADAPTATION_EDGE = 0.98
INITIAL_THETA = 0.1
# N follows its target with this time constant, in s, so that no change of gain is a torque step.
GAIN_TIME = 0.01
# This share of the dry friction is fed forward, in full once μ is that share of the error bound.
FRICTION_SHARE, SLIDING_SHARE = 0.85, 0.15


class TorqueLaw:
    """Its arrays are updated in place, since the kernel shares them: copy one to keep it."""

    def __init__(self, settings: Settings) -> None:
        self.tune(settings)
        count = len(self.limits)
        self.torque, self.filtered_error, self.link_error, self.link_error_rate = np.zeros(
            (4, count)
        )
        self.at_limit = np.zeros(count)  # 1 for a joint that gets less torque than it needs
        self.adapted = np.zeros(3)  # N, θ̂1 and θ̂2
        self.start(self.torque)

    def tune(self, settings: Settings) -> None:
        self.bound = settings["velocity_error_bound"]
        self.uncertainty = settings["velocity_uncertainty"]
        self.base, self.leak = settings["gain.base"], settings["gain.leak"]
        self.bandwidth = settings["gain.load_bandwidth"]
        self.filter_time = settings["gain.filter_time"]
        self.adaptation = settings["gain.adaptation"]
        self.link_filter_time = settings["gain.link_filter_time"]
        self.error_scale = settings.per_joint("error_scale")
        self.rotor_inertia = settings.per_joint("rotor_gain") * settings.per_joint("armature")
        self.friction = FRICTION_SHARE * settings.per_joint("friction")
        self.sliding_speed = SLIDING_SHARE * settings.error_bounds()
        self.limits = settings.per_joint("torque")
        rate = settings.per_joint("torque_rate")
        self.largest_step = np.where(rate > 0, rate, np.inf) / settings["rate"]

    def start(self, last_torque: Array) -> None:
        self.torque[:] = clip(last_torque, -self.limits, self.limits)
        self.adapted[:] = 0.0, INITIAL_THETA, INITIAL_THETA
        self.filtered_error[:] = self.at_limit[:] = 0.0
        self.link_error[:] = self.link_error_rate[:] = 0.0
        self.saturated = False

    def command(
        self, dt: float, cap: float, proxy: Proxy, acceleration: Array, terms: Terms, load: Array
    ) -> Array:
        """Advance by dt (s), and set `torque` within its limits. Returns the load's growth."""
        inertia, feedforward, *torque_range = terms
        self.filtered_error[:], self.link_error[:], self.link_error_rate[:] = self._filtered(
            dt, proxy.error
        )
        size = norm(self.filtered_error / self.error_scale)
        phi = blf.regressor(proxy.measured_velocity, self.uncertainty)
        gain = self._adapt(dt, cap, size, phi, norm(acceleration))
        feedback = self._feedback(gain, inertia, self.filtered_error, self.link_error)
        wanted = inertia.dot(acceleration + feedback) + feedforward + load
        wanted += self.dry_friction(proxy.velocity)
        lower, upper = (
            clip(k, self.torque - self.largest_step, self.torque + self.largest_step)
            for k in torque_range
        )
        shortfall = _shortfall(inertia, lower - wanted, upper - wanted)
        torque = self.limit(clip(wanted + inertia.dot(shortfall), lower, upper))
        at_limit = np.minimum(torque - torque_range[0], torque_range[1] - torque) < TOLERANCE
        self.at_limit[:] = at_limit & (np.abs(shortfall) > TOLERANCE)
        self.saturated = bool(self.at_limit.any())

        bandwidth = min(self.bandwidth, stability.LOAD_SHARE * gain)
        feedback *= feedback * shortfall >= -TOLERANCE  # anti-windup
        growth = inertia.dot(feedback) + self.rotor_inertia * feedback
        return growth * (bandwidth * dt * min(1.0, self.bound / (size + 1e-12)))

    def beside_inertia(self, dt: float, proxy: Proxy, inertia: Array) -> Array:
        """The feedback and friction torque that the next `command` will add, at the last gain."""
        filtered, link, _ = self._filtered(dt, proxy.error)
        feedback = self._feedback(self.adapted[0], inertia, filtered, link)
        return inertia.dot(feedback) + self.dry_friction(proxy.velocity)

    def dry_friction(self, proxy_velocity: Array) -> Array:
        """From μ: the measured velocity is noisy, and would make this a negative damping."""
        return self.friction * clip(proxy_velocity / self.sliding_speed, -1.0, 1.0)

    def limit(self, torque: Array) -> Array:
        """Make this the next command, as far as the limits allow. NaN repeats the last one."""
        if np.isfinite(torque).all():
            smooth = clip(torque, self.torque - self.largest_step, self.torque + self.largest_step)
            self.torque[:] = clip(smooth, -self.limits, self.limits)
        return self.torque

    def _filtered(self, dt: float, error: Array) -> tuple[Array, Array, Array]:
        """Both low-passes one step on, by backward Euler, which is stable at any period."""
        filtered = self.filtered_error + (error - self.filtered_error) * dt / (
            dt + self.filter_time
        )
        time = self.link_filter_time
        rate = time * time * self.link_error_rate + dt * (filtered - self.link_error)
        rate /= time * time + stability.LINK_FILTER_LAG * time * dt + dt * dt
        return filtered, self.link_error + dt * rate, rate

    def _feedback(self, gain: float, inertia: Array, filtered: Array, link: Array) -> Array:
        """As an acceleration."""
        if not self.rotor_inertia.any():
            return -gain * link
        return -gain * (link + np.linalg.solve(inertia, self.rotor_inertia * filtered))

    def _adapt(self, dt: float, cap: float, error: float, phi: float, acceleration: float) -> float:
        gain, theta1, theta2 = self.adapted.tolist()
        base = self.base * cap
        epsilon = base * self.bound**2 / 4.0  # so that k1 > Λ/L² holds by construction
        edge = min(error, ADAPTATION_EDGE * self.bound)
        rates = blf.adaptation((theta1, theta2), phi, edge, self.bound, self.leak)
        # At this size a term alone reaches the cap, so more would only be wind-up.
        ceiling, step = cap * self.bound, min(dt * self.adaptation, 1.0 / self.leak)
        theta = (
            min(max(theta1 + step * rates[0], 0.0), ceiling),
            min(max(theta2 + step * rates[1], 0.0), ceiling),
        )
        target = min(blf.gain(base, theta, phi, error, acceleration, epsilon), cap)
        gain += (target - gain) * (dt / (dt + GAIN_TIME) if gain else 1.0)
        self.adapted[:] = gain, *theta
        return gain


def _shortfall(inertia: Array, below: Array, above: Array) -> Array:
    """The least change δ of acceleration, by δᵀWδ, with below ≤ Wδ ≤ above.

    It is zero for every joint that is not at a limit. Clipping the torque would not be: W couples
    the joints, so one that falls behind would drag the others off their path.
    """
    zero = np.zeros(len(below))
    if below.max() <= 0.0 <= above.min():
        return zero
    change = solve(
        inertia, zero, np.vstack([inertia, -inertia]), np.concatenate([below, -above]) - 1e-9
    )
    return np.linalg.solve(inertia, clip(zero, below, above)) if change is None else change
