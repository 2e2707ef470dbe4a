"""Sizes L on a simulation of the measured arm, and tries the result on new motions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxycbf_ros.arrays import TINY, Array, rounded, row_norms
from proxycbf_ros.calibration.measurement import Measurement
from proxycbf_ros.calibration.redesign import LONGEST_STALL, Designer, Redesign
from proxycbf_ros.control import cbf
from proxycbf_ros.control.limits import RATE_SHARE
from proxycbf_ros.control.tool.speeds import at_full_speed
from proxycbf_ros.design.derive import HAND_POSES
from proxycbf_ros.design.loop import bounds as bounding
from proxycbf_ros.design.loop.drives import TORQUE_LAG
from proxycbf_ros.design.standoff import NEARLY_ALL, standoff
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.default_conditions import default_conditions
from proxycbf_ros.sim.scenarios import catalog

# In each round, the errors of all rounds before fill the first share of L, and new motions may
# take up to the second. Little has been seen in the first round, so it has to do well.
ROUNDS = ((0.8, 0.85), (0.87, 0.95), (0.85, 0.95), (0.75, 0.95))
# L grows by this after a run that failed within it. The monitor takes errors that swing through a
# good part of L for an oscillation.
WIDER = 1.25
GENTLER = (1.0, 0.65, 0.4)  # shares of the accelerations to try
BOLDER = 1.2  # accelerations that are higher by this factor are worth a trial
FRICTION_DRIFT = 0.15  # as a gearbox warms up
LEAST_MASS_ERROR = 0.03
LONGEST_RUN = 14.0  # s
DURATIONS = {"random": 5.0, "plane": 1.5}  # s. The latter ends once the dive is stopped
# The torque that the fit leaves unexplained peaks at so many deviations, in several joints at once.
UNEXPLAINED = 6.0
TIP_STANDOFF = 0.003  # m: nearer than this, room for error is worth more than distance
REST = 0.0022  # m, for a calm arm: 3 mm, less what noise and creeping add to the prediction
# A barrier holds a resting arm like a spring, of at most this share of the arm's own stiffness.
# Soft UR10s hopped on their table from 0.38, and rested at 0.29.
STIFFEST_HOLD = 0.3
MAIN_SHARE = 0.9  # of a bound: what needs that much has set it, but for the room that is cheap
LEAST_LEVER = 0.15  # of the longest, since a joint's bound also keeps it from its own limits


@dataclass(frozen=True)
class Verified:
    design: Redesign
    runs: list[dict[str, Any]]
    narrowed: bool = False

    @property
    def error(self) -> float:
        return max(run["error_over_bound"] for run in self.runs)

    @property
    def passed(self) -> bool:
        return all(run["passed"] for run in self.runs)

    @property
    def accepted(self) -> bool:
        return self.passed and self.error < ROUNDS[-1][1]


class Twin:
    def __init__(
        self, designer: Designer, found: Measurement, progress: Callable[[float], None]
    ) -> None:
        self._designer, self._found, self._progress = designer, found, progress
        self._rounds = 0

    def verify(self, design: Redesign) -> Verified:
        """The design as it is."""
        return self._round(design)[0]

    def narrow(self) -> Verified:
        """The narrowest L that holds, at the accelerations with which the arm rests the nearest."""
        tried: list[Verified] = []
        for share in GENTLER:
            design = self._designer.redesign(self._found, twinned=True, share=share)
            tried.append(self._narrowest(design))
            if tried[-1].accepted:
                break
        # init's model of the errors may have cut the accelerations further than the twin would.
        bold = self._designer.redesign(self._found, twinned=True, bold=True)
        cut = tried[0].design.settings.assured_accelerations()
        if len(tried) == 1 and (bold.settings.assured_accelerations() > BOLDER * cut).any():
            tried.append(self._narrowest(bold))
        return _best(tried)

    def why_no_narrower(self, result: Verified) -> str:
        """What keeps L as wide as it is, and what the user can do about it."""
        design, settings = result.design, result.design.settings
        if not result.narrowed:
            return "no narrower one held in simulation. Lower model.payload or the speed limits"
        bounds = settings.error_bounds()
        joint = (bounding.levers(design.hand[None]) * bounds).argmax()  # that costs the most
        delay = f"a delay of {1000 * settings['delay'] / settings['rate']:.2g} ms"
        if _from_delay(design)[joint] > MAIN_SHARE * bounds[joint]:
            return f"it covers a sudden reversal with {delay}. Shorten that, or raise the rate"
        if self._unexplained(design)[joint] > MAIN_SHARE * bounds[joint]:
            return "the fits leave much of the torque unexplained. Check the URDF's masses"
        ratio = settings["model.damping_ratio"]
        return (
            f"it covers full speed with {settings['model.payload']:g} kg, at a gain that is held "
            f"to {stability.gain_cap(settings):.0f}/s by {delay}"
            + f" and a damping ratio of {ratio:g}" * bool(ratio)
            + ". Lower model.payload or the speed limits, or raise the rate"
        )

    def _narrowest(self, design: Redesign) -> Verified:
        first, errors = self._round(design)
        tried, least = [first], np.zeros(len(design.slides))
        for filled, allowed in ROUNDS:
            result, more = self._round(self._enclosing(design, errors, filled, least))
            result = replace(result, narrowed=True)
            if result.passed and result.error < allowed:
                return result
            tried.append(result)
            errors = np.vstack([errors, more])
            if not (first.passed or result.passed):
                break
            if result.error < allowed:  # it failed within L, so its errors would not widen that
                least = WIDER * result.design.settings.error_bounds()
        return _best(tried)

    def _enclosing(self, design: Redesign, errors: Array, filled: float, least: Array) -> Redesign:
        settings = design.settings
        planes = design.hand.reshape(HAND_POSES, -1, len(least))
        needed = smallest_ellipsoid(errors, np.hypot(bounding.levers(planes), LEAST_LEVER))
        needed = np.hypot(needed / filled, self._unexplained(design))
        needed = np.max([needed, _from_delay(design), least], axis=0)
        arm = design.survey.span, planes, design.slides
        limits = settings.per_joint("velocity"), settings.assured_accelerations()
        bounds = bounding.granted(settings, *arm, *limits, needed, TIP_STANDOFF)
        values = bounding.bound_values(settings, bounds, design.slides)
        values = {name: rounded(value) for name, value in values.items()}
        scales = zip(
            settings["joints"], bounding.error_scales(values, bounds).tolist(), strict=True
        )
        values |= {f"limits.{joint}.error_scale": min(scale, 10.0) for joint, scale in scales}
        return steadied(replace(design, settings=settings.replace(values)).resting_within(REST))

    def _unexplained(self, design: Redesign) -> Array:
        """The error from what the real arm has and the twin lacks, such as cogging."""
        settings, dynamics = design.settings, self._found.dynamics
        assert dynamics is not None
        rotors = np.diag(settings.per_joint("rotor_gain") * settings.per_joint("armature"))
        mobility = np.diagonal(np.linalg.inv(design.survey.inertia + rotors), axis1=1, axis2=2)
        compliance = np.median(mobility, axis=0) / stability.gain_cap(settings)
        return UNEXPLAINED * dynamics.scatter * compliance

    def _round(self, design: Redesign) -> tuple[Verified, Array]:
        """The verdicts, and the velocity errors up to any fault."""
        settings, description = self._widened(design.settings), self._designer.robot.description
        plan, runs, errors = list(self._plan(settings)), [], []
        for done, (name, options) in enumerate(plan):
            self._progress(1.0 - 0.55 ** (self._rounds + done / len(plan)))
            try:
                scenario = catalog.build(name, settings, description, options)
            except ProxyCbfError:
                if name == "plane":  # the file has none that the tip can reach
                    continue
                raise
            scenario = replace(scenario, duration=min(scenario.duration, LONGEST_RUN))
            loop = Loop(settings, scenario, description).run()
            log = loop.log()
            result, signals = figures(log), log.signals
            runs.append(
                {
                    "scenario": name,
                    "payload": options["payload"],
                    "passed": result["passed"]
                    and "oscillated" not in loop.controller.status.causes,
                    **{key: result[key] for key in ("safe", "fault", "min_barrier")},
                    "error_over_bound": result["max_velocity_error"]
                    / result["velocity_error_bound"],
                }
            )
            errors.append((signals["velocity"] - signals["proxy_velocity"])[signals["fault"] == 0])
        self._rounds += 1
        return Verified(design, runs), np.vstack(errors)

    def _plan(self, settings: Settings) -> Iterator[tuple[str, dict[str, Any]]]:
        """Two of the runs of `proxycbf check`, and five on the measured arm, with new seeds.

        The dives are streamed, and so have more than the assured accelerations and their jerk.
        """
        found, payload = self._found, settings["model.payload"]
        usual = default_conditions(settings, self._designer.robot.description, {})
        efforts = {"report_effort": found.efforts in ("torques", "unknown")}
        yield "barriers", {"payload": payload} | efforts
        yield "random", {"payload": payload} | efforts
        mass_error = max(found.dynamics.mass_error if found.dynamics else 0.0, LEAST_MASS_ERROR)
        stall = min(found.timing.longest_gap - 1.0 / found.timing.rate, LONGEST_STALL)
        measured = efforts | {
            "armature_error": 0.0,
            "velocity_noise": max(usual.velocity_noise, float(np.median(found.noise.deviation))),
            "mass_error": min(mass_error, 0.5),
            "lost_samples": min(max(found.timing.lost_share, usual.lost_samples), 0.5),
            "stall_length": max(stall, 0.0) * found.commanded,
            "stall_interval": 1.3,
        }
        runs = [("random", payload, 1.0), ("random", 0.0, -1.0), ("barriers", 0.5 * payload, 0.0)]
        runs += [("plane", payload, -1.0), ("plane", 0.0, 1.0)]
        for number, (name, mass, side) in enumerate(runs, start=1 + len(runs) * self._rounds):
            options = measured | {"payload": mass, "seed": number}
            options["duration"] = DURATIONS.get(name, 0.0)
            for kind in ("dry_friction", "viscous_friction"):
                if values := getattr(usual, kind):
                    options[kind] = [(1.0 + side * FRICTION_DRIFT) * value for value in values]
            yield name, options

    def _widened(self, settings: Settings) -> Settings:
        """With the URDF's joint limits, between which the arm gets faster."""
        ranges = zip(settings["joints"], self._designer.lower, self._designer.upper, strict=True)
        limits = {k: {"lower": a, "upper": b} for k, a, b in ranges if np.isfinite(a + b)}
        return at_full_speed(settings.replace({"limits": limits, "cbf.enabled": True}))


