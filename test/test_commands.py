"""Each command once, as the first hour has it. `make test-oldest` runs this on old libraries."""

import json
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from matplotlib.image import imread

from helpers import first_hour
from helpers.arms.small_arm import TRUTH, small_file
from helpers.calibration_trials import flags_for
from proxycbf_ros.cli.main import main

URDF = Path(__file__).parent / "data" / "three_links.urdf"


def is_drawn(path):
    return imread(path)[:, :, :3].std() > 0.05


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Runs one of the page's commands, whose output must be like the page's. Later flags win."""
    monkeypatch.chdir(tmp_path)

    def run(name, *flags):
        (words,), shown = first_hour.step(f"proxycbf {name}")
        assert main([*words[1:], *flags]) == 0
        first_hour.assert_like(shown, output := capsys.readouterr().out)
        return output

    return run


def in_a_namespace(path):
    text, count = re.subn(r"(?m)^/\*\*:", "/left/proxycbf:", path.read_text("utf-8"))
    assert count == 1
    path.write_text(text, "utf-8")
    return path


def test_demo(follow):
    follow("demo", "--duration", "2")  # by when it has met a limit
    (plots,) = Path("runs").glob("*/plots.png")
    assert is_drawn(plots)


def test_init_check_simulate_and_report(follow):
    shutil.copy(URDF, "robot.urdf")
    follow("init", "--rate", "250")
    file = in_a_namespace(Path("robot.yaml"))
    assert re.search(r"push held +[\d.]+ N at the tip, built up over 0.2 s", follow("check"))
    assert file.with_suffix(".view.html").exists() == bool(find_spec("meshcat"))
    follow("simulate", "--duration", "0.5", "--no-report")
    assert main(["report", "run/run.npz", "-o", "run"]) == 0
    assert is_drawn("run/plots.png")
    assert is_drawn("run/arm.gif")


def test_calibrate(follow, tmp_path):
    file = in_a_namespace(small_file(tmp_path))  # a table and self-collision would double the time
    follow("calibrate", *flags_for(TRUTH))
    before, after = file.read_text("utf-8"), Path("rehearsal.yaml").read_text("utf-8")
    assert "/left/proxycbf:" in after
    assert re.findall("#.*", after) == re.findall("#.*", before)
    assert "data:image/png" in Path("rehearsal.yaml.html").read_text("utf-8")


def test_paper(tmp_path, capsys):
    assert main(["paper", "--duration", "0.002", "--json", "-o", str(tmp_path)]) == 0
    assert [is_drawn(path) for path in json.loads(capsys.readouterr().out)["figures"]] == [True] * 2
