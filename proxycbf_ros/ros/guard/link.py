"""The controller's side of the agreement that keeps it and the guard from commanding at once.

The guard takes over after `guard.timeout` of silence. So a controller that has been silent for
half of that sends nothing more until the guard has agreed.
"""

import json
import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Bool, String
from std_srvs.srv import SetBool

from proxycbf_ros.ros.messages.topics import GUARD_SUFFIX, LATCHED
from proxycbf_ros.settings.values import Settings

# Under the controller's name, and under the guard's. These are not public.
BRIEFING, REQUEST, CLAIM = "_briefing", "_request", "_claim"
# A guard that has not claimed the arm and does not answer for this long, in s, is taken as dead.
PATIENCE = 0.1


class GuardLink:
    """`on_grant` gets the guard's last command and acceleration if it was driving, else nothing."""

    def __init__(
        self,
        node: Node,
        settings: Settings,
        on_grant: Callable[[dict[str, Any]], None],
        on_claim: Callable[[], None],
    ) -> None:
        self.name = node.get_name() + GUARD_SUFFIX
        self.present = self.claimed = False
        self._node, self._on_grant, self._on_claim = node, on_grant, on_claim
        self.timeout = settings["guard.timeout"]  # the watchdog stretches it
        self._renewed = self._state_time = self._asked = -math.inf
        self._pending: Any = None
        self._ignored: Any = None
        self._briefing = node.create_publisher(String, f"~/{BRIEFING}", LATCHED)
        self._client = node.create_client(SetBool, f"{self.name}/{REQUEST}")
        node.create_subscription(Bool, f"{self.name}/{CLAIM}", self._hear_claim, LATCHED)

    @property
    def asking(self) -> bool:
        return self._pending is not None

    def brief(self, role: str, settings: Settings) -> None:
        """Tell the guard the live settings, and our role: driving, leaving or off."""
        live = {name: settings[name] for name, setting in settings.schema.items() if setting.live}
        self._briefing.publish(String(data=json.dumps({"role": role, "settings": live})))

    def poll(self) -> None:
        self.present = self._client.service_is_ready() and self._ignored is None
        self.claimed = self.claimed and self._client.service_is_ready()

    def may_command(self, state_time: float) -> bool:
        """Whether a command for the state at this time may go out now. If not, ask."""
        now = time.monotonic()
        if self._pending is not None and not self.claimed and now - self._asked > PATIENCE:
            self._ignored, self._pending, self.present = self._pending, None, False
        if self.claimed or self._pending is not None:
            return False
        if (
            self.present
            and max(now - self._renewed, state_time - self._state_time) > self.timeout / 2
        ):
            self.ask(insist=False)
            return False
        self._renewed, self._state_time = now, state_time
        return True

    def ask(self, insist: bool) -> None:
        """Ask for the arm. A guard that took it after a fault gives it only to one who insists."""
        self._asked = time.monotonic()
        self._pending = self._client.call_async(SetBool.Request(data=insist))
        self._pending.add_done_callback(self._hear_answer)

    def _hear_answer(self, reply: Any) -> None:
        if reply is self._ignored:
            self._ignored = None
        if reply is not self._pending:
            return
        self._pending = None
        if not reply.result().success:
            self._hear_claim(Bool(data=True))
            return
        # The lease runs from the question, in case this process was frozen again since.
        self.claimed, self._renewed, self._state_time = False, self._asked, math.inf
        self._on_grant(json.loads(reply.result().message or "{}"))

    def _hear_claim(self, message: Bool) -> None:
        self.claimed = message.data
        if self.claimed:
            self._on_claim()
