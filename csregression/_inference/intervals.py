"""Intervals and tests for any function of the estimates: a contrast, an effect or a parameter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from csregression._arrays import Floats, critical_value
from csregression._inference.fieller import fieller_distances
from csregression._inference.region import RegionValues

#: The lower limits, and the upper ones.
Limits = tuple[Floats, Floats]
#: A finite critical value for all the rows, or (n,) one for each. A single row takes any number.
Critical = Any

#: A standard error that stands for a curved interval is a quarter of that interval at this critical
#: value. It also picks the node from which a far probability borrows its limit. Checked by the
#: predictions study.
USUAL_Z = 2.0


#: Stands in for an infinite critical value, which would make NaN of an error of zero.
_BOUNDLESS = 1e100


@dataclass(frozen=True)
class DeltaIntervals:
    """The delta method's intervals for n estimates, widened by whatever the data leave open.

    Attributes
    ----------
    estimate, error : (n,) on the working scale, which is the log if ``on_log``.
    open_range : (2, 2, n) the least and the greatest value that F's unseen mass allows: with that
        mass as estimated, and then `USUAL_Z` errors larger. None if there is no such mass.
    denominator : (2, n) for Fieller's interval of a ratio, the covariance of the estimate with the
        log of its denominator, and the variance of that log.
    region : the estimates all over the likelihood's region, if it has no maximum.
    possible : the least and the greatest value that any estimate could have, in its own units.
    """

    estimate: Floats
    error: Floats
    open_range: Floats | None = None
    denominator: Floats | None = None
    region: RegionValues | None = None
    on_log: bool = False
    possible: tuple[float, float] = (-np.inf, np.inf)

    def errors(self) -> Floats:
        """Return (n,) the standard errors, in the estimates' own units."""
        with np.errstate(all="ignore"):
            error = self.error * np.exp(self.estimate) if self.on_log else self.error
        error = np.where(np.isnan(error), np.inf, error)
        return np.where(np.isnan(self.estimate), np.nan, error)

    def limits(self, z: Critical) -> Limits:
        """Return the limits at a critical value, in the estimates' own units."""
        with np.errstate(all="ignore"):
            limits = np.array(self._working_limits(z))
            low, high = (np.exp(limits) if self.on_log else limits).clip(*self.possible)
        return low, high

    def statistics(self, null: Any) -> Floats:
        """Return (n,) the critical values at which the intervals just hold ``null``, with a sign.

        For Wald's interval that is the distance in standard errors.
        """
        with np.errstate(all="ignore"):
            null = np.log(null) if self.on_log else null
            distance = self.estimate - null
            if self.open_range is None and self.denominator is None and self.region is None:
                wald = np.nan_to_num(distance / self.error, posinf=np.inf, neginf=-np.inf)
                return np.where(np.isnan(distance), np.nan, wald)
            z = _critical_value_at_null(self.estimate, self.error, self._working_limits, null)
            return np.sign(distance) * z

    def _working_limits(self, z: Critical) -> Limits:
        """Return the limits on the working scale."""
        if self.region is None:
            return self._limits_from_errors(z)
        return self.region.limits(self.estimate, self.error, z, self._limits_from_errors)

    def _limits_from_errors(self, z: Critical) -> Limits:
        """Return the open range, widened by the sampling error. Without that they are infinite."""
        down = up = z * self.error
        if self.denominator is not None:
            covariance, variance = self.denominator
            distances = np.array(fieller_distances(self.error**2, covariance, variance, z))
            # A denominator that could be zero could have either sign.
            distances = np.where(np.isinf(distances).any(axis=0), np.inf, distances)
            down, up = np.where(down == 0, 0, distances)
        least = most = self.estimate
        if self.open_range is not None:
            # The range grows in proportion to z, as the unseen mass does.
            as_estimated, enlarged = self.open_range
            growth = np.nan_to_num(enlarged - as_estimated, posinf=np.inf, neginf=-np.inf)
            least, most = as_estimated + np.where(z == 0, 0, growth * z / USUAL_Z)
        low, high = least - down, most + up
        is_known = ~np.isnan(self.estimate)
        low = np.where(np.isnan(low) & is_known, -np.inf, low)
        high = np.where(np.isnan(high) & is_known, np.inf, high)
        return np.minimum(low, self.estimate), np.maximum(high, self.estimate)


