"""An rclpy node that answers each joint state with its efforts, on the node's executor."""

import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from proxycbf_ros.ros.messages.topics import COMMANDS, NEWEST, SENSOR, STATES
from proxycbf_ros.ros.runtime import program


def main() -> None:
    caught = program.catch_signals()
    program.start_ros([])
    node = rclpy.create_node("echo")
    commands = node.create_publisher(Float64MultiArray, COMMANDS, NEWEST)

    def answer(state: JointState) -> None:
        commands.publish(Float64MultiArray(data=state.effort))

    node.create_subscription(JointState, STATES, answer, SENSOR)
    executor = program.make_executor()
    executor.add_node(node)
    program.freeze_garbage()
    while not caught:
        executor.spin_once(timeout_sec=0.05)
    executor.shutdown()
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
