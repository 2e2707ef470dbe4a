import os
import signal
import time

import numpy as np
import pytest
from sensor_msgs.msg import JointState

from helpers.ros.goals import reach
from helpers.ros.launching import Launch, needs
from proxycbf_ros.files import config_file
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.messages.topics import SENSOR, backlog
from proxycbf_ros.settings.storage.parameter_file import read_parameters, write_parameters
from proxycbf_ros.sim.scenarios import catalog, twolink

pytestmark = needs("ros_gz_sim", "ros_gz_bridge", "gz_ros2_control", "controller_manager")


@pytest.fixture
def _watchdog():
    from proxycbf_ros.ros.manager.effort_controller import NOT_BUILT, watchdog_is_built

    if not watchdog_is_built():
        pytest.skip(NOT_BUILT)


@pytest.fixture
def rushing(_ros):
    """Whether joint2 is on its way to its lower limit, at speed."""
    import rclpy

    node = rclpy.create_node("watcher")
    states = node.create_subscription(JointState, "joint_states", id, SENSOR)
    yield lambda: any(s.velocity[s.name.index("joint2")] < -2.5 for s in backlog(states))
    node.destroy_node()  # not right after a kill: see Bench.disconnect


def slow_gazebo(tmp_path, **arguments):
    """Where Gazebo does not wait, a busy machine needs a slow world and a patient guard."""
    overlay = tmp_path / "patient guard.yaml"
    write_parameters(
        overlay, {**read_parameters(config_file("gazebo.yaml")), "guard.timeout": 0.12}
    )
    slow = {"gui": False, "real_time_factor": 0.15, "overlay_file": overlay}
    return Launch(tmp_path, "twolink_sim", **slow, **arguments)


@pytest.fixture(scope="module")
def joint_run(tmp_path_factory):
    with slow_gazebo(tmp_path_factory.mktemp("gazebo"), duration=2.5) as launch:
        assert launch.finish() == 0
        assert not launch.warnings
        return launch.log


def test_the_arm_reaches_its_limits_and_stays_inside(joint_run):
    highest = joint_run.signals["plant_position"].max(axis=0)
    assert highest == pytest.approx([2.45, 1.95], abs=0.05)
    assert not joint_run.info["fault"]


def test_the_arm_does_not_drop_at_start_up(joint_run):
    before = joint_run.signals["plant_time"] < joint_run.info["start_time"] - 0.05
    assert before.sum() > 100
    assert np.abs(joint_run.signals["plant_position"][before] - twolink.JOINT_START).max() < 0.005


def test_the_controller_gets_the_papers_velocity_error(joint_run):
    signals = joint_run.signals
    true = {q.tobytes(): row for row, q in enumerate(signals["plant_position"])}
    moving = signals["time"] > joint_run.info["start_time"]
    rows = [true.get(q.tobytes(), -1) for q in signals["position"][moving]]
    seen = np.array(rows) >= 0
    error = (signals["plant_velocity"][rows] - signals["velocity"][moving])[seen]
    time = signals["time"][moving][seen] - joint_run.info["start_time"]
    assert time.max() > 2
    assert np.abs(error - 0.2 * np.sin(2 * time)[:, None]).max() < 0.005


def test_gazebos_arm_feels_the_papers_disturbance(joint_run):
    """The torque that the URDF's dynamics need, less the commanded one, is 10·sin t."""
    signals, robot = joint_run.signals, Robot(joint_run.description, joint_run.settings["joints"])
    time = signals["plant_time"] - joint_run.info["start_time"]
    q, velocity = signals["plant_position"], signals["plant_velocity"]
    acceleration = np.gradient(velocity, time, axis=0)
    needed = np.array(
        [robot.torque(*state) for state in zip(q, velocity, acceleration, strict=True)]
    )
    for begin in (0.0, 0.8, 1.6):
        window = (begin < time) & (time < begin + 0.8)
        felt = np.median((needed - signals["plant_torque"])[window], axis=0)
        assert felt == pytest.approx([np.median(10 * np.sin(time[window]))] * 2, abs=1.0)


def test_the_tip_stops_at_a_task_barrier(tmp_path):
    file = tmp_path / "wider circle.yaml"
    values = read_parameters(catalog.parameter_file("task1"))
    write_parameters(file, {**values, "barriers.circle.constant": -(1.3**2)})
    with slow_gazebo(tmp_path, scenario="task1", params_file=file, duration=2) as launch:
        assert launch.finish() == 0
        signals = launch.log.signals
    assert np.linalg.norm(signals["plant_target"][-1]) < 1.0
    assert 1.3 <= np.linalg.norm(signals["plant_tip"], axis=1).min() < 1.4


@pytest.mark.parametrize("choice", [{}, {"watchdog": False}], ids=["default", "forward"])
def test_the_guard_stops_the_arm_when_the_controller_is_killed_at_speed(tmp_path, rushing, choice):
    with slow_gazebo(tmp_path, duration=4.5, **choice) as launch:
        controller = launch.pid("controller")
        launch.until(rushing)
        os.kill(controller, signal.SIGKILL)
        assert launch.finish() == 0
        log = launch.log
    assert "fell silent" in log.info["fault"]
    assert log.signals["plant_barrier"].min() >= 0
    assert np.ptp(log.signals["plant_position"][-300:], axis=0).max() < 0.05


@pytest.mark.usefixtures("_watchdog")
def test_the_watchdog_stops_the_arm_when_both_processes_are_killed_at_speed(tmp_path, rushing):
    with Launch(tmp_path, "twolink_sim", gui=False, duration=4.5) as launch:
        both = launch.pid("guard"), launch.pid("controller")
        launch.until(rushing)
        for pid in both:
            os.kill(pid, signal.SIGKILL)
        assert launch.finish() == 0
        signals = launch.log.signals
    assert signals["plant_barrier"].min() >= 0
    assert np.ptp(signals["plant_position"][-300:], axis=0).max() < 0.01


@pytest.mark.usefixtures("_watchdog")
def test_a_frozen_controller_is_bridged(tmp_path, rushing):
    with slow_gazebo(tmp_path, duration=4.0, lockstep=False) as launch:
        controller = launch.pid("controller")
        launch.until(rushing)
        os.kill(controller, signal.SIGSTOP)
        time.sleep(0.5)  # up to 75 simulated ms
        os.kill(controller, signal.SIGCONT)
        assert launch.finish() == 0
        log = launch.log
    assert not log.info["fault"]
    assert log.info["bridged_steps"]


@pytest.mark.usefixtures("_ros")
@needs("control_msgs")
def test_an_arm_that_holds_in_gazebo_takes_action_goals(tmp_path):
    with slow_gazebo(tmp_path, scenario="hold", duration=600) as launch:
        assert reach(launch, [0.5, 0.2]).error_code == 0
        launch.press_ctrl_c()
        assert launch.finish() == 0
        assert launch.log.signals["plant_position"][-1] == pytest.approx([0.5, 0.2], abs=0.02)


@pytest.mark.parametrize("moment", [r"spawner-\d+\]: process started", r"\]: tracking"])
def test_ctrl_c_ends_everything_and_gazebo_too(tmp_path, moment):
    with slow_gazebo(tmp_path, duration=600) as launch:
        launch.await_text(moment)
        launch.press_ctrl_c()
        assert launch.finish() == 0
