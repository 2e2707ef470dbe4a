"""How fast the tool may move, and how far it may tilt: on its own, in zones, and near people."""
