"""The 3-D view: one piece of HTML that needs no network."""
