"""Rotor inertia, friction, payload and gravity, by least squares on the arm's slow motion.

    τ = URDF's torque + J·q̈ + dry·sign(q̇) + viscous·q̇ + payload + corrections to the links

The URDF is not trusted: each link's mass, centre and inertia may be off by a stated amount. What
the motion cannot tell from such an error shows as a large doubt.
"""

from dataclasses import dataclass

import numpy as np
import pinocchio
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d

from proxycbf_ros.arrays import Array
from proxycbf_ros.calibration.recording import Grid
from proxycbf_ros.robot.model import Robot

SAMPLE_RATE = 40.0  # Hz
SMOOTHING = 0.05  # s, as the deviation of a Gaussian, which keeps vibration out of the fit
# What is left of the fit is taken to be independent only from one such time to the next, in s.
CORRELATION_TIME = 0.2
# As deviations: of a link's mass, of its centre in radii of gyration, and of each of its inertias.
MASS_DOUBT, CENTRE_DOUBT, INERTIA_DOUBT = 0.1, 0.1, 0.1
PAYLOAD_OFFSET = 0.05  # m, from the tip frame
# As shares of a torque limit: a constant offset, and the least scatter that is believed.
OFFSET_DOUBT, LEAST_SCATTER = 0.01, 2e-5
TIMING_DOUBT = 0.003  # s
FREE = 100.0  # a doubt that leaves a parameter to the data
LEAST_ROWS = 12
POSES = 300  # at which M is given: four a second in a calibration, whose moves take two or three


@dataclass(frozen=True)
class Estimate:
    value: Array
    doubt: Array  # one standard deviation


@dataclass(frozen=True)
class Dynamics:
    armature: Estimate
    dry: Estimate
    viscous: Estimate
    payload: Estimate  # kg
    added_gravity: Estimate  # the share of the URDF's gravity torque that the torques lack
    mass_error: float  # the largest share by which a link's mass seems to be off
    link_inertias: Array  # M as fitted, at even times from the first sample to the last
    # One row a sample. `used` marks where a joint's row counted.
    used: Array
    velocity: Array
    acceleration: Array
    residual: Array
    unit_load: Array  # the torque for 1 kg at the tip

    @property
    def link_inertia(self) -> Array:
        """In the mean of the poses."""
        return self.link_inertias.mean(axis=0)

    @property
    def drive_torque(self) -> Array:
        """What the rotors and their friction take, and so never reaches the links."""
        friction = self.dry.value * np.sign(self.velocity) + self.viscous.value * self.velocity
        return friction + self.armature.value * self.acceleration

    @property
    def scatter(self) -> Array:
        """The deviation of each joint's unexplained torque."""
        return np.sqrt((self.residual**2 * self.used).sum(0) / np.maximum(self.used.sum(0), 1))


