"""The peer: an operational-space CBF torque filter (Morton and Pavone, IROS 2025).

This program runs in the peer's own environment, and imports nothing of proxycbf_ros. An input is
q, velocity, and the tool's wanted position and velocity, as one vector. To serve, the wanted
acceleration and the gains follow, so that a search for gains compiles only once.

    oscbf.py FOLDER replay   times FOLDER/inputs.npy, and writes FOLDER/replay.npz
    oscbf.py FOLDER serve    answers inputs on standard input with torques, as raw doubles
    oscbf.py FOLDER filter   likewise, for q, velocity, a torque to filter and the barriers' rate
"""

import gc
import json
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from cbfpy import CBF, CBFConfig
from frax import Manipulator
from jax import Array

Problem = dict[str, Any]
Step = Callable[[np.ndarray], np.ndarray]


class Arm:
    """The URDF's dynamics, with the true rotor inertia added."""

    def __init__(self, urdf: Path, problem: Problem) -> None:
        self.joints = len(problem["joints"])
        self._armature = np.diag(problem["armature"])
        no_pairs = ("root_positions", "root_radii", "root_sc_pairs", "root_sc_tols")
        spheres = {
            "positions": tuple(tuple(row[:3] for row in link) for link in problem["spheres"]),
            "radii": tuple(tuple(row[3] for row in link) for link in problem["spheres"]),
            **dict.fromkeys((*no_pairs, "body_sc_pairs", "body_sc_tols"), ()),
        }
        self.model = Manipulator(str(urdf), spheres, problem["joints"], ee_offset=problem["tool"])

    def inertia(self, q: Array) -> tuple[Array, Array]:
        """M and its inverse."""
        inertia = self.model.mass_matrix(q) + self._armature
        return inertia, self.model.mass_matrix_inverse(inertia)

    def task_space(self, q: Array) -> tuple[Array, Array, Array]:
        """J, the task's inertia Λ, and the projector of torques that leave the tool alone."""
        jacobian, inverse = self.model.ee_jacobian(q), self.inertia(q)[1]
        task_inertia = self.model.mass_matrix_inverse(jacobian @ inverse @ jacobian.T)
        spare = jnp.eye(self.joints) - jacobian.T @ task_inertia @ jacobian @ inverse
        return jacobian, task_inertia, spare


class Filter(CBFConfig):
    """Barriers of relative degree two and torque limits, with the paper's task-consistent cost.

    cbfpy hands a call's further arguments to every method. Here that is the barriers' rate, if any.
    """

    def __init__(self, arm: Arm, problem: Problem) -> None:
        self._arm, self._rate = arm, problem["gains"]["barrier"]
        self._whole_arm = problem["whole_arm"]
        self._planes = np.reshape(problem["planes"], (-1, 4))
        self._balls = np.reshape(problem["balls"], (-1, 4))
        limits = np.array(problem["torque"])
        super().__init__(2 * arm.joints, arm.joints, -limits, limits, **problem["solver"])

    def f(self, z: Array, *_: Array) -> Array:
        q, velocity = jnp.split(z, 2)
        drift = -self._arm.inertia(q)[1] @ self._arm.model.nonlinear_bias(q, velocity)
        return jnp.concatenate([velocity, drift])

    def g(self, z: Array, *_: Array) -> Array:
        return jnp.vstack([jnp.zeros((self.m, self.m)), self._arm.inertia(z[: self.m])[1]])

    def h_2(self, z: Array, *_: Array) -> Array:
        if self._whole_arm:
            points, radii = self._arm.model.link_collision_data(z[: self.m])
        else:
            points, radii = self._arm.model.ee_transform(z[: self.m])[None, :3, 3], np.zeros(1)
        clearances = [points @ self._planes[:, :3].T - self._planes[:, 3]]
        if len(self._balls):
            distances = jnp.linalg.norm(points[:, None] - self._balls[:, :3], axis=2)
            clearances.append(distances - self._balls[:, 3])
        return (jnp.hstack(clearances) - radii[:, None]).ravel()

    def alpha(self, h: Array, rate: Array | None = None) -> Array:
        return (self._rate if rate is None else rate) * h

    def alpha_2(self, h_2: Array, rate: Array | None = None) -> Array:
        return self.alpha(h_2, rate)

    def P(self, z: Array, u_des: Array, *_: Array) -> Array:
        jacobian, _, spare = self._arm.task_space(z[: self.m])
        inverse = self._arm.inertia(z[: self.m])[1]
        accelerations = jnp.vstack([jacobian @ inverse, inverse @ spare])
        return accelerations.T @ accelerations

    def q(self, z: Array, u_des: Array, *_: Array) -> Array:
        return -self.P(z, u_des) @ u_des


