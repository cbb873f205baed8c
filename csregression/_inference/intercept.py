"""The intercept, which is the mean of F: its estimate, its noise and whether it is identified."""

import numpy as np

from csregression._arrays import Floats
from csregression._estimation.linearization import Linearization
from csregression._input.sample import Sample
from csregression._nonparametric.npmle import Index


def mean_of(values: Floats, cdf: Floats) -> float:
    """Return the integral of u dF, from F at sorted ``values``.

    Each jump lies midway between two values, and mass beyond the data lies at their ends.
    """
    inside = (cdf[1:] - cdf[:-1]) @ (values[1:] + values[:-1]) / 2
    return float(cdf[0] * values[0] + inside + (1 - cdf[-1]) * values[-1])


def mean_covariates(sample: Sample, index: Index, linear: Linearization) -> Floats:
    """Return the paper's a, the integral of E(X | U = u) dF(u), for centred X."""
    cdf, steps = index.cdf, index.steps
    rows = np.concatenate([[0], steps, steps + 1, [len(cdf) - 1]])
    half = (cdf[steps + 1] - cdf[steps]) / 2
    masses = np.concatenate([[cdf[0]], half, half, [1 - cdf[-1]]])
    return (sample.exog[:, index.order[rows]] - linear.centred[:, rows]) @ masses


def sparsity(index: Index, cdf: Floats) -> Floats:
    """Return ``1 / (n g(U))`` at the rows: the length of index per unit of weight.

    It is a difference quotient of the index's quantile function, which is exact
    for heavily tied values. Only the range where the smooth ``cdf`` is inside
    (0, 1) counts, so that a far outlier lends no length to its neighbours.
    """
    size = len(cdf)
    inside = ((cdf > 0) & (cdf < 1)).nonzero()[0]
    if not len(inside):
        return np.zeros(size)
    values, weight, first = index.values, index.weight, index.distinct
    if first is not None:
        values, weight = values[first], np.add.reduceat(weight, first)
    edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    total = np.concatenate([[0], weight.cumsum()])
    low, high = values.searchsorted(index.values[inside[[0, -1]]], "right")
    edges, total, middle = (
        edges[low - 1 : high + 1],
        total[low - 1 : high + 1],
        total[1:] - weight / 2,
    )
    reach = 0.25 * np.sqrt(total[-1] - total[0])
    middle = np.clip(middle, total[0], total[-1])
    above, below = np.minimum(middle + reach, total[-1]), np.maximum(middle - reach, total[0])
    result = (np.interp(above, total, edges) - np.interp(below, total, edges)) / (above - below)
    return result if first is None else result.repeat(np.diff(first, append=size))


def tails_reached(index: Index, count: Floats, nobs: float) -> tuple[bool, bool]:
    """Say whether the data show F to reach 0 on the left, and 1 on the right.

    The NPMLE alone cannot: it ends at 1 whenever the last response is 1. A tail
    counts as reached if some stretch of the outermost individuals bounds the
    mass beyond it, with about 95% confidence, by ``1.5 / sqrt(n)``: the order of
    the intercept's standard error. For an unbroken run of one response, that
    asks for a length of ``2 sqrt(n)``, and of 15 at least.
    """
    first = np.concatenate([[0], index.steps + 1])
    size, level = np.add.reduceat(count, first), index.cdf[first]
    limit = min(1.5 / np.sqrt(nobs), 0.2)

    def reached(size: Floats, share: Floats) -> bool:
        strays = (size * share).cumsum()
        return bool((strays + 2 * np.sqrt(strays) + 3 <= limit * size.cumsum()).any())

    return reached(size, level), reached(size[::-1], 1 - level[::-1])
