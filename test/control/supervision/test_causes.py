"""Causes have stable names, none hides another, and each reference says why it ended."""

import numpy as np
import pytest

from helpers.session import INTERFACES, Session, init_settings
from proxycbf_ros.control.supervision.causes import Cause


def test_every_switch_is_a_setting():
    assert {cause.switch for cause in Cause} - {""} <= set(init_settings("small").schema)


def test_no_cause_hides_another_and_a_reset_clears_only_the_faults():
    arm = Session("small", changes={"cbf.enabled": False}).run(0.1)
    arm.clock = 1.0
    arm.run(0.1).controller.fail("{the} operator")
    assert arm.status.causes == ("state_gap", "stop_requested", "barriers_off")
    assert arm.status.fault == "no valid joint state came for 1.004 s"
    assert arm.status.warning == "the barriers are turned off"
    arm.controller.reset()
    assert (arm.status.causes, arm.status.fault) == (("barriers_off",), "")


def rewind(arm):
    arm.clock = -50.0


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize(
    ("meddle", "name", "reason"),
    [
        (lambda arm: None, "reached", "at its target"),
        (lambda arm: arm.controller.jog(np.zeros(3)), "replaced", "another reference"),
        (lambda arm: arm.controller.hold(), "held", "told to hold"),
        (lambda arm: arm.controller.stop(), "held", "told to hold"),
        (lambda arm: arm.controller.fail("a {door} opened"), "faulted", "a {door} opened"),
        (rewind, "interrupted", "time jumped"),
    ],
)
def test_a_trajectory_ends_with_a_result_that_stays(interface, meddle, name, reason):
    arm = Session("small", interface).run(0.1)
    result = arm.move([0.3, 0.0, 0.0], 0.8)
    arm.run(0.4)
    assert not result.name
    meddle(arm)
    arm.run(1.2).controller.fail("later")
    assert result.name == name
    assert reason in result.reason


def test_a_velocity_times_out():
    arm = Session("small").run(0.1)
    result = arm.controller.jog([0.5, 0.0, 0.0])
    assert (arm.run(0.8).status.mode, result.name) == ("holding", "timed_out")


@pytest.mark.parametrize("patience", [0.0, 1.0])
def test_a_blocked_target_is_given_up_only_if_the_file_says_so(patience):
    arm = Session("small", changes={"tracking.blocked_time": patience}).run(0.1)
    result = arm.controller.reach(arm.tip * [0.7, 1.0, 0.0])
    arm.run(4.0).tune({"barriers.floor.point_z": -1.0})
    assert (arm.drift(1.5) < 0.005) == bool(patience)
    expected = ("blocked", "blocked by floor") if patience else ("reached", result.reason)
    assert (result.name, result.reason) == expected
