"""Streams go where they are sent, and stop there."""

import numpy as np
import pinocchio
import pytest

from helpers import stream_trials as trials
from helpers.path_trials import HOMES, geared_loop, small_loop, tips
from helpers.stream_trials import point, stream, tip_of
from proxycbf_ros import ProxyCbfError

HOME, FIRST = np.array(HOMES["small"]), np.eye(3)[0]
INTERFACES = ["effort", "position"]


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_target_that_is_sent_again_and_again_is_not_overshot(interface):
    overshoot, missed = trials.resent_target(geared_loop("panda", interface), joint=1)
    assert max(overshoot, missed) < 0.01


def test_an_arm_that_is_behind_brakes_when_the_windows_end():
    loop = geared_loop("panda")
    ways = trials.fast_windows(loop, joint=0, speed=4.0)
    assert ways["last point"] < 0.1
    assert ways["last message"] < 0.3
    assert loop.controller.stepper.supervisor.last_result.name == "timed_out"


@pytest.mark.parametrize("interface", INTERFACES)
def test_windows_that_it_keeps_up_with_end_at_their_last_point(interface):
    assert abs(trials.fast_windows(small_loop(interface), joint=0, speed=0.6)["beyond"]) < 0.01


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.slow_but("effort")
def test_noise_in_poses_is_averaged_and_the_last_one_is_reached(interface):
    loop = geared_loop("panda", interface)
    assert trials.noisy_poses(loop) < 0.003
    result = loop.controller.reach(last := tip_of(loop) + 0.003)
    assert tip_of(loop.run(loop.time + 1.5)) == pytest.approx(last, abs=0.0015)
    assert result.name == "reached"


@pytest.mark.parametrize("rate", [10.0, 100.0])
def test_a_pose_stream_that_ends_stops_at_its_last_pose(rate):
    assert max(trials.ending_poses(geared_loop("ur10"), rate)) < 0.005


def test_a_stream_turns_the_tool_as_it_is_told():
    loop = geared_loop("panda")
    robot, start = loop.controller.robot, tip_of(loop)
    first = robot.pose(loop.rig.plant.position)[:3, :3].copy()

    def turned(time):
        return pinocchio.exp3(np.array([0.5 * time, 0.0, 0.4 * time**2])) @ first

    send = lambda t: loop.controller.reach(start, pinocchio.Quaternion(turned(t)).coeffs())  # noqa: E731
    poses = stream(loop, send, 50.0, 1.01, then=0.4)[1]
    assert np.linalg.norm(pinocchio.log3(robot.pose(poses[-1])[:3, :3] @ turned(1.0).T)) < 0.01
    assert np.abs(tips(robot, poses[::20]) - start).max() < 0.005


def test_a_wild_pose_is_refused_with_a_warning_and_the_stream_goes_on():
    loop, warnings = small_loop(), []
    start = tip_of(loop)

    def send(time):
        warnings.append(loop.controller.status.causes)
        if round(50.0 * time) == 20:
            with pytest.raises(ProxyCbfError, match=r"0\.3 m .* tracking\.max_jump"):
                loop.controller.reach(start + np.array([0.0, 0.3, 0.0]))
        else:
            loop.controller.reach(start)

    poses = stream(loop, send, 50.0, 1.0)[1]
    assert np.abs(tips(loop.controller.robot, poses) - start).max() < 0.002
    assert [causes for causes in warnings if causes] == [("jump_refused",)]
    loop.run(loop.time + 0.3).controller.reach(far := start + np.array([0.0, 0.15, 0.0]))
    assert tip_of(loop.run(loop.time + 2.0)) == pytest.approx(far, abs=0.003)


@pytest.mark.parametrize("stamped", [False, True])
def test_targets_that_are_built_on_the_measured_tip_do_not_run_away(stamped):
    loop = small_loop("position")
    start = tip_of(loop)

    def send(time):
        action = np.array([0.0, 0.005 * (time < 0.5), 0.0])
        loop.controller.reach(tip_of(loop) + action, time=loop.rig.state.time if stamped else None)

    stream(loop, send, 20.0, 3.0)
    assert 0.01 < (tip_of(loop) - start)[1] < 0.05
    assert np.abs(loop.rig.plant.velocity).max() < 0.01


def test_points_that_are_due_at_once_are_no_later_than_others():
    times = np.arange(0.0, 3.0, 1 / 30)
    recording = HOME + np.outer(0.3 * (1.0 - np.cos(2.0 * times)), [1.0, -0.5, 0.3])
    (near, now), (_, later) = (
        trials.replayed(small_loop("position"), recording, 30.0, due) for due in (0.0, 0.15)
    )
    assert near < 0.003
    assert now < later < 0.2


def test_points_on_the_measured_position_move_at_their_velocity():
    """As MoveIt Servo sends them on Humble."""
    loop = small_loop()

    def send(time):
        velocity = 0.5 * FIRST * (time < 2.0)
        point(loop, loop.rig.state.position + 0.034 * velocity, 0.034, velocity)

    times, poses = stream(loop, send, 1 / 0.034, 3.0)
    assert np.diff(np.interp([1.0, 2.0], times, poses[:, 0]))[0] == pytest.approx(0.5, rel=0.1)
    assert poses[:, 0].max() - poses[-1, 0] < 0.01
    assert poses[-1, 0] - HOME[0] == pytest.approx(1.0, abs=0.1)


def test_a_stream_slides_along_a_barrier():
    loop = small_loop()
    start = tip_of(loop)
    way = np.array([0.0, 0.2, -0.1 - start[2]])
    poses = stream(loop, lambda t: loop.controller.reach(start + way * t / 2), 50.0, 2.0, 1.0)[1]
    path = tips(loop.controller.robot, poses)
    assert path[:, 2].min() > 0.1
    assert path[-1, 1] == pytest.approx(start[1] + 0.2, abs=0.01)
