"""What init drops, guesses or reinterprets is a note or a refusal."""

from pathlib import Path

import numpy as np
import pytest

from proxycbf_ros import ProxyCbfError
from proxycbf_ros.design.body.meshes import link_shapes
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.reading.audit import audit
from proxycbf_ros.design.reading.chain import Tree
from proxycbf_ros.design.request import Request
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.plant import Plant

DATA = Path(__file__).parents[1] / "data"
TEXT = (DATA / "millimetres.urdf").read_text("utf-8")
MESH = '<mesh filename="bar.dae"/>'
PLAIN = TEXT.replace(MESH, '<box size="0.1 0.1 0.1"/>')
RANGE = 'lower="-2.6" upper="2.6"'


def notes(old, new):
    assert old in PLAIN
    return audit(Tree(PLAIN.replace(old, new)), ["j1", "j2"], DATA, dynamics=True)


def test_a_sound_urdf_has_no_notes():
    assert notes("", "") == []


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"fixed"', '"floating"', "mount is taken as fixed"),
        ('"revolute"', '"continuous"', "limits of j1, j2 are ignored"),
        (RANGE, 'lower="-170" upper="170"', "NO POSITION LIMIT"),
        (RANGE, 'lower="0" upper="170"', "cut off at ±13"),
        (RANGE, 'upper="2.6"', "the other is 0"),
        ('effort="40"', 'effort="1e9"', "placeholder"),
        (
            "<axis ",
            '<safety_controller soft_lower_limit="-1" soft_upper_limit="1"/><axis ',
            "narrow",
        ),
        ('<axis xyz="0 1 0"/>', "", "no <axis> in j2"),
        ('<axis xyz="0 1 0"/>', '<axis xyz="0 1 1"/>', "scaled to length 1"),
        ('<axis xyz="0 1 0"/>', '<axis xyz="0 1 0"/><axis xyz="1 0 0"/>', "<axis> in j2"),
        ('xyz="0 0 0.25"', 'xyz="0 0 0.25" rpy="0 90 0"', "degrees"),
        ('xyz="0 0 0.25"', 'xzy="0 0 0.25"', "xzy (for xyz?) in j2"),
        ("collision>", "colision>", "colision (for collision?)"),
        ("collision>", "visual>", "<visual> shape of base, l1, l2"),
        ('izz="0.001"', 'izz="0.1"', "No body has the <inertia> of l1, l2"),
        (' ixy="0"', "", "taken as 0"),
        ('ixx="0.006" iyy="0.006" izz="0.001"', 'ixx="1" iyy="1" izz="1"', "further out"),
        ('value="1.0"', 'value="1500"', "grams"),
        ('<cylinder radius="0.03" length="0.2"/>', '<mesh filename="no.stl"/>', "no.stl"),
        ('<cylinder radius="0.03" length="0.2"/>', '<cone radius="0.03"/>', "<cone> of l1"),
        ('<cylinder radius="0.03" length="0.2"/>', MESH, "bar.dae (0.001 m)"),
        ('radius="0.03" length="0.2"', 'radius="3e-5" length="2e-4"', "l1 is under 2 mm"),
    ],
)
def test_each_reinterpretation_has_its_note(old, new, said):
    (note,) = notes(old, new)
    assert said in note


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('value="1.0"', 'value="-1"', "negative"),
        ('ixy="0"', 'ixy="0.1"', "negative"),
        ('length="0.2"', 'length="200"', "millimetres"),
        ('length="0.2"', 'length="-0.2"', "not valid"),
        ('xyz="0 0 0.25"', 'xyz="0 0 250"', "millimetres"),
        ('<parent link="base"/>', '<parent link="l2"/>', "loop"),
    ],
)
def test_nonsense_is_refused(old, new, cause):
    with pytest.raises(ProxyCbfError, match=cause):
        notes(old, new)


@pytest.mark.parametrize("up", ["Z_UP", "Y_UP", "X_UP"])
def test_a_collada_unit_applies_and_its_up_axis_does_not(tmp_path, up):
    (tmp_path / "bar.dae").write_text((DATA / "bar.dae").read_text().replace("Z_UP", up))
    (shape,), _ = link_shapes(Tree(TEXT).links["l2"], tmp_path)
    assert np.ptp(shape, axis=(0, 1)) == pytest.approx([0.06, 0.06, 0.25])


@pytest.mark.parametrize(("mass", "ixy"), [(0.3, 0.01), (-0.3, 0.0)])
def test_an_impossible_inertia_that_never_moves_is_a_note_and_can_be_simulated(tmp_path, mass, ixy):
    cover = (
        f'<link name="cover"><inertial><mass value="{mass}"/><inertia ixx="0.001" iyy="0.001" '
        f'izz="0.001" ixy="{ixy}" ixz="0" iyz="0"/></inertial></link><joint name="screws" '
        'type="fixed"><parent link="base"/><child link="cover"/></joint></robot>'
    )
    (note,) = notes("</robot>", cover)
    assert "cover has a negative" in note
    (file := tmp_path / "arm.urdf").write_text(PLAIN.replace("</robot>", cover))
    settings, q = derive(file, Request(500.0)).settings, np.ones(2)
    plant = Plant(settings, file.read_text(), q, Conditions())
    assert plant.holding_torque == pytest.approx(Robot(PLAIN, ["j1", "j2"]).gravity(q), abs=1e-3)


@pytest.mark.parametrize("renamed", ["mount", "j1", "j2", "all"])
@pytest.mark.parametrize("joints", [["j1"], ["j2"]])
def test_a_joint_may_have_the_name_of_its_link(renamed, joints):
    lens = '<link name="lens"/><joint name="optics" type="fixed"><parent link="tool"/>'
    text = twins = PLAIN.replace("</robot>", f'{lens}<child link="lens"/></joint></robot>')
    links = {"mount": "tool", "j1": "l1", "j2": "l2"}
    links = links if renamed == "all" else {renamed: links[renamed]}
    for joint, link in links.items():
        twins = twins.replace(f'joint name="{joint}"', f'joint name="{link}"')
    robots = Robot(text, joints, "lens"), Robot(twins, [links.get(k, k) for k in joints], "lens")
    assert robots[0].pose(np.ones(1)) == pytest.approx(robots[1].pose(np.ones(1)))
