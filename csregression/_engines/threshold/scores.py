"""The paper's three scores, as it prints them and in their default, orthogonalized forms.

A printed score is linear in the covariates, so each ``printed_`` function returns the multipliers
c, at the sorted rows, for which the score is ``c @ x / n``. The default forms all are

    sign * mean( weight(U) * (x - E(X | U)) * (delta - F(U)) ),

and differ in their score weight and in their estimate of F.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._core.sample import Sample
from csregression._curves.npmle import Bins, Index, over_variance, untrimmed
from csregression._curves.pilot import GAPS_PER_BANDWIDTH, IndexScale, Pilot
from csregression._curves.smoother import TRIWEIGHT, TRIWEIGHT_SLOPE, Smoother, kernel_sums
from csregression._inference.fit import Estimator


@dataclass(frozen=True)
class Score:
    """One estimating function. Its three functions give values at the sorted rows.

    Attributes
    ----------
    printed : takes the index, the bandwidth and the trim to the printed score's multipliers.
    weight : takes the index, a smoother and the trim to the default form's score weight.
    weighted_residual : takes the same to ``weight * (delta - F)``, which is zero where trimmed.
    sign : 1 if the score rises with the slopes, -1 if it falls.
    efficient : whether the weight estimates ``f / (F (1 - F))``.
    smooth : whether F is a kernel estimate, so that the score is not flat under separation.
    bandwidth_rule : the constant and the rate of the default bandwidth; see `Pilot.bandwidth`.
    """

    printed: Callable[[Index, float, float], Floats]
    weight: Callable[[Index, Smoother, float], Floats]
    weighted_residual: Callable[[Index, Smoother, float], Floats]
    sign: int
    efficient: bool
    smooth: bool
    bandwidth_rule: tuple[float, float]


# The simple score (section 4.1)


def printed_simple(index: Index, bandwidth: float, trim: float) -> Floats:
    """Return the multipliers of psi_1, the mean of ``x (delta - F)`` with the NPMLE for F."""
    return index.weight * index.residual(trim)


def _simple_weight(index: Index, smoother: Smoother, trim: float) -> Floats:
    """Return 1 where the smoothed NPMLE is within the trim, and 0 elsewhere."""
    return untrimmed(smoother.read(smoother.mean(index.cdf)), trim).astype(float)


def _simple_residual(index: Index, smoother: Smoother, trim: float) -> Floats:
    """Return the NPMLE's trimmed residuals."""
    return index.residual(trim)


# The efficient score (section 4.2)


def kernel_density(index: Index, bandwidth: float) -> Floats:
    """Return f_nh, the kernel smooth of the NPMLE's jumps, at the sorted rows."""
    jumps = np.diff(index.cdf, prepend=0.0)
    at_jump = jumps > 0
    sums = kernel_sums(index.values[at_jump], jumps[at_jump], index.values, bandwidth, TRIWEIGHT)
    return sums[0] / bandwidth


def printed_efficient(index: Index, bandwidth: float, trim: float) -> Floats:
    """Return the multipliers of psi_2, the mean of ``x f_nh (delta - F) / (F (1 - F))``."""
    density = kernel_density(index, bandwidth)
    return index.weight * over_variance(density * (index.delta - index.cdf), index.cdf, trim)


def _efficient_weight(index: Index, smoother: Smoother, trim: float) -> Floats:
    """Return ``f / (F (1 - F))``, with both f and F from a local fit to the NPMLE.

    Smoothing them alike keeps their ratio steady where the NPMLE is near 0 or 1.
    """
    cdf, density = smoother.curve(index.cdf)
    return smoother.read(over_variance(density, cdf, trim))


def _efficient_residual(index: Index, smoother: Smoother, trim: float) -> Floats:
    """Return the NPMLE's trimmed residuals, times the efficient weight."""
    return _efficient_weight(index, smoother, trim) * index.residual(trim)


