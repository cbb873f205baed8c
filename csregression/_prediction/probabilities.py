"""Predictions at a threshold: F, the probability of the observed response, and the hazard."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import Bools, Floats, Ints
from csregression._core.laws import LAWS
from csregression._core.terms import (
    BOUNDS,
    FULL_RANGE,
    LinearPredictors,
    abbott_correction,
    response_probability,
)
from csregression._curves import raw_shares
from csregression._curves.curve import Curve
from csregression._curves.law_curve import LawCurve
from csregression._exceptions import warn
from csregression._inference.intervals import USUAL_Z, Critical, Limits, logit_limits
from csregression._prediction.contrasts import intervals_of, is_left_open, with_delta_intervals
from csregression._prediction.gradients import (
    Gradient,
    cdf_function,
    direct_gradient,
    log_hazard_function,
    logit_function,
    shift_gradient,
)
from csregression._prediction.mixtures import over_unseen_term, small_step
from csregression._prediction.profile import ProfileBand
from csregression._prediction.record import (
    PROBABILITY,
    Interval,
    Population,
    Record,
    average,
    combined,
)
from csregression._prediction.request import Request
from csregression._prediction.rows import Subjects
from csregression._prediction.tail_mass import TAIL_ADVICE, TAIL_MASS_BIAS, TailMass

#: A warning names at most so many rows.
_NAMED_ROWS = 5


@over_unseen_term
def probability_of_rows(request: Request, predictors: LinearPredictors, censor: Floats) -> Record:
    """Return F at each row's threshold or, if the floor and the ceiling count, the response's."""
    curve = request.curve
    u = predictors.index(censor)
    cdf = curve.at(u)
    value = predictors.probability(cdf) if request.uses_bounds else cdf
    floor, ceiling = predictors.response_range if request.uses_bounds else FULL_RANGE
    rise = np.broadcast_to(ceiling - floor, len(u))

    def gradient() -> Gradient:
        through_cdf = cdf_function(curve).gradient(u, predictors).times(rise)
        if not (request.uses_bounds and predictors.terms.bounds):
            return through_cdf
        return through_cdf.plus(direct_gradient(curve, predictors, predictors.d_probability(cdf)))

    def effect_of_mass(side: int, points: Floats, rows: Ints) -> Floats:
        # The curve holds the lower tail's mass below every threshold, and the upper one's above.
        return rise[rows] * ((points <= u[rows]) - (1 - side))

    def tail() -> TailMass | None:
        depends = np.array(curve.beyond_data(u, u))
        return TailMass.linear(request.observed_curve, value, depends, u[None], effect_of_mass)

    return Record(
        curve=request.observed_curve,
        value=value,
        held=value,
        gradient=Gradient.later(gradient),
        possible=PROBABILITY,
        tail=tail,
        beyond_data=np.logical_or(*request.observed_curve.beyond_data(u, u)),
    )


def predict_probability(
    request: Request, predictors: LinearPredictors, subjects: Subjects
) -> list[Record]:
    """Predict F, or the probability of a response, at each row's threshold or on average."""
    if predictors.unseen is not None:
        rows = probability_of_rows(request, predictors, subjects.censor)
        return [share_with_limits(request, rows, subjects)]
    record, beyond = _probability(request, predictors, subjects.censor, subjects.population)
    if request.brackets_gaps:
        record = replace(record, interval=_across_gaps(request, predictors, subjects, record))
    if beyond.any() and not request.extrapolate:
        warn(
            f"{_named_rows(subjects, beyond)} have T - b'X beyond the data, where F is unknown. "
            f"Their probability is held at the last value seen, and is only a bound. {TAIL_ADVICE}"
        )
    return [record]


def share_with_limits(request: Request, rows: Record, subjects: Subjects) -> Record:
    """Give some probabilities, or their average, Wald's limits for the logit.

    Where they depend on the mass beyond the data, the limits hold every value that it allows.
    """
    record = with_delta_intervals(average(rows, subjects.population) if request.average else rows)
    count = np.count_nonzero(is_left_open(record))
    if count and not request.extrapolate:
        warn(
            f"{count} probabilities depend on a part of F beyond the data. Their intervals cover "
            f"every value that it could give. {TAIL_ADVICE}"
        )

    def limits(z: Critical) -> Limits:
        low, high = logit_limits(record.value, record.errors(), z)
        return np.minimum(low, record.value), np.maximum(high, record.value)

    on_logit = replace(record, interval=Interval(record.errors, limits))
    if intervals_of(record).open_range is None or request.extrapolate:
        return on_logit
    return on_logit.widened(record.limits, record.beyond_data)


