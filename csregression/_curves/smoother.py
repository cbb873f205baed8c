"""Kernel regression on a sorted index: exact sums of the triweight kernel, and a grid of knots."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import comb

from csregression._arrays import CHUNK, Floats, Ints, chunk_slices
from csregression._core.factored import Factored, knot_sums, less_knots

#: The coefficients of K(t) = 35/32 (1 - t^2)^3, lowest power first.
TRIWEIGHT = 35 / 32 * np.array([1.0, 0, -3, 0, 3, 0, -1])
#: The coefficients of K'(t), padded to the same length.
TRIWEIGHT_SLOPE = np.append(TRIWEIGHT[1:] * np.arange(1, 7), 0.0)

_POWERS = np.arange(len(TRIWEIGHT))
#: Targets at a time, so that their tables of powers and moments stay in the cache.
_CHUNK_TARGETS = 4096


def triweight(t: Floats) -> Floats:
    """Return the triweight kernel K(t), which is zero outside [-1, 1]."""
    return 35 / 32 * np.maximum(1 - t * t, 0) ** 3


def kernel_sums(
    sources: Floats, masses: Floats, targets: Floats, bandwidth: float, *kernels: Floats
) -> Floats:
    """Return the sum over j of ``masses[j] * P((targets[i] - sources[j]) / bandwidth)``.

    ``sources`` (m,) is sorted, and each kernel P is a polynomial on [-1, 1], zero outside,
    given by seven coefficients. The result has shape (len(kernels), len(targets)).

    A polynomial's sum over a window follows from running sums of the powers of
    the sources. Powers from one common origin would cancel catastrophically,
    so they are taken from the centres of cells one bandwidth wide. A window
    meets three cells at most.
    """
    # In bandwidths, the cells' centres are the integers.
    scaled_sources = sources / bandwidth
    source_cells = np.rint(scaled_sources)
    running_moments = _running_moments(scaled_sources - source_cells, masses)
    expansions = np.array([_binomial_expansion(kernel) for kernel in kernels])

    sums = np.zeros((len(kernels), len(targets)))
    for chunk in chunk_slices(len(targets), _CHUNK_TARGETS):
        scaled_targets = targets[chunk] / bandwidth
        target_cells = np.rint(scaled_targets)
        # These four edges cut a window's sources into the cell below, the target's, and the next.
        cell_start = source_cells.searchsorted(target_cells)
        cell_stop = source_cells.searchsorted(target_cells, "right")
        start = np.minimum(scaled_sources.searchsorted(scaled_targets - 1, "right"), cell_start)
        stop = np.maximum(scaled_sources.searchsorted(scaled_targets + 1), cell_stop)
        edges = (start, cell_start, cell_stop, stop)
        at_edges = [running_moments.take(edge, axis=1) for edge in edges]

        powers = np.ones((len(_POWERS), len(scaled_targets)))
        for part, cells_below_target in enumerate((1, 0, -1)):
            distance = scaled_targets - target_cells + cells_below_target
            for power in _POWERS[1:]:
                np.multiply(powers[power - 1], distance, out=powers[power])
            moments = at_edges[part + 1] - at_edges[part]
            sums[:, chunk] += np.einsum("kpi,pi->ki", expansions @ powers, moments)
    return sums


def _running_moments(offsets: Floats, masses: Floats) -> Floats:
    """Return (7, m + 1) the cumulative sums, from zero, of ``masses * offsets**p`` for each p."""
    running = np.zeros((len(_POWERS), len(offsets) + 1))
    terms = masses.copy()
    for moment in running:
        terms.cumsum(out=moment[1:])
        terms *= offsets
    return running


def _binomial_expansion(kernel: Floats) -> Floats:
    """Return (7, 7) the coefficient of ``t^p z^q`` in P(z - t) at (p, q), for the polynomial P."""
    p = _POWERS[:, None]
    degree = p + _POWERS
    padded = np.append(kernel, np.zeros(len(_POWERS) - 1))
    return padded[degree] * comb(degree, p) * (-1.0) ** p


#: Beyond this many knots, as with a tiny bandwidth, a table of them saves no work.
_MOST_KNOTS = 2000


class _Binning(NamedTuple):
    """n sorted rows, among evenly spaced knots. They occupy m of the cells between knots.

    Attributes
    ----------
    fractions : (n,) each row's position in its cell, from 0 to 1.
    first_rows, row_counts : (m,) the first row of each occupied cell, and its number of rows.
    lower_knots : (m,) the knot at the lower end of each occupied cell.
    knots_per_bandwidth : how finely the knots are spaced.
    """

    fractions: Floats
    first_rows: Ints
    row_counts: Ints
    lower_knots: Ints
    knots_per_bandwidth: int


class _Filters(NamedTuple):
    """``K(t)``, ``t K(t)`` and ``t^2 K(t)`` at the knots of a window, for t in bandwidths."""

    kernel: Floats
    first_moment: Floats
    second_moment: Floats


#: Added to the variance of the index in a window, in squared bandwidths. It levels the local line
#: where a window has one value. Numerical.
LOCAL_LINE_RIDGE = 1e-4


class Smoother:
    """Nadaraya-Watson and local linear regression with the triweight kernel.

    Each row is shared linearly between its two nearest knots, the N knots are
    smoothed, and the result is interpolated back to the rows. The cost is O(n)
    at any bandwidth: empty stretches of the index hold no knots.

    Parameters
    ----------
    values : (n,) the sorted index.
    weight : (n,) the rows' weights.
    bandwidth : the kernel's half-width.
    """

    def __init__(self, values: Floats, weight: Floats, bandwidth: float) -> None:
        self._weight = weight
        self._bandwidth = bandwidth
        self._binning = _bin_rows(values, bandwidth)
        self._upper_knots = self._binning.lower_knots + 1
        # A margin of one bandwidth follows the last row's upper knot.
        margin = self._binning.knots_per_bandwidth
        self._knot_count = int(self._upper_knots[-1]) + margin + 1
        self._filters = _filters(self._binning.knots_per_bandwidth, LOCAL_LINE_RIDGE)

        # The weight in each knot's window, and the mean and the variance of the index there, in
        # bandwidths from the knot. Knots with an empty window are never read.
        knot_weight = self._sum_at_knots(weight)
        window_weight = _smooth(knot_weight, self._filters.kernel)
        self._inverse_weight = 1 / np.maximum(window_weight, 1e-100)
        self._offset = _smooth(knot_weight, self._filters.first_moment) * self._inverse_weight
        mean_square = _smooth(knot_weight, self._filters.second_moment) * self._inverse_weight
        self._inverse_variance = 1 / np.maximum(mean_square - self._offset**2, 1e-100)

    def mean(self, response: Floats) -> Floats:
        """Return (N,) the Nadaraya-Watson mean of ``response`` (n,) at the knots."""
        sums = self._sum_at_knots(self._weight * response)
        return _smooth(sums, self._filters.kernel) * self._inverse_weight

    def curve(self, response: Floats) -> tuple[Floats, Floats]:
        """Return (N,) the local mean of ``response`` (n,) and its local linear slope, at the knots.

        Several responses (k, n) give (k, N).
        """
        return self._mean_and_slope(self._sum_at_knots(self._weight * response))

    def line(self, mean: Floats, slope: Floats) -> Floats:
        """Return the local linear estimate at the knots, from the local ``mean`` and ``slope``."""
        return mean - slope * (self._offset * self._bandwidth)

    def read(self, knots: Floats) -> Floats:
        """Interpolate linearly from values at the ``knots`` (..., N) to the rows (..., n)."""
        binning = self._binning
        lower = knots.take(binning.lower_knots, -1)
        at_rows = (knots.take(self._upper_knots, -1) - lower).repeat(binning.row_counts, -1)
        at_rows *= binning.fractions
        at_rows += lower.repeat(binning.row_counts, -1)
        return at_rows

    def regress(self, column: Floats) -> Floats:
        """Return the local linear estimate of E(column | U) at the rows, for (n,) or (k, n)."""
        mean, slope = self.curve(column)
        return self.read(self.line(mean, slope))

    def residuals(self, columns: Any) -> Any:
        """Return ``columns`` (k, n) less their local linear fits. An array is changed in place."""
        if isinstance(columns, Factored) and self._knot_count < _MOST_KNOTS:
            return self._factored_residuals(columns)
        columns = np.asarray(columns)
        if columns.size > CHUNK:
            for column in columns:
                column -= self.regress(column)
        elif columns.size:
            # All at once, since in a small sample each call costs more than its arithmetic.
            columns -= self.regress(columns)
        return columns

    def orthogonalize(self, multipliers: Floats) -> Floats:
        """Return c (n,) such that ``c @ x == multipliers @ (x - self.regress(x))`` for every x.

        This transpose of `regress` smooths one vector in place of each covariate.
        """
        through_mean = self._sum_at_knots(multipliers) * self._inverse_weight
        through_slope = through_mean * self._offset * self._inverse_variance
        at_knots = _smooth(through_mean + through_slope * self._offset, self._filters.kernel)
        # This filter is odd, so its transpose turns the slope's minus sign into a plus.
        at_knots += _smooth(through_slope, self._filters.first_moment)
        absorbed = self.read(at_knots)
        absorbed *= self._weight
        return np.subtract(multipliers, absorbed, out=absorbed)

    def _factored_residuals(self, columns: Factored) -> Factored:
        """Return ``columns`` less their local linear fits, held as tables at the knots."""
        cells = self._binning.lower_knots.repeat(self._binning.row_counts)
        fractions = self._binning.fractions
        lines = []
        for sums in knot_sums(columns, self._weight, cells, fractions, self._knot_count):
            mean, slope = self._mean_and_slope(sums)
            lines.append(self.line(mean, slope))
        return less_knots(columns, np.array(lines), cells, fractions)

    def _mean_and_slope(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return the local mean and the local linear slope, from weighted ``sums`` (..., N)."""
        mean = _smooth(sums, self._filters.kernel) * self._inverse_weight
        moment = _smooth(sums, self._filters.first_moment) * self._inverse_weight
        covariance = moment - mean * self._offset
        return mean, covariance * (self._inverse_variance / self._bandwidth)

    def _sum_at_knots(self, values: Floats) -> Floats:
        """Return (..., N) the rows' ``values`` (..., n), each shared linearly between two knots."""
        binning = self._binning
        # The transposes put the knots first, so that one index serves one row of values or several.
        upper_shares = np.add.reduceat(values * binning.fractions, binning.first_rows, -1).T
        cell_sums = np.add.reduceat(values, binning.first_rows, -1).T
        sums = np.zeros((*values.shape[:-1], self._knot_count))
        sums.T[binning.lower_knots] = cell_sums - upper_shares
        sums.T[self._upper_knots] += upper_shares
        return sums


