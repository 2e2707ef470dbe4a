"""Refuses a limit on the tool that the velocity error would leave no room under."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.tool.speeds import LEAST_SHARE, YIELDING_RESERVE, limits_tool
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

POSES = 64  # the longest lever changes slowly near its peak, so these few come within some percent
ADVICE = "proxycbf calibrate usually lowers that."


def check_tool(settings: Settings, robot: Robot | None, rows: BarrierRows) -> None:
    if limits_tool(settings) and robot is None:
        raise ProxyCbfError("tool.max_speed, tool.max_turn_rate and zones need a URDF; set urdf.")
    if robot and (problems := [*speed_problems(settings, robot), *_cones(settings, robot, rows)]):
        raise ProxyCbfError("\n".join(problems))


def speed_problems(settings: Settings, robot: Robot) -> Iterator[str]:
    links = ("", *settings["tool.links"])
    for link in links:
        robot.frame_id(link)
    linear = ["tool.max_speed", *(f"zones.{name}.speed" for name in settings["zone_names"])]
    for names, part, unit in (linear, 0, "m/s"), (["tool.max_turn_rate"], 1, "rad/s"):
        if not (given := [name for name in names if settings[name]]):
            continue
        jacobians = np.vstack([_jacobians(settings, robot, link)[:, part] for link in links])
        doubt = _gains(jacobians * settings.error_bounds())
        doubt += settings["velocity_uncertainty"] * _gains(jacobians)
        share = min(YIELDING_RESERVE * settings["tool.error_share"], 1.0)
        least = _rounded_up(share * doubt.max() / (1.0 - LEAST_SHARE))
        for name in given:
            if settings[name] < least:
                yield (
                    f"{name} is {settings[name]:g}, which the arm's velocity error could take up; "
                    f"allowed: at least {least:g} {unit}. {ADVICE}"
                )


def _cones(settings: Settings, robot: Robot, rows: BarrierRows) -> Iterator[str]:
    """The stand-offs of opposite faces must leave room between them."""
    for name in settings["barrier_names"]:
        if settings[f"barriers.{name}.type"] != "tilt":
            continue
        turns = _jacobians(settings, robot, settings[f"barriers.{name}.frame"])[:, 1].reshape(
            -1, len(robot.joints)
        )
        least = _rounded_up(rows.standoff(turns).max() / (1.0 - LEAST_SHARE))
        if (angle := settings[f"barriers.{name}.angle"]) < least:
            yield (
                f"barriers.{name}.angle is {angle:g}, which the stand-off would take up; allowed: "
                f"at least {least:g} rad. {ADVICE}"
            )


def _jacobians(settings: Settings, robot: Robot, link: str) -> Array:
    """Linear and angular, in poses all over the joints' ranges, shape (POSES, 2, 3, n)."""
    ranges = settings.per_joint("lower", -np.pi), settings.per_joint("upper", np.pi)
    return _sampled(robot, link, *map(tuple, ranges))


@lru_cache(maxsize=32)  # a live change must not stall the loop
def _sampled(robot: Robot, link: str, lower: tuple[float, ...], upper: tuple[float, ...]) -> Array:
    poses = np.random.default_rng(0).uniform(lower, upper, (POSES, len(lower)))
    return np.reshape([robot.jacobian(q, link) for q in poses], (POSES, 2, 3, -1))


def _gains(jacobians: Array) -> Array:
    return np.sqrt(np.linalg.eigvalsh(jacobians @ jacobians.transpose(0, 2, 1))[:, -1].clip(0.0))


def _rounded_up(value: float) -> float:
    return math.ceil(1000.0 * value) / 1000.0
