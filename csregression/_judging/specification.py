"""Score tests of the model's one assumption: the same error for everyone.

Each test adds columns w to the index and asks whether the residuals lean on them.
What F and the slopes would absorb is taken out of w first, so nothing is refitted.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from csregression._arrays import Floats, Ints, inverse
from csregression._curves.row_spline import RowSpline
from csregression._estimation.gaps import smooth_f
from csregression._estimation.pilot import Pilot
from csregression._estimation.solution import Solution
from csregression._factored import Factored, less, less_means, squares, stack

#: Rows with F nearer than this to 0 or 1 are left out: one stray response would decide a test.
_TRIM = 0.02
#: Of a wider design, only this many covariates are tested: those with the clearest effects.
MOST_TESTED = 12
#: A column is spent if the fit absorbs all but this share of it, and unseen if the
#: prior on F accounts for more than this share of what is left.
_SPENT, _UNSEEN = 1e-7, 0.5
#: The fewest degrees of freedom left among clusters, or among rows of counts, for a test.
_SPARE = 3
#: The rows of one block of columns, which then stays in the cache.
_BLOCK = 4096


@dataclass(frozen=True)
class Verdict:
    """One test.

    Attributes
    ----------
    covariate : the position of the covariate most at fault, or None.
    strongest : the statistic of that one column, by which causes are compared.
    step : the coefficient of that column, or the dispersion.
    move : (k,) how far the slopes would move if the model allowed for the fault.
    """

    statistic: float
    df: float
    pvalue: float
    covariate: int | None
    strongest: float
    step: float
    move: Floats


#: Each test's verdict, or the reason why it was left out.
Verdicts = dict[str, Verdict | str]


class Family(NamedTuple):
    """A test's columns, by position, with the covariate of each; and why all could be unusable."""

    columns: dict[int, int | None]
    reason: str


class Moments(NamedTuple):
    """The scores of the columns, with the prior's part of their variance if F is a spline."""

    score: Floats
    information: Floats
    variance: Floats
    unseen: Floats | None
    clusters: int


def run_tests(solution: Solution) -> Verdicts:
    """Return the tests."""
    if solution.separated or not solution.converged:
        reason = "the responses are separated" if solution.separated else "the fit did not converge"
        return dict.fromkeys(("spread", "threshold", "curvature", "dispersion"), reason)
    if len(solution.slopes):
        tested = choose_tested(solution.slopes, solution.pilot)
        fitted = len(solution.slopes) + 1
        families = index_families(tested, solution.sample.exog, solution.sample.censor)
        verdicts = read_verdicts(_moments(solution, tested), fitted, families)
    else:
        verdicts = dict.fromkeys(("spread", "threshold", "curvature"), "there are no covariates")
    return verdicts | {"dispersion": _dispersion(solution)}


def choose_tested(slopes: Floats, pilot: Pilot) -> Ints:
    """Return the positions of the covariates to test."""
    if len(slopes) <= MOST_TESTED:
        return np.arange(len(slopes))
    return np.sort(np.argsort(-(slopes**2) / pilot.cov.diagonal()[1:])[:MOST_TESTED])


def index_families(tested: Ints, exog: Any, censor: Floats) -> dict[str, Family]:
    """Return the tests of the columns ``x (U - median)``, ``T^2`` and ``x^2``, in that order.

    The square of a column with two values is left out here. It can be a constant,
    of which the fit leaves rounding noise that no threshold tells from a column.
    """
    count, some = len(tested), np.eye(len(exog))[tested]
    spread: dict[int, int | None] = dict(enumerate(tested.tolist()))
    curved = {
        count + 1 + place: j
        for place, j in spread.items()
        if _varied(exog[j] if isinstance(exog, np.ndarray) else some[place] @ exog)
    }
    return {
        "spread": Family(spread, "a change of spread cannot be told from the shape of F"),
        "threshold": Family(
            {count: None} if _varied(censor) else {},
            "T has too few values, or its rows overlap too little",
        ),
        "curvature": Family(curved, "no covariate has enough values"),
    }


def _varied(column: Floats) -> bool:
    """Whether the column has more than two values."""
    for part in (column[:64], column):
        low, high = part.min(), part.max()
        if (np.minimum(part - low, high - part) > 1e-9 * (high - low)).any():
            return True
    return False


def read_verdicts(moments: Moments, fitted: int, families: dict[str, Family]) -> Verdicts:
    """Test each family of columns, less what the first ``fitted``, X and U, absorb."""
    score, information, variance, unseen, clusters = moments
    absorbed = information[fitted:, :fitted] @ inverse(information[:fitted, :fitted])
    change = np.concatenate([-absorbed, np.eye(len(absorbed))], axis=1)
    left = change @ information @ change.T
    usable = left.diagonal() > _SPENT * information.diagonal()[fitted:]
    if unseen is not None:
        usable &= np.einsum("ij,ij->i", change @ unseen, change) < _UNSEEN * left.diagonal()
    score, variance = change @ score, change @ variance @ change.T
    usable &= variance.diagonal() > 0

    verdicts: Verdicts = {}
    for name, (covariates, reason) in families.items():
        at = np.array([column for column in covariates if usable[column]], dtype=np.intp)
        if not len(at):
            verdicts[name] = reason
            continue
        z = score[at] / np.sqrt(variance[at, at])
        statistic, df = _chi2(z, variance[at[:, None], at])
        if clusters and clusters < df + _SPARE:
            verdicts[name] = "there are too few clusters"
            continue
        # Standardized by its own clusters, the statistic over their number has a beta law.
        pvalue = (
            special.betainc((clusters - df) / 2, df / 2, max(1 - statistic / clusters, 0))
            if clusters
            else special.chdtrc(df, statistic)
        )
        best = int(np.abs(z).argmax())
        worst = at[best]
        step = float(score[worst] / left[worst, worst])
        verdicts[name] = Verdict(
            statistic=statistic,
            df=df,
            pvalue=float(pvalue),
            covariate=covariates[int(worst)],
            strongest=float(z[best] ** 2),
            step=step,
            move=absorbed[worst, :-1] * step,
        )
    return verdicts


