"""A logit fit that supplies the starting slopes and the scale of the bandwidths."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import Floats, Ints, argsort, inverse, weighted_quantile
from csregression._curves.bridge import Bridge
from csregression._curves.npmle import Index
from csregression._curves.sample import Sample
from csregression._factored import Factored, pieces, squares, stack

LOGISTIC_SD = np.pi / np.sqrt(3)
#: Standard deviations beyond which a row counts as far out: no normal sample has one.
_FAR = 8.0
#: Nine tenths of a standard normal lie within this distance of its centre.
_NORMAL_90 = 1.645
#: The bands of logits in which the misfit is measured; they hold 96% of a logistic F.
_BANDS = np.append(-np.inf, np.linspace(-4, 4, 14))
#: Added to a band's variance, so that a band with a row or two cannot dominate.
_BAND_FLOOR = 2.0
#: How fast a bandwidth narrows with the misfit; set on the bimodal and skew validation designs.
_NARROWING = 30.0
#: A window spans this many gaps of the index, so that it holds three distinct values or more.
_GAPS_A_WINDOW = 2.5
#: The constant and the rate of the bandwidth for F and f in the covariance; set by simulation.
_SMOOTHING = (4.0, 1 / 5)
#: Below this z, Wald's statistic for T may have collapsed, and the likelihood ratio replaces it.
_DOUBTFUL_Z = 5.0
#: Newton's method converges quadratically, so a relative step this small leaves far less to go.
_LAST_STEP = 0.05


class Start(NamedTuple):
    """Where the search for theta starts, and the mean and the precision of its weak prior."""

    theta: Floats
    mean: Floats
    precision: Floats


@dataclass(frozen=True)
class Pilot:
    """What a logit of delta on (1, T, X) says.

    Attributes
    ----------
    slopes : (k,) minus the coefficients of X over that of T.
    cov : (k + 1, k + 1) the delta-method covariance of the centred intercept and the slopes.
    location, unit : the index value at which the logit is zero, and the length of one logit.
    information : (k + 1, k + 1) that on the coefficients of T and X, the constant aside.
    overlap : (k,) the regression of T on X.
    signal : Wald's chi-squared for T and X together.
    strength : the z statistic of T.
    informative : the sum of 4 p (1 - p): about how many individuals lie where F rises.
    misfit : the logit's lack of fit beyond chance, per informative individual.
    gap : the mean distance between neighbouring index values, where F rises.
    separated : whether the slopes predict every response.
    bridge : the spline that crosses the gaps in T, if there are any.
    start : that of a model with a spread, a floor or a ceiling.
    """

    slopes: Floats
    cov: Floats
    location: float
    unit: float
    information: Floats
    overlap: Floats
    signal: float
    strength: float
    informative: float
    misfit: float
    gap: float
    separated: bool
    bridge: Bridge | None = None
    start: Start | None = None

    @property
    def scale(self) -> float:
        """The implied standard deviation of the error."""
        return LOGISTIC_SD * self.unit

    @property
    def noise(self) -> float:
        """The standard error of the index's location."""
        return 2 * self.unit / self.informative**0.5

    @property
    def smoothing(self) -> float:
        """The bandwidth of F and f in the derivative and the variance."""
        return self.bandwidth(*_SMOOTHING)

    def width(self, constant: float, rate: float) -> float:
        """Return ``constant * scale * informative ** -rate``, narrowed for a rough F.

        An F that a logit fits badly has features finer than its scale.
        """
        return (
            constant * self.scale * self.informative**-rate / (1 + _NARROWING * self.misfit) ** 0.5
        )

    def bandwidth(self, constant: float, rate: float) -> float:
        """Return `width`, or as much more as it takes to see a slope across a lattice."""
        return max(self.width(constant, rate), _GAPS_A_WINDOW * self.gap)


