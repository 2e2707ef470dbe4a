"""The safe set as plain shapes, which both the 3-D view and RViz show."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.spatial import ConvexHull

from proxycbf_ros.arrays import Array, norm, row_dots
from proxycbf_ros.control.barriers.geometry import Entry, vector, yaw_rotation
from proxycbf_ros.control.body.hulls import Hull, read_hulls, replaced
from proxycbf_ros.control.tool.parts import zones_of
from proxycbf_ros.control.tool.tilt import rim_of, unit
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.fingers import Fingers
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

Color = tuple[float, float, float, float]
FORBIDDEN, EDGE = (0.9, 0.15, 0.15, 0.35), (0.9, 0.15, 0.15, 1.0)
ALLOWED, BODY = (0.2, 0.75, 0.35, 1.0), (0.25, 0.55, 0.95, 0.2)
SLOW, CONE = (1.0, 0.75, 0.1, 0.25), (0.55, 0.3, 0.85, 1.0)
HULL = (*BODY[:3], 0.4)  # it lies on its link, where a fainter one would not show
THINNEST = 1e-4  # m by which a hull is drawn grown at least, so that a flat one has a volume
# As shares of the arm's reach.
LINE_WIDTH, ARC_RADIUS, GRID_STEP, ARROW_LENGTH = 0.006, 0.12, 0.025, 0.1
CONE_LENGTH = 0.2
SPHERES, SAFE_SIDE = "body.spheres.", ".safe_side"


@dataclass(frozen=True)
class Shape:
    """Lengths are in m, in the link `frame`. `points` are placed by `center` and `rotation`.

    `size` is a solid's extent along its axes, and else starts with the width of a line or dot.
    A strip joins all its points, lines join them in pairs, and triangles in threes.
    """

    name: str
    kind: Literal["box", "sphere", "strip", "lines", "dots", "triangles"]
    frame: str
    color: Color
    size: Sequence[float] | Array
    center: Array = field(default_factory=lambda: np.zeros(3))
    rotation: Array = field(default_factory=lambda: np.eye(3))
    points: Array = field(default_factory=lambda: np.zeros((0, 3)))
    level: bool = False  # it goes along with its frame's origin, but has the root's axes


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

    def fingers(self, settings: Settings) -> Fingers:
        return Fingers(self._robot, dict.fromkeys(hull.link for hull in read_hulls(settings)))

    def shapes(self, settings: Settings, read: Collection[str] = ()) -> list[Shape]:
        """`read` are the gripper's joints whose positions are known. Other fingers are swept."""
        drawn = [
            self._joint_range(name, settings[f"limits.{name}.lower"], upper)
            for name in settings["joints"]
            if (upper := settings.get(f"limits.{name}.upper")) is not None
        ]
        for name in settings["barrier_names"]:
            drawn += self._barrier(f"barriers.{name}", settings.barrier(name))
        for zone in zones_of(settings)[0]:
            size, root = 2.0 * (zone.half_size + zone.radius), self._robot.root_frame
            kind: Literal["box", "sphere"] = "sphere" if zone.radius else "box"
            pose = zone.center, zone.rotation
            drawn.append(Shape(f"zones.{zone.label}", kind, root, SLOW, size, *pose))
        drawn += spheres(settings, under_hulls=False)
        fingers = self.fingers(settings)
        known = fingers.read({name: 0.0 for name in fingers.joints if name in read})
        for hull in read_hulls(settings):
            if hull.link in fingers.links and fingers.placement(hull.link, known) is None:
                hull = self._swept(hull, fingers)
            points = _surface(hull.corners, max(hull.radius, THINNEST))
            drawn.append(
                Shape(f"body.{hull.name}", "triangles", hull.link, HULL, [1.0] * 3, points=points)
            )
        return drawn

    def _swept(self, hull: Hull, fingers: Fingers) -> Hull:
        """On a link of the arm, since nobody knows where the finger's own frame is."""
        corners, bulge = fingers.sweep(hull.link, hull.corners)
        joint = self._robot.model.names[self._robot.attachment(hull.link)[0]]
        return Hull(hull.name, self._joints[joint].child, corners, hull.radius + bulge)

    def _span(self, name: str) -> float:
        joint = self._joints[name]
        return max(-joint.lower, joint.upper) if joint.kind == "prismatic" else np.pi

    def _joint_range(self, name: str, lower: float, upper: float) -> Shape:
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
        return Shape(f"limits.{name}", "strip", parent, ALLOWED, self.line, points=points)

    def _barrier(self, name: str, entry: Entry) -> Iterator[Shape]:
        """The shape with its margin, which is where h is zero."""
        kind, frame, margin = entry["type"], self._robot.root_frame, entry.get("margin", 0.0)
        if kind == "plane":
            normal = vector(entry, "normal") / norm(vector(entry, "normal"))
            middle = (self._low + self._high) / 2
            center = middle + normal * (normal @ (vector(entry, "point") - middle) + margin)
            size = 2 * self.reach, 2 * self.reach, 0.002
            yield Shape(name, "box", frame, FORBIDDEN, size, center, _frame_around(normal))
            feet = 0.45 * np.array([[1, 1, 0], [1, -1, 0], [-1, 1, 0], [-1, -1, 0]])
            arrows = self.reach * (feet[:, None] + ARROW_LENGTH * _ARROW).reshape(-1, 3)
            pose = center, _frame_around(normal)
            yield Shape(name + SAFE_SIDE, "lines", frame, ALLOWED, self.line, *pose, arrows)
        elif kind == "box":
            edges = _CUBE_EDGES * (vector(entry, "size") / 2 - margin)
            pose = vector(entry, "center"), yaw_rotation(entry)
            yield Shape(name, "lines", frame, EDGE, self.line, *pose, edges)
        elif kind == "keep_out_box":
            pose = vector(entry, "center"), yaw_rotation(entry)
            yield Shape(name, "box", frame, FORBIDDEN, vector(entry, "size") + 2 * margin, *pose)
        elif kind in ("keep_in_sphere", "keep_out_sphere"):
            inside = kind == "keep_in_sphere"
            diameter = 2 * (entry["radius"] + (-margin if inside else margin))
            color = (*ALLOWED[:3], 0.12) if inside else FORBIDDEN
            yield Shape(name, "sphere", frame, color, [diameter] * 3, vector(entry, "center"))
        elif kind == "tilt":
            frame, length = entry["frame"] or self._robot.tip_frame, CONE_LENGTH * self.reach
            rim = length * rim_of(entry)
            sides = np.stack([0.0 * rim, rim, rim, np.roll(rim, 1, axis=0)], axis=1).reshape(-1, 3)
            thin = [0.5 * self.line[0]] * 3
            yield Shape(name, "lines", frame, CONE, thin, points=sides, level=True)
            axis = np.outer([0.0, 1.2 * length], unit(entry, "axis"))
            yield Shape(name + SAFE_SIDE, "lines", frame, ALLOWED, self.line, points=axis)
        elif kind == "quadric" and len(points := self._quadric_points(entry)):
            dot = [2 * self.line[0]] * 3
            yield Shape(name, "dots", frame, EDGE, dot, points=points)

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


