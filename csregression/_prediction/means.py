"""Means of a function of Y, with intervals that admit what the data do not show.

A mean is a sum over the N + 1 masses of F, which lie below, between and above the curve's nodes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import expit

from csregression._arrays import Bools, Floats, Ints, chunk_slices
from csregression._core.factored import quadratic
from csregression._core.interpolation import Stencil
from csregression._core.terms import LinearPredictors, Placement
from csregression._curves.curve import Curve
from csregression._exceptions import CurrentStatusError, InterceptWarning, warn
from csregression._inference.fit import Fit
from csregression._inference.intervals import Critical, DeltaIntervals, Limits
from csregression._prediction.contrasts import is_left_open, with_delta_intervals
from csregression._prediction.gradients import Gradient, direct_gradient, shift_gradient
from csregression._prediction.mixtures import over_unseen_term
from csregression._prediction.quantiles import QUARTILES
from csregression._prediction.record import Interval, Population, Record, average, combined
from csregression._prediction.request import Request
from csregression._prediction.rows import Subjects
from csregression._prediction.tail_mass import TAIL_MASS_BIAS, TailMass, unreached_tails
from csregression._prediction.units import BackTransform

#: Rows at a time, since each has a value at every node.
_CHUNK = 256
#: The same for rows that read a table, so that their sums stay in the cache.
_ROWS_FROM_TABLE = 8192


@dataclass(frozen=True)
class Integrand:
    """An increasing ``function`` of Y, which sees values outside ``bounds`` moved to them.

    The bounds are two numbers, or two arrays with a value for each row. With ``by_cells``, each
    mass is spread over its cell before it is moved. That hardly changes a mean, but gives it a
    derivative that follows F and has no steps. With a ``step``, it is its own derivative, by a
    central difference.
    """

    function: BackTransform
    bounds: Any
    by_cells: bool = False
    step: float = 0.0

    def __call__(self, y: Floats, widths: Any = None) -> Floats:
        """Return the function of the restricted Y, in cells of these ``widths`` around ``y``."""
        if not self.step:
            return self._at(y, widths)
        with np.errstate(invalid="ignore"):
            rise = self._at(y + self.step, widths) - self._at(y - self.step, widths)
        return np.nan_to_num(rise, posinf=0) / (2 * self.step)

    def _at(self, y: Floats, widths: Any) -> Floats:
        """Return the function itself."""
        restricted = y.clip(*self.bounds)
        if self.by_cells and widths is not None:
            for bound, sign in zip(self.bounds, (1, -1), strict=True):
                if np.isfinite(bound).any():
                    with np.errstate(invalid="ignore"):
                        overlap = np.fmax(widths / 2 - np.abs(y - bound), 0)
                    restricted += sign * overlap**2 / (2 * widths)
        return self.function(restricted)

    @property
    def is_by_row(self) -> bool:
        """Whether each row has its own bounds."""
        return bool(np.ndim(self.bounds[0]))

    def take(self, rows: Any) -> Integrand:
        """Return the integrand of some rows."""
        return replace(self, bounds=[end[rows] for end in self.bounds]) if self.is_by_row else self

    @property
    def is_clipped_line(self) -> bool:
        """Whether it only moves Y into the bounds."""
        return self.function.function is None and not (self.by_cells or self.step)

    @property
    def extremes(self) -> tuple[float, float]:
        """Its least and its greatest value."""
        least, most = self(np.array(self.bounds))
        return np.min(least), np.max(most)


@over_unseen_term
def mean_of_rows(request: Request, predictors: LinearPredictors, censor: Floats) -> Record:
    """Return each row's mean, with the mass beyond the data at their ends.

    Theta moves that mass with the rest, so that a shift of Y gives exactly its slope.
    """
    curve = request.curve
    integrand = _integrand(request)
    placement = predictors.placement
    held, gradient = _held_means(request, predictors)

    def effect_of_mass(side: int, points: Floats, rows: Ints) -> Floats:
        y_at = placement.take(rows).y_at
        own = integrand.take(rows)
        return own(y_at(points)) - own(y_at(curve.nodes[-side]))

    def tail() -> TailMass | None:
        kinks = np.array([placement.index(bound) for bound in integrand.bounds])
        depends = np.array(curve.beyond_data(*kinks))
        return TailMass.linear(request.observed_curve, held, depends, kinks, effect_of_mass)

    record = Record(
        curve=request.observed_curve,
        value=held,
        held=held,
        gradient=gradient,
        possible=integrand.extremes,
        tail=tail,
        beyond_data=_needs_tail(request.observed_curve, placement, integrand),
    )
    return _with_bounds(record, predictors) if request.counts_bounds else record


def _held_means(request: Request, predictors: LinearPredictors) -> tuple[Floats, Gradient]:
    """Return each row's mean with its gradient, in closed form if Y stays as it is."""
    curve = request.curve
    integrand = _integrand(request)
    placement = predictors.placement
    points = curve.mass_points()
    masses = _masses(curve)
    d_masses = _steps(curve.variance[:, None] * curve.d_logit)
    origin = float(np.median(points))
    if request.is_linear:
        size = len(predictors)
        mean_u = np.full(size, origin + masses @ (points - origin))
        d_coef = np.broadcast_to((points - origin) @ d_masses, (size, d_masses.shape[1]))
        d_theta = Gradient.later(partial(shift_gradient, curve, predictors, np.ones(size), mean_u))
        scale = np.broadcast_to(placement.scale, size)
        return placement.y_at(mean_u), Gradient.dense(d_coef).beside(d_theta).times(scale)

    measures = np.column_stack([masses, d_masses])
    sums = _sums(integrand, request, placement, points, measures, check_tails=True)
    slope = replace(integrand, step=1e-6 * float(np.ptp(curve.observed_nodes)))

    def by_theta() -> Gradient:
        moments = np.column_stack([masses, masses * (points - origin)])
        d_shift, d_stretch = _sums(slope, request, placement, points, moments).T * placement.scale
        return _theta_gradient(curve, predictors, d_shift, d_stretch, origin)

    return sums[:, 0].copy(), Gradient.dense(sums[:, 1:]).beside(Gradient.later(by_theta))


