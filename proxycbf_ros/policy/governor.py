"""How far the command goes toward a goal in one call."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array, shrink
from proxycbf_ros.control.barriers.safe_set import Slopes
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.policy.gripper import Gripper
from proxycbf_ros.policy.pacer import Pacer
from proxycbf_ros.policy.reaching import Reaching
from proxycbf_ros.policy.room import Clearance, Room
from proxycbf_ros.policy.servos import Servos
from proxycbf_ros.settings.values import Settings

# A step that is too long is cut to this share of where its clearance would run out, if that is
# linear, and tried again so many times. Then the command stands.
CUT, TRIES = 0.85, 2
# The arm is in danger once it is measured within this share of servo.play of a barrier.
DANGER = 0.5
ROUNDING, LEAST_STEP = 1e-9, 1e-4  # the latter in rad, under any encoder's step


class Governor:
    """The pacer sets the speed along a straight step, and the room cuts it to what is safe."""

    def __init__(self, settings: Settings, description: str | None) -> None:
        self._pacer = Pacer(settings, description)
        self.controller = controller = self._pacer.controller
        robot = controller.robot
        self.servos, self.gripper = Servos(settings, robot), Gripper(controller)
        self.reaching = Reaching(settings, robot) if robot else None
        self._room, self._settings = Room(self.servos, self._slopes), settings
        self._speed = settings.per_joint("velocity")
        self.nearest, self._danger = (np.inf, ""), ""
        # Of the last step: how much was sent, and whether a barrier turned it or cut it.
        self.share, self.slides, self._cut = 1.0, False, False

    def tune(self, settings: Settings, changes: Mapping[str, Any]) -> None:
        self._pacer.tune(settings, changes)
        self._settings, self._speed = settings, settings.per_joint("velocity")
        self.servos.tune(settings)
        if self.reaching:
            self.reaching.tune(settings)

    def look(self) -> None:
        """Find the barrier that is nearest to the measured arm."""
        gaps, at = self._room.around(self.servos.q, DANGER * self.servos.play)
        self.nearest, self._danger = (np.inf, ""), ""
        if len(gaps):
            row, pair = int(at.h.argmin()), int(gaps.argmin())
            self.nearest = float(at.h[row]), at.name(row)
            self._danger = at.name(int(at.pairs[pair])) if gaps[pair] < 0.0 else ""

    def move(self, goal: Array, grip: Array, span: float, slide: bool) -> tuple[str, ...]:
        """Send the servos toward the goal for `span` s. Returns what has kept them from it."""
        try:
            held, wanting = self._admit(grip)
            return tuple(dict.fromkeys(self._move(goal, span, slide, wanting) + held))
        finally:
            self.gripper.release()
            value, name = self.nearest
            self.controller.stepper.causes.note(Cause.OUTSIDE, value < 0.0, barrier=name)

    def _move(self, goal: Array, span: float, slide: bool, wanting: Slopes | None) -> list[str]:
        """`wanting` has the barriers as the fingers would meet them, if they wait for room."""
        servos, room, start = self.servos, self._room, self.servos.command
        excess = np.abs(goal - start) / (span * self._speed)
        share = 1.0 if excess.max() < 1.0 + ROUNDING else 1.0 / float(excess.max())
        direct = step = share * (goal - start)
        blocker, cut = "", 1.0
        if self._settings["cbf.enabled"]:
            holding = None
            if wanting:
                step, blocker = self._slid(step, span, wanting, slide)
            elif self._danger or (slide and (self._cut or not room.can_rest_at(start + step))):
                holding = room.clearance(start)
                step, blocker = self._slid(step, span, holding.at_rest, slide)
            cut, name = self._fit(step, holding)
            blocker = blocker or name
        paced, names = self._pacer.advance(servos.time, start, cut * step, span)
        self.share, self.slides, self._cut = share * cut * paced, step is not direct, cut < 1.0
        servos.send(goal if self.share == 1.0 and not self.slides else start + cut * paced * step)
        fastest = f"{self._settings['joints'][excess.argmax()]}.velocity"
        return [blocker] * bool(blocker) + names + [fastest] * (share < 1.0)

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

    def _slid(self, step: Array, span: float, held: Slopes, slide: bool) -> tuple[Array, str]:
        """An arm that keeps to its path only gets out of danger, and as directly as it can."""
        start, retreat = self.servos.command, self._settings["cbf.recovery_speed"] * span
        metric = self.reaching.metric(start) if self.reaching else np.eye(len(step))
        slid, name = self._room.slid(step, metric, held, retreat)
        if name and not slide:
            slid = self._room.slid(0.0 * step, metric, held, retreat)[0]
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
            if tried == TRIES or share * np.abs(step).max() < LEAST_STEP:
                break
            after = self._room.clearance(start + share * step).values
        return 0.0, name
