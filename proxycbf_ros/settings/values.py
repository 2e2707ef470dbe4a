"""A validated, immutable set of settings."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.settings import schema
from proxycbf_ros.settings.consistency import inconsistencies
from proxycbf_ros.settings.entry import Setting

# rclpy declares these on every node, so a parameter file may hold them.
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")
# Parameters of the controller node that are no settings. A dump of it holds them.
SAVE_NOW, SAVE_STATUS, SAVE_FILE, UNITS = "save.now", "save.status", "save.file", "units."
SPEED_SCALE = "tracking.speed_scale"
_IGNORED = (*_ROS_OWN, SAVE_NOW, SAVE_STATUS, SAVE_FILE, UNITS)


class Settings(Mapping[str, Any]):
    """Settings by their ROS parameter names, with defaults filled in.

    `values` may be nested or have dotted keys. Every mistake in it is named in one
    ProxyCbfError.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._given = {
            k: v for k, v in renamed(flatten(values)).items() if not k.startswith(_IGNORED)
        }
        self._values: dict[str, Any] = {}
        self._problems: list[str] = []
        self.schema: dict[str, Setting] = {}
        self._read_all()
        self._problems += [
            f"{name} is not a setting.{suggestion(name, self.schema) or _listing_hint(name)}"
            for name in self._given
            if name not in self.schema
        ]
        problems = self._problems or list(inconsistencies(self._values))
        if problems:
            raise ProxyCbfError("\n".join(problems))

    def __getitem__(self, name: str) -> Any:
        return self._values[schema.RENAMED.get(name, name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def replace(self, changes: Mapping[str, Any]) -> "Settings":
        """A copy with some values changed."""
        changes = renamed(flatten(changes))
        if all(map(self._leaves_the_rest, changes)):  # a live change holds up the control loop
            with suppress(ProxyCbfError):  # reading it all anew names every mistake
                changed = self._with(changes)
                if not any(inconsistencies(changed._values)):
                    return changed
        return Settings({**self._given, **changes})

    def tuned(self, changes: Mapping[str, Any], also: tuple[str, ...] = ()) -> "Settings":
        """As `replace`, for live settings and those whose names end in one of `also`."""
        for name, value in renamed(flatten(changes)).items():
            setting = self.schema.get(name)
            fixed = setting and not setting.live and not name.endswith(also)
            if setting and fixed and setting.parse(value) != self[name]:
                raise ProxyCbfError(
                    f"{name} is fixed; change it in the parameter file and restart."
                )
        if flatten(changes).keys() != {SPEED_SCALE}:
            return self.replace(changes)
        # No other value depends on it, and a slider must not hold up the loop.
        return self._with(flatten(changes))

    @property
    def servoed(self) -> bool:
        """Whether commands go to the arm's own servo, and are no torques."""
        return self["command_interface"] != "effort"

    def per_joint(self, name: str, missing: float = np.nan) -> Array:
        """limits.<joint>.<name> for every joint, shape (n,)."""
        keys = (f"limits.{joint}.{name}" for joint in self["joints"])
        return np.array([self._values.get(key, missing) for key in keys], dtype=float)

    def error_bounds(self) -> Array:
        """The semi-axes of the ellipsoid that the velocity error e must stay in, shape (n,)."""
        return self["velocity_error_bound"] * self.per_joint("error_scale")

    def uncertainties(self) -> Array:
        """How far each joint's true velocity can be from the proxy's, shape (n,)."""
        return self.error_bounds() + self["velocity_uncertainty"]

    def proxy_speeds(self) -> Array:
        """The proxy's speed limits, shape (n,)."""
        margins = self.per_joint("speed_margin")
        return self.per_joint("velocity") - np.where(margins > 0.0, margins, self.uncertainties())

    def assured_accelerations(self) -> Array:
        """What the joints have in every pose, and all at once, shape (n,)."""
        assured, limits = self.per_joint("assured_acceleration"), self.per_joint("acceleration")
        return np.where(assured > 0.0, np.minimum(assured, limits), limits)

    def barrier(self, name: str) -> dict[str, Any]:
        """The entries under barriers.<name>."""
        kind = self._values.get(f"barriers.{name}.type")
        rows = [schema.BARRIER_TYPE, *schema.BARRIER_TYPES[kind]] if kind else []
        return {row.name: self._values[f"barriers.{name}.{row.name}"] for row in rows}

    def zone(self, name: str) -> dict[str, Any]:
        """The entries under zones.<name>."""
        rows = [schema.ZONE_TYPE, *schema.ZONE_TYPES[self._values[f"zones.{name}.type"]]]
        return {row.name: self._values[f"zones.{name}.{row.name}"] for row in rows}

    def _leaves_the_rest(self, name: str) -> bool:
        """Whether this is a setting that has no say in which others there are."""
        decides = name.endswith(("command_interface", ".continuous", ".type"))
        return name in self.schema and self.schema[name].kind != "strings" and not decides

    def _with(self, changes: Mapping[str, Any]) -> "Settings":
        other, parsed = copy(self), {k: self.schema[k].parse(v) for k, v in changes.items()}
        other._given, other._values = self._given | parsed, self._values | parsed
        return other

    def _read_all(self) -> None:
        for setting in schema.GENERAL:
            self._read(setting, setting.name)
        motion = schema.MOTION_LIMITS
        if self._values.get("command_interface", "effort") != "effort":
            optional = {"torque": schema.NO_TORQUE_LIMIT}
            motion = [replace(k, default=optional.get(k.name, k.default)) for k in motion]
        for joint in self._values.get("joints", ()):
            continuous = self._read(schema.CONTINUOUS, f"limits.{joint}.continuous")
            for setting in (*(() if continuous else schema.POSITION_LIMITS), *motion):
                self._read(setting, f"limits.{joint}.{setting.name}")
        for link in (
            *self._values.get("body.links", ()),
            *self._values.get("body.other_links", ()),
        ):
            self._read(schema.SPHERES, f"body.spheres.{link}")
        for link in self._values.get("model.estimated_links", ()):
            self._read(schema.INERTIAL, f"model.inertials.{link}")
        for name in self._values.get("barrier_names", ()):
            kind = self._read(schema.BARRIER_TYPE, f"barriers.{name}.type")
            for setting in schema.BARRIER_TYPES.get(kind, ()):
                self._read(setting, f"barriers.{name}.{setting.name}")
        for name in self._values.get("zone_names", ()):
            kind = self._read(schema.ZONE_TYPE, f"zones.{name}.type")
            for setting in schema.ZONE_TYPES.get(kind, ()):
                self._read(setting, f"zones.{name}.{setting.name}")

    def _read(self, template: Setting, name: str) -> Any:
        setting = self.schema[name] = replace(template, name=name)
        value = self._given.get(name)
        try:
            if value is None and setting.default is None:
                raise ProxyCbfError(f"{name} is missing; give {setting.allowed}.")
            if value is None and name in self._given and setting.default not in ((), ""):
                raise ProxyCbfError(f"{name} has no value; give {setting.allowed}.")
            self._values[name] = setting.default if value is None else setting.parse(value)
        except ProxyCbfError as error:
            self._problems.append(str(error))
        return self._values.get(name)


def _listing_hint(name: str) -> str:
    lists = {"barriers": "barrier_names", "limits": "joints", "body": "body.links"}
    lists["zones"] = "zone_names"
    listing = lists.get(name.partition(".")[0])
    if name.startswith("model.inertials."):
        listing = "model.estimated_links"
    return f" Is its owner listed in {listing}?" if listing else ""


def renamed(values: Mapping[str, Any]) -> dict[str, Any]:
    """By the present names. Of a setting that is there under two, the later counts."""
    return {schema.RENAMED.get(name, name): value for name, value in values.items()}


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat
