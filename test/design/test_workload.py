"""The work that many barriers and joints make. It is counted in lines of Python, not in time."""

import itertools
import json
import sys
from types import SimpleNamespace

import pytest

from proxycbf_ros import Controller, ProxyCbfError
from proxycbf_ros.cli import check
from proxycbf_ros.cli.main import main
from proxycbf_ros.design import workload
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.scenarios import catalog

SETTINGS = catalog.demo_settings("joint", {})
SHAPES = (
    {"type": "plane", "point_z": -5.0, "normal_z": 1.0},
    {"type": "keep_out_sphere", "center_x": 5.0, "radius": 0.1},
    {"type": "keep_in_sphere", "radius": 5.0},
)


def with_barriers(count):
    barriers = {f"b{index}": SHAPES[index % 3] for index in range(count)}
    given = {k: v for k, v in SETTINGS.items() if not k.startswith("barrier")}
    return given | {"barrier_names": list(barriers), "barriers": barriers}


def lines_run(job):
    counter, before = itertools.count(), sys.gettrace()

    def trace(*_):
        next(counter)
        return trace

    sys.settrace(trace)
    try:
        job()
    finally:
        sys.settrace(before)
    return next(counter)


def started(count):
    controller = Controller(Settings(with_barriers(count)))
    controller.step(0.0, [1.0, 1.0], [0.0, 0.0])
    return controller


def test_starting_and_tuning_are_linear_in_the_barriers():
    def work(count):
        controller = started(count)
        tuning = lines_run(lambda: controller.tune({"barriers.b1.radius": 0.2}))
        assert controller.settings.barrier("b1")["radius"] == 0.2
        return lines_run(lambda: started(count)), tuning

    for few, more, most in zip(work(30), work(90), work(150), strict=True):
        assert most - more < 1.05 * (more - few)


def test_the_panel_is_linear_in_the_barriers():
    from proxycbf_ros.ros.controller.panel import _groups

    def work(count):
        settings = Settings(with_barriers(count))
        return lines_run(lambda: list(_groups(settings)))

    assert work(150) - work(90) < 1.05 * (work(90) - work(30))


@pytest.mark.parametrize(
    "changes",
    [
        {"cbf.rate": "30", "limits.joint1.upper": 2},
        {"cbf.rate": 1e9, "delay": "soon"},
        {"limits.joint1.upper": -9.0},
        {"limits.joint1.continuous": True},
        {"tip_frame": None},
    ],
)
def test_a_change_gives_what_reading_everything_anew_gives(changes):
    def outcome(make):
        try:
            return dict(make())
        except ProxyCbfError as error:
            return str(error)

    anew = outcome(lambda: Settings({**SETTINGS, **changes}))
    assert outcome(lambda: SETTINGS.replace(changes)) == anew


@pytest.mark.parametrize(("seconds", "count"), [(4e-4, 3), (3e-3, 3), (4e-4, 300)])
def test_check_says_what_is_too_slow_for_the_rate(seconds, count, monkeypatch, tmp_path, capsys):
    clock = SimpleNamespace(thread_time=itertools.count(0.0, seconds).__next__)
    monkeypatch.setattr(workload, "time", clock)
    monkeypatch.setattr(check, "_simulate", lambda *_: [])
    monkeypatch.setattr(check.Review, "_barriers", lambda *_: None)
    write_parameters(file := tmp_path / "arm.yaml", Settings(with_barriers(count)))
    main(["check", str(file), "--json", "--no-view"])
    said = " ".join(json.loads(capsys.readouterr().out)["warnings"])
    assert ("too slow for a rate of 1000 Hz: it takes 3 ms" in said) == (seconds > 1e-3)
    assert ("at 100 Hz or less" in said) == (seconds > 1e-3)
    assert ("keep to 200 barriers" in said) == (count > 200)


def test_the_step_is_timed_in_motion():
    controller = Controller(SETTINGS)
    assert workload.step_time(controller) > 0.0
    assert controller.status.fault == ""
    assert abs(controller.status.proxy_velocity).min() > 0.1