def nominal_law(arm: Arm, problem: Problem) -> Callable[..., Array]:
    """Operational-space PD on the tool's pose, and on the posture in its null space."""
    posture = np.array(problem["start"])
    rotation = np.asarray(arm.model.ee_transform(posture))[:3, :3]

    def torque(
        inputs: Array, gains: Problem = problem["gains"], acceleration: Array | None = None
    ) -> Array:
        stiffness, damping = (jnp.repeat(jnp.array(gains[k]), 3) for k in ("stiffness", "damping"))
        q, velocity, position, speed = jnp.split(inputs, np.cumsum([arm.joints, arm.joints, 3]))
        pose, (jacobian, task_inertia, spare) = arm.model.ee_transform(q), arm.task_space(q)
        turn = 0.5 * jnp.cross(pose[:3, :3].T, rotation.T).sum(axis=0)
        error = jnp.concatenate([position - pose[:3, 3], turn])
        lag = jnp.concatenate([speed, jnp.zeros(3)]) - jacobian @ velocity
        wanted = stiffness * error + damping * lag
        if acceleration is not None:
            jacobian_rate = jax.jvp(arm.model.ee_jacobian, (q,), (velocity,))[1]
            wanted += jnp.concatenate([acceleration, jnp.zeros(3)]) - jacobian_rate @ velocity
        homing = gains["posture"][0] * (posture - q) - gains["posture"][1] * velocity
        return (
            jacobian.T @ (task_inertia @ wanted)
            + spare @ (arm.inertia(q)[0] @ homing)
            + arm.model.nonlinear_bias(q, velocity)
        )

    return torque


def compile_step(cbf: CBF, nominal: Callable[[Array], Array], example: np.ndarray) -> Step:
    """One compiled call with one argument, since each call and each argument costs time."""
    compiled = jax.jit(lambda inputs: cbf.safety_filter(inputs[: cbf.n], nominal(inputs)))
    compiled(example)
    return lambda inputs: np.asarray(compiled(inputs))


def replay(step: Step, inputs: np.ndarray, passes: int) -> tuple[np.ndarray, np.ndarray]:
    """The time of every step in s, and the torques."""
    rows, seconds = list(inputs), []
    torques = np.array([step(row) for row in rows])  # which also warms up
    gc.disable()
    for row in rows * passes:
        began = time.perf_counter()
        step(row)
        seconds.append(time.perf_counter() - began)
    return np.array(seconds), torques


def serve(cbf: CBF, nominal: Callable[..., Array]) -> None:
    ends = np.cumsum([cbf.n + 6, 3, 1, 2, 2, 2])

    @jax.jit
    def step(request: Array) -> Array:
        inputs, acceleration, rate, *pairs = jnp.split(request, ends[:-1])
        gains = dict(zip(("stiffness", "damping", "posture"), pairs, strict=True))
        return cbf.safety_filter(inputs[: cbf.n], nominal(inputs, gains, acceleration), rate[0])

    answer(step, ends[-1])


def serve_filter(cbf: CBF) -> None:
    step = jax.jit(
        lambda request: cbf.safety_filter(request[: cbf.n], request[cbf.n : -1], request[-1])
    )
    answer(step, cbf.n + cbf.m + 1)


def answer(step: Callable[[np.ndarray], Array], size: int) -> None:
    while request := sys.stdin.buffer.read(8 * size):
        sys.__stdout__.buffer.write(np.asarray(step(np.frombuffer(request))).tobytes())
        sys.__stdout__.buffer.flush()


def main(folder: Path, mode: str) -> None:
    sys.stdout = sys.stderr  # the libraries print notes, and the real one carries torques
    # Handing so short a computation to another thread costs more than it saves.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    problem = json.loads((folder / "problem.json").read_text())
    began = time.perf_counter()
    arm = Arm(folder / "arm.urdf", problem)
    config, nominal = Filter(arm, problem), nominal_law(arm, problem)
    if mode == "filter":
        serve_filter(CBF.from_config(config))
        return
    if mode == "serve":
        serve(CBF.from_config(config), nominal)
        return
    example = np.concatenate([problem["start"], np.zeros(arm.joints + 6)])
    step = compile_step(CBF.from_config(config), nominal, example)
    setup = time.perf_counter() - began
    inputs = np.load(folder / "inputs.npy")
    seconds, torques = replay(step, inputs, problem["passes"])
    limits = np.array(problem["torque"])
    unfiltered = np.clip(jax.jit(jax.vmap(nominal))(inputs), -limits, limits)
    np.savez(
        folder / "replay.npz",
        seconds=seconds,
        torques=torques,
        corrections=np.abs(torques - unfiltered).max(axis=1),
        first_barriers=config.h_2(inputs[0, : config.n]),
        first_bias=arm.model.nonlinear_bias(*np.split(inputs[0, : config.n], 2)),
        setup_seconds=setup,
        versions=", ".join(f"{name} {version(name)}" for name in problem["packages"]),
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
