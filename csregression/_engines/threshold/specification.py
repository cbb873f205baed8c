"""The specification tests of a fit to one threshold: the moments of their added columns.

F would absorb any function of the index, so that is first taken out of each column: by its means
in narrow bins of the index or, across gaps in T, by the spline.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from csregression._arrays import Floats, Ints, chunk_slices
from csregression._core.factored import Factored, less, less_means, squares, stack
from csregression._core.sample import Sample
from csregression._curves.gaps import scale_with_roughness
from csregression._curves.npmle import BinnedIndex, Index
from csregression._curves.pilot import IndexScale
from csregression._engines.threshold.solution import ThresholdSolution
from csregression._inference.sandwich import cluster_variance
from csregression._inference.score_tests import (
    COVARIATE_TESTS,
    TEST_TRIM,
    AddedColumns,
    ScoreMoments,
    ScoreTestResults,
    bound_weights,
    dispersion_test,
    score_tests,
)

#: The rows of one chunk of columns, which then stays in the cache.
_CHUNK = 4096
#: Rows are sampled by the fraction of their index times this many periods a logit. Any large number
#: that is not round would do.
_PERIODS = 2718.2818


@dataclass(frozen=True)
class _Rows:
    """Rows in the order of the index, with their positions in the sample and the smooth F."""

    position: Ints
    index: Floats
    delta: Floats
    weight: Floats
    count: Floats
    cdf: Floats
    density: Floats


def threshold_tests(solution: ThresholdSolution, every_bound: bool = False) -> ScoreTestResults:
    """Run the specification tests of the paper's model. For ``every_bound``, see `AddedColumns`."""
    sample = solution.sample
    if solution.separated or not solution.converged:
        reason = "the responses are separated" if solution.separated else "the fit did not converge"
        return dict.fromkeys((*COVARIATE_TESTS, "dispersion"), reason)
    slopes = len(solution.slopes)
    results: ScoreTestResults = dict.fromkeys(COVARIATE_TESTS, "there are no covariates")
    if slopes:
        added = AddedColumns.of(sample, solution.slopes, solution.pilot, sample.censor, every_bound)
        # The nuisance parameters are the slopes and the scale of the index.
        results = score_tests(_moments(solution, added), slopes + 1, added.hypotheses)

    def fitted() -> tuple[Floats, float]:
        scale = solution.equation.spline_scale or scale_with_roughness(sample, solution.pilot)
        spline = scale.spline(solution.index)
        return solution.index.unsort(spline.cdf), spline.effective_parameters + slopes

    return results | {"dispersion": dispersion_test(sample, fitted)}


def _moments(solution: ThresholdSolution, added: AddedColumns) -> ScoreMoments:
    """Return the moments of the scores of X, U and the added columns."""
    index = solution.index
    if isinstance(index, BinnedIndex):
        return _moments_of_long_sample(solution, added, index)
    rows = _Rows(
        position=index.order,
        index=index.values,
        delta=index.delta,
        weight=index.weight,
        count=index.count,
        cdf=solution.linear.cdf,
        density=solution.linear.density,
    )
    scale = solution.equation.spline_scale
    # Where rows overlap, bins do as well as the spline and cost less.
    if scale is not None and scale.no_overlap:
        return _moments_across_gaps(solution, added, rows, scale)
    return _moments_in_bins(solution, added, rows)


def _moments_in_bins(solution: ThresholdSolution, added: AddedColumns, rows: _Rows) -> ScoreMoments:
    """Return the moments over ``rows``, with the columns centred in narrow bins of the index."""
    return _sum_moments(solution.sample, added, rows, _centred_in_bins(solution, added, rows))


def _sum_moments(
    sample: Sample, added: AddedColumns, rows: _Rows, chunks: Iterable[tuple[slice, Any]]
) -> ScoreMoments:
    """Add up the score, its information and its variance over chunks of rows and their columns.

    A squared residual alone makes a test reject too often, and ``F (1 - F)`` alone
    lets one far row decide it, so independent rows take the mean of the two.
    """
    size = _column_count(sample, added)
    clusters = sample.clusters
    score = np.zeros(size)
    information = np.zeros((size, size))
    variance = np.zeros((size, size))
    cluster_totals = np.zeros((size, 0 if clusters is None else clusters.count))
    for chunk, columns in chunks:
        weight = rows.weight[chunk]
        cdf = rows.cdf[chunk]
        residual = rows.delta[chunk] - cdf
        model_variance = weight * cdf * (1 - cdf)
        information += squares(columns, model_variance)
        score += columns @ (weight * residual)
        if clusters is not None:
            codes = clusters.codes[rows.position[chunk]]
            for total, column in zip(cluster_totals, columns * (weight * residual), strict=True):
                np.add.at(total, codes, column)
        elif sample.weighted:
            variance += squares(columns, (weight * residual) ** 2 / rows.count[chunk])
        else:
            variance += squares(columns, (model_variance + weight * residual**2) / 2)
    if clusters is not None:
        variance = cluster_variance(clusters, cluster_totals, under_null=True)
    clusters_used = int(cluster_totals.any(axis=0).sum())
    return ScoreMoments(score, information, variance, None, clusters_used)


