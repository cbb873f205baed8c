"""A logit fit that supplies the starting slopes and the scale of the bandwidths."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from csregression._arrays import Floats, Ints, inverse
from csregression._core.sample import Sample
from csregression._core.searches import STRIDE, Search
from csregression._core.terms import FULL_RANGE
from csregression._curves.logit import (
    LOGISTIC_SD,
    BoundedIntervals,
    ColumnScaling,
    LogitFit,
    StandardizedColumns,
    deviance,
    fit_logit,
    standardize,
)
from csregression._curves.npmle import BinnedIndex, Bins, Index, index_of
from csregression._curves.row_spline import RowSpline
from csregression._curves.spline import SplinePrior


@dataclass(frozen=True)
class IndexScale:
    """The scale that puts an index into logits, the spline's prior, and the gaps that it spans.

    Attributes
    ----------
    centre : (k + 1,) that of (T, X).
    metric : (k + 1, k + 1) the quadratic form in ``(1, -b)`` that gives the squared length of a
        logit in the index at the slopes b.
    weight_factor : the effective sample size over the number of individuals.
    prior : the spline's roughness, and the coefficients at which its fits start.
    response_range : the probability of a response where F is 0, and where it is 1.
    threshold_gap : the typical distance between neighbouring values of T.
    index_gap : the same for the index, in logits; zero if the index has no gaps.
    no_overlap : whether the rows at neighbouring values of T barely overlap.
    follow_tails : whether F itself is wanted, however far out, and not only the slopes.
    """

    centre: Floats
    metric: Floats
    weight_factor: float
    prior: SplinePrior
    response_range: tuple[float, float] = FULL_RANGE
    threshold_gap: float = 0.0
    index_gap: float = 0.0
    no_overlap: bool = False
    follow_tails: bool = False

    def origin(self, slopes: Floats) -> float:
        """Return the centre of the index at ``slopes``."""
        return float(self.centre[0] - slopes @ self.centre[1:])

    def unit(self, slopes: Floats) -> float:
        """Return the length of one logit in the index at ``slopes``."""
        direction = np.append(1, -slopes)
        return float(np.sqrt(direction @ self.metric @ direction))

    def logits(self, index: Floats, slopes: Floats) -> Floats:
        """Return the ``index`` at ``slopes`` in logits from its centre."""
        values = index - self.origin(slopes)
        values /= self.unit(slopes)
        return values

    def spline(self, index: Index) -> RowSpline:
        """Return the spline fitted to the sorted rows. The index keeps it for the next call."""
        if index.last_spline is not None and index.last_spline_scale is self:
            return index.last_spline
        index.last_spline = RowSpline(
            self.logits(index.values, index.slopes),
            index.delta,
            index.weight * self.weight_factor,
            self.prior,
            self.response_range,
            self.follow_tails,
        )
        index.last_spline_scale = self
        return index.last_spline


class ThetaPrior(NamedTuple):
    """Where the search for theta starts, and the mean and the precision of its weak prior."""

    start: Floats
    mean: Floats
    precision: Floats


#: How fast a bandwidth narrows with the misfit. Set on the bimodal and skew designs of
#: examples/studies/wald.py.
MISFIT_NARROWING = 30.0
#: A bandwidth spans this many gaps of the index, so that a window holds three distinct values or
#: more. Checked by examples/studies/sweep.py.
GAPS_PER_BANDWIDTH = 2.5
#: The constant of the bandwidth for F and f in the covariance, which was set by simulation.
#: Checked by examples/studies/wald.py.
COVARIANCE_BANDWIDTH_CONSTANT = 4.0
#: The rate of that bandwidth. Paper.
COVARIANCE_BANDWIDTH_RATE = 1 / 5


@dataclass(frozen=True)
class Pilot:
    """What a logit of delta on (1, T, X) says.

    Attributes
    ----------
    slopes : (k,) minus the coefficients of X over that of T.
    cov : (k + 1, k + 1) the delta-method covariance of the centred intercept and the slopes.
    location, unit : the index value at which the logit is zero, and the length of one logit.
    information : (k + 1, k + 1) the information on the coefficients of T and X, with the constant
        profiled out.
    censor_on_exog : (k,) the regression of T on X.
    joint_chi2 : Wald's chi-squared for T and X together.
    censor_z : the z statistic of T.
    informative_nobs : the sum of 4 p (1 - p): about how many individuals lie where F rises.
    misfit : the logit's lack of fit beyond sampling error, per informative individual.
    gap : the mean distance between neighbouring index values, where F rises.
    separated : whether the slopes predict every response.
    no_outliers : whether no row lies far out in any column.
    bins : the bins of a long sample's index, if it needs no sort.
    index_scale : the scale and the prior of the spline, where the slopes need one.
    theta_prior : the start and the prior of a model with a spread, a floor or a ceiling.
    """

    slopes: Floats
    cov: Floats
    location: float
    unit: float
    information: Floats
    censor_on_exog: Floats
    joint_chi2: float
    censor_z: float
    informative_nobs: float
    misfit: float
    gap: float
    separated: bool
    no_outliers: bool = False
    bins: Bins | None = None
    index_scale: IndexScale | None = None
    theta_prior: ThetaPrior | None = None

    @property
    def scale(self) -> float:
        """The implied standard deviation of the error."""
        return LOGISTIC_SD * self.unit

    @property
    def location_error(self) -> float:
        """The standard error of the index's location."""
        return 2 * self.unit / self.informative_nobs**0.5

    @property
    def smoothing(self) -> float:
        """The bandwidth of F and f in the derivative and the variance."""
        return self.bandwidth(COVARIANCE_BANDWIDTH_CONSTANT, COVARIANCE_BANDWIDTH_RATE)

    def width(self, constant: float, rate: float) -> float:
        """Return the bandwidth ``constant * scale * informative_nobs ** -rate``, less for a misfit.

        An F that a logit fits badly has features finer than its scale.
        """
        narrowing = (1 + MISFIT_NARROWING * self.misfit) ** 0.5
        return constant * self.scale * self.informative_nobs**-rate / narrowing

    def bandwidth(self, constant: float, rate: float) -> float:
        """Return the bandwidth of `width`, widened if need be to see a slope across a lattice."""
        return max(self.width(constant, rate), GAPS_PER_BANDWIDTH * self.gap)


