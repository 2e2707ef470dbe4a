"""Links that other joints of the robot move, such as a second arm's, as obstacles."""

from collections.abc import Mapping

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points
from proxycbf_ros.settings.values import Settings

# Only so many of their spheres are barriers at a time: the nearest, now or so many seconds ahead.
MOST_SPHERES, LOOKING_AHEAD = 24, (0.0, 0.2, 0.4)
# They are placed anew after this time, and are taken to move on for at most that long, in s.
INTERVAL, COASTING = 0.01, 0.15


class OtherLinks:
    """They are placed from the arm's own base, which such a joint may carry too, as a lift does."""

    def __init__(self, settings: Settings, robot: Robot) -> None:
        links = settings["body.other_links"]
        tree = urdf.parse(robot.description)
        movable, parents = urdf.movable_joints(tree), urdf.parents(tree)
        self._base = parents[movable[robot.model.names[1]].child]
        between = set()
        for link in links:
            if robot.attachment(link)[0]:
                raise ProxyCbfError(
                    f"body.other_links has {link}, which the arm's own joints move."
                )
            between |= _path(link, parents) ^ _path(self._base, parents)
        self.joints = list(
            dict.fromkeys(j.leader or j.name for j in movable.values() if j.child in between)
        )
        if not self.joints:
            raise ProxyCbfError("No joint moves body.other_links; list them under body.links.")
        self._robot = Robot(robot.description, self.joints)
        self._theirs, self._ours = Points(self._robot), Points(robot)
        for points, names in ((self._theirs, links), (self._ours, settings["body.links"])):
            for link in names:
                if points is self._theirs or robot.attachment(link)[0]:
                    points.add(link, np.reshape(settings[f"body.spheres.{link}"], (-1, 4)))
        self._base_pose = robot.pose(np.zeros(len(robot.joints)), self._base)
        self.rest = {name: movable[name].rest for name in self.joints}
        self._time, self._centres = -np.inf, self._placed(self.rest)
        self._velocities = np.zeros_like(self._centres)

    def at_rest(self) -> list[Solid]:
        centres = self._placed(self.rest)
        return [
            Solid(*row, coarse=True)
            for row in zip(self._theirs.frames, centres, self._theirs.radii, strict=True)
        ]

    def is_due(self, time: float) -> bool:
        return not 0.0 <= time - self._time < INTERVAL - 1e-6

    def move(self, time: float, positions: Mapping[str, float]) -> None:
        centres, elapsed = self._placed(positions), time - self._time
        moving = 0.0 < elapsed < COASTING * 2.0
        self._velocities = (centres - self._centres) / elapsed if moving else 0.0 * centres
        self._time, self._centres = time, centres

    def near(self, arm: tuple[Array, Array] | None) -> list[Solid]:
        """Those spheres that an arm at this position and velocity has to mind, or all."""
        frames, radii = self._theirs.frames, self._theirs.radii
        chosen = (
            range(len(radii)) if arm is None else np.sort(self._gaps(*arm).argsort()[:MOST_SPHERES])
        )
        no_box, times = (np.zeros(3), np.eye(3)), (self._time, self._time + COASTING)
        return [
            Solid(frames[k], self._centres[k], radii[k], *no_box, self._velocities[k], *times, True)
            for k in chosen
        ]

    def _gaps(self, q: Array, velocity: Array) -> Array:
        ours = self._ours
        ours.place(q)
        speeds = ours.jacobians.dot(ours.robot.coupling.dot(velocity))
        gaps = np.full(len(self._centres), np.inf)
        for lead in LOOKING_AHEAD:
            here, there = ours.positions + lead * speeds, self._centres + lead * self._velocities
            squares = (there**2).sum(1)[:, None] + (here**2).sum(1) - 2.0 * there.dot(here.T)
            gaps = np.minimum(gaps, (np.sqrt(np.abs(squares)) - ours.radii).min(axis=1))
        return gaps - self._theirs.radii

    def _placed(self, positions: Mapping[str, float]) -> Array:
        try:
            q = np.array([positions[name] for name in self.joints], float)
        except KeyError as missing:
            raise ProxyCbfError(f"No position is given for {missing.args[0]}.") from None
        if not np.isfinite(q).all():
            raise ProxyCbfError(f"The positions of {', '.join(self.joints)} are not all finite.")
        self._theirs.place(q)
        shift = self._base_pose.dot(np.linalg.inv(self._robot.pose(q, self._base)))
        return self._theirs.positions.dot(shift[:3, :3].T) + shift[:3, 3]


def _path(link: str, parents: Mapping[str, str]) -> set[str]:
    """The link and all that carry it."""
    return {link} | (_path(parents[link], parents) if link in parents else set())
