"""What a URDF's <ros2_control> block says, and what drivers.yaml knows of the driver in it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib import resources
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import yaml

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.outputs.smoother import CATCH_UP_SHARE
from proxycbf_ros.design.reading.chain import Tree
from proxycbf_ros.design.request import SERVO_LAG, Request
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.description import with_limits
from proxycbf_ros.robot.urdf import Joint

AUTO, NONE = "auto", "none"
# A position comes before a velocity, since the arm stands still when positions stop coming.
PREFERRED = ("effort", "position", "velocity")


@cache
def facts() -> dict[str, dict[str, Any]]:
    return yaml.safe_load(resources.files(__package__).joinpath("drivers.yaml").read_bytes())


def choices() -> list[str]:
    return [AUTO, NONE, *(k for k, known in facts()["drivers"].items() if "simulated" not in known)]


class Driver:
    """Of these joints. `name` is one of `choices`; a driver's own takes the block's place."""

    def __init__(self, tree: Tree, joints: Sequence[str], name: str) -> None:
        self._joints, self._named = list(joints), name != NONE
        self._entries: dict[str, list[Element]] = {}  # each joint's interfaces
        self._parameters: dict[str, str] = {}
        self._known: dict[str, Any] = {}
        self._title = f"the {name} driver"
        if name in facts()["drivers"]:
            self._known = facts()["drivers"][name]
        for block in tree.root.findall("ros2_control") if self._named else ():
            ours = [k for k in block.findall("joint") if k.get("name") in joints]
            plugin = (block.findtext("hardware/plugin") or "").strip()
            known: dict[str, Any] = next(
                (k for k in facts()["drivers"].values() if plugin in k["plugins"]), {}
            )
            if not ours or (name != AUTO and known is not self._known):
                continue
            for joint in ours:
                self._entries.setdefault(joint.attrib["name"], []).extend(joint)
            # An arm's block outranks that of a rail under it.
            if len(ours) >= len(self._entries) / 2:
                self._known, self._title = known, plugin or "the URDF's driver"
                self._parameters = _parameters(block.find("hardware"))

    def narrowed(self, tree: Tree) -> tuple[Tree, list[str]]:
        """The robot within the min and max of its command interfaces, and a note on that."""
        limits = {
            name: found
            for name in self._entries
            if (found := _narrower(tree.movable[name], self._interfaces(name, "command")))
        }
        if not limits:
            return tree, []
        kinds = dict.fromkeys(kind for found in limits.values() for kind in found)
        return Tree(with_limits(tree.description, limits)), [
            f"For {', '.join(limits)}, the <command_interface> is narrower than the <limit>, and "
            f"gives these limits: {', '.join(kinds)}."
        ]

    def completed(self, request: Request) -> tuple[Request, list[str]]:
        """With what the user has left open, and notes. An interface that cannot work is refused."""
        # Command lines with these flags have always given a file for torques.
        implied = "effort" if request.gravity_compensated or request.torque_rate else ""
        usable = [kind for kind in PREFERRED if not self._obstacle(kind)]
        interface = request.interface or implied or [*usable, "effort"][0]
        notes = []
        if obstacle := self._obstacle(interface):
            fix = f"Give --interface {' or '.join(usable)}" if usable else "Check --joints"
            if not ("simulated" in self._known or (implied and not request.interface)):
                raise ProxyCbfError(
                    f"{obstacle} {fix}. For a simulation or another driver, give --driver {NONE}."
                )
            notes.append(f"{obstacle} THAT DRIVER CANNOT RUN THIS FILE. {fix} for one that it can.")
        elif interface != "effort" and not request.interface:
            notes.append(f"The commands are {interface} ones. {self._obstacle('effort')}")
        request = replace(request, interface=interface)
        if interface == "effort" and self._known.get("gravity_compensated"):
            request = replace(request, gravity_compensated=True)
            notes.append(f"Gravity is left to the arm, as {self._title} expects.")
        if interface != "effort" and request.servo_lag is None and "lag" in self._known:
            request = replace(request, servo_lag=self._lag())
            notes.append(
                f"The servo is taken to lag by {1000.0 * self._lag():.0f} ms, as is usual for "
                f"{self._title} with its {self._known['lag']['parameter']}. proxycbf calibrate "
                "measures it."
            )
        return request, notes + list(self._remarks(interface))

    def settings(self, interface: str) -> dict[str, Any]:
        if interface == "effort":
            return {"model.seed_from_effort": False} if self._known.get("currents") else {}
        reflex = self._reflex()
        return {
            f"limits.{joint}.reflex_{kind}": float(value)
            for kind in ("acceleration", "jerk")
            for joint, value in zip(self._joints, reflex.get(kind, ()), strict=False)
        }

    def accelerations(self, interface: str) -> Array | float:
        """The most that the proxy may have, so that its commands can be kept within a reflex."""
        if interface == "effort" or not (reflex := self._reflex()):
            return math.inf
        most = reflex["acceleration"]
        if interface == "velocity":  # a velocity that is held for a period then trips nothing
            most = np.minimum(most, reflex["jerk"] * reflex["period"])
        return (1.0 - CATCH_UP_SHARE) * most

    def _interfaces(self, joint: str, side: str) -> dict[str, Element]:
        return {k.get("name", ""): k for k in self._entries[joint] if k.tag == f"{side}_interface"}

    def _is_on(self, parameter: str, default: bool = False) -> bool:
        return self._parameters.get(parameter, str(default)).lower() in ("true", "1")

    def _obstacle(self, interface: str) -> str:
        """Why such commands would not reach the arm, or nothing."""
        acting, switch = self._known.get("interfaces", PREFERRED), self._known.get("switch")
        # Without a block, the user knows how the driver is set.
        if switch and self._is_on(
            switch["parameter"], not self._entries and interface != "position"
        ):
            acting = switch["interfaces"]
        if interface not in acting:
            return (
                f"No {interface} commands work with {self._title}, which {self._known['ignored']}."
            )
        # A joint with no commands at all may be a rail's, whose driver is not in this file.
        listed = {name: self._interfaces(name, "command") for name in self._entries}
        if lacking := [name for name, kinds in listed.items() if kinds and interface not in kinds]:
            return f"<ros2_control> has no {interface} command_interface for {', '.join(lacking)}."
        return ""

    def _lag(self) -> float:
        lag = self._known["lag"]
        added = _number(self._parameters.get(lag["parameter"]))
        return SERVO_LAG.parse(round(lag["fixed"] + (added if added >= 0 else lag["default"]), 4))

    def _reflex(self) -> dict[str, Any]:
        """The limits of each joint and the period, or nothing for an arm that has no reflex."""
        arms = facts()["reflexes"] if self._named else {}
        for arm in arms.values():
            found = [re.search(arm["joint"], joint) for joint in self._joints]
            if len(rows := [int(match[1]) - 1 for match in found if match]) == len(found):
                return arm | {k: np.array(arm[k], float)[rows] for k in ("acceleration", "jerk")}
        if arm := arms.get(self._known.get("reflex", "")):
            count = len(self._joints)
            return arm | {k: np.full(count, float(min(arm[k]))) for k in ("acceleration", "jerk")}
        return {}

    def _remarks(self, interface: str) -> Iterator[str]:
        commanded = [name for name in self._entries if self._interfaces(name, "command")]
        if commanded and (missing := [k for k in self._joints if k not in commanded]):
            yield f"<ros2_control> does not command {', '.join(missing)}. Check --joints."
        if slow := [k for k in commanded if "velocity" not in self._interfaces(k, "state")]:
            yield (
                f"<ros2_control> has no velocity state_interface for {', '.join(slow)}, so the "
                "node takes differences of positions. Give their noise as --velocity-noise."
            )
        if (echo := self._known.get("echo")) and self._is_on(echo, True):
            yield (
                f"With {echo} true, {self._title} reports its commands as the positions, so the "
                f"node cannot see where the arm is. Set {echo} to false in the driver."
            )
        if interface != "effort" and (reflex := self._reflex()):
            yield (
                "This arm stops with a reflex if its commands jump, so they are kept within "
                "reflex_acceleration and reflex_jerk. That takes the watchdog, in a controller "
                f"manager at {1.0 / reflex['period']:g} Hz: without it, a late command trips it."
            )


def _narrower(joint: Joint, interfaces: dict[str, Element]) -> dict[str, float]:
    """The attributes of <limit> that the interfaces' min and max narrow, or that it lacks."""
    found: dict[str, float] = {}
    for kind, entry in interfaces.items():
        lowest, highest = (_number(_parameters(entry).get(end)) for end in ("min", "max"))
        if kind == "position" and joint.kind != "continuous":
            if joint.lower < joint.upper:
                lowest, highest = np.fmax(lowest, joint.lower), np.fmin(highest, joint.upper)
            if lowest < highest:
                found |= {"lower": lowest, "upper": highest}
        elif kind in ("velocity", "effort"):
            size = np.fmin(-lowest, highest)
            if size > 0.0 and not 0.0 < getattr(joint, kind) < size:
                found[kind] = size
    return {k: v for k, v in found.items() if not abs(v - getattr(joint, k)) < 1e-6}


def _parameters(element: Element | None) -> dict[str, str]:
    found = [] if element is None else element.findall("param")
    return {k.get("name", ""): (k.text or "").strip() for k in found}


def _number(text: str | None) -> float:
    """NaN for anything but a finite number. The driver itself will object to that."""
    try:
        number = float(text or "nan")
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan
