"""The maker's accelerations, from MoveIt's file."""

import pytest

from helpers.session import SMALL_URDF, init_settings
from proxycbf_ros import ProxyCbfError, load_settings
from proxycbf_ros.cli.main import main
from proxycbf_ros.design.reading.moveit_limits import read_accelerations
from proxycbf_ros.design.review import Review
from proxycbf_ros.robot.urdf import read_urdf

FILE = """default_velocity_scaling_factor: 0.1
joint_limits:
  {}:
    has_acceleration_limits: true
    max_acceleration: 1e0
  {}: {{has_acceleration_limits: True, max_acceleration: 30, has_velocity_limits: false}}
  {}: {{has_acceleration_limits: false, max_acceleration: 0}}
  finger: {{has_acceleration_limits: true, max_acceleration: 1.0}}
"""


def test_init_takes_them_as_limits_and_assures_no_more(tmp_path, capsys):
    joints, limits, output = (
        init_settings("small")["joints"],
        tmp_path / "l.yaml",
        tmp_path / "a.yaml",
    )
    limits.write_bytes(FILE.format(*joints).replace("\n", "\r\n").encode("utf-8-sig"))
    flags = ["--rate", "250", "--armature", "0.1", "--joint-limits", str(limits)]
    assert main(["init", str(SMALL_URDF), *flags, "-o", str(output)]) == 0
    settings = load_settings(output)
    assert settings.per_joint("acceleration")[:2].tolist() == [1.0, 30.0]
    assert settings.per_joint("assured_acceleration")[0] <= 1.0
    assert settings.assured_accelerations()[1] < 30.0
    assert f"no acceleration for {joints[2]}" in capsys.readouterr().out


def test_they_may_stand_under_a_node_s_parameters(tmp_path):
    (file := tmp_path / "l.yaml").write_text(
        "/**: {ros__parameters: {robot_description_planning: {joint_limits: {a: "
        "{max_acceleration: 5}}}}}"
    )
    assert read_accelerations(str(file), ["a"])[0].tolist() == [5.0]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("a: {has_acceleration_limits: true, max_acceleration: 0}", r"a\.max_acceleration"),
        ("a: {has_acceleration_limits: true, max_acceleration: fast}", r"a\.max_acceleration"),
        ("a: {has_acceleration_limits: true}", r"a\.max_acceleration"),
        ("b: {max_acceleration: 5}", "none of a"),
        ("a: [", "line 1"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, entry, message):
    (file := tmp_path / "l.yaml").write_text(f"joint_limits: {{{entry}}}")
    with pytest.raises(ProxyCbfError, match=message):
        read_accelerations(str(file), ["a"])


@pytest.mark.parametrize("keeps", [False, True])
def test_check_recommends_keeping_the_path(keeps):
    settings = init_settings("small").replace({"tracking.keep_path": keeps})
    warnings = Review(settings, read_urdf(settings["urdf"])).warnings
    assert any("tracking.keep_path" in warning for warning in warnings) != keeps
