"""A person who walks up to a working arm, stays a moment, and leaves."""

from typing import Any

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm, row_norms
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.sim.scenarios.any_arm import SETTLING_TIME
from proxycbf_ros.sim.scenarios.planning import planned
from proxycbf_ros.sim.scenarios.poses import ROOM, Poses
from proxycbf_ros.sim.scenarios.scenario import Person, Scenario
from proxycbf_ros.sim.scenarios.touch import UP

NAMESPACE = "people"
MAX_SPEED = 0.5  # m/s, if the file has no limit
SWEEP = 1.2  # rad, or that share of a short slide, to each side
HAND, FAR = 0.08, 3.0  # m: its radius, and where it comes from
STAY = 1.5  # s
CRUISING = 0.7  # of its limit, which the tool keeps on average
ZONE_SPEED, ZONE_RADIUS, CONE = 0.2, 0.2, 0.2  # of the demo, in m/s, m and rad


def changes(poses: Poses) -> dict[str, Any]:
    """Its own tracker, and a speed limit if the file has none."""
    speed = poses.settings["tool.max_speed"] or MAX_SPEED
    return {"people.namespaces": [NAMESPACE], "tool.max_speed": speed}


def demo_changes(poses: Poses) -> dict[str, Any]:
    """A slow zone where the sweep turns, and a cone around the tool's axis that points down."""
    start, end = (poses.robot.pose(q) for q in _ends(poses))
    zone = {"type": "sphere", "radius": ZONE_RADIUS, "speed": ZONE_SPEED}
    cone = {"type": "tilt", "direction_z": -1.0, "angle": CONE}
    return {
        "zone_names": ["handover"],
        "zones.handover": zone | _named("center", end[:3, 3]),
        "barrier_names": [*poses.settings["barrier_names"], "cup"],
        "barriers.cup": cone | _named("axis", -start[2, :3]),
    }


def person(poses: Poses, seed: int) -> Scenario:
    """The arm sweeps there and back. A hand comes at `people.speed` to the middle of its way."""
    settings, (start, end) = poses.settings, _ends(poses)
    limits = settings.per_joint("velocity"), settings.assured_accelerations()
    trajectory = planned(settings["joints"], [start, end, start], *limits)
    tips = np.array([poses.robot.pose(q)[:3, 3] for q in trajectory.fields[0]])
    middle = poses.robot.pose(0.5 * (start + end))[:3, 3]
    bearing = (middle - _base(poses)) * [1.0, 1.0, 0.0] + [TINY, 0.0, 0.0]
    far = middle + FAR * bearing / norm(bearing)
    walk = FAR / settings["people.speed"]
    times = np.cumsum([0.0, walk, STAY, walk])
    hand = Person(times, np.array([far, middle, middle, far]), HAND)

    speeds = [settings["tool.max_speed"] or np.inf]
    speeds += [settings.zone(name)["speed"] * 2.0 for name in settings["zone_names"]]
    moving = row_norms(np.diff(tips, axis=0)).sum() / (CRUISING * min(speeds))
    duration = round(float(times[2] + max(moving, 1.5 * trajectory.times[-1])) + SETTLING_TIME, 1)
    return Scenario("", start, duration, trajectory=trajectory, person=hand)


def _ends(poses: Poses) -> Array:
    """Of a sweep by the first joint that has much effect on the tip."""
    middle = poses.facing(UP, _base(poses))
    unit = np.minimum(poses.span, 1.0)
    effects = row_norms(poses.robot.jacobian(middle)[:3].T) * unit
    way = SWEEP * unit * np.eye(len(unit))[np.argmax(effects >= 0.5 * effects.max())]
    for share in np.linspace(1.0, 0.1, 10):
        ends = middle + share * np.array([-way, way])
        if min(map(poses.room, np.linspace(ends[0], ends[1], 15))) > 0.5 * ROOM:
            return ends
    raise ProxyCbfError("The safe set has no room for a sweep; choose another scenario.")


def _base(poses: Poses) -> Array:
    return poses.robot.model.jointPlacements[1].translation


def _named(prefix: str, vector: Array) -> dict[str, float]:
    return {f"{prefix}_{axis}": round(x, 3) for axis, x in zip("xyz", vector.tolist(), strict=True)}
