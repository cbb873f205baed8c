"""Quantiles of Y for rows and for a population, and the steepness that two of them give.

A row's quantile is read from F's table, by `quantile_of_rows`. A population's is where the mean of
its rows' probabilities reaches q, so its gradient comes from that share, by `_inverted`. So does
that of any quantile which counts a floor or a ceiling, or mixes over an unseen term. Either then
gets its own limits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr

from csregression._arrays import Bools, Floats, Ints, critical_value
from csregression._core.terms import FULL_RANGE, LinearPredictors, abbott_correction
from csregression._curves.curve import Curve
from csregression._exceptions import warn
from csregression._inference.intervals import (
    USUAL_Z,
    Critical,
    DeltaIntervals,
    Limits,
    fieller_distances,
)
from csregression._inference.tabulation import at_other_params
from csregression._prediction.bracket import across_gaps
from csregression._prediction.gradients import Gradient, quantile_gradient
from csregression._prediction.inversion import (
    Inversion,
    Mixture,
    quantile_inversion,
    within_reach,
)
from csregression._prediction.mixtures import density_of_rows, placement_of_parts, quantiles_of_rows
from csregression._prediction.probabilities import probability_of_rows
from csregression._prediction.record import (
    Interval,
    Population,
    Record,
    Transform,
    average,
    combined,
)
from csregression._prediction.request import Request
from csregression._prediction.rows import Subjects
from csregression._prediction.tail_mass import TAIL_ADVICE, TailMass, out_of_reach

QUARTILES = np.array([0.25, 0.75])


def quantile_of_rows(request: Request, predictors: LinearPredictors, censor: Floats) -> Record:
    """Return each row's quantile at the first q, which is NaN beyond the data."""
    if request.counts_bounds or predictors.unseen is not None:
        return _overall_record(request, predictors, None)
    q = request.q[0]
    curve = request.curve
    is_reached = within_reach(curve.reach, q)
    u = curve.quantile(np.clip([q], *curve.reach) if not is_reached else np.array([q]))
    y = predictors.y_at(u)
    held = request.observed(y)

    def gradient() -> Gradient:
        return quantile_gradient(curve, predictors, u).times(_slope(request, y))

    def tail() -> TailMass | None:
        in_tail = np.array([q < curve.reach[0], q > curve.reach[1]]) & ~is_reached
        may_be = in_tail
        if is_reached and request.fit.estimator.dist is None:
            inversion = quantile_inversion(request.curve_for_limits, q, predictors.take([0]))
            may_be = np.isinf(inversion.limits(USUAL_Z)).ravel()
        return _tail_of_quantile(request, y, predictors.scale, np.array([in_tail, may_be]))

    return Record(
        curve=request.observed_curve,
        value=held if is_reached else np.full(len(y), np.nan),
        held=held,
        gradient=Gradient.later(gradient),
        possible=request.range_of_y,
        tail=tail,
    )


def _slope(request: Request, y: Floats) -> Floats:
    """Return the rate at which the observed outcome follows the quantiles ``y``.

    One that lies just beyond a bound could as well lie inside. So there the rate is the chance of
    that, under a usual quantile's error. An effect's error needs the same on the inner side too.
    """
    slope = request.slope_of_back(y)
    if not np.isfinite(request.bounds).any():
        return slope
    curve = request.curve
    u = curve.quantile(np.clip(request.q[:1], *curve.reach))
    usual = request.fit.predictors(request.fit.exog_centre[None])
    error = Record(curve, u, u, quantile_gradient(curve, usual, u)).delta_errors
    error = np.fmax(error, curve.tolerance)
    lower, upper = request.bounds
    with np.errstate(invalid="ignore"):
        chance = np.nan_to_num(ndtr((y - lower) / error) - ndtr((y - upper) / error))
    return slope * (
        chance if request.for_effects else np.where((y > lower) & (y < upper), 1, chance)
    )


def predict_quantiles(
    request: Request, predictors: LinearPredictors, subjects: Subjects
) -> list[Record]:
    """Predict each quantile of each row or of the population; NaN for one out of reach."""
    population = subjects.population if request.average else None
    each_q = [request.at(column) for column in range(len(request.q))]
    if request.counts_bounds or predictors.unseen is not None:
        return [_overall_quantile(single, predictors, population) for single in each_q]

    quantiles = _Quantiles(predictors, population)
    reach = quantiles.reach(request.curve)
    records = [_bounded_quantile(single, quantiles, subjects.censor) for single in each_q]
    pairs = zip(request.q, records, strict=True)
    unreached = [
        q for q, each in pairs if not within_reach(reach, q) and np.isnan(each.value).any()
    ]
    if unreached:
        warn(f"{out_of_reach(reach, unreached)} {TAIL_ADVICE}")
    elif request.extrapolate is None and population is None:
        _warn_if_never_observed(request, predictors)
    return records


