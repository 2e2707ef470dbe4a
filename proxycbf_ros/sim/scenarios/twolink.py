"""The paper's four scenarios on its two-link arm. The paper's y is z here."""

from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.scenarios.scenario import Scenario

CONDITIONS = Conditions(delay=2, stall_length=0.005, disturbance=10.0, velocity_error=0.2)
JOINT_START = np.array([1.0, 1.0])
JOINT_AMPLITUDE = 3.0
WAYPOINT_INTERVAL = 0.1  # s; quintics through these are within 1e-9 rad of the sine


def line(time: float) -> Array:
    """Case 1's reference. The paper ends it at 10 s, within reach; here it stays there."""
    return np.array([1.5 - 0.3 * min(time, 10.0), 0.0, 0.0])


def circle(time: float) -> Array:
    return 1.5 * np.array([np.cos(time), 0.0, np.sin(time)])


TASK_CASES: dict[str, tuple[tuple[float, float], Callable[[float], Array]]] = {
    "task1": ((1.59, 0.11), line),
    "task2": ((1.8, 0.0), circle),
    "task3": ((1.8, 0.0), circle),
}


def inverse_kinematics(x: float, y: float) -> Array:
    """The solution with q2 > 0."""
    elbow = np.arccos((x * x + y * y - 2.0) / 2.0)
    return np.array([np.arctan2(y, x) - elbow / 2.0, elbow])


def joint_scenario(settings: Settings, duration: float = 15.0) -> Scenario:
    times = np.arange(0.0, duration + 2 * WAYPOINT_INTERVAL, WAYPOINT_INTERVAL)
    sine, cosine = (JOINT_AMPLITUDE * np.outer(f(times), [1, 1]) for f in (np.sin, np.cos))
    trajectory = Trajectory(settings["joints"], times, sine, cosine, -sine)
    return Scenario("joint", JOINT_START, duration, CONDITIONS, trajectory)


def task_scenario(name: str, duration: float = 10.0) -> Scenario:
    start, path = TASK_CASES[name]
    return Scenario(name, inverse_kinematics(*start), duration, CONDITIONS, tip_path=path)
