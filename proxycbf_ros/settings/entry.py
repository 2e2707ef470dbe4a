"""One setting: its description, and the check of a value against it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal

from proxycbf_ros.errors import ProxyCbfError

Kind = Literal["bool", "int", "float", "string", "floats", "strings"]

_TRUTH = dict.fromkeys(("true", "yes", "y", "on"), True)
_TRUTH |= dict.fromkeys(("false", "no", "n", "off"), False)
# rcl reads whole numbers as C does, so 0x10 is 16 and 010 is 8.
_HEXADECIMAL, _OCTAL = re.compile(r"[-+]?0[xX][0-9a-fA-F]+"), re.compile(r"[-+]?0+[1-7][0-7]+")


@dataclass(frozen=True)
class Setting:
    """A row of the schema. A default of None makes the setting required."""

    name: str
    kind: Kind
    default: Any
    description: str
    unit: str = ""
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    live: bool = False

    @property
    def allowed(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        text = {
            "bool": "true or false",
            "int": "a whole number",
            "float": "a number",
            "string": "text",
            "floats": "a list of numbers",
            "strings": "a list of distinct names",
        }[self.kind]
        if self.bounds:
            text += f" from {self.bounds[0]:g} to {self.bounds[1]:g}"
        return f"{text} {self.unit}".strip()

    def for_prismatic(self) -> "Setting":
        """The same setting in a sliding joint's units."""
        unit = self.unit.replace("N·m", "N").replace("kg·m²", "kg").replace("rad", "m")
        return replace(self, unit=unit)

    def parse(self, value: Any) -> Any:
        """The value in this setting's type. `100` and the text `1e-3` count as numbers."""
        try:
            return self._convert(value)
        except (KeyError, OverflowError, TypeError, ValueError):
            tagged = isinstance(value, str) and value.startswith("!")
            hint = " ROS ignores a YAML tag, so write the plain value." if tagged else ""
            raise ProxyCbfError(
                f"{self.name} is {value!r}; allowed: {self.allowed}.{hint}"
            ) from None

    def _convert(self, value: Any) -> Any:
        if self.kind == "bool":
            return value if isinstance(value, bool) else _TRUTH[str(value).strip().lower()]
        if self.kind == "float":
            return self._number(value)
        if self.kind == "int":
            if not self._number(value).is_integer():
                raise ValueError
            return int(self._number(value))
        if self.kind == "string":
            if not isinstance(value, str) or (self.choices and value not in self.choices):
                raise ValueError
            return value
        items = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(items, str) or not isinstance(items, Sequence):
            raise TypeError
        if self.kind == "floats":
            return tuple(self._number(item) for item in items)
        if not all(isinstance(item, str) and item for item in items):
            raise ValueError
        if len(set(items)) != len(items):
            raise ValueError
        return tuple(items)

    def _number(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, Real | str):
            raise TypeError
        if isinstance(value, str) and _OCTAL.fullmatch(value):
            raise ProxyCbfError(
                f"{self.name} is {value}, which ROS reads as {int(value, 8)}. Drop the leading 0."
            )
        hexadecimal = isinstance(value, str) and _HEXADECIMAL.fullmatch(value)
        number = float.fromhex(str(value)) if hexadecimal else float(value)
        lowest, highest = self.bounds or (-math.inf, math.inf)
        if not (math.isfinite(number) and lowest <= number <= highest):
            raise ValueError
        return number
