"""The arm as a stick figure in its safe set, saved as a GIF."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge
from PIL import Image

from proxycbf_ros import files
from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.geometry import build_shapes
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.units import Units
from proxycbf_ros.runs.verdict import nearest_barriers, signal
from proxycbf_ros.settings.schema import GEOMETRIC_TYPES

FRAME_TIME, MOST_FRAMES = 0.08, 200
FAST_OCTREE = getattr(Image, "Quantize", Image).FASTOCTREE  # Pillow 9.0 has no Quantize
SIDE, TOP = (0, 2), (0, 1)


def save_animation(log: RunLog, path: Path) -> None:
    """A side view, and a top view too unless the arm moves in one vertical plane."""
    settings, times = log.settings, signal(log, "time")
    robot = Robot(log.description, settings["joints"], settings["tip_frame"])
    movable = urdf.movable_joints(urdf.parse(log.description))
    links = [movable[joint].child for joint in robot.joints]
    chain = [
        robot.root_frame,
        *sorted(links, key=lambda k: robot.attachment(k)[0]),
        robot.tip_frame,
    ]
    count = int(np.clip((times[-1] - times[0]) / FRAME_TIME, 2, MOST_FRAMES))
    steps = np.linspace(0, len(times) - 1, count).astype(int)

    def sticks(positions: Array) -> Array:
        return np.array([[robot.pose(q, frame)[:3, 3] for frame in chain] for q in positions])

    arm = sticks(signal(log, "position")[steps])
    if "plant_reference" in log.signals:
        ghost = sticks(log.signals["plant_reference"][steps])
    else:
        ghost = log.signals.get("plant_target", np.full((len(times), 3), np.nan))[steps, None]
    reach = 1.1 * np.linalg.norm(np.diff(arm[0], axis=0), axis=1).sum() + 0.01
    views = [SIDE] if np.ptp(arm[:, :, 1]) < 1e-6 else [SIDE, TOP]

    figure = Figure(figsize=(4.4 * len(views), 4.4), dpi=90, layout="constrained")
    canvas, drawn = FigureCanvasAgg(figure), []
    for axes, view in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set(xlabel="x (m)", ylabel=f"{'xyz'[view[1]]} (m)")
        _shade_unsafe(axes, log, view, reach, np.median(arm[:, -1], axis=0))
        lines = [
            axes.plot([], [], "x:", color="gray", label="reference", animated=True)[0],
            axes.plot([], [], "o-", color="tab:blue", linewidth=4, label="arm", animated=True)[0],
        ]
        drawn.append((axes, list(view), lines))
    side = drawn[0][0]
    side.legend(loc="lower left", fontsize="small")
    clock = side.text(0.03, 0.95, "", transform=side.transAxes, animated=True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    frames, units = [], Units(settings, log.description)
    nearest = nearest_barriers(log, steps)
    for frame, step in enumerate(steps):
        canvas.restore_region(background)
        if len(views) == 1:
            _draw_joint_ranges(
                side, log, robot, links, arm[frame], signal(log, "position")[step], reach
            )
        barrier, time = (
            signal(log, "barrier")[step],
            times[step] - log.info.get("start_time", times[0]),
        )
        for axes, columns, lines in drawn:
            for x, y, radius in _obstacles(log, time, columns):
                _draw_once(axes, Circle((x, y), radius, color="tab:red", alpha=0.3))
            lines[1].set_color("tab:blue" if barrier >= 0 else "tab:red")
            for line, points in zip(lines, (ghost[frame], arm[frame]), strict=True):
                line.set_data(*points[:, columns].T)
                axes.draw_artist(line)
        unit = units.barrier(nearest[frame])
        clock.set_text(f"t = {max(time, 0):.1f} s    h = {barrier:.3f} {unit}")
        side.draw_artist(clock)
        image = Image.fromarray(np.array(canvas.buffer_rgba())[:, :, :3])
        frames.append(image.quantize(64, method=FAST_OCTREE))
    duration = max(1000 * (times[-1] - times[0]) / count, 20)
    with files.replacing(path) as file:
        frames[0].save(
            file,
            "GIF",
            save_all=True,
            append_images=frames[1:],
            duration=min(duration, 200),
            loop=0,
        )


def _shade_unsafe(
    axes: Axes, log: RunLog, view: tuple[int, int], reach: float, through: Array
) -> None:
    """Shade the geometric barriers in the slice through the tip's usual position."""
    entries = {name: log.settings.barrier(name) for name in log.settings["barrier_names"]}
    across, up = np.meshgrid(*[np.linspace(-reach, reach, 160)] * 2)
    points = np.tile(through, (across.size, 1))
    points[:, view[0]], points[:, view[1]] = across.ravel(), up.ravel()
    for shapes in build_shapes({k: v for k, v in entries.items() if v["type"] in GEOMETRIC_TYPES}):
        values = shapes.evaluate(points, 0.0)[0].min(axis=1).reshape(across.shape)
        if values.min() < 0:
            axes.contourf(across, up, values, [values.min() - 1, 0], colors="tab:red", alpha=0.2)


def _obstacles(log: RunLog, time: float, columns: list[int]) -> list[tuple[float, ...]]:
    """Each obstacle of a simulated run, and its person, as a circle that covers it."""
    circles = [
        (
            *(np.add(o["center"], np.multiply(o["velocity"], min(time, o["until"])))[columns]),
            o["size"],
        )
        for o in log.info.get("obstacles", ())
    ]
    if "plant_person" in log.signals:
        step = log.signals["plant_time"].searchsorted(log.info["start_time"] + time - 1e-7)
        circles.append((*log.signals["plant_person"][step, columns], log.info["person_radius"]))
    return circles


def _draw_joint_ranges(
    axes: Axes, log: RunLog, robot: Robot, links: list[str], points: Array, q: Array, reach: float
) -> None:
    """For an arm in one plane, a red sector at each joint over the angles that it must avoid."""
    for index, (joint, link) in enumerate(zip(robot.joints, links, strict=True)):
        limits = [log.settings.get(f"limits.{joint}.{side}", np.nan) for side in ("upper", "lower")]
        turning = -robot.jacobian(q, link)[4, index]  # 1 if counter-clockwise in this view
        if abs(turning) < 0.5 or not limits[0] - limits[1] < 2 * np.pi:
            continue
        base, end = points[index + 1, ::2], points[index + 2, ::2]
        heading = np.arctan2(*(end - base)[::-1])
        first, last = np.degrees(heading + turning * (np.array(limits) - q[index]))[
            :: round(turning)
        ]
        _draw_once(axes, Wedge(tuple(base), 0.15 * reach, first, last, color="tab:red", alpha=0.3))


def _draw_once(axes: Axes, patch: Circle | Wedge) -> None:
    patch.set_transform(axes.transData)
    patch.set_clip_box(axes.bbox)
    patch.set_figure(axes.figure)
    axes.draw_artist(patch)
