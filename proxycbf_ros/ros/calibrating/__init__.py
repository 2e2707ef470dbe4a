"""The private service through which proxycbf calibrate moves the arm."""
