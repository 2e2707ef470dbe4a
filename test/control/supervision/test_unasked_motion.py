"""Clocks, resets and bad states neither move the arm nor make it drop its work."""

import math

import numpy as np
import pytest

from helpers.session import HOME, INTERFACES, Session
from proxycbf_ros import ProxyCbfError, Trajectory

every_interface = pytest.mark.parametrize("interface", INTERFACES)


def stamped(shift):
    return lambda state: state._replace(time=state.time + shift)


def without_positions(state):
    return state._replace(position=state.position * math.nan)


def test_a_push_during_a_dwell_does_not_drop_the_trajectory():
    arm = Session("panda").run(0.5)
    start, joints = arm.q, arm.controller.settings["joints"]
    points = np.array([start, start, start + 0.3])
    result = arm.controller.follow(Trajectory(joints, [0.1, 3.0, 4.5], points, 0.0 * points))
    arm.run(0.6).press([0.0, 15.0, 0.0]).run(1.2).press([0.0, 0.0, 0.0]).run(3.0)
    assert (result.name, arm.status.fault) == ("reached", "")
    assert arm.q == pytest.approx(start + 0.3, abs=0.005)


@every_interface
@pytest.mark.parametrize("shift", [-1e-6, -0.004001, 0.2, -100.0, math.nan, math.inf])
def test_no_stamp_clears_an_operators_stop(interface, shift):
    arm = Session("small", interface).run(0.5)
    arm.controller.fail("the operator stopped it")
    arm.run(0.1).run(0.0, stamped(shift))
    assert arm.drift(0.5) < 0.002
    assert (arm.status.fault, arm.status.causes[0]) == ("the operator stopped it", "stop_requested")


@every_interface
@pytest.mark.parametrize("stopped", [False, True])
def test_a_simulator_that_is_reset_finds_its_new_pose_held(interface, stopped):
    arm = Session("small", interface).run(0.5)
    result = arm.move([0.5, 0.0, 0.0], 2.0)
    arm.run(0.5).clock = 1.0  # a gap, which is a fault of the run that is undone
    assert "state_gap" in arm.run(0.5).status.causes
    if stopped:
        arm.controller.fail("the operator stopped it")
    arm.clock = 0.0
    arm.place(np.add(HOME["small"], [-1.27, -0.5, 0.4]))
    assert arm.drift(1.0) < 0.01
    assert result.name == "faulted"
    assert arm.status.causes == ("stop_requested",) * stopped + ("time_rewound",)


@pytest.mark.parametrize("jump", [-50.0, 50.0])
def test_a_clock_that_jumps_does_not_make_the_arm_forget_a_push(jump):
    arm = Session("ur10").run(0.3)
    arm.controller.reach(arm.tip * [1.0, 1.0, -0.1])
    arm.run(3.0).press([0.0, 0.0, -100.0], 2.0).run(0.5)
    height, arm.clock = arm.tip[2], jump
    assert height < 0.02
    heights = []
    arm.run(1.0, each=lambda: heights.append(arm.tip[2]))
    assert min(heights) > height - 0.001


@pytest.mark.parametrize("wait", [0.0, 0.05, 0.4])
@pytest.mark.slow_but("0.05")
def test_a_reset_after_a_contact_starts_no_motion(wait):
    arm = Session("panda", changes={"contact.force_limit": 30.0}).run(0.5)
    table = arm.tip[2] - 0.03

    def touch():
        arm.force = np.array([0.0, 0.0, 20000.0 * max(table - arm.tip[2], 0.0)])

    result = arm.controller.reach(arm.tip - [0.0, 0.0, 0.15])
    while not arm.status.fault:
        arm.run(0.0, each=touch)
    arm.run(wait, each=touch).controller.reset()
    arm.run(0.4, each=touch)
    before = arm.tip
    arm.run(1.5, each=touch)
    assert np.abs(arm.tip - before).max() < 0.001
    assert (result.name, arm.status.mode, arm.status.fault) == ("faulted", "holding", "")


def test_a_position_servo_gets_no_command_before_its_position_is_known():
    arm = Session("small", "position").run(0.05, without_positions)
    assert not arm.commands
    arm.run(0.05, lambda state: state._replace(velocity=state.velocity * math.nan))
    assert arm.commands[-1] == pytest.approx(arm.q, abs=1e-3)
    assert arm.drift(0.5) < 0.002
    assert arm.status.mode == "holding"


