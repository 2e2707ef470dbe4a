"""Arms to test on."""
