"""The parameters as rqt and ros2 param meet them, and saving what was tuned."""

import pytest
import yaml
from rcl_interfaces.msg import ParameterEvent
from rcl_interfaces.srv import (
    DescribeParameters,
    GetParameters,
    ListParameters,
    SetParameters,
    SetParametersAtomically,
)
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from proxycbf_ros import load_settings
from proxycbf_ros.files import config_file
from proxycbf_ros.settings.storage.parameter_file import write_parameters

TEXT = config_file("twolink_joint.yaml").read_text()
FLOOR = {
    "barrier_names": ["floor"],
    "barriers.floor": {"type": "plane", "point_z": -1.0, "normal_z": 1.0},
}


def names(arm):
    return arm.call("list_parameters", ListParameters).result.names


def dump(arm):
    listed = sorted(names(arm))
    reply = arm.call("get_parameters", GetParameters, GetParameters.Request(names=listed))
    fields = ("bool", "integer", "double", "string", "", "", "", "double_array", "string_array")
    values = [getattr(value, f"{fields[value.type - 1]}_value") for value in reply.values]
    values = [v if isinstance(v, bool | int | float | str) else list(v) for v in values]
    return dict(zip(listed, values, strict=True))


def messages(values):
    """As ros2 param load sends them: printed, and their types guessed from that."""
    for name, value in values.items():
        guess = yaml.safe_load(str(value))
        mixed = isinstance(guess, list) and len(set(map(type, guess))) > 1
        guess = str(value) if guess is None or mixed else guess
        yield Parameter(name, value=guess).to_parameter_msg()


def load(arm, values):
    """The reasons for refusal, by name."""
    request = SetParameters.Request(parameters=list(messages(values)))
    results = arm.call("set_parameters", SetParameters, request).results
    return {k: r.reason for k, r in zip(values, results, strict=True) if not r.successful}


def described(arm):
    request = DescribeParameters.Request(names=names(arm))
    return {
        d.name: d for d in arm.call("describe_parameters", DescribeParameters, request).descriptors
    }


def slider(descriptor):
    (span,) = descriptor.floating_point_range
    return span.from_value, span.to_value


def launch_on_own_file(arm, *arguments):
    arm.parameter_file.write_text(TEXT)
    overrides = "-p", "faults.state_timeout:=0.0", "-p", "cbf.slope:=50.0"
    arm.launch("node", *overrides, *arguments).connect()
    return arm


def test_live_settings_come_first_under_their_units_and_none_is_missing(bench):
    arm = bench(FLOOR).start()
    rows, values = described(arm), dump(arm)
    order = list(rows)
    assert order[:4] == ["save.now", "save.status", "units.speed", "tracking.speed_scale"]
    assert order[order.index("units.standoff") + 1] == "velocity_error_bound"
    assert values["units.limits_joint1"].startswith("lower, upper [rad]   velocity [rad/s]")
    assert values["units.barrier_floor"] == "margin, point [m]"
    assert {name for name, value in arm.settings.items() if value != ()} < set(rows)
    fixed = [row.read_only for name, row in rows.items() if name in arm.settings]
    assert fixed == sorted(fixed)
    assert fixed.count(False) == sum(setting.live for setting in arm.settings.schema.values())


def test_a_slider_suits_the_arm_and_does_not_narrow_what_is_allowed(bench):
    arm = bench(FLOOR).start()
    rows = described(arm)
    assert slider(rows["barriers.floor.point_z"]) == pytest.approx((-2.5, 2.5), abs=0.05)
    assert 2.5 < slider(rows["limits.joint1.upper"])[1] < 4.0
    limit = arm.settings["limits.joint1.acceleration"]
    assert limit <= slider(rows["limits.joint1.assured_acceleration"])[1] <= 2.5 * limit
    assert arm.set("limits.joint1.upper", 12.0).successful
    assert slider(described(arm)["limits.joint1.upper"])[1] == 12.0


def test_a_refused_value_is_answered_with_the_one_in_force(bench):
    arm, heard = bench().start(), {}

    def hear(event):
        heard.update({p.name: p.value.double_value for p in event.changed_parameters})

    events = arm.create_subscription(ParameterEvent, "/parameter_events", hear, 100)
    arm.wait_until(lambda: arm.count_subscribers(events.topic_name))
    assert not arm.set("limits.joint1.upper", 0.5).successful
    arm.wait_until(lambda: "limits.joint1.upper" in heard)
    assert heard["limits.joint1.upper"] == 2.5


