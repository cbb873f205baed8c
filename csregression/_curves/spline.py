"""A smooth, monotone F that shrinks toward a logistic one, and knows what it cannot see.

``F = expit(s)``, where ``log s'`` is a sum of cosines. Their coefficients have the
prior of a Matern-3/2 process, whose standard deviation is the *roughness*. At
roughness zero F is logistic. Index values are in logits: the units in which the
closest logistic F has slope one.

On the grid, s is its value at the centre plus the *rises* of the cells from there.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from csregression._arrays import Bools, Floats, Ints, inverse, weighted_quantile
from csregression._core.searches import StoppingRule, fisher_scoring

# The likelihood of an interval, in terms of the logit s of the response's probability.
#
# For Y in ``(l, r]`` the log likelihood is that of a response at r, plus that of none at l, plus
# ``log(1 - exp(-rise))``, where the rise is ``s(r) - s(l)``. An open end has no term of its own,
# and an interval with an open end has no term for the rise.


#: The response that each end stands for: none at the lower end, and one at the upper end.
_RESPONSE_AT_END = np.array([[0], [1]])


class IntervalScores(NamedTuple):
    """The derivatives of n intervals' weighted log likelihood in the logits at their ends.

    Attributes
    ----------
    residual : (2, n) the first derivative at the lower ends, and at the upper ones.
    information : (2, n) minus the second derivative of each end's own term.
    joint_information : (n,) minus the second derivative of the term for the rise.
    """

    residual: Floats
    information: Floats
    joint_information: Floats


#: The rise of the logit across an interval counts as this at least, so that the log of the
#: interval's probability is finite. Numerical.
LEAST_INTERVAL_RISE = 1e-9
#: The rise counts as this at most, so that its exponential is finite. Numerical.
MOST_INTERVAL_RISE = 700


def odds_outside(rise: Floats, least_rise: float = LEAST_INTERVAL_RISE) -> Floats:
    """Return ``1 / (exp(rise) - 1)``, the derivative of ``log(1 - exp(-rise))``.

    That term itself is ``-log1p(odds_outside(rise))``. The rise is held where both are finite.
    """
    return 1 / np.expm1(rise.clip(least_rise, MOST_INTERVAL_RISE))


def rise_scores(odds: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the score and the information of the term for the rise, from `odds_outside`."""
    score = weight * odds
    return score, score * (1 + odds)


def interval_scores(
    probability: Floats, odds: Floats, closed: Bools, weight: Floats
) -> IntervalScores:
    """Differentiate the log likelihood of n intervals in the logits at their ends.

    Parameters
    ----------
    probability : (2, n) the probability of a response at the lower ends, and at the upper ones.
    odds : (n,) `odds_outside` of each interval's rise, and zero if it has an open end.
    closed : (2, n) marks the ends that are not open.
    weight : (n,) the intervals' weights.
    """
    end_weight = weight * closed
    rise_score, joint_information = rise_scores(odds, weight)
    residual = end_weight * (_RESPONSE_AT_END - probability)
    residual[0] -= rise_score
    residual[1] += rise_score
    information = end_weight * probability * (1 - probability)
    return IntervalScores(residual, information, joint_information)


# The grid on which the spline is fitted. Index values are in logits from their centre.
#
# Two maps lead from the index to the grid. The *compressed index* is the index itself, except that
# it grows as a log in the far tails; the spline's prior sees that. The nodes are evenly spaced in
# the arcsinh of the compressed index, so that the cells widen away from the centre.


#: Cells widen beyond this many logits from the centre, where F has little left to do.
#: Checked by examples/studies/sweep.py.
CELLS_WIDEN_FROM = 4.0
#: The grid runs this far past the data, since cosines are level at their ends.
#: Checked by examples/studies/predictions.py.
GRID_MARGIN = 1.0


