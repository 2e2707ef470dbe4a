"""Stiffness, damping and delay, from how the arm answers the probe while all joints slide.

Each joint is a rotor on a spring, and the links couple them. Every signal is correlated with the
probe, which noise is not, so that feedback on that noise does not bias the fit.

A spring that resonates near the top of the band shows as little more than a phase between position
and velocity. Whatever else shifts that phase is fitted too, or it would pass for stiffness.
"""

from dataclasses import dataclass, replace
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
# In s. A Panda's velocity lags its position by the first, as a shift or through a filter. Nor is a
# damper ideal: a simulated one leads by half a time step, which is the second.
SKEW_DOUBT, DAMPER_DOUBT = 0.005, 0.00025
USUAL_DAMPING = 0.15
STIFFNESS_TRIALS = np.log(np.geomspace(0.1, 30.0, 17))
ROTOR_TRIALS = np.log(np.geomspace(0.25, 4.0, 7))
# A spring is found if a rigid joint would fit worse by this χ², and its doubt is under that share.
# Three such doubts are within what the gains allow for, GIVEN_STIFFNESS.
EVIDENCE, LARGEST_DOUBT = 40.0, 0.1
# A model that leaves more than this share of the clear response unexplained is no use.
LARGEST_MISFIT = 0.4
ALIASES = np.arange(-2, 3)
# A resonance moves with the pose, so up to this many groups of like poses are fitted, each with its
# own inertia. A group lasts this many s at least, for four averages in the narrowest band.
GROUPS, LEAST_GROUP_TIME = 8, 4.0 / NARROWEST
# A band's noise is judged from this many neighbours. It is at least that share of what chance would
# show, since no model is exact.
NOISE_BANDS, LEAST_NOISE = 5, 0.1


@dataclass(frozen=True)
class Resonance:
    delay: Estimate  # periods from a command to the velocity, with the motors' lag and any filter's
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
    skew: float  # the position's lead on the velocity, in SKEW_DOUBT
    damper_lead: float  # in DAMPER_DOUBT
    smoothing: float  # the time constant of the velocity's filter, in periods
    delay: float  # periods
    lag: float  # of the motors, in TORQUE_LAG

    @classmethod
    def of(cls, vector: Array) -> "_Drives":
        stiffness, damping, armature, scale = vector[:-5].reshape(4, -1)
        return cls(stiffness, damping, armature, scale, *vector[-5:])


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
    links = dynamics.link_inertias
    sizes, shapes = np.linalg.eigh(0.5 * (links + links.swapaxes(1, 2)))
    links = shapes * np.maximum(sizes, 1e-7)[:, None] @ shapes.swapaxes(1, 2)
    links = links[np.linspace(0, len(links) - 1, len(rows)).round().astype(int)]
    # The search takes many trials, and need only come near. The mean pose does for that.
    spectra = _Spectra(grid, [rows], links)
    fits = [_Fit(spectra, dynamics, stiffness, delay, sensors) for sensors in SENSORS]
    fit = min(fits, key=lambda fit: fit.cost)
    fit.refine(_Spectra(grid, _like_poses(rows, links, grid.period), links))
    # A joint that seldom slides has no say in the rows. Stuck, it fits a wrong rotor and spring.
    result, slid = fit.result(), grid.sliding[rows].all(axis=0)
    armature = Estimate(
        np.where(slid, result.armature.value, dynamics.armature.value),
        np.where(slid, result.armature.doubt, dynamics.armature.doubt),
    )
    return replace(result, armature=armature, found=result.found & slid)


def _like_poses(rows: Array, links: Array, period: float) -> list[Array]:
    """Masks that share out the rows. Each cut is across the way in which `links` vary the most."""
    sizes = np.sqrt(links[rows].mean(axis=0).diagonal())
    shapes = (links / np.outer(sizes, sizes)).reshape(len(rows), -1)
    groups = [rows.nonzero()[0]]
    while len(groups) < GROUPS and len(groups[0]) * period >= 2.0 * LEAST_GROUP_TIME:
        halves = []
        for group in groups:
            spread = shapes[group] - shapes[group].mean(axis=0)
            way = np.linalg.eigh(spread.T @ spread)[1][:, -1]
            way *= np.sign(way.sum())  # which LAPACK leaves open
            halves += np.array_split(group[np.argsort(spread @ way, kind="stable")], 2)
        groups = halves
    return [np.isin(np.arange(len(rows)), group) for group in groups]


