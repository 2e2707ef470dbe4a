# The paper's task-space case 3: h = 1 + x + z. The paper's y is z here.
/**:
  ros__parameters:
    format_version: 1
    joints: [joint1, joint2]
    rate: 1000.0
    autostart: true
    urdf: package://proxycbf_ros/config/twolink.urdf
    tip_frame: tip
    delay: 2.0
    velocity_error_bound: 0.2  # L
    velocity_uncertainty: 0.2  # D1
    model:
      level: constant  # no gravity, Coriolis or friction model
      inertia: [1.667, 0.333, 0.333, 0.333]  # M(q), averaged over joint2's range
      inertia_ratio: 4.1  # the largest eigenvalue of inv(M(q)) W over that range
    gain:
      base: 0.8
    cbf:
      rate: 60.0
    limits:
      # At more, the coupling that the constant inertia gets wrong takes joint2 past L.
      joint1: {continuous: true, velocity: 4.0, acceleration: 8.0, torque: 150.0}
      joint2: {continuous: true, velocity: 4.0, acceleration: 16.0, torque: 60.0}
    barrier_names: [line]
    barriers:
      line: {type: quadric, linear_x: 1.0, linear_z: 1.0, constant: 1.0}
