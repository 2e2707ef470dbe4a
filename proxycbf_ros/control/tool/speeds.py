"""The share of a motion that the tool's limits, slow zones and people leave."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array, clip, norm, row_norms, shrink
from proxycbf_ros.control.barriers.rows import BarrierRows, Rows
from proxycbf_ros.control.barriers.shapes import Solids
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.limits import Limits
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.state import REST_SPEED
from proxycbf_ros.control.tool.parts import body_of, tool_of, zones_of
from proxycbf_ros.control.tool.people import People
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import SPEED_SCALE, Settings

# Indices into `Limits.tool_names`. The zones follow.
FREE, SPEED, TURN, PEOPLE = -1, 0, 1, 2
# Whatever the reserve for the velocity error, the proxy gets between these shares of a limit.
LEAST_SHARE, MOST_SHARE = 0.25, 0.92
# A hand or a torque jolts the arm more than a reference does, so it gets so many times the reserve.
YIELDING_RESERVE = 2.0
# The speed closes in on a lowered limit exponentially. It gets so many time constants for that.
CLOSING = 2.0
# The error that an acceleration has caused rings down in about this time, in s.
RINGING_TIME = 0.3
# A path's leader brakes by itself, a moment later. Until then the arm uses this share of what it
# has: more would leave none for the path's bend, and would add up with the leader's braking.
PATH_BRAKING = 0.5
# When rows conflict, the tool's counts as much as a barrier's that is so many times as far off.
PRIORITY = 10.0


class Top(NamedTuple):
    """The greatest factor on a joint velocity, what sets it, and at which of the tool's points."""

    factor: float = math.inf
    limit: int = FREE
    point: int = 0


