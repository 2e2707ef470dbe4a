"""A design as a commented ROS 2 parameter file."""

import json
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from proxycbf_ros.design.derive import TORQUE_RISE, Design
from proxycbf_ros.settings.storage.parameter_file import sealed

WIDTH = 100

_PLAIN = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# rcl or PyYAML reads these as something other than text.
_RESERVED = re.compile(r"y|n|yes|no|on|off|true|false|null|nan|inf|infinity", re.IGNORECASE)

_SECTIONS: dict[str, dict[str, str]] = {
    "": {
        "format_version": "",
        "urdf": "if relative, from this file",
        "urdf_arguments": "For xacro. $(dirname) is this file's folder.",
        "joints": "The order of the command array.",
        "command_interface": "effort, velocity or position",
        "tip_frame": "follows pose targets and carries the payload",
        "rate": "Hz, of the joints' states",
        "clock": "the file is for a Shield, and not for the node",
        "autostart": "false waits for a lifecycle manager",
        "delay": "periods from a state until its command acts",
        "velocity_error_bound": "L, rad/s: more tolerates more friction, but stops further off",
        "velocity_uncertainty": "D1, rad/s: bounds the velocity noise",
    },
    "model": {
        "level": "inertia and gravity come from the URDF, and may be wrong",
        "inertia_ratio": "the arm may be this many times lighter than the URDF",
        "payload": "kg: the heaviest unknown load that braking and L allow for",
        "mass_error": "check and simulate vary each mass by up to this share",
        "estimated_links": "Links without a mass in the URDF.",
        "predict": "its terms are taken for the moment at which a command acts",
        "gravity_compensated": "true if the arm adds gravity torque, as Franka and UR do",
        "seed_from_effort": "false if the efforts in joint_states are no torques",
    },
    "gain": {
        "margin": "the gain cap, as a share of what the delay allows",
        "ceiling": "1/s: the highest gain that the drives take; 0 is none",
        "base": "the least gain, as a share of the cap",
        "leak": "1/s: less makes the gain rise at a smaller error",
        "adaptation": "how many times faster than in the paper the gain adapts",
        "link_filter_time": "s: keeps the feedback off the gearboxes' resonance",
        "load_bandwidth": "rad/s: how fast an unknown load is learnt",
        "filter_time": "s: keeps velocity noise within the torque-rate limit",
    },
    "servo": {
        "lag": "s by which the arm's own servo follows its commands",
        "play": "rad: backlash, dead band and encoder steps; more keeps further off",
        "sag": "rad by which a load can pull a joint from its command",
        "overshoot": "share of a step by which a joint can swing past its command",
        "rise": "s: a step over the highest speed that it causes; less slows a limited tool",
        "tolerance": "rad: a joint that stays further from its command is blocked",
        "torque_share": "the arm slows where it would need more of a torque limit; 0 never",
    },
    "compliance": {
        "tip_stiffness": "N/m: above 0, poses and twists are soft",
        "joint_stiffness": "N m/rad: above 0, joint references are soft",
    },
    "contact": {
        "force_limit": "N: above 0, a larger outside force stops a stiff arm",
        "back_off": "an arm that has run into something gives way",
    },
    "tracking": {
        "position_gain": "1/s^2",
        "velocity_gain": "1/s",
        "rise_time": "s to full acceleration, within the torque-rate limit",
        "blocked_time": "s until a target that a barrier blocks is given up; 0 is never",
        "keep_path": "a trajectory slows or waits, and does not cut corners or slide",
        "path_tolerance": "rad: a trajectory that is left by more does not count as reached",
        "speed_scale": "slows motion along its path; 0 pauses",
        "extrapolate": "true saves a smooth, stamped stream its lag, but overshoots its end",
        "max_jump": "m: a pose that jumps further within a stream is refused; 0 takes any",
    },
    "tool": {"max_speed": "m/s; 0 is none. It is no certified safety function"},
    "cbf": {
        "slope": "1/s",
        "rate": "1/s",
        "braking": "share of each assured acceleration that braking is planned with",
        "recovery_speed": "rad/s at which an arm that is too near moves off",
        "calm_share": "of L, that a slow arm leaves room for; 1 holds harder pushes",
        "torque_reserve": "the arm stops short of loads that leave less than this share",
    },
    "faults": {
        "state_timeout": "s",
        "state_gap": "s",
        "jam_time": "s for which a joint may be blocked; 0 turns this check off",
        "speed_time": "s for which a joint may be too fast; 0 turns this check off",
        "sensor_time": "s for which velocities may contradict the positions; 0 only warns",
    },
    "guard": {"timeout": "s"},
}