class _IndexModel(NamedTuple):
    """The logit, written as ``(T - slopes @ X - location) / unit``.

    ``cov`` (k + 1, k + 1) is the covariance of the location and the slopes.
    """

    slopes: Floats
    location: float
    unit: float
    cov: Floats


class _IndexSummary(NamedTuple):
    """The fields of `Pilot` that need the index in order."""

    informative_nobs: float
    misfit: float
    gap: float


#: Below this z, Wald's statistic for T may have collapsed, and the likelihood ratio replaces it.
#: Checked by examples/studies/fieller.py.
LEAST_WALD_Z = 5.0
#: The joint chi-squared of T and X is held above this, so that it can divide. Numerical.
LEAST_JOINT_CHI2 = 1e-12


def fit_pilot(
    sample: Sample,
    widths: tuple[Floats, Floats] | None = None,
    continuous: Callable[[Sample, Pilot], bool] | None = None,
) -> tuple[Ints | None, Pilot]:
    """Fit the pilot logit. Return the order (n,) of its index if that took a sort, and the pilot.

    If the rows are the stacked `Ends` of intervals, ``widths`` holds the widths and the weights of
    the bounded ones. A long sample is sorted after all if ``continuous`` denies that its T is.
    """
    columns, scaling = standardize(sample)
    # The weights sum to the effective sample size, so that the covariance allows for them.
    weight_factor = sample.effective_nobs / sample.nobs
    weight = scaling.weight if weight_factor == 1 else scaling.weight * weight_factor
    intervals = _bounded_intervals(widths, scaling.sd[0], weight_factor)
    logit = fit_logit(columns, sample.delta, weight, intervals)

    censor_z = logit.coef[1] / np.sqrt(logit.cov[1, 1])
    if censor_z < LEAST_WALD_Z and intervals is None:
        censor_z = _likelihood_ratio_z(columns, logit.coef, sample.delta, weight)
    # The columns may be a copy of the data, which is freed before the index is built.
    del columns
    model = _as_index_model(logit, scaling, censor_z)

    # The index has the logit's weights, which allow for outliers and for unequal sampling.
    logit_sample = sample
    if weight is not sample.weight:
        logit_sample = replace(sample, weight=weight, weighted=True)
    bins = Bins.for_sample(sample, model.slopes, model.location, model.unit)
    index = index_of(logit_sample, model.slopes, bins)
    summary = _summarize_index(index, model, scaling.sd[0])
    # Separation needs the exact index, which is sorted only if the responses are in order here.
    responses_in_order = bool((index.delta[1:] >= index.delta[:-1]).all())

    precision = inverse(logit.cov[1:, 1:])
    joint_chi2 = float(logit.coef[1:] @ precision @ logit.coef[1:])
    pilot = Pilot(
        slopes=model.slopes,
        cov=model.cov,
        location=float(model.location),
        unit=float(model.unit),
        information=precision * np.outer(scaling.sd, scaling.sd),
        censor_on_exog=_censor_on_exog(logit.gram, scaling.sd),
        joint_chi2=max(joint_chi2, LEAST_JOINT_CHI2),
        censor_z=float(censor_z),
        informative_nobs=summary.informative_nobs,
        misfit=summary.misfit,
        gap=summary.gap,
        separated=responses_in_order and Index(sample, model.slopes).separated,
        no_outliers=scaling.weight is sample.weight,
        bins=bins,
    )

    if bins is None or not isinstance(index, BinnedIndex):
        return index.order, pilot
    if continuous is not None and not continuous(sample, pilot):
        # Across wide gaps, the bins' slight error in a bandwidth could move a slope.
        sorted_index = Index(logit_sample, model.slopes)
        summary = _summarize_index(sorted_index, model, scaling.sd[0])
        return sorted_index.order, replace(pilot, **summary._asdict())
    if logit_sample is sample and widths is None:
        bins.pilot_index.append(index)
    return None, pilot


