"""proxycbf init: a parameter file from a URDF."""

import argparse
import shlex
from dataclasses import fields, replace
from pathlib import Path

from proxycbf_ros import files
from proxycbf_ros.cli.terminal import console, print_json
from proxycbf_ros.design import shield
from proxycbf_ros.design.derive import TORQUE_RISE, Design, derive
from proxycbf_ros.design.document import render
from proxycbf_ros.design.reading import drivers
from proxycbf_ros.design.request import SERVO_LAG, Request
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.schema import INTERFACES, LEAST_LOOP_RATE
from proxycbf_ros.settings.storage import paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("urdf", metavar="URDF", help="a URDF or xacro file, as a path or package:// URL")
    add("urdf_arguments", nargs="*", metavar="NAME:=VALUE", help="arguments of a xacro file")
    add("--rate", type=float, required=True, metavar="HZ", help="rate of joint_states")
    add("-o", "--output", type=Path, default=Path("robot.yaml"), help="default: %(default)s")
    add("--force", action="store_true", help="overwrite the output file")

    add = parser.add_argument_group(
        "arm", "A list has one value for all joints, or one each."
    ).add_argument
    add("--joints", nargs="+", metavar="NAME", help="in command order; default: base to hand")
    add("--tip", metavar="FRAME", help="default: the tool frame on the last link")
    add("--armature", type=float, nargs="+", metavar="KG_M2", help="rotor inertia; default: 0")
    add(
        "--torque-rate",
        type=float,
        nargs="+",
        metavar="NM_S",
        help=f"0 is no limit; default: the largest torque limit in {TORQUE_RISE:g} s",
    )
    add("--stiffness", type=float, nargs="+", metavar="NM_RAD", help="0 is rigid; default: a guess")
    add("--dry-friction", type=float, nargs="+", metavar="NM", help="fed forward, if you know it")
    add("--viscous-friction", type=float, nargs="+", metavar="NMS_RAD", help="likewise")
    add("--payload", type=float, metavar="KG", help="the heaviest; default: from the arm's size")
    add("--gravity-compensated", action="store_true", help="the arm adds gravity torque itself")

    add = parser.add_argument_group(
        "what the URDF lacks", "A limit fills a gap in the URDF, or narrows the one there."
    ).add_argument
    add("--mass", type=float, metavar="KG", help="of the whole robot, to estimate inertias from")
    add("--lower", type=float, nargs="+", metavar="RAD", help="position limits")
    add("--upper", type=float, nargs="+", metavar="RAD", help="likewise")
    add("--velocity-limit", type=float, nargs="+", metavar="RAD_S", help="speed limits")
    add("--torque-limit", type=float, nargs="+", metavar="NM", help="torque limits")
    add("--joint-limits", metavar="YAML", help="MoveIt's, for the maker's accelerations")

    add = parser.add_argument_group("loop").add_argument
    add(
        "--interface",
        choices=INTERFACES,
        help="what the arm is sent; default: the first of effort, position and velocity that works",
    )
    add("--driver", choices=drivers.choices(), help="default: auto, by the URDF's <ros2_control>")
    add(
        "--servo-lag",
        type=float,
        metavar="S",
        help=f"of a velocity or position servo; default: {SERVO_LAG.default:g}",
    )
    add("--shield", action="store_true", help=f"for a Shield; implied under {LEAST_LOOP_RATE:g} Hz")
    add("--servo-play", type=float, metavar="RAD", help="a Shield's backlash; default: a guess")
    add("--servo-sag", type=float, metavar="RAD", help="under its heaviest load; likewise")
    add("--delay", type=float, metavar="PERIODS", help=f"of commands; default: {Request.delay:g}")
    add(
        "--velocity-noise",
        type=float,
        metavar="RAD_S",
        help=f"standard deviation; default: {Request.velocity_noise:g}",
    )

    add = parser.add_argument_group("barriers", "Besides joint limits and obstacles.").add_argument
    add("--self-collision", action="store_true", help="keep the links off each other")
    add("--table", type=float, metavar="Z", help="keep every link above this height, in m")
    add("--max-speed", type=float, metavar="M_S", help="of the tool; 0.25 suits a first run")
    add("--floor", type=float, metavar="Z", help="keep only the tip above this height, in m")


def run(arguments: argparse.Namespace) -> int:
    output = arguments.output
    if output.exists() and output.samefile(files.resolve(arguments.urdf)):
        raise ProxyCbfError(f"{output} is the URDF. Give -o another name.")
    if output.exists() and not arguments.force:
        raise ProxyCbfError(f"{output} exists. Give -o another name, or --force to overwrite it.")
    given = {entry.name: getattr(arguments, entry.name) for entry in fields(Request)}
    usual: dict[str, object] = {"interface": "", "driver": drivers.AUTO}
    if arguments.shield or arguments.rate < LEAST_LOOP_RATE:  # with no ros2_control in between
        usual = {"interface": "position", "delay": shield.DELAY}
    given |= {name: value for name, value in usual.items() if given[name] is None}
    design = derive(arguments.urdf, Request(**{k: v for k, v in given.items() if v is not None}))
    output.parent.mkdir(parents=True, exist_ok=True)
    written = replace(design, values=design.values | paths.portable(design.values, output))
    files.write_atomically(output, render(written).encode())
    if arguments.json:
        print_json(
            {
                "file": str(output.absolute()),
                "payload": design.payload,
                "warnings": design.warnings,
                "parameters": design.values,
            }
        )
    else:
        _print_summary(design, output)
    return 0


def _print_summary(design: Design, output: Path) -> None:
    values, terminal, file = design.values, console(), shlex.quote(str(output))
    terminal.print(f"Wrote {output}", style="bold green", soft_wrap=True)
    terminal.print(f"Joints: {', '.join(values['joints'])}")
    terminal.print(f"Tip: {values['tip_frame']}, with a payload of up to {design.payload:g} kg")
    terminal.print(f"Guarded: {', '.join(['joint limits', *values['barrier_names']])}")
    if speed := values["tool.max_speed"]:
        terminal.print(f"Tool speed: up to {speed:g} m/s. That is no certified safety function.")
    if design.pairs and not design.request.self_collision:
        terminal.print("Not guarded: self-collision. Add --self-collision.", style="yellow")
    if design.request.floor is not None and design.request.table is None:
        terminal.print("The floor guards only the tip. --table guards every link.", style="yellow")
    for warning in design.warnings:
        terminal.print(f"Note: {warning}", style="yellow")
    terminal.print(f"Next: proxycbf check {file} && proxycbf simulate {file}", soft_wrap=True)
