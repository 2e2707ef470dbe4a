"""Moves an arm, real or simulated, and records it."""

from collections.abc import Callable, Mapping
from itertools import cycle
from typing import Any, Protocol

import numpy as np

from proxycbf_ros.arrays import TINY, Array, whole_turns
from proxycbf_ros.calibration.fits.dynamics import SlowMotion
from proxycbf_ros.calibration.fits.resonance import probe_band
from proxycbf_ros.calibration.motion import Mover
from proxycbf_ros.calibration.recording import Grid, Recording
from proxycbf_ros.control.references.probed import Probe
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

# In s: listening at rest, moves until then without the probe, all moves, and the way back.
LISTENING, QUIET, MOVING, RETURNING = 1.0, 16.0, 70.0, 8.0
SERVO_MOVING = QUIET  # a servo gets no probe
LEARNING = 6.0  # s, after which friction is fed forward
# A first estimate of it is used if its doubt is under this share.
FRICTION_DOUBT = 0.1
PAUSE = 0.1  # s after each move
# Each move's time in s, and its share of the top speed.
MOVES = ((3.0, 0.3), (1.8, 1.0), (2.6, 0.6), (2.2, 1.0))
# Moves begin at this share of their acceleration. They grow or shrink until ‖e‖/L peaks at that.
FIRST_VIGOUR, STRAIN = 0.15, 0.5
# The probe's deviation is at most this share of a torque limit, and that of the torque-rate limit.
PROBE_TORQUE, PROBE_RATE = 0.015, 0.15
PROBE_TIME, CREST = 0.5, 3.0  # s until it repeats, and its peaks in deviations
# It may shake a joint by this share of its error bound, that share of its speed, and this in rad/s.
SHAKE_BOUND, SHAKE_SPEED, SHAKE = 0.07, 0.05, 0.02

Signals = dict[str, Array]


class StoppedError(ProxyCbfError):
    """The arm stopped before the calibration was over."""


class Arm(Protocol):
    """A running controller. The methods raise StoppedError once it has a fault or another task."""

    settings: Settings

    def record(self, duration: float) -> Signals:
        """The run log's signals since the last call, once the arm's time has run on so far."""

    def play(self, trajectory: Trajectory, torques: Array, period: float) -> Probe:
        """Begin a move with these test torques."""

    def try_loop(self, changes: Mapping[str, Any]) -> None:
        """Use other gains until the calibration ends."""


