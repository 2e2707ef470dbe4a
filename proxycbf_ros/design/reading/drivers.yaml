# What ros2_control drivers do that a URDF does not say. Each fact is from the source beside it.
#
# plugins              what <hardware><plugin> names
# interfaces           the commands that reach the arm
# switch               a hardware <param> that, if true, makes it the other interfaces
# ignored              what becomes of any other command
# lag                  s, and a hardware <param> in s that adds to it, with that one's default
# gravity_compensated  the arm adds gravity torque to an effort command
# currents             the efforts in joint_states are no torques
# echo                 a hardware <param> that, if true, makes the states repeat the commands
# simulated            no arm is behind it, so its block says little about the real one
# reflex               the arm below whose limits hold if the joints' names do not tell
drivers:
  # franka_ros2, 2026-06: franka_hardware/src/robot.cpp and robot.hpp, which limit the rate of
  # torques only. libfranka: control_types.h.
  franka:
    plugins: [franka_hardware/FrankaHardwareInterface]
    interfaces: [effort, position, velocity]
    gravity_compensated: true
    reflex: fr3
  # Universal_Robots_ROS2_Driver, 2026-07: ur.ros2_control.xacro, hardware_interface.cpp and
  # force_torque_control.rst. The lag of 34 to 35 ms at the default lookahead is from
  # Universal_Robots_Client_Library#86 and Universal_Robots_ROS2_Driver#1311. Velocities are said
  # to lag less (#1007), which the design covers.
  ur:
    plugins: [ur_robot_driver/URPositionHardwareInterface]
    interfaces: [effort, position, velocity]
    lag: {fixed: 0.005, parameter: servoj_lookahead_time, default: 0.03}
    gravity_compensated: true
    currents: true
  # lbr_fri_ros2_stack, 2024-10: lbr_system_config.yaml, lbr_system_interface.xacro and
  # async_client.cpp. The filter came later: #178 and #276. The arm's own 20 ms are assumed.
  iiwa:
    plugins: ["lbr_ros2_control::SystemInterface"]
    interfaces: [position]
    ignored: adds a torque to its own position control, and has no velocity commands
    lag: {fixed: 0.02, parameter: joint_position_tau, default: 0.04}
    echo: open_loop
  # ros2_kortex, 2026-04: kortex_driver/src/hardware_interface.cpp.
  kinova:
    plugins: [kortex_driver/KortexMultiInterfaceHardware]
    interfaces: [position]
    ignored: offers velocity and effort commands, but never sends them to the arm
  # xarm_ros2, 2024-11: uf_robot_system_hardware.cpp.
  xarm:
    plugins: [uf_robot_hardware/UFRobotSystemHardware]
    interfaces: [position]
    switch: {parameter: velocity_control, interfaces: [velocity]}
    ignored: sends velocities if its velocity_control is true, else positions, and never torques
  # feetech_ros2_driver, 2026-01: src/feetech_ros2_driver.cpp.
  feetech:
    plugins: [feetech_ros2_driver/FeetechHardwareInterface]
    interfaces: [position]
    ignored: has position commands only
  simulator:
    plugins:
      - mock_components/GenericSystem
      - fake_components/GenericSystem
      - uf_robot_hardware/UFRobotFakeSystemHardware
      - gz_ros2_control/GazeboSimSystem
      - ign_ros2_control/IgnitionSystem
      - gazebo_ros2_control/GazeboSystem
      - franka_gazebo_hardware/GazeboGravityCompensationSystem
    simulated: true

# Arms that stop with a reflex when backward differences of position or velocity commands, over
# their period in s, pass these limits, in rad/s² and rad/s³. libfranka: docs/overview.rst, and
# rate_limiting.h of 2026-06 for the FR3 and of 0.9.2 for the Panda.
reflexes:
  fr3:
    joint: 'fr3\w*_joint([1-7])$'
    period: 0.001
    acceleration: [10, 10, 10, 10, 10, 10, 10]
    jerk: [5000, 5000, 5000, 5000, 5000, 5000, 5000]
  panda:
    joint: '(?:panda|fer)\w*_joint([1-7])$'
    period: 0.001
    acceleration: [15, 7.5, 10, 12.5, 15, 20, 20]
    jerk: [7500, 3750, 5000, 6250, 7500, 10000, 10000]
