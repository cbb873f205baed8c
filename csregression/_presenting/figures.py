"""The numbers behind the plots: axes, curves with their bands, scores and residuals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import optimize, special

from csregression._arrays import Floats, Ints
from csregression._core.factored import SharedColumns
from csregression._core.sample import Clusters
from csregression._core.terms import LinearPredictors, abbott_correction
from csregression._curves.curve import Curve
from csregression._engines.protocol import Engine
from csregression._exceptions import CurrentStatusError, quietly
from csregression._inference.fit import Fit
from csregression._inference.intervals import limits_at_level
from csregression._prediction.answers import answer
from csregression._prediction.probabilities import cdf_interval
from csregression._prediction.record import Population
from csregression._prediction.request import Request
from csregression._prediction.residuals import Residuals
from csregression._prediction.rows import Subjects, pooled_if_many
from csregression._prediction.units import RISING_STEP, BackTransform
from csregression._presenting import plots
from csregression._presenting.groups import Group
from csregression._presenting.observed import ObservedShares
from csregression._reading.columns import options, parsing
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


#: On the scale of T, controls stand this share of its range left of the lowest dose.
_CONTROL_OFFSET = 0.15


@dataclass(frozen=True)
class ThresholdAxis:
    """Thresholds that run over ``span`` (2,), shown after a back-transform under a ``label``."""

    label: str
    back: BackTransform
    span: Floats

    def place(self, thresholds: Floats) -> Floats:
        """Return the positions of some values of T. That of the log of zero is finite too."""
        finite = thresholds[np.isfinite(thresholds)]
        self.back.require_rising(finite, RISING_STEP * np.ptp(self.span))
        positions = self.back(thresholds, finite_range=self.span)
        of_controls = self.back(self.span[:1] - _CONTROL_OFFSET * np.ptp(self.span))
        return np.where(positions == -np.inf, of_controls, positions)

    def form(self, has_controls: bool) -> plots.Axis:
        """Return how to draw it. It is logarithmic if even steps of T are even factors."""
        values = self.back(np.linspace(self.span[0], self.span[1], 5))
        is_log = False
        if self.back.function is not None and (values > 0).all():
            factors = values[1:] / values[:-1]
            is_log = bool(np.allclose(factors, factors[0], rtol=1e-3))
        is_raw = self.back.function is not None
        return plots.Axis(self.label, (values[0], values[-1]), is_raw, is_log, has_controls)


#: The points of one person's curve, and of an average one, which costs more.
_CURVE_POINTS = 200
_AVERAGE_POINTS = 60
#: A hazard is drawn until F reaches this. It means little where nearly everyone has had the event.
_LAST_CDF_OF_HAZARD = 0.99


def line_of(
    request: Request,
    group: Group,
    axis: ThresholdAxis,
    alpha: float,
    observed: ObservedShares | None,
) -> plots.Line:
    """Return a group's curve and, given the ``observed`` shares, its points.

    A curve with points is the average over the group's own rows. Where those differ along T, each
    point is set beside the average over its own rows. Beside a curve of F, the points are corrected
    for the floor and the ceiling by Abbott's formula.
    """
    members = group.members
    if observed is None or members is None or not members.any():
        return plots.Line(group.label, group.colour, *_curve(request, group.rows, axis, alpha))

    data = observed.data
    shares = observed.table(members)[[0, 1, 3, 4]]
    if request.which == "prob":
        bounds = request.fit.predictors(data.exog.T[members]).response_range
        shares[1:] = abbott_correction(shares[1:], *map(np.mean, bounds))
    points = np.array([axis.place(shares[0]), *shares[1:]])
    is_dosed = np.isfinite(shares[0])
    own = partial(replace, own_effect=group.rows.own_effect)
    if observed.differ_along_threshold(members):
        positions = members.nonzero()[0]
        bin_of_row = observed.bins_of(members)
        bins = [
            own(_rows_at(data, positions[bin_of_row == each])) for each in is_dosed.nonzero()[0]
        ]
        mean_exog = np.array([each.population.weight @ each.exog for each in bins])
        heights = _heights(replace(request, average=True), bins, mean_exog, alpha)
        return plots.Line(group.label, group.colour, points[0, is_dosed], *heights, points, True)
    rows = own(_rows_at(data, members.nonzero()[0])).at(0.0)
    curve = _curve(request, rows.mean_row if rows.alike else rows, axis, alpha, shares[0, is_dosed])
    return plots.Line(group.label, group.colour, *curve, points)


def _rows_at(data: Dataset, positions: Ints) -> Subjects:
    """Return some rows of the fit, with their own thresholds and weights."""
    weight = data.weight()[positions]
    population = Population(weight / weight.sum())
    return Subjects(data.exog.T[positions], data.censor[positions], population)


def _heights(
    request: Request, groups: list[Subjects], mean_exog: Floats, alpha: float
) -> tuple[Floats, plots.Band | None]:
    """Return the predictions that make a curve, and any band. ``mean_exog`` has a row for each."""
    fit = request.fit
    with quietly():
        predicted = answer(request, groups)[0]
        if not fit.has_cov:
            return predicted.value, None
        limits = predicted.at_level(alpha, fit.df_at(mean_exog, request.uses_bounds))
    return predicted.value, plots.Band(*limits)


def _curve(
    request: Request, group: Subjects, axis: ThresholdAxis, alpha: float, seen: Floats | None = None
) -> tuple[Floats, Floats, plots.Band | None]:
    """Return the positions, the values and any band of one person's curve, or of a group's average.

    It runs over the thresholds at which the group was ``seen``, if they are given.
    """
    fit = request.fit
    mean_exog = (group.population.weight @ group.exog)[None]
    low, high = _range_to_draw(request, group.mean_row.predictors(fit), seen)
    is_person = len(group.exog) == 1
    thresholds = np.linspace(low, high, _CURVE_POINTS if is_person else _AVERAGE_POINTS)
    if is_person:
        groups = [replace(group, exog=mean_exog.repeat(len(thresholds), axis=0), censor=thresholds)]
    else:
        exog = SharedColumns.of(np.asarray(group.exog))
        at_each = [
            replace(group, exog=exog, censor=np.broadcast_to(t, len(exog))) for t in thresholds
        ]
        groups = pooled_if_many(fit, at_each)

    request = replace(request, average=not is_person)
    at_each_threshold = mean_exog.repeat(len(thresholds), axis=0)
    return axis.place(thresholds), *_heights(request, groups, at_each_threshold, alpha)


def _range_to_draw(
    request: Request, row: LinearPredictors, seen: Floats | None
) -> tuple[float, float]:
    """Return the least and the greatest T at which the data show the curve of one ``row``.

    They are kept within the thresholds of the data, unless that would leave nothing to draw.
    """
    curve = request.observed_curve
    if seen is not None and len(seen) > 1 and request.which != "hazard":
        return seen.min(), seen.max()
    index_range = curve.span
    if request.which == "hazard":
        index_range = curve.quantile(np.array([0, _LAST_CDF_OF_HAZARD])).clip(*curve.span)
    first, last = row.y_at(index_range[:, None])[:, 0]
    if row.unseen is not None:
        first, last = first + row.unseen.values.min(), last + row.unseen.values.max()
    low = max(first, curve.thresholds[0])
    high = min(last, curve.thresholds[1])
    return (low, high) if low < high else (first, last)


#: A score is drawn at these numbers of standard errors from the estimate.
_SCORE_OFFSETS = np.linspace(-4, 4, 161)


def plot_cdf(
    ax: Axes | None, name: str, fit: Fit, curve: Curve, alpha: float, normal: bool
) -> Figure:
    """Draw F, with the band of the probability at the mean covariates, and perhaps a normal F."""
    nodes = _nodes_to_draw(fit, curve)
    band = None
    if fit.has_cov:
        exog = np.tile(fit.exog_centre, (len(nodes), 1))
        covariates = fit.predictors(exog).effective_covariates(nodes)
        limits = cdf_interval(curve, nodes, covariates).limits
        lower, upper = limits_at_level(curve.at(nodes), limits, alpha, fit.df_at(exog))
        band = plots.Band(lower, upper)
    xlabel = f"{name}, less the covariates' effects" if len(fit.exog_centre) else name
    normal_cdf = _closest_normal(curve, nodes) if normal else None
    cdf = curve.read(curve.cdf, nodes)
    return plots.distribution(
        ax, nodes, cdf, curve.npmle_steps, band, plots.band_label(alpha), normal_cdf, xlabel
    )


#: The table of an error with an unseen term runs far beyond the data, and is drawn to this level.
_FAINTEST_SHARE = 1e-4


def _nodes_to_draw(fit: Fit, curve: Curve) -> Floats:
    """Return the nodes at which F is drawn."""
    if fit.unseen is None:
        return curve.observed_nodes
    return np.unique(
        curve.nodes.clip(*curve.quantile(np.array([_FAINTEST_SHARE, 1 - _FAINTEST_SHARE])))
    )


def _closest_normal(curve: Curve, nodes: Floats) -> Floats:
    """Return (N,) the normal distribution function that is closest to F, at some ``nodes``.

    It is fitted by least squares. A node's weight is its spacing over the variance of F's logit
    there, so the fit is closest where the data are.
    """
    cdf = curve.read(curve.cdf, nodes)
    standardized = (nodes - nodes.mean()) / nodes.std()
    logit_variance = curve.read(curve.table_covariance(curve.d_logit)[0], nodes)
    # Without a covariance, only the spacing counts.
    logit_variance = np.nan_to_num(logit_variance, nan=1.0)
    root_weight = np.sqrt(np.gradient(standardized) / (logit_variance + 1e-300))

    def normal_cdf(probit_line: Floats) -> Floats:
        """Return the normal F whose probit has this intercept and this slope."""
        intercept, slope = probit_line
        return special.ndtr(intercept + slope * standardized)

    best = optimize.least_squares(lambda line: root_weight * (normal_cdf(line) - cdf), [0, 1])
    return normal_cdf(best.x)


def plot_score(
    ax: Axes | None, layout: Layout, engine: Engine, fit: Fit, cov: Floats, slope: str | int | None
) -> Figure:
    """Draw one component of the score along its ``slope``, with the others at their estimates.

    ``cov`` (p, p), which has the intercept first, gives the standard error that sets the range.
    """
    names = layout.parameters
    if not names:
        raise CurrentStatusError("The model has no slopes, so it has no score to plot.")
    position = options.position("slope", 0 if slope is None else slope, names)
    slopes = fit.params[1:]
    error = cov[position + 1, position + 1] ** 0.5
    grid = slopes[position] + error * _SCORE_OFFSETS
    points = np.tile(slopes, (len(grid), 1))
    points[:, position] = grid
    values = engine.objective(fit, points)[:, position]
    method = fit.estimator.method
    label = "profile log likelihood" if method == "profile" else f"{method} score"
    return plots.score_curve(ax, names[position], grid, values, slopes[position], label)


#: Rows are drawn one by one if they are so few, and hold so many individuals on average.
_MOST_ROWS = 300
_LEAST_SIZE = 5
#: Otherwise they are summed in bins: about the root of their number, within these.
_BINS = (8, 40)


class ResidualPoints(NamedTuple):
    """(m,) positions and residuals, the names of any levels, and whether rows were summed."""

    x: Floats
    z: Floats
    levels: list[str]
    binned: bool


def residual_points(
    data: Dataset, residuals: Residuals, clusters: Clusters | None, variable: Any
) -> ResidualPoints:
    """Return each batch's Pearson residual or, for many or small rows, that of bins of them.

    A bin's allows for survey weights, and for clusters where they raise its variance.
    """
    levels: list[str] = []
    if parsing.is_numeric(variable):
        x = parsing.as_numbers(variable, "x")
    else:
        codes, labels = parsing.factorize(variable)
        x = np.where(codes < 0, np.nan, codes)
        levels = [str(label) for label in labels]
    shown = ~np.isnan(x)
    if shown.sum() <= _MOST_ROWS and residuals.size.mean() >= _LEAST_SIZE:
        return ResidualPoints(x[shown], residuals.pearson[shown], levels, binned=False)

    weight = data.weight()[shown]
    count = (data.events + data.nonevents)[shown]
    bins = _bins(x[shown], weight * residuals.variance[shown], is_factor=bool(levels))
    terms = weight * residuals.response[shown]
    variance = np.bincount(bins, weight**2 / count * residuals.variance[shown])
    if clusters is not None:
        membership = bins == np.arange(bins.max() + 1)[:, None]
        centred = terms - weight * (np.bincount(bins, terms) / np.bincount(bins, weight))[bins]
        totals = clusters.take(shown).totals(membership, centred)
        variance = np.maximum(variance, (totals**2).sum(axis=1))
    positions = np.bincount(bins, weight * x[shown]) / np.bincount(bins, weight)
    z = np.bincount(bins, terms) / np.sqrt(variance.clip(1e-300))
    return ResidualPoints(positions, z, levels, binned=True)


def _bins(x: Floats, information: Floats, is_factor: bool) -> Ints:
    """Return each row's bin: its value if those are few, or else one of equal ``information``."""
    values, value_of_row = np.unique(x, return_inverse=True)
    if is_factor or len(values) <= _BINS[1]:
        return value_of_row
    count = int(np.clip(len(x) ** 0.5, *_BINS))
    by_value = np.bincount(value_of_row, information)
    position = (by_value.cumsum() - by_value / 2) / by_value.sum()
    bin_of_value = np.where(np.isinf(values), -1, (position * count).astype(np.intp))
    return np.unique(bin_of_value, return_inverse=True)[1][value_of_row]
