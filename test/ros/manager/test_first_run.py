"""The first hour's steps on an arm, with the page's own commands, against the real manager."""

import subprocess

import pytest
import yaml

pytest.importorskip("controller_manager_msgs", reason="needs a sourced ROS with ros2_control")

from helpers import first_hour
from helpers.ros.control_stack import Stack, trajectory_controller
from helpers.ros.launching import PATIENCE, needs
from proxycbf_ros.settings.storage.parameter_file import write_parameters

pytestmark = needs("proxycbf_ros", "controller_manager", "joint_trajectory_controller")
# The ros2 daemon would outlive the test. Without it, the default 0.5 s can miss the node.
ALONE = {key: ["--no-daemon", "--spin-time", "3"] for key in ["lifecycle", "param"]}


def type_in(arm, commands):
    """The output of commands, for this arm's namespace and its two joints."""
    output = ""
    for words in commands:
        words = [word.replace("/proxycbf", f"{arm.get_namespace()}/proxycbf") for word in words]
        words = [word.replace("0, 0, 0, 0, ", "") for word in words] + ALONE.get(words[1], [])
        done = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE)
        assert done.returncode == 0, done.stderr
        output += done.stdout
    return output


@pytest.mark.usefixtures("_ros")
def test_the_first_slow_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Stack(tmp_path) as arm:
        arm.on_mock_hardware({"joint_trajectory_controller": trajectory_controller()})
        # Mock joints never move, so the turn winds the torque up to its limit.
        blocked = arm.settings.replace({"faults.saturation_time": 0.0})
        write_parameters(tmp_path / "robot.yaml", blocked)
        (launch,), _ = first_hour.step("ros2 launch")
        arm.start("launch", *launch, f"namespace:={arm.get_namespace()}")
        arm.await_report("guard", "present")
        commands, shown = first_hour.step("ros2 lifecycle")
        type_in(arm, commands)
        for key, value in yaml.safe_load(shown).items():
            arm.await_report(key, value)
        arm.await_report("speed_scale", "0.1")
        assert arm.active() == {"proxycbf_watchdog"}

        commands, shown = first_hour.step("ros2 topic pub")
        assert type_in(arm, commands).count(shown.strip()) == 2
        arm.await_report("result", "timed_out")
        assert arm.transition("deactivate")
        arm.await_report("phase", "off")
        assert arm.active() == {"joint_trajectory_controller"}
