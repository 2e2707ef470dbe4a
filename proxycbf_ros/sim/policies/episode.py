"""A policy's loop: read, infer, shield and write, with jitter and dropped frames."""

from collections import deque
from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.policy.shield import Shield
from proxycbf_ros.policy.status import ShieldStatus
from proxycbf_ros.sim.policies.plant import TIME_STEP, ServoPlant

JITTER = 0.3  # of a period, either way
DROPPED, LONGEST_DROP = 0.03, 3  # the share of the calls after which up to so many are missing
SAMPLE_STEPS = 3  # of the plant, from one record of its true state to the next
SETTLING = 0.5  # s, before the first call and after the last

Policy = Callable[[float, Array], Array | None]  # of the time and the reading; None ends it


class Episode:
    """`rows` has the plant's true time, positions, velocities, command and fingers."""

    def __init__(self, plant: ServoPlant, rate: float, delay: float, seed: int = 0) -> None:
        """Commands act up to `delay` periods after their reading."""
        self.plant, self._period = plant, 1.0 / rate
        self._generator = np.random.default_rng([seed, 7])
        self._latency = delay * self._period * self._generator.uniform(0.2, 1.0)
        self._pending: deque[tuple[float, Array]] = deque()
        self.rows: list[Array] = []
        self.statuses: list[ShieldStatus] = []
        self._command = plant.position
        plant.run(round(SETTLING / TIME_STEP))
        self.began = plant.time

    def run(
        self, policy: Policy, shield: Shield | None, duration: float, space: str = "joints"
    ) -> "Episode":
        """Without a shield, the actions are sent as they are."""
        plant, generator = self.plant, self._generator
        while (time := plant.time - self.began) < duration:
            if (action := policy(time, q := plant.read())) is None:
                break
            if shield:
                action, status = shield.step(plant.time, q, action, space=space)
                self.statuses.append(status)
            self.send(action)
            missed = generator.integers(1, LONGEST_DROP + 1) * (generator.random() < DROPPED)
            self.wait(self._period * (1.0 + missed + generator.uniform(-JITTER, JITTER)))
        self.wait(SETTLING)
        return self

    def send(self, command: Array) -> None:
        self._pending.append((self.plant.time + self._latency, command))

    def wait(self, seconds: float) -> None:
        plant, pending, end = self.plant, self._pending, self.plant.time + seconds
        while plant.time < end - 0.5 * TIME_STEP:
            while pending and pending[0][0] <= plant.time + 0.5 * TIME_STEP:
                plant.write(command := pending.popleft()[1])
                self._command = command[: len(self._command)]
            until = min(end, pending[0][0]) if pending else end
            plant.run(min(max(round((until - plant.time) / TIME_STEP), 1), SAMPLE_STEPS))
            state = [plant.time], plant.position, plant.velocity, self._command, plant.fingers
            self.rows.append(np.concatenate(state))

    def signals(self) -> dict[str, Array]:
        """As a run log has them."""
        count, rows = len(self._command), np.array(self.rows)
        names = "plant_position", "plant_velocity", "plant_command", "plant_fingers"
        columns = np.split(rows[:, 1:], count * np.arange(1, 4), axis=1)
        return {"plant_time": rows[:, 0], **dict(zip(names, columns, strict=True))}
