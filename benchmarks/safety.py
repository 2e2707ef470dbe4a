"""The geared Panda on a circle and against a plane, with a wrong payload, masses or delay.

Our controller is calibrated and the rivals are tuned on the plant without these errors.

The plant has 0.008 rad/s of coloured velocity noise, loses 2 % of its states, and is 2 ms late.
Targets come at 100 Hz. Of six seeds for wrong masses, the worst counts.

All have a limiter at the Panda's torque rate, and the efforts from 50 ms on, before which they
would give the load away. We get stamped poses alone, with tracking.extrapolate on. The rivals get
the true rotors and friction, with friction compensation, and the target's velocity and
acceleration. OSCBF has no load estimate, as published, and a velocity filter when it is tuned. The
kinematic CBF's PI servo is our calibrated torque law at a fixed gain, with the safe velocity's
change as feedforward.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

from proxycbf_ros.sim.conditions import Conditions
from support import compensated_peer, geared_panda, kinematic, peer, results, safety_plot
from support.contenders import ProxyCbf
from support.trial import Figures, Maker, Trials
from support.tuning import Values, first_values, tune_barrier, tune_tracking

SWEEPS = {
    "payload": (0.0, 1.0, 2.0, 3.0),
    "mass_error": (0.0, 0.5),
    "delay": (2, 4, 8, 12, 20),
}
MASS_SEEDS = 6


def contenders(
    panda: geared_panda.GearedPanda, trials: Trials, server: peer.Peer
) -> Iterator[tuple[str, Maker, Values]]:
    """Each one's label, its maker, and what the search chose for it."""
    yield "proxycbf, calibrated", partial(ProxyCbf, panda.calibrated), {}
    yield "proxycbf, init's file", partial(ProxyCbf, panda.initial), {}
    oscbf = partial(compensated_peer.CompensatedPeer, server, panda.exact)
    friction = compensated_peer.COMPENSATION
    values = tune_tracking(trials, oscbf, friction, first_values(friction))
    yield "OSCBF, authors' gains", partial(oscbf, values), values
    for label, build, knobs in (
        ("OSCBF, tuned", oscbf, compensated_peer.KNOBS),
        ("kinematic CBF, tuned", partial(kinematic.KinematicCbf, panda.exact), kinematic.KNOBS),
    ):
        values = tune_tracking(
            trials, build, knobs, tune_barrier(trials, build, first_values(knobs))
        )
        yield label, partial(build, values), values


def sweeps(trials: Trials, make: Maker) -> dict[str, list[Figures]]:
    """One row for each value. Of the seeds for wrong masses, the worst on each course counts."""

    @cache  # each sweep starts from the same plant
    def both(plant: Conditions) -> tuple[Figures, Figures]:
        return trials.circle(make, plant), trials.dive(make, plant)

    def row(name: str, value: float) -> Figures:
        seeds = range(MASS_SEEDS if name == "mass_error" and value else 1)
        plants = (replace(trials.plant, seed=seed, **{name: value}) for seed in seeds)
        circles, dives = zip(*map(both, plants), strict=True)
        return {
            name: value,
            "circle": _worst(circles, max(circles, key=lambda run: run["tracking_mm"])),
            "dive": _worst(dives, max(dives, key=_depth)),
        }

    return {name: [row(name, value) for value in values] for name, values in SWEEPS.items()}


def _depth(dive: Figures) -> tuple[float, float]:
    return dive["penetration_mm"], -dive["standoff_mm"]


def _worst(runs: tuple[Figures, ...], chosen: Figures) -> Figures:
    """No seed's fault or unrest may hide behind the chosen one."""
    fault = max(run["fault"] for run in runs)
    return chosen | {"calm": all(run["calm"] for run in runs), "fault": fault}


def table_row(label: str, entry: dict[str, Any]) -> str:
    """As in docs/benchmarks.md: * is not calm, and † stopped with a fault."""

    def cell(rows: list[Figures], course: str, key: str) -> str:
        return ", ".join(_marked(row[course], key) for row in rows)

    payload, masses, delay = entry["payload"], entry["mass_error"][-1:], entry["delay"][1:]
    cells = [
        cell([payload[0], payload[-1]], "circle", "tracking_mm"),
        cell(payload[:1], "dive", "standoff_mm"),
        *(cell(rows, "dive", "penetration_mm") for rows in (payload, masses, delay)),
    ]
    return f"| {label} | {' | '.join(cells)} |"


def _marked(run: Figures, key: str) -> str:
    digits = 2 if key == "tracking_mm" else 1
    marks = r"\*" * (not run["calm"]) + "†" * bool(run["fault"])
    return f"{round(run[key], digits) + 0.0:.{digits}f}{marks}"  # adding 0 drops the sign of −0


def main() -> None:
    panda = geared_panda.calibrate()
    trials, document = Trials(panda.initial, panda.plant), {}
    with peer.serving(panda.exact) as server:
        for label, make, values in contenders(panda, trials, server):
            document[label] = {"tuned": values, **sweeps(trials, make)}
            print(table_row(label, document[label]), values or "", flush=True)
    results.save("safety", document)
    safety_plot.plot(document)


if __name__ == "__main__":
    main()
