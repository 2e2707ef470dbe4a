"""Gives a scene to the peer, which runs in its own environment."""

import json
import os
import subprocess
import tempfile
import xml.etree.ElementTree as ElementTree
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros import Settings
from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.geometry import build_shapes, vector
from proxycbf_ros.control.barriers.shapes import Planes
from proxycbf_ros.control.state import State
from proxycbf_ros.robot import urdf
from support import scenes
from support.closed_loop import Run

ENVIRONMENTS = Path(__file__).parents[1] / ".peer"
PROGRAM = Path(__file__).with_name("oscbf.py")
# As the READMEs of cbfpy and frax advise.
ENVIRONMENT = {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}
NEW_JAX_FLAGS = " --xla_cpu_scheduler_type=CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"
# The Makefile installs one environment for each solver, with the JAX that is advised for it.
SOLVERS: dict[str, dict[str, Any]] = {
    "qpax": {"backend": "qpax", "relax_qp": True},
    "qpax, hard constraints": {"backend": "qpax", "relax_qp": False},
    "elastiqp": {"backend": "elastiqp", "solver_tol": 1e-5},
}
USUAL_SOLVER = "qpax"
PACKAGES = ("cbfpy", "frax", "jax")

Gains = dict[str, Any]
# Stiffness (1/s²) and damping (1/s) are for position, then orientation. `barrier` is in 1/s.
AUTHORS_GAINS: Gains = {
    "barrier": 10.0,
    "stiffness": (50.0, 20.0),
    "damping": (20.0, 10.0),
    "posture": (10.0, 5.0),
}


class Peer:
    """The peer in a closed loop. It keeps no state, so one process serves many runs."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin
        assert process.stdout
        self._requests, self._answers = process.stdin, process.stdout

    def torque(self, state: State, target: Array, gains: Gains) -> Array:
        """`target` is the tool's wanted position, velocity and acceleration, shape (9,)."""
        pairs = (gains[name] for name in ("stiffness", "damping", "posture"))
        request = np.concatenate([_inputs(state, target), [gains["barrier"]], *pairs])
        return self._ask(request, state)

    def filter(self, state: State, torque: Array, rate: float) -> Array:
        return self._ask(_inputs(state, np.append(torque, rate)), state)

    def _ask(self, request: Array, state: State) -> Array:
        self._requests.write(request.tobytes())
        self._requests.flush()
        answer = self._answers.read(state.position.nbytes)
        if not answer:
            raise SystemExit("The peer ended; the lines above say why.")
        return np.frombuffer(answer)


@contextmanager
def serving(settings: Settings, mode: str = "serve") -> Iterator[Peer]:
    with (
        _problem_folder(settings, USUAL_SOLVER) as folder,
        subprocess.Popen(
            _command(USUAL_SOLVER, folder, mode),
            env=_environment(USUAL_SOLVER),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        ) as process,
    ):
        yield Peer(process)


def installed_solvers() -> list[str]:
    """ElastiQP needs Python 3.11."""
    return [name for name in SOLVERS if name == USUAL_SOLVER or _ready(name).exists()]


def replay(settings: Settings, run: Run, solver: str, passes: int) -> dict[str, Array]:
    """What oscbf.py measures on a run's states."""
    with _problem_folder(settings, solver, passes) as folder:
        np.save(folder / "inputs.npy", list(map(_inputs, run.states, run.targets)))
        subprocess.run(_command(solver, folder, "replay"), env=_environment(solver), check=True)
        with np.load(folder / "replay.npz") as measured:
            return dict(measured)


def _inputs(state: State, target: Array) -> Array:
    return np.concatenate([state.position, state.velocity, target])


def _ready(solver: str) -> Path:
    return ENVIRONMENTS / SOLVERS[solver]["backend"] / "ready"


def _command(solver: str, folder: Path, mode: str) -> list[str]:
    if not _ready(solver).exists():
        raise SystemExit("The peer is not installed. Run make bench.")
    # -I keeps a sourced ROS, and this folder's modules, out of the peer's imports.
    return [
        str(_ready(solver).with_name("bin") / "python"),
        "-I",
        "-Wignore",
        str(PROGRAM),
        str(folder),
        mode,
    ]


def _environment(solver: str) -> dict[str, str]:
    flags = ENVIRONMENT["XLA_FLAGS"] + NEW_JAX_FLAGS * (SOLVERS[solver]["backend"] == "elastiqp")
    return {**os.environ, **ENVIRONMENT, "XLA_FLAGS": flags}


@contextmanager
def _problem_folder(settings: Settings, solver: str, passes: int = 0) -> Iterator[Path]:
    robot, joints = scenes.robot(), settings["joints"]
    problem = {
        "joints": joints,
        "start": scenes.START.tolist(),
        "armature": settings.per_joint("armature").tolist(),
        "torque": settings.per_joint("torque").tolist(),
        "tool": robot.attachment(robot.tip_frame)[1].tolist(),
        "spheres": _spheres_by_joint(settings),
        **_barriers(settings),
        "gains": AUTHORS_GAINS,
        "solver": SOLVERS[solver],
        "packages": (*PACKAGES, SOLVERS[solver]["backend"]),
        "passes": passes,
    }
    skeleton = urdf.skeleton(robot.description)
    for joint in skeleton.findall("joint"):
        if joint.get("name") not in joints:  # frax wants the fingers fixed
            joint.set("type", "fixed")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ElementTree.ElementTree(skeleton).write(folder / "arm.urdf")
        (folder / "problem.json").write_text(json.dumps(problem))
        yield folder


def _spheres_by_joint(settings: Settings) -> list[list[list[float]]]:
    spheres: list[list[list[float]]] = [[] for _ in settings["joints"]]
    for link in settings["body.links"]:
        joint, placement = scenes.robot().attachment(link)
        for *centre, radius in np.reshape(settings[f"body.spheres.{link}"], (-1, 4)):
            spheres[joint - 1].append([*(placement @ [*centre, 1.0])[:3], radius])
    return spheres


def _barriers(settings: Settings) -> dict[str, Any]:
    entries = {name: settings.barrier(name) for name in settings["barrier_names"]}
    planes = next(shapes for shapes in build_shapes(entries) if isinstance(shapes, Planes))
    balls = [entry for entry in entries.values() if entry["type"] == "keep_out_sphere"]
    return {
        "whole_arm": all(entry["whole_arm"] for entry in entries.values()),
        "planes": np.column_stack([planes.normals, planes.offsets]).tolist(),
        "balls": [[*vector(ball, "center"), ball["radius"]] for ball in balls],
    }