def _warn_if_never_observed(request: Request, predictors: LinearPredictors) -> None:
    """Warn of a quantile that the smooth F reaches, although no observed share does."""
    if request.curve.runs is None:
        return
    _, _, size, events = request.curve.runs
    shares = abbott_correction(events / size, *predictors.known_range)
    unseen = [q for q in request.q if len(shares) and not shares.min() <= q <= shares.max()]
    if unseen:
        warn(
            f"No observed share reaches the quantile {unseen[0]:g}: they run from "
            f"{shares.min():.2f} to {shares.max():.2f}. Only the smoothness of F carries it that "
            "far, and it may level off first. Report the limits from extrapolate=False."
        )


@dataclass(frozen=True)
class _Quantiles:
    """The quantiles of some rows, or of their ``population``, under any table of F."""

    predictors: LinearPredictors
    population: Population | None
    _mixtures: dict[int, Mixture] = field(default_factory=dict)

    @property
    def weight(self) -> Floats | None:
        """The rows' weights in the population, if there is one."""
        return None if self.population is None else self.population.weight

    def mixture(self, curve: Curve) -> Mixture:
        """Return the population's distribution of Y, which is built once for each table."""
        assert self.population is not None
        if id(curve) not in self._mixtures:
            placement = self.predictors.placement
            self._mixtures[id(curve)] = Mixture(curve, placement, self.population.weight)
        return self._mixtures[id(curve)]

    def reach(self, curve: Curve) -> Floats:
        """Return (2,) the least and the greatest probability whose quantile the table shows."""
        return curve.reach if self.population is None else self.mixture(curve).reach

    def inversion(self, request: Request, curve: Curve) -> Inversion:
        """Return Woodruff's inversion at the request's q, under one table of F."""
        q = request.q[0]
        if self.population is None:
            return quantile_inversion(curve, q, self.predictors)
        mixture = self.mixture(curve)
        y = mixture.inverse(np.array([q]))
        share, _ = _share_below(request.on(curve), self.predictors, self.population, y)
        return mixture.inversion(q, y, share.delta_errors[0])


def _bounded_quantile(request: Request, quantiles: _Quantiles, censor: Floats) -> Record:
    """Predict one quantile. One out of reach is known if the last within reach is at its bound."""
    q = request.q[0]
    reach = quantiles.reach(request.curve)
    side = int(q > reach[1])
    if within_reach(reach, q) or np.isinf(request.bounds[side]) or reach[0] > reach[1]:
        return _quantile(request, quantiles, censor)
    last = _quantile(replace(request, q=[float(reach[side])]), quantiles, censor)
    known = np.where(last.value == request.range_of_y[side], 1, np.nan)

    def limits(z: Critical) -> Limits:
        low, high = last.limits(z)
        return known * low, known * high

    interval = Interval(lambda: known * last.errors(), limits)
    return replace(last, value=known * last.value, interval=interval)


def _quantile(request: Request, quantiles: _Quantiles, censor: Floats) -> Record:
    """Predict one quantile, with the limits that the option for the tails allows."""
    q = request.q[0]
    predictors = quantiles.predictors
    curve = request.curve
    is_reached = within_reach(quantiles.reach(curve), q)
    inversion = cache(partial(quantiles.inversion, request, curve))
    with_tails = cache(partial(quantiles.inversion, request, request.curve_for_limits))
    if quantiles.population is None:
        record = quantile_of_rows(request, predictors, censor)
        if request.fit.estimator.dist is not None:
            return replace(record, interval=_fiellers_interval(request, predictors))
    else:
        record = _population_quantile(request, quantiles, is_reached, with_tails)
    if not is_reached:
        return replace(record, interval=DeltaIntervals(record.value, record.value))

    methods = QuantileLimits(inversion)
    if request.brackets_gaps:
        methods = replace(
            methods, widened=partial(across_gaps, curve, predictors.placement, quantiles.weight)
        )
    if request.extrapolate is None:
        plateaus = request.observed_curve.levels_off()
        methods = replace(methods, with_tails=with_tails, plateaus=plateaus)
    if request.band is not None and quantiles.population is None:
        methods = replace(
            methods, by_likelihood=partial(request.band.quantile_limits, q, predictors.exog)
        )
    record = replace(
        record, interval=methods.interval(request.back, request.bounds), beyond_data=False
    )
    if not within_reach(quantiles.reach(request.observed_curve), q):
        return replace(record, beyond_data=True)

    observed = inversion
    if request.extrapolate:
        observed = cache(partial(quantiles.inversion, request, request.observed_curve))
    return replace(
        record,
        beyond_data=quantiles.population is not None and _outside_thresholds(request, quantiles),
        leans=lambda z: np.isinf(observed().limits(z)).any(axis=0),
    )


