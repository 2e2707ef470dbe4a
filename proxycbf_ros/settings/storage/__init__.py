"""Parameter files: reading them as ROS does, and changing them in place."""
