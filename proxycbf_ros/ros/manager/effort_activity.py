"""Whether the effort controller is switched on, as far as that can be known."""

import math
import time
from collections.abc import Callable

from lifecycle_msgs.msg import State, TransitionEvent
from rclpy.node import Node


class EffortActivity:
    """Listens to the controller's lifecycle events, which every distribution publishes.

    They are not latched, so the manager's lists fill in what happened before they were matched.
    A controller of which nothing is known counts as on.
    """

    def __init__(self, node: Node, name: str) -> None:
        self.name = name
        self.off = False
        self.changed_at = -math.inf
        self.on_interruption: Callable[[], None] = lambda: None
        self._node, self._known = node, False
        self._events = node.create_subscription(
            TransitionEvent, f"{name}/transition_event", self._hear, 10
        )

    def learn(self, active: bool, asked_at: float = math.inf) -> None:
        """An answer to a question from before the last change may be out of date."""
        if asked_at < self.changed_at:
            return
        self._known = True
        if self.off == active:
            self.off, self.changed_at = not active, time.monotonic()
            if self.off:
                self.on_interruption()

    def forget_if_unloaded(self) -> None:
        """Its successor could be switched on before its events are matched."""
        if self.off and not self._node.count_publishers(self._events.topic_name):
            self.learn(True)
            self._known = False

    def _hear(self, event: TransitionEvent) -> None:
        if event.goal_state.id == State.PRIMARY_STATE_ACTIVE:
            if not self._known:  # so no command has acted until now
                self.learn(False)
            self.learn(True)
        elif event.start_state.id == State.PRIMARY_STATE_ACTIVE:
            self.learn(False)
