"""The plan through a gap, and what a run says of its path."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from helpers.arms.designed_arms import design, loop_for
from helpers.arms.sample_arms import twolink_settings
from helpers.viewed_runs import NEEDS_MESHCAT, scene_in
from proxycbf_ros import ProxyCbfError, Trajectory
from proxycbf_ros.report.path_plots import has_path_plots, save_path_plots
from proxycbf_ros.report.summary import headline
from proxycbf_ros.report.view.embedding import run_view
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario
from proxycbf_ros.sim.truth import plant_log


@cache
def run():
    return loop_for(design("ur5").settings, "plan").run().log()


def test_the_arm_waits_on_its_path_for_the_bar_and_goes_on():
    log = run()
    result, signals = figures(log), log.signals
    assert result["passed"]
    assert result["max_path_distance"] < 0.005
    assert result["planned_time"] + 2.0 < result["arrival_time"]
    assert f"left its path by up to {1e3 * result['max_path_distance']:.1f} mm." in headline(result)
    nearest = {name.partition(":")[0] for name, h in result["closest_approach"].items() if h < 0.06}
    assert nearest >= {"bar", "post 1", "post 2"}

    blocked = next(time for time, names in log.info["causes"] if "path_blocked" in names)
    waiting = (signals["plant_time"] > blocked + 0.2) & (signals["plant_time"] < blocked + 0.7)
    assert np.ptp(signals["plant_tip"][waiting], axis=0).max() < 0.005
    assert signals["speed_factor"][signals["time"].searchsorted(blocked + 0.5)] < 0.02
    assert np.nanmax(signals["progress"]) == pytest.approx(result["planned_time"], abs=1e-3)


@NEEDS_MESHCAT
def test_the_report_draws_the_path_also_of_a_log_without_the_plant(tmp_path):
    log = run()
    path = scene_in(run_view(log).html)["run"]["path"]
    assert path[-1] == pytest.approx(log.signals["plant_tip"][-1], abs=0.005)
    own = {name: values for name, values in log.signals.items() if not name.startswith("plant_")}
    for name, each in ("all", log), ("own", replace(log, signals=own)):
        assert has_path_plots(each)
        save_path_plots(each, tmp_path / f"{name}.png")
        assert (tmp_path / f"{name}.png").stat().st_size > 5000


def test_the_distance_is_from_the_path_however_late_the_arm_is():
    settings, times = twolink_settings(), np.linspace(0.0, 2.0, 1001)
    plan = Trajectory(settings["joints"], [1.0], [[1.0, 0.0]])
    # The plan turns the outstretched arm, which is 2 m long. This one is late, and bends its elbow.
    bend = 0.3 * np.sin(0.5 * np.pi * times)
    signals = {"plant_time": times, "plant_position": np.column_stack([0.4 * times, bend])}
    scenario = Scenario("", np.zeros(2), 2.0, trajectory=plan)
    log = plant_log(settings, read_description(settings), scenario, signals, 0.0)
    assert log.signals["plant_path_distance"] == pytest.approx(2 - 2 * np.cos(bend / 2), abs=1e-5)
    assert (log.info["planned_time"], log.info["arrival_time"]) == (1.0, None)


def test_only_the_scenarios_that_press_on_barriers_give_up_the_path():
    settings = design("ur5").settings
    kept = {
        name: catalog.settings_for(name, settings)["tracking.keep_path"]
        for name in ("plan", "hold", "limits", "panda")
    }
    assert kept == {"plan": True, "hold": True, "limits": False, "panda": False}


def test_a_file_that_takes_no_obstacles_is_refused():
    with pytest.raises(ProxyCbfError, match="barrier of type obstacles"):
        catalog.build("plan", twolink_settings(), "", {})
