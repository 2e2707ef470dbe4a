"""init takes what the URDF's <ros2_control> block offers, and what is known of its driver."""

import json
from pathlib import Path

import pytest

from proxycbf_ros import ProxyCbfError, load_settings
from proxycbf_ros.cli.main import main
from proxycbf_ros.design.reading.chain import Tree
from proxycbf_ros.design.reading.drivers import Driver, facts
from proxycbf_ros.design.request import Request

ARM = (Path(__file__).parents[1] / "data" / "three_links.urdf").read_text("utf-8")
JOINTS, ALL = ["j1", "j2", "j3"], "position velocity effort"
PLUGINS = {name: known["plugins"][0] for name, known in facts()["drivers"].items()}
STATES = '<state_interface name="position"/><state_interface name="velocity"/>'


def block(driver, commands=ALL, joints=JOINTS, inside="", **parameters):
    hardware = "".join(f'<param name="{k}"> {v}\n</param>' for k, v in parameters.items())
    kinds = "".join(
        f'<command_interface name="{k}">{inside}</command_interface>' for k in commands.split()
    )
    return (
        f'<ros2_control name="arm" type="system"><hardware><plugin>\n{PLUGINS.get(driver, driver)}'
        f"</plugin>{hardware}</hardware>"
        + "".join(f'<joint name="{joint}">{kinds}{STATES}</joint>' for joint in joints)
        + "</ros2_control>"
    )


def described(*blocks):
    return ARM.replace("</robot>", "".join(blocks) + "</robot>")


def settled(*blocks, driver="auto", **given):
    request = Request(500.0, **{"interface": ""} | given)
    request, notes = Driver(Tree(described(*blocks)), JOINTS, driver).completed(request)
    return request, " ".join(notes)


@pytest.mark.parametrize(
    ("text", "interface"),
    [
        ("", "effort"),
        (block("maker/Unknown"), "effort"),
        (block("maker/Unknown", "velocity position"), "position"),
        (block("maker/Unknown", "velocity"), "velocity"),
        (block("maker/Gripper", "position", ["finger"]), "effort"),
        (block("maker/Rail", "velocity", ["j1"]) + block("ur", joints=JOINTS[1:]), "velocity"),
        (block("kinova"), "position"),
        (block("iiwa", "position effort"), "position"),
        (block("xarm", velocity_control="False"), "position"),
        (block("xarm", velocity_control="True"), "velocity"),
        (block("simulator", "position"), "position"),
    ],
    ids=lambda value: value[-8:],
)
def test_the_first_interface_that_reaches_the_arm_is_taken(text, interface):
    request, notes = settled(text)
    assert request.interface == interface
    assert (f"are {interface} ones" in notes) == (interface != "effort")


@pytest.mark.parametrize(
    ("text", "interface", "said"),
    [
        (block("kinova"), "effort", "never sends them.*--interface position"),
        (block("kinova"), "velocity", "never sends them"),
        (block("xarm", velocity_control="false"), "velocity", "its velocity_control"),
        (block("xarm"), "velocity", "its velocity_control"),
        (block("ur", "position velocity"), "effort", "no effort command_interface for j1, j2, j3"),
    ],
    ids=range(5),
)
def test_an_interface_that_would_not_move_the_arm_is_refused(text, interface, said):
    with pytest.raises(ProxyCbfError, match=said):
        settled(text, interface=interface)
    assert settled(text, interface=interface, driver="none") == (
        Request(500.0, interface=interface),
        "",
    )


def test_a_command_line_for_torques_still_gives_them_and_says_where_they_will_not_work():
    for text, given in (
        (block("xarm"), {"torque_rate": [1000.0]}),
        (block("kinova"), {"gravity_compensated": True}),
        (block("simulator", "position"), {"interface": "effort"}),
    ):
        request, notes = settled(text, **given)
        assert (request.interface, "CANNOT RUN THIS FILE" in notes) == ("effort", True)


