"""The columns (1, T, X) of the pilot logit in standard units, with less weight on outliers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import CHUNK, Floats, Ints, chunk_slices, weighted_quantile
from csregression._core.factored import Factored, stack
from csregression._core.sample import Sample


@dataclass(frozen=True)
class StoredColumns:
    """The p standardized columns of a logit, held as one array (p, n) or as `Factored`."""

    matrix: Any

    def __len__(self) -> int:
        """Return p."""
        return len(self.matrix)

    def chunks(self) -> Iterator[tuple[slice, Any]]:
        """Yield all the rows as one chunk, with their columns (p, n)."""
        yield slice(None), self.matrix

    def without_censor(self) -> StoredColumns:
        """Return the columns without that of T, which is the second."""
        # By a product, since `Factored` columns cannot be sliced.
        return StoredColumns(np.delete(np.eye(len(self)), 1, axis=0) @ self.matrix)


@dataclass(frozen=True)
class ChunkedColumns:
    """The p standardized columns of a logit for a long sample, made a chunk at a time.

    A chunk stays in the cache, and the data are not copied.

    Attributes
    ----------
    raw : the p - 1 columns (n,) that follow the constant, as the sample has them.
    centre, sd : (p - 1,) what each is centred at, and divided by.
    row_count : n, which is still needed when only the constant is left.
    """

    raw: list[Floats]
    centre: Floats
    sd: Floats
    row_count: int

    def __len__(self) -> int:
        """Return p."""
        return len(self.raw) + 1

    def chunks(self) -> Iterator[tuple[slice, Any]]:
        """Yield each chunk's rows and their columns (p, b), which the next chunk overwrites."""
        buffer = np.ones((len(self), CHUNK))
        for rows in chunk_slices(self.row_count):
            chunk = buffer[:, : rows.stop - rows.start]
            for out, raw, centre, sd in zip(chunk[1:], self.raw, self.centre, self.sd, strict=True):
                # The sample is centred already, so most centres are zero.
                centred = raw[rows] - centre if centre else raw[rows]
                np.multiply(centred, 1 / sd, out=out)
            yield rows, chunk

    def take(self, rows: Ints) -> StoredColumns:
        """Return the columns at the selected ``rows``, as one array."""
        matrix = np.ones((len(self), len(rows)))
        for j, raw in enumerate(self.raw):
            matrix[j + 1] = (raw.take(rows) - self.centre[j]) / self.sd[j]
        return StoredColumns(matrix)

    def without_censor(self) -> ChunkedColumns:
        """Return the columns without that of T, which is the second."""
        return ChunkedColumns(self.raw[1:], self.centre[1:], self.sd[1:], self.row_count)


StandardizedColumns = StoredColumns | ChunkedColumns


class ColumnScaling(NamedTuple):
    """How the columns (T, X) were standardized.

    Attributes
    ----------
    centre, sd : (k + 1,) what each was centred at, and divided by.
    weight : (n,) the rows' weights. They are the sample's own array unless a row lies far out.
    """

    centre: Floats
    sd: Floats
    weight: Floats


def standardize(sample: Sample) -> tuple[StandardizedColumns, ColumnScaling]:
    """Return the columns (1, T, X) in standard units, and their scaling.

    One far outlier would decide a logit. Its row loses weight, which biases
    nothing since the weight ignores the response. Where such rows hold most of a
    column's variance, quantiles give its centre and standard deviation.
    """
    if isinstance(sample.exog, Factored):
        return _standardize_factored(sample)
    if len(sample.weight) > CHUNK:
        return _standardize_long(sample)
    matrix = _stack_columns(sample)
    scaling = _centre_in_place(sample, matrix[1:])
    matrix[1:] *= (1 / scaling.sd)[:, None]
    return StoredColumns(matrix), scaling


def _standardize_long(sample: Sample) -> tuple[ChunkedColumns, ColumnScaling]:
    """Standardize a long sample of dense columns, one column at a time and with no copy."""
    raw = [sample.censor, *sample.exog]
    unit_weights = sample.nobs == len(sample.weight) and not sample.weighted
    if unit_weights:
        sums_of_squares = np.array([x @ x for x in raw])
    else:
        sums_of_squares = np.array([np.einsum("i,i,i", x, x, sample.weight) for x in raw])
    largest = np.array([max(x.max(), -x.min()) for x in raw])
    scaling = _robust_scaling(sample, raw, sums_of_squares, largest)
    return ChunkedColumns(raw, scaling.centre, scaling.sd, len(raw[0])), scaling


#: That quantile of the distance, for a standard normal. Numerical.
ROBUST_QUANTILE_OF_NORMAL = 1.645


