"""A trajectory loses time, and never its path. Distances are those of the plant's tip, in m."""

import numpy as np
import pytest

from helpers.path_trials import (
    HOMES,
    distances,
    drive,
    geared_loop,
    makers_plan,
    path_of,
    random_plan,
    small_loop,
    small_plan,
)
from helpers.stream_trials import tip_of
from proxycbf_ros import ProxyCbfError, Trajectory
from proxycbf_ros.control.barriers.shapes import Solid

NEAR = 0.005
AS_RELEASED = {"tracking.keep_path": False, "tracking.extrapolate": True}


def ball_on(loop, plan, share, **options):
    path = path_of(plan)
    return Solid(
        "ball", loop.controller.robot.pose(path[round(share * len(path))])[:3, 3], 0.02, **options
    )


@pytest.mark.parametrize(
    ("arm", "interface", "share", "blended", "longest"),
    [
        ("panda", "effort", 1.0, False, 1.3),
        ("panda", "position", 1.0, True, 1.3),
        ("ur10", "effort", 0.5, True, 1.15),
        ("xarm7", "effort", 0.25, False, 1.05),
    ],
)
@pytest.mark.slow_but("panda-effort-1.0-False-1.3", "panda-position-1.0-True-1.3")
def test_a_plan_at_the_maker_s_accelerations_is_kept(arm, interface, share, blended, longest):
    result, run = drive(geared_loop(arm, interface), makers_plan(arm, share, blended, seed=0))
    assert result.name == "reached"
    assert run["distance"] < NEAR
    assert 0.99 < run["time_ratio"] < longest
    assert run["error_over_bound"] < 1.0


def test_a_path_takes_more_than_the_assured_acceleration_and_stays_within_the_limit():
    loop = geared_loop("panda")
    settings, goal = loop.controller.settings, HOMES["panda"] + 0.6 * np.eye(7)[1]
    drive(loop, Trajectory(settings["joints"], [0.0, 0.01], [HOMES["panda"], goal]))
    most = np.abs(loop.recorder.signals()["proxy_acceleration"][:, 1]).max()
    assert 2.0 * settings.assured_accelerations()[1] < most <= settings.per_joint("acceleration")[1]


@pytest.mark.parametrize("lag", [0.0, 0.026])
@pytest.mark.slow_but("0.0")
def test_a_servo_that_is_not_as_late_as_its_file_says_keeps_its_bound(lag):
    loop = geared_loop("panda", "position", servo_lag=lag)
    result, run = drive(loop, makers_plan("panda", 1.0, False, seed=1))
    assert (result.name, run["causes"]) == ("reached", [])
    assert run["distance"] < NEAR


@pytest.mark.parametrize("interface", ["effort", "velocity", "position"])
@pytest.mark.parametrize("blend", [0.0, 0.2])
def test_a_plan_that_is_ten_times_too_fast_is_kept(interface, blend):
    result, run = drive(small_loop(interface), small_plan(pace=30.0, blend=blend))
    assert (result.name, run["causes"]) == ("reached", [])
    assert run["distance"] < NEAR


def test_positions_alone_keep_their_corners_and_their_pause():
    loop, home = small_loop(), np.array(HOMES["small"])
    corner = home + (0.5, 0.0, 0.0)  # noqa: RUF005
    points = [home, corner, corner, corner + (0.0, -0.4, 0.0)]  # noqa: RUF005
    plan = Trajectory(loop.controller.settings["joints"], [0.0, 0.05, 1.05, 1.1], points)
    result, run = drive(loop, plan)
    assert result.name == "reached"
    assert run["distance"] < NEAR
    paused = (np.abs(run["poses"] - corner).max(axis=1) < 0.01).mean() * run["time"]
    assert 0.95 < paused < 1.2


def test_the_clock_is_never_ahead_and_a_stamped_plan_that_fits_is_on_time():
    loop, plan = small_loop(), small_plan(pace=0.7)
    plan.start, late = loop.rig.state.time + 0.3, []
    status = lambda: loop.controller.status  # noqa: E731
    drive(
        loop,
        plan,
        each=lambda t: late.append(max(status().time - plan.start, 0) - status().progress),
    )
    assert np.nanmin(late) > -0.01
    assert np.nanmedian(late) < 0.03


def test_it_waits_on_the_path_for_an_obstacle_that_it_names_and_then_goes_on():
    loop, plan, seen = small_loop(), small_plan(pace=2.0), []

    def each(time):
        if time == 0.0 or time > 3.5:
            loop.controller.set_obstacles([ball_on(loop, plan, 0.7)] * (time == 0.0))
        seen.append((time, loop.controller.status))

    result, run = drive(loop, plan, each=each)
    waiting = next(status for time, status in seen if time > 3.4)
    assert "ball" in waiting.warning
    assert "ball" in waiting.active[0]
    assert (waiting.causes, waiting.speed_factor) == (
        ("path_blocked",),
        pytest.approx(0.0, abs=1e-3),
    )
    assert (result.name, loop.controller.status.causes) == ("reached", ())
    assert run["distance"] < NEAR
    assert run["min_barrier"] > 0.0


def test_it_gives_up_at_a_floor_and_stays_when_that_goes():
    loop = small_loop(changes={"tracking.blocked_time": 0.5})
    result, run = drive(loop, small_plan(pace=3.0, end=(1.2, 2.0, 1.0)))
    assert (result.name, result.reason) == ("blocked", "blocked by floor")
    assert run["distance"] < NEAR
    assert 0.0 < run["min_barrier"] < 0.06
    here = tip_of(loop)
    loop.controller.tune({"barriers.floor.point_z": -1.0})
    assert tip_of(loop.run(loop.time + 1.0)) == pytest.approx(here, abs=0.002)


