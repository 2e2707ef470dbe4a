"""A user's FollowJointTrajectory goal, sent to a launch that is running."""

import rclpy
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from trajectory_msgs.msg import JointTrajectoryPoint


def reach(launch, positions):
    """The action's result for a move of one second."""
    from control_msgs.action import FollowJointTrajectory

    node, executor = rclpy.create_node("user"), SingleThreadedExecutor()
    executor.add_node(node)
    client = ActionClient(node, FollowJointTrajectory, "proxycbf/follow_joint_trajectory")

    def outcome(future):
        launch.until(lambda: executor.spin_once(timeout_sec=0.01) or future.done())
        return future.result()

    point = JointTrajectoryPoint(positions=positions, velocities=[0.0] * len(positions))
    point.time_from_start.sec = 1
    goal = FollowJointTrajectory.Goal()
    goal.trajectory.joint_names, goal.trajectory.points = ["joint1", "joint2"], [point]
    try:
        launch.until(client.server_is_ready)
        launch.await_text(r"\[proxycbf\]: holding")
        return outcome(outcome(client.send_goal_async(goal)).get_result_async()).result
    finally:
        client.destroy()
        executor.shutdown()
        node.destroy_node()
