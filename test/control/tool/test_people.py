"""The arm stops for people, and does not flee from them."""

import numpy as np
import pytest

from helpers.path_trials import drive, small_loop, small_plan
from helpers.session import init_settings
from helpers.tool import motions, visits
from proxycbf_ros import Controller, ProxyCbfError, Scene, Shape
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.runs.trajectory_goal import Code, Goal, Sample

FAR = np.array([9.0, 0.0, 0.5])


def tip_of(loop):
    return loop.controller.robot.pose(loop.rig.plant.position)[:3, 3]


def beside(loop):
    """Someone who stands at the tip."""
    tip = tip_of(loop)
    return visits.Tracker(loop, lambda time: tip)


@pytest.mark.slow_but("position")
@pytest.mark.parametrize("interface", ["effort", "position"])
def test_the_arm_rests_on_its_path_before_a_hand_arrives_and_then_finishes(interface):
    loop = small_loop(interface, payload=0.3)
    run = visits.walk_in(loop, np.random.default_rng(0), 1.6, waypoints=8, then=20.0)
    assert run["peak_speed"] > 0.3
    assert run["at_rest_for"] > 0.1
    assert run["off_path_until_contact"] < 0.005
    assert (run["result"], run["causes"]) == ("reached", ["person_near"])


@pytest.mark.slow_but("torques", "recovering")
@pytest.mark.parametrize("kind", ["jogs", "poses", "torques", "evading", "recovering"])
def test_nothing_moves_the_arm_while_a_person_is_beside_it(kind):
    loop = small_loop()
    tracker, command = beside(loop), motions.KINDS[kind](loop, np.random.default_rng(1))
    positions, _, names = motions.run(loop, lambda time: (tracker(time), command(time)), 1.5)
    assert np.ptp(positions, axis=0).max() < 0.003
    assert "people" in names
    assert loop.controller.status.fault == ""


@pytest.mark.slow
def test_the_allowed_speed_falls_with_the_distance():
    speeds = []
    for distance in (0.8, 1.1, 1.4, 9.0):
        loop = small_loop()
        tracker = visits.Tracker(loop, lambda time: np.array([0.0, 0.0, 0.6 + distance]))  # noqa: B023
        each = lambda time: (tracker(time), loop.controller.jog([3.0, 0.0, 0.0]))  # noqa: B023, E731
        speeds.append(motions.run(loop, each, 0.7)[1][-1, 0])
    assert abs(speeds[0]) < 0.01
    assert np.diff(speeds).min() > 0.1


def test_a_wait_for_a_person_outlasts_the_patience_for_barriers_and_that_of_a_goal():
    loop = small_loop(changes={"tracking.blocked_time": 0.3})
    controller, plan, tip = loop.controller, small_plan(pace=2.0), tip_of(loop)
    tracker = visits.Tracker(loop, lambda time: tip if 0.3 < time < 3.0 else FAR)
    goal, began = Goal(controller.settings, plan, extra_time=0.5), loop.time
    result, outcome, causes = controller.follow(plan), None, set()
    goal.begin(Sample.of(controller, loop.rig.state, result))
    while outcome is None and loop.time < began + 8.0:
        tracker(loop.time - began)
        loop.step()
        causes.update(controller.status.causes)
        outcome = goal.judge(Sample.of(controller, loop.rig.state, result))
    assert (outcome.code, causes) == (Code.SUCCESSFUL, {"person_near"})
    assert loop.time > began + 3.0


@pytest.mark.slow
def test_an_obstacle_still_blocks_the_path_while_people_are_far():
    loop = small_loop(changes={"tracking.blocked_time": 0.3})
    plan = small_plan(pace=2.0)
    end = loop.controller.robot.pose(plan.fields[0][-1])[:3, 3]
    loop.controller.set_obstacles([Solid("crate", end, 0.05)])
    assert drive(loop, plan, each=visits.Tracker(loop, lambda time: FAR))[0].name == "blocked"


