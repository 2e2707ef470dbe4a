"""Chooses between the NumPy parts of a step and their compiled twins."""

import os
from typing import NamedTuple

from proxycbf_ros.control.cascade import Cascade
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.references.pose import PoseReference
from proxycbf_ros.control.references.reference import Tracking


class Parts(NamedTuple):
    compiled: bool = False
    proxy: type[Proxy] = Proxy
    tracking: type[Tracking] = Tracking
    pose: type[PoseReference] = PoseReference
    cascade: type[Cascade] = Cascade


def parts_for(joints: int) -> Parts:
    """The compiled parts, if they are built, fit so many joints, and PROXYCBF_KERNEL is not 0."""
    try:
        from proxycbf_ros.control.fast import _kernel, cascade, proxy, references
    except ImportError:
        return Parts()
    if joints > _kernel.MAX_JOINTS or os.environ.get("PROXYCBF_KERNEL") == "0":
        return Parts()
    return Parts(
        compiled=True,
        proxy=proxy.FastProxy,
        tracking=references.FastTracking,
        pose=references.FastPoseReference,
        cascade=cascade.FastCascade,
    )