def predict_mean(
    request: Request, predictors: LinearPredictors, subjects: Subjects
) -> list[Record]:
    """Predict the mean or the restricted mean, of each row or of the population."""
    fit = request.fit
    population = subjects.population if request.average else None
    record = _averaged(mean_of_rows(request, predictors, subjects.censor), population)
    if predictors.unseen is not None:
        record = with_delta_intervals(record)
        warn_if_left_open(request, record)
        return [record]
    record = replace(record, leans=partial(_leans_on_open_end, request, predictors, population))
    integrated = _with_own_interval(request, predictors, population, record)
    if (
        request.which != "mean"
        or not request.is_linear
        or request.extrapolate
        or not fit.intercept_is_mean
    ):
        return [integrated]

    # The plain mean is the intercept plus b'X, and so agrees with the table of coefficients.
    linear = _linear_means(fit, predictors, population)
    is_whole = all(fit.tails) and not request.brackets_gaps
    interval = Interval(linear.errors, linear.limits if is_whole else integrated.limits)
    if all(fit.tails) and fit.coarse:
        warn(
            "This mean is not identified: much of F lies in gaps between the values of T. Use "
            "which='restricted_mean', whose interval allows for that.",
            InterceptWarning,
        )
    return [replace(record, value=linear.estimate, interval=interval)]


def warn_if_left_open(request: Request, record: Record) -> None:
    """Warn of means with the delta method's limits, if the mass beyond the data could move them."""
    if is_left_open(record).any() and not request.extrapolate:
        warn(
            "This mean is not identified: the data do not reach "
            f"{unreached_tails(request.fit.tails)} of F. The interval covers every value that they "
            "allow. Bounds inside the data would avoid this, and extrapolate=True assumes a tail.",
            InterceptWarning,
        )


#: A mean is marked if this share of Y lies beyond every threshold, on a side with no bound. Checked
#: by the bids study.
OPEN_END_SHARE = 0.1


def _leans_on_open_end(
    request: Request, predictors: LinearPredictors, population: Population | None, z: Critical
) -> Bools:
    """Mark the means of which much lies beyond the ends of all the intervals: in an open bracket.

    No response shows that part of Y. It comes from the model's claim that all rows share one F.
    """
    curve = request.observed_curve
    fit = request.fit
    if fit.censoring is None or fit.estimator.dist is not None or curve.runs is None:
        return np.zeros(1, dtype=bool)
    is_open = np.isinf(_integrand(request).extremes)

    def open_shares(rows: LinearPredictors) -> Floats:
        below, not_above = (curve.at(rows.index(np.full(1, end))) for end in curve.thresholds)
        return np.asarray(is_open[0] * below + is_open[1] * (1 - not_above))

    shares = open_shares(predictors)
    if population is not None:
        shares = np.array([population.weight @ shares])
    # An odd row alone has no open bracket. It only lies far from the others.
    return np.minimum(shares, open_shares(fit.predictors(fit.exog_centre[None]))) > OPEN_END_SHARE


