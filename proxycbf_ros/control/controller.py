"""The safety controller, and the commands that it takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.held import Held
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.monitors import retuning
from proxycbf_ros.control.references.hold import REST_SPEED, Hold
from proxycbf_ros.control.references.probed import Probe
from proxycbf_ros.control.references.selector import Selector
from proxycbf_ros.control.references.torque import Guided
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.control.status import Status
from proxycbf_ros.control.stepper import Stepper
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings


class Controller(Stepper):
    """Holds the arm's pose until it is given a reference, and keeps it in the safe set.

    `description` is URDF text, and takes the place of the file that the settings name.
    `step` never raises. Commands raise ProxyCbfError when refused, and the motion goes on.
    """

    def step(
        self, time: float, q: ArrayLike, velocity: ArrayLike, effort: ArrayLike | None = None
    ) -> tuple[Array, Status]:
        """The command for the state at `time` (s), and what was done to find it.

        It is a torque, a velocity or a position, by `command_interface`. Arrays are in the order of
        `joints`. `effort`, if known, is the torque that acts on the arm: it seeds the load
        estimate, and reveals the loop's delay.
        """
        return self.answer((time, q, velocity, effort), None)

    def follow(self, trajectory: Trajectory) -> None:
        """Track a joint trajectory, in place of the present reference."""
        self._accepting().follow(trajectory)

    def reach(
        self, position: ArrayLike, orientation: ArrayLike | None = None, time: float | None = None
    ) -> None:
        """Move the tip to a position (m) and, if given, a quaternion x, y, z, w, from `time` on."""
        self._accepting().reach(position, orientation, time)

    def jog(self, velocity: ArrayLike) -> None:
        """Move the joints at these velocities until tracking.command_timeout."""
        self._accepting().jog(velocity)

    def twist(self, twist: ArrayLike, frame: str = "") -> None:
        """Move the tip at a linear and angular velocity, in a frame's axes or the root's."""
        self._accepting().twist(twist, frame)

    def filter(self, torque: ArrayLike) -> None:
        """Pass this torque, as far as it is safe, until tracking.command_timeout."""
        self._need_effort("Filtering a torque")
        self._accepting().filter(torque)

    def guide(self) -> None:
        """Let the arm float, with the load that it holds now, until another command."""
        self._need_effort("Guiding")
        self._carried.need_gravity("Guiding")
        references = self._accepting()
        if not isinstance(references.current, Guided):
            self.tare()
            references.current = Guided(self._carried)

    def tare(self) -> None:
        """Count the load that the arm holds now as carried, and no longer as an outside force."""
        self._need_effort("Weighing a load")
        self._need_running()
        # In motion the estimate includes friction, which its average has less of.
        moving = np.abs(self.proxy.velocity).max() > 3 * REST_SPEED
        self._carried.tare(self.law.trusted_load if moving else None)
        self._contact.forget()

    def outside_force(self) -> Array:
        """The estimated force (N) and moment (N·m) on the tip, in the root frame's axes.

        All six are NaN without a URDF, on a servo, and before the first step.
        """
        if self.settings.servoed or not self._started:
            return np.full(6, np.nan)
        return self._carried.wrench(self._carried.outside_torque())

    def place_others(self, time: float, positions: Mapping[str, float]) -> None:
        """Say where the joints that move body.other_links are. Until then they are at rest."""
        safe_set = self.barriers.safe_set
        if (others := safe_set.other_links) and others.is_due(time):
            others.move(time, positions)
            arm = (self.proxy.q, self.proxy.velocity) if self._started else None
            safe_set.set_others(others.near(arm))

    def stop(self) -> None:
        """Drop the reference, brake inside the barriers and hold."""
        if not isinstance(self._references.current, Hold):
            self._compliance.release()
        self._references.stop()

    def tune(self, changes: Mapping[str, Any]) -> None:
        """Change live settings from the next step on, unless that would be unsafe."""
        self._retune(retuning.changed(self.settings, changes), changes)

    # What follows is for the nodes, and is not public.

    @property
    def takes_obstacles(self) -> bool:
        return self.barriers.safe_set.takes_obstacles

    @property
    def reference(self) -> object:
        """The one in force, to tell whether it has been replaced."""
        return self._references.current

    def probe(self, trajectory: Trajectory, torques: Array, period: float) -> Probe:
        """`follow`, with test torques on top that change every `period` s."""
        start = self.time + period
        probe = Probe(torques, period, start - 1e-6, self.time + float(trajectory.times[-1]))
        self._accepting().probe(trajectory, probe)
        return probe

    def try_loop(self, changes: Mapping[str, Any]) -> None:
        """As `tune`, but also for those fixed settings that calibration changes for a while."""
        self._retune(retuning.on_trial(self.settings, changes), changes)
        self.model.adopt_rotors(self.settings)

    def stop_stiffly(self) -> None:
        """As `stop`, whatever the compliance."""
        self._references.stop_stiffly()

    def check_frame(self, frame: str) -> None:
        """Refuse a frame that does not coincide with the URDF's root."""
        if self.robot:
            self.robot.check_root(frame)

    @property
    def can_slow(self) -> bool:
        """A torque, a guiding hand or a spring sets the speed itself."""
        passive = self._references.mode in ("filtering", "guiding")
        return not (passive or self._compliance.enabled)

    def set_held(self, held: Sequence[Held]) -> None:
        """Guard these objects as parts of the arm, in place of those before."""
        safe_set = SafeSet(self.settings, self.robot, self.barriers.safe_set, held)
        self._adopt(self.settings, BarrierRows(self.settings, safe_set))

    def set_obstacles(self, obstacles: Sequence[Solid]) -> None:
        self.barriers.safe_set.set_obstacles(obstacles)

    def _retune(self, settings: Settings, changes: Mapping[str, Any]) -> None:
        safe_set = SafeSet(settings, self.robot, self.barriers.safe_set)
        rows = BarrierRows(settings, safe_set)
        if self._started:
            retuning.check_loop(self.settings, settings, self.status, self.monitor.delay)
            retuning.check_barriers(self.barriers, rows, self.proxy, changes)
        self._adopt(settings, rows)

    def _need_effort(self, what: str) -> None:
        if self.settings.servoed:
            interface = self.settings["command_interface"]
            raise ProxyCbfError(f"{what} needs command_interface effort, and it is {interface}.")

    def _need_running(self) -> None:
        if not self._started:
            raise ProxyCbfError("The controller is not running. Activate it first.")

    def _accepting(self) -> Selector:
        if self._supervisor.fault:
            raise ProxyCbfError(f"Stopped because {self._supervisor.fault}. Reset first.")
        self._need_running()
        if self._effort:
            self._effort.unanswered.try_again()
        return self._references
