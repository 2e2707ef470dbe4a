"""Neither executor lets a busy topic hold up the rest."""

import time
from functools import partial

import pytest
from rclpy.node import Node
from std_msgs.msg import Empty

from helpers.ros.node_bench import GIVE_UP
from proxycbf_ros.ros.runtime.program import Backlog, FairExecutor, make_executor
from proxycbf_ros.ros.runtime.schedule import Schedule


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


@pytest.mark.usefixtures("_ros")
def test_a_node_with_little_cpu_does_not_fall_ever_further_behind():
    """Between two jobs, 30 states come and it serves one event. Each step lasts a period."""
    node, executor, heard = Node("starved"), make_executor(), []
    schedule, steps = Schedule(), []

    def step(state):
        steps.append(state)
        states.publish(Empty())

    node.create_subscription(Empty, "~/states", partial(schedule.answer, step), 1)
    node.create_subscription(Empty, "~/stop", heard.append, 1)
    states, stop = (node.create_publisher(Empty, topic, 1) for topic in ("~/states", "~/stop"))
    executor.add_node(node)
    backlog, deadline = Backlog(executor, schedule), time.monotonic() + GIVE_UP
    try:
        while not (states.get_subscription_count() and stop.get_subscription_count()):
            assert time.monotonic() < deadline
            executor.spin_once(0.01)
        for turn in range(60):
            for publisher in [states] * 30 + [stop] * (turn == 50):
                publisher.publish(Empty())
            backlog.work_off()
            executor.spin_once(0.0)
    finally:
        executor.remove_node(node)
        executor.shutdown()
        node.destroy_node()
    assert heard
    assert 0 < len(steps) <= 2 * 60
