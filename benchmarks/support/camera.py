"""A depth camera over a cluttered cell. As a program, it publishes until it is ended.

It then saves when the scene node answered each new cloud, by time.monotonic, in the given file.
"""

import json
import sys
import time
from itertools import cycle
from pathlib import Path

import numpy as np
import rclpy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import String

from proxycbf_ros.ros.runtime import program, transport

WIDTH, HEIGHT, RATE = 640, 480, 15.0
EYE, NOISE = np.array([1.6, 0.0, 1.2]), 0.002  # m


def picture(rng: np.random.Generator, arm: np.ndarray | None = None) -> np.ndarray:
    """Points (3, n) in the root frame: a floor, a wall, balls, and the spheres (m, 4) of an arm."""
    across, up = np.meshgrid(np.linspace(-0.9, 0.9, WIDTH), np.linspace(0.6, -0.6, HEIGHT))
    axes = np.array([[-0.8, 0.0, -0.6], [0.0, 1.0, 0.0], [-0.6, 0.0, 0.8]])
    rays = axes.T @ np.array([np.ones(across.size), across.ravel(), up.ravel()])
    rays /= np.linalg.norm(rays, axis=0)
    depth = np.minimum((-0.2 - EYE[2]) / rays[2], (-0.9 - EYE[0]) / rays[0])
    angles = np.linspace(-2.5, 2.5, 12)
    balls = [(0.85 * np.cos(a), 0.85 * np.sin(a), 0.1 * (k % 3), 0.1) for k, a in enumerate(angles)]
    for *center, radius in [*balls, *(() if arm is None else arm)]:
        along = (center - EYE) @ rays
        inside = radius**2 - ((center - EYE) ** 2).sum() + along**2
        depth = np.where(inside > 0, np.minimum(depth, along - np.sqrt(np.abs(inside))), depth)
    return (EYE[:, None] + rays * (depth + rng.normal(0, NOISE, depth.size))).astype(np.float32)


def serialized(points: np.ndarray, frame: str) -> bytes:
    """With a zero stamp, which stands for the newest joint state."""
    message = PointCloud2(height=HEIGHT, width=WIDTH, point_step=16, row_step=16 * WIDTH)
    message.header.frame_id = frame
    message.fields = [
        PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1)
        for k, name in enumerate(("x", "y", "z", "rgb"))
    ]
    message.data.frombytes(np.vstack([points, points[0]]).T.tobytes())
    return serialize_message(message)


def main(frame: str, file: str) -> None:
    caught, rng = program.catch_signals(), np.random.default_rng(0)
    clouds = cycle([serialized(picture(rng), frame) for _ in range(3)])
    transport.widen_sockets()  # as docs/scenes.md asks of a camera's computer
    program.start_ros([])
    node, answers = rclpy.create_node("camera"), dict[float, float]()
    publisher = node.create_publisher(PointCloud2, "points", 1)

    def note(snapshot: String) -> None:
        answers.setdefault(json.loads(snapshot.data)["seen"], time.monotonic())

    node.create_subscription(String, "proxycbf/_scene", note, 10)
    executor, due = program.make_executor(), time.monotonic()
    executor.add_node(node)
    while not caught:
        publisher.publish(next(clouds))
        due = max(due + 1 / RATE, time.monotonic())
        while (left := due - time.monotonic()) > 0:
            executor.spin_once(timeout_sec=left)
    Path(file).write_text(json.dumps(list(answers.values())))
    executor.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
