"""The timeouts that suit a loop, and a simulation's settings that do not suit a real arm."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from proxycbf_ros.arrays import rounded
from proxycbf_ros.settings.schema import JAM_TIME, SIM_TIME
from proxycbf_ros.settings.values import Settings

# init rounds its timeouts, and a little more than usual is no sign of a simulation.
TOLERANCE = 1.25
# What init writes, so that these checks do not hang on faults.error_time.
OWN_SWITCHES = {"faults.jam_time": JAM_TIME, "faults.speed_time": 0.05}
_RUN_FOLDER = re.compile(r"/proxycbf-\w{8}$")  # as a simulation's launch file names it
_DELAYS = {
    "faults.state_timeout": "the node brakes when states stop",
    "faults.state_gap": "a gap in the states is a fault",
    "faults.error_time": "a velocity error past its bound is a fault",
    "faults.jam_time": "a blocked joint is a fault",
    "faults.speed_time": "a joint past its speed limit is a fault",
    "faults.saturation_time": "a torque at its limit is a fault",
    "faults.infeasible_time": "barriers that cannot be met are a fault",
    "guard.timeout": "the guard takes over from a silent controller",
}


def timeouts(rate: float, delay: float, stall: float = 0.0) -> dict[str, float]:
    """For a loop whose steps are up to `stall` s apart. The guard's lease is half its timeout."""
    return {
        "guard.timeout": rounded(min(max(0.02, (delay + 5.0) / rate, 2.5 * stall), 1.0)),
        "faults.state_timeout": rounded(max(0.05, 10.0 / rate, 2.5 * stall)),
        "faults.state_gap": rounded(max(0.1, 20.0 / rate, 5.0 * stall)),
    }


def patience(settings: Settings) -> dict[str, float]:
    """How long each trouble may last until it is a fault, in s, by its setting. 0 is for ever."""
    error = settings["faults.error_time"]
    kinds = "error", "jam", "speed", "saturation", "infeasible"
    times = {f"faults.{kind}_time": settings[f"faults.{kind}_time"] for kind in kinds}
    unset = {"faults.jam_time": min(JAM_TIME, error), "faults.speed_time": error}
    return {name: unset[name] if time < 0.0 else time for name, time in times.items()}


def freshness(settings: Settings) -> float:
    """The age, in s, up to which the watchdog applies a command."""
    return (2.0 * settings["delay"] + 3.5) / settings["rate"]


def bridge_time(settings: Settings) -> float:
    return max(settings["watchdog.bridge_time"], 2.0 * freshness(settings))


def problems(settings: Settings, given: Mapping[str, Any]) -> Iterator[str]:
    """What switches the watchdog off. `given` is the file's values, rclpy's own included."""
    if not settings["faults.state_timeout"]:
        yield (
            "faults.state_timeout is 0, as a simulation sets it. The watchdog is off: if joint "
            "states stop, the last torque stays on the arm. For hardware, set it to "
            f"{_usual(settings, 'faults.state_timeout'):.3g}."
        )
    if _on_simulated_time(given):
        yield (
            "use_sim_time is true. Hardware has no /clock, so the watchdog's time would stand "
            "still. Remove it, and give use_sim_time:=true only when you launch a simulation."
        )


def warnings(settings: Settings, given: Mapping[str, Any]) -> Iterator[str]:
    for name, time in patience(settings).items():
        if not time:
            yield (
                f"{name} is {settings[name]:g}, so that check never stops the arm. For hardware, "
                f"set it to {_usual(settings, name):.3g}."
            )
    for name, event in _DELAYS.items():
        if settings[name] > TOLERANCE * (usual := _usual(settings, name)):
            yield (
                f"{name} is {settings[name]:g}, so it takes that many seconds until {event}. "
                f"Unless your hardware needs it, set it to {usual:.3g}."
            )
    if settings["log.file"]:
        yield f"log.file is set, so every exit overwrites {settings['log.file']}. Remove it."
    if _RUN_FOLDER.search(settings["log.folder"]):
        yield f"log.folder is one simulation's folder, {settings['log.folder']}. Remove it."
    if not settings["faults.state_timeout"] or _on_simulated_time(given):
        if settings["autostart"]:
            yield "autostart is true, so the node would take a real arm at once. Set it false."
        yield (
            "A simulation also replaces controller_manager.*, and Gazebo delay and "
            "model.seed_from_effort. If this file is a dump, take those from your own file, or "
            "keep that file and save tuned values with the node's ~/save."
        )


def _on_simulated_time(given: Mapping[str, Any]) -> bool:
    return SIM_TIME.parse(given.get(SIM_TIME.name, False))


def _usual(settings: Settings, name: str) -> float:
    return (timeouts(settings["rate"], settings["delay"]) | OWN_SWITCHES).get(
        name, settings.schema[name].default
    )
