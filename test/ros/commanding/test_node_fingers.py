"""The fingers' joints come from joint_states, or from body.other_states."""

import pytest
from sensor_msgs.msg import JointState

from helpers.scenes import gripper_settings

SWEPT = "whole travel: left, right"
NEAR = {"barriers.side.point_y": 0.2}


def apart(name, position):
    return lambda message: [JointState(name=[name], position=[position]), message]


def await_fingers(arm, text, nodes=("proxycbf", "proxycbf_guard")):
    """Steps on, since a message with the fingers alone may be lost to the arm's own."""
    for node in nodes:
        for _ in range(50):
            if arm.run(0.02).await_report(node=node)["fingers"] == text:
                break
        else:
            pytest.fail(f"{node} never reported {text!r}")
    arm.run(0.02).await_report()
    return arm.run(0.002).await_report()


def test_both_nodes_follow_the_fingers_and_cover_their_travel_without_them(bench, tmp_path):
    arm = bench(NEAR | {"body.other_timeout": 0.05}, settings=gripper_settings(tmp_path)).start(
        guard=True
    )
    report = await_fingers(arm.run(0.06), SWEPT)
    assert report["nearest_barrier"] == "side:left in any opening"
    assert float(report["min_barrier"]) == pytest.approx(0.09)

    def with_arm(message):
        message.name, message.effort = [*message.name, "left_slide"], []
        message.position.append(0.09)
        message.velocity.append(0.0)
        return [message]

    arm.mangle = with_arm
    assert float(await_fingers(arm, "read")["min_barrier"]) == pytest.approx(0.1)
    for useless in (float("nan"), 80.0):  # the second is in mm
        arm.mangle = apart("left_slide", useless)
        assert float(await_fingers(arm, SWEPT)["min_barrier"]) == pytest.approx(0.09)
        arm.mangle = apart("right_slide", 0.08)
        report = await_fingers(arm, "read")
        assert float(report["min_barrier"]) == pytest.approx(0.11)
    assert (report["fault"], report["message"]) == ("", "holding")
    assert arm.output().count("the whole travel of left, right is guarded") == 2  # once by each


def test_the_fingers_may_have_a_topic_of_their_own(bench, tmp_path):
    arm = bench(NEAR | {"body.other_states": "gripper"}, settings=gripper_settings(tmp_path))
    topic = arm.create_publisher(JointState, "gripper", 1)
    arm.start().wait_until(topic.get_subscription_count)
    state = JointState(name=["left_slide"], position=[0.09])
    arm.mangle = lambda message: topic.publish(state) or [message]
    report = await_fingers(arm.run(0.25), "read", ["proxycbf"])
    assert float(report["min_barrier"]) == pytest.approx(0.1)
    assert "whole travel" not in arm.output()
