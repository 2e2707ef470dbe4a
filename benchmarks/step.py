"""Step time, from a state to a torque, beside the peer's on the same states.

A shared machine's speed drifts. So the two take turns, replay the states equally often, and each
one's median is that of its fastest pass. The p99 is over all passes.

The peer runs in environments of its own, 64-bit and on one thread, with the JAX version that suits
each solver. Both get the same Panda, spheres and barriers, and must agree on them. Our step also
enforces the joints' position, velocity, acceleration and torque-rate limits, and checks a stop.
"""

import argparse
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.control.barriers.safe_set import SafeSet
from support import closed_loop, peer, results, scenes
from support.closed_loop import Ours, Run
from support.replay import Replay, replay
from support.results import judge, microseconds

ROUNDS, PASSES = 2, 3
SCALING_BALLS = (scenes.CLUTTER_BALLS, 47, 95, 190)
# The peer's filter counts as active if it changes a torque by this much, in N·m.
LEAST_CORRECTION = 0.01
PEER_SHARE, LEAST_ACTIVE = 0.45, 0.5  # the targets
PICKING_SHARE, PICKING_P99 = 0.5, 300.0


def figures(seconds: ArrayLike, run: Run, prefix: str = "") -> dict[str, float]:
    passes = np.reshape(seconds, (-1, len(run.states)))
    return {
        f"{prefix}median_us": min(microseconds(each, 50) for each in passes),
        f"{prefix}p99_us": microseconds(passes, 99),
    }


def time_ours(scene: scenes.Scene, run: Run) -> dict[str, Any]:
    seconds = replay(scene.settings, run, PASSES, furnish=scene.furnish).seconds
    return {"barriers": scene.barriers, **figures(seconds, run)}


def time_both(scene: scenes.Scene, run: Run) -> dict[str, Any]:
    """The peer's figures are those of its fastest solver that always gives a torque."""
    ours: list[Replay] = []
    theirs: dict[str, list[dict[str, Any]]] = {solver: [] for solver in peer.installed_solvers()}
    for _ in range(ROUNDS):
        for solver, rounds in theirs.items():
            ours.append(replay(scene.settings, run, PASSES))
            rounds.append(peer.replay(scene.settings, run, solver, PASSES))
            check_same_problem(scene, run, rounds[-1])
    times = {
        solver: figures([each["seconds"] for each in rounds], run, "peer_")
        for solver, rounds in theirs.items()
        if np.isfinite(rounds[0]["torques"]).all()
    }
    fastest = min(times, key=lambda solver: times[solver]["peer_median_us"])
    measured = theirs[fastest][0]
    return {
        "barriers": scene.barriers,
        **figures([each.seconds for each in ours], run),
        **times[fastest],
        "active_share": round(ours[0].active_share, 3),
        "peer_active_share": round(float((measured["corrections"] > LEAST_CORRECTION).mean()), 3),
        "peer_solver": fastest,
        "peer_versions": str(measured["versions"]),
        "peer_setup_s": round(float(measured["setup_seconds"]), 1),
        "peer_median_us_by_solver": {solver: k["peer_median_us"] for solver, k in times.items()},
    }


def check_same_problem(scene: scenes.Scene, run: Run, measured: dict[str, Any]) -> None:
    robot, (_, q, velocity, _) = scenes.robot(), run.states[0]
    barriers = SafeSet(scene.settings, robot).evaluate(q)[0][2 * len(q) :]
    for what, theirs, ours in (
        ("barriers", np.sort(measured["first_barriers"]), np.sort(barriers)),
        ("dynamics", measured["first_bias"], robot.bias(q, velocity)),
    ):
        np.testing.assert_allclose(theirs, ours, atol=1e-6, err_msg=f"The peer has other {what}.")


def record(scene: scenes.Scene) -> Run:
    return closed_loop.run(Ours(scene.settings, scene.furnish), scene)


def compare() -> None:
    document, machine = {}, results.machine()
    for name, build in scenes.TIMED.items():
        scene = build()
        run = record(scene)
        entry = document[name] = time_both(scene, run)
        plain = replay(scene.settings, run, 1, kernel=False)
        entry |= {"plain_median_us": microseconds(plain.seconds, 50), "machine": machine}
        median, rival = entry["median_us"], entry["peer_median_us"]
        shares = entry["active_share"], entry["peer_active_share"]
        judge(
            median <= PEER_SHARE * rival,
            f"{name}, median at most {PEER_SHARE:g} of the peer's",
            f"{median:.0f} µs against {rival:.0f} µs",
        )
        judge(
            entry["p99_us"] < entry["peer_p99_us"],
            f"{name}, p99 under the peer's",
            f"{entry['p99_us']:.0f} µs against {entry['peer_p99_us']:.0f} µs",
        )
        judge(
            min(shares) >= LEAST_ACTIVE,
            f"{name}, barriers active on {LEAST_ACTIVE:.0%} of steps",
            "{:.0%} for us, {:.0%} for the peer".format(*shares),
        )
    document["picking"] = time_picking(document["clutter"]["peer_median_us"])
    results.save("step", document)


def time_picking(rival: float) -> dict[str, Any]:
    """The peer has no hulls, so this is set against its largest scene."""
    run = record(scene := scenes.picking())
    timed = replay(scene.settings, run, ROUNDS * PASSES, furnish=scene.furnish)
    entry = figures(timed.seconds, run) | {"active_share": round(timed.active_share, 3)}
    median, p99 = entry["median_us"], entry["p99_us"]
    judge(
        median < PICKING_SHARE * rival and p99 < PICKING_P99,
        f"picking, under {PICKING_SHARE:g} of the peer's clutter and p99 {PICKING_P99:g} µs",
        f"{median:.0f} µs against {rival:.0f} µs, and p99 {p99:.0f} µs",
    )
    return entry


def scale() -> None:
    machine = results.machine()
    sizes = [time_ours(scene, record(scene)) for scene in map(scenes.clutter, SCALING_BALLS)]
    results.save("scaling", {"machine": machine, "sizes": sizes})
    barriers, time = (sizes[-1][key] / sizes[0][key] for key in ("barriers", "median_us"))
    judge(
        time <= barriers,
        "time grows no faster than the number of barriers",
        f"{time:.1f} times the time for {barriers:.1f} times the barriers",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ours", action="store_true", help="time only our step, and save nothing")
    if parser.parse_args().ours:
        for name, build in {**scenes.TIMED, "picking": scenes.picking}.items():
            scene = build()
            print(name, time_ours(scene, record(scene)), flush=True)
    else:
        compare()
        scale()


if __name__ == "__main__":
    main()
