"""The evidence on the Box-Cox power of the raw threshold, and the interval that it gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from csregression._arrays import Floats, critical_value
from csregression._core.powers import POWERS_BY_ROUNDNESS, RawThreshold, lowered
from csregression._engines.protocol import Maximum
from csregression._inference.score_tests import ScoreTestResults

#: The points of the fine grid between two readings.
_GRID_STEPS = 200


#: The profile is followed until it has fallen this far, which serves levels up to 99.9%.
PROFILE_FALL = 9.0
#: The likelihood's fall counts against a power only beyond this.
LIKELIHOOD_SLACK = 3.5
#: The score is smoothed by a local line over about this many of its readings to either side.
SCORE_SMOOTHING = 1.0
#: A peak of the curve within this of the highest is a root of the score.
ROOT_TOLERANCE = 0.01


@dataclass(frozen=True)
class PowerProfile:
    """What the data say of each power.

    The likelihood also favours a power that gives F a simple shape, and its ratio is too large by a
    fifth or more. The score has that part taken out, but can fade far from the truth. So the
    score tests the powers near the likelihood's maximum, and the likelihood the others.

    Attributes
    ----------
    powers : (m,) where both were read, in order.
    loglikes : (m,) the log likelihood less F's effective parameters, over its design effect.
    scores : (m,) the score test of each power, as a standard normal value. Under a named law there
        are none, and the likelihood decides alone.
    positive : whether only powers above zero apply.
    """

    powers: Floats
    loglikes: Floats
    scores: Floats
    positive: bool

    def curve(self) -> tuple[Floats, Floats]:
        """Return a fine grid of powers, and on it minus half the chi-squared against each."""
        if not len(self.scores):
            return self._grid, self._smooth_loglikes()
        by_score = -(self._smooth_scores() ** 2) / 2
        evidence = np.minimum(by_score, self._smooth_loglikes() + LIKELIHOOD_SLACK)
        return self._grid, evidence - evidence.max()

    @property
    def best(self) -> float:
        """The power at which the score is zero or, of several, the most likely."""
        grid, evidence = self.curve()
        padded = np.pad(evidence, 1, constant_values=-np.inf)
        is_peak = evidence >= np.maximum(padded[2:], padded[:-2])
        is_root = is_peak & (evidence > -ROOT_TOLERANCE)
        return float(grid[np.where(is_root, self._smooth_loglikes(), -np.inf).argmax()])

    @property
    def chosen(self) -> float:
        """The roundest power in the 95% interval, and of equally round ones the nearest `best`."""
        low, high = self.limits(0.05)
        best = self.best
        rounded = [[round(best, digits)] for digits in (1, 2, 3)]
        for candidates in (*POWERS_BY_ROUNDNESS, *rounded):
            inside = [p for p in candidates if low <= p <= high and (p > 0 or not self.positive)]
            if inside:
                # Adding zero turns a negative zero into a plain one.
                return float(min(inside, key=lambda power: abs(power - best))) + 0.0
        return best

    def limits(self, alpha: float) -> Floats:
        """Return the outermost powers not rejected. Beyond the search, no limit is known."""
        grid, evidence = self.curve()
        outermost = (evidence >= -interval_depth(alpha)).nonzero()[0][[0, -1]]
        open_ends = [0 if self.positive else -np.inf, np.inf]
        return np.where(outermost == [0, len(grid) - 1], open_ends, grid[outermost])

    @cached_property
    def _positions(self) -> Floats:
        """The fine grid, counted in readings from the first."""
        return np.arange(_GRID_STEPS * (len(self.powers) - 1) + 1) / _GRID_STEPS

    @cached_property
    def _grid(self) -> Floats:
        """The powers of the fine grid."""
        return np.interp(self._positions, np.arange(len(self.powers)), self.powers)

    def _smooth_loglikes(self) -> Floats:
        """Interpolate the log likelihood to the grid by Akima's cubics, with its maximum at zero.

        Its fall is compressed first, since a very low value would make the cubics swing.
        """
        scale = 3 * PROFILE_FALL
        compressed = np.log1p((self.loglikes.max() - self.loglikes) / scale)
        on_grid = interpolate.Akima1DInterpolator(self.powers, compressed)(self._grid)
        loglikes = -scale * np.expm1(on_grid)
        return loglikes - loglikes.max()

    def _smooth_scores(self) -> Floats:
        """Smooth the scores to the grid by a local line.

        Tied or exact times make the score jump as they cross the spline's cells.
        """
        distance = (self._positions[:, None] - np.arange(len(self.powers))) / SCORE_SMOOTHING
        kernel = np.exp(-(distance**2) / 2)
        kernel /= kernel.sum(axis=1, keepdims=True)
        centre = kernel @ self.powers
        deviations = self.powers - centre[:, None]
        slope = (kernel * deviations) @ self.scores / (kernel * deviations**2).sum(axis=1)
        return kernel @ self.scores + slope * (self._grid - centre)


def interval_depth(alpha: float) -> float:
    """Return how far below the maximum of a log likelihood an interval of this level ends."""
    return float(critical_value(alpha, None)) ** 2 / 2


#: Stands for the log likelihood where that cannot be computed.
_HOPELESS = -1e30


class _PowerReading(NamedTuple):
    """The evidence at one power; see `PowerProfile`."""

    loglike: float
    score: float


_Read = Callable[[float], _PowerReading]


class PowerFamily:
    """The model that ``base`` fits, at any power of its raw threshold, after Box and Cox (1964)."""

    def __init__(self, base: Maximum, raw: RawThreshold) -> None:
        self._base = base
        self._sample_at = raw.powers_of(base.sample)
        self._positive = raw.positive

    def fit(self, power: float) -> tuple[Maximum, float]:
        """Return the fit at one power, and its log likelihood on the raw scale."""
        # A power far from the right one can round the values together.
        with np.errstate(all="ignore"):
            fitted = self._base.refit(self._sample_at(power))
            loglike = fitted.loglike(partial(lowered, power=power))
        return fitted, loglike if np.isfinite(loglike) else _HOPELESS

    def profile(self, points: int) -> PowerProfile:
        """Return the evidence at so many ``points`` near its peak."""
        return _profile(self._read, self._positive, points)

    def tests(self, power: float, kind: str) -> ScoreTestResults:
        """Run the specification tests at one power. ``kind`` is the layout's."""
        fitted, _ = self.fit(power)
        return fitted.tests(kind)

    def _read(self, power: float) -> _PowerReading:
        """Fit at one power, and test by the score whether that power should change."""
        fitted, loglike = self.fit(power)
        centre = fitted.sample.censor_centre

        def d_censor(censor: Floats) -> Floats:
            """Return the derivative of T in the power, but for its location and its unit."""
            values = censor + centre
            return power * values * np.log(np.abs(values) + 1e-300)

        # At the log, that derivative is the square of T.
        score = fitted.bend_score(d_censor if power else np.square)
        penalized = loglike - fitted.shape_parameters
        return _PowerReading(penalized / self._base.mean_design_effect, score)


