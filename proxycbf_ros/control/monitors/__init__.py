"""What watches the step: its timing, its faults and changes to its settings."""
