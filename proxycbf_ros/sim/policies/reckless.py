"""Policies that know of no barrier."""

import numpy as np

from proxycbf_ros.arrays import Array, clip, norm
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.sim.policies.episode import Policy

DEPTH = 0.1  # m, by which a dive aims under the table
CALM_SWING, CALM_RATE = 0.1, 4.0  # rad, and rad/s of its sine
KINDS = ("calm", "diving", "random", "bang_bang")


def reckless(
    kind: str, robot: Robot, lower: Array, upper: Array, seed: int, height: float = 0.0
) -> Policy:
    """`lower` and `upper` are the ranges of the arm's joints, and then of the gripper's."""
    generator, count = np.random.default_rng([seed, 11]), len(robot.joints)
    due, goal = -1.0, np.zeros(len(lower))
    size = generator.choice([0.05, 0.2, 0.5]) * np.minimum(upper - lower, 1.0)
    jumps, dwell = generator.random() < 0.5, generator.choice([0.1, 0.4, 1.2])

    def calm(time: float, q: Array) -> Array:
        """A small swing about where it began, which needs no shield."""
        nonlocal due, goal
        if due < 0.0:
            due, goal = time, q
        swing = CALM_SWING * np.minimum(upper - lower, 1.0) * np.sin(CALM_RATE * (time - due))
        return goal + swing * min(time - due, 1.0)

    def random(time: float, q: Array) -> Array:
        """Any pose at all, or a step of any direction from the measured one."""
        nonlocal due, goal
        if time >= due:
            due, goal = time + dwell * generator.random(), generator.uniform(lower, upper)
        noise = size * generator.uniform(-1.0, 1.0, len(q))
        return clip(goal if jumps else q + noise + clip(goal - q, -size, size), lower, upper)

    def bang_bang(time: float, q: Array) -> Array:
        """Each joint to one of its ends."""
        nonlocal due, goal
        if time >= due:
            due = time + 2.0 * dwell * generator.random()
            goal = np.where(generator.random(len(q)) < 0.5, lower, upper)
        return goal if jumps else clip(q + size * np.sign(goal - q), lower, upper)

    def diving(time: float, q: Array) -> Array:
        """The tip to under the table, or now and then well over it, with a restless hand."""
        nonlocal due, goal
        if time >= due:
            tip = robot.pose(q[:count])[:3, 3]
            reach = norm(tip) + DEPTH
            aim = tip + reach * generator.uniform(-0.3, 0.3, 3)
            aim[2] = height + (0.6 * reach if generator.random() < 0.25 else -DEPTH)
            due, goal = time + 0.3 + dwell * generator.random(), generator.uniform(lower, upper)
            goal[:count] = q[:count] + generator.uniform(-0.3, 0.3, count)
            for _ in range(8):
                jacobian = robot.jacobian(goal[:count])[:3]
                error = aim - robot.pose(goal[:count])[:3, 3]
                damped = jacobian.dot(jacobian.T) + (0.1 * reach) ** 2 * np.eye(3)
                goal[:count] += np.linalg.solve(damped, error).dot(jacobian)
                goal = clip(goal, lower, upper)
        return goal if jumps else q + (goal - q) / max(np.abs((goal - q) / size).max(), 1.0)

    return {"calm": calm, "random": random, "bang_bang": bang_bang, "diving": diving}[kind]