class Experiment:
    """Making one only listens to the arm. `run` moves it, with the `trial` changes in force."""

    def __init__(self, arm: Arm, robot: Robot, trial: Mapping[str, Any] | None = None) -> None:
        self._arm, self._trial, settings = arm, trial, arm.settings.replace(trial or {})
        self._robot, self._servoed = robot, settings.servoed
        self._moving = SERVO_MOVING if settings.servoed else MOVING
        self.duration = self._moving + 0.5 * RETURNING  # s, as a rule
        self._continuous = settings.per_joint("continuous")
        resting = arm.record(LISTENING)
        if resting["min_barrier"][-1] < 0.0:
            raise ProxyCbfError("The arm is outside its safe set. Move it into free space first.")
        self._period = float(np.median(np.diff(resting["time"])))
        self.mover = Mover(settings, robot, resting["position"][-1])
        self._random = np.random.default_rng(1)
        self._parts: list[Signals] = []

    def run(self, progress: Callable[[float], None]) -> Recording:
        """`progress` gets the share that is done."""
        if self._trial:
            self._arm.try_loop(self._trial)
        self._keep(self._arm.record(PAUSE), None)
        if np.abs(self._position() - self.mover.start).max() > 0.05:
            raise StoppedError("The arm has moved since the calibration was planned.")
        vigour, moves, learnt = FIRST_VIGOUR, cycle(MOVES), self._servoed
        amplitude, quiet_ripple = np.zeros((2, len(self._continuous)))
        while (elapsed := self._parts[-1]["time"][-1] - self._parts[0]["time"][0]) < self._moving:
            progress(elapsed / self.duration)
            if elapsed > LEARNING and not learnt:
                learnt = self._feed_friction_forward() or elapsed > QUIET
            if elapsed > QUIET and not amplitude.any():
                amplitude = 0.15 * self._strongest()
            signals = self._play(self.mover.move(self._position(), *next(moves), vigour), amplitude)
            strain = float((signals["velocity_error"] / signals["velocity_error_bound"]).max())
            factor = min(max(STRAIN / (strain + TINY), 0.5), 1.5)
            vigour = min(max(factor * vigour, 0.5 * FIRST_VIGOUR), 1.0)
            ripple = self._ripple(signals)
            if amplitude.any():
                shake = np.sqrt(np.maximum(ripple**2 - quiet_ripple**2, TINY))
                growth = np.clip(self._allowed_shake() / shake, 0.5, 2.0 * min(factor, 1.0) ** 2)
                amplitude = np.minimum(growth * amplitude, self._strongest())
            else:
                quiet_ripple = ripple
        self._play(self.mover.home(self._position(), RETURNING, vigour), 0.0 * amplitude)
        return self._so_far()

    def _so_far(self) -> Recording:
        parts = self._parts
        return _recording(
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        )

    def _feed_friction_forward(self) -> bool:
        """A joint that sticks at each reversal could lose L. Returns whether all are done."""
        settings, grid = self._arm.settings, Grid(self._so_far(), self._continuous)
        motion = SlowMotion(grid, self._robot, settings.per_joint("torque"))
        assert grid.command is not None
        dry = motion.fit(motion.slow(grid.delayed(grid.command, settings["delay"])), None).dry
        sure = dry.doubt < FRICTION_DOUBT * dry.value
        known = zip(np.array(settings["joints"])[sure], dry.value[sure].tolist(), strict=True)
        self._arm.try_loop({f"limits.{joint}.friction": friction for joint, friction in known})
        return bool(sure.all())

    def _position(self) -> Array:
        q = self._parts[-1]["position"][-1]
        return q - self._continuous * whole_turns(q - self.mover.start)

    def _play(self, trajectory: Trajectory, amplitude: Array) -> Signals:
        probe = self._arm.play(trajectory, amplitude * self._noise(), self._period)
        signals = self._keep(self._arm.record(trajectory.times[-1] + PAUSE), probe)
        # The record began before the move did, by as long as the arm's time ran on meanwhile.
        if (left := probe.end - signals["time"][-1]) > 0.0:
            self._keep(self._arm.record(left + PAUSE), probe)
        return signals

    def _keep(self, signals: Signals, probe: Probe | None) -> Signals:
        signals["probe"] = np.zeros_like(signals["torque"])
        for row, time in enumerate(signals["time"].tolist()):
            if probe and (torque := probe.at(time)) is not None:
                signals["probe"][row] = torque
        self._parts.append(signals)
        return signals

    def _noise(self) -> Array:
        """Of deviation 1, and weaker at high frequencies, which take most of the torque rate."""
        count = round(PROBE_TIME / self._period)
        frequencies = np.fft.rfftfreq(count, self._period)[:, None]
        lowest, highest = probe_band(1.0 / self._period)
        sizes = ((frequencies >= lowest) & (frequencies <= highest)) / np.hypot(frequencies, 60.0)
        phases = self._random.random((len(sizes), len(self._continuous)))
        noise = np.fft.irfft(sizes * np.exp(2j * np.pi * phases), count, axis=0)
        return np.clip(noise / (noise.std(axis=0) + TINY), -CREST, CREST)

    def _strongest(self) -> Array:
        settings = self._arm.settings
        rate = settings.per_joint("torque_rate")
        change = np.diff(self._noise(), axis=0).std() * settings["rate"]
        by_rate = np.where(rate > 0.0, PROBE_RATE * rate / change, np.inf)
        return np.minimum(PROBE_TORQUE * settings.per_joint("torque"), by_rate)

    def _allowed_shake(self) -> Array:
        bounds = self._arm.settings.error_bounds()
        return np.minimum(np.minimum(SHAKE_BOUND * bounds, SHAKE_SPEED * self.mover.speed), SHAKE)

    def _ripple(self, signals: Signals) -> Array:
        """The deviation of each joint's velocity in the probe's band, in the middle of a move."""
        grid = Grid(_recording(signals), self._continuous)
        ripple = grid.velocity - grid.smooth(grid.velocity, probe_band(1.0 / self._period)[0])
        return ripple[len(ripple) // 3 : -len(ripple) // 3].std(axis=0)


def _recording(signals: Signals) -> Recording:
    fresh = np.diff(signals["time"], prepend=-np.inf) > 0.0
    names = "time", "position", "velocity", "effort", "torque", "probe"
    return Recording(*(signals[name][fresh] for name in names))
