"""Columns of which most code a factor, held so that the levels cost nothing.

`Factored` stands in for a (k, n) array wherever the estimators hold covariates: k *columns* of the
design, each with n observations. The functions at the end take either, so that each routine is
written once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from csregression._arrays import Bools, Floats, Ints, chunk_slices, gram
from csregression._core.interpolation import interpolation_matrix

#: With fewer dummies than this, dense products are as quick.
MANY_DUMMIES = 30


@dataclass(frozen=True, eq=False)
class Factored:
    """The (k, n) matrix ``mix @ Z``, where Z stacks d dense rows on m sparse ones.

    Attributes
    ----------
    mix : (k, d + m) each column of the design, as a combination of the rows of Z.
    dense : (d, n) the dense rows.
    cells : (n, w) the sparse rows in which each observation has an entry.
    values : (n, w) those entries. An observation with fewer than w is padded with zeros.
    """

    mix: Floats
    dense: Floats
    cells: Ints
    values: Floats

    # NumPy then leaves ``array @ factored`` to this class.
    __array_ufunc__ = None

    @classmethod
    def of(cls, matrix: Floats, ones: dict[int, Ints]) -> Factored:
        """Return ``matrix`` (k, n) with its dummies held sparse.

        ``ones`` maps the position of each dummy to the observations at which it is one.
        """
        # List the ones of all the dummies, in the order of their observations.
        observation = np.concatenate(list(ones.values()))
        dummy = np.arange(len(ones)).repeat([len(positions) for positions in ones.values()])
        order = observation.argsort(kind="stable")
        observation = observation[order]
        dummy = dummy[order]

        # An observation's ones fill its slots from the left.
        entries = np.bincount(observation, minlength=matrix.shape[1])
        first_entry = entries.cumsum() - entries
        slot = np.arange(len(observation)) - first_entry[observation]
        cells = np.zeros((len(entries), entries.max()), dtype=np.intp)
        cells[observation, slot] = dummy
        values = (np.arange(cells.shape[1]) < entries[:, None]).astype(float)

        others = [j for j in range(len(matrix)) if j not in ones]
        mix = np.eye(len(matrix))[:, [*others, *ones]]
        return cls(mix, matrix[others], cells, values)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (k, n) of the matrix."""
        return len(self.mix), len(self.cells)

    @property
    def T(self) -> Transposed:
        """The (n, k) view."""
        return Transposed(self)

    @cached_property
    def _sparse(self) -> sparse.csr_array:
        """The sparse rows of Z, transposed to (n, m)."""
        size, width = self.cells.shape
        row_starts = np.arange(size + 1) * width
        sparse_count = self.mix.shape[1] - len(self.dense)
        return sparse.csr_array(
            (self.values.ravel(), self.cells.ravel(), row_starts), shape=(size, sparse_count)
        )

    def __len__(self) -> int:
        """Return k."""
        return len(self.mix)

    def __iter__(self) -> Iterator[Floats]:
        """Yield each of the k columns as a dense array (n,)."""
        return (selector @ self for selector in np.eye(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        """Return the whole matrix as a dense array (k, n)."""
        dense_mix = self.mix[:, : len(self.dense)]
        sparse_mix = self.mix[:, len(self.dense) :]
        return dense_mix @ self.dense + (self._sparse @ sparse_mix.T).T

    def __matmul__(self, other: Any) -> Floats:
        """Return ``self @ other`` as an array. ``other`` is (n,) or (n, p), and may be sparse."""
        sparse_part = self._sparse.T @ other
        if sparse.issparse(sparse_part):
            sparse_part = sparse_part.toarray()
        return self.mix @ np.concatenate([self.dense @ other, sparse_part])

    def __rmatmul__(self, other: Floats) -> Any:
        """Return ``other @ self``: an array (n,) for a vector, and `Factored` for a matrix."""
        mix = other @ self.mix
        if mix.ndim == 2:
            return replace(self, mix=mix)
        return mix[: len(self.dense)] @ self.dense + self._sparse @ mix[len(self.dense) :]

    def __mul__(self, factor: Floats) -> Factored:
        """Return the matrix with each observation multiplied by its ``factor`` (n,)."""
        return replace(self, dense=self.dense * factor, values=self.values * factor[:, None])

    def take(self, positions: Any, axis: int = 1) -> Factored:
        """Return the observations at ``positions``. ``axis`` is there to match arrays, and is 1."""
        return Factored(
            self.mix, self.dense[:, positions], self.cells[positions], self.values[positions]
        )

    def minus(self, table: Floats, cells: Ints, values: Floats) -> Factored:
        """Return the matrix less ``table[:, cells[i]] @ values[i]`` at each observation i.

        ``table`` is (k, q), and ``cells`` and ``values`` are (n, v). The result has q further
        sparse rows, so nothing of size (k, n) is built.
        """
        new_cells = cells + self._sparse.shape[1]
        return Factored(
            mix=np.hstack([self.mix, -table]),
            dense=self.dense,
            cells=np.hstack([self.cells, new_cells]),
            values=np.hstack([self.values, values]),
        )

    def gram(self, weight: Floats) -> Floats:
        """Return the (k, k) sum of ``weight[i] * outer(x_i, x_i)``, from the blocks of Z's."""
        weighted = (self * weight)._sparse.T
        dense_block = gram(self.dense, weight)
        cross_block = weighted @ self.dense.T
        sparse_block = (weighted @ self._sparse).toarray()
        inner = np.block([[dense_block, cross_block.T], [cross_block, sparse_block]])
        return self.mix @ inner @ self.mix.T


@dataclass(frozen=True, eq=False)
class Transposed:
    """A `Factored` with one observation a row, as predictions hold their covariates."""

    T: Factored
    # NumPy then leaves ``array @ transposed`` to this class.
    __array_ufunc__ = None

    def __len__(self) -> int:
        """Return the number of observations."""
        return self.T.shape[1]

    def __getitem__(self, rows: Any) -> Transposed:
        """Return the selected observations."""
        return Transposed(self.T.take(rows))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        """Return the whole matrix as a dense array (n, k)."""
        return np.asarray(self.T).T

    def __matmul__(self, other: Floats) -> Floats:
        """Return (n,) ``self @ other`` for a vector (k,)."""
        return other @ self.T

    def __rmatmul__(self, other: Floats) -> Floats:
        """Return (k,) ``other @ self`` for a vector (n,)."""
        return self.T @ other


@dataclass(frozen=True, eq=False)
class SharedColumns:
    """The (n, k) matrix whose column j is ``factors[j] * columns[source[j]]``.

    Many copies of the same rows, each with a variable set to another value, share their
    ``columns`` and so cost no more than one. The first of those is a column of ones.
    """

    columns: list[Floats]
    source: Ints
    factors: Floats

    # NumPy then leaves ``array @ shared`` to this class.
    __array_ufunc__ = None

    @classmethod
    def of(cls, matrix: Floats, known: Sequence[Floats] = ()) -> SharedColumns:
        """Hold ``matrix`` (n, k). A column that equals its place among the ``known`` is shared."""
        columns = [np.broadcast_to(1.0, len(matrix))]
        source = np.zeros(matrix.shape[1], dtype=np.intp)
        is_constant = (matrix == matrix[:1]).all(axis=0)
        for j in (~is_constant).nonzero()[0]:
            is_known = len(known) > j and np.array_equal(known[j], matrix[:, j])
            source[j] = len(columns)
            columns.append(known[j] if is_known else matrix[:, j].copy())
        return cls(columns, source, np.where(is_constant, matrix[0], 1.0))

    @classmethod
    def around(cls, exog: Floats, positions: list[int]) -> SharedColumns:
        """Hold the transpose of ``exog`` (k, n) uncopied, with zeros at some ``positions``."""
        kept = np.ones(len(exog), dtype=bool)
        kept[positions] = False
        columns = [np.broadcast_to(1.0, exog.shape[1]), *(exog[j] for j in kept.nonzero()[0])]
        return cls(columns, kept * kept.cumsum(), kept.astype(float))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (n, k) of the matrix."""
        return len(self.columns[0]), len(self.source)

    def with_constants(self, positions: list[int], values: Any) -> SharedColumns:
        """Return the matrix with other ``values`` in some of its constant columns."""
        factors = self.factors.copy()
        factors[positions] = values
        return replace(self, factors=factors)

    def __len__(self) -> int:
        """Return the number of rows."""
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        """Return some rows in the same form or, for ``[:, columns]``, some columns as an array."""
        if isinstance(key, tuple):
            return np.asarray(
                replace(self, source=self.source[key[1]], factors=self.factors[key[1]])
            )
        return replace(self, columns=[column[key] for column in self.columns])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        """Return the whole matrix as a dense array (n, k)."""
        matrix = np.empty(self.shape[::-1])
        for row, source, factor in zip(matrix, self.source, self.factors, strict=True):
            np.multiply(self.columns[source], factor, out=row)
        return matrix.T

    def __matmul__(self, other: Floats) -> Floats:
        """Return (n,) ``self @ other`` for a vector (k,)."""
        loadings = np.bincount(self.source, self.factors * other, len(self.columns))
        product = np.zeros(len(self))
        for loading, column in zip(loadings, self.columns, strict=True):
            product += loading * column
        return product

    def __rmatmul__(self, other: Floats) -> Floats:
        """Return (k,) ``other @ self`` for a vector (n,)."""
        sums = np.array([other.sum(), *(other @ column for column in self.columns[1:])])
        return self.factors * sums[self.source]


def squares(columns: Any, weight: Floats) -> Floats:
    """Return the (k, k) sum of ``weight[i] * outer(x_i, x_i)``, for ``columns`` (k, n)."""
    if isinstance(columns, Factored):
        return columns.gram(weight)
    return gram(columns, weight)


def products(left: Any, weight: Floats, right: Any) -> Floats:
    """Return the (k, l) sum of ``weight[i] * outer(left_i, right_i)``, for (k, n) and (l, n)."""
    weighted = left * weight
    if not isinstance(right, Factored):
        return weighted @ right.T
    return np.hstack([weighted @ right.dense.T, weighted @ right._sparse]) @ right.mix.T


def quadratic(left: Any, matrix: Floats, right: Any) -> Floats:
    """Return (n,) ``left_i' matrix right_i``. Both are arrays (k, n), or both are `Factored`."""
    if isinstance(left, Factored):
        return _factored_quadratic(left, matrix, right)
    forms = np.empty(left.shape[1])
    # In chunks, so that the product with the matrix stays in the cache.
    for rows in chunk_slices(left.shape[1]):
        np.einsum("ji,ji->i", left[:, rows], matrix @ right[:, rows], out=forms[rows])
    return forms


def _factored_quadratic(left: Factored, matrix: Floats, right: Factored) -> Floats:
    """Return (n,) ``left_i' matrix right_i``, from the entries that each observation has in Z."""
    inner = left.mix.T @ matrix @ right.mix
    left_dense_count = len(left.dense)
    right_dense_count = len(right.dense)
    forms = np.zeros(left.shape[1])

    # Each dense row on the left, with all the rows on the right.
    for coefficients, dense_row in zip(inner[:left_dense_count], left.dense, strict=True):
        with_dense = coefficients[:right_dense_count] @ right.dense
        with_sparse = right._sparse @ coefficients[right_dense_count:]
        forms += dense_row * (with_dense + with_sparse)

    # Each slot of sparse entries on the left, with the dense rows and then the sparse ones.
    right_cells = right.cells + right_dense_count
    for cells, values in zip(left.cells.T + left_dense_count, left.values.T, strict=True):
        forms += values * np.einsum("ij,ji->i", inner[cells, :right_dense_count], right.dense)
        forms += values * np.einsum("ij,ij->i", inner[cells[:, None], right_cells], right.values)
    return forms


def stack(above: Any, below: Any) -> Any:
    """Return (k + l, n) ``above`` (k, n) over ``below`` (l, n). One at most is `Factored`."""
    if isinstance(above, Factored):
        swap = np.roll(np.eye(len(above) + len(below)), -len(below), axis=0)
        return swap @ stack(below, above)
    if not isinstance(below, Factored):
        return np.concatenate([above, below])
    added = len(above)
    mix = np.zeros((added + len(below), added + below.mix.shape[1]))
    mix[:added, :added] = np.eye(added)
    mix[added:, added:] = below.mix
    return replace(below, mix=mix, dense=np.concatenate([above, below.dense]))


def narrowed(columns: Any, weight: Floats) -> Floats:
    """Return a narrow array R (k, r) such that ``R R'`` is ``squares(columns, weight)``.

    Levels that none of these observations has cost nothing.
    """
    if not isinstance(columns, Factored):
        return _narrow_root(columns * np.sqrt(weight))
    dense_count = len(columns.dense)
    used_cells = np.unique(columns.cells)
    used_rows = np.vstack([columns.dense, columns._sparse[:, used_cells].toarray().T])
    used_rows *= np.sqrt(weight)
    used_mix = columns.mix[:, np.append(np.arange(dense_count), dense_count + used_cells)]
    return used_mix @ _narrow_root(used_rows)


def _narrow_root(matrix: Floats) -> Floats:
    """Return an R with ``R R' = matrix matrix'`` that is no wider than tall, by a QR factoring."""
    if matrix.shape[1] <= len(matrix):
        return matrix
    return np.asarray(np.linalg.qr(matrix.T, "r")).T


def less(columns: Any, centre: Floats) -> Any:
    """Return ``columns`` (k, n) less their ``centre`` (k,)."""
    if not isinstance(columns, Factored):
        return np.subtract(columns, centre[:, None], order="C")

    # A column that is one dense row is moved itself, so that a large mean rounds nothing away.
    dense_mix = columns.mix[:, : len(columns.dense)]
    is_dense_row = (np.count_nonzero(columns.mix, axis=1) == 1) & (dense_mix == 1).any(axis=1)
    dense_centre = np.zeros(len(columns.dense))
    if is_dense_row.any():
        dense_centre[dense_mix[is_dense_row].argmax(axis=1)] = centre[is_dense_row]
    moved = replace(columns, dense=columns.dense - dense_centre[:, None])

    # The rest of the centre is taken off through one further sparse row, of ones.
    remainder = centre - dense_mix @ dense_centre
    size = columns.shape[1]
    return moved.minus(remainder[:, None], np.zeros((size, 1), np.intp), np.ones((size, 1)))


def less_means(columns: Any, weight: Floats, edges: Ints) -> Any:
    """Return ``columns`` (k, n) less their weighted means in bins. An array is changed in place.

    Bin j holds the observations ``edges[j]:edges[j + 1]``.
    """
    bin_starts = edges[:-1]
    bin_sizes = edges[1:] - bin_starts
    bin_weight = np.maximum(np.add.reduceat(weight, bin_starts), 1e-300)
    if not isinstance(columns, Factored):
        means = np.add.reduceat(columns * weight, bin_starts, axis=1) / bin_weight
        columns -= means.repeat(bin_sizes, axis=1)
        return columns
    bins = np.arange(len(bin_sizes)).repeat(bin_sizes)
    membership = sparse.csr_array((weight, bins, np.arange(len(bins) + 1)))
    means = (columns @ membership) / bin_weight
    return columns.minus(means, bins[:, None], np.ones((len(bins), 1)))


def knot_sums(
    columns: Factored, weight: Floats, cells: Ints, fractions: Floats, knot_count: int
) -> Floats:
    """Return (k, knot_count) the weighted sums of ``columns`` at the knots, by linear binning.

    Observation i lies ``fractions[i]`` of the way from the knot ``cells[i]`` to the next.
    """
    shares = interpolation_matrix(cells, fractions, knot_count)
    shares.data *= weight.repeat(2)
    return columns @ shares


def less_knots(columns: Factored, table: Floats, cells: Ints, fractions: Floats) -> Factored:
    """Return ``columns`` less a ``table`` (k, knots), interpolated linearly at the observations.

    Observation i lies ``fractions[i]`` of the way from the knot ``cells[i]`` to the next.
    """
    shares = interpolation_matrix(cells, fractions, table.shape[1])
    return columns.minus(table, shares.indices.reshape(-1, 2), shares.data.reshape(-1, 2))


#: An eigenvalue of the correlation matrix below this marks a linear dependence. Numerical.
DEPENDENT_EIGENVALUE = 1e-11
#: A column takes part in a dependence if its entry in the eigenvector exceeds this. Numerical.
DEPENDENT_ENTRY = 1e-4


def dependent_columns(table: Any, weight: Floats) -> Bools:
    """Mark (k,) the centred columns of ``table`` (k, n) that take part in a linear dependence.

    Those have an entry in an eigenvector of the correlation matrix whose eigenvalue is nearly zero.
    """
    cov = squares(table, weight)
    norms = np.sqrt(np.maximum(cov.diagonal(), 1e-300))
    eigenvalues, eigenvectors = np.linalg.eigh(cov / norms / norms[:, None])
    null_space = eigenvectors[:, eigenvalues < DEPENDENT_EIGENVALUE]
    return (np.abs(null_space) > DEPENDENT_ENTRY).any(axis=1)
