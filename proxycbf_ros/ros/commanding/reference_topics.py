"""The topics that carry references."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import pinocchio
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.diagnostics import Reporter
from proxycbf_ros.ros.commanding.lookups import Lookups
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import ANY_NEWEST, Budget, seconds
from proxycbf_ros.scene.poses import pose_from

# For each topic. Past this, the control loop would lose its rate.
MESSAGES_PER_SECOND = 1200


class Inputs:
    """`accepting` returns the controller, or raises to say why no reference is taken now.

    `catch_up` answers the states that come while a long trajectory is decoded.
    """

    def __init__(
        self,
        node: Node,
        accepting: Callable[[], Controller],
        reporter: Reporter,
        rate: float,
        catch_up: Callable[[], None],
    ) -> None:
        self.accepted = 0
        self.lookups: Lookups | None = None
        self._serials, self._newest = itertools.count(1), 0
        self._node, self._accepting, self._reporter = node, accepting, reporter
        self.decode = partial(cdr.decode_trajectory, pause=catch_up)
        self._subscribe(JointTrajectory, "joint_trajectory", self._follow, raw=True)
        self._subscribe(Float64MultiArray, "joint_velocity", _jog, raw=True)
        # Another controller answers every state, however many those are.
        most = max(MESSAGES_PER_SECOND, round(1.2 * rate))
        self._subscribe(
            Float64MultiArray, "nominal_torque", _filter, raw=True, depth=ANY_NEWEST, most=most
        )
        self._subscribe(TwistStamped, "twist", _twist)
        self._subscribe(PoseStamped, "target_pose", _reach, depth=16)  # each has its own time

    def supersede(self) -> None:
        """Forget the references that still wait for their transform."""
        self._newest = next(self._serials)

    def count_one(self) -> None:
        """For a reference that has come another way."""
        self.accepted += 1
        self.supersede()

    def _follow(self, controller: Controller, data: bytes) -> None:
        controller.follow(self.decode(data))

    def _subscribe(
        self,
        kind: type,
        name: str,
        apply: Callable[[Controller, Any], None],
        raw: bool = False,
        depth: int | QoSProfile = 1,
        most: int = MESSAGES_PER_SECOND,
    ) -> None:
        budget = Budget(most)

        def refuse(error: Exception | str) -> None:
            known = isinstance(error, ProxyCbfError | str)
            self._reporter.refuse(name, str(error) if known else repr(error))

        def receive(message: Any) -> None:
            try:
                if not budget.spend():
                    raise ProxyCbfError(f"Send at most {most} messages a second.")
                controller, serial = self._accepting(), next(self._serials)
                if self.lookups and _is_foreign(controller, self.lookups, message):
                    # A twist is for now, and must not wait for the next transform.
                    stamp = seconds(message.header.stamp) if kind is PoseStamped else 0.0
                    found = partial(receive_transform, message, serial)
                    self.lookups.ask(message.header.frame_id, stamp, found, refuse)
                else:
                    apply(controller, message)
                    self.accepted, self._newest = self.accepted + 1, serial
            except Exception as error:  # no message may end the control loop
                refuse(error)

        def receive_transform(message: Any, serial: int, pose: Array, time: float) -> None:
            try:
                if serial > self._newest:
                    apply(self._accepting(), _in_root(message, pose))
                    self.accepted, self._newest = self.accepted + 1, serial
            except Exception as error:
                refuse(error)

        self._node.create_subscription(kind, f"~/{name}", receive, depth, raw=raw)


def _is_foreign(controller: Controller, lookups: Lookups, message: Any) -> bool:
    """Whether the message is in a frame that only tf can place."""
    if isinstance(message, TwistStamped) and controller.robot:
        return message.header.frame_id not in ("", *controller.robot.links)
    return isinstance(message, PoseStamped) and not lookups.is_root(message.header.frame_id)


def _in_root(message: Any, frame: Array) -> Any:
    """Rewrite a pose or a twist, given the pose of its frame."""
    message.header.frame_id = ""
    if isinstance(message, TwistStamped):
        for part in message.twist.linear, message.twist.angular:
            part.x, part.y, part.z = (frame[:3, :3] @ (part.x, part.y, part.z)).tolist()
        return message
    point, turn = message.pose.position, message.pose.orientation
    pose = frame @ pose_from("the target", point, turn)
    point.x, point.y, point.z = pose[:3, 3].tolist()
    if any((turn.x, turn.y, turn.z, turn.w)):  # zeros still ask for the position alone
        turn.x, turn.y, turn.z, turn.w = pinocchio.Quaternion(pose[:3, :3]).coeffs().tolist()
    return message


def _jog(controller: Controller, data: bytes) -> None:
    controller.jog(cdr.decode_floats(data))


def _filter(controller: Controller, data: bytes) -> None:
    controller.filter(cdr.decode_floats(data))


def _twist(controller: Controller, message: TwistStamped) -> None:
    stamp, linear, angular = (
        seconds(message.header.stamp),
        message.twist.linear,
        message.twist.angular,
    )
    age = controller.status.time - stamp
    if stamp and age > controller.settings["tracking.command_timeout"]:
        raise ProxyCbfError(f"The twist is {age:.2f} s old by the stamps of joint_states.")
    twist = linear.x, linear.y, linear.z, angular.x, angular.y, angular.z
    controller.twist(twist, message.header.frame_id)


def _reach(controller: Controller, message: PoseStamped) -> None:
    point, turn, settings = message.pose.position, message.pose.orientation, controller.settings
    quaternion = turn.x, turn.y, turn.z, turn.w
    choice = settings["tracking.orientation"]
    oriented = any(quaternion) and (
        len(settings["joints"]) >= 6 if choice == "auto" else choice == "always"
    )
    stamp = seconds(message.header.stamp)
    controller.reach((point.x, point.y, point.z), quaternion if oriented else None, stamp or None)
