"""No callback ends a program."""

import subprocess
import sys

import pytest

from helpers.ros.node_bench import GIVE_UP

PROGRAM = """
import os, signal, sys
from rclpy.node import Node
from std_msgs.msg import Empty
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.ros.runtime.schedule import Schedule

class Broken(Node):
    def __init__(self, files):
        super().__init__("broken", namespace=f"/test{os.getpid()}")
        self.schedule, self.heard = Schedule(), 0
        self.create_subscription(Empty, "~/echo", self.hear, 1)
        self.echo = self.create_publisher(Empty, "~/echo", 1)
        self.schedule.every(0.01, self.send)

    def send(self):
        self.echo.publish(Empty())
        raise KeyError("job")

    def hear(self, message):
        self.heard += 1
        if self.heard == 20:
            os.kill(os.getpid(), signal.SIGINT)
        raise KeyError("subscription")

    def poll(self, interrupted):
        raise KeyError("poll")

    def close(self):
        print(self.heard)

if sys.argv[1] == "fair":
    program.make_executor = program.FairExecutor
sys.exit(program.run(Broken, []))
"""


@pytest.mark.parametrize("executor", ["default", "fair"])
def test_a_node_whose_every_callback_raises_runs_until_it_is_interrupted(executor):
    command = [sys.executable, "-c", PROGRAM, executor]
    done = subprocess.run(command, capture_output=True, text=True, timeout=GIVE_UP)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) >= 20
    assert "A callback failed" in done.stderr
    assert "KeyError: 'job'" in done.stderr