class SplineGrid:
    """N nodes over a range of the index, and the N - 1 cells between them.

    Parameters
    ----------
    lowest, highest : the range to cover. F is held constant beyond it.
    cell_count : N - 1.
    pinned : whether the centre is an index of zero exactly, and not the first node from there.

    Attributes
    ----------
    nodes : (N,) their index values.
    widths, compressed_widths : (N - 1,) those of the cells, in the index and the compressed index.
    expansion : (N,) the derivative of the index in the compressed index, which is 1 except in the
        far tails.
    extent : the grid's length in the arcsinh scale, whose unit is one logit at the centre.
    share_below_centre : (N - 1,) the share of each cell that lies below the centre.
    """

    def __init__(self, lowest: float, highest: float, cell_count: int, pinned: bool) -> None:
        if pinned:
            lowest = min(lowest, 0)
            highest = max(highest, 0)
        self._ends = np.array([lowest, highest])
        padded_ends = _compress(self._ends) + [-GRID_MARGIN, GRID_MARGIN]
        start, stop = np.arcsinh(padded_ends / CELLS_WIDEN_FROM)
        self._start = start
        self._step = (stop - start) / cell_count
        self.extent = CELLS_WIDEN_FROM * (stop - start)

        evenly_spaced = start + self._step * np.arange(cell_count + 1)
        compressed = CELLS_WIDEN_FROM * np.sinh(evenly_spaced)
        self.compressed_widths = compressed[1:] - compressed[:-1]

        # This undoes `_compress`.
        limit = _linear_limit()
        self.expansion = np.exp(np.maximum(np.abs(compressed) / limit - 1, 0))
        self.nodes = compressed.clip(-limit, limit) * self.expansion
        self.widths = self.nodes[1:] - self.nodes[:-1]

        self.share_below_centre = (self._centre(pinned) - np.arange(cell_count)).clip(0, 1)

    def locate(self, values: Floats) -> tuple[Ints, Floats]:
        """Return each index value's cell, and its fraction of the way through that, from 0 to 1.

        The cell follows from the grid's formula, with no search. Both have the shape of ``values``.
        """
        values = values.clip(*self._ends)
        reaches_far_tail = np.abs(self._ends).max() > _linear_limit()
        compressed = _compress(values) if reaches_far_tail else values
        position = (np.arcsinh(compressed / CELLS_WIDEN_FROM) - self._start) / self._step
        cells = position.astype(np.intp)
        return cells, (values - self.nodes.take(cells)) / self.widths.take(cells)

    def _centre(self, pinned: bool) -> float:
        """Return the position of the centre, counted in cells from the first node."""
        if pinned:
            cells, fractions = self.locate(np.zeros(1))
            return cells[0] + fractions[0]
        return min(int(self.nodes.searchsorted(0)), len(self.widths))


def grid_ends(values: Floats, weight: Floats, above: Bools, below: Bools) -> tuple[float, float]:
    """Return the range of the index ``values`` that a grid should cover.

    ``above`` marks the values that Y is known to lie above, which show that F has not reached 1
    there. ``below`` marks those that show it has left 0. All four arguments broadcast.
    """
    return _grid_end(values, weight, below, -1), _grid_end(values, weight, above, 1)


#: The grid passes this many logits only where the data show F to go on, so that an outlier cannot
#: thin it out. From there the prior sees the log of the index, as suits a tail so long.
#: Checked by tests/curves/test_far_tails.py.
FARTHEST = 40.0
#: The grid may then run this many times as far as a response that shows F to go on.
#: Checked by tests/curves/test_far_tails.py.
FAR_RESPONSE_FACTOR = 2.0
#: The grid also runs past all but this share of the rows.
#: Checked by tests/curves/test_far_tails.py.
OUTLYING_SHARE = 0.01
#: The grid never passes this many logits, where an exact time loses its width to rounding.
#: Numerical.
GRID_LIMIT = 1e6


def _grid_end(values: Floats, weight: Floats, y_beyond: Bools, sign: int) -> float:
    """Return the grid's lower end for a ``sign`` of -1, or its upper end for 1.

    That is the outermost value, unless it lies in a far tail. The grid then goes as far as the
    values that have ``y_beyond`` them need, or as all but a few of the rows do.
    """
    outermost = values.max() if sign > 0 else values.min()
    distance = max(sign * outermost, -FARTHEST)
    if distance <= FARTHEST:
        return float(sign * distance)

    outward = sign * values
    needed = FAR_RESPONSE_FACTOR * outward.max(where=y_beyond, initial=0)
    weight = np.broadcast_to(weight, values.shape)
    if weight[outward > FARTHEST].sum() > OUTLYING_SHARE * weight.sum():
        most_rows = weighted_quantile(outward.ravel(), weight.ravel(), 1 - OUTLYING_SHARE)
        needed = max(needed, most_rows)
    return float(sign * min(distance, max(needed, FARTHEST), GRID_LIMIT))


def _linear_limit() -> float:
    """Return the distance from the centre up to which the compressed index is the index itself."""
    return FARTHEST + GRID_MARGIN


