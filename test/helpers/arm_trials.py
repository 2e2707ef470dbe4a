"""Sets a random arm up with init alone, and drives it at its barriers."""

import contextlib
import io
import json
from dataclasses import replace

import numpy as np

from helpers.arms.random_arms import random_arm
from proxycbf_ros import ProxyCbfError, load_settings
from proxycbf_ros.cli.main import main
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.document import render
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

SCENARIOS = {"barriers": {}, "random": {"duration": 5.0}, "plane": {}}
LONGEST = 30.0  # s


def run_figures(loop):
    log = loop.run().log()
    result, settings = figures(log), log.settings
    speeds = np.abs(log.signals["plant_velocity"]).max(axis=0) / settings.per_joint("velocity")
    return {
        "passed": result["passed"],
        "safe": result["safe"],
        "fault": result["fault"],
        "min_barrier": result["min_barrier"],
        "error_over_bound": result["max_velocity_error"] / result["velocity_error_bound"],
        "backed_off": loop.controller.stepper.monitor.backoff < 1.0,
        "infeasible_steps": result["infeasible_steps"],
        "speed_share": float(speeds.max()),
    }


def try_arm(seed, folder, mass_error=0.0, interface="effort"):
    """`warned` is whether init or check would have told the user of an arm that failed."""
    arm = random_arm(seed)
    (urdf := folder / f"{seed}.urdf").write_text(arm.urdf)
    row = {"seed": seed, **arm.summary, "runs": {}}
    servo = {"interface": interface, "gravity_compensated": False, "torque_rate": None}
    try:
        design = derive(urdf, replace(arm.request, **{} if interface == "effort" else servo))
    except ProxyCbfError as error:
        return row | {"refused": str(error), "passed": False, "safe": True, "warned": True}
    (file := urdf.with_suffix(".yaml")).write_text(render(design), encoding="utf-8")
    settings = load_settings(file)
    options = arm.conditions | {"payload": arm.payload_share * design.payload}
    for name, own in SCENARIOS.items():
        try:
            scenario = catalog.build(name, settings, "", options | own | {"mass_error": mass_error})
        except ProxyCbfError:
            if name == "plane":  # this tip cannot reach the floor
                continue
            raise
        scenario = replace(scenario, duration=min(scenario.duration, LONGEST))
        row["runs"][name] = run_figures(Loop(settings, scenario))
    row["passed"], row["safe"] = (
        all(run[key] for run in row["runs"].values()) for key in ("passed", "safe")
    )
    row["slowed"] = any("is lowered" in warning for warning in design.warnings)
    row["doubted"] = bool(design.doubts)
    row["warned"] = row["doubted"] or (not row["passed"] and _check_objects(file))
    return row


def _check_objects(file):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(["check", str(file), "--json"])
    verdict = json.loads(output.getvalue())
    return not verdict["ok"] or not all(run["passed"] for run in verdict["simulations"])
