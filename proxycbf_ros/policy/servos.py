"""What the commands and the measured positions say of the arm's own servos."""

import math
from collections import deque

import numpy as np

from proxycbf_ros.arrays import TINY, Array, clip
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import ROTATION_LENGTH, Robot
from proxycbf_ros.settings.values import Settings

LAGS = 3.0  # after so many, a first-order servo has made all but 5 % of a step
# A load may be picked up or dropped, so this share of the sag is forgotten in a radian of travel.
FORGOTTEN = 0.2
# At about this speed, in rad/s, an arm's own inertia pulls on its joints as hard as gravity. Motors
# that have torque left for gravity drive no joint at over so many times that.
SHAKING, MOST_SHAKE = 4.0, 1.4
# A joint that is stiff enough to carry its arm gives way to a jolt by this share of another's. It
# was found on both a soft SO-101 and a Panda under impedance control.
LOADED_JOLT = 0.25
POSES = 200  # among which each joint's greatest load is looked for
STALL_TIME = 1.0  # s. A servo that is this long without getting nearer is blocked, and heats up


def units_of(settings: Settings, robot: Robot | None) -> Array:
    """What stands for a radian in each joint."""
    slides = urdf.slides(robot.description, robot.joints) if robot else False
    return np.where(slides, ROTATION_LENGTH, np.ones(len(settings["joints"])))


def surge_of(rise: float, span: float) -> float:
    """A joint's peak speed over its mean, with a step every `span` s.

    It rushes at each step, on top of the speed that is left from the last.
    """
    return span / (-rise * math.expm1(-span / rise))


