"""The grid on which the spline is fitted. Index values are in logits from their centre.

Two maps lead from the index to the grid. The *compressed index* is the index itself, except that it
grows as a log in the far tails; the spline's prior sees that. The nodes are evenly spaced in the
arcsinh of the compressed index, so that the cells widen away from the centre.
"""

import numpy as np

from csregression._arrays import Bools, Floats, Ints, weighted_quantile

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
