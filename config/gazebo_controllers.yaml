# ros2_control in Gazebo. The launch file takes update_rate and joints from the controller's file,
# and puts the watchdog in the forward controller's place if it is built.
controller_manager:
  ros__parameters:
    update_rate: 1000
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    effort_controller:
      type: forward_command_controller/ForwardCommandController

joint_state_broadcaster:
  ros__parameters:
    use_local_topics: false

effort_controller:
  ros__parameters:
    joints: [joint1, joint2]
    interface_name: effort
