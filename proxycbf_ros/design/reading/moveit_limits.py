"""The accelerations in a MoveIt joint_limits.yaml."""

from collections.abc import Sequence

import numpy as np

from proxycbf_ros import files
from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.storage.parameter_file import parse_documents
from proxycbf_ros.settings.values import flatten


def read_accelerations(location: str, joints: Sequence[str]) -> tuple[Array, list[str]]:
    """Each joint's max_acceleration, or inf where it has none, and a note on those.

    `joint_limits` may stand at the top, or under a node's parameters.
    """
    text = files.decode(files.read_bytes(location), location)
    given = {
        f".{key}".partition(".joint_limits.")[2]: value
        for document in parse_documents(text, location)
        for key, value in flatten(document).items()
    }
    limits = np.full(len(joints), np.inf)
    for index, joint in enumerate(joints):
        switch, limit = f"{joint}.has_acceleration_limits", f"{joint}.max_acceleration"
        try:
            if Setting(switch, "bool", None, "").parse(given.get(switch, limit in given)):
                setting = Setting(limit, "float", None, "", "rad/s²", (0.01, 1e6))
                limits[index] = setting.parse(given.get(limit, "missing"))
        except ProxyCbfError as error:
            raise ProxyCbfError(f"{location}: {error}") from error
    missing = [joint for joint, limit in zip(joints, limits, strict=True) if limit == np.inf]
    if len(missing) == len(joints):
        raise ProxyCbfError(
            f"{location} limits the acceleration of none of {', '.join(joints)}. Give each one "
            "has_acceleration_limits: true and a max_acceleration under joint_limits, or leave "
            "--joint-limits out."
        )
    note = f"--joint-limits has no acceleration for {', '.join(missing)}, so that is derived."
    return limits, [note] * bool(missing)
