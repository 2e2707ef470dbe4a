"""The safe set as RViz markers."""
