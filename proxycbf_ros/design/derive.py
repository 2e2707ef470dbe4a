"""Everything that `proxycbf init` decides, as settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros import files
from proxycbf_ros.arrays import Array, rounded
from proxycbf_ros.control.tool.least import speed_problems
from proxycbf_ros.design import servo, shield, tuning
from proxycbf_ros.design.body.hulls import fit_hulls
from proxycbf_ros.design.body.inertias import ESTIMATE_ERROR, estimate_inertials
from proxycbf_ros.design.body.others import POSES, cover_others, unguarded_note
from proxycbf_ros.design.body.pairs import Pairs, choose_pairs
from proxycbf_ros.design.body.surfaces import read_body
from proxycbf_ros.design.body.table import table_barrier
from proxycbf_ros.design.loop import drives as guesses
from proxycbf_ros.design.loop.drives import Drives
from proxycbf_ros.design.notes import doubts_of, guesses_of, uncontrolled_joints
from proxycbf_ros.design.reading import chain
from proxycbf_ros.design.reading.audit import audit
from proxycbf_ros.design.reading.chain import joint_range
from proxycbf_ros.design.reading.drivers import Driver
from proxycbf_ros.design.reading.moveit_limits import read_accelerations
from proxycbf_ros.design.reading.stated_limits import per_joint, state_limits
from proxycbf_ros.design.request import SERVO_LAG, Request, check_interface, check_request
from proxycbf_ros.design.standoff import calm_share, hand_gradients
from proxycbf_ros.design.survey import Survey, sample_poses
from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.policy.pacer import sub_step_settings
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.description import with_inertials
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings import schema, watchdogs
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.settings.words import split_argument

# A URDF gives no torque-rate limit. Full torque in this time, in s, is within a Franka arm's.
TORQUE_RISE = 0.09
# Of the friction that is fed forward, this share may be wrong or left out.
FRICTION_ERROR = 0.35
# At full speed, the URDF's viscous damping may take this share of the torque limit.
DAMPING_SHARE = 0.35
TABLE_POSES, HAND_POSES = 3000, 200
# m. With its hull's overhang, a hand then gets around the upper half of a 25 mm cube.
HAND_STANDOFF = 0.0105
LEAST_CALM = 0.5  # drives that are guessed can err by this share of L as they stick and slip

# In s: time enough for someone who passes by, and too short to have forgotten the command.
BLOCKED_TIME = 5.0
SENSOR_TIME = 0.5  # s, in which the monitor looks three times
# A path may be left by about what planners pad their obstacles with, in rad. A pose may jump by
# what a hand covers between two of them at 10 Hz, in m.
PATH_TOLERANCE, MAX_JUMP = 0.05, 0.1


@dataclass(frozen=True)
class Design:
    values: dict[str, Any]  # by parameter name
    request: Request
    payload: float  # kg, that braking and L allow for
    pairs: list[str]  # for a self-collision barrier, whether or not it is on
    warnings: list[str]
    doubts: list[str]  # those of the warnings that say the file may not keep its promise

    @property
    def settings(self) -> Settings:
        return Settings(self.values)


def derive(location: str | Path, request: Request) -> Design:
    """Settings for the arm in a URDF or xacro file."""
    path = files.resolve(location).absolute()
    check_request(request)
    tree, joints, notes = _read(path, request)
    driver = Driver(tree, joints, request.driver)
    request, remarks = driver.completed(request)
    check_interface(request)
    tree, inertials, more = _completed(tree, joints, driver, path.parent, request)
    notes += remarks + more
    if problems := chain.missing_data(tree, joints, request.interface == "effort"):
        raise ProxyCbfError("\n".join([f"{path} lacks what the design needs:", *problems]))
    robot = Robot(tree.description, joints, request.tip or chain.choose_tip(tree, joints))
    lower, upper = np.array([joint_range(tree.movable[name]) for name in joints]).T
    armature = per_joint("--armature", request.armature, joints)
    mass_error = ESTIMATE_ERROR if inertials else 0.0
    survey = Survey(robot, lower, upper, armature, mass_error)
    drives, given = assumed_drives(tree, joints, request, armature)
    if request.joint_limits:
        peak, remarks = read_accelerations(request.joint_limits, joints)
        drives, notes = replace(drives, peak=peak), notes + remarks
    drives = replace(drives, peak=np.minimum(drives.peak, driver.accelerations(request.interface)))
    tuned = _tuned(survey, drives, request)
    body = read_body(tree, robot, path.parent, request.self_collision)
    pairs = choose_pairs(robot, body, lower, upper, fit=request.self_collision)
    others, cut = cover_others(robot, body, pairs.spheres, sample_poses(lower, upper, POSES))

    values: dict[str, Any] = {
        "format_version": schema.FORMAT_VERSION,
        "joints": joints,
        "command_interface": request.interface,
        "autostart": True,
        "urdf": str(location) if str(location).startswith("package://") else str(path),
        "tip_frame": robot.tip_frame,
        **tuned.as_settings(joints),
        "rate": float(request.rate),
        "delay": float(request.delay),
        "model.payload": float(tuned.payload),
        **watchdogs.timeouts(request.rate, request.delay),
        **watchdogs.OWN_SWITCHES,
        "faults.sensor_time": SENSOR_TIME,
        "tracking.blocked_time": BLOCKED_TIME,
        "tracking.keep_path": True,
        "tracking.path_tolerance": PATH_TOLERANCE,
        "tracking.speed_scale": 1.0,
        "tracking.extrapolate": False,
        "tracking.max_jump": MAX_JUMP,
        "tool.max_speed": float(request.max_speed),
    }
    if request.urdf_arguments:
        values["urdf_arguments"] = list(request.urdf_arguments)
    if inertials:
        values |= {"model.mass_error": mass_error, "model.estimated_links": list(inertials)}
        values |= {f"model.inertials.{link}": row for link, row in inertials.items()}
    if request.interface == "effort":
        values["model.gravity_compensated"] = request.gravity_compensated
        values |= {"contact.force_limit": 0.0, "contact.back_off": True}
        values |= {"compliance.tip_stiffness": 0.0, "compliance.joint_stiffness": 0.0}
    for index, name in enumerate(joints):
        limits = {"lower": float(lower[index]), "upper": float(upper[index])}
        entry: dict[str, Any] = {"continuous": True} if math.isnan(lower[index]) else limits
        entry |= {
            "velocity": float(drives.velocity[index])
            if tuned.velocity[index] == drives.velocity[index]
            else rounded(tuned.velocity[index]),
            "acceleration": values.pop(f"limits.{name}.acceleration"),
            "assured_acceleration": values.pop(f"limits.{name}.assured_acceleration"),
            "torque": float(drives.torque[index]),
            "torque_rate": float(drives.torque_rate[index]),
            "armature": float(armature[index]),
            "error_scale": values.pop(f"limits.{name}.error_scale"),
        }
        optional = {key: float(numbers[index]) for key, numbers in given.items()}
        optional["speed_margin"] = values.pop(f"limits.{name}.speed_margin")
        if "lower" in entry:
            optional |= _envelope(tree.movable[name])
        entry |= {key: value for key, value in optional.items() if value}
        if request.interface == "effort":
            entry["rotor_gain"] = values.pop(f"limits.{name}.rotor_gain")
        else:  # a servo needs little of the drives
            unused = {"torque_rate": entry["torque_rate"], "armature": 0.0}
            believed = values.get("servo.torque_share", 0.0) > 0.0
            unused["torque"] = schema.NO_TORQUE_LIMIT if believed else entry["torque"]
            entry = {key: value for key, value in entry.items() if value != unused.get(key)}
        values |= {f"limits.{name}.{key}": value for key, value in entry.items()}
    values |= driver.settings(request.interface)
    table = None
    if request.table is not None:
        poses = sample_poses(lower, upper, TABLE_POSES)
        table, remarks = table_barrier(robot, body, pairs.spheres, poses, request.table)
        notes += remarks
    values |= _barriers(request, pairs, table)
    values["body.links"] = list(pairs.spheres)
    if others:
        values["body.other_links"] = list(others)
    spheres = pairs.spheres | others
    values |= {f"body.spheres.{k}": rows.ravel().tolist() for k, rows in spheres.items()}
    values |= fit_hulls(tree, robot, body, pairs.spheres, path.parent)

    if request.for_shield:
        values, notes = shield.used_of(values), notes + shield.guesses_of(request, values)

    doubts = doubts_of(joints, tuned)
    warnings = doubts + notes + guesses_of(tree, joints, request, tuned, drives, body)
    warnings += unguarded_note(body, request.self_collision, cut) + pairs.warnings
    if request.self_collision and not pairs.guarded:
        warnings.append("--self-collision adds no barrier, since no links were found to meet.")
    try:
        settings = Settings(values)
    except ProxyCbfError as error:
        raise ProxyCbfError(
            f"No settings suit this arm at this rate, delay and noise:\n{error}"
        ) from error
    stepped = settings.replace(sub_step_settings(settings)) if request.for_shield else settings
    if problems := list(speed_problems(stepped, robot)):
        raise ProxyCbfError(problems[0].replace("tool.max_speed", "--max-speed"))
    if not (doubts or request.for_shield):
        hand = hand_gradients(settings, robot, survey.poses[:HAND_POSES])
        values["cbf.calm_share"] = max(calm_share(settings, hand, HAND_STANDOFF), LEAST_CALM)
    warnings += uncontrolled_joints(tree, robot, settings, request.for_shield)
    return Design(values, request, tuned.payload, pairs.guarded, warnings, doubts)


def _read(path: Path, request: Request) -> tuple[chain.Tree, list[str], list[str]]:
    """The robot, its joints, and notes."""
    text, known = urdf.read_expanded(path, request.urdf_arguments)
    names = [split_argument(argument)[0] for argument in request.urdf_arguments]
    notes = [
        f"{path.name} does not use the argument {name}.{suggestion(name, known)}"
        for name in names
        if name not in known
    ]
    tree = chain.Tree(text)
    joints = list(request.joints) or chain.choose_joints(tree, request.tip)
    urdf.drives(tree.movable, tuple(joints))
    return tree, joints, notes


def _completed(
    tree: chain.Tree, joints: list[str], driver: Driver, folder: Path, request: Request
) -> tuple[chain.Tree, dict[str, list[float]], list[str]]:
    """The robot with what the driver and the request add to it, estimated inertias, and notes."""
    tree, notes = driver.narrowed(tree)
    limits = {"lower": request.lower, "upper": request.upper}
    limits |= {"velocity": request.velocity_limit, "effort": request.torque_limit}
    tree, remarks = state_limits(tree, joints, limits)
    notes += remarks + audit(tree, joints, folder, request.interface == "effort")
    if request.mass is None:
        return tree, {}, notes
    inertials, remarks = estimate_inertials(tree, folder, request.mass)
    return chain.Tree(with_inertials(tree.description, inertials)), inertials, notes + remarks


def _tuned(survey: Survey, drives: Drives, request: Request) -> tuning.Tuning:
    rate, delay, noise = request.rate, request.delay, request.velocity_noise
    if request.interface == "effort":
        check_inertia(survey, survey.robot.joints)
        return tuning.tune(survey, drives, rate, delay, noise, request.payload)
    if request.for_shield:
        return shield.tune(survey, drives, request)
    lag = SERVO_LAG.default if request.servo_lag is None else float(request.servo_lag)
    loop = {"rate": rate, "delay": delay, "servo.lag": lag}
    return servo.tune(survey, drives, loop, noise, request.payload)


def check_inertia(survey: Survey, joints: Sequence[str]) -> None:
    sizes, shapes = np.linalg.eigh(survey.inertia)
    pose = sizes[:, 0].argmin()
    if sizes[pose, 0] <= 1e-9:
        raise ProxyCbfError(
            f"Joint {joints[np.abs(shapes[pose, :, 0]).argmax()]} moves no inertia of its own. "
            "Give its link a <mass> and <inertia> above zero, or give --armature."
        )


def _envelope(joint: urdf.Joint) -> dict[str, float]:
    kinds = "envelope_deceleration", "envelope_offset", "envelope_slope"
    return {kind: max(getattr(joint, kind), 0.0) for kind in kinds}


def assumed_drives(
    tree: chain.Tree, joints: list[str], request: Request, armature: Array
) -> tuple[Drives, dict[str, Array]]:
    """What the design allows for, and the joints' optional settings that describe it."""
    entries = [tree.movable[name] for name in joints]
    torque = np.array([joint.effort for joint in entries])
    torque = np.fmin(np.where(torque > 0.0, torque, np.nan), schema.NO_TORQUE_LIMIT)
    slides = np.array([joint.kind == "prismatic" for joint in entries])

    def told(flag: str, given: Sequence[float] | None) -> Array:
        return np.zeros(len(joints)) if given is None else per_joint(flag, given, joints)

    dry = told("--dry-friction", request.dry_friction)
    viscous = told("--viscous-friction", request.viscous_friction)
    listed = np.array([(joint.friction, joint.damping) for joint in entries]).T
    sustained = DAMPING_SHARE * torque / np.maximum(np.maximum(listed[1], viscous), 1e-9)
    fastest = [min(joint.velocity, guesses.FASTEST) for joint in entries]
    velocity = np.minimum(fastest, [rounded(speed) for speed in sustained])
    friction = np.maximum(listed[0] - dry, FRICTION_ERROR * dry)
    damping = np.maximum(listed[1] - viscous, FRICTION_ERROR * viscous)
    guessed = guesses.guessed_friction(torque, armature, slides)
    if request.dry_friction is None:
        friction = np.hypot(friction, guessed)  # a URDF's figure is often only a part of it
    if request.viscous_friction is None:
        damping = np.maximum(damping, guesses.guessed_damping(guessed, velocity))

    rate = told("--torque-rate", request.torque_rate)
    if request.torque_rate is None:
        rate = np.array([rounded(torque[slides == k].max() / TORQUE_RISE) for k in slides])
    stiffness, spread = told("--stiffness", request.stiffness), guesses.GIVEN_STIFFNESS
    if request.stiffness is None:
        stiffness, spread = (
            guesses.guessed_stiffness(torque, armature, slides),
            guesses.GUESSED_STIFFNESS,
        )
    elif (stiffness[armature == 0.0] > 0.0).any():
        raise ProxyCbfError("--stiffness needs a rotor on each spring; give --armature too.")
    drives = Drives(
        velocity, torque, rate, armature, np.outer(spread, stiffness), friction, damping, slides
    )
    if request.interface != "effort" and request.viscous_friction is None:
        viscous = listed[1] * (listed[1] >= damping)  # a servo has no load estimate to find it
    return drives, {"stiffness": stiffness, "friction": dry, "viscous_friction": viscous}


def _barriers(request: Request, pairs: Pairs, table: dict[str, Any] | None) -> dict[str, Any]:
    barriers: dict[str, dict[str, Any]] = {
        "obstacles": {"type": "obstacles", "whole_arm": True, "margin": 0.0}
    }
    if request.floor is not None:
        barriers["floor"] = {"type": "plane", "point_z": float(request.floor), "normal_z": 1.0}
    if table:
        barriers["table"] = table
    if request.self_collision and pairs.guarded:
        barriers["self"] = pairs.barrier
    entries = {f"barriers.{name}.{k}": v for name, e in barriers.items() for k, v in e.items()}
    return {"barrier_names": list(barriers), **entries}
