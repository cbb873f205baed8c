"""Linear and cubic interpolation between sorted nodes.

A *cell* is the stretch between two neighbouring nodes, and has the number of the lower one. A
point's *fraction* is its position in its cell, from 0 at the lower node to 1 at the upper one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from csregression._arrays import Floats, Ints, chunk_slices

#: The number of equal buckets in the table that finds the cells of many points.
_BUCKETS = 16_384
#: For more points than this, that table is quicker than a binary search for each point.
MANY_POINTS = 4 * _BUCKETS


class Stencil(NamedTuple):
    """How to interpolate to n points, each from w consecutive nodes of a table.

    Attributes
    ----------
    first : (n,) each point's first node.
    weights : (w, n) the weights of its nodes.
    """

    first: Ints
    weights: Floats

    @classmethod
    def linear(cls, nodes: Floats, at: Floats) -> "Stencil":
        """Return the weights of the two nodes around each point."""
        cells, fractions = locate(nodes, at)
        return cls(cells, np.array([1 - fractions, fractions]))

    @classmethod
    def cubic(cls, nodes: Floats, at: Floats) -> "Stencil":
        """Return Lagrange's weights of the four nodes around each point, held within the nodes."""
        at = np.clip(at, nodes[0], nodes[-1])
        first = (nodes.searchsorted(at) - 2).clip(0, len(nodes) - 4)
        around = [nodes.take(first + j) for j in range(4)]
        weights = np.ones((4, *np.shape(at)))
        for j, own in enumerate(around):
            for other in around[:j] + around[j + 1 :]:
                weights[j] *= (at - other) / (own - other)
        return cls(first, weights)

    def take(self, points: slice | Ints) -> "Stencil":
        """Return the stencil of some of the points."""
        return Stencil(self.first[points], self.weights[:, points])

    def read(self, table: Floats) -> Floats:
        """Interpolate a table whose last axis runs over the nodes."""
        values = table.take(self.first, -1) * self.weights[0]
        for j in range(1, len(self.weights)):
            values += table.take(self.first + j, -1) * self.weights[j]
        return values

    def spread(self, values: Floats, node_count: int) -> Floats:
        """Return (N,) the points' ``values`` shared out to the nodes: the transpose of `read`."""
        total = np.zeros(node_count)
        for j, weight in enumerate(self.weights):
            total += np.bincount(self.first + j, weight * values, node_count)
        return total


def locate(nodes: Floats, at: Floats) -> tuple[Ints, Floats]:
    """Return the cell and the fraction of each point ``at``, among the sorted ``nodes`` (N,).

    Both have the shape of ``at``. A point beyond the nodes is moved to the nearest one.
    """
    if np.size(at) > MANY_POINTS and (np.diff(nodes) > 0).all():
        cells, fractions = _locate_by_buckets(nodes, at.ravel())
        return cells.reshape(at.shape), fractions.reshape(at.shape)
    position = np.interp(at, nodes, np.arange(len(nodes)))
    cells = np.minimum(position.astype(np.intp), len(nodes) - 2)
    return cells, position - cells


def interpolation_matrix(cells: Ints, fractions: Floats, node_count: int) -> sparse.csr_array:
    """Return the sparse (n, N) matrix that interpolates from N nodes to n located points.

    ``cells`` and ``fractions`` have one shape, and are read in C order. Each row stores exactly
    two entries, for its lower node and then its upper one.
    """
    size = cells.size
    # Indices of 32 bits make the matrix smaller, and its products quicker.
    columns = np.empty((size, 2), np.int32)
    columns[:, 0] = cells.ravel()
    columns[:, 1] = columns[:, 0] + 1
    shares = np.empty((size, 2))
    shares[:, 1] = fractions.ravel()
    shares[:, 0] = 1 - shares[:, 1]
    row_starts = np.arange(0, 2 * size + 1, 2, dtype=np.int32)
    return sparse.csr_array((shares.ravel(), columns.ravel(), row_starts), shape=(size, node_count))


def cells_and_fractions(matrix: sparse.csr_array) -> tuple[Ints, Floats]:
    """Return views (n,) of the cells and the fractions that an `interpolation_matrix` holds."""
    return matrix.indices[::2], matrix.data[1::2]


def interpolator(nodes: Floats, at: Floats) -> sparse.csr_array:
    """Return the sparse (n, N) matrix that interpolates from sorted ``nodes`` to points ``at``."""
    cells, fractions = locate(nodes, at)
    return interpolation_matrix(cells, fractions, len(nodes))


def inverse_of(nodes: Floats, cdf: Floats, q: Floats) -> Floats:
    """Return the least u at which ``cdf`` (N,), interpolated between ``nodes``, reaches each q.

    A level outside the range of ``cdf`` gives the first or the last node.
    """
    upper = np.clip(cdf.searchsorted(q), 1, len(cdf) - 1)
    lower = upper - 1
    rise = np.maximum(cdf[upper] - cdf[lower], 1e-300)
    fractions = np.clip(q - cdf[lower], 0, rise) / rise
    return nodes[lower] + fractions * (nodes[upper] - nodes[lower])


def _locate_by_buckets(nodes: Floats, at: Floats) -> tuple[Ints, Floats]:
    """Return the cells and the fractions of many points (n,) among strictly rising ``nodes``.

    The range of the nodes is cut into equal buckets. A bucket that holds no node lies within one
    cell, which a table gives. Only the points in the other buckets need a binary search.
    """

    def bucket_of(values: Floats) -> Ints:
        """Return each value's bucket. NaN goes to the first."""
        return np.fmax((values - nodes[0]) * (_BUCKETS / np.ptp(nodes)), 0).astype(np.intp)

    inner_nodes = nodes[1:-1]
    widths = np.diff(nodes)
    nodes_in_bucket = np.bincount(bucket_of(inner_nodes), minlength=_BUCKETS + 1)
    cell_of_bucket = np.where(nodes_in_bucket, -1, nodes_in_bucket.cumsum())

    cells = np.empty(len(at), np.intp)
    # Each chunk of the clipped points becomes its fractions in place, while it is in the cache.
    fractions = at.clip(nodes[0], nodes[-1])
    for chunk in chunk_slices(len(at)):
        points = fractions[chunk]
        chunk_cells = cell_of_bucket.take(bucket_of(points), out=cells[chunk], mode="clip")
        undecided = (chunk_cells < 0).nonzero()[0]
        chunk_cells[undecided] = inner_nodes.searchsorted(points[undecided], "right")
        points -= nodes.take(chunk_cells)
        points /= widths.take(chunk_cells)
    return cells, fractions
