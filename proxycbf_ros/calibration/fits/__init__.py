"""What a recording says about the loop, the sensors and the drives."""
