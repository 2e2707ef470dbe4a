"""Solids, held objects and allowances as text, for the private messages between the nodes."""

import json
from base64 import b64decode, b64encode
from collections.abc import Sequence

import numpy as np

from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.body.relief import Allowed


def pack_solids(solids: Sequence[Solid]) -> str:
    """Without their motion. The numbers are binary, which the control thread reads fastest."""
    rows = [[s.radius, *s.center, *s.half_size, *s.rotation.ravel(), s.coarse] for s in solids]
    # Rounded, so that an object that is announced again does not count as a change.
    table = np.array(rows, dtype=float).round(9) + 0.0
    numbers = b64encode(table.astype("<f8").tobytes()).decode()
    return json.dumps([[solid.label for solid in solids], numbers])


def unpack_solids(text: str) -> list[Solid]:
    labels, numbers = json.loads(text)
    table, rest = np.frombuffer(b64decode(numbers), "<f8").reshape(-1, 17), np.zeros(3)
    columns = table[:, 1:4], table[:, 0].tolist(), table[:, 4:7], table[:, 7:16].reshape(-1, 3, 3)
    return [
        Solid(label, center, radius, half, rotation, rest, coarse=bool(coarse))
        for label, center, radius, half, rotation, coarse in zip(
            labels, *columns, table[:, 16].tolist(), strict=True
        )
    ]


def pack_held(held: Sequence[Held]) -> str:
    entries = []
    for each in held:
        spheres, solids = (each.spheres.round(6) + 0.0).tolist(), pack_solids(each.solids)
        entries.append([each.label, each.link, spheres, each.touch_links, solids, each.mass])
    return json.dumps(entries)


def unpack_held(text: str) -> list[Held]:
    return [
        Held(label, link, np.array(rows), tuple(links), tuple(unpack_solids(solids)), mass)
        for label, link, rows, links, solids, mass in json.loads(text)
    ]


def pack_allowed(allowed: Allowed) -> str:
    return json.dumps(sorted(allowed))


def unpack_allowed(text: str) -> Allowed:
    return frozenset(map(tuple, json.loads(text)))