class ToolSpeed:
    """Every limit here is met by going the same way more slowly, so a motion keeps its path.

    The points of the `tool` have the speed limits, and the spheres of the `body` keep away from
    people. A limit on speed leaves a share of what the velocity error could add to it. All of
    that can be more than the limit, but L is sized for every joint at its assured acceleration.
    So the share is a small one at a steady speed, and grows with the `unrest` of the last moments.
    """

    def __init__(self, robot: Robot | None, proxy: Proxy, limits: Limits) -> None:
        self._robot, self._proxy, self._limits = robot, proxy, limits
        self.people, self.on = People(), False
        self.unrest = np.zeros(1)
        self.heeding = True  # of people: not while a hand moves the arm, or it gives way to one

    def tune(self, settings: Settings, held: Sequence[Held]) -> None:
        self._settings, self._held = settings, held
        self.max_speed = settings["tool.max_speed"] or math.inf
        self.max_turn_rate = settings["tool.max_turn_rate"] or math.inf
        self.share, self.ball = settings["tool.error_share"], settings["velocity_uncertainty"]
        self.axes = settings.error_bounds()
        self.braking = settings["cbf.braking"] * settings.assured_accelerations()
        self.together = math.sqrt(len(self.axes)) * settings.assured_accelerations()
        self.gain = settings["tracking.velocity_gain"]
        # In s: until a command acts, and until slowing down has had its effect.
        self.lateness = (settings["delay"] + 1.0) / settings["rate"]
        self.lateness += settings.servoed * settings["servo.lag"]
        self.lead = self.lateness + settings["tracking.rise_time"] + CLOSING / self.gain
        zones, self.zone_speeds = zones_of(settings)
        self.zones = Solids(zones)
        self.people.tune(settings)
        self.on = limits_tool(settings) or self.people.watched
        if self.on:
            assert self._robot
            self.tool = tool_of(settings, self._robot, held)
            self.body = body_of(settings, self._robot, held)

    def switch_on(self) -> None:
        self.tune(self._settings, self._held)

    def place(self, q: Array) -> None:
        """Call before `top`."""
        tool, body, people = self.tool, self.body, self.people
        tool.place(q)
        moved_by = tool.robot.moves[tool.joints][:, None]
        jacobians = np.array([tool.jacobians, tool.axes * moved_by])
        self._jacobians = jacobians.dot(tool.robot.coupling)  # linear and angular, (2, k, 3, n)
        self._distances = self.zones.evaluate(tool.positions, 0.0)[0]
        if self._sees_someone():
            body.place(q)
            self._gaps = people.gaps(body.positions, body.radii, self._proxy.time)

    def top(self, heading: Array, share: float, delay: float = 0.0) -> Top:
        """For a joint velocity, which takes `delay` s longer than the proxy's to slow down."""
        lead, stopping = self.lead + delay, float((np.abs(heading) / self.braking).max())
        top = min(self._tool_tops(heading, share, lead, stopping))
        if self.heeding and self.people.is_silent(self._proxy.time):
            return Top(0.0, PEOPLE)
        if not self._sees_someone():
            return top
        # At a factor s, the stop takes lead + s·stopping. The person walks on for that long, and
        # a sphere goes on at s·speed for the lead and for half of the rest.
        speeds = row_norms(self.body.jacobians.dot(self.body.robot.coupling.dot(heading)))
        room = np.maximum(self._gaps - self.people.speed * lead, 0.0)
        linear = self.people.speed * stopping + speeds * lead
        roots = 2.0 * room / (linear + np.sqrt(linear**2 + 2.0 * speeds * stopping * room) + TINY)
        return Top(float(roots.min()), PEOPLE) if roots.min() < top.factor else top

    def begin(self, period: float, yielding: bool) -> None:
        """Call in each step, before `slowed` and `rows`."""
        proxy, self._period = self._proxy, period
        velocity, acceleration = proxy.corrected_velocity, proxy.acceleration
        # Slowing down does not count, or it would lower the limit and so feed itself.
        slowing = min(velocity.dot(acceleration), 0.0) / (velocity.dot(velocity) + TINY)
        faded = self.unrest[0] * RINGING_TIME / (RINGING_TIME + period)
        self.unrest[0] = max(norm((acceleration - slowing * velocity) / self.together), faded)
        self._rate, self._share = min(self.gain, 0.5 / period), self.share_for(yielding)
        # The velocity follows its command with a lag, so aim from where the arm will be by then.
        self.place(proxy.q + velocity / self._rate)

    def share_for(self, yielding: bool) -> float:
        return min(self.share * (YIELDING_RESERVE if yielding else 1.0) + self.unrest[0], 1.0)

    def slowed(self, acceleration: Array) -> tuple[Array, int]:
        """The ν that heads the same way within the limits: the very same array, if that is."""
        velocity, rate, limits = self._proxy.corrected_velocity, self._rate, self._limits
        heading = velocity + acceleration / rate
        factor, limit, _ = self.top(heading, self._share)
        # Acceleration must be able to die away before a limit is reached.
        present = max(velocity.dot(heading) / (heading.dot(heading) + TINY), 0.0)
        gentleness = limits.closing_rate(self._period) / rate
        factor = min(factor, present + gentleness * (factor - present))
        if factor >= 1.0:
            return acceleration, FREE
        if limits.on_path[0]:
            use = max((np.abs(heading) / limits.acceleration).max(), norm(heading / limits.budget))
            factor = max(factor, min(present - PATH_BRAKING / (rate * use + TINY), 1.0))
        slower = shrink(rate * (factor * heading - velocity), limits.acceleration)
        return slower, limit if np.abs(heading).max() > REST_SPEED else FREE

    def lowered(self, rows: Rows, slower: Array, barriers: BarrierRows) -> Rows:
        """Rows that still stop the arm's own approach, but ask for no more retreat than this ν."""
        stopping = -barriers.rate_for(self._period) * self._proxy.corrected_velocity
        least = np.maximum(rows.matrix.dot(stopping), rows.matrix.dot(slower))
        return rows._replace(demand=np.minimum(rows.demand, least))

    def rows(self, pushed: bool) -> Rows | None:
        """They keep the point that is nearest to a speed limit from gaining past it, and likewise
        for the turn rate.

        ν takes time to become what `slowed` asks for. These have it do that part first, and at
        once while a barrier has `pushed`, since a barrier's row may raise ν at once.
        """
        proxy, limits = self._proxy, self._limits
        velocity = proxy.corrected_velocity
        stopping = float((np.abs(velocity) / self.braking).max())
        tops = self._tool_tops(velocity, self._share, self.lead, stopping)
        if not (tops := [k for k in tops if k.limit != FREE]) or abs(velocity).max() < REST_SPEED:
            return None
        jacobians = [self._jacobians[int(top.limit == TURN), top.point] for top in tops]
        matrix = np.array([-jacobian.dot(velocity).dot(jacobian) for jacobian in jacobians])
        matrix *= PRIORITY / (row_norms(matrix * self.braking)[:, None] + TINY)
        spare = np.maximum([top.factor - 1.0 for top in tops], 0.0)
        demand = limits.closing_rate(self._period) * spare * matrix.dot(velocity)
        if not pushed:
            reach = np.abs(matrix).dot(limits.jerk) * 0.5 * self._period
            demand = np.minimum(demand, matrix.dot(proxy.acceleration) + reach)
        return Rows(matrix, demand, lambda row: limits.tool_names[tops[row].limit])

    def meets_someone(self, velocity: Array, samples: Array) -> bool:
        """Whether a person can reach the arm during a stop from this velocity.

        Each of the `samples` is a pose, and the time until it.
        """
        if not self._sees_someone() or np.abs(velocity).max() <= REST_SPEED:
            return False
        body, people = self.body, self.people
        for sample in samples:
            body.place(sample[:-1])
            gap = people.gaps(body.positions, body.radii, self._proxy.time).min()
            if gap < people.speed * (sample[-1] + self.lateness):
                return True
        return False

    def _sees_someone(self) -> bool:
        return self.heeding and bool(self.people.solids.labels)

    def _tool_tops(self, heading: Array, share: float, lead: float, stopping: float) -> list[Top]:
        """For the speeds, and for the turn rate."""
        twists = self._jacobians.dot(heading)
        speeds = np.linalg.norm(twists, axis=2) + TINY
        pulls = np.einsum("akc,akcn->akn", twists / speeds[:, :, None], self._jacobians)
        doubts = np.linalg.norm(pulls * self.axes, axis=2) + self.ball * np.linalg.norm(
            pulls, axis=2
        )

        def allowed(limit: Array | float, doubt: Array) -> Array:
            return clip(limit - share * doubt, LEAST_SHARE * limit, MOST_SHARE * limit)

        # A zone's speed holds from a lead before it. From further off there is time to brake.
        inside = allowed(self.zone_speeds, doubts[0, :, None])
        way = np.maximum(self._distances - inside * lead, 0.0)
        braking = speeds[0, :, None] / (stopping + TINY)
        nearing = np.sqrt((braking * lead + inside) ** 2 + 2.0 * braking * way) - braking * lead
        factors = np.column_stack(
            [
                allowed(self.max_speed, doubts[0]) / speeds[0],
                allowed(self.max_turn_rate, doubts[1]) / speeds[1],
                np.full(len(way), np.inf),  # people
                nearing / speeds[0, :, None],
            ]
        )
        turns = np.arange(factors.shape[1]) == TURN
        return [_lowest(np.where(others, np.inf, factors)) for others in (turns, ~turns)]


def _lowest(factors: Array) -> Top:
    point, limit = divmod(int(factors.argmin()), factors.shape[1])
    return Top(float(factors.min()), limit, point) if factors.min() < np.inf else Top()


def limits_tool(settings: Settings) -> bool:
    return bool(
        settings["tool.max_speed"] or settings["tool.max_turn_rate"] or settings["zone_names"]
    )


def at_full_speed(settings: Settings) -> Settings:
    """Without what slows the arm for now. That can be lifted live, so L must hold without it."""
    kept = {name: value for name, value in settings.items() if not name.startswith("zones.")}
    lifted = {"tool.max_speed": 0.0, "tool.max_turn_rate": 0.0, "zone_names": []}
    return Settings({**kept, **lifted, SPEED_SCALE: 1.0})
