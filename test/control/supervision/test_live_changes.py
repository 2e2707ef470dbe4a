"""A live change is refused if check would object, and otherwise makes no jump."""

import numpy as np
import pytest

from helpers.session import INTERFACES, Session, init_settings
from proxycbf_ros import ProxyCbfError
from proxycbf_ros.design.review import Review
from proxycbf_ros.robot.urdf import read_urdf

every_interface = pytest.mark.parametrize("interface", INTERFACES)


@pytest.mark.parametrize(
    ("interface", "limits"),
    [
        ("effort", {"friction": 110.0}),
        *((k, {"acceleration": 200.0, "assured_acceleration": 0.0}) for k in INTERFACES),
        *((k, {"assured_acceleration": 150.0, "acceleration": 200.0}) for k in INTERFACES),
    ],
)
@pytest.mark.slow_but("effort-limits0", "effort-limits1", "position-limits6")
def test_what_check_objects_to_in_a_file_is_refused_live_in_the_same_words(interface, limits):
    """The first of the limits is the one to blame."""
    changes = {f"limits.panda_joint2.{key}": value for key, value in limits.items()}
    name, value = next(iter(changes.items()))
    arm, settings = Session("panda", interface).run(0.1), init_settings("panda", interface)
    with pytest.raises(ProxyCbfError, match=f"{name} is {value:g}.*allowed: at most") as refusal:
        arm.tune(changes)
    assert arm.controller.settings[name] == settings[name]
    description = read_urdf(settings["urdf"])
    before, after = (Review(k, description, 0.0) for k in (settings, settings.replace(changes)))
    added = {*after.problems, *after.warnings} - {*before.problems, *before.warnings}
    assert any(text in str(refusal.value) for text in added)


def test_a_limit_above_the_assured_acceleration_is_refused_only_if_no_pose_has_it():
    arm = Session("ur10", "effort").run(0.1)
    name = "limits.shoulder_lift_joint.acceleration"
    arm.tune({name: 20.0})
    with pytest.raises(ProxyCbfError, match=f"{name} is 200, which the motor gives in no pose"):
        arm.tune({name: 200.0})


@every_interface
@pytest.mark.parametrize(("limit", "value"), [("velocity", 0.5), ("acceleration", 2.0)])
def test_a_limit_that_is_lowered_in_motion_is_reached_by_braking(interface, limit, value):
    arm = Session("small", interface).run(0.3)
    accelerations = []

    def jog():
        arm.controller.jog([2.0, 0.0, 0.0])
        accelerations.append(arm.status.proxy_acceleration[0])

    settings = arm.controller.settings
    arm.run(0.6 if limit == "velocity" else 0.1, each=jog).tune({f"limits.j1.{limit}": value})
    arm.run(0.7, each=jog)
    jerk = settings["limits.j1.acceleration"] / settings["tracking.rise_time"]
    assert np.abs(np.diff(accelerations)).max() < 1.01 * jerk * arm.rig.period
    assert (arm.speed if limit == "velocity" else np.abs(accelerations[-40:]).max()) <= value + 1e-9
    assert arm.speed > 0.1
    assert not arm.causes


@every_interface
def test_a_slope_that_would_push_a_held_arm_off_its_barrier_is_refused(interface):
    arm = Session("small", interface).run(0.3)
    arm.controller.reach(arm.tip * [0.7, 1.0, 0.0])
    arm.run(2.5).controller.stop()
    slope = arm.run(0.3).controller.settings["cbf.slope"]
    with pytest.raises(ProxyCbfError, match=r"would push the arm .* away from floor"):
        arm.tune({"cbf.slope": 1.0})
    arm.tune({"cbf.slope": 0.9 * slope})
    assert arm.drift(1.0) < 0.005


def test_a_gain_that_was_lowered_stays_so_after_a_gap_a_rewind_and_a_reset():
    arm = Session("small", delay=9)
    arm.judged = False  # it is not the arm that the file is for
    full = arm.run(0.0).status.gain_cap
    arm.move([0.5, 0.2, 0.2], 1.0)
    lowered = arm.run(4.0).status.gain_cap
    assert lowered < 0.7 * full
    for arm.clock in (1.0, -1.0):
        arm.run(0.1).controller.reset()
        assert arm.run(0.0).status.gain_cap <= lowered


@pytest.mark.parametrize(
    ("switches", "causes"),
    [
        ({"error_time": 0.0, "jam_time": 0.02}, {"jammed"}),
        ({"error_time": 0.05, "jam_time": 0.0, "saturation_time": 0.0}, {"velocity_error"}),
        ({"error_time": 0.0, "jam_time": 0.0}, {"overloaded"}),
        ({"error_time": 0.0, "jam_time": 0.0, "saturation_time": 0.0}, set()),
    ],
)
def test_each_check_of_a_blocked_joint_has_its_own_switch(switches, causes):
    arm = Session("small", changes={"faults": switches}).run(0.3)
    arm.move([2.0, 0.0, 0.0], 1.5)
    arm.run(0.6).rig.plant.jam(0)
    assert arm.run(2.0).causes & {"jammed", "velocity_error", "overloaded"} == causes


@pytest.mark.parametrize("speed_time", [0.0, 0.02])
def test_the_speed_check_has_its_own_switch(speed_time):
    changes = {"faults": {"error_time": 0.0, "speed_time": speed_time}, "limits.j1.velocity": 0.5}
    arm = Session("small", changes=changes).run(0.3)
    arm.judged = False
    arm.press([0.0, 150.0, 0.0], 0.0).run(0.15)
    assert ("overspeed" in arm.causes) == bool(speed_time)


def test_a_floor_is_not_put_under_a_tip_that_is_just_gaining_speed_toward_it():
    arm = Session("small").run(0.1)
    arm.controller.reach(arm.tip * [0.7, 1.0, 0.0])
    with pytest.raises(ProxyCbfError, match="too fast to stop, at floor"):
        arm.run(0.03).tune({"barriers.floor.point_z": float(arm.tip[2]) - 0.003})


def test_a_soft_arm_that_is_made_stiff_holds_where_it_is():
    arm = Session("small", changes={"compliance.tip_stiffness": 200.0}).run(0.5)
    start = arm.q
    arm.press([0.0, 10.0, 0.0]).run(1.0).tune({"compliance.tip_stiffness": 0.0})
    assert np.abs(arm.q - start).max() > 0.05
    assert arm.drift(1.0) < 0.01


def test_a_rise_time_that_the_servo_cannot_follow_is_refused():
    with pytest.raises(ProxyCbfError, match="which the servo cannot follow; allowed: at least"):
        Session("small", "velocity").run(0.1).tune({"tracking.rise_time": 0.01})
