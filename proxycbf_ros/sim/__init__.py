"""The simulated plant, injected faults and scenarios, free of ROS."""