def test_its_own_dump_loads_and_is_a_parameter_file(bench):
    awkward = {"tracking.posture": [1e-5, 0.5], "gain.filter_time": 1e-7}
    arm = bench(FLOOR | awkward | {"controller_manager.name": "on"}).start()
    values = dump(arm)
    assert load(arm, values) == {}
    request = SetParametersAtomically.Request(parameters=list(messages(values)))
    assert arm.call("set_parameters_atomically", SetParametersAtomically, request).result.successful
    assert arm.await_report()["refusals"] == "0"
    write_parameters(arm.folder / "dump.yaml", values)
    assert load_settings(arm.folder / "dump.yaml") == arm.settings


def test_a_dump_with_many_changes_loads_but_for_the_fixed_ones(bench):
    arm = bench().start()
    values = dump(arm)
    changes = {k: v * 1.01 + 1e-4 for k, v in arm.settings.items() if arm.settings.schema[k].live}
    # One is at the top of its range, and the others' 0 stands for the acceleration limit.
    changes["tracking.speed_scale"] = 0.99
    changes |= {"tool.max_speed": 0.0, "tool.max_turn_rate": 0.0}  # a little over 0 cannot be kept
    changes |= {k: 0.99 * values[k.replace("assured_", "")] for k in changes if "assured_" in k}
    # The first is stable only with the second, which comes later in a dump.
    changes |= {"tracking.position_gain": 500.0, "tracking.velocity_gain": 45.0}
    assert len(changes) > 20
    refused = load(arm, values | changes | {"rate": 500.0, "use_sim_time": True})
    assert set(refused) == {"rate", "use_sim_time"}
    assert "fixed" in refused["rate"]
    after = dump(arm)
    assert {name: after[name] for name in changes} == changes
    assert set(load(arm, {"cbf.rate": 40.0, "limits.joint1.upper": 0.5})) == {"limits.joint1.upper"}
    assert dump(arm)["cbf.rate"] == 40.0


def test_saving_writes_only_what_was_tuned_while_the_arm_runs(bench):
    arm = launch_on_own_file(bench())
    assert arm.call("save").message.endswith("No unsaved changes.")
    assert arm.set("velocity_error_bound", 0.4).successful
    arm.parameter_file.write_text(TEXT + "# written meanwhile\n")
    client = arm.create_client(Trigger, "proxycbf/save")
    arm.wait_until(client.service_is_ready)
    arm.await_report()
    reply, steps = client.call_async(Trigger.Request()), arm.rig.steps
    arm.wait_until(lambda: reply.done() or not arm.run(0.01))
    assert reply.result().success
    assert arm.rig.steps > steps + 20
    tuned = TEXT.replace("0.3  # L", "0.4  # L") + "# written meanwhile\n"
    assert arm.parameter_file.read_text() == tuned

    assert arm.set("velocity_error_bound", 0.3).successful
    assert arm.set("save.now", True).successful
    arm.wait_until(lambda: "Saved velocity_error_bound = 0.3" in arm.output())
    assert arm.parameter_file.read_text() == TEXT + "# written meanwhile\n"
    values = dump(arm)
    assert not values["save.now"]
    assert values["save.status"].endswith("No unsaved changes.")

    assert arm.set("cbf.slope", 40.0).successful
    assert "-p overrules cbf.slope" in arm.call("save").message


def test_a_refused_save_loses_nothing(bench):
    arm = launch_on_own_file(bench({"autostart": False}))
    assert arm.set("gain.base", 0.6).successful
    arm.parameter_file.chmod(0o444)
    reply = arm.call("save")
    assert not reply.success
    assert "is read-only" in reply.message
    assert "gain.base = 0.6" in reply.message
    values = dump(arm)
    assert values["save.status"].endswith("NOT SAVED.")
    assert load(arm, values) == {}
    arm.parameter_file.chmod(0o644)
    assert arm.call("save").success
    assert arm.parameter_file.read_text() == TEXT.replace("base: 0.7", "base: 0.6")


def test_the_node_ends_only_after_a_save_and_names_what_is_unsaved(bench):
    arm = bench({"autostart": False}).launch()
    arm.await_message("unconfigured")
    assert load(arm, {"gain.base": 0.6, "save.now": True}) == {}
    assert arm.set("cbf.rate", 40.0).successful
    arm.signal()
    assert arm.processes["node"].wait(30) == 0
    assert load_settings(arm.parameter_file)["gain.base"] == 0.6
    assert "Tuned and not saved: cbf.rate = 40.0." in arm.output()