def _chi2(z: Floats, variance: Floats) -> tuple[float, int]:
    """Return the joint statistic of standardized scores, and the rank of their covariance."""
    if len(z) == 1:
        return float(z[0] ** 2), 1
    scale = np.sqrt(variance.diagonal())
    values, vectors, _ = lapack.dsyev(variance / scale / scale[:, None])
    kept = values > _SPENT**0.5
    return float((z @ vectors[:, kept]) ** 2 @ (1 / values[kept])), int(kept.sum())


def _moments(solution: Solution, tested: Ints) -> Moments:
    """Return the moments of the columns.

    A squared residual alone makes a test reject too often, and ``F (1 - F)`` alone
    lets one far row decide it, so independent rows take the mean of the two.
    """
    sample, index, cdf = solution.sample, solution.index, solution.linear.cdf
    size = len(sample.exog) + 2 * len(tested) + 2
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


def _columns(solution: Solution, tested: Ints, rows: slice) -> Any:
    """Return X, U and the tests' columns at some sorted rows."""
    sample, index = solution.sample, solution.index
    order, count = index.order[rows], len(tested)
    exog = sample.exog.take(order, axis=1)
    some = np.asarray(exog if count == len(exog) else np.eye(len(exog))[tested] @ exog)
    # Room is left for dense covariates, so that the other columns need no copy.
    dense = 0 if isinstance(exog, Factored) else len(exog)
    columns = np.empty((dense + 2 * count + 2, len(order)))
    added = columns[dense:]
    np.subtract(
        index.values[rows],
        index.values.take(index.cdf.searchsorted(0.5), mode="clip"),
        out=added[0],
    )
    np.multiply(some, added[0], out=added[1 : count + 1])
    np.square(sample.censor[order], out=added[count + 1])
    np.square(some, out=added[count + 2 :])
    if not dense:
        return stack(exog, added)
    columns[:dense] = exog
    return columns


def _off_the_bins(solution: Solution, tested: Ints) -> Iterator[tuple[slice, Any]]:
    """Yield blocks of the columns, centred in narrow bins of U and times the efficient gain."""
    index, linear = solution.index, solution.linear
    inside = (linear.cdf > _TRIM) & (linear.cdf < 1 - _TRIM)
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
        cdf, density = linear.cdf[rows].clip(_TRIM, 1 - _TRIM), linear.density[rows]
        gain = density / (cdf * (1 - cdf))
        focus = index.weight[rows] * gain * density
        columns = less_means(_columns(solution, tested, rows), focus, block - block[0])
        columns *= gain
        yield rows, columns


def _off_the_spline(
    solution: Solution, tested: Ints, spline: RowSpline
) -> tuple[Any, Floats, Floats]:
    """Return the columns less what the spline absorbs, their scores, and the prior's variance."""
    index, linear = solution.index, solution.linear
    columns = _columns(solution, tested, slice(None))
    variance = np.maximum(linear.cdf * (1 - linear.cdf), 1e-300)
    focus = index.weight * variance
    # Exactly, since the spline's prior would leave a trace of a constant.
    columns = spline.absorb(less(columns, columns @ focus / focus.sum()))[0]
    columns *= linear.density / variance
    score = columns @ (index.weight * (index.delta - linear.cdf))
    columns, unseen = spline.absorb(columns)
    return columns, score, unseen


def _dispersion(solution: Solution) -> Verdict | str:
    """Test whether the individuals of one row agree more than chance allows.

    The statistic is Pearson's with each individual's own square replaced by its
    mean, so that it keeps its chi-squared law for rows of two or three.
    """
    sample, index = solution.sample, solution.index
    if sample.nobs == len(sample.row) or np.bincount(sample.row).max() < 2:
        return "the data are not grouped counts"
    if sample.clusters is not None:
        return "the clusters allow for it"
    bridge = solution.bridge or smooth_f(sample, solution.pilot)
    spline = bridge.spline(index)
    inside = (spline.cdf > _TRIM) & (spline.cdf < 1 - _TRIM)
    order, cdf = index.order[inside], spline.cdf[inside]
    rows, place = np.unique(sample.row[order], return_inverse=True)
    copies = np.ones(len(rows)) if sample.repeats is None else sample.repeats[rows]
    count = sample.count[order] / copies[place]
    residual = (sample.delta[order] - cdf) / np.sqrt(cdf * (1 - cdf))
    size = np.bincount(place, count)
    pairs = np.bincount(place, count * residual) ** 2 - np.bincount(place, count * residual**2)
    rows_worth = float(copies @ (1 - 1 / size))
    if rows_worth < _SPARE:
        return "too few rows of counts lie where F rises"
    fitted = spline.parameters + len(index.slopes)
    df = rows_worth - fitted * float(copies @ (size - 1)) / float(copies @ size)
    if df < _SPARE:
        return "too few rows of counts lie where F rises"
    statistic = max(rows_worth + float(copies @ (pairs / size)), 0.0)
    pvalue = float(special.chdtrc(df, statistic))
    return Verdict(statistic, df, pvalue, None, 0.0, statistic / df, 0 * index.slopes)