def _smooth(at_knots: Floats, weights: Floats) -> Floats:
    """Return the moving sums of values ``at_knots`` (..., N), under a filter's ``weights``.

    Several rows of knots are smoothed end to end in one call, which their empty margins allow.
    """
    return np.correlate(at_knots.ravel(), weights, "same").reshape(at_knots.shape)


#: The knots in a bandwidth. At this many, a score is within 1% of the one with exact kernel sums.
#: Checked by tests/curves/test_curves.py.
KNOTS_PER_BANDWIDTH = 8
#: That number is halved while there are more knots than this plus `KNOTS_PER_ROW` for each row,
#: since windows that hold a row or two have no use for many. Checked by
#: tests/curves/test_curves.py.
SPARE_KNOTS = 4096
#: See `SPARE_KNOTS`. Checked by tests/curves/test_curves.py.
KNOTS_PER_ROW = 2
#: The halving stops at so many knots in a bandwidth, the fewest that give a slope. Numerical.
FEWEST_KNOTS_PER_BANDWIDTH = 2


def _bin_rows(values: Floats, bandwidth: float) -> _Binning:
    """Put the sorted index ``values`` (n,) among knots, as finely spaced as the rows can use."""
    most_knots = SPARE_KNOTS + KNOTS_PER_ROW * len(values)
    knots_per_bandwidth = KNOTS_PER_BANDWIDTH
    while True:
        binning = _bin_rows_at(values, bandwidth, knots_per_bandwidth)
        coarsest = knots_per_bandwidth <= FEWEST_KNOTS_PER_BANDWIDTH
        if binning.lower_knots[-1] < most_knots or coarsest:
            return binning
        # Windows that hold a row or two have no use for many knots.
        knots_per_bandwidth //= 2


