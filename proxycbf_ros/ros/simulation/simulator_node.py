"""The MuJoCo arm, standing where ros2_control stands."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import rclpy
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from proxycbf_ros.control.barriers.other_links import OtherLinks
from proxycbf_ros.control.state import State
from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.packets import packet_size
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import STATES, WATCHDOG, backlog, commands_topic, to_stamp
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.ros.runtime.parameters import overrides
from proxycbf_ros.ros.simulation.scenario_link import ScenarioLink
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.storage.parameter_file import load_settings, read_parameters
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim import conditions
from proxycbf_ros.sim.rig import Rig
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario
from proxycbf_ros.sim.truth import plant_log

NAME = "proxycbf_simulator"
# fmt: off
SCHEMA = [
    catalog.NAME,
    Setting("params_file", "string", "", "The controller's file. If empty, the scenario's own."),
    Setting("lockstep", "bool", True, "Wait for the answer to each state, so that runs repeat."),
    Setting("real_time_factor", "float", 1.0, "Pace. 0 does not wait.", bounds=(0, 100)),
    Setting("log_file", "string", "", "Where to save the true state."),
    Setting("print_progress", "bool", False, "Print the scenario's time on standard output."),
]
# fmt: on
# Lockstep waits this long for an answer, in s, and less once the controller has fallen silent.
PATIENCE, SHORT_PATIENCE = 2.0, 0.05
CLOCK_PERIOD = 0.005  # s; MoveIt Servo stamps a point every 0.01 s


class SimulatorNode(Node):
    """The arm stands on its brakes until the first command comes."""

    def __init__(self, **options: Any) -> None:
        super().__init__(NAME, automatically_declare_parameters_from_overrides=True, **options)
        self.answers = 0
        self.patience = PATIENCE
        self._silent = False
        self.spinner = program.make_executor()

    def load(self, settings: Settings, description: str, scenario: Scenario) -> None:
        self.settings, self.description, self.scenario = settings, description, scenario
        self.rig = Rig(settings, description, scenario, record=math.isfinite(scenario.duration))
        robot = Robot(description, settings["joints"])
        self.link = ScenarioLink(self, scenario, robot.root_frame)
        # The joints of a second arm stand still.
        self.others = OtherLinks(settings, robot).rest if settings["body.other_links"] else {}
        self.states = self.create_publisher(JointState, STATES, 1)
        self._message = JointState(name=[*settings["joints"], *self.others])
        self._commands = self.create_subscription(
            Float64MultiArray, commands_topic(settings), self._on_command, 16, raw=True
        )
        if self.rig.watchdog:
            topic = f"{self._commands.topic_name}/{WATCHDOG}"
            self._watchdog_reports = self.create_publisher(Float64MultiArray, topic, 1)
        self.spinner.add_node(self)

    def publish(self, state: State) -> None:
        message = self._message
        message.header.stamp = to_stamp(state.time)
        zeros = [0.0] * len(self.others)
        message.position = [*state.position.tolist(), *self.others.values()]
        message.velocity = state.velocity.tolist() + zeros
        message.effort = [] if state.effort is None else state.effort.tolist() + zeros
        self.states.publish(message)

    def await_controller(self, give_up: Callable[[], bool]) -> bool:
        """Offer the first state until it is answered."""
        while not self.answers and not give_up():
            if self.link.connected and self.count_publishers(self._commands.topic_name):
                self.publish(self.rig.state)
            self._await_answer(0, 0.02)
        self.link.begin(self.rig.start_time)
        return self.answers > 0

    def step(self, lockstep: bool = True) -> None:
        """Advance by one period with the commands that have come, and publish the new state."""
        for data in backlog(self._commands):
            self._on_command(data)
        self.link.send_due(self.rig.state.time, self.rig.state)
        self.rig.advance()
        if self.rig.stalled:
            return
        answers = self.answers
        if self.rig.watchdog and (report := self.rig.watchdog.take_report()) is not None:
            self._watchdog_reports.publish(cdr.encode_floats(report))
        self.publish(self.rig.state)
        if lockstep:
            self._await_answer(answers, SHORT_PATIENCE if self._silent else self.patience)
            self._silent = self.answers == answers

    def log(self) -> RunLog:
        rig = self.rig
        return plant_log(
            self.settings, self.description, self.scenario, rig.signals(), rig.start_time
        )

    def _await_answer(self, answers: int, patience: float) -> None:
        deadline = time.monotonic() + patience
        while self.answers == answers and (left := deadline - time.monotonic()) > 0:
            self.spinner.spin_once(timeout_sec=left)

    def _on_command(self, data: bytes) -> None:
        torque = np.array(cdr.decode_floats(data), dtype=float)
        count = len(self.rig.push)
        fits = len(torque) == count or (self.rig.watchdog and len(torque) == packet_size(count))
        if fits and np.isfinite(torque).all():
            self.rig.command(torque)
            self.answers += 1
        else:
            self.get_logger().error(f"Dropped the command {torque}.", throttle_duration_sec=1.0)


def _configure(node: SimulatorNode, files: Sequence[str]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for file in files:
        given.update(read_parameters(file, node.get_fully_qualified_name()))
    given.update(overrides(node))
    known = [s.name for s in (*SCHEMA, catalog.DURATION, *conditions.SCHEMA)] + ["use_sim_time"]
    for name in given.keys() - known:
        raise ProxyCbfError(f"{name} is no parameter of the simulator.{suggestion(name, known)}")
    options = {s.name: s.parse(given.get(s.name, s.default)) for s in SCHEMA}
    if not options["lockstep"] and not options["real_time_factor"]:
        raise ProxyCbfError("real_time_factor is 0; allowed without lockstep: more than 0.")
    name, file = options["scenario"], options["params_file"]
    settings = load_settings(file) if file else catalog.demo_settings(name, {})
    if not settings["urdf"]:
        raise ProxyCbfError(f"Simulating needs a URDF; set urdf in {file}.")
    description = read_description(settings)
    node.load(settings, description, catalog.build(name, settings, description, given))
    return options


def _play(node: SimulatorNode, options: dict[str, Any], caught: list[int]) -> float:
    """Run the scenario, and return the real-time factor that was reached."""
    rig, factor = node.rig, options["real_time_factor"]
    end = rig.start_time + node.scenario.duration - rig.period / 2
    began = due = time.monotonic()
    # For programs such as MoveIt, which take a state for old unless their clock agrees with it.
    clock = node.create_publisher(Clock, "/clock", 1)
    ticking = max(int(CLOCK_PERIOD / rig.period), 1)
    while rig.state.time < end and not caught:
        if rig.steps % ticking == 0 and clock.get_subscription_count():
            clock.publish(Clock(clock=to_stamp(rig.state.time)))
        if factor:
            # A real arm does not wait, so free-running catches up. Lockstep never hurries.
            due = (
                max(due, time.monotonic() - 0.01 if options["lockstep"] else due)
                + rig.period / factor
            )
            time.sleep(max(due - time.monotonic(), 0.0))
        node.step(options["lockstep"])
        if options["print_progress"] and rig.steps % 100 == 0:
            print(f"time {rig.state.time - rig.start_time:.3f}", flush=True)
    return rig.steps * rig.period / (time.monotonic() - began)


def _conclude(node: SimulatorNode, factor: float, log_file: str) -> int:
    if not math.isfinite(node.scenario.duration) or not node.rig.steps:
        return 0
    log = node.log()
    log.info["real_time_factor"] = factor
    if log_file:
        log.save(log_file)
    least = log.signals["plant_barrier"].min()
    verdict = "stayed inside" if least >= 0 else "LEFT"
    node.get_logger().info(
        f"The arm {verdict} its safe set: the least barrier value was {least:.4f}."
    )
    return int(least < 0)


def main(argv: Sequence[str] | None = None) -> int:
    caught = program.catch_signals()
    try:
        arguments, files = program.split_parameter_files(sys.argv[1:] if argv is None else argv)
        program.start_ros(arguments)
        node = SimulatorNode()
        options = _configure(node, files)
        program.freeze_garbage()
        if not node.await_controller(lambda: bool(caught)):
            return 0
        return _conclude(node, _play(node, options, caught), options["log_file"])
    except ProxyCbfError as error:
        print(f"proxycbf: {error}", file=sys.stderr)
        return program.REFUSED
    finally:
        rclpy.try_shutdown()


if __name__ == "__main__":
    sys.exit(main())
