"""Arms behind a shield."""
