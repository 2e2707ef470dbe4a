"""A real ros2_control stack for the two-link arm, and hardware.launch.py attached to it."""

import itertools
import os
import re
import signal
import subprocess
import time
from contextlib import suppress
from xml.etree import ElementTree

import numpy as np
import yaml
from ament_index_python.packages import get_package_prefix
from controller_manager_msgs.srv import ListControllers, SwitchController
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from helpers.ros.node_bench import GIVE_UP
from proxycbf_ros.files import config_file
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.settings.storage.parameter_file import read_parameters, write_parameters
from proxycbf_ros.sim.scenarios import catalog

JOINTS = ["joint1", "joint2"]
FORWARD = "forward_command_controller/ForwardCommandController"
TRAJECTORY = "joint_trajectory_controller/JointTrajectoryController"
# So that a busy machine is no fault.
LENIENT = {"guard.timeout": 1.0, "faults.state_timeout": 0.0, "faults.state_gap": 10.0}
_numbers = itertools.count()


def forward(joints=JOINTS, interface="effort"):
    return {"type": FORWARD, "joints": list(joints), "interface_name": interface}


def trajectory_controller(interface="position", **more):
    return {
        "type": TRAJECTORY,
        "joints": list(JOINTS),
        "command_interfaces": [interface],
        "state_interfaces": ["position", "velocity"],
        **more,
    }


def description(settings, plugin, efforts=(0.0, 0.0), more="", parameters=""):
    joints = "".join(
        f'<joint name="{joint}"><command_interface name="position"/>'
        '<command_interface name="velocity"/>'
        '<command_interface name="effort"/><state_interface name="velocity"/>'
        '<state_interface name="position"><param name="initial_value">1.0</param></state_interface>'
        f'<state_interface name="effort"><param name="initial_value">{effort}</param>'
        "</state_interface></joint>"
        for joint, effort in zip(JOINTS, efforts, strict=True)
    )
    hardware = f"<hardware><plugin>{plugin}</plugin>{parameters}</hardware>"
    tags = f'<ros2_control name="arm" type="system">{hardware}{joints}</ros2_control>{more}'
    return read_urdf(settings["urdf"]).replace("</robot>", f"{tags}</robot>")


