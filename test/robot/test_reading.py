"""What ROS reads is read, and to the same robot."""

from pathlib import Path

import numpy as np
import pinocchio
import pytest

from proxycbf_ros import ProxyCbfError
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot

DATA = Path(__file__).parents[1] / "data"
TEXT = (DATA / "three_links.urdf").read_text("utf-8")
JOINTS, POSE = ["j1", "j2", "j3"], np.array([0.3, -0.7, 1.1])
END = "</robot>"


def changed(old, new):
    assert old in TEXT
    return TEXT.replace(old, new, 1)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (END, "<!-- ---- a -- b --->" + END),
        (END, '<gazebo><sensor:camera xmlns:a="b" c:d="1"/></gazebo>' + END),
        (END, '<gazebo a="x < y && z">R&D &nbsp; ]]> \x0c</gazebo>' + END),
        (END, END + "\n<extra/>"),
        ("<robot ", '<robot xmlns="http://www.ros.org" '),
        ("<robot ", "<!DOCTYPE robot><robot "),
        ('name="j1" ', 'name="j1"'),
        ('<axis xyz="0 1 0"/>', '<axis xyz="0 1 0"/><axis xyz="1 0 0"/>'),
        ('<axis xyz="0 1 0"/>', '<axis xyz="0  +2. 0e0"/>'),
    ],
)
def test_text_that_urdfdom_takes_gives_its_robot(old, new):
    text = changed(old, new)
    model = pinocchio.buildModelFromXML(text)  # through urdfdom itself
    expected = pinocchio.computeGeneralizedGravity(model, model.createData(), POSE)
    assert np.abs(expected).max() > 1.0
    assert Robot(text, JOINTS).gravity(POSE) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["undeclared_prefix", "dashes_in_comment"])
def test_loose_files_are_read(name):
    assert Robot(urdf.read_urdf(DATA / f"{name}.urdf"), ["j1", "j2"]).moving_mass == 2.0


def test_stray_bytes_matter_only_in_names(tmp_path):
    path = tmp_path / "arm.urdf"
    path.write_bytes(changed(END, "<!-- Größe --><gazebo>${HOME}</gazebo>" + END).encode("cp1252"))
    assert list(urdf.movable_joints(urdf.parse(urdf.read_urdf(path)))) == JOINTS
    path.write_bytes(TEXT.replace('"j2"', '"Größe"').encode("cp1252"))
    with pytest.raises(ProxyCbfError, match="Save the file as UTF-8"):
        urdf.read_urdf(path)


def test_a_quaternion_turns_an_origin():
    def pose(rotation):
        axis = '<axis xyz="0 0 1"/>'
        text = changed(f'"/>{axis}', f'" {rotation}/>{axis}')
        return Robot(text, JOINTS).pose(POSE)

    assert pose('quat_xyzw="1 0 0 1"') == pytest.approx(pose(f'rpy="{np.pi / 2} 0 0"'))


def test_the_end_of_a_range_that_is_left_out_is_zero():
    joint = urdf.movable_joints(urdf.parse(changed(' lower="', ' other="')))["j1"]
    assert joint.lower == 0.0 < joint.upper


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('<mass value="', '<mass value="1,', "Link 'l1' has <mass value=\"1,"),
        ('ixy="0"', 'ixy="nan"', "ixy"),
        ('effort="', 'effort="1_', "Joint 'j1' has <limit effort"),
        ('<axis xyz="0 1 0"', '<axis xyz="0 1"', "3 numbers"),
        ('<axis xyz="0 1 0"', '<axis xyz="0 0 0"', "without a direction"),
        ('"revolute"', '"Revolute"', "Did you mean 'revolute'"),
        ('name="j2"', 'name="j1"', "2 <joint> named 'j1'"),
        ("</joint>", "", "line"),
    ],
)
def test_what_would_be_misread_is_refused(old, new, cause):
    with pytest.raises(ProxyCbfError, match=cause):
        Robot(changed(old, new), JOINTS)


def test_xacro_gets_its_arguments():
    path = DATA / "needs_argument.urdf.xacro"
    assert urdf.movable_joints(urdf.parse(urdf.read_urdf(path, ["strength:=7"])))["j2"].effort == 7
    with pytest.raises(ProxyCbfError, match="strength:=VALUE"):
        urdf.read_urdf(path)


def test_xacro_finds_a_package_that_was_only_cloned(tmp_path):
    clone = tmp_path / "Some_Checkout"
    (clone / "urdf").mkdir(parents=True)
    (clone / "arm.urdf").write_text(TEXT)
    top = clone / "urdf" / "top.xacro"
    top.write_text(
        '<robot name="a" xmlns:xacro="http://www.ros.org/wiki/xacro">'
        '<xacro:include filename="$(find cloned_arm)/arm.urdf"/></robot>'
    )
    with pytest.raises(ProxyCbfError, match="Package 'cloned_arm' was not found"):
        urdf.read_urdf(top)
    (clone / "package.xml").write_text("<package><name>cloned_arm</name></package>")
    assert list(urdf.movable_joints(urdf.parse(urdf.read_urdf(top)))) == JOINTS
