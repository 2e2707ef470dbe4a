"""What a simulated arm is asked to do."""
