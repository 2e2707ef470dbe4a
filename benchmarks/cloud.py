"""A 640 × 480 cloud at 15 Hz beside the Panda's loop at 1 kHz: its cost, and the loop's timing.

The loop is timed as in loop.py: with no camera, and with a camera and the scene node.
Run it in a network namespace that has only loopback, so that DDS uses UDP, as on a robot.
"""

import argparse
import json
import os
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # as the launch files do

import numpy as np
import rclpy
from loop import DURATION, WARM_UP, Stopwatch

from proxycbf_ros import Settings
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.ros.runtime import program, scheduling
from proxycbf_ros.ros.scene.cloud_topic import decode_cloud
from proxycbf_ros.scene.cloud import CloudObstacles
from proxycbf_ros.scene.frames import Frames
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.sim.scenarios import catalog
from support import camera, processes, results
from support.results import judge, microseconds

PICTURES = 10  # a round
# The targets: the share of periods that the cloud may cost, and of clouds that must be used.
MOST_MISSED, LEAST_TAKEN = 0.01, 0.9


def processing(settings: Settings, robot: Robot, count: int) -> dict[str, float]:
    """From the message's bytes to boxes, with a moving arm in the picture."""
    frames, body = Frames(robot, 1.0, joint_states=True), Points(robot)
    for link in settings["body.links"]:
        body.add(link, np.reshape(settings[f"body.spheres.{link}"], (-1, 4)))
    obstacles, rng = CloudObstacles(settings, frames), np.random.default_rng(0)
    middle = (settings.per_joint("lower") + settings.per_joint("upper")) / 2
    eye, seconds, boxes = np.eye(4), [], []
    eye[:3, 3] = camera.EYE
    for stamp in np.arange(count) / camera.RATE:
        frames.add_state(stamp, q := middle + 0.5 * np.sin(stamp + np.arange(len(middle))))
        body.place(q)
        points = camera.picture(rng, np.column_stack([body.positions, body.radii]))
        data = camera.serialized((points - camera.EYE[:, None]).astype(np.float32), "camera")
        began = time.perf_counter()
        boxes.append(len(obstacles.update(decode_cloud(data).points, eye, stamp)))
        seconds.append(time.perf_counter() - began)
    return {
        "median_ms": round(microseconds(seconds, 50) / 1e3, 1),
        "worst_ms": round(microseconds(seconds, 100) / 1e3, 1),
        "most_boxes": max(boxes),
    }


def one_round(settings: Settings, folder: Path, frame: str) -> dict[str, Any]:
    write_parameters(folder / "panda.yaml", settings)
    flags = ["--ros-args", "--params-file", folder / "panda.yaml", "--log-level", "warn"]
    rclpy.init(args=[])
    arm, taken = Stopwatch(settings), folder / "taken.txt"
    taken.write_text("[]")
    program.freeze_garbage()
    with ExitStack() as stack:
        stack.enter_context(processes.python("-m", "proxycbf_ros", "node", *flags))
        if settings["scene.point_cloud"]:
            scene = stack.enter_context(processes.python("-m", "proxycbf_ros", "scene", *flags))
            os.setpriority(os.PRIO_PROCESS, scene.pid, os.nice(0) + 5)  # as hardware.launch.py
            stack.enter_context(processes.python(camera.__file__, frame, taken))
        arm.await_command()
        if priority := settings["realtime.priority"]:  # the arm stands for the controller manager
            scheduling.prioritize(priority)
        arm.latencies(WARM_UP)
        began, seconds, ended = time.monotonic(), arm.latencies(DURATION), time.monotonic()
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))  # children would inherit it
    if np.abs(arm.rig.signals()["plant_velocity"][-2000:]).max() < 0.2:
        raise SystemExit("The run is void: the arm stopped, and a holding node does less work.")
    arm.spinner.remove_node(arm)
    arm.spinner.shutdown()
    arm.destroy_node()
    rclpy.shutdown()
    answers = sum(began <= answer <= ended for answer in json.loads(taken.read_text()))
    return {"seconds": seconds, "taken": min(answers / (camera.RATE * (ended - began)), 1.0)}


def summary(rounds: list[dict[str, Any]], period: float) -> dict[str, float]:
    return {
        **results.latencies(rounds, period),
        "clouds_taken": round(float(np.mean([each["taken"] for each in rounds])), 2),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=4, help="of 5 s each, for each contender")
    parser.add_argument("--priority", type=int, default=0, help="real-time, of node and arm")
    options, machine = parser.parse_args(), results.machine()
    changes = {"faults.state_timeout": 0.0, "realtime.priority": options.priority}
    plain = catalog.demo_settings("panda", changes)
    robot = Robot(read_urdf(plain["urdf"]), plain["joints"], plain["tip_frame"])
    # A lost cloud shows in clouds_taken, and does not end the round.
    seeing = plain.replace({"scene.point_cloud": "points", "scene.timeout": 5.0})
    contenders = {"no_cloud": plain, "cloud": seeing}
    work = processing(plain, robot, PICTURES * options.rounds)
    print(work, flush=True)
    rounds: dict[str, list[dict[str, Any]]] = {name: [] for name in contenders}
    with processes.on_loopback() as folder:
        transport = os.environ.get("FASTDDS_BUILTIN_TRANSPORTS", "default")
        for _ in range(options.rounds):
            for name, settings in contenders.items():
                rounds[name].append(one_round(settings, folder, robot.root_frame))
    loops = {name: summary(runs, 1.0 / plain["rate"]) for name, runs in rounds.items()}
    print(loops)
    document = {"machine": machine, "transport": transport, "priority": options.priority}
    document |= {"processing": work, **loops}
    results.save("cloud_realtime" if options.priority else "cloud", document)
    quick = work["median_ms"] < 1e3 / camera.RATE
    judge(quick, "a cloud is done before the next", f"{work['median_ms']:g} ms")
    taken = loops["cloud"]["clouds_taken"]
    judge(taken >= LEAST_TAKEN, f"{LEAST_TAKEN:.0%} of the clouds are taken in", f"{taken:.0%}")
    before, after = (loops[name]["missed_periods"] for name in contenders)
    judge(
        after - before <= MOST_MISSED * loops["cloud"]["periods"],
        f"the cloud costs at most {MOST_MISSED:.0%} of the periods",
        f"{after} missed against {before}, of {loops['cloud']['periods']}",
    )


if __name__ == "__main__":
    main()
