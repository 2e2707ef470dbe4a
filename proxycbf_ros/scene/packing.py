"""Solids and held objects as text, for the private messages between the nodes."""

import json
from base64 import b64decode, b64encode
from collections.abc import Sequence

import numpy as np

from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.barriers.shapes import Solid


def pack_solids(solids: Sequence[Solid]) -> str:
    """Without their motion. The numbers are binary, which the control thread reads fastest."""
    rows = [[s.radius, *s.center, *s.half_size, *s.rotation.ravel()] for s in solids]
    numbers = b64encode(np.array(rows, dtype="<f8").tobytes()).decode()
    return json.dumps([[solid.label for solid in solids], numbers])


def unpack_solids(text: str) -> list[Solid]:
    labels, numbers = json.loads(text)
    table, rest = np.frombuffer(b64decode(numbers), "<f8").reshape(-1, 16), np.zeros(3)
    columns = table[:, 1:4], table[:, 0].tolist(), table[:, 4:7], table[:, 7:].reshape(-1, 3, 3)
    return [
        Solid(label, center, radius, half, rotation, rest)
        for label, center, radius, half, rotation in zip(labels, *columns, strict=True)
    ]


def pack_held(held: Sequence[Held]) -> str:
    # Rounded, so that an object that is announced again does not count as a change.
    return json.dumps(
        [[h.label, h.link, (h.spheres.round(6) + 0.0).tolist(), h.touch_links] for h in held]
    )


def unpack_held(text: str) -> list[Held]:
    return [Held(a, b, np.array(rows), tuple(links)) for a, b, rows, links in json.loads(text)]
