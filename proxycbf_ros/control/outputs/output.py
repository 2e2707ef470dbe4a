"""What the step needs of a command interface."""

from abc import ABC, abstractmethod
from typing import Protocol

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.stops.handover import Handover, Report
from proxycbf_ros.settings.values import Settings


class Blind(Protocol):
    """A stop by dead reckoning."""

    command: Array

    def step(self) -> Array:
        """The command for the next period."""


class Output(ABC):
    command: Array  # updated in place
    handover: Handover

    @abstractmethod
    def tune(self, settings: Settings) -> None: ...

    @abstractmethod
    def as_found(self, q: Array, velocity: Array, effort: Array | None) -> Array:
        """The best guess at the command that is in force, for a `start` that follows."""

    @abstractmethod
    def start(self, driving: Array, running: bool) -> None:
        """Call once the proxy has started. If `running`, our last command is still in force."""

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
    def relieve(self, period: float, joints: Array) -> None:
        """Make blocked joints stop pushing."""

    @abstractmethod
    def rejoin(self, report: Report) -> None:
        """Call once the proxy has been set to where the watchdog has taken it."""

    @abstractmethod
    def blind_stop(self, period: float, silence: float) -> Blind:
        """For when the last command has acted for `silence` seconds without a state."""
