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


def parts_for(settings: Settings, robot: Robot | None) -> Parts:
    """The compiled parts, if they are built, fit so many joints, and PROXYCBF_KERNEL is not 0."""
    joints = len(settings["joints"])
    try:
        from proxycbf_ros.control.fast import _kernel, proxy, references, stages

        fits = (robot.model.nv if robot else joints) <= _kernel.MAX_JOINTS
    except ImportError:
        fits = False
    if not fits or os.environ.get("PROXYCBF_KERNEL") == "0":
        return Parts(Stages(settings, robot, Proxy(settings)))
    kernel = _kernel.Kernel(joints)
    return Parts(
        stages.FastStages(settings, robot, proxy.FastProxy(settings, kernel), kernel),
        compiled=True,
        tracking=partial(references.FastTracking, kernel=kernel, robot=robot),
        pose=references.FastPoseReference,
        twist=references.FastTwist,
    )
