"""hardware.launch.py and the switching of controllers, against the real controller manager."""

import os
import signal
from contextlib import ExitStack

import numpy as np
import pytest

pytest.importorskip("controller_manager_msgs", reason="needs a sourced ROS with ros2_control")

from ament_index_python.packages import get_packages_with_prefixes
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from helpers.ros.control_stack import JOINTS, Stack, forward, trajectory_controller
from proxycbf_ros import Trajectory
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.messages.topics import SENSOR
from proxycbf_ros.ros.simulation.gazebo_install import find_gazebo
from proxycbf_ros.ros.simulation.scenario_link import trajectory_message


def needs(*packages):
    missing = set(packages) - set(get_packages_with_prefixes())
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)} built and sourced")


pytestmark = needs("proxycbf_ros", "controller_manager", "joint_trajectory_controller")
NAMES = {"command_controller": "torques", "fallback_controller": "holder"}


@pytest.fixture
def stack(_ros, tmp_path):
    with ExitStack() as stacks:
        yield lambda: stacks.enter_context(Stack(tmp_path))


def held_arm(stack, **inactive):
    return stack().on_mock_hardware({"holder": trajectory_controller()}, inactive)


def test_two_arms_are_taken_and_given_back_each_by_itself(stack):
    left, right = (held_arm(stack).attach(spawn="true", **NAMES) for _ in range(2))
    assert left.settings["autostart"]
    left.activate().await_report("phase", "driving")
    right.await_report("phase", "off")
    assert (left.active(), right.active()) == ({"torques"}, {"holder"})

    right.activate().await_report("phase", "driving")
    assert left.transition("deactivate")
    left.await_report("phase", "off")
    assert (left.active(), right.active()) == ({"holder"}, {"torques"})

    # Until then, Ctrl-C would end it amid its imports.
    scene = "proxycbf_scene", right.get_namespace()
    right.wait_until(lambda: scene in right.get_node_names_and_namespaces())
    os.killpg(right.processes["launch"].pid, signal.SIGINT)  # Ctrl-C
    assert right.processes["launch"].wait(60) == 0
    assert right.active() == {"holder"}
    assert "process has died" not in right.output()


def test_the_guard_hands_the_arm_to_the_fallback_and_a_reset_takes_it_back(stack):
    arm = held_arm(stack).attach(spawn="true", **NAMES).activate()
    arm.await_report("message", "watching", "proxycbf_guard")
    os.kill(arm.pid("controller"), signal.SIGSTOP)
    arm.await_report("message", "holder holds the arm", "proxycbf_guard")
    assert arm.active() == {"holder"}

    os.kill(arm.pid("controller"), signal.SIGCONT)
    arm.await_report("phase", "yielded")
    assert arm.call(Trigger, "proxycbf/reset").success
    arm.await_report("phase", "driving")
    arm.await_report("message", "watching", "proxycbf_guard")
    assert arm.active() == {"torques"}

    os.kill(arm.pid("controller"), signal.SIGKILL)
    arm.wait_until(lambda: arm.active() == {"holder"})


def test_it_waits_for_a_stranger_and_copes_with_switches_behind_its_back(stack):
    arm = stack().on_mock_hardware(
        {"stranger": trajectory_controller()},
        {"holder": trajectory_controller(), "torques": forward()},
    )
    arm.attach(**NAMES).activate().await_report("message", "held by 'stranger'")
    assert arm.active() == {"stranger"}
    arm.switch([], ["stranger"])
    arm.await_report("phase", "driving")
    assert arm.active() == {"torques"}

    arm.switch(["stranger"], ["torques"])
    assert arm.transition("deactivate")
    arm.await_report("phase", "off")
    assert arm.active() == {"stranger"}


def test_an_effort_controller_with_its_joints_in_another_order_is_not_switched_on(stack):
    arm = held_arm(stack, torques=forward(["joint2", "joint1"])).attach(**NAMES).activate()
    arm.await_report("message", "it must be joint1/effort, joint2/effort")
    assert arm.active() == {"holder"}


def test_a_refused_switch_is_reported_and_leaves_the_arm_with_its_controller(stack):
    arm = held_arm(stack, torques=forward(), broken=forward(["joint1", "no_such_joint"]))
    arm.switch(["torques"], ["holder"])
    arm.attach(effort_controller="torques", fallback_controller="broken").activate()
    arm.await_report("phase", "driving")
    assert arm.transition("deactivate")
    arm.wait_until(lambda: "'broken' did not get the arm" in arm.output())
    arm.await_report("message", "holding the arm", "proxycbf_guard")
    assert arm.active() == {"torques"}