def _bin_rows_at(values: Floats, bandwidth: float, knots_per_bandwidth: int) -> _Binning:
    """Put the sorted index ``values`` (n,) among knots at this spacing, closing up long gaps."""
    fractions = values * (knots_per_bandwidth / bandwidth)
    cells = np.floor(fractions)
    fractions -= cells

    is_edge = np.ones(len(values) + 1, dtype=bool)
    np.not_equal(cells[1:], cells[:-1], out=is_edge[1:-1])
    edges = is_edge.nonzero()[0]
    first_rows = edges[:-1]

    # The occupied cells' numbers become the steps between them, in place. Rows further apart than
    # a window do not interact, so a longer step is cut short. The first step leaves a margin.
    steps = cells[first_rows]
    del cells  # as long as the sample
    steps[1:] = np.minimum(steps[1:] - steps[:-1], knots_per_bandwidth + 1)
    steps[0] = knots_per_bandwidth
    lower_knots = steps.astype(np.intp).cumsum()
    return _Binning(fractions, first_rows, edges[1:] - first_rows, lower_knots, knots_per_bandwidth)


@cache
def _filters(knots_per_bandwidth: int, ridge: float) -> _Filters:
    """Return the kernel's filters at this spacing of the knots.

    The second moment holds a small ``ridge``, which levels the line where a window has one value.
    """
    distance = np.arange(1 - knots_per_bandwidth, knots_per_bandwidth) / knots_per_bandwidth
    kernel = triweight(distance)
    return _Filters(kernel, kernel * distance, kernel * (distance**2 + ridge))
