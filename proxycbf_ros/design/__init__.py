"""From a URDF to settings, and what those settings promise. Free of ROS."""
