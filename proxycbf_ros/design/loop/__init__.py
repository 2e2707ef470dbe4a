"""The velocity loop: its drives, its gains, its stability and the errors to expect of it."""
