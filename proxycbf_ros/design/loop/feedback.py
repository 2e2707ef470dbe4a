"""The velocity loop's gains and filters, for what is known of the drives.

Each joint is taken as a rotor, a spring and a link, over the range of its link's inertia and of
its stiffness, with velocity from either side unless that is known. The gain is the highest that
keeps every one of these loops a set distance from instability.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.loop import drives as guesses
from proxycbf_ros.design.loop.drives import Drives
from proxycbf_ros.design.loop.velocity_loop import link_inertias
from proxycbf_ros.design.survey import Survey
from proxycbf_ros.settings import stability

# Links may be 30 % lighter than the URDF says, and rotors 20 %, which makes the loop faster.
INERTIA_RATIO, ROTOR_RATIO = 1.5, 1.25
# At the gain cap, the worst loop's Nyquist curve stays so far from −1 at its crossover, and has
# that gain margin at the resonance.
CLEARANCE, RESONANCE_MARGIN = 0.28, 1.25
# The load estimate's bandwidth, as a share of the gain cap.
LOAD_SHARE = 0.38
# White velocity noise may take this share of the torque-rate limit, as one standard deviation.
NOISE_SHARE = 0.25
LEAST_MARGIN = 0.05  # that gain.margin can be
FILTER_TIMES = (0.0, 0.0015, 0.004, 0.008, 0.016)
LINK_FILTER_TIMES = (0.0, 0.004, 0.007, 0.009, 0.011, 0.013, 0.016, 0.02)
ROTOR_GAINS = np.array([0.0, 0.3, 0.6, 1.0, 1.5, 2.1, 2.8, 3.7, 5.0, 7.0, 10.0])
STIFFNESSES, FREQUENCIES = 6, np.geomspace(10.0, 2500.0, 130)  # rad/s


@dataclass(frozen=True)
class Feedback:
    gain: float  # N_max, 1/s
    filter_time: float
    link_filter_time: float
    rotor_gain: Array  # κ

    @property
    def load_bandwidth(self) -> float:
        return float(np.clip(LOAD_SHARE * self.gain, 0.5, 100.0))


def inertia_ratio(mass_error: float) -> float:
    """How many times lighter than the model the links may be."""
    return max(INERTIA_RATIO, 1.0 / (1.0 - mass_error))


def design_feedback(
    survey: Survey, drives: Drives, rate: float, delay: float, noise: float
) -> Feedback:
    """The stiffest choice, with the heavy motions counting as much as half of the joints."""
    loops = _Loops(survey, drives, rate, delay)
    # With no rate limit, noise still must not shake the arm with a good part of its torque.
    step = np.where(drives.torque_rate > 0, drives.torque_rate / rate, 0.05 * drives.torque)
    heavy = np.quantile(np.linalg.norm(survey.inertia, axis=2), 0.9, axis=0)
    mobility = np.median(np.diagonal(np.linalg.inv(survey.inertia), axis1=1, axis2=2), axis=0)
    boost = 1.0 + np.outer(drives.armature * mobility, ROTOR_GAINS)
    best, best_merit = None, -math.inf
    for link_time in LINK_FILTER_TIMES if drives.stiffness.any() else (0.0,):
        for time in FILTER_TIMES:
            stable = loops.highest_gains(time, link_time)
            shaking = noise * loops.noise_steps(time, link_time, heavy) + 1e-12
            quiet = NOISE_SHARE * step[:, None] / shaking
            allowed = np.minimum(stable, quiet)
            for gain in allowed.max(axis=1).min() * 0.93 ** np.arange(10):
                choice = np.where(allowed >= gain, boost, 0.0).argmax(axis=1)
                merit = 1.5 * math.log(gain) + np.log(boost[range(len(choice)), choice]).mean()
                if merit > best_merit:
                    best, best_merit = Feedback(gain, time, link_time, ROTOR_GAINS[choice]), merit
            if (quiet >= stable).all():  # more filtering would only add lag
                break
    assert best is not None
    return best


def loop_values(
    feedback: Feedback, joints: list[str], rate: float, delay: float, mass_error: float = 0.0
) -> dict[str, Any]:
    """The settings whose gain cap is that gain, and falls with a longer delay."""
    values: dict[str, Any] = {
        "joints": joints,
        "rate": rate,
        "delay": delay,
        "model.level": "urdf",
        "model.inertia_ratio": inertia_ratio(mass_error),
        "model.predict": True,
        "gain.margin": 1.0,
        "gain.ceiling": 0.0,
        "gain.filter_time": feedback.filter_time,
        "gain.link_filter_time": feedback.link_filter_time,
        "gain.load_bandwidth": feedback.load_bandwidth,
    }
    gains = zip(joints, feedback.rotor_gain.tolist(), strict=True)
    values |= {f"limits.{joint}.rotor_gain": gain for joint, gain in gains}
    values["gain.margin"] = float(
        np.clip(feedback.gain / stability.gain_cap(values), LEAST_MARGIN, 0.9)
    )
    values["gain.ceiling"] = float(feedback.gain)
    return values


class _Loops:
    """The loops of all joints, for each κ of ROTOR_GAINS."""

    def __init__(self, survey: Survey, drives: Drives, rate: float, delay: float) -> None:
        self._period, self._delay, self._rotor = 1.0 / rate, delay, drives.armature
        self._torque_lag = guesses.TORQUE_LAG * drives.stiffness.any()
        self._ratio = inertia_ratio(survey.mass_error)
        self._elastic = drives.stiffness[0] > 0.0
        self._inertia = link_inertias(survey.inertia, drives.armature) + self._rotor[:, None]
        self._extra = np.outer(self._rotor, ROTOR_GAINS)

        # The axes are the joint, its link's inertia, its stiffness and sensor, and the frequency.
        s, rotor = 1j * FREQUENCIES, self._rotor[:, None, None, None]
        link = (self._inertia[:, :, None, None] - rotor) / self._ratio
        rotor = rotor / ROTOR_RATIO
        softest, stiffest = np.maximum(drives.stiffness, 1.0)
        stiffness = np.geomspace(softest, stiffest, STIFFNESSES).T[:, None, :, None]
        torque = drives.torque[:, None, None, None]
        damper = guesses.least_damper(stiffness, rotor, torque, drives.damping_ratio)
        spring = stiffness + damper * s
        whole = s * (rotor * link * s * s + spring * (rotor + link))
        sides = (link * s * s + spring) / whole, spring / whole
        sensed = np.concatenate([sides[side] for side in guesses.SENSED[drives.sensor]], axis=2)
        self._plants = sensed * self._lateness(s)

    def highest_gains(self, filter_time: float, link_filter_time: float) -> Array:
        """N for each joint and κ, shape (n, k)."""
        rigid = self._at_crossover(filter_time, link_filter_time)
        if not self._elastic.any():
            return rigid
        elastic = self._at_resonance(filter_time, link_filter_time)
        return np.where(self._elastic[:, None], np.minimum(rigid, elastic), rigid)

    def _at_crossover(self, *filter_times: float) -> Array:
        """For a rigid joint, with the load estimate. Only κJ/W matters, so that is tabulated."""
        lag = (self._delay + 0.5) * self._period + self._torque_lag + filter_times[0]
        s = 1j * np.geomspace(0.01, 3.0, 70) / lag
        gains = np.geomspace(0.01, 1.5, 70)[:, None] / lag
        shares = ROTOR_GAINS[:, None, None]
        first, second = self._filters(self._difference(s), *filter_times)
        learning = 1.0 + LOAD_SHARE * gains * (1.0 + shares) / s
        loops = gains * first * (second + shares) * learning * self._lateness(s) * self._ratio / s
        clear = np.logical_and.accumulate(np.abs(1.0 + loops).min(axis=2) >= CLEARANCE, axis=1)
        table = gains[np.maximum(clear.sum(axis=1) - 1, 0), 0]
        actual = self._extra[:, :, None] / self._inertia[:, None]
        return 1.0 / np.interp(actual, ROTOR_GAINS, 1.0 / table).max(axis=2)

    def _at_resonance(self, *filter_times: float) -> Array:
        """From where the loop's phase passes 180°. The load estimate is too slow to matter."""
        first, second = self._filters(self._difference(1j * FREQUENCIES), *filter_times)
        own = (self._plants * first)[:, None].astype(np.complex64)
        shared = own * (self._inertia[:, None, :, None, None] * second).astype(np.complex64)
        loops = shared + own * self._extra[:, :, None, None, None].astype(np.float32)
        below = loops.imag < 0.0
        *where, step = (below[..., 1:] != below[..., :-1]).nonzero()
        before, after = loops[(*where, step)], loops[(*where, step + 1)]
        size = np.maximum(np.abs(before), np.abs(after)) * (before.real + after.real < 0.0)
        largest = np.full(self._extra.shape, 1e-9)
        np.maximum.at(largest, (where[0], where[1]), size)
        return 1.0 / (RESONANCE_MARGIN * largest)

    def _difference(self, s: Array) -> Array:
        """What backward Euler has for s."""
        return (1.0 - np.exp(-s * self._period)) / self._period

    def _lateness(self, s: Array) -> Array:
        """The delay, the hold and the motor's lag."""
        held = self._difference(s) / s
        return np.exp(-s * self._delay * self._period) * held / (1.0 + self._torque_lag * s)

    def noise_steps(self, filter_time: float, link_filter_time: float, inertia: Array) -> Array:
        """The torque's deviation from step to step, for a unit of gain and of white noise."""
        change = 1.0 - np.exp(-1j * np.pi * (np.arange(200) + 0.5) / 200)
        first, second = self._filters(change / self._period, filter_time, link_filter_time)
        response = change * first * (inertia[:, None, None] * second + self._extra[:, :, None])
        return np.sqrt((np.abs(response) ** 2).mean(axis=2))

    @staticmethod
    def _filters(s: Array, time: float, link_time: float) -> tuple[Array, Array]:
        link = link_time * s
        return 1.0 / (1.0 + time * s), 1.0 / (1.0 + stability.LINK_FILTER_LAG * link + link * link)
