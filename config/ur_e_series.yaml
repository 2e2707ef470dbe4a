# UR5e under ur_robot_driver. NOT RUN ON HARDWARE, only in MuJoCo with ur_description's URDF.
# Work through the checklist in docs/hardware.md first. Only the joint limits are guarded here.
#
#   ros2 launch proxycbf_ros hardware.launch.py \
#     params_file:=package://proxycbf_ros/config/ur_e_series.yaml
/**:
  ros__parameters:
    format_version: 1
    joints: [shoulder_pan_joint, shoulder_lift_joint, elbow_joint,
             wrist_1_joint, wrist_2_joint, wrist_3_joint]
    rate: 500.0
    tip_frame: tool0  # the URDF comes from robot_description
    delay: 3.0
    velocity_error_bound: 0.35
    velocity_uncertainty: 0.035
    model:
      level: urdf
      gravity_compensated: true
      seed_from_effort: false  # some releases report motor currents
    gain:
      base: 0.9
      filter_time: 0.0015
      load_bandwidth: 25.0
    tracking:
      rise_time: 0.09
    controller_manager:
      effort_controller: forward_effort_controller
      # The one that `ros2 control list_controllers` shows active; newer drivers drop "scaled_".
      fallback_controller: scaled_joint_trajectory_controller
    # Positions are 0.1 rad inside ur_description's limits, and the torques are its UR5e's. For
    # another size, change them:   UR3e  54, 54, 28, 9, 9, 9   UR10e, UR16e  330, 330, 150, 54, 54, 54
    # Speeds and accelerations are low, for commissioning. The torque rate is a choice, and the
    # armature is MuJoCo Menagerie's for the UR5e; ur_description gives neither.
    limits:
      shoulder_pan_joint: {lower: -6.18, upper: 6.18, velocity: 1.4, acceleration: 5.0,
                           torque: 150.0, torque_rate: 1500.0, armature: 0.1}
      shoulder_lift_joint: {lower: -6.18, upper: 6.18, velocity: 1.4, acceleration: 5.0,
                            torque: 150.0, torque_rate: 1500.0, armature: 0.1}
      elbow_joint: {lower: -3.04, upper: 3.04, velocity: 1.4, acceleration: 5.0,
                    torque: 150.0, torque_rate: 1500.0, armature: 0.1}
      wrist_1_joint: {lower: -6.18, upper: 6.18, velocity: 1.4, acceleration: 5.0,
                      torque: 28.0, torque_rate: 1500.0, armature: 0.1}
      wrist_2_joint: {lower: -6.18, upper: 6.18, velocity: 1.4, acceleration: 5.0,
                      torque: 28.0, torque_rate: 1500.0, armature: 0.1}
      wrist_3_joint: {lower: -6.18, upper: 6.18, velocity: 1.4, acceleration: 5.0,
                      torque: 28.0, torque_rate: 1500.0, armature: 0.1}
