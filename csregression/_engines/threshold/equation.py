"""A score with its options: the equation that a fit solves."""

from dataclasses import dataclass

from csregression._arrays import Bools, Floats
from csregression._core.sample import Sample
from csregression._curves.binned import Bins
from csregression._curves.index_scale import IndexScale
from csregression._curves.npmle import Index, untrimmed
from csregression._engines.threshold.scores import SCORES, Score
from csregression._solving.estimator import Estimator
from csregression._solving.pilot import GAPS_PER_BANDWIDTH, Pilot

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
