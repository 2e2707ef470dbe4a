"""Faults of the arm, the references and the surroundings, on the real node."""

import math
import signal
import textwrap

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from visualization_msgs.msg import MarkerArray

from proxycbf_ros import Trajectory
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.ros.simulation.scenario_link import solid_marker, trajectory_message
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.scenarios import catalog, twolink
from proxycbf_ros.sim.scenarios.scenario import Scenario

JOINTS = ["joint1", "joint2"]
OBSTACLES = {"barrier_names": ["things"], "barriers.things.type": "obstacles"}


def assert_within_limits(arm):
    assert arm.least_barrier() >= 0
    assert (np.abs(arm.truth("torque")) <= [150, 60]).all()
    assert np.abs(arm.truth("velocity")).max() <= 4.0


def assert_at_rest(arm):
    assert np.abs(arm.rig.plant.velocity).max() < 0.02


def roughness(arm, steps):
    """The typical change in the torque's slope, which an oscillation makes large."""
    return np.abs(np.diff(arm.truth("torque")[-steps:], 2, axis=0)).mean()


@pytest.mark.parametrize(
    ("delay", "report_effort", "warning"),
    [(4, True, "commands act 4 periods late"), (8, False, "oscillated")],
)
@pytest.mark.slow
def test_a_longer_delay_is_noticed_and_the_gain_backs_off(bench, delay, report_effort, warning):
    scenario = twolink.joint_scenario(catalog.demo_settings("joint", {}), 4.5)
    conditions = scenario.conditions.updated({"delay": delay, "report_effort": report_effort})
    arm = bench(scenario=Scenario("joint", scenario.start, 4.5, conditions, scenario.trajectory))
    before = float(arm.start().await_report()["gain_cap"])
    report = arm.run(4.5).await_message(warning)
    assert float(report["gain_cap"]) < 0.7 * before
    assert report["fault"] == ""
    assert_within_limits(arm)
    assert roughness(arm, 2500) < 0.02


def test_a_shove_is_reported_and_the_arm_does_not_snap_back(bench):
    arm = bench().start()
    arm.rig.push[1] = -75.0  # more than the motor has
    arm.run(0.07)
    arm.rig.push[1] = 0.0
    arm.run(1.0)
    assert "joint2 is pushed" in arm.await_report()["fault"]
    elbow = arm.truth("position")[:, 1]
    assert elbow[-1] < 0.9
    assert elbow[-1] - elbow.min() < 0.25 * (1.0 - elbow.min())
    assert (np.abs(arm.truth("torque")) <= [150, 60]).all()
    assert_at_rest(arm)


@pytest.mark.parametrize("seconds", [1.0, 20.0])
@pytest.mark.slow_but("20.0")
def test_a_jammed_joint_stops_pushing_and_stays_put_when_released(bench, seconds):
    arm = bench().start()
    arm.rig.plant.jam(0)
    arm.go_to([2.0, 1.0], seconds)
    arm.run(2.0)
    assert "joint1" in arm.await_report()["fault"]
    assert abs(arm.truth("torque")[-1, 0] - arm.rig.plant.holding_torque[0]) < 30
    arm.rig.plant.jam(0, False)
    arm.run(0.5)
    assert np.abs(arm.truth("position") - 1.0).max() < 0.05  # W drags the free joint a little
    assert np.ptp(arm.truth("position")[-500:], axis=0).max() < 0.01
    assert np.abs(arm.truth("velocity")[-500:]).max() < 0.15
    assert (np.abs(arm.truth("torque")) <= [150, 60]).all()


def test_contradictory_barriers_stop_the_arm(bench):
    planes = {
        "left": {"type": "plane", "point_x": 0.1, "normal_x": -1.0},
        "right": {"type": "plane", "point_x": 0.15, "normal_x": 1.0},
    }
    arm = bench({"barrier_names": list(planes), "barriers": planes}).start()
    arm.go_to([2.0, 1.0])
    fault = arm.run(1.0).await_report()["fault"]
    assert "cannot all be met" in fault
    assert "left" in fault
    assert "right" in fault
    assert np.abs(arm.truth("position") - 1.0).max() < 0.05
    assert_at_rest(arm)


def test_a_qp_that_cannot_be_solved_brakes_the_arm(bench, tmp_path):
    source = """
        import numpy as np
        from proxycbf_ros import Barrier

        class Broken(Barrier):
            def value(self, q):
                return 1.6 - q[0]

            def hessian(self, q):
                return np.full((2, 2), np.nan if q[0] > 1.05 else 0.0)
    """
    (tmp_path / "broken.py").write_text(textwrap.dedent(source))
    entry = {"type": "python", "class": f"{tmp_path}/broken.py:Broken"}
    arm = bench({"barrier_names": ["mine"], "barriers.mine": entry}).start()
    arm.go_to([2.4, 1.0])
    assert "solver failed" in arm.run(1.0).await_report()["fault"]
    assert 1.05 < arm.rig.plant.position[0] < 1.6
    assert_at_rest(arm)


