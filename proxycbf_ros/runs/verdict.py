"""The figures of a run, whether it was safe, and whether it kept every promise."""

import math
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array, Indices, row_norms
from proxycbf_ros.control.barriers.geometry import build_shapes
from proxycbf_ros.control.supervision.causes import STOP_REQUESTED
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.runs.replay import Replay
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.tool_motion import tool_figures
from proxycbf_ros.runs.units import Units, either
from proxycbf_ros.settings.schema import GEOMETRIC_TYPES

# Tracking is judged where the reference is at least this far inside the safe set, in h's unit.
TRACKING_CLEARANCE = 0.5


def signal(log: RunLog, name: str) -> Array:
    """The plant's true signal if the log has it, else what the controller recorded."""
    fallback = "min_barrier" if name == "barrier" else name
    for key in (f"plant_{name}", fallback):
        if len(log.signals.get(key, ())):
            return log.signals[key]
    raise ProxyCbfError(
        f"The log has no {name} signal to judge. Give the run.npz of a launch, a demo or a "
        "simulation, or a log that the node saved."
    )


def command(log: RunLog) -> Array:
    """The torques, velocities or positions, at the times of `signal(log, "time")`."""
    return signal(log, "command" if "plant_command" in log.signals else "torque")


def has_controller(log: RunLog) -> bool:
    """Not so for the simulator's own log, or after a launch whose controller left no record."""
    return "time" in log.signals


def is_shields(log: RunLog) -> bool:
    """A shield has no velocity error, and its reference is the action that it was asked for."""
    return bool(log.info.get("shield"))


def outcome(result: dict[str, Any]) -> dict[str, Any]:
    """Those of a trial's `figures` that say whether it passed, and why not."""
    kept = "passed", "safe", "fault", "min_barrier", "closest_approach", "judged_on", "units"
    return {key: result[key] for key in (*kept, "peak_tool_share") if key in result}


def figures(log: RunLog) -> dict[str, Any]:
    """The run's figures, ready for JSON: one that does not apply is None."""
    settings, times = log.settings, signal(log, "time")
    barrier, controlled = float(signal(log, "barrier").min()), has_controller(log)
    within_limits, commands = (_servo_figures if settings.servoed else _torque_figures)(log)
    tracking = _tracking_errors(log)
    pick, fault = log.info.get("pick", {}), log.info.get("fault") or None
    safe = barrier >= 0.0 and within_limits and not pick.get("touched")
    tool = tool_figures(log)
    safe = safe and tool.get("peak_tool_share", 0.0) <= 1.0 and not is_met(tool)
    done = not pick or (pick["cube_in_bin"] and not pick["unfinished"])
    provoked = fault == STOP_REQUESTED or bool(log.info.get("controller_killed"))
    # A surface that stops the arm may take its velocity error past any bound.
    intended = log.info.get("intended_fault")
    as_intended = bool(intended and fault and intended in fault)
    kept = (provoked or not fault) and not (controlled and not is_shields(log) and _lost_bound(log))
    return {
        "passed": safe and done and (as_intended if intended else kept),
        "scenario": log.info.get("scenario"),
        "judged_on": "plant" if "plant_time" in log.signals else "controller",
        "safe": safe,
        "duration": round(
            float(times[-1] - log.info.get("start_time", times[0])) + 1 / settings["rate"], 6
        ),
        "min_barrier": barrier if math.isfinite(barrier) else None,
        "closest_approach": log.info.get("closest_approach", {}),
        "max_velocity_error": None,
        "velocity_error_bound": settings["velocity_error_bound"],
        **commands,
        **_force_figures(log),
        **_path_figures(log),
        **tool,
        **pick,
        "median_tracking_error": float(np.median(tracking)) if len(tracking) else None,
        "infeasible_steps": None,
        "median_step_time": None,
        "real_time_factor": log.info.get("real_time_factor"),
        "fault": fault,
        "units": _units(log),
    } | (_controller_figures(log) if controlled else {})


def is_met(figures: dict[str, Any]) -> bool:
    """Whether a person has reached the arm while it moved."""
    distance = figures.get("person_distance")
    return distance is not None and distance <= 0.0


def nearest_barriers(log: RunLog, steps: Indices) -> list[str]:
    """The barrier with the least h at some steps of `signal(log, "time")`; empty if unknown."""
    columns = (signal(log, name)[steps] for name in ("time", "position", "barrier"))
    return Replay(log).nearest(zip(*columns, strict=True))


