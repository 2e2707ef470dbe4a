"""init, check, calibrate, report and the example, with a shield's file."""

import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from helpers.arms.designed_arms import example
from helpers.arms.random_arms import random_arm
from helpers.policy.trials import ARMS, SERVOS, judged, plant_of, reckless_episode
from proxycbf_ros import Controller, ProxyCbfError, RunLog, RunRecorder, Shield, load_settings
from proxycbf_ros.calibration.shielded import measure, read_rows, rows_of
from proxycbf_ros.cli.main import main
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.sim.policies.episode import Episode
from proxycbf_ros.sim.policies.run import PolicyRun
from proxycbf_ros.sim.scenarios import catalog

ROOT = Path(__file__).parents[2]
SMALL_ARM = ROOT / "test" / "data" / "three_links.urdf"


def run(capsys, *words):
    status = main([*map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


def recorded(settings, servos, duration=24.0, smooth=False):
    """Quick moves between poses with rests, or else slow waves."""
    shield, home = Shield(settings), np.array(ARMS["so101"].start[:5])
    goals = home - [0, 0.3, 0, 0.3, 0] + np.random.default_rng(0).uniform(-0.35, 0.35, (40, 5))

    def policy(time, q):
        return (
            home + 0.2 * (np.cos(time * np.linspace(1, 2, 5)) - 1)
            if smooth
            else goals[int(time / 1.2)]
        )

    with RunRecorder(shield) as recorder:
        Episode(plant_of("so101", settings, servos, payload=0.1), 30.0, 1.0).run(
            policy, shield, duration
        )
    return recorder.log()


def fitted(settings, log):
    return measure(
        rows_of(log, list(settings["joints"])), settings, Shield(settings).controller.robot
    )


@pytest.mark.parametrize("name", [catalog.PANDA, "xarm_description/urdf/xarm7.urdf"])
def test_check_passes_a_speed_limit_also_with_fingers_that_mimic(capsys, tmp_path, name):
    file, flags = tmp_path / "arm.yaml", ("--rate", 30, "--table", 0, "--max-speed", 0.25)
    assert run(capsys, "init", example(name), *flags, "-o", file)[0] == 0
    assert load_settings(file)["servo.rise"] == 0.05
    status, found = run(capsys, "check", file, "--no-view")
    assert status == 0
    assert all(0.6 < trial["peak_tool_share"] < 1.0 for trial in found["simulations"])


def test_check_names_a_tool_that_is_too_fast(capsys, tmp_path):
    file, flags = tmp_path / "arm.yaml", ("--rate", 10, "--max-speed", 0.1)
    assert run(capsys, "init", SMALL_ARM, *flags, "-o", file)[0] == 0
    file.write_text(re.sub(r"rise: \S+", "rise: 2.0", file.read_text()))
    status, found = run(capsys, "check", file, "--no-view")
    assert status == 1
    assert "of its speed limit" in found["problems"][0]


def test_an_arm_that_we_did_not_develop_on_from_init_to_calibrate(capsys, tmp_path):
    file, tuned = tmp_path / "arm.yaml", tmp_path / "tuned.yaml"
    assert run(capsys, "init", SMALL_ARM, "--rate", 10, "--table", 0, "-o", file)[0] == 0
    assert load_settings(file)["command_interface"] == "position"
    status, said = run(capsys, "check", file, "--no-view")
    assert (status, said["warnings"]) == (0, [])
    approach = said["shield"]["approach"]
    assert 0.0 < approach["least"] <= approach["rests"] < 0.02
    far, _, near = (entry["speed"] for entry in approach["speeds"])
    assert far > 2.0 * near
    status, said = run(capsys, "calibrate", file, "--simulate", "-o", tuned)
    assert (status, said["problems"]) == (0, [])
    # The rehearsal's servos sag as far as the file allows, and a reserve goes on top.
    assert 1.0 < load_settings(tuned)["servo.sag"] / load_settings(file)["servo.sag"] < 2.2
    status, said = run(capsys, "calibrate", file, "-o", tmp_path / "other.yaml")
    assert status == 2
    assert "RunRecorder" in said["error"]


@pytest.mark.parametrize("seed", [14, 38])
def test_a_heavy_arm_with_a_slow_slide_gets_a_file_and_is_safe_with_it(tmp_path, seed):
    (file := tmp_path / "arm.urdf").write_text((arm := random_arm(seed)).urdf)
    request = Request(15.0, interface="position", delay=1.0, table=arm.request.floor)
    log = PolicyRun(derive(file, request).settings, arm.urdf, {"duration": 6.0}).reckless()
    assert figures(log)["passed"]


@pytest.mark.parametrize(("seed", "rate"), [(193, 10.0), (332, 30.0)], ids=["base", "slide"])
def test_the_other_joints_jolt_none_past_its_limit(tmp_path, seed, rate):
    (file := tmp_path / "arm.urdf").write_text((arm := random_arm(seed)).urdf)
    known = {"table": arm.request.floor, "self_collision": arm.request.self_collision}
    settings = derive(file, Request(rate, interface="position", delay=1.0, **known)).settings
    log = PolicyRun(settings, arm.urdf, {"seed": seed}).reckless(slide=bool(seed % 2))
    assert figures(log)["passed"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--rate", 30, "--interface", "effort"], "only --interface position works"),
        (["--rate", 500, "--servo-sag", 0.01], "need --shield"),
        (["--rate", 5], "from 10 to"),
    ],
)
def test_init_refuses_what_a_shield_cannot_do(capsys, tmp_path, flags, said):
    status, answer = run(capsys, "init", SMALL_ARM, *flags, "-o", tmp_path / "arm.yaml")
    assert status == 2
    assert said in answer["error"]


def test_the_sag_of_a_soft_servo_is_measured_and_the_file_stays_safe(settings):
    found = fitted(settings, recorded(settings, "soft"))
    robot, poses = (
        Shield(settings).controller.robot,
        np.random.default_rng(0).uniform(-1.6, 1.6, (500, 5)),
    )
    loads = [abs(robot.gravity(q)[1] + 0.1 * 9.81 * robot.jacobian(q)[2, 1]) for q in poses]
    assert found.fit.sag[1] == pytest.approx(max(loads) / SERVOS["so101"]["soft"].gain, rel=0.3)
    assert found.fit.sag[0] < 0.003  # gravity does not turn the base
    shield = Shield(settings.replace(found.changes))
    episode = reckless_episode("so101", "soft", "diving", 4, shield=shield)
    assert judged(settings, episode, False)["height"] > 0.0


def test_a_stiff_servo_loses_its_sag_and_slow_waves_lower_nothing_that_they_do_not_show(settings):
    found = fitted(settings, recorded(settings, "menagerie", 15.0))
    assert found.fit.sag[:4].max() < 0.003
    # The last joint is hardly loaded here, so its dead band may as well be sag, and counts as that.
    assert found.changes["servo.sag"] < 0.25 * settings["servo.sag"]
    found = fitted(settings, recorded(settings, "soft", 11.0, smooth=True))
    assert found.changes.get("servo.overshoot", 1.0) >= settings["servo.overshoot"]
    assert any("servo.overshoot is not lowered" in note for note in found.notes)


@pytest.mark.parametrize("separator", [",", ";"])
def test_a_table_as_a_spreadsheet_saves_it(tmp_path, separator):
    rows = ["b.command|time|a|b|a.command", "0.5|1e-3|1|2|3", "0.25|100||2|3"]
    text = "\r\n".join(rows).replace("|", separator)
    text = text.replace("0.", "0,") if separator == ";" else text
    (path := tmp_path / "run.csv").write_text(f"\ufeff{text}\r\n", "utf-8")
    time, position, command = read_rows(path, ["a", "b"])
    assert (time.tolist(), command.tolist()) == ([0.001, 100.0], [[3.0, 0.5], [3.0, 0.25]])
    assert np.isnan(position[1, 0])
    with pytest.raises(ProxyCbfError, match=r"has no column c, c\.command"):
        read_rows(path, ["a", "c"])


def test_a_recording_in_degrees_or_too_short_is_refused(settings):
    time, q = np.arange(600) / 30, np.outer(np.sin(np.arange(600) / 30), np.ones(5))
    with pytest.raises(ProxyCbfError, match="not degrees"):
        measure((time, 57.3 * q, 57.3 * q), settings, None)
    with pytest.raises(ProxyCbfError, match="give at least 10 s"):
        measure((time[:60], q[:60], q[:60]), settings, None)
    with pytest.raises(ProxyCbfError, match="does not follow its commands"):
        measure((time, -q, q), settings, None)


def test_the_example_runs_and_its_log_is_drawn(settings, tmp_path, monkeypatch, capsys):
    write_parameters(tmp_path / "so101.yaml", settings)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", "so101.yaml"])
    runpy.run_path(str(ROOT / "examples" / "shielded_policy.py"))
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "0.0 s: unchanged"
    assert lines[-2].startswith("3.3 s: held back by table:")
    result = figures(log := RunLog.load("so101.npz"))
    assert result["passed"]
    assert 0.3 < result["changed_share"] < 0.9
    assert log.signals["reference"][-1, 1] == pytest.approx(0.5)


@pytest.mark.slow
def test_the_demo_is_safe_and_is_not_without_its_barriers(capsys, tmp_path):
    status, said = run(capsys, "demo", "--scenario", "policy", "-o", tmp_path)
    assert (status, said["judged_on"]) == (0, "plant")
    assert (tmp_path / "plots.png").stat().st_size
    file = tmp_path / "parameters.yaml"
    assert run(capsys, "simulate", file, "--no-barriers", "--no-report", "-o", tmp_path)[0] == 1


def test_a_controllers_steps_are_saved_also_when_the_loop_raises(tmp_path):
    controller = Controller(load_settings("package://proxycbf_ros/config/twolink_joint.yaml"))

    def loop():
        with RunRecorder(controller, tmp_path / "run.npz", duration=0.01):
            torques.extend(controller.step(k / 1000, [1.0, 1.0], [0.0, 0.0])[0] for k in range(30))
            controller.step(0.03, [1.0], "fast")
            raise KeyboardInterrupt

    torques = []
    with pytest.raises(KeyboardInterrupt):
        loop()
    log = RunLog.load(tmp_path / "run.npz")
    assert (log.signals["torque"][:-1] == torques[-9:]).all()
    assert np.isnan(log.signals["position"][-1]).all()
    assert log.info["fault"].startswith("the step failed")
    assert controller.on_step is None
