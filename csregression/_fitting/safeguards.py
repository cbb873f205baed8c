"""Checks of the rows that need a fit: for wild values, and for counts that are running totals."""

from dataclasses import replace

import numpy as np

from csregression._arrays import Bools
from csregression._core.clusters import Clusters
from csregression._diagnostics.far_values import FarValues, far_values
from csregression._diagnostics.fit import Fit
from csregression._diagnostics.records import Diagnostic
from csregression._diagnostics.running_totals import cohorts, log_odds_of_running_totals
from csregression._exceptions import CurrentStatusError
from csregression._fitting.problem import Problem
from csregression._fitting.residuals import Residuals, residual_df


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
        without = Problem(data.take(~far.rows))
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
    if not is_grouped or fit.clusters:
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
