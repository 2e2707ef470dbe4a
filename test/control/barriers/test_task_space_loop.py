"""Barriers on a frame, in closed loop with the MuJoCo plant."""

import numpy as np
import pytest

from helpers.arms.sample_arms import drive, twolink_settings
from proxycbf_ros import load_settings
from proxycbf_ros.files import config_file
from proxycbf_ros.runs import verdict
from proxycbf_ros.settings.storage.parameter_file import read_parameters
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

PAPER_BARRIERS = {
    "task1": lambda x, z: x**2 + z**2 - 0.25,
    "task2": lambda x, z: 1 + x - z**2,
    "task3": lambda x, z: 1 + x + z,
}
# Long enough, in s, to meet the barrier and to leave it again.
DURATIONS = {"task1": 8.0, "task2": 6.3, "task3": 6.3}


@pytest.mark.parametrize("name", PAPER_BARRIERS)
@pytest.mark.slow_but("task1", "task2")
def test_the_papers_task_cases_stay_safe_and_track_under_delay_and_stalls(name):
    settings = load_settings(catalog.parameter_file(name))
    log = (
        Loop(settings, catalog.build(name, settings, "", {"duration": DURATIONS[name]})).run().log()
    )
    figures, (x, _, z) = verdict.figures(log), log.signals["plant_tip"].T
    assert 0.0 <= PAPER_BARRIERS[name](x, z).min() < 0.05
    assert figures["max_velocity_error"] < settings["velocity_error_bound"] <= 0.2
    assert figures["median_tracking_error"] < 0.03
    assert figures["safe"]
    assert figures["fault"] is None


def as_in_gazebo(name, changes):
    """With Gazebo's longer delay, and so its lower gain."""
    settings = catalog.demo_settings(name, read_parameters(config_file("gazebo.yaml")) | changes)
    options = {"duration": DURATIONS[name], "stall_length": 0.0, "delay": 3, "lost_samples": 0.3}
    scenario = catalog.build(name, settings, "", options | {"watchdog": True})
    return verdict.figures(Loop(settings, scenario).run().log())


@pytest.mark.parametrize("name", PAPER_BARRIERS)
@pytest.mark.slow_but("task3")
def test_the_task_files_keep_their_bound_with_gazebos_delay(name):
    figures = as_in_gazebo(name, {})
    assert figures["passed"], figures


def test_a_joint_on_a_barrier_keeps_its_load_while_another_brakes_in_a_fault():
    """This acceleration loses L. Taken for blocked, joint2 would be thrown 0.024 deep."""
    figures = as_in_gazebo("task1", {"limits.joint1.acceleration": 16.0})
    assert figures["fault"]
    assert figures["min_barrier"] > -0.01


# From START the tip is at (1, 0, 1). The way to TARGET leaves each of these sets.
START, TARGET = [0.0, np.pi / 2], [1.6, 0.0, 0.4]
CUBE = {"size_x": 1.0, "size_y": 1.0, "size_z": 1.0}
FRAME_BARRIERS = {
    "plane": ({"normal_z": 1.0, "point_z": 0.7}, lambda x, z: z - 0.7),
    "box": (
        {**CUBE, "center_x": 0.8, "center_z": 1.2},
        lambda x, z: np.minimum(1.3 - x, z - 0.7),
    ),
    "keep_out_box": (
        {**CUBE, "center_x": 1.4, "center_z": 0.2},
        lambda x, z: np.maximum(np.abs(x - 1.4), np.abs(z - 0.2)) - 0.5,
    ),
    "keep_in_sphere": (
        {"center_x": 1.0, "center_z": 1.1, "radius": 0.5},
        lambda x, z: 0.5 - np.hypot(x - 1.0, z - 1.1),
    ),
    "keep_out_sphere": (
        {"center_x": 1.5, "center_z": 0.4, "radius": 0.4},
        lambda x, z: np.hypot(x - 1.5, z - 0.4) - 0.4,
    ),
    "quadric": ({"xx": -0.5, "linear_z": 1.0}, lambda x, z: z - 0.5 * x**2),
}


def reach_past(settings):
    return drive(settings, START, 1.0, lambda controller, _: controller.reach(TARGET))


@pytest.mark.parametrize("kind", FRAME_BARRIERS)
def test_the_tip_stops_just_inside_a_barrier(kind):
    entry, h = FRAME_BARRIERS[kind]
    x, _, z = reach_past(twolink_settings(it={"type": kind, **entry}))["plant_tip"].T
    assert h(TARGET[0], TARGET[2]) < 0.0 <= h(x, z).min() < 0.03


def test_a_barrier_can_guard_another_frame_than_the_tip():
    floor = {"type": "plane", "normal_z": 1.0, "point_z": -0.1, "frame": "link2"}
    elbow_height = np.sin(reach_past(twolink_settings(floor=floor))["plant_position"][:, 0])
    assert -0.1 <= elbow_height.min() < -0.08


def test_a_joint_limit_and_a_frame_barrier_hold_at_once():
    settings = twolink_settings(it={"type": "plane", "normal_z": 1.0, "point_z": 0.8}).replace(
        {"limits.joint2": {"continuous": False, "lower": 1.35, "upper": 3.0}}
    )
    signals = reach_past(settings)
    assert 1.35 <= signals["plant_position"][:, 1].min() <= signals["plant_position"][-1, 1] < 1.38
    assert 0.8 <= signals["plant_tip"][:, 2].min() <= signals["plant_tip"][-1, 2] < 0.83


def test_a_users_barrier_class_is_enforced(tmp_path):
    source = tmp_path / "steep.py"
    source.write_text(
        "from proxycbf_ros import Barrier\n"
        "class Steep(Barrier):\n"
        "    def value(self, q):\n"
        "        return self.frame_pose(q)[2, 0] - 0.9\n"
    )
    signals = reach_past(twolink_settings(mine={"type": "python", "class": f"{source}:Steep"}))
    assert 0.9 <= np.sin(signals["plant_position"].sum(axis=1)).min() < 0.92
