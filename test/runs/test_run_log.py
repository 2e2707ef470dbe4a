"""Run logs, and the files of every released format."""

from pathlib import Path

import numpy as np
import pytest

from proxycbf_ros import Controller, ProxyCbfError, RunLog, load_settings
from proxycbf_ros.report.page import write_report
from proxycbf_ros.runs import run_log
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

RELEASED = Path(__file__).parents[1] / "released"
SETTINGS = catalog.demo_settings("joint", {})


@pytest.fixture(scope="module")
def log():
    return Loop(SETTINGS, catalog.build("joint", SETTINGS, "", {"duration": 0.1})).run().log()


def test_a_log_reads_back_whole(log, tmp_path):
    log.save(tmp_path / "run.npz")
    loaded = RunLog.load(tmp_path / "run.npz")
    assert (loaded.settings, loaded.description, loaded.info) == (
        SETTINGS,
        log.description,
        log.info,
    )
    np.testing.assert_equal(loaded.signals, log.signals)


def test_a_cut_or_newer_log_is_refused(log, tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    with monkeypatch.context() as patch:
        patch.setattr(run_log, "FORMAT_VERSION", 99)
        log.save(path)
    with pytest.raises(ProxyCbfError, match="format version 99"):
        RunLog.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ProxyCbfError, match="not a whole run log"):
        RunLog.load(path)


def test_the_recorder_keeps_the_newest_steps_in_order():
    controller, recorder, q = Controller(SETTINGS), run_log.Recorder(2, 4), np.ones(2)
    for step in range(6):
        recorder.record((0.0, q, q, None), *controller.step(step / 1000, q, 0 * q), 0.0)
    assert recorder.signals()["time"].tolist() == [0.002, 0.003, 0.004, 0.005]
    assert recorder.signals(last=1)["time"].tolist() == [0.005]


def test_the_recorder_keeps_what_was_active_for_the_steps_that_it_holds():
    recorder, q = run_log.Recorder(2, 4), np.ones(2)
    torque, status = Controller(SETTINGS).step(0.0, q, 0 * q)
    steps = (0.0, "a"), (1.0, "b"), (2.0, "b"), (3.0, "c"), (3.001, "d"), (4.0, "d")
    for status.time, name in steps:
        status.active = (name,)
        recorder.record((status.time, q, q, None), torque, status, 0.0)
    assert recorder.changes()["active"] == [(1.0, ("b",)), (3.0, ("c",)), (4.0, ("d",))]


def test_users_text_stays_text_in_a_report(log, tmp_path):
    hostile = RunLog(log.settings, "", log.signals, {**log.info, "fault": "<script>$x^$"})
    assert "&lt;script&gt;$x^$" in write_report(hostile, tmp_path).read_text()


def test_files_of_format_1_open_whole(tmp_path):
    saved = RunLog.load(RELEASED / "run_1.npz")
    assert saved.signals["plant_position"].shape == (110, 2)
    assert len(saved.signals) == 27
    assert write_report(saved, tmp_path).exists()
    settings = load_settings(RELEASED / "parameters_1.yaml")
    assert settings == saved.settings
    assert settings["barriers.ball.radius"] == 0.2
    assert Controller(settings).step(0.0, [1.0, 1.0], [0.0, 0.0])[1].fault == ""
