"""Chooses between the NumPy parts of a step and their compiled twins."""

import os
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.references.pose import PoseReference
from proxycbf_ros.control.references.reference import Tracking
from proxycbf_ros.control.references.velocity import Twist
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings


class Parts(NamedTuple):
    stages: Stages
    compiled: bool = False
    tracking: Callable[[Settings, float], Tracking] = Tracking
    pose: type[PoseReference] = PoseReference
    twist: type[Twist] = Twist


def why_not_compiled(settings: Settings, robot: Robot | None) -> str:
    """What keeps the step in NumPy, or nothing."""
    if os.environ.get("PROXYCBF_KERNEL") == "0":
        return "PROXYCBF_KERNEL is 0. Unset it."
    try:
        from proxycbf_ros.control.fast import _kernel
    except ImportError:
        return "the kernel is not built. Install a C compiler and python3-dev, and build again."
    if (robot.model.nv if robot else len(settings["joints"])) > _kernel.MAX_JOINTS:
        return f"the kernel takes at most {_kernel.MAX_JOINTS} joints."
    return ""


def parts_for(settings: Settings, robot: Robot | None) -> Parts:
    if why_not_compiled(settings, robot):
        return Parts(Stages(settings, robot, Proxy(settings)))
    from proxycbf_ros.control.fast import _kernel, proxy, references, stages

    kernel = _kernel.Kernel(len(settings["joints"]))
    return Parts(
        stages.FastStages(settings, robot, proxy.FastProxy(settings, kernel), kernel),
        compiled=True,
        tracking=partial(references.FastTracking, kernel=kernel, robot=robot),
        pose=references.FastPoseReference,
        twist=references.FastTwist,
    )
