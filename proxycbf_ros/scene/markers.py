"""The obstacles that markers describe: which exist, where they are, and how they move."""

import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.scene.packing import pack_solids, unpack_solids
from proxycbf_ros.scene.poses import moved

MOST_OBSTACLES = 64
# Two sightings at most this far apart (s) give a velocity, unless it is a jump (m/s).
TRACKING_GAP, FASTEST = 0.5, 5.0
# Without news, an obstacle is taken to move on for this many of its intervals.
COASTING = 3.0
MOST_DELETIONS = 1000

Key = tuple[str, int | None]  # a namespace and an id. No id is all in it, or all at all
_serials = itertools.count(1)


@dataclass
class Sighting:
    """One marker as it was sent. An empty `frame` is the root frame."""

    solids: Sequence[Solid]
    frame: str = ""
    stamp: float = 0.0
    lifetime: float = math.inf
    locked: bool = False  # it follows its frame
    serial: int = field(default_factory=lambda: next(_serials))


@dataclass
class Track:
    """One marker's newest sighting, and its solids in the root frame as far as they are known."""

    sighting: Sighting
    placed: Sequence[Solid] = ()
    serial: int = 0  # of the sighting that was placed
    expires: float | None = None  # set once there is a clock
    problem: str = ""  # why its transform is missing

    @property
    def needs_transform(self) -> bool:
        sighting = self.sighting
        return bool(sighting.frame) and (sighting.locked or self.serial < sighting.serial)

    def place(self, sighting: Sighting, pose: Array | None, stamp: float) -> bool:
        """Take a sighting, given its frame's pose at `stamp`. Returns whether anything changed."""
        if sighting.serial < self.serial:
            return False
        solids = [s if pose is None else moved(s, pose) for s in sighting.solids]
        again, before = sighting.serial == self.serial, self.placed
        self.serial, self.problem = sighting.serial, ""
        if again and stamp == (before[0].stamp if before else stamp):
            return False
        self.placed = [replace(solid, stamp=stamp) for solid in solids]
        # The points of a list have no identity, so they get no velocity unless they are the same.
        if len(solids) == len(before) and (again or len(solids) == 1):
            self.placed = list(map(_tracked, before, self.placed))
        return not again or not all(map(_rests, before, self.placed))


class Markers:
    """Those in the namespaces of `people` are people. Each such namespace is one tracker's."""

    def __init__(self, people: Sequence[str] = ()) -> None:
        self.tracks: dict[Key, Track] = {}
        self.heard = dict.fromkeys(people, -math.inf)  # each tracker's newest stamp
        self._deleted: set[Key] | None = set()  # until another node's markers have been merged

    @property
    def solids(self) -> list[Solid]:
        return self._placed(people=False)

    @property
    def people(self) -> list[Solid]:
        return self._placed(people=True)

    @property
    def merged(self) -> bool:
        return self._deleted is None

    def apply(self, changes: Sequence[tuple[Key, Sighting | None]], now: float | None) -> None:
        """All of one message, or none of it. No sighting means a deletion."""
        wanted = {key: track.sighting for key, track in self.tracks.items()}
        # Whoever clears all markers clears no people, unless it is their own tracker.
        spared = self.heard.keys() - {key[0] for key, _ in changes}
        for key, sighting in changes:
            if sighting:
                wanted[key] = sighting
            else:
                wanted = {k: v for k, v in wanted.items() if k[0] in spared or not _matches(key, k)}
        if (count := sum(len(each.solids) or 1 for each in wanted.values())) > MOST_OBSTACLES:
            raise ProxyCbfError(f"There would be {count} obstacles; allowed: {MOST_OBSTACLES}.")
        # A marker that is deleted and added in one message keeps its track, and so its velocity.
        tracks = {key: self.tracks.get(key) or Track(each) for key, each in wanted.items()}
        for key, sighting in changes:
            if sighting and wanted.get(key) is sighting:
                track = tracks[key]
                track.sighting = sighting
                track.expires = None if now is None else now + sighting.lifetime
                if not sighting.frame:
                    track.place(sighting, None, on_clock(sighting.stamp, now))
        self.tracks = tracks
        for (namespace, _), sighting in changes:
            # A person's stamp is believed however old it is, so a late tracker is a silent one.
            stamp = (sighting.stamp if sighting else 0.0) or now
            if namespace in self.heard and stamp is not None:
                self.heard[namespace] = stamp
        if self._deleted is not None:
            self._deleted.update(key for key, sighting in changes if not sighting)
            if len(self._deleted) > MOST_DELETIONS:
                self._deleted = None

    def expire(self, now: float) -> bool:
        """Returns whether a lifetime has ended."""
        ended = False
        for key, track in list(self.tracks.items()):
            if track.expires is None:
                track.expires = now + track.sighting.lifetime
            elif track.expires <= now:
                ended = bool(self.tracks.pop(key))
        return ended

    def export(self) -> str:
        entries = []
        for key, track in self.tracks.items():
            seen = track.sighting
            if not track.needs_transform:  # its stamp may be older than tf remembers
                seen = Sighting(track.placed, lifetime=seen.lifetime)
            fields = seen.frame, seen.stamp, seen.lifetime, seen.locked
            solids = pack_solids(seen.solids), pack_solids(track.placed)
            entries.append([key, track.expires, fields, *solids])
        return json.dumps(entries)

    def merge(self, exported: str) -> None:
        """Add what another node heard before this one started, unless it was deleted since."""
        deleted, self._deleted = self._deleted or (), None
        for (namespace, number), expires, fields, solids, placed in json.loads(exported):
            key, seen = (namespace, number), Sighting(unpack_solids(solids), *fields)
            known = self.tracks.get(key)
            if (known and known.placed) or any(_matches(each, key) for each in deleted):
                continue
            self.tracks[key] = Track(seen, unpack_solids(placed), expires=expires)

    def _placed(self, people: bool) -> list[Solid]:
        tracks = (track for key, track in self.tracks.items() if (key[0] in self.heard) == people)
        return [solid for track in tracks for solid in track.placed]


def on_clock(stamp: float, now: float | None) -> float:
    """A stamp that is zero, or from another clock, stands for now."""
    return stamp if now is None or (stamp and abs(stamp - now) <= TRACKING_GAP) else now


def _matches(pattern: Key, key: Key) -> bool:
    return pattern[0] in ("", key[0]) if pattern[1] is None else pattern == key


def _tracked(before: Solid, solid: Solid) -> Solid:
    gap, way = solid.stamp - before.stamp, solid.center - before.center
    if 0.0 < gap <= TRACKING_GAP and norm(way) < FASTEST * gap:
        return replace(solid, velocity=way / gap, until=solid.stamp + COASTING * gap)
    return solid


def _rests(before: Solid, solid: Solid) -> bool:
    same = np.array_equal(before.center, solid.center)
    return same and np.array_equal(before.rotation, solid.rotation) and not before.velocity.any()
