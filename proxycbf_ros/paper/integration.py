"""The closed loop of a case: in continuous time, or with the law held between samples."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import BDF

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.paper import arm
from proxycbf_ros.paper.cases import Case
from proxycbf_ros.paper.law import Law
from proxycbf_ros.sim.scenarios.twolink import CONDITIONS

# The figures are extremes over the solver's steps, so no step is longer than this, in s.
LONGEST_STEP = 0.01
# The gain squeezes e to almost nothing at the start, and the solver must resolve that.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-6, 1e-8
# A held run integrates the arm in steps of at most this, in s, and keeps one sample in as long,
# beside those with a new extreme.
PLANT_STEP = 0.001

Progress = Callable[[float], None]


class Run(NamedTuple):
    """States (k, 4, 2) of q, μ, e and θ̂ at `times` (k,). A run ends early once ‖e‖ ≥ L."""

    law: Law
    times: Array
    states: Array


def continuous(case: Case, duration: float, progress: Progress | None = None) -> Run:
    """The law as the theorems have it.

    e is a state in place of ω: the gain is so high that the solver must control e's own error.
    """
    law = case.law

    def rates(time: float, flat: Array) -> Array:
        q, proxy, error, theta = flat.reshape(4, 2)
        torque, acceleration, _ = law.command(time, q, proxy, error, theta)
        velocity = proxy + error + CONDITIONS.velocity_error_at(time)
        measured_rate = _arm_acceleration(time, q, velocity, torque) - _velocity_error_rate(time)
        adaptation = law.adaptation(proxy, error, theta)
        return np.concatenate([velocity, acceleration, measured_rate - acceleration, adaptation])

    times, states = [0.0], [_initial_state(case)]
    solver = BDF(
        rates,
        0.0,
        states[0].flatten(),
        duration,
        max_step=LONGEST_STEP,
        rtol=RELATIVE_TOLERANCE,
        atol=ABSOLUTE_TOLERANCE,
    )
    while solver.status == "running" and norm(states[-1][2]) < law.parameters.error_bound:
        message = solver.step()
        if solver.status == "failed":
            raise ProxyCbfError(f"The ODE solver gave up at {solver.t:.4f} s: {message}")
        times.append(solver.t)
        states.append(solver.y.reshape(4, 2).copy())
        if progress:
            progress(solver.t)
    return Run(law, np.array(times), np.array(states))


def held(case: Case, duration: float, period: float, progress: Progress | None = None) -> Run:
    """The same law on an ideal digital loop: no delay, no torque limit, τ and ν held."""
    law, state = case.law, _initial_state(case)
    times, states = [0.0], [state]
    least_barrier, largest_error = law.barriers(case.start).min(), 0.0
    steps = math.ceil(duration / period)
    for step in range(1, steps + 1):
        time = step * period
        state = _held_step(law, time - period, period, state)
        barrier, error = law.barriers(state[0]).min(), norm(state[2])
        extreme = barrier < least_barrier or error > largest_error
        least_barrier, largest_error = min(barrier, least_barrier), max(error, largest_error)
        if extreme or step == steps or time - times[-1] >= PLANT_STEP - period / 2:
            times.append(time)
            states.append(state)
            if progress:
                progress(time)
        if error >= law.parameters.error_bound:
            break
    return Run(law, np.array(times), np.array(states))


def _initial_state(case: Case) -> Array:
    # μ(0) = ω̂(0), and both are zero since ξ(0) is.
    rest = np.zeros(2)
    return np.array([case.start, rest, rest, np.full(2, case.law.parameters.initial_theta)])


def _held_step(law: Law, time: float, period: float, state: Array) -> Array:
    q, proxy, error, theta = state
    torque, acceleration, _ = law.command(time, q, proxy, error, theta)
    theta = theta + period * law.adaptation(proxy, error, theta)
    motion = np.array([q, proxy + error + CONDITIONS.velocity_error_at(time)])
    count = math.ceil(period / PLANT_STEP)
    for index in range(count):
        motion = _runge_kutta(time + index * period / count, period / count, motion, torque)
    proxy = proxy + period * acceleration
    measured = motion[1] - CONDITIONS.velocity_error_at(time + period)
    return np.array([motion[0], proxy, measured - proxy, theta])


def _runge_kutta(time: float, step: float, motion: Array, torque: Array) -> Array:
    """The arm's (q, ω) one step later."""

    def rates(elapsed: float, at: Array) -> Array:
        return np.array([at[1], _arm_acceleration(time + elapsed, at[0], at[1], torque)])

    first = rates(0.0, motion)
    second = rates(step / 2, motion + step / 2 * first)
    third = rates(step / 2, motion + step / 2 * second)
    fourth = rates(step, motion + step * third)
    return motion + step / 6 * (first + 2 * second + 2 * third + fourth)


def _arm_acceleration(time: float, q: Array, velocity: Array, torque: Array) -> Array:
    return arm.acceleration(q, velocity, torque + CONDITIONS.disturbance_at(time))


def _velocity_error_rate(time: float) -> float:
    """ξ̇ of each joint."""
    return 2.0 * CONDITIONS.velocity_error * math.cos(2.0 * time)
