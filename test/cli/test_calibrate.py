import re
from pathlib import Path

import numpy as np
import pytest

from helpers import calibration_trials as trials
from helpers.arms.designed_arms import example
from helpers.arms.geared_arms import ARMS
from helpers.arms.small_arm import TRUTH, small_file
from proxycbf_ros import load_settings
from proxycbf_ros.cli.main import main
from proxycbf_ros.settings.storage.editing import edited


@pytest.mark.slow
def test_a_ur10_that_init_knew_nothing_of_tracks_within_2_mm_and_rests_within_3(tmp_path):
    example(ARMS["ur10"].urdf)
    file, truth = trials.named_arm("ur10", tmp_path)
    status, answer = trials.calibrate(file, "--simulate", "--no-report", *trials.flags_for(truth))
    assert (status, answer["problems"]) == (0, [])
    assert "plane" in [run["scenario"] for run in answer["simulations"]]
    result = trials.judge_named("ur10", answer["file"], truth)
    assert result["misses"].pop("delay") == 0
    assert max(result["misses"].values()) < 0.2
    assert result["circle_mm"] < 2.0
    assert 0.0 < min(result["rest_mm"]) < max(result["rest_mm"]) < 3.0
    assert result["rest_mm"][2] == pytest.approx(1000.0 * answer["standoff"], abs=0.8)
    assert all(run["passed"] and not run["backed_off"] for run in result["runs"].values())


@pytest.mark.slow
def test_the_users_file_comes_back_with_its_comments_limits_and_barriers(tmp_path):
    file = small_file(tmp_path, floor=-0.2)
    first, second, _ = load_settings(file)["joints"]
    own = {
        f"limits.{first}.acceleration": 1.5,
        f"limits.{second}.upper": 1.9,
        "urdf": "three_links.urdf",
    }
    text = "# Cell <b>7</b>, ask first\n" + edited(file.read_text(), own)
    file.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    before, output = load_settings(file), tmp_path / "a <b> folder" / "tuned.yaml"
    flags = ["--simulate", *trials.flags_for(TRUTH), "-o", str(output)]
    assert main(["calibrate", str(file), *flags]) == 0

    after, written = load_settings(output), output.read_bytes().decode("utf-8")
    assert re.findall("#.*", written) == re.findall("#.*", file.read_bytes().decode("utf-8"))
    assert written.startswith("\ufeff")
    kept = (".lower", ".upper", ".velocity", ".torque", ".torque_rate", f"{first}.acceleration")
    names = [k for k in before if k.endswith(kept) or k.startswith(("barrier", "body"))]
    assert [after[k] for k in names] == [before[k] for k in names]
    assert Path(after["urdf"]).samefile(before["urdf"])
    assert np.allclose(after.per_joint("armature"), TRUTH["armature"], rtol=0.1)
    assert after["delay"] == TRUTH["delay"]
    page = Path(f"{output}.html").read_text("utf-8")
    assert "data:image/png" in page
    assert f"limits.{first}.armature<td>0.1<td>" in page
    assert "taken as your own" in page
    assert main(["check", str(output)]) == 0


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["-o", "robot.yaml"], "exists"),
        (["-o", "three_links.urdf", "--force"], "is the URDF"),
        (["-o", "."], "is a folder"),
        (["-o", "robot.yaml/tuned.yaml"], "Cannot write"),
        (["--payload", "0"], "--payload needs --simulate"),
        (["--effort-scale", "10"], "--effort-scale needs --from"),
        (["--from", "bag", "--effort-scale", "1", "2"], "one for each of 3"),
        (["--simulate", "--payload", "500"], "Nothing was written"),
    ],
)
def test_a_refusal_or_a_fault_writes_nothing(tmp_path, monkeypatch, capsys, flags, reason):
    monkeypatch.chdir(tmp_path)
    small_file(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["calibrate", "robot.yaml", *flags]) == 2
    assert reason in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("interface", ["velocity", "position"])
@pytest.mark.slow
def test_a_servo_that_lags_more_than_init_assumes_is_measured_and_then_passes(tmp_path, interface):
    file = small_file(tmp_path, interface=interface, armature=(0.0,))
    status, answer = trials.calibrate(file, "--simulate", "--servo-lag", "0.07")
    assert (status, answer["ok"]) == (0, True)
    assert answer["parameters"]["servo.lag"] == pytest.approx(0.07, abs=0.004)
    assert "Delay and lag" in Path(answer["report"]).read_text("utf-8")
    assert main(["check", answer["file"]]) == 0