def _compress(values: Floats) -> Floats:
    """Return the compressed index: ``values`` near the centre, and a log of them far from it."""
    limit = _linear_limit()
    return values.clip(-limit, limit) * (1 + np.log(np.maximum(np.abs(values) / limit, 1)))


#: The cosines of the spline that serves the slopes. Checked by examples/studies/sweep.py.
COSINES = 24
#: The slope of s changes over about this many logits. Set on the sweep.
PRIOR_LENGTH = 1.0
#: The centre of the roughness's prior. Normal, skewed and two-humped errors have a roughness near
#: 0.3, 0.7 and 1.5. Set on the sweep.
USUAL_ROUGHNESS = 0.5


@dataclass(frozen=True)
class SplinePrior:
    """The spline's prior, with the coefficients at which a fit starts or has ended.

    Attributes
    ----------
    roughness : the prior standard deviation of ``log s'``.
    coef : (p,) s at the centre, and then the coefficients of p - 1 cosines, of which the first is
        constant. Its length sets the size of the spline.
    length : the distance, in logits, over which ``log s'`` changes.
    pinned : whether s is zero at an index of zero, which is then the median.
    """

    roughness: float = USUAL_ROUGHNESS
    coef: Floats = field(default_factory=lambda: np.zeros(COSINES + 1))
    length: float = PRIOR_LENGTH
    pinned: bool = False


class _SplinePoint(NamedTuple):
    """The spline at one value of its coefficients.

    Attributes
    ----------
    coef : (p,) that value.
    rises : (N - 1,) the rise of s across each cell.
    sums : (m,) the sums of those rises that the likelihood reads; see `Spline`.
    penalized_loglike : the log likelihood plus the log of the prior's density, but for a constant.
    """

    coef: Floats
    rises: Floats
    sums: Floats
    penalized_loglike: float


class _CosineBasis(NamedTuple):
    """The cosines at the middles of the cells, (N - 1, p - 1), and at the nodes, (N, p - 1)."""

    at_middles: Floats
    at_nodes: Floats


#: The grid's cells for each cosine, and so about those in half a wave of the last.
#: Checked by examples/studies/sweep.py.
CELLS_PER_COSINE = 4
#: The prior standard deviation of the log of the roughness. Set on the sweep.
LOG_ROUGHNESS_SD = 0.7
#: The values over which the roughness's posterior mean is taken.
#: Checked by examples/studies/sweep.py.
ROUGHNESSES = np.geomspace(0.08, 5, 13)
#: The prior precision of s at the centre: just enough to keep it finite.
#: Checked by examples/studies/sweep.py.
LEVEL_PRECISION = 0.01
#: The prior precision of the constant in ``log s'``: just enough to keep it finite.
#: Checked by examples/studies/sweep.py.
LOG_RATE_PRECISION = 0.25
#: The precision that pins s to zero at the median. Numerical.
PINNED_PRECISION = 1e10
#: A fit ends when a step adds less log likelihood than this, and a step that loses more is halved.
#: Numerical.
SPLINE_TOLERANCE = 1e-3
#: The most steps of Fisher scoring in one fit. Numerical.
SPLINE_STEPS = 50
#: The most rounds in which the roughness is estimated and the spline refitted.
#: Checked by examples/studies/sweep.py.
ROUGHNESS_ROUNDS = 4
#: Those rounds end when the log of the roughness changes by less than this.
#: Checked by examples/studies/sweep.py.
ROUGHNESS_TOLERANCE = 0.15
#: ``log s'`` is held below this, so that a trial step cannot overflow. Numerical.
MOST_LOG_RATE = 20
#: The reported ``log s'`` is held above this, so that s' is positive. Numerical.
LEAST_LOG_RATE = -200


