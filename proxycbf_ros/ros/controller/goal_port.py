"""The node's end of the trajectory action: it takes goals, and says how each one ends."""

import json
from collections.abc import Callable

from rclpy.node import Node
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.status import Result
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.diagnostics import Reporter
from proxycbf_ros.ros.commanding.reference_topics import MOST_POINTS, Inputs
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import BACKLOGGED, GOALS, RESULTS


class GoalPort:
    """A goal is a trajectory whose frame_id names it. The same name without points withdraws it.

    Both go over one topic, so a withdrawal cannot overtake its goal or stop a later reference.
    """

    def __init__(
        self, node: Node, accepting: Callable[[], Controller], inputs: Inputs, reporter: Reporter
    ) -> None:
        self._accepting, self._inputs, self._reporter = accepting, inputs, reporter
        self._name, self._result, self._told = "", Result(), ""
        self._controller: Controller | None = None
        self._results = node.create_publisher(String, f"~/{RESULTS}", BACKLOGGED)
        node.create_subscription(
            JointTrajectory, f"~/{GOALS}", self._receive, BACKLOGGED.depth, raw=True
        )

    def poll(self) -> None:
        if self._result.name != self._told:
            self.report()

    def report(self) -> None:
        """Call at intervals too, so that the action knows what holds a goal back."""
        if self._name and self._result.name == "replaced":
            self._tell(self._name, Result("replaced", "a reference came on a topic or a service"))
        elif self._name:
            self._tell(self._name, self._result)
        self._told = self._result.name
        if not self._is_in_force():
            self._name = ""

    def _is_in_force(self) -> bool:
        return bool(self._controller and self._controller.is_in_force(self._result))

    def _receive(self, data: bytes) -> None:
        name = ""
        try:
            name, points = cdr.trajectory_heading(data)
            if points:
                self._take(name, data)
            elif name == self._name and self._controller and self._is_in_force():
                self._controller.stop()
        except Exception as error:  # no message may end the control loop
            reason = str(error) if isinstance(error, ProxyCbfError) else repr(error)
            self._reporter.refuse("a goal", reason)
            self._tell(name, Result("refused", reason))

    def _take(self, name: str, data: bytes) -> None:
        self.poll()
        self._controller, running = self._accepting(), self._name and self._is_in_force()
        if fault := self._controller.status.fault:
            raise ProxyCbfError(f"it stopped because {fault}. Call its reset service.")
        result = self._controller.follow(cdr.decode_trajectory(data, MOST_POINTS))
        if running:
            self._tell(self._name, Result("replaced", "another goal came"))
        self._name, self._result, self._told = name, result, ""
        self._inputs.count_one()
        self._tell(name, result, stepped=False)

    def _tell(self, name: str, result: Result, stepped: bool = True) -> None:
        active = self._controller.status.active if self._controller and stepped else ()
        self._results.publish(String(data=json.dumps([name, result.name, result.reason, active])))
