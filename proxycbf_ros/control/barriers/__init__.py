"""Barriers: functions h(q, t) that are non-negative on the safe set."""
