"""What becomes of the proxy's motion: a torque, or a command for the arm's own servo."""
