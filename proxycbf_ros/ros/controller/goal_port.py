"""The node's end of the trajectory action: it takes goals, and says how each one fares."""

import json
from collections.abc import Callable

from rclpy.node import Node
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.state import State
from proxycbf_ros.control.status import Result
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.diagnostics import Reporter
from proxycbf_ros.ros.commanding.reference_topics import Inputs
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import BACKLOGGED, GOALS, RESULTS
from proxycbf_ros.runs.trajectory_goal import Sample

REPORT_PERIOD = 0.02  # s, and so that of the action's tolerances and feedback


class GoalPort:
    """A goal is a trajectory whose frame_id names it. The same name without points withdraws it.

    Both go over one topic, so a withdrawal cannot overtake its goal or stop a later reference.
    """

    def __init__(
        self,
        node: Node,
        accepting: Callable[[], Controller],
        state: Callable[[], State | None],
        inputs: Inputs,
        reporter: Reporter,
    ) -> None:
        self._accepting, self._inputs, self._reporter = accepting, inputs, reporter
        self._name, self._result, self._state = "", Result(), state
        self._controller: Controller | None = None
        self._results = node.create_publisher(String, f"~/{RESULTS}", BACKLOGGED)
        node.create_subscription(
            JointTrajectory, f"~/{GOALS}", self._receive, BACKLOGGED.depth, raw=True
        )
        node.schedule.every(REPORT_PERIOD, self._report)

    def _report(self) -> None:
        if self._name and self._result.name == "replaced":
            self._tell(self._name, Result("replaced", "a reference came on a topic or a service"))
        elif self._name:
            self._tell(self._name, self._result)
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
                self._controller.hold()
        except Exception as error:  # no message may end the control loop
            reason = str(error) if isinstance(error, ProxyCbfError) else repr(error)
            self._reporter.refuse("a goal", reason)
            self._tell(name, Result("refused", reason))

    def _take(self, name: str, data: bytes) -> None:
        trajectory = self._inputs.decode(data)
        self._report()
        self._controller, running = self._accepting(), self._name and self._is_in_force()
        if fault := self._controller.status.fault:
            raise ProxyCbfError(f"it stopped because {fault}. Call its reset service.")
        result = self._controller.follow(trajectory, whole=True)
        if running:
            self._tell(self._name, Result("replaced", "another goal came"))
        self._name, self._result = name, result
        self._inputs.count_one()
        self._tell(name, result)

    def _tell(self, name: str, result: Result) -> None:
        controller, state = self._controller, self._state()
        sample = Sample.of(controller, state, result) if controller and state else None
        self._results.publish(String(data=json.dumps([name, result.name, result.reason, sample])))
