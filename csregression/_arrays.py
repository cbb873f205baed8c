"""Array types and the small numerical helpers that every layer shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.linalg import lapack

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

#: Rows handled at a time where a temporary would otherwise leave the cache.
CHUNK = 16_384
#: Up to this many multiplications, OpenBLAS multiplies thin matrices several times faster.
_SMALL_PRODUCT = 1_000_000
#: A product is not cut into chunks as short as this to stay under `_SMALL_PRODUCT`.
_SHORT_CHUNK = 500
#: With fewer long columns than this, their products are quicker one column at a time.
_FEW_COLUMNS = 8
#: From this length, a sort is quicker through buckets.
_BUCKET_SORT_FROM = 20_000


def chunk_slices(size: int, step: int = CHUNK) -> list[slice]:
    """Cut ``range(size)`` into consecutive slices of length ``step``. The last may be shorter."""
    return [slice(first, min(first + step, size)) for first in range(0, size, step)]


def rows_at_once(columns: int) -> int:
    """Return how many rows to handle at a time, so that a table with ``columns`` stays small."""
    return min(CHUNK, 16 * CHUNK // max(columns, 1))


def gram(columns: Floats, weight: Floats) -> Floats:
    """Return the (k, k) sum of ``weight[i] * outer(x_i, x_i)``, for ``columns`` (k, n)."""
    step = min(_SMALL_PRODUCT // max(len(columns), 1) ** 2, CHUNK)
    if step <= _SHORT_CHUNK:
        step = CHUNK
    if len(weight) > step:
        chunks = chunk_slices(len(weight), step)
        return np.sum([gram(columns[:, rows], weight[rows]) for rows in chunks], axis=0)

    contiguous = columns.strides[1] == columns.itemsize
    if len(columns) < _FEW_COLUMNS and len(weight) >= CHUNK // 2 and contiguous:
        return _gram_by_column(columns, weight)
    return (columns * weight) @ columns.T


def _gram_by_column(columns: Floats, weight: Floats) -> Floats:
    """Return the weighted Gram matrix of ``columns`` (k, n), one row of its triangle at a time."""
    matrix = np.empty((len(columns), len(columns)))
    for j, column in enumerate(columns):
        products = columns[j:] @ (column * weight)
        matrix[j, j:] = products
        matrix[j:, j] = products
    return matrix


#: The least eigenvalue that an inverse allows a matrix with a unit diagonal. Numerical.
LEAST_EIGENVALUE = 1e-13
#: An inverse by Cholesky's method is kept if every variance inflation factor is below this.
#: Otherwise the eigenvalues are raised to `LEAST_EIGENVALUE`. Numerical.
MOST_VARIANCE_INFLATION = 1e13


def inverse(matrix: Floats) -> Floats:
    """Invert a positive semi-definite matrix, whatever the units of its columns.

    Cholesky's method is tried first. If the matrix is nearly singular, it is scaled to a unit
    diagonal and its least eigenvalues are raised. A direction without information then gets a huge
    entry. A pseudo-inverse would give it zero, and so a standard error of zero.
    """
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix)
    if not failed:
        inverse_factor = lapack.dtrtri(factor)[0]
        inverted = inverse_factor @ inverse_factor.T
        variance_inflation = inverted.diagonal() * matrix.diagonal()
        if variance_inflation.max() < MOST_VARIANCE_INFLATION:
            return inverted

    norms = _column_norms(matrix)
    eigenvalues, eigenvectors = np.linalg.eigh(matrix / np.outer(norms, norms))
    eigenvectors /= norms[:, None]
    return (eigenvectors / np.maximum(eigenvalues, LEAST_EIGENVALUE)) @ eigenvectors.T


def unsymmetric_inverse(matrix: Floats) -> Floats:
    """Invert a matrix whose symmetric part is nearly positive semi-definite.

    The matrix is scaled to a unit diagonal, and the least eigenvalues of its symmetric part are
    raised. That part is not inverted alone, since it can be singular where the whole is not.
    """
    norms = _column_norms(matrix)
    units = np.outer(norms, norms)
    scaled = matrix / units
    eigenvalues, eigenvectors = np.linalg.eigh((scaled + scaled.T) / 2)
    shortfall = np.maximum(LEAST_EIGENVALUE - eigenvalues, 0)
    correction = (eigenvectors * shortfall) @ eigenvectors.T
    return np.linalg.inv(scaled + correction) / units


#: Stands in for the root of a zero on the diagonal, when a matrix is scaled. Numerical.
ZERO_COLUMN_NORM = 1e-8


def _column_norms(matrix: Floats) -> Floats:
    """Return the roots of a Gram matrix's diagonal, with a tiny number in place of zero."""
    norms = np.sqrt(np.abs(matrix.diagonal()))
    norms[norms == 0] = ZERO_COLUMN_NORM
    return norms


