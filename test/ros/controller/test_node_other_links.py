"""A second arm's joints come from joint_states."""

import numpy as np

from helpers.arms.two_arms import design_for
from proxycbf_ros.ros.simulation.simulator_node import SimulatorNode
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario


def test_the_node_waits_for_the_other_arm_keeps_off_it_and_stops_when_it_goes_silent(
    bench, tmp_path
):
    settings = design_for("left", tmp_path).settings
    conditions = catalog.build("hold", settings, "", {}).conditions
    arm = bench(settings=settings, scenario=Scenario("hold", np.zeros(3), 60.0, conditions))
    arm.launch().wait_until(lambda: arm.publish(arm.rig.state) or "right_j2" in arm.output())
    assert not arm.answers

    own_alone, arm.publish = arm.publish, lambda state: SimulatorNode.publish(arm, state)
    arm.others["right_j2"] = -0.9  # toward us
    arm.connect()
    assert arm.go_to([0.0, 1.3, 0.0], 0.5) is None
    assert "right_l" in arm.run(2.0).await_report()["active"]
    stopped = arm.rig.plant.position[1]
    for lean in np.linspace(-0.9, 0.5, 500):
        arm.others["right_j2"] = float(lean)
        arm.step()
    assert arm.run(0.5).rig.plant.position[1] > stopped + 0.2

    arm.publish = own_alone
    assert "no state comes on joint_states for" in arm.run(0.3).await_report()["fault"]