def fit_pilot(sample: Sample, widths: tuple[Floats, Floats] | None = None) -> tuple[Ints, Pilot]:
    """Fit the logit, and return the order of its index too.

    If the rows are the stacked `Ends` of intervals, ``widths`` are those of the bounded ones.
    """
    design, centre, spread, weight = _standardize(sample)
    share = sample.effective_nobs / sample.nobs
    weight = weight if share == 1 else weight * share
    moments = squares(design, weight)
    bounded = (widths[0] / spread[0], widths[1] * share) if widths and len(widths[0]) else None
    coef, cov = _logit(design, sample.delta, weight, moments, bounded)
    error = np.sqrt(cov[1, 1])
    strength = coef[1] / error
    if strength < _DOUBTFUL_Z and not bounded:
        without = np.delete(np.eye(len(design)), 1, axis=0) @ design
        null = _logit(without, sample.delta, weight, squares(without, weight))[0] @ without
        gain = _deviance(null, sample.delta, weight) - _deviance(
            coef @ design, sample.delta, weight
        )
        strength = np.copysign(np.sqrt(max(gain, 0.0)), coef[1])
    precision = inverse(cov[1:, 1:])
    signal = max(float(coef[1:] @ precision @ coef[1:]), 1e-12)
    if strength < 1:
        # The ratios below need a positive coefficient for T.
        coef[1] = error

    unit = spread[0] / coef[1]
    slopes = -coef[2:] / spread[1:] * unit
    location = centre[0] - slopes @ centre[1:] - coef[0] * unit
    jacobian = np.zeros((len(coef) - 1, len(coef)))
    jacobian[1:, 1] = -slopes / coef[1]
    jacobian[1:, 2:] = np.diag(-unit / spread[1:])
    jacobian[0] = -centre[1:] @ jacobian[1:]
    jacobian[0, :2] += -unit, coef[0] * unit / coef[1]

    del design
    index = sample.censor - slopes @ sample.exog
    order = argsort(index)
    index, alike = index.take(order), weight.min() == weight.max()
    delta, weight = sample.delta.take(order), weight if alike else weight.take(order)
    logits = index - location
    logits *= 1 / unit
    odds = np.tanh(0.5 * logits)
    information = weight * (1 - odds * odds)
    informative = max(float(information.sum()), 1.0)
    misfit = _excess_chi2(logits, weight * (2 * delta - 1 - odds), information)
    del logits, information
    rise = odds[1:] - odds[:-1]
    # Capped, so that the long way to an outlier does not pass for a gap.
    gaps = np.minimum(index[1:] - index[:-1], 2 * spread[0])
    gap = float(gaps @ rise) / max(float(rise.sum()), 1e-300)
    partial = inverse(moments)[1]
    ordered = bool((delta[1:] >= delta[:-1]).all())
    return order, Pilot(
        slopes=slopes,
        cov=jacobian @ cov @ jacobian.T,
        location=float(location),
        unit=float(unit),
        information=precision * np.outer(spread, spread),
        overlap=-partial[2:] / partial[1] * spread[0] / spread[1:],
        signal=signal,
        strength=float(strength),
        informative=informative,
        misfit=misfit / informative,
        gap=gap if len(slopes) else 0.0,
        separated=ordered and Index(sample, slopes).separated,
    )


def _excess_chi2(logits: Floats, residual: Floats, variance: Floats) -> float:
    """Return Pearson's statistic over bands of the sorted logits, less the number of bands."""
    first = logits.searchsorted(_BANDS)
    first = first[first < np.append(first[1:], len(logits))]
    terms = np.add.reduceat(residual, first) ** 2 / (np.add.reduceat(variance, first) + _BAND_FLOOR)
    return max(float(terms.sum()) - len(first), 0.0)


