"""Each command once, with its report. `make test-oldest` runs this on the oldest libraries."""

import json
import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from matplotlib.image import imread

from helpers.arms.small_arm import TRUTH
from helpers.calibration_trials import flags_for
from proxycbf_ros.cli.main import main

URDF = Path(__file__).parent / "data" / "three_links.urdf"


def is_drawn(path):
    return imread(path)[:, :, :3].std() > 0.05


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """What init writes, moved into a namespace."""
    path = tmp_path_factory.mktemp("arm") / "robot.yaml"
    assert main(["init", str(URDF), "--rate", "250", "--armature", "0.1", "-o", str(path)]) == 0
    text, count = re.subn(r"(?m)^/\*\*:", "/left/proxycbf:", path.read_text("utf-8"))
    assert count == 1
    path.write_text(text, "utf-8")
    return str(path)


def test_check(file, capsys):
    assert main(["check", file]) == 0
    output = capsys.readouterr().out
    assert "joint" in output
    assert re.search(r"push held +[\d.]+ N at the tip, built up over 0.2 s", output)
    assert Path(file).with_suffix(".view.html").exists() == bool(find_spec("meshcat"))


def test_simulate_and_report(file, tmp_path):
    assert main(["simulate", file, "--duration", "0.5", "--no-report", "-o", str(tmp_path)]) == 0
    assert main(["report", str(tmp_path / "run.npz"), "-o", str(tmp_path)]) == 0
    assert is_drawn(tmp_path / "plots.png")
    assert is_drawn(tmp_path / "arm.gif")


@pytest.mark.slow
def test_calibrate(file, tmp_path):
    output = tmp_path / "tuned.yaml"
    assert main(["calibrate", file, "--simulate", *flags_for(TRUTH), "-o", str(output)]) == 0
    assert "/left/proxycbf:" in output.read_text("utf-8")
    assert "data:image/png" in Path(f"{output}.html").read_text("utf-8")


def test_paper(tmp_path, capsys):
    assert main(["paper", "--duration", "0.002", "--json", "-o", str(tmp_path)]) == 0
    assert [is_drawn(path) for path in json.loads(capsys.readouterr().out)["figures"]] == [True] * 2


def test_demo(tmp_path):
    assert main(["demo", "--scenario", "task1", "--duration", "0.3", "-o", str(tmp_path)]) == 0
    assert is_drawn(tmp_path / "plots.png")
