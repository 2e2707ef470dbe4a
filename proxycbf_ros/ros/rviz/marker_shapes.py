"""The safe set as RViz markers."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pinocchio
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control.barriers.geometry import Entry, vector, yaw_rotation
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

Color = tuple[float, float, float, float]
FORBIDDEN, EDGE = (0.9, 0.15, 0.15, 0.35), (0.9, 0.15, 0.15, 1.0)
ALLOWED, BODY = (0.2, 0.75, 0.35, 1.0), (0.6, 0.6, 0.6, 0.25)
# As shares of the arm's reach.
LINE_WIDTH, ARC_RADIUS, GRID_STEP = 0.006, 0.12, 0.025


def marker(
    name: str,
    kind: int,
    frame: str,
    color: Color,
    size: Sequence[float] | Array,
    center: Array | None = None,
    rotation: Array | None = None,
    points: Array | None = None,
) -> Marker:
    """A marker with no stamp, so that RViz draws it with the newest transforms on any clock."""
    made = Marker(ns=name, type=kind, frame_locked=True)
    made.header.frame_id = frame
    made.color.r, made.color.g, made.color.b, made.color.a = color
    made.scale.x, made.scale.y, made.scale.z = map(float, size)
    place, turn = made.pose.position, made.pose.orientation
    if center is not None:
        place.x, place.y, place.z = center.tolist()
    if rotation is not None:
        turn.x, turn.y, turn.z, turn.w = pinocchio.Quaternion(rotation).coeffs().tolist()
    if points is not None:
        made.points = [Point(x=x, y=y, z=z) for x, y, z in points.tolist()]
    return made


class SafeSetDrawing:
    """Barriers that have no shape in space, such as singularities, are not drawn."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._urdf = urdf.parse(robot.description)
        self._joints = urdf.movable_joints(self._urdf)
        turns = np.random.default_rng(0).uniform(-1.0, 1.0, (500, len(robot.joints)))
        spans = [self._span(name) for name in robot.joints]
        tips = np.array([robot.pose(q)[:3, 3] for q in turns * spans])
        self.reach = max(float(np.linalg.norm(tips, axis=1).max()), 0.1)
        self.line = (LINE_WIDTH * self.reach, 0.0, 0.0)
        # Endless surfaces are cut to the space that the tip can get to.
        self._low, self._high = tips.min(axis=0), tips.max(axis=0)

    def markers(self, settings: Settings) -> list[Marker]:
        drawn = [
            self._joint_range(name, settings[f"limits.{name}.lower"], upper)
            for name in settings["joints"]
            if (upper := settings.get(f"limits.{name}.upper")) is not None
        ]
        for name in settings["barrier_names"]:
            drawn += self._barrier(f"barriers.{name}", settings.barrier(name))
        for link in settings["body.links"]:
            for number, ball in enumerate(np.reshape(settings[f"body.spheres.{link}"], (-1, 4))):
                size = [2 * ball[3]] * 3
                drawn.append(marker(f"body.{link}", Marker.SPHERE, link, BODY, size, ball[:3]))
                drawn[-1].id = number
        return drawn

    def _span(self, name: str) -> float:
        joint = self._joints[name]
        return max(-joint.lower, joint.upper) if joint.kind == "prismatic" else np.pi

    def _joint_range(self, name: str, lower: float, upper: float) -> Marker:
        """The sector in which the next link may point, or the travel of a prismatic joint."""
        robot, child = self._robot, self._joints[name].child
        element = next(j for j in self._urdf.findall("joint") if j.get("name") == name)
        parent = next(element.iter("parent")).attrib["link"]
        given = next((tag.get("xyz") for tag in element.iter("axis")), None)
        axis = np.array((given or "1 0 0").split(), dtype=float)
        axis /= norm(axis)
        zero = np.zeros(len(robot.joints))
        placement = np.linalg.solve(robot.pose(zero, parent), robot.pose(zero, child))
        if self._joints[name].kind == "prismatic":
            points = np.outer([lower, upper], axis)
        else:
            toward_tip = np.linalg.solve(robot.pose(zero, child), robot.pose(zero))[:3, 3]
            side = np.cross(axis, toward_tip)
            side = side / norm(side) if norm(side) > 1e-6 else _frame_around(axis)[:, 0]
            angles = np.linspace(lower, upper, 49)[:, None]
            arc = np.cos(angles) * np.cross(side, axis) + np.sin(angles) * side
            points = np.vstack([np.zeros(3), ARC_RADIUS * self.reach * arc, np.zeros(3)])
        points = points @ placement[:3, :3].T + placement[:3, 3]
        return marker(
            f"limits.{name}", Marker.LINE_STRIP, parent, ALLOWED, self.line, points=points
        )

    def _barrier(self, name: str, entry: Entry) -> Iterator[Marker]:
        """The shape with its margin, which is where h is zero."""
        kind, frame, margin = entry["type"], self._robot.root_frame, entry.get("margin", 0.0)
        if kind == "plane":
            normal = vector(entry, "normal") / norm(vector(entry, "normal"))
            middle = (self._low + self._high) / 2
            center = middle + normal * (normal @ (vector(entry, "point") - middle) + margin)
            size = 2 * self.reach, 2 * self.reach, 0.002
            yield marker(name, Marker.CUBE, frame, FORBIDDEN, size, center, _frame_around(normal))
        elif kind == "box":
            edges = _CUBE_EDGES * (vector(entry, "size") / 2 - margin)
            pose = vector(entry, "center"), yaw_rotation(entry)
            yield marker(name, Marker.LINE_LIST, frame, EDGE, self.line, *pose, edges)
        elif kind == "keep_out_box":
            pose = vector(entry, "center"), yaw_rotation(entry)
            yield marker(
                name, Marker.CUBE, frame, FORBIDDEN, vector(entry, "size") + 2 * margin, *pose
            )
        elif kind in ("keep_in_sphere", "keep_out_sphere"):
            inside = kind == "keep_in_sphere"
            diameter = 2 * (entry["radius"] + (-margin if inside else margin))
            color = (*ALLOWED[:3], 0.12) if inside else FORBIDDEN
            yield marker(name, Marker.SPHERE, frame, color, [diameter] * 3, vector(entry, "center"))
        elif kind == "quadric" and len(points := self._quadric_points(entry)):
            dot = [2 * self.line[0]] * 3
            yield marker(name, Marker.SPHERE_LIST, frame, EDGE, dot, points=points)

    def _quadric_points(self, entry: Entry) -> Array:
        """Where the lines of a grid meet the surface."""
        upper = np.array([[entry.get(a + b, 0.0) for b in "xyz"] for a in "xyz"])
        matrix, linear = (upper + upper.T) / 2, vector(entry, "linear")
        extent = self._high - self._low
        step = GRID_STEP * self.reach * (1 if extent.min() < 1e-6 else 3)  # a curve or a surface
        ticks = [
            np.linspace(*ends, round((ends[1] - ends[0]) / step) + 1)
            for ends in zip(self._low, self._high, strict=True)
        ]
        found = []
        for axis, direction in enumerate(np.eye(3)):
            starts = np.array(list(itertools.product(*ticks[:axis], [0.0], *ticks[axis + 1 :])))
            a, b = matrix[axis, axis], 2 * starts @ matrix[axis] + linear[axis]
            c = ((starts @ matrix + linear) * starts).sum(axis=1) + entry["constant"]
            with np.errstate(all="ignore"):  # a line that misses has no finite root
                q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
                for root in (q / a, c / q):
                    near = (self._low[axis] <= root) & (root <= self._high[axis])
                    found.append(starts[near] + np.outer(root[near], direction))
        return np.vstack(found)


def _frame_around(z: Array) -> Array:
    """A rotation whose third column is the unit vector z."""
    x = np.cross(np.eye(3)[np.abs(z).argmin()], z)
    x /= norm(x)
    return np.column_stack([x, np.cross(z, x), z])


_CUBE_EDGES = np.array(
    [
        corner
        for pair in itertools.combinations(itertools.product((-1.0, 1.0), repeat=3), 2)
        if np.count_nonzero(np.subtract(*pair)) == 1
        for corner in pair
    ]
)
