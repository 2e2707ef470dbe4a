"""What a shield takes, passes and refuses. The arm here is where it was last sent."""

import subprocess
import sys

import numpy as np
import pinocchio
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from proxycbf_ros import Controller, ProxyCbfError, Scene, Shape, Shield

PERIOD = 1 / 30


def drive(shield, q, targets, start=0.0, **options):
    """Returns the commands and the statuses."""
    commands, statuses = [], []
    for call, target in enumerate(targets):
        action = target(q) if callable(target) else target
        q, status = shield.step(start + call * PERIOD, q, action, **options)
        commands.append(q)
        statuses.append(status)
    return np.array(commands), statuses


def tip(shield, q):
    return shield.controller.robot.pose(q[:5])


@pytest.mark.parametrize("slide", [False, True])
def test_safe_targets_come_back_to_the_last_bit(settings, home, slide):
    home[1] -= 0.5
    time = np.arange(90)[:, None] * PERIOD
    noise = np.random.default_rng(0).normal(0.0, 0.01, (90, 6))
    targets = np.append(home, 0.6) + 0.25 * np.sin(time * [3, 2, 2.5, 4, 5, 6]) + noise
    commands, statuses = drive(Shield(settings, slide=slide), np.append(home, 0.6), targets)
    assert (commands == targets).all()
    assert {(s.changed, s.reason, s.active, s.causes) for s in statuses} == {(False, "", (), ())}


def test_a_far_target_is_reached_on_a_line_within_the_speed_limits_and_not_passed(settings, home):
    slow = settings.replace({f"limits.{name}.velocity": 1.5 for name in settings["joints"]})
    way = np.array([1.0, -0.3, -0.2, -0.5, 0.8])
    commands, statuses = drive(Shield(slow), home, [home + way] * 25)
    shares = (commands - home) / way
    assert np.ptp(shares, axis=1).max() < 1e-12
    assert np.diff(shares[:20, 0]) == pytest.approx(1.5 * PERIOD)
    assert shares.max() < 1 + 1e-12
    assert (commands[-1] == home + way).all()
    assert statuses[0].reason == "held back by shoulder_pan.velocity"
    assert (statuses[0].requested == home + way).all()


def test_a_joint_that_is_sent_past_its_stop_does_not_hold_the_others_back(shield, home):
    targets = home + np.outer(np.arange(60), [0.01, 0, 0, 0, 0]) + 3.0 * np.eye(5)[4]
    commands, statuses = drive(shield, home, targets)
    assert (commands[-1, :4] == targets[-1, :4]).all()
    assert 2.8 < commands[-1, 4] < shield.settings["limits.wrist_roll.upper"]
    assert statuses[-1].active == ("wrist_roll.upper",)


def test_a_dropped_frame_does_not_slow_the_policy(settings, home):
    shield = Shield(settings.replace({"limits.shoulder_pan.velocity": 1.0}))
    q = home
    for call in (0, 1, 4, 5, 7):
        q, status = shield.step(call * PERIOD, q, home + np.eye(5)[0] * 0.9 * call * PERIOD)
        assert not status.changed


def test_relative_actions_count_from_the_measured_position_and_zeros_stop(shield, home):
    action = np.array([0.02, 0, -0.01, 0, 0])
    commands, _ = drive(shield, home, [action] * 10 + [0 * action] * 10, relative=True)
    assert commands[9] == pytest.approx(home + 10 * action)
    assert (commands[10:] == commands[9]).all()


def test_a_pose_is_reached_on_a_straight_line(shield, home):
    start = tip(shield, home)[:3, 3]
    goal = start + np.array([-0.03, 0.2, 0.05])
    commands, statuses = drive(shield, home, [goal] * 12, space="tip")
    points = np.array([tip(shield, q)[:3, 3] for q in commands])
    along = (goal - start) / np.linalg.norm(goal - start)
    assert np.linalg.norm(np.cross(points - start, along), axis=1).max() < 0.015
    assert points[-1] == pytest.approx(goal, abs=1e-4)
    assert not statuses[-1].changed


def test_five_joints_meet_a_whole_pose_that_they_can_take(shield, home):
    pose = tip(shield, home + np.array([0.3, 0.1, -0.2, 0.2, 0.5]))
    target = [*pose[:3, 3], *pinocchio.Quaternion(pose[:3, :3]).coeffs(), 0.7]
    commands, _ = drive(shield, np.append(home, 0.7), [target] * 20, space="tip")
    assert tip(shield, commands[-1]) == pytest.approx(pose, abs=5e-3)
    assert (commands[:, 5] == 0.7).all()


