"""Trials of the tool's limits, for tests and for benchmarks/people.py."""
