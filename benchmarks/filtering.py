"""One impedance controller and one pushing hand, behind our filter and behind OSCBF.

The arm is the geared Panda, and we have init's file. OSCBF gets the true rotor inertias, and the
rate limiter of a Panda's driver. Its barrier rate is its authors', and three higher ones.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.arms.geared_arms import ARMS, geared_design
from proxycbf_ros import Settings
from proxycbf_ros.arrays import Array
from proxycbf_ros.control.state import State
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.rig import Rig
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario
from support import peer, results, scenes

PAYLOADS, RATES = (0.0, 1.0, 2.0, 3.0), (10.0, 25.0, 50.0, 100.0)
FIRST_PUSH = 3.3  # s, after which the scenario's hand lets go
RESTING = 0.5  # s at the end


def scenarios(settings: Settings) -> dict[str, Scenario]:
    def build(name: str, **options: float) -> Scenario:
        return catalog.build(name, settings, "", ARMS["panda"].conditions(**options))

    aimed = {f"{mass:g} kg": build("filter", payload=mass) for mass in PAYLOADS}
    return aimed | {"push": build("guide", duration=FIRST_PUSH)}


def ours(settings: Settings, scenario: Scenario) -> Rig:
    loop = Loop(settings, scenario).run()
    if fault := loop.controller.status.fault:
        raise SystemExit(f"Our controller stopped because {fault}.")
    return loop.rig


def theirs(server: peer.Peer, rate: float, settings: Settings, scenario: Scenario) -> Rig:
    robot = scenes.robot()
    rotors = np.diag(settings.per_joint("armature"))

    def floating(time: float, state: State) -> Array:
        inertia = robot.inertia(state.position) + rotors
        damping = settings["guiding.damping"] * inertia.dot(state.velocity)
        return robot.gravity(state.position) - damping

    rig, user = Rig(settings, robot.description, scenario), scenario.user or floating
    command, step = rig.plant.holding_torque, settings.per_joint("torque_rate") / settings["rate"]
    while (time := rig.state.time - rig.start_time) < scenario.duration:
        if time >= 0.0 and not rig.stalled:
            wanted = server.filter(rig.state, user(time, rig.state), rate)
            command = command + np.clip(np.nan_to_num(wanted - command), -step, step)
            rig.command(command)
        rig.advance()
    return rig


def measured(rig: Rig) -> dict[str, float]:
    signals, resting = rig.signals(), round(RESTING / rig.period)
    height = np.array([1000.0 * scenes.robot().pose(q)[2, 3] for q in signals["plant_position"]])
    return {
        "least_height_mm": round(float(height.min()), 1),
        "resting_height_mm": round(float(height[-resting:].mean()), 1),
        "resting_torque_ripple": round(
            float(signals["plant_torque"][-resting:].std(axis=0).max()), 2
        ),
    }


def main() -> None:
    settings = geared_design("panda").settings
    floor_alone = {k: v for k, v in settings.items() if not k.startswith("barriers.obstacles")}
    settings = Settings(floor_alone | {"barrier_names": ["floor"]})
    runs = scenarios(settings)
    document = {"proxycbf": {name: measured(ours(settings, run)) for name, run in runs.items()}}
    with peer.serving(settings, "filter") as server:
        for rate in RATES:
            document[f"OSCBF, rate {rate:g}"] = {
                name: measured(theirs(server, rate, settings, run)) for name, run in runs.items()
            }
    for label, row in document.items():
        heights = " | ".join(f"{run['least_height_mm']:.1f}" for run in row.values())
        ripple = max(run["resting_torque_ripple"] for run in row.values())
        print(f"| {label} | {heights} | {ripple:.2f} |")
    results.save("filtering", document)


if __name__ == "__main__":
    main()
