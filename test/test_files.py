"""Every file is written whole or not at all, and none that is damaged passes for whole."""

import os
import re
import resource
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from helpers.arms.small_arm import small_file
from proxycbf_ros import ProxyCbfError, RunLog, files, load_settings
from proxycbf_ros.cli import calibrate, report
from proxycbf_ros.cli.main import main
from proxycbf_ros.settings.storage.editing import rewrite
from proxycbf_ros.settings.storage.parameter_file import (
    parse_sections,
    read_parameters,
    write_parameters,
)

LOG = Path(__file__).parent / "released" / "run_1.npz"


@contextmanager
def room_for(size):
    """The kernel refuses to let any file grow past this."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return contents(small_file(tmp_path_factory.mktemp("arm"), floor=-0.2).parent)


@pytest.fixture
def file(written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path, data in written.items():
        (tmp_path / path.name).write_bytes(data)
    return tmp_path / "robot.yaml"


@pytest.mark.parametrize(
    "words",
    [
        ["init", "three_links.urdf", "--rate", "250", "--force"],
        ["report", str(LOG), "-o", "."],
        ["simulate", "robot.yaml", "--duration", "0.05", "--no-report", "-o", "."],
        ["calibrate", "robot.yaml", "--simulate", "-o", "robot.yaml", "--force"],
        ["calibrate", "robot.yaml", "--simulate", "-o", "new/folder/tuned.yaml"],
    ],
    ids=lambda words: words[0],
)
def test_a_command_on_a_full_disk_changes_nothing(file, capsys, words):
    for name in ("run.npz", "plots.png", "report.html"):
        file.with_name(name).write_text("from before")
    before = contents(file.parent)
    with room_for(2000):
        status = main(words)
    said = capsys.readouterr().err
    assert (status, contents(file.parent)) == (2, before)
    assert "Make room" in said
    assert "measurement" not in said  # calibrate finds out before the arm moves


def test_an_interrupted_write_leaves_no_draft(file):
    def write():
        with files.replacing(file) as draft:
            draft.write(b"half")
            raise KeyboardInterrupt

    before = contents(file.parent)
    with pytest.raises(KeyboardInterrupt):
        write()
    assert contents(file.parent) == before


def test_a_pipe_is_written_to_and_not_replaced():
    reader, writer = os.pipe()
    files.write_atomically(f"/dev/fd/{writer}", b"text")
    os.close(writer)
    with open(reader, "rb") as pipe:
        assert pipe.read() == b"text"


def test_nothing_else_in_the_package_writes_a_file():
    scratch = {"files.py", "contact.py", "gazebo_launch.py"}  # the last two in temporary folders
    writers = {
        path.name
        for path in Path(files.__file__).parent.rglob("*.py")
        if re.search(
            r"\.write_(text|bytes)\(|savefig\((?!file|image)|np\.save\w*\(", path.read_text("utf-8")
        )
    }
    assert writers <= scratch


@pytest.mark.slow
@pytest.mark.parametrize("room", [2000, 20000])
def test_calibrate_keeps_its_measurement_when_the_disk_fills_meanwhile(
    file, capsys, monkeypatch, room
):
    def fill_and_rewrite(*arguments):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
        rewrite(*arguments)

    file = small_file(file.parent, interface="position", armature=(0.0,))
    monkeypatch.setattr(calibrate, "rewrite", fill_and_rewrite)
    with room_for(resource.RLIM_INFINITY):
        status = main(["calibrate", str(file), "--simulate", "--servo-lag", "0.07"])
    printed, tuned = capsys.readouterr(), file.with_name("tuned.yaml")
    if room == 2000:
        assert (status, tuned.exists()) == (2, False)
        tuned.write_text(printed.err[printed.err.index("# This file") :])
    else:
        assert (status, "No report" in printed.out) == (0, True)
    assert load_settings(file, read_parameters(tuned))["servo.lag"] == pytest.approx(
        0.07, abs=0.004
    )
    assert not list(file.parent.glob("*.html")) + list(file.parent.glob(".*"))


@pytest.mark.parametrize("writer", ["init", "a run", "saving"])
def test_a_parameter_file_that_is_cut_anywhere_is_refused(file, writer):
    if writer == "a run":
        write_parameters(file, load_settings(file))
    if writer == "saving":
        rewrite(file, file, {"scene.timeout": 0.5})
    text = file.read_text("utf-8").rstrip()
    assert "floor" in parse_sections(text, file)["/**"]["barrier_names"]
    for size in range(text.index("\n")):
        assert not parse_sections(text[:size], file)
    for size in range(text.index("\n"), len(text), 3):
        with pytest.raises(ProxyCbfError, match="cut short"):
            parse_sections(text[:size], file)


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text + "    status_rate: 10\n",
        lambda text: re.sub("(?m)^ *#.*\n", "", text),
        lambda text: "\ufeff" + text.replace("\n", " \r\n"),
    ],
)
def test_an_edited_parameter_file_is_not_taken_for_a_cut_one(file, edit):
    file.write_bytes(edit(file.read_text("utf-8")).encode())
    assert "floor" in load_settings(file)["barrier_names"]


def test_a_damaged_byte_in_a_run_log_is_refused_or_harmless(tmp_path):
    log, path = RunLog.load(LOG), tmp_path / "run.npz"
    log.signals = {name: log.signals[name][:2] for name in ("time", "position")}
    log.save(path)
    data, refusals = path.read_bytes(), set()
    for at in (*range(0, 200, 7), *range(data.index(b"PK\1\2") - 150, len(data))):
        path.write_bytes(data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :])
        try:
            np.testing.assert_equal(RunLog.load(path).signals, log.signals)
        except ProxyCbfError as error:
            refusals.add(str(error))
    assert ["not a whole run log" in text for text in refusals] == [True]


def test_a_crash_does_not_exit_with_the_status_of_a_verdict(monkeypatch, capsys):
    monkeypatch.setattr(report, "figures", None)
    assert main(["report", str(LOG)]) == 70
    assert "TypeError" in capsys.readouterr().err