def _with_own_interval(
    request: Request, predictors: LinearPredictors, population: Population | None, record: Record
) -> Record:
    """Give some means their interval, and warn if the tail mass leaves one open or infinite.

    A mean that the tail mass leaves open lies in the middle of the range that the data allow, if
    that is finite. The range puts that mass, and that in each gap, at its near or its far end.
    """
    curve = request.curve
    needs_tail = _needs_tail(curve, predictors.placement, _integrand(request))
    if population is not None:
        needs_tail = np.atleast_1d(needs_tail.any())

    def at(points: Floats) -> Record:
        rows = _with_masses_at(request, predictors, points)
        return replace(_averaged(rows, population), influences=record.influences)

    def errors_of(means: Record) -> Floats:
        # The floor's and the ceiling's shares move with the tail mass, and so count all of it.
        source = record if request.counts_bounds else means
        return np.where(np.isinf(means.value), np.inf, source.delta_errors)

    def extremes_with(gaps: Floats) -> list[Record]:
        return [at(_extreme_points(curve, gaps, end)) for end in (0, 1)]

    errors = cache(lambda: errors_of(at(curve.mass_points())))
    value = record.value
    ends = np.array([value, value])
    placings: list[tuple[Bools, list[Record]]] = []
    unidentified = needs_tail
    if needs_tail.any():
        placings.append((needs_tail, extremes_with(_outer_gaps(request))))
        with np.errstate(invalid="ignore"):
            by_tail = np.ptp([each.value for each in placings[0][1]], axis=0)
            unidentified = needs_tail & ~(by_tail < TAIL_MASS_BIAS * errors())
    if len(curve.gaps) and (unidentified.any() or request.brackets_gaps):
        placings.append((unidentified | request.brackets_gaps, extremes_with(curve.gaps)))
    for rows, extremes in placings:
        ends = np.where(rows, [each.value for each in extremes], ends)
    with np.errstate(invalid="ignore"):
        value = np.where(unidentified & np.isfinite(ends).all(axis=0), ends.mean(axis=0), value)

    def limits(z: Critical) -> Limits:
        end_errors = np.array([errors(), errors()])
        for rows, extremes in placings:
            end_errors = np.where(rows, [errors_of(each) for each in extremes], end_errors)
        return mean_limits(ends, end_errors, np.array(record.possible), z)

    if unidentified.any():
        least, most = ends[:, unidentified.argmax()]
        which_row = " for the first such row" if len(value) > 1 else ""
        restricted = request.which == "restricted_mean"
        advice = "Bounds inside the data" if restricted else "A quantile or a restricted mean"
        warn(
            "This mean is not identified: the data do not reach "
            f"{unreached_tails(request.fit.tails)} of F, and allow any value from {least:.4g} to "
            f"{most:.4g}{which_row}. The interval covers that range. {advice} would avoid this, "
            "and extrapolate=True assumes a tail.",
            InterceptWarning,
        )
    elif np.isinf(value).any():
        warn("The mean is infinite under so long a tail. Use which='restricted_mean'.")
    return replace(record, value=value, interval=Interval(errors, limits))


def _outer_gaps(request: Request) -> Floats:
    """Return the gaps that lie beyond every threshold at the mean covariates, as a tail does."""
    fit = request.fit
    gaps = request.curve.gaps
    first, last = fit.predictors(fit.exog_centre[None]).index(request.curve.thresholds)
    return gaps[(gaps[:, 1] <= first) | (gaps[:, 0] >= last)]


def _with_masses_at(request: Request, predictors: LinearPredictors, points: Floats) -> Record:
    """Return each row's mean with F's masses at these ``points`` of the index.

    Theta moves only the mass between the nodes, since a single mean's interval treats the rest
    apart. By parts, that takes the steps of the density in place of those of F.
    """
    curve = request.curve
    integrand = _integrand(request)
    middle = np.median(curve.nodes)
    by_theta = -np.column_stack([curve.density, curve.density * (curve.nodes - middle)])
    d_cdf = np.hstack([by_theta, curve.variance[:, None] * curve.d_logit])
    measures = np.column_stack([_masses(curve), _steps(d_cdf)])
    sums = _sums(integrand, request, predictors.placement, points, measures, check_tails=True)
    value = sums[:, 0]
    d_theta = _theta_gradient(curve, predictors, sums[:, 1], sums[:, 2], middle)
    gradient = Gradient.dense(sums[:, 3:]).beside(d_theta)
    record = Record(request.observed_curve, value, value, gradient, integrand.extremes)
    return _with_bounds(record, predictors) if request.counts_bounds else record


