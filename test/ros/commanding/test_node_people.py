"""People as markers and as a cloud, through the real nodes."""

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2, PointField
from visualization_msgs.msg import Marker, MarkerArray

from helpers.scenes import arm_settings, as_seen, on_links, plate, robot_of
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.ros.messages.topics import to_stamp
from proxycbf_ros.ros.simulation.scenario_link import solid_marker

NOBODY = Marker(ns="hands", action=Marker.DELETEALL)
FRAME = 0.1  # s between a tracker's messages


def film(arm, seconds, publish):
    """Returns how far the arm has moved, and the last report."""
    before = arm.rig.plant.position
    for _ in range(round(seconds / FRAME)):
        publish()
        arm.await_report()
        arm.await_report()
        arm.run(FRAME)
    return np.abs(arm.rig.plant.position - before).max(), arm.await_report()


def test_markers_of_people_pause_the_arm_and_their_silence_stops_it(bench, tmp_path):
    changes = {"people.namespaces": ["hands"], "tool.max_speed": 1.0}
    arm = bench(changes, settings=arm_settings(tmp_path)).start()
    tip = robot_of(arm.settings).pose(arm.rig.plant.position)[:3, 3]
    hand = solid_marker(Solid("", tip, 0.1), 0, "", 0.0)
    hand.ns = "hands"

    def show(marker):
        return lambda: arm.topic("obstacles", MarkerArray).publish(MarkerArray(markers=[marker]))

    assert arm.go_to([0.0, 0.5], 0.5) is None
    moved, report = film(arm, 0.1, lambda: None)  # the tracker has not begun
    assert (moved < 0.003, report["causes"]) == (True, "person_near")
    moved, report = film(arm, 0.2, show(hand))
    assert (moved < 0.003, report["causes"], report["obstacles"]) == (True, "person_near", "0")
    moved, report = film(arm, 0.4, show(NOBODY))
    assert (moved > 0.05, report["causes"], report["active"]) == (True, "", "tool.max_speed")
    assert "no news of people" in film(arm, 0.7, lambda: None)[1]["fault"]
    assert np.abs(arm.truth("velocity")[-1]).max() < 0.03


@pytest.mark.slow
def test_a_cloud_of_people_pauses_the_arm(bench, tmp_path):
    settings = arm_settings(tmp_path, point_cloud="points", timeout=0.5)
    arm = bench({"people.cloud": True}, settings=settings)
    publisher, robot = arm.create_publisher(PointCloud2, "points", 1), robot_of(settings)

    def shoot(x):
        person = plate([x, -0.2, 0.0], [0, 0.4, 0], [0, 0, 1.7])
        points = as_seen(np.vstack([person, on_links(robot, arm.rig.plant.position, 500)])).T
        message = PointCloud2(height=1, width=len(points), point_step=12, row_step=12 * len(points))
        message.header.stamp, message.header.frame_id = to_stamp(arm.rig.state.time), "camera"
        message.fields = [
            PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1)
            for k, name in enumerate("xyz")
        ]
        message.data.frombytes(points.astype("<f4").tobytes())
        publisher.publish(message)
        for _ in range(5):
            report = arm.await_report()
        return report

    arm.launch().launch("scene").wait_until(publisher.get_subscription_count)
    while shoot(0.7)["scene"] != "ok":
        arm.publish(arm.rig.state)
    arm.connect()
    assert arm.go_to([2.0, 0.5], 0.5) is None
    moved, report = film(arm, 0.3, lambda: shoot(0.7))
    assert (moved < 0.003, report["causes"], report["obstacles"]) == (True, "person_near", "0")
    moved, report = film(arm, 0.5, lambda: shoot(4.0))
    assert (moved > 0.1, report["fault"]) == (True, "")