def _probability(
    request: Request, predictors: LinearPredictors, censor: Floats, population: Population
) -> tuple[Record, Bools]:
    """Return the probabilities with their own limits, and mark the rows whose tail matters."""
    u = predictors.index(censor)
    rows = probability_of_rows(request, predictors, censor)
    of_rows = partial(_row_interval, request, predictors, u, rows)
    if not request.average:
        interval = of_rows()
        usual = cache(lambda: np.where(rows.beyond_data, rows.held, interval.limits(USUAL_Z)))
        return replace(rows, interval=interval, probability_limits=usual), rows.beyond_data
    mean = average(rows, population)
    interval = _average_interval(request, predictors, u, rows, mean, population)
    interval = _within_limits_of_rows(interval, mean, of_rows, population)
    # The interval allows for such rows, and a few of them leave the estimate sound too.
    matters = np.ptp(interval.limits(0.0)) > TAIL_MASS_BIAS * interval.errors()
    return replace(mean, interval=interval), rows.beyond_data & matters


def _across_gaps(
    request: Request, predictors: LinearPredictors, subjects: Subjects, record: Record
) -> Interval:
    """Return the limits that hold for any rising F: in a gap, those at its two ends."""
    u = predictors.index(subjects.censor)

    @cache
    def at_end(end: int) -> Record:
        moved = request.curve.at_end_of_gap(u, end)
        censor = np.where(moved == u, subjects.censor, predictors.y_at(moved))
        return _probability(request, predictors, censor, subjects.population)[0]

    def limits(z: Critical) -> Limits:
        low, high = record.limits(z)
        return np.minimum(low, at_end(0).limits(z)[0]), np.maximum(high, at_end(1).limits(z)[1])

    return Interval(record.errors, limits)


def _row_interval(
    request: Request, predictors: LinearPredictors, u: Floats, rows: Record
) -> Interval:
    """Return the interval for each row's probability."""
    of_cdf = _cdf_interval(request, predictors, u)
    if request.uses_bounds:
        return _response_interval(request.curve, predictors, u, rows, of_cdf)
    return of_cdf


def _cdf_interval(request: Request, predictors: LinearPredictors, u: Floats) -> Interval:
    """Return the best interval at hand for each row's F(u)."""
    curve = request.curve
    interval = cdf_interval(curve, u, predictors.effective_covariates(u))
    if request.band is not None:
        return interval._replace(limits=_band_limits(request.band, curve, u, predictors))
    if request.extrapolate is None:
        return _within_outer_bounds(interval, curve, u, predictors.known_range)
    return interval


def cdf_interval(curve: Curve, u: Floats, covariates: Floats) -> Interval:
    """Return Wald's interval for F(u) on its link, for rows with these effective ``covariates``.

    Beyond the data, in a tail that was not reached, the interval runs to 0 or 1.
    """
    if isinstance(curve, LawCurve):
        return _law_interval(curve, u, covariates)
    on_logit = _LogitInterval(curve, u, covariates)
    return Interval(on_logit.error, on_logit.limits)


def _law_interval(curve: LawCurve, u: Floats, covariates: Floats) -> Interval:
    """Return Wald's interval for a named law's linear predictor, which is nearly normal."""
    inside = u.clip(*curve.known_span)

    @cache
    def index_error() -> Floats:
        rate = curve.read(curve.rate, inside)
        # Beyond the nodes, the error grows with the distance as it does at the last one.
        middle = curve.quantile(np.array(0.5))
        stretch = np.nan_to_num((u - middle) / (inside - middle), nan=1, posinf=0)
        return logit_function(curve).errors(inside, covariates) / rate * np.maximum(stretch, 1)

    def error() -> Floats:
        return index_error() * curve.read(curve.density, u).clip(0) * (u == inside)

    def limits(z: Critical) -> Limits:
        half_width = z * index_error()
        return curve.at(u - half_width), curve.at(u + half_width)

    return Interval(error, limits)


