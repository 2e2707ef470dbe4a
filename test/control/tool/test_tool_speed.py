"""The tool's speed limits, slow zones and cone, judged on the plant."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers.arms.designed_arms import GANTRY
from helpers.path_trials import HOMES, drive, init_file, resting_loop, small_loop, small_plan
from helpers.session import SMALL_URDF, init_settings
from helpers.tool import motions
from proxycbf_ros import Controller, ProxyCbfError, Scene, Settings, Shape
from proxycbf_ros.control.references.reference import Nominal, Reference
from proxycbf_ros.control.supervision.machine import Event
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.trial import trials

LIMIT = 0.25
LIMITED = {"tool.max_speed": LIMIT}


def peaks(loop, each, seconds, frame=""):
    """The greatest speed and turn rate, and what the statuses named."""
    *states, names = motions.run(loop, each, seconds)
    assert loop.controller.status.fault == ""
    return *motions.speeds(loop.controller.robot, *states, frame).max(axis=1), names


@pytest.mark.slow_but("twists-effort", "torques-effort", "evading-effort", "poses-position")
@pytest.mark.parametrize(
    ("kind", "interface"),
    [(kind, "effort") for kind in motions.KINDS] + [("jogs", "velocity"), ("poses", "position")],
)
def test_every_kind_of_motion_comes_near_the_limit_and_stays_under_it(kind, interface):
    loop = small_loop(interface, LIMITED, payload=0.3)
    speed, _, names = peaks(loop, motions.KINDS[kind](loop, np.random.default_rng(1)), 1.5)
    assert 0.5 * LIMIT < speed < LIMIT
    assert "tool.max_speed" in names


@pytest.mark.parametrize(("interface", "seed"), [("velocity", 25_145), ("effort", 25_195)])
def test_a_ball_that_corners_the_arm_does_not_push_it_past_either_limit(interface, seed):
    random = np.random.default_rng([seed, *b"evading"])
    assert random.integers(2)  # as the benchmark draws, which found these
    limited = init_file("panda", interface).replace({**LIMITED, "tool.max_turn_rate": 1.0})
    loop = motions.random_loop("panda", limited, random)
    *states, _ = motions.run(loop, motions.evading(loop, random), 2.0)
    speed, turn_rate = motions.speeds(loop.controller.robot, *states).max(axis=1)
    assert 0.5 * LIMIT < speed < LIMIT
    assert turn_rate < 1.0


def test_a_reference_of_an_unknown_kind_is_slowed_without_being_turned():
    class Rush(Reference):
        def nominal(self, time, q, velocity, tracking):
            return Nominal(tracking.velocity_gain * (np.array([2.0, -0.5, 1.0]) - velocity))

    loop = small_loop(changes=LIMITED)
    loop.controller.stepper.supervisor.command(Event.MOVE, lambda now: Rush())
    assert 0.8 * LIMIT < peaks(loop, lambda time: None, 1.0)[0] < LIMIT
    way = loop.controller.status.proxy_velocity
    assert way / way[0] == pytest.approx([1.0, -0.25, 0.5], abs=0.03)


@pytest.mark.slow_but("False")
@pytest.mark.parametrize("keep_path", [True, False])
def test_a_trajectory_slows_on_its_path_and_uses_most_of_the_limit(keep_path):
    loop = small_loop(changes=LIMITED | {"tracking.keep_path": keep_path})
    result, run = drive(loop, small_plan(pace=3.0))
    signals = loop.rig.signals()
    states = signals["plant_position"], signals["plant_velocity"]
    speeds = motions.speeds(loop.controller.robot, *states)[0]
    assert (result.name, run["causes"]) == ("reached", [])
    assert run["distance"] < 0.005
    assert 0.8 * LIMIT < np.quantile(speeds, 0.7) < speeds.max() < LIMIT


@pytest.mark.slow
def test_a_limit_that_is_set_in_motion_takes_hold_on_the_path_and_can_be_lifted():
    loop, speeds = small_loop(), {}

    def each(time):
        if (limit := LIMIT * (0.4 < time < 1.2)) != loop.controller.settings["tool.max_speed"]:
            loop.controller.tune({"tool.max_speed": limit})
        q, velocity = loop.rig.plant.position, loop.rig.plant.velocity
        speeds[time] = motions.speeds(loop.controller.robot, [q], [velocity])[0, 0]

    result, run = drive(loop, small_plan(pace=1.5), each=each)
    before, under, after = (
        max(speed for time, speed in speeds.items() if first < time < last)
        for first, last in ((0.0, 0.4), (0.7, 1.2), (1.2, 9.0))
    )
    assert under < LIMIT < min(before, after) / 1.5
    assert (result.name, run["causes"]) == ("reached", [])
    assert run["distance"] < drive(small_loop(), small_plan(pace=1.5))[1]["distance"] + 0.003


def test_the_turn_rate_has_its_own_limit():
    loop = small_loop(changes={"tool.max_turn_rate": 0.5})
    _, turning, names = peaks(loop, lambda time: loop.controller.jog([2.0, 0.0, -1.0]), 1.0)
    assert 0.35 < turning < 0.5
    assert "tool.max_turn_rate" in names


@pytest.mark.slow
def test_a_named_link_is_limited_while_the_tip_is_slow():
    elbow = Controller(init_settings("small")).robot.links[3]
    found = []
    for links in ([], [elbow]):
        settings = init_settings("small").replace(LIMITED | {"tool.links": links})
        loop = resting_loop(settings, [0.0, 0.8, -1.5])  # the tip is near the first joint's axis
        found.append(peaks(loop, lambda time: loop.controller.jog([2, 0, 0]), 0.7, elbow)[0])  # noqa: B023
    assert found[1] < LIMIT < found[0]


def test_the_far_end_of_a_held_rod_is_limited():
    loop = small_loop(changes=LIMITED)
    scene, robot, q = Scene(loop.controller), loop.controller.robot, loop.rig.plant.position
    end = robot.pose(q)[:3, 3] * [2.0, 2.0, 1.0]
    scene.add("rod", Shape.sphere(0.01), end)
    scene.attach("rod", mass=0.01)
    _, turning, _ = peaks(loop, lambda time: loop.controller.jog([2.0, 0.0, 0.0]), 1.0)
    assert 0.7 * LIMIT < turning * np.linalg.norm(end[:2]) < LIMIT


@pytest.mark.slow
def test_slides_count_as_well():
    request = Request(500.0, (2.0, 0.1, 1.0, 0.05), max_speed=LIMIT)
    design = derive(GANTRY, request).settings
    middle = np.nan_to_num((design.per_joint("lower") + design.per_joint("upper")) / 2)
    loop = resting_loop(design, middle)
    speed = peaks(loop, motions.jogs(loop, np.random.default_rng(0)), 1.5)[0]
    assert 0.6 * LIMIT < speed < LIMIT


@pytest.mark.slow_but("jog")
@pytest.mark.parametrize("command", ["follow", "jog"])
def test_the_arm_has_slowed_by_the_time_that_it_enters_a_zone(command):
    home = np.array(HOMES["small"])
    center = Controller(init_settings("small")).robot.pose(home + np.array([1.5, 0, 0]))[:3, 3]
    zone = {"type": "sphere", "radius": 0.15, "speed": 0.2}
    zone |= {f"center_{axis}": float(x) for axis, x in zip("xyz", center, strict=True)}
    loop = small_loop(changes={"zone_names": ["door"], "zones.door": zone})
    each = lambda time: loop.controller.jog([3.0, 0.0, 0.0])  # noqa: E731
    if command == "follow":
        points, limits = [home, home + np.array([2.5, 0, 0])], (np.full(3, 3.0), np.full(3, 20.0))
        loop.controller.follow(motions.planned(loop.controller.settings["joints"], points, *limits))
        each = lambda time: None  # noqa: E731
    *states, names = motions.run(loop, each, 2.0)
    inside, outside = motions.in_zone(loop, *states)
    assert 0.12 < inside < 0.2 < outside / 2.5
    assert "zones.door" in names


@pytest.mark.slow_but("jogs")
@pytest.mark.parametrize("kind", ["jogs", "torques", "trajectory"])
def test_the_tool_stays_in_its_cone(kind):
    random = np.random.default_rng(2)
    loop = motions.random_loop("small", init_settings("small"), random, reach=0.1, cone=0.25)
    positions, _, names = motions.run(loop, motions.KINDS[kind](loop, random), 1.5)
    cone = loop.controller.settings.barrier("cup")
    assert 0.05 < motions.tilts(loop.controller.robot, cone, positions).max() < 0.25
    assert "cup" in names
    assert loop.controller.status.fault == ""


@pytest.mark.parametrize(
    ("name", "others"),
    [
        ("tool.max_speed", {}),
        ("tool.max_turn_rate", {}),
        ("zones.z.speed", {"zone_names": ["z"], "zones.z": {"type": "sphere", "radius": 0.1}}),
        (
            "barriers.cup.angle",
            {
                "barrier_names": ["obstacles", "floor", "cup"],
                "barriers.cup": {"type": "tilt", "axis_z": 1, "direction_z": 1},
            },
        ),
    ],
)
def test_a_limit_that_cannot_be_kept_is_refused_with_the_least_that_can(name, others):
    controller = Controller(init_settings("small").replace(others | {name: 1.0}))
    with pytest.raises(ProxyCbfError, match=rf"{name} is 0.01, .* at least") as refusal:
        controller.tune({name: 0.01})
    assert controller.settings[name] == 1.0
    least = float(re.findall(r"at least (\S+)", str(refusal.value))[0])
    controller.tune({name: least})
    with pytest.raises(ProxyCbfError, match="at least"):
        controller.tune({name: least - 0.002})


def test_mistakes_in_the_settings_are_named():
    small = init_settings("small")
    with pytest.raises(ProxyCbfError, match=r"--max-speed is 0\.01.*at least"):
        derive(SMALL_URDF, Request(250.0, (0.1,), max_speed=0.01))
    with pytest.raises(ProxyCbfError, match="'elbw' is no link"):
        Controller(small.replace({"tool.links": ["elbw"]}))
    with pytest.raises(ProxyCbfError, match="listed in zone_names"):
        small.replace({"zones.door.size": 0.1})
    cone = {"type": "tilt", "direction_z": 1, "angle": 0.3}
    with pytest.raises(ProxyCbfError, match=r"axis_x, _y and _z are all 0"):
        small.replace({"barrier_names": ["obstacles", "floor", "cup"], "barriers.cup": cone})
    blind = {"urdf": "", "model": {"level": "constant", "inertia": [2.0, 1.0]}}
    with pytest.raises(ProxyCbfError, match="need a URDF"):
        Controller(Settings({**catalog.demo_settings("joint", blind), **LIMITED}))


@pytest.mark.slow
def test_check_simulates_at_full_speed_and_once_within_the_limits():
    zone = {"type": "sphere", "radius": 0.2, "speed": LIMIT}
    file = init_settings("small").replace(LIMITED | {"zone_names": ["z"], "zones.z": zone})
    runs = list(trials(file, read_urdf(file["urdf"]), 0.0, lambda share: None))
    assert [run["lifted"] for run in runs] == [True] * (len(runs) - 1) + [False]
    assert all(run["passed"] for run in runs)
    assert runs[-1]["error_over_bound"] < runs[1]["error_over_bound"]


@pytest.fixture(scope="module")
def limited():
    zone = {"type": "box", "center_y": 0.5, "size_x": 2, "size_y": 0.4, "size_z": 3, "speed": 0.2}
    changes = {"tool": {"max_speed": 0.6, "max_turn_rate": 1.0}, "zones.z": zone}
    return Controller(init_settings("small").replace(changes | {"zone_names": ["z"]}))


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), scale=st.floats(0.1, 10.0))
def test_the_greatest_speed_along_a_heading_is_within_the_limits_whatever_its_length(
    limited, seed, scale
):
    q, heading = np.random.default_rng(seed).uniform(-2.0, 2.0, (2, 3))
    top, name = limited.stepper.stages.top(q, heading, False, 0.0)
    scaled = limited.stepper.stages.top(q, scale * heading, False, 0.0)
    assert scaled == (pytest.approx(top / scale, rel=1e-6), name)
    speed, turning = motions.speeds(limited.robot, [q], [top * heading])[:, 0]
    assert speed < (0.2 if abs(limited.robot.pose(q)[1, 3] - 0.5) < 0.2 else 0.6)
    assert turning < 1.0
