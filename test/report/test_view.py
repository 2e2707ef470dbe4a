"""What the 3-D view holds, and what it says when it lacks something."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from helpers.arms.sample_arms import twolink_settings
from helpers.viewed_runs import CRATE, NEEDS_MESHCAT, run_into_a_crate, scene_in
from proxycbf_ros import files
from proxycbf_ros.cli.main import main
from proxycbf_ros.report.view import links
from proxycbf_ros.report.view.embedding import run_view
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.settings.storage.parameter_file import write_parameters

pytestmark = NEEDS_MESHCAT

CYLINDER = '<cylinder radius="0.03" length="1"/>'
TRIANGLE = np.array([[0.0, 0.0, 0.0], [0.25, 0.0, 0.0], [0.0, -0.5, 0.125]])


def triangles(mesh):
    vertices = np.cumsum(mesh["vertices"], axis=1).T * mesh["grid"]
    return vertices[np.cumsum(mesh["indices"])].reshape(-1, 3, 3)


def test_the_playback_has_the_closest_approach_and_the_controllers_active_barriers():
    log = run_into_a_crate()
    run = scene_in(run_view(log).html)["run"]
    closest = run["closest"]
    assert run["barrier"][closest] == pytest.approx(log.signals["plant_barrier"].min(), abs=1e-6)
    assert (run["nearest"][closest], run["unit"][closest]) == (CRATE, "m")
    assert (run["active"][0], run["active"][-1]) == ([], [CRATE])
    assert run["target"][-1][2] < -0.2  # inside the crate
    assert [(o["kind"], o["size"]) for o in run["obstacles"]] == [
        ("box", [0.8, 0.6, 0.4]),
        ("sphere", [0.4] * 3),
    ]


def test_a_log_from_elsewhere_names_its_missing_meshes_until_their_folder_is_given(
    tmp_path, capsys
):
    log = run_into_a_crate()
    mesh = '<mesh filename="package://my_arm/&lt;b&gt;.obj"/>'
    settings = log.settings.replace({"urdf": "/home/someone/my_arm/arm.urdf"})
    moved = replace(log, settings=settings, description=log.description.replace(CYLINDER, mesh))
    view = run_view(moved)
    assert view.drawn
    assert "package://my_arm/<b>.obj" in view.notes[0]
    assert "my_arm/&lt;b&gt;.obj" in view.html

    (tmp_path / "my_arm").mkdir()
    corners = "".join(f"v {x} {y} {z}\n" for x, y, z in TRIANGLE)
    (tmp_path / "my_arm/<b>.obj").write_text(corners + "f 1 2 3\n")
    moved.save(tmp_path / "run.npz")
    assert main(["report", str(tmp_path / "run.npz"), "--meshes", str(tmp_path), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["notes"] == []
    meshes = scene_in(Path(answer["report"]).read_text("utf-8"))["meshes"]
    (shown,) = triangles(next(mesh for mesh in meshes if mesh["link"] == "link1"))
    # The link's <origin> turns it a quarter about y, and puts it half-way along.
    assert shown == pytest.approx(TRIANGLE[:, ::-1] * [1, 1, -1] + [0.5, 0, 0], abs=1e-4)


def test_a_very_fine_mesh_is_thinned_and_keeps_its_place(monkeypatch):
    robot = (
        '<robot><link name="a"><visual><geometry><sphere radius="1"/></geometry></visual></link>'
    )
    (whole,), _ = links.link_meshes(robot + "</robot>", Path())
    monkeypatch.setattr(links, "MOST_TRIANGLES", len(triangles(whole)) - 1)
    (thinned,), _ = links.link_meshes(robot + "</robot>", Path())
    assert 100 < len(triangles(thinned)) < len(triangles(whole))
    assert np.linalg.norm(triangles(thinned), axis=2) == pytest.approx(1.0, abs=thinned["grid"])


def test_opening_a_log_runs_none_of_its_code(tmp_path):
    log, trace = run_into_a_crate(), tmp_path / "ran"
    (tmp_path / "mine.py").write_text(f"open({str(trace)!r}, 'w')")
    mine = {"type": "python", "class": f"{tmp_path}/mine.py:Mine"}
    names = [*log.settings["barrier_names"], "mine"]
    settings = log.settings.replace({"barrier_names": names, "barriers.mine": mine})
    scene = scene_in(run_view(replace(log, settings=settings)).html)
    assert not trace.exists()
    assert scene["barriers"][-1] == {"name": "mine", "type": "python", "drawn": False}
    assert scene["run"]["nearest"][-1] == CRATE


def test_a_barrier_is_not_blamed_for_an_obstacle_that_the_log_lacks():
    log = run_into_a_crate()
    own = {name: rows for name, rows in log.signals.items() if not name.startswith("plant_")}
    recorded = RunLog(log.settings, log.description, own, {"active": log.info["active"]})
    run = scene_in(run_view(recorded).html)["run"]
    assert (run["nearest"][-1], run["active"][-1]) == ("", [CRATE])


def test_a_released_log_plays():
    log = RunLog.load(Path(__file__).parents[1] / "released/run_1.npz")
    run = scene_in(run_view(log).html)["run"]
    assert run["active"] is None
    assert all(run["nearest"])


@pytest.mark.parametrize("trouble", ["none", "library", "folder"])
def test_check_gives_its_verdict_with_or_without_a_view(trouble, tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)  # the trials take long, and are not at issue
    if trouble == "library":
        monkeypatch.setitem(sys.modules, "meshcat", None)
    file = tmp_path / "<i>.yaml"
    write_parameters(file, twolink_settings())
    flags = ["-o", str(tmp_path / "no/such.html")] * (trouble == "folder")
    urdf = str(files.config_file("twolink.urdf"))
    assert main(["check", str(file), "--urdf", urdf, "--json", *flags]) == 0
    answer = json.loads(capsys.readouterr().out)
    if trouble == "none":
        assert (answer["view"], answer["notes"]) == (str(tmp_path / "<i>.view.html"), [])
        assert "<i>" not in Path(answer["view"]).read_text("utf-8")
    else:
        assert answer["view"] is None
        assert {"library": "pip install", "folder": "no/such.html"}[trouble] in answer["notes"][0]
