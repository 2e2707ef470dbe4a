"""Chooses between the NumPy parts of a step and their compiled twins."""

import os
from typing import NamedTuple

from proxycbf_ros.control.barrier_rows import BarrierRows
from proxycbf_ros.control.headroom import Headroom
from proxycbf_ros.control.model import Model
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.proxy_qp import ProxyQp
from proxycbf_ros.control.references.pose import PoseReference
from proxycbf_ros.control.references.reference import Tracking
from proxycbf_ros.control.torque_law import TorqueLaw


class Parts(NamedTuple):
    compiled: bool = False
    model: type[Model] = Model
    proxy: type[Proxy] = Proxy
    tracking: type[Tracking] = Tracking
    pose: type[PoseReference] = PoseReference
    barriers: type[BarrierRows] = BarrierRows
    headroom: type[Headroom] = Headroom
    qp: type[ProxyQp] = ProxyQp
    law: type[TorqueLaw] = TorqueLaw


def parts_for(joints: int) -> Parts:
    """The compiled parts, if they are built, fit so many joints, and PROXYCBF_KERNEL is not 0."""
    try:
        from proxycbf_ros.control.fast import _kernel, barriers, proxy, references, torque
    except ImportError:
        return Parts()
    if joints > _kernel.MAX_JOINTS or os.environ.get("PROXYCBF_KERNEL") == "0":
        return Parts()
    return Parts(
        compiled=True,
        model=torque.FastModel,
        proxy=proxy.FastProxy,
        tracking=references.FastTracking,
        pose=references.FastPoseReference,
        barriers=barriers.FastBarrierRows,
        headroom=barriers.FastHeadroom,
        qp=proxy.FastProxyQp,
        law=torque.FastTorqueLaw,
    )
