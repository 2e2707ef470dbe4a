"""How far the command goes toward a goal in one call."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.arrays import TINY, Array, shrink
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
        servos, guarded = self.servos, self._settings["cbf.enabled"]
        start, held = servos.command, self._admit(grip) if guarded else []
        if not guarded:
            self.gripper.sent = grip
        step = shrink(goal - start, span * self._speed)
        self.share, holding = 1.0, None
        if (excess := np.abs(goal - start) / (span * self._speed)).max() > 1.0:
            self.share = 1.0 / float(excess.max())
            held.append(f"{self._settings['joints'][excess.argmax()]}.velocity")
        speed_held, direct = len(held), step

        if guarded and (self._danger or (slide and (self.blocked or self._ends_outside(step)))):
            holding = self._clearances(start)
            step = self._slid(step, span, holding, slide)
            if not np.allclose(step, direct, rtol=0.0, atol=1e-9):
                held.append(self._danger or _tightest(self._clearances(start + direct)))
            else:
                step = direct
        share, names = self._pacer.advance(servos.time, start, step, span)
        if self.controller.status.min_barrier < 0.0 and not self.controller.status.fault:
            # The controller's own way out may be another, so it does not pace this one.
            retreat = self._settings["cbf.recovery_speed"] * span
            share = max(share, min(retreat / (np.abs(step).max() + TINY), 1.0))
        if share < 1.0 - 1e-9:
            held += names or ["tracking.speed_scale"]
        else:
            share = 1.0
        if guarded and share and step.any():
            cut, name = self._fit(start, share * step, holding)
            share *= cut
            held += [name] * bool(name)
        self.share, self.blocked = self.share * share, len(held) > speed_held
        servos.send(goal if self.share == 1.0 and step is direct else start + share * step)
        value, name = self.nearest
        self.controller.stepper.causes.note(Cause.OUTSIDE, value < 0.0, barrier=name)
        return tuple(dict.fromkeys(held))

    def _slopes(self, q: Array) -> Slopes:
        return self.controller.stepper.stages.slopes(q, self.servos.time)

    def _admit(self, grip: Array) -> list[str]:
        seen: list[Slopes] = []

        def gaps() -> Array:
            end, spread = self._room.settled(self.servos.command)
            way = 0.5 * (end - self.servos.q)  # the fingers move while the arm does
            values, at = self._room.around(end - way, self.servos.play + spread + np.abs(way))
            seen.append(at)
            return values

        pair = self.gripper.admit(grip, gaps)
        return [] if pair is None else [seen[-1].name(int(seen[-1].pairs[pair]))]

    def _clearances(self, command: Array) -> list[Clearance]:
        return [self._room.clearance(command) for _ in self.gripper.shapes()]

    def _ends_outside(self, step: Array) -> bool:
        ends = self._clearances(self.servos.command + step)
        return bool(_least(ends)[0].min(initial=0.0) < 0.0)

    def _slid(self, step: Array, span: float, holding: list[Clearance], slide: bool) -> Array:
        """An arm that keeps to its path only gets out of danger, and as directly as it can."""
        start, retreat = self.servos.command, self._settings["cbf.recovery_speed"] * span
        metric = self.reaching.metric(start) if self.reaching else np.eye(len(step))
        at_rest = [clearance.at_rest for clearance in holding]
        slid = self._room.slid(step, metric, at_rest, retreat)
        if not (slide or np.allclose(slid, step)):
            slid = self._room.slid(0.0 * step, metric, at_rest, retreat)
        return shrink(slid, span * self._speed)

    def _fit(self, start: Array, step: Array, holding: list[Clearance] | None) -> tuple[float, str]:
        """The share of a step that leaves the arm room, and the barrier that takes the rest."""
        moved = self._clearances(start + step)
        after = _least(moved)
        if after.min(initial=0.0) >= 0.0:
            return 1.0, ""
        before = _least(holding or self._clearances(start))
        need, share, name = needed(before), 1.0, ""
        for tried in range(TRIES + 1):
            if not (short := after < need).any():
                return share, name
            shares = (before - need)[short] / (before - after)[short]
            name = name or moved[0].name(short.nonzero()[1][shares.argmin()])
            share *= CUT * float(shares.min())
            if tried == TRIES or share * np.abs(step).max() < 1e-5:
                break
            after = _least(self._clearances(start + share * step))
        return 0.0, name


def _least(clearances: list[Clearance]) -> Array:
    return np.minimum.reduce([clearance.values for clearance in clearances])


def _tightest(clearances: list[Clearance]) -> str:
    return clearances[0].name(int(_least(clearances)[0].argmin()))