def _persistence(misfits: Array) -> Array:
    """By what factor each joint's own misfits average out less than noise would. At least 1.

    What the model lacks repeats in every group and in neighbouring bands, and so does not shrink.
    """
    own = np.diagonal(misfits, axis1=-2, axis2=-1).mean(axis=1)
    lasting = ndimage.uniform_filter1d(own, NOISE_BANDS, axis=1, mode="constant")
    excess = misfits.shape[1] * NOISE_BANDS * np.mean(np.abs(lasting) ** 2, axis=(0, 1))
    return np.sqrt(np.maximum(excess, 1.0))


class _Spectra:
    """Cross-spectra with the probe, shape (groups, bands, n, n), in units of the probe's size."""

    def __init__(self, grid: Grid, groups: list[Array], links: Array) -> None:
        assert grid.command is not None
        assert grid.probe is not None
        self.period, rows = grid.period, np.any(groups, axis=0)
        self.links = np.array([links[group].mean(axis=0) for group in groups])
        lowest, highest = probe_band(1.0 / grid.period)
        edges = [lowest + 1.0]
        while (edge := max(edges[-1] * BAND_RATIO, edges[-1] + NARROWEST)) < highest:
            edges.append(edge)
        ramp = round(0.05 / grid.period)
        window = ndimage.minimum_filter1d(rows.astype(float), 2 * ramp + 1)
        window = ndimage.gaussian_filter1d(window, 0.5 * ramp)[:, None]
        bins = np.fft.rfftfreq(len(rows), grid.period).searchsorted(edges)
        self.frequencies = 0.5 * (np.array(edges[1:]) + edges[:-1])

        def bands(signal: Array, gate: Array | float = 1.0) -> list[Array]:
            fast = signal - grid.smooth(signal, 0.8 * lowest)
            return np.split(np.fft.rfft(fast * window * gate, axis=0), bins)[1:-1]

        def power(parts: list[Array]) -> Array:
            return np.array([(np.abs(part) ** 2).sum(axis=0) for part in parts]) + 1e-30

        # Only the probe is cut into groups, so the cuts take nothing from the arm's answer.
        gates = ndimage.gaussian_filter1d(np.array(groups, float), 0.5 * ramp)
        probes = [bands(grid.probe, gate[:, None]) for gate in gates]
        size = np.sqrt([power(probe) for probe in probes])[:, :, None, :]
        averages = np.diff(edges) * (window**2).sum() * grid.period

        def crossed(parts: list[Array]) -> Array:
            sums = [[a.T @ b.conj() for a, b in zip(parts, probe, strict=True)] for probe in probes]
            return np.array(sums) / size

        self.torque = crossed(bands(grid.command))
        outputs = bands(grid.velocity), bands(grid.position)
        self.outputs = np.array([crossed(parts) for parts in outputs])
        # What an output would show by chance, if all of it were noise.
        chance = np.sqrt([power(parts) / averages[:, None] for parts in outputs])
        self.chance = chance[:, None, :, :, None]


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
        self._doubts = spectra.chance
        self._viscous = np.maximum(dynamics.viscous.value, 0.0)
        rotor = dynamics.armature
        self._rotor = Estimate(rotor.value, np.maximum(rotor.doubt, 0.03 * np.abs(rotor.value)))
        armature = np.maximum(
            np.maximum(rotor.value, 0.5 * rotor.doubt), 1e-3 * spectra.links[0].diagonal()
        )
        turns = (spectra.frequencies + ALIASES[:, None] / spectra.period) * 2.0 * np.pi
        self._s = 1j * turns[:, None, :, None]
        damping = np.full(count, np.log(USUAL_DAMPING))
        self._guess = np.concatenate(
            [
                np.log(stiffness),
                damping,
                np.log(armature),
                np.zeros(count),
                [0.0, 0.0, 0.0, delay, 1.0],
            ]
        )
        best = self._guess
        for _ in range(2):
            best = self._best(best, -2, np.arange(0.0, 2.0 * delay + 8.0, 0.5))
            for joint in range(count):
                best = self._best(best, joint, self._guess[joint] + STIFFNESS_TRIALS)
                index = 2 * count + joint
                best = self._best(best, index, self._guess[index] + ROTOR_TRIALS)
        self._solve(best)

    @property
    def cost(self) -> float:
        return float(self._solution.cost)

    def refine(self, spectra: _Spectra) -> None:
        """Goes on with other spectra, each band weighted by what the model leaves of it."""
        self._spectra = spectra
        left = np.abs((spectra.outputs - self._modelled(self._solution.x)) / spectra.chance)
        share = np.mean(left**2, axis=(1, 4), keepdims=True)
        share = ndimage.uniform_filter1d(share, NOISE_BANDS, axis=2)
        self._doubts = spectra.chance * np.sqrt(np.maximum(share, LEAST_NOISE**2))
        self._solve(self._solution.x)

    def result(self) -> Resonance:
        spectra, vector, jacobian = self._spectra, self._solution.x, self._solution.jac
        drives, misfits = _Drives.of(vector), self._misfits(vector)
        covariance = np.linalg.pinv(jacobian.T @ jacobian)
        doubts = _Drives.of(np.sqrt(np.abs(covariance.diagonal())))
        spring_doubts = doubts.stiffness * _persistence(misfits)
        rigid = vector + np.log(100.0) * np.eye(len(vector))[: self._count]
        evidence = [np.sum(np.abs(self._misfits(trial)) ** 2) for trial in rigid]
        evidence = 2.0 * (np.array(evidence) - np.sum(np.abs(misfits) ** 2))
        # Over all poses, where the noise averages out.
        measured, modelled, torque = (
            part.sum(axis=-4, keepdims=True) / np.sqrt(len(spectra.links))
            for part in (spectra.outputs, self._modelled(vector), spectra.torque)
        )
        signal, left = np.abs([measured, measured - modelled]) / spectra.chance
        clear = signal > 4.0
        misfit = np.linalg.norm(left[clear]) / np.linalg.norm(signal[clear]) if clear.any() else 1.0
        lateness = np.append(np.zeros(len(vector) - 3), [1.0, 1.0, TORQUE_LAG / spectra.period])
        armature, stiffness = np.exp(drives.armature), np.exp(drives.stiffness)
        own = [
            np.diagonal(matrices, axis1=1, axis2=2)
            for matrices in (measured[0, 0], modelled[0, 0], torque[0])
        ]
        return Resonance(
            Estimate(lateness @ vector, np.sqrt(abs(lateness @ covariance @ lateness))),
            Estimate(armature, armature * doubts.armature),
            Estimate(stiffness, stiffness * spring_doubts),
            (evidence > EVIDENCE) & (spring_doubts < LARGEST_DOUBT),
            np.exp(drives.damping_ratio),
            self._sensors[0],
            float(misfit),
            spectra.frequencies,
            own[0] / own[2],
            own[1] / own[2],
        )

    def _solve(self, start: Array) -> None:
        reach = np.append(np.full(4 * self._count, 9.0), np.full(5, np.inf))
        # A filter of -0.5 periods would have a pole. Its bound is below 0, where the fit starts.
        lower = np.append((self._guess - reach)[:-3], [-0.25, -1.0, 0.0])
        self._solution = least_squares(
            self._residuals, start, bounds=(lower, self._guess + reach), ftol=1e-3, max_nfev=25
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
                [drives.skew, drives.damper_lead],
                [drives.smoothing * self._spectra.period / SKEW_DOUBT],
            ]
        )

    def _misfits(self, vector: Array) -> Array:
        return (self._spectra.outputs - self._modelled(vector)) / self._doubts

    def _modelled(self, vector: Array) -> Array:
        """The cross-spectra of velocity and position. Sampling folds higher frequencies in."""
        drives, s, period = _Drives.of(vector), self._s, self._spectra.period
        stiffness, armature = np.exp(drives.stiffness), np.exp(drives.armature)
        damper = 2.0 * np.exp(drives.damping_ratio) * np.sqrt(stiffness * armature)
        spring = stiffness + damper * s * (1.0 + s * DAMPER_DOUBT * drives.damper_lead)
        rotor = (armature * s + self._viscous) * s
        passed, scale = spring / (spring + rotor), np.exp(0.5 * drives.link_scale)
        whole = (s * s)[..., None] * (np.outer(scale, scale) * self._spectra.links[:, None])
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
        position = position * np.exp(s * SKEW_DOUBT * drives.skew)[..., None]
        velocity = velocity * (s / (1.0 + drives.smoothing * s * period * held))[..., None]
        return np.array([velocity.sum(axis=0), position.sum(axis=0)])