# The plug-in score (section 4.3)


def plugin_cdf(index: Index, bandwidth: float) -> Floats:
    """Return F_nh, the Nadaraya-Watson estimate of F, at the sorted rows."""
    (events,) = _response_sums(index, 1, bandwidth, TRIWEIGHT)
    (nonevents,) = _response_sums(index, 0, bandwidth, TRIWEIGHT)
    return events / (events + nonevents)


def printed_plugin(index: Index, bandwidth: float, trim: float) -> Floats:
    """Return the multipliers of psi_3, the gradient of the log likelihood under F_nh.

    The paper's double sum is over i and j of ``c_i w_j (x_j - x_i) (delta_j - F_i) K'(u_i - u_j)``.
    Summing first over the row whose x is absent leaves only scalar kernel sums.
    """
    kernels = (TRIWEIGHT, TRIWEIGHT_SLOPE)
    events, events_slope = _response_sums(index, 1, bandwidth, *kernels)
    nonevents, nonevents_slope = _response_sums(index, 0, bandwidth, *kernels)
    mass = events + nonevents
    cdf = events / mass
    factor = index.weight * over_variance(index.delta - cdf, cdf, trim) / mass

    def slope_sum(masses: Floats) -> Floats:
        return kernel_sums(index.values, masses, index.values, bandwidth, TRIWEIGHT_SLOPE)[0]

    as_row_j = index.weight * (slope_sum(factor * cdf) - index.delta * slope_sum(factor))
    as_row_i = factor * ((1 - cdf) * events_slope - cdf * nonevents_slope)
    return (as_row_j - as_row_i) / bandwidth


def _response_sums(index: Index, response: int, bandwidth: float, *kernels: Floats) -> Floats:
    """Return each kernel's weighted sum over the rows with one response, at all the sorted rows.

    The responses are summed apart, so that F is exactly 0 or 1 where a window holds only one.
    The first kernel must be a density, whose sums are kept from rounding below zero.
    """
    rows = index.delta == response
    sums = kernel_sums(index.values[rows], index.weight[rows], index.values, bandwidth, *kernels)
    np.maximum(sums[0], 0, out=sums[0])
    return sums


def _plugin_at_knots(index: Index, smoother: Smoother, trim: float) -> tuple[Floats, Floats]:
    """Return ``f / (F (1 - F))`` and the local linear estimate of F, at the smoother's knots."""
    mean, density = smoother.curve(index.delta)
    return over_variance(np.maximum(density, 0), mean, trim), smoother.line(mean, density)


def _plugin_weight(index: Index, smoother: Smoother, trim: float) -> Floats:
    """Return ``f / (F (1 - F))``, with both f and F from a local fit to the responses."""
    weight, _ = _plugin_at_knots(index, smoother, trim)
    return smoother.read(weight)


def _plugin_residual(index: Index, smoother: Smoother, trim: float) -> Floats:
    """Return the residuals of the local linear fit, times the plug-in weight."""
    weight, cdf = _plugin_at_knots(index, smoother, trim)
    return smoother.read(weight) * (index.delta - smoother.read(cdf))


#: That of the simple score, which uses it only to orthogonalize. Checked by the sweep.
SIMPLE_BANDWIDTH = (5.0, 1 / 5)
#: That of the efficient score. Checked by the sweep.
EFFICIENT_BANDWIDTH = (3.6, 1 / 7)
#: That of the plug-in score. Checked by the sweep.
PLUGIN_BANDWIDTH = (5.0, 1 / 5)
SCORES = {
    "simple": Score(
        printed=printed_simple,
        weight=_simple_weight,
        weighted_residual=_simple_residual,
        sign=1,
        efficient=False,
        smooth=False,
        bandwidth_rule=SIMPLE_BANDWIDTH,
    ),
    "efficient": Score(
        printed=printed_efficient,
        weight=_efficient_weight,
        weighted_residual=_efficient_residual,
        sign=1,
        efficient=True,
        smooth=False,
        bandwidth_rule=EFFICIENT_BANDWIDTH,
    ),
    "plugin": Score(
        printed=printed_plugin,
        weight=_plugin_weight,
        weighted_residual=_plugin_residual,
        sign=-1,
        efficient=True,
        smooth=True,
        bandwidth_rule=PLUGIN_BANDWIDTH,
    ),
}


