"""A run in words, plots and an animation."""
