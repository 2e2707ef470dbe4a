"""From a measurement to the changes that it calls for in a parameter file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from proxycbf_ros.calibration.measurement import Measurement
from proxycbf_ros.calibration.redesign import Designer
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings


@dataclass(frozen=True)
class Outcome:
    before: Settings
    after: Settings
    found: Measurement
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
        note = f"The settings were NOT simulated, and L stays wide. {error}"
        notes = [*found.notes, *design.notes, *design.doubts, note]
        return Outcome(settings, design.settings, found, [], notes, [])


def _simulated(
    settings: Settings, designer: Designer, found: Measurement, progress: Callable[[float], None]
) -> Outcome:
    from proxycbf_ros.calibration.twin import Twin

    twin = Twin(designer, found, progress)
    if found.resonance:
        result, notes = twin.narrow(), []
    else:
        result = twin.verify(designer.redesign(found, twinned=False))
        notes = [*result.design.doubts, "Without the arm's answer to a probe, L stays wide."]
    notes = [*found.notes, *result.design.notes, *notes]
    return Outcome(
        settings, result.design.settings, found, result.runs, notes, _problems(result.runs)
    )


def _of_servo(
    settings: Settings, designer: Designer, found: Measurement, progress: Callable[[float], None]
) -> Outcome:
    design = designer.redesign_servo(found)
    notes, runs = [*found.notes, *design.notes, *design.doubts], []
    try:
        from proxycbf_ros.sim.trial import trials

        runs = list(trials(design.settings, designer.robot.description, 0.0, progress))
    except ProxyCbfError as error:
        notes.append(f"The settings were NOT simulated. {error}")
    return Outcome(settings, design.settings, found, runs, notes, _problems(runs))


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
