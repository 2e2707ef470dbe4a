"""The schema and validated values."""
