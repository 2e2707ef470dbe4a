# The paper's joint-space scenario. docs/parameters.md describes every setting.
/**:
  ros__parameters:
    format_version: 1
    joints: [joint1, joint2]
    rate: 1000.0
    autostart: true
    urdf: package://proxycbf_ros/config/twolink.urdf
    tip_frame: tip
    delay: 2.0
    velocity_error_bound: 0.3  # L
    velocity_uncertainty: 0.2  # D1
    model:
      level: constant  # no gravity, Coriolis or friction model
      inertia: [2.245, 0.623, 0.623, 0.333]  # M(q), averaged over joint2's range
      inertia_ratio: 2.3  # the largest eigenvalue of inv(M(q)) W over that range
    gain:
      base: 0.7
    cbf:
      rate: 60.0
    limits:
      joint1: {lower: -2.5, upper: 2.5, velocity: 4.0, acceleration: 16.0, torque: 150.0}
      joint2: {lower: -1.0, upper: 2.0, velocity: 4.0, acceleration: 16.0, torque: 60.0}
