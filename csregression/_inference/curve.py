"""The smoothed, monotone estimate of F, as a table that carries its own uncertainty."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from csregression._arrays import Floats, Ints
from csregression._curves.kernel import triweight
from csregression._curves.npmle import Index
from csregression._estimation.solution import Solution
from csregression._inference.covariance import find_influence

_NODES_PER_BANDWIDTH = 8
_UNDERSMOOTHING = 0.75
_QUADRATURE = np.linspace(-1, 1, 33)[1:-1]


@dataclass(frozen=True)
class Curve:
    """F on a grid of N nodes, in the user's units. It needs none of the data.

    Attributes
    ----------
    nodes, cdf : (N,) F is linear between nodes and constant beyond them.
    rough : (N,) a noisier estimate with less bias, about which intervals are built.
    covariates : (N, k) E(X | U) at the nodes.
    cov : (N + k, N + k) the covariance of ``rough`` at the true slopes, and of the slopes.
    size : (N,) the effective number of individuals behind each value.
    reach : (2,) the lowest and highest probabilities that the data speak to.
    span : (2,) the lowest and highest index values seen.
    blocks : (3, m) the first and last index value, and the level, of each step of the NPMLE.
    """

    nodes: Floats
    cdf: Floats
    rough: Floats
    covariates: Floats
    cov: Floats
    size: Floats
    reach: Floats
    span: Floats
    blocks: Floats
    bandwidth: float

    def at(self, u: Floats) -> Floats:
        """Return F(u)."""
        return np.interp(u, self.nodes, self.cdf)

    def quantile(self, q: Floats, rough: bool = False) -> Floats:
        """Return the least u with F(u) >= q, or an end of the grid."""
        cdf = self.rough if rough else self.cdf
        upper = np.clip(cdf.searchsorted(q), 1, len(cdf) - 1)
        rise = np.maximum(cdf[upper] - cdf[upper - 1], 1e-300)
        share = np.clip(q - cdf[upper - 1], 0, rise) / rise
        return self.nodes[upper - 1] + share * (self.nodes[upper] - self.nodes[upper - 1])

    def secant(self, u: Floats) -> Floats:
        """Return the slope of F across one bandwidth: a steady density."""
        inside = np.clip(u, self.nodes[0], self.nodes[-1])
        low = np.maximum(inside - self.bandwidth / 2, self.nodes[0])
        high = np.minimum(inside + self.bandwidth / 2, self.nodes[-1])
        return (self.at(high) - self.at(low)) / np.maximum(high - low, 1e-300)

    def covariates_at(self, u: Floats) -> Floats:
        """Return E(X | U = u), of shape (len(u), k)."""
        return interpolator(self.nodes, u) @ self.covariates


def interpolator(nodes: Floats, at: Floats) -> sparse.csr_array:
    """Return the matrix that interpolates linearly from sorted ``nodes`` to ``at``."""
    position = np.interp(at, nodes, np.arange(len(nodes)))
    lower = position.astype(np.intp)
    columns = np.column_stack([lower, np.minimum(lower + 1, len(nodes) - 1)]).ravel()
    shares = np.column_stack([lower + 1 - position, position - lower]).ravel()
    return sparse.csr_array(
        (shares, columns, np.arange(0, 2 * len(at) + 1, 2)), shape=(len(at), len(nodes))
    )


def estimate_curve(solution: Solution, tails: tuple[bool, bool], slopes_cov: Floats) -> Curve:
    """Smooth the NPMLE, and estimate F a second time for the intervals.

    The NPMLE is not linear in the responses, and varies less than its
    linearization says. A kernel average of the responses themselves is linear,
    so one matrix gives both its values and their exact covariance.
    """
    bandwidth = solution.pilot.width(3.4, 1 / 4)
    sample, index = solution.sample, solution.index
    values, weight, steps = index.values, index.weight, index.steps
    # Joining distant values by lines smooths already, like a kernel of this much.
    gaps = np.minimum(values[steps + 1] - values[steps], bandwidth)
    gap = float(np.diff(index.cdf)[steps] @ gaps) / max(index.cdf[-1] - index.cdf[0], 1e-300)
    bandwidth = float(np.sqrt(max(bandwidth**2 - 1.5 * gap**2, bandwidth**2 / 16)))

    origin = sample.origin(solution.slopes)
    # The nodes must stay distinct when the origin is added back.
    bandwidth = max(bandwidth, 1e-14 * (abs(origin) + np.abs(values[steps]).max(initial=0)))

    count = sample.count[index.order]
    cdf, reach = _steady_ends(index, count, tails)
    nodes = _choose_nodes(index, cdf, bandwidth)
    # Rows are pooled at their nearest node.
    nearest = ((nodes[1:] + nodes[:-1]) / 2).searchsorted(values)
    bins: Ints = np.concatenate([[0], (nearest[1:] != nearest[:-1]).cumsum()])
    mass = np.bincount(bins, weight)

    def pooled(column: Floats) -> Floats:
        return np.bincount(bins, weight * column) / mass

    centres = pooled(np.clip(values, nodes[0], nodes[-1]))
    smooth = _smoothing(nodes, centres, bandwidth) @ pooled(cdf)
    smooth = np.maximum.accumulate(np.clip(smooth, cdf[0], cdf[-1]))
    smooth[smooth > 1 - 1e-12] = 1
    smoothing = _smoothing(nodes, centres, _UNDERSMOOTHING * bandwidth)
    size = 1 / (smoothing.power(2) @ (np.bincount(bins, weight**2 / count) / mass**2))
    rough = isotonic_regression(smoothing @ pooled(index.delta), weights=size).x.clip(0, 1)

    covariates = np.zeros((len(nodes), len(sample.exog)))
    for j, (column, centred) in enumerate(zip(sample.exog, solution.linear.centred, strict=True)):
        covariates[:, j] = smoothing @ pooled(column[index.order] - centred) + sample.exog_centre[j]

    influence = find_influence(solution)
    noise, slopes = influence.bin_totals(bins, 1 / mass[bins]), influence.totals(influence.slopes)
    own = (smoothing @ (noise @ noise.T) @ smoothing.T).toarray()
    # The slopes' variances may have been raised or replaced; their correlations with F stay.
    raised = np.sqrt(slopes_cov.diagonal() / np.maximum((slopes**2).sum(axis=1), 1e-200))
    cross = (
        smoothing
        @ (noise @ slopes.T)
        * (0 if solution.estimator.cov_type == "information" else raised)
    )

    first, last = np.append(0, steps + 1), np.append(steps, len(values) - 1)
    return Curve(
        nodes + origin,
        smooth,
        rough,
        covariates,
        np.block([[own, cross], [cross.T, slopes_cov]]),
        size,
        np.clip(reach, smooth[0], smooth[-1]),
        values[[0, -1]] + origin,
        np.array([values[first] + origin, values[last] + origin, index.cdf[first]]),
        bandwidth,
    )


def _smoothing(nodes: Floats, centres: Floats, bandwidth: float) -> sparse.csr_array:
    """Return the matrix that joins values at ``centres`` by lines and smooths them at ``nodes``.

    The triweight window shrinks at the ends, which avoids a bias there and
    keeps a monotone curve monotone.
    """
    window = np.minimum(bandwidth, np.minimum(nodes - nodes[0], nodes[-1] - nodes))
    points = nodes[:, None] + window[:, None] * _QUADRATURE
    kernel = triweight(_QUADRATURE)[None] / triweight(_QUADRATURE).sum()
    average = sparse.csr_array(sparse.kron(sparse.identity(len(nodes)), kernel))
    return average @ interpolator(centres, points.ravel())


def _steady_ends(index: Index, count: Floats, tails: tuple[bool, bool]) -> tuple[Floats, Floats]:
    """Return the NPMLE without its end spikes, and the probabilities within reach.

    At each end the NPMLE follows the last few responses to 0 or 1. In a tail
    that was not reached, it is held at its mean over the outer ``sqrt(n) / 2``
    individuals. A run of m like responses speaks to a probability of
    ``1 / (2 m + 2)`` and no less.
    """
    outer = np.sqrt(count.sum()) / 2

    def lowest(cdf: Floats, count: Floats) -> float:
        taken = np.diff(np.minimum(count.cumsum(), outer), prepend=0)
        run = max(count[cdf == cdf[0]].sum(), outer)
        return max(float(taken @ cdf / taken.sum()), 0.5 / (run + 1))

    reach = np.sort([lowest(index.cdf, count), 1 - lowest(1 - index.cdf[::-1], count[::-1])])
    return np.clip(index.cdf, 0 if tails[0] else reach[0], 1 if tails[1] else reach[1]), reach


def _choose_nodes(index: Index, cdf: Floats, bandwidth: float) -> Floats:
    """Return lattice points near the NPMLE's jumps, and sparser ones in its flat stretches."""
    values, spacing = index.values, bandwidth / _NODES_PER_BANDWIDTH
    jumps = values[np.concatenate([index.steps, index.steps + 1])]
    low = values[0] if cdf[0] > 0 else max(values[0], jumps.min() - 2 * bandwidth)
    high = values[-1] if cdf[-1] < 1 else min(values[-1], jumps.max() + 2 * bandwidth)
    high = max(high, low + spacing)
    near = jumps[:, None] + spacing * np.arange(-_NODES_PER_BANDWIDTH, _NODES_PER_BANDWIDTH + 1)
    total = index.weight.cumsum()
    quantiles = values[total.searchsorted(total[-1] * (np.arange(64) + 0.499) / 64)]
    wanted = np.concatenate([near.ravel(), quantiles, np.linspace(low, high, 65)])
    inner = np.unique(np.rint(wanted / spacing)) * spacing
    inner = inner[(inner > low + spacing / 2) & (inner < high - spacing / 2)]
    return np.concatenate([[low], inner, [high]])
