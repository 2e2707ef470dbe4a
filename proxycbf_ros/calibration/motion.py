"""The gentle moves of a calibration, around the pose in which the arm stands."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from proxycbf_ros.arrays import TINY, Array, row_norms
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.design.standoff import standoff
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

# A joint swings by at most this angle (rad) and that share of its range, at up to this speed
# (rad/s). Alone, it moves no point of the arm by more than that way (m), or faster than this (m/s).
SWING, RANGE_SHARE, SPEED = 0.35, 0.3, 0.8
WAY, POINT_SPEED = 0.2, 0.4
# Shares of the file's limits on speed, and on acceleration and jerk.
SPEED_SHARE, ACCELERATION_SHARE = 0.45, 0.5
RAMP = 0.4  # s
# While it slides, each joint's speed surges by this share, at a frequency of its own, in Hz.
SURGE, SURGE_BAND = 0.45, (0.8, 1.9)
SAMPLE_RATE = 25.0  # Hz


class Mover:
    """All joints slide together and surge apart, which tells inertia from friction."""

    def __init__(self, settings: Settings, robot: Robot, start: Array) -> None:
        self.joints, self._robot, self.start = settings["joints"], robot, start
        self._random = np.random.default_rng(0)
        lower, upper = settings.per_joint("lower", -np.inf), settings.per_joint("upper", np.inf)
        acceleration = settings.assured_accelerations()
        gap = 2.0 * standoff(settings, acceleration, settings.error_bounds(), np.eye(len(start)))
        gap = np.minimum(gap, 0.2 * (upper - lower))
        frames = {robot.tip_frame, *settings["body.links"]}
        levers = [row_norms(robot.jacobian(start, frame)[:3].T) for frame in frames]
        lever = np.max(levers, axis=0) + TINY
        swing = np.minimum(np.minimum(SWING, WAY / lever), RANGE_SHARE * (upper - lower))
        centre = np.clip(start, lower + gap + swing, upper - gap - swing)
        self.lower, self.upper = centre - swing, centre + swing
        self.speed = np.minimum(SPEED, POINT_SPEED / lever)
        self.speed = np.minimum(self.speed, SPEED_SHARE * settings.proxy_speeds())
        self._acceleration = ACCELERATION_SHARE * acceleration
        self._jerk = self._acceleration / settings["tracking.rise_time"]

    def tip_travel(self) -> float:
        """About how far the tip can get from where it is, in m."""
        corners = np.random.default_rng(0).random((256, len(self.start))) < 0.5
        tips = [self._robot.pose(q)[:3, 3] for q in np.where(corners, self.lower, self.upper)]
        return float(row_norms(np.array(tips) - self._robot.pose(self.start)[:3, 3]).max())

    def move(self, q: Array, duration: float, pace: float, vigour: float) -> Trajectory:
        """From rest to rest, at up to a share `pace` of the speeds and `vigour` of acceleration."""
        frequencies = self._random.permutation(np.linspace(*SURGE_BAND, len(q)))
        time, shape = _profile(duration, frequencies, self._random.uniform(0.0, 2 * np.pi, len(q)))
        furthest = self._furthest(time, shape, pace, vigour)
        above, below = self.upper - q, q - self.lower
        free = np.minimum(above, below) >= furthest
        upward = np.where(free, self._random.random(len(q)) < 0.5, above >= below)
        way = np.minimum(furthest, np.where(upward, above, below)) * np.where(upward, 1.0, -1.0)
        return self._trajectory(q, time, shape * way)

    def home(self, q: Array, longest: float, vigour: float) -> Trajectory:
        """Toward the start, as far as `longest` s allow."""
        none = np.zeros(len(q))
        for duration in np.linspace(1.5, longest, 8):
            time, shape = _profile(duration, none, none)
            furthest = self._furthest(time, shape, 1.0, vigour)
            if (np.abs(self.start - q) <= furthest).all():
                break
        return self._trajectory(q, time, shape * np.clip(self.start - q, -furthest, furthest))

    def _furthest(self, time: Array, shape: Array, pace: float, vigour: float) -> Array:
        _, velocity, acceleration = np.abs(shape).max(axis=1)
        jerk = np.abs(np.gradient(shape[2], time, axis=0)).max(axis=0)
        gentle = vigour * np.minimum(self._acceleration / acceleration, self._jerk / jerk)
        return np.minimum(pace * self.speed / velocity, gentle)

    def _trajectory(self, q: Array, time: Array, motion: Array) -> Trajectory:
        rows = np.linspace(0, len(time) - 1, round(time[-1] * SAMPLE_RATE) + 1).astype(int)[1:]
        way, velocity, acceleration = motion[:, rows]
        return Trajectory(self.joints, time[rows], q + way, velocity, acceleration)


def _profile(duration: float, frequencies: Array, phases: Array) -> tuple[Array, Array]:
    """Times, and the way, velocity and acceleration (3, k, n) of moves of length 1."""
    time = np.linspace(0.0, duration, 2001)
    ramp = np.minimum(np.minimum(time, duration - time) / RAMP, 1.0)
    surge = 1.0 + SURGE * np.sin(2.0 * np.pi * np.outer(time, frequencies) + phases)
    velocity = np.sin(0.5 * np.pi * ramp)[:, None] ** 2 * surge
    way = cumulative_trapezoid(velocity, time, axis=0, initial=0.0)
    return time, np.array([way, velocity, np.gradient(velocity, time, axis=0)]) / way[-1]
