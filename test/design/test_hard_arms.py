"""Small arms that each break an assumption: fast, heavy, on a lift, wrapped or enveloped."""

import json
from pathlib import Path

import numpy as np
import pytest

from helpers.arm_trials import run_figures
from proxycbf_ros import Controller, ProxyCbfError, Trajectory, load_settings
from proxycbf_ros.cli.main import main
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.design.review import Review
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

DATA = Path(__file__).parents[1] / "data"


def settings_of(name, rate=500.0, folder=DATA, **options):
    return derive(folder / f"{name}.urdf", Request(rate, **{"armature": (0.1,)} | options)).settings


def loop_for(settings, scenario, **options):
    return Loop(settings, catalog.build(scenario, settings, "", options))


def edited(tmp_path, name, old, new):
    text = (DATA / f"{name}.urdf").read_text()
    assert old in text
    (tmp_path / f"{name}.urdf").write_text(text.replace(old, new))
    return tmp_path


@pytest.mark.parametrize("scenario", ["barriers", "random"])
@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("name", ["fast", "tutorial", "on_lift"])
@pytest.mark.slow_but("fast-True-barriers", "tutorial-False-random", "on_lift-True-random")
def test_the_arm_stays_inside_with_no_fault_and_keeps_its_bound(name, loaded, scenario):
    settings = settings_of(name, 1000.0, floor=0.0)
    options = {"seed": 1, "payload": loaded * settings["model.payload"], "duration": 5.0}
    result = run_figures(loop_for(settings, scenario, **options))
    assert result["passed"], result
    assert not result["backed_off"]
    assert result["speed_share"] < 1.0


def test_a_fast_arm_is_still_fast():
    settings = settings_of("fast", 1000.0)
    log = loop_for(settings, "limits", payload=settings["model.payload"]).run().log()
    assert np.abs(log.signals["plant_velocity"]).max() > 5.4


def test_a_slow_lift_does_not_set_the_bound_of_the_other_joints():
    lift, *others = settings_of("on_lift", 1000.0).error_bounds()
    assert lift < 0.05
    assert min(others) > 3 * lift


def toward_the_limits(signals, lower, upper):
    """Each joint's speed, and its distance from the limit that it moves toward."""
    q, velocity = signals["plant_position"], signals["plant_velocity"]
    return np.abs(velocity), np.where(velocity > 0.0, upper - q, q - lower)


@pytest.mark.parametrize("deceleration", [3.0, 0.0])
def test_only_the_envelope_keeps_the_speed_under_it(deceleration):
    settings = settings_of("speed_envelope")
    assert settings.per_joint("envelope_deceleration").tolist() == [3.0, 3.0]
    changes = {f"limits.{joint}.envelope_deceleration": deceleration for joint in ("j1", "j2")}
    signals = loop_for(settings.replace(changes), "limits").run().log().signals
    speed, distance = toward_the_limits(signals, -2.6, 2.6)
    excess = speed - (np.sqrt(2.0 * 3.0 * distance) - 0.25)
    assert (excess.max() <= 0.0) == bool(deceleration)
    assert speed.max() > 2.2
    assert distance.min() < 0.12


def test_a_safety_controller_s_limits_and_slope_hold(tmp_path):
    envelope = '<position_based_velocity_limits deceleration_limit="3.0" velocity_offset="0.25"/>'
    safety = '<safety_controller soft_lower_limit="-2" soft_upper_limit="2.2" k_position="3"/>'
    settings = settings_of(
        "speed_envelope", folder=edited(tmp_path, "speed_envelope", envelope, safety)
    )
    assert (settings["limits.j1.lower"], settings["limits.j1.upper"]) == (-2.0, 2.2)
    speed, distance = toward_the_limits(loop_for(settings, "limits").run().log().signals, -2.0, 2.2)
    assert (speed <= 3.0 * distance).all()
    assert distance.min() < 0.3


def test_soft_limits_of_zero_say_nothing(tmp_path):
    safety = '<safety_controller soft_lower_limit="0" soft_upper_limit="0" k_velocity="0"/></joint>'
    folder = edited(
        tmp_path, "three_links", 'velocity="2.5"/></joint>', f'velocity="2.5"/>{safety}'
    )
    assert settings_of("three_links", folder=folder)["limits.j1.upper"] == 2.6


