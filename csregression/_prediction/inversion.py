"""Limits for a quantile that invert those of F (Woodruff's method), for a row or a population."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import Bools, Floats, Ints
from csregression._core.interpolation import Stencil, locate
from csregression._core.terms import LinearPredictors, Placement, response_probability
from csregression._curves import raw_shares
from csregression._curves.curve import Curve
from csregression._inference.intervals import USUAL_Z, Critical, Limits
from csregression._prediction.gradients import logit_function
from csregression._prediction.record import Transform
from csregression._prediction.tail_mass import outwards


class Crossing(NamedTuple):
    """The evidence that F crosses a level, as (2,) normal z: that it lies below, and lies above.

    Attributes
    ----------
    by_spline : from the node at which the spline is most clearly on that side.
    by_responses : from an exact binomial test of the outermost rows.
    """

    by_spline: Floats
    by_responses: Floats


#: A probability within this of those that the data reach counts as reached. Numerical.
REACH_ROUNDING = 1e-12


def within_reach(reach: Floats, q: Any) -> Any:
    """Mark the probabilities ``q`` that lie between the lowest and the highest of the ``reach``."""
    low, high = reach
    return (q >= low - REACH_ROUNDING) & (q <= high + REACH_ROUNDING)


def quantile_inversion(curve: Curve, q: float, predictors: LinearPredictors) -> Inversion:
    """Return the inversion that gives each row's quantile of Y, for a q within reach.

    F's own error passes through the inverse of F, so it needs no density and follows a plateau.
    The error from theta adds to it in quadrature.
    """
    u = curve.quantile(np.array([q]))
    function = logit_function(curve)
    total_error = function.errors(u.repeat(len(predictors)), predictors.effective_covariates(u))

    cell, fraction = locate(curve.nodes, u)
    shares = np.concatenate([1 - fraction, fraction])
    variance, with_theta = curve.table_covariance(function.d_coef[cell[0] : cell[0] + 2])
    given_theta = float(shares @ variance - _explained_by_theta(curve, shares @ with_theta))
    given_theta = max(given_theta, 0.0)

    rate = float(np.interp(u[0], curve.nodes, curve.rate))
    from_theta = np.sqrt((total_error**2 - given_theta).clip(0))
    return Inversion(
        inverse_cdf=curve.quantile,
        reach=curve.reach,
        q=q,
        logit_error=given_theta**0.5,
        index_error=from_theta / max(rate, curve.least_rate),
        to_y=predictors.y_at,
        crossing=crossing_evidence(curve, q, predictors),
        span=curve.span,
    )


def crossing_evidence(curve: Curve, q: float, predictors: LinearPredictors) -> Crossing:
    """Return how clearly F lies under q somewhere, and over it somewhere."""
    variance, with_theta = logit_function(curve).node_covariances
    if "spread" in predictors.terms:
        # The spread's error stretches F along u, which does not bear on whether F passes q.
        variance = variance - _explained_by_theta(curve, with_theta)
    z = (curve.logit - logit(q)) / np.sqrt(variance.clip(1e-200))
    observed_level = float(response_probability(q, *predictors.known_range))
    by_responses = raw_shares.passes(curve.outer_groups, observed_level)
    by_spline = np.maximum([-z.min(), z.max()], curve.tail_evidence)
    return Crossing(by_spline, by_responses)


def _explained_by_theta(curve: Curve, with_theta: Floats) -> Floats:
    """Return the part of a variance that theta explains, from (..., p) their covariance."""
    if not (np.isfinite(with_theta).all() and with_theta.size):
        return np.zeros(with_theta.shape[:-1])
    regression = np.linalg.lstsq(curve.theta_cov, with_theta.T, rcond=None)[0].T
    return (with_theta * regression).sum(axis=-1)


@dataclass(frozen=True)
class Inversion:
    """The q quantile of a distribution function whose logit has a normal error.

    Attributes
    ----------
    inverse_cdf : takes probabilities to the index.
    reach : (2,) the probabilities that the data speak to.
    logit_error : the error of the logit at the quantile.
    index_error : (n,) each row's further, independent error along the index.
    to_y : takes the index to Y.
    crossing, span : the evidence that F crosses q, and the range of the index, within which the
        quantile lies if the responses prove that. Without them, only ``reach`` bounds it.
    """

    inverse_cdf: Transform
    reach: Floats
    q: float
    logit_error: float
    index_error: Floats
    to_y: Transform
    crossing: Crossing | None = None
    span: Any = None

    @cached_property
    def _middle(self) -> Floats:
        """The quantile of the index."""
        return self.inverse_cdf(np.array(self.q))

    def usual_limits(self) -> Limits:
        """Return the limits at two standard errors, held within reach so that they are finite."""
        nowhere = np.zeros((2, 1), dtype=bool)
        return self._ends(USUAL_Z, unbounded=nowhere, at_span=nowhere)

    def _probability_limits(self, z: Critical) -> Floats:
        """Return (2, m) Wald's limits for the probability, through its logit."""
        return expit(logit(self.q) + z * self.logit_error * np.array([[-1], [1]]))

    def limits(self, z: Critical) -> Limits:
        """Return the limits. One is infinite unless F is shown to cross q."""
        probabilities = self._probability_limits(z)
        out_of_reach = (probabilities < self.reach[0]) | (probabilities > self.reach[1])
        if self.crossing is None:
            unbounded = out_of_reach
            at_span = np.zeros_like(out_of_reach)
        else:
            by_spline = self.crossing.by_spline[:, None] > z
            by_responses = self.crossing.by_responses[:, None] > z
            unbounded = (out_of_reach | ~by_spline) & ~by_responses
            at_span = out_of_reach & by_responses
        return self._ends(z, unbounded, at_span)

    def _ends(self, z: Critical, unbounded: Bools, at_span: Bools) -> Limits:
        """Invert the probability's limits, except those marked as infinite or at the data's end."""
        middle = self._middle
        lengths = np.abs(self.inverse_cdf(self._probability_limits(z).clip(*self.reach)) - middle)
        if at_span.any():
            lengths = np.where(at_span, np.abs(self.span - middle)[:, None], lengths)
        lengths[unbounded] = np.inf
        down, up = np.hypot(lengths, z * self.index_error)
        return self.to_y(middle - down), self.to_y(middle + up)