_EXAMPLES: dict[str, dict[str, Any]] = {
    "floor": {"type": "plane", "point_z": 0.0, "normal_z": 1.0, "margin": 0.01},
    "wall": {"type": "plane", "whole_arm": True, "point_x": -0.5, "normal_x": 1.0},
    "cell": {"type": "box", "center_z": 0.6, "size_x": 1.6, "size_y": 1.6, "size_z": 1.2},
    "lamp": {"type": "keep_out_sphere", "whole_arm": True, "center_y": 0.6, "radius": 0.1},
    "cup": {"type": "tilt", "axis_z": 1.0, "direction_z": -1.0, "angle": 0.3},
    "stretch": {"type": "singularity", "threshold": 0.03},
}


def render(design: Design) -> str:
    """Text that rcl and PyYAML both read with the same types."""
    head = _comment(
        f"Written by proxycbf init, for a payload of up to {design.payload:g} kg and velocity "
        f"noise of {design.request.velocity_noise:g} rad/s. After an edit, run proxycbf check."
    )
    for warning in design.warnings:
        head += ["#", *_comment(f"NOTE: {warning}")]
    body = [*_general(design), *_limits(design), *_barriers(design), *_body(design)]
    return sealed("\n".join([*head, "/**:", "  ros__parameters:", *_indented(body, 4), ""]))


def _general(design: Design) -> Iterator[str]:
    for section, entries in _SECTIONS.items():
        lines = []
        for key, remark in entries.items():
            value = design.values.get(f"{section}.{key}" if section else key)
            if value is None:  # it is for another command interface
                continue
            if isinstance(value, list):
                lines += [f"# {remark}", *_entry(key, value)]
            else:
                lines.append(f"{key}: {_scalar(value)}" + (f"  # {remark}" if remark else ""))
        if section == "model" and (inertials := _under(design, "model.inertials.")):
            lines += ["# kg; its centre x, y, z in m; ixx, ixy, ixz, iyy, iyz, izz in kg m^2."]
            rows = [f"{_scalar(k)}: [{', '.join(map(_scalar, v))}]" for k, v in inertials.items()]
            lines += ["inertials:", *_indented(rows, 2)]
        if lines:
            yield from [f"{section}:", *_indented(lines, 2)] if section else [*lines, ""]


def _limits(design: Design) -> Iterator[str]:
    text = (
        "In rad, s, N m and kg m^2; for a prismatic joint, m, N and kg. Positions, velocity and "
        "torque are the URDF's: narrow them as you like. The assured_acceleration is what the arm "
        "can brake from in every pose, beside gravity and the payload. Paths and streams use up to "
        "the acceleration limit, where the pose allows."
    )
    text += " A joint's velocity error may reach L times its error_scale."
    if design.request.for_shield:
        text = (
            "In rad and s; for a prismatic joint, m. Positions and velocity are the URDF's: narrow "
            "them as you like. The arm is taken to brake at the acceleration; a lower one slows it "
            "earlier before a barrier, and changes nothing elsewhere."
        )
    elif design.request.interface != "effort":
        text = (
            "In rad and s; for a prismatic joint, m. Positions and velocity are the URDF's: narrow "
            "them as you like. Keep acceleration within the maker's limit. A higher "
            "assured_acceleration needs a higher error_scale, since a joint's velocity error may "
            "reach L times that. The torques count with servo.torque_share."
        )
    elif design.request.stiffness is None and any(design.request.armature):
        text += " The stiffness is a guess, and the gains suit half to three times that."
    if design.request.torque_rate is None and design.request.interface == "effort":
        text += (
            f" A URDF has no torque_rate, so it is the largest torque in {TORQUE_RISE:g} s, which "
            "suits a Franka arm. Give init --torque-rate for another, or 0 for none."
        )
    yield from ["", *_comment(text), "limits:"]
    for joint in design.values["joints"]:
        yield f"  {_scalar(joint)}:"
        for key, value in _under(design, f"limits.{joint}.").items():
            yield f"    {key}: {_scalar(value)}"


