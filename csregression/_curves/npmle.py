"""The nonparametric maximum likelihood estimate of F, on the sorted index or on bins of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import xlog1py, xlogy

from csregression._arrays import Bools, Floats, Ints, argsort, chunk_slices, gram
from csregression._core.sample import Sample
from csregression._curves.row_spline import RowSpline
from csregression._curves.smoother import Smoother

#: Index values that differ by less than this share of their size are tied, since rounding must
#: not separate rows whose values are equal in exact arithmetic. Numerical.
TIE = 1e-13


class Index:
    """The rows in increasing order of ``U = T - b'X``.

    Attributes
    ----------
    slopes : (k,) b.
    order : (n,) the positions in the sample of the sorted rows.
    values, delta, weight, count : (n,) in that order.
    last_spline, last_spline_scale : the last spline that was fitted to these rows, and the
        `IndexScale` that fitted it.
    """

    last_spline: RowSpline | None = None
    last_spline_scale: object = None

    def __init__(self, sample: Sample, slopes: Floats) -> None:
        self.slopes = slopes
        self._sample = sample
        self._smoothers: dict[float, Smoother] = {}

        values = sample.predictors(slopes).index(sample.censor)
        # The sample is sorted at the pilot's slopes, where every search starts.
        self._in_order = bool((values[1:] >= values[:-1]).all())
        self.order = np.arange(len(values)) if self._in_order else argsort(values)
        self.values = self.sort(values)
        self.delta = self.sort(sample.delta)

        # Equal weights need no sort. Two of them mostly show a difference without a pass over all.
        weight = sample.weight
        equal_weights = weight[0] == weight[-1] and weight.min() == weight.max()
        self.weight = weight if equal_weights else self.sort(weight)
        self.count = self.sort(sample.count) if sample.weighted else self.weight

    def sort(self, values: Floats) -> Floats:
        """Put ``values`` (n,) from the sample's order into the index's; perhaps not as a copy."""
        return values if self._in_order else values.take(self.order)

    def unsort(self, values: Floats) -> Floats:
        """Put ``values`` (n,) from the index's order into the sample's; perhaps not as a copy."""
        if self._in_order:
            return values
        unsorted = np.empty(len(values))
        unsorted[self.order] = values
        return unsorted

    def product(self, multipliers: Floats) -> Floats:
        """Return (k,) the sum of X times the sorted rows' ``multipliers`` (n,).

        The multipliers are put into the order of X, which spares a sorted copy of X.
        """
        return self._sample.exog @ self.unsort(multipliers)

    def covariates(self, rows: Any = slice(None)) -> Any:
        """Return (k, n) a copy of X at the sorted rows, or at a selection of them."""
        return self._sample.exog.take(self.order[rows], axis=1)

    def scatter(self, weight: Floats) -> Any:
        """Return what a weighted sum of squares of `covariates` omits of that of X.

        That is nothing for sorted rows. A binned index omits the scatter within its cells.
        """
        return 0.0

    def smoother(self, bandwidth: float) -> Smoother:
        """Return kernel regression on this index, which is kept for each ``bandwidth``."""
        if bandwidth not in self._smoothers:
            self._smoothers[bandwidth] = Smoother(self.values, self.weight, bandwidth)
        return self._smoothers[bandwidth]

    def forget_smoothers(self) -> None:
        """Free the memory of the smoothers that were kept."""
        self._smoothers.clear()

    @cached_property
    def distinct(self) -> Ints | None:
        """The first row of each distinct value, or None if there are no ties."""
        values = self.values
        size = len(values)
        # The size of the numbers is taken at the quartiles, so that one far outlier does not tie
        # all the other rows.
        lower_quartile = size // 4
        upper_quartile = 3 * size // 4
        censor = self._sample.censor[self.order[lower_quartile]]
        magnitude = abs(values[lower_quartile]) + abs(values[upper_quartile]) + abs(censor)
        apart = values[1:] - values[:-1] > TIE * magnitude
        if np.count_nonzero(apart) == size - 1:
            return None
        return np.concatenate([[0], apart.nonzero()[0] + 1])

    @cached_property
    def cdf(self) -> Floats:
        """The NPMLE at each row: the weighted isotonic regression of delta, ties pooled."""
        first_rows = self.distinct
        if first_rows is None:
            return isotonic_regression(self.delta, weights=self.weight).x
        weight = np.add.reduceat(self.weight, first_rows)
        share = np.add.reduceat(self.weight * self.delta, first_rows) / weight
        fitted = isotonic_regression(share, weights=weight).x
        return fitted.repeat(np.diff(first_rows, append=len(self.values)))

    @cached_property
    def steps(self) -> Ints:
        """The rows after which the NPMLE jumps."""
        return (self.cdf[1:] != self.cdf[:-1]).nonzero()[0]

    @property
    def separated(self) -> bool:
        """Whether one threshold on the index predicts every response."""
        return bool(self.cdf[0] == 0 and self.cdf[-1] == 1 and len(self.steps) == 1)

    def residual(self, trim: float) -> Floats:
        """Return (n,) ``delta - F`` for the NPMLE F, and zero unless ``trim <= F <= 1 - trim``."""
        residual = self.delta - self.cdf
        residual[: self.cdf.searchsorted(trim)] = 0
        residual[self.cdf.searchsorted(1 - trim, "right") :] = 0
        return residual

    def loglike(self) -> float:
        """Return the profile log likelihood, summed over the NPMLE's level stretches."""
        first_rows = np.concatenate([[0], self.steps + 1])
        # On each stretch, the NPMLE equals the observed share of events.
        level = self.cdf[first_rows]
        return bernoulli_loglike(level, level, np.add.reduceat(self.weight, first_rows))


