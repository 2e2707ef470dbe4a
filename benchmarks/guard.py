"""Kill and freeze the controller at 20 moments of a rush toward a joint limit, on two arms.

The node and the guard are real processes, and the MuJoCo arm runs in lockstep over loopback DDS.

The kills and freezes fall between two steps, so they do not try the lock of shared memory.
"""

import contextlib
import io
import signal
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rclpy

from proxycbf_ros import Settings, Trajectory
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario
from support import processes, results

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.ros.node_bench import Bench

MOMENTS = 20
# For each arm: its demo, the joint that rushes, and the limit that it rushes at.
RUSHES = {"twolink": ("joint", 0, "lower"), "panda": ("panda", 0, "lower")}


def rush(demo: str, joint: int, side: str) -> tuple[Settings, Scenario, np.ndarray]:
    """The demo's arm and conditions, and moments from full speed to the end of the braking."""
    settings = catalog.demo_settings(demo, {})
    base = catalog.build(demo, settings, read_urdf(settings["urdf"]), {})
    goal = base.start.copy()
    goal[joint] = settings.per_joint(side)[joint] + (2.0 if side == "upper" else -2.0)
    trajectory = Trajectory(settings["joints"], [0.0], [goal])
    scenario = replace(base, duration=10.0, trajectory=trajectory, tip_path=None, obstacles=())
    signals = Loop(settings, scenario).run(4.0).rig.signals()
    speed = np.abs(signals["plant_velocity"][:, joint])
    fast, moving = (np.flatnonzero(speed > share * speed.max()) for share in (0.9, 0.15))
    first = max(fast[0], fast[-1] - round(0.3 * settings["rate"]))
    return settings, scenario, np.linspace(first, moving[-1], MOMENTS).round().astype(int)


def trial(settings: Settings, scenario: Scenario, step: int, freeze: bool) -> dict[str, Any]:
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        Bench(Path(folder), scenario=scenario, settings=settings) as arm,
    ):
        arm.start(guard=True).run(step * arm.rig.period)
        speed, steps = np.abs(arm.rig.plant.velocity).max(), arm.await_report()["steps"]
        arm.signal(signal.SIGSTOP if freeze else signal.SIGKILL)
        arm.patience = 0.2
        arm.run(0.15)
        if freeze:
            arm.signal(signal.SIGCONT)
        arm.patience = 2.0
        arm.run(1.0)
        woke_up_driving = freeze and arm.await_report()["steps"] != steps
        return {
            "speed": float(speed),
            "min_barrier": float(arm.least_barrier()),
            "final_speed": float(np.abs(arm.truth("velocity")[-100:]).max()),
            "commanded_after_waking": bool(woke_up_driving),
        }


def main() -> int:
    document = {}
    with processes.on_loopback():
        rclpy.init(args=[])
        for arm, details in RUSHES.items():
            settings, scenario, moments = rush(*details)
            for failure in ("killed", "frozen"):
                runs = [trial(settings, scenario, step, failure == "frozen") for step in moments]
                document[f"{arm}_{failure}"] = summary = {
                    "runs": len(runs),
                    "violations": sum(run["min_barrier"] < 0 for run in runs),
                    "min_barrier": min(run["min_barrier"] for run in runs),
                    "top_speed": max(run["speed"] for run in runs),
                    "final_speed": max(run["final_speed"] for run in runs),
                    "commanded_after_waking": sum(run["commanded_after_waking"] for run in runs),
                }
                print(arm, failure, summary, flush=True)
    results.save("guard", document)
    return any(r["violations"] or r["commanded_after_waking"] for r in document.values())


if __name__ == "__main__":
    sys.exit(main())
