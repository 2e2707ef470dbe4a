"""Measuring an arm, and deriving its settings from that."""
