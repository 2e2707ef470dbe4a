"""A parameter file means what it means to rcl, or is refused."""

import pytest

from proxycbf_ros import ProxyCbfError, files, load_settings
from proxycbf_ros.settings.storage.editing import edited
from proxycbf_ros.settings.storage.parameter_file import parse_sections
from proxycbf_ros.settings.storage.ros_syntax import ros_problems

HEAD = "/**:\n  ros__parameters:\n"


@pytest.fixture
def load(tmp_path):
    """The two-link arm's settings, with a second YAML document after them."""

    def load(text):
        base = files.config_file("twolink_joint.yaml").read_text("utf-8")
        (tmp_path / "robot.yaml").write_text(f"{base}---\n{text}", "utf-8")
        return load_settings(tmp_path / "robot.yaml")

    return load


def test_tabs_separate_but_do_not_indent():
    text = HEAD + '    a:\t1\t# one\n\t\n    b: [x,\ty]\t\n    c: "p\tq"\n'
    assert parse_sections(text, "f") == {"/**": {"a": "1", "b": ["x", "y"], "c": "p\tq"}}
    assert not list(ros_problems(text.replace("y]", "z]")))
    assert edited(text, {"a": 2}) == text.replace("\t1\t", "\t2\t")
    with pytest.raises(ProxyCbfError, match="not tabs"):
        parse_sections(HEAD + "\ta: 1\n", "f")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("limits.joint1.upper: !degrees 10", "upper is '!degrees 10'.*ignores a YAML tag"),
        ("tracking.posture: !degrees [1, 2]", "ignores a YAML tag"),
        ("status_rate: 010", "ROS reads as 8"),
    ],
)
def test_a_number_that_ros_would_misread_is_refused(load, line, cause):
    with pytest.raises(ProxyCbfError, match=cause):
        load(f"{HEAD}    {line}\n")


def test_other_spellings_and_other_nodes_tags_are_read(load):
    other = "other:\n  ros__parameters:\n    angle: !degrees 10\n"
    settings = load(
        f"{HEAD}    status_rate: 0x10\n    model.predict: y\n    delay: !!float 1\n{other}"
    )
    assert (settings["status_rate"], settings["model.predict"], settings["delay"]) == (16, True, 1)
