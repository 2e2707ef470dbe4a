"""The simulators as nodes, and the launch actions that run them."""
