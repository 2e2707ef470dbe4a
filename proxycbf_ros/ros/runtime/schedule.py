"""Periodic work, run between the executor's callbacks.

These stand in for rclpy's timers, on which the events executor of rclpy 9.1.2 can spin for ever
without calling anything.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

LONGEST_WAIT = 0.1  # s


class Job:
    """Runs once a period while `active`, and skips the periods that it missed."""

    def __init__(self, period: float, work: Callable[[], None], clock: Callable[[], float]) -> None:
        self.active = True
        self._period, self._work, self._clock = period, work, clock
        self._due = -math.inf

    def run_if_due(self) -> float:
        """The time until the next run, in s."""
        now = self._clock()
        if not 0.0 < self._due - now <= self._period:  # due, or the clock jumped back
            on_time = abs(now - self._due) < self._period
            self._due = (self._due if on_time else now) + self._period
            self._work()
            now = self._clock()
        return self._due - now


class Schedule:
    def __init__(self) -> None:
        self._jobs: list[Job] = []
        self._put_off: dict[Callable[[Any], None], Any] | None = None

    def every(
        self, period: float, work: Callable[[], None], clock: Callable[[], float] = time.monotonic
    ) -> Job:
        self._jobs.append(Job(period, work, clock))
        return self._jobs[-1]

    def answer(self, work: Callable[[Any], None], message: Any) -> None:
        """Call `work` now, or within `answering_once` at its end, and only for the last message."""
        if self._put_off is None:
            work(message)
        else:
            self._put_off[work] = message

    @contextmanager
    def answering_once(self) -> Iterator[None]:
        self._put_off = {}
        try:
            yield
        finally:
            put_off, self._put_off = self._put_off, None
            for work, message in put_off.items():
                work(message)

    def run_due(self) -> float:
        """Run what is due, and return how long the executor may wait, in s."""
        wait = LONGEST_WAIT
        for job in self._jobs:
            if job.active:
                wait = min(wait, job.run_if_due())
        return max(wait, 1e-5)
