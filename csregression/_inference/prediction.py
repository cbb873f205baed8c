"""Probabilities, quantiles and means of Y, with the uncertainty of both F and the slopes.

At the estimated slopes the curve errs by its own noise at u, plus
``f(u) (E(X | U = u) - x)'`` times the slopes' error. All else is the delta method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from csregression._arrays import Floats, Ints, chunks
from csregression._exceptions import warn
from csregression._inference.curve import Curve, interpolator

Transform = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Predicted:
    """Values, and functions for their standard errors and their limits at a critical value."""

    value: Floats
    error: Callable[[], Floats]
    limits: Callable[[float], tuple[Floats, Floats]]

    @classmethod
    def symmetric(cls, value: Floats, error: Floats) -> "Predicted":
        """Return values with Wald intervals."""
        return cls(value, error.copy, partial(_wald_limits, value, error))


def probability(curve: Curve, u: Floats, exog: Floats, tails: tuple[bool, bool]) -> Predicted:
    """Return F(u). Beyond the data, in a tail not reached, the interval runs to 0 or 1."""
    given = curve, u, exog, tails
    return Predicted(
        curve.at(u), partial(_probability_error, *given), partial(_probability_limits, *given)
    )


def quantile(curve: Curve, q: float, shift: Floats, exog: Floats, back: Transform) -> Predicted:
    """Return ``back(shift + F^-1(q))``, for a q within reach.

    The interval inverts the one for the probability (Woodruff's method), so it
    needs no density and follows any increasing transform. A limit that the data
    do not reach is infinite.
    """
    u = np.full(len(shift), curve.quantile(np.array(q)))
    error = np.sqrt(_probability_variance(curve, u, exog))
    error = np.maximum(error, 0.5 / (np.interp(u, curve.nodes, curve.size) + 1))
    limits = partial(_quantile_limits, curve, q, error, shift, back)
    low, high = np.clip([q - 2 * error, q + 2 * error], *curve.reach)
    width = back(shift + curve.quantile(high)) - back(shift + curve.quantile(low))
    spread = error * width / np.maximum(high - low, 1e-300)
    return Predicted(back(shift + u), spread.copy, limits)


def expectation(curve: Curve, shift: Floats, exog: Floats, function: Transform) -> Predicted:
    """Return the integral of ``function(shift + u) dF(u)``; mass beyond the data is at its ends."""
    nodes = curve.nodes
    places = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    masses = np.diff(curve.cdf, prepend=0, append=1)
    covariates, nudge = curve.covariates_at(places), 1e-3 * curve.bandwidth
    value, variance = np.empty((2, len(shift)))
    for part in chunks(len(shift), 1024):
        y = shift[part, None] + places
        heights = function(y)
        pull = (function(y + nudge) - function(y - nudge)) / (2 * nudge) * masses
        slopes = pull.sum(axis=1)[:, None] * exog[part] - pull @ covariates
        value[part] = heights @ masses
        gradient = np.hstack([-np.diff(heights), slopes])
        variance[part] = np.einsum("ij,ij->i", gradient @ curve.cov, gradient)
    return Predicted.symmetric(value, np.sqrt(np.maximum(variance, 0)))


def _wald_limits(value: Floats, error: Floats, z: float) -> tuple[Floats, Floats]:
    return value - z * error, value + z * error


def _probability_error(curve: Curve, u: Floats, exog: Floats, tails: tuple[bool, bool]) -> Floats:
    # No standard error is zero, nor wider than the limits that it stands beside.
    size = np.interp(u, curve.nodes, curve.size)
    error = np.sqrt(_probability_variance(curve, u, exog) + 0.25 / (size + 1) ** 2)
    low, high = _probability_limits(curve, u, exog, tails, 2.0)
    return np.minimum(error, (high - low) / 2)


def _probability_limits(
    curve: Curve, u: Floats, exog: Floats, tails: tuple[bool, bool], z: float
) -> tuple[Floats, Floats]:
    # Where rows are sparse, a limit from further in is tighter, and holds since F rises.
    nodes, count = curve.nodes, len(curve.nodes)
    lows, highs = wilson(curve.rough, curve.cov.diagonal()[:count], curve.size, z)
    below = nodes[_best_so_far(lows)][(nodes.searchsorted(u, "right") - 1).clip(0)]
    above = nodes[::-1][_best_so_far(-highs[::-1])][::-1][nodes.searchsorted(u).clip(0, count - 1)]
    value = curve.at(u)
    low, high = _limits_at(curve, u, exog, z)
    low = np.maximum(low, _limits_at(curve, below, exog, z)[0]).clip(0, value)
    high = np.minimum(high, _limits_at(curve, above, exog, z)[1]).clip(value, 1)
    low[(u < curve.span[0]) & (not tails[0])] = 0
    high[(u > curve.span[1]) & (not tails[1])] = 1
    return low, high


def _quantile_limits(
    curve: Curve, q: float, error: Floats, shift: Floats, back: Transform, z: float
) -> tuple[Floats, Floats]:
    low, high = q - z * error, q + z * error
    if (low < curve.reach[0]).any() or (high > curve.reach[1]).any():
        warn("An interval for the quantile runs beyond the data, so that limit is unbounded.")
    left = np.where(low < curve.reach[0], -np.inf, curve.quantile(low, rough=True))
    right = np.where(high > curve.reach[1], np.inf, curve.quantile(high, rough=True))
    u = curve.quantile(np.array(q))
    return back(shift + np.minimum(left, u)), back(shift + np.maximum(right, u))


def _probability_variance(curve: Curve, u: Floats, exog: Floats) -> Floats:
    """Return the variance of F(u), which involves two nodes and the slopes; ``exog`` is (n, k)."""
    count, between = len(curve.nodes), interpolator(curve.nodes, u)
    pair, share = between.indices.reshape(-1, 2), between.data.reshape(-1, 2)
    own = np.einsum("ia,iab,ib->i", share, curve.cov[pair[:, :, None], pair[:, None]], share)
    pull = curve.secant(u)[:, None] * (between @ curve.covariates - exog)
    reply = 2 * (between @ curve.cov[:count, count:]) + pull @ curve.cov[count:, count:]
    return np.maximum(own + np.einsum("ij,ij->i", pull, reply), 0)


def _limits_at(curve: Curve, u: Floats, exog: Floats, z: float) -> tuple[Floats, Floats]:
    rough, size = (np.interp(u, curve.nodes, column) for column in (curve.rough, curve.size))
    return wilson(rough, _probability_variance(curve, u, exog), size, z)


def _best_so_far(values: Floats) -> Ints:
    """Return, at each position, the position of the greatest value up to it."""
    records = values == np.maximum.accumulate(values)
    return np.maximum.accumulate(records * np.arange(len(values)))


def wilson(p: Floats, variance: Floats, size: Floats, z: float) -> tuple[Floats, Floats]:
    """Return Wilson's interval, which stays inside [0, 1] and has width at 0 and 1."""
    prior = z * z / size
    centre = (p + prior / 2) / (1 + prior)
    half = np.sqrt(z * z * variance + prior * prior / 4) / (1 + prior)
    return centre - half, centre + half