@pytest.mark.parametrize(
    ("text", "given", "lag"),
    [
        (block("ur"), {}, 0.035),
        (block("ur", servoj_lookahead_time=0.1), {}, 0.105),
        (block("ur", servoj_lookahead_time="soon"), {}, 0.035),
        (block("ur"), {"servo_lag": 0.01}, 0.01),
        (block("iiwa", joint_position_tau="1e-2"), {}, 0.03),
        (block("simulator"), {"driver": "iiwa"}, 0.06),
        (block("franka"), {}, None),
    ],
    ids=range(7),
)
def test_a_servos_lag_is_the_drivers_unless_it_is_given(text, given, lag):
    assert settled(text, interface="position", **given)[0].servo_lag == lag


def test_what_the_states_lack_is_noted():
    assert "Set open_loop to false" in settled(block("iiwa", open_loop="True"))[1]
    assert "open_loop" not in settled(block("iiwa", open_loop="False"))[1]
    blind = block("ur").replace('<state_interface name="velocity"/>', "", 1)
    assert "no velocity state_interface for j1," in settled(blind)[1]
    assert "does not command j3" in settled(block("ur", joints=JOINTS[:2]))[1]


@pytest.mark.parametrize(
    ("kind", "ends", "limits"),
    [
        ("position", (-1, 9), (-1.0, 2.6, 2.5)),
        ("position", (5, 9), (-2.6, 2.6, 2.5)),
        ("position", ("-${pi}", 2), (-2.6, 2.0, 2.5)),
        ("velocity", (-1.5, 2), (-2.6, 2.6, 1.5)),
        ("velocity", (-3.15, 3.15), (-2.6, 2.6, 2.5)),
        ("velocity", (0, 0), (-2.6, 2.6, 2.5)),
    ],
)
def test_a_command_interface_narrows_a_limit_and_never_widens_it(kind, ends, limits):
    inside = '<param name="min">{}</param><param name="max">{}</param>'.format(*ends)
    tree = Tree(described(block("ur", kind, inside=inside)))
    narrowed, notes = Driver(tree, JOINTS, "auto").narrowed(tree)
    joint = narrowed.movable["j2"]
    assert (joint.lower, joint.upper, joint.velocity) == limits
    assert bool(notes) == (joint != tree.movable["j2"])


def written(tmp_path, capsys, text, *flags):
    (urdf := tmp_path / "arm.urdf").write_text(text)
    file = tmp_path / "arm.yaml"
    assert main(["init", str(urdf), "--rate", "1000", "-o", str(file), "--json", *flags]) == 0
    return load_settings(file), " ".join(json.loads(capsys.readouterr().out)["warnings"])


def test_a_urs_file_leaves_gravity_to_the_arm_and_takes_no_currents_for_torques(tmp_path, capsys):
    settings, _ = written(tmp_path, capsys, described(block("ur")))
    assert (settings["model.gravity_compensated"], settings["model.seed_from_effort"]) == (
        True,
        False,
    )


@pytest.mark.parametrize(
    ("text", "accelerations"),
    [
        (described(block("franka")), [10.0] * 3),
        (ARM.replace('"j', '"left_panda_joint'), [15.0, 7.5, 10.0]),
        (ARM, [0.0] * 3),
    ],
    ids=["by driver", "by name", "another arm"],
)
def test_a_frankas_file_has_its_reflex_limits_and_stays_under_them(
    tmp_path, capsys, text, accelerations
):
    settings, notes = written(tmp_path, capsys, text, "--interface", "position")
    assert settings.per_joint("reflex_acceleration").tolist() == accelerations
    assert settings.per_joint("reflex_jerk").tolist() == [500.0 * k for k in accelerations]
    assert ("takes the watchdog" in notes) == any(accelerations)
    if any(accelerations):
        with pytest.raises(ProxyCbfError, match="would trip the arm"):
            settings.tuned({f"limits.{settings['joints'][1]}.acceleration": 11.0})