class Servos:
    """`command` is in force. Once it has settled, each joint is from `low` to `high` beyond it.

    That range is what gravity may cause of `servo.sag` in this pose, until the arm is seen to
    rest. It then closes in on what is measured, and opens again as the load on the joint changes.
    It always holds the command itself.
    """

    def __init__(self, settings: Settings, robot: Robot | None) -> None:
        self._robot, count = robot, len(settings["joints"])
        self.unit = units_of(settings, robot)
        if robot:
            ends = settings.per_joint("lower", -np.pi), settings.per_joint("upper", np.pi)
            poses = np.random.default_rng(0).uniform(*ends, (POSES, count))
            self._heaviest = np.ones((2, count))
            heaviest = np.abs([self.pulls(q) for q in poses]).max(axis=0)
            # A joint that gravity hardly turns does not sag.
            self._heaviest = np.maximum(heaviest, 0.01 * heaviest.max(axis=1, keepdims=True) + TINY)
            # So it may be soft when the others jolt it, as may any joint beside a slide.
            slides, unloaded = self.unit != 1.0, heaviest[0] < self._heaviest[0]
            pairs = np.where(slides | (slides | unloaded)[:, None], 1.0, LOADED_JOLT)
            np.fill_diagonal(pairs, 0.0)
            inertia = np.max([robot.inertia(q).diagonal() for q in poses], axis=0)
            self._yielding = pairs / (inertia + settings.per_joint("armature") + TINY)[:, None]
        self.tune(settings)
        self.start(0.0, *np.zeros((2, count)))

    def tune(self, settings: Settings) -> None:
        self.play, self._sag = (self.unit * settings[f"servo.{k}"] for k in ("play", "sag"))
        self.overshoot = settings["servo.overshoot"]
        self._tolerance = self.unit * settings["servo.tolerance"]
        self._braking = settings.assured_accelerations()
        self._rate, self._delay = settings["rate"], settings["delay"] / settings["rate"]
        self._lag = settings["servo.lag"]
        self._settling = self._delay + LAGS * self._lag

    def start(self, time: float, q: Array, command: Array) -> None:
        self.time, self.q, self.command, self.velocity = time, q, command, np.zeros(len(q))
        self._pull, self.step = self.pulls(command), np.zeros(len(q))  # the command's last
        self.low, self.high = self._widest()
        self._recent = deque(
            [(time, q, command)]
        )  # each time, its position, and the command from then
        self._began = self._stalled_at = time
        self._stall, self._coupling = q, self._coupling_at(q)

    def observe(self, time: float, q: Array) -> None:
        self.velocity, self.time, self.q = (q - self.q) / (time - self.time), time, q
        recent, self._coupling = self._recent, self._coupling_at(q)
        while len(recent) > 1 and recent[1][0] <= time - self._settling:
            recent.popleft()
        if time - self._began > self._settling:
            # A joint that lags is somewhere among its recent commands, and has yet to stand still.
            _, positions, commands = zip(*recent, strict=True)
            moved = np.abs(np.array(positions) - q).max(axis=0)
            offsets = q - np.array(commands)
            least, most = offsets.min(axis=0) - moved, offsets.max(axis=0) + moved
            self.low = np.minimum(clip(self.low, least, most), 0.0)
            self.high = np.maximum(clip(self.high, least, most), 0.0)
        behind = np.abs(q - self.command) > self._tolerance
        if not (behind & (np.abs(q - self._stall) <= self.play + self._sag)).any():
            self._stalled_at, self._stall = time, q

    def send(self, command: Array) -> None:
        before, self._pull = self._pull, self.pulls(command)
        self.step = command - self.command
        travel = (np.abs(self.step) / self.unit).max()
        change = np.abs(self._pull - before).max(axis=0) + FORGOTTEN * travel
        change = self._sag * (change if self._robot else travel)
        lowest, highest = self._widest()
        self.low = np.maximum(self.low - change, lowest)
        self.high = np.minimum(self.high + change, highest)
        self.command = command
        self._recent.append((self.time, self.q, command))

    def has_settled_at(self, q: Array) -> bool:
        """Whether the command in force explains this position."""
        return bool((np.abs(q - self.command) <= self.play + self._sag).all())

    def stalled(self) -> Array | None:
        """The joints that stay far from their commands, once that has lasted."""
        if self.time - self._stalled_at < STALL_TIME + self._settling:
            return None
        return np.abs(self.q - self.command) > self._tolerance

    def run_on(self) -> Array:
        """The way that the arm goes on for before a new command can turn it."""
        return self.velocity * (self._delay + np.abs(self.velocity) / (2.0 * self._braking))

    def swing(self, command: Array) -> Array:
        """How far each joint may swing past this command, with its sign.

        The share is of its way there, and of the way in which it could have gained its speed.
        """
        ahead = self.q - command
        way = clip(ahead, self.low, self.high) - ahead
        speed = np.abs(self.velocity)
        return self.overshoot * (way + np.sign(way) * speed * (self._lag + speed / self._braking))

    def shake(self, command: Array) -> Array:
        """How far the motion of the other joints may throw each one.

        That acts as a load does. And each start and stop is a jolt, which a servo that does not
        ring takes up within half its lag.
        """
        asked = (command - self.command) * self._rate
        speeds = np.maximum(np.abs(self.velocity), np.abs(asked))
        load = self._sag * min(float((speeds / self.unit).max()) / SHAKING, MOST_SHAKE) ** 2
        jolt = np.abs(self._coupling.dot(self.velocity)) + np.abs(self._coupling.dot(asked))
        return load + 0.5 * max(self._lag, 1.0 / self._rate) * jolt

    def pulls(self, q: Array) -> Array:
        """Of the arm's own weight and of a load at the tip, as shares of their most, (2, n)."""
        if self._robot is None:
            return np.outer([-1.0, 1.0], np.ones(len(q)))
        return np.array([self._robot.gravity(q), self._robot.jacobian(q)[2]]) / -self._heaviest

    def _coupling_at(self, q: Array) -> Array:
        """The speed that each joint is given by a sudden change in another's, (n, n)."""
        return self._yielding * self._robot.inertia(q) if self._robot else np.zeros((len(q),) * 2)

    def _widest(self) -> tuple[Array, Array]:
        sags = self._sag * self._pull
        return sags.min(axis=0, initial=0.0), sags.max(axis=0, initial=0.0)
