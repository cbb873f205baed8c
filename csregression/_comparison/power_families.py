"""One model at each power of its raw threshold, and the search for the likely powers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from csregression._arrays import Floats
from csregression._comparison.power_profile import PROFILE_FALL, PowerProfile
from csregression._core.powers import RawThreshold, lowered
from csregression._diagnostics.score_tests import ScoreTestResults
from csregression._engines.protocol import Maximum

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
