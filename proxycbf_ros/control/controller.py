"""The safety controller's commands."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.body.relief import Allowed
from proxycbf_ros.control.outputs.servo import ServoOutput
from proxycbf_ros.control.references.factory import Factory
from proxycbf_ros.control.references.probed import Probe, Probed
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.control.status import Result, Status
from proxycbf_ros.control.stepper import Stepper
from proxycbf_ros.control.supervision import retuning
from proxycbf_ros.control.supervision.causes import STOP_REQUESTED, Cause
from proxycbf_ros.control.supervision.machine import Event, Mode
from proxycbf_ros.control.tool.least import check_tool
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.description import with_estimates
from proxycbf_ros.robot.fitness import Fitness
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.settings.consistency import is_for_shield
from proxycbf_ros.settings.schema import LEAST_LOOP_RATE
from proxycbf_ros.settings.values import SPEED_SCALE, Settings, flatten


class Controller:
    """Holds the arm's pose until it is given a reference, and keeps it in the safe set.

    `description` is URDF text, and takes the place of the file that the settings name.
    `step` never raises. Commands raise ProxyCbfError when refused, and the motion goes on.
    Each reference returns its `Result`, which is filled in when it ends.
    """

    _servo = ServoOutput
    on_step: Callable[[Sequence[Any], Array, Status, float], None] | None = None  # and its seconds

    def __init__(self, settings: Settings, description: str | None = None) -> None:
        if is_for_shield(settings):
            raise ProxyCbfError(
                f"These settings, at {settings['rate']:g} Hz, are for a Shield. Use "
                f"proxycbf_ros.Shield, or run proxycbf init with a --rate of {LEAST_LOOP_RATE:g} "
                "or more and without --shield."
            )
        if not description and settings["urdf"]:
            description = read_urdf(settings["urdf"], settings["urdf_arguments"])
        self.description = text = with_estimates(description, settings) if description else ""
        self.robot = Robot(text, settings["joints"], settings["tip_frame"]) if text else None
        self.stepper = stepper = Stepper(settings, self.robot, self._servo)  # not public
        self._supervisor = stepper.supervisor
        kinds = stepper.parts.pose, stepper.parts.twist
        self._make = Factory(self.robot, stepper.stages, stepper.causes, *kinds)
        self._fitness = Fitness(settings, self.robot)
        self._adopt(settings, BarrierRows(settings, SafeSet(settings, self.robot)))

    @property
    def settings(self) -> Settings:
        return self.stepper.settings

    @property
    def status(self) -> Status:
        return self.stepper.status

    def step(
        self, time: float, q: ArrayLike, velocity: ArrayLike, effort: ArrayLike | None = None
    ) -> tuple[Array, Status]:
        """The command for the state at `time` (s), and what was done to find it.

        It is a torque, a velocity or a position, by `command_interface`. Arrays are in the order of
        `joints`. `effort`, if known, is the torque that acts on the arm: it seeds the load
        estimate, and reveals the loop's delay. Until a position is known, a position command is
        empty.
        """
        if self.on_step is None:
            return self.stepper.answer((time, q, velocity, effort))
        state, began = (time, q, velocity, effort), perf_counter()
        answer = self.stepper.answer(state)
        self.on_step(state, *answer, perf_counter() - began)
        return answer

    def follow(self, trajectory: Trajectory, whole: bool = False) -> Result:
        """Track a joint trajectory, in place of the present reference.

        A short one is taken for a part of a stream if others come with it, unless it is `whole`.
        """
        return self._supervisor.command(Event.MOVE, self._make.follow, trajectory, whole)

    def reach(
        self, position: ArrayLike, orientation: ArrayLike | None = None, time: float | None = None
    ) -> Result:
        """Move the tip to a position (m) and, if given, a quaternion x, y, z, w, from `time` on."""
        return self._supervisor.command(Event.MOVE, self._make.reach, position, orientation, time)

    def jog(self, velocity: ArrayLike) -> Result:
        """Move the joints at these velocities until tracking.command_timeout."""
        return self._supervisor.command(Event.MOVE, self._make.jog, velocity)

    def twist(self, twist: ArrayLike, frame: str = "") -> Result:
        """Move the tip at a linear and angular velocity, in a frame's axes or the root's."""
        return self._supervisor.command(Event.MOVE, self._make.twist, twist, frame)

    def filter(self, torque: ArrayLike) -> Result:
        """Pass this torque, as far as it is safe, until tracking.command_timeout."""
        self._need_effort("Filtering a torque")
        return self._supervisor.command(Event.FILTER, self._make.filter, torque)

    def guide(self) -> Result:
        """Come to rest, and then float with the load that the arm holds, until another command."""
        self._need_effort("Guiding")
        self._need_gravity("Guiding")
        return self._supervisor.command(Event.GUIDE)

    def tare(self) -> None:
        """Count the load that the arm holds now as carried, and no longer as an outside force."""
        self._need_effort("Weighing a load")
        self._supervisor.need_arm()
        self.stepper.output.tare()

    def outside_force(self) -> Array:
        """The estimated force (N) and moment (N·m) on the tip, in the root frame's axes.

        All six are NaN without a URDF, on a servo, and before the first step.
        """
        known = self.robot and self._supervisor.has_arm and not self.settings.servoed
        return self.stepper.stages.outside_wrench() if known else np.full(6, np.nan)

    def place_others(self, time: float, positions: Mapping[str, float]) -> None:
        """Say where the joints that move body.other_links are. Until then they are at rest."""
        proxy = self.stepper.proxy
        if (others := self.safe_set.other_links) and others.is_due(time):
            others.move(time, positions)
            arm = (proxy.q, proxy.velocity) if self._supervisor.has_arm else None
            self.safe_set.set_others(others.near(arm))

    def scale_speed(self, factor: float) -> None:
        """Slow motion by this factor, on top of tracking.speed_scale. 0 pauses, and 1 ends it."""
        if not (isinstance(factor, Real) and 0.0 <= float(factor) <= 1.0):
            raise ProxyCbfError(f"The speed scale is {factor!r}; give a number from 0 to 1.")
        self._supervisor.scale_speed(float(factor))

    def hold(self) -> None:
        """Drop the reference, brake inside the barriers and hold, as the node's ~/hold does."""
        self._supervisor.hold()

    def stop(self) -> None:
        """The former name of `hold`. The node's ~/stop is `fail`."""
        self.hold()

    def fail(self, cause: str) -> None:
        """Stop, and refuse references until `reset`."""
        self.report(Cause.STOP_REQUESTED, reason=cause or STOP_REQUESTED)

    def reset(self) -> None:
        """Clear every fault. The arm holds, and no motion goes on."""
        self.stepper.reset()

    def tune(self, changes: Mapping[str, Any]) -> None:
        """Change live settings from the next step on, unless that would be unsafe."""
        settings = self.settings.tuned(changes)
        if flatten(changes).keys() == {SPEED_SCALE}:
            self.stepper.adopt_scale(settings)
            return
        self._fitness.refuse_worse(self.settings, settings)
        self._retune(settings, changes)

    # What follows is for the nodes, and is not public.

    @property
    def time(self) -> float:
        """That of the newest step, in s."""
        return self.stepper.proxy.time

    @property
    def compiled(self) -> bool:
        return self.stepper.parts.compiled

    @property
    def safe_set(self) -> SafeSet:
        return self.stepper.stages.barriers.safe_set

    def is_in_force(self, result: Result) -> bool:
        """Whether the arm still follows that reference, or stays at its target."""
        supervisor = self._supervisor
        return result is supervisor.result and (not result.name or supervisor.mode is Mode.ARRIVED)

    def report(self, cause: Cause, **details: Any) -> None:
        if cause not in self.stepper.causes:
            self.stepper.causes.report(cause, **details)
            self.stepper.refresh()

    def probe(self, trajectory: Trajectory, torques: Array, period: float) -> Probe:
        """`follow`, with test torques on top that change every `period` s."""
        start, limits = self.time + period, self.settings.per_joint("torque")
        probe = Probe(torques, period, start - 1e-6, self.time + float(trajectory.times[-1]))
        follow = self._make.timed
        self._supervisor.command(
            Event.MOVE, lambda now: Probed(follow(now, trajectory), probe, limits)
        )
        return probe

    def try_loop(self, changes: Mapping[str, Any]) -> None:
        """As `tune`, but also for those fixed settings that calibration changes for a while."""
        # A running loop can adopt these, and calibration has judged them by simulating.
        tried = ".armature", ".rotor_gain", "gain.ceiling", "gain.link_filter_time"
        self._retune(self.settings.tuned(changes, tried), changes)
        self.stepper.stages.model.adopt_rotors(self.settings)

    def set_scene(
        self,
        obstacles: Sequence[Solid] | None = None,
        held: Sequence[Held] | None = None,
        allowed: Allowed | None = None,
    ) -> None:
        """Replace the obstacles, what the arm holds, or what may touch. None leaves each as it is.

        What is grasped or let go may be in contact, so its pairs are eased.
        """
        before, stages = self.safe_set, self.stepper.stages
        safe_set = before if held is None else SafeSet(self.settings, self.robot, before, held)
        arrivals = {k.label for k in safe_set.held} ^ {k.label for k in before.held}
        safe_set.set_obstacles(before.given if obstacles is None else obstacles, allowed, arrivals)
        if held is not None:
            self._adopt(self.settings, BarrierRows(self.settings, safe_set))
            stages.load.hold(held)
        if held is not None or allowed is not None:
            self._ease()

    def set_obstacles(self, obstacles: Sequence[Solid]) -> None:
        self.set_scene(obstacles)

    def set_people(self, people: Sequence[Solid], stamp: float) -> None:
        """Replace the people, each with its own stamp. `stamp` is the tracker's newest, or −inf."""
        if self.robot is None:
            raise ProxyCbfError("Keeping away from people needs a URDF; set urdf.")
        self.stepper.stages.see_people(people, stamp)

    def set_fingers(self, positions: Mapping[str, float] | None) -> None:
        """A finger that these joints do not place is covered over its whole travel."""
        version = self.safe_set.version
        self.safe_set.set_fingers({} if positions is None else positions)
        if self.safe_set.version != version:
            self._ease()

    def _ease(self) -> None:
        if self._supervisor.has_arm and self.safe_set.easing:
            self.stepper.stages.ease()

    def _retune(self, settings: Settings, changes: Mapping[str, Any]) -> None:
        rows, stepper = (
            BarrierRows(settings, SafeSet(settings, self.robot, self.safe_set)),
            self.stepper,
        )
        rows.allow_for(stepper.stages.wariness.shares)
        if self._supervisor.has_arm:
            asked = not self._supervisor.result.name
            retuning.check_loop(self.settings, settings, stepper.proxy, stepper.monitor.delay)
            retuning.check_barriers(stepper.stages.barriers, rows, stepper.proxy, changes, asked)
        self._adopt(settings, rows)

    def _adopt(self, settings: Settings, rows: BarrierRows) -> None:
        for name in ("compliance.tip_stiffness", "contact.force_limit"):
            if settings[name] and self.robot is None:
                raise ProxyCbfError(f"{name} needs a URDF; set urdf.")
        if settings["compliance.joint_stiffness"]:
            self._need_gravity("compliance.joint_stiffness")
        check_tool(settings, self.robot, rows)
        self._make.tune(settings)
        self.stepper.adopt(settings, rows)

    def _need_effort(self, what: str) -> None:
        if self.settings.servoed:
            interface = self.settings["command_interface"]
            raise ProxyCbfError(f"{what} needs command_interface effort, and it is {interface}.")

    def _need_gravity(self, what: str) -> None:
        """The holding torque must be known for other poses than the present one."""
        if self.robot is None and not self.stepper.stages.model.compensated:
            raise ProxyCbfError(f"{what} needs the arm's gravity torque; set urdf.")
