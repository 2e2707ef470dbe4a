"""The person scenario, its verdict, and what the report shows of the tool's limits."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from helpers.session import init_settings
from proxycbf_ros.report.drawing import SafeSetDrawing
from proxycbf_ros.report.summary import headline, table_rows
from proxycbf_ros.report.tool_plots import save_tool_plots
from proxycbf_ros.report.view.playback import playback
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.runs.tool_motion import tool_motion
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog, person
from proxycbf_ros.sim.scenarios.poses import Poses

pytestmark = pytest.mark.slow


@cache
def visited():
    settings = catalog.settings_for("person", init_settings("small", "position"))
    description = read_urdf(settings["urdf"])
    scenario = catalog.build("person", settings, description, {"duration": 12.0})
    changes = person.demo_changes(Poses(settings, description))
    return Loop(settings.replace(changes), scenario).run().log()


def robot_of(log):
    return Robot(log.description, log.settings["joints"], log.settings["tip_frame"])


def test_the_arm_waits_for_the_person_slows_in_the_zone_and_arrives(tmp_path):
    log, result = visited(), figures(visited())
    assert result["passed"]
    assert result["arrival_time"] > 3.0
    assert 0.8 < result["peak_tool_share"] < 1.0
    assert 0.2 < result["person_distance"] < 1.0
    assert "of a limit" in dict(table_rows(result))["tool's peak speed"]
    motion = tool_motion(log, log.signals["plant_position"], log.signals["plant_velocity"])
    assert set(motion.limits.ravel()) == {person.ZONE_SPEED, person.MAX_SPEED}
    named = {name for _, names in log.info["active"] for name in names}
    assert named >= {"people", "tool.max_speed", "zones.handover"}
    save_tool_plots(log, tmp_path / "tool.png")
    assert (tmp_path / "tool.png").stat().st_size > 10_000
    frames = playback(log, robot_of(log))
    assert len(frames["person"]["center"]) == len(frames["time"])


def test_a_run_is_unsafe_if_the_tool_was_too_fast_or_moved_into_the_person():
    log = visited()
    stricter = replace(log, settings=log.settings.replace({"tool.max_speed": 0.3}))
    assert headline(figures(stricter)).startswith("UNSAFE: the tool went at 1")
    met = replace(log, signals=log.signals | {"plant_person": log.signals["plant_tip"]})
    assert headline(figures(met)) == "UNSAFE: the arm still moved when the person reached it."


def test_the_zone_and_the_cone_are_drawn_as_they_are_set():
    log = visited()
    shapes = {shape.name: shape for shape in SafeSetDrawing(robot_of(log)).shapes(log.settings)}
    zone, cone = shapes["zones.handover"], shapes["barriers.cup"]
    assert (zone.kind, list(zone.size)) == ("sphere", [2.0 * person.ZONE_RADIUS] * 3)
    assert zone.center[1] == log.settings["zones.handover.center_y"]
    rim = cone.points[cone.points.any(axis=1)]
    assert np.arccos(-rim[:, 2] / np.linalg.norm(rim, axis=1)) == pytest.approx(person.CONE)
    assert (cone.level, cone.frame) == (True, log.settings["tip_frame"])
