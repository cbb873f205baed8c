"""The distribution of Y over a population, which mixes those of its rows, and its quantiles."""

from typing import NamedTuple

import numpy as np

from csregression._arrays import Floats
from csregression._core.terms import LinearPredictors
from csregression._curves.curve import Curve
from csregression._prediction.averages import Pools, Population
from csregression._prediction.gradients import cdf_function
from csregression._prediction.quantiles import USUAL_Z, Inversion


class ShareBelow(NamedTuple):
    """The share of a population that lies below some y, to the first order.

    Attributes
    ----------
    gradient : (r + p,) in the curve's coefficients and theta.
    by_row : (n,) each row's own probability of lying below.
    density : the share's derivative in y.
    unknown : how much of the share the data leave open.
    """

    gradient: Floats
    by_row: Floats
    density: float
    unknown: float


#: So many steps find its quantile within a cell of that grid, and so many bisections within all the
#: grid, to some nine digits. Numerical.
FALSE_POSITIONS = 4
BISECTIONS = 36
#: The share of a population whose F may be unknown at a quantile, weighted by how unknown. Checked
#: by the predictions study.
UNKNOWN_SHARE = 0.02


class Mixture:
    """The distribution of Y over a population.

    Attributes
    ----------
    reach : (2,) the probabilities whose quantiles rest on the data for nearly every row.
    limit_reach : (2,) those that an interval may run to.
    """

    def __init__(self, curve: Curve, predictors: LinearPredictors, rows: Population) -> None:
        self._curve = curve
        self._predictors = predictors
        self._rows = rows
        self._pools = Pools(predictors, rows.weight)
        self._grid = _grid_of_y(curve, self._pools.predictors)

        weight = self._pools.weight
        u = self._pools.predictors.index(self._grid[:, None])
        cdf = curve.at(u)
        self._cdf = np.maximum.accumulate(cdf @ weight)
        self._unknown = np.zeros(len(u))
        if not all(curve.tails):
            below, above = curve.beyond_data(u, u)
            self._unknown = (cdf * below) @ weight + ((1 - cdf) * above) @ weight

        known = self._cdf[self._unknown <= UNKNOWN_SHARE]
        self.reach = known[[0, -1]].clip(*curve.reach) if len(known) else np.full(2, np.nan)
        self.limit_reach = np.clip(self._cdf[[0, -1]], *curve.reach)

    def inversion(self, q: float) -> Inversion:
        """Return the inversion of the interval for the share below the q quantile."""
        share = self.share_below(float(self.inverse(np.array(q))))
        variance = abs(share.gradient @ self._curve.cov @ share.gradient)
        variance += self._rows.variance(share.by_row)
        # At the usual critical value, this widens the interval by all that is unknown.
        logit_error = float(variance**0.5 + share.unknown / USUAL_Z) / (q * (1 - q))
        return Inversion(self.inverse, self.limit_reach, q, logit_error, np.zeros(1), np.atleast_1d)

    def inverse(self, probabilities: Floats, tail_length: float = 0.0) -> Floats:
        """Return the quantiles of Y, by false position within a cell of the grid.

        With a ``tail_length``, the tail mass is spread evenly that far beyond the data.
        """
        wanted = np.ravel(probabilities)
        if tail_length:
            return self._inverse_with_tails(wanted, tail_length).reshape(np.shape(probabilities))
        upper = self._cdf.searchsorted(wanted).clip(1, len(self._cdf) - 1)
        ends = self._grid[[upper - 1, upper]]
        misses = self._cdf[[upper - 1, upper]] - wanted
        columns = np.arange(len(wanted))
        for _ in range(FALSE_POSITIONS):
            fraction = -misses[0] / np.maximum(misses[1] - misses[0], 1e-300)
            y = ends[0] + fraction.clip(0, 1) * (ends[1] - ends[0])
            cdf = self._curve.at(self._pools.predictors.index(y[:, None])) @ self._pools.weight
            replaced = np.where(cdf < wanted, 0, 1)
            ends[replaced, columns] = y
            misses[replaced, columns] = cdf - wanted
        return y.reshape(np.shape(probabilities))

    def _inverse_with_tails(self, wanted: Floats, tail_length: float) -> Floats:
        """Return (m,) the quantiles when the tail mass lies within this length, by bisection."""
        curve = self._curve
        pooled = self._pools.predictors
        first = curve.nodes[0] - tail_length
        last = curve.nodes[-1] + tail_length
        nodes = np.concatenate([[first], curve.nodes, [last]])
        levels = np.concatenate([[0], curve.cdf, [1]])
        low = np.full(wanted.shape, pooled.y_at(first).min())
        high = np.full(wanted.shape, pooled.y_at(last).max())
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            cdf = np.interp(pooled.index(middle[:, None]), nodes, levels) @ self._pools.weight
            low = np.where(cdf < wanted, middle, low)
            high = np.where(cdf < wanted, high, middle)
        return (low + high) / 2

    def share_below(self, y: float) -> ShareBelow:
        """Linearize the share of the population with ``Y <= y``."""
        curve = self._curve
        pooled = self._pools.predictors
        weight = self._pools.weight
        u = pooled.index(y)
        inside = (u >= curve.nodes[0]) & (u <= curve.nodes[-1])
        density = (inside * curve.read(curve.density, u) / pooled.scale) @ weight
        return ShareBelow(
            gradient=cdf_function(curve).sum_gradient(u, pooled.effective_covariates(u), weight),
            by_row=curve.at(self._predictors.index(y)),
            density=max(density, 1e-12 / np.ptp(self._grid)),
            unknown=float(np.interp(y, self._grid, self._unknown)),
        )


#: A population's F is first tabulated at about this many points. Numerical.
MIXTURE_GRID = 1200


def _grid_of_y(curve: Curve, predictors: LinearPredictors) -> Floats:
    """Return values of Y that cover all the rows' curves, and lie closest where their nodes do."""
    # Some sixty nodes at forty quantiles of the rows are plenty to place the grid.
    values = predictors.y_at(curve.nodes[:: len(curve.nodes) // 60 + 1, None])
    typical = _even_quantiles(values, 41)
    ends = predictors.y_at(curve.nodes[0]).min(), predictors.y_at(curve.nodes[-1]).max()
    return np.unique(np.append(_even_quantiles(typical.ravel(), MIXTURE_GRID), ends))


def _even_quantiles(values: Floats, count: int) -> Floats:
    """Return evenly spaced quantiles along the last axis. One sort beats many partitions."""
    ordered = np.sort(values)
    places = np.linspace(0, ordered.shape[-1] - 1, count)
    below = ordered[..., np.floor(places).astype(int)]
    above = ordered[..., np.ceil(places).astype(int)]
    return below + (places % 1) * (above - below)
