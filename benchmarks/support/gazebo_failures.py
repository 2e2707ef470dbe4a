"""What the Gazebo benchmark does to a run: kills, stalls, and other work for the cores."""

import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState

from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import STATES, backlog
from support.gazebo_runs import Launch, Result
from support.processes import python

NEWEST_STATE = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LOOK_PERIOD = 0.002  # s
STALL, BETWEEN_STALLS = 0.05, (0.1, 0.6)  # in simulated s
MOVING = 0.5  # rad/s, by which the scenario has begun
QUIET_END = 0.5  # s before the scenario's end, after which nothing is stalled

Condition = Callable[[cdr.JointState], bool]


@contextmanager
def _watching(launch: Launch) -> Iterator[Callable[[Condition], cdr.JointState | None]]:
    """A function that waits for a true state that meets a condition, or for the launch's end."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node, decoder = rclpy.create_node("benchmark"), cdr.JointStateDecoder()
    states = node.create_subscription(JointState, STATES, id, NEWEST_STATE, raw=True)

    def until(condition: Condition) -> cdr.JointState | None:
        while launch.running:
            for data in backlog(states):
                if condition(state := decoder.decode(data)):
                    return state
            time.sleep(LOOK_PERIOD)
        return None

    try:
        yield until
    finally:
        node.destroy_node()
        rclpy.shutdown()


def kill(launch: Launch, programs: Sequence[str], angle: float) -> Result:
    """As joint1 passes the angle on its way down."""
    with _watching(launch) as until:
        until(lambda state: np.abs(state.velocity).max() > MOVING)
        pids = [launch.pid(program) for program in programs] if launch.running else []
        state = until(lambda state: state.position[state.names.index("joint1")] < angle)
        if state is None:
            return {"speed_at_kill": None}
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        speed = float(np.abs(state.velocity).max())
        return {"position_at_kill": state.position.tolist(), "speed_at_kill": speed}


def stall(launch: Launch, duration: float, seed: int) -> Result:
    """Freeze the controller again and again, by Gazebo's clock, which may be slow."""
    random, lengths = np.random.default_rng(seed), []
    with _watching(launch) as until:

        def after(seconds: float) -> cdr.JointState | None:
            now = until(lambda state: True)
            return now and until(lambda state: state.stamp >= now.stamp + seconds)

        first = until(lambda state: np.abs(state.velocity).max() > MOVING)
        while first and (began := after(random.uniform(*BETWEEN_STALLS))):
            if began.stamp > first.stamp + duration - QUIET_END:
                break
            os.kill(pid := launch.pid("controller"), signal.SIGSTOP)
            try:
                ended = after(STALL)
            finally:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGCONT)
            lengths += [round(ended.stamp - began.stamp, 3)] if ended else []
    return {"stalls": len(lengths), "longest_stall": max(lengths, default=0.0)}


@contextmanager
def busy(cores: int) -> Iterator[None]:
    """Each spinner is bound to a core of its own, and ends with this process."""
    spin = (
        "import os, sys; os.setsid(); os.sched_setaffinity(0, {int(sys.argv[1])})\n"
        "while os.getppid() == int(sys.argv[2]): sum(range(10**6))"
    )
    with ExitStack() as spinners:
        for core in sorted(os.sched_getaffinity(0))[:cores]:
            spinners.enter_context(python("-c", spin, str(core), str(os.getpid())))
        yield
