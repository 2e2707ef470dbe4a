"""A driver whose states are not the arm's is named, and an honest one is not."""

from collections import deque
from itertools import product

import numpy as np
import pytest

from helpers.session import INTERFACES, Session, init_settings
from proxycbf_ros import Controller

QUICK = ("effort", "stuck sign"), ("effort", "half"), ("position", "always zero")
DOUBTS = {"velocities_wrong", "velocities_doubted", "states_echo"}
BLAMES = {"velocity_error", "overspeed", "jammed", "overloaded", "servo_behind"}
WRONG = {
    "stuck sign": np.abs,
    "sign bit read as size": lambda v: np.where(v < -0.02, 50.27 - v, v),
    "degrees": lambda v: np.where(np.abs(v) > 0.02, np.degrees(v), v),
    "always zero": np.zeros_like,
    "half": lambda v: 0.5 * v,
}


@pytest.mark.parametrize(
    ("interface", "kind"),
    [
        pytest.param(*case, marks=[pytest.mark.slow] * (case not in QUICK))
        for case in product(INTERFACES, WRONG)
    ],
)
def test_wrong_velocities_stop_the_arm_and_are_blamed_on_the_driver(interface, kind):
    def spoil(state):
        return state._replace(
            velocity=np.append(WRONG[kind](state.velocity[0]), state.velocity[1:])
        )

    arm = Session("small", interface).run(0.1)
    arm.move([-1.2, 0.0, 0.0], 2.0)
    arm.run(2.0, spoil)
    assert "the driver's velocities of j1" in arm.status.fault
    assert "state_interface" in arm.status.fault
    assert not arm.causes & BLAMES
    assert arm.speed < 0.05


def test_a_file_from_before_only_warns_while_the_arm_follows():
    arm = Session("small", changes={"faults.sensor_time": 0.0}).run(0.1)
    arm.run(
        2.0,
        lambda k: k._replace(velocity=0.4 * k.velocity),
        lambda: arm.controller.jog([0.15, 0, 0]),
    )
    assert (arm.status.causes, arm.status.fault) == (("velocities_doubted",), "")


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_blocked_joint_is_still_the_arms_fault(interface, monkeypatch):
    arm = Session("small", interface).run(0.1)
    if interface == "position":  # the command is pulled back to the joint at once
        monkeypatch.setattr(arm, "_check_commands", lambda *_: None)
    arm.move([1.2, 0.0, 0.0], 1.5)
    arm.run(0.7).rig.plant.jam(0)
    assert arm.run(0.8).causes & BLAMES
    assert not arm.causes & DOUBTS


@pytest.mark.parametrize(
    "interface", [pytest.param("velocity", marks=pytest.mark.slow), "position"]
)
@pytest.mark.parametrize("driver", ["ideal", "coarse", "filtered", "stale"])
def test_an_honest_driver_is_not_doubted(interface, driver):
    ideal = {"velocity_noise": 0.0, "resolution": 0.0, "geared": False, "friction": 0.0}
    ideal |= {"servo_lag": 0.0, "dry_friction": [0.0]}
    conditions = {"ideal": ideal, "coarse": {"resolution": 0.0015}}.get(driver, {})
    arm, past = Session("small", interface, **conditions).run(0.1), deque(maxlen=3)

    def spoil(state):
        past.append(state)
        if driver == "filtered":
            return state._replace(velocity=past[0].velocity)
        lost = driver == "stale" and arm.rig.steps % 7 == 0
        return state._replace(position=past[-2 if lost and len(past) > 1 else -1].position)

    for way in (1.0, -1.0):
        arm.move([way, 0.2 * way, -0.5 * way], 1.0)
        arm.run(2.5, spoil)
    assert not arm.causes & DOUBTS


def causes_behind(filter_time, torque_noise, late=(2,)):
    """An arm that is the commands of so many periods ago, after a low-pass."""
    controller, random = Controller(init_settings("small", "position")), np.random.default_rng(0)
    q, velocity = np.array([0.0, 0.6, 1.2]), np.zeros(3)
    commands, share = [q] * 4, 0.01 / (0.01 + filter_time)
    for step in range(450):
        effort = None if torque_noise is None else random.normal(3.0, torque_noise, 3)
        command, status = controller.step(0.01 * step, q, velocity, effort)
        if step < 100:
            controller.jog([0.3, 0.1, 0.0])
        commands.append(command)
        before, q = q, (1.0 - share) * q + share * commands[-random.choice(late)]
        velocity += 0.5 * ((q - before) / 0.01 - velocity)
    return status


@pytest.mark.parametrize(
    ("filter_time", "torque_noise", "late"),
    [(0.0, None, (2,)), (0.0, None, (1, 2, 2)), (0.02, 0.05, (2,))],
)
def test_positions_that_echo_the_commands_are_a_warning(filter_time, torque_noise, late):
    status = causes_behind(filter_time, torque_noise, late)
    assert (status.causes, status.fault) == (("states_echo",), "")
    assert "open_loop" in status.warning


@pytest.mark.parametrize("torque_noise", [None, 0.0])
def test_an_ideal_servo_with_a_lag_is_no_echo(torque_noise):
    assert causes_behind(0.02, torque_noise).causes == ()
