"""What a run shows, and which of the theorems' conditions it met."""

import math
from typing import Any, NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array, row_norms
from proxycbf_ros.control import blf
from proxycbf_ros.paper.integration import Run
from proxycbf_ros.sim.scenarios.twolink import CONDITIONS


class Signals(NamedTuple):
    """One row for each of a run's times."""

    run: Run
    output: Array  # q, or the tip's position
    reference: Array
    barrier: Array  # the least h
    velocity_error: Array  # ‖e‖
    torque: Array
    acceleration: Array  # ν
    feasible: Array


def signals(run: Run) -> Signals:
    law, positions = run.law, run.states[:, 0]
    error = row_norms(run.states[:, 2])
    commands = [law.command(time, *at) for time, at in zip(run.times, run.states, strict=True)]
    torque, acceleration, feasible = map(np.array, zip(*commands, strict=True))
    # Past L the law is not defined, and no command was applied.
    undefined = error >= law.parameters.error_bound
    torque[undefined], acceleration[undefined], feasible[undefined] = np.nan, np.nan, True
    return Signals(
        run,
        np.array([law.output(q) for q in positions]),
        np.array([law.reference(time)[0] for time in run.times]),
        np.array([law.barriers(q).min() for q in positions]),
        error,
        torque,
        acceleration,
        feasible,
    )


def figures(seen: Signals) -> dict[str, Any]:
    """The run's figures, ready for JSON. It is `safe` if it kept both h ≥ 0 and ‖e‖ < L."""
    bound, end = seen.run.law.parameters.error_bound, float(seen.run.times[-1])
    barrier, error = float(seen.barrier.min()), float(seen.velocity_error.max())
    return {
        "safe": barrier >= 0.0 and error < bound,
        "duration": end,
        "min_barrier": barrier,
        "max_velocity_error": error,
        "velocity_error_bound": bound,
        "bound_lost_at": None if error < bound else end,
        "peak_torque": np.nanmax(np.abs(seen.torque), axis=0).tolist(),
        "peak_proxy_acceleration": float(np.nanmax(row_norms(seen.acceleration))),
        "conditions": conditions(seen),
    }


def conditions(seen: Signals) -> dict[str, dict[str, Any]]:
    """The theorems' hypotheses. Condition (ii) is checked along the run, not on the whole set."""
    law, (q, proxy, error, _) = seen.run.law, seen.run.states[0]
    given = law.parameters
    margin = float(law.constraint(q, proxy, proxy + error).margin.min())
    unsolved = int((~seen.feasible).sum())
    least_gain = blf.least_base_gain(given.epsilon, given.error_bound)
    # Every joint has the same ξ.
    noise = math.sqrt(len(q)) * max(abs(CONDITIONS.velocity_error_at(t)) for t in seen.run.times)
    allowed = given.velocity_uncertainty
    checks = {
        "initial_margin": ("(i) h̄(0) ≥ 0", margin, 0.0, margin >= 0.0),
        "feasible": ("(ii) steps without a solution = 0", unsolved, 0, unsolved == 0),
        "base_gain": ("k1 > Λ/L²", given.base_gain, least_gain, given.base_gain > least_gain),
        "velocity_uncertainty": ("‖ξ‖ ≤ D1", noise, allowed, noise <= allowed),
    }
    keys = "statement", "value", "limit", "holds"
    return {name: dict(zip(keys, check, strict=True)) for name, check in checks.items()}
