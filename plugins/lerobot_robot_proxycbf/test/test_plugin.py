"""LeRobot's own SO-101 driver and Feetech's SDK, over a serial port to a simulated arm."""

import io
import json
import math
import re
from dataclasses import dataclass

import draccus
import numpy as np
import pytest
from feetech import STEP, Bus
from lerobot.robots import RobotConfig, make_robot_from_config, so_follower  # noqa: F401
from lerobot.utils.import_utils import register_third_party_plugins

from helpers.policy.trials import Meshes, plant_of, settings_of
from proxycbf_ros import ProxyCbfError, RunLog
from proxycbf_ros.settings.storage.parameter_file import write_parameters

# The elbow's range is calibrated off its middle, so LeRobot's zero is 114 steps, or 10°, too low.
ZEROS = [2000, 2100, 2114, 2048, 2047.5, 2114]
RANGES = [(750, 3250), (950, 3250), (900, 3100), (968, 3128), (0, 4095), (2000, 3250)]
MOTORS = "shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll", "gripper"


@dataclass
class Program:
    robot: RobotConfig


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """The bus, and a function that makes the robot of a command line, with an owner's answers."""
    settings = settings_of("so101", self_collision=False)
    write_parameters(tmp_path / "so101.yaml", settings)
    bus = Bus(plant_of("so101", settings, "menagerie"), ZEROS, RANGES)
    entries = {
        name: {
            "id": k + 1,
            "drive_mode": 0,
            "homing_offset": 0,
            "range_min": low,
            "range_max": high,
        }
        for k, (name, (low, high)) in enumerate(zip(MOTORS, RANGES, strict=True))
    }
    (tmp_path / "mine.json").write_text(json.dumps(entries))
    register_third_party_plugins()

    def robot(*flags, answer="y\n", arm=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        own = f"{{type: so101_follower, port: {bus.port}, calibration_dir: {tmp_path}{arm}}}"
        words = ["--robot.type=shielded", "--robot.id=mine", f"--robot.arm={own}", *flags]
        words += [f"--robot.file={tmp_path}/so101.yaml", f"--robot.calibration_dir={tmp_path}"]
        made = make_robot_from_config(draccus.parse(Program, args=words).robot)
        made.clock = lambda: bus.plant.time
        return made

    yield bus, robot
    bus.close()


def play(bus, robot, policy, calls):
    """Returns the last action, what was sent of it, and the least height over the table."""
    meshes, plant, heights = Meshes(robot.shield.settings, bus.plant.driven), bus.plant, []
    for _ in range(calls):
        sent = robot.send_action(action := policy(robot.get_observation()))
        robot.arm.get_observation()  # the bus has obeyed once it answers
        for _ in range(4):
            plant.run(4)
            heights.append(meshes.height(np.append(plant.position, plant.fingers)))
    return action, sent, min(heights)


@pytest.mark.parametrize("degrees", ["true", "false"])
def test_safe_actions_pass_and_a_dive_stops_over_the_table(cell, tmp_path, degrees):
    bus, make = cell
    flags = "--robot.offsets={elbow_flex: -10.02}", f"--robot.record={tmp_path}/run.npz"
    robot = make(*flags, arm=f", use_degrees: {degrees}")
    robot.connect()
    start = robot.get_observation()
    nearby = start | {"shoulder_pan.pos": start["shoulder_pan.pos"] + 3.0, "gripper.pos": 40.0}
    action, sent, _ = play(bus, robot, lambda seen: nearby, 10)
    assert sent == action
    assert robot.shield.status.requested == pytest.approx(bus.plant.read(), abs=4 * STEP)

    action, sent, height = play(bus, robot, lambda seen: nearby | {"shoulder_lift.pos": 80.0}, 70)
    assert 0.0 < height < 0.012
    assert sent["shoulder_lift.pos"] < 20.0
    _, held, _ = play(bus, robot, lambda seen: nearby | {"elbow_flex.pos": math.nan}, 1)
    assert held == sent
    robot.disconnect()
    assert len(RunLog.load(tmp_path / "run.npz").signals["time"]) == 81


def test_nothing_moves_until_the_pose_is_confirmed_and_a_change_asks_again(cell, tmp_path, capsys):
    bus, make = cell
    with pytest.raises(ProxyCbfError, match="was not confirmed"):
        (robot := make(answer="r\n")).connect()
    shown = capsys.readouterr().err
    elbows = [float(word) for word in re.findall(r"elbow_flex +(\S+)", shown)]
    assert elbows == pytest.approx(2 * [math.degrees(bus.plant.read()[2]) + 10.0], abs=0.2)
    assert next(tmp_path.glob("*.html")).as_uri() in shown
    assert not robot.is_connected
    with pytest.raises(ProxyCbfError, match="not connected"):
        robot.send_action({"shoulder_pan.pos": 0.0})
    assert bus.goals == 0

    for answer in ("y\n", ""):
        (robot := make("--robot.offsets={elbow_flex: -10}", answer=answer)).connect()
        robot.disconnect()
    with pytest.raises(ProxyCbfError, match="was not confirmed"):
        make("--robot.offsets={elbow_flex: -11}", answer="").connect()


def test_options_that_would_defeat_the_shield_are_refused(cell):
    _, make = cell
    with pytest.raises(ValueError, match="max_relative_target would change"):
        make(arm=", max_relative_target: 5.0")
    with pytest.raises(ProxyCbfError, match="offsets has elbow; allowed"):
        make("--robot.offsets={elbow: 1}").connect()
