"""An interactive marker on the tip, which sends the controller's ~/target_pose when dragged."""

import math
import time
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseStamped, Quaternion
from interactive_markers import InteractiveMarkerServer
from rclpy.node import Node
from rclpy.qos import QoSProfile
from visualization_msgs.msg import InteractiveMarker, InteractiveMarkerControl
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.references.checks import checked_vector, rotation_from
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.report.drawing import Shape
from proxycbf_ros.ros.rviz.drag import Drag
from proxycbf_ros.ros.rviz.marker_shapes import marker, pose_message

NAME = "target"
SIZE, BALL = 0.2, 0.25  # the handle's as a share of the arm's reach, and its ball's of that
COLOR = (0.9, 0.9, 0.9, 0.6)
SAME = 2e-4  # m or rad: a smaller move of the tip is not sent to RViz


class Handle:
    """It rides on the tip until it is dragged, and is gone while `tip` does not know its pose."""

    def __init__(
        self,
        node: Node,
        topic: str,
        tip: Callable[[], Array | None],
        frame: str,
        reach: float,
        turns: bool,
    ) -> None:
        self._tip, self._frame, self._size, self._turns = tip, frame, SIZE * reach, turns
        self._drag, self._present = Drag(), False
        self._shown = np.full((4, 4), np.nan)
        self._targets = node.create_publisher(PoseStamped, topic, 1)
        # With the default depth of one, the next move would push out a press or a release.
        self._server = InteractiveMarkerServer(
            node, f"{node.get_fully_qualified_name()}/drag", feedback_sub_qos=QoSProfile(depth=100)
        )

    def poll(self) -> None:
        tip, now = self._tip(), time.monotonic()
        if tip is None:
            self._drag.release(None)
            self._server.erase(NAME)
        elif not self._present:
            self._server.insert(self._marker(tip), feedback_callback=self._on_feedback)
            self._shown = tip
        else:
            self._send(self._drag.step(tip, now))
            if not (self._drag.following(now) or np.abs(tip - self._shown).max() < SAME):
                self._server.setPose(NAME, pose_message(tip[:3, 3], tip[:3, :3]))
                self._shown = tip
        self._present = tip is not None
        self._server.applyChanges()

    def close(self) -> None:
        self._send(self._drag.release(self._tip()))
        self._server.shutdown()

    def _on_feedback(self, feedback: Feedback) -> None:
        tip, handle, now = self._tip(), self._pose_in(feedback), time.monotonic()
        self._shown = np.full((4, 4), np.nan)  # the server has taken the pose that RViz sent
        if tip is None or handle is None or feedback.event_type == Feedback.MOUSE_UP:
            self._send(self._drag.release(tip))
        elif feedback.event_type == Feedback.MOUSE_DOWN:
            self._drag.grab(handle, tip, now)
        elif feedback.event_type == Feedback.POSE_UPDATE:
            self._drag.move(handle, tip, now)

    def _pose_in(self, feedback: Feedback) -> Array | None:
        """RViz answers in the marker's own frame, since that has no stamp."""
        pose, point, turn = np.eye(4), feedback.pose.position, feedback.pose.orientation
        try:
            pose[:3, 3] = checked_vector("position", (point.x, point.y, point.z), 3)
            pose[:3, :3] = rotation_from((turn.x, turn.y, turn.z, turn.w))
        except ProxyCbfError:
            return None
        return pose if feedback.header.frame_id == self._frame else None

    def _send(self, target: Array | None) -> None:
        if target is not None:
            message = PoseStamped(pose=pose_message(target[:3, 3], target[:3, :3]))
            message.header.frame_id = self._frame
            self._targets.publish(message)

    def _marker(self, tip: Array) -> InteractiveMarker:
        made = InteractiveMarker(name=NAME, scale=self._size)
        made.header.frame_id, made.pose = self._frame, pose_message(tip[:3, 3], tip[:3, :3])
        control = InteractiveMarkerControl
        # Without a frame, a control's marker is placed on the handle.
        ball = marker(Shape(NAME, "sphere", "", COLOR, [BALL * self._size] * 3))
        ball.frame_locked = False
        controls = [
            control(
                name="ball", interaction_mode=control.MOVE_3D, always_visible=True, markers=[ball]
            )
        ]
        modes = {"move": control.MOVE_AXIS} | ({"turn": control.ROTATE_AXIS} if self._turns else {})
        half = math.sqrt(0.5)
        # A control acts along its own x, which a quarter turn about z takes to y, and about y to z.
        for axis, about in (("x", "x"), ("y", "z"), ("z", "y")):
            controls += [
                control(
                    name=f"{verb}_{axis}",
                    interaction_mode=mode,
                    orientation=Quaternion(w=half, **{about: half}),
                    orientation_mode=control.FIXED,
                )
                for verb, mode in modes.items()
            ]
        made.controls = controls
        return made
