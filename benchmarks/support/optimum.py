"""The least time in which a path can be passed, by TOPP-RA."""

import numpy as np
import toppra

from proxycbf_ros import Controller, Trajectory
from proxycbf_ros.arrays import Array

GRID = 1500


def least_time(controller: Controller, plan: Trajectory, payload: float) -> float:
    """Within the file's speeds, accelerations and torques, and never faster than planned.

    It knows no jerk, torque rate, friction or barrier. The plan's own time is one more coordinate,
    with a speed limit of 1.
    """
    settings, robot = controller.settings, controller.robot
    assert robot
    unit, rotors = robot.unit_payload(), settings.per_joint("armature")

    def torque(*motion: Array) -> Array:
        q, velocity, acceleration = (k[:-1] for k in motion)
        state = q, velocity, acceleration
        needed = robot.torque(*state) + payload * unit.torque(*state) + rotors * acceleration
        return np.append(needed, 0.0)

    def both_ways(limits: Array, of_time: float) -> Array:
        return np.outer(np.append(limits, of_time), [-1.0, 1.0])

    path = toppra.SplineInterpolator(plan.times, np.column_stack([plan.fields[0], plan.times]))
    constraints = [
        toppra.constraint.JointVelocityConstraint(both_ways(settings.proxy_speeds(), 1.0)),
        toppra.constraint.JointAccelerationConstraint(
            both_ways(settings.per_joint("acceleration"), 1e6)
        ),
        toppra.constraint.JointTorqueConstraint(
            torque, both_ways(settings.per_joint("torque"), 1.0), np.zeros(len(rotors) + 1)
        ),
    ]
    grid = np.linspace(0.0, plan.times[-1], GRID)
    rates = toppra.algorithm.TOPPRA(constraints, path, grid).compute_parameterization(0.0, 0.0)[1]
    return float((2.0 * np.diff(grid) / (rates[1:] + rates[:-1])).sum())