#: Beyond this standard error of its logit, a probability takes its error from its interval. Checked
#: by the predictions study.
VAGUE_LOGIT_ERROR = 1


class _LogitInterval:
    """Wald's interval for the logit of F(u)."""

    def __init__(self, curve: Curve, u: Floats, covariates: Floats) -> None:
        self._curve = curve
        self._u = u
        self._covariates = covariates
        self._logit = logit_function(curve)
        self.value = curve.at(u)

    def error(self) -> Floats:
        """Return the delta method's standard errors.

        Where F is all but 0 or 1, its logit is vague although F itself is not. There the error is
        kept between half and twice that which the usual interval implies, a quarter of its width.
        """
        error = self._logit_error * self.value * (1 - self.value)
        least, most = self._curve.reach
        vague = self._logit_error > VAGUE_LOGIT_ERROR
        far = ((self.value <= least) | (self.value >= most) | vague).nonzero()[0]
        low, high = self._limits(USUAL_Z, far)
        implied = (high - low) / 4
        error[far] = np.clip(error[far], implied / 2, implied * 2)
        return error

    def limits(self, z: Critical) -> Limits:
        """Return each row's limits or, for a single row, its limits at each critical value."""
        if np.ndim(z) and len(z) > len(self._u):
            return self._limits(z, np.zeros(len(z), np.intp))
        return self._limits(z, slice(None))

    @cached_property
    def _logit_error(self) -> Floats:
        """(n,) the standard error of each row's logit."""
        return self._logit.errors(self._u, self._covariates)

    def _limits(self, z: Critical, rows: Ints | slice) -> Limits:
        """Return the limits of some rows, which admit any value beyond the reach of the data."""
        curve = self._curve
        u = self._u[rows]
        value = self.value[rows]
        low = expit(self._logit_limit(z, rows, sign=-1))
        high = expit(self._logit_limit(z, rows, sign=1))
        low = np.minimum(np.minimum(low, curve.reach[1]), value)
        high = np.maximum(np.maximum(high, curve.reach[0]), value)
        below, above = curve.beyond_data(u, u)
        low[below] = 0
        high[above] = 1
        low[u == np.inf] = 1
        high[u == -np.inf] = 0
        return low, high

    def _logit_limit(self, z: Critical, rows: Ints | slice, sign: int) -> Floats:
        """Return the lower (``sign`` -1) or the upper (1) limit of the logit of some rows.

        Since F rises, an upper limit at a higher u holds too, as does a lower limit at a lower u.
        So each is the tighter of Wald's at u, and Wald's at the best node on that side of u.
        """
        curve = self._curve
        u = self._u[rows]
        # The choice of the node must not depend on the other rows' critical values.
        node_z = USUAL_Z if np.ndim(z) else z
        z = np.broadcast_to(z, len(u))
        centre = logit(self.value[rows]).clip(curve.logit[0], curve.logit[-1])
        limit = centre + sign * (z * self._logit_error[rows])

        borrowing, node = self._tighter_nodes(u, node_z, sign)
        if len(borrowing):
            covariates = self._covariates[np.arange(len(self._u))[rows][borrowing]]
            error = self._logit.errors(curve.nodes[node], covariates)
            borrowed = curve.logit[node] + sign * z[borrowing] * error
            limit[borrowing] = sign * np.minimum(sign * limit[borrowing], sign * borrowed)
        return limit

    def _tighter_nodes(self, u: Floats, z: float, sign: int) -> tuple[Ints, Ints]:
        """Return the positions in ``u`` that a node may limit more tightly, and each one's node.

        That node has the tightest limit among those that hold at u, by F's own error alone.
        """
        curve = self._curve
        # The nodes are put in order from the one whose limit holds for all the others.
        order = np.arange(len(curve.nodes))[::-sign]
        node_errors = np.sqrt(self._logit.node_covariances[0].clip(0))
        tightness = -(sign * curve.logit + z * node_errors)[order]
        is_tightest = tightness == np.maximum.accumulate(tightness)
        tightest_so_far = np.maximum.accumulate(np.where(is_tightest, np.arange(len(order)), 0))
        looser = (tightest_so_far < np.arange(len(order))).nonzero()[0]
        if not looser.size:
            return looser, looser

        rising_nodes = -sign * curve.nodes[order]
        borrowing = (-sign * u >= rising_nodes[looser[0]]).nonzero()[0]
        last_passed = rising_nodes.searchsorted(-sign * u[borrowing], "right") - 1
        return borrowing, order[tightest_so_far[last_passed]]