def _population_quantile(
    request: Request, quantiles: _Quantiles, is_reached: bool, with_tails: Callable[[], Inversion]
) -> Record:
    """Return a population's quantile, by inverting the mean of its rows' probabilities."""
    q = request.q[0]
    predictors, population = quantiles.predictors, quantiles.population
    assert population is not None
    mixture = quantiles.mixture(request.curve)
    y = mixture.inverse(np.array([q]))
    record = _inverted(request, y, *_share_below(request, predictors, population, y))
    through_share = record.tail

    def tail() -> TailMass | None:
        in_tail = np.array([q < mixture.limit_reach[0], q > mixture.limit_reach[1]])
        may_be = np.isinf(with_tails().limits(USUAL_Z)).ravel() if is_reached else in_tail
        scale = np.mean(predictors.scale)
        own = _tail_of_quantile(request, y, scale, np.array([in_tail, may_be]))
        tails = [each for each in (through_share(), own) if each is not None]
        if len(tails) < 2:
            return tails[0] if tails else None
        return TailMass.combined(tails, lambda rows, first, second: first + second - record.held)

    value = record.held if is_reached else np.full(1, np.nan)
    return replace(record, value=value, tail=cache(tail), beyond_data=False)


def _share_below(
    request: Request, predictors: LinearPredictors, population: Population | None, y: Floats
) -> tuple[Record, Floats]:
    """Return the share with Y at or below ``y``, in each row or a population, and its slope."""
    curve = request.curve
    censor = np.broadcast_to(y, len(predictors))
    share = probability_of_rows(request, predictors, censor)
    floor, ceiling = predictors.response_range if request.uses_bounds else FULL_RANGE
    density = density_of_rows(curve, predictors, censor) * (ceiling - floor)
    if population is None:
        return share, density
    return average(share, population), np.array([population.weight @ density])


def _inverted(request: Request, y: Floats, share: Record, density: Floats) -> Record:
    """Return the quantiles ``y``, which move against the ``share`` below them."""
    least_density = request.observed_curve.least_rate
    is_finite = np.isfinite(y) & (density > least_density)
    rate = 1 / density.clip(least_density)
    slope = _slope(request, np.where(is_finite, y, 0)) * rate
    held = share.held

    def quantile(rows: Any, moved_share: Floats) -> Floats:
        return request.observed(y[rows] - (moved_share - held[rows]) * rate[rows])

    return combined([share], quantile, [np.where(is_finite, -slope, np.nan)], request.range_of_y)


def _tail_of_quantile(request: Request, y: Floats, scale: Any, in_tail: Bools) -> TailMass | None:
    """Return how quantiles ``y`` follow the tail mass outwards, or None if they lie in none.

    ``in_tail`` (2, 2) marks each side for the mass as estimated, and then for its upper limit. A
    quantile further out moves further, so that only those at one level can cancel.
    """
    if not in_tail.any():
        return None
    q = request.q[0]
    size = len(y)
    scale = np.broadcast_to(scale, size)

    def moved(side: int, distances: Floats, rows: Ints) -> Floats:
        depth = in_tail[:, side, None, None] * (q if side else q - 1)
        return request.observed(y[rows] + depth * distances * scale[rows])

    depends = np.repeat(in_tail.any(axis=0), size).reshape(2, size)
    return TailMass(request.observed_curve, depends, np.zeros((2, 1, size)), moved)


