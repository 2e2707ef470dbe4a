# Franka FR3 under franka_ros2. NOT RUN ON HARDWARE, only in MuJoCo with franka_description's URDF.
# Work through the checklist in docs/hardware.md first. Only the joint limits are guarded here.
#
#   ros2 launch proxycbf_ros hardware.launch.py spawn:=true joint_states:=franka/joint_states \
#     params_file:=package://proxycbf_ros/config/franka_fr3.yaml
/**:
  ros__parameters:
    format_version: 1
    joints: [fr3_joint1, fr3_joint2, fr3_joint3, fr3_joint4, fr3_joint5, fr3_joint6, fr3_joint7]
    rate: 1000.0
    tip_frame: fr3_link8  # the flange; the URDF comes from robot_description
    delay: 3.0
    velocity_error_bound: 0.22
    velocity_uncertainty: 0.035
    model:
      level: urdf
      gravity_compensated: true
      seed_from_effort: false  # the efforts include the load that the arm carries by itself
    gain:
      base: 0.9
      filter_time: 0.004  # keeps velocity noise within the torque-rate limit
      load_bandwidth: 25.0
    tracking:
      rise_time: 0.115
    controller_manager:
      effort_controller: effort_controller
      # franka_bringup starts no controller that could take the arm back. If you run one:
      # fallback_controller: fr3_arm_controller
    # Torques are franka_description's. Positions are 0.1 rad inside its limits, near which the
    # arm lowers its own speed limit. Speeds and accelerations are low, for commissioning.
    # Armatures are MuJoCo Menagerie's; franka_description gives none.
    limits:
      fr3_joint1: {lower: -2.64, upper: 2.64, velocity: 1.25, acceleration: 5.0,
                   torque: 87.0, torque_rate: 1000.0, armature: 0.195}
      fr3_joint2: {lower: -1.68, upper: 1.68, velocity: 1.25, acceleration: 4.0,
                   torque: 87.0, torque_rate: 1000.0, armature: 0.195}
      fr3_joint3: {lower: -2.8, upper: 2.8, velocity: 1.25, acceleration: 5.0,
                   torque: 87.0, torque_rate: 1000.0, armature: 0.195}
      fr3_joint4: {lower: -2.94, upper: -0.26, velocity: 1.25, acceleration: 5.0,
                   torque: 87.0, torque_rate: 1000.0, armature: 0.195}
      fr3_joint5: {lower: -2.7, upper: 2.7, velocity: 1.25, acceleration: 5.0,
                   torque: 12.0, torque_rate: 1000.0, armature: 0.074}
      fr3_joint6: {lower: 0.65, upper: 4.41, velocity: 1.25, acceleration: 5.0,
                   torque: 12.0, torque_rate: 1000.0, armature: 0.074}
      fr3_joint7: {lower: -2.91, upper: 2.91, velocity: 1.25, acceleration: 5.0,
                   torque: 12.0, torque_rate: 1000.0, armature: 0.074}
