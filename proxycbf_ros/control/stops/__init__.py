"""Stops: the one that is kept for every step, and the one without states."""
