"""From a measurement to the changes that it calls for in a parameter file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from proxycbf_ros.arrays import row_norms
from proxycbf_ros.calibration.measurement import Measurement
from proxycbf_ros.calibration.redesign import Designer, Redesign
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings

FAR = 0.003  # m from a plane. An arm that rests further off is told why


@dataclass(frozen=True)
class Outcome:
    before: Settings
    after: Settings
    found: Measurement
    standoff: float  # m: how far from a plane the hand rests, in nearly any pose
    simulations: list[dict[str, Any]]
    notes: list[str]
    problems: list[str]  # reasons not to trust the new settings

    @property
    def changes(self) -> dict[str, Any]:
        return {name: value for name, value in self.after.items() if value != self.before[name]}


def conclude(
    settings: Settings, designer: Designer, found: Measurement, progress: Callable[[float], None]
) -> Outcome:
    """L is narrowed only for an arm that was probed, since only then is its twin close enough."""
    if settings.servoed:
        return _of_servo(settings, designer, found, progress)
    try:
        return _simulated(settings, designer, found, progress)
    except ProxyCbfError as error:  # the measurement is worth keeping, as without MuJoCo
        design = designer.redesign(found, twinned=False)
        notes = [*design.doubts, f"The settings were NOT simulated. {error}"]
        return _outcome(settings, found, design, [], notes, "only simulations can size it")


def _simulated(
    settings: Settings, designer: Designer, found: Measurement, progress: Callable[[float], None]
) -> Outcome:
    from proxycbf_ros.calibration.twin import Twin

    twin = Twin(designer, found, progress)
    if found.resonance:
        result = twin.narrow()
        notes, why = [], twin.why_no_narrower(result)
    else:
        result = twin.verify(designer.redesign(found, twinned=False))
        notes, why = result.design.doubts, "the arm's answer to a probe is not known"
    return _outcome(settings, found, result.design, result.runs, notes, why)


def _of_servo(
    settings: Settings, designer: Designer, found: Measurement, progress: Callable[[float], None]
) -> Outcome:
    design = designer.redesign_servo(found)
    notes, runs = list(design.doubts), []
    try:
        from proxycbf_ros.sim.trial import trials

        runs = list(trials(design.settings, designer.robot.description, 0.0, progress))
    except ProxyCbfError as error:
        notes.append(f"The settings were NOT simulated. {error}")
    why = "the servo's lag errs with the acceleration. Lower the assured accelerations"
    return _outcome(settings, found, design, runs, notes, why)


def _outcome(
    before: Settings,
    found: Measurement,
    design: Redesign,
    runs: list[dict[str, Any]],
    notes: list[str],
    why: str,
) -> Outcome:
    """`why` L is no narrower."""
    after, rest = design.settings, design.rest()
    notes = [*found.notes, *design.notes, *notes]
    if rest > FAR:
        sensor = after["velocity_uncertainty"] * row_norms(design.hand).mean()
        loop = after["cbf.calm_share"] * row_norms(design.hand * after.error_bounds()).mean()
        notes.append(
            f"The hand rests up to {1000 * rest:.1f} mm from a plane. Of the velocity error that "
            f"this leaves room for, {sensor / (sensor + loop):.0%} is the sensor's, and the rest "
            f"is L. That stays wide, since {why}."
        )
    return Outcome(before, after, found, rest, runs, notes, _problems(runs))


def _problems(runs: list[dict[str, Any]]) -> list[str]:
    return [
        f"In a simulation of the measured arm, {run['scenario']} with {run['payload']:g} kg "
        f"{_failure(run)}. Lower model.payload or the speed limits, and calibrate again."
        for run in runs
        if not run["passed"]
    ]


def _failure(run: dict[str, Any]) -> str:
    if not run["safe"]:
        return "left the safe set"
    if run["fault"]:
        return f"stopped because {run['fault']}"
    return "lost the bound L" if run["error_over_bound"] >= 1.0 else "oscillated"
