"""Finding the arm and its limits in a URDF, and what cannot be taken at its word."""
