"""Intervals and tests for any function of the estimates: Wald's, Fieller's and the likelihood's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from csregression._arrays import Bools, Floats, critical_value
from csregression._curves.pilot import Pilot
from csregression._inference.parallel import with_progress

# Fieller's intervals, which hold however weakly T moves the response.
#
# The data identify the direction of ``c (1, -b)``, where c is T's coefficient, and
# each parameter is a ratio with c below. Fieller's theorem inverts the test that
# ``c (estimate - value)`` is zero, which stays normal when c is near zero.


#: A score is taken as flat if the variance of the log scale is this many times the logit's: half as
#: much again in the standard error. Checked by the fieller study.
FLAT_VARIANCE_RATIO = 2.25
#: In that comparison, the logit's z for T is held within these. Checked by the fieller study.
FLAT_Z_RANGE = (1, 3)


def scale_covariance(
    pilot: Pilot, slopes: Floats, cov: Floats, design_effect: float, converged: bool
) -> Floats:
    """Return the covariance of ``log c`` with the intercept and each slope, and then its variance.

    At unit length under the logit's information, the direction sets c, so the delta method gives
    its error from ``cov``. The length has noise of its own, independent of the direction's, which
    counts when the covariates are as weak as T. Clusters raise that by their ``design_effect``.
    """
    # Only the intercept and the slopes of X are ratios.
    size = len(pilot.information)
    direction = np.append(1, -slopes[: size - 1])
    weighted = pilot.information @ direction
    gradient = weighted[1:] / (direction @ weighted)
    covariances = cov[:size, 1:size] @ gradient
    variance = gradient @ covariances[1:] + design_effect / pilot.joint_chi2
    # Far more noise than T explains comes from a flat score, and rules out neither side.
    censor_z = np.clip(pilot.censor_z, *FLAT_Z_RANGE)
    if not converged or variance > FLAT_VARIANCE_RATIO * design_effect / censor_z**2:
        covariances = np.zeros(size)
    return np.append(covariances, variance)


def fieller_limits(values: Floats, variances: Floats, scale_cov: Floats, z: Any) -> Floats:
    """Return (p, 2) limits: the roots in d of ``d^2 = z^2 Var(estimate + d log c)``.

    When c cannot be told from zero the set is the whole line, or two rays. The ray
    without the estimate belongs to a negative c, which the model rules out.

    ``scale_cov`` is from `scale_covariance`. Parameters beyond those that it covers are no ratios,
    and get Wald's limits. ``z`` is one critical value, or one for each parameter.
    """
    covariances, scale_variances = moments_with_scale(scale_cov, len(values))
    down, up = fieller_distances(variances, covariances, scale_variances, z)
    return np.column_stack([values - down, values + up])


def fieller_distances(
    variances: Floats, covariances: Floats, scale_variances: Floats, z: Any
) -> tuple[Floats, Floats]:
    """Return (n,) how far Fieller's interval reaches below each estimate, and above it.

    The estimates have these ``variances``, and ``covariances`` with ``log c``, which has the
    ``scale_variances``.
    """
    # The quadratic is ``leading d^2 - 2 linear d - constant = 0``.
    squared_z = np.where(np.isinf(z), 0, z) ** 2
    leading = 1 - squared_z * scale_variances
    linear = squared_z * covariances
    constant = squared_z * variances
    # Next to no degrees of freedom make z vast, and the interval the whole line.
    with np.errstate(over="ignore", invalid="ignore"):
        discriminant = linear**2 + leading * constant

    # Each root is written so that it stays finite where the other one passes through infinity.
    denominators = np.sqrt(discriminant.clip(0))[:, None] + np.outer(linear, [-1, 1])
    finite = (denominators > 0) & (discriminant > 0)[:, None]
    distances = np.full(denominators.shape, np.inf)
    np.divide(constant[:, None], denominators, out=distances, where=finite)
    return distances[:, 0], distances[:, 1]


_Limits = tuple[Floats, Floats]


@dataclass(frozen=True)
class LikelihoodRegion:
    """K paths of S points that lead outwards from the estimate. It needs none of the rows.

    Each path is the profile likelihood of one quantity in one direction. The limits of a quantity
    are its extremes over the points of all the paths that the likelihood ratio test accepts. They
    are the profile likelihood's if the quantity has paths of its own, and otherwise lie within
    those.

    Attributes
    ----------
    params, z : (K, S, p) the parameters at each point, and (K, S) the root of its deviance.
    profiled : (p,) marks the parameters with paths of their own, whose Wald intervals fail.
    replaces_delta_method : whether the delta method fails for every prediction too.
    """

    params: Floats
    z: Floats
    profiled: Bools
    replaces_delta_method: bool

    def evaluate(self, function: Callable[[Floats], Any]) -> Floats:
        """Return (K, S, ...) a function of the parameters at each point, once for equal points."""
        points = self.params.reshape(self.z.size, -1)
        distinct, position = np.unique(points, axis=0, return_inverse=True)
        values = np.array([function(params) for params in with_progress(distinct)])
        return values[position.reshape(self.z.shape)]

    def limits(self, values: Floats, estimate: Floats, error: Floats, z: Any) -> _Limits:
        """Return (n,) the limits of n quantities that have (K, S, n) ``values`` along the paths.

        ``z`` is one critical value, or one for each. A limit is infinite if the quantity keeps
        moving, by more than its rough standard ``error``, along a path that is never rejected.
        """
        size = np.broadcast(estimate, z).size
        values = np.broadcast_to(values, (*self.z.shape, size))
        accepted = self.z[..., None] <= np.broadcast_to(z, size)
        with np.errstate(all="ignore"):
            # Between an accepted point and a rejected one, the quantity is linear in z.
            crosses = accepted[:, :-1] & ~accepted[:, 1:]
            fraction = (z - self.z[:, :-1, None]) / np.diff(self.z)[..., None]
            at_crossing = values[:, :-1] + fraction * np.diff(values, axis=1)
            candidates = [
                np.where(accepted, values, np.nan).reshape(-1, size),
                np.where(crosses, at_crossing, np.nan).reshape(-1, size),
                np.where(accepted[:, -1], _where_heading(values, error), np.nan),
                np.broadcast_to(estimate, (1, size)),
            ]
        table = np.vstack(candidates)
        missing = np.isnan(estimate)
        low = np.where(missing, np.nan, np.fmin.reduce(table))
        return low, np.where(missing, np.nan, np.fmax.reduce(table))


#: A correlation along the paths that is this near to one is a linear relation. Numerical.
LINEAR_TOLERANCE = 1e-12


@dataclass(frozen=True)
class RegionValues:
    """Some quantities at every point of a `LikelihoodRegion`.

    ``values`` gives them as (K, S, n). It is a function since it is slow, and is often not needed.
    """

    region: LikelihoodRegion
    values: Callable[[], Floats]

    def mapped(self, function: Callable[[Floats], Floats]) -> RegionValues:
        """Return a function of the quantities, which acts along the last axis."""
        return RegionValues(self.region, cache(lambda: function(self.values())))

    def limits(
        self, estimate: Floats, error: Floats, z: Any, by_delta: Callable[[Any], _Limits]
    ) -> _Limits:
        """Return the region's limits, and where they hold too, those ``by_delta`` if wider.

        A quantity that is a parameter in other units takes that parameter's kind of limits.
        """
        low, high = self.region.limits(self.values(), estimate, error, z)
        if self.region.replaces_delta_method:
            return low, high
        delta_low, delta_high = by_delta(z)
        kinds = self._follows_parameter
        low = np.select(kinds, [low, delta_low], np.fmin(low, delta_low))
        return low, np.select(kinds, [high, delta_high], np.fmax(high, delta_high))

    @cached_property
    def _follows_parameter(self) -> list[Any]:
        """Mark (n,) the quantities that are linear in a profiled parameter, and in another one."""

        def standardized(table: Floats) -> Floats:
            deviations = table.reshape(self.region.z.size, -1)
            deviations = deviations - deviations.mean(axis=0)
            return deviations / np.linalg.norm(deviations, axis=0)

        with np.errstate(all="ignore"):
            correlations = standardized(self.values()).T @ standardized(self.region.params)
        is_linear = np.abs(correlations) > 1 - LINEAR_TOLERANCE
        profiled = self.region.profiled
        return [is_linear[:, profiled].any(axis=1), is_linear[:, ~profiled].any(axis=1)]


#: A quantity has no limit along a path if each doubling of the distance moves it this many times as
#: far as the last. One that is linear in the distance has 2. Numerical.
UNBOUNDED_GROWTH = 1.2


def _where_heading(values: Floats, error: Floats) -> Floats:
    """Return (K, n) each quantity's last value on each path, or an infinity if it does not settle.

    The last points lie at doubling distances, so a quantity without a limit moves ever further.
    """
    before_last = values[:, -2] - values[:, -3]
    last = values[:, -1] - values[:, -2]
    growing = (last / before_last > UNBOUNDED_GROWTH) & (np.abs(last) > error)
    return np.where(growing, np.copysign(np.inf, last), values[:, -1])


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


#: A ratio's error has cancelled if it is less than this share of its denominator's part. Numerical.
CANCELLED_SHARE = 1e-10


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
            # A value over itself is 1 whatever the denominator, and its error is all rounding.
            is_certain = self.error <= CANCELLED_SHARE * np.abs(self.estimate) * np.sqrt(variance)
            down, up = np.where((down == 0) | is_certain, 0, distances)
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


@dataclass(frozen=True)
class FiellerIntervals:
    """Fieller's intervals and tests for n estimates, each of which may be a ratio with c below.

    Attributes
    ----------
    estimate, error : (n,).
    with_scale : (2, n) each one's covariance with ``log c``, and the variance of that. Both are
        zero for an estimate that is no ratio, which gives Wald's interval.
    """

    estimate: Floats
    error: Floats
    with_scale: Floats

    def statistics(self, null: Any) -> Floats:
        """Return (n,) the z of each numerator ``c (estimate - null)``, as a probit prints it."""
        covariance, variance = self.with_scale
        step = self.estimate - null
        with np.errstate(all="ignore"):
            return np.asarray(
                step / np.sqrt(self.error**2 + 2 * step * covariance + step**2 * variance)
            )

    def limits(self, z: Critical) -> Limits:
        """Return the limits at a critical value. They hold zero whenever its test accepts that."""
        covariance, variance = self.with_scale
        down, up = fieller_distances(self.error**2, covariance, variance, z)
        low, high = self.estimate - down, self.estimate + up
        # Zero may lie in the other of two rays, which the interval must then reach.
        accepts_zero = np.abs(self.statistics(0.0)) < z
        return np.where(accepts_zero & (low > 0), -np.inf, low), np.where(
            accepts_zero & (high < 0), np.inf, high
        )


def moments_with_scale(scale_cov: Floats, size: int) -> Floats:
    """Return `FiellerIntervals.with_scale` for so many parameters, from their `scale_covariance`.

    Parameters beyond those that it covers are no ratios.
    """
    moments = np.zeros((2, size))
    moments[:, : len(scale_cov) - 1] = np.broadcast_arrays(scale_cov[:-1], scale_cov[-1])
    return moments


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
