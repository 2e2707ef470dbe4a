"""Watches whether the states can be believed. What it finds is the driver's doing."""

from collections import deque

import numpy as np

from proxycbf_ros.arrays import Array, whole_turns
from proxycbf_ros.control.supervision.causes import Cause, Causes
from proxycbf_ros.control.supervision.timebase import Chores, Every
from proxycbf_ros.settings.values import Settings

INTERVAL = 0.25  # s of states that are kept, and between two looks at them
# An honest driver's velocity may trail its position by this, in s, and its stamps may put a way
# off by that share. The position is off by up to a hobby servo's encoder step and play, in rad.
LAG, WAY_SHARE, PLAY = 0.02, 0.25, 0.003
# A joint has moved by more than rounding, in rad, and is on its command as no real one gets.
MOVED, EXACT = 1e-3, 1e-10
SAMPLES = 12  # of the states, for a look that no fault has asked for
ECHOES = 2  # looks in a row


class SensorMonitor:
    def __init__(self, settings: Settings, causes: Causes, chores: Chores) -> None:
        self._causes, self._joints = causes, np.array(settings["joints"])
        self._continuous, self._patience = (
            settings.per_joint("continuous"),
            settings["faults.sensor_time"],
        )
        # Position and velocity may be sensed on the two sides of a gearbox that winds up.
        stiffness = settings.per_joint("stiffness")
        self._wind_up = settings.per_joint("torque") / np.where(stiffness > 0.0, stiffness, np.inf)
        self._states: deque[tuple[float, Array, Array]] = deque(
            maxlen=round(INTERVAL * settings["rate"]) + 1
        )
        self._commands: deque[bytes] = deque(maxlen=self._states.maxlen)
        self._positional = settings["command_interface"] == "position"
        self._looks = Every(INTERVAL, chores)
        self.start()

    def tune(self, settings: Settings) -> None:
        self._uncertainty = settings["velocity_uncertainty"]

    def start(self) -> None:
        self._states.clear()
        self._since, self._echoes = np.inf, 0
        self._first = self._q = self._effort = np.full(len(self._joints), np.nan)

    def believed(self, time: float, q: Array, velocity: Array) -> Array:
        """Call for each valid state. To stop for wrong velocities, those of the positions serve."""
        self._states.append((time, q, velocity))
        if self._causes.fault and len(self._states) > 1:
            then, before, _ = self._states[-2]
            if Cause.VELOCITIES_WRONG in self._causes and time > then:
                return self._unwrapped(q - before) / (time - then)
        return velocity

    def takes_the_blame(self) -> bool:
        """Call before a fault that blames the arm. True if the sensor has been blamed instead."""
        if Cause.VELOCITIES_WRONG in self._causes:
            return True
        if (wrong := self._contradicted(1)).any():
            self._fail(wrong)
        return bool(wrong.any())

    def watch(self, time: float, command: Array, effort: Array | None) -> None:
        """Call after each step."""
        if self._positional:
            self._commands.append(command.tobytes())
        if not (self._looks.is_due(time) and self._states):
            return
        wrong = self._contradicted(len(self._states) // SAMPLES + 1)
        self._causes.note(
            Cause.VELOCITIES_DOUBTED, wrong.any(), joints=", ".join(self._joints[wrong])
        )
        self._since = min(self._since, time) if wrong.any() else np.inf
        if wrong.any() and self._patience and time - self._since > self._patience - 1e-3:
            self._fail(wrong)
        if self._positional:
            self._echoes = (self._echoes + 1) * self._is_echo(command, effort)
            if self._echoes >= ECHOES:
                self._causes.report(Cause.STATES_ECHO)

    def _fail(self, wrong: Array) -> None:
        self._causes.report(Cause.VELOCITIES_WRONG, joints=", ".join(self._joints[wrong]))

    def _unwrapped(self, ways: Array) -> Array:
        return ways - self._continuous * whole_turns(ways)

    def _contradicted(self, stride: int) -> Array:
        """The joints whose velocities do not add up to their way, in two spans in a row.

        One wrong stamp or position spoils only one of them. Each length up to half the memory
        is tried, since a gross error must be found quickly and a small one takes long to show.
        """
        if len(self._states) < 5:
            return np.zeros(len(self._joints), bool)
        times, positions, velocities = map(
            np.array, zip(*list(self._states)[::-stride], strict=True)
        )
        intervals, ways = -np.diff(times)[:, None], -self._unwrapped(np.diff(positions, axis=0))
        # From the newest state back.
        missed = np.cumsum(ways - 0.5 * (velocities[1:] + velocities[:-1]) * intervals, axis=0)
        if np.abs(missed).max() < PLAY:  # as is usual, and quick to see
            return np.zeros(len(self._joints), bool)
        changes = [
            np.maximum.accumulate(rates) - np.minimum.accumulate(rates)
            for rates in (velocities[1:], ways / np.maximum(intervals, 1e-6))
        ]
        slack = np.cumsum(self._uncertainty * intervals + WAY_SHARE * np.abs(ways), axis=0)
        half = np.arange(1, len(ways) // 2)
        whole = 2 * half + 1
        both = np.minimum(np.abs(missed[half]), np.abs(missed[whole] - missed[half]))
        allowed = slack[whole] + LAG * np.minimum(*changes)[whole] + PLAY + self._wind_up
        same_way = missed[half] * (missed[whole] - missed[half]) > 0.0
        return np.asarray((same_way & (2.0 * both > allowed)).any(axis=0))

    def _is_echo(self, command: Array, effort: Array | None) -> bool:
        """In motion, the position is an earlier command to the last bit.

        A driver's filter or the watchdog hides that. But then the position comes to rest exactly
        on the command, and unlike in an ideal simulation the efforts are alive meanwhile.
        """
        before, q = self._q, self._states[-1][1]
        effort = self._effort * np.nan if effort is None else effort.copy()
        alive, self._q, self._effort = np.abs(effort - self._effort) > MOVED, q, effort
        if self._causes.fault or np.isnan(self._first).any():  # a command may be set to the state
            self._first = q
            return False
        if (np.abs(q - before) > MOVED).any():
            return q.tobytes() in self._commands
        moved = np.abs(q - self._first) > MOVED
        return bool((moved & alive).any() and np.abs(q - command).max() < EXACT)
