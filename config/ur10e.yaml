# UR10e under ur_robot_driver. NOT RUN ON HARDWARE, only in MuJoCo with ur_description's URDF.
# Work through steps 3 and 4 of docs/first-hour.md first. Only the joint limits are guarded here.
#
#   ros2 launch proxycbf_ros hardware.launch.py \
#     params_file:=package://proxycbf_ros/config/ur10e.yaml
/**:
  ros__parameters:
    format_version: 1
    joints: [shoulder_pan_joint, shoulder_lift_joint, elbow_joint,
             wrist_1_joint, wrist_2_joint, wrist_3_joint]
    rate: 500.0
    tip_frame: tool0  # the URDF comes from robot_description
    delay: 3.0
    velocity_error_bound: 0.27
    velocity_uncertainty: 0.0322
    model:
      level: urdf
      payload: 2.0
      predict: true
      gravity_compensated: true
      seed_from_effort: false  # some releases report motor currents
    gain:
      margin: 0.55
      ceiling: 22.8
      base: 0.6
      leak: 0.635
      adaptation: 78.8
      link_filter_time: 0.013
      filter_time: 0.0
      load_bandwidth: 8.67
    tracking:
      position_gain: 46.9
      velocity_gain: 13.7
      rise_time: 0.0818
      keep_path: true
      path_tolerance: 0.05
      blocked_time: 5.0
      speed_scale: 1.0
      speed_slider: speed_scaling_state_broadcaster/speed_scaling  # the arm waits while it is silent
      extrapolate: false
      max_jump: 0.1
    cbf:
      slope: 120.0
      rate: 120.0
      braking: 0.6
    controller_manager:
      # The launch file loads it. The driver's forward_effort_controller would never time out.
      command_controller: proxycbf_watchdog
      # The one that `ros2 control list_controllers` shows active; newer drivers drop "scaled_".
      fallback_controller: scaled_joint_trajectory_controller
    # Torques are ur_description's, and positions are 0.1 rad inside its limits. Armatures were
    # identified by Shamil Mamedov (dynamic_calibration), but for joints 1 and 3, which are assumed
    # like the stiffnesses. Friction is not fed forward, since the arm can cancel some of it. The
    # torque rate is a choice, and speeds are low, for commissioning.
    limits:
      shoulder_pan_joint:
        {lower: -6.18, upper: 6.18, velocity: 1.4, speed_margin: 0.112, acceleration: 5.6,
         torque: 330.0, torque_rate: 3000.0, armature: 3.7, stiffness: 66000.0,
         rotor_gain: 2.1, error_scale: 1.05}
      shoulder_lift_joint:
        {lower: -6.18, upper: 6.18, velocity: 1.4, speed_margin: 0.112, acceleration: 5.6,
         torque: 330.0, torque_rate: 3000.0, armature: 3.7, stiffness: 66000.0,
         rotor_gain: 2.1, error_scale: 0.99}
      elbow_joint:
        {lower: -3.04, upper: 3.04, velocity: 1.4, speed_margin: 0.112, acceleration: 5.6,
         torque: 150.0, torque_rate: 3000.0, armature: 2.0, stiffness: 30000.0,
         rotor_gain: 2.1, error_scale: 1.06}
      wrist_1_joint:
        {lower: -6.18, upper: 6.18, velocity: 1.4, speed_margin: 0.244, acceleration: 1.96,
         torque: 54.0, torque_rate: 3000.0, armature: 0.07, stiffness: 10800.0,
         rotor_gain: 2.8, error_scale: 2.42}
      wrist_2_joint:
        {lower: -6.18, upper: 6.18, velocity: 1.4, speed_margin: 0.148, acceleration: 5.6,
         torque: 54.0, torque_rate: 3000.0, armature: 0.23, stiffness: 10800.0,
         rotor_gain: 2.1, error_scale: 2.03}
      wrist_3_joint:
        {lower: -6.18, upper: 6.18, velocity: 1.4, speed_margin: 0.112, acceleration: 5.6,
         torque: 54.0, torque_rate: 3000.0, armature: 0.44, stiffness: 10800.0,
         rotor_gain: 2.1, error_scale: 1.34}
