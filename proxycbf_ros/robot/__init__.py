"""A URDF, and its kinematics and dynamics."""
