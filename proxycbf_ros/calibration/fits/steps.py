"""The lag, sag, play and overshoot of position servos, from commands that step and positions."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError

GRID = 0.005  # s
LAGS, DELAYS = np.append(0.0, np.geomspace(0.01, 0.5, 24)), np.arange(0.0, 0.21, 0.01)  # s
LEAST_TIME, LEAST_RANGE = 10.0, 0.2  # s; and rad that a joint must cover to be measured
SLOW, LEAST_SLOW = 0.1, 20  # rad/s under which a joint shows its sag, in so many samples
PRESSED = 0.02  # the share of those samples in which the arm may be held by something
LARGEST_MISFIT = 0.1  # of a joint's motion
# A stop shows the overshoot if the joint had this far to go, in rad, and its command went on by
# at most that share of it. It takes so many stops.
LEAST_WAY, GOING_ON, LEAST_STOPS = 0.1, 0.25, 5
SWING_TIME = 0.25  # s, beyond twice the lateness, in which a joint swings out


@dataclass(frozen=True)
class Steps:
    """Rows of a recording. The angles are in rad, and `pulls` is as `Servos.pulls`, (k, 2, n)."""

    time: Array
    position: Array
    command: Array
    pulls: Array


@dataclass(frozen=True)
class ServoFit:
    """One entry a joint, which is NaN where the recording does not show it."""

    delay: Array  # s
    lag: Array  # s
    sag: Array
    play: Array
    overshoot: Array
    top_speed: Array


def servo_fit(steps: Steps, names: list[str], braking: Array) -> ServoFit:
    if (length := float(np.ptp(steps.time)) if len(steps.time) else 0.0) < LEAST_TIME:
        raise ProxyCbfError(f"The recording has {length:.3g} s; give at least {LEAST_TIME:g} s.")
    columns = [_joint(steps, k, name, braking[k]) for k, name in enumerate(names)]
    if np.isnan(columns)[:, 0].all():
        raise ProxyCbfError(
            f"No joint moved by {LEAST_RANGE:g} rad. Record while all of them move."
        )
    return ServoFit(*np.transpose(columns))


def _joint(steps: Steps, joint: int, name: str, braking: float) -> list[float]:
    time, q, command = steps.time, steps.position[:, joint], steps.command[:, joint]
    if np.ptp(command) < LEAST_RANGE:
        return [np.nan] * 6
    pull = steps.pulls[:, :, joint].mean(axis=1)
    delay, lag, followed = _response(time, q, command, pull)
    offset, velocity = q - followed, np.append(0.0, np.diff(q) / np.diff(time))
    if offset.std() > LARGEST_MISFIT * np.ptp(command):
        raise ProxyCbfError(
            f"{name} does not follow its commands in this recording. Check that both are in "
            "radians and in the same order, and that the arm was free to move."
        )
    speed = np.maximum(np.abs(velocity), np.abs(np.gradient(followed, time)))
    slow = np.convolve(speed > SLOW, np.ones(3))[: len(speed)] == 0
    sag = play = np.nan
    if slow.sum() >= LEAST_SLOW:
        # A joint that gravity hardly turned in this recording must not get its friction for sag.
        weight = pull[slow].dot(pull[slow]) + 0.05**2 * slow.sum()
        sag = max(offset[slow].dot(pull[slow]) / weight, 0.0)
        play = np.quantile(np.abs(offset - sag * pull)[slow], 1.0 - PRESSED)
    unsagged = q - np.nan_to_num(sag) * pull
    gained = np.abs(velocity) * (lag + np.abs(velocity) / braking)
    shares = _overshoots(time, unsagged, command, gained, 2.0 * (delay + lag) + SWING_TIME, delay)
    overshoot = max(shares) if len(shares) >= LEAST_STOPS else np.nan
    return [delay, lag, sag, play, overshoot, np.quantile(np.abs(velocity), 0.999)]


def _response(time: Array, q: Array, command: Array, pull: Array) -> tuple[float, float, Array]:
    """The delay and first-order lag that fit best beside a sag, and the command after them."""
    grid = np.arange(time[0], time[-1] + GRID, GRID)
    held, best = command[time.searchsorted(grid, "right") - 1] - command[0], (np.inf, 0.0, 0.0, q)
    for lag in LAGS:
        kept = np.exp(-GRID / lag) if lag else 0.0
        lagged = command[0] + lfilter([0.0, 1.0 - kept], [1.0, -kept], held)
        for delay in DELAYS:
            followed = np.interp(time - delay, grid, lagged)
            misfit = q - followed
            misfit = misfit - pull * misfit.dot(pull) / (pull.dot(pull) + 1.0)
            if (size := np.abs(misfit).mean()) < best[0]:
                best = size, float(delay), float(lag), followed
    return best[1:]


def _overshoots(
    time: Array, q: Array, command: Array, gained: Array, window: float, delay: float
) -> list[float]:
    """For each stop, how far the joint swung past, as a share of what `Servos.swing` counts."""
    shares, firsts, ends = [], time.searchsorted(time + delay), time.searchsorted(time + window)
    ways, last_end = command - q, 0
    for row in np.flatnonzero((np.abs(ways) + gained > LEAST_WAY) & (ends < len(time))):
        sign, basis = np.sign(ways[row]), abs(ways[row]) + gained[row]
        furthest = (sign * command[row : ends[row]]).max()
        reversed_early = (sign * command[row : ends[row]]).min() < furthest - GOING_ON * basis
        if row >= last_end and not reversed_early and sign * ways[row] > 0.5 * LEAST_WAY:
            past = (sign * q[firsts[row] : ends[row]]).max(initial=-np.inf) - furthest
            shares.append(max(float(past), 0.0) / basis)
            last_end = ends[row]
    return shares