def test_a_silent_tracker_stops_the_arm_on_its_path_until_it_is_back_and_a_reset_comes():
    loop = small_loop()
    controller, tracker = loop.controller, visits.Tracker(loop, lambda time: None)
    result, run = drive(loop, small_plan(), each=lambda time: time < 0.3 and tracker(time))
    assert (result.name, controller.status.causes[0]) == ("faulted", "tracker_silent")
    assert (run["distance"] < 0.005, 0.5 < run["time"] < 1.0) == (True, True)
    controller.reset()
    assert "people.timeout" in loop.run(loop.time + 0.1).controller.status.fault
    tracker(9.0)
    controller.reset()
    assert loop.run(loop.time + 0.1).controller.status.fault == ""


def test_the_arm_waits_without_a_fault_for_a_tracker_that_has_not_begun():
    loop = small_loop()
    loop.controller.set_people([], -np.inf)
    result, run = drive(loop, small_plan(), longest=0.6)
    assert (result.name, run["causes"]) == ("", ["person_near"])
    assert np.ptp(run["poses"], axis=0).max() < 0.003


def test_a_guided_arm_yields_to_the_hand_on_it_within_the_speed_limit():
    loop = small_loop(changes={"tool.max_speed": 0.25})
    tracker, push = beside(loop), motions.guided(loop, np.random.default_rng(1))
    *states, _ = motions.run(loop, lambda time: (tracker(time), push(time)), 1.0)
    assert 0.1 < motions.speeds(loop.controller.robot, *states)[0].max() < 0.25


def test_what_the_arm_holds_keeps_its_distance_too():
    moved = []
    for holds in (False, True):
        loop = small_loop()
        scene, person = Scene(loop.controller), np.array([2.5, 0.0, 0.5])
        scene.add("pole", Shape.sphere(0.02), person - [0.3, 0.0, 0.0])
        if holds:
            scene.attach("pole", mass=0.01)
        tracker = visits.Tracker(loop, lambda time: person)  # noqa: B023
        each = lambda time: (tracker(time), loop.controller.jog([0.5, 0.0, 0.0]))  # noqa: B023, E731
        moved.append(np.ptp(motions.run(loop, each, 0.4)[0][:, 0]))
    assert moved[1] < 0.003 < moved[0] / 10.0


def test_the_checked_stop_refuses_a_speed_that_a_person_could_meet():
    loop = small_loop()
    motions.run(loop, lambda time: loop.controller.jog([2.0, 0.0, 0.0]), 0.5)
    stages, scene = loop.controller.stepper.stages, Scene(loop.controller)
    found = []
    for height in (9.0, 0.3):
        scene.set_people(Shape.sphere(0.05, tip_of(loop) + np.array([0.0, 0.0, height])))
        stages.prepare(loop.rig.period, False)
        found.append(stages.try_stop(np.zeros(3)))
    assert found == ["", "people"]


def test_people_that_are_given_before_the_first_step_count_from_then():
    controller, q = Controller(init_settings("small")), np.array([0.0, 0.6, 1.2])
    Scene(controller).set_people([Shape.sphere(0.2, FAR)])
    controller.step(1e9, q, 0.0 * q)
    controller.jog([1.0, 0.0, 0.0])
    status = controller.step(1e9 + 0.004, q, 0.0 * q)[1]
    assert (status.proxy_acceleration[0] > 0.1, "people" in status.active) == (True, False)


@pytest.mark.parametrize(
    ("shapes", "time", "text"),
    [([[1.0, 2.0, 3.0]], None, "give a Shape"), ([], np.nan, "time"), ([], 99.0, "clock of step")],
)
def test_bad_people_are_refused(shapes, time, text):
    controller = Controller(init_settings("small"))
    controller.step(1.0, [0.0, 0.6, 1.2], np.zeros(3))
    with pytest.raises(ProxyCbfError, match=text):
        Scene(controller).set_people(shapes, time)
