"""The filter, guiding and the servo interfaces, through the node over DDS."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import WrenchStamped
from std_msgs.msg import Float64MultiArray

from proxycbf_ros.sim.scenarios import catalog

EXAMPLE = Path(__file__).parents[3] / "examples" / "own_controller.py"
SERVO = {"rate": 250.0, "cbf.slope": 60.0, "guard.timeout": 0.04}


def test_the_example_controller_is_only_remapped_and_stops_at_the_limit(bench):
    arm = bench().start()
    words = [arm.settings["urdf"], "0.5", "3.0", "--ros-args", "-r", f"__ns:={arm.get_namespace()}"]
    words += ["-r", "effort_controller/commands:=proxycbf/nominal_torque"]
    words[0] = str(catalog.files.resolve(words[0]))
    arm.processes["example"] = subprocess.Popen([sys.executable, EXAMPLE, *words])
    arm.wait_until(lambda: arm.states.get_subscription_count() == 2)
    arm.wait_until(lambda: arm.run(0.02).await_report()["mode"] == "filtering")
    for _ in range(100):  # it is not in lockstep, so the arm waits for it now and then
        arm.run(0.025).await_report()
    shoulder, elbow = arm.truth("position")[-1]
    assert (shoulder < 0.7, 1.9 < elbow < 2.0) == (True, True)
    assert arm.least_barrier() > 0
    arm.signal(signal.SIGKILL, "example")
    assert arm.run(0.5).await_report()["mode"] == "holding"

    def refusal():  # the topic is best effort, so a new publisher's first message can be lost
        arm.topic("nominal_torque", Float64MultiArray).publish(Float64MultiArray(data=[1.0]))
        return arm.await_report()["last_refusal"]

    arm.wait_until(refusal)
    assert "give 2 finite numbers" in refusal()


def test_a_guided_arm_follows_a_push_to_its_limit_and_reports_the_force(bench):
    arm, forces = bench().start().run(0.4), []
    arm.create_subscription(WrenchStamped, "proxycbf/outside_force", forces.append, 1)
    assert arm.call("guide").success
    arm.rig.push[:] = 0.0, 2.0
    assert arm.run(2.0).await_report()["mode"] == "guiding"
    assert 0 < arm.least_barrier() < 0.05
    assert arm.call("hold").success
    # With the elbow near 2 rad, this is the torque of 2 N along the forearm's normal.
    arm.rig.push[:] = 2.0 * (1.0 + np.cos(arm.rig.plant.position[1])), 2.0
    assert arm.run(1.0).await_report()["mode"] == "holding"
    forces.clear()
    arm.wait_until(lambda: len(forces) > 1)
    force = forces[-1].wrench.force
    assert np.linalg.norm([force.x, force.y, force.z]) == pytest.approx(2.0, abs=0.3)
    assert abs(force.x) < 0.3
    assert arm.call("tare").success


@pytest.mark.parametrize("interface", ["velocity", "position"])
@pytest.mark.slow_but("velocity")
def test_the_guard_stops_a_servo_whose_node_is_killed(bench, interface):
    arm = bench(SERVO | {"command_interface": interface}, servo_lag=0.01).start(guard=True)
    assert arm.count_publishers(f"{interface}_controller/commands") == 2
    assert arm.go_to([-3.0, 1.0]) is None
    while arm.rig.plant.position[0] > -1.5:
        arm.step()
    assert arm.rig.plant.velocity[0] < -2.5
    arm.signal(signal.SIGKILL)
    arm.patience = 0.05
    assert "fell silent" in arm.run(1.5).await_message("holds", "proxycbf_guard")["message"]
    assert np.abs(arm.rig.plant.velocity).max() < 0.05
    assert arm.least_barrier() > 0