def test_bad_references_are_refused_with_the_reason_and_the_motion_goes_on(bench):
    def message(names, *points):
        return JointTrajectory(
            joint_names=names,
            points=[
                JointTrajectoryPoint(positions=p, time_from_start=Duration(sec=t))
                for t, p in points
            ],
        )

    arm = bench().start()
    arm.go_to([1.5, 0.5], 1.0)
    stale = message(JOINTS, (0, [0.0, 0.0]))
    stale.header.stamp.nanosec = 1
    for bad, reason in (
        (message(JOINTS, (1, [math.nan, 0.0])), "point 0 has positions"),
        (message(["joint1", "elbow"], (1, [0.0, 0.0])), "Unknown joint 'elbow'"),
        (message(["joint1"], (1, [0.0])), "name each of"),
        (message(JOINTS, (2, [0.0, 0.0]), (1, [0.0, 0.0])), "point 1 is not later"),
        (message(JOINTS, (1, [0.0, 0.0]), (2, [0.0])), "differ in length"),
        (message(JOINTS), "no points"),
        (stale, "ended"),
    ):
        assert reason in arm.run(0.05).send("joint_trajectory", bad)
    assert "2 finite numbers" in arm.send("joint_velocity", Float64MultiArray(data=[math.inf, 0.0]))
    assert arm.run(1.2).rig.plant.position == pytest.approx([1.5, 0.5], abs=0.01)


@pytest.mark.slow
def test_far_and_absurdly_fast_targets_are_followed_within_all_limits(bench):
    arm = bench().start()
    arm.go_to([-1e6, 1e6])
    assert arm.run(2.0).rig.plant.position == pytest.approx([-2.45, 1.95], abs=0.05)
    times = np.arange(1, 300) * 0.003
    swings = 100 * np.outer((-1.0) ** np.arange(299), [1, -1])
    wild = Trajectory(JOINTS, times, swings, 1e4 * swings, 1e6 * swings)
    assert arm.send("joint_trajectory", trajectory_message(wild)) is None
    assert arm.run(1.5).await_report()["fault"] == ""
    assert_within_limits(arm)


def test_oversized_inputs_and_floods_are_refused_and_every_state_is_answered(bench):
    arm = bench(OBSTACLES).start()
    point = JointTrajectoryPoint(positions=[1.0, 1.0])
    huge = JointTrajectory(joint_names=JOINTS, points=[point] * 100_000)
    assert "100000 points; allowed: 10000" in arm.send("joint_trajectory", huge)

    client = arm.create_client(SetParameters, "proxycbf/set_parameters")
    arm.wait_until(client.service_is_ready)
    flood = [Parameter("gain.leak", value=1 + k / 100).to_parameter_msg() for k in range(1, 200)]
    client.call_async(SetParameters.Request(parameters=flood))
    arm.await_report(lambda report: "changes a second" in report["last_refusal"])
    goal = trajectory_message(Trajectory(JOINTS, [0.0], [[1.2, 1.0]]))
    for _ in range(300):
        for _ in range(10):
            arm.topic("joint_trajectory", JointTrajectory).publish(goal)
        arm.step()
    assert arm.answers == 301
    assert arm.rig.plant.position[0] > 1.1

    marker = solid_marker(Solid("", np.full(3, 9.0), 0.1), 0, "world", 0.0)
    assert "Got 1000 markers" in arm.send("obstacles", MarkerArray(markers=[marker] * 1000))
    assert "obstacles were refused" in arm.run(0.01).await_report()["fault"]


def test_the_tip_gives_way_to_an_obstacle_that_moves_on_the_topic(bench):
    start = twolink.inverse_kinematics(1.2, 0.5)
    ball = Solid("ball", np.array([1.22, 0.0, 0.9]), 0.15, velocity=np.array([0.0, 0.0, -0.3]))
    arm = bench(OBSTACLES, Scenario("ball", start, 2.0, Conditions(), obstacles=[ball]))
    assert 0 <= arm.start().run(2.0).least_barrier() < 0.05
    assert arm.await_report()["fault"] == ""


def test_a_second_publisher_prevents_activation_and_stops_a_running_arm(bench):
    arm = bench()
    rival = arm.create_publisher(Float64MultiArray, "effort_controller/commands", 1)
    assert "a second publisher" in arm.launch().await_message("proxycbf_simulator")["message"]
    for _ in range(5):
        arm.publish(arm.rig.state)
        arm.await_report()
    assert arm.answers == 0
    arm.destroy_publisher(rival)
    arm.connect()
    arm.create_publisher(Float64MultiArray, "effort_controller/commands", 1)
    assert "a second publisher" in arm.await_message("Stopped because")["fault"]
    assert arm.transition("deactivate")
    assert not arm.transition("activate")


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "deactivate", "stop"])
@pytest.mark.slow_but("SIGINT", "deactivate", "stop")
def test_every_way_of_stopping_brakes_first_and_ends_on_the_holding_torque(bench, how):
    arm = bench().start()
    arm.go_to([-2.0, 1.0])
    assert arm.run(0.3).rig.plant.velocity[0] < -3
    if how == "deactivate":
        assert arm.transition(how)
    elif how == "stop":
        assert arm.call(how).success
    else:
        arm.signal(getattr(signal, how))
    arm.await_report(lambda report: report["phase"] == "stopping" or report["fault"])
    arm.patience, answers = 0.3, None
    while answers != arm.answers and arm.rig.steps < 1500:
        answers = arm.answers
        arm.step()
    assert (answers == arm.answers) == (how != "stop")
    assert_at_rest(arm)
    assert arm.rig.plant.position[0] > -0.5
    arm.mangle = lambda message: []
    assert_at_rest(arm.run(0.05, lockstep=False))  # under the last command alone
    if how.startswith("SIG"):
        assert arm.processes["node"].wait(30) == 0
