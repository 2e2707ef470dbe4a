"""Running one node as a program."""

import gc
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import Executor, SingleThreadedExecutor, TimeoutObject
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.runtime import scheduling, transport
from proxycbf_ros.ros.runtime.schedule import Schedule
from proxycbf_ros.settings.values import Settings

REFUSED = 2
POLL_PERIOD = 0.05  # s
CATCHING_UP = 0.01  # s of CPU time a poll; enough for some hundred events whose message is gone
SPARE_HEAP = 12_000_000  # bytes, for the copies of the longest trajectory on seven joints


class FairExecutor(SingleThreadedExecutor):
    """Serves all that is ready before it waits again.

    rclpy starts over at the first subscription whenever the timeout differs from the last one, so
    that a busy topic would starve the others and every service. One TimeoutObject never differs.
    """

    def __init__(self) -> None:
        super().__init__()
        self._patience = TimeoutObject(0.0)

    def spin_once(self, timeout_sec: float | None = None) -> None:
        self._patience.timeout = timeout_sec
        super().spin_once(self._patience)


class Backlog:
    """Keeps the events executor's queue short on a busy computer.

    That queue has an event for each message, also for those that a newer one has replaced. A node
    with little CPU finds a new state, or a job that is due, at each of them. So it would come to a
    service call or an answer ever later.
    """

    def __init__(self, executor: Executor, schedule: Schedule) -> None:
        self._executor, self._schedule = executor, schedule
        self._mark = executor.create_task(lambda: None)

    def work_off(self) -> None:
        """Serve what was queued before the last call. Normally all of that is long done."""
        end = time.thread_time() + CATCHING_UP
        with self._schedule.answering_once():
            while not self._mark.done() and time.thread_time() < end:
                self._executor.spin_once(timeout_sec=0.0)
        if self._mark.done():
            self._mark = self._executor.create_task(lambda: None)


def make_executor() -> Executor:
    """The events executor where rclpy has it: it takes half the CPU time."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return FairExecutor()
    return EventsExecutor()


def catch_signals() -> list[int]:
    """A list that SIGINT, SIGTERM and SIGHUP are added to, in place of ending the process."""
    caught: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, frame: caught.append(number))
    return caught


def start_ros(arguments: Sequence[str]) -> None:
    transport.prefer_udp()
    try:
        rclpy.init(args=["proxycbf", *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise ProxyCbfError(f"ROS cannot start with {' '.join(arguments)}: {error}") from error


def run(make_node: Callable[[list[str]], Any], argv: Sequence[str] | None) -> int:
    """Spin a node, built from the --params-file paths, until it has finished.

    The node has a `schedule`. Its poll(interrupted) does its slow work and says whether it has
    finished, and its close() saves what must outlive the process.
    """
    caught = catch_signals()
    node = None
    try:
        arguments, files = split_parameter_files(sys.argv[1:] if argv is None else argv)
        start_ros(arguments)
        node = make_node(files)
        _spin(node, caught)
    except ProxyCbfError as error:
        print(f"proxycbf: {error}", file=sys.stderr)
        return REFUSED
    finally:
        if node is not None:
            node.close()
            node.destroy_node()
        rclpy.try_shutdown()
    return 0


def split_parameter_files(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """The other arguments, and the parameter files. rcl rejects files as people save them."""
    arguments, files, words = [], [], iter(argv)
    for word in words:
        if word == "--params-file":
            files.append(next(words, ""))
        else:
            arguments.append(word)
    return arguments, files


def freeze_garbage() -> None:
    """Spare what exists now from collections, which then no longer take tens of milliseconds."""
    gc.collect()
    gc.freeze()


def reserve_heap() -> None:
    """Touch memory now, so that a long message meets no page faults in the loop.

    glibc maps the first large block afresh, and from then on keeps ones of that size when freed.
    """
    for _ in range(2):
        np.ones(SPARE_HEAP, np.uint8)


def prepare_for_control(node: Node, settings: Settings, pin: bool = True) -> None:
    """Take garbage collection out of the loop, and apply the real-time settings."""
    freeze_garbage()
    gc.disable()
    sys.setswitchinterval(2e-4)  # a thread that saves a log must give way quickly
    try:
        if pin and settings["realtime.cpu"] >= 0:
            os.sched_setaffinity(0, {settings["realtime.cpu"]})
        if settings["realtime.priority"]:
            scheduling.prioritize(settings["realtime.priority"])
    except OSError as error:
        node.get_logger().warning(
            f"realtime.cpu or realtime.priority is not in force: {error.strerror}. Name a CPU "
            "that exists, and raise rtprio in /etc/security/limits.conf."
        )


def _spin(node: Any, caught: list[int]) -> None:
    """Only `poll` can end this: a process that ends leaves its last torque on the arm."""
    executor, finished = make_executor(), False
    refusal: ProxyCbfError | None = None

    def poll() -> None:
        nonlocal finished, refusal
        gc.collect()  # of what is not frozen, which is little
        finished = bool(caught)  # stands if the node's poll is broken, so that a signal still works
        try:
            finished = node.poll(bool(caught))
        except ProxyCbfError as error:  # a mistake that only shows once the URDF has come
            refusal = error

    node.schedule.every(POLL_PERIOD, poll)
    node.schedule.every(POLL_PERIOD, Backlog(executor, node.schedule).work_off)
    executor.add_node(node)
    freeze_garbage()  # or each poll of an unconfigured node would take tens of milliseconds
    try:
        while not (finished or refusal):
            try:
                wait = node.schedule.run_due()
            except Exception:
                wait = 1e-5  # the jobs after the failed one are still due
                _log_failure(node)
            try:
                executor.spin_once(timeout_sec=wait)
            except Exception:
                if not rclpy.ok():
                    raise
                _log_failure(node)
    finally:
        executor.remove_node(node)
        executor.shutdown()
    if refusal:
        raise refusal


def _log_failure(node: Node) -> None:
    node.get_logger().error(
        f"A callback failed, and the node goes on. Please report this.\n{traceback.format_exc()}",
        throttle_duration_sec=1.0,
    )