def _outside_thresholds(request: Request, quantiles: _Quantiles) -> bool:
    """Whether a population's quantile lies beyond every threshold, which gets a warning.

    No response then bears on it, except through the model's claim that all rows share one F.
    """
    if request.fit.estimator.dist is not None:
        return False
    q = request.q[0]
    least, most = quantiles.mixture(request.curve).cdf(request.observed_curve.thresholds)
    # Beyond a threshold that is also a bound, the quantile is that bound.
    first, last = request.observed_curve.thresholds
    tolerance = request.observed_curve.tolerance
    is_bounded = request.bounds[0] >= first - tolerance, request.bounds[1] <= last + tolerance
    if (q >= least or is_bounded[0]) and (q <= most or is_bounded[1]):
        return False
    if not request.extrapolate:
        warn(
            f"The population's quantile {q:g} lies beyond the data: outside every threshold. It "
            "rests wholly on the model, so its interval may be too short. Report a quantile within "
            "the thresholds, or the share beyond the last one."
        )
    return True


@dataclass(frozen=True)
class QuantileLimits:
    """The methods that may limit some quantiles of Y.

    Attributes
    ----------
    inversion : gives the limits that stand unless another method replaces them.
    with_tails : gives the inversion of F with assumed tails, for a limit that would be infinite.
    by_likelihood : gives the limits of the profile likelihood, which replace all the others.
    widened : moves the limits out of any gaps between the rows.
    plateaus : (2,) whether F levels off below and above, and so was given no tail there.
    """

    inversion: Callable[[], Inversion]
    with_tails: Callable[[], Inversion] | None = None
    by_likelihood: Callable[[Critical], Limits] | None = None
    widened: Callable[[Limits], Limits] = lambda limits: limits
    plateaus: Any = (False, False)

    def interval(self, transform: Transform, bounds: Any = (-np.inf, np.inf)) -> Interval:
        """Return the interval for a transform of Y within ``bounds``. An infinite limit warns."""

        def back(y: Floats) -> Floats:
            return transform(np.clip(y, *bounds))

        def limits(z: Critical) -> Limits:
            low, high = np.clip(self.widened(self._limits(z)), *bounds)
            infinite = np.array([np.isinf(low).any(), np.isinf(high).any()])
            if infinite.any():
                warn(self._unbounded(infinite))
            return back(low), back(high)

        return Interval(partial(self._error, back), limits)

    def _limits(self, z: Critical) -> Limits:
        """Return the limits of Y by the best method at hand."""
        if self.by_likelihood is not None:
            return self.by_likelihood(z)
        limits = np.array(self.inversion().limits(z))
        if self.with_tails is not None and np.isinf(limits).any():
            limits = np.where(np.isinf(limits), self.with_tails().limits(z), limits)
        return limits[0], limits[1]

    def _error(self, back: Transform) -> Floats:
        """Return the standard errors that the usual intervals imply."""
        low, high = self.inversion().usual_limits()
        error = (back(high) - back(low)) / (2 * USUAL_Z)
        if self.by_likelihood is None:
            return error
        z = critical_value(0.05, None)
        low, high = self.by_likelihood(z)
        return np.where(np.isfinite(high - low), (back(high) - back(low)) / (2 * z), error)

    def _unbounded(self, infinite: Bools) -> str:
        """Word the warning of an infinite limit, given (2,) whether a lower and an upper one is."""
        at_plateau = infinite & self.plateaus
        if at_plateau.any():
            bound = "ceiling" if at_plateau[1] else "floor"
            return (
                "The response levels off near this quantile, and may never pass it, so a limit is "
                f"unbounded. If it has a {bound}, build the model with {bound}='1'. If it goes on, "
                "pass extrapolate=True."
            )
        if self.with_tails is None and tuple(self.inversion().reach) != (0, 1):
            return (
                "An interval for the quantile runs beyond the data, so that limit is unbounded. "
                "Leave out extrapolate=False to take it from the smooth tail of F."
            )
        return (
            "The response rises too slowly with T, beside its noise, to show where it passes this "
            "quantile, so a limit is unbounded. More rows, or a wider range of T, would bound it."
        )


