"""From a description as people have it, to a file that works anywhere."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from proxycbf_ros import Controller, ProxyCbfError, load_settings
from proxycbf_ros.cli.main import main
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.design.body.inertias import estimate_inertials
from proxycbf_ros.design.body.meshes import link_shapes
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.reading.chain import Tree
from proxycbf_ros.design.reading.stated_limits import state_limits
from proxycbf_ros.design.request import Request
from proxycbf_ros.design.review import Review
from proxycbf_ros.design.survey import sample_poses
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.settings.storage import paths
from proxycbf_ros.settings.storage.editing import rewrite
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.rig import Rig
from proxycbf_ros.sim.scenarios import catalog

DATA = Path(__file__).parents[1] / "data"
TRUE = (DATA / "spaces_in_names.urdf").read_text("utf-8")
BARE = re.sub(r"<inertial>.*?</inertial>", "", TRUE)
FLAGS = ["--rate", "250", "--armature", "0.1"]


def test_the_file_moves_with_its_xacro_and_arguments(tmp_path, capsys):
    desk = tmp_path / "desk"
    (desk / "urdf").mkdir(parents=True)
    text = (DATA / "needs_argument.urdf.xacro").read_text("utf-8")
    source = "${xacro.load_yaml('$(arg motors)')['torque']}"
    (desk / "urdf/arm.xacro").write_text(text.replace("$(arg strength)", source))
    (desk / "motors.yaml").write_text("torque: 33")
    words = [f"motors:={desk}/motors.yaml", "motor:=1", "-o", str(desk / "config/robot.yaml")]
    assert main(["init", str(desk / "urdf/arm.xacro"), *FLAGS, *words]) == 0
    assert "Did you mean 'motors'?" in " ".join(capsys.readouterr().out.split())
    rewrite(desk / "config/robot.yaml", desk / "tuned.yaml", {"delay": 1.5})
    robot = Path(shutil.move(desk, tmp_path / "robot"))
    for file in ("config/robot.yaml", "tuned.yaml"):
        assert 'effort="33"' in Controller(load_settings(robot / file)).description


def test_an_installed_package_is_named_and_not_its_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    path = tmp_path / "share/arm/arm.urdf"
    path.parent.mkdir(parents=True)
    path.write_text(TRUE)
    assert paths.portable({"urdf": str(path), "urdf_arguments": [f"a:={path}"]}, "x.yaml") == {
        "urdf": "package://arm/arm.urdf",
        "urdf_arguments": ["a:=$(find arm)/arm.urdf"],
    }


def test_a_barriers_code_is_in_the_working_directory_or_beside_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = {"barriers.mine.class": "mine.py:Mine"}
    beside = {"barriers.mine.class": f"{tmp_path}/config/mine.py:Mine"}
    assert paths.anchored(values, "config/robot.yaml") == beside
    (tmp_path / "mine.py").touch()
    assert paths.anchored(values, "config/robot.yaml") == {}


def test_the_estimate_of_a_cylinder_is_a_cylinders_inertia():
    shape = re.search(r'<collision><origin xyz="0 0 0.125"/>.*?</collision>', BARE)[0]
    doubled = BARE.replace(shape, shape + shape, 1)  # an overlap must not weigh twice
    inertials, _ = estimate_inertials(Tree(doubled), DATA, 5.0)
    assert sum(row[0] for row in inertials.values()) == pytest.approx(5.0, rel=1e-3)
    volume = np.pi * 0.03**2 * 0.2
    mass = 5.0 * volume / (3 * volume + 0.1**3)
    across, along = mass * (3 * 0.03**2 + 0.2**2) / 12, mass * 0.03**2 / 2
    found = np.array(inertials["Part 1"])[[0, 3, 4, 7, 9]]
    assert found == pytest.approx([mass, 0.125, across, across, along], rel=0.05)


def test_masses_of_the_urdf_count_toward_the_total():
    tree = Tree(TRUE)
    assert estimate_inertials(tree, DATA, 5.0)[0]["base"][0] == 2.0
    with pytest.raises(ProxyCbfError, match="come to 3 kg"):
        estimate_inertials(tree, DATA, 2.0)


def test_a_stated_limit_never_widens_the_urdfs():
    tree, (note,) = state_limits(Tree(TRUE), ["j1", "j2"], {"effort": (30.0, 50.0)})
    assert (tree.movable["j1"].effort, tree.movable["j2"].effort) == (30.0, 40.0)
    assert "for j2" in note


@pytest.fixture(scope="module")
def estimated(tmp_path_factory):
    """The settings for a URDF with no inertias, and with zero for every limit."""
    folder = tmp_path_factory.mktemp("bare")
    zeros = '<limit lower="0" upper="0" effort="0" velocity="0"/>'
    (folder / "arm.urdf").write_text(re.sub("<limit .*?/>", zeros, BARE))
    command = ["init", str(folder / "arm.urdf"), *FLAGS, "-o", str(folder / "robot.yaml")]
    assert main(command) == 2
    limits = [
        "--lower",
        "-2.6",
        "--upper",
        "2.6",
        "--velocity-limit",
        "2.5",
        "--torque-limit",
        "40",
    ]
    assert main([*command, *limits, "--mass", "4", "--table", "0", "--self-collision"]) == 0
    return load_settings(folder / "robot.yaml")


def test_every_reader_gets_the_estimate_and_the_limits(estimated):
    description = read_description(estimated)
    assert Review(estimated, description).problems == []
    assert estimated["model.inertia_ratio"] == 2.0
    assert catalog.build("random", estimated, "", {}).conditions.mass_error == 0.5
    from_topic = Controller(estimated, Path(estimated["urdf"]).read_text("utf-8")).robot
    assert from_topic.moving_mass == pytest.approx(2.52, abs=0.02)
    assert Tree(description).movable["j3"].effort == 40.0
    assert Controller(estimated, TRUE).robot.moving_mass == 3.0


def test_the_estimate_keeps_the_true_arm_safe(estimated):
    scenario = catalog.build("barriers", estimated, "", {"mass_error": 0.0})
    loop = Loop(estimated, scenario)
    loop.rig = Rig(estimated, TRUE, scenario)
    result = figures(loop.run().log())
    assert result["passed"]
    assert result["min_barrier"] < 0.05


@pytest.fixture(scope="module")
def low_arm(tmp_path_factory):
    """Its shoulder is a drum 13 mm above the table, so that the spheres there hinder it."""
    path = tmp_path_factory.mktemp("low") / "arm.urdf"
    drum = (
        '<collision><origin xyz="0 0.06 0" rpy="1.5707963 0 0"/>'
        '<geometry><cylinder radius="0.05" length="0.06"/></geometry></collision>'
    )
    text = TRUE.replace('<link name="Part 2">', f'<link name="Part 2">{drum}')
    text = text.replace('<origin xyz="0 0 0.25"/>', '<origin xyz="0 0 0.033"/>', 1)
    path.write_text(text.replace('<origin xyz="0 0 0.1"/>', '<origin xyz="0 0 0.03"/>'))
    return path


def test_the_table_guards_every_link_and_leaves_the_shoulder_free(low_arm):
    settings = derive(low_arm, Request(250.0, (0.1,), table=0.0)).settings
    assert any(entry.startswith("Part 2 ") for entry in settings["barriers.table.skip"])
    tree = Tree(read_description(settings))
    robot = Robot(tree.description, settings["joints"])
    safe_set = SafeSet(settings, robot)
    corners = {
        link: np.concatenate(link_shapes(tree.links[link], DATA)[0]).reshape(-1, 3)
        for link in ("Part 2", "Part 3")
    }

    def height(q):
        ups = {link: robot.pose(q, link)[2] for link in corners}
        return min((corners[k] @ up[:3] + up[3]).min() for k, up in ups.items())

    poses = sample_poses(settings.per_joint("lower"), settings.per_joint("upper"), 400, seed=5)
    hits = np.array([height(q) < 0.0 for q in poses])
    barred = np.array([safe_set.values(q, 0.0).min() < 0.0 for q in poses])
    assert hits.sum() > 50
    assert barred[hits].all()
    assert barred[~hits].mean() < 0.15
    with pytest.raises(ProxyCbfError, match="skip has 'Part 2 9 9 9'"):
        settings.replace({"barriers.table.skip": ["Part 2 9 9 9"]})


def test_a_table_above_the_arm_is_refused(low_arm):
    with pytest.raises(ProxyCbfError, match="no pose keeps the arm above"):
        derive(low_arm, Request(250.0, (0.1,), table=0.75))


def test_a_column_that_leaves_no_room_above_the_table_is_named(tmp_path):
    lift = TRUE.replace('"revolute"', '"prismatic"', 1).replace('effort="40"', 'effort="200"', 1)
    (tmp_path / "lift.urdf").write_text(lift.replace('"-2.6" upper="2.6"', '"-1" upper="-0.05"', 1))
    warnings = derive(tmp_path / "lift.urdf", Request(250.0, (0.1,), table=0.0)).warnings
    assert any("The spheres of Part 1 are below the table" in warning for warning in warnings)
