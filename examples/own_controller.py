"""A controller that knows nothing of barriers: a joint spring with gravity compensation.

It is written for a forward effort controller. One remapping puts the filter in between:

    python3 examples/own_controller.py config/twolink.urdf 1.0 3.0 \\
        --ros-args -r effort_controller/commands:=proxycbf/nominal_torque
"""

import contextlib
import sys

import numpy as np
import pinocchio
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from rclpy.utilities import remove_ros_args
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

STIFFNESS, DAMPING = 25.0, 10.0  # 1/s² and 1/s


def main() -> None:
    rclpy.init()
    urdf, *target = remove_ros_args(sys.argv)[1:]
    model = pinocchio.buildModelFromUrdf(urdf)
    data, goal = model.createData(), np.array(target, float)
    node = rclpy.create_node("own_controller")
    commands = node.create_publisher(Float64MultiArray, "effort_controller/commands", 1)

    def answer(state: JointState) -> None:
        order = [state.name.index(name) for name in model.names[1:]]
        q, velocity = np.array(state.position)[order], np.array(state.velocity)[order]
        acceleration = STIFFNESS * (goal - q) - DAMPING * velocity
        pose = pinocchio.integrate(model, pinocchio.neutral(model), q)  # for continuous joints
        torque = pinocchio.rnea(model, data, pose, velocity, acceleration)
        commands.publish(Float64MultiArray(data=torque.tolist()))

    node.create_subscription(JointState, "joint_states", answer, qos_profile_sensor_data)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
