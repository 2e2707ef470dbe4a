"""Slider ranges that suit one arm. They are only shown: what is allowed is the schema's."""

import math

import numpy as np

from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import Joint
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.values import Settings

Range = tuple[float, float]


def ranges(settings: Settings, robot: Robot | None, joints: dict[str, Joint]) -> dict[str, Range]:
    """A range for each live setting, within its bounds and around its value."""
    wanted = _general(settings)
    for name in settings["joints"]:
        limits = _limits(settings, name, joints.get(name))
        wanted.update({f"limits.{name}.{key}": span for key, span in limits.items()})
    reach = _reach(settings, robot) if robot else 0.0
    for name in settings["barrier_names"]:
        geometry = _geometry(settings.barrier(name), reach or 1.0)
        wanted.update({f"barriers.{name}.{key}": span for key, span in geometry.items()})
    for name in settings["zone_names"]:
        geometry = _geometry(settings.zone(name), reach or 1.0) | {"speed": (0.0, 2.0)}
        wanted.update({f"zones.{name}.{key}": span for key, span in geometry.items()})
    result = {}
    for name, setting in settings.schema.items():
        if setting.live and setting.bounds:
            (lowest, highest), value = setting.bounds, settings[name]
            low, high = wanted.get(name, setting.bounds)
            low, high = min(max(low, lowest), value), max(min(high, highest), value)
            result[name] = (low, high) if low < high else setting.bounds  # rqt divides by the width
    return result


def _up_to(highest: float) -> Range:
    return 0.0, float(f"{highest:.3g}")


def _general(settings: Settings) -> dict[str, Range]:
    rate, bound = settings["rate"], settings["velocity_error_bound"]
    spare = settings.per_joint("velocity") - settings["velocity_uncertainty"]
    velocity_gain = 0.5 * stability.critical_gain(1.0 / rate, settings["delay"])
    velocity_gain = min(velocity_gain, 4.0 * settings["tracking.velocity_gain"])
    highest = {
        "velocity_error_bound": min(4.0 * bound, (spare / settings.per_joint("error_scale")).min()),
        "velocity_uncertainty": max(0.1, 3.0 * settings["velocity_uncertainty"]),
        "delay": max(10.0, 2.0 * settings["delay"]),
        "gain.adaptation": max(100.0, 2.0 * settings["gain.adaptation"]),
        "gain.load_bandwidth": 0.5 * stability.gain_cap(settings),
        "tracking.velocity_gain": velocity_gain,
        "tracking.position_gain": 0.25 * velocity_gain**2,
        "servo.lag": max(0.1, 2.0 * settings["servo.lag"]),
        "servo.tolerance": 0.1,
        "compliance.tip_stiffness": 3000.0,
        "compliance.rotation_stiffness": 100.0,
        "compliance.joint_stiffness": 10.0 * min(settings.per_joint("torque").max(), 500.0),
        "contact.force_limit": 200.0,
        "tool.max_speed": 2.0,
        "tool.max_turn_rate": 5.0,
        "cbf.slope": 200.0 if settings.servoed else 0.25 * rate,
        "cbf.rate": 0.25 * rate,
    }
    return {name: _up_to(value) for name, value in highest.items()}


def _limits(settings: Settings, name: str, joint: Joint | None) -> dict[str, Range]:
    def value(key: str) -> float:
        return settings.get(f"limits.{name}.{key}", math.nan)

    def is_real(key: str, limit: float) -> bool:
        """URDFs give 0 or a huge number for a limit that nobody knew."""
        bounds = settings.schema[f"limits.{name}.{key}"].bounds
        return bounds is not None and bounds[0] < limit < bounds[1]

    allowance = settings["velocity_error_bound"] * value("error_scale")
    allowance += settings["velocity_uncertainty"]
    spans = {
        "velocity": _up_to(2.0 * value("velocity")),
        "acceleration": _up_to(3.0 * value("acceleration")),
        "assured_acceleration": _up_to(value("acceleration")),
        "speed_margin": _up_to(2.0 * max(allowance, value("speed_margin"))),
        "friction": _up_to(max(0.1 * value("torque"), 2.0 * value("friction"))),
        "compliance_scale": _up_to(2.0),
        "error_scale": _up_to(max(3.0, 2.0 * value("error_scale"))),
    }
    if joint and is_real("velocity", joint.velocity):
        spans["velocity"] = 0.0, joint.velocity
    if not value("continuous"):
        room = 0.25 * (value("upper") - value("lower"))
        travel = round(value("lower") - room, 3), round(value("upper") + room, 3)
        if joint and joint.lower < joint.upper and is_real("upper", joint.upper):
            travel = min(joint.lower, value("lower")), max(joint.upper, value("upper"))
        spans["lower"] = spans["upper"] = travel
    return spans


def _geometry(barrier: dict[str, object], reach: float) -> dict[str, Range]:
    """`reach` is in m. A barrier that is far larger than the arm still gets room to grow."""
    sizes = {key: abs(value) for key, value in barrier.items() if isinstance(value, float)}
    if barrier["type"] == "quadric":
        extent = _up_to(2.0 * max(sizes.values()))[1]
        return dict.fromkeys(sizes, (-extent, extent))
    reaches = {"center": 1.25, "point": 1.25, "size": 2.5, "radius": 1.25}
    reaches |= {"margin": 0.2, "threshold": 0.2}
    spans = {}
    for key, size in sizes.items():
        if share := reaches.get(key.partition("_")[0]):
            extent = _up_to(max(share * reach, 1.5 * size))[1]
            spans[key] = -extent, extent
    return spans


def _reach(settings: Settings, robot: Robot) -> float:
    """How far from the root the tip gets, in m, among poses spread over the joints' ranges."""
    lower, upper = settings.per_joint("lower", -math.pi), settings.per_joint("upper", math.pi)
    poses = np.random.default_rng(0).uniform(lower, upper, (200, len(lower)))
    return max(float(np.linalg.norm(robot.pose(q)[:3, 3])) for q in poses)
