"""The owners of the mode, the time and the faults."""
