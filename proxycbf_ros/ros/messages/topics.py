"""Topic names, qualities of service and small helpers that the nodes share."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

STATES, COMMANDS = "joint_states", "effort_controller/commands"
WATCHDOG = "watchdog"  # its reports, under the topic of the commands
CONTROLLER_NAME, GUARD_SUFFIX = "proxycbf", "_guard"
GOALS, RESULTS = "_goal", "_result"  # between the node and its action, and not public

# Matches any publisher. Deep enough for states that come in parts; `backlog` keeps it fresh.
SENSOR = QoSProfile(depth=16, reliability=ReliabilityPolicy.BEST_EFFORT)
# Matches any publisher too, as the subscription of a forward controller does.
ANY_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
# Reliable, since a forward controller's subscription is, on some middlewares.
NEWEST = QoSProfile(depth=1)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Nothing is lost, even to a reader that is matched late.
BACKLOGGED = QoSProfile(depth=32, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def commands_topic(settings: Mapping[str, Any]) -> str:
    return f"{settings['command_interface']}_controller/commands"


def backlog(subscription: Subscription) -> Iterator[Any]:
    """The messages that are waiting. A loop that answered each would stay late for ever."""
    for _ in range(SENSOR.depth):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken[0]


def seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec * 1e-9


def to_stamp(value: float, kind: type = Time) -> Any:
    """Seconds as a Time or a Duration message."""
    whole, nano = divmod(round(value * 1e9), 10**9)
    return kind(sec=whole, nanosec=nano)


class Budget:
    """Allows `rate` events a second, after a first burst of as many."""

    def __init__(self, rate: float) -> None:
        self._rate = self._tokens = rate
        self._time = time.monotonic()

    def spend(self) -> bool:
        now = time.monotonic()
        self._tokens = min(self._tokens + (now - self._time) * self._rate, self._rate)
        self._time = now
        allowed = self._tokens >= 1.0
        self._tokens -= allowed
        return allowed
