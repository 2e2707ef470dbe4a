"""robosuite's Lift with a noisy scripted policy: bare, clipped, sliding and on its path.

It needs `pip install robosuite "mujoco<3.4"`, so it runs in an environment of its own. The arm is
robosuite's Panda under its joint-position controller at 20 Hz, and the file is init's own for
Franka's URDF. Success is robosuite's. A collision is a contact of the arm with the table after any
physics step. Clipping keeps a target within the joint limits and near the measured position.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
import pinocchio
import robosuite
from robosuite.controllers import load_composite_controller_config

from proxycbf_ros import Shield
from proxycbf_ros.design import shield as design
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.sim.scenarios import catalog
from support import results

RATE, STEPS, GAIN = 20.0, 140, 150.0  # Hz, and the controller's gain in 1/s²
LONGER_FINGERS = 0.004  # m, than the URDF's
CLIP = 0.1  # rad
NOISES, NOISE_TIME = (0.012, 0.024), 0.3  # rad on each joint, and the s in which it changes
HOVER, SPEED = 0.08, 0.25  # m, and m/s
METHODS = "bare", "clipped", "sliding", "on its path"


def environment(seed: int) -> Any:
    """The seed draws the cube's size, which all episodes share."""
    config = load_composite_controller_config(robot="Panda")
    arm = {"type": "JOINT_POSITION", "input_type": "absolute", "kp": GAIN, "damping_ratio": 1.0}
    config["body_parts"]["right"] = arm | {"interpolation": None, "gripper": {"type": "GRIP"}}
    unseen = {"has_offscreen_renderer": False, "use_camera_obs": False, "hard_reset": False}
    return robosuite.make(
        "Lift", "Panda", controller_configs=config, control_freq=RATE, seed=seed, **unseen
    )


class Script:
    """Over the cube, down to it, close and lift, by the clock."""

    def __init__(self, robot: Any, q: np.ndarray, cube: np.ndarray, yaw: float) -> None:
        self._robot, self._q, start = robot, q, robot.pose(q)[:3, 3]
        yaw = (yaw + np.pi / 4) % (np.pi / 2) - np.pi / 4
        self._rotation = pinocchio.exp3(np.array([0.0, 0.0, yaw])) @ np.diag([1.0, -1.0, -1.0])
        over = cube + HOVER * np.eye(3)[2]
        self._points = np.array([start, over, over, cube, cube, over + HOVER * np.eye(3)[2]])
        self._times = np.cumsum(
            [0.0, np.linalg.norm(over - start) / SPEED + 0.3, 0.4, 0.8, 1.6, 1.0]
        )

    def __call__(self, time: float) -> tuple[np.ndarray, float]:
        position = np.array([np.interp(time, self._times, axis) for axis in self._points.T])
        for _ in range(3):
            pose, jacobian = self._robot.pose(self._q), self._robot.jacobian(self._q)
            turn = pinocchio.log3(self._rotation @ pose[:3, :3].T) * min(time + 0.05, 1.0) ** 2
            self._q = self._q + np.linalg.pinv(jacobian) @ np.append(position - pose[:3, 3], turn)
        return self._q, 1.0 if time > self._times[3] + 0.8 else -1.0


def episode(env: Any, shield: Shield, method: str, seed: int, noise: float) -> tuple[bool, bool]:
    """Whether the cube was lifted, and whether the arm met the table."""
    np.random.seed(seed)  # noqa: NPY002, since robosuite draws from it
    env.placement_initializer.rng = env.rng = generator = np.random.default_rng(seed)
    vars(env).pop("_update_observables", None)
    seen, sim, settings = env.reset(), env.sim, shield.settings
    model, base = sim.model, sim.data.get_body_xpos("robot0_base")
    names = [model.geom_id2name(k) or "" for k in range(model.ngeom)]
    own = np.array([name.startswith(("robot0", "gripper0")) for name in names])
    table, touched = model.geom_name2id("table_collision"), []

    def update(force: bool = False) -> None:  # robosuite calls it after each physics step
        pairs = sim.data.contact.geom
        touched.append(own[pairs[(pairs == table).any(axis=1)]].any())
        type(env)._update_observables(env, force)

    env._update_observables = update
    yaw = 2.0 * np.arctan2(seen["cube_quat"][2], seen["cube_quat"][3])
    script = Script(shield.controller.robot, seen["robot0_joint_pos"], seen["cube_pos"] - base, yaw)
    shield.reset()
    shield.slide, kept = method == "sliding", np.exp(-1.0 / (RATE * NOISE_TIME))
    error = np.zeros(7)
    for step in range(STEPS):
        error = kept * error + noise * np.sqrt(1.0 - kept**2) * generator.normal(size=7)
        q, (target, grip) = seen["robot0_joint_pos"], script(step / RATE)
        target = target + error
        if method == "clipped":
            ends = settings.per_joint("lower"), settings.per_joint("upper")
            target = np.clip(np.clip(target, q - CLIP, q + CLIP), *ends)
        elif method != "bare":
            finger = seen["robot0_gripper_qpos"][0]
            action = np.append(target, 0.0 if grip > 0.0 else 0.04)
            target = shield.step(step / RATE, np.append(q, finger), action)[0][:7]
        seen = env.step(np.append(target, grip))[0]
        if env._check_success():
            return True, any(touched)
    return False, any(touched)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--first", type=int, default=24_000, help="seed")
    arguments, machine = parser.parse_args(), results.machine()
    env = environment(arguments.first)
    env.reset()
    height = env.table_offset[2] - env.sim.data.get_body_xpos("robot0_base")[2] + LONGER_FINGERS
    request = Request(RATE, interface="position", delay=design.DELAY, table=float(height))
    shield, found = Shield(derive(catalog.example_arm(catalog.PANDA), request).settings), {}
    for noise, method in product(NOISES, METHODS):
        seeds = range(arguments.first, arguments.first + arguments.count)
        runs = np.array([episode(env, shield, method, seed, noise) for seed in seeds])
        lifted, collided = runs.sum(axis=0).tolist()
        name = f"{method}, {noise:g} rad"
        found[name] = {"episodes": len(runs), "lifted": lifted, "collided": collided}
        print(name, found[name], flush=True)
    results.save("lift", {"machine": machine, "robosuite": robosuite.__version__, "results": found})


if __name__ == "__main__":
    main()
