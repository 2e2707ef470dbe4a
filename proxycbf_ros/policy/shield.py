"""The shield's calls, and the order of one."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from operator import attrgetter
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import Array, whole_turns
from proxycbf_ros.control.status import Status
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.policy.actions import Actions, UnitError
from proxycbf_ros.policy.course import Course, Goal
from proxycbf_ros.policy.governor import Governor
from proxycbf_ros.policy.status import ShieldStatus
from proxycbf_ros.settings.values import Settings, flatten

MOST_DROPPED = 2  # calls, whose time a command may make up for
# After a wrong unit, a target counts again once it is this near to the command, in rad.
NEAR = 0.3
OUT_OF_REACH = 0.003  # m, as for a controller's pose

_OF_STATUS = attrgetter(*(entry.name for entry in fields(Status)))


class Shield:
    """Passes a policy's position commands to an arm's own servos, as far as they are safe.

    Where a barrier is in the way the arm stops on its path, or with `slide` goes along the
    barrier. `description` is URDF text, and takes the place of the file that the settings name.
    """

    on_step: Callable[[Sequence[Any], Array, Status, float], None] | None = None  # as Controller's

    def __init__(
        self, settings: Settings, description: str | None = None, *, slide: bool = False
    ) -> None:
        if not isinstance(settings, Settings):
            raise ProxyCbfError(f"Got {type(settings).__name__}; give load_settings(file).")
        if settings["command_interface"] != "position":
            raise ProxyCbfError(
                f"A Shield sends positions, and command_interface is "
                f"{settings['command_interface']}. Make the file with proxycbf init --shield."
            )
        self.settings, self.slide = settings, slide
        self._governor = governor = Governor(settings, description)
        self.controller = governor.controller  # for Scene, and not public
        self.description, self._causes = self.controller.description, self.controller.stepper.causes
        self._actions = Actions(settings, self.controller.robot, governor.gripper.joints)
        self.gripper_joints = list(governor.gripper.joints)
        self._continuous = settings.per_joint("continuous")
        self.reset()

    def step(
        self,
        time: float,
        q: ArrayLike,
        target: ArrayLike | None = None,
        *,
        space: str = "joints",
        relative: bool = False,
    ) -> tuple[Array, ShieldStatus]:
        """The joint positions to send now, for the measured `q` at `time` (s). It never raises.

        `target` is one action, or a chunk with a row for each period from now on. None goes on
        with the last. An action has joint positions, or with space="tip" a position and
        optionally a quaternion x, y, z, w. A `relative` one counts from `q`, and turns the tip by
        a rotation vector. The gripper's values may follow the arm's, in `q` and in an action.
        """
        began, servos = perf_counter(), self._governor.servos
        try:
            command, self.status = self._step(time, q, target, space, relative)
        except Exception as error:  # the last command must still go out
            if isinstance(error, ProxyCbfError):
                self._refuse(error)
            else:
                self.controller.report(Cause.STEP_FAILED, error=repr(error))
            command, self.status = self._hold()
        if self.on_step and self._started:
            state = servos.time, servos.q, servos.velocity, None
            self.on_step(state, servos.command, self.status, perf_counter() - began)
        return command, self.status

    def reset(self) -> None:
        """Clear every fault, and forget the last command. Call it when the arm was moved."""
        self._started = self._wrong_unit = False
        self._course: Course | None = None
        self._governor.gripper.sent = np.zeros(0)
        self._causes.note(Cause.BAD_INPUT, False)
        self.controller.reset()
        self.status = self._hold()[1]

    def tune(self, changes: Mapping[str, Any]) -> None:
        """Change live settings from the next step on, unless that would be unsafe."""
        settings = self.settings.tuned(changes)
        self._governor.tune(settings, flatten(changes))
        self._actions.tune(settings)
        self.settings = settings

    def _step(
        self, time: Any, measured: Any, target: Any, space: str, relative: bool
    ) -> tuple[Array, ShieldStatus]:
        governor, servos = self._governor, self._governor.servos
        q, fingers = self._actions.position(measured)
        span = self._observe(_checked(time), q, fingers)
        if target is not None:
            chunk = self._actions.chunk(target, servos.q, space, bool(relative))
            self._course = Course(chunk, governor.reaching)
        course, periods = self._course, max(round(span * self.settings["rate"]), 1)
        goal = Goal(servos.command, governor.gripper.sent)
        if course:
            goal = course.due(servos.command, periods, span)
        if Cause.BAD_INPUT in self._causes and course:
            self._resume(goal.arm)
        if (stalled := servos.stalled()) is not None:
            names = ", ".join(np.array(self.settings["joints"])[stalled])
            self.controller.report(Cause.SERVO_BEHIND, joints=names)
            servos.start(servos.time, servos.q, servos.q)  # so that it stops pushing
        if self._causes.fault:
            self._course = None
            return self._hold()

        active = governor.move(goal, span, self.slide)
        if course:
            course.advance(1.0 if self.slide and governor.slides else governor.share)
            if goal.missed > OUT_OF_REACH and governor.share >= 1.0:
                active = (*active, "reach")
        return self._answer(np.append(goal.arm, goal.gripper), active)

    def _observe(self, time: float, q: Array, fingers: Array) -> float:
        """Take a measurement. Returns the time that this call's command has for its step."""
        governor, period = self._governor, 1.0 / self.settings["rate"]
        servos, interval = governor.servos, time - governor.servos.time
        if self._started:
            q = q - self._continuous * whole_turns(q - servos.q)
            if interval == 0.0:
                raise ProxyCbfError(f"the time is {time:g} again; give the present one, in s")
        if self._started and 0.0 < interval <= self.settings["faults.state_gap"]:
            servos.observe(time, q)
        else:  # a pause, or a new episode: what was asked before is no longer wanted
            stands = self._started and servos.has_settled_at(q)
            servos.start(time, q, servos.command if stands else q)
            self._started, self._course, interval = True, None, period
            governor.parked = True
            if not len(governor.gripper.sent):
                governor.gripper.sent = fingers
        governor.gripper.read(fingers)
        governor.look()
        return min(interval, (MOST_DROPPED + 1) * period)

    def _refuse(self, error: ProxyCbfError) -> None:
        self._wrong_unit |= isinstance(error, UnitError)
        self._course = None
        self._causes.note(Cause.BAD_INPUT, False)
        self.controller.report(Cause.BAD_INPUT, input_problem=error)

    def _resume(self, goal: Array) -> None:
        if self._wrong_unit and np.abs(goal - self._governor.servos.command).max() > NEAR:
            raise UnitError(
                "earlier values were in degrees or another wrong unit; give a target near the "
                "arm, or call reset()"
            )
        self._wrong_unit = False
        self._causes.note(Cause.BAD_INPUT, False)
        if not self._causes.fault:
            self.controller.reset()

    def _hold(self) -> tuple[Array, ShieldStatus]:
        if self._started:  # the scene's clock goes on
            self.controller.stepper.place(self._governor.servos.time, self._governor.servos.command)
        command, status = self._answer(None, ())
        status.mode = "holding"
        return command, status

    def _answer(
        self, requested: Array | None, active: tuple[str, ...]
    ) -> tuple[Array, ShieldStatus]:
        governor, count = self._governor, len(self._continuous)
        command = np.append(governor.servos.command, governor.gripper.sent)
        if requested is None:
            requested = np.full(len(command), np.nan)
        status = ShieldStatus(*_OF_STATUS(self.controller.stepper.refresh()))
        status.requested, status.reference = requested, requested[:count]
        status.changed = bool(active) or not (command == requested).all()
        status.active = active
        status.reason = status.fault or ("held back by " + ", ".join(active) if active else "")
        status.remaining = self._course.remaining if self._course else 0
        if not self._started:
            return np.zeros(0), status
        status.time = governor.servos.time
        status.min_barrier, status.nearest_barrier = governor.nearest
        return command, status


def _checked(time: Any) -> float:
    try:
        if math.isfinite(seconds := float(time)):
            return seconds
    except (TypeError, ValueError):
        pass
    raise ProxyCbfError(f"the time is {time!r}; give a finite number of seconds")
