"""Which transport Fast DDS really uses, and what the guard says of it."""

import os
import re
import subprocess
import sys

import pytest
from rclpy.utilities import get_rmw_implementation_identifier

from helpers.ros.node_bench import GIVE_UP
from proxycbf_ros.ros.runtime import transport
from proxycbf_ros.ros.runtime.transport import SHARED_MEMORY_WARNING

PROBE = """
import rclpy
from proxycbf_ros.ros.runtime import program, transport
program.start_ros([])
node = rclpy.create_node("probe")
print(transport.uses_shared_memory())
node.destroy_node()
"""


@pytest.fixture(autouse=True)
def _fast_dds_only():
    if "fastrtps" not in get_rmw_implementation_identifier():
        pytest.skip("the middleware is not Fast DDS")


@pytest.mark.skipif(os.environ.get("ROS_DISTRO") == "humble", reason="no discovery range")
@pytest.mark.parametrize(("chosen", "shared"), [("", False), ("DEFAULT", True)])
def test_shared_memory_is_off_unless_the_user_asks_for_it(chosen, shared):
    # OFF finds no other process, and picks its transports as the default range does.
    changes = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF", "FASTDDS_BUILTIN_TRANSPORTS": chosen}
    answer = subprocess.check_output(
        [sys.executable, "-c", PROBE], env=os.environ | changes, text=True, timeout=GIVE_UP
    )
    assert answer.split()[-1] == str(shared)


def test_the_guard_warns_where_ros_forces_shared_memory(bench):
    assert SHARED_MEMORY_WARNING in bench().start(guard=True).output()


def test_sockets_are_widened_unless_the_user_chose_a_transport(monkeypatch):
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    for given, wanted in ("UDPv4", r"UDPv4\?sockets_size=\d+KB"), ("LARGE_DATA", "LARGE_DATA"):
        monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", given)
        transport.widen_sockets()
        assert re.fullmatch(wanted, os.environ["FASTDDS_BUILTIN_TRANSPORTS"])
