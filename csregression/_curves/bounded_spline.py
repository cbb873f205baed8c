"""The spline for intervals under a floor and a ceiling, which may differ from row to row.

The likelihood keeps its form in the logit of the response's probability, so that logit takes the
place of s. Rows of one cell no longer act alike, and are not pooled.
"""

from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats, Ints
from csregression._core.bounds import nonresponse_probability, response_probability
from csregression._core.interpolation import cells_and_fractions
from csregression._curves.interval_spline import Chunk, IntervalSpline, ResponseLogits
from csregression._curves.spline import SplinePrior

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