class SlowMotion:
    """A recording's motion, and how each parameter would show in its torques."""

    def __init__(self, grid: Grid, robot: Robot, limits: Array) -> None:
        self._grid, self._robot, self._limits = grid, robot, limits
        stride = max(round(1.0 / (SAMPLE_RATE * grid.period)), 1)
        self._rows = slice(None, None, stride)
        self._interval = stride * grid.period
        self._repeats = max(CORRELATION_TIME / self._interval, 1.0)
        speed = grid.speed
        self._poses, self.used = grid.position[self._rows], grid.sliding[self._rows]
        self.used = self.used & (self.used.sum(axis=0) >= LEAST_ROWS)
        self.velocity, self.acceleration = speed[self._rows], grid.rate_of(speed)[self._rows]
        self._direction = self.slow(np.sign(speed))
        states = [self.slow(grid.position), self.velocity, self.acceleration]
        self._moving = np.array([_regressor(robot, *state) for state in zip(*states, strict=True)])
        still = np.zeros(len(limits))
        self._static = np.array([_regressor(robot, q, still, still) for q in states[0]])
        self._urdf = _parameters(robot)
        self._unit = _parameters(robot.unit_payload())
        self.links, self.gravity = self._moving @ self._urdf, self._static @ self._urdf

    def slow(self, rows: Array) -> Array:
        """A signal of the grid, filtered and sampled like the motion."""
        return self._grid.smooth(rows)[self._rows]

    def fit(self, torque: Array, compensated: bool | None, loaded: bool = True) -> Dynamics:
        """`torque` is from `slow`. It lacks gravity if `compensated`; None leaves that open."""
        limits, count = self._limits, len(self._limits)
        link_errors, mass = _link_errors(self._robot), self._robot.moving_mass
        payload = np.column_stack([mass * self._unit, _payload_errors(self._robot, self._unit)])
        bodies = np.hstack([payload * loaded, link_errors])
        # An arm that adds gravity torque may know of masses that only its inertia gives away.
        hidden = np.hstack([0.1 * payload, link_errors]) * bool(compensated)
        own = self.acceleration, self._direction, self.velocity, np.ones_like(torque)
        scales = np.outer([FREE, FREE, FREE, OFFSET_DOUBT], limits)
        columns = [
            np.eye(count) * (k * scale)[:, None] for k, scale in zip(own, scales, strict=True)
        ]
        # A command that is taken a little late would pass for viscous friction.
        change = np.gradient(torque, axis=0) / self._interval
        lateness = 0.0 if self._grid.command is None else TIMING_DOUBT + 2.0 * self._grid.period
        columns.append(change[:, :, None] * lateness)
        columns.append(-self.gravity[:, :, None] * (compensated is None))
        columns += [self._moving @ bodies, (self._moving - self._static) @ hidden]
        target = torque - self.links + self.gravity * bool(compensated)
        solution, doubt, residual = self._solve(np.concatenate(columns, axis=2), target)

        def part(index: int) -> Estimate:
            span = slice(index * count, (index + 1) * count)
            return Estimate(solution[span] * scales[index], doubt[span] * scales[index])

        first = 4 * count + 2
        fitted = self._urdf + np.hstack([bodies, hidden]) @ solution[first:]
        masses = solution[first + payload.shape[1] : first + bodies.shape[1] : 10]
        return Dynamics(
            part(0),
            part(1),
            part(2),
            Estimate(mass * solution[first], mass * doubt[first]),
            Estimate(solution[first - 1], doubt[first - 1]),
            MASS_DOUBT * float(np.abs(masses).max()),
            self._inertias(fitted),
            self.used,
            self.velocity,
            self.acceleration,
            residual,
            self._moving @ self._unit,
        )

    def _solve(self, columns: Array, target: Array) -> tuple[Array, Array, Array]:
        """Each parameter is in units of its doubt, and each joint is weighted by its scatter."""
        used, scatter = self.used, 0.01 * self._limits
        # Masked first, or the unknown friction of a stuck joint would leak into its sliding.
        columns, target = (
            gaussian_filter1d(rows, SMOOTHING / self._interval, axis=0)
            for rows in (columns * used[:, :, None], target * used)
        )
        for _ in range(4):
            weights = (used / (scatter * np.sqrt(self._repeats)))[used]
            matrix = columns[used] * weights[:, None]
            covariance = np.linalg.inv(matrix.T @ matrix + np.eye(matrix.shape[1]))
            solution = covariance @ (matrix.T @ (target[used] * weights))
            residual = target - columns @ solution
            scatter = np.sqrt((residual**2 * used).sum(axis=0) / np.maximum(used.sum(axis=0), 1))
            scatter = np.maximum(scatter, LEAST_SCATTER * self._limits)
        return solution, np.sqrt(np.abs(covariance.diagonal())), residual

    def _inertias(self, parameters: Array) -> Array:
        poses = self._poses[np.linspace(0, len(self._poses) - 1, POSES).round().astype(int)]
        count = len(self._limits)
        pushes = np.vstack([np.zeros(count), np.eye(count)])
        torques = np.array(
            [[_regressor(self._robot, q, pushes[0], a) @ parameters for a in pushes] for q in poses]
        )
        return torques[:, 1:] - torques[:, :1]


def _regressor(robot: Robot, q: Array, velocity: Array, acceleration: Array) -> Array:
    """The torques for a unit of each link's ten inertial parameters."""
    rates = robot.coupling.dot(velocity), robot.coupling.dot(acceleration)
    full = pinocchio.computeJointTorqueRegressor(robot.model, robot.data, robot.expand(q), *rates)
    return robot.coupling.T.dot(full.reshape(robot.model.nv, -1))


def _parameters(robot: Robot) -> Array:
    return np.concatenate([body.toDynamicParameters() for body in list(robot.model.inertias)[1:]])


def _link_errors(robot: Robot) -> Array:
    """Ten columns a link, the first its mass, each one doubt in size."""
    blocks = []
    for body in list(robot.model.inertias)[1:]:
        own = body.toDynamicParameters()
        spread = max(float(np.trace(body.inertia)) / 3.0, 0.0)
        moment = CENTRE_DOUBT * np.sqrt(abs(body.mass) * spread)
        block = np.diag([0.0] + [moment] * 3 + [INERTIA_DOUBT * spread] * 6)
        block[:, 0] = MASS_DOUBT * own
        blocks.append(block)
    return block_diag(*blocks)


def _payload_errors(robot: Robot, unit: Array) -> Array:
    """Three columns, for a payload whose centre is off the tip frame."""
    errors = np.zeros((len(unit), 3))
    if joint := robot.attachment(robot.tip_frame)[0]:
        errors[10 * joint - 9 : 10 * joint - 6] = (
            np.eye(3) * PAYLOAD_OFFSET * 0.1 * robot.moving_mass
        )
    return errors
