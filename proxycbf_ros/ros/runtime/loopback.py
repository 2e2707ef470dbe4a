"""An environment in which ROS and Gazebo cannot reach a real robot. This imports no ROS."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from proxycbf_ros.errors import ProxyCbfError

# Their DDS ports are clear of Linux's ephemeral range and of the low domains that robots use.
DOMAINS = range(215, 233)
# Each of these can send discovery to another host, whatever the discovery range is.
_OUTWARD = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "ROS2_EASY_MODE",
    "CYCLONEDDS_URI",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
)


@contextmanager
def loopback_environment() -> Iterator[dict[str, str]]:
    """The environment for child processes, with a DDS domain that is theirs alone meanwhile."""
    environment = {name: value for name, value in os.environ.items() if name not in _OUTWARD}
    environment.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", GZ_IP="127.0.0.1", IGN_IP="127.0.0.1"
    )
    if environment.get("ROS_DISTRO") == "humble":  # which has no discovery range
        environment["ROS_LOCALHOST_ONLY"] = "1"
    if "zenoh" in environment.get("RMW_IMPLEMENTATION", ""):  # which would ask a router
        del environment["RMW_IMPLEMENTATION"]
    for domain in DOMAINS:
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as lock:
            try:
                lock.bind(("127.0.0.1", 7400 + 250 * domain + 5))  # a port that DDS leaves free
            except OSError:
                continue
            yield {**environment, "ROS_DOMAIN_ID": str(domain)}
            return
    raise ProxyCbfError(f"Other runs hold all {len(DOMAINS)} loopback domains. End one of them.")
