"""References: what the arm is asked to do, as a nominal proxy acceleration."""