def _standardize(sample: Sample) -> tuple[Any, Floats, Floats, Floats]:
    """Return the rows (1, T, X) in standard units, their centres and spreads, and weights.

    One wild value would decide a logit. Its row loses weight, which biases
    nothing since the weight ignores the response. Where such rows hold most of a
    column's variance, quantiles give its centre and spread.
    """
    design = stack(np.array([np.ones(len(sample.censor)), sample.censor]), sample.exog)
    factored, weight = isinstance(design, Factored), sample.weight
    columns = (design.dense if factored else design)[1:]
    spread = np.sqrt(np.einsum("ji,ji,i->j", columns, columns, weight) / sample.nobs)
    centre, far_out = np.zeros(len(columns)), min(_FAR, 0.9 * np.sqrt(sample.nobs))
    wild = (np.maximum(columns.max(axis=1), -columns.min(axis=1)) > far_out * spread).nonzero()[0]
    for j in wild:
        distance = np.abs(columns[j])
        far = distance > far_out * spread[j]
        if sample.weight[far] @ distance[far] ** 2 > 0.5 * sample.nobs * spread[j] ** 2:
            centre[j] = weighted_quantile(columns[j], sample.weight, 0.5)
            columns[j] -= centre[j]
            distance = np.abs(columns[j])
            # A high quantile of the rows that differ: dummies and splines are mostly zero.
            off = distance > 0
            spread[j] = weighted_quantile(distance[off], sample.weight[off], 0.9) / _NORMAL_90
        weight = weight / np.maximum(distance / (_FAR * spread[j]), 1) ** 2
    if not factored:
        columns *= (1 / spread)[:, None]
        return design, centre, spread, weight
    # The same rule for the dummies, whose shares are their centres and give all that it needs.
    place = design.mix[1:, 1 : len(columns) + 1]
    dummy = ~place.any(axis=1)
    share = np.append(0, sample.exog_centre) * dummy
    rare = dummy & (1 - share > far_out**2 * share)
    spread = place @ spread + np.where(rare, 1 / _NORMAL_90, np.sqrt(share * (1 - share)))
    centre, change = place @ centre - share * rare, np.diag(np.append(1, 1 / spread))
    change[1:, 0] = share * rare / spread
    return change @ design, centre, spread, weight


def _logit(
    design: Any,
    delta: Floats,
    weight: Floats,
    moments: Floats,
    bounded: tuple[Floats, Floats] | None = None,
) -> tuple[Floats, Floats]:
    """Return a logit's coefficients and their covariance, by Newton's method.

    ``moments`` is the design's Gram matrix. The penalty ``log(4 + |coef|^2) / 2``
    weighs as much as one observation. It keeps the fit finite under separation
    and does not cap a steep true slope. Each ``bounded`` interval, given as a
    width and a weight, adds ``log(1 - exp(-coef[1] * width))``.
    """
    signs, total = 2 * delta - 1, weight.sum()
    identity = np.eye(len(design))
    # Least squares over its residual variance (Fisher's discriminant) is close already.
    moment = design @ (weight * signs)
    coef = inverse(moments + identity) @ moment
    coef *= 2 / max(1 - float(coef @ moment) / total, 0.25)
    step, promised, cov = coef, float(coef @ moment), identity
    if bounded:
        # The two ends of an interval cancel in the discriminant, so regress T on X as well.
        partial = inverse(moments + identity)[1]
        coef = coef + partial * (LOGISTIC_SD * bounded[1].sum() / np.sqrt(partial[1] * total))
        coef[1], step = max(coef[1], 0.1), 0 * coef
    for _ in range(60):
        gradient, curvature = _logit_pass(design, signs, weight, coef)
        ridge = 1 / (4 + coef @ coef)
        gradient -= ridge * coef
        extra = ridge * identity
        if bounded:
            rise = (coef[1] * bounded[0]).clip(1e-9, 700)
            pull = rise / np.expm1(rise)
            gradient[1] += bounded[1] @ pull / coef[1]
            extra[1, 1] += bounded[1] @ (pull * (pull + rise)) / coef[1] ** 2
        if gradient @ step < -0.5 * promised:
            step, promised = step / 2, promised / 2
            coef = coef - step
            continue
        cov = inverse(curvature + extra)
        step = cov @ gradient
        if bounded and step[1] < -0.9 * coef[1]:
            step *= -0.9 * coef[1] / step[1]
        coef, promised = coef + step, float(gradient @ step)
        if step @ step < _LAST_STEP**2 * (coef @ coef) or promised < 1e-4:
            break
    return coef, cov


def _logit_pass(design: Any, signs: Floats, weight: Floats, coef: Floats) -> tuple[Floats, Floats]:
    """Return the gradient and the information, from pieces that stay in the cache."""
    gradient, curvature = np.zeros(len(coef)), np.zeros((len(coef), len(coef)))
    for part, rows in pieces(design):
        odds = np.tanh((0.5 * coef) @ rows)
        gradient += 0.5 * (rows @ (weight[part] * (signs[part] - odds)))
        curvature += 0.25 * squares(rows, weight[part] * (1 - odds * odds))
    return gradient, curvature


def _deviance(logits: Floats, delta: Floats, weight: Floats) -> float:
    return 2 * float(weight @ np.logaddexp(0, (1 - 2 * delta) * logits))