#: So many steps find a population's quantile within a cell of its grid, to some nine digits.
#: Numerical.
FALSE_POSITIONS = 4

#: The share of a population whose F may be unknown at a quantile, weighted by how unknown. Checked
#: by the predictions study.
UNKNOWN_SHARE = 0.02


#: The share below is first read at so many points of that grid.
_COARSE_POINTS = 20


class Mixture:
    """The distribution of Y over rows with this ``placement`` and ``weight``.

    Attributes
    ----------
    reach : (2,) the probabilities whose quantiles rest on the data for nearly every row.
    limit_reach : (2,) those that an interval may run to.
    """

    def __init__(self, curve: Curve, placement: Placement, weight: Floats) -> None:
        self._curve = curve
        self._pools, self._weight = pooled_placement(placement, weight)
        self._grid = _grid_of_y(curve, self._pools)
        self._unknown = self._unknown_shares()
        self._coarse = np.unique(np.linspace(0, len(self._grid) - 1, _COARSE_POINTS).astype(int))
        self._coarse_cdf = np.maximum.accumulate(self.cdf(self._grid[self._coarse]))

        known = self._grid[self._unknown <= UNKNOWN_SHARE]
        self.reach = np.full(2, np.nan)
        if len(known):
            self.reach = self.cdf(known[[0, -1]]).clip(*curve.reach)
        self.limit_reach = np.clip(self._coarse_cdf[[0, -1]], *curve.reach)

    def inversion(self, q: float, y: Floats, share_error: float) -> Inversion:
        """Return the inversion at the q quantile ``y``, given the error of the share below it."""
        unknown = np.interp(y[0], self._grid, self._unknown)
        # At the usual critical value, this widens the interval by all that is unknown.
        logit_error = float(share_error + unknown / USUAL_Z) / (q * (1 - q))
        return Inversion(self.inverse, self.limit_reach, q, logit_error, np.zeros(1), np.atleast_1d)

    def inverse(self, probabilities: Floats) -> Floats:
        """Return the quantiles of Y, by bisection over a grid and false position within a cell."""
        wanted = np.ravel(probabilities)
        columns = np.arange(len(wanted))
        upper = self._coarse_cdf.searchsorted(wanted).clip(1, len(self._coarse) - 1)
        places = self._coarse[[upper - 1, upper]]
        misses = self._coarse_cdf[[upper - 1, upper]] - wanted
        while (np.diff(places, axis=0) > 1).any():
            open_columns = columns[places[1] - places[0] > 1]
            middle = places[:, open_columns].sum(axis=0) // 2
            miss = self.cdf(self._grid[middle]) - wanted[open_columns]
            replaced = np.where(miss < 0, 0, 1)
            places[replaced, open_columns] = middle
            misses[replaced, open_columns] = miss

        ends = self._grid[places]
        for _ in range(FALSE_POSITIONS):
            fraction = -misses[0] / np.maximum(misses[1] - misses[0], 1e-300)
            y = ends[0] + fraction.clip(0, 1) * (ends[1] - ends[0])
            miss = self.cdf(y) - wanted
            replaced = np.where(miss < 0, 0, 1)
            ends[replaced, columns] = y
            misses[replaced, columns] = miss
        return y.reshape(np.shape(probabilities))

    def cdf(self, y: Floats) -> Floats:
        """Return the share of the population with Y at or below each ``y``."""
        return self._curve.at(self._pools.index(y[:, None])) @ self._weight

    def _unknown_shares(self) -> Floats:
        """Return how much of that share the data leave open, at each point of the grid."""
        curve = self._curve
        unknown = np.zeros(len(self._grid))
        for side, mass in enumerate([curve.cdf[0], 1 - curve.cdf[-1]]):
            if not curve.tails[side]:
                sign = outwards(side)
                edges = sign * self._pools.y_at(curve.span[side] + sign * curve.tolerance)
                order = edges.argsort()
                passed = edges[order].searchsorted(sign * self._grid)
                unknown += mass * np.append(0, self._weight[order].cumsum())[passed]
        return unknown


