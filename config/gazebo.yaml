# What Gazebo changes in a controller's file. twolink_sim.launch.py puts it on top.
/**:
  ros__parameters:
    delay: 4.0  # Gazebo runs a few steps ahead of the node
    model:
      seed_from_effort: false  # older releases of gz_ros2_control never update the efforts
    guard:
      timeout: 0.04
    faults:
      state_gap: 0.25