def _theta_gradient(
    curve: Curve, predictors: LinearPredictors, d_shift: Floats, d_stretch: Floats, origin: Any
) -> Gradient:
    """Return the gradient in theta, from the rates as F shifts and stretches about an origin."""
    # The covariates are linear in u, so they are read at its mean under the shift's weights.
    mean_u = origin + d_stretch / np.where(np.abs(d_shift) > 1e-100, d_shift, 1)
    return shift_gradient(curve, predictors, d_shift, mean_u)


def _with_bounds(record: Record, predictors: LinearPredictors) -> Record:
    """Count the floor's share at the least possible value, and the ceiling's at the greatest."""
    floor, ceiling = (np.broadcast_to(end, len(record)) for end in predictors.response_range)
    least, most = np.where([floor.any(), (ceiling < 1).any()], record.possible, 0)
    if not np.isfinite([least, most]).all():
        raise CurrentStatusError(
            "With overall=True this mean is infinite: the floor's share lies below every "
            "value, and the ceiling's beyond. Use which='restricted_mean' or, for zeros under "
            "a log, back_transform=True."
        )
    offset = floor * least + (1 - ceiling) * most
    share = ceiling - floor
    overall = combined(
        [record], lambda rows, mean: offset[rows] + share[rows] * mean, [share], record.possible
    )
    if not predictors.terms.bounds:
        return overall
    mean = np.nan_to_num(record.held, posinf=0, neginf=0)
    rates = {"floor": floor * (1 - floor) * (least - mean)}
    rates["ceiling"] = ceiling * (1 - ceiling) * (mean - most)
    rates = {bound: rates[bound] for bound in predictors.terms.bounds}
    direct = direct_gradient(record.curve, predictors, rates)
    return replace(overall, gradient=overall.gradient.plus(direct))


def _linear_means(
    fit: Fit, predictors: LinearPredictors, population: Population | None
) -> DeltaIntervals:
    """Return the intercept plus b'X, with Wald intervals from the parameters' covariance."""
    sampling_variance = 0.0
    if population is None:
        exog = predictors.exog.T
    else:
        exog = (population.weight @ predictors.exog)[:, None]
        for influence in population.influences(predictors.shift):
            sampling_variance = influence.units.score_variance(influence.scores[None]).item()
    cov = fit.cov
    variance = cov[0, 0] + 2 * cov[0, 1:] @ exog + quadratic(exog, cov[1:, 1:], exog)
    error = np.sqrt(np.abs(variance) + sampling_variance)
    return DeltaIntervals(fit.params[0] + fit.params[1:] @ exog, error)


def _integrand(request: Request) -> Integrand:
    """Return the function whose mean is asked for. A conditional mean sets it against F itself."""
    is_conditional = request.which in ("conditional_mean", "imputed")
    return Integrand(request.back, request.bounds, by_cells=request.for_effects or is_conditional)


def _averaged(record: Record, population: Population | None) -> Record:
    """Return the rows' own means, or their average over a ``population``."""
    return record if population is None else average(record, population)


def _needs_tail(curve: Curve, placement: Placement, integrand: Integrand) -> Bools:
    """Mark the rows whose mean needs a part of F beyond the data."""
    return np.logical_or(*curve.beyond_data(*map(placement.index, integrand.bounds)))


#: For more rows than this, the sums are read from a table by cubics. Numerical.
TABULATED_ROWS = 200
#: That table has so many shifts to the distance between F's quartiles, and this step in the log of
#: the scale. A mean then errs by some millionths of that distance. Numerical.
SHIFTS_PER_QUARTILE_RANGE = 16
LOG_SCALE_STEP = 0.07
#: So few distinct scales get a table each. Numerical.
FEW_SCALES = 12


