"""Plays a scenario in Gazebo, standing between ros2_control and the controller.

States get the paper's velocity error on their way to the controller, and commands get its
disturbance on their way back. Gazebo's own wrench topics cannot replace one wrench by the next
within a step, and each miss would be a kick.
"""

import math
import struct
import time
from array import array
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, KeyValue
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import CONTROLLER_NAME, LATCHED, NEWEST, STATES, backlog
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.ros.runtime.parameters import overrides
from proxycbf_ros.ros.runtime.schedule import Schedule
from proxycbf_ros.ros.simulation.command_relay import CommandRelay
from proxycbf_ros.ros.simulation.scenario_link import ScenarioLink, trajectory_message
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.storage.parameter_file import load_settings, read_parameters
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Player, Scenario

NAME = "proxycbf_scenario"
MEASURED_STATES = "measured_joint_states"  # the controller and the guard are remapped to this
SCHEMA = [
    catalog.NAME,
    catalog.DURATION,
    Setting("params_file", "string", "", "The controller's file. If empty, the scenario's own."),
    Setting("log_file", "string", "", "Where to save the true state."),
    Setting("watchdog", "bool", False, "The effort controller is the watchdog: relay its reports."),
]
# Simulated time from the controller's taking the arm to the scenario's zero, in s.
LEAD_TIME = 0.5
# Wall time that everything may take to start, in s.
START_PATIENCE = 120.0
# A stamp that is further behind than this, in s, is no lag of the clock.
LONGEST_LAG = 1.0
# Deep, so that the record misses no state while this process waits for a CPU.
EVERY_STATE = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


def _restamp(message: bytearray, stamp: float) -> None:
    """Set the stamp in the CDR bytes of a message that begins with a header."""
    struct.pack_into("<iI" if message[1] else ">iI", message, 4, *divmod(round(stamp * 1e9), 10**9))


class PreparedTrajectory:
    """A scenario's trajectory as bytes. Building it when due would hold up the states."""

    def __init__(self, node: Node, scenario: Scenario) -> None:
        trajectory = next(Player(scenario, LEAD_TIME).due(0.0))
        assert isinstance(trajectory, Trajectory)
        assert trajectory.start is not None
        self._offset = trajectory.start - LEAD_TIME
        self._message = bytearray(serialize_message(trajectory_message(trajectory)))
        topic = f"{CONTROLLER_NAME}/joint_trajectory"
        self._publisher = node.create_publisher(JointTrajectory, topic, LATCHED)

    def send(self, start_time: float) -> None:
        _restamp(self._message, start_time + self._offset)
        self._publisher.publish(bytes(self._message))


