"""Draws the safe set and the target for RViz, in a process of its own."""

import importlib.util
import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from std_msgs.msg import Float64, String
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.report.drawing import SafeSetDrawing, Shape
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.guard.link import BRIEFING
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import CONTROLLER_NAME, LATCHED, NEWEST, STATES
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.ros.runtime.parameters import read_settings
from proxycbf_ros.ros.runtime.schedule import Schedule
from proxycbf_ros.ros.rviz.joint_feed import FRESH, JointFeed
from proxycbf_ros.ros.rviz.marker_shapes import TARGET_COLOR, marker, markers

if TYPE_CHECKING:
    from proxycbf_ros.ros.rviz.handle import Handle

SUFFIX, NO_DRAG = "_markers", "--no-drag"


class MarkersNode(Node):
    """It takes the controller's parameter file, and hears of live changes as the guard does."""

    def __init__(self, files: Sequence[str], drag: bool = True) -> None:
        name = CONTROLLER_NAME + SUFFIX
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        owner = self.get_fully_qualified_name().removesuffix(SUFFIX)
        self._settings = read_settings(self, files, owner)
        self.schedule = Schedule()
        self._robot: Robot | None = None
        self._joints = JointFeed(self, self._settings["joints"])
        self._handle: Handle | None = None
        self._target_topic, self._drag = f"{owner}/target_pose", drag
        if drag and importlib.util.find_spec("interactive_markers") is None:
            self._drag = False
            self.get_logger().warning(
                "The target cannot be dragged: sudo apt install ros-$ROS_DISTRO-interactive-markers"
            )
        self._trajectory: Trajectory | None = None  # heard and not yet begun
        self._progress = np.inf  # on that trajectory's clock, once the controller has told
        self._target: Spline | PoseStamped | None = None
        self._fingers: set[str] = set()  # the gripper's joints that have a reading
        self._level: list[Shape] = []
        self._changed = True

        self._safe_set = self.create_publisher(MarkerArray, "~/safe_set", LATCHED)
        self._targets = self.create_publisher(MarkerArray, "~/target", 1)
        self.create_subscription(String, f"{owner}/{BRIEFING}", self._on_briefing, LATCHED)
        for quality in (NEWEST, LATCHED):  # a scenario's may be sent before this node is up
            self.create_subscription(
                JointTrajectory, f"{owner}/joint_trajectory", self._on_trajectory, quality, raw=True
            )
        self.create_subscription(Float64, f"{owner}/status/progress", self._on_progress, 1)
        self.create_subscription(PoseStamped, self._target_topic, self._on_pose, 1)
        if self._settings["urdf"]:
            self._load(read_description(self._settings))
        else:
            self.create_subscription(
                String, "robot_description", lambda message: self._load(message.data), LATCHED
            )
        program.freeze_garbage()

    def poll(self, interrupted: bool) -> bool:
        self._joints.position()  # which also reads the states' clock
        if self._handle:
            self._handle.poll()
        fingers = self._joints.fingers(max(self._settings["body.other_timeout"], FRESH))
        if fingers != self._fingers:
            self._fingers, self._changed = fingers, True
        if self._robot and self._changed:
            self._changed = False
            shapes = self._drawing.shapes(self._settings, fingers)
            self._level = [shape for shape in shapes if shape.level]
            drawn = markers(shape for shape in shapes if not shape.level)
            self._safe_set.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL), *drawn]))
        if self._robot and self._trajectory and self._joints.time:
            self._begin(self._trajectory)
        if self._robot and (moving := self._draw_moving(self._robot)):
            self._targets.publish(MarkerArray(markers=moving))
        return interrupted

    def close(self) -> None:
        if self._handle:
            self._handle.close()
        self._joints.close()

    def _load(self, description: str) -> None:
        self._robot = Robot(description, self._settings["joints"], self._settings["tip_frame"])
        self._drawing, self._changed = SafeSetDrawing(self._robot), True
        topics = {
            self.resolve_topic_name(k or STATES) for k in ("", self._settings["body.other_states"])
        }
        self._joints.watch_fingers(self._drawing.fingers(self._settings).joints, topics)
        joints = urdf.movable_joints(urdf.parse(description))
        self._chain = [*(joints[name].child for name in self._robot.joints), self._robot.tip_frame]
        if self._drag and not self._handle:
            from proxycbf_ros.ros.rviz.handle import Handle

            choice = self._settings["tracking.orientation"]
            turns = len(self._robot.joints) >= 6 if choice == "auto" else choice == "always"
            frame, reach = self._robot.root_frame, self._drawing.reach
            self._handle = Handle(self, self._target_topic, self._tip, frame, reach, turns)

    def _tip(self) -> Array | None:
        q = self._joints.position()
        return None if q is None or self._robot is None else self._robot.pose(q)

    def _on_briefing(self, message: String) -> None:
        live = json.loads(message.data)["settings"]
        if changes := {k: v for k, v in live.items() if self._settings.get(k, v) != v}:
            self._settings, self._changed = self._settings.replace(changes), True

    def _on_progress(self, message: Float64) -> None:
        if np.isfinite(message.data):
            self._progress = message.data

    def _on_pose(self, message: PoseStamped) -> None:
        self._target, self._trajectory = message, None

    def _on_trajectory(self, data: bytes) -> None:
        with suppress(ProxyCbfError):  # the controller says why it is refused
            self._trajectory = cdr.decode_trajectory(data)

    def _begin(self, trajectory: Trajectory) -> None:
        """Until its first point is due, a trajectory is drawn at that point."""
        self._trajectory, self._progress, joints = None, np.inf, self._settings["joints"]
        first = dict(zip(trajectory.joints, trajectory.fields[0][0], strict=True))
        origin = np.outer([1.0, 0.0, 0.0], [first.get(name, 0.0) for name in joints])
        with suppress(ProxyCbfError):
            self._target = Spline(
                trajectory, joints, np.zeros(len(joints)), self._joints.time, origin
            )

    def _draw_moving(self, robot: Robot) -> list[Marker]:
        """tf has no frame that follows a link without turning, so a cone is placed from here."""
        drawn = self._draw_target(robot) if self._target else []
        if self._level and (q := self._joints.position()) is not None:
            drawn += markers(
                replace(shape, frame=robot.root_frame, center=robot.pose(q, shape.frame)[:3, 3])
                for shape in self._level
            )
        return drawn

    def _draw_target(self, robot: Robot) -> list[Marker]:
        """A ball where the tip should be, and for a trajectory the whole arm as lines."""
        size, frame = [6 * self._drawing.line[0]] * 3, robot.root_frame
        arm = Marker(ns="target.arm", action=Marker.DELETE)
        arm.header.frame_id = frame
        tip: Array
        if isinstance(self._target, Spline):
            q = self._target.sample(min(self._joints.time, self._target.start + self._progress))[0]
            points = np.array([robot.pose(q, link)[:3, 3] for link in self._chain])
            line, tip = self._drawing.line, points[-1]
            arm = marker(Shape(arm.ns, "strip", frame, TARGET_COLOR, line, points=points))
        else:
            assert self._target
            point, frame = self._target.pose.position, self._target.header.frame_id or frame
            tip = np.array([point.x, point.y, point.z])
        return [marker(Shape("target.tip", "sphere", frame, TARGET_COLOR, size, tip)), arm]


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    others = [word for word in words if word != NO_DRAG]
    return program.run(lambda files: MarkersNode(files, drag=NO_DRAG not in words), others)
