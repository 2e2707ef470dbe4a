"""The real node and guard, over real DDS, against the MuJoCo arm in lockstep."""

import itertools
import os
import signal
import subprocess
import sys
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from proxycbf_ros import Trajectory
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.ros.messages.topics import LATCHED, to_stamp
from proxycbf_ros.ros.simulation.scenario_link import trajectory_message
from proxycbf_ros.ros.simulation.simulator_node import SimulatorNode
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

# Only a test that fails ever waits this long.
GIVE_UP = 40.0
_numbers = itertools.count()


def state_message(names, state):
    message = JointState(
        name=list(names),
        position=state.position.tolist(),
        velocity=state.velocity.tolist(),
        effort=[] if state.effort is None else state.effort.tolist(),
    )
    message.header.stamp = to_stamp(state.time)
    return message


class Bench(SimulatorNode):
    """`mangle`, if set, turns each JointState into the list of messages to send in its place."""

    def __init__(self, folder, changes=None, scenario=None, settings=None, **conditions):
        super().__init__(namespace=f"/test{os.getpid()}_{next(_numbers)}")
        self.folder = folder / self.get_namespace().strip("/")
        self.folder.mkdir()
        base = {"faults.state_timeout": 0.0, "log.folder": str(self.folder), "status_rate": 50.0}
        settings = (settings or catalog.demo_settings("joint", {})).replace(base | (changes or {}))
        scenario = scenario or Scenario(
            "hold", np.array([1.0, 1.0]), 60.0, Conditions(**conditions)
        )
        self.load(settings, read_urdf(settings["urdf"]), scenario)
        self.parameter_file = self.folder / "parameters.yaml"
        write_parameters(self.parameter_file, settings)
        self.mangle = None
        self.processes = {}
        self._reports, self._topics = {}, {}
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 10)

    def __enter__(self):
        return self

    def disconnect(self):
        """Fast DDS can crash when it closes a queue that a killed peer has left locked."""
        if self.spinner is not None:
            self.spinner.remove_node(self)
            self.spinner.shutdown()
            self.spinner = None
            self.destroy_node()

    def __exit__(self, *failure):
        self.disconnect()
        for process in self.processes.values():
            process.kill()
            process.wait()
        print(self.output())
        assert "Traceback" not in self.output()

    def launch(self, program="node", *arguments):
        command = [sys.executable, "-m", "proxycbf_ros", program, "--ros-args"]
        command += ["-r", f"__ns:={self.get_namespace()}", "--params-file", self.parameter_file]
        with (self.folder / "output.txt").open("a") as output:
            self.processes[program] = subprocess.Popen(
                [*command, *arguments], stdout=output, stderr=output
            )
        return self

    def start(self, guard=False):
        """Launch, and return once the node has answered the first state."""
        self.launch()
        if guard:
            self.launch("guard")
            self.await_report(lambda report: report["guard"] == "present")
        self.connect()
        if guard:
            self.await_report(lambda report: report["message"] == "watching", "proxycbf_guard")
        return self

    def connect(self):
        deadline = time.monotonic() + GIVE_UP
        assert self.await_controller(lambda: time.monotonic() > deadline), self.output()

    def publish(self, state):
        message = state_message(self.settings["joints"], state)
        for part in self.mangle(message) if self.mangle else [message]:
            self.states.publish(part)

    def run(self, seconds, lockstep=True):
        for _ in range(round(seconds / self.rig.period)):
            self.step(lockstep)
        return self

    def wait_until(self, condition):
        deadline = time.monotonic() + GIVE_UP
        while not condition():
            assert time.monotonic() < deadline, (self._reports, self.output())
            self.spinner.spin_once(timeout_sec=0.01)

    def await_report(self, wanted=lambda report: True, node="proxycbf"):
        """The first diagnostics from now on that are as wanted, as a dictionary."""
        name, begun = f"{self.get_namespace()}/{node}", time.time()
        self.wait_until(
            lambda: (
                (report := self._reports.get(name)) and report["time"] > begun and wanted(report)
            )
        )
        return self._reports[name]

    def await_message(self, text, node="proxycbf"):
        return self.await_report(lambda report: text in report["message"], node)

    def topic(self, name, kind, quality=16):
        """A publisher that the node has matched."""
        if name not in self._topics:
            self._topics[name] = self.create_publisher(kind, f"proxycbf/{name}", quality)
            self.wait_until(self._topics[name].get_subscription_count)
        return self._topics[name]

    def send(self, name, message):
        """Publish a reference, and return the reason for its refusal, or None."""
        before = self.await_report()
        self.topic(name, type(message)).publish(message)
        keys = "references", "refusals"
        after = self.await_report(lambda report: any(report[k] != before[k] for k in keys))
        return after["last_refusal"] if after["refusals"] != before["refusals"] else None

    def scale(self, name, message, expected):
        """Publish a speed factor, and wait until the node's whole scale is as expected."""
        self.topic(name, type(message), LATCHED).publish(message)
        self.await_report(lambda report: float(report["speed_scale"]) == expected)

    def go_to(self, position, seconds=0.0):
        trajectory = Trajectory(self.settings["joints"], [seconds], [position])
        return self.send("joint_trajectory", trajectory_message(trajectory))

    def call(self, name, kind=Trigger, request=None):
        client = self.create_client(kind, f"proxycbf/{name}")
        self.wait_until(client.service_is_ready)
        # A server can get a request before it has matched the client, and then drops the answer.
        self.await_report()
        self.await_report()
        reply = client.call_async(request or kind.Request())
        self.wait_until(reply.done)
        return reply.result()

    def transition(self, label):
        request = ChangeState.Request()
        request.transition.label = label
        return self.call("change_state", ChangeState, request).success

    def set(self, name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call("set_parameters", SetParameters, request).results[0]

    def signal(self, number=signal.SIGINT, program="node"):
        self.processes[program].send_signal(number)
        if number == signal.SIGSTOP:
            os.waitpid(self.processes[program].pid, os.WUNTRACED)
        if number == signal.SIGKILL:
            self.processes[program].wait()

    def truth(self, name):
        return self.rig.signals()[f"plant_{name}"]

    def least_barrier(self):
        return self.log().signals["plant_barrier"].min()

    def output(self):
        path = self.folder / "output.txt"
        return path.read_text() if path.exists() else ""

    def _on_report(self, message):
        for entry in message.status:
            self._reports[entry.name] = {
                **{pair.key: pair.value for pair in entry.values},
                "level": entry.level,
                "message": entry.message,
                "time": message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec,
            }