def _within_outer_bounds(
    interval: Interval, curve: Curve, u: Floats, known_range: tuple[float, float]
) -> Interval:
    """Tighten the limits of F at the ends of the data, by what the outermost responses prove.

    A quantile takes its limits from the same proof, so the two agree.
    """
    at_first = u <= curve.span[0] + curve.tolerance
    at_last = u >= curve.span[1] - curve.tolerance

    def limits(z: Critical) -> Limits:
        low, high = interval.limits(z)
        distinct, position = np.unique(z, return_inverse=True)
        bounds = raw_shares.bounds(curve.outer_groups, distinct)[:, position.ravel()]
        most, least = abbott_correction(bounds, *known_range)
        low = np.where(at_last, np.maximum(low, least), low)
        return low, np.where(at_first, np.minimum(high, most), high)

    return interval._replace(limits=limits) if (at_first | at_last).any() else interval


def _band_limits(
    band: ProfileBand, curve: Curve, u: Floats, predictors: LinearPredictors
) -> Callable[[Critical], Limits]:
    """Return the profile likelihood's limits for F(u). Beyond the data they run to 0 or 1."""
    below, above = curve.beyond_data(u, u)
    y = predictors.y_at(np.where(below | above, u.clip(*curve.span), u))

    def limits(z: Critical) -> Limits:
        low, high = band.probability_limits(y, predictors.exog, z)
        return np.where(below, 0, low), np.where(above, 1, high)

    return limits


def _average_interval(
    request: Request,
    predictors: LinearPredictors,
    u: Floats,
    rows: Record,
    mean: Record,
    population: Population,
) -> Interval:
    """Return Wald's interval for the logit of the ``mean`` of some ``rows``' probabilities.

    It admits any value for the rows beyond the data.
    """
    weight = population.weight
    unknown = _unknown_parts(request.curve, predictors, u, rows.value, request.uses_bounds)
    unknown = (unknown @ weight)[:, None]
    if request.uses_bounds and predictors.terms.bounds:
        limits = partial(_logit_limits, mean.value, mean.value, mean.delta_errors, unknown)
        return Interval(mean.delta_errors.copy, limits)

    # A known floor and ceiling only rescale the mean of F.
    floor, ceiling = predictors.known_range if request.uses_bounds else FULL_RANGE
    rise = ceiling - floor
    cdf = (mean.value - floor) / rise
    # Past a tail that was reached, F is 0 or 1 and has no logit, so the last node stands in.
    at_last_nodes = weight @ (u == np.inf) + (weight @ np.isfinite(u)) * request.curve.cdf[[0, -1]]
    of_cdf = partial(
        _logit_limits, cdf, cdf.clip(*at_last_nodes), mean.delta_errors / rise, unknown / rise
    )

    def rescaled(z: Critical) -> Limits:
        low, high = floor + rise * np.array(of_cdf(z))
        return low, high

    return Interval(mean.delta_errors.copy, rescaled)


def _within_limits_of_rows(
    interval: Interval, mean: Record, of_rows: Callable[[], Interval], population: Population
) -> Interval:
    """Where the logit of a mean is vague, keep its limits within the mean of its rows' limits.

    Those know that F rises. They err together at worst, so their mean holds too.
    """

    def limits(z: Critical) -> Limits:
        low, high = interval.limits(z)
        is_vague = mean.delta_errors > VAGUE_LOGIT_ERROR * mean.held * (1 - mean.held)
        if not is_vague.item() or np.size(z) > 1:
            return low, high
        rows_low, rows_high = np.array(of_rows().limits(np.ravel(z)[0])) @ population.weight
        drawn = z * np.sqrt(mean.covariances_from_rows(mean))
        return np.maximum(low, rows_low - drawn), np.minimum(high, rows_high + drawn)

    return interval._replace(limits=limits)


