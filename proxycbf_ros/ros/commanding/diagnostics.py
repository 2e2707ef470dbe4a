"""What a node says about itself: /diagnostics, ~/status and the log."""

import re

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import Float64

from proxycbf_ros.control.status import Status
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.ros.commanding.command_loop import CommandLoop
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import Budget

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
Condition = tuple[bytes, str]  # a level and its message

# Each is a topic under ~/status, so that rqt_plot shows it by name.
PLOTTED = (
    "min_barrier",
    "velocity_error",
    "velocity_error_bound",
    "gain",
    "gain_cap",
    "theta1",
    "theta2",
    "saturated",
    "step_time",
    "progress",
    "speed_factor",
)


class Reporter:
    def __init__(self, node: Node) -> None:
        self.refusals, self.last_refusal = 0, ""
        self._node = node
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._plots = {k: node.create_publisher(Float64, f"~/status/{k}", 1) for k in PLOTTED}
        self._entry = DiagnosticStatus(name=node.get_fully_qualified_name())
        self._message = DiagnosticArray(status=[self._entry])
        self._pairs: dict[str, KeyValue] = {}
        self._logged = ""
        self._refusal_budget, self._condition_budget = Budget(5), Budget(5)

    def refuse(self, what: str, reason: str) -> None:
        """Log a refusal. Neither a topic nor rqt shows one to the sender."""
        self.refusals, self.last_refusal = self.refusals + 1, f"{what}: {reason}"
        if self._refusal_budget.spend():
            self._node.get_logger().warning(f"Refused {self.last_refusal}")

    def publish(
        self,
        loop: CommandLoop | None,
        condition: Condition | None,
        notice: str = "",
        **extra: object,
    ) -> None:
        """`condition` is the node's own, and overrules the controller's. A `notice` joins it."""
        values = {**extra, "refusals": self.refusals, "last_refusal": self.last_refusal}
        if loop and loop.engaged and loop.recorder.steps:
            numbers, status = _numbers(loop), loop.controller.status
            for name, publisher in self._plots.items():
                if publisher.get_subscription_count():
                    publisher.publish(cdr.encode_float(numbers[name]))
            values |= {name: f"{number:.6g}" for name, number in numbers.items()}
            values |= {
                "mode": status.mode,
                "nearest_barrier": status.nearest_barrier,
                "active": ", ".join(status.active),
            }
            loop.note_causes()
        if loop:
            stepper = loop.controller.stepper
            warnings, result = stepper.causes.recent_warnings(), stepper.supervisor.last_result
            names = (*stepper.causes.names, *(cause.name.lower() for cause in warnings))
            values |= {"causes": ", ".join(dict.fromkeys(names)), "result": result.name}
            if loop.engaged and loop.recorder.steps:
                condition = condition or _condition(loop.controller.status, warnings)
            values["watchdog"] = "present" if loop.watchdog.present else "absent"
            if loop.watchdog.present and (report := loop.watchdog.latest):
                values["command_age"] = f"{report.delay:.4f}"
            values["fingers"] = loop.others.fingers if loop.others else "none"
            values["compiled"] = loop.controller.compiled
            values |= {"fault": loop.controller.status.fault, "steps": loop.recorder.steps}
            self._entry.hardware_id = ", ".join(loop.controller.settings["joints"])
        level, message = condition or (OK, "starting")
        if notice:
            level, message = max(level, WARN), f"{message.rstrip('.')}; {notice}"
        self._entry.level, self._entry.message = level, message
        self._entry.values = [self._pair(key, str(value)) for key, value in values.items()]
        self._message.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(self._message)
        self._log(self._entry.level, self._entry.message)

    def _pair(self, key: str, value: str) -> KeyValue:
        pair = self._pairs.get(key) or self._pairs.setdefault(key, KeyValue(key=key))
        if pair.value != value:
            pair.value = value
        return pair

    def _log(self, level: bytes, message: str) -> None:
        # A figure that changes would fill the log. The digits of a name such as joint2 count.
        gist = re.sub(r"(?<![\w.])\d+(\.\d+)?\b", "", message)
        if gist == self._logged or not self._condition_budget.spend():
            return
        self._logged, logger = gist, self._node.get_logger()
        # rclpy ties a severity to each line that logs.
        if level == ERROR:
            logger.error(message)
        elif level == WARN:
            logger.warning(message)
        else:
            logger.info(message)


def _numbers(loop: CommandLoop) -> dict[str, float]:
    """The worst values since the last report, and the latest of those that have no worst."""
    recent, status = loop.recorder.since_last_read(), loop.controller.status
    return {
        "min_barrier": recent["min_barrier"].min(),
        "velocity_error": recent["velocity_error"].max(),
        "velocity_error_bound": status.velocity_error_bound,
        "gain": status.gain,
        "gain_cap": status.gain_cap,
        "theta1": status.theta[0],
        "theta2": status.theta[1],
        "saturated": recent["saturated"].max(),
        "feasible": recent["feasible"].min(),
        "step_time": recent["step_time"].max(),
        "progress": status.progress,
        "speed_factor": status.speed_factor,
    }


def _condition(status: Status, warnings: dict[Cause, str]) -> Condition:
    if status.fault:
        behind = warnings.get(Cause.UNANSWERED)  # the cause behind the cause
        aside = f"; {behind}" if behind else ""
        return ERROR, f"Stopped because {status.fault}{aside}. Call the reset service."
    grave = warnings.keys() & {Cause.NO_STATES, Cause.OUTSIDE, Cause.BARRIERS_OFF}
    texts = (warnings[cause] for cause in sorted(warnings, key=lambda k: (k not in grave, k.name)))
    return (ERROR if grave else WARN, "; ".join(texts)) if warnings else (OK, status.mode)
