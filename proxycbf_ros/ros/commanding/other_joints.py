"""The states of joints that the controller does not drive: a second arm's, and the fingers."""

import math
from collections.abc import Callable

from rclpy.node import Node
from sensor_msgs.msg import JointState

from proxycbf_ros.arrays import ABSURD
from proxycbf_ros.control.barriers.other_links import COASTING, INTERVAL
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import SENSOR, STATES


class OtherJoints:
    """They may come in any messages. Their age is counted in the time of the arm's own states.

    Those of body.other_links must come. A finger that does not is guarded over its whole travel.
    """

    def __init__(self, node: Node, controller: Controller, now: Callable[[], float]) -> None:
        self._controller, self._now, self._log = controller, now, node.get_logger()
        self._others = others = controller.safe_set.other_links
        self._needed = frozenset(others.joints if others else ())
        self._fingers = frozenset(controller.safe_set.finger_joints)
        self._timeout = controller.settings["body.other_timeout"]
        self._positions: dict[str, float] = {}
        self._heard = dict.fromkeys([*(others.joints if others else ()), *self._fingers], -math.inf)
        self._speeds: dict[str, float] = {}
        self._given: dict[str, float] = {}  # the fingers, as the controller last got them
        self._refusal = ""
        self._given_at, self._began, self._told = -math.inf, math.inf, False
        self._topic = controller.settings["body.other_states"]
        self._with_arm = self._fingers if self._topic else self._fingers | self._needed
        if self._topic:
            self._decoder = cdr.JointStateDecoder()
            node.create_subscription(JointState, self._topic, self._receive, SENSOR, raw=True)

    @property
    def problem(self) -> str:
        oldest = self._now() - self._timeout
        if silent := [name for name in self._needed if self._heard[name] <= oldest]:
            names = ", ".join(sorted(silent))
            return f"no state comes on {self._topic or STATES} for {names}, of body.other_links"
        return ""

    @property
    def fingers(self) -> str:
        """For the diagnostics."""
        if swept := self._controller.safe_set.swept:
            return f"whole travel: {', '.join(sorted(swept))}"
        return "read" if self._fingers else "none"

    def add(self, message: cdr.JointState) -> None:
        """One from the arm's own topic."""
        self._take(message, self._with_arm)

    def place(self) -> None:
        """Each joint is carried on to now, or one that comes seldom would seem to stop and go."""
        now = self._now()
        if self._others and self._others.is_due(now) and self._needed <= self._positions.keys():
            ages = {k: min(max(now - self._heard[k], 0.0), COASTING) for k in self._needed}
            ahead = {k: self._positions[k] + self._speeds[k] * age for k, age in ages.items()}
            self._controller.place_others(now, ahead)
        if self._fingers and math.isfinite(now) and not 0.0 <= now - self._given_at < INTERVAL:
            self._place_fingers(now)

    def _place_fingers(self, now: float) -> None:
        """Not carried on: fingers stop at once on what they grasp."""
        self._given_at, self._began = now, min(self._began, now)
        fresh = [name for name in self._fingers if abs(now - self._heard[name]) < self._timeout]
        if (positions := {name: self._positions[name] for name in fresh}) != self._given:
            self._given, self._refusal = positions, ""
            try:
                self._controller.set_fingers(positions or None)
            except ProxyCbfError as error:
                self._controller.set_fingers(None)
                self._refusal = str(error)
        swept = self._controller.safe_set.swept
        if swept and not self._told and now - self._began >= self._timeout:
            self._told = True
            silent = ", ".join(sorted(self._fingers - positions.keys()))
            topics = " or ".join(filter(None, (STATES, self._topic)))
            cause = self._refusal or f"No state comes on {topics} for {silent}."
            self._log.info(f"{cause} So the whole travel of {', '.join(sorted(swept))} is guarded.")

    def _take(self, message: cdr.JointState, wanted: frozenset[str]) -> None:
        if wanted.isdisjoint(message.names) or len(message.position) != len(message.names):
            return
        if not math.isfinite(now := self._now()):
            return
        for name, position in zip(message.names, message.position.tolist(), strict=True):
            if name not in wanted or not abs(position) < ABSURD:
                continue
            since = now - self._heard[name]
            if 0.0 <= since < 0.5 * INTERVAL:  # too soon to tell a speed by
                continue
            moved = math.remainder(position - self._positions.get(name, position), math.tau)
            self._speeds[name] = moved / since if 0.0 < since < COASTING else 0.0
            self._positions[name], self._heard[name] = position, now

    def _receive(self, data: bytes) -> None:
        try:
            self._take(self._decoder.decode(data), self._fingers | self._needed)
        except Exception:  # whatever is on the topic, the loop goes on, and its silence is a fault
            return
