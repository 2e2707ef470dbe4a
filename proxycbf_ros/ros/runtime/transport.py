"""Keeping Fast DDS off shared memory, through which a failed controller can silence its guard.

There a sender takes a lock inside each receiver's queue. One that dies or freezes while it holds
the lock stops that queue for a second, for every other process too. UDP shares no lock.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

WIDE_SOCKET = 16_000_000  # bytes
SHARED_MEMORY_WARNING = (
    "Fast DDS is using shared memory, so a controller that dies or freezes can cut the guard off "
    "for a second. Before driving hardware, unset ROS_LOCALHOST_ONLY and "
    "FASTDDS_BUILTIN_TRANSPORTS, set ROS_AUTOMATIC_DISCOVERY_RANGE to anything but LOCALHOST, and "
    "leave SHM out of any XML profile."
)


def prefer_udp() -> None:
    """Call this before the first node exists. A transport that the user chose stays."""
    if not os.environ.get("FASTDDS_BUILTIN_TRANSPORTS"):
        os.environ["FASTDDS_BUILTIN_TRANSPORTS"] = "UDPv4"


def widen_sockets() -> None:
    """For clouds: one of several megabytes overflows the default buffer, and is lost whole."""
    prefer_udp()
    old = os.environ.get("ROS_DISTRO") in ("humble", "iron")  # their Fast DDS takes no options
    if old or os.environ["FASTDDS_BUILTIN_TRANSPORTS"] != "UDPv4":
        return
    with suppress(OSError):
        limits = (int(Path(f"/proc/sys/net/core/{kind}mem_max").read_text()) for kind in "rw")
        size = min(WIDE_SOCKET, *limits)
        os.environ["FASTDDS_BUILTIN_TRANSPORTS"] = f"UDPv4?sockets_size={size // 1000}KB"


def uses_shared_memory() -> bool:
    """Asks the kernel, since rmw_fastrtps and XML profiles can both override `prefer_udp`."""
    try:
        mapped = Path("/proc/self/maps").read_bytes()
    except OSError:
        return False
    return re.search(rb"/fast(dds|rtps)_port\d", mapped) is not None