def _fiellers_interval(request: Request, predictors: LinearPredictors) -> Interval:
    """Return a named law's interval for each row's quantile, which holds in small samples.

    The standardized error at a threshold is nearly normal, as a GLM's linear predictor is. The
    interval holds the thresholds at which Wald's interval for that holds the quantile's level. That
    is Fieller's interval, and so it agrees exactly with the interval for a probability. Where it
    has no limits, as with three failures in thirty, the profile likelihood's stand in.
    """
    curve = request.curve
    u = curve.quantile(np.array(request.q))
    y = predictors.y_at(u)

    @cache
    def moments() -> tuple[Floats, Floats, Floats]:
        """Return the quantiles' variances, and the moments of the log of one over the scale."""
        quantile = Record(curve, y, y, quantile_gradient(curve, predictors, u))
        # The distance between the quartiles is proportional to the scale of the whole error.
        lower, upper = curve.quantile(QUARTILES)[:, None]
        per = 1 / (predictors.y_at(upper) - predictors.y_at(lower))
        of_upper = quantile_gradient(curve, predictors, upper).times(per)
        of_lower = quantile_gradient(curve, predictors, lower).times(-per)
        log_scale = Record(curve, y, y, of_upper.plus(of_lower))
        return quantile.delta_errors**2, -quantile.covariances(log_scale), log_scale.delta_errors**2

    @cache
    def in_region() -> Floats:
        """Return the quantiles all over the likelihood's region."""

        def at(params: Floats) -> Floats:
            fit, moved = at_other_params(request.fit, curve, params)
            return fit.predictors(predictors.exog).y_at(moved.quantile(np.array(request.q)))

        assert request.fit.weak_region is not None
        with np.errstate(all="ignore"):
            return request.fit.weak_region.evaluate(at)

    def limits(z: Critical) -> Limits:
        down, up = fieller_distances(*moments(), z)
        fails = np.isinf(down) | np.isinf(up)
        if fails.any() and request.fit.weak_region is not None:
            low, high = request.fit.weak_region.limits(in_region(), y, np.sqrt(moments()[0]), z)
            down, up = np.where(fails, [y - low, high - y], [down, up])
        if np.isinf(np.clip([y - down, y + up], *request.bounds)).any():
            warn(
                "The response rises too slowly with T, beside its noise, to bound this quantile, "
                "so a limit is infinite. More rows, or a wider range of T, would bound it."
            )
        return request.observed(y - down), request.observed(y + up)

    return Interval(lambda: np.sqrt(moments()[0]) * _slope(request, y), limits)


class _OverallInverse:
    """The inverse of the probability of a response, in each row or a population.

    The floor's share lies below every value of Y, and the ceiling's beyond them all.
    """

    def __init__(
        self,
        request: Request,
        curve: Curve,
        predictors: LinearPredictors,
        population: Population | None,
    ) -> None:
        ends = predictors.response_range if request.uses_bounds else FULL_RANGE
        floor, ceiling = (np.broadcast_to(end, len(predictors)) for end in ends)
        self.weight: Floats | None = None
        self._reach = curve.reach
        self._inverse: Transform = partial(quantiles_of_rows, curve, predictors)
        if population is not None:
            between = population.weight * (ceiling - floor)
            self.weight = between / between.sum()
            mixture = Mixture(curve, *placement_of_parts(predictors, self.weight))
            self._reach, self._inverse = mixture.reach, mixture.inverse
            floor, ceiling = (np.array([population.weight @ end]) for end in (floor, ceiling))
        self._floor, self._ceiling = floor, ceiling

    def __call__(self, probability: Any) -> Floats:
        """Return the quantiles: infinite within a bound's share, and NaN beyond the data."""
        cdf = (probability - self._floor) / (self._ceiling - self._floor)
        inside = cdf.clip(1e-12, 1 - 1e-12)
        y = np.where(within_reach(self._reach, inside), self._inverse(inside), np.nan)
        return np.select([cdf <= 0, cdf >= 1], [-np.inf, np.inf], y)

    def limits(self, q: float, share_error: Floats, z: Critical) -> Limits:
        """Return Woodruff's limits, given the error of the share below the quantile."""
        half_width = z * share_error / (q * (1 - q))
        low, high = (self(expit(logit(q) + sign * half_width)) for sign in (-1, 1))
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _overall_record(
    request: Request, predictors: LinearPredictors, population: Population | None
) -> Record:
    """Return the quantile of everyone, with Woodruff's limits."""
    q = request.q[0]
    inverse = _OverallInverse(request, request.curve, predictors, population)
    y = inverse(q)
    missing = np.isnan(y)
    share, density = _share_below(request, predictors, population, np.where(missing, 0, y))
    record = _inverted(request, y, share, density)
    if request.for_effects:
        # No small change moves a quantile out of a bound's share.
        still = _inverted(
            request, np.where(np.isfinite(y), y, 0), share, np.where(np.isfinite(y), density, 1)
        )
        return replace(record, gradient=still.gradient.times(np.isfinite(y) * 1.0))

    if not request.counts_bounds:
        error = share.delta_errors / density.clip(request.observed_curve.least_rate)
        return replace(record, interval=_walds_interval(request, y, error))

    inverse_under = partial(_OverallInverse, request, predictors=predictors, population=population)
    for_limits = cache(partial(inverse_under, request.curve_for_limits))
    observed = cache(partial(inverse_under, request.observed_curve))

    def limits(z: Critical) -> Limits:
        low, high = np.where(missing, np.nan, for_limits().limits(q, share.delta_errors, z))
        if request.brackets_gaps:
            low, high = across_gaps(
                request.curve, predictors.placement, inverse.weight, (low, high)
            )
        return request.observed(low), request.observed(high)

    def errors() -> Floats:
        low, high = limits(USUAL_Z)
        return np.subtract(high, low, out=np.zeros(len(low)), where=high != low) / (2 * USUAL_Z)

    def leans(z: Critical) -> Bools:
        without_tail = np.isinf(observed().limits(q, share.delta_errors, z))
        with_tail = np.isfinite(for_limits().limits(q, share.delta_errors, z))
        return np.asarray((without_tail & with_tail).any(axis=0) & ~missing)

    return replace(
        record,
        interval=Interval(errors, limits),
        beyond_data=bool(request.extrapolate) and np.isnan(observed()(q)) & ~missing,
        leans=leans,
    )


