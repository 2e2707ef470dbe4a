"""The spheres and hulls that stand for the arm, and which of them a barrier guards."""

from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np

from proxycbf_ros.arrays import Array, Indices
from proxycbf_ros.control.barriers.clearance import Clearance, Pairing
from proxycbf_ros.control.barriers.shapes import Shapes
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.body.hull_clearance import HullClearance
from proxycbf_ros.control.body.hulls import Hulls, read_hulls, replaced
from proxycbf_ros.control.body.relief import Guard
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.settings.words import named_spheres

# A frame, whose origin is guarded, or else what is skipped of the whole arm.
Guarded = str | tuple[str, ...]


class Cover:
    """`body` and `held` have the spheres' indices in `points`."""

    def __init__(self, settings: Settings, robot: Robot, held: Sequence[Held]) -> None:
        self._settings, self.points = settings, Points(robot)
        self._guards: list[Guard] = []
        joints = {link: robot.attachment(link)[0] for link in robot.shaped_links}
        hulled = {hull.link for hull in read_hulls(settings)}
        self.body: dict[str, Indices] = {}
        self._replaced: list[int] = []
        for link in settings["body.links"]:
            # A link's spheres also cover what is fixed to it, and a gripper.
            joint = robot.attachment(link)[0]
            parts = [part for part, other in joints.items() if other == joint] or [link]
            rows = np.reshape(settings[f"body.spheres.{link}"], (-1, 4))
            self.body[link] = own = self.add(link, rows, Guard(link, frozenset(parts)))
            if hulled.issuperset(parts):  # or else some of them would have no cover at all
                self._replaced += own[replaced(settings, link)].tolist()
        self.held = [
            self.add(k.link, k.fewest() if hulled and k.solids else k.spheres, _only(k.label))
            for k in held
        ]
        self._whole_arm = self.points.movable(np.arange(len(self._guards)))
        self.hulls = Hulls(settings, self.points, held) if hulled else None
        pairs = zip(held, self.held, strict=True)
        self._with_solids = [k for each, own in pairs if each.solids for k in own]

    def spheres(self, guarded: Guarded, with_held: bool = False) -> Indices:
        if isinstance(guarded, str):
            origin = self.add(guarded or self.points.robot.tip_frame, np.zeros((1, 4)))
            return np.concatenate([*self.held * with_held, origin])
        skipped = (named_spheres(name, self._settings) for name in guarded)
        left_out = [index for link, rows in skipped for index in self.body[link][rows]]
        return self._whole_arm[~np.isin(self._whole_arm, left_out)]

    def loosely(self, spheres: Indices, shapes: Shapes) -> Pairing:
        return Clearance(self.points, spheres, [self._guards[k] for k in spheres], shapes)

    def tightly(self, spheres: Indices, shapes: Shapes) -> Iterator[Pairing]:
        """For planes or solids. Hulls stand in wherever all the spheres that they replace are."""
        if not (hulls := self.hulls):
            yield self.loosely(spheres, shapes)
            return
        chosen, joints = set(spheres.tolist()), self.points.joints.tolist()
        whole = {joints[own[0]] for own in self.body.values() if chosen.intersection(own.tolist())}
        whole -= {joints[k] for k in self._replaced if k not in chosen}
        carries = any(own[0] in chosen for own in self.held)
        standing = [
            k
            for k, joint in enumerate(hulls.joints.tolist())
            if (carries if hulls.is_held(k) else joint in whole)
        ]
        gone = [k for k in self._replaced if joints[k] in whole] + self._with_solids
        yield self.loosely(np.setdiff1d(spheres, gone), shapes)
        guards = [_only(hulls.hulls[k].name) for k in standing]
        own = copy(shapes)  # they remember their last evaluation
        yield HullClearance(self.points, hulls, np.array(standing, dtype=int), guards, own)

    def add(self, frame: str, spheres: Array, guard: Guard | None = None) -> Indices:
        own, guard = self.points.add(frame, spheres), guard or _only(frame)
        self._guards += [guard] * len(own)
        self.points.frames[own[0] :] = [guard.name] * len(own)  # as the status names them
        return own


def _only(name: str) -> Guard:
    return Guard(name, frozenset([name]))
