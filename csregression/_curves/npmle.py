"""The sorted index, and the nonparametric maximum likelihood estimate of F on it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import xlog1py, xlogy

from csregression._arrays import Bools, Floats, Ints, argsort
from csregression._core.sample import Sample
from csregression._curves.row_spline import RowSpline
from csregression._curves.smoother import Smoother

#: Index values that differ by less than this share of their size are tied, since rounding must
#: not separate rows whose values are equal in exact arithmetic. Numerical.
TIE = 1e-13


class Index:
    """The rows in increasing order of ``U = T - b'X``.

    Attributes
    ----------
    slopes : (k,) b.
    order : (n,) the positions in the sample of the sorted rows.
    values, delta, weight, count : (n,) in that order.
    last_spline, last_spline_scale : the last spline that was fitted to these rows, and the
        `IndexScale` that fitted it.
    """

    last_spline: RowSpline | None = None
    last_spline_scale: object = None

    def __init__(self, sample: Sample, slopes: Floats) -> None:
        self.slopes = slopes
        self._sample = sample
        self._smoothers: dict[float, Smoother] = {}

        values = sample.predictors(slopes).index(sample.censor)
        # The sample is sorted at the pilot's slopes, where every search starts.
        self._in_order = bool((values[1:] >= values[:-1]).all())
        self.order = np.arange(len(values)) if self._in_order else argsort(values)
        self.values = self.sort(values)
        self.delta = self.sort(sample.delta)

        # Equal weights need no sort. Two of them mostly show a difference without a pass over all.
        weight = sample.weight
        equal_weights = weight[0] == weight[-1] and weight.min() == weight.max()
        self.weight = weight if equal_weights else self.sort(weight)
        self.count = self.sort(sample.count) if sample.weighted else self.weight

    def sort(self, values: Floats) -> Floats:
        """Put ``values`` (n,) from the sample's order into the index's; perhaps not as a copy."""
        return values if self._in_order else values.take(self.order)

    def unsort(self, values: Floats) -> Floats:
        """Put ``values`` (n,) from the index's order into the sample's; perhaps not as a copy."""
        if self._in_order:
            return values
        unsorted = np.empty(len(values))
        unsorted[self.order] = values
        return unsorted

    def product(self, multipliers: Floats) -> Floats:
        """Return (k,) the sum of X times the sorted rows' ``multipliers`` (n,).

        The multipliers are put into the order of X, which spares a sorted copy of X.
        """
        return self._sample.exog @ self.unsort(multipliers)

    def covariates(self, rows: Any = slice(None)) -> Any:
        """Return (k, n) a copy of X at the sorted rows, or at a selection of them."""
        return self._sample.exog.take(self.order[rows], axis=1)

    def scatter(self, weight: Floats) -> Any:
        """Return what a weighted sum of squares of `covariates` omits of that of X.

        That is nothing for sorted rows. A binned index omits the scatter within its cells.
        """
        return 0.0

    def smoother(self, bandwidth: float) -> Smoother:
        """Return kernel regression on this index, which is kept for each ``bandwidth``."""
        if bandwidth not in self._smoothers:
            self._smoothers[bandwidth] = Smoother(self.values, self.weight, bandwidth)
        return self._smoothers[bandwidth]

    def forget_smoothers(self) -> None:
        """Free the memory of the smoothers that were kept."""
        self._smoothers.clear()

    @cached_property
    def distinct(self) -> Ints | None:
        """The first row of each distinct value, or None if there are no ties."""
        values = self.values
        size = len(values)
        # The size of the numbers is taken at the quartiles, so that one far outlier does not tie
        # all the other rows.
        lower_quartile = size // 4
        upper_quartile = 3 * size // 4
        censor = self._sample.censor[self.order[lower_quartile]]
        magnitude = abs(values[lower_quartile]) + abs(values[upper_quartile]) + abs(censor)
        apart = values[1:] - values[:-1] > TIE * magnitude
        if np.count_nonzero(apart) == size - 1:
            return None
        return np.concatenate([[0], apart.nonzero()[0] + 1])

    @cached_property
    def cdf(self) -> Floats:
        """The NPMLE at each row: the weighted isotonic regression of delta, ties pooled."""
        first_rows = self.distinct
        if first_rows is None:
            return isotonic_regression(self.delta, weights=self.weight).x
        weight = np.add.reduceat(self.weight, first_rows)
        share = np.add.reduceat(self.weight * self.delta, first_rows) / weight
        fitted = isotonic_regression(share, weights=weight).x
        return fitted.repeat(np.diff(first_rows, append=len(self.values)))

    @cached_property
    def steps(self) -> Ints:
        """The rows after which the NPMLE jumps."""
        return (self.cdf[1:] != self.cdf[:-1]).nonzero()[0]

    @property
    def separated(self) -> bool:
        """Whether one threshold on the index predicts every response."""
        return bool(self.cdf[0] == 0 and self.cdf[-1] == 1 and len(self.steps) == 1)

    def residual(self, trim: float) -> Floats:
        """Return (n,) ``delta - F`` for the NPMLE F, and zero unless ``trim <= F <= 1 - trim``."""
        residual = self.delta - self.cdf
        residual[: self.cdf.searchsorted(trim)] = 0
        residual[self.cdf.searchsorted(1 - trim, "right") :] = 0
        return residual

    def loglike(self) -> float:
        """Return the profile log likelihood, summed over the NPMLE's level stretches."""
        first_rows = np.concatenate([[0], self.steps + 1])
        # On each stretch, the NPMLE equals the observed share of events.
        level = self.cdf[first_rows]
        return bernoulli_loglike(level, level, np.add.reduceat(self.weight, first_rows))


def bernoulli_loglike(share: Floats, cdf: Floats, weight: Floats) -> float:
    """Return the weighted log likelihood of observed shares under the probabilities ``cdf``."""
    return float(weight @ (xlogy(share, cdf) + xlog1py(1 - share, -cdf)))


def untrimmed(cdf: Floats, trim: float) -> Bools:
    """Mark the rows with ``trim <= F <= 1 - trim``."""
    return (cdf >= trim) & (cdf <= 1 - trim)


#: Nothing is divided by ``F (1 - F)`` where F is nearer than this to 0 or 1. Numerical.
LEAST_TRIM = 1e-13


def over_variance(values: Floats, cdf: Floats, trim: float) -> Floats:
    """Return (n,) ``values / (F (1 - F))``, and zero where F is trimmed, 0 or 1."""
    kept = untrimmed(cdf, max(trim, LEAST_TRIM))
    return np.divide(values, cdf * (1 - cdf), out=np.zeros(len(cdf)), where=kept)