def _walds_interval(request: Request, y: Floats, error: Floats) -> Interval:
    """Return the interval for the observed outcome, from Wald's for the quantiles ``y``."""

    def limits(z: Critical) -> Limits:
        return request.observed(y - z * error), request.observed(y + z * error)

    return Interval(lambda: error * _slope(request, y), limits)


def _overall_quantile(
    request: Request, predictors: LinearPredictors, population: Population | None
) -> Record:
    """Predict one quantile of everyone, and warn if the data do not reach it."""
    record = _overall_record(request, predictors, population)
    if np.isnan(record.value).any():
        q = request.q[0]
        which = "overall quantile" if request.counts_bounds else "quantile"
        warn(f"The data do not reach the {which} {q:g}, so it is NaN. {TAIL_ADVICE}")
    return record


def predict_steepness(
    request: Request, predictors: LinearPredictors, subjects: Subjects
) -> list[Record]:
    """Predict one over each row's scale: a bioassay's slope, or a Weibull's shape.

    The scale is the distance between the row's quartiles, over that of a standard law. The interval
    is Wald's, as for a probit's slope, and is cut at zero.
    """
    curve = request.curve
    least, most = request.observed_curve.reach
    is_beyond = least > QUARTILES[0] or most < QUARTILES[1]
    lower, upper = curve.quantile(QUARTILES)[:, None]
    distance = predictors.y_at(upper) - predictors.y_at(lower)
    if is_beyond and not request.extrapolate:
        warn(
            f"The steepness needs both quartiles of F, and the data reach only from {least:.2g} to "
            f"{most:.2g}, so it is NaN. {TAIL_ADVICE}"
        )
        distance = np.full(len(predictors), np.nan)
    if predictors.unseen is not None:
        return [_steepness_of_mixture(request, predictors, subjects.censor)]
    value = curve.standard_range / distance
    of_lower = quantile_gradient(curve, predictors, lower).times(value / distance)
    of_upper = quantile_gradient(curve, predictors, upper).times(-value / distance)
    gradient = of_lower.plus(of_upper)
    smooth = Record(
        request.observed_curve, value, value, gradient, (0, np.inf), beyond_data=is_beyond
    )
    if not request.brackets_gaps:
        return [smooth]
    shortest = curve.at_end_of_gap(upper, 0) - curve.at_end_of_gap(lower, 1)
    longest = curve.at_end_of_gap(upper, 1) - curve.at_end_of_gap(lower, 0)

    def limits(z: Critical) -> Limits:
        low, high = smooth.limits(z)
        with np.errstate(divide="ignore"):
            return low * (upper - lower) / longest, high * (upper - lower) / shortest.clip(0)

    return [replace(smooth, interval=Interval(smooth.errors, limits))]


def _steepness_of_mixture(request: Request, predictors: LinearPredictors, censor: Floats) -> Record:
    """Return the steepness from the records of each row's two quartiles."""
    lower, upper = (
        quantile_of_rows(replace(request, q=[q]), predictors, censor) for q in QUARTILES.tolist()
    )
    standard = request.curve.standard_range
    rate = standard / (upper.held - lower.held) ** 2
    return combined(
        [lower, upper], lambda rows, low, high: standard / (high - low), [rate, -rate], (0, np.inf)
    )
