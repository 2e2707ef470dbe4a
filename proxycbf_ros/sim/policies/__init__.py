"""A shield in a slow loop, on an arm with position servos of its own."""
