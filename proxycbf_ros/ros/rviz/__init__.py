"""The safe set as RViz markers, and a target that can be dragged."""