#: The evaluations allowed, besides `EVALUATIONS_PER_SLOPE`. Together they are ten times what the
#: validation designs need. Checked by examples/studies/wald.py.
EVALUATIONS = 200
#: The further evaluations allowed for each slope. Checked by examples/studies/wald.py.
EVALUATIONS_PER_SLOPE = 10
#: A large sample trusts longer steps, since the score is near linear over about this share of the
#: error's scale, whatever the size of n. Checked by tests/engines/threshold/test_solving.py.
LINEAR_SHARE = 0.1


def first_search(
    pilot: Pilot, start: Floats | None = None, maxiter: int | None = None, efficient: bool = False
) -> Search:
    """Return the search for the slopes, with the logit's information for the score's derivative.

    The search begins at ``start``, or else at the logit's slopes. ``efficient`` says whether the
    score has the efficient weight function.
    """
    cov = pilot.cov[1:, 1:]
    # A logit's efficient score weight is one over its unit, and the simple score's is one.
    relative_weight = 1.0 if efficient else pilot.unit
    return Search(
        start=pilot.slopes if start is None else start,
        newton=cov / relative_weight,
        variance=inverse(cov) * relative_weight**2,
        error=np.sqrt(cov.diagonal()),
        maxiter=maxiter or EVALUATIONS + EVALUATIONS_PER_SLOPE * len(cov),
        stride=max(STRIDE, LINEAR_SHARE * pilot.informative_nobs**0.5),
    )


def _bounded_intervals(
    widths: tuple[Floats, Floats] | None, censor_sd: float, weight_factor: float
) -> BoundedIntervals | None:
    """Return the bounded intervals' widths and weights in the logit's units, if there are any."""
    if widths is None:
        return None
    width, weight = widths
    if not len(width):
        return None
    return BoundedIntervals(width / censor_sd, weight * weight_factor)


def _likelihood_ratio_z(
    columns: StandardizedColumns, coef: Floats, delta: Floats, weight: Floats
) -> float:
    """Return the signed root of the likelihood ratio statistic for T, in the logit at ``coef``."""
    null_columns = columns.without_censor()
    null_coef = fit_logit(null_columns, delta, weight).coef
    null_deviance = deviance(null_columns, null_coef, delta, weight)
    statistic = null_deviance - deviance(columns, coef, delta, weight)
    return np.copysign(np.sqrt(max(statistic, 0.0)), coef[1])


#: Below this z, the coefficient of T is replaced by its standard error, so that the ratios to it
#: have a positive divisor. Checked by tests/diagnostics/test_unanswerable.py.
LEAST_CENSOR_Z = 1


