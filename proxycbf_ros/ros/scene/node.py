"""The scene node: tf, MoveIt's planning scene and a depth camera, kept off the control loop."""

import json
import math
from collections.abc import Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.commanding.scene_input import SNAPSHOT
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.joint_states import StateAssembler
from proxycbf_ros.ros.messages.topics import (
    CONTROLLER_NAME,
    GUARD_SUFFIX,
    LATCHED,
    SENSOR,
    STATES,
    backlog,
)
from proxycbf_ros.ros.runtime import program, transport
from proxycbf_ros.ros.runtime.parameters import read_settings
from proxycbf_ros.ros.runtime.schedule import Schedule
from proxycbf_ros.ros.scene.cloud_topic import CloudInput
from proxycbf_ros.ros.scene.drawing import Drawing
from proxycbf_ros.ros.scene.transforms import Transforms
from proxycbf_ros.scene.frames import Frames
from proxycbf_ros.scene.packing import pack_allowed, pack_held, pack_solids
from proxycbf_ros.settings.scene import check_scene, scene_is_needed

SUFFIX = "_scene"
RETRY_PERIOD = 0.005  # s, for what waits for a transform
# Deep enough for the states that come while a cloud is worked on.
_STATES = QoSProfile(depth=256, reliability=SENSOR.reliability)


class SceneNode(Node):
    """It takes the controller's parameter file. All that it knows it can learn again, so it may be
    restarted at any time. Until then, a part that it has not sent stays as it was.
    """

    def __init__(self, files: Sequence[str]) -> None:
        name = CONTROLLER_NAME + SUFFIX
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self._ward = self.get_fully_qualified_name().removesuffix(SUFFIX)
        self._settings = settings = read_settings(self, files, self._ward)
        check_scene(settings)
        self.schedule = Schedule()
        self._description = read_description(settings)
        self._frames: Frames | None = None
        self._cloud: CloudInput | None = None
        self._planned: Any = None
        self._parts: dict[str, str] = {}
        self._problem = ""
        if not self._description:
            self.create_subscription(String, "robot_description", self._on_description, LATCHED)

    def poll(self, interrupted: bool) -> bool:
        if self._frames is None and self._description:
            self._build()
        if self._planned:
            self._planned.poll()
            self._read_planned()
        if self._cloud:
            self._cloud.match_publisher()
        if self._planned or self._cloud:
            self._publish()
            self._drawing.show(self._parts)
        return interrupted

    def close(self) -> None:
        pass

    def _on_description(self, message: String) -> None:
        self._description = message.data

    def _build(self) -> None:
        settings, needed = self._settings, scene_is_needed(self._settings)
        robot = Robot(self._description, settings["joints"], settings["tip_frame"])
        self._frames = frames = Frames(robot, settings["scene.timeout"], needed)
        askers = self._ward, self._ward + GUARD_SUFFIX
        self._transforms = Transforms(self, frames, askers, settings["scene.timeout"])
        self.schedule.every(RETRY_PERIOD, self._retry)
        if needed:
            self._decoder = cdr.JointStateDecoder()
            self._states = StateAssembler(
                settings, lambda: self.get_clock().now().nanoseconds * 1e-9
            )
            self._subscription = self.create_subscription(
                JointState, STATES, self._on_states, _STATES, raw=True
            )
            self._snapshots = self.create_publisher(String, f"{self._ward}/{SNAPSHOT}", LATCHED)
            self._drawing = Drawing(self, robot.root_frame, bool(settings["body.hulls"]))
        if settings["scene.point_cloud"]:
            self._cloud = CloudInput(self, settings, frames, self._on_cloud)
        if settings["scene.planning_scene"]:
            try:
                from proxycbf_ros.ros.scene.planning_scene import PlanningSceneInput
            except ImportError as error:
                raise ProxyCbfError(
                    f"scene.planning_scene needs MoveIt's messages ({error}); "
                    "install ros-$ROS_DISTRO-moveit-msgs."
                ) from error
            self._planned = PlanningSceneInput(self, settings, frames)
        program.freeze_garbage()

    def _on_states(self, data: bytes) -> None:
        assert self._frames
        for message in (data, *backlog(self._subscription)):
            if state := self._states.add(self._decoder.decode(message)):
                self._frames.add_state(state.time, state.position)

    def _retry(self) -> None:
        self._transforms.retry()
        if self._cloud:
            while data := next(backlog(self._subscription), None):  # boxes suit the newest pose
                self._on_states(data)
            self._cloud.process()

    def _read_planned(self) -> None:
        self._problem = "the planning scene could not be read"
        try:
            solids, held, allowed = self._planned.contents()
        except ProxyCbfError as error:
            self._problem = str(error)
            return
        if self._cloud and pack_held(held) != self._parts.get("held"):
            self._cloud.hold(held)
            if "cloud" in self._parts:
                self._parts["cloud"] = pack_solids(self._cloud.solids)
        self._parts |= {"planned": pack_solids(solids), "held": pack_held(held)}
        self._parts["allowed"] = pack_allowed(allowed)
        self._problem = ""

    def _on_cloud(self) -> None:
        assert self._cloud
        # Before the planning scene is known, what the arm holds would be taken for an obstacle.
        if not self._planned or "held" in self._parts:
            self._parts["cloud"] = pack_solids(self._cloud.solids)
            self._publish()

    def _publish(self) -> None:
        cloud = self._cloud
        snapshot = {
            "parts": self._parts,
            "problem": self._problem,
            "seen": cloud.stamp if cloud and "cloud" in self._parts else -math.inf,
            "camera_problem": cloud.problem if cloud else "",
        }
        self._snapshots.publish(String(data=json.dumps(snapshot)))


def main(argv: Sequence[str] | None = None) -> int:
    transport.widen_sockets()
    return program.run(SceneNode, argv)
