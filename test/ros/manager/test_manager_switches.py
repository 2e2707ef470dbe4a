"""Pauses, blocking switches and hand-backs, against the real controller manager."""

import os
import re
import signal
import time

import pytest

pytest.importorskip("controller_manager_msgs", reason="needs a sourced ROS with ros2_control")

from control_msgs.msg import JointTrajectoryControllerState
from controller_manager_msgs.srv import ListControllers, SwitchController
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from helpers.ros.control_stack import Stack, forward, trajectory_controller
from helpers.ros.launching import needs
from proxycbf_ros.ros.messages.topics import SENSOR

pytestmark = needs("proxycbf_ros", "controller_manager", "joint_trajectory_controller")
NAMES = {"effort_controller": "torques", "fallback_controller": "holder"}
SLOW = {"rate": 50.0, "delay": 1.0, "cbf.rate": 12.0, "cbf.slope": 12.0}


@pytest.fixture
def arm(_ros, tmp_path):
    with Stack(tmp_path) as stack:
        yield stack


def latest(arm, kind, topic):
    heard = []
    subscription = arm.create_subscription(kind, topic, heard.append, SENSOR)
    arm.wait_until(lambda: heard)
    arm.destroy_subscription(subscription)
    return heard[-1]


def jog(arm, position):
    """Mock joints go wherever the position controller 'jogger', which must be on, sends them."""
    publisher = arm.create_publisher(Float64MultiArray, "jogger/commands", 1)

    def arrived():
        publisher.publish(Float64MultiArray(data=position))
        return list(latest(arm, JointState, "joint_states").position) == position

    arm.wait_until(arrived)


def relay(arm, name, first):
    """Offers the manager's services under `name`, and awaits `first` with each request."""
    group = ReentrantCallbackGroup()

    def offer(kind, service):
        client = arm.create_client(kind, f"controller_manager/{service}", callback_group=group)
        arm.wait_until(client.service_is_ready)

        async def pass_on(request, response):
            await first(request)
            return await client.call_async(request)

        arm.create_service(kind, f"{name}/{service}", pass_on, callback_group=group)

    offer(ListControllers, "list_controllers")
    offer(SwitchController, "switch_controller")


def complaints(arm):
    return re.findall(r".*\[(?:WARN|ERROR)\] \S+ \[\S*proxycbf\w*\].*", arm.output())


@pytest.mark.parametrize("named", [True, False])
def test_a_pause_is_noticed_and_ends_by_itself(arm, named):
    arm.on_mock_hardware({}, {"torques": forward(), "jogger": forward(interface="position")})
    if named:
        arm.attach(effort_controller="torques").activate()
    else:
        arm.attach(commands="torques/commands").activate()
        arm.await_report("message", "torques is switched off")  # from before any event
        arm.switch(["torques"], [])
    arm.await_report("phase", "driving")
    holding = latest(arm, Float64MultiArray, "torques/commands").data

    arm.switch(["jogger"], ["torques"])
    arm.await_report("message", "torques is switched off")
    jog(arm, [0.7, 1.2])
    arm.switch(["torques"], ["jogger"])
    arm.await_report("phase", "driving")
    # Mock efforts echo the last command, which is thus what seems to hold the arm.
    resumed = latest(arm, Float64MultiArray, "torques/commands").data
    assert list(resumed) == pytest.approx(list(holding), abs=0.5)
    assert arm.reports[f"{arm.get_namespace()}/proxycbf"]["fault"] == ""
    arm.await_report("message", "watching", "proxycbf_guard")


def test_switches_that_block_the_manager_are_no_fault(arm):
    arm.on_mock_hardware({"holder": trajectory_controller()}, {"torques": forward()})
    arm.settings = arm.settings.replace({"faults.state_timeout": 0.6, "faults.state_gap": 0.6})
    manager, blocks = arm.processes["ros2_control_node"], []

    async def block(request):
        if isinstance(request, SwitchController.Request):
            blocks.append(request)
            manager.send_signal(signal.SIGSTOP)  # since mock hardware cannot block
            time.sleep(1.2)
            manager.send_signal(signal.SIGCONT)

    relay(arm, "blocking", block)
    arm.attach(controller_manager="blocking", **NAMES).activate()
    arm.await_report("phase", "driving")
    assert arm.transition("deactivate")
    arm.await_report("phase", "off")
    assert (len(blocks), arm.active()) == (2, {"holder"})
    assert arm.reports[f"{arm.get_namespace()}/proxycbf"]["fault"] == ""
    arm.await_report("message", "standing by", "proxycbf_guard")
    assert arm.reports[f"{arm.get_namespace()}/proxycbf_guard"]["steps"] == "0"
    os.killpg(arm.processes["launch"].pid, signal.SIGINT)
    arm.processes["launch"].wait(60)
    assert not list(arm.folder.glob("*.npz"))  # which a blind stop would save


def test_one_lost_answer_does_not_keep_the_arm_from_the_fallback(arm):
    arm.on_mock_hardware({"holder": trajectory_controller()}, {"torques": forward()})
    losses = []

    async def lose(request):
        if losses:
            await losses.pop()

    relay(arm, "lossy", lose)
    arm.attach(controller_manager="lossy", **NAMES).activate()
    arm.await_report("message", "watching", "proxycbf_guard")
    arm.await_report("phase", "driving")
    losses.append(Future())  # which is never done
    assert arm.transition("deactivate")
    arm.wait_until(lambda: arm.active() == {"holder"})
    arm.await_report("message", "standing by", "proxycbf_guard")
    assert not losses
    assert "Could not switch" not in arm.output()


def test_the_trajectory_controller_holds_the_arm_where_it_gets_it_back(arm):
    # With a velocity state that it does not command, older releases ignore their old command.
    holder = trajectory_controller(state_interfaces=["position"], open_loop_control=True)
    arm.on_mock_hardware({"holder": holder}, {"torques": forward()}, position_offset=0.25)
    state = latest(arm, JointTrajectoryControllerState, "holder/controller_state")
    command = state.reference.positions[0]
    arm.attach(**NAMES).activate().await_report("phase", "driving")
    # Mock joints stand beside their last position command, by the offset.
    position = latest(arm, JointState, "joint_states").position[0]
    assert position == pytest.approx(command + 0.25)
    assert arm.transition("deactivate")
    arm.await_report("phase", "off")
    state = latest(arm, JointTrajectoryControllerState, "holder/controller_state")
    assert state.reference.positions[0] == pytest.approx(position)


def test_a_healthy_run_warns_of_nothing(arm):
    arm.on_mock_hardware({"holder": trajectory_controller()})
    arm.settings = arm.settings.replace(SLOW)  # so that a busy machine keeps up
    arm.attach(spawn="true", **NAMES)
    arm.wait_until(lambda: re.search(r"spawner.*finished cleanly", arm.output()))
    arm.activate().await_report("message", "holding")
    # Until then, Ctrl-C would end it amid its imports.
    scene = "proxycbf_scene", arm.get_namespace()
    arm.wait_until(lambda: scene in arm.get_node_names_and_namespaces())
    os.killpg(arm.processes["launch"].pid, signal.SIGINT)
    assert arm.processes["launch"].wait(60) == 0
    # The tests' own discovery range forces shared memory on, and they ask for a transition that
    # does not exist to learn that the node answers.
    own = "shared memory", "no such transition"
    assert [line for line in complaints(arm) if not any(text in line for text in own)] == []