def test_relative_poses_do_not_feed_themselves(shield, home):
    up = [0.0, 0.0, 0.004, 0.0, 0.0, 0.0]
    commands, _ = drive(shield, home, [up] * 10 + [np.zeros(6)] * 20, space="tip", relative=True)
    rise = tip(shield, commands[-1])[:3, 3] - tip(shield, home)[:3, 3]
    assert rise == pytest.approx([0, 0, 0.04], abs=5e-4)
    assert commands[-1] == pytest.approx(commands[10], abs=1e-9)


def test_a_pose_out_of_reach_is_named_and_the_arm_calms_down(shield, home):
    commands, statuses = drive(shield, home, [[0.8, 0.0, 0.3]] * 60, space="tip")
    assert statuses[-1].active == ("reach",)
    assert np.ptp(commands[-10:], axis=0).max() < 0.01


def test_a_chunk_is_sent_row_by_row_and_skips_the_rows_of_dropped_frames(shield, home):
    chunk = home + np.outer(np.arange(1, 7), [0.03, 0, 0, 0.02, 0])
    q, status = shield.step(0.0, home, chunk)
    assert (q == chunk[0]).all()
    for call, remaining in ((1, 4), (3, 2), (4, 1), (5, 0), (6, 0)):
        q, status = shield.step(call * PERIOD, q)
        assert (q == chunk[min(call, 5)]).all()
        assert (status.remaining, status.changed) == (remaining, False)


def test_a_chunk_that_is_too_fast_loses_time_and_not_its_corner(settings, home):
    slow = settings.replace({f"limits.{name}.velocity": 0.5 for name in settings["joints"]})
    out, across = np.outer(np.linspace(0.04, 0.4, 10), np.eye(5)[0]), -np.eye(5)[3]
    chunk = home + np.vstack([out, out[-1] + np.outer(np.linspace(0.04, 0.4, 10), across)])
    commands, _ = drive(Shield(slow), home, [chunk] + [None] * 55)
    off = np.minimum(np.abs(commands[:, 3] - home[3]), np.abs(commands[:, 0] - 0.4))
    assert off.max() < 0.015  # heading for the row that is due by the clock gives 0.1
    assert (commands[-1] == chunk[-1]).all()


@pytest.mark.parametrize(
    ("q", "target", "said"),
    [
        (None, [0, 0, np.nan, 1, 0], "the target has NaN at index 2"),
        (None, [0, 0, 0, np.inf, 0], "the target has inf at index 3"),
        (None, [0, 0, 0], "length of 3; give shoulder_pan, "),
        (None, "up", "the target cannot be read"),
        (None, [], "length of 0"),
        (None, np.zeros((2, 2, 5)), "has the shape"),
        (None, [0, -17.2, 17.2, 57.3, 0], "not degrees"),
        ([0, np.nan, 0, 1, 0], [0, 0, 0, 1, 0], "q has NaN at index 1"),
        ([0, 0], [0, 0, 0, 1, 0], "q has a length of 2"),
        ([0, -17.2, 17.2, 57.3, 0], [0, 0, 0, 1, 0], "q has 57.3 for wrist_flex"),
    ],
)
def test_bad_input_holds_the_last_command_and_names_its_cause(shield, home, q, target, said):
    sent = shield.step(0.0, home, home + 0.02)[0]
    command, status = shield.step(PERIOD, home if q is None else q, target)
    assert (command == sent).all()
    assert said in status.fault
    assert (status.changed, status.reason, status.causes) == (True, status.fault, ("bad_input",))
    command, status = shield.step(2 * PERIOD, sent, home + 0.04)
    assert (command == home + 0.04).all()
    assert not status.fault


def test_degrees_that_happen_to_be_small_do_not_pass_for_radians(shield, home):
    degrees = [[0, -17, 17, 57, 0], [1.0, -1.0, 0.5, -0.5, 1.0]]
    commands, statuses = drive(shield, home, degrees)
    assert (commands == home).all()
    assert "reset()" in statuses[1].fault
    shield.reset()
    assert not shield.step(0.0, home, degrees[1])[1].fault


@pytest.mark.parametrize("time", [np.nan, None, 0.0])
def test_a_time_that_does_not_advance_holds_the_arm(shield, home, time):
    shield.step(0.0, home, home)
    command, status = shield.step(time, home, home + 0.1)
    assert (command == home).all()
    assert "the time is" in status.fault


def test_nothing_is_sent_until_a_position_is_known(shield, home):
    command, status = shield.step(0.0, np.full(5, np.nan), home)
    assert (len(command), bool(status.fault)) == (0, True)
    assert (shield.step(PERIOD, home, "up")[0] == home).all()


