"""check notices what a simulation's dump would carry onto hardware."""

import json

import pytest

from proxycbf_ros.cli.main import main
from proxycbf_ros.files import config_file
from proxycbf_ros.settings import watchdogs
from proxycbf_ros.settings.storage.editing import rewrite
from proxycbf_ros.settings.storage.parameter_file import read_parameters
from proxycbf_ros.settings.values import Settings

SHIPPED = [path for path in config_file("").glob("*.yaml") if not path.name.startswith("gazebo")]


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"faults.state_timeout": 0.0}, "problems", "watchdog is off"),
        ({"use_sim_time": True}, "problems", "use_sim_time is true"),
        ({"use_sim_time": True, "autostart": True}, "warnings", "autostart is true"),
        ({"faults.error_time": 0.0}, "warnings", "never stops the arm"),
        ({"faults.state_gap": 0.25}, "warnings", "set it to 0.1."),
        ({"guard.timeout": 0.04}, "warnings", "set it to 0.02."),
        ({"log.file": "run.npz"}, "warnings", "overwrites run.npz"),
        ({"log.folder": "/log/proxycbf-4lqi_g39"}, "warnings", "one simulation's folder"),
        ({"faults.jam_time": 0.0}, "warnings", "faults.jam_time is 0"),
    ],
)
def test_check_names_each_with_its_fix(tmp_path, capsys, changes, kind, message):
    rewrite(config_file("ur10e.yaml"), tmp_path / "dump.yaml", changes)
    status = main(["check", str(tmp_path / "dump.yaml"), "--json"])
    result = json.loads(capsys.readouterr().out)
    assert message in " ".join(result[kind])
    assert status == ("use_sim_time" in changes or "faults.state_timeout" in changes)


@pytest.mark.parametrize("file", SHIPPED, ids=lambda path: path.name)
def test_a_shipped_file_has_none(file):
    given = read_parameters(file)
    assert not list(watchdogs.problems(Settings(given), given))
    assert not list(watchdogs.warnings(Settings(given), given))


def test_a_slow_loop_may_have_longer_timeouts():
    given = read_parameters(config_file("ur10e.yaml"))
    given |= {"rate": 125.0, "cbf.rate": 30.0, "cbf.slope": 30.0, "guard.timeout": 0.064}
    given |= {"faults.state_timeout": 0.08, "faults.state_gap": 0.16}
    assert not list(watchdogs.warnings(Settings(given), given))
