"""The speed override slows motion along its path, and 0 pauses it."""

import numpy as np
import pytest

from helpers.path_trials import drive, small_loop, small_plan
from proxycbf_ros import ProxyCbfError

# With how far the tip may be off, in m. A trajectory that keeps its time is followed less stiffly.
MODES = [({}, 0.005), ({"tracking.keep_path": False}, 0.01)]


@pytest.mark.parametrize(("mode", "near"), MODES)
def test_the_setting_and_the_call_multiply(mode, near):
    loop, factors = small_loop(changes=mode | {"tracking.speed_scale": 0.8}), []
    loop.controller.scale_speed(0.5)
    record = lambda time: factors.append(loop.controller.status.speed_factor)  # noqa: E731
    result, run = drive(loop, small_plan(), each=record)
    assert result.name == "reached"
    assert run["time_ratio"] == pytest.approx(2.5, rel=0.06)
    assert np.nanmedian(factors) == pytest.approx(0.4, abs=0.01)
    assert run["distance"] < near


def test_it_also_slows_a_plan_that_the_limits_hold_back():
    times = [
        drive(small_loop(changes={"tracking.speed_scale": scale}), small_plan(30.0))[1]["time"]
        for scale in (1.0, 0.5)
    ]
    assert times[1] > 1.7 * times[0]


@pytest.mark.parametrize("interface", ["effort", "position"])
@pytest.mark.parametrize(("mode", "near"), MODES)
@pytest.mark.slow_but("mode0-0.005-effort", "mode1-0.01-position")
def test_a_pause_stands_still_on_the_path_for_longer_than_the_patience(mode, near, interface):
    loop = small_loop(interface, mode | {"tracking.blocked_time": 0.3})
    paused = []

    def each(time):
        loop.controller.tune({"tracking.speed_scale": float(not 0.9 < time < 2.5)})
        if 1.7 < time < 2.5:
            paused.append(loop.rig.plant.position)
            assert loop.controller.status.causes == ("paused",)

    result, run = drive(loop, small_plan(), each=each)
    assert (result.name, run["causes"]) == ("reached", ["paused"])
    assert np.ptp(paused, axis=0).max() < 0.005
    assert run["distance"] < near


def test_other_motion_is_capped_at_that_share_of_the_speed_limits():
    loop = small_loop(changes={"tracking.command_timeout": 2.0})
    controller = loop.controller
    controller.scale_speed(0.2)
    controller.jog([10.0, 0.0, 0.0])
    speed = loop.run(loop.time + 1.0).rig.plant.velocity[0]
    assert speed == pytest.approx(0.2 * controller.settings.proxy_speeds()[0], rel=0.1)


@pytest.mark.parametrize("scale", [-0.1, 1.5, np.nan, np.inf, "half", None])
def test_a_malformed_scale_is_refused(scale):
    controller = small_loop().controller
    with pytest.raises(ProxyCbfError, match="from 0 to 1"):
        controller.scale_speed(scale)
    with pytest.raises(ProxyCbfError, match=r"tracking\.speed_scale"):
        controller.tune({"tracking.speed_scale": scale})
    assert controller.settings["tracking.speed_scale"] == 1.0
