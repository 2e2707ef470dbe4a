"""Real-time priority for a whole process. This imports no ROS."""

import os
import threading
from contextlib import suppress


def prioritize(priority: int) -> None:
    """Give this thread a SCHED_FIFO priority, and every other thread the one below it.

    The middleware's threads receive each state and hold locks that publishing takes. At normal
    priority they wait behind any program that starts, and the control thread waits for them.
    """
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    below = os.sched_param(max(priority - 1, 1))
    for thread in map(int, os.listdir("/proc/self/task")):
        if thread != threading.get_native_id():
            with suppress(ProcessLookupError):  # it has ended since
                os.sched_setscheduler(thread, os.SCHED_FIFO, below)


def step_aside() -> None:
    """Put this thread below the real-time one that started it, whose priority it has inherited."""
    if os.sched_getscheduler(0) == os.SCHED_FIFO:
        below = max(os.sched_getparam(0).sched_priority - 1, 1)
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(below))
