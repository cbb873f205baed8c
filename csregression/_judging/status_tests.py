"""The specification tests of the paper's model for one threshold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from csregression._arrays import Floats
from csregression._curves.row_spline import RowSpline
from csregression._estimation.gaps import smooth_f
from csregression._estimation.solution import Solution
from csregression._factored import Factored, less, less_means, squares, stack
from csregression._judging.dispersion import dispersion
from csregression._judging.specification import (
    OF_COVARIATES,
    TRIM,
    Moments,
    Tested,
    Verdicts,
    bound_weights,
    read_verdicts,
)

#: The rows of one block of columns, which then stays in the cache.
_BLOCK = 4096


def run_tests(solution: Solution) -> Verdicts:
    """Return the tests of the paper's model."""
    sample = solution.sample
    if solution.separated or not solution.converged:
        reason = "the responses are separated" if solution.separated else "the fit did not converge"
        return dict.fromkeys((*OF_COVARIATES, "dispersion"), reason)
    verdicts: Verdicts = dict.fromkeys(OF_COVARIATES, "there are no covariates")
    if count := len(solution.slopes):
        tested = Tested.of(sample, solution.slopes, solution.pilot, sample.censor)
        verdicts = read_verdicts(_moments(solution, tested), count + 1, tested.families)

    def fitted() -> tuple[Floats, float]:
        spline = (solution.bridge or smooth_f(sample, solution.pilot)).spline(solution.index)
        return solution.index.unsort(spline.cdf), spline.parameters + count

    return verdicts | {"dispersion": dispersion(sample, fitted)}


def _moments(solution: Solution, tested: Tested) -> Moments:
    """Return the moments of the columns.

    A squared residual alone makes a test reject too often, and ``F (1 - F)`` alone
    lets one far row decide it, so independent rows take the mean of the two.
    """
    sample, index, cdf = solution.sample, solution.index, solution.linear.cdf
    size = len(sample.exog) + 1 + tested.width
    score, information, variance = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    totals = None if sample.clusters is None else np.zeros((size, sample.clusters.count))
    bridge, unseen = solution.bridge, None
    # Where rows overlap, bins do as well as the spline and cost less.
    bridge = bridge if bridge and bridge.needed else None
    blocks: Iterator[tuple[slice, Any]]
    if bridge:
        columns, score, unseen = _off_the_spline(solution, tested, bridge.spline(index))
        unseen /= bridge.share**2
        blocks = iter([(slice(None), columns)])
    else:
        blocks = _off_the_bins(solution, tested)
    for rows, columns in blocks:
        weight, residual = index.weight[rows], index.delta[rows] - cdf[rows]
        noise = weight * cdf[rows] * (1 - cdf[rows])
        information += squares(columns, noise)
        if not bridge:
            score += columns @ (weight * residual)
        if totals is not None and sample.clusters is not None:
            groups = sample.clusters.codes[index.order[rows]]
            for total, column in zip(totals, columns * (weight * residual), strict=True):
                np.add.at(total, groups, column)
        elif sample.weighted:
            noise = (weight * residual) ** 2 / index.count[rows]
            variance += squares(columns, noise)
        else:
            variance += squares(columns, (noise + weight * residual**2) / 2)
    clusters = 0
    if totals is not None:
        variance, clusters = totals @ totals.T, int(totals.any(axis=0).sum())
    if unseen is not None and bridge:
        information += unseen * bridge.share
        variance += unseen
    return Moments(score, information, variance, unseen, clusters)