def _centred_in_bins(
    solution: ThresholdSolution, added: AddedColumns, rows: _Rows
) -> Iterator[tuple[slice, Any]]:
    """Yield chunks of whole bins, with their columns centred in each and efficiently weighted."""
    edges = _bin_edges(rows.index, rows.weight, rows.cdf)
    if not len(edges):
        return
    median = _npmle_median(solution.index)
    if isinstance(solution.sample.exog, Factored):
        bins_at_once = len(edges)
    else:
        bins_at_once = max(_CHUNK * len(edges) // (edges[-1] - edges[0]), 1)
    for start in range(0, len(edges) - 1, bins_at_once):
        chunk_edges = edges[start : start + bins_at_once + 1]
        chunk = slice(chunk_edges[0], chunk_edges[-1])
        local_edges = chunk_edges - chunk_edges[0]
        weight = rows.weight[chunk]
        cdf = rows.cdf[chunk].clip(TEST_TRIM, 1 - TEST_TRIM)
        density = rows.density[chunk]
        score_weight = density / (cdf * (1 - cdf))
        columns, in_bounds = _index_columns(
            solution.sample, added, rows.position[chunk], rows.index[chunk] - median
        )
        columns = less_means(columns, weight * score_weight * density, local_edges)
        columns *= score_weight
        yield chunk, _with_bound_columns(columns, less_means(in_bounds, weight, local_edges), cdf)


def _moments_across_gaps(
    solution: ThresholdSolution, added: AddedColumns, rows: _Rows, scale: IndexScale
) -> ScoreMoments:
    """Return the moments of the columns less what the spline absorbs, with its prior's variance."""
    spline = scale.spline(solution.index)
    centred_index = rows.index - _npmle_median(solution.index)
    columns, in_bounds = _index_columns(solution.sample, added, rows.position, centred_index)
    variance = np.maximum(rows.cdf * (1 - rows.cdf), 1e-300)
    information = rows.weight * variance

    def residualize(table: Any) -> Any:
        # The mean goes exactly, since the spline's prior would leave a trace of a constant.
        return spline.project_out(less(table, table @ information / information.sum()))[0]

    columns = residualize(columns)
    columns *= rows.density / variance
    if len(in_bounds):
        columns = _with_bound_columns(columns, residualize(in_bounds), rows.cdf)
    score = columns @ (rows.weight * (rows.delta - rows.cdf))

    columns, bias_cov = spline.project_out(columns)
    bias_cov = bias_cov / scale.weight_factor**2
    sums = _sum_moments(solution.sample, added, rows, [(slice(None), columns)])
    return ScoreMoments(
        score=score,
        information=sums.information + bias_cov * scale.weight_factor,
        variance=sums.variance + bias_cov,
        bias_cov=bias_cov,
        clusters=sums.clusters,
    )


#: In a long sample, so many rows give the variance of a test's score to a few percent. Numerical.
VARIANCE_ROWS = 7000
#: That variance takes at least this share of the rows. Numerical.
VARIANCE_SHARE = 0.03


def _moments_of_long_sample(
    solution: ThresholdSolution, added: AddedColumns, index: BinnedIndex
) -> ScoreMoments:
    """Return the scores of all the rows of a binned sample, and their variance from a subsample."""
    sample = solution.sample
    linear = solution.linear
    edges = _bin_edges(index.values, index.weight, linear.cdf)
    if len(edges) < 2:
        size = _column_count(sample, added)
        return ScoreMoments(np.zeros(size), np.zeros((size, size)), np.zeros((size, size)), None, 0)
    residuals = _cell_residuals(solution, edges)
    tested_weight = index.weight[edges[0] : edges[-1]].sum()
    share = max(VARIANCE_ROWS / tested_weight, VARIANCE_SHARE)
    median = _npmle_median(index)

    # One pass over the rows sums the scores and draws the subsample.
    score = np.zeros(_column_count(sample, added))
    drawn = []
    for rows, cells in index.by_rows(np.arange(len(linear.cdf))):
        values = index.at(rows)
        for part in chunk_slices(len(cells), _CHUNK):
            positions = slice(rows.start + part.start, rows.start + part.stop)
            columns, in_bounds = _index_columns(sample, added, positions, values[part] - median)
            at_rows = residuals[: 3 if len(in_bounds) else 1].take(cells[part], axis=1)
            score += np.concatenate([columns @ at_rows[0], *(at_rows[1:] @ in_bounds.T)])
        # By the far digits of the index, so that the choice does not depend on the rows' order.
        phase = values * (_PERIODS / solution.pilot.unit)
        tested = (cells >= edges[0]) & (cells < edges[-1])
        chosen = ((phase - np.floor(phase) < share) & tested).nonzero()[0]
        drawn.append((chosen + rows.start, values[chosen], cells[chosen]))

    position, value, cell = (np.concatenate(parts) for parts in zip(*drawn, strict=True))
    order = value.argsort()
    cell = cell[order]
    subsample = _Rows(
        position=position[order],
        index=value[order],
        delta=index.delta[cell],
        weight=np.ones(len(order)),
        count=np.ones(len(order)),
        cdf=linear.cdf[cell],
        density=linear.density[cell],
    )
    sums = _moments_in_bins(solution, added, subsample)
    factor = tested_weight / len(order)
    return ScoreMoments(score, factor * sums.information, factor * sums.variance, None, 0)


def _cell_residuals(solution: ThresholdSolution, edges: Ints) -> Floats:
    """Return (3, m) the cells' weighted residuals for the index, a floor and a ceiling.

    They are centred in the bins between ``edges`` in place of the columns, which gives the same
    sums, and are zero outside them.
    """
    index = solution.index
    linear = solution.linear
    inside = slice(edges[0], edges[-1])
    local_edges = edges - edges[0]
    weight = index.weight[inside]
    residual = index.delta[inside] - linear.cdf[inside]
    cdf = linear.cdf[inside].clip(TEST_TRIM, 1 - TEST_TRIM)
    score_weight = linear.density[inside] / (cdf * (1 - cdf))
    information = np.maximum(score_weight * linear.density[inside], 1e-100)

    working = (score_weight * residual / information)[None]
    residuals = np.zeros((3, len(linear.cdf)))
    residuals[0, inside] = information * less_means(working, weight * information, local_edges)
    residuals[1:, inside] = less_means(np.array(bound_weights(cdf)) * residual, weight, local_edges)
    return residuals


def _index_columns(
    sample: Sample, added: AddedColumns, positions: Ints | slice, centred_index: Floats
) -> tuple[Any, Floats]:
    """Return X, U and the added columns of the index, and apart those of the bounds.

    The rows are those at ``positions`` in the sample, and ``centred_index`` is their U less its
    median.
    """
    if isinstance(positions, slice):
        exog = sample.exog[:, positions]
    else:
        exog = sample.exog.take(positions, axis=1)
    count = len(added.covariates)
    tested = np.asarray(exog if count == len(exog) else np.eye(len(exog))[added.covariates] @ exog)
    censor = sample.censor[positions]

    # Room is left for dense covariates, so that the other columns need no copy.
    dense = 0 if isinstance(exog, Factored) else len(exog)
    columns = np.empty((dense + 1 + added.in_index, len(centred_index)))
    columns[dense] = centred_index
    spreads = columns[dense + 1 : dense + 1 + count]
    np.multiply(tested, centred_index, out=spreads)
    for place, bend in enumerate(added.bends, dense + 1 + count):
        columns[place] = bend(censor)
    np.square(tested, out=columns[-count:])

    if isinstance(exog, Factored):
        return stack(exog, columns), tested[added.in_bounds]
    columns[:dense] = exog
    return columns, tested[added.in_bounds]


def _with_bound_columns(columns: Any, in_bounds: Floats, cdf: Floats) -> Any:
    """Append the columns of the tests of a floor and of a ceiling."""
    if not len(in_bounds):
        return columns
    return stack(columns, np.concatenate([in_bounds * weight for weight in bound_weights(cdf)]))


def _column_count(sample: Sample, added: AddedColumns) -> int:
    """Return the number of columns: X, U and the added ones."""
    return len(sample.exog) + 1 + added.width


def _npmle_median(index: Index) -> float:
    """Return the index value at which the NPMLE reaches a half, or the last one."""
    return float(index.values.take(index.cdf.searchsorted(0.5), mode="clip"))


#: The tests centre their columns in this many times the cube root of n bins: narrow enough to
#: remove the smoothing bias of F, and so at the NPMLE's own rate. Checked by the specification
#: study.
TEST_BINS = 3


def _bin_edges(values: Floats, weight: Floats, cdf: Floats) -> Ints:
    """Cut the sorted rows where F is not trimmed into bins of equal weight, keeping ties together.

    Return the first row of each bin and then the end, or nothing if every row is trimmed.
    """
    inside = (cdf > TEST_TRIM) & (cdf < 1 - TEST_TRIM)
    if not inside.any():
        return np.zeros(0, dtype=np.intp)
    start = int(inside.argmax())
    stop = len(inside) - int(inside[::-1].argmax())
    cumulative = weight[start:stop].cumsum()
    bins = int(TEST_BINS * cumulative[-1] ** (1 / 3)) + 1
    cuts = start + cumulative.searchsorted(np.arange(bins) * (cumulative[-1] / (bins - 1e-6)))
    edges = np.concatenate([values.searchsorted(values[cuts]), [stop]])
    return edges[np.concatenate([[True], edges[1:] > edges[:-1]])]
