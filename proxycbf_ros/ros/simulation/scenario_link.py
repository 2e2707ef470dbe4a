"""Sends a scenario's references and obstacles to the controller, as any user's node would."""

import pinocchio
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from visualization_msgs.msg import Marker, MarkerArray

from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.control.state import State
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import CONTROLLER_NAME, LATCHED, to_stamp
from proxycbf_ros.sim.scenarios.person import NAMESPACE
from proxycbf_ros.sim.scenarios.scenario import Guide, People, Player, Scenario, TipTarget, Torque


class ScenarioLink:
    def __init__(self, node: Node, scenario: Scenario, root_frame: str) -> None:
        self._scenario, self._frame = scenario, root_frame
        self._player: Player | None = None
        self._trajectories = node.create_publisher(
            JointTrajectory, f"{CONTROLLER_NAME}/joint_trajectory", LATCHED
        )
        self._targets = node.create_publisher(PoseStamped, f"{CONTROLLER_NAME}/target_pose", 16)
        self._obstacles = node.create_publisher(MarkerArray, f"{CONTROLLER_NAME}/obstacles", 8)
        self._torques = node.create_publisher(
            Float64MultiArray, f"{CONTROLLER_NAME}/nominal_torque", 1
        )
        self._guide = node.create_client(Trigger, f"{CONTROLLER_NAME}/guide")

    @property
    def connected(self) -> bool:
        publishers = self._trajectories, self._targets, self._obstacles, self._torques
        matched = all(publisher.get_subscription_count() for publisher in publishers)
        return matched and self._guide.service_is_ready()

    def begin(self, start_time: float) -> None:
        """Set the stamp of the scenario's time zero."""
        self._player = Player(self._scenario, start_time)

    def send_due(self, now: float, state: State | None = None) -> None:
        for command in self._player.due(now, state) if self._player else ():
            if isinstance(command, Trajectory):
                self._trajectories.publish(trajectory_message(command))
            elif isinstance(command, Torque):
                self._torques.publish(cdr.encode_floats(command.values))
            elif isinstance(command, Guide):
                self._guide.call_async(Trigger.Request())
            elif isinstance(command, TipTarget):
                message = PoseStamped()
                message.header.stamp, message.header.frame_id = to_stamp(command.stamp), self._frame
                point = message.pose.position
                point.x, point.y, point.z = command.position.tolist()
                message.pose.orientation.w = 0.0  # position alone
                self._targets.publish(message)
            else:
                markers = [
                    solid_marker(s, k, self._frame, now) for k, s in enumerate(command.solids)
                ]
                if isinstance(command, People):
                    for marker in markers:
                        marker.ns = NAMESPACE
                self._obstacles.publish(MarkerArray(markers=markers))


def trajectory_message(trajectory: Trajectory) -> JointTrajectory:
    message = JointTrajectory(joint_names=trajectory.joints)
    message.header.stamp = to_stamp(trajectory.start or 0.0)
    for time, *fields in zip(trajectory.times, *trajectory.fields, strict=True):
        names = "positions", "velocities", "accelerations"
        values = {name: field.tolist() for name, field in zip(names, fields, strict=False)}
        message.points.append(
            JointTrajectoryPoint(time_from_start=to_stamp(time, Duration), **values)
        )
    return message


def solid_marker(solid: Solid, number: int, frame: str, now: float) -> Marker:
    """A sphere, or the box that covers the solid."""
    marker = Marker(id=number, type=Marker.CUBE if solid.half_size.any() else Marker.SPHERE)
    marker.header.stamp, marker.header.frame_id = to_stamp(now), frame
    point, turn, scale = marker.pose.position, marker.pose.orientation, marker.scale
    point.x, point.y, point.z = map(float, solid.center)
    turn.x, turn.y, turn.z, turn.w = pinocchio.Quaternion(solid.rotation).coeffs().tolist()
    scale.x, scale.y, scale.z = (2.0 * (solid.half_size + solid.radius)).tolist()
    marker.color.r, marker.color.a = 0.9, 0.5
    return marker
