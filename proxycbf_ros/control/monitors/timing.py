"""Watches the loop's real period and delay, and lowers the gain cap to suit them."""

from collections.abc import Iterator

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.state import SETTLING_TIME
from proxycbf_ros.control.supervision.causes import Cause, Causes
from proxycbf_ros.control.supervision.timebase import SLOW_FACTOR, Chores
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.values import Settings

LONGEST_DELAY = 24  # periods. It is looked for in four times as many
# A lag is the delay if commands explain this much of the efforts' step-to-step changes.
LEAST_CORRELATION = 0.8
# This many swings of e in a row, each past this share of L, are an oscillation. Each turns e by
# over 120°, which joints that break free one after another do not.
SWINGS, SWING_SHARE, REVERSAL = 5, 0.35, -0.5
LOST_WEIGHT, UNEVENNESS = 3, 0.3
BACKOFF = 0.6  # each oscillation leaves this share of the gain, up to four times
# States that are missing for over so many periods are no lost samples, but a stall or a slow loop.
STALL_PERIODS = 5.5


class LoopMonitor:
    """Three witnesses: the stamps, the efforts that echo the commands, and the error itself.

    Efforts reveal a long delay before it does harm, but not every arm reports them.
    """

    def __init__(self, settings: Settings, causes: Causes) -> None:
        self._settings, self._causes = settings, causes
        self._scale = 1.0 / settings.per_joint("torque")
        self.period = self._nominal = 1.0 / settings["rate"]
        self._commands, self._efforts = np.zeros((2, 5 * LONGEST_DELAY + 4, len(self._scale)))
        self.forget()

    def tune(self, settings: Settings) -> None:
        """Settings that lower the cap take the place of as much backing off."""
        lowered = stability.gain_cap(self._settings) / stability.gain_cap(settings)
        self.backoff: float = min(self.backoff * max(lowered, 1.0), 1.0)
        self._settings, self._bound = settings, settings["velocity_error_bound"]
        # Noise within D1 is no swing either, up to twice the usual share of L.
        noise = settings["velocity_uncertainty"] / settings.per_joint("error_scale").min()
        self._swing = float(
            np.clip(noise, SWING_SHARE * self._bound, 2 * SWING_SHARE * self._bound)
        )
        self._update_cap()

    def forget(self) -> None:
        """What was found out about the loop. It outlasts gaps, pauses and faults."""
        self.delay: float | None = None  # periods, once measured
        self.backoff = 1.0
        self._last_estimate: int | None = None
        self.start()

    def start(self) -> None:
        self.period = self._nominal
        self._long_steps = self._filled = self._swings = 0
        self._slow_time, self._beat, self._weight = 0.0, 0.0, 1
        self._stall, self._since_stall, self._since_swing = 0.0, np.inf, np.inf
        self._estimation: Iterator[bool] | None = None
        self._excursion, self._excursion_time = np.zeros(len(self._scale)), -np.inf
        self._update_cap()

    def suspicion(self) -> str:
        """What in the loop's timing may have caused a symptom, around a {} for that."""
        if self._since_stall < SETTLING_TIME:
            cause = f"states came late, or the node stalled, for {1000.0 * self._stall:.0f} ms"
        elif Cause.COMMANDS_LATE in self._causes:
            cause = f"commands act {self.delay:g} periods late"
        elif self._swings > 1 and self._since_swing < SETTLING_TIME:
            return "{}, or commands come late, since the error swings back and forth"
        else:
            return "{}"
        return cause + ", and so it seems that {}"

    def observe_interval(self, dt: float, late: bool) -> None:
        """One long interval is a stall, and a few are lost samples. More set the gain's period."""
        self._since_stall += dt
        self._since_swing += dt
        if not (late or self._long_steps):
            return
        if dt > STALL_PERIODS * self._nominal:
            recent = self._since_stall < SETTLING_TIME
            self._stall, self._since_stall = max(dt, self._stall * recent), 0.0
        self._long_steps = self._long_steps + 1 if late else 0
        self._slow_time = self._slow_time + dt if dt > SLOW_FACTOR * self._nominal else 0.0
        if self._long_steps > 2 and self._slow_time > self._settings["faults.state_gap"]:
            self._causes.report(Cause.STATES_SLOW, actual=1.0 / dt, rate=self._settings["rate"])
        periods = round(dt / self._nominal)
        lasting = self._long_steps > 1 and self._long_steps * (periods - 1) > STALL_PERIODS
        if (period := self._nominal * (periods if lasting else 1)) != self.period:
            self.period = period
            self._update_cap()

    def observe_error(self, proxy: Proxy) -> None:
        if (size := proxy.error_size) < self._swing:
            return
        time, error = proxy.time, proxy.error / proxy.error_scale
        # A loop that is unstable by delay swings every 2·delay + 1 periods. Once it has lost L,
        # the torque-rate limit slows it, and each swing counts for more.
        self._weight = LOST_WEIGHT if size > self._bound else self._weight
        quick = time - self._excursion_time < self._weight * (2 * LONGEST_DELAY + 1) * self.period
        if quick and error.dot(self._excursion) > REVERSAL * size:
            return
        # An unstable loop keeps time, which the errors of a wild motion do not.
        beat = time - self._excursion_time
        regular = abs(beat - self._beat) < UNEVENNESS * self._beat + 2.0 * self.period
        if quick and (regular or self._weight > 1):
            self._swings += self._weight
        else:
            self._swings = 1 + quick
        self._excursion, self._excursion_time = error / size, time
        self._since_swing = 0.0
        self._beat, self._weight = beat if quick else 0.0, 1
        if self._swings >= SWINGS:
            self._swings = 0
            self.backoff = max(self.backoff * BACKOFF, BACKOFF**4)
            self._update_cap()

    def observe_delay(self, delay: float) -> None:
        """As the watchdog has measured it, in s. The efforts may show more, in the drives."""
        periods = float(round(delay / self._nominal))
        if self._last_estimate is None and periods != self.delay:
            self.delay = periods
            self._update_cap()

    def observe_torque(self, command: Array, effort: Array, chores: Chores, time: float) -> None:
        self._commands[self._filled], self._efforts[self._filled] = command, effort
        self._filled = self._filled + 1 if self.period == self._nominal else 0
        if self._filled == len(self._commands):
            self._filled = 0
            self._estimation = self._estimate_delay(self._commands.copy(), self._efforts.copy())
        if self._estimation and chores.take(time) and not next(self._estimation, False):
            self._estimation = None

    def _estimate_delay(self, commands: Array, efforts: Array) -> Iterator[bool]:
        """A part at each step, so that none of them is slow. Efforts may be anything."""
        with np.errstate(all="ignore"):
            commands = np.diff(commands, 2, axis=0) * self._scale
            efforts = (np.diff(efforts, 2, axis=0) * self._scale)[LONGEST_DELAY:].ravel()
        yield True
        shape = LONGEST_DELAY + 1, len(efforts)  # a view of the commands for each lag
        shifted: Array = np.ndarray(shape, float, commands, strides=commands.strides)[::-1]
        with np.errstate(all="ignore"):
            energy = np.einsum("ij,ij->i", shifted, shifted) * efforts.dot(efforts)
        yield True
        estimate = None
        if 1e-40 < energy.min() < np.inf:
            correlation = shifted @ efforts / np.sqrt(energy)
            yield True
            estimate = self._clear_lag(correlation)
        if estimate is not None and estimate == self._last_estimate:
            self.delay = float(estimate)
            self._update_cap()
        self._last_estimate = estimate

    @staticmethod
    def _clear_lag(correlation: Array) -> int | None:
        # Smooth commands match at every lag; then the mismatch must single one out.
        best = int(correlation.argmax())
        mismatch = np.sort(1.0 - correlation)
        if correlation[best] < LEAST_CORRELATION or mismatch[0] > 0.5 * mismatch[1]:
            return None
        return max(best - 1, 0)  # a state's effort is that of the period before it

    def _update_cap(self) -> None:
        self.cap = self.backoff * stability.gain_cap(self._settings, self.delay or 0.0, self.period)
        expected = self._settings["delay"]
        late = self.delay is not None and self.delay > expected + 0.5
        self._causes.note(Cause.COMMANDS_LATE, late, measured=self.delay, expected=expected)
        self._causes.note(Cause.OSCILLATED, self.backoff < 1.0, share=self.backoff)