def _barriers(design: Design) -> Iterator[str]:
    names = design.values["barrier_names"]
    yield ""
    yield from _comment(
        "Joint limits are always guarded. To add a barrier, uncomment it AND list its name in "
        "barrier_names. Lengths are in m, in the URDF's root frame. A shape guards the tip frame, "
        "or every link with whole_arm. Type obstacles guards against those on the obstacle topic."
    )
    if "barriers.table.skip" in design.values:
        yield from _comment(
            "The table skips links that stand on it, and spheres (by their centre) around parts "
            "that cannot reach it. If you raise the table, run init again."
        )
    yield from [*_entry("barrier_names", names), "barriers:"]
    used = {name: _under(design, f"barriers.{name}.") for name in names}
    for name, entry in (used | {k: v for k, v in _EXAMPLES.items() if k not in used}).items():
        lines = [line for key, value in entry.items() for line in _entry(key, value)]
        for line in (f"{name}:", *_indented(lines, 2)):
            yield f"  {line}" if name in used else f"  # {line}"


def _body(design: Design) -> Iterator[str]:
    yield ""
    yield from _comment(
        "Spheres that cover each link, what is fixed to it, and a gripper in any opening: x, y, z "
        "and radius in m, in the link's frame. Add some for a tool that the URDF lacks."
    )
    yield from ["body:", *_indented(_entry("links", design.values["body.links"]), 2)]
    if others := design.values.get("body.other_links"):
        remark = "# The node places these by their joints' states. A Shield takes them at rest."
        yield from _indented([remark, *_entry("other_links", others)], 2)
    yield "  spheres:"
    for link, numbers in _under(design, "body.spheres.").items():
        rows = [", ".join(map(_scalar, row)) for row in np.reshape(numbers, (-1, 4)).tolist()]
        yield f"    {_scalar(link)}: ["
        yield from (f"      {row}," for row in rows[:-1])
        yield f"      {rows[-1]}]"
    if "body.hulls" in design.values:
        text = (
            "Against planes, boxes and solids, convex hulls replace these of the spheres. A row of "
            "hulls has a link, the number of one of its parts, a corner, and a radius."
        )
        yield from _indented(_comment(text), 2)
        for key in ("replaced", "hulls"):
            yield from _indented(_entry(key, design.values[f"body.{key}"]), 2)


def _under(design: Design, prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in design.values.items() if k.startswith(prefix)}


def _entry(key: str, value: Any) -> list[str]:
    if not isinstance(value, list):
        return [f"{key}: {_scalar(value)}"]
    line = f"{key}: [{', '.join(map(_scalar, value))}]"
    if len(line) <= WIDTH - 8:
        return [line]
    return [f"{key}:", *(f"  - {_scalar(item)}" for item in value)]


def _scalar(value: Any) -> str:
    if isinstance(value, float):
        return np.format_float_positional(value + 0.0, trim="0")
    if isinstance(value, str) and _PLAIN.fullmatch(value) and not _RESERVED.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False)


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(text, WIDTH - 6, break_on_hyphens=False)]


def _indented(lines: list[str], spaces: int) -> list[str]:
    return [" " * spaces + line if line else "" for line in lines]
