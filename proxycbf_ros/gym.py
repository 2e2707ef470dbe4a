"""A Shield around a Gymnasium environment. Nothing else in the package needs Gymnasium."""

from collections.abc import Callable
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.policy.shield import Shield
from proxycbf_ros.settings.values import Settings

try:
    import gymnasium
except ImportError as error:
    raise ProxyCbfError("ShieldWrapper needs Gymnasium: pip install gymnasium.") from error


class ShieldWrapper(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Shields each action of an environment that takes one step a period of the settings' rate.

    `position(observation)` gives the joint positions. An action is taken for joint positions in
    rad, unless `to_target(action, q)` makes those of it and `to_action(command, q)` makes one
    of them. `info["shield"]` has the `action` that was taken, `changed`, `reason` and `fault`.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        settings: Settings,
        position: Callable[[Any], ArrayLike],
        to_target: Callable[[Any, Array], ArrayLike] | None = None,
        to_action: Callable[[Array, Array], ArrayLike] | None = None,
        slide: bool = False,
    ) -> None:
        if (to_target is None) != (to_action is None):
            raise ProxyCbfError("Give both to_target and to_action, or neither.")
        given: dict[str, Any] = {
            "position": position,
            "to_target": to_target,
            "to_action": to_action,
        }
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, settings=settings, slide=slide, **given
        )
        gymnasium.Wrapper.__init__(self, env)
        self.shield = Shield(settings, slide=slide)
        self._position, self._to_target, self._to_action = position, to_target, to_action
        self._q: Array | None = None
        self._steps = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.shield.reset()
        self._q, self._steps = np.array(self._position(observation), float), 0
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if (q := self._q) is None:
            raise gymnasium.error.ResetNeeded("Call reset before step.")
        target = self._to_target(action, q) if self._to_target else action
        command, status = self.shield.step(self._steps / self.shield.settings["rate"], q, target)
        if not len(command):
            raise ProxyCbfError(f"No action is known to be safe, because {status.fault}.")
        if status.changed:
            changed = self._to_action(command, q) if self._to_action else command
            action = np.asarray(changed, self.action_space.dtype)
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._q, self._steps = np.array(self._position(observation), float), self._steps + 1
        said = {"changed": status.changed, "reason": status.reason, "fault": status.fault}
        return (
            observation,
            reward,
            terminated,
            truncated,
            {**info, "shield": {"action": action, **said}},
        )
