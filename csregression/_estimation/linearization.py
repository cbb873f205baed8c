"""A score's derivative, and the curves behind its variance, at given slopes."""

from dataclasses import dataclass, replace

import numpy as np

from csregression._arrays import Floats, gram, inverse
from csregression._estimation.score import Equation
from csregression._estimation.solver import Metric
from csregression._input.sample import Sample
from csregression._nonparametric.npmle import Index


@dataclass(frozen=True)
class Linearization:
    """The pieces of the paper's A and B. Rows are in the order of the index.

    Attributes
    ----------
    centred : (k, n) ``x - E(X | U)``.
    gain : (n,) the score's weight function.
    cdf, density : (n,) the smoothed NPMLE and its slope.
    bread : (k, k) the inverse of ``n A``.
    """

    centred: Floats
    gain: Floats
    cdf: Floats
    density: Floats
    bread: Floats

    def metric(self, weight: Floats, guess: Metric) -> Metric:
        """Return ``guess`` with the score's own derivative and variance."""
        variance = gram(self.centred, weight * self.gain**2 * (self.cdf * (1 - self.cdf)))
        error = np.sqrt((self.bread @ variance @ self.bread).diagonal())
        return replace(guess, newton=self.bread, variance=variance, error=error)


def linearize(sample: Sample, index: Index, equation: Equation, smoothing: float) -> Linearization:
    """Estimate ``A = E[gain f Cov(X | U)]``, with F and f smoothed at ``smoothing``.

    That bandwidth is apart from the score's, so that a poor choice by the user
    changes the estimator but does not spoil the estimate of its variance.
    """
    smoother = index.smoother(smoothing)
    cdf, density = map(smoother.read, smoother.curve(index.cdf))
    cdf[cdf > 1 - 1e-12] = 1
    np.maximum(cdf, 0, out=cdf)
    np.maximum(density, 0, out=density)

    smoother = index.smoother(equation.bandwidth)
    gain = equation.score.gain(index, smoother, equation.trim)
    centred = sample.exog.take(index.order, axis=1)
    for column in centred:
        column -= smoother.regress(column)
    bread = inverse(gram(centred, index.weight * gain * density))
    return Linearization(centred, gain, cdf, density, bread)
