"""Averages over the weighted rows of a population, and the pooling that makes them quick."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._core.clusters import Clusters
from csregression._core.interpolation import interpolator
from csregression._core.terms import LinearPredictors
from csregression._curves.curve import Curve
from csregression._inference.units import Units
from csregression._prediction.gradients import cdf_function
from csregression._prediction.predicted import Predicted, logit_limits


@dataclass(frozen=True)
class Population:
    """Rows to average over.

    Attributes
    ----------
    weight : (n,) sums to one.
    count : (n,) the individuals in each row if the rows are a sample, or None if they are given.
    clusters : that sample's clusters, or None.
    """

    weight: Floats
    count: Floats | None = None
    clusters: Clusters | None = None

    def variance(self, values: Floats) -> float:
        """Return the variance that drawing the rows adds to the average of ``values``."""
        if self.count is None or not np.isfinite(values).all():
            return 0.0
        influence = self.weight * (values - self.weight @ values)
        return Units(self.count, None, self.clusters).score_variance(influence[None]).item()


class Pools:
    """A few rows that act like many in an average.

    Attributes
    ----------
    predictors, weight : those of the few.
    """

    def __init__(self, predictors: LinearPredictors, weight: Floats) -> None:
        self._all_shifts = predictors.shift
        self._pool_of_row: Ints | None = None
        if not predictors.terms:
            shift, exog, self.weight = pool(predictors.shift, predictors.exog, weight)
            self.predictors = replace(predictors, shift=shift, exog=exog)
            return
        # Each cell of the location and the scale stands at its rows' mean covariates.
        self._pool_of_row = members = _location_scale_cells(predictors)
        self.weight = np.bincount(members, weight).astype(float)
        sums = np.array([np.bincount(members, weight * column) for column in predictors.exog.T])
        means = sums.reshape(-1, len(self.weight)) / self.weight
        self.predictors = predictors.with_exog(means.T)

    def to_rows(self, values: Floats) -> Floats:
        """Return for each of the many rows what ``values`` are for the few."""
        if self._pool_of_row is not None:
            return values[self._pool_of_row]
        order = self.predictors.shift.argsort()
        return np.interp(self._all_shifts, self.predictors.shift[order], values[order])


#: Rows are pooled at this many values of b'X, which moves an average by a millionth or so.
#: Numerical.
POOLS = 1000


def pool(
    values: Floats, exog: Floats, weight: Floats, size: int = POOLS
) -> tuple[Floats, Floats, Floats]:
    """Return ``values``, ``exog`` (n, k) and ``weight`` for a few rows that act like them all.

    Each row's weight is shared linearly between the two nearest of a grid of the values.
    """
    if not np.ptp(values):
        return values[:1], (weight @ exog)[None] / weight.sum(), weight.sum(keepdims=True)
    if len(values) <= size:
        return values, np.asarray(exog), weight
    grid = _chebyshev_quantiles(values, size)
    shares = interpolator(grid, values).T.multiply(weight).tocsr()
    total = np.asarray(shares.sum(axis=1)).ravel()
    sums = np.array([shares @ column for column in exog.T]).reshape(-1, len(grid)).T
    used = total > 0
    return grid[used], sums[used] / total[used, None], total[used]


def average_probability(curve: Curve, u: Floats, covariates: Floats, rows: Population) -> Predicted:
    """Return the mean of F(u). The interval admits any value for the rows beyond the data."""
    cdf = curve.at(u)
    value = np.array([rows.weight @ cdf])
    gradient = cdf_function(curve).sum_gradient(u, covariates, rows.weight)
    error = np.sqrt([abs(gradient @ curve.cov @ gradient) + rows.variance(cdf)])
    below, above = curve.beyond_data(u, u)
    unknown = np.array([(rows.weight * cdf) @ below, (rows.weight * (1 - cdf)) @ above])
    # Past a tail that was reached, F is 0 or 1 and has no logit, so the last node stands in.
    centre = value.clip(*curve.cdf[[0, -1]].clip(1e-12, 1 - 1e-12))
    return Predicted(value, error.copy, partial(logit_limits, value, centre, error, unknown))


#: With a spread, twice as many cells have at most this many scales. They move it by about 1e-4.
#: Numerical.
POOLED_SCALES = 30


def _location_scale_cells(predictors: LinearPredictors) -> Ints:
    """Return each row's cell in a grid of the scale and the location. Few rows stay apart."""
    if len(predictors) <= POOLS:
        return np.arange(len(predictors))
    scale_cell = _cells(np.broadcast_to(predictors.scale, len(predictors)), POOLED_SCALES)
    location_cell = _cells(predictors.shift, POOLS * 2 // (scale_cell.max() + 2))
    return np.unique(scale_cell * POOLS + location_cell, return_inverse=True)[1]


def _cells(values: Floats, count: int) -> Ints:
    """Put values into at most ``count`` cells, keeping them all apart if they are so few."""
    edges = np.unique(values)
    if len(edges) > count:
        edges = _chebyshev_quantiles(values, count)
    return edges.searchsorted(values)


def _chebyshev_quantiles(values: Floats, count: int) -> Floats:
    """Return up to ``count`` distinct quantiles, which lie closest together in the tails."""
    return np.unique(np.quantile(values, (1 - np.cos(np.linspace(0, np.pi, count))) / 2))
