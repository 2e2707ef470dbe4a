"""The plant as ros2_control presents it: sampled, delayed and imperfectly measured."""

from collections import deque

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.state import State
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.noise import Noise
from proxycbf_ros.sim.plant import Plant
from proxycbf_ros.sim.scenarios.scenario import LEAD_TIME, Scenario
from proxycbf_ros.sim.servo import Reflex, Servo

# ROS reads a zero stamp as "no stamp", so time starts later.
FIRST_STAMP = 1.0


class Rig:
    """Keeps applying the last command, as ros2_control does, and records the true state."""

    def __init__(
        self,
        settings: Settings,
        description: str,
        scenario: Scenario,
        record: bool = True,
        plant: Plant | None = None,
    ) -> None:
        self.conditions = conditions = scenario.conditions
        self.plant = plant or Plant(settings, description, scenario.start, conditions)
        self.period = 1.0 / settings["rate"]
        self.steps = 0
        self.start_time = FIRST_STAMP + LEAD_TIME  # the stamp of the scenario's time zero
        self.push = np.zeros(len(scenario.start))  # an outside torque, for tests
        self._limits = settings.per_joint("torque")
        compensated = settings["model.gravity_compensated"] and not settings.servoed
        self._firmware = Robot(description, settings["joints"]) if compensated else None
        self._acting = self.plant.holding_torque
        # Until the first command acts, the arm's own controller holds it.
        self._command = self._own = self._acting - self._compensation()
        interface, self._servo = settings["command_interface"], None
        if settings.servoed:
            positional = interface == "position"
            self._servo = Servo(self.plant, positional, conditions.servo_lag, self.period)
            self._command = self._own = self._servo.standstill
        self.reflex = Reflex(settings) if conditions.reflex else None
        self._touch = scenario.touch
        self._forces: list[Array] = []
        if scenario.touch:
            self._robot = Robot(description, settings["joints"], settings["tip_frame"])
        self._pipeline = deque([self._command] * conditions.delay)
        self._stall_steps = round(conditions.stall_length / self.period)
        self._stall_cycle = max(round(conditions.stall_interval / self.period), 1)
        self._noise = Noise(conditions, len(scenario.start), self.period)
        self._losses, self._lost = np.random.default_rng([conditions.seed, 4]), False
        self._rows: list[Array] | None = [] if record else None
        self.watchdog = None
        if conditions.watchdog:
            from proxycbf_ros.sim.watchdog import Watchdog

            self.watchdog = Watchdog(len(scenario.start), self.period, interface)
            self._offered = self._own
        self._measure()

    @property
    def stalled(self) -> bool:
        """Whether this state is withheld."""
        return self._lost or self.steps % self._stall_cycle >= self._stall_cycle - self._stall_steps

    def command(self, command: Array) -> None:
        """One number a joint, or for the watchdog a packet."""
        self._command = command.copy()

    def advance(self) -> None:
        """One period on. A command given for this state acts `delay` periods from now."""
        self._pipeline.append(self._command)
        command = self._pipeline.popleft()
        state = self.state
        if self.watchdog:
            command = self._watched(command)
        if self._rows is not None:
            sent = 0.0 * command if self._firmware and command is self._own else command
            row = ([state.time], self.plant.position, self.plant.velocity, state.velocity, sent)
            self._rows.append(np.concatenate(row))
        time = state.time - self.start_time
        outside = self.conditions.disturbance_at(time) + self.push + self._touched(time)
        if self._servo:
            begun = self.watchdog or command is not self._own  # only it knows the arm's own command
            if self.reflex and begun and self.reflex.trips(command):
                command = self._servo.standstill
            self._acting = self._servo.advance(command, outside)
        else:
            self._acting = clip(command + self._compensation(), -self._limits, self._limits)
            self.plant.advance(self._acting, outside)
        self.steps += 1
        self._lost = self._losses.random() < self.conditions.lost_samples
        self._measure()

    def signals(self) -> dict[str, Array]:
        """The true state at every period, and the command in force before any clipping."""
        rows = np.array(self._rows).reshape(-1, 1 + 4 * len(self._limits))
        names = "position", "velocity", "measured_velocity", "command" if self._servo else "torque"
        columns = np.split(rows[:, 1:], len(names), axis=1)
        named = {f"plant_{name}": column for name, column in zip(names, columns, strict=True)}
        if self._forces:
            named["plant_force"] = np.array(self._forces)
        return {"plant_time": rows[:, 0], **named}

    def _touched(self, time: float) -> Array | float:
        if self._touch is None:
            return 0.0
        q = self.plant.position
        jacobian = self._robot.jacobian(q)[:3]
        force = self._touch(time, self._robot.pose(q)[:3, 3], jacobian.dot(self.plant.velocity))
        if self._rows is not None:
            self._forces.append(force)
        return force.dot(jacobian)

    def _watched(self, command: Array) -> Array:
        assert self.watchdog
        if command is not self._offered:
            self._offered = command
            self.watchdog.offer(command, self.state.time)
        torque = self.watchdog.update(self.state, self._own)
        return self._own if torque is None else torque

    def _compensation(self) -> Array | float:
        return self._firmware.gravity(self.plant.position) if self._firmware else 0.0

    def _measure(self) -> None:
        time, conditions = FIRST_STAMP + self.steps * self.period, self.conditions
        position = self.plant.position
        if conditions.resolution:
            position = conditions.resolution * np.rint(position / conditions.resolution)
        velocity = self.plant.velocity if conditions.link_velocity else self.plant.rotor_velocity
        velocity = velocity - conditions.velocity_error_at(time - self.start_time)
        if conditions.velocity_noise:
            velocity += self._noise.draw()
        effort = self._acting if conditions.report_effort else None
        self.state = State(time, position, velocity, effort)
