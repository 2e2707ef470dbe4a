"""Streams of targets to a simulated arm, and where it truly goes."""

import numpy as np

from helpers.path_trials import tips
from proxycbf_ros import Trajectory
from proxycbf_ros.control.monitors.straying import distances_to_chords


def stream(loop, send, rate, seconds, then=0.0):
    """Calls `send` with the time at that rate, and runs on. Returns the times and true poses."""
    began, sent, times, poses = loop.time, 0, [], []
    while (time := loop.time - began) < seconds + then:
        loop.step()
        if sent <= (time + 1e-9) * rate and time < seconds:
            send(sent / rate)
            sent += 1
        times.append(time)
        poses.append(loop.rig.plant.position)
    assert not loop.controller.status.fault, loop.controller.status.fault
    return np.array(times), np.array(poses)


def point(loop, position, due, velocity=None):
    joints = loop.controller.settings["joints"]
    velocities = None if velocity is None else [velocity]
    return loop.controller.follow(Trajectory(joints, [due], [position], velocities))


def tip_of(loop):
    return loop.controller.robot.pose(loop.rig.plant.position)[:3, 3].copy()


def resent_target(loop, joint, way=0.4):
    """How far, in rad, one target that is sent at 25 Hz is overshot, and missed at the end."""
    goal = loop.rig.plant.position + way * np.eye(len(loop.scenario.start))[joint]
    poses = stream(loop, lambda time: point(loop, goal, 0.04), 25.0, 2.5)[1]
    return (np.sign(way) * (poses - goal)[:, joint]).max(), np.abs(poses[-1] - goal).max()


def fast_windows(loop, joint, speed, seconds=0.7):
    """Windows of 0.1 s, each built on the last. How far, in rad, the arm goes after their end."""
    start, axis = loop.rig.plant.position, np.eye(len(loop.scenario.start))[joint]
    ahead, controller = np.linspace(0.01, 0.1, 10), loop.controller

    def send(time):
        positions, velocities = start + np.outer(speed * (time + ahead), axis), [speed * axis] * 10
        controller.follow(Trajectory(controller.settings["joints"], ahead, positions, velocities))

    times, poses = stream(loop, send, 100.0, seconds, then=1.5)
    way = np.sign(speed) * (poses[:, joint] - start[joint])
    since = {"last message": seconds - 0.01, "last point": seconds + 0.09}
    return {name: way.max() - np.interp(time, times, way) for name, time in since.items()} | {
        "beyond": way.max() - abs(speed) * since["last point"]
    }


def noisy_poses(loop, seed=0):
    """How far, in m, the tip gets from where it rests under poses with 2 mm of noise at 10 Hz."""
    centre, random = tip_of(loop), np.random.default_rng(seed)
    send = lambda time: loop.controller.reach(centre + random.normal(0.0, 0.002, 3))  # noqa: E731
    times, poses = stream(loop, send, 10.0, 6.0)
    poses = poses[times > 1.0]  # the first one is not yet known to be noise
    return np.linalg.norm(tips(loop.controller.robot, poses[::10]) - centre, axis=1).max()


def ending_poses(loop, rate=50.0, speed=0.2):
    """How far, in m, the tip goes beyond the last pose of a stream, and how far from it it ends."""
    start, heading = tip_of(loop), np.array([0.0, 1.0, 0.0])
    send = lambda time: loop.controller.reach(start + speed * time * heading)  # noqa: E731
    poses = stream(loop, send, rate, 1.0 + 0.5 / rate, then=1.5)[1]
    beyond = (tips(loop.controller.robot, poses[::5]) - start).dot(heading) - speed
    return beyond.max(), abs(beyond[-1])


def replayed(loop, recording, rate, due):
    """One target at a time. The tip's largest distance from the recorded path (m), and its lag (s).

    The lag counts from when a target is sent.
    """
    send = lambda time: point(loop, recording[round(time * rate)], due)  # noqa: E731
    times, poses = stream(loop, send, rate, (len(recording) - 0.5) / rate, then=0.5)
    times, robot = times[::5], loop.controller.robot
    stamps = np.arange(4 * len(recording) - 3) / (4.0 * rate)
    path = np.array([np.interp(stamps, stamps[::4], joint) for joint in recording.T]).T
    driven, recorded = tips(robot, poses[::5]), tips(robot, path)
    off = []
    for time, tip in zip(times, driven, strict=True):
        last = min(max(stamps.searchsorted(time) + 1, 2), len(stamps))
        off.append(distances_to_chords(recorded[max(last - round(4 * rate), 0) : last], tip).min())

    def misfit(lag):
        return np.std(driven - np.array([np.interp(times - lag, stamps, k) for k in recorded.T]).T)

    return max(off), min(np.arange(0.0, 0.5, 0.002), key=misfit)
