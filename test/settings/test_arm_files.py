"""The parameter files for real arms."""

import pytest

from proxycbf_ros.design import derive
from proxycbf_ros.files import config_file
from proxycbf_ros.settings.storage.parameter_file import load_settings


@pytest.mark.parametrize(
    ("name", "joints"), [("franka_fr3.yaml", 7), ("ur_e_series.yaml", 6), ("ur10e.yaml", 6)]
)
def test_it_loads_and_adds_no_gravity_and_does_not_start_by_itself(name, joints):
    settings = load_settings(config_file(name))
    assert len(settings["joints"]) == joints
    assert settings["model.gravity_compensated"]
    assert not settings["autostart"]
    assert not settings["urdf"]
    assert settings.per_joint("armature").all()
    as_init = {
        "keep_path": True,
        "extrapolate": False,
        "path_tolerance": derive.PATH_TOLERANCE,
        "max_jump": derive.MAX_JUMP,
        "blocked_time": derive.BLOCKED_TIME,
    }
    assert {key: settings[f"tracking.{key}"] for key in as_init} == as_init
    assert bool(settings["tracking.speed_slider"]) == name.startswith("ur")
