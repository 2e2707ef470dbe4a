"""The timeouts that suit a loop, and a simulation's settings that do not suit a real arm."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from proxycbf_ros.arrays import rounded
from proxycbf_ros.settings.schema import SIM_TIME
from proxycbf_ros.settings.values import Settings

# init rounds its timeouts, and a little more than usual is no sign of a simulation.
TOLERANCE = 1.25
# In s. After a fault, the control thread copies the whole record.
LONG_RECORD = 30.0
_RUN_FOLDER = re.compile(r"/proxycbf-\w{8}$")  # as a simulation's launch file names it
_DELAYS = {
    "faults.state_timeout": "the node brakes when states stop",
    "faults.state_gap": "a gap in the states is a fault",
    "faults.error_time": "a velocity error past its bound is a fault",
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
    if not settings["faults.error_time"]:
        yield (
            "faults.error_time is 0, so a velocity error past its bound never stops the arm. For "
            f"hardware, set it to {_usual(settings, 'faults.error_time'):.3g}."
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
    if settings["log.duration"] > LONG_RECORD:
        yield (
            f"log.duration is {settings['log.duration']:g}, and copying so long a record after a "
            "fault holds the loop up. For hardware, set it to "
            f"{_usual(settings, 'log.duration'):g}."
        )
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
    return timeouts(settings["rate"], settings["delay"]).get(name, settings.schema[name].default)