def test_topics_are_remapped(stack):
    arm = held_arm(stack, torques=forward()).attach(joint_states="fast", commands="out", **NAMES)
    arm.activate().await_report("message", f"no message has come on {arm.get_namespace()}/fast")
    arm.wait_until(lambda: arm.count_publishers(f"{arm.get_namespace()}/out") == 2)


def test_a_wrong_file_ends_the_launch_before_any_node_starts(stack):
    arm = stack().attach(params_file="missing.yaml")
    assert arm.processes["launch"].wait(60) != 0
    assert "missing.yaml" in arm.output()
    assert "process started" not in arm.output()


@pytest.mark.parametrize("interface", [None, "position", "effort"])
def test_in_gazebo_the_arm_stays_put_when_it_is_taken_and_given_back(stack, interface):
    try:
        gazebo = find_gazebo()
    except ProxyCbfError:
        pytest.skip("needs Gazebo and gz_ros2_control")
    gains = {"joint1": {"p": 3000.0, "d": 150.0}, "joint2": {"p": 1000.0, "d": 30.0}}
    holder = {"holder": trajectory_controller(interface, gains=gains)} if interface else {}
    arm, states = stack().in_gazebo(gazebo, 0.1, holder), []
    arm.create_subscription(JointState, "joint_states", states.append, SENSOR)

    def watch(count):
        count += len(states)
        arm.wait_until(lambda: len(states) > count)

    def furthest():
        return np.ptp([state.position for state in states], axis=0).max()

    names = NAMES if holder else {"effort_controller": "torques"}
    arm.attach(spawn="true", **names).await_report("phase", "off")
    watch(200)
    states.clear()
    arm.activate().await_report("phase", "driving")
    watch(400)
    assert arm.active() == {"torques"}
    # A trajectory controller leaves zero effort behind, which acts until the node's first command.
    assert furthest() < (0.01 if interface == "effort" else 0.002)
    if interface == "position":
        return  # gz_ros2_control drops the arm on any switch from effort to position commands

    assert arm.transition("deactivate")
    arm.await_report("phase", "off")
    watch(300)
    assert arm.active() == (set(holder) or {"torques"})
    assert furthest() < 0.01  # a PD controller sags under gravity


@pytest.mark.parametrize("watchdog", ["false", "true"])
@pytest.mark.parametrize("interface", ["velocity", "position"])
def test_in_gazebo_a_servo_rests_inside_its_limit_also_when_the_node_dies(
    stack, interface, watchdog
):
    try:
        gazebo = find_gazebo()
    except ProxyCbfError:
        pytest.skip("needs Gazebo and gz_ros2_control")
    factor = 0.25 if watchdog == "true" else 0.1
    arm, states = stack().in_gazebo(gazebo, factor, {"holder": trajectory_controller()}), []
    # Gazebo's velocity servo is ideal, and its position servo lags by 10 ms.
    lag = {"command_interface": interface, "servo.lag": 0.01, "guard.timeout": 0.04}
    arm.settings = arm.settings.replace(lag | {"limits.joint2.acceleration": 6.0})
    arm.create_subscription(JointState, "joint_states", states.append, SENSOR)
    goals = arm.create_publisher(JointTrajectory, "proxycbf/joint_trajectory", 1)
    names = NAMES | {"watchdog": watchdog, "use_sim_time": "true"}
    arm.attach(spawn="true", **names).activate().await_report("phase", "driving")
    arm.await_report("message", "watching", "proxycbf_guard")
    arm.wait_until(goals.get_subscription_count)

    def elbow(field="position"):
        return np.array([getattr(k, field)[k.name.index("joint2")] for k in states])

    def watch(count):
        count += len(states)
        arm.wait_until(lambda: len(states) > count)

    goals.publish(trajectory_message(Trajectory(JOINTS, [0.0], [[1.0, 3.0]])))
    watch(2000)
    assert 1.9 < elbow()[-1] <= elbow().max() < 2.0
    arm.await_report("active", "joint2.upper")
    goals.publish(trajectory_message(Trajectory(JOINTS, [0.0], [[1.0, -3.0]])))
    arm.wait_until(lambda: states[-1].position[states[-1].name.index("joint2")] < 0.5)
    assert elbow("velocity")[-20:].mean() < -2.0
    os.kill(arm.pid("controller"), signal.SIGKILL)
    watch(2000)
    assert elbow().min() > -1.0
    assert np.ptp(elbow()[-200:]) < 0.005
