import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from visualization_msgs.msg import MarkerArray

from helpers.ros.goals import reach
from helpers.ros.launching import ROOT, ROS2, Launch, installed, needs
from proxycbf_ros.ros.messages.topics import LATCHED, backlog
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.sim.scenarios import catalog

pytestmark = needs()


def parameter_file(tmp_path, changes):
    file = tmp_path / "my arm's: $(file) #1.yaml"
    write_parameters(file, {**catalog.demo_settings("joint", {}), **changes})
    return file


def test_the_arm_stops_at_the_limit_of_the_users_file_while_the_guard_watches(tmp_path):
    file = parameter_file(tmp_path, {"limits.joint1.upper": 1.8})
    with Launch(tmp_path, "twolink_sim", sim="mujoco", duration=2, params_file=file) as launch:
        assert launch.finish() == 0
        assert 1.7 < launch.log.signals["plant_position"][:, 0].max() <= 1.8
        assert "[proxycbf_guard]: watching" in launch.output
        assert not launch.warnings


@pytest.mark.usefixtures("_ros")
@needs("control_msgs")
def test_an_arm_that_holds_takes_action_goals(tmp_path):
    file = parameter_file(tmp_path, {})
    with Launch(tmp_path, "arm_sim", params_file=file, duration=600) as launch:
        assert reach(launch, [0.5, 0.2]).error_code == 0
        launch.press_ctrl_c()
        assert launch.finish() == 0


def test_a_run_that_leaves_the_safe_set_fails_the_launch(tmp_path):
    file = parameter_file(tmp_path, {"cbf.enabled": False})
    with Launch(tmp_path, "twolink_sim", sim="mujoco", duration=2, params_file=file) as launch:
        assert launch.finish() != 0
        assert launch.log.signals["plant_position"][:, 0].max() > 2.5
        assert "UNSAFE" in launch.output


def test_any_arm_holds_the_payload_that_the_argument_gives_it(tmp_path):
    file = parameter_file(tmp_path, {})
    with Launch(tmp_path, "arm_sim", params_file=file, duration=1, payload=0.2) as launch:
        assert launch.finish() == 0
        signals = launch.log.signals
    q1, q2 = signals["plant_position"][-1]
    expected = 9.81 * (0.5 + 0.2) * np.cos(q1 + q2)
    assert signals["plant_torque"][-1, 1] == pytest.approx(expected, rel=0.05)
    assert np.ptp(signals["plant_position"], axis=0).max() < 0.05


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("twolink_sim", {"sim": "gazbo"}, "allowed: one of gazebo, mujoco"),
        ("twolink_sim", {"scenaro": "task1"}, "Did you mean 'scenario'"),
        ("twolink_sim", {"real_time_factor": "fast"}, "real_time_factor is 'fast'"),
        ("twolink_sim", {"real_time_factor": 0}, "Gazebo does not wait"),
        ("twolink_sim", {"params_file": "no such.yaml"}, "Cannot read no such.yaml"),
        ("twolink_sim", {"sim": "mujoco", "duration": 3000}, "trajectory points"),
        ("arm_sim", {}, "Give params_file:=FILE"),
    ],
)
def test_a_wrong_argument_is_named_before_anything_starts(tmp_path, name, arguments, message):
    with Launch(tmp_path, name, **arguments) as launch:
        assert launch.finish() != 0
        assert message in launch.output
        assert "process started" not in launch.output


def test_a_setting_that_only_the_nodes_can_check_ends_the_launch(tmp_path):
    barrier = {"barrier_names": ["mine"], "barriers.mine": {"type": "python", "class": "no:Such"}}
    file = parameter_file(tmp_path, barrier)
    with Launch(tmp_path, "twolink_sim", sim="mujoco", params_file=file) as launch:
        assert launch.finish() != 0
        assert "no:Such" in launch.output


def test_without_gazebo_the_launch_says_what_to_install(tmp_path):
    with Launch(tmp_path, "twolink_sim", {"AMENT_PREFIX_PATH": str(tmp_path)}) as launch:
        assert launch.finish() != 0
        assert "ros-gz-sim" in launch.output
        assert "sim:=mujoco" in launch.output


@pytest.mark.skipif(installed("rviz2"), reason="RViz is installed")
def test_without_rviz_the_launch_says_what_to_install(tmp_path):
    with Launch(tmp_path, "twolink_sim", sim="mujoco", rviz=True) as launch:
        assert launch.finish() != 0
        assert "RViz is missing" in launch.output


@pytest.mark.parametrize("moment", [r"simulator-\d+\]: process started", r"\]: tracking"])
def test_ctrl_c_ends_everything(tmp_path, moment):
    with Launch(tmp_path, "twolink_sim", sim="mujoco", duration=600) as launch:
        launch.await_text(moment)
        launch.await_imports("guard", "controller", "simulator")
        launch.press_ctrl_c()
        assert launch.finish() == 0