class Stack(Node):
    patience = GIVE_UP

    def __init__(self, folder, lenient=True):
        super().__init__("operator", namespace=f"/stack{os.getpid()}_{next(_numbers)}")
        self.folder = folder / self.get_namespace().strip("/")
        self.folder.mkdir()
        (self.folder / "output.txt").touch()
        self._changes = {**(LENIENT if lenient else {}), "log.folder": str(self.folder)}
        self.settings = catalog.demo_settings("joint", self._changes)
        self.processes, self.reports, self._callers = {}, {}, {}
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 10)
        self.spinner = SingleThreadedExecutor()
        self.spinner.add_node(self)

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        # Before the kills, for the reason given at Bench.disconnect.
        self.spinner.shutdown()
        self.destroy_node()
        for process in self.processes.values():
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        print(self.output())
        assert "Traceback" not in self.output()

    def start(self, name, *command):
        with (self.folder / "output.txt").open("a") as output:
            self.processes[name] = subprocess.Popen(
                command, stdout=output, stderr=output, start_new_session=True
            )
        return self.processes[name]

    def run(self, package, program, *arguments):
        path = f"{get_package_prefix(package)}/lib/{package}/{program}"
        namespace = "--ros-args", "-r", f"__ns:={self.get_namespace()}"
        return self.start(program, path, *arguments, *namespace)

    def write(self, name, sections):
        path = self.folder / f"{name}.yaml"
        nodes = {f"{self.get_namespace()}/{k}": {"ros__parameters": v} for k, v in sections.items()}
        path.write_text(yaml.safe_dump(nodes))
        return path

    def configure_manager(self, rate, controllers):
        controllers = {
            "states": {"type": "joint_state_broadcaster/JointStateBroadcaster"}
        } | controllers
        types = {name: {"type": values["type"]} for name, values in controllers.items()}
        manager = {"controller_manager": {"update_rate": rate, **types}}
        return self.write("controllers", manager | controllers)

    def describe(self, urdf):
        file = self.write("description", {"robot_state_publisher": {"robot_description": urdf}})
        self.run(
            "robot_state_publisher", "robot_state_publisher", "--ros-args", "--params-file", file
        )

    def spawn(self, *arguments):
        spawner = self.run("controller_manager", "spawner", *arguments, "-c", "controller_manager")
        assert spawner.wait(2 * self.patience) == 0, self.output()

    def on_mock_hardware(self, active, inactive=None, position_offset=0.0):
        """Mock joints echo their commands and never move, so a low rate will do."""
        self.settings = self.settings.replace({"rate": 250.0, "delay": 0.0})
        offset = f'<param name="position_state_following_offset">{position_offset}</param>'
        plugin = "mock_components/GenericSystem"
        self.describe(description(self.settings, plugin, parameters=offset))
        return self.manage(500, active, inactive or {})

    def manage(self, rate, active, inactive, *more):
        file = self.configure_manager(rate, active | inactive)
        more += "-r", "~/robot_description:=robot_description"  # Humble reads the former
        self.run(
            "controller_manager", "ros2_control_node", "--ros-args", "--params-file", file, *more
        )
        self.spawn("states", *active)
        if inactive:
            self.spawn(*inactive, "--inactive")
        return self

    def in_gazebo(self, gazebo, real_time_factor, active):
        overlay = read_parameters(config_file("gazebo.yaml"))
        self.settings = self.settings.replace(overlay | self._changes)
        plugin = ElementTree.Element("plugin", gazebo.control_plugin)
        ElementTree.SubElement(plugin, "parameters").text = str(
            self.configure_manager(1000, active)
        )
        ros = ElementTree.SubElement(plugin, "ros")
        ElementTree.SubElement(ros, "namespace").text = self.get_namespace()
        tags = f"<gazebo>{ElementTree.tostring(plugin, encoding='unicode')}</gazebo>"
        robot = Robot(read_urdf(self.settings["urdf"]), JOINTS)
        holding = robot.gravity(np.ones(2))
        self.describe(description(self.settings, gazebo.hardware_class, holding, tags))

        world = ElementTree.fromstring(gazebo.renamed(config_file("gazebo_world.sdf").read_text()))
        next(world.iter("real_time_factor")).text = str(real_time_factor)
        ElementTree.ElementTree(world).write(file := self.folder / "world.sdf")
        variables = [f"{name}={value}" for name, value in gazebo.environment.items()]
        variables += [f"{name}_PARTITION={self.folder.name}" for name in ("GZ", "IGN")]
        self.start("gazebo", "env", *variables, *gazebo.command, "-s", "-r", file)
        # Without /clock, newer managers stamp the states with the wall's time.
        bridge = f"{get_package_prefix('ros_gz_bridge')}/lib/ros_gz_bridge/parameter_bridge"
        self.start("bridge", "env", *variables, bridge, gazebo.clock_bridge)
        create = f"{get_package_prefix('ros_gz_sim')}/lib/ros_gz_sim/create"
        topic = f"{self.get_namespace()}/robot_description"
        self.start("create", "env", *variables, create, "-topic", topic, "-name", "arm")
        self.spawn("states", *active)
        return self

    def attach(self, **arguments):
        file = self.folder / "parameters.yaml"
        write_parameters(file, self.settings)
        arguments = {"params_file": file, "namespace": self.get_namespace(), **arguments}
        words = [f"{name}:={value}" for name, value in arguments.items()]
        self.start("launch", "ros2", "launch", "proxycbf_ros", "hardware.launch.py", *words)
        return self

    def activate(self):
        assert self.transition("configure")
        self.await_report("guard", "present")
        assert self.transition("activate")
        return self

    def pid(self, program):
        return int(re.search(rf"\[{program}-\d+\]: .* pid \[(\d+)\]", self.output())[1])

    def wait_until(self, condition):
        deadline = time.monotonic() + self.patience
        while not condition():
            assert time.monotonic() < deadline, self.reports
            self.spinner.spin_once(timeout_sec=0.01)

    def await_report(self, key, text, node="proxycbf"):
        name = f"{self.get_namespace()}/{node}"
        self.reports.pop(name, None)
        self.wait_until(lambda: text in self.reports.get(name, {}).get(key, ""))

    def call(self, kind, name, request=None):
        if name not in self._callers:
            self._callers[name] = self.create_client(kind, name)
            self.wait_until(self._callers[name].service_is_ready)
            time.sleep(0.3)  # a server drops its answer to a client that it has not matched yet
        reply = self._callers[name].call_async(request or kind.Request())
        self.wait_until(reply.done)
        return reply.result()

    def transition(self, label):
        name, request = "proxycbf/change_state", ChangeState.Request()
        if name not in self._callers:
            # A node that has just started can take seconds to match, so ask until it answers.
            client = self._callers[name] = self.create_client(ChangeState, name)
            request.transition.label, probes = "no such transition", []

            def answered():
                if client.service_is_ready():
                    probes.append(client.call_async(request))
                    time.sleep(0.2)
                return any(probe.done() for probe in probes)

            self.wait_until(answered)
        request.transition.label = label
        return self.call(ChangeState, name, request).success

    def active(self):
        listing = self.call(ListControllers, "controller_manager/list_controllers").controller
        return {entry.name for entry in listing if entry.state == "active"} - {"states"}

    def switch(self, on, off):
        request = SwitchController.Request(
            activate_controllers=on, deactivate_controllers=off, strictness=2
        )
        assert self.call(SwitchController, "controller_manager/switch_controller", request).ok

    def output(self):
        return (self.folder / "output.txt").read_text()

    def _on_report(self, message):
        for entry in message.status:
            values = {pair.key: pair.value for pair in entry.values}
            self.reports[entry.name] = {**values, "message": entry.message}
