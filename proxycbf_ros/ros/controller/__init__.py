"""The controller node and its trajectory action."""