@every_interface
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (stamped(math.nan), "stamps_invalid"),
        (lambda state: state._replace(time=2.0), "stamps_invalid"),
        (without_positions, "states_invalid"),
    ],
)
def test_an_arm_whose_states_turn_bad_brakes(interface, spoil, cause):
    arm = Session("small", interface).run(0.5)
    result = arm.move([2.0, 0.0, 0.0], 2.0)
    assert arm.run(0.5).speed > 0.5
    assert arm.run(1.0, spoil).speed < 0.02
    assert (result.name, arm.status.causes[0]) == ("faulted", cause)


@pytest.mark.parametrize("time", [math.nan, math.inf])
def test_a_start_that_is_not_finite_is_refused(time):
    with pytest.raises(ProxyCbfError, match="give a finite one"):
        Trajectory(["j1"], [1.0], [[0.0]], start=time)
    with pytest.raises(ProxyCbfError, match="give a finite one"):
        Session("small").run(0.0).controller.reach([0.3, 0.0, 0.3], time=time)


@every_interface
@pytest.mark.slow_but("effort", "position")
def test_a_stopped_arm_that_has_given_way_to_a_barrier_stays_there(interface):
    arm = Session("small", interface).run(0.3)
    arm.controller.fail("the operator stopped it")
    height = arm.tip[2]
    for floor in np.arange(height - 0.05, height + 0.1, 0.002):
        arm.tune({"barriers.floor.point_z": float(floor)})
        arm.run(0.06)
    assert arm.run(0.5).tip[2] > height + 0.1
    arm.tune({"barriers.floor.point_z": 0.0})
    assert arm.drift(1.5) < 0.015


@pytest.mark.parametrize("after_stop", [False, True])
def test_an_arm_that_is_guided_in_motion_comes_to_rest_before_it_floats(after_stop):
    arm = Session("ur10").run(0.5)
    arm.run(1.0, each=lambda: arm.controller.jog([1.5, 0, 0, 0, 0, 0]))
    if after_stop:
        arm.controller.stop()
    arm.run(0.1).controller.guide()
    assert arm.run(0.0).status.mode == "braking"
    assert arm.run(2.0).drift(2.0) < 0.002
    assert arm.status.mode == "guiding"
    assert arm.press([0.0, 60.0, 0.0]).drift(0.5) > 0.05


@pytest.mark.parametrize("mode", ["holding", "following", "filtering"])
@pytest.mark.slow_but("following")
def test_a_seized_joint_does_not_keep_its_push(mode):
    arm = Session("panda").run(0.5)
    arm.rig.plant.jam(0)
    controller, start = arm.controller, arm.q

    def pull():
        if mode == "filtering" and not arm.status.fault:
            error = start + 0.3 * np.eye(7)[0] - arm.q
            spring = [100, 100, 100, 100, 30, 30, 10] * error - 2.0 * arm.rig.state.velocity
            controller.filter(arm.robot.gravity(arm.q) + spring)

    if mode != "filtering":
        arm.move(np.eye(7)[0] * (0.3 if mode == "following" else 0.004), 1.0)
    arm.run(3.0, each=pull).controller.stop()
    assert abs(arm.run(2.0).commands[-1][0]) < 0.12 * 87.0
    arm.rig.plant.jam(0, False)
    assert arm.drift(1.0) < 0.02


def test_an_arm_that_is_guided_at_once_first_finds_its_load():
    arm = Session("small", payload=0.4, report_effort=False).run(0.0)
    arm.controller.guide()
    assert arm.run(1.5).drift(1.5) < 0.002
    assert arm.status.mode == "guiding"


def test_a_wall_cancels_a_filtered_press_that_is_past_the_wrists_torque_limit():
    arm = Session("panda")
    arm.place([0.0, 0.6, 0.0, -2.2, 0.0, 3.6, 0.785])  # the hand points outward and down
    arm.run(0.0).tune({"barriers.floor.point_z": float(arm.tip[2]) - 0.02})
    start, shares = arm.q, iter(np.linspace(0.0, 2.0, 2000).clip(0.0, 1.0))

    def press():
        downward = -100.0 * next(shares) * arm.robot.jacobian(arm.q)[2]
        spring = np.array([300.0] * 4 + [10.0] * 3) * (start - arm.q - 0.1 * arm.rig.state.velocity)
        arm.controller.filter(arm.robot.gravity(arm.q) + downward + spring)

    assert 100.0 * abs(arm.robot.jacobian(start)[2, 5]) > 1.3 * 12.0
    assert arm.drift(2.0, each=press) < np.radians(5.0)
    assert not arm.status.fault
