"""The speed override, from a parameter, from topics and from an arm's own slider."""

import math

import numpy as np
import pytest
from std_msgs.msg import Float64

from proxycbf_ros import Trajectory
from proxycbf_ros.control.references.trajectory import MOST_POINTS
from proxycbf_ros.ros.messages.topics import LATCHED
from proxycbf_ros.ros.simulation.scenario_link import trajectory_message

KEPT = {"tracking.keep_path": True}
SLIDER = "speed_scaling_state_broadcaster/speed_scaling"
SLIDES = 100.0, 5.0, 100.0, 0.0, 50.0  # percent


def speed(arm):
    return -arm.rig.plant.velocity[0]


def test_the_parameter_and_the_topic_multiply_and_outlast_a_deactivation(bench):
    arm = bench(KEPT).start()
    assert arm.set("tracking.speed_scale", 0.5).successful
    arm.scale("speed_scale", Float64(data=0.5), 0.25)
    assert arm.transition("deactivate")
    arm.patience = 0.05
    while arm.await_report()["phase"] != "off":
        arm.run(0.05)
    assert arm.transition("activate")
    while arm.await_report()["phase"] != "driving":
        arm.run(0.002)
    arm.patience = 2.0
    assert arm.go_to([-1.0, 1.0], 2.0) is None
    assert speed(arm.run(0.5)) == pytest.approx(0.25, abs=0.02)
    assert float(arm.await_report()["speed_factor"]) == pytest.approx(0.25, abs=0.01)

    for wrong in (-0.1, 1.5, math.nan):
        assert f"speed is {wrong:g}; allowed: from 0 to 1" in arm.send(
            "speed_scale", Float64(data=wrong)
        )
    assert not arm.set("tracking.speed_scale", 2.0).successful
    assert speed(arm.run(0.1)) == pytest.approx(0.25, abs=0.02)

    assert arm.set("tracking.speed_scale", 0.0).successful
    assert speed(arm.run(0.4)) == pytest.approx(0.0, abs=0.01)
    assert arm.await_report()["causes"] == "paused"


def test_the_trajectory_controllers_message_is_taken_from_before_the_start(bench):
    messages = pytest.importorskip("control_msgs.msg", reason="needs a ROS with control_msgs")
    if not hasattr(messages, "SpeedScalingFactor"):
        pytest.skip("this control_msgs has no SpeedScalingFactor")
    arm, kind = bench(), messages.SpeedScalingFactor
    arm.create_publisher(kind, "proxycbf/speed_scaling_input", LATCHED).publish(kind(factor=0.4))
    arm.start().scale("speed_scale", Float64(data=0.5), 0.2)
    assert arm.go_to([-1.0, 1.0], 2.0) is None
    assert speed(arm.run(0.5)) == pytest.approx(0.2, abs=0.02)


def test_a_position_arm_goes_by_its_slider_and_waits_while_that_is_silent(bench):
    servo = {"command_interface": "position", "servo.lag": 0.02, "tracking.speed_slider": SLIDER}
    arm = bench(KEPT | servo, servo_lag=0.02).start()
    slider = arm.create_publisher(Float64, SLIDER, 1)
    percent, share = 0.0, arm.rig._servo._share

    def slide(wanted, seconds):
        """The arm's own motion slows with it, and it takes 0.3 s over its whole range."""
        nonlocal percent
        for _ in range(round(seconds / arm.rig.period)):
            percent += np.clip(wanted - percent, *np.array([-100, 100]) * arm.rig.period / 0.3)
            arm.rig._servo._share = share * percent / 100.0
            slider.publish(Float64(data=float(percent)))
            arm.step()

    assert arm.go_to([-1.0, 0.2], 2.0) is None
    assert arm.run(0.2).rig.plant.position == pytest.approx([1.0, 1.0], abs=1e-3)
    assert f"no speed comes on {arm.get_namespace()}/{SLIDER}" in arm.await_report()["message"]

    arm.wait_until(slider.get_subscription_count)
    for wanted in SLIDES:
        slide(wanted, 0.5)
        assert speed(arm) == pytest.approx(wanted / 100.0, abs=0.05)
    arm.await_message("no speed comes")
    assert speed(arm.run(0.6)) == pytest.approx(0.0, abs=0.02)
    slide(100.0, 1.2)
    assert arm.rig.plant.position == pytest.approx([-1.0, 0.2], abs=0.01)
    report = arm.await_report()
    assert (report["fault"], report["result"]) == ("", "reached")
    x, y = arm.truth("position").T
    assert np.abs(y - 1.0 - 0.4 * (x - 1.0)).max() < 0.01


def test_the_longest_plan_is_followed_and_a_malformed_one_leaves_it_alone(bench):
    arm = bench(KEPT).start()
    times = np.linspace(0.0, 1.0, MOST_POINTS)
    way = 1.0 - np.outer(0.5 - 0.5 * np.cos(np.pi * times), [0.8, 0.3])
    message = trajectory_message(Trajectory(arm.settings["joints"], times, way))
    assert arm.send("joint_trajectory", message) is None
    arm.run(0.3)
    message.points.append(message.points[-1])
    assert "10001 points; allowed: 10000" in arm.send("joint_trajectory", message)
    message.points = message.points[-2:]
    assert "point 1 is not later" in arm.send("joint_trajectory", message)
    assert arm.run(1.2).rig.plant.position == pytest.approx(way[-1], abs=0.01)
    assert arm.await_report()["result"] == "reached"