def spheres(settings: Settings, under_hulls: bool) -> Iterator[Shape]:
    """The body's spheres that hulls stand in for, or the others."""
    layer = "replaced" if under_hulls else "body"
    for key in settings:
        if (link := key.removeprefix(SPHERES)) != key:
            for ball in np.reshape(settings[key], (-1, 4))[replaced(settings, link) == under_hulls]:
                yield Shape(f"{layer}.{link}", "sphere", link, BODY, [2 * ball[3]] * 3, ball[:3])


def _surface(corners: Array, radius: float) -> Array:
    """The triangles around a grown hull, each anticlockwise from outside."""
    points = (corners[:, None] + radius * _AROUND).reshape(-1, 3)
    hull = ConvexHull(points)
    faces = points[hull.simplices]
    normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    inward = row_dots(normals, hull.equations[:, :3]) < 0.0
    faces[inward] = faces[inward, ::-1]
    return faces.reshape(-1, 3)


def _frame_around(z: Array) -> Array:
    """A rotation whose third column is the unit vector z."""
    x = np.cross(np.eye(3)[np.abs(z).argmin()], z)
    x /= norm(x)
    return np.column_stack([x, np.cross(z, x), z])


# Toward a cube's faces, edges and corners: a ball, to within 12 % of its radius.
_AROUND = np.array(
    [way / norm(way) for way in np.mgrid[-1:2.0, -1:2, -1:2].T.reshape(-1, 3) if way.any()]
)
_CUBE_EDGES = np.array(
    [
        corner
        for pair in itertools.combinations(itertools.product((-1.0, 1.0), repeat=3), 2)
        if np.count_nonzero(np.subtract(*pair)) == 1
        for corner in pair
    ]
)
# Along z, as pairs of points.
_ARROW = np.array(
    [
        end
        for tail in (
            [0, 0, 0],
            [0.12, 0, 0.75],
            [-0.12, 0, 0.75],
            [0, 0.12, 0.75],
            [0, -0.12, 0.75],
        )
        for end in (tail, [0, 0, 1])
    ]
)
