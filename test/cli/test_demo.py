"""proxycbf demo and report, run as a user runs them."""

import json
import subprocess
import sys

import numpy as np
import pytest

from proxycbf_ros import RunLog
from proxycbf_ros.cli.main import main


def demo(folder, *flags):
    command = [sys.executable, "-m", "proxycbf_ros", "demo", "--json", "-o", folder, *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert "Traceback" not in done.stderr
    return done.returncode, json.loads(done.stdout)


@pytest.mark.slow
def test_the_joint_demo_meets_its_figures_and_saves_a_report(tmp_path):
    status, result = demo(tmp_path / "a run")
    assert (status, result["duration"], result["judged_on"]) == (0, 15.0, "plant")
    assert len(result["closest_approach"]) == 4
    assert all(0 <= distance < 0.1 for distance in result["closest_approach"].values())
    assert result["max_velocity_error"] < 0.15
    assert result["median_tracking_error"] < 0.05
    assert np.less(result["peak_torque"], [150, 60]).all()
    log = RunLog.load(result["log"])
    assert log.info["conditions"]["delay"] == 2
    assert len(log.signals["plant_time"]) - len(log.signals["time"]) == pytest.approx(300, abs=2)
    # Chatter would add to the torque's total variation, which is a few times its range.
    assert np.abs(np.diff(log.signals["plant_torque"], axis=0)).sum(axis=0).max() < 1000
    for name in ("report.html", "plots.png", "arm.gif"):
        assert (tmp_path / "a run" / name).stat().st_size > 500


def test_without_barriers_the_arm_crosses_and_the_demo_says_so(tmp_path, capsys):
    status, result = demo(tmp_path, "--no-barriers", "--duration", "2", "--no-report")
    assert (status, result["safe"]) == (1, False)
    assert result["min_barrier"] < -0.5
    assert main(["report", result["log"]]) == 1
    assert "UNSAFE: the arm crossed joint2.upper" in capsys.readouterr().out


@pytest.mark.slow
def test_a_task_scenario_through_the_node_repeats(tmp_path):
    flags = "--scenario", "task2", "--duration", "2", "--no-report"
    (status, first), (_, second) = (demo(tmp_path / name, *flags) for name in "ab")
    assert status == 0
    assert 0 <= first["min_barrier"] < 0.05
    assert first["min_barrier"] == pytest.approx(second["min_barrier"], abs=1e-9)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["demo", "--payload", "-1"], "payload is '-1'; allowed: a number from 0"),
        (["demo", "--set", "cbf.rate=0"], "cbf.rate is '0'; allowed"),
        (["report", __file__], "not a whole run log"),
        (["report", "absent.npz"], "Cannot read absent.npz"),
    ],
)
def test_refused_input_is_one_json_document_and_status_2(words, message, capsys):
    assert main([*words, "--json"]) == 2
    assert message in json.loads(capsys.readouterr().out)["error"]
