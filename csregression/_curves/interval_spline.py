"""The spline for intervals, and what it would absorb of other changes to the model.

With a logistic link, the log likelihood of ``(l, r]`` is that of an event at r, plus that
of none at l, plus ``log(1 - exp(s(l) - s(r)))``.

That last term ties each end to its partner, so the ends are never sorted. The intervals are
taken in their own order, a `Chunk` at a time, and no table of all rows by several columns is
built. That keeps the work in the cache, and the time linear in the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from csregression._arrays import Bools, Floats, Ints, chunk_slices
from csregression._core.interpolation import cells_and_fractions, interpolation_matrix
from csregression._core.terms import nonresponse_probability, response_probability
from csregression._curves.spline import (
    IntervalScores,
    Spline,
    SplinePrior,
    grid_ends,
    interval_scores,
    odds_outside,
    rise_scores,
)

#: The intervals in a chunk: twenty columns at both ends then take a few megabytes.
_CHUNK_INTERVALS = 8192
#: Marks the row of the lower ends, in an array (2, n).
_IS_LOWER_END = np.array([[True], [False]])


@dataclass(frozen=True)
class Chunk:
    """b consecutive intervals under a fitted spline. Arrays hold lower ends, then upper ones.

    An open end has no residual and no information, so any finite value may stand at it. If
    every interval has an open end, as with one threshold, the arrays hold the other end alone,
    and have a first axis of length 1 in place of 2.

    Attributes
    ----------
    rows : their positions among all the intervals.
    interpolation : (2 b, N) interpolates from the nodes to the ends.
    rate : (2, b) the slope of s, without the steps that the cells have.
    residual : (2, b) the derivative of the weighted log likelihood in s at each end.
    information : (2, b) the information on s at each end.
    joint_information : (b,) the information on the rise of s between the ends.
    cdf, probability : (2, b) F, and the probability of a response.
    d_logit : (2, b) under a floor or a ceiling, the derivative of the response's logit in s, and
        else None. That logit then stands for s in the residual and the information.
    """

    rows: slice
    interpolation: sparse.csr_array
    rate: Floats
    residual: Floats
    information: Floats
    joint_information: Floats
    cdf: Floats
    probability: Floats
    d_logit: Floats | None

    def interpolate(self, table: Floats) -> Floats:
        """Return (2, b, p) how the response's logit moves with changes (N, p) of s at the nodes."""
        at_ends = (self.interpolation @ table).reshape(*self.information.shape, table.shape[1])
        return self.through_bounds(at_ends)

    def through_bounds(self, changes: Floats) -> Floats:
        """Return (2, b, p) how the response's logit moves with ``changes`` (2, b, p) of s."""
        if self.d_logit is None:
            return changes
        return changes * self.d_logit[..., None]

    def sum_at_nodes(self, values: Floats) -> Floats:
        """Return (N, p) scores for s at the nodes, from ``values`` (2, b, p) for the ends' logits.

        This is the transpose of `interpolate`: each end is shared between its two nodes.
        """
        by_end = self.through_bounds(values).reshape(self.information.size, values.shape[2])
        return self.interpolation.T @ by_end

    def times_information(self, columns: Floats) -> Floats:
        """Return (2, b, p) each interval's 2 x 2 information matrix times ``columns`` (2, b, p).

        That is the decrease of `residual` when a column is added to the logits at the ends.
        """
        product = columns * self.information[..., None]
        if len(columns) == 1:
            return product
        through_rise = columns[1] - columns[0]
        through_rise *= self.joint_information[:, None]
        product[0] -= through_rise
        product[1] += through_rise
        return product


#: Gives (2, b, p) changes of the logits at the ends of any chunk, as a new array.
EndColumns = Callable[[Chunk], Floats]


class ResponseLogits(NamedTuple):
    """The logit of the response's probability at a chunk's ends.

    Attributes
    ----------
    logits : (2, b) that logit, which is s itself without a floor or a ceiling.
    cdf, d_logit : (2, b) F, and the derivative of that logit in s; None if the logit is s.
    """

    logits: Floats
    cdf: Floats | None = None
    d_logit: Floats | None = None


