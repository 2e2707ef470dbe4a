"""Telling another publisher of commands from our own guard."""

import time

from rclpy.node import Node

UNNAMED = "_NODE_NAME_UNKNOWN_"
# Discovery brings a publisher before its node's name. One without a name for this long, in s, is
# no node's, and so not the guard's.
NAMING_TIME = 3.0
# Listing the publishers is slow, so a running loop does it at one poll in so many.
POLLS = 10


class Rivals:
    def __init__(self, node: Node, topic: str, guard: str) -> None:
        self.undecided = False  # the last search met a publisher that may yet get a name
        self._node, self._topic, self._guard = node, topic, guard
        self._unnamed_since: dict[bytes, float] = {}
        self._crowded_polls = 0

    def find(self) -> str:
        """A message about any other publisher, or nothing."""
        node, now = self._node, time.monotonic()
        others, unnamed_since = [], {}
        for info in node.get_publishers_info_by_topic(self._topic):
            if info.node_name == UNNAMED:
                key = bytes(info.endpoint_gid)
                unnamed_since[key] = self._unnamed_since.get(key, now)
            # A guard that was killed stays listed beside its successor for a while.
            elif (info.node_namespace, info.node_name) != (node.get_namespace(), self._guard):
                others.append(f"{info.node_namespace.rstrip('/')}/{info.node_name}")
        if node.get_fully_qualified_name() in others:
            others.remove(node.get_fully_qualified_name())
        self._unnamed_since, self.undecided = unnamed_since, bool(unnamed_since)
        if now - min(unnamed_since.values(), default=now) > NAMING_TIME:
            others.append("one that belongs to no ROS node")
        return f"a second publisher is on {self._topic}: {', '.join(others)}" if others else ""

    def watch(self, guarded: bool) -> str:
        """As `find`, but cheap enough for every poll."""
        crowded = self._node.count_publishers(self._topic) > 1 + guarded
        self._crowded_polls = self._crowded_polls + 1 if crowded else 0
        return self.find() if self._crowded_polls % POLLS == POLLS - 1 else ""
