"""ros2_control's controller manager, and the controllers that it runs for us."""
