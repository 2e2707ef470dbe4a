import warnings

import numpy as np
import pytest

from helpers.policy.trials import Meshes, plant_of

gymnasium = pytest.importorskip("gymnasium")
from gymnasium.utils.env_checker import check_env  # noqa: E402

from proxycbf_ros.gym import ShieldWrapper  # noqa: E402

SCALE = np.array([1.9, 1.7, 1.6, 1.6, 2.7, 1.0], np.float32)


class So101(gymnasium.Env):
    """Its actions are positions over SCALE."""

    action_space = gymnasium.spaces.Box(-1.0, 1.0, (6,))
    observation_space = gymnasium.spaces.Box(-4.0, 4.0, (6,), np.float64)

    def __init__(self, settings):
        self._settings = settings

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.plant = plant_of(
            "so101", self._settings, "menagerie", payload=self.np_random.uniform(0, 0.1)
        )
        return self.plant.read(), {}

    def step(self, action):
        assert action in self.action_space
        self.plant.write(SCALE * action)
        self.plant.run(17)
        return self.plant.read(), 0.0, False, False, {}


def wrapped(env, settings):
    return ShieldWrapper(
        env, settings, np.array, lambda a, q: SCALE * a, lambda c, q: np.clip(c / SCALE, -1, 1)
    )


def test_gymnasiums_own_checker_passes(settings):
    gymnasium.register("So101-v0", lambda: So101(settings))
    with warnings.catch_warnings():
        warnings.filterwarnings("error")
        warnings.filterwarnings("ignore", ".*is different from the unwrapped version")
        check_env(wrapped(gymnasium.make("So101-v0"), settings))


def test_a_safe_action_is_the_very_same_and_a_dive_ends_over_the_table(settings):
    env = wrapped(So101(settings), settings)
    action = (env.reset(seed=0)[0] / SCALE).astype(np.float32)
    assert env.step(action)[4]["shield"]["action"] is action
    action[1], plant, heights = 1.0, env.unwrapped.plant, []
    meshes = Meshes(settings, plant.driven)
    for _ in range(60):
        said = env.step(action)[4]["shield"]
        heights.append(meshes.height(np.append(plant.position, plant.fingers)))
    assert 0.0 < min(heights) < 0.012
    assert said["changed"]
    assert said["action"][1] < 0.2
    assert "NaN" in env.step(np.full(6, np.nan))[4]["shield"]["fault"]
