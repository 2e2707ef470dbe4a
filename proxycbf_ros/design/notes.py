"""What `proxycbf init` tells the user about its guesses and its doubts."""

import numpy as np

from proxycbf_ros.control.barriers.other_links import OtherLinks
from proxycbf_ros.control.body.hulls import read_hulls
from proxycbf_ros.design import tuning
from proxycbf_ros.design.body.surfaces import Body
from proxycbf_ros.design.loop import drives as guesses
from proxycbf_ros.design.loop.drives import Drives
from proxycbf_ros.design.reading import chain
from proxycbf_ros.design.request import SERVO_LAG, Request
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.fingers import Fingers
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings


def doubts_of(joints: list[str], tuned: tuning.Tuning) -> list[str]:
    if tuned.payload > 1.1 * tuned.controllable_payload:
        return [
            f"The gains must suit the empty arm, and then control only about "
            f"{tuned.controllable_payload:.2g} kg at the tip. Put a load that is always there into "
            "the URDF, check --armature, or raise the rate."
        ]
    if tuned.shortfall.max() <= tuning.DOUBTFUL:
        return []
    return [
        f"The velocity error of {joints[tuned.shortfall.argmax()]} may need "
        f"{tuned.shortfall.max():.2g} times the bound that its speed limit leaves room for. The "
        "arm may stop with a fault. Check --armature, --payload and --velocity-noise, give "
        "--dry-friction, or raise the rate."
    ]


def guesses_of(
    tree: chain.Tree,
    joints: list[str],
    request: Request,
    tuned: tuning.Tuning,
    drives: Drives,
    body: Body,
) -> list[str]:
    warnings, servoed = [], request.interface != "effort" and not request.for_shield
    if servoed and request.servo_lag is None:
        warnings.append(
            f"The servo is taken to lag by at most {1300 * SERVO_LAG.default:.0f} ms. With "
            "more, the arm stops with a fault: give --servo-lag, or run proxycbf calibrate."
        )
    if servoed and not tuned.values["servo.torque_share"]:
        warnings.append(
            "The motors are taken to be strong enough for any motion within the limits, since the "
            "URDF lacks masses or efforts, or by them the arm could not hold itself up. If a "
            "servo falls behind, lower its velocity and acceleration."
        )
    if request.interface == "effort" and not any(request.armature):
        warnings.append(
            "The armature is 0, so the drives are taken to be rigid, which is right for Gazebo. "
            "A geared arm needs --armature, or its gains will not suit it."
        )
    heavy = (drives.armature > guesses.HEAVIEST_ROTOR * drives.torque) & ~drives.slides
    if heavy.any() and request.interface == "effort":
        warnings.append(
            f"The armature of {', '.join(np.array(joints)[heavy])} is more than motors of that "
            "torque usually have, and too much makes the arm shake. If it is a guess, give "
            f"{guesses.CAUTIOUS_ROTOR:g} times each torque limit, and run proxycbf calibrate."
        )
    speeds = zip(joints, drives.velocity, strict=True)
    if slowed := [name for name, speed in speeds if speed < tree.movable[name].velocity]:
        warnings.append(
            f"The speed limit of {', '.join(slowed)} is below the URDF's, which is above "
            f"{guesses.FASTEST:g} or would spend much of the torque on <dynamics damping>."
        )
    if slowed := [
        name for name, cut in zip(joints, tuned.velocity < drives.velocity, strict=True) if cut
    ]:
        warnings.append(
            f"The speed limit of {', '.join(slowed)} is lowered, since the loop could not follow "
            "the Coriolis torque. A lighter --payload or a higher rate allows more."
        )
    if request.interface == "effort" and (massless := chain.massless_links(tree, joints)):
        warnings.append(
            f"Taken to have no mass, for want of an <inertial>: {', '.join(massless)}. Give "
            "--mass for an estimate."
        )
    if body.guessed:
        cause = f"{body.unread[0]} cannot be read" if body.unread else "the URDF gives no shape"
        warnings.append(
            f"The spheres of {', '.join(body.guessed)} are a guess, since {cause}: they cover a "
            f"tube of {1000 * body.guessed_radius:.0f} mm radius between the joints. Compare "
            "body.spheres with the real arm before you rely on whole-arm barriers."
        )
    return warnings


def uncontrolled_joints(
    tree: chain.Tree, robot: Robot, settings: Settings, for_shield: bool
) -> list[str]:
    placed = settings["body.other_links"] and not for_shield  # which is given no other joints
    read = OtherLinks(settings, robot).joints if placed else []
    fingers = Fingers(robot, (hull.link for hull in read_hulls(settings))).joints
    known = urdf.drives(tree.movable, (*robot.joints, *read, *fingers))
    resting = [name for name in tree.movable if name not in known]
    kinds = {"read from joint_states, and needed there": read, "taken to be at rest": resting}
    source = "q" if for_shield else "joint_states"
    kinds[f"covered over their whole travel while {source} lacks them"] = fingers
    return [f"Not controlled, and {kind}: {', '.join(k)}." for kind, k in kinds.items() if k]
