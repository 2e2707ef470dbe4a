"""A run's figures in words, for the terminal and the report."""

from collections.abc import Iterable, Iterator
from typing import Any

from proxycbf_ros.runs.verdict import is_met

NEAREST_SHOWN = 4


def headline(figures: dict[str, Any]) -> str:
    witness = "" if figures["judged_on"] == "plant" else ", by the controller's own record"
    if figures["passed"]:
        return f"SAFE: the arm stayed inside its safe set{witness}.{_path(figures)}{_pick(figures)}"
    if figures["safe"]:
        cause = "the velocity error passed L, so the barriers were not guaranteed"
        error = figures.get("max_velocity_error")
        if "final_force" in figures and error and error < figures["velocity_error_bound"]:
            cause = "the contact did not stop the arm"
        if figures.get("unfinished"):
            cause = f"the job was not finished, because {figures['unfinished'].rstrip('.')}"
        elif not figures.get("cube_in_bin", True):
            cause = "the cube is not in the bin"
        if figures["fault"]:
            cause = f"the arm was stopped because {figures['fault'].rstrip('.')}"
        return f"FAILED: {cause}. It stayed inside its safe set{witness}."
    if figures.get("touched"):
        return f"UNSAFE: the arm touched {', '.join(figures['touched'])}."
    if is_met(figures):
        return "UNSAFE: the arm still moved when the person reached it."
    if figures.get("peak_tool_share", 0.0) > 1.0:
        return f"UNSAFE: the tool went at {figures['peak_tool_share']:.0%} of its speed limit."
    if figures["min_barrier"] is None or figures["min_barrier"] >= 0:
        return f"UNSAFE: a command went past its limit{witness}."
    crossed = [name for name, value in figures["closest_approach"].items() if value < 0]
    return f"UNSAFE: the arm crossed {', '.join(crossed) or 'a barrier'}{witness}."


def _path(figures: dict[str, Any]) -> str:
    if "max_path_distance" not in figures:
        return ""
    unfinished = ", and did not get to its end" * (figures["arrival_time"] is None)
    return (
        f" The tip left its path by up to {1e3 * figures['max_path_distance']:.1f} mm{unfinished}."
    )


def _pick(figures: dict[str, Any]) -> str:
    done = " The cube is in the bin, and no link touched the table or the bin."
    return done * ("cube_in_bin" in figures)


def table_rows(figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    units = figures["units"]
    yield "duration", f"{figures['duration']:.4g} s"
    if figures["min_barrier"] is not None:
        yield "least barrier value", f"{figures['min_barrier']:.4f} {units['min_barrier']}"
    for name, value in list(figures["closest_approach"].items())[:NEAREST_SHOWN]:
        yield f"  at {name}", f"{value:.4f} {units['closest_approach'][name]}"
    error, bound = figures["max_velocity_error"], figures["velocity_error_bound"]
    if "changed_share" in figures:
        yield "actions changed", f"{figures['changed_share']:.0%}"
    elif error is None:
        yield "largest velocity error", "unknown: the log has no record of the controller"
    else:
        relation = "under" if error < bound else "PAST (so the barriers were not guaranteed)"
        unit = units["max_velocity_error"]
        yield "largest velocity error", f"{error:.3f} {unit}, {relation} L = {bound:g} {unit}"
    if figures["peak_torque"] is None:
        lists = (_listed(figures[k], units["peak_speed"]) for k in ("peak_speed", "speed_limit"))
        yield "peak speed", ", of ".join(lists)
    else:
        lists = (_listed(figures[k], units["peak_torque"]) for k in ("peak_torque", "torque_limit"))
        yield "peak torque", ", of ".join(lists)
    if "peak_tool_speed" in figures:
        share = figures["peak_tool_share"]
        limited = f"; at most {share:.0%} of a limit" * (share > 0.0)
        yield "tool's peak speed", f"{figures['peak_tool_speed']:.3f} m/s{limited}"
    if figures.get("person_distance") is not None:
        yield (
            "person's distance while the arm moved",
            f"{figures['person_distance']:.2f} m at least",
        )
    if "peak_force" in figures:
        peak, final = figures["peak_force"], figures["final_force"]
        yield "force on the tip", f"{peak:.3g} N at most, and {final:.3g} N at the end"
    if "max_path_distance" in figures:
        yield "tip's distance from the path", f"{1e3 * figures['max_path_distance']:.1f} mm at most"
        arrival = figures["arrival_time"]
        taken = "never" if arrival is None else f"after {arrival:.2f} s"
        yield "at the plan's end", f"{taken}; planned: {figures['planned_time']:.2f} s"
    if "cube_in_bin" in figures:
        where = "in the bin" if figures["cube_in_bin"] else "NOT in the bin"
        yield "cube", f"{1e3 * figures['cube_mass']:.0f} g, {where}"
        for name, distance in figures["least_distance"].items():
            yield f"links' distance from the {name}", f"{1e3 * distance:.1f} mm at least"
        yield "moves", ", ".join(name or "not ended" for name in figures["moves"])
    if figures["median_tracking_error"] is not None:
        tracking, unit = figures["median_tracking_error"], units["median_tracking_error"]
        yield "median tracking error", f"{tracking:.4f} {unit}"
    if figures["infeasible_steps"]:
        yield "steps with relaxed constraints", str(figures["infeasible_steps"])
    if figures.get("real_time_factor"):
        yield "real-time factor", f"{figures['real_time_factor']:.3f}"
    if figures["fault"]:
        yield "fault", figures["fault"]


def _listed(numbers: Iterable[float], units: list[str]) -> str:
    """With the unit once at the end, or after each number if they differ."""
    if len(set(units)) == 1:
        return ", ".join(f"{number:.3g}" for number in numbers) + f" {units[0]}"
    return ", ".join(f"{number:.3g} {unit}" for number, unit in zip(numbers, units, strict=True))