def test_check_notices_a_file_without_the_urdf_s_envelope():
    settings = settings_of("speed_envelope").replace({"limits.j2.envelope_deceleration": 0.0})
    (warning,) = Review(settings, read_urdf(settings["urdf"])).warnings
    assert "limits.j2.envelope_deceleration to 3" in warning


def test_a_tool_that_the_firmware_carries_is_not_carried_twice():
    settings = settings_of("three_links", 1000.0, gravity_compensated=True, torque_rate=(1000.0,))
    controller, q = Controller(settings), [0.0, np.pi / 2, 0.0]
    for step in range(100):
        torque, _ = controller.step(step / 1000, q, np.zeros(3), [0.0, -12.26, -4.9])
        assert np.abs(torque).max() < 0.01


def test_a_posture_one_turn_away_moves_nothing():
    q = np.array([0.0, 0.4, -3.14, 1.2, 0.0, 0.6])
    settings = settings_of("continuous").replace({"tracking.posture": q * [1, 1, -1, 1, 1, 1]})
    loop = Loop(settings, Scenario("", q, 2.0)).run(0.0)
    loop.controller.reach(loop.controller.robot.pose(q)[:3, 3])
    assert np.abs(loop.run().rig.signals()["plant_position"] - q).max() < 0.005


@pytest.mark.parametrize(
    ("angles", "speed", "end"),
    [
        ([3.0, 3.13, -3.1, -2.9], None, 2 * np.pi - 2.9),
        ([3.0, 6.1, 0.1, 0.3], None, 2 * np.pi + 0.3),  # wrapped into 0 to 2π
        ([3.0, 2.0, -2.0, -3.0], -1.6, -3.0),  # the velocities say the long way
        ([3.0, 3.5, -0.5, -1.0], None, -1.0),  # it leaves one turn, so it means its turns
    ],
)
def test_wrapped_waypoints_are_joined_the_short_way(angles, speed, end):
    settings, start = settings_of("continuous"), np.array([0.0, 0.4, 3.0, 1.2, 0.0, 0.6])
    points, velocities = np.tile(start, (4, 1)), np.zeros((4, 6))
    points[:, 2], velocities[1:3, 2] = angles, speed or 0.0
    order = [2, 0, 1, 3, 4, 5]
    loop = Loop(settings, Scenario("", start, 6.0)).run(0.0)
    loop.controller.follow(
        Trajectory(
            [settings["joints"][k] for k in order],
            [0.1, 1.5, 4.0, 5.0],
            points[:, order],
            velocities[:, order] if speed else None,
        )
    )
    path = loop.run().rig.signals()["plant_position"][:, 2]
    assert path[-1] == pytest.approx(end, abs=0.01)
    assert path.min() > min(end, 3.0) - 0.05


def test_init_refuses_a_rate_at_which_the_arm_would_fall_over():
    with pytest.raises(ProxyCbfError, match=r"fall over .* It needs \d+ Hz"):
        settings_of("continuous", 50.0, armature=(0.0,), delay=4.0)


def test_init_doubts_a_payload_that_the_gains_cannot_control():
    design = derive(DATA / "three_links.urdf", Request(500.0, payload=3.0))
    assert "control only about" in design.doubts[0]


def command(capsys, *words):
    status = main([*map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(("bound", "passed"), [(None, True), (0.03, False)])
@pytest.mark.slow
def test_check_passes_a_file_only_if_its_default_simulation_does(tmp_path, capsys, bound, passed):
    file = tmp_path / "arm.yaml"
    command(capsys, "init", DATA / "three_links.urdf", "--rate", 250, "--armature", 0.1, "-o", file)
    if bound:
        old = f"velocity_error_bound: {load_settings(file)['velocity_error_bound']}"
        file.write_text(file.read_text().replace(old, f"velocity_error_bound: {bound}"))
    status, run = command(capsys, "simulate", file, "--no-report", "-o", tmp_path)
    assert (status, run["passed"], run["safe"]) == (int(not passed), passed, True)
    status, verdict = command(capsys, "check", file)
    assert (status, verdict["ok"]) == (int(not passed), passed)
    assert verdict["simulations"][0]["min_barrier"] == run["min_barrier"]
    assert verdict["push"]["force"] > 0.0 if passed else verdict["push"] is None
