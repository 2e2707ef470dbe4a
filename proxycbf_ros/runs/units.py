"""The units of a run's figures, which depend on the kinds of joints and barriers."""

from collections.abc import Iterable

from proxycbf_ros.robot import urdf
from proxycbf_ros.settings.values import Settings

OWN = "in its own unit"  # of a barrier whose formula the user wrote


def either(units: Iterable[str]) -> str:
    """The unit of a figure that mixes these."""
    return " or ".join(sorted(set(units), key=lambda unit: (unit == OWN, unit)))


class Units:
    """`position`, `velocity` and `torque` have one entry a joint. Without a URDF, all turn."""

    def __init__(self, settings: Settings, description: str) -> None:
        joints = settings["joints"]
        slides = urdf.slides(description, joints) if description else [False] * len(joints)
        self.position = ["m" if sliding else "rad" for sliding in slides]
        self.velocity = [f"{unit}/s" for unit in self.position]
        self.torque = ["N" if sliding else "N·m" for sliding in slides]
        self._barriers = {
            f"{joint}.{side}": unit
            for joint, unit in zip(joints, self.position, strict=True)
            for side in ("lower", "upper")
            if settings.get(f"limits.{joint}.{side}") is not None
        }
        for name in settings["barrier_names"]:
            kind = settings[f"barriers.{name}.type"]
            self._barriers[name] = {"quadric": OWN, "python": OWN, "tilt": "rad"}.get(kind, "m")

    def barrier(self, name: str) -> str:
        """The unit of h for a barrier as the status names it, or if empty for any of them."""
        if not name:
            return either(self._barriers.values())
        return self._barriers.get(name, "m")  # the rest are faces, links and obstacles
