"""The executor that stands in where rclpy has no events executor."""

import time

import pytest
from rclpy.node import Node
from std_msgs.msg import Empty

from helpers.ros.node_bench import GIVE_UP
from proxycbf_ros.ros.runtime.program import FairExecutor


@pytest.mark.usefixtures("_ros")
def test_a_busy_topic_does_not_starve_another():
    node, executor, heard = Node("fairness"), FairExecutor(), []
    for topic in ("~/busy", "~/quiet"):
        node.create_subscription(Empty, topic, lambda _, topic=topic: heard.append(topic), 100)
    busy, quiet = (node.create_publisher(Empty, topic, 100) for topic in ("~/busy", "~/quiet"))
    executor.add_node(node)
    deadline = time.monotonic() + GIVE_UP
    try:
        while not (busy.get_subscription_count() and quiet.get_subscription_count()):
            assert time.monotonic() < deadline
            executor.spin_once(0.01)
        for publisher in [busy] * 50 + [quiet]:
            publisher.publish(Empty())
        while len(heard) < 51:
            assert time.monotonic() < deadline
            executor.spin_once(deadline - time.monotonic())
    finally:
        executor.shutdown()
        node.destroy_node()
    assert heard.index("~/quiet") < 25