def test_ctrl_c_ends_processes_that_are_only_being_started(tmp_path):
    with Launch(tmp_path, "twolink_sim", sim="mujoco", duration=600) as launch:
        launch.await_first_fork()
        launch.press_ctrl_c()
        assert launch.finish() == 0
        assert "escalating" not in launch.output


@pytest.mark.usefixtures("_ros")
def test_markers_follow_a_live_limit_and_the_reference(tmp_path):
    import rclpy
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    def drawn(subscription, name):
        found = [m for array in backlog(subscription) for m in array.markers if m.ns == name]
        return found[-1] if found else None

    def arc_ends_at(angle):
        arc = drawn(safe_set, "limits.joint1")
        return arc and np.isclose(np.arctan2(arc.points[-2].z, arc.points[-2].x), angle)

    def target_is_past_the_limit():
        arm = drawn(target, "target.arm")
        return arm and np.arctan2(arm.points[1].z, arm.points[1].x) > 2.8

    with ExitStack() as stack:
        node = rclpy.create_node("viewer")
        stack.callback(node.destroy_node)
        safe_set = node.create_subscription(MarkerArray, "proxycbf_markers/safe_set", id, LATCHED)
        target = node.create_subscription(MarkerArray, "proxycbf_markers/target", id, 10)
        file = str(catalog.parameter_file("joint"))
        program = "from proxycbf_ros.ros.rviz.markers_node import main; main()"
        markers = subprocess.Popen(
            [sys.executable, "-c", program, "--ros-args", "--params-file", file], cwd=ROOT
        )
        stack.callback(markers.wait)
        stack.callback(markers.kill)
        while not node.count_subscribers("/proxycbf/joint_trajectory"):
            assert markers.poll() is None
            time.sleep(0.05)

        launch = stack.enter_context(Launch(tmp_path, "twolink_sim", sim="mujoco", duration=600))
        launch.until(lambda: arc_ends_at(2.5))
        launch.until(target_is_past_the_limit)
        client = node.create_client(SetParameters, "proxycbf/set_parameters")
        launch.until(client.service_is_ready)
        change = Parameter("limits.joint1.upper", value=2.3).to_parameter_msg()
        request = SetParameters.Request(parameters=[change])
        # A request is lost if the server has not matched the client yet.
        launch.until(lambda: client.call_async(request) and (time.sleep(0.2) or arc_ends_at(2.3)))
        launch.press_ctrl_c()
        assert launch.finish() == 0


def test_a_run_that_stays_inside_but_loses_its_bound_fails_the_launch(tmp_path):
    file = parameter_file(tmp_path, {"velocity_error_bound": 0.01})
    with Launch(tmp_path, "twolink_sim", sim="mujoco", duration=1, params_file=file) as launch:
        assert launch.finish() != 0
        assert launch.log.signals["plant_barrier"].min() > 0
        assert "FAILED" in launch.output
        assert "SAFE" not in launch.output


def test_a_geared_arm_takes_a_list_of_stiffnesses(tmp_path):
    file = parameter_file(tmp_path, {f"limits.joint{k}.armature": 0.5 for k in (1, 2)})
    with Launch(tmp_path, "arm_sim", params_file=file, duration=0.3, stiffness="3e4,1e4") as launch:
        launch.finish()
        conditions = launch.log.info["conditions"]
    assert (conditions["geared"], conditions["stiffness"]) == (True, [30000.0, 10000.0])


def test_a_dump_loads_and_a_save_reaches_the_users_file_without_the_overrides(tmp_path):
    file = parameter_file(tmp_path, {})
    text = file.read_text()
    pace = {"duration": 600, "real_time_factor": 0.2}
    with Launch(tmp_path, "twolink_sim", sim="mujoco", params_file=file, **pace) as launch:

        def ros2(*words):
            options = {"env": launch.environment, "timeout": 60, "text": True}
            return subprocess.check_output([*ROS2, *words], stderr=subprocess.STDOUT, **options)

        launch.await_text(r"\]: tracking")
        node = "--no-daemon", "--spin-time", "3", "/proxycbf"
        dump = ros2("param", "dump", *node)
        assert "state_timeout: 0.0" in dump
        (tmp_path / "dump.yaml").write_text(dump.replace("base: 0.7", "base: 0.6"))
        assert "failed" not in ros2("param", "load", *node, str(tmp_path / "dump.yaml"))
        assert "success=True" in ros2("service", "call", "/proxycbf/save", "std_srvs/srv/Trigger")
        launch.press_ctrl_c()
        assert launch.finish() == 0
    assert file.read_text() == text.replace("base: 0.7", "base: 0.6")
