"""A Franka Panda and a UR10e with their drives, which init is not told of.

Rotor inertias are from Drake's franka_description and MuJoCo Menagerie, and the Panda's friction
from the latter's FR3. The UR10e's inertias and friction are from Shamil Mamedov's
dynamic_calibration. The stiffnesses, the Panda's viscous friction and the UR10e's rotors 1 and 3
are assumed. The example gains are libfranka's and ur_client_library's.
"""

from functools import cache
from typing import NamedTuple

from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog


class GearedArm(NamedTuple):
    urdf: str
    rate: float
    noise: float
    armature: tuple
    stiffness: tuple
    dry_friction: tuple
    viscous_friction: tuple
    makers_gains: tuple  # on position, and on velocity

    def conditions(self, **others):
        names = "armature", "stiffness", "dry_friction", "viscous_friction"
        return {name: getattr(self, name) for name in names} | others


_PANDA = GearedArm(
    catalog.PANDA,
    rate=1000.0,
    noise=0.008,
    armature=catalog.PANDA_ROTORS,
    stiffness=(14000.0,) * 4 + (7000.0,) * 3,
    dry_friction=(1.14,) * 4 + (0.76, 0.44, 0.25),
    viscous_friction=(0.2,),
    makers_gains=((600, 600, 600, 600, 250, 150, 50), (50, 50, 50, 50, 30, 25, 15)),
)
ARMS = {
    "panda": _PANDA,
    # Without the share of the rotors that the arm's own torque loop hides.
    "panda_full_rotors": _PANDA._replace(armature=(0.61, 0.61, 0.46, 0.46, 0.21, 0.21, 0.21)),
    "ur10": GearedArm(
        "ur_description/urdf/ur10_robot.urdf",
        rate=500.0,
        noise=0.003,
        armature=(3.7, 3.7, 2.0, 0.07, 0.23, 0.44),
        stiffness=(60000.0, 60000.0, 25000.0, 6000.0, 6000.0, 6000.0),
        dry_friction=(12.5, 13.3, 5.0, 2.0, 2.7, 2.3),
        viscous_friction=(21.3, 20.2, 10.4, 3.6, 2.5, 3.0),
        makers_gains=((1300, 1300, 900, 560, 560, 560), (72, 72, 60, 47, 47, 47)),
    ),
}


@cache
def geared_design(name):
    """What init writes when it is told only the rotor inertia, the noise and the delay."""
    arm = ARMS[name]
    request = Request(arm.rate, arm.armature, velocity_noise=arm.noise, delay=2.0, floor=0.0)
    return derive(catalog.example_arm(arm.urdf), request)


def geared_loop(name, scenario, changes=None, **options):
    """With 1 kg that the controller does not know of."""
    settings = geared_design(name).settings.replace(changes or {})
    options = ARMS[name].conditions(**{"payload": 1.0} | options)
    return Loop(settings, catalog.build(scenario, settings, "", options))
