"""The four simulations of the paper's section V."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Quadric
from proxycbf_ros.paper.joint_space import JointLaw
from proxycbf_ros.paper.law import Law, Parameters
from proxycbf_ros.paper.task_space import TaskLaw
from proxycbf_ros.sim.scenarios import twolink

DURATION = 10.0  # s; the paper does not give it


class Case(NamedTuple):
    law: Law
    start: Array  # q(0); the arm is at rest


def line(time: float) -> Array:
    return np.array([[1.5 - 0.3 * time, 0.0], [-0.3, 0.0], [0.0, 0.0]])


def circle(time: float) -> Array:
    cos, sin = math.cos(time), math.sin(time)
    return 1.5 * np.array([[cos, sin], [-sin, cos], [-cos, -sin]])


def _conic(
    xx: float = 0, yy: float = 0, x: float = 0, y: float = 0, constant: float = 0
) -> Quadric:
    return Quadric("h", np.diag([xx, yy]), np.array([x, y]), constant)


_JOINT = Parameters(error_bound=0.3, base_gain=0.1, slope=16.0, rate=10.0)
_TASK = Parameters(error_bound=0.05, base_gain=3.0, slope=100.0, rate=1000.0)
_TASK_LAWS = {
    "task1": TaskLaw(_TASK, _conic(xx=1, yy=1, constant=-0.25), line, 20.0),
    "task2": TaskLaw(replace(_TASK, rate=300.0), _conic(yy=-1, x=1, constant=1), circle, 20.0),
    "task3": TaskLaw(replace(_TASK, rate=500.0), _conic(x=1, y=1, constant=1), circle, 40.0),
}
CASES = {
    "joint": Case(
        JointLaw(_JOINT, np.array([-2.5, -1.0]), np.array([2.5, 2.0]), twolink.JOINT_AMPLITUDE),
        twolink.JOINT_START,
    ),
    **{
        name: Case(law, twolink.inverse_kinematics(*twolink.TASK_CASES[name][0]))
        for name, law in _TASK_LAWS.items()
    },
}
