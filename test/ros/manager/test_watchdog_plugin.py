"""The watchdog in a real controller manager, on mock joints whose efforts echo the commands."""

import numpy as np
import pytest

pytest.importorskip("controller_manager_msgs", reason="needs a sourced ROS with ros2_control")

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from helpers.ros.control_stack import JOINTS, Stack
from proxycbf_ros import packets
from proxycbf_ros.ros.manager.effort_controller import NOT_BUILT, WATCHDOG, watchdog_is_built
from proxycbf_ros.ros.messages.topics import NEWEST, SENSOR, seconds

pytestmark = pytest.mark.skipif(not watchdog_is_built(), reason=NOT_BUILT)
FRESH = 1.0  # s; so that a busy machine makes no packet stale
UNUSABLE = {
    "jointless": {"type": WATCHDOG},
    "blocking": {"type": WATCHDOG, "joints": list(JOINTS), "simulator": {"wait_after": 0.003}},
}


class Arm(Stack):
    def load(self):
        torques = {"type": WATCHDOG, "joints": list(JOINTS)}
        speeds = {"type": WATCHDOG, "joints": list(JOINTS), "interface_name": "velocity"}
        self.on_mock_hardware({}, {"torques": torques, "speeds": speeds})
        self.states, self.heard = [], []
        self.create_subscription(JointState, "joint_states", self.states.append, SENSOR)
        self.create_subscription(Float64MultiArray, "torques/commands/watchdog", self._hear, SENSOR)
        self.commands = self.create_publisher(Float64MultiArray, "torques/commands", NEWEST)
        self.wait_until(lambda: self.states and self.commands.get_subscription_count())
        return self

    def configure_manager(self, rate, controllers):
        return super().configure_manager(rate, controllers | UNUSABLE)

    @property
    def effort(self):
        state = self.states[-1]
        return [state.effort[state.name.index(joint)] for joint in JOINTS]

    def send(self, numbers):
        self.commands.publish(Float64MultiArray(data=[float(number) for number in numbers]))

    def send_until(self, numbers, condition):
        self.wait_until(lambda: self.send(numbers()) or condition())

    def let_pass(self, states=100):
        states += len(self.states)
        self.wait_until(lambda: len(self.states) > states)

    def packet(self, torque, holding, age=0.0):
        """For an arm that rests where the mock joints do."""
        rows = np.zeros((packets.QUICK_ROWS + packets.SLOW_ROWS + len(JOINTS), len(JOINTS)))
        rows[0], rows[1], rows[2] = torque, 1.0, holding
        rows[[6, 8]], rows[9], rows[10] = 0.01, -50.0, 50.0  # the stop's ramps; the torque limits
        stamp = seconds(self.states[-1].header.stamp) - age
        return [packets.FORMAT, stamp, FRESH, 0.0, 10.0, 1.0, 0.0, 0.0, *rows.ravel()]

    def _hear(self, message):
        self.heard.append(packets.Report.of(np.array(message.data), len(JOINTS)))


@pytest.fixture(scope="module")
def manager(_ros, tmp_path_factory):
    with Arm(tmp_path_factory.mktemp("watchdog")) as arm:
        yield arm.load()


@pytest.fixture
def arm(manager):
    manager.switch(["torques"], [])
    manager.send_until(lambda: [1, 2], lambda: manager.effort == [1, 2])
    yield manager
    manager.switch([], ["torques"])


def test_it_announces_itself_while_inactive(manager):
    topic = f"{manager.get_namespace()}/torques/commands/watchdog"
    manager.wait_until(lambda: manager.count_publishers(topic) == 1)
    assert not manager.active()


def test_a_command_from_before_the_activation_is_never_applied(arm):
    arm.switch([], ["torques"])
    arm.send([30, 40])
    arm.let_pass()
    arm.switch(["torques"], [])
    arm.let_pass()
    assert arm.effort != [30, 40]
    arm.send_until(lambda: [3, 4], lambda: arm.effort == [3, 4])


def test_after_the_last_packet_its_stop_is_followed_and_then_a_fresh_one_again(arm):
    arm.send_until(lambda: arm.packet([5, 60], [7, 8]), lambda: arm.effort == [5, 50])
    arm.wait_until(lambda: arm.effort == [7, 8] and arm.heard[-1].phase == packets.BRIDGING)
    assert arm.heard[-1].age > FRESH
    assert arm.heard[-1].command.tolist() == [7, 8]

    arm.send_until(lambda: arm.packet([9, 9], [9, 9], 2 * FRESH), lambda: arm.heard[-1].refused)
    arm.send([9, 9])
    arm.let_pass()
    assert arm.effort == [7, 8]
    arm.send_until(lambda: arm.packet([5, 6], [7, 8]), lambda: arm.effort == [5, 6])


def test_it_leaves_a_holding_torque_and_no_velocity_behind(arm):
    arm.send_until(lambda: arm.packet([5, 6], [7, 8]), lambda: arm.effort == [5, 6])
    arm.switch(["speeds"], ["torques"])
    arm.let_pass()
    assert arm.effort == [7, 8]
    speeds = arm.create_publisher(Float64MultiArray, "speeds/commands", NEWEST)
    moving = Float64MultiArray(data=[0.5, -0.5])
    arm.wait_until(lambda: speeds.publish(moving) or all(arm.states[-1].velocity))
    arm.switch(["torques"], ["speeds"])
    arm.wait_until(lambda: not any(arm.states[-1].velocity))


@pytest.mark.parametrize("numbers", [[], [np.nan, 1], [1, 2, 3], [1] * 5000], ids=len)
def test_a_malformed_command_is_named_and_dropped(arm, numbers):
    arm.send_until(lambda: numbers, lambda: f"a command of {len(numbers)} numbers" in arm.output())
    assert (arm.effort, arm.active()) == ([1, 2], {"torques"})


@pytest.mark.parametrize(
    ("name", "reason"), [("jointless", "joints has 0 names"), ("blocking", "use_sim_time is false")]
)
def test_unusable_parameters_are_refused_with_the_reason(manager, name, reason):
    spawner = manager.run("controller_manager", "spawner", name, "-c", "controller_manager")
    assert spawner.wait(120) != 0
    assert reason in manager.output()
