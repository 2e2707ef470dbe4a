"""Mistaken requests get an answer, and what the node says of itself is true."""

import numpy as np
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.parameter import Parameter

from proxycbf_ros import RunLog
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.truth import with_controller


def test_an_invalid_transition_is_refused_and_the_node_drives_on(bench):
    arm = bench().start()

    def change(**transition):
        request = ChangeState.Request(transition=Transition(**transition))
        return arm.call("change_state", ChangeState, request).success

    for number in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE, 0, 255):
        assert not change(id=number)
    assert not change(label="activte")
    assert "is active; allowed: deactivate (4)" in arm.await_report()["last_refusal"]
    assert arm.run(0.05).await_report()["phase"] == "driving"
    assert change(id=Transition.TRANSITION_DEACTIVATE)


def test_both_nodes_name_a_mistyped_parameter(bench):
    arm = bench().start(guard=True)
    wrong = [Parameter("gain.bsae", value=0.5).to_parameter_msg()]
    for node in ("proxycbf", "proxycbf_guard"):
        for kind, name in ((SetParameters, ""), (SetParametersAtomically, "_atomically")):
            client = arm.create_client(kind, f"{node}/set_parameters{name}")
            arm.wait_until(client.service_is_ready)
            arm.await_report(node="proxycbf_guard")  # by then the server has matched the client
            arm.await_report(node="proxycbf_guard")
            reply = client.call_async(kind.Request(parameters=wrong))
            arm.wait_until(reply.done)
            result = reply.result().result if name else reply.result().results[0]
            assert not result.successful
            assert "gain.bsae" in result.reason


def test_the_node_says_why_it_has_no_kernel_and_which_section_misses_it(bench, monkeypatch):
    monkeypatch.setenv("PROXYCBF_KERNEL", "0")
    arm = bench()
    with arm.parameter_file.open("a") as file:
        file.write("proxycbf:\n  ros__parameters: {autostart: false}\n")
    output = arm.start().output()
    assert "runs in NumPy, several times slower: PROXYCBF_KERNEL is 0" in output
    assert f"does not apply to {arm.get_namespace()}/proxycbf" in output


def test_an_arm_that_is_moved_while_the_node_is_inactive_has_no_velocity_error(bench, tmp_path):
    arm = bench({"log.file": str(tmp_path / "node.npz")}).start().run(0.3)
    assert arm.transition("deactivate")
    while arm.await_report()["phase"] == "stopping":
        arm.run(0.02, lockstep=False)
    arm.await_report(lambda report: report["phase"] == "off")
    for push in (5.0, -5.0):
        arm.rig.push[1] = push
        arm.run(0.05, lockstep=False)
    arm.rig.push[1] = 0.0
    assert arm.transition("activate")
    arm.connect()
    arm.run(0.1).signal()
    arm.processes["node"].wait()
    log = with_controller(arm.log(), RunLog.load(tmp_path / "node.npz"))
    bound = arm.settings["velocity_error_bound"]
    assert np.abs(arm.truth("velocity")).max() > bound
    assert figures(log)["max_velocity_error"] < bound