#: Each round halves the steps near the maximum, so these find an interval 0.001 wide.
PROFILE_ROUNDS = 12


def _profile(read: _Read, positive: bool, points: int) -> PowerProfile:
    """Read the evidence outwards, and then finer until so many ``points`` lie near its peak."""
    readings = _read_outwards(read, positive)
    for _ in range(PROFILE_ROUNDS):
        powers = np.array(sorted(readings))
        loglikes, scores = np.array([readings[power] for power in powers]).T
        profile = PowerProfile(powers, loglikes, scores[~np.isnan(scores)], positive)
        near = loglikes > loglikes.max() - PROFILE_FALL
        if near.sum() >= points:
            break
        midpoints = (powers[1:] + powers[:-1]) / 2
        for power in midpoints[near[1:] | near[:-1]].tolist():
            readings[power] = read(power)
    return profile


#: Where the profile is first read, for any power and for positive ones. Both start at 0.5.
ANY_POWERS = (-3, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3)
POSITIVE_POWERS = (0.02, 0.1, 0.25, 0.5, 1, 1.5, 2, 3)


def _read_outwards(read: _Read, positive: bool) -> dict[float, _PowerReading]:
    """Read the usual powers up from a half and then down, until the likelihood falls."""
    usual = np.array(POSITIVE_POWERS if positive else ANY_POWERS)
    readings: dict[float, _PowerReading] = {}
    for powers in (usual[usual >= 0.5], usual[usual < 0.5][::-1]):
        for power in powers.tolist():
            readings[power] = read(power)
            highest = max(reading.loglike for reading in readings.values())
            if not readings[power].loglike > highest - PROFILE_FALL:
                break
    return readings
