"""Stiffness, damping and delay, from how the arm answers the probe while all joints slide.

Each joint is a rotor on a spring, and the links couple them. Every signal is correlated with the
probe, which noise is not, so that feedback on that noise does not bias the fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from proxycbf_ros.arrays import Array
from proxycbf_ros.calibration.fits.dynamics import Dynamics, Estimate
from proxycbf_ros.calibration.recording import Grid
from proxycbf_ros.design.loop.drives import TORQUE_LAG

# The probe's band: from this many Hz to that share of the rate, and at most to this many.
LOWEST, RATE_SHARE, HIGHEST = 6.0, 0.38, 160.0
BAND_RATIO, NARROWEST = 1.06, 2.0  # each band's edges, and its least width in Hz
LEAST_TIME = 3.0  # s of probing
# The sides of the spring that the velocity and the position may come from.
SENSORS = (("rotor", "link"), ("link", "link"), ("rotor", "rotor"))
# Doubts before the fit, as factors e^x: of the guessed stiffness, of a joint's damping against the
# others', and of its link's inertia.
STIFFNESS_DOUBT, DAMPING_SPREAD, LINK_DOUBT = 2.0, 0.3, 0.05
USUAL_DAMPING = 0.15
STIFFNESS_TRIALS = np.log(np.geomspace(0.1, 30.0, 17))
ROTOR_TRIALS = np.log(np.geomspace(0.25, 4.0, 7))
# A spring is found if a rigid joint would fit worse by this χ², and its doubt is under that share.
EVIDENCE, LARGEST_DOUBT = 40.0, 0.1
# A model that leaves more than this share of the clear response unexplained is no use.
LARGEST_MISFIT = 0.4
ALIASES = np.arange(-2, 3)


@dataclass(frozen=True)
class Resonance:
    delay: Estimate  # periods, the motors' lag included
    armature: Estimate
    stiffness: Estimate
    found: Array  # a mask of the joints whose spring showed
    damping_ratio: Array
    sensor: str
    misfit: float
    # Each joint's velocity for its own torque, shape (bands, n).
    frequencies: Array
    measured: Array
    modelled: Array


class _Drives(NamedTuple):
    """The fit's parameters. Those with one entry a joint are logarithms."""

    stiffness: Array
    damping_ratio: Array
    armature: Array
    link_scale: Array
    delay: float  # periods
    lag: float  # of the motors, in TORQUE_LAG

    @classmethod
    def of(cls, vector: Array) -> "_Drives":
        stiffness, damping, armature, scale = vector[:-2].reshape(4, -1)
        return cls(stiffness, damping, armature, scale, vector[-2], vector[-1])


def probe_band(rate: float) -> tuple[float, float]:
    return LOWEST, min(RATE_SHARE * rate, HIGHEST)


def resonance_of(
    grid: Grid, dynamics: Dynamics, stiffness: Array, delay: float
) -> Resonance | None:
    """`stiffness` and `delay` are guesses. None if the arm was not probed for long enough."""
    if grid.probe is None:
        return None
    rows = grid.all_sliding & grid.probed
    if rows.sum() * grid.period < LEAST_TIME:
        return None
    spectra = _Spectra(grid, rows)
    fits = [_Fit(spectra, dynamics, stiffness, delay, sensors) for sensors in SENSORS]
    return min(fits, key=lambda fit: fit.cost).result()


class _Spectra:
    """Cross-spectra with the probe, shape (bands, n, n), in units of the probe's own size."""

    def __init__(self, grid: Grid, rows: Array) -> None:
        assert grid.command is not None
        assert grid.probe is not None
        self.period = grid.period
        lowest, highest = probe_band(1.0 / grid.period)
        edges = [lowest + 1.0]
        while (edge := max(edges[-1] * BAND_RATIO, edges[-1] + NARROWEST)) < highest:
            edges.append(edge)
        ramp = round(0.05 / grid.period)
        window = ndimage.minimum_filter1d(rows.astype(float), 2 * ramp + 1)
        window = ndimage.gaussian_filter1d(window, 0.5 * ramp)[:, None]
        bins = np.fft.rfftfreq(len(rows), grid.period).searchsorted(edges)
        self.frequencies = 0.5 * (np.array(edges[1:]) + edges[:-1])

        def bands(signal: Array) -> list[Array]:
            spectrum = np.fft.rfft((signal - grid.smooth(signal, 0.8 * lowest)) * window, axis=0)
            return np.split(spectrum, bins)[1:-1]

        def power(parts: list[Array]) -> Array:
            return np.array([(np.abs(part) ** 2).sum(axis=0) for part in parts]) + 1e-30

        probe = bands(grid.probe)
        size = np.sqrt(power(probe))[:, None, :]
        averages = np.diff(edges) * (window**2).sum() * grid.period

        def crossed(parts: list[Array]) -> Array:
            return np.array([a.T @ b.conj() for a, b in zip(parts, probe, strict=True)]) / size

        self.torque = crossed(bands(grid.command))
        outputs = bands(grid.velocity), bands(grid.position)
        self.outputs = np.array([crossed(parts) for parts in outputs])
        self.doubts = np.sqrt([power(parts) / averages[:, None] for parts in outputs])[..., None]


