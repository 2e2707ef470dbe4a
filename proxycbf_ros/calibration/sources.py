"""Recordings from files: a run log, or a rosbag2 of joint_states."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.calibration.recording import Recording
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.runs.run_log import RunLog

JOINT_STATE = "sensor_msgs/msg/JointState"
MOST_STATES = 300_000


def read_recording(
    path: Path, joints: Sequence[str], topic: str = "", interface: str = "effort"
) -> Recording:
    if not path.exists():
        raise ProxyCbfError(f"{path} does not exist. Give --from a run log or a rosbag2 folder.")
    if path.suffix == ".npz":
        return _from_run_log(path, joints, interface)
    rows = _from_bag(path.parent if path.name == "metadata.yaml" else path, joints, topic)
    still = ~rows[:, 1 + len(joints) : 1 + 2 * len(joints)].any(axis=0)
    rows[:, 1 + len(joints) + np.flatnonzero(still)] = np.nan  # a driver may report zeros for none
    return _ordered(rows[:, 0], *np.split(rows[:, 1:], 3, axis=1))


def _from_run_log(path: Path, joints: Sequence[str], interface: str) -> Recording:
    log = RunLog.load(path)
    theirs, signals = list(log.settings["joints"]), log.signals
    if sorted(theirs) != sorted(joints):
        raise ProxyCbfError(f"{path} is of the joints {theirs}, and the file's are {list(joints)}.")
    if (logged := log.settings["command_interface"]) != interface:
        raise ProxyCbfError(f"{path} has {logged} commands, and the file's are {interface} ones.")
    if "torque" not in signals:
        raise ProxyCbfError(f"{path} has no commands. Give a log that the controller saved.")
    signals.setdefault("effort", np.full_like(signals["torque"], np.nan))
    # After a fault, something that the model lacks has acted on the arm.
    sound = np.logical_and.accumulate(signals["fault"] == 0)
    order = [theirs.index(joint) for joint in joints]
    names = "position", "velocity", "effort", "torque"
    return _ordered(signals["time"][sound], *(signals[k][sound][:, order] for k in names))


def _ordered(time: Array, position: Array, *others: Array) -> Recording:
    """Without the states that are broken, repeated or overtaken."""
    rows = np.flatnonzero(np.isfinite(time + position.sum(axis=1)))
    latest = np.maximum.accumulate(time[rows])
    rows = rows[np.diff(latest, prepend=-np.inf) > 0.0]
    return Recording(time[rows], position[rows], *(_patched(other[rows]) for other in others))


def _patched(rows: Array) -> Array:
    """A value that is missing now and then repeats the one before."""
    finite = np.isfinite(rows)
    if finite.all() or finite.mean() < 0.9:
        return rows
    steps = np.maximum.accumulate(np.arange(len(rows))[:, None] * finite, axis=0)
    return np.take_along_axis(rows, np.maximum(steps, finite.argmax(axis=0)), axis=0)


def _from_bag(path: Path, joints: Sequence[str], topic: str) -> Array:
    """Rows of the time, positions, velocities and efforts, from the busiest topic that has them."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise ProxyCbfError("Reading a bag needs rosbags: pip install rosbags.") from error
    seen: set[str] = set()
    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
            topics = {k: v for k, v in reader.topics.items() if v.msgtype == JOINT_STATE}
            names = sorted(topics, key=lambda name: -topics[name].msgcount)
            for name in (k for k in names if topic.strip("/") in ("", k.strip("/"))):
                messages = (
                    (received, reader.deserialize(data, JOINT_STATE))
                    for _, received, data in reader.messages(topics[name].connections)
                )
                if rows := list(_states(messages, joints, seen)):
                    return _timed(np.array(rows))
    except Exception as error:  # rosbags passes on those of sqlite, zstd and its own parsers
        raise ProxyCbfError(
            f"{path} is neither a run log (.npz) nor a whole rosbag2: {error}"
        ) from error
    raise ProxyCbfError(
        f"{path} has no {topic or 'JointState'} messages with the joints {', '.join(joints)}. Its "
        f"JointState topics: {', '.join(names) or 'none'}. "
        f"Joints seen: {', '.join(sorted(seen)[:30]) or 'none'}."
    )


def _states(
    messages: Iterator[tuple[int, Any]], joints: Sequence[str], seen: set[str]
) -> Iterator[Array]:
    """The time of receipt, the stamp and the values, once every joint has been heard anew."""
    index = {joint: column for column, joint in enumerate(joints)}
    values, waiting, count = np.full((3, len(joints)), np.nan), set(joints), 0
    for received, message in messages:
        seen.update(message.name)
        theirs = [k for k, name in enumerate(message.name) if name in index]
        ours = [index[message.name[k]] for k in theirs]
        for row, field in zip(
            values, (message.position, message.velocity, message.effort), strict=True
        ):
            row[ours] = field[theirs] if len(field) == len(message.name) else np.nan
        waiting.difference_update(message.name)
        if not waiting:
            waiting, stamp = set(joints), message.header.stamp
            yield np.append([1e-9 * received, stamp.sec + 1e-9 * stamp.nanosec], values)
            if (count := count + 1) == MOST_STATES:
                return


def _timed(rows: Array) -> Array:
    """By the stamps, unless the driver left them out."""
    stamped = len(np.unique(rows[:, 1])) > 0.4 * len(rows)
    return np.delete(rows, 0 if stamped else 1, axis=1)