def bernoulli_loglike(share: Floats, cdf: Floats, weight: Floats) -> float:
    """Return the weighted log likelihood of observed shares under the probabilities ``cdf``."""
    return float(weight @ (xlogy(share, cdf) + xlog1py(1 - share, -cdf)))


def untrimmed(cdf: Floats, trim: float) -> Bools:
    """Mark the rows with ``trim <= F <= 1 - trim``."""
    return (cdf >= trim) & (cdf <= 1 - trim)


#: Nothing is divided by ``F (1 - F)`` where F is nearer than this to 0 or 1. Numerical.
LEAST_TRIM = 1e-13


def over_variance(values: Floats, cdf: Floats, trim: float) -> Floats:
    """Return (n,) ``values / (F (1 - F))``, and zero where F is trimmed, 0 or 1."""
    kept = untrimmed(cdf, max(trim, LEAST_TRIM))
    return np.divide(values, cdf * (1 - cdf), out=np.zeros(len(cdf)), where=kept)


# A coarser index for long samples, which needs no sort.
#
# The rows lie in a few thousand narrow bins of the index. Those of one bin with one response
# are a *cell*, and the cells stand where `Index` has its sorted rows. A cell's number is twice its
# bin's plus the response, so ``number >> 1`` is the bin and ``number ^ 1`` the bin's other cell.


#: The bits in the mantissa of a float64.
_MANTISSA_BITS = 52
#: Rows at a time: enough that each chunk's table of bins costs little beside them.
_CHUNK_ROWS = 32_768


#: From so many rows, the index is put into bins, which is quicker than a sort.
#: Checked by examples/studies/long_samples.py.
LONG = 30_000
#: The bins are those of floating point itself, for this offset plus the distance from the centre.
#: Checked by examples/studies/long_samples.py.
BIN_OFFSET = 4.0
#: The bits of the mantissa that are kept. With that offset the bins are 1/256 of a logit wide in
#: the middle, and twice as wide at each doubling of the distance.
#: Checked by examples/studies/long_samples.py.
BIN_BITS = 10
#: All the rows beyond so many logits share a bin. Numerical.
LAST_BIN = 2.0**24
#: About so many rows are looked at for ties. Checked by
#: tests/engines/threshold/test_long_samples.py.
TIE_PROBES = 4000
#: Two of those rows are tied if they lie within this distance. Numerical.
TIE_PROBE_DISTANCE = 1e-12
#: Bins are used only if more than this share of those rows differ from their neighbours.
#: Checked by tests/engines/threshold/test_long_samples.py.
LEAST_DISTINCT_SHARE = 0.98


