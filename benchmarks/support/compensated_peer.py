"""The peer on a geared arm: a velocity filter before it, and friction compensation behind it."""

import numpy as np

from proxycbf_ros import Settings
from proxycbf_ros.arrays import Array
from proxycbf_ros.control.state import State
from support import scenes
from support.contenders import Rival
from support.peer import AUTHORS_GAINS, Gains, Peer
from support.tuning import Knob, Values

COMPENSATION = {
    # Friction goes by the measured velocity at 0, and by the target's at 1, which has no noise but
    # is wrong at a barrier.
    "friction_lead": Knob((0.0, 0.5, 0.9, 1.0), 0.5),
    "friction_share": Knob((0.5, 0.7, 0.85, 1.0), 1.0),
    "sliding_speed": Knob((0.005, 0.01, 0.02, 0.04, 0.08), 0.01),  # rad/s
}
# Stiffness is in 1/s², and damping in 1/s. Each has its own knob, as damping alone passes noise.
STIFFNESSES = (25.0, 50.0, 100.0, 200.0, 400.0, 600.0, 900.0, 1300.0, 2000.0, 3000.0, 4500.0)
DAMPINGS = (7.0, 10.0, 14.0, 20.0, 25.0, 32.0, 40.0, 56.0)
KNOBS = {
    "stiffness": Knob(STIFFNESSES, 900.0),
    "damping": Knob(DAMPINGS, 20.0),
    "turn_stiffness": Knob(STIFFNESSES, 200.0),
    "turn_damping": Knob(DAMPINGS, 20.0),
    **COMPENSATION,
    "filter_time": Knob((0.0, 0.002, 0.004, 0.008), 0.004),  # s
}


def gains_for(values: Values) -> Gains:
    return AUTHORS_GAINS | {
        "barrier": values["barrier_rate"],
        **{name: (values[name], values[f"turn_{name}"]) for name in ("stiffness", "damping")},
    }


class CompensatedPeer(Rival):
    """With its authors' gains, unless `values` has all the KNOBS."""

    def __init__(self, peer: Peer, settings: Settings, values: Values) -> None:
        super().__init__()
        self._peer, self._values = peer, values
        self._gains = gains_for(values) if values.keys() >= KNOBS.keys() else AUTHORS_GAINS
        self._dry = values["friction_share"] * settings.per_joint("friction")
        self._viscous = settings.per_joint("viscous_friction")
        self._smoothing = 1.0 / (1.0 + values.get("filter_time", 0.0) * settings["rate"])
        self._velocity = np.zeros(len(scenes.START))

    def torque(self, state: State) -> Array:
        self._velocity += self._smoothing * (state.velocity - self._velocity)
        target = self.target_at(state.time)
        smooth = state._replace(velocity=self._velocity)
        torque = self._peer.torque(smooth, target.ravel(), self._gains)
        return torque + self._friction(state.position, target[1])

    def _friction(self, q: Array, speed: Array) -> Array:
        velocity = self._velocity
        if lead := self._values["friction_lead"]:
            jacobian = scenes.robot().jacobian(q)
            lag = np.concatenate([speed, np.zeros(3)]) - jacobian @ velocity
            velocity = velocity + lead * jacobian.T @ np.linalg.solve(jacobian @ jacobian.T, lag)
        sliding = np.clip(velocity / self._values["sliding_speed"], -1.0, 1.0)
        return self._dry * sliding + self._viscous * velocity
