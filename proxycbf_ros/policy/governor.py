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
from proxycbf_ros.policy.room import Clearance, Room, needed
from proxycbf_ros.policy.servos import Servos
from proxycbf_ros.robot import urdf
from proxycbf_ros.settings.values import Settings

# A step that is too long is cut to this share of where its clearance would run out, if that is
# linear, and tried again so many times. Then the command stands.
CUT, TRIES = 0.9, 2
# The arm is in danger once it is measured within this share of servo.play of a barrier.
DANGER = 0.5
ROUNDING, LEAST_STEP = 1e-9, 1e-4  # the latter in rad, under any encoder's step


class Governor:
    """The pacer sets the speed along a straight step, and the room cuts it to what is safe."""

    def __init__(self, settings: Settings, description: str | None) -> None:
        self._pacer = Pacer(settings, description)
        self.controller = controller = self._pacer.controller
        joints, robot = settings["joints"], controller.robot
        slides = urdf.slides(controller.description, joints) if robot else np.zeros(len(joints))
        self.servos, self.gripper = Servos(settings, slides), Gripper(controller)
        self.reaching = Reaching(settings, robot) if robot else None
        self._room, self._settings = Room(self.servos, self._slopes), settings
        self._speed = settings.per_joint("velocity")
        self.nearest, self._danger = (np.inf, ""), ""
        self.share, self.blocked = 1.0, False  # of the last step; whether a barrier cut it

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
            held = self._admit(grip)
            return tuple(dict.fromkeys(self._move(goal, span, slide) + held))
        finally:
            self.gripper.release()
            value, name = self.nearest
            self.controller.stepper.causes.note(Cause.OUTSIDE, value < 0.0, barrier=name)

    def _move(self, goal: Array, span: float, slide: bool) -> list[str]:
        servos, room, start = self.servos, self._room, self.servos.command
        excess = np.abs(goal - start) / (span * self._speed)
        share = 1.0 if excess.max() < 1.0 + ROUNDING else 1.0 / float(excess.max())
        direct = step = share * (goal - start)
        blocker, cut = "", 1.0
        if self._settings["cbf.enabled"]:
            ahead, holding = room.clearance(start + step), None
            outside = ahead.values[0].min(initial=0.0) < 0.0
            if self._danger or (slide and (outside or self.blocked)):
                holding = room.clearance(start)
                slid = self._slid(step, span, holding, slide)
                if np.abs(slid - step).max() > ROUNDING:
                    blocker = self._danger or ahead.name(int(ahead.values.min(axis=0).argmin()))
                    step, ahead = slid, room.clearance(start + slid)
            cut, name = self._fit(step, ahead, holding)
            blocker = blocker or name
        paced, names = self._pacer.advance(servos.time, start, cut * step, span)
        self.share, self.blocked = share * cut * paced, bool(blocker)
        servos.send(goal if self.share == 1.0 and step is direct else start + cut * paced * step)
        fastest = f"{self._settings['joints'][excess.argmax()]}.velocity"
        return [blocker] * bool(blocker) + names + [fastest] * (share < 1.0)

    def _slopes(self, q: Array) -> Slopes:
        return self.controller.stepper.stages.slopes(q, self.servos.time)

    def _admit(self, grip: Array) -> list[str]:
        if not self._settings["cbf.enabled"]:
            self.gripper.sent = grip
            return []
        seen: list[Slopes] = []

        def gaps() -> Array:
            end, spread = self._room.settled(self.servos.command)
            way = 0.5 * (end - self.servos.q)  # the fingers move while the arm does
            values, at = self._room.around(end - way, self.servos.play + spread + np.abs(way))
            seen.append(at)
            return values

        pair = self.gripper.admit(grip, gaps)
        return [] if pair is None else [seen[-1].name(int(seen[-1].pairs[pair]))]

    def _slid(self, step: Array, span: float, holding: Clearance, slide: bool) -> Array:
        """An arm that keeps to its path only gets out of danger, and as directly as it can."""
        start, retreat = self.servos.command, self._settings["cbf.recovery_speed"] * span
        metric = self.reaching.metric(start) if self.reaching else np.eye(len(step))
        slid = self._room.slid(step, metric, holding.at_rest, retreat)
        if not slide and np.abs(slid - step).max() > ROUNDING:
            slid = self._room.slid(0.0 * step, metric, holding.at_rest, retreat)
        return shrink(slid, span * self._speed)

    def _fit(self, step: Array, ahead: Clearance, holding: Clearance | None) -> tuple[float, str]:
        """The share of a step that leaves the arm room, and the barrier that takes the rest."""
        start, after = self.servos.command, ahead.values
        if after.min(initial=0.0) >= 0.0 or not step.any():
            return 1.0, ""
        before = (holding or self._room.clearance(start)).values
        need, share, name = needed(before), 1.0, ""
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