def test_an_obstacle_that_appears_close_ahead_stops_it_on_the_path():
    loop, plan = small_loop(changes={"tracking.blocked_time": 0.5}), small_plan(blend=0.0)

    def each(time):
        if (
            loop.controller.status.progress / plan.times[-1] > 0.3
            and not loop.controller.safe_set.obstacles
        ):
            loop.controller.set_obstacles([ball_on(loop, plan, 0.8)])

    result, run = drive(loop, plan, each=each)
    assert result.name == "blocked"
    assert run["distance"] < NEAR
    assert run["min_barrier"] > 0.0


def test_an_obstacle_that_forces_it_off_the_path_is_named_in_the_result():
    loop, plan = small_loop(), small_plan(pace=0.3)
    ball = ball_on(loop, plan, 0.2)
    now, down = loop.rig.state.time, np.array([0.0, 0.0, -0.15])
    coming = Solid(
        "ball", ball.center - 1.5 * down, 0.03, velocity=down, stamp=now, until=now + 1.8
    )

    def each(time):
        if time == 0.0 or time > 2.5:
            loop.controller.set_obstacles([coming] * (time == 0.0))

    result, run = drive(loop, plan, each=each)
    assert result.name == "strayed"
    assert "ball" in result.reason
    assert "path_left" in run["causes"]
    assert run["min_barrier"] > 0.0


@pytest.mark.parametrize(("pace", "name"), [(0.7, "reached"), (30.0, "strayed")])
def test_a_trajectory_that_keeps_its_time_does_not_cut_corners_silently(pace, name):
    result, run = drive(small_loop(changes=AS_RELEASED), small_plan(pace))
    assert result.name == name
    assert (run["distance"] > 0.03) == ("path_left" in run["causes"]) == (name == "strayed")


def test_chunks_that_replace_each_other_are_followed_without_a_stutter():
    loop, plan = small_loop(), small_plan(pace=0.8)
    joints, began, poses = loop.controller.settings["joints"], loop.time, []
    while len(rows := np.flatnonzero(plan.times > loop.time - began)[:30]):
        times, fields = plan.times[rows] - (loop.time - began), [k[rows] for k in plan.fields]
        result = loop.controller.follow(Trajectory(joints, times, *fields))
        poses.append(loop.run(loop.time + 0.3).rig.plant.position)
    assert distances(loop.controller.robot, path_of(plan), poses).max() < NEAR
    loop.run(began + plan.times[-1] + 0.35)
    assert result.name == "reached"


def test_a_plan_the_other_way_at_speed_brakes_first_and_is_then_kept():
    loop, home = small_loop(), np.array(HOMES["small"])
    joints = loop.controller.settings["joints"]
    first = loop.controller.follow(Trajectory(joints, [0.3], [home + np.eye(3)[0] * 2.0]))
    here = loop.run(loop.time + 0.5).rig.plant.position
    assert loop.rig.plant.velocity[0] > 1.0
    result, run = drive(loop, Trajectory(joints, [0.0, 0.3, 0.6], [here, home, home - (0, 0.4, 0)]))
    assert (first.name, result.name) == ("replaced", "reached")
    assert run["distances"][-len(run["distances"]) // 3 :].max() < NEAR
    assert run["error_over_bound"] < 1.0


def test_stalls_under_the_watchdog_cost_time_and_not_the_path():
    loop = small_loop(watchdog=True, stall_length=0.1, stall_interval=0.7)
    result, run = drive(loop, small_plan(blend=0.0))
    assert result.name == "reached"
    assert run["distance"] < 2.0 * NEAR  # the watchdog brakes in a straight line


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0, 2.0], [[0.0], [0.0, 1.0]]), "Cannot read the trajectory's positions"),
        ((["soon"], [[0.0]]), "Cannot read the trajectory's times"),
        (([1e300], [[0.0]]), "not finite"),
        ((np.arange(1_000_001), np.zeros((1_000_001, 1))), "at most 1000000"),
    ],
)
def test_a_malformed_trajectory_is_refused_with_its_cause(arguments, message):
    with pytest.raises(ProxyCbfError, match=message):
        Trajectory(["a"], *arguments)


def test_refused_commands_leave_the_plan_running():
    loop, plan = small_loop(), small_plan()
    controller = loop.controller

    def each(time):
        if loop.rig.steps % 50 == 0:
            for refused in (
                lambda: controller.follow(Trajectory(["x", "y", "z"], [0.1], [[0, 0, 0]])),
                lambda: controller.follow(None),
                lambda: controller.reach("here"),
                lambda: controller.scale_speed(np.nan),
            ):
                with pytest.raises(ProxyCbfError):
                    refused()

    result, run = drive(loop, plan, each=each)
    assert result.name == "reached"
    assert run["time_ratio"] < 1.1


def test_a_load_that_passes_for_friction_does_not_kick_an_arm_without_rotors(tmp_path):
    loop, plan, _ = random_plan(22091, tmp_path, "effort")
    result, run = drive(loop, plan)
    assert result.name == "reached"
    assert run["distance"] < NEAR
    assert run["error_over_bound"] < 0.5


def test_friction_that_is_newly_learnt_does_not_move_the_arm_off_its_path():
    loop = small_loop()
    friction = loop.controller.stepper.stages.load.friction
    friction.observe = lambda *_: None
    plan, errors = small_plan(0.5, blend=0.0), []

    def learn(time):
        if 0.3 < time < 0.5:  # on the first straight, where no joint reverses
            friction.dry = 0.05 * loop.controller.settings.per_joint("torque")
            errors.append(np.abs(loop.rig.plant.velocity - loop.controller.status.proxy_velocity))

    drive(loop, plan, longest=0.5, each=learn)
    assert np.max(errors / loop.controller.settings.error_bounds()) < 0.15
