"""What init derives from a URDF, and what check says about it."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import yaml

from helpers.arms.designed_arms import GANTRY, design, example, settings_of
from proxycbf_ros import ProxyCbfError, Trajectory, load_settings
from proxycbf_ros.cli.main import main
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.paths.horizon import STRIDE
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.document import render
from proxycbf_ros.design.loop import velocity_loop
from proxycbf_ros.design.reading import chain
from proxycbf_ros.design.request import Request
from proxycbf_ros.design.review import Review
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.settings.values import flatten
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.contact import Contact
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

PENDULUM = """<robot name="pendulum"><link name="base"/>
<link name="rod"><inertial><origin xyz="0.3 0 0"/><mass value="2"/>
<inertia ixx="0.01" iyy="0.06" izz="0.06" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="swing" type="revolute"><parent link="base"/><child link="rod"/><axis xyz="0 1 0"/>
<limit lower="-1" upper="1" effort="30" velocity="2"/></joint></robot>"""


@pytest.fixture
def gantry_file(tmp_path):
    (path := tmp_path / "gantry.yaml").write_text(render(design("gantry")), encoding="utf-8")
    return path


def command(capsys, *words):
    status = main([*map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


def review(settings, payload=0.0):
    return Review(settings, read_urdf(settings["urdf"]), payload)


@pytest.mark.parametrize(
    ("path", "count", "tip"),
    [
        (catalog.PANDA, 7, "panda_hand_tcp"),
        ("ur_description/urdf/ur5_robot.urdf", 6, "tool0"),
        ("kinova_description/robots/kinova.urdf", 6, "j2s6s200_end_effector"),
        ("z1_description/urdf/z1.urdf", 6, "gripperStator"),
        ("so_arm_description/urdf/so100.urdf", 5, "gripper"),
    ],
)
def test_the_arm_is_found_without_its_gripper(path, count, tip):
    tree = chain.Tree(read_urdf(example(path)))
    joints = chain.choose_joints(tree)
    assert (len(joints), chain.choose_tip(tree, joints)) == (count, tip)


def test_mimics_and_unnamed_fingers_are_not_controlled():
    values = design("gantry").values
    assert (values["joints"], values["tip_frame"]) == (["lift", "y", "extend", "1e3"], "grasp")
    assert values["limits.y.continuous"]


def test_two_arms_need_a_choice():
    tree = chain.Tree(read_urdf(example("baxter_description/urdf/baxter.urdf")))
    with pytest.raises(ProxyCbfError, match="--tip or --joints"):
        chain.choose_joints(tree)
    assert len(chain.choose_joints(tree, "left_gripper")) == 7


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        (' effort="30"', "", "swing needs <limit effort"),
        ('velocity="2"', 'velocity="0"', "swing needs <limit velocity"),
        ('lower="-1" upper="1"', "", "swing needs <limit lower"),
        ("inertial>", "ignored>", "give link rod an <inertial>"),
        ('<child link="rod"/>', '<child link="road"/>', "links of the URDF"),
    ],
)
def test_a_urdf_that_lacks_something_is_told_what_to_supply(tmp_path, old, new, advice):
    (path := tmp_path / "chain.urdf").write_text(PENDULUM.replace(old, new))
    with pytest.raises(ProxyCbfError, match=advice):
        derive(path, Request(rate=500.0))


@pytest.mark.parametrize("name", ["panda", "ur5", "gantry"])
def test_the_spheres_contain_the_collision_geometry(name):
    settings = settings_of(name)
    description = read_urdf(settings["urdf"])
    robot = Robot(description, settings["joints"])
    spheres = {}
    for link in settings["body.links"]:
        joint, placement = robot.attachment(link)
        rows = np.reshape(settings[f"body.spheres.{link}"], (-1, 4))
        spheres[joint] = rows[:, :3] @ placement[:3, :3].T + placement[:3, 3], rows[:, 3]
    assert sum(len(radii) for _, radii in spheres.values()) < 60
    for shape in Contact(settings, description, (), False).shapes.geometryObjects:
        solid = shape.geometry
        if hasattr(solid, "halfSide"):
            points = np.sign(np.random.default_rng(0).normal(size=(60, 3))) * solid.halfSide
        elif hasattr(solid, "halfLength"):
            points = np.array([[solid.radius, 0.0, side * solid.halfLength] for side in (-1, 1)])
        else:
            points = solid.vertices()
        points = points @ shape.placement.rotation.T + shape.placement.translation
        centres, radii = spheres[shape.parentJoint]
        outside = np.linalg.norm(points[:, None] - centres, axis=2) - radii
        assert outside.min(axis=1).max() <= 1e-6, shape.name


def test_the_spheres_cover_a_gripper_that_is_open():
    rows = np.reshape(design("gantry").values["body.spheres.palm"], (-1, 4))
    for fingertip in ([0.16, 0.105, 0.01], [0.16, -0.105, -0.01]):
        assert (np.linalg.norm(rows[:, :3] - fingertip, axis=1) <= rows[:, 3]).any()


def test_without_meshes_only_the_spheres_change_and_the_file_says_so(tmp_path):
    text = example("ur_description/urdf/ur5_robot.urdf").read_text()
    (path := tmp_path / "chain.urdf").write_text(text.replace("example-robot-data", "absent"))
    bare = derive(path, Request(rate=500.0, armature=(0.1,)))
    changed = {k for k, value in design("ur5").values.items() if bare.values.get(k) != value}
    assert {k for k in changed if not k.startswith("body.")} == {"urdf"}
    assert not bare.settings["body.hulls"]
    assert "are a guess" in " ".join(bare.warnings)
    assert "NOTE: The spheres of" in render(bare)


def test_more_delay_or_noise_or_less_torque_rate_makes_the_design_more_careful(tmp_path):
    (path := tmp_path / "chain.urdf").write_text(PENDULUM.replace('"30"', '"9"'))

    def values(**options):
        return derive(path, Request(rate=1000.0, **options)).values

    plain = values()
    assert values(delay=8.0)["gain.load_bandwidth"] < 0.7 * plain["gain.load_bandwidth"]
    assert values(velocity_noise=0.02)["gain.filter_time"] > plain["gain.filter_time"]
    assert values(torque_rate=(20.0,))["tracking.rise_time"] > plain["tracking.rise_time"]


def test_pyyaml_and_rcl_read_the_file_with_the_designs_types(gantry_file):
    expected = design("gantry").values
    read = flatten(yaml.safe_load(gantry_file.read_text())["/**"]["ros__parameters"])
    assert json.dumps(read, sort_keys=True) == json.dumps(expected, sort_keys=True)
    rclpy = pytest.importorskip("rclpy")
    context = rclpy.Context()
    context.init(args=[])
    try:
        node = rclpy.create_node(
            "reader",
            context=context,
            cli_args=["--ros-args", "--params-file", str(gantry_file)],
            automatically_declare_parameters_from_overrides=True,
        )
        read = {name: node.get_parameter(name).value for name in expected}
        node.destroy_node()
    finally:
        context.shutdown()
    assert json.dumps(read, default=list) == json.dumps(expected)


def test_every_commented_barrier_works_once_uncommented(gantry_file):
    head, rest = gantry_file.read_text().split("    barriers:\n")
    block, tail = rest.split("\n\n", 1)
    block = block.replace("# ", "")
    gantry_file.write_text(f"{head}    barriers:\n{block}\n\n{tail}")
    names = re.findall(r"^ {6}(\w+):$", block, re.MULTILINE)
    settings = load_settings(gantry_file, {"barrier_names": names})
    assert {"obstacles", "floor"} <= set(names)
    assert len(SafeSet(settings, Robot(read_urdf(GANTRY), settings["joints"])).groups) > 4


def test_init_keeps_an_existing_file_unless_forced(tmp_path, capsys):
    (urdf := tmp_path / "chain.urdf").write_text(PENDULUM)
    (output := tmp_path / "chain.yaml").write_text("mine")
    words = "init", urdf, "--rate", 500, "-o", output
    assert "--force" in command(capsys, *words)[1]["error"]
    assert output.read_text() == "mine"
    assert command(capsys, *words, "--force")[0] == 0
    assert load_settings(output)["limits.swing.upper"] == 1.0


@pytest.mark.parametrize(("flags", "status"), [((), 0), (("--no-barriers",), 1)])
def test_simulate_is_safe_only_with_its_barriers(gantry_file, capsys, flags, status):
    words = "simulate", gantry_file, "--no-report", "--duration", 1.5, "-o", gantry_file.parent
    found, result = command(capsys, *words, *flags)
    assert (found, result["safe"]) == (status, not status)


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        pytest.param("autostart", "autostart", 0, '"ok": true', marks=pytest.mark.slow),
        ("torque_reserve", "torque_reserv", 2, "Did you mean 'cbf.torque_reserve'"),
        ("column: [\n", "column: [0, 0, 0, 1,\n", 1, "ROS refuses a list that mixes"),
        ("upper: 0.9", "upper: 0.21", 1, "less than its two stand-offs"),
        ("torque: 200.0", "torque: 50.0", 1, "lift is overloaded"),
        ("torque: 40.0", "torque: 44.0", 0, "beyond the URDF's 40"),
    ],
)
def test_check_names_mistakes(gantry_file, capsys, monkeypatch, old, new, status, message):
    monkeypatch.setattr("proxycbf_ros.cli.check._find_push", lambda *_: None)  # slow, not at issue
    gantry_file.write_text(gantry_file.read_text().replace(old, new))
    found, result = command(capsys, "check", gantry_file)
    assert found == status
    assert message in json.dumps(result)


def test_check_finds_a_barrier_that_leaves_no_safe_pose():
    ceiling = {"type": "plane", "point_z": 5.0, "normal_z": 1.0}
    assert "ceiling" in review(settings_of("gantry", ceiling=ceiling)).problems[0]


def test_check_finds_where_a_payload_leaves_no_torque():
    light, heavy = (review(settings_of("panda"), mass) for mass in (design("panda").payload, 3.0))
    assert not light.warnings
    avoided = [e["joint"] for e in heavy.figures["torque"]["joints"] if e["avoided_share"]]
    assert avoided == ["panda_joint2"]


@pytest.mark.parametrize("keeps", [False, True])
def test_the_reported_standoff_is_where_the_arm_rests(keeps):
    settings = settings_of("gantry").replace({"tracking.keep_path": keeps})
    beyond = Trajectory(settings["joints"], [0.0], [[0.5, 0.0, 0.1, 2.0]])
    run = Loop(settings, Scenario("", np.array([0.5, 0.0, 0.1, 1.3]), 1.5, trajectory=beyond)).run()
    reported = next(e for e in review(settings).figures["standoff"] if e["barrier"] == "1e3")
    early = 0.1 * STRIDE * keeps  # a kept path waits at the last point that it has found free
    gap = 1.5 - run.rig.plant.position[3]
    assert 0.98 * reported["typical"] < gap < 1.02 * reported["typical"] + early


@pytest.mark.parametrize(("extra", "stable"), [(0, True), (2, False)])
def test_the_tolerated_delay_is_where_the_loop_starts_to_oscillate(extra, stable):
    settings = derive(GANTRY, replace(design("gantry").request, stiffness=(0.0,))).settings
    rotors = {f"limits.{joint}.rotor_gain": 0.0 for joint in settings["joints"]}
    settings = settings.replace({"model.inertia_ratio": 1.0, "gain.base": 1.0, **rotors})
    options = {
        "delay": velocity_loop.VelocityLoop(settings).tolerated_delay() + extra,
        "velocity_noise": 1e-4,
    }
    options |= {"report_effort": False, "duration": 1.5}
    run = Loop(settings, catalog.build("hold", settings, "", options)).run()
    assert (run.controller.stepper.monitor.backoff == 1.0) == stable


def test_the_panda_demo_says_what_to_install(monkeypatch):
    monkeypatch.setattr("sys.path", [])
    monkeypatch.setattr("sys.prefix", "/nowhere")
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    with pytest.raises(ProxyCbfError, match="pip install example-robot-data"):
        catalog.demo_settings("panda", {})