#: A bandwidth under this many logits holds too few bins, so the rows are sorted. Checked by the
#: long_samples study.
NARROWEST_BINNED = 0.1


@dataclass(frozen=True)
class Equation:
    """The estimating equation, for the sample that ``pilot`` was fitted to or for a resample."""

    estimator: Estimator
    pilot: Pilot

    @property
    def score(self) -> Score:
        """The score. The profile MLE starts from the simple score's root."""
        return SCORES.get(self.estimator.method, SCORES["simple"])

    @property
    def spline_scale(self) -> IndexScale | None:
        """What fits the spline that stands in for the NPMLE across gaps in T, if it is used."""
        return self.pilot.index_scale if self.estimator.uses_spline else None

    @property
    def bins(self) -> Bins | None:
        """The bins of a long sample's index, if they are used. The paper's own forms sort."""
        estimator = self.estimator
        if not estimator.orthogonalize or estimator.method == "profile" or estimator.uses_spline:
            return None
        if estimator.bandwidth < NARROWEST_BINNED * self.pilot.unit:
            return None
        return self.pilot.bins

    def default_bandwidth(self) -> float:
        """Return the score's rule of thumb, widened to span the gaps where rows do not overlap."""
        bandwidth = self.pilot.bandwidth(*self.score.bandwidth_rule)
        scale = self.spline_scale
        if scale is not None and scale.no_overlap:
            return max(bandwidth, GAPS_PER_BANDWIDTH * scale.threshold_gap)
        return bandwidth

    def rising_sum(self, sample: Sample, index: Index) -> Floats:
        """Return (k,) the score's sum over the rows, signed so that it rises with the slopes.

        Centring x at ``E(X | U)`` is a linear smoother. Its transpose is applied to the residuals
        instead, which smooths one column in place of k.
        """
        estimator = self.estimator
        scale = self.spline_scale
        if scale is not None:
            spline = scale.spline(index)
            residual = self.score_weights(index) * (index.delta - spline.cdf)
            multipliers = spline.orthogonalize(index.weight * residual)
        elif estimator.orthogonalize:
            smoother = index.smoother(estimator.bandwidth)
            multipliers = self.score.weighted_residual(index, smoother, estimator.trim)
            multipliers *= index.weight
            multipliers = smoother.orthogonalize(multipliers)
        else:
            printed = self.score.printed(index, estimator.bandwidth, estimator.trim)
            multipliers = self.score.sign * printed
            # This centres X at its mean, on which the printed efficient score depends.
            multipliers -= index.weight * (multipliers.sum() / sample.nobs)
        return index.product(multipliers)

    def value(self, sample: Sample, slopes: Floats) -> Floats:
        """Return (k,) the score at ``slopes``, as the paper scales and signs it."""
        return self.score.sign * self.rising_sum(sample, Index(sample, slopes)) / sample.nobs

    def score_weights(self, index: Index) -> Floats:
        """Return the score's weight function at the sorted rows."""
        smoother = index.smoother(self.estimator.bandwidth)
        return self.score.weight(index, smoother, self.estimator.trim)

    def trimmed(self, index: Index) -> Bools:
        """Mark the sorted rows at which the score's estimate of F is outside the trim."""
        cdf = index.cdf
        if self.score.smooth or self.estimator.uses_spline:
            smoother = index.smoother(self.estimator.bandwidth)
            cdf = smoother.read(smoother.mean(index.delta)).clip(0, 1)
        return ~untrimmed(cdf, self.estimator.trim)
