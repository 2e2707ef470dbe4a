"""The entry point, which hands over to one sub-command's module."""

import argparse
import json
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from proxycbf_ros.errors import ProxyCbfError

REFUSED, CRASHED, INTERRUPTED = 2, 70, 130

INSTALL = (
    "With ROS 2, source it and run rosdep install; Pinocchio is ros-$ROS_DISTRO-pinocchio. "
    "Without, install the extras ros and sim."
)
# Each has a module with add_arguments(parser) and run(arguments) -> exit status.
COMMANDS = {
    "demo": "Run the node against the simulator over DDS, on loopback.",
    "paper": "Reproduce the paper's four simulations in continuous time.",
    "init": "Write a parameter file for a URDF.",
    "check": "Find mistakes and margins in a parameter file, and try it in simulation.",
    "simulate": "Drive an arm at its barriers in MuJoCo, without ROS.",
    "calibrate": "Measure the arm, and write its parameter file with settings that suit it.",
    "report": "Draw the report of a saved run log.",
}
NODES = {
    "node": ("controller.node", "Run the controller node. Takes --ros-args."),
    "guard": ("guard.node", "Run the guard node. Takes --ros-args."),
    "scene": ("scene.node", "Run the scene node, for tf, MoveIt and a camera. Takes --ros-args."),
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    chosen = words[0] if words else ""
    try:
        if chosen in NODES and not {"-h", "--help"} & set(words[1:2]):
            return import_module(f"proxycbf_ros.ros.{NODES[chosen][0]}").main(words[1:])
        arguments = _parse(chosen, words)
        return import_module(f"proxycbf_ros.cli.{chosen}").run(arguments)
    except (ModuleNotFoundError, OSError, ProxyCbfError) as error:
        reason = f"{error}. {INSTALL}" if isinstance(error, ModuleNotFoundError) else str(error)
        print(f"proxycbf {chosen}: {reason}", file=sys.stderr)
        if "--json" in words:
            print(json.dumps({"error": reason}))
        return REFUSED
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception:  # Python's own status for this is 1, which here is a verdict: not safe
        traceback.print_exc()
        return CRASHED


def _parse(chosen: str, words: list[str]) -> argparse.Namespace:
    """Like xacro, init takes name:=value anywhere, also after a flag that takes a list."""
    if chosen != "init":
        return _parser(chosen).parse_args(words)
    mappings = [word for word in words if ":=" in word and not word.startswith("-")]
    arguments = _parser(chosen).parse_args([word for word in words if word not in mappings])
    arguments.urdf_arguments = [*arguments.urdf_arguments, *mappings]
    return arguments


def _parser(chosen: str) -> argparse.ArgumentParser:
    """Only the chosen command's module is imported, since some take seconds."""
    parser = argparse.ArgumentParser(
        prog="proxycbf", description="Keep a torque-controlled arm inside its safe set."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in {**COMMANDS, **{name: text for name, (_, text) in NODES.items()}}.items():
        command = commands.add_parser(name, help=text, description=text)
        if name == chosen and name in COMMANDS:
            command.add_argument("--json", action="store_true", help="print one JSON document")
            import_module(f"proxycbf_ros.cli.{name}").add_arguments(command)
    return parser