def _standardize_factored(sample: Sample) -> tuple[StoredColumns, ColumnScaling]:
    """Standardize a sample whose dummies are held sparse, by a change of basis."""
    matrix = _stack_columns(sample)
    dense_scaling = _centre_in_place(sample, matrix.dense[1:])
    # This takes a value for each dense row to the column of (T, X) that the row is.
    dense_to_columns = matrix.mix[1:, 1 : len(matrix.dense)]
    is_dummy = ~dense_to_columns.any(axis=1)

    # The dummies follow the rule of the dense rows. A dummy's share of ones is its centre, and
    # gives all that the rule needs. The ones of a rare dummy lie far out, so that dummy goes back
    # to its median of zero, from which they all lie at the distance 1.
    share = np.append(0, sample.exog_centre) * is_dummy
    is_rare = is_dummy & (1 - share > _far_limit(sample) ** 2 * share)
    rare_share = share * is_rare
    dummy_sd = np.where(is_rare, 1 / ROBUST_QUANTILE_OF_NORMAL, np.sqrt(share * (1 - share)))
    sd = dense_to_columns @ dense_scaling.sd + dummy_sd
    centre = dense_to_columns @ dense_scaling.centre - rare_share

    change = np.diag(np.append(1, 1 / sd))
    change[1:, 0] = rare_share / sd
    return StoredColumns(change @ matrix), ColumnScaling(centre, sd, dense_scaling.weight)


def _stack_columns(sample: Sample) -> Any:
    """Return (k + 2, n) a copy of the columns (1, T, X), which is `Factored` if X is."""
    return stack(np.array([np.ones(len(sample.weight)), sample.censor]), sample.exog)


def _centre_in_place(sample: Sample, columns: Floats) -> ColumnScaling:
    """Return the robust scaling of ``columns`` (m, n), and subtract its centres from them."""
    sums_of_squares = np.einsum("ji,ji,i->j", columns, columns, sample.weight)
    largest = np.abs(columns).max(axis=1)
    scaling = _robust_scaling(sample, columns, sums_of_squares, largest)
    if scaling.centre.any():
        columns -= scaling.centre[:, None]
    return scaling


#: A row loses weight beyond this many standard deviations from a column's centre. No normal sample
#: has such a row. Checked by tests/engines/threshold/test_solving.py.
FAR_SDS = 8.0
#: Quantiles give a column's centre and scale if far rows hold more than this share of its variance.
#: Checked by tests/engines/threshold/test_solving.py.
FAR_VARIANCE_SHARE = 0.5


def _robust_scaling(
    sample: Sample, columns: Floats | list[Floats], sums_of_squares: Floats, largest: Floats
) -> ColumnScaling:
    """Return the scaling of m centred ``columns``, with weights that tame the rows far out.

    ``sums_of_squares`` and ``largest`` (m,) are each column's weighted sum of squares and largest
    absolute value. Only a column that has a far value is read again.
    """
    centre = np.zeros(len(columns))
    sd = np.sqrt(sums_of_squares / sample.nobs)
    weight = sample.weight
    far_limit = _far_limit(sample)
    for j in (largest > far_limit * sd).nonzero()[0]:
        distance = np.abs(columns[j])
        far = distance > far_limit * sd[j]
        far_squares = sample.weight[far] @ distance[far] ** 2
        if far_squares > FAR_VARIANCE_SHARE * sample.nobs * sd[j] ** 2:
            centre[j] = weighted_quantile(columns[j], sample.weight, 0.5)
            distance = np.abs(columns[j] - centre[j])
            sd[j] = _robust_sd(distance, sample.weight)
        weight = weight / np.maximum(distance / (FAR_SDS * sd[j]), 1) ** 2
    return ColumnScaling(centre, sd, weight)


#: That scale comes from this quantile of the distances from the median. It is high, since dummies
#: and splines are mostly zero. Checked by tests/engines/threshold/test_solving.py.
ROBUST_QUANTILE = 0.9


def _robust_sd(distance: Floats, weight: Floats) -> float:
    """Return a standard deviation from a quantile of each row's ``distance`` from the median."""
    # A high quantile of the rows that differ: dummies and splines are mostly zero.
    differs = distance > 0
    quantile = weighted_quantile(distance[differs], weight[differs], ROBUST_QUANTILE)
    return quantile / ROBUST_QUANTILE_OF_NORMAL


#: No row lies more than the root of n standard deviations out. So in a small sample, a row counts
#: as far beyond this share of that root. Checked by tests/test_properties.py.
FAR_SHARE_OF_LIMIT = 0.9


def _far_limit(sample: Sample) -> float:
    """Return the number of standard deviations beyond which a row of this sample is far out."""
    return min(FAR_SDS, FAR_SHARE_OF_LIMIT * np.sqrt(sample.nobs))
