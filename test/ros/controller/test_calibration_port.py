"""proxycbf calibrate in a process of its own, against the real node."""

import json
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.arms.small_arm import TRUTH, small_file
from helpers.ros.node_bench import GIVE_UP
from proxycbf_ros import load_settings
from proxycbf_ros.sim.scenarios import catalog


@pytest.fixture
def arm(bench, tmp_path):
    settings = load_settings(small_file(tmp_path))
    scenario = replace(catalog.build("hold", settings, "", TRUTH), duration=1000.0)
    made = bench({"log.duration": 60.0}, scenario, settings).start()
    yield made
    if (command := getattr(made, "command", None)) and command.poll() is None:
        command.kill()
        command.wait()


def begin(arm, *flags, answer=""):
    """The arm's time runs on at about its own pace until it moves, or the command ends."""
    arm.tuned = arm.folder / "tuned.yaml"
    words = ["calibrate", arm.parameter_file, "--node", f"{arm.get_namespace()}/proxycbf"]
    (arm.folder / "answer.txt").write_text(answer)
    with (
        (arm.folder / "answer.txt").open() as question,
        (arm.folder / "out.json").open("w") as output,
        (arm.folder / "errors.txt").open("w") as errors,
    ):
        command = [sys.executable, "-m", "proxycbf_ros", *words, "-o", arm.tuned, "--json", *flags]
        arm.command = subprocess.Popen(command, stdin=question, stdout=output, stderr=errors)
    run_until(arm, lambda: speed(arm) > 0.05 or arm.command.poll() is not None, pause=0.02)


def run_until(arm, done, pause=0.0, patience=GIVE_UP):
    deadline = time.monotonic() + patience
    while not done():
        assert time.monotonic() < deadline, errors(arm)
        arm.run(0.04)
        time.sleep(pause)


def finish(arm):
    run_until(arm, lambda: arm.command.poll() is not None, pause=0.02)
    return arm.command.returncode


def speed(arm):
    return np.abs(arm.rig.plant.velocity).max()


def errors(arm):
    return " ".join((arm.folder / "errors.txt").read_text().split())


@pytest.mark.slow
def test_a_running_arm_is_measured_and_gets_its_own_settings_back(arm):
    begin(arm, "--no-report", answer="y\n")
    assert "calibration is running" in arm.set("gain.base", 0.7).reason
    run_until(
        arm,
        lambda: arm.await_report()["mode"] != "tracking" or not arm.run(0.5),
        patience=10 * GIVE_UP,
    )
    assert arm.command.wait(10 * GIVE_UP) == 0, errors(arm)
    assert "MOVE the arm" in errors(arm)
    assert json.loads((arm.folder / "out.json").read_text())["measured"]["delay"] == 3
    tuned = load_settings(arm.tuned)
    assert_allclose(tuned.per_joint("armature"), TRUTH["armature"], rtol=0.15)
    assert_allclose(tuned.per_joint("friction"), TRUTH["dry_friction"], rtol=0.1)
    assert arm.least_barrier() > 0.0
    run_until(arm, lambda: arm.set("gain.base", 0.7).successful)


@pytest.mark.parametrize("answer", ["n\n", ""])
@pytest.mark.slow
def test_the_arm_stays_still_unless_the_answer_is_yes(arm, answer):
    begin(arm, answer=answer)
    assert finish(arm) == 2
    assert "was not moved" in errors(arm)
    assert np.ptp(arm.truth("position"), axis=0).max() < 0.01


@pytest.mark.parametrize(
    ("cause", "status", "words"),
    [
        (signal.SIGINT, 130, ""),
        (signal.SIGTERM, 130, ""),
        (signal.SIGKILL, -signal.SIGKILL, ""),
        ("hold", 2, "told to hold"),
        ("stop", 2, "a stop was requested"),
    ],
)
@pytest.mark.slow_but("2-130-", "9--9-")
def test_whatever_interrupts_it_stops_the_arm_in_mid_move_and_writes_nothing(
    arm, cause, status, words
):
    begin(arm, "--yes")
    if isinstance(cause, str):
        assert arm.call(cause).success
    else:
        arm.command.send_signal(cause)
    assert arm.command.wait(GIVE_UP) == status
    if cause == signal.SIGKILL:  # the node waits to hear from it, while the arm's time stands
        arm.wait_until(lambda: arm.set("gain.base", 0.7).successful)
    assert speed(arm.run(0.3)) < 0.02
    assert words in errors(arm)
    assert not list(arm.folder.glob("tuned*"))
    assert arm.await_report()["mode"] == "holding"


@pytest.mark.slow
def test_a_slowed_arm_is_not_calibrated(arm):
    assert arm.set("tracking.speed_scale", 0.5).successful
    begin(arm, "--yes")
    assert finish(arm) == 2
    assert "scaled to 50%" in errors(arm)