class _LocatedChunk(NamedTuple):
    """A chunk's rows, and the matrix (2 b, N) that interpolates from the nodes to their ends."""

    rows: slice
    interpolation: sparse.csr_array


class IntervalSpline(Spline):
    """F from intervals.

    For the fit, the ends in each cell are pooled, and so are the intervals that join the same two
    cells. The latter give the likelihood's terms for the rise of s.

    Parameters
    ----------
    values : (2, n) the index at both ends, in logits from its centre; (1, n) if none has two.
    closed : (2, n) marks the finite ends. An open one has its partner's value.
    weight : (n,) sums to the effective sample size.
    prior : the roughness to fit at, and the coefficients to start from.
    """

    def __init__(self, values: Floats, closed: Bools, weight: Floats, prior: SplinePrior) -> None:
        self._closed = closed
        self._weight = weight
        self._ends_held = len(values)
        lowest, highest = self._grid_range(values)
        super().__init__(lowest, highest, prior)

        self._located: list[_LocatedChunk] = []
        for rows in chunk_slices(len(weight), _CHUNK_INTERVALS):
            cells, fractions = self._grid.locate(values[:, rows])
            interpolation = interpolation_matrix(cells, fractions, len(self.nodes))
            self._located.append(_LocatedChunk(rows, interpolation))
        self._set_up_sums()
        self._fit(prior)

    @cached_property
    def chunks(self) -> list[Chunk]:
        """All the intervals, under the fitted spline."""
        return self._chunks_at(self.logits, self.rates()[0])

    def loglike(self, at_nodes: Floats | None = None) -> float:
        """Return the weighted log likelihood of the intervals themselves, unpooled.

        s is the fitted spline, unless ``at_nodes`` (N,) gives other values.
        """
        if at_nodes is None:
            at_nodes = self.logits
        total = 0.0
        for located, response in zip(self._located, self._response_logits(at_nodes), strict=True):
            closed = self._closed[:, located.rows]
            weight = self._weight[located.rows]
            logits = response.logits
            # Minus the log likelihood of a closed end is log(1 + exp(s)), less s for an upper end.
            losses = np.log1p(np.exp(-np.abs(logits))) + np.maximum(logits, 0)
            losses[-1] -= logits[-1] * closed[1]
            if self._ends_held == 2:
                losses *= closed
            total -= (losses @ weight).sum()

            bounded = (closed[0] & closed[1]).nonzero()[0]
            if len(bounded):
                rise = (logits[-1] - logits[0]).take(bounded)
                total -= weight.take(bounded) @ np.log1p(odds_outside(rise))
        return float(total)

    def coefficient_score(self, residuals: EndColumns) -> Floats:
        """Return (r, p) the r coefficients' score from each column of weighted ``residuals``."""
        return self.jacobian.T @ sum(chunk.sum_at_nodes(residuals(chunk)) for chunk in self.chunks)

    def project_out(self, columns: EndColumns) -> tuple[EndColumns, Floats]:
        """Return p ``columns`` less what a refit of F would absorb.

        That is their penalized regression on the spline's derivatives. Their scores keep a bias
        from the smoothing of F, whose (p, p) covariance under the prior is returned too.
        """
        score = self.coefficient_score(lambda chunk: chunk.times_information(columns(chunk)))
        projections = self.cov @ score
        absorbed_at_nodes = self.jacobian @ projections

        def remainder(chunk: Chunk) -> Floats:
            """Return (2, b, p) a chunk's columns, less their projections."""
            values = columns(chunk)
            values -= chunk.interpolate(absorbed_at_nodes)
            return values

        return remainder, (projections.T * self.precision) @ projections

    def _grid_range(self, values: Floats) -> tuple[float, float]:
        """Return the range of the index ``values`` that the grid should cover."""
        informative = self._ends_that_show_a_tail()
        # Y lies above a lower end, and below an upper one.
        if self._ends_held == 1:
            above = informative[:1]
            below = informative[1:]
        else:
            above = informative & _IS_LOWER_END
            below = informative & ~_IS_LOWER_END
        return grid_ends(values, self._weight, above, below)

    def _ends_that_show_a_tail(self) -> Bools:
        """Mark (2, n) the ends that, if they lie far out, show F to go on there."""
        return self._closed

    def _response_logits(self, at_nodes: Floats) -> Iterable[ResponseLogits]:
        """Yield the response's logits at each chunk's ends, from s ``at_nodes`` (N,)."""
        for located in self._located:
            yield ResponseLogits((located.interpolation @ at_nodes).reshape(self._ends_held, -1))

    def _chunks_at(self, at_nodes: Floats, rates: Floats) -> list[Chunk]:
        """Return all the intervals under the spline with s ``at_nodes`` and s' ``rates`` (N,)."""
        chunks = []
        for located, response in zip(self._located, self._response_logits(at_nodes), strict=True):
            probability = expit(response.logits)
            scores = self._end_scores(located.rows, response.logits, probability)
            chunk = Chunk(
                rows=located.rows,
                interpolation=located.interpolation,
                rate=(located.interpolation @ rates).reshape(self._ends_held, -1),
                residual=scores.residual,
                information=scores.information,
                joint_information=scores.joint_information,
                cdf=probability if response.cdf is None else response.cdf,
                probability=probability,
                d_logit=response.d_logit,
            )
            chunks.append(chunk)
        return chunks

    def _end_scores(self, rows: slice, logits: Floats, probability: Floats) -> IntervalScores:
        """Differentiate the log likelihood of ``rows`` in the response's ``logits`` (2, b)."""
        weight = self._weight[rows]
        closed = self._closed[:, rows]
        if self._ends_held == 1:
            # Each row is one binary response, which is 1 if its closed end is the upper one.
            return IntervalScores(
                residual=weight * (closed[1] - probability),
                information=weight * probability * (1 - probability),
                joint_information=np.zeros_like(weight),
            )
        bounded = closed[0] & closed[1]
        odds = odds_outside(logits[1] - logits[0]) * bounded
        return interval_scores(probability, odds, closed, weight)

    def _set_up_sums(self) -> None:
        """Pool the intervals, so that the sums are s at the pooled ends and its pooled rises."""
        weight, lower_fractions, upper_fractions = self._cell_pair_totals()
        self._pool_ends(weight, lower_fractions, upper_fractions)
        self._pool_rises(weight, lower_fractions, upper_fractions)

    def _cell_pair_totals(self) -> Floats:
        """Return (3, N, N) totals over the intervals, by the cells of their lower and upper ends.

        They are those of the weight, and of the weight times the lower and the upper end's
        fraction. The last row and the last column stand for an open end.
        """
        size = len(self.nodes)
        open_end = size - 1
        totals = np.zeros((3, size * size))
        for rows, interpolation in self._located:
            cells, fractions = cells_and_fractions(interpolation)
            cells = cells.reshape(self._ends_held, -1)
            fractions = fractions.reshape(self._ends_held, -1)
            lower, upper = np.where(self._closed[:, rows], cells, open_end).astype(np.intp)
            pair = lower * size + upper
            weight = self._weight[rows]
            totals[0] += np.bincount(pair, weight, size * size)
            totals[1] += np.bincount(pair, weight * fractions[0], size * size)
            totals[2] += np.bincount(pair, weight * fractions[-1], size * size)
        return totals.reshape(3, size, size)

    def _pool_ends(self, weight: Floats, lower_fractions: Floats, upper_fractions: Floats) -> None:
        """Pool the closed ends in each cell at their mean, from the totals (N, N) by pair of cells.

        An upper end counts as an event, and a lower end as none.
        """
        events = weight.sum(axis=0)[:-1]
        nonevents = weight.sum(axis=1)[:-1]
        cell_weight = events + nonevents
        fraction_sums = lower_fractions.sum(axis=1) + upper_fractions.sum(axis=0)
        cells = cell_weight.nonzero()[0]
        positions = cells + fraction_sums[cells] / cell_weight[cells]
        self._pool(positions, cell_weight[cells], events[cells])

    def _pool_rises(self, weight: Floats, lower_fractions: Floats, upper_fractions: Floats) -> None:
        """Append a sum for each pair of cells that intervals join, from the totals (N, N) by pair.

        That sum is the rise of s from their mean lower end to their mean upper end.
        """
        pairs = weight[:-1, :-1].nonzero()
        lower_cells, upper_cells = pairs
        self._pair_weight = weight[pairs]
        lower = (lower_cells + lower_fractions[pairs] / self._pair_weight)[:, None]
        upper = (upper_cells + upper_fractions[pairs] / self._pair_weight)[:, None]
        cells = np.arange(len(self._grid.widths))
        share_covered = (np.minimum(upper, cells + 1) - np.maximum(lower, cells)).clip(0)
        self._summing = np.vstack([self._summing, share_covered])

    def _pooled_loglike(self, sums: Floats) -> float:
        """Return the log likelihood of the pooled ends, plus the terms of the pooled rises."""
        end_terms = super()._pooled_loglike(sums[: self._logit_count])
        odds = odds_outside(sums[self._logit_count :])
        return end_terms - float(self._pair_weight @ np.log1p(odds))

    def _pooled_scores(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return the score and the information (m,) of the pooled ends, and then of the rises."""
        end_score, end_information = super()._pooled_scores(sums[: self._logit_count])
        odds = odds_outside(sums[self._logit_count :])
        rise_score, rise_information = rise_scores(odds, self._pair_weight)
        return np.append(end_score, rise_score), np.append(end_information, rise_information)

    def _fit(self, prior: SplinePrior) -> None:
        """Fit the spline, and drop the cached `chunks` of an earlier fit."""
        super()._fit(prior)
        vars(self).pop("chunks", None)


# The spline for intervals under a floor and a ceiling, which may differ from row to row.
#
# The likelihood keeps its form in the logit of the response's probability, so that logit takes the
# place of s. Rows of one cell no longer act alike, and are not pooled.


#: Under a floor or a ceiling, s is held within this of zero, where its odds are finite. Numerical.
MOST_BOUNDED_LOGIT = 300


class BoundedSpline(IntervalSpline):
    """F from intervals, where a response has the probability ``floor + (ceiling - floor) F``.

    Parameters
    ----------
    values, closed, weight, prior : as for `IntervalSpline`.
    response_range : the floor and the ceiling, each (n,) or a number.
    zero : (2, n) marks the ends at which F is 0, or None.
    """

    def __init__(
        self,
        values: Floats,
        closed: Bools,
        weight: Floats,
        prior: SplinePrior,
        response_range: tuple[Any, Any],
        zero: Bools | None,
    ) -> None:
        floor, ceiling = response_range
        self._floor = np.broadcast_to(floor, weight.shape)
        self._ceiling = np.broadcast_to(ceiling, weight.shape)
        self._zero = None
        if zero is not None:
            self._zero = zero[: len(values)]
            # The values at these ends mean nothing, and must not stretch the grid.
            least_other = values.min(where=~self._zero, initial=np.inf)
            values = np.where(self._zero, least_other, values)
        self._last_at_nodes: Floats | None = None
        self._last_logits: list[ResponseLogits] = []
        super().__init__(values, closed, weight, prior)

    def _ends_that_show_a_tail(self) -> Bools:
        """Mark (2, n) the ends that, if they lie far out, show F to go on there.

        A ceiling explains a lone lower end far above the rest, and a floor a lone upper end.
        """
        lower_closed, upper_closed = self._closed
        lower_shows = lower_closed & (upper_closed | (self._ceiling == 1))
        upper_shows = upper_closed & (lower_closed | (self._floor == 0))
        return np.array([lower_shows, upper_shows])

    def _response_logits(self, at_nodes: Floats) -> list[ResponseLogits]:
        """Return the response's logits at each chunk's ends, from s ``at_nodes`` (N,).

        The last result is kept, since a step that is taken is read twice: for its likelihood, and
        for its score.
        """
        if self._last_at_nodes is not at_nodes:
            unbounded = super()._response_logits(at_nodes)
            self._last_logits = [
                self._apply_bounds(located.rows, at_ends.logits)
                for located, at_ends in zip(self._located, unbounded, strict=True)
            ]
            self._last_at_nodes = at_nodes
        return self._last_logits

    def _apply_bounds(self, rows: slice, logits: Floats) -> ResponseLogits:
        """Return the response's logits at the ends of ``rows``, where s is ``logits`` (2, b)."""
        floor = self._floor[rows]
        ceiling = self._ceiling[rows]
        odds = np.exp(logits.clip(-MOST_BOUNDED_LOGIT, MOST_BOUNDED_LOGIT))
        if self._zero is not None:
            dosed = ~self._zero[:, rows]
            odds *= dosed
        survival = 1 / (1 + odds)
        cdf = odds * survival
        response = response_probability(cdf, floor, ceiling)
        nonresponse = nonresponse_probability(survival, floor, ceiling)
        d_logit = (ceiling - floor) * cdf * survival / (response * nonresponse)
        return ResponseLogits(np.log(response / nonresponse), cdf, d_logit)

    def _set_up_sums(self) -> None:
        """Make the sums the values of s at the nodes, since nothing is pooled."""
        self._read_logits_at(np.arange(len(self.nodes), dtype=float))

    def _pooled_loglike(self, sums: Floats) -> float:
        """Return the log likelihood of the intervals themselves, with s at the nodes ``sums``."""
        return self.loglike(sums)

    def _score_and_information(self, sums: Floats, d_sums: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients' score (p,) and information (p, p), without the prior's.

        ``sums`` (N,) is s at the nodes, and ``d_sums`` (N, p) its derivatives. The rows are summed
        at the nodes, where each end touches only two.
        """
        size = len(self.nodes)
        score = np.zeros(size)
        # The information on s at the nodes is this matrix plus its transpose.
        half = np.zeros((size, size))
        moments = np.zeros((3, size - 1))
        # The chunks' rates are not read, so any table serves for them.
        for chunk in self._chunks_at(sums, rates=sums):
            score += chunk.sum_at_nodes(chunk.residual[..., None])[:, 0]
            _add_information(chunk, moments, half)

        # An end at the fraction t has the shares 1 - t and t in the two nodes of its cell.
        cells = np.arange(size - 1)
        half[cells, cells] += (moments[0] - 2 * moments[1] + moments[2]) / 2
        half[cells, cells + 1] += moments[1] - moments[2]
        half[cells + 1, cells + 1] += moments[2] / 2
        half_information = d_sums.T @ half @ d_sums
        return score @ d_sums, half_information + half_information.T


def _add_information(chunk: Chunk, moments: Floats, half: Floats) -> None:
    """Add a chunk's information on s to two running totals, in place.

    ``moments`` (3, N - 1) takes, in each cell, each end's information on itself times its fraction
    to the powers 0, 1 and 2. ``half`` (N, N) takes the information between the two ends of each
    interval, with the lower end's nodes along its rows.
    """
    assert chunk.d_logit is not None
    cells, fractions = cells_and_fractions(chunk.interpolation)
    cells = cells.astype(np.intp)
    end_information = ((chunk.information + chunk.joint_information) * chunk.d_logit**2).ravel()
    for moment in moments:
        moment += np.bincount(cells, end_information, len(moment))
        end_information *= fractions

    bounded = chunk.joint_information.nonzero()[0]
    if len(bounded):
        # The lower ends of all the chunk's intervals come first, and then the upper ones.
        upper = bounded + len(chunk.joint_information)
        joint = chunk.joint_information[bounded] * chunk.d_logit[:, bounded].prod(axis=0)
        half -= _bilinear_sums(
            joint, cells[bounded], fractions[bounded], cells[upper], fractions[upper], len(half)
        )


def _bilinear_sums(
    weight: Floats,
    row_cells: Ints,
    row_fractions: Floats,
    column_cells: Ints,
    column_fractions: Floats,
    size: int,
) -> Floats:
    """Return a (size, size) table in which each ``weight`` is shared among four pairs of nodes.

    Those lie around its point, which has a cell and a fraction along the rows and the columns.
    """
    corners = np.array([[0], [1], [size], [size + 1]])
    entries = row_cells * size + column_cells + corners
    row_shares = np.array([1 - row_fractions, row_fractions])
    column_shares = np.array([1 - column_fractions, column_fractions])
    shares = (weight * row_shares)[:, None] * column_shares
    table: Any = np.bincount(entries.ravel(), shares.ravel(), size * size)
    return table.reshape(size, size)
