"""The markers node beside the real controller, with this test in RViz's place."""

import copy
import subprocess
import sys
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import JointState
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback
from visualization_msgs.msg import InteractiveMarkerUpdate, MarkerArray
from visualization_msgs.srv import GetInteractiveMarkers

from helpers.ros.node_bench import GIVE_UP
from helpers.viewed_runs import with_finger
from proxycbf_ros import files
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.ros.messages.topics import LATCHED

SPHERES = {"body.links": ["link2"], "body.spheres.link2": [0.5, 0, 0, 0.1, 1.0, 0, 0, 0.05]}


def start_markers(arm):
    program = "from proxycbf_ros.ros.rviz.markers_node import main; raise SystemExit(main())"
    command = [sys.executable, "-c", program, "--ros-args", "--params-file", arm.parameter_file]
    with (arm.folder / "output.txt").open("a") as output:
        arm.processes["markers"] = subprocess.Popen(
            [*command, "-r", f"__ns:={arm.get_namespace()}"], stdout=output, stderr=output
        )


def run_until(arm, condition):
    deadline = time.monotonic() + GIVE_UP
    while not condition():
        assert time.monotonic() < deadline, arm.output()
        arm.run(0.01)


def place(pose):
    return np.array([pose.position.x, pose.position.y, pose.position.z])


def test_the_spheres_ride_on_their_links(bench):
    arm, heard = bench(SPHERES), []
    arm.create_subscription(MarkerArray, "proxycbf_markers/safe_set", heard.append, LATCHED)
    start_markers(arm)
    arm.wait_until(lambda: heard)
    balls = [m for m in heard[0].markers if m.ns == "body.link2"]
    assert [(m.id, m.header.frame_id, m.pose.position.x, m.scale.x) for m in balls] == [
        (0, "link2", 0.5, 0.2),
        (1, "link2", 1.0, 0.1),
    ]
    arm.signal(program="markers")
    assert arm.processes["markers"].wait(GIVE_UP) == 0


@pytest.mark.parametrize("topic", ["", "gripper_states"])
def test_a_finger_is_drawn_on_its_link_while_it_is_reported_and_else_swept(bench, tmp_path, topic):
    arm, heard = bench(with_finger(tmp_path) | {"body.other_states": topic}), []
    arm.create_subscription(MarkerArray, "proxycbf_markers/safe_set", heard.append, LATCHED)
    gripper = arm.create_publisher(JointState, topic or "joint_states", 1)
    start_markers(arm)

    def drawn_on():
        markers = heard[-1].markers if heard else []
        return [m.header.frame_id for m in markers if m.ns == "body.finger"]

    arm.wait_until(lambda: drawn_on() == ["link2"])
    state = JointState(name=["grip"], position=[0.02])
    arm.wait_until(lambda: gripper.publish(state) or drawn_on() == ["finger"])
    arm.wait_until(lambda: drawn_on() == ["link2"])


def test_the_handle_follows_the_tip_and_moves_it_only_by_a_drag(bench):
    pytest.importorskip(
        "interactive_markers", reason="needs a sourced ROS with interactive_markers"
    )
    arm, updates, targets = bench(), [], []
    robot = Robot(read_urdf(arm.settings["urdf"]), arm.settings["joints"], "tip")
    server = "proxycbf_markers/drag"
    assert f"Namespace: {server}\n" in files.config_file("proxycbf.rviz").read_text()
    arm.create_subscription(InteractiveMarkerUpdate, f"{server}/update", updates.append, 100)
    arm.create_subscription(PoseStamped, "proxycbf/target_pose", targets.append, 100)
    mouse = arm.create_publisher(Feedback, f"{server}/feedback", 100)
    client = arm.create_client(GetInteractiveMarkers, f"{server}/get_interactive_markers")
    start_markers(arm)
    arm.start()

    def tip():
        return robot.pose(arm.rig.state.position)[:3, 3]

    def handle():
        """As RViz asks at its start, and again if no answer comes."""
        replies = []

        def answered():
            replies.append(client.call_async(GetInteractiveMarkers.Request()))
            arm.run(0.05)
            return [m for reply in replies if reply.done() for m in reply.result().markers]

        run_until(arm, answered)
        return answered()[0]

    def send(event, pose):
        header, name = first.header, first.name
        mouse.publish(
            Feedback(header=header, client_id="rviz", marker_name=name, event_type=event, pose=pose)
        )

    first, began = handle(), time.monotonic()
    assert place(first.pose) == pytest.approx(tip(), abs=0.01)
    assert [c.name for c in first.controls] == ["ball", "move_x", "move_y", "move_z"]

    assert arm.go_to([0.6, 1.2], 0.4) is None
    arm.run(1.2)
    run_until(arm, lambda: time.monotonic() > began + 1.0)  # the server ignores a client till then
    there = tip()
    assert np.linalg.norm(there - place(first.pose)) > 0.3
    assert place(handle().pose) == pytest.approx(there, abs=0.01)
    assert not targets

    # RViz's order of events, from a handle that it still draws where the tip was at first.
    dragged = copy.deepcopy(first.pose)
    dragged.position.z -= 0.08
    send(Feedback.POSE_UPDATE, first.pose)
    send(Feedback.MOUSE_DOWN, first.pose)
    goal = there - [0.0, 0.0, 0.08]
    run_until(arm, lambda: send(Feedback.POSE_UPDATE, dragged) or np.abs(tip() - goal).max() < 0.01)
    send(Feedback.MOUSE_UP, dragged)
    arm.run(0.3)
    assert tip() == pytest.approx(goal, abs=0.02)
    assert max(np.linalg.norm(place(target.pose) - there) for target in targets) < 0.09
    assert place(handle().pose) == pytest.approx(tip(), abs=0.01)

    seen = len(updates)  # from here on there are no states
    arm.wait_until(lambda: any(update.erases for update in updates[seen:]))
    assert set(np.diff([update.seq_num for update in updates])) == {1}  # or RViz would start over
    arm.signal(program="markers")
    assert arm.processes["markers"].wait(GIVE_UP) == 0


@pytest.mark.slow
def test_a_cone_follows_the_tip_without_turning(bench):
    cone = {"type": "tilt", "axis_x": 1.0, "direction_z": 1.0, "angle": 0.8}
    arm, heard = bench({"barrier_names": ["cup"], "barriers.cup": cone}), []
    arm.create_subscription(MarkerArray, "proxycbf_markers/target", heard.append, 1)
    start_markers(arm)
    run_until(arm.start(), lambda: heard)
    robot = Robot(read_urdf(arm.settings["urdf"]), arm.settings["joints"], "tip")
    (drawn,) = heard[-1].markers
    assert (drawn.ns, drawn.header.frame_id) == ("barriers.cup", robot.root_frame)
    assert place(drawn.pose) == pytest.approx(robot.pose(arm.rig.plant.position)[:3, 3], abs=0.01)