def _best(tried: list[Verified]) -> Verified:
    """Of those that come equally near when calm, the one that also does when it is not."""
    if accepted := [result for result in tried if result.accepted]:
        return min(accepted, key=lambda k: (max(k.design.rest(), REST), k.design.rest(1.0)))
    return min(tried, key=lambda result: (not result.passed, result.error))


def steadied(design: Redesign) -> Redesign:
    """With a cbf.rate at which a barrier does not ring the springs. Nearer rests need less."""
    while _hold(design) > STIFFEST_HOLD and (rate := design.settings["cbf.rate"]) > 2.0:
        design = replace(
            design, settings=design.settings.replace({"cbf.rate": rounded(0.9 * rate)})
        )
    return design


def _hold(design: Redesign) -> float:
    """The slopes of a row's two braking curves at rest, over the slowest mode's squared rate."""
    settings, hand = design.settings, design.hand
    acceleration, slope = settings.assured_accelerations(), settings["cbf.slope"]
    bounds, share = settings["cbf.calm_share"] * settings.error_bounds(), settings["cbf.braking"]
    h = standoff(settings, acceleration, bounds, hand)
    a = cbf.deceleration(h, hand, share * acceleration, np.zeros(1))
    root = cbf.braking_speed(h, a, slope) + a / slope
    drift = cbf.Uncertainty(settings["velocity_uncertainty"], bounds).along(hand) / root
    lag = 1.0 / settings["cbf.rate"] + drift * share * settings["tracking.rise_time"]
    links = design.survey.inertia[:HAND_POSES] - np.diag(settings.per_joint("armature"))
    stiffness = settings.per_joint("stiffness")
    modes = np.linalg.eigvals(links / np.where(stiffness > 0.0, stiffness, np.inf)).real
    holds = (a / root / lag).reshape(HAND_POSES, -1) * modes.max(axis=1, keepdims=True)
    return float(np.quantile(holds, NEARLY_ALL))