def _response_interval(
    curve: Curve, predictors: LinearPredictors, u: Floats, response: Record, of_cdf: Interval
) -> Interval:
    """Return the interval for each row's probability of a response, given that for its F."""
    if not predictors.terms.bounds:

        def rescaled(z: Critical) -> Limits:
            low, high = of_cdf.limits(z)
            return predictors.probability(low), predictors.probability(high)

        return Interval(lambda: np.ptp(predictors.known_range) * of_cdf.errors(), rescaled)

    def limits(z: Critical) -> Limits:
        value = response.value
        unknown = _unknown_parts(curve, predictors, u, value, with_bounds=True)
        low, high = _logit_limits(value, value, response.delta_errors, unknown, z)
        # Where F is all but 0 or 1 its logit is vague, and the limits of the parts are tighter.
        parts_low, parts_high = _limits_of_parts(curve, predictors, of_cdf, z)
        below, above = curve.beyond_data(u, u)
        low = np.maximum(low, np.where(below, 0, parts_low))
        return low, np.minimum(high, np.where(above, 1, parts_high))

    return Interval(lambda: response.delta_errors, limits)


def _unknown_parts(
    curve: Curve, predictors: LinearPredictors, u: Floats, value: Floats, with_bounds: bool
) -> Floats:
    """Return (2, n) how far each probability could fall, and rise, for lying beyond the data."""
    below, above = curve.beyond_data(u, u)
    least, most = predictors.known_range if with_bounds else FULL_RANGE
    # An estimated bound is itself uncertain where its tail was not reached.
    if "floor" in predictors.terms:
        least = 0
    if "ceiling" in predictors.terms:
        most = 1
    return np.array([(value - least) * below, (most - value) * above])


def _logit_limits(
    value: Floats, centre: Floats, error: Floats, unknown: Floats, z: Critical
) -> Limits:
    """Return limits for a probability with this ``error``, by Wald's method for its logit.

    The logit is taken at ``centre``, which is the ``value`` held off 0 and 1. The limits then move
    out by the (2, n) parts of the probability that are ``unknown`` below and above it.
    """
    low, high = logit_limits(centre, error, z)
    return (low - unknown[0]).clip(0, value), (high + unknown[1]).clip(value, 1)


def _limits_of_parts(
    curve: Curve, predictors: LinearPredictors, cdf: Interval, z: Critical
) -> Limits:
    """Return the probability with F, the floor and the ceiling all at one of their limits."""
    limits = {}
    for bound, estimate in zip(BOUNDS, predictors.response_range, strict=True):
        limits[bound] = np.broadcast_to(estimate, (2, len(predictors)))
    for bound in predictors.terms.bounds:
        block = predictors.terms.blocks[bound]
        design = predictors.design(bound)
        variance = np.einsum("ij,ij->i", design @ curve.theta_cov[block, block], design)
        limits[bound] = expit(logit(limits[bound]) + z * np.sqrt(np.abs(variance)) * [[-1], [1]])
    low, high = response_probability(np.array(cdf.limits(z)), limits["floor"], limits["ceiling"])
    return low, high


#: The step of a central difference in T, as a share of T's range. Numerical.
DERIVATIVE_STEP = 1e-6


def predict_hazard(
    request: Request, predictors: LinearPredictors, subjects: Subjects
) -> list[Record]:
    """Predict the hazard at each row's threshold, per unit of the back-transformed Y.

    It is ``f / (1 - F)`` over the row's spread, and NaN beyond the data.
    """
    observed = request.observed_curve
    curve = request.curve
    censor = subjects.censor
    u = predictors.index(censor)
    step = DERIVATIVE_STEP * float(np.ptp(observed.thresholds))
    per = request.back.slope(np.nan_to_num(censor, posinf=0, neginf=0), step)
    if predictors.unseen is not None:
        return [_hazard_of_mixture(request, predictors, censor, per)]
    value = np.exp(curve.log_hazard_at(u)) / (per * predictors.scale)
    if observed.multimodal:
        warn(
            "F has more than one hump. Smoothing lowers the hazard's peaks and fills its "
            "troughs, so its intervals may miss there. Report probabilities instead."
        )
    if np.isnan(value).any():
        warn(
            f"{_named_rows(subjects, np.isnan(value))} have T - b'X beyond the data, so their "
            f"hazard is NaN. {TAIL_ADVICE}"
        )
    of_log = Gradient.later(partial(_log_hazard_gradient, curve, predictors, u))
    smooth = hazard_interval(curve, predictors, u, value)
    # Nothing but smoothness bounds a density where no rows lie, or from a few thresholds.
    is_open = request.brackets_gaps & (curve.has_few_thresholds | (curve.at_end_of_gap(u, 0) < u))

    def limits(z: Critical) -> Limits:
        low, high = smooth.limits(z)
        return np.where(is_open, 0, low), np.where(is_open, np.inf, high)

    record = Record(
        curve=observed,
        value=value,
        held=value,
        gradient=of_log.times(value),
        possible=(0, np.inf),
        interval=smooth._replace(limits=limits),
        beyond_data=np.isnan(observed.log_hazard_at(u)),
    )
    return [record]


