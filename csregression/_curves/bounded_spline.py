"""The spline for intervals under a floor and a ceiling, which may differ from row to row.

The likelihood keeps its form in the logit of the response's chance, so that logit takes the place
of s. Rows of one cell no longer act alike, and are not pooled.
"""

from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._curves.interval_spline import IntervalSpline
from csregression._curves.spline import Shape


class BoundedSpline(IntervalSpline):
    """F from intervals, where a response has the chance ``floor + (ceiling - floor) F``.

    Parameters
    ----------
    values, closed, weight, shape : as for `IntervalSpline`.
    bounds : each row's floor and ceiling.
    zero : (2, n) marks the ends at which F is 0, or None.
    """

    def __init__(
        self,
        values: Floats,
        closed: Bools,
        weight: Floats,
        shape: Shape,
        bounds: tuple[Any, Any],
        zero: Bools | None,
    ) -> None:
        zero = None if zero is None else zero[: len(values)]
        self._bounds, self._zero = [np.broadcast_to(end, weight.shape) for end in bounds], zero
        low, high = self._bounds
        self._telling = np.array([closed[1] | (high == 1), closed[0] | (low == 0)])
        if zero is not None:
            # They must not stretch the grid.
            values = np.where(zero, values.min(where=~zero, initial=np.inf), values)
        super().__init__(values, closed, weight, shape)

    def _link(self, rows: slice, logits: Floats) -> tuple[Floats, Floats, Floats]:
        (low, high), logits = (end[rows] for end in self._bounds), logits.clip(-300, 300)
        odds = np.exp(logits) if self._zero is None else np.exp(logits) * ~self._zero[:, rows]
        rest = 1 / (1 + odds)
        cdf = odds * rest
        yes, no = low + (high - low) * cdf, 1 - high + (high - low) * rest
        return np.log(yes / no), cdf, (high - low) * cdf * rest / (yes * no)

    def _pool_rows(self) -> None:
        """Make `_summing` give s at the nodes."""
        self._pool(np.arange(len(self.nodes), dtype=float), self.nodes, self.nodes)

    def _loglike(self, sums: Floats) -> float:
        return self.loglike(sums)

    def _linearize(self, sums: Floats, design: Floats) -> tuple[Floats, Floats]:
        """Sum over the rows at the nodes, where each end touches only two."""
        size = len(self.nodes)
        score, half = np.zeros(size), np.zeros(size * size)
        for piece in self._pieces(sums, sums):
            assert piece.tilt is not None
            cells, fraction = piece.between.indices[::2], piece.between.data[1::2]
            score += (piece.residual * piece.tilt).ravel() @ piece.between
            mass = ((piece.own + piece.joint) * piece.tilt**2).ravel() / 2
            half += _pair_sums((cells, fraction), (cells, fraction), mass, size)
            if len(rows := piece.joint.nonzero()[0]):
                lower, upper = ((cells[at], fraction[at]) for at in (rows, rows + len(piece.joint)))
                mass = piece.joint[rows] * piece.tilt[:, rows].prod(axis=0)
                half -= _pair_sums(lower, upper, mass, size)
        information = design.T @ half.reshape(size, size) @ design
        return score @ design, information + information.T


def _pair_sums(
    first: tuple[Any, Floats], second: tuple[Any, Floats], mass: Floats, size: int
) -> Floats:
    """Share ``mass`` among the pairs of nodes around two points, each a cell and a place in it."""
    key, found = first[0] * size + second[0], np.zeros(size * size)
    for down, part in ((0, mass * (1 - first[1])), (size, mass * first[1])):
        right = np.bincount(key, part * second[1], len(found))
        found += np.roll(np.bincount(key, part, len(found)) - right, down)
        found += np.roll(right, down + 1)
    return found
