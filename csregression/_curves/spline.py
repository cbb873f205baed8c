"""A smooth, monotone F that shrinks toward a logistic one, and knows what it cannot see.

``F = expit(s)``, where ``log s'`` is a sum of cosines. Their coefficients have the
prior of a Matern-3/2 process, whose standard deviation is the *roughness*. At
roughness zero F is logistic. Index values are in logits: the units in which the
closest logistic F has slope one.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats, Ints, inverse
from csregression._factored import Factored, knot_sums, less_knots

#: The cosines that serve the slopes, and the grid's cells for each: half a wave of the last.
_WAVES, _CELLS_A_WAVE = 24, 4
#: Cells widen beyond this many logits from the centre, where F has little left to do.
_BEND = 4.0
#: F is held constant beyond this many logits, so that an outlier cannot thin out the grid.
_FARTHEST = 40.0
#: The grid runs this far past the data, since cosines are level at their ends.
_MARGIN = 1.0
#: The prior, set on the sweep. The slope of ``s`` changes over about one logit. Normal,
#: skewed and two-humped errors have a roughness near 0.3, 0.7 and 1.5; its log has this spread.
_LENGTH, _USUAL_ROUGHNESS, _ROUGHNESS_SPREAD = 1.0, 0.5, 0.7
_ROUGHNESSES = np.geomspace(0.08, 5, 13)
#: The precisions of the level of ``s`` and of ``log s'``: just enough to keep both finite.
_LEVELS = (0.01, 0.25)
#: A fit ends when a step adds less log likelihood than this.
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Shape:
    """The prior's roughness and length, and ``s`` at the centre before the cosines' weights."""

    roughness: float = _USUAL_ROUGHNESS
    coef: Floats = field(default_factory=lambda: np.zeros(_WAVES + 1))
    length: float = _LENGTH


class Spline:
    """The penalized likelihood estimate of F, with the linear smoother that it implies.

    Parameters
    ----------
    values : (n,) the sorted index, in logits from its centre.
    delta, weight : (n,) the responses, and weights that sum to the effective sample size.
    shape : the roughness to fit at, and where to start.
    bounds : the chance of a response where F is 0, and where it is 1.
    pairs : (2, p) the rows that are the two ends of one interval; see `Ends`.

    Attributes
    ----------
    shape : the fitted shape.
    cdf : (n,) F at the rows.
    loglike : the log likelihood, without the penalty.
    nodes, logits, jacobian : (N,), (N,) and (N, p): the grid, s on it, and its derivatives.
    information, precision, cov : of the coefficients: the data's, the prior's (p,), and the
        inverse of their sum.
    """

    def __init__(
        self,
        values: Floats,
        delta: Floats,
        weight: Floats,
        shape: Shape,
        bounds: tuple[float, float] = (0, 1),
        pairs: Ints | None = None,
    ) -> None:
        self._bounds, self._length, waves = bounds, shape.length, len(shape.coef) - 1
        size, self._basis = _CELLS_A_WAVE * waves, _cosines(waves)[0]
        values = values.clip(-_FARTHEST, _FARTHEST)
        low, high = np.arcsinh(np.array([values[0] - _MARGIN, values[-1] + _MARGIN]) / _BEND)
        self.nodes = nodes = _BEND * np.sinh(low + (high - low) / size * np.arange(size + 1))
        self._widths, self._weight = nodes[1:] - nodes[:-1], weight
        self._centre = min(int(nodes.searchsorted(0.0)), size)

        edges = values.searchsorted(nodes)
        rows = edges[1:] - edges[:-1]
        self._cells = cells = rows.nonzero()[0]
        self._first, self._rows = edges[cells], rows[cells]
        self._fraction = values - nodes[cells].repeat(self._rows)
        self._fraction /= self._widths[cells].repeat(self._rows)

        # A cell's rows are pooled at their mean, where this matrix sums the rises of s.
        self._mass = np.add.reduceat(weight, self._first)
        self._events = np.add.reduceat(weight * delta, self._first)
        place = cells + np.add.reduceat(weight * self._fraction, self._first) / self._mass
        self._summing = (place[:, None] - np.arange(size)).clip(0, 1)
        self._summing[:, : self._centre] -= 1
        self._delta, self._pairs = delta, np.empty((2, 0), np.intp) if pairs is None else pairs
        self._pair_mass = np.empty(0)
        if self._pairs.size:
            self._pool_pairs()

        self._extent = _BEND * (high - low)
        self._fit(shape)

    def choose_roughness(self, factor: float = 1.0) -> Shape:
        """Refit at ``factor`` times the roughness's posterior mean, by Laplace's approximation.

        The most likely roughness would not do: a few bids say nothing about
        it, and a roughness of zero would pass a logit off as certain.
        """
        penalties = np.array([self._penalty(roughness) for roughness in _ROUGHNESSES])
        prior = np.log(penalties).sum(axis=1)
        prior -= (np.log(_ROUGHNESSES / _USUAL_ROUGHNESS) / _ROUGHNESS_SPREAD) ** 2
        for _ in range(4):
            coef, before = self.shape.coef, self.shape.roughness
            pull = self.information @ coef + self.precision * coef
            precisions = self.information + penalties[:, :, None] * np.eye(len(coef))
            modes = np.linalg.solve(precisions, pull[None, :, None])[..., 0]
            evidence = modes @ pull - np.linalg.slogdet(precisions)[1] + prior
            belief = np.exp((evidence - evidence.max()) / 2)
            self._fit(
                replace(self.shape, roughness=factor * float(belief @ _ROUGHNESSES / belief.sum()))
            )
            if abs(np.log(self.shape.roughness / before)) < 0.15:
                break
        return self.shape

    @property
    def density(self) -> Floats:
        """The slope of F at the rows, per logit."""
        return self._variance * (self._rises / self._widths)[self._cells].repeat(self._rows)

    @property
    def rate(self) -> Floats:
        """The slope of s at the rows, without the steps that the cells have."""
        return self._read(self.rates()[0])

    @cached_property
    def residual(self) -> Floats:
        """The derivative of each row's log likelihood in s: ``delta - F``, and its pair's part."""
        residual = self._delta - self.cdf
        residual[self._pairs[0]] -= self._odds
        residual[self._pairs[1]] += self._odds
        return residual

    @property
    def parameters(self) -> float:
        """The effective number of parameters."""
        return float((self.cov * self.information).sum())

    def rates(self) -> tuple[Floats, Floats]:
        """Return the slope of s at the nodes, and the derivatives (N, p) of its log."""
        basis = _cosines(len(self.shape.coef) - 1)[1]
        return np.exp((basis @ self.shape.coef[1:]).clip(-200, 20)), np.insert(basis, 0, 0, axis=1)

    def project(self, column: Floats) -> Floats:
        """Return the change of the coefficients that best mimics adding ``column`` (n,) to s."""
        return self.cov @ self.pull(self.weigh(column))

    def weigh(self, column: Floats) -> Floats:
        """Return how much the weighted `residual` falls when ``column`` (n,) is added to s."""
        weighed = self._weight * self._variance * column
        if self._pairs.size:
            lower, upper = self._pairs
            more = (
                self._weight[lower]
                * self._odds
                * (1 + self._odds)
                * (column[upper] - column[lower])
            )
            weighed[lower] -= more
            weighed[upper] += more
        return weighed

    def pull(self, residuals: Floats) -> Floats:
        """Return the coefficients' score from weighted ``residuals`` (n,)."""
        upper = np.add.reduceat(residuals * self._fraction, self._first)
        lower = np.add.reduceat(residuals, self._first) - upper
        return lower @ self.jacobian[self._cells] + upper @ self.jacobian[self._cells + 1]

    def change(self, coef: Floats) -> Floats:
        """Return the change of s at the rows when the coefficients change by ``coef``."""
        return self._read(self.jacobian @ coef)

    def orthogonalize(self, loadings: Floats) -> Floats:
        """Return c such that ``c @ x == loadings @ (x - self.change(self.project(x)))``."""
        return loadings - self.weigh(self.change(self.cov @ self.pull(loadings)))

    def absorb(self, columns: Any) -> tuple[Any, Floats]:
        """Return ``columns`` (k, n) less what a refit of F would absorb; in place for an array.

        Their scores keep a bias from the smoothing of F. Return its covariance under the prior too.
        """
        if isinstance(columns, Factored):
            where = self._cells.repeat(self._rows), self._fraction
            sums = knot_sums(columns, self._weight * self._variance, *where, len(self.nodes))
            projections = sums @ self.jacobian @ self.cov
            columns = less_knots(columns, projections @ self.jacobian.T, *where)
        else:
            projections = np.array([self.project(column) for column in columns])
            for column, projection in zip(columns, projections, strict=True):
                column -= self.change(projection)
        return columns, (projections * self.precision) @ projections.T

    def _pool_pairs(self) -> None:
        """Add a row of `_summing` for each two cells that hold an interval's ends."""
        size, cells = len(self._widths), self._cells.repeat(self._rows)[self._pairs]
        key, weight = cells[0] * size + cells[1], self._weight[self._pairs[0]]
        mass = np.bincount(key, weight).astype(float)
        used = mass.nonzero()[0]
        lower, upper = (
            (cell + np.bincount(key, weight * self._fraction[rows])[used] / mass[used])[:, None]
            for cell, rows in zip(divmod(used, size), self._pairs, strict=True)
        )
        between = np.minimum(upper, np.arange(1, size + 1)) - np.maximum(lower, np.arange(size))
        self._pair_mass, self._summing = mass[used], np.vstack([self._summing, between.clip(0)])

    def _penalty(self, roughness: float) -> Floats:
        """Return the prior's precisions: one over the Matern spectrum at each cosine."""
        length = self._length
        frequency = np.arange(1, self._basis.shape[1]) * (np.pi * length / self._extent)
        stiffness = self._extent / (8 * length) * (1 + frequency**2) ** 2
        return np.concatenate([_LEVELS, stiffness / roughness**2])

    def _evaluate(self, coef: Floats) -> tuple[float, Floats, Floats]:
        """Return the penalized log likelihood, each cell's rise of s, and s at the pooled rows.

        The rise of s over each pooled interval follows those.
        """
        rises = self._widths * np.exp(np.minimum(self._basis @ coef[1:], 20))
        sums, count = self._summing @ rises, len(self._mass)
        sums[:count] += coef[0]
        logits = sums[:count]
        if self._bounds == (0, 1):
            loglike = self._events @ logits - self._mass @ np.logaddexp(0, logits)
        else:
            yes, no = self._chances(logits)
            loglike = self._events @ np.log(yes) + (self._mass - self._events) @ np.log(no)
        if self._pairs.size:
            loglike -= self._pair_mass @ np.log1p(_odds_outside(sums[count:]))
        return loglike - 0.5 * (self.precision * coef) @ coef, rises, sums

    def _chances(self, logits: Floats) -> tuple[Floats, Floats]:
        low, high = self._bounds
        yes, no = low + (high - low) * expit(logits), 1 - high + (high - low) * expit(-logits)
        return yes + 1e-300, no + 1e-300

    def _scores(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return the derivative of the log likelihood in each sum, and its information."""
        logits, (low, high) = sums[: len(self._mass)], self._bounds
        cdf = expit(logits)
        if (low, high) != (0, 1):
            (yes, no), slope = self._chances(logits), (high - low) * cdf * expit(-logits)
            gain = slope / (yes * no)
            return gain * (self._events - self._mass * yes), self._mass * gain * slope
        score, information = self._events - self._mass * cdf, self._mass * cdf * (1 - cdf)
        if not self._pairs.size:
            return score, information
        odds = _odds_outside(sums[len(self._mass) :])
        pull = self._pair_mass * odds
        return np.append(score, pull), np.append(information, pull * (1 + odds))

    def _fit(self, shape: Shape) -> None:
        """Climb by Fisher scoring, halving any step that loses."""
        coef, self.precision = shape.coef, self._penalty(shape.roughness)
        value, rises, sums = self._evaluate(coef)
        design, penalty = np.zeros((len(sums), len(coef))), np.diag(self.precision)
        design[: len(self._mass), 0] = 1
        for _ in range(50):
            score, information = self._scores(sums)
            design[:, 1:] = self._summing @ (rises[:, None] * self._basis)
            self.information = (design.T * information) @ design
            self.cov = inverse(self.information + penalty)
            step = self.cov @ (score @ design - self.precision * coef)
            while (trial := self._evaluate(coef + step))[0] < value - _TOLERANCE:
                step /= 2
            gain, coef = trial[0] - value, coef + step
            value, rises, sums = trial
            if gain < _TOLERANCE:
                break
        jacobian = np.zeros((len(self.nodes), len(coef)))
        jacobian[1:, 1:] = (rises[:, None] * self._basis).cumsum(axis=0)
        jacobian -= jacobian[self._centre]
        jacobian[:, 0] = 1
        self.shape, self._rises, self.jacobian = replace(shape, coef=coef), rises, jacobian
        self.logits, self.loglike = (
            coef[0] + jacobian[:, 1],
            value + (self.precision * coef) @ coef / 2,
        )
        logits = self._read(self.logits)
        self.cdf, self._odds = expit(logits), _odds_outside(np.diff(logits[self._pairs], axis=0)[0])
        self._variance = self.cdf * (1 - self.cdf)
        vars(self).pop("residual", None)

    def _read(self, nodes: Floats) -> Floats:
        lower = nodes[self._cells]
        rows = (nodes[self._cells + 1] - lower).repeat(self._rows)
        rows *= self._fraction
        rows += lower.repeat(self._rows)
        return rows


@cache
def _cosines(waves: int) -> tuple[Floats, Floats]:
    """Return the basis at the middles of the cells, and at the nodes."""
    size = _CELLS_A_WAVE * waves
    places = (np.arange(size) + 0.5) / size, np.linspace(0, 1, size + 1)
    middles, nodes = (np.cos(np.pi * np.outer(place, np.arange(waves))) for place in places)
    return middles, nodes


def _odds_outside(rise: Floats) -> Floats:
    """Return the derivative of ``log(1 - exp(-rise))``, bounded."""
    return 1 / np.expm1(rise.clip(1e-9, 700))