def _sums(
    function: Integrand,
    request: Request,
    placement: Placement,
    points: Floats,
    measures: Floats,
    check_tails: bool = False,
) -> Floats:
    """Return (n, q) each row's sums of a ``function`` of Y at the ``points``, against ``measures``.

    ``measures`` is (N + 1, q). A row enters only through its shift, its scale and its bounds. So
    many rows with the same bounds read one table over the other two.
    """
    curve = request.curve
    widths = np.pad(np.diff(curve.nodes), 1, mode="edge")
    may_diverge = check_tails and curve.reach[1] == 1

    def over(cells: Any, rows: Placement) -> Floats:
        sums = np.empty((len(rows.shift), measures.shape[1]))
        for chunk in chunk_slices(len(sums), _CHUNK * len(points) // len(points[cells])):
            some = rows.take(chunk)
            values = function.take(chunk)(
                some.y_at(points[cells, None]), widths[cells, None] * some.scale
            )
            sums[chunk] = _sums_of_values(values.T, measures[cells], may_diverge)
        return sums

    if len(placement.shift) <= TABULATED_ROWS:
        return over(slice(None), placement)
    if function.is_by_row:
        pairs, pair_of_row = np.unique(function.bounds, axis=1, return_inverse=True)
        if pairs.shape[1] * TABULATED_ROWS > len(placement.shift):
            return over(slice(None), placement)
        sums = np.empty((len(placement.shift), measures.shape[1]))
        for position, pair in enumerate(pairs.T):
            alike = pair_of_row.ravel() == position
            common = replace(function, bounds=tuple(pair))
            sums[alike] = _sums(
                common, request, placement.take(alike), points, measures, check_tails
            )
        return sums
    spacing = float(np.ptp(curve.quantile(curve.cdf[0] + np.ptp(curve.cdf) * QUARTILES)))
    spacing = max(spacing, curve.tolerance) / SHIFTS_PER_QUARTILE_RANGE
    known = request.known_sums.setdefault(
        (*function.bounds, points.tobytes(), measures.tobytes()), {}
    )
    sums = np.empty((len(placement.shift), measures.shape[1]))
    for chunk in chunk_slices(len(sums), _ROWS_FROM_TABLE):
        rows = placement.take(chunk)
        if function.is_clipped_line:
            inner = _clipped_sums(function.bounds, rows, points[1:-1], measures[1:-1])
        else:
            inner = _from_table(partial(over, slice(1, -1)), known, rows, spacing, sums.shape[1])
        # The two outer masses may be large, and would put kinks into the table.
        sums[chunk] = inner + over([0, -1], rows)
    return sums


def _clipped_sums(
    bounds: tuple[float, float], placement: Placement, points: Floats, measures: Floats
) -> Floats:
    """Return `_sums` for Y moved into the ``bounds``, from running totals over the points."""
    origin = np.median(points)
    totals, moments = (
        np.pad(terms.cumsum(axis=0), [(1, 0), (0, 0)])
        for terms in (measures, measures * (points - origin)[:, None])
    )
    first, last = (points.searchsorted(placement.index(bound)) for bound in bounds)
    at_origin = placement.y_at(origin)[:, None]
    scale = np.reshape(placement.scale, (-1, 1))
    least, most = np.nan_to_num(bounds, posinf=0, neginf=0)
    below, up_to_last = totals[first], totals[last]
    between = at_origin * (up_to_last - below) + scale * (moments[last] - moments[first])
    return np.asarray(least * below + between + most * (totals[-1] - up_to_last))


#: A mean is infinite if so many last nodes of its assumed tails still add this share of it. Checked
#: by tests/prediction/test_prediction_edges.py.
OUTER_NODES = 20
DIVERGING_SHARE = 0.02


def _sums_of_values(values: Floats, measures: Floats, may_diverge: bool) -> Floats:
    """Return ``values @ measures``, whose first column is infinite if any value is.

    Under an assumed tail it is infinite too if its last terms still count.
    """
    infinite = np.isinf(values)
    infinite_part = 0.0
    if infinite.any():
        infinite_part = np.where(infinite, values, 0).sum(axis=1)
        values = np.where(infinite, 0, values)
    sums = values @ measures
    sums[:, 0] += infinite_part
    masses = measures[:, 0]
    if may_diverge and len(masses) > 2 * OUTER_NODES:
        outer = np.r_[:OUTER_NODES, -OUTER_NODES:0]
        last_terms = values[:, outer] * masses[outer]
        diverging = np.abs(last_terms).sum(axis=1) > DIVERGING_SHARE * np.abs(values) @ masses
        sums[diverging, 0] = np.copysign(np.inf, last_terms.sum(axis=1)[diverging])
    return sums


def _from_table(
    exact: Callable[[Placement], Floats],
    known: dict[Any, Floats],
    placement: Placement,
    spacing: float,
    columns: int,
) -> Floats:
    """Interpolate an ``exact`` function of the rows' placement, from a lattice of placements.

    Its values on the lattice are taken from those that are ``known``, and added to them.
    """
    size = len(placement.shift)
    scale = np.broadcast_to(placement.scale, size)
    scales = np.unique(placement.scale)
    if len(scales) <= FEW_SCALES:
        by_scale = Stencil(scales.searchsorted(scale), np.ones((1, size)))
    else:
        log_scales = _lattice(np.log(scale), LOG_SCALE_STEP)
        by_scale = Stencil.cubic(log_scales, np.log(scale))
        scales = np.exp(log_scales)

    sums = np.zeros((columns, size))
    for position, own_scale in enumerate(scales):
        offset = position - by_scale.first
        rows = ((offset >= 0) & (offset < len(by_scale.weights))).nonzero()[0]
        shift = placement.shift[rows]
        shifts = _lattice(shift, spacing * own_scale)
        if len(shifts) < len(rows):
            new = np.array([each for each in shifts.tolist() if (each, own_scale) not in known])
            new_sums = exact(Placement(new, own_scale, placement.median))
            known.update({(each, own_scale): row for each, row in zip(new, new_sums, strict=True)})
            table = np.array([known[each, own_scale] for each in shifts.tolist()]).T.copy()
            by_shift = Stencil.cubic(shifts, shift)
            values = by_shift.read(np.nan_to_num(table, posinf=0, neginf=0))
            nearby = table[0, by_shift.first + 1]
            values[0] = np.where(np.isfinite(nearby), values[0], nearby)
        else:
            values = exact(Placement(shift, own_scale, placement.median)).T
        weight = by_scale.weights[offset[rows], rows]
        sums[:, rows] += values * np.where(np.isinf(values), 1, weight)
    return sums.T


def _lattice(values: Floats, step: float) -> Floats:
    """Return the multiples of ``step`` that a cubic needs around each of the ``values``."""
    cells = np.unique(np.floor(values / step))
    return step * np.unique(cells[:, None] + np.arange(-1, 3))


def _steps(table: Floats) -> Floats:
    """Return (N + 1, q) the steps of a ``table`` (N, q) that is zero beyond the nodes."""
    return np.diff(table, axis=0, prepend=0, append=0)


def _masses(curve: Curve) -> Floats:
    """Return (N + 1,) the mass of F below, between and above its nodes.

    Each is taken from the nearer end, so that a far tail's masses do not round to zero.
    """
    from_below = np.diff(curve.cdf, prepend=0, append=1)
    from_above = -np.diff(expit(-curve.logit), prepend=1, append=0)
    return np.where(np.append(-1, curve.logit) < 0, from_below, from_above)


def _extreme_points(curve: Curve, gaps: Floats, end: int) -> Floats:
    """Return the lowest (``end`` 0) or the highest (1) mass points that the data allow.

    The mass in each of the ``gaps`` goes to that end of it, and that of a tail not reached to
    infinity.
    """
    points = curve.mass_points()
    if len(gaps):
        gap = (gaps[:, 0].searchsorted(points) - 1).clip(0)
        inside = (points > gaps[gap, 0]) & (points < gaps[gap, 1])
        points[inside] = gaps[gap[inside], end]
    if end == 0 and not curve.tails[0]:
        points[0] = -np.inf
    if end == 1 and not curve.tails[1]:
        points[-1] = np.inf
    return points


def mean_limits(ends: Floats, errors: Floats, possible: Floats, z: Critical) -> Limits:
    """Return Wald limits below and above the (2, n) ``ends`` of a range, within the ``possible``.

    If only a least value is possible, they are Wald's for the log of the distance from it.
    """
    errors = np.where(np.isinf(ends), 0, errors)
    if np.isfinite(possible[0]) and np.isinf(possible[1]):
        above = np.maximum(ends - possible[0], 1e-300)
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = possible[0] + above * np.exp(z * errors / above * [[-1], [1]])
    else:
        low = ends[0] - z * errors[0]
        high = ends[1] + z * errors[1]
    low = np.where(ends[0] == np.inf, -np.inf, low)
    high = np.where(ends[1] == -np.inf, np.inf, high)
    return low.clip(*possible), high.clip(*possible)