class _Fit:
    def __init__(
        self,
        spectra: _Spectra,
        dynamics: Dynamics,
        stiffness: Array,
        delay: float,
        sensors: tuple[str, str],
    ) -> None:
        self._spectra, self._sensors = spectra, sensors
        self._count = count = len(stiffness)
        sizes, shapes = np.linalg.eigh(0.5 * (dynamics.link_inertia + dynamics.link_inertia.T))
        self._links = shapes * np.maximum(sizes, 1e-7) @ shapes.T
        self._viscous = np.maximum(dynamics.viscous.value, 0.0)
        rotor = dynamics.armature
        self._rotor = Estimate(rotor.value, np.maximum(rotor.doubt, 0.03 * np.abs(rotor.value)))
        armature = np.maximum(
            np.maximum(rotor.value, 0.5 * rotor.doubt), 1e-3 * self._links.diagonal()
        )
        turns = (spectra.frequencies + ALIASES[:, None] / spectra.period) * 2.0 * np.pi
        self._s = 1j * turns[:, :, None]
        damping = np.full(count, np.log(USUAL_DAMPING))
        self._guess = np.concatenate(
            [np.log(stiffness), damping, np.log(armature), np.zeros(count), [delay, 1.0]]
        )
        best = self._guess
        for _ in range(2):
            best = self._best(best, -2, np.arange(0.0, 2.0 * delay + 8.0, 0.5))
            for joint in range(count):
                best = self._best(best, joint, self._guess[joint] + STIFFNESS_TRIALS)
                index = 2 * count + joint
                best = self._best(best, index, self._guess[index] + ROTOR_TRIALS)
        reach = np.append(np.full(4 * count, 9.0), [np.inf, np.inf])
        lower = np.append((self._guess - reach)[:-2], [-1.0, 0.0])
        self._solution = least_squares(
            self._residuals, best, bounds=(lower, self._guess + reach), ftol=1e-3, max_nfev=25
        )
        self.cost: float = self._solution.cost

    def result(self) -> Resonance:
        spectra, vector, jacobian = self._spectra, self._solution.x, self._solution.jac
        drives, misfits = _Drives.of(vector), self._misfits(vector)
        scatter = max(float(np.mean(np.abs(misfits) ** 2)), 0.25)
        covariance = scatter * np.linalg.pinv(jacobian.T @ jacobian)
        doubts = _Drives.of(np.sqrt(np.abs(covariance.diagonal())))
        rigid = vector + np.log(100.0) * np.eye(len(vector))[: self._count]
        evidence = [np.sum(np.abs(self._misfits(trial)) ** 2) for trial in rigid]
        evidence = 2.0 * (np.array(evidence) - np.sum(np.abs(misfits) ** 2)) / scatter
        signal = np.abs(spectra.outputs / spectra.doubts)
        clear = signal > 4.0
        misfit = (
            np.linalg.norm(misfits[clear]) / np.linalg.norm(signal[clear]) if clear.any() else 1.0
        )
        lateness = np.append(np.zeros(len(vector) - 2), [1.0, TORQUE_LAG / spectra.period])
        armature, stiffness = np.exp(drives.armature), np.exp(drives.stiffness)
        own = [
            np.diagonal(matrices, axis1=1, axis2=2)
            for matrices in (spectra.outputs[0], self._modelled(vector)[0], spectra.torque)
        ]
        return Resonance(
            Estimate(lateness @ vector, np.sqrt(abs(lateness @ covariance @ lateness))),
            Estimate(armature, armature * doubts.armature),
            Estimate(stiffness, stiffness * doubts.stiffness),
            (evidence > EVIDENCE) & (doubts.stiffness < LARGEST_DOUBT),
            np.exp(drives.damping_ratio),
            self._sensors[0],
            float(misfit),
            spectra.frequencies,
            own[0] / own[2],
            own[1] / own[2],
        )

    def _best(self, vector: Array, index: int, values: Array) -> Array:
        """A search along one parameter, since a resonance that is far off has no slope."""
        trials = np.tile(vector, (len(values), 1))
        trials[:, index] = values
        return min(trials, key=lambda trial: float(np.sum(self._residuals(trial) ** 2)))

    def _residuals(self, vector: Array) -> Array:
        drives, guess = _Drives.of(vector), _Drives.of(self._guess)
        misfits, damping = np.sqrt(2.0) * self._misfits(vector).ravel(), drives.damping_ratio
        return np.concatenate(
            [
                misfits.real,
                misfits.imag,
                (drives.stiffness - guess.stiffness) / STIFFNESS_DOUBT,
                (damping - damping.mean()) / DAMPING_SPREAD,
                (np.exp(drives.armature) - self._rotor.value) / self._rotor.doubt,
                drives.link_scale / LINK_DOUBT,
                [damping.mean() - np.log(USUAL_DAMPING), drives.lag - guess.lag],
            ]
        )

    def _misfits(self, vector: Array) -> Array:
        return (self._spectra.outputs - self._modelled(vector)) / self._spectra.doubts

    def _modelled(self, vector: Array) -> Array:
        """The cross-spectra of velocity and position. Sampling folds higher frequencies in."""
        drives, s, period = _Drives.of(vector), self._s, self._spectra.period
        stiffness, armature = np.exp(drives.stiffness), np.exp(drives.armature)
        spring = stiffness + 2.0 * np.exp(drives.damping_ratio) * np.sqrt(stiffness * armature) * s
        rotor = (armature * s + self._viscous) * s
        passed, scale = spring / (spring + rotor), np.exp(0.5 * drives.link_scale)
        whole = (s * s)[..., None] * (np.outer(scale, scale) * self._links)
        whole += (passed * rotor)[..., None] * np.eye(self._count)
        held = (1.0 - np.exp(-s * period)) / (s * period)
        late = held * np.exp(-s * period * drives.delay) / (1.0 + s * TORQUE_LAG * drives.lag)
        torque = late[..., None] * self._spectra.torque
        link = np.linalg.solve(whole, passed[..., None] * torque)
        sides = {
            "link": link,
            "rotor": torque / (spring + rotor)[..., None] + passed[..., None] * link,
        }
        velocity, position = (sides[side] for side in self._sensors)
        return np.array([(s[..., None] * velocity).sum(axis=0), position.sum(axis=0)])