@pytest.mark.parametrize("later", [60.0, -5.0])
def test_after_a_pause_or_a_new_episode_no_old_chunk_goes_on(shield, home, later):
    shield.step(0.0, home, home + np.outer(np.arange(50), [0.01, 0, 0, 0, 0]))
    moved = home + np.array([-0.5, 0, 0, 0, 0.5])
    commands, statuses = drive(shield, moved, [None] * 3, later)
    assert (commands == moved).all()
    assert not statuses[-1].fault


def test_a_blocked_servo_stops_pushing_until_a_reset(shield, home):
    for call in range(45):
        command, status = shield.step(call * PERIOD, home, home + np.eye(5)[0] * 0.5)
    assert status.fault == "the servo of shoulder_pan has fallen behind its command"
    assert (command == home).all()
    shield.reset()
    assert shield.step(2.0, home, home + 0.01)[1].changed is False


def test_a_gripper_in_another_unit_passes_and_is_guarded_in_any_opening(shield, home):
    command, status = shield.step(0.0, [*home, 55.0], [*home, 80.0])
    assert (command[5], status.fault, status.causes) == (80.0, "", ("fingers_unread",))
    assert shield.controller.safe_set.swept == ["moving_jaw_so101_v1_link"]


def test_a_scene_and_live_changes_reach_the_shield(shield, home):
    goal = home + np.eye(5)[0]
    Scene(shield).add("cup", Shape.sphere(0.02), tip(shield, home + 0.6 * np.eye(5)[0])[:3, 3])
    commands, statuses = drive(shield, home, [goal] * 40)
    assert 0.2 < commands[-1, 0] < 0.55
    assert statuses[-1].active[0].startswith("cup:")
    Scene(shield).remove("cup")
    shield.tune({"tracking.speed_scale": 0.0})
    held, statuses = drive(shield, commands[-1], [goal] * 3, 40 * PERIOD)
    assert (held == commands[-1]).all()
    assert statuses[-1].active == ("tracking.speed_scale",)
    shield.tune({"tracking.speed_scale": 1.0, "limits.shoulder_pan.upper": 0.8})
    assert drive(shield, held[-1], [goal] * 40, 43 * PERIOD)[0][-1, 0] == pytest.approx(
        0.78, abs=0.01
    )


def test_a_servo_that_smooths_its_steps_gets_most_of_the_tools_speed_limit(settings, home):
    shield = Shield(settings.replace({"tool.max_speed": 0.1, "servo.rise": 2.0}))
    commands, statuses = drive(shield, home, [home + np.eye(5)[0]] * 20)
    points = np.array([tip(shield, q)[:3, 3] for q in commands])
    speeds = np.linalg.norm(np.diff(points, axis=0), axis=1) / PERIOD
    assert 0.075 < speeds.min() <= speeds.max() <= 0.1
    assert "tool.max_speed" in statuses[-1].active


numbers = st.floats(-4.0, 4.0) | st.sampled_from([np.nan, np.inf, 1e300, 90.0])


@hypothesis_settings(max_examples=15)
@given(
    st.lists(
        st.tuples(
            st.floats(-0.1, 2.0),
            st.lists(numbers, min_size=3, max_size=7),
            st.sampled_from(["joints", "tip"]),
            st.booleans(),
        ),
        max_size=12,
    )
)
def test_whatever_comes_a_command_is_finite_and_within_the_limits(settings, calls):
    shield, time, q = Shield(settings), 0.0, np.array([0, -0.3, 0.3, 1.0, 0])
    for interval, target, space, relative in calls:
        time += interval
        command, status = shield.step(time, q, target, space=space, relative=relative)
        assert "step_failed" not in status.causes
        assert np.abs(command[:5] - q).max() <= 10.0 * 3 * PERIOD + 1e-9
        q = command[:5]
        assert ((settings.per_joint("lower") < q) & (q < settings.per_joint("upper"))).all()


def test_each_class_refuses_the_others_file(settings):
    with pytest.raises(ProxyCbfError, match="are for a Shield"):
        Controller(settings)
    with pytest.raises(ProxyCbfError, match="Set command_interface to position"):
        settings.replace({"command_interface": "velocity"})


def test_importing_it_loads_no_ros_plotting_or_simulation_library():
    code = "import sys; from proxycbf_ros import Shield, RunRecorder; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "proxycbf_ros.policy.shield" in loaded
    assert not {"rclpy", "matplotlib", "mujoco", "gymnasium", "meshcat"} & set(loaded)