def _units(log: RunLog) -> dict[str, Any]:
    """The units that depend on the arm, under the keys of their figures."""
    units, closest = Units(log.settings, log.description), log.info.get("closest_approach")
    if closest:
        nearest = min(closest, key=closest.get)
    else:
        (nearest,) = nearest_barriers(log, np.array([signal(log, "barrier").argmin()]))
    return {
        "min_barrier": units.barrier(nearest),
        "closest_approach": {name: units.barrier(name) for name in closest or ()},
        "max_velocity_error": either(units.velocity),
        "peak_torque": units.torque,
        "peak_speed": units.velocity,
        "median_tracking_error": either(units.position)
        if "plant_reference" in log.signals
        else "m",
    }


def _torque_figures(log: RunLog) -> tuple[bool, dict[str, Any]]:
    torque, limits = signal(log, "torque"), log.settings.per_joint("torque")
    peak, steps = np.abs(torque).max(axis=0), np.abs(np.diff(torque, axis=0))
    return bool((peak <= limits).all()), {
        "peak_torque": peak.tolist(),
        "torque_limit": limits.tolist(),
        "peak_torque_rate": (steps.max(axis=0, initial=0.0) * log.settings["rate"]).tolist(),
    }


def _servo_figures(log: RunLog) -> tuple[bool, dict[str, Any]]:
    """A position command is judged by the barriers, as the arm follows it."""
    settings, limits = log.settings, log.settings.per_joint("velocity")
    within = settings["command_interface"] == "position" or (np.abs(command(log)) <= limits).all()
    return bool(within), {
        **dict.fromkeys(("peak_torque", "torque_limit", "peak_torque_rate")),
        "peak_speed": np.abs(signal(log, "velocity")).max(axis=0).tolist(),
        "speed_limit": limits.tolist(),
    }


def _force_figures(log: RunLog) -> dict[str, Any]:
    if "plant_force" not in log.signals:
        return {}
    sizes = row_norms(log.signals["plant_force"])
    return {"peak_force": float(sizes.max()), "final_force": float(sizes[-1])}


def _path_figures(log: RunLog) -> dict[str, Any]:
    if "plant_path_distance" not in log.signals:
        return {}
    return {
        "max_path_distance": float(log.signals["plant_path_distance"].max()),
        "planned_time": log.info["planned_time"],
        "arrival_time": log.info["arrival_time"],
    }


def _controller_figures(log: RunLog) -> dict[str, Any]:
    if is_shields(log):
        changed = (log.signals["torque"] != log.signals["reference"]).any(axis=1)
        median = float(np.median(log.signals["step_time"]))
        return {"changed_share": float(changed.mean()), "median_step_time": median}
    return {
        "max_velocity_error": float(np.nanmax(signal(log, "velocity_error"))),
        "infeasible_steps": int((signal(log, "feasible") == 0).sum()),
        "median_step_time": float(np.median(signal(log, "step_time"))),
    }


def _lost_bound(log: RunLog) -> bool:
    """Against the L of the moment, which may have been tuned."""
    own = log.signals
    latest = np.maximum(own["time"].searchsorted(signal(log, "time") + 1e-7) - 1, 0)
    return bool((signal(log, "velocity_error") >= own["velocity_error_bound"][latest]).any())


def _tracking_errors(log: RunLog) -> Array:
    """Distances from the reference, in rad or m, at the steps that are judged."""
    signals, settings = log.signals, log.settings
    if "plant_path_distance" in signals and settings["tracking.keep_path"]:
        return np.zeros(0)  # to be late is no error
    if "plant_reference" in signals:
        wanted, actual = signals["plant_reference"], signals["plant_position"]
        lower, upper = settings.per_joint("lower", -np.inf), settings.per_joint("upper", np.inf)
        clearance = np.minimum(wanted - lower, upper - wanted).min(axis=1)
    elif "plant_target" in signals:
        wanted, actual = signals["plant_target"], signals["plant_tip"]
        entries = {name: settings.barrier(name) for name in settings["barrier_names"]}
        geometric = {k: entry for k, entry in entries.items() if entry["type"] in GEOMETRIC_TYPES}
        clearance = np.full(len(wanted), np.inf)
        for shapes in build_shapes(geometric):
            clearance = np.minimum(clearance, shapes.evaluate(wanted, 0.0)[0].min(axis=1))
    else:
        return np.zeros(0)
    judged = (clearance >= TRACKING_CLEARANCE) & (signals["plant_time"] >= log.info["start_time"])
    return row_norms(actual - wanted)[judged]