def _hazard_of_mixture(
    request: Request, predictors: LinearPredictors, censor: Floats, per: Floats
) -> Record:
    """Return the fall of the log of ``1 - F`` over a small step, with limits for its log."""
    step = max(small_step(request.curve), request.curve.cell_width) * predictors.scale
    below, above = (probability_of_rows(request, predictors, censor + by) for by in (-step, step))
    rate = np.broadcast_to(1 / (2 * step * per), len(censor))
    with np.errstate(all="ignore"):
        record = combined(
            [below, above],
            lambda rows, low, high: (np.log1p(-low) - np.log1p(-high)) * rate[rows],
            [-rate / (1 - below.held), rate / (1 - above.held)],
            (0, np.inf),
        )
        value = np.where(record.beyond_data & (not request.extrapolate), np.nan, record.value)
        return with_delta_intervals(replace(record, value=value, tail=lambda: None), on_log=True)


def _log_hazard_gradient(curve: Curve, predictors: LinearPredictors, u: Floats) -> Gradient:
    """Return the gradient of the log of each row's hazard of Y."""
    if isinstance(curve, LawCurve):
        z = np.where(np.isfinite(u), curve.standardized(u), np.nan)
        slope = LAWS[curve.dist].log_hazard(z)[1]
        d_coef = Gradient.dense(np.column_stack([-slope / curve.scale, -slope * z - 1]))
        gradient = d_coef.beside(shift_gradient(curve, predictors, -slope / curve.scale, u))
    else:
        gradient = log_hazard_function(curve).gradient(u, predictors)
    if "spread" not in predictors.terms:
        return gradient
    return gradient.plus(direct_gradient(curve, predictors, {"spread": -1.0}))


#: F may be flat, as no spline can be, where its logit rises slowly. Between these shares of the
#: mean rate, the hazard's lower limit goes from zero to its full value. Checked by the predictions
#: study.
FLAT_RATE_SHARES = (0.2, 0.6)


def hazard_interval(
    curve: Curve, predictors: LinearPredictors, u: Floats, value: Floats
) -> Interval:
    """Return the interval for the hazards at ``u``, which are ``value``.

    The upper limit is Wald's for the log. The lower one is Wald's for the square root, times a
    factor that falls from 1 to 0 as the slope of F's logit nears zero beside its mean.
    """

    @cache
    def log_error() -> Floats:
        if isinstance(curve, LawCurve):
            return Record(
                curve, value, value, _log_hazard_gradient(curve, predictors, u)
            ).delta_errors
        has_spread = "spread" in predictors.terms
        direct = predictors.gradient({"spread": -1.0}, u.shape) if has_spread else None
        return log_hazard_function(curve).errors(u, predictors.effective_covariates(u), direct)

    def limits(z: Critical) -> Limits:
        mean_rate = np.diff(curve.cdf) @ curve.rate[1:] / max(np.ptp(curve.cdf), 1e-300)
        rate = np.interp(u, curve.nodes, curve.rate)
        lower_factor = np.interp(rate, mean_rate * np.array(FLAT_RATE_SHARES), [0, 1])
        with np.errstate(over="ignore"):
            low = lower_factor * value * (1 - z * log_error() / 2).clip(0) ** 2
            return low, value * np.exp(z * log_error())

    return Interval(lambda: value * log_error(), limits)


def _named_rows(subjects: Subjects, marked: Bools) -> str:
    """Count the marked rows, and name the first few."""
    count = int(marked.sum())
    if subjects.labels is None:
        return f"{count} rows"
    first = [str(label) for label in subjects.labels[marked][:_NAMED_ROWS]]
    return f"{count} rows ({', '.join(first)}{', ...' if count > _NAMED_ROWS else ''})"
