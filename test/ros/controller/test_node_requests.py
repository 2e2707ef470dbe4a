"""Mistaken requests get an answer, and what the node says of itself is true."""

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.parameter import Parameter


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


def test_the_node_says_why_it_runs_without_the_kernel(bench, monkeypatch):
    monkeypatch.setenv("PROXYCBF_KERNEL", "0")
    assert "runs in NumPy, several times slower: PROXYCBF_KERNEL is 0" in bench().start().output()
