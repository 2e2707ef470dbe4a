"""Topics, and their messages as arrays."""
