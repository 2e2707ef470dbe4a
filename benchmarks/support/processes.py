"""Child processes on loopback, and what they use."""

import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from proxycbf_ros.ros.runtime.loopback import loopback_environment


@contextmanager
def on_loopback() -> Iterator[Path]:
    """Confine this process and its children to loopback, and give them a folder for their logs."""
    with loopback_environment() as environment, tempfile.TemporaryDirectory() as folder:
        os.environ.clear()
        os.environ.update(environment, ROS_LOG_DIR=folder)
        use_udp_if_isolated()
        yield Path(folder)


def use_udp_if_isolated() -> None:
    """In a network namespace that has only loopback, DDS can run as on a robot."""
    if [name for _, name in socket.if_nameindex()] == ["lo"]:
        os.environ.pop("ROS_LOCALHOST_ONLY", None)
        os.environ.update(
            ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET", FASTDDS_BUILTIN_TRANSPORTS="UDPv4"
        )


@contextmanager
def python(*words: str | Path) -> Iterator["subprocess.Popen[bytes]"]:
    child = subprocess.Popen([sys.executable, *words])
    try:
        yield child
    finally:
        child.terminate()  # a killed one would leave DDS to find out for itself
        try:
            child.wait(20)
        finally:
            child.kill()


def resident_megabytes(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return round(pages * os.sysconf("SC_PAGE_SIZE") / 1e6, 1)


def cpu_seconds(pid: int) -> float:
    """Of all its threads."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