def _columns(solution: Solution, tested: Tested, rows: slice) -> Any:
    """Return X, U and the tests' columns at some sorted rows."""
    sample, index = solution.sample, solution.index
    order, count = index.order[rows], len(tested.columns)
    exog = sample.exog.take(order, axis=1)
    some = np.asarray(exog if count == len(exog) else np.eye(len(exog))[tested.columns] @ exog)
    # Room is left for dense covariates, so that the other columns need no copy.
    dense = 0 if isinstance(exog, Factored) else len(exog)
    columns = np.empty((dense + 2 * count + 3, len(order)))
    added = columns[dense:]
    np.subtract(
        index.values[rows],
        index.values.take(index.cdf.searchsorted(0.5), mode="clip"),
        out=added[0],
    )
    np.multiply(some, added[0], out=added[1 : count + 1])
    censor = sample.censor[order]
    added[count + 1], added[count + 2] = (bend(censor) for bend in tested.bends)
    np.square(some, out=added[count + 3 :])
    if not dense:
        return stack(exog, added)
    columns[:dense] = exog
    return columns


def _groups(solution: Solution, tested: Tested, rows: slice) -> Floats:
    """Return the covariates with two values, at some sorted rows."""
    exog, order, at = (
        solution.sample.exog,
        solution.index.order[rows],
        tested.columns[tested.groups],
    )
    if isinstance(exog, Factored):
        return np.asarray(np.eye(len(exog))[at] @ exog.take(order, axis=1))
    return exog[at[:, None], order]


def _with_bounds(columns: Any, groups: Floats, cdf: Floats) -> Any:
    if not len(groups):
        return columns
    return stack(columns, np.vstack([groups * weight for weight in bound_weights(cdf)]))


def _off_the_bins(solution: Solution, tested: Tested) -> Iterator[tuple[slice, Any]]:
    """Yield blocks of the columns, centred in narrow bins of U and times the efficient gain."""
    index, linear = solution.index, solution.linear
    inside = (linear.cdf > TRIM) & (linear.cdf < 1 - TRIM)
    if not inside.any():
        return
    low, high = int(inside.argmax()), len(inside) - int(inside[::-1].argmax())
    total = index.weight[low:high].cumsum()
    # Narrow enough to remove the smoothing bias of F, and so at the NPMLE's own rate.
    bins = int(3 * total[-1] ** (1 / 3))
    cuts = low + total.searchsorted(np.arange(bins + 1) * (total[-1] / (bins + 1 - 1e-6)))
    edges = np.unique(np.append(index.values.searchsorted(index.values[cuts]), high))
    whole = isinstance(solution.sample.exog, Factored)
    stride = len(edges) if whole else max(_BLOCK * len(edges) // (high - low), 1)
    for start in range(0, len(edges) - 1, stride):
        block = edges[start : start + stride + 1]
        rows = slice(block[0], block[-1])
        cdf, density = linear.cdf[rows].clip(TRIM, 1 - TRIM), linear.density[rows]
        gain = density / (cdf * (1 - cdf))
        focus = index.weight[rows] * gain * density
        columns = less_means(_columns(solution, tested, rows), focus, block - block[0])
        columns *= gain
        groups = less_means(_groups(solution, tested, rows), index.weight[rows], block - block[0])
        yield rows, _with_bounds(columns, groups, cdf)


def _off_the_spline(
    solution: Solution, tested: Tested, spline: RowSpline
) -> tuple[Any, Floats, Floats]:
    """Return the columns less what the spline absorbs, their scores, and the prior's variance."""
    index, linear = solution.index, solution.linear
    columns = _columns(solution, tested, slice(None))
    variance = np.maximum(linear.cdf * (1 - linear.cdf), 1e-300)
    focus = index.weight * variance
    # Exactly, since the spline's prior would leave a trace of a constant.
    columns = spline.absorb(less(columns, columns @ focus / focus.sum()))[0]
    columns *= linear.density / variance
    groups = _groups(solution, tested, slice(None))
    groups = spline.absorb(less(groups, groups @ focus / focus.sum()))[0] if len(groups) else groups
    columns = _with_bounds(columns, groups, linear.cdf)
    score = columns @ (index.weight * (index.delta - linear.cdf))
    columns, unseen = spline.absorb(columns)
    return columns, score, unseen