def logit_limits(probability: Floats, error: Floats, z: Critical) -> Floats:
    """Return (2, n) Wald's limits on the logit scale, for a probability with this ``error``."""
    centre = probability.clip(1e-12, 1 - 1e-12)
    half_width = z * error / (centre * (1 - centre))
    return special.expit(special.logit(centre) + half_width * np.array([[-1], [1]]))


def limits_at_level(
    value: Floats, limits: Callable[[Critical], Limits], alpha: float, df: Any
) -> Limits:
    """Return some ``limits`` for each row's ``df``. At zero they are the most extreme possible."""
    z = critical_value(alpha, df)

    def restore_infinity(limit: Floats) -> Floats:
        boundless = np.isinf(z) & (np.abs(limit) > _BOUNDLESS**0.5)
        return np.where(boundless, np.copysign(np.inf, limit), limit)

    low, high = map(restore_infinity, limits(np.minimum(z, _BOUNDLESS)))
    # Rounding, or an estimate from the NPMLE, can leave a value just outside.
    finite = np.isfinite(value)
    return np.where(finite & (low > value), value, low), np.where(
        finite & (high < value), value, high
    )


def two_sided_pvalues(statistics: Floats, df: Any) -> Floats:
    """Return the p-values by Student's law, or by the normal law if ``df`` is None."""
    if df is None:
        return 2 * special.ndtr(-np.abs(statistics))
    return 2 * special.stdtr(np.maximum(df, 1), -np.abs(statistics) * np.not_equal(df, 0))


#: The search for a p-value takes so many steps at most, up to this critical value. Numerical.
PVALUE_STEPS = 20

GREATEST_Z = 1e3


def _critical_value_at_null(
    estimate: Floats, error: Floats, limits: Callable[[Floats], Limits], null: Any
) -> Floats:
    """Return (n,) the least critical value at which each interval holds the ``null`` value.

    ``limits`` gives the intervals around ``estimate`` at (n,) critical values. They are nearly
    linear in those, so each guess is scaled by how far it falls short, within a bracket. The first
    guess is Wald's, from the standard ``error``.
    """
    distance = np.abs(estimate - null)
    # A ratio of 1e6 is no nearer to equality when its limit has come down to 100.
    tolerance = 1e-4 / np.fmax(1, np.abs(null) * distance)

    def shortfall(z: Floats) -> Floats:
        """Return the factor by which the interval must grow to reach the null."""
        low, high = limits(z)
        factor = distance / np.where(estimate > null, estimate - low, high - estimate)
        holds_null = (low <= null) & (null <= high)
        return np.where(np.isfinite(factor), factor, np.where(holds_null, 0.5, 2.0))

    too_small = np.zeros(len(distance))
    large_enough = np.full(len(distance), GREATEST_Z)
    # The tail mass alone may let the interval hold the null, and the p-value is then one.
    differs = shortfall(too_small) > 1
    z = np.nan_to_num(distance / error, nan=2.0).clip(1e-9, GREATEST_Z)
    for step in range(PVALUE_STEPS):
        factor = shortfall(z)
        too_small = np.where(factor > 1, z, too_small)
        large_enough = np.where(factor > 1, large_enough, z)
        bracket_is_narrow = large_enough - too_small < 1e-3 * large_enough
        done = ~differs | (np.abs(factor - 1) < tolerance) | bracket_is_narrow
        if done.all():
            break
        # Where the limit is far from linear in z, the bracket is halved on the log scale in turn.
        scaled = np.minimum(z * factor, GREATEST_Z)
        halved = np.sqrt(too_small.clip(large_enough / 16) * large_enough)
        may_scale = step < 4 or step % 3 == 0
        use_scaled = (scaled > too_small) & (scaled <= large_enough) & may_scale
        z = np.where(done, z, np.where(use_scaled, scaled, halved))

    # A limit that a bound stops at the null rests there, and its arrival is what counts.
    resting = differs & (shortfall(0.9 * z) <= 1)
    if resting.any():
        z = _bisect(shortfall, np.where(resting, 0, z), z)
    return z * differs


def _bisect(shortfall: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Return the least value between ``low`` and ``high`` whose shortfall is at most one."""
    for _ in range(PVALUE_STEPS):
        middle = (low + high) / 2
        reaches = shortfall(middle) <= 1
        low = np.where(reaches, low, middle)
        high = np.where(reaches, middle, high)
    return high
