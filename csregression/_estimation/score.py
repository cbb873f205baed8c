"""What the three score functions have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from csregression._arrays import Bools, Floats
from csregression._estimation.bridge import Bridge
from csregression._input.sample import Sample
from csregression._nonparametric.npmle import Index, untrimmed
from csregression._nonparametric.smoother import Smoother


@dataclass(frozen=True)
class Score:
    """One estimating function, ``sign * mean(gain(U) * (x - E(X | U)) * (delta - F(U)))``.

    Attributes
    ----------
    gain : returns the gain at the sorted rows.
    residual : returns ``gain * (delta - F)`` at the sorted rows, zero where trimmed.
    printed : returns c, at the sorted rows, such that the paper's score is ``c @ x / n``.
    sign : 1 if the score rises with the slopes, -1 if it falls.
    efficient : whether the gain estimates ``f / (F (1 - F))``.
    smooth : whether F is a kernel estimate, so that the score is not flat under separation.
    constant, rate : the default bandwidth; see `Pilot.bandwidth`.
    """

    gain: Callable[[Index, Smoother, float], Floats]
    residual: Callable[[Index, Smoother, float], Floats]
    printed: Callable[[Index, float, float], Floats]
    sign: int
    efficient: bool
    smooth: bool
    constant: float
    rate: float


@dataclass(frozen=True)
class Equation:
    """A score with its options. With a ``bridge``, F and E(X | U) are the spline's."""

    score: Score
    bandwidth: float
    trim: float
    orthogonalize: bool
    bridge: Bridge | None

    def rising(self, sample: Sample, index: Index) -> Floats:
        """Return the sum over the rows, signed so that it rises with the slopes."""
        if self.bridge:
            spline = self.bridge.spline(index)
            residual = self.gain(index) * (index.delta - spline.cdf)
            loadings = spline.orthogonalize(index.weight * residual)
        elif self.orthogonalize:
            smoother = index.smoother(self.bandwidth)
            loadings = self.score.residual(index, smoother, self.trim)
            loadings *= index.weight
            loadings = smoother.orthogonalize(loadings)
        else:
            loadings = self.score.sign * self.score.printed(index, self.bandwidth, self.trim)
            # This centres X at its mean, on which the printed efficient score depends.
            loadings -= index.weight * (loadings.sum() / sample.nobs)
        # One scalar goes back to the sample's order, so that X never has to be sorted.
        return sample.exog @ index.unsort(loadings)

    def gain(self, index: Index) -> Floats:
        """Return the score's weight function at the sorted rows."""
        return self.score.gain(index, index.smoother(self.bandwidth), self.trim)

    def trimmed(self, index: Index) -> Bools:
        """Mark the sorted rows at which the score's estimate of F is outside the trim."""
        cdf = index.cdf
        if self.score.smooth or self.bridge:
            smoother = index.smoother(self.bandwidth)
            cdf = smoother.read(smoother.mean(index.delta)).clip(0, 1)
        return ~untrimmed(cdf, self.trim)

    def value(self, sample: Sample, slopes: Floats) -> Floats:
        """Return the score as the paper scales and signs it."""
        return self.score.sign * self.rising(sample, Index(sample, slopes)) / sample.nobs
