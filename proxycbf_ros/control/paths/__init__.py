"""Going along a path as fast as the arm can, and no faster than asked: plans and streams."""
