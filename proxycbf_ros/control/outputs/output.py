"""What the step needs of a command interface."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.outputs.handover import Handover
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.packets import Report
from proxycbf_ros.settings.values import Settings


class Blind(Protocol):
    """A stop by dead reckoning."""

    command: Array

    def step(self) -> Array:
        """The command for the next period."""


class Output(ABC):
    command: Array  # updated in place
    handover: Handover
    behind: Array | None = None  # the joints that trail their commands too far, if any do
    halted_until = -np.inf  # until then, the arm may be slow from a command that stood still

    @abstractmethod
    def tune(self, settings: Settings) -> None: ...

    @abstractmethod
    def as_found(self, q: Array, velocity: Array, effort: Array | None) -> Array:
        """The best guess at the command that is in force, for a `start` that follows."""

    def before_start(self, q: Array | None) -> Array:
        """The command while no state has been whole. `q` is the position, if that is known."""
        return self.command.copy()

    @abstractmethod
    def start(self, driving: Array | None, last_q: Array, goes_on: bool) -> None:
        """Call once the proxy has started, and before the supervisor does. See `Stepper.start`."""

    @abstractmethod
    def issue(self, period: float, gain_cap: float, acceleration: Array) -> None:
        """Set `command` for this ν."""

    @abstractmethod
    def brake(self, period: float, gain_cap: float) -> Choice:
        """A whole step that stops along the path, with neither barriers nor the solver."""

    @abstractmethod
    def hold(self) -> Array:
        """Move `command` toward the one that keeps the arm still with no feedback, and copy it."""

    def parting(self) -> Array:
        """The last command, which stays in force."""
        return self.hold()

    @abstractmethod
    def relieve(self, share: Array) -> bool:
        """In a fault, take this share off each joint's push. True if the proxy must not lead."""

    def watch(self, nominal: Nominal, effort: Array | None) -> None:  # noqa: B027
        """Call after each step."""

    def tare(self) -> None:  # noqa: B027
        """Count the present load as carried."""

    @abstractmethod
    def rejoin(self, report: Report) -> None:
        """Call once the proxy has been set to where the watchdog has taken it."""

    @abstractmethod
    def blind_stop(self, silence: float) -> Blind:
        """For when the last command has acted for `silence` seconds without a state."""
