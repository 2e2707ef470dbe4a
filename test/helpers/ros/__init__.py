"""Real nodes and stacks to test against."""
