"""The messages of the control path, straight from and to their CDR bytes.

rclpy builds a Python object for every field. That takes longer than a control step for a joint
state, and seconds for a long trajectory.
"""

import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.references.trajectory import MOST_POINTS, Trajectory
from proxycbf_ros.errors import ProxyCbfError

_HEADER = 4  # bytes that name the encoding; alignment counts from their end
_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
LONG_MESSAGE = 100_000  # bytes, which take a tenth of a period at 1 kHz
_STAMP = {"<": struct.Struct("<iI"), ">": struct.Struct(">iI")}


class Reader:
    """A cursor in a plain CDR message, which every ROS 2 middleware sends."""

    def __init__(self, data: bytes) -> None:
        if data[0] != 0 or data[1] > 1:
            raise ProxyCbfError(f"The message has encoding {data[:2].hex()}, not plain CDR.")
        self.data, self.at = data, _HEADER
        self.order = "<" if data[1] else ">"

    def count(self) -> int:
        self.at += -self.at % 4 + 4
        return int.from_bytes(self.data[self.at - 4 : self.at], "little" if self.data[1] else "big")

    def seconds(self) -> float:
        """A Time or a Duration."""
        self.at += -self.at % 4 + 8
        whole, nano = _STAMP[self.order].unpack_from(self.data, self.at - 8)
        return whole + nano * 1e-9

    def text(self) -> str:
        length = self.count()
        self.at += length
        return self.data[self.at - length : self.at - 1].decode(errors="replace")

    def texts(self) -> tuple[str, ...]:
        return tuple(self.text() for _ in range(self.count()))

    def floats(self) -> Array:
        count = self.count()
        if count:
            self.at += (_HEADER - self.at) % 8
        self.at += 8 * count
        return np.frombuffer(self.data, self.order + "f8", count, self.at - 8 * count)


class JointState(NamedTuple):
    stamp: float
    names: tuple[str, ...]
    position: Array
    velocity: Array
    effort: Array


