"""Checks of the rows that need a fit: for wild values, and for counts that are running totals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from csregression._arrays import Bools, Floats, Ints
from csregression._core.sample import Clusters
from csregression._exceptions import CurrentStatusError
from csregression._inference.fit import Diagnostic, Fit
from csregression._prediction.residuals import Residuals, residual_df
from csregression._reading.problem import Problem

#: So many evenly spaced rows show where the bulk of a column lies.
_PROBES = 200


class FarValues(NamedTuple):
    """The position of a column, its farthest value, and the marks (n,) of the rows far out."""

    column: int
    value: float
    rows: Bools


#: A value is far out if its gap to the next is this share of the range of those further in.
WILD_GAP = 0.6


def far_values(columns: Floats) -> list[FarValues]:
    """Return the far values in each tail of each of the ``columns`` (k, n). Most have none."""
    probes = np.sort(columns[:, :: columns.shape[1] // _PROBES + 1], axis=1)
    least = columns.min(axis=1)
    most = columns.max(axis=1)
    high = _inside_any_gap(probes[:, ::-1])
    low = _inside_any_gap(probes)
    is_dummy = (least == 0) & (most == 1)
    may_be_far = {
        1: most - high > WILD_GAP * (high - least),
        -1: low - least > WILD_GAP * (most - low),
    }
    found = []
    for sign, stands_out in may_be_far.items():
        for column in (stands_out & ~is_dummy).nonzero()[0].tolist():
            other_end = least[column] if sign > 0 else -most[column]
            bulk = (high if sign > 0 else -low)[column]
            rows = _beyond_gap(columns[column], sign, bulk, other_end)
            if rows is not None:
                found.append(FarValues(column, (most if sign > 0 else least)[column], rows))
    return sorted(found, key=lambda each: each.column)


#: At most so many distinct values, in this share of the rows, count as far out.
WILD_VALUES = 3
WILD_SHARE = 0.05
#: Whole numbers leave no gap if they lie at most this far apart. Checked by the safeguards study.
WHOLE_STEPS = 3


def _inside_any_gap(probes: Floats) -> Floats:
    """Return (k,) a value of each column that is not far, from probes (k, m) sorted inwards.

    Far values take few rows and few distinct values, whichever rows were probed.
    """
    outer = probes[:, : int(3 * WILD_SHARE * probes.shape[1]) + 1]
    changes = (outer[:, 1:] != outer[:, :-1]).cumsum(axis=1)
    inwards = (changes < WILD_VALUES).sum(axis=1) + 1
    return outer[np.arange(len(outer)), np.minimum(inwards, outer.shape[1] - 1)]


def _beyond_gap(values: Floats, sign: int, bulk: float, other_end: float) -> Bools | None:
    """Mark the few rows beyond a wide gap in one tail, or return None if there is no such gap.

    ``bulk`` is a value well inside and ``other_end`` the last of the other tail, times ``sign``.
    """
    outer = sign * values[values >= bulk if sign > 0 else values <= -bulk]
    levels = [outer.max()]
    for _ in range(WILD_VALUES):
        outer = outer[outer < levels[-1]]
        if not len(outer):
            break
        levels.append(outer.max())
    gaps = -np.diff(levels)
    inner_ranges = np.array(levels[1:]) - other_end
    # The next whole number is no gap, however few values a count or a rating has.
    is_next = (gaps <= WHOLE_STEPS) & (np.mod(levels, 1) == 0).all()
    is_wide = (gaps > WILD_GAP * inner_ranges) & (inner_ranges > 0) & ~is_next
    for position in is_wide.nonzero()[0][::-1]:
        rows = sign * values >= levels[position]
        if rows.sum() <= max(1, WILD_SHARE * len(values)):
            return rows
    return None


class Series(NamedTuple):
    """The rows in the order of their cohorts and of T, and which of those start a cohort."""

    order: Ints
    starts: Bools


#: A series of fewer counts than this cannot show it.
SHORTEST_SERIES = 4


def cohorts(exog: Floats, censor: Floats, events: Floats, size: Floats) -> Series | None:
    """Arrange rows as cohorts, or return None if those are too short or any count falls.

    A cohort's rows have one size and equal covariates. Where several such cohorts have the same
    values of T, the first row at each value belongs to the first, and so on.
    """
    pattern = np.unique(np.vstack([exog, size]), axis=1, return_inverse=True)[1].ravel()
    by_threshold = np.lexsort([censor, pattern])
    is_new = _changes(pattern[by_threshold]) | _changes(censor[by_threshold])
    positions = np.arange(len(size))
    repeat = np.empty(len(size), dtype=np.intp)
    repeat[by_threshold] = positions - np.maximum.accumulate(positions * is_new)

    order = np.lexsort([censor, repeat, pattern])
    starts = _changes(pattern[order]) | _changes(repeat[order])
    falls = (np.diff(events[order], prepend=0) < 0) & ~starts
    if falls.any() or len(size) < SHORTEST_SERIES * starts.sum():
        return None
    return Series(order, starts)


def log_odds_of_running_totals(
    series: Series, events: Floats, size: Floats, probability: Floats
) -> float:
    """Return the log likelihood of the counts as running totals, less that as separate batches.

    As a running total, each count's rise is binomial among those who were left.
    """
    events, size, probability = (values[series.order] for values in (events, size, probability))
    before = np.where(series.starts, 0, np.roll(events, 1))
    probability_before = np.where(series.starts, 0, np.roll(probability, 1))
    hazard = (probability - probability_before) / (1 - probability_before).clip(1e-12)
    as_totals = _log_binomial(events - before, size - before, hazard)
    return float((as_totals - _log_binomial(events, size, probability)).sum())


def _log_binomial(events: Floats, size: Floats, probability: Floats) -> Floats:
    """Return (n,) the log of the binomial probabilities."""
    probability = probability.clip(1e-6, 1 - 1e-6)
    log_ways = -np.log1p(size) - special.betaln(events + 1, size - events + 1)
    return log_ways + events * np.log(probability) + (size - events) * np.log1p(-probability)


def _changes(values: np.ndarray) -> Bools:
    """Mark the first value, and each that differs from the one before."""
    return np.append(True, values[1:] != values[:-1])


def with_safeguards(problem: Problem, fit: Fit, clusters: Clusters | None) -> Fit:
    """Return the fit, with any diagnostic of these checks before the others, which it explains."""
    found = _wild_values(problem, fit, clusters) + _running_totals(problem, fit)
    return replace(fit, diagnostics=found + fit.diagnostics) if found else fit


#: The model is fitted again for at most so many sets of them.
WILD_REFITS = 3


def _wild_values(problem: Problem, fit: Fit, clusters: Clusters | None) -> list[Diagnostic]:
    """Diagnose far values of X or T that move an estimate, by fitting again without them."""
    data = problem.data
    candidates = [(data.layout.names[far.column], far) for far in far_values(data.exog)]
    # F absorbs a far T, unless it has a named law.
    if fit.estimator.dist is not None and data.ends is None and np.isfinite(data.censor).all():
        candidates += [(data.layout.censor, far) for far in far_values(data.censor[None])]
    tried: list[Bools] = []
    diagnostics = []
    for column, far in candidates:
        if len(tried) < WILD_REFITS and not any((far.rows == rows).all() for rows in tried):
            tried.append(far.rows)
            diagnostics += _influence(problem, fit, clusters, column, far)
    return diagnostics


#: They are wild if they move an estimate by this many of its standard errors.
WILD_SHIFT = 0.9


def _influence(
    problem: Problem, fit: Fit, clusters: Clusters | None, column: str, far: FarValues
) -> list[Diagnostic]:
    """Diagnose some far rows if any estimate moves by about a standard error without them."""
    data = problem.data
    estimator = fit.estimator
    if estimator.cov_type == "none" and estimator.method != "profile":
        estimator = replace(estimator, cov_type="sandwich")
    try:
        without = Problem(problem.given.take(~far.rows))
        engine = without.engines.choose(
            estimator, None if clusters is None else clusters.take(~far.rows)
        )
        estimate = engine.solve(without.inputs, None, None)
    except CurrentStatusError:
        return []
    variances = np.fmin(estimate.cov.diagonal() * fit.dispersion, fit.cov.diagonal())
    errors = np.sqrt(np.where(variances > 0, variances, np.inf))
    shifts = np.nan_to_num(np.abs(estimate.params - fit.params)[1:]) / errors[1:]
    is_sound = estimate.converged and not estimate.separated
    if not (is_sound and shifts.max(initial=0) > WILD_SHIFT):
        return []
    most = int(shifts.argmax())
    rows = data.kept[far.rows] if data.labels is None else data.labels[far.rows]
    figures = {
        "column": column,
        "value": far.value,
        "rows": rows.tolist(),
        "name": [*data.layout.parameters, *estimator.law_parameters][most],
        "without": estimate.params[1 + most],
        "fitted": fit.params[1 + most],
    }
    return [Diagnostic("wild", figures)]


#: Counts are running totals if that makes them this many times likelier than as separate batches.
RUNNING_TOTALS_ODDS = 200.0


def _running_totals(problem: Problem, fit: Fit) -> list[Diagnostic]:
    """Diagnose counts that never fall, vary too little, and are likelier as cohorts."""
    data = problem.data
    is_grouped = data.ends is None and data.repeats is None and fit.nobs >= 2 * len(data.kept)
    if not is_grouped or fit.clusters or fit.random:
        return []
    size = data.events + data.nonevents
    series = cohorts(data.exog, data.censor, data.events, size)
    if series is None:
        return []
    curve = problem.tabulate(fit, None)
    residuals = Residuals.of(data, fit, curve)
    if (residuals.pearson**2).sum() > residual_df(len(size), curve):
        return []
    log_odds = log_odds_of_running_totals(series, data.events, size, residuals.fitted)
    return [Diagnostic("running_totals")] if log_odds > np.log(RUNNING_TOTALS_ODDS) else []