@dataclass(frozen=True)
class Bins:
    """The bins of an index, which are narrowest where F rises.

    Attributes
    ----------
    location, unit : the index value at a logit of zero, and the length of one logit.
    pilot_index : holds the pilot's own index, with which the next search starts, until that
        search takes it.
    """

    location: float
    unit: float
    pilot_index: list[BinnedIndex] = field(default_factory=list, compare=False)

    @classmethod
    def for_sample(
        cls, sample: Sample, slopes: Floats, location: float, unit: float
    ) -> Bins | None:
        """Return bins for a long sample of dense columns, unless its index has many ties.

        The order of a few tied values decides a score, and bins would blur that.
        """
        size = len(sample.delta)
        if size < LONG or not isinstance(sample.exog, np.ndarray) or not len(slopes):
            return None
        probes = slice(None, None, size // TIE_PROBES)
        index = np.sort(sample.censor[probes] - slopes @ sample.exog[:, probes])
        distinct_share = (np.diff(index) > TIE_PROBE_DISTANCE * unit).mean()
        return cls(location, unit) if distinct_share > LEAST_DISTINCT_SHARE else None

    def bin_of(self, index: Floats) -> Any:
        """Return (n,) each value's bin, counted from zero upwards and from -1 downwards.

        The bits of a positive float rise with it when they are read as an integer. So the bin is
        the leading bits of an offset plus the distance from the location, in logits. One array
        serves every step, in place.
        """
        distance = index - self.location
        # This is -1, with every bit set, below the location, and 0 above it.
        sign_mask = distance.view(np.int64) >> 63
        np.abs(distance, out=distance)
        distance += BIN_OFFSET * self.unit
        distance *= 1 / self.unit
        np.minimum(distance, LAST_BIN, out=distance)

        dropped_bits = _MANTISSA_BITS - BIN_BITS
        bins = distance.view(np.int64)
        bins >>= dropped_bits
        bins -= np.array(BIN_OFFSET).view(np.int64) >> dropped_bits
        # Flipping every bit takes j to -1 - j.
        return np.bitwise_xor(bins, sign_mask, out=bins)


class _ChunkCells(NamedTuple):
    """The cells of a chunk of the sample's rows.

    Attributes
    ----------
    rows : the chunk.
    first_cell : the number of the first cell of its lowest bin.
    cells : each row's cell, counted from that one.
    """

    rows: slice
    first_cell: int
    cells: Ints


#: F is too steep for the bins if it rises by this much within `STEEP_CELLS` cells.
#: Checked by tests/engines/threshold/test_long_samples.py.
STEEP_RISE = 0.3
#: The cells over which that rise is measured. A bin has two, one for each response.
#: Checked by tests/engines/threshold/test_long_samples.py.
STEEP_CELLS = 64


class BinnedIndex(Index):
    """The m occupied cells, in increasing order, in place of the sorted rows.

    Both cells of a bin have the weighted mean index of the bin's rows for their value.
    """

    def __init__(self, sample: Sample, slopes: Floats, bins: Bins) -> None:
        self.slopes = slopes
        self._sample = sample
        self._smoothers = {}
        self._unit_weights = sample.nobs == len(sample.delta) and not sample.weighted

        self._chunks: list[_ChunkCells] = []
        tables = []
        for rows in chunk_slices(len(sample.delta), _CHUNK_ROWS):
            index = self.at(rows)
            chunk = _find_cells(rows, bins.bin_of(index), sample.delta[rows])
            self._chunks.append(chunk)
            tables.append(self._cell_totals(chunk, index))

        self._first_cell = min(chunk.first_cell for chunk in self._chunks)
        stop = max(
            chunk.first_cell + table.shape[1]
            for chunk, table in zip(self._chunks, tables, strict=True)
        )
        # Rounded up to an even number, so that the last bin has both its cells.
        self._cell_count = (stop - self._first_cell + 1) & -2
        totals = self._add_tables(tables)
        weight, index_sums = totals[:2]

        self._occupied = weight.nonzero()[0]
        self.weight = weight[self._occupied]
        self.count = totals[2, self._occupied] if sample.weighted else self.weight
        self.delta = (self._occupied & 1).astype(float)
        partner = self._occupied ^ 1
        bin_weight = self.weight + weight[partner]
        self.values = (index_sums[self._occupied] + index_sums[partner]) / bin_weight

    def at(self, rows: Any) -> Floats:
        """Return the exact index of the selected ``rows`` of the sample."""
        return self._sample.censor[rows] - self.slopes @ self._sample.exog[:, rows]

    def by_rows(self, values: Any) -> Iterator[tuple[slice, Any]]:
        """Yield each chunk of the sample's rows, with the ``values`` (m,) of those rows' cells."""
        table = np.zeros(self._cell_count, values.dtype)
        table[self._occupied] = values
        for rows, first_cell, cells in self._chunks:
            # Every cell is in range, and mode="clip" is quicker than checking that.
            yield rows, table[first_cell - self._first_cell :].take(cells, mode="clip")

    def product(self, multipliers: Floats) -> Floats:
        """Return (k,) the sum of X times ``multipliers`` (m,), shared by weight within a cell."""
        products = []
        for rows, row_multipliers in self.by_rows(multipliers / self.weight):
            if not self._unit_weights:
                row_multipliers *= self._sample.weight[rows]
            products.append(self._sample.exog[:, rows] @ row_multipliers)
        return np.sum(products, axis=0)

    def covariates(self, cells: Any = slice(None)) -> Floats:
        """Return (k, m) a copy of the means of X in the cells. The rows must have unit weights."""
        return self._means[:, cells].copy()

    def scatter(self, weight: Floats) -> Any:
        """Return (k, k) the sum of squares of X within the cells, which have ``weight`` (m,).

        A weighted sum of squares of `covariates` omits that. The rows must have unit weights.
        """
        exog = self._sample.exog
        chunks = self.by_rows(weight / self.weight)
        total = sum(gram(exog[:, rows], row_weight) for rows, row_weight in chunks)
        return total - gram(self._means, weight)

    @cached_property
    def distinct(self) -> Any:
        """The position of each bin's first cell, among the occupied cells."""
        bins = self._occupied >> 1
        return np.append(0, np.flatnonzero(np.diff(bins)) + 1)

    @property
    def fine_enough(self) -> bool:
        """Whether the NPMLE rises over so many bins that their width cannot matter."""
        cells = STEEP_CELLS
        if len(self.cdf) <= cells:
            return False
        return (self.cdf[cells:] - self.cdf[:-cells]).max() < STEEP_RISE

    @cached_property
    def _means(self) -> Floats:
        """The means (k, m) of X in the occupied cells, for rows of unit weight."""
        tables: list[Any] = []
        for rows, _, cells in self._chunks:
            sums = [np.bincount(cells, column) for column in self._sample.exog[:, rows]]
            tables.append(np.array(sums))
        return self._add_tables(tables)[:, self._occupied] / self.weight

    def _cell_totals(self, chunk: _ChunkCells, index: Floats) -> Floats:
        """Return a chunk's totals in each of its cells: of the weight, and of the weighted index.

        Under sampling weights, a third row holds the totals of the count.
        """
        if self._unit_weights:
            return np.array([np.bincount(chunk.cells), np.bincount(chunk.cells, index)])
        weight = self._sample.weight[chunk.rows]
        totals = [np.bincount(chunk.cells, weight), np.bincount(chunk.cells, index * weight)]
        if self._sample.weighted:
            totals.append(np.bincount(chunk.cells, self._sample.count[chunk.rows]))
        return np.array(totals)

    def _add_tables(self, tables: list[Floats]) -> Floats:
        """Add up the chunks' ``tables`` by cell. Each starts at its chunk's first cell."""
        total = np.zeros((len(tables[0]), self._cell_count))
        for chunk, table in zip(self._chunks, tables, strict=True):
            start = chunk.first_cell - self._first_cell
            total[:, start : start + table.shape[1]] += table
        return total


def _find_cells(rows: slice, bins: Ints, delta: Floats) -> _ChunkCells:
    """Return the cells of a chunk's ``rows``, from their ``bins``, which are overwritten."""
    cells = bins
    cells += bins + delta.astype(np.intp)
    # Rounded down to an even number, which is the first cell of a bin.
    first_cell = int(cells.min()) & -2
    cells -= first_cell
    return _ChunkCells(rows, first_cell, cells)


def index_of(sample: Sample, slopes: Floats, bins: Bins | None) -> Index:
    """Return the binned index at ``slopes`` or, without ``bins``, the sorted one."""
    if bins is None:
        return Index(sample, slopes)
    if bins.pilot_index:
        # Taken out whether it serves or not, so that its memory is freed.
        pilot_index = bins.pilot_index.pop()
        if pilot_index._sample is sample and (pilot_index.slopes == slopes).all():
            return pilot_index
    return BinnedIndex(sample, slopes, bins)
