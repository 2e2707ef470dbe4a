"""An SO-101 behind a shield, in MuJoCo: python examples/shielded_policy.py so101.yaml

For a real arm, replace `arm.read()` and `arm.send()` with your driver's, and `arm.wait()` with a
sleep. The policy swings the arm, and lowers it to 5 cm under the table.
"""

import sys

import numpy as np

from proxycbf_ros import RunRecorder, Shield, load_settings


def policy(time):
    """Five joints and the gripper, in rad."""
    down = min(0.4 * time, 0.8)
    return np.array([0.5 * np.sin(time), -0.3 + down, 0.3, 1.0, 0.0, 0.6])


class SimulatedArm:
    """A stand-in, made of parts of the package that are not public."""

    def __init__(self, shield):
        from proxycbf_ros.sim.conditions import Conditions
        from proxycbf_ros.sim.policies.episode import Episode
        from proxycbf_ros.sim.policies.plant import STS3215, ServoPlant

        start, gripper = policy(0.0), shield.gripper_joints
        plant = ServoPlant(
            shield.settings, shield.description, start, STS3215, Conditions(), gripper
        )
        loop = Episode(plant, shield.settings["rate"], shield.settings["delay"])
        self.read, self.send, self.wait = plant.read, loop.send, loop.wait


shield = Shield(load_settings(sys.argv[1]), slide=True)
arm, period = SimulatedArm(shield), 1.0 / shield.settings["rate"]
with RunRecorder(shield, "so101.npz"):
    for call in range(round(4.0 / period)):
        time = call * period  # on a real arm, time.monotonic()
        command, status = shield.step(time, arm.read(), policy(time))
        if len(command):
            arm.send(command)
        if call % 20 == 0:
            print(f"{time:.1f} s: {status.reason or 'unchanged'}")
        arm.wait(period)
print(f"The hand is {1000 * status.min_barrier:.0f} mm from {status.nearest_barrier}.")