class GazeboScenarioNode(Node):
    def __init__(self, files: Sequence[str]) -> None:
        super().__init__(NAME, automatically_declare_parameters_from_overrides=True)
        options = self._read_options(files)
        name, self._log_file = options["scenario"], options["log_file"]
        self._watchdog = options["watchdog"]
        self._settings = settings = load_settings(
            options["params_file"] or catalog.parameter_file(name)
        )
        self._description = read_description(settings)
        self._scenario = catalog.build(name, settings, self._description, options)
        self.schedule = Schedule()
        self._period = 1.0 / settings["rate"]
        self._decoder = cdr.JointStateDecoder()
        self._names: tuple[str, ...] = ()
        self._stamp = self._start_time = math.nan  # NaN until there is one
        self._time = 0.0  # in the scenario
        self._driving = False
        self._recording = math.isfinite(self._scenario.duration)
        self._rows = array("d")
        self._began = self._heard = time.monotonic()

        root = Robot(self._description, settings["joints"]).root_frame
        self._link = ScenarioLink(self, replace(self._scenario, trajectory=None), root)
        self._trajectory = self._scenario.trajectory and PreparedTrajectory(self, self._scenario)
        self._measured = self.create_publisher(JointState, MEASURED_STATES, NEWEST)
        self._states = self.create_subscription(
            JointState, STATES, self._on_state, EVERY_STATE, raw=True
        )
        self._relay = CommandRelay(
            self,
            len(settings["joints"]),
            self._watchdog,
            lambda: self._scenario.conditions.disturbance_at(self._time),
        )
        self._reports = self.create_subscription(
            DiagnosticArray, "/diagnostics", self._on_report, 10
        )
        program.prepare_for_control(self, settings, pin=False)

    def poll(self, interrupted: bool) -> bool:
        if math.isnan(self._start_time) and not interrupted:
            self._try_to_begin()
        return interrupted or self._time >= self._scenario.duration

    def close(self) -> None:
        """Save the bare states. Judging them takes seconds, in which the arm would be let go."""
        if not (self._log_file and self._rows and self._time > 0.0):
            return
        count = len(self._names)
        order = [self._names.index(joint) for joint in self._settings["joints"]]
        rows = np.array(self._rows).reshape(-1, 2 + 2 * count + len(order))
        rows = rows[rows[:, 0] < self._start_time + self._scenario.duration]
        stamps, errors, position, velocity, torque = np.split(
            rows, [1, 2, 2 + count, 2 + 2 * count], axis=1
        )
        signals = {
            "plant_time": stamps[:, 0],
            "plant_position": position[:, order],
            "plant_velocity": velocity[:, order] + errors,
            "plant_measured_velocity": velocity[:, order],
            "plant_torque": torque,
        }
        factor = (self._time + LEAD_TIME) / (self._heard - self._began)
        info = {"start_time": self._start_time, "real_time_factor": factor}
        info |= {"watchdog": self._watchdog, "bridged_steps": self._relay.bridged_steps}
        RunLog(self._settings, self._description, signals, info).save(self._log_file)

    def _read_options(self, files: Sequence[str]) -> dict:
        given = {}
        for file in files:
            given.update(read_parameters(file, self.get_fully_qualified_name()))
        given.update(overrides(self))
        known = [setting.name for setting in SCHEMA]
        for name in given.keys() - {*known, "use_sim_time"}:
            raise ProxyCbfError(f"{name} is no parameter of {NAME}.{suggestion(name, known)}")
        return {s.name: s.parse(given.get(s.name, s.default)) for s in SCHEMA}

    def _try_to_begin(self) -> None:
        if self._driving and self._relay.torque and self._link.connected:
            self._start_time, self._began = self._stamp + LEAD_TIME, self._heard
            self.destroy_subscription(self._reports)  # reading them would hold up the states
            self._link.begin(self._start_time)
            if self._trajectory:
                self._trajectory.send(self._start_time)
            length = f"for {self._scenario.duration:g} simulated seconds"
            self.get_logger().info(
                f"Playing {self._scenario.name} {length if self._recording else 'until Ctrl-C'}."
            )
        elif time.monotonic() - self._began > START_PATIENCE:
            silent = math.isnan(self._stamp)
            cause = "Gazebo sent no state" if silent else "the controller did not take the arm"
            raise ProxyCbfError(f"In {START_PATIENCE:g} s, {cause}. The lines above may say why.")

    def _on_report(self, message: DiagnosticArray) -> None:
        """The controller refuses references until it reports this phase."""
        for entry in message.status:
            if entry.name == f"{self.get_namespace().rstrip('/')}/{CONTROLLER_NAME}":
                self._driving = KeyValue(key="phase", value="driving") in entry.values

    def _on_state(self, data: bytes) -> None:
        measured = self._measure(data)
        while waiting := list(backlog(self._states)):
            measured = [self._measure(data) for data in waiting][-1]
        self._measured.publish(measured)
        self._heard = time.monotonic()
        self._link.send_due(self._stamp)

    def _measure(self, data: bytes) -> bytes:
        """Record a state, and return it with the velocity error."""
        message = bytearray(data)
        # The arrays are views of the message.
        stamp, self._names, position, velocity, _ = self._decoder.decode(message)  # type: ignore[arg-type]
        # From Jazzy on, stamps come by way of /clock, which lags by a step or more at random.
        # A state is at least one period after the last, unless the world was reset.
        lagging = stamp < self._stamp + self._period < stamp + LONGEST_LAG
        self._stamp = self._stamp + self._period if lagging else stamp
        _restamp(message, self._stamp)
        if self._stamp > self._start_time:
            self._time = self._stamp - self._start_time
        error = self._scenario.conditions.velocity_error_at(self._time)
        velocity -= error
        if self._recording and self._relay.torque:
            self._rows.extend((self._stamp, error))
            self._rows.frombytes(position.tobytes() + velocity.tobytes() + self._relay.torque)
        return bytes(message)


def main(argv: Sequence[str] | None = None) -> int:
    return program.run(GazeboScenarioNode, argv)
