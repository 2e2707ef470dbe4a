"""What surrounds the arm, as solids in its root frame. Nothing here imports ROS."""
