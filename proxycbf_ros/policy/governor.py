"""How far the command goes toward a goal in one call."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array, shrink
from proxycbf_ros.control.barriers.safe_set import Slopes
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.policy.course import Goal
from proxycbf_ros.policy.gripper import Gripper
from proxycbf_ros.policy.pacer import Pacer
from proxycbf_ros.policy.reaching import Reaching
from proxycbf_ros.policy.room import GAINING, Clearance, Room
from proxycbf_ros.policy.servos import Servos
from proxycbf_ros.robot import urdf
from proxycbf_ros.settings.values import Settings

# A step that is too long is cut to this share of where its clearance would run out, if that is
# linear, and tried again so many times. Then the command stands.
CUT, TRIES = 0.85, 2
# The arm is in danger once it is measured within this share of servo.play of a barrier.
DANGER = 0.5
FIRST_SPEED = 0.3  # rad/s, at which a slide may begin
AT_STOP = 0.06  # rad. A limit this near to the URDF's is its soft limit, or that rounded
ROUNDING, LEAST_STEP = 1e-9, 1e-4  # the latter in rad, under any encoder's step


class Governor:
    """The room cuts a straight step to what is safe, and the pacer sets the speed along it.

    An arm that is found in danger is `parked`, as one that rests folded up is. It stays until it
    is asked to move, and may then go any way that gets no nearer.
    """

    def __init__(self, settings: Settings, description: str | None) -> None:
        self._pacer = Pacer(settings, description)
        self.controller = controller = self._pacer.controller
        robot = controller.robot
        self.servos, self.gripper = Servos(settings, robot), Gripper(controller)
        self._ends: Array | float = np.nan  # the URDF's limits
        if robot:
            movable = urdf.movable_joints(urdf.parse(robot.description))
            self._ends = np.transpose(
                [(movable[name].lower, movable[name].upper) for name in robot.joints]
            )
        self.reaching = Reaching(settings, robot) if robot else None
        self._room = Room(self.servos, self._slopes)
        self._adopt(settings)
        self.nearest, self.parked, self._endangered = (np.inf, ""), False, np.zeros(0, bool)
        # Of the last step: the share that was sent, and whether a barrier turned it or cut it.
        self.share, self.slides, self._cut = 1.0, False, False

    def tune(self, settings: Settings, changes: Mapping[str, Any]) -> None:
        self._pacer.tune(settings, changes)
        self._adopt(settings)
        self.servos.tune(settings)
        if self.reaching:
            self.reaching.tune(settings)

    def look(self) -> None:
        """Find the barrier that is nearest to the measured arm."""
        gaps, at = self._room.around(self.servos.q, DANGER * self.servos.play)
        row, self._endangered = int(at.h.argmin()) if len(gaps) else -1, gaps < 0.0
        self.nearest = (float(at.h[row]), at.name(row)) if row >= 0 else (np.inf, "")
        self.parked = self.parked and bool(self._endangered.any())

    def move(self, goal: Goal, span: float, slide: bool) -> tuple[str, ...]:
        """Send the servos toward the goal for `span` s. Returns what has kept them from it."""
        try:
            self._room.excuse(self.parked)
            held, wanting = self._admit(goal.gripper)
            if self._settings["cbf.enabled"] and not self.parked:
                goal, held = self._within_stops(goal, held)
            return tuple(dict.fromkeys(self._move(goal, span, slide, wanting) + held))
        finally:
            self.gripper.release()
            self._room.excuse(False)
            value, name = self.nearest
            self.controller.stepper.causes.note(Cause.OUTSIDE, value < 0.0, barrier=name)

    def _adopt(self, settings: Settings) -> None:
        self._settings, self._speed = settings, settings.per_joint("velocity")
        ends = np.array([settings.per_joint("lower"), settings.per_joint("upper")])
        self._stops = np.where(np.abs(ends - self._ends) < AT_STOP, ends, [[-np.inf], [np.inf]])

    def _move(self, goal: Goal, span: float, slide: bool, wanting: Slopes | None) -> list[str]:
        """`wanting` has the barriers as the fingers would meet them, if they wait for room."""
        servos, room, start = self.servos, self._room, self.servos.command
        excess = np.abs(goal.arm - start) / (span * self._speed)
        share = 1.0 if excess.max() < 1.0 + ROUNDING else 1.0 / float(excess.max())
        direct = step = share * (goal.arm - start)
        blocker, cut, holding = "", 1.0, None
        if self._settings["cbf.enabled"]:
            turns = self._endangered.any() or (
                slide and (self._cut or not room.can_rest_at(start + step))
            )
            if turns and not wanting:
                holding = room.clearance(start)
                wanting = holding.at_rest
            if wanting:
                step, blocker = self._slid(step, goal, span, wanting, slide)
            cut, name = self._fit(step, holding)
            blocker = blocker or name
        paced, names = self._pacer.advance(servos.time, start, cut * step, span)
        self.share, self.slides, self._cut = share * cut * paced, step is not direct, cut < 1.0
        whole = self.share == 1.0 and not self.slides
        servos.send(goal.arm if whole else start + cut * paced * step)
        fastest = f"{self._settings['joints'][excess.argmax()]}.velocity"
        return [blocker] * bool(blocker) + names or [fastest] * (share < 1.0)

    def _within_stops(self, goal: Goal, held: list[str]) -> tuple[Goal, list[str]]:
        """Past its mechanical stop a joint would have stayed there, and the others gone on.

        So that is the policy's own path. A limit that the file has narrowed is as any barrier.
        """
        arm = self._room.short_of(goal.arm, *self._stops)
        if arm is goal.arm:
            return goal, held
        joints, change = self._settings["joints"], arm - goal.arm
        sides = [
            f"{joints[k]}.{'lower' if change[k] > 0 else 'upper'}" for k in change.nonzero()[0]
        ]
        return goal._replace(arm=arm), sides + held

    def _slopes(self, q: Array) -> Slopes:
        return self.controller.stepper.stages.slopes(q, self.servos.time)

    def _admit(self, grip: Array) -> tuple[list[str], Slopes | None]:
        """The barrier that holds the fingers back, and all barriers with the fingers as asked."""
        if not self._settings["cbf.enabled"]:
            self.gripper.sent = grip
            return [], None
        seen: list[Slopes] = []

        def gaps() -> Array:
            values, at = self._room.while_settling()
            seen.append(at)
            return values

        if (pair := self.gripper.admit(grip, gaps)) is None:
            return [], None
        return [seen[0].name(int(seen[0].pairs[pair]))], seen[0]

    def _slid(
        self, step: Array, goal: Goal, span: float, held: Slopes, slide: bool
    ) -> tuple[Array, str]:
        """An arm that keeps to its path only gets out of danger, and as directly as it can."""
        retreat, start = self._settings["cbf.recovery_speed"] * span, self.servos.command
        retreat *= not self.parked
        costs = np.eye(len(step)), np.zeros((len(step), len(step)))
        if self.reaching and (slide or not self.parked):
            costs = self.reaching.costs(start, goal.lever)
        slide = slide or self.parked
        slid, name = self._room.slid(step, costs, held, retreat, FIRST_SPEED * span * slide)
        return (shrink(slid, span * self._speed) if name else step), name

    def _fit(self, step: Array, holding: Clearance | None) -> tuple[float, str]:
        """The share of a step that leaves the arm room, and the barrier that takes the rest."""
        if not step.any():
            return 1.0, ""
        start = self.servos.command
        ahead = self._room.clearance(start + step)
        if (after := ahead.values).min(initial=0.0) >= 0.0:
            return 1.0, ""
        holding = holding or self._room.clearance(start)
        before, need, share, name = holding.values, self._room.needed(holding, ahead), 1.0, ""
        for tried in range(TRIES + 1):
            if not (short := after < need).any():
                return share, name
            shares = (before - need)[short] / (before - after)[short]
            name = name or ahead.name(short.nonzero()[1][shares.argmin()])
            share *= CUT * float(shares.min())
            if not tried:  # a long step's swing grows faster than that, so the last one tells more
                onward = GAINING * np.abs(self.servos.step).max() / np.abs(step).max()
                share = max(share, min(float(onward), CUT**2))
            if tried == TRIES or share * np.abs(step).max() < LEAST_STEP:
                break
            after = self._room.clearance(start + share * step).values
        return 0.0, name
