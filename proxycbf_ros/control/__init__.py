"""The maths, free of ROS."""
