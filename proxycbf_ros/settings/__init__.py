"""The schema, validated values and parameter files."""
