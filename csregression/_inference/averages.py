"""Probabilities and quantiles of a population: averages over weighted rows."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import Floats
from csregression._curves.clusters import Clusters
from csregression._inference.curve import Curve, interpolator
from csregression._inference.prediction import Critical, Inversion, Limits, Predicted, Transform

#: Rows are pooled at this many values of b'X, which moves an average by a millionth or so.
_POOLS = 1000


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
        moves = self.weight * (values - self.weight @ values)
        if self.clusters is None:
            return float(moves @ (moves / self.count))
        totals = self.clusters.totals(np.ones((1, len(moves))), moves)
        return float((self.clusters.deviations(totals) ** 2).sum())


def pool(values: Floats, exog: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Return ``values``, ``exog`` (n, k) and ``weight`` for a few rows that act alike."""
    if len(values) <= _POOLS or not np.ptp(values):
        return (
            (values, np.asarray(exog), weight)
            if np.ptp(values)
            else (values[:1], (weight @ exog)[None] / weight.sum(), weight.sum(keepdims=True))
        )
    grid = np.unique(np.quantile(values, (1 - np.cos(np.linspace(0, np.pi, _POOLS))) / 2))
    shares = interpolator(grid, values).T.multiply(weight).tocsr()
    total = np.asarray(shares.sum(axis=1)).ravel()
    sums = np.array([shares @ column for column in exog.T]).reshape(-1, len(grid)).T
    return grid, sums / np.maximum(total, 1e-300)[:, None], total


def average_probability(curve: Curve, u: Floats, exog: Floats, rows: Population) -> Predicted:
    """Return the mean of F(u). The interval admits any value for the rows beyond the data."""
    each, (below, above) = curve.at(u), curve.unseen(u, u)
    value, gradient = np.array([rows.weight @ each]), curve.gradient(u, exog, rows.weight)
    error = np.sqrt([abs(gradient @ curve.cov @ gradient) + rows.variance(each)])
    unknown = np.array([(rows.weight * each) @ below, (rows.weight * (1 - each)) @ above])
    # Past a tail that was reached, F is 0 or 1 and has no logit, so the last node stands in.
    centre = value.clip(*curve.cdf[[0, -1]].clip(1e-12, 1 - 1e-12))
    return Predicted(value, error.copy, partial(_share_limits, value, centre, error, unknown))


class Mixture:
    """The distribution of Y over a population.

    Attributes
    ----------
    reach : (2,) the probabilities whose quantiles rest on the data for nearly every row.
    """

    #: The share of the population whose F may be unknown at a quantile, weighted by how unknown.
    _UNKNOWN = 0.02

    def __init__(self, curve: Curve, shift: Floats, exog: Floats, rows: Population) -> None:
        self._curve, self._shift, self._rows = curve, shift, rows
        self._pools = values, _, weight = pool(shift, exog, rows.weight)
        shares = np.linspace(0, 1, 41)
        grid = curve.nodes[:: len(curve.nodes) // 60 + 1, None] + np.quantile(values, shares)
        ends = curve.nodes[[0, -1]] + np.quantile(values, [0, 1])
        self._grid = np.unique(np.append(np.quantile(grid, np.linspace(0, 1, 1200)), ends))
        u = self._grid[:, None] - values
        each, (below, above) = curve.at(u), curve.unseen(u, u)
        self._cdf = np.maximum.accumulate(each @ weight)
        self._unknown = np.array([(each * below) @ weight, ((1 - each) * above) @ weight])
        known = self._cdf[self._unknown.sum(axis=0) <= self._UNKNOWN]
        self.reach = known[[0, -1]].clip(*curve.reach) if len(known) else np.full(2, np.nan)

    def quantile(self, q: float, back: Transform) -> Predicted:
        """Return the quantile, by inverting the interval for the average probability."""
        curve, (values, exog, weight) = self._curve, self._pools
        y = float(np.interp(q, self._cdf, self._grid))
        gradient = curve.gradient(y - values, exog, weight)
        variance = abs(gradient @ curve.cov @ gradient) + self._rows.variance(
            curve.at(y - self._shift)
        )
        # At two standard errors, this widens the interval by all that is unknown.
        error = float(variance**0.5 + np.interp(y, self._grid, self._unknown.sum(axis=0)) / 2)
        inverse, zero = partial(_interpolate, self._cdf, self._grid), np.zeros(1)
        limits = np.clip(self._cdf[[0, -1]], *curve.reach)
        return Inversion(inverse, limits, q, error / (q * (1 - q)), zero, zero, back).predicted()


def _interpolate(known: Floats, values: Floats, at: Floats) -> Floats:
    return np.interp(at, known, values)


def _share_limits(
    value: Floats, centre: Floats, error: Floats, unknown: Floats, z: Critical
) -> Limits:
    half = z * error / (centre * (1 - centre))
    low, high = expit(logit(centre) - half) - unknown[0], expit(logit(centre) + half) + unknown[1]
    return low.clip(0, value), high.clip(value, 1)
