"""Thin ROS 2 nodes around control/ and sim/. No other folder imports ROS."""
