"""Velocities and positions for an arm's own servo, which plays the torque law's part."""

import copy
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array, clip, whole_turns
from proxycbf_ros.control.outputs.handover import ServoHandover
from proxycbf_ros.control.outputs.output import Output
from proxycbf_ros.control.outputs.setpoint import Setpoint
from proxycbf_ros.control.outputs.smoother import Smoother, reflex_limits
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import GIVEN_WAY
from proxycbf_ros.control.supervision.supervisor import Supervisor
from proxycbf_ros.control.supervision.timebase import LONG_FACTOR
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.packets import Report
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings import schema, stability
from proxycbf_ros.settings.values import Settings

# A joint may trail its command by so many times its lag and the delay.
LATENESS = 2.0
# What a velocity servo has left undone, and the pace of the states, is forgotten in this time (s).
MEMORY = 0.5


def for_stages(settings: Settings, robot: Robot | None) -> Settings:
    """What the stages take a servo for: the URDF's arm with a share of its torque limits.

    Without a share it has a unit inertia and no torque limit, so that no torque row binds.
    """
    if not settings.servoed:
        return settings
    share = settings["servo.torque_share"]
    if share and not (robot and _moves_mass(robot, settings.per_joint("armature"))):
        raise ProxyCbfError(
            "servo.torque_share needs a URDF in which every joint moves a mass. Set urdf, or set "
            "servo.torque_share to 0."
        )
    model: dict[str, Any] = {"level": "urdf", "gravity_compensated": False}
    limits = {
        name: {"torque": share * settings[f"limits.{name}.torque"], "torque_rate": 0.0}
        for name in settings["joints"]
    }
    if not share:
        model |= {"level": "bound", "inertia_lower": 1.0, "inertia_upper": 1.0, "payload": 0.0}
        unlimited = {"torque": schema.NO_TORQUE_LIMIT, "viscous_friction": 0.0}
        limits = {name: joint | unlimited for name, joint in limits.items()}
    return settings.replace({"model": model, "limits": limits})


def _moves_mass(robot: Robot, armature: Array) -> bool:
    inertia = robot.inertia(np.zeros(len(armature))) + np.diag(armature)
    return bool(np.linalg.eigvalsh(inertia)[0] > 1e-9)


