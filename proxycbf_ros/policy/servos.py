"""What the commands and the measured positions say of the arm's own servos."""

from collections import deque

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.robot.model import ROTATION_LENGTH
from proxycbf_ros.settings.values import Settings

LAGS = 3.0  # after so many, a first-order servo has made all but 5 % of a step
# A gravity torque changes by at most its own size for each radian that a joint turns.
SAG_CHANGE = 1.0
STALL_TIME = 1.0  # s. A servo that is this long without getting nearer is blocked, and heats up


class Servos:
    """`command` is in force. Once it has settled, each joint is from `low` to `high` beyond it.

    That range is `servo.sag` either way until the arm is seen to rest. It then closes in on what
    is measured, and opens again as the arm travels. It always holds the command itself.
    """

    def __init__(self, settings: Settings, slides: Array) -> None:
        self.unit = np.where(slides, ROTATION_LENGTH, 1.0)  # of each joint, for a radian
        self.tune(settings)
        self.start(0.0, *np.zeros((2, len(slides))))

    def tune(self, settings: Settings) -> None:
        self.play, self._sag = (self.unit * settings[f"servo.{k}"] for k in ("play", "sag"))
        self.overshoot = settings["servo.overshoot"]
        self._tolerance = self.unit * settings["servo.tolerance"]
        self._braking = settings.assured_accelerations()
        self._delay = settings["delay"] / settings["rate"]
        self._lag = settings["servo.lag"]
        self._settling = self._delay + LAGS * self._lag

    def start(self, time: float, q: Array, command: Array) -> None:
        self.time, self.q, self.command, self.velocity = time, q, command, np.zeros(len(q))
        self.low, self.high = -self._sag, self._sag
        self._recent = deque(
            [(time, q, command)]
        )  # each time, its position, and the command from then
        self._began = self._stalled_at = time
        self._stall = q

    def observe(self, time: float, q: Array) -> None:
        self.velocity, self.time, self.q = (q - self.q) / (time - self.time), time, q
        recent = self._recent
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
        change = self._sag * SAG_CHANGE * (np.abs(command - self.command) / self.unit).max()
        self.low = np.maximum(self.low - change, -self._sag)
        self.high = np.minimum(self.high + change, self._sag)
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