def _from_delay(design: Redesign) -> Array:
    """The error when a barrier reverses ν at once, which is too rare for a few runs to show."""
    settings = design.settings
    inertia = np.diagonal(design.survey.inertia, axis1=1, axis2=2).mean(axis=0)
    rate = settings.per_joint("torque_rate")
    reachable = RATE_SHARE * np.where(rate > 0.0, rate, np.inf) / stability.gain_cap(settings)
    change = np.minimum(2.0 * settings.assured_accelerations(), reachable / inertia)
    return change * ((settings["delay"] + 0.5) / settings["rate"] + TORQUE_LAG)


def smallest_ellipsoid(points: Array, costs: Array) -> Array:
    """The semi-axes s, with the least ‖costs ∘ s‖, for which every ‖point / s‖ ≤ 1.

    Points that lie outside gain weight, until the weights solve the dual problem.
    """
    if not len(points):
        raise ProxyCbfError("The simulated arm stopped at once. Run proxycbf check.")
    peaks = np.abs(points).max(axis=0) + 1e-6
    outer = np.append(np.argsort(row_norms(points / peaks))[-2000:], np.abs(points).argmax(axis=0))
    squares, weights = points[outer] ** 2, np.ones(len(outer))
    for _ in range(300):
        axes = np.sqrt(np.sqrt(weights @ squares + 1e-18 * weights.sum()) / costs)
        weights *= squares @ axes**-2.0 + TINY
        weights /= weights.sum()
    return axes * max(float(row_norms(points / axes).max()), TINY)