def _as_index_model(logit: LogitFit, scaling: ColumnScaling, censor_z: float) -> _IndexModel:
    """Divide the logit by its coefficient of T, and return it in the units of the data.

    The covariance of the location and the slopes follows by the delta method.
    """
    constant = logit.coef[0]
    censor_coef = logit.coef[1]
    if censor_z < LEAST_CENSOR_Z:
        # The ratios need a positive coefficient for T, so its standard error stands in.
        censor_coef = np.sqrt(logit.cov[1, 1])
    exog_centre = scaling.centre[1:]
    exog_sd = scaling.sd[1:]

    unit = scaling.sd[0] / censor_coef
    slopes = -logit.coef[2:] / exog_sd * unit
    location = scaling.centre[0] - slopes @ exog_centre - constant * unit

    # The rows are for the location and the slopes, and the columns for the logit's coefficients.
    jacobian = np.zeros((len(slopes) + 1, len(logit.coef)))
    jacobian[1:, 1] = -slopes / censor_coef
    jacobian[1:, 2:] = np.diag(-unit / exog_sd)
    jacobian[0] = -exog_centre @ jacobian[1:]
    jacobian[0, 0] -= unit
    jacobian[0, 1] += constant * unit / censor_coef
    return _IndexModel(slopes, location, unit, jacobian @ logit.cov @ jacobian.T)


def _censor_on_exog(gram: Floats, sd: Floats) -> Floats:
    """Return (k,) the slopes of T's regression on X, from the ``gram`` of standardized (1, T, X).

    A row of the inverse Gram matrix holds the regression of that column on the others.
    """
    censor_row = inverse(gram)[1]
    return -censor_row[2:] / censor_row[1] * sd[0] / sd[1:]


#: In their mean, distances between neighbouring index values count as this many standard
#: deviations of T at most, so that the long way to an outlier does not pass for a gap.
#: Checked by tests/engines/threshold/test_solving.py.
LONGEST_INDEX_GAP = 2


def _summarize_index(index: Index, model: _IndexModel, censor_sd: float) -> _IndexSummary:
    """Return the informative sample size, the misfit and the mean gap of the logit's ``index``."""
    logits = index.values - model.location
    logits *= 1 / model.unit
    # This is 2 p - 1, the mean of 2 delta - 1, whose variance is 4 p (1 - p).
    expected_sign = np.tanh(0.5 * logits)
    variance = index.weight * (1 - expected_sign * expected_sign)
    residual = index.weight * (2 * index.delta - 1 - expected_sign)
    informative_nobs = max(float(variance.sum()), 1.0)
    misfit = _excess_chi2(logits, residual, variance) / informative_nobs
    # Each is as long as the sample, and the gaps need room of their own.
    del logits, variance, residual

    gap = 0.0
    if len(index.slopes):
        gap = _mean_gap(index.values, expected_sign, LONGEST_INDEX_GAP * censor_sd)
    return _IndexSummary(informative_nobs, misfit, gap)


def _mean_gap(values: Floats, curve: Floats, longest: float) -> float:
    """Return the mean distance between sorted ``values`` (n,), weighted by the rise of ``curve``.

    A distance counts as ``longest`` at most, so that the way to an outlier does not pass for a gap.
    """
    rise = curve[1:] - curve[:-1]
    gaps = np.minimum(values[1:] - values[:-1], longest)
    return float(gaps @ rise) / max(float(rise.sum()), 1e-300)


#: The lower edges of the bands of logits in which the misfit is measured. The finite edges span
#: 96% of a logistic F. Checked by examples/studies/sweep.py.
MISFIT_BANDS = np.append(-np.inf, np.linspace(-4, 4, 14))
#: Added to a band's variance, so that a band with a row or two cannot dominate.
#: Checked by examples/studies/sweep.py.
BAND_VARIANCE_FLOOR = 2.0


def _excess_chi2(logits: Floats, residual: Floats, variance: Floats) -> float:
    """Return Pearson's statistic over bands of the sorted ``logits`` (n,), less their number.

    Empty bands are left out, and the result is zero at least.
    """
    starts = logits.searchsorted(MISFIT_BANDS)
    stops = np.append(starts[1:], len(logits))
    starts = starts[starts < stops]
    band_residuals = np.add.reduceat(residual, starts)
    band_variances = np.add.reduceat(variance, starts) + BAND_VARIANCE_FLOOR
    statistic = float((band_residuals**2 / band_variances).sum())
    return max(statistic - len(starts), 0.0)
