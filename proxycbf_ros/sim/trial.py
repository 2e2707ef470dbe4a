"""The simulations that `proxycbf check` puts a parameter file through."""

from collections.abc import Callable, Iterator
from typing import Any

from proxycbf_ros.control.supervision.causes import Reaction
from proxycbf_ros.control.tool.speeds import at_full_speed, limits_tool
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.runs.verdict import figures, outcome
from proxycbf_ros.settings.values import SPEED_SCALE, Settings
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

DEFAULT_SCENARIO = "barriers"


def _gain_warning(loop: Loop) -> str:
    warnings = loop.controller.stepper.causes.recent_warnings().items()
    return "; ".join(text for cause, text in warnings if cause.reaction is Reaction.LOWER_GAIN)


def trials(
    settings: Settings, description: str, payload: float, progress: Callable[[float], None]
) -> Iterator[dict[str, Any]]:
    """The default of `proxycbf simulate`. With the payload that, a random reference and a plan.

    `progress` gets the share that is done.
    """
    runs = [(DEFAULT_SCENARIO, 0.0), ("random", payload)]
    runs += [(DEFAULT_SCENARIO, payload)] * bool(payload)
    runs += [("plan", payload)] * settings["tracking.keep_path"]
    files = [at_full_speed(settings)] * len(runs)
    if limits_tool(settings):
        runs, files = [*runs, ("random", payload)], [*files, settings.replace({SPEED_SCALE: 1.0})]
    for done, ((name, mass), tried) in enumerate(zip(runs, files, strict=True)):
        try:
            scenario = catalog.build(name, tried, description, {"payload": mass})
        except ProxyCbfError:
            if name == "plan":  # not every safe set has room for one
                continue
            raise
        loop = Loop(tried, scenario, description)
        while loop.time < scenario.duration - loop.rig.period / 2:
            progress((done + max(loop.time, 0.0) / scenario.duration) / len(runs))
            loop.run(min(loop.time + 0.5, scenario.duration))
        result = figures(loop.log())
        yield {
            "scenario": name,
            "lifted": tried is files[0] and limits_tool(settings),  # the tool's limits were
            "payload": mass,
            **outcome(result),
            "error_over_bound": result["max_velocity_error"] / result["velocity_error_bound"],
            "warning": _gain_warning(loop),
        }
