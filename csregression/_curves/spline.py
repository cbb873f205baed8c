"""A smooth, monotone F that shrinks toward a logistic one, and knows what it cannot see.

``F = expit(s)``, where ``log s'`` is a sum of cosines. Their coefficients have the
prior of a Matern-3/2 process, whose standard deviation is the *roughness*. At
roughness zero F is logistic. Index values are in logits: the units in which the
closest logistic F has slope one.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats, inverse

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

    Attributes
    ----------
    shape : the fitted shape.
    cdf : (n,) F at the rows.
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
    def parameters(self) -> float:
        """The effective number of parameters."""
        return float((self.cov * self.information).sum())

    def rates(self) -> tuple[Floats, Floats]:
        """Return the slope of s at the nodes, and the derivatives (N, p) of its log."""
        basis = _cosines(len(self.shape.coef) - 1)[1]
        return np.exp((basis @ self.shape.coef[1:]).clip(-200, 20)), np.insert(basis, 0, 0, axis=1)

    def project(self, column: Floats) -> Floats:
        """Return the change of the coefficients that best mimics adding ``column`` (n,) to s."""
        return self._respond(self._weight * self._variance * column)

    def change(self, coef: Floats) -> Floats:
        """Return the change of s at the rows when the coefficients change by ``coef``."""
        return self._read(self.jacobian @ coef)

    def orthogonalize(self, loadings: Floats) -> Floats:
        """Return c such that ``c @ x == loadings @ (x - self.change(self.project(x)))``."""
        return loadings - self._weight * self._variance * self.change(self._respond(loadings))

    def absorb(self, columns: Floats) -> Floats:
        """Take from ``columns`` (k, n), in place, what a refit of F would absorb.

        Their scores keep a bias from the smoothing of F. Return its covariance under the prior.
        """
        projections = np.array([self.project(column) for column in columns])
        for column, projection in zip(columns, projections, strict=True):
            column -= self.change(projection)
        return (projections * self.precision) @ projections.T

    def _penalty(self, roughness: float) -> Floats:
        """Return the prior's precisions: one over the Matern spectrum at each cosine."""
        length = self._length
        frequency = np.arange(1, self._basis.shape[1]) * (np.pi * length / self._extent)
        stiffness = self._extent / (8 * length) * (1 + frequency**2) ** 2
        return np.concatenate([_LEVELS, stiffness / roughness**2])

    def _evaluate(self, coef: Floats) -> tuple[float, Floats, Floats]:
        """Return the penalized log likelihood, each cell's rise of s, and s at the pooled rows."""
        rises = self._widths * np.exp(np.minimum(self._basis @ coef[1:], 20))
        logits = coef[0] + self._summing @ rises
        if self._bounds == (0, 1):
            loglike = self._events @ logits - self._mass @ np.logaddexp(0, logits)
        else:
            yes, no = self._chances(logits)
            loglike = self._events @ np.log(yes) + (self._mass - self._events) @ np.log(no)
        return loglike - 0.5 * (self.precision * coef) @ coef, rises, logits

    def _chances(self, logits: Floats) -> tuple[Floats, Floats]:
        low, high = self._bounds
        return low + (high - low) * expit(logits) + 1e-300, 1 - high + (high - low) * expit(
            -logits
        ) + 1e-300

    def _scores(self, logits: Floats) -> tuple[Floats, Floats]:
        """Return the derivative of the log likelihood in each logit, and its information."""
        cdf = expit(logits)
        if self._bounds == (0, 1):
            return self._events - self._mass * cdf, self._mass * cdf * (1 - cdf)
        (yes, no), slope = (
            self._chances(logits),
            (self._bounds[1] - self._bounds[0]) * cdf * expit(-logits),
        )
        gain = slope / (yes * no)
        return gain * (self._events - self._mass * yes), self._mass * gain * slope

    def _fit(self, shape: Shape) -> None:
        """Climb by Fisher scoring, halving any step that loses."""
        coef, self.precision = shape.coef, self._penalty(shape.roughness)
        value, rises, logits = self._evaluate(coef)
        design, penalty = np.ones((len(logits), len(coef))), np.diag(self.precision)
        for _ in range(50):
            score, information = self._scores(logits)
            design[:, 1:] = (self._summing * rises) @ self._basis
            self.information = (design.T * information) @ design
            self.cov = inverse(self.information + penalty)
            step = self.cov @ (score @ design - self.precision * coef)
            while (trial := self._evaluate(coef + step))[0] < value - _TOLERANCE:
                step /= 2
            gain, coef = trial[0] - value, coef + step
            value, rises, logits = trial
            if gain < _TOLERANCE:
                break
        jacobian = np.zeros((len(self.nodes), len(coef)))
        jacobian[1:, 1:] = (rises[:, None] * self._basis).cumsum(axis=0)
        jacobian -= jacobian[self._centre]
        jacobian[:, 0] = 1
        self.shape, self._rises, self.jacobian = replace(shape, coef=coef), rises, jacobian
        self.logits = coef[0] + jacobian[:, 1]
        self.cdf = expit(self._read(self.logits))
        self._variance = self.cdf * (1 - self.cdf)

    def _read(self, nodes: Floats) -> Floats:
        lower = nodes[self._cells]
        rows = (nodes[self._cells + 1] - lower).repeat(self._rows)
        rows *= self._fraction
        rows += lower.repeat(self._rows)
        return rows

    def _respond(self, residuals: Floats) -> Floats:
        """Return how far weighted ``residuals`` (n,) move the coefficients."""
        upper = np.add.reduceat(residuals * self._fraction, self._first)
        lower = np.add.reduceat(residuals, self._first) - upper
        pull = lower @ self.jacobian[self._cells] + upper @ self.jacobian[self._cells + 1]
        return self.cov @ pull


@cache
def _cosines(waves: int) -> tuple[Floats, Floats]:
    """Return the basis at the middles of the cells, and at the nodes."""
    size = _CELLS_A_WAVE * waves
    places = (np.arange(size) + 0.5) / size, np.linspace(0, 1, size + 1)
    middles, nodes = (np.cos(np.pi * np.outer(place, np.arange(waves))) for place in places)
    return middles, nodes