#: A population's F is first tabulated at about this many points. Numerical.
MIXTURE_GRID = 1200


def _grid_of_y(curve: Curve, placement: Placement) -> Floats:
    """Return values of Y that cover all the rows' curves, and lie closest where their nodes do."""
    # Some sixty nodes at forty quantiles of the rows are plenty to place the grid.
    values = placement.y_at(curve.nodes[:: len(curve.nodes) // 60 + 1, None])
    typical = _quantiles(values, np.linspace(0, 1, 41))
    ends = placement.y_at(curve.nodes[0]).min(), placement.y_at(curve.nodes[-1]).max()
    return np.unique(np.append(_quantiles(typical.ravel(), np.linspace(0, 1, MIXTURE_GRID)), ends))


def _quantiles(values: Floats, levels: Floats) -> Floats:
    """Return some quantiles along the last axis. One sort beats many partitions."""
    ordered = np.sort(values)
    places = levels * (ordered.shape[-1] - 1)
    below = ordered[..., np.floor(places).astype(int)]
    above = ordered[..., np.ceil(places).astype(int)]
    return below + (places % 1) * (above - below)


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
    stencil = Stencil.linear(grid, values)
    total = stencil.spread(weight, len(grid))
    sums = np.array([stencil.spread(weight * column, len(grid)) for column in exog.T])
    sums = sums.reshape(-1, len(grid)).T
    used = total > 0
    return grid[used], sums[used] / total[used, None], total[used]


#: With a spread, twice as many cells have at most this many scales. They move it by about 1e-4.
#: Numerical.
POOLED_SCALES = 30


def pooled_placement(placement: Placement, weight: Floats) -> tuple[Placement, Floats]:
    """Return the placement and the weights of a few rows that act like many in an average."""
    if placement.median is None:
        shift, _, pooled_weight = pool(placement.shift, np.empty((len(weight), 0)), weight)
        return Placement(shift), pooled_weight
    if len(weight) <= POOLS:
        return placement, weight
    # Each cell of a grid of the scale and the shift stands at its rows' mean.
    scale_cell = _cells(placement.scale, POOLED_SCALES)
    shift_cell = _cells(placement.shift, POOLS * 2 // (scale_cell.max() + 2))
    members = np.unique(scale_cell * POOLS + shift_cell, return_inverse=True)[1]
    pooled_weight = np.bincount(members, weight).astype(float)
    shift, log_scale = (
        np.bincount(members, weight * values) / pooled_weight
        for values in (placement.shift, np.log(placement.scale))
    )
    return Placement(shift, np.exp(log_scale), placement.median), pooled_weight


def _cells(values: Floats, count: int) -> Ints:
    """Put values into at most ``count`` cells, keeping them all apart if they are so few."""
    edges = np.unique(values)
    if len(edges) > count:
        edges = _chebyshev_quantiles(values, count)
    return edges.searchsorted(values)


def _chebyshev_quantiles(values: Floats, count: int) -> Floats:
    """Return up to ``count`` distinct quantiles, which lie closest together in the tails."""
    return np.unique(_quantiles(values, (1 - np.cos(np.linspace(0, np.pi, count))) / 2))
