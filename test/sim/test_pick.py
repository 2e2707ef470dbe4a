"""The pick demo, judged on the plant."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from helpers.arms.designed_arms import example
from helpers.browser import CHROMIUM, chromium
from helpers.viewed_runs import NEEDS_MESHCAT
from proxycbf_ros import RunLog
from proxycbf_ros.cli.main import main
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.report.document import document
from proxycbf_ros.report.summary import headline
from proxycbf_ros.report.view.embedding import run_view
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.picking.run import PickRun
from proxycbf_ros.sim.scenarios import catalog

URDF = example(catalog.PANDA)


@cache
def settings_of(interface):
    """The demo's file. The servo's lacks self-collision, which takes longest to derive."""
    if interface == "effort":
        return catalog.pick_settings({})
    request = Request(1000.0, catalog.PANDA_ROTORS, table=0.0, interface=interface)
    return derive(URDF, request).settings


@cache
def idle_log():
    """The fingers close on nothing."""
    run = PickRun(settings_of("effort"), {})
    return run.run(job=lambda controller, scene, driver, cell: driver.grip(closed=True)).log()


@pytest.mark.parametrize(("interface", "seed", "mass"), [("effort", 3, 1.0), ("position", 1, 0.05)])
@pytest.mark.slow_but("effort-3-1.0")
def test_the_cube_gets_to_the_bin_despite_a_waypoint_under_the_table(interface, seed, mass):
    run = PickRun(settings_of(interface), {"seed": seed, "payload": mass}).run()
    outcome = run.outcome()
    assert (outcome["cube_in_bin"], outcome["cube_mass"]) == (True, mass)
    assert (outcome["touched"], outcome["unfinished"]) == ([], None)
    assert run.loop.controller.status.fault == ""
    assert run.results[1].name == "blocked"
    assert "table:panda_" in run.results[1].reason
    assert 0.0 < outcome["least_distance"]["table"] < 0.012
    assert 0.0 < outcome["least_distance"]["bin"] < 0.02  # so the hand was inside


def test_without_barriers_the_fingers_hit_the_table(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(catalog, "pick_settings", settings_of("effort").replace)
    flags = ["--no-barriers", "--duration", "3.5", "--no-report", "--json", "-o", str(tmp_path)]
    assert main(["demo", "--scenario", "pick", *flags]) == 1
    result = json.loads(capsys.readouterr().out)
    assert (result["safe"], result["cube_in_bin"]) == (False, False)
    assert result["least_distance"]["table"] <= 0.0
    assert re.match(r"UNSAFE: the arm touched table:panda_\w+finger", headline(result))
    assert figures(RunLog.load(result["log"]))["touched"] == result["touched"]


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        ({}, "FAILED: the cube is not in the bin"),
        ({"cube_in_bin": True}, "SAFE"),
        ({"cube_in_bin": True, "unfinished": "it is late"}, "FAILED: the job was not finished"),
        ({"cube_in_bin": True, "touched": ["bin:panda_hand"]}, "UNSAFE: the arm touched bin"),
    ],
)
def test_the_verdict_needs_the_job_done_and_nothing_touched(outcome, words):
    log = idle_log()
    result = figures(replace(log, info=log.info | {"pick": log.info["pick"] | outcome}))
    assert headline(result).startswith(words)
    assert result["passed"] == (words == "SAFE")


@NEEDS_MESHCAT
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")
def test_the_view_moves_the_fingers_with_their_hulls_and_the_cube(tmp_path):
    pytest.importorskip("websockets.sync", reason="driving the browser needs websockets")
    log = idle_log()
    cube = log.signals["plant_cube"].copy()
    cube[-1] = [0.3, 0.2, 0.1, 0.0, 0.6, 0.0, 0.8]
    view = run_view(replace(log, signals=log.signals | {"plant_cube": cube}))
    (page := tmp_path / "run.html").write_text(document("test", view.html), "utf-8")
    shown = """{const {parts, cube, root} = proxycbfView; root.updateWorldMatrix(true, true);
      const [left, right] = ["left", "right"].map((side) => parts.find((part) =>
        part.role === "body" && part.name === `panda_${side}finger`).object
        .getWorldPosition(cube.position.clone()));
      [left.distanceTo(right), ...cube.position.toArray(), ...cube.quaternion.toArray()]}"""
    with chromium(tmp_path / "profile") as browser:
        browser.open(page)
        first = browser.run(shown)
        browser.run(
            "{const s = document.getElementById('view-frame'); s.value = s.max; s.oninput()}"
        )
        last = browser.run(shown)
        assert browser.run("proxycbfView.obstacles.map((solid) => solid.name)") == ["bin"] * 5
    openings = log.signals["plant_fingers"][[0, -1]].sum(axis=1)
    assert openings == pytest.approx([0.08, 0.0], abs=0.003)
    assert [first, last] == pytest.approx(np.column_stack([openings, cube[[0, -1]]]), abs=1e-4)