class ServoOutput(Output):
    """The command is the proxy's velocity a little ahead in time, or the integral of that."""

    def __init__(self, settings: Settings, stages: Stages, supervisor: Supervisor) -> None:
        self._stages, self._proxy, self._supervisor = stages, stages.proxy, supervisor
        self._pace, self._paused_until = 1.0, -np.inf
        self.setpoint = Setpoint(stages.limits.acceleration)
        self.setpoint.tune(settings)
        self._smoother = (
            Smoother(settings, self.setpoint) if reflex_limits(settings).any() else None
        )
        self.command = (self._smoother or self.setpoint).command
        self._recent_speed = np.zeros(len(stages.proxy.q))
        self.handover = ServoHandover(stages, self.setpoint)

    def tune(self, settings: Settings) -> None:
        self.setpoint.tune(settings)
        self.handover.tune(settings)
        self._lead, self._tolerance = stability.servo_lead(settings), settings["servo.tolerance"]
        self._lateness = LATENESS * (
            settings["servo.lag"] + (settings["delay"] + 1) / settings["rate"]
        )

    def as_found(self, q: Array, velocity: Array, effort: Array | None) -> Array:
        return q if self.setpoint.positional else velocity

    def before_start(self, q: Array | None) -> Array:
        if not self.setpoint.positional:
            return np.zeros(len(self.command))
        return np.zeros(0) if q is None else q

    def start(self, driving: Array | None, last_q: Array, goes_on: bool) -> None:
        setpoint, proxy, load = self.setpoint, self._proxy, self._stages.load
        load.rejoin(load.total)
        load.assume_heaviest()
        self._stages.rejoin()
        if setpoint.positional and not goes_on:
            setpoint.start(proxy.velocity)
        elif driving is not None:
            setpoint.start(driving)
        elif not setpoint.positional:  # a blind stop may have changed it
            setpoint.velocity[:] = self.command
        if driving is None:  # the position stands, if it is this arm's
            lag = self._lateness * self._recent_speed
            near = np.abs(proxy.distance_to(setpoint.position)) <= GIVEN_WAY + lag
            driving = np.where(near, setpoint.position, proxy.q)
        if self._supervisor.has_arm:
            driving = clip(driving, *setpoint.range)
        setpoint.position[:] = driving if setpoint.positional else proxy.q
        self._recent_speed, self._time = np.abs(proxy.velocity), proxy.time
        self._relieved, self.halted_until = np.zeros(len(last_q)), -np.inf
        if self._smoother and not goes_on:
            self._smoother.start()

    def issue(self, period: float, gain_cap: float, acceleration: Array) -> None:
        setpoint, proxy = self.setpoint, self._proxy
        dt, self._time = proxy.time - self._time or period, proxy.time
        held = dt > LONG_FACTOR * period
        setpoint.advance(dt, proxy.velocity + self._lead * acceleration)
        self._stages.load.assume_heaviest()
        if setpoint.positional and not self.handover.present:
            dt = self._beat(dt, period)

        # The position command is never further from the arm than this, so it cannot wind up.
        memory = self._lateness if setpoint.positional else MEMORY
        speeds = np.maximum(np.abs(proxy.measured_velocity), np.abs(proxy.velocity))
        faded = (self._recent_speed * memory + speeds * dt) / (memory + dt)  # as `ahead` fades
        self._recent_speed = np.maximum(speeds, faded)
        factor = self._supervisor.factor  # an arm's own slider slows its servo too
        allowed = self._tolerance + self._lateness * self._recent_speed / (factor or 1.0)
        arm = proxy.q + proxy.continuous * whole_turns(setpoint.position - proxy.q)
        ahead = setpoint.position + setpoint.velocity * dt - arm
        self.behind = behind if (behind := np.abs(ahead) > allowed).any() else None
        if not factor:  # an arm's own pause stops it short of its command
            self._paused_until = self.halted_until = self._time + MEMORY
        if self._time < self._paused_until:  # it then has that way to make up
            self.behind = None
        ahead = clip(ahead, -allowed, allowed) * (1.0 - self._relieved)
        self._relieved[:] = 0.0
        if setpoint.positional:
            setpoint.move(dt, arm + ahead)
        else:
            setpoint.position[:] = arm + ahead * MEMORY / (MEMORY + dt)
        self._smooth(held)

    def brake(self, period: float, gain_cap: float) -> Choice:
        proxy = self._proxy
        unit = np.eye(len(proxy.q))
        braking = self._stages.limits.brake(proxy.velocity, proxy.acceleration, unit, period)
        self.issue(period, gain_cap, braking)
        return Choice(braking, False, ())

    def hold(self) -> Array:
        self.setpoint.advance(self._proxy.interval, np.zeros(len(self.command)))
        self._smooth(held=True)
        return self.command.copy()

    def parting(self) -> Array:
        self.setpoint.velocity[:] = 0.0
        return (self.command if self.setpoint.positional else self.setpoint.velocity).copy()

    def relieve(self, share: Array) -> bool:
        self._relieved[:] = share
        return False

    def rejoin(self, report: Report) -> None:
        setpoint, proxy = self.setpoint, self._proxy
        velocity = proxy.velocity + self._lead * proxy.acceleration
        setpoint.velocity[:] = clip(velocity, -setpoint.speed, setpoint.speed)
        self._time = proxy.time - self.handover.period
        since = self._time + report.delay - report.time
        position = report.command + since * velocity if setpoint.positional else proxy.q
        setpoint.position[:] = clip(position, *setpoint.range) if setpoint.positional else position

    def blind_stop(self, silence: float) -> "BlindServo":
        setpoint = copy.deepcopy(self.setpoint)
        setpoint.command[:] = self.command
        return BlindServo(setpoint, self.handover.period)

    def _smooth(self, held: bool) -> None:
        if self._smoother and self.handover.present:
            self._smoother.join()
        elif self._smoother:
            self._smoother.advance(held)

    def _beat(self, interval: float, period: float) -> float:
        """The time to move a position by, if no watchdog has moved it on meanwhile.

        Neither jitter nor a lost state may become a jolt.
        """
        if interval > LONG_FACTOR * period:
            self.halted_until = self._time + LATENESS * self._lateness
        else:
            self._pace += period / MEMORY * (interval / period - self._pace)
        return self._pace * period


class BlindServo:
    """A position servo has stopped by itself. A velocity is ramped to zero along the path."""

    def __init__(self, setpoint: Setpoint, period: float) -> None:
        self._setpoint, self._step = setpoint, setpoint.acceleration * period
        self.command = setpoint.command

    def step(self) -> Array:
        velocity = self._setpoint.velocity
        velocity *= 1.0 - 1.0 / max(float((np.abs(velocity) / self._step).max()), 1.0)
        return self.command
