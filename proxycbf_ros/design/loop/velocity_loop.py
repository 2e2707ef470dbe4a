"""The sampled velocity loop as a linear system: gain, filters, load estimate, delay, drives."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.loop import drives
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.values import Settings

LONGEST_DELAY = 100  # periods
LINK_INERTIAS = 4


def link_inertias(inertia: Array, armature: Array) -> Array:
    """What each rotor can have to move, lightest first, shape (n, k), from W at many poses.

    The lightest is with the other joints free. The heaviest is with all of them moving in step.
    """
    lightest = 1.0 / np.diagonal(np.linalg.inv(inertia), axis1=1, axis2=2).max(axis=0) - armature
    scale = np.sqrt(np.where(armature > 0.0, armature, np.diagonal(inertia, 0, 1, 2).max(axis=0)))
    relative = (inertia - np.diag(armature)) / np.outer(scale, scale)
    heaviest = np.minimum(np.abs(relative).sum(axis=2).max(0), np.linalg.eigvalsh(relative).max())
    lightest = np.maximum(lightest, 1e-3 * scale**2)
    return np.geomspace(lightest, np.maximum(heaviest * scale**2, lightest), LINK_INERTIAS).T


class Mode(NamedTuple):
    """One way that the arm moves: x[k+1] = dynamics·x + drive·τ, and ω̂ = sensor·x."""

    dynamics: Array
    drive: Array
    sensor: Array
    inertia: float  # what W takes it for
    rotor_inertia: float  # κJ


class VelocityLoop:
    """With `inertia`, which is W at many poses, the joints that have a stiffness are elastic."""

    def __init__(self, settings: Settings, inertia: Array | None = None) -> None:
        self._settings, self._period = settings, 1.0 / settings["rate"]
        drive = np.array([self._period * stability.inertia_ratio(settings)])
        self._modes = [Mode(np.eye(1), drive, np.ones(1), 1.0, 0.0)]
        if inertia is not None:
            self._modes += self._joint_modes(inertia)

    def pole_radius(self, delay: int, factor: float = 1.0) -> float:
        """The largest pole at the gain cap times `factor`. Stable below 1."""
        gain = factor * stability.gain_cap(self._settings)
        closed = (self._closed(mode, delay, gain) for mode in self._modes)
        return max(float(np.abs(np.linalg.eigvals(matrix)).max()) for matrix in closed)

    def gain_margin(self) -> float:
        """The factor on the gain cap at which the loop turns unstable, at the set delay."""
        delay = math.ceil(self._settings["delay"])
        if self.pole_radius(delay) >= 1.0:
            return 1.0
        return math.exp(
            brentq(lambda x: self.pole_radius(delay, math.exp(x)) - 1.0, 0.0, 9.0, xtol=1e-4)
        )

    def tolerated_delay(self) -> int:
        """The longest delay, in periods, at which the loop is stable without lowering its gain."""
        unstable = (d for d in range(LONGEST_DELAY + 1) if self.pole_radius(d) >= 1.0)
        return next(unstable, LONGEST_DELAY + 1) - 1

    def _joint_modes(self, inertia: Array) -> Iterator[Mode]:
        armature, stiffness, kappa = map(
            self._settings.per_joint, ("armature", "stiffness", "rotor_gain")
        )
        torque, ratio = self._settings.per_joint("torque"), self._settings["model.damping_ratio"]
        dampers = drives.least_damper(stiffness, armature, torque, ratio)
        joints = armature, stiffness, dampers, kappa * armature, link_inertias(inertia, armature)
        for rotor, spring, damper, extra, links in zip(*joints, strict=True):
            for link in links if spring or extra else ():
                if not spring:
                    drive = np.array([self._period / (rotor + link)])
                    yield Mode(np.eye(1), drive, np.ones(1), rotor + link, extra)
                    continue
                # Of the rotor's and the link's velocity, the deflection, the torque, the command.
                coupling, rates = np.array([-damper, damper, -spring, 0.0, 0.0]), np.zeros((5, 5))
                rates[0], rates[1], rates[2, :2] = coupling / rotor, -coupling / link, (1.0, -1.0)
                rates[0, 3], rates[3, 3:] = 1.0 / rotor, np.array([-1.0, 1.0]) / drives.TORQUE_LAG
                step = expm(rates * self._period)
                for side in drives.SENSED[self._settings["model.velocity_sensor"]]:
                    yield Mode(step[:4, :4], step[:4, 4], np.eye(4)[side], rotor + link, extra)

    def _closed(self, mode: Mode, delay: int, gain: float) -> Array:
        """One step of the loop. Each signal is a row of weights on the states."""
        settings, dt, size = self._settings, self._period, len(mode.drive)
        states = np.eye(size + 4 + delay)
        plant, (filtered, link, rate, load), waiting = np.split(states, [size, size + 4])
        blend, time = dt / (dt + settings["gain.filter_time"]), settings["gain.link_filter_time"]
        filtered = filtered + blend * (mode.sensor @ plant - filtered)
        rate = time * time * rate + dt * (filtered - link)
        rate /= time * time + stability.LINK_FILTER_LAG * time * dt + dt * dt
        link = link + dt * rate
        feedback = -gain * (mode.inertia * link + mode.rotor_inertia * filtered)
        commands = [*waiting, feedback + load]
        bandwidth = settings["gain.load_bandwidth"] * (1.0 + mode.rotor_inertia / mode.inertia)
        plant = mode.dynamics @ plant + np.outer(mode.drive, commands[0])
        return np.vstack(
            [plant, filtered, link, rate, load + dt * bandwidth * feedback, *commands[1:]]
        )