class Spline:
    """The penalized likelihood estimate of F, from responses that are pooled on a grid.

    A subclass lays the grid over its rows, pools them and fits. After that, a refit costs
    the same for any number of rows.

    The likelihood reads m *sums* of the cells' rises, which the matrix ``_summing`` (m, N - 1)
    gives. The first ``_logit_count`` of them run from the centre and include s there, so they are
    values of s. A subclass may append others, which are rises of s between two positions.

    Attributes
    ----------
    prior : the prior of the last fit, with the fitted coefficients.
    nodes, logits : (N,) the grid, and s on it.
    jacobian : (N, p) the derivatives of ``logits`` in the coefficients.
    information : (p, p) the data's information on the coefficients.
    precision : (p,) the prior's precision of each coefficient.
    cov : (p, p) the inverse of the sum of those two.
    penalized_loglike : the penalized log likelihood.
    """

    def __init__(self, lowest: float, highest: float, prior: SplinePrior) -> None:
        """Lay the grid over these index values. F is held constant beyond them."""
        cosine_count = len(prior.coef) - 1
        self._basis = _cosine_basis(cosine_count, CELLS_PER_COSINE)
        self._grid = SplineGrid(lowest, highest, len(self._basis.at_middles), prior.pinned)
        self.nodes = self._grid.nodes
        self.prior = prior

    def choose_roughness(self, factor: float = 1.0) -> SplinePrior:
        """Refit at ``factor`` times the roughness's posterior mean, and return the fitted prior.

        The most likely roughness would not do: a few bids say nothing of
        it, and a roughness of zero would pass a logit off as certain.
        """
        precisions = np.array([self._precision_at(roughness) for roughness in ROUGHNESSES])
        # Twice the log of the coefficients' normalizing constant, and of the roughness's own prior.
        twice_log_prior = np.log(precisions).sum(axis=1)
        log_ratios = np.log(ROUGHNESSES / USUAL_ROUGHNESS)
        twice_log_prior -= (log_ratios / LOG_ROUGHNESS_SD) ** 2
        # The approximation is made at the last fit, so it is made again after each refit.
        for _ in range(ROUGHNESS_ROUNDS):
            previous = self.prior.roughness
            roughness = factor * self._mean_roughness(precisions, twice_log_prior)
            self._fit(replace(self.prior, roughness=roughness))
            if abs(np.log(roughness / previous)) < ROUGHNESS_TOLERANCE:
                break
        return self.prior

    @property
    def effective_parameters(self) -> float:
        """The effective number of parameters: the trace of ``cov @ information``."""
        return float((self.cov * self.information).sum())

    def rates(self) -> tuple[Floats, Floats]:
        """Return s' at the nodes (N,), and the Jacobian (N, p) of its log in the coefficients."""
        basis = self._basis.at_nodes
        log_rates = (basis @ self.prior.coef[1:]).clip(LEAST_LOG_RATE, MOST_LOG_RATE)
        rates = np.exp(log_rates) / self._grid.expansion
        # The first coefficient is a level, and leaves the slope alone.
        return rates, np.insert(basis, 0, 0, axis=1)

    def _mean_roughness(self, precisions: Floats, twice_log_prior: Floats) -> float:
        """Return the roughness's posterior mean, by Laplace's approximation at the last fit.

        ``precisions`` (r, p) and ``twice_log_prior`` (r,) belong to the r candidate roughnesses.
        """
        coef = self.prior.coef
        # Near the fit, the log likelihood is ``linear_term @ c - c @ information @ c / 2``.
        linear_term = self.information @ coef + self.precision * coef
        posterior_precisions = self.information + precisions[:, :, None] * np.eye(len(coef))
        modes = np.linalg.solve(posterior_precisions, linear_term[None, :, None])[..., 0]
        log_determinants = np.linalg.slogdet(posterior_precisions)[1]
        twice_log_posterior = modes @ linear_term - log_determinants + twice_log_prior
        posterior = np.exp((twice_log_posterior - twice_log_posterior.max()) / 2)
        return float(posterior @ ROUGHNESSES / posterior.sum())

    def _precision_at(self, roughness: float) -> Floats:
        """Return (p,) the prior's precisions: one over the Matern spectrum at each cosine."""
        length = self.prior.length
        extent = self._grid.extent
        cosine_count = len(self.prior.coef) - 1
        frequency = np.arange(1, cosine_count) * (np.pi * length / extent)
        inverse_spectrum = extent / (8 * length) * (1 + frequency**2) ** 2
        level = PINNED_PRECISION if self.prior.pinned else LEVEL_PRECISION
        return np.concatenate([[level, LOG_RATE_PRECISION], inverse_spectrum / roughness**2])

    def _read_logits_at(self, positions: Floats) -> None:
        """Make the sums the values of s at ``positions`` (m,), counted in cells from the start."""
        self._logit_count = len(positions)
        # The share of each cell that lies below each position, less that below the centre.
        self._summing = (positions[:, None] - np.arange(len(self._grid.widths))).clip(0, 1)
        self._summing -= self._grid.share_below_centre

    def _pool(self, positions: Floats, weight: Floats, events: Floats) -> None:
        """Hold binomial responses at ``positions`` (m,): their total ``weight``, and its events."""
        self._read_logits_at(positions)
        self._pooled_weight = weight
        self._pooled_events = events

    def _pooled_loglike(self, sums: Floats) -> float:
        """Return the binomial log likelihood of the pooled responses, whose logits are ``sums``."""
        return float(self._pooled_events @ sums - self._pooled_weight @ np.logaddexp(0, sums))

    def _pooled_scores(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return the score (m,) and the information (m,) of the pooled likelihood in each sum."""
        cdf = expit(sums)
        expected_events = self._pooled_weight * cdf
        return self._pooled_events - expected_events, expected_events * (1 - cdf)

    def _score_and_information(self, sums: Floats, d_sums: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients' score (p,) and information (p, p), without the prior's.

        ``d_sums`` (m, p) holds the derivatives of the ``sums`` in the coefficients.
        """
        score, information = self._pooled_scores(sums)
        return score @ d_sums, (d_sums.T * information) @ d_sums

    def _evaluate(self, coef: Floats) -> _SplinePoint:
        """Return the spline at the coefficients ``coef``, with its penalized log likelihood."""
        log_rates = np.minimum(self._basis.at_middles @ coef[1:], MOST_LOG_RATE)
        rises = self._grid.compressed_widths * np.exp(log_rates)
        sums = self._summing @ rises
        sums[: self._logit_count] += coef[0]
        penalty = float((self.precision * coef) @ coef) / 2
        return _SplinePoint(coef, rises, sums, self._pooled_loglike(sums) - penalty)

    def _fit(self, prior: SplinePrior) -> None:
        """Maximize the penalized likelihood by Fisher scoring, from the coefficients in ``prior``.

        ``information`` and ``cov`` are left as they were before the last step, which is tiny.
        """
        self.precision = self._precision_at(prior.roughness)
        precision_matrix = np.diag(self.precision)
        d_sums = np.zeros((len(self._summing), len(prior.coef)))
        d_sums[: self._logit_count, 0] = 1

        def direction(point: _SplinePoint) -> tuple[Floats, Floats]:
            """Return the penalized gradient at ``point``, and the scoring step from there."""
            d_sums[:, 1:] = self._summing @ (point.rises[:, None] * self._basis.at_middles)
            score, self.information = self._score_and_information(point.sums, d_sums)
            self.cov = inverse(self.information + precision_matrix)
            gradient = score - self.precision * point.coef
            return gradient, self.cov @ gradient

        def move(point: _SplinePoint, step: Floats) -> _SplinePoint:
            """Return the spline one ``step`` from ``point``."""
            return self._evaluate(point.coef + step)

        rule = StoppingRule(
            max_steps=SPLINE_STEPS,
            least_improvement=SPLINE_TOLERANCE,
            allowed_loss=SPLINE_TOLERANCE,
        )
        fitted, _ = fisher_scoring(self._evaluate(prior.coef), direction, move, rule)

        self.prior = replace(prior, coef=fitted.coef)
        self.penalized_loglike = fitted.penalized_loglike
        self._rises = fitted.rises
        self.jacobian = self._jacobian_at_nodes(fitted.rises)
        # The first cosine is constant, so its column is the sum of the rises from the centre.
        self.logits = fitted.coef[0] + self.jacobian[:, 1]

    def _jacobian_at_nodes(self, rises: Floats) -> Floats:
        """Return (N, p) the derivatives of s at the nodes, given the cells' ``rises`` (N - 1,)."""
        basis = self._basis.at_middles
        jacobian = np.zeros((len(self.nodes), basis.shape[1] + 1))
        jacobian[:, 0] = 1
        # Sum from the first node, and take off the part that lies below the centre.
        jacobian[1:, 1:] = (rises[:, None] * basis).cumsum(axis=0)
        jacobian[:, 1:] -= (self._grid.share_below_centre * rises) @ basis
        return jacobian


@cache
def _cosine_basis(cosine_count: int, cells_per_cosine: int) -> _CosineBasis:
    """Return ``cos(j pi t)`` for j below ``cosine_count``, as t runs over the grid from 0 to 1."""
    cell_count = cells_per_cosine * cosine_count
    middles = (np.arange(cell_count) + 0.5) / cell_count
    nodes = np.linspace(0, 1, cell_count + 1)
    orders = np.arange(cosine_count)
    return _CosineBasis(
        at_middles=np.cos(np.pi * np.outer(middles, orders)),
        at_nodes=np.cos(np.pi * np.outer(nodes, orders)),
    )
