"""The topics that slow the arm down: two for programs, and one for the arm's own slider."""

import math
import time
from contextlib import suppress
from functools import partial
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Float64

from proxycbf_ros.control.controller import Controller
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.diagnostics import Reporter
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import ANY_NEWEST, LATCHED

# A UR's slider is published with every state, or by its setting at 100 Hz. One that is silent for
# this long, in s, may have been moved unheard.
SLIDER_SILENCE = 0.5


class SpeedOverride:
    """The factors multiply, and each stands until its topic changes it.

    A slider that is not heard counts as 0: nobody then knows how fast the arm will follow.
    """

    def __init__(self, node: Node, slider: str, reporter: Reporter) -> None:
        self._node, self._reporter = node, reporter
        self._controller: Controller | None = None
        self._factors: dict[str, float] = {}
        self._heard: dict[str, float] = {}
        self._slider, self.problem = "", ""
        self._subscribe(Float64, "~/speed_scale", LATCHED, 1.0)
        with suppress(ImportError):  # control_msgs is optional, and Humble's lacks this message
            from control_msgs.msg import SpeedScalingFactor

            self._subscribe(SpeedScalingFactor, "~/speed_scaling_input", LATCHED, 1.0)
        if slider:
            self._slider = self._subscribe(Float64, slider, ANY_NEWEST, 100.0)
        self.poll()

    @property
    def factor(self) -> float:
        return math.prod(self._factors.values(), start=1.0)

    def attach(self, controller: Controller) -> None:
        self._controller = controller
        controller.scale_speed(self.factor)

    def poll(self) -> None:
        heard = self._heard.get(self._slider, -math.inf)
        if self._slider and time.monotonic() - heard > SLIDER_SILENCE:
            self.problem = f"no speed comes on {self._slider}, which tracking.speed_slider names"
            self._set(self._slider, 0.0)

    def _subscribe(self, kind: type, name: str, quality: Any, full: float) -> str:
        try:
            topic = self._node.resolve_topic_name(name)
        except Exception as error:  # rclpy has several classes for a bad name
            raise ProxyCbfError(f"tracking.speed_slider is {name!r}; give a topic.") from error
        receive = partial(self._receive, topic, full)
        self._node.create_subscription(kind, name, receive, quality, raw=True)
        return topic

    def _receive(self, topic: str, full: float, data: bytes) -> None:
        value = cdr.decode_float(data)
        if not 0.0 <= value <= full:
            self._reporter.refuse(topic, f"The speed is {value:g}; allowed: from 0 to {full:g}.")
            return
        self._heard[topic] = time.monotonic()
        if topic == self._slider:
            self.problem = ""
        self._set(topic, value / full)

    def _set(self, topic: str, factor: float) -> None:
        if factor != self._factors.get(topic):
            self._factors[topic] = factor
            if self._controller:
                self._controller.scale_speed(self.factor)
