# Franka FR3 under franka_ros2. NOT RUN ON HARDWARE, only in MuJoCo with franka_description's URDF.
# Work through steps 3 and 4 of docs/first-hour.md first. Only the joint limits are guarded here.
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
    velocity_error_bound: 0.24
    velocity_uncertainty: 0.0651  # covers the ripple in a recording of a Panda
    model:
      level: urdf
      payload: 1.0
      predict: true
      gravity_compensated: true
      seed_from_effort: false  # the efforts include the load that the arm carries by itself
    gain:
      margin: 0.544
      ceiling: 26.2
      base: 0.6
      leak: 0.699
      adaptation: 71.6
      link_filter_time: 0.013
      filter_time: 0.0
      load_bandwidth: 9.97
    tracking:
      position_gain: 62.0
      velocity_gain: 15.7
      rise_time: 0.0603
      keep_path: true
      path_tolerance: 0.05
      blocked_time: 5.0
      speed_scale: 1.0
      extrapolate: false
      max_jump: 0.1
    cbf:
      slope: 100.0
      rate: 200.0
      braking: 0.6
    controller_manager:
      command_controller: effort_controller
      # franka_bringup starts no controller that could take the arm back. If you run one:
      # fallback_controller: fr3_arm_controller
    # Torques are franka_description's, and positions are 0.1 rad inside its limits. The envelopes
    # are libfranka's. Armatures are MuJoCo Menagerie's: what the arm's own torque loop leaves of
    # the rotors. Stiffnesses are a guess. Speeds are low, for commissioning.
    limits:
      fr3_joint1:
        {lower: -2.64, upper: 2.64, velocity: 1.25, speed_margin: 0.1, acceleration: 5.0,
         torque: 87.0, torque_rate: 1000.0, armature: 0.195, stiffness: 17400.0,
         rotor_gain: 2.8, error_scale: 1.16, envelope_deceleration: 6.0, envelope_offset: 0.3}
      fr3_joint2:
        {lower: -1.68, upper: 1.68, velocity: 1.25, speed_margin: 0.1, acceleration: 5.0,
         torque: 87.0, torque_rate: 1000.0, armature: 0.195, stiffness: 17400.0,
         rotor_gain: 2.8, error_scale: 1.02, envelope_deceleration: 2.585, envelope_offset: 0.2}
      fr3_joint3:
        {lower: -2.8, upper: 2.8, velocity: 1.25, speed_margin: 0.1, acceleration: 5.0,
         torque: 87.0, torque_rate: 1000.0, armature: 0.195, stiffness: 17400.0,
         rotor_gain: 2.8, error_scale: 1.28, envelope_deceleration: 3.5, envelope_offset: 0.2}
      fr3_joint4:
        {lower: -2.94, upper: -0.26, velocity: 1.25, speed_margin: 0.1, acceleration: 5.0,
         torque: 87.0, torque_rate: 1000.0, armature: 0.195, stiffness: 17400.0,
         rotor_gain: 2.8, error_scale: 1.18, envelope_deceleration: 4.0, envelope_offset: 0.3}
      fr3_joint5:
        {lower: -2.7, upper: 2.7, velocity: 1.25, speed_margin: 0.1, acceleration: 5.0,
         torque: 12.0, torque_rate: 1000.0, armature: 0.074, stiffness: 2400.0,
         rotor_gain: 2.8, error_scale: 1.3, envelope_deceleration: 17.0, envelope_offset: 0.35}
      fr3_joint6:
        {lower: 0.65, upper: 4.41, velocity: 1.25, speed_margin: 0.1, acceleration: 5.0,
         torque: 12.0, torque_rate: 1000.0, armature: 0.074, stiffness: 2400.0,
         rotor_gain: 2.8, error_scale: 1.33, envelope_deceleration: 5.5, envelope_offset: 0.35}
      fr3_joint7:
        {lower: -2.91, upper: 2.91, velocity: 1.25, speed_margin: 0.1, acceleration: 5.0,
         torque: 12.0, torque_rate: 1000.0, armature: 0.074, stiffness: 2400.0,
         rotor_gain: 3.7, error_scale: 1.32, envelope_deceleration: 17.0, envelope_offset: 0.35}