class JointStateDecoder:
    """Decodes sensor_msgs/JointState. The arrays are views of the message.

    A message with the names and array lengths of the last one is not parsed again.
    """

    def __init__(self) -> None:
        self._size = -1
        self._layout: tuple[object, ...] = ()

    def decode(self, data: bytes) -> JointState:
        if len(data) == self._size:
            fields = self._struct.unpack_from(data)
            if fields[3:] == self._layout and fields[0] == self._encoding:
                numbers = np.frombuffer(data, self._dtype, self._count, self._begin)
                position, velocity, effort = self._slices
                stamp = fields[1] + fields[2] * 1e-9
                return JointState(
                    stamp, self._names, numbers[position], numbers[velocity], numbers[effort]
                )
        return self._parse(data)

    def _parse(self, data: bytes) -> JointState:
        reader, self._size = Reader(data), -1
        stamp, begin = reader.seconds(), reader.at
        reader.text()
        self._names = reader.texts()
        form, arrays, spans = f"{reader.order}2s2xiI{reader.at - begin}s", [], []
        for _ in range(3):
            padding, before = -reader.at % 4, reader.at
            arrays.append(reader.floats())
            form += f"{padding}xI{reader.at - before - padding - 4}x"
            spans.append((reader.at - arrays[-1].nbytes, len(arrays[-1])))
        # Arrays that are not empty are aligned alike, so one view holds them all.
        self._begin = next((at for at, length in spans if length), 0)
        starts = [((at - self._begin) // 8, length) for at, length in spans]
        self._slices = [slice(at, at + length) if length else slice(0) for at, length in starts]
        self._count = max(each.stop for each in self._slices)
        self._struct, self._dtype = struct.Struct(form), np.dtype(reader.order + "f8")
        self._encoding, _, _, *layout = self._struct.unpack_from(data)
        self._layout, self._size = tuple(layout), len(data)
        return JointState(stamp, self._names, *arrays)


def encode_floats(values: Array) -> bytes:
    """A std_msgs/Float64MultiArray with no layout."""
    return (
        _LITTLE_ENDIAN + struct.pack("<4I", 0, 0, len(values), 0) + values.astype("<f8").tobytes()
    )


def decode_floats(data: bytes) -> Array:
    """The data of a std_msgs/Float64MultiArray."""
    reader = Reader(data)
    for _ in range(reader.count()):
        reader.text(), reader.count(), reader.count()
    reader.count()
    return reader.floats()


def encode_float(value: float) -> bytes:
    """A std_msgs/Float64."""
    return _LITTLE_ENDIAN + struct.pack("<d", value)


def decode_float(data: bytes) -> float:
    """A std_msgs/Float64, or another message of one float64."""
    return struct.unpack_from(Reader(data).order + "d", data, _HEADER)[0]


def trajectory_heading(data: bytes) -> tuple[str, int]:
    """A JointTrajectory's frame_id, and its number of points."""
    reader = Reader(data)
    _, frame, _, count = reader.seconds(), reader.text(), reader.texts(), reader.count()
    return frame, count


def decode_trajectory(data: bytes, pause: Callable[[], None] = lambda: None) -> Trajectory:
    """A trajectory_msgs/JointTrajectory. Efforts are ignored.

    `pause` is called between the parts of the work on a long one.
    """
    if len(data) < LONG_MESSAGE:
        pause = lambda: None  # noqa: E731
    pause()
    reader = Reader(data)
    stamp, _, joints, count = reader.seconds(), reader.text(), reader.texts(), reader.count()
    if not count or not joints:
        raise ProxyCbfError("The trajectory has no points or no joint names.")
    if count > MOST_POINTS:  # before any time is spent on them
        raise ProxyCbfError(
            f"The trajectory has {count} points; allowed: {MOST_POINTS}. Thin it, or send parts."
        )
    # Only the first point's padding differs. The rest are alike, and are read as one array.
    layout, begin = _point_layout(reader)
    tables = [np.frombuffer(data, layout, 1, begin)]
    if count > 1:
        layout, begin = _point_layout(reader)
        whole = (len(data) - begin) // layout.itemsize
        tables.append(np.frombuffer(data, layout, min(count - 1, whole), begin))

    def column(name: str) -> Array:
        pause()
        return np.concatenate([table[name] for table in tables])

    fields: list[Array | None] = []
    for name in ("positions", "velocities", "accelerations", "effort"):
        lengths = column(f"{name}_length")
        expected = len(joints) if lengths[0] or name == "positions" else 0
        if (lengths != expected).any() or len(lengths) != count:
            raise ProxyCbfError(
                f"The trajectory's points differ in length. Give each {len(joints)} positions, "
                "and velocities or accelerations at all points or at none."
            )
        fields.append(column(name) if expected else None)
    times = column("sec") + column("nanosec") * 1e-9
    assert fields[0] is not None
    trajectory = Trajectory(joints, times, fields[0], fields[1], fields[2], stamp or None)
    pause()
    return trajectory


def _point_layout(reader: Reader) -> tuple[np.dtype, int]:
    """The record type of the JointTrajectoryPoint at the cursor, and where it begins."""
    begin = reader.at = reader.at + -reader.at % 4
    entries: list[tuple[str, object, int]] = []
    for name in ("positions", "velocities", "accelerations", "effort"):
        entries.append((f"{name}_length", reader.order + "u4", reader.at - begin))
        length = len(reader.floats())
        entries.append((name, (reader.order + "f8", (length,)), reader.at - 8 * length - begin))
    entries.append(("sec", reader.order + "i4", reader.at - begin))
    entries.append(("nanosec", reader.order + "u4", reader.at + 4 - begin))
    reader.seconds()
    names, formats, offsets = map(list, zip(*entries, strict=True))
    record: dict = {"names": names, "formats": formats, "offsets": offsets}
    return np.dtype({**record, "itemsize": reader.at - begin}), begin  # type: ignore[call-overload]