def argsort(values: Floats) -> Ints:
    """Return the positions that sort ``values`` (n,), with ties in their own order.

    A long array is first put into 65,536 buckets by NumPy's radix sort, which is
    linear. That leaves the exact sort so little to do that the two take half its time.
    """
    if len(values) < _BUCKET_SORT_FROM:
        # The quickest sort leaves ties in an order that depends on the processor.
        order = values.argsort()
        in_order = values[order]
        return values.argsort(kind="stable") if (in_order[1:] == in_order[:-1]).any() else order
    # The buckets span nearly all of a thousand values, so that an outlier does not widen them.
    probes = np.sort(values[:: len(values) // 1000])
    low = probes[2]
    high = probes[-3]
    keys = values.clip(low, high) - low
    keys *= 65_535 / max(high - low, 1e-300)
    bucket_order = keys.astype(np.uint16).argsort(kind="stable")
    # The keys' memory is used again. With mode="clip", NumPy writes to it without a buffer.
    nearly_sorted = values.take(bucket_order, out=keys, mode="clip")
    return bucket_order.take(nearly_sorted.argsort(kind="stable"))


#: A cumulative weight within this share of a quantile's level is taken to equal it. Numerical.
QUANTILE_ROUNDING = 1e-12


def weighted_quantile(values: Floats, weight: Floats, q: float) -> float:
    """Return the q quantile of ``values`` (n,), the same for repeated rows as for weights.

    Where the cumulative weight meets q exactly, the two neighbouring values are averaged.
    """
    if weight.min() == weight.max():
        # This needs no sort.
        places = (
            np.ceil(q * len(values) * (1 + QUANTILE_ROUNDING * np.array([-1, 1]))).astype(int) - 1
        )
        return float(np.partition(values, places)[places].mean())
    order = values.argsort()
    cumulative = weight[order].cumsum()
    below_and_above = np.array([1 - QUANTILE_ROUNDING, 1 + QUANTILE_ROUNDING])
    neighbours = cumulative.searchsorted(q * cumulative[-1] * below_and_above)
    return float(values[order[neighbours]].mean())


def critical_value(alpha: float, df: Any) -> Any:
    """Return the two-sided critical value: Student's for each of ``df``, or the normal's for None.

    The value is infinite for zero degrees of freedom.
    """
    if df is None:
        return -float(special.ndtri(alpha / 2))
    degrees = np.maximum(df, 1)
    student = -special.stdtrit(degrees, alpha / 2)
    # Older releases of SciPy give eight digits. One step of Newton's method gives them all.
    log_density = -(degrees + 1) / 2 * np.log1p(student**2 / degrees)
    density = np.exp(log_density - special.betaln(degrees / 2, 0.5)) / np.sqrt(degrees)
    student = student + (special.stdtr(degrees, -student) - alpha / 2) / np.maximum(density, 1e-300)
    # The empty index turns an array without dimensions into a number.
    return np.where(np.equal(df, 0), np.inf, student)[()]
