"""The warning of a rejected model: how far off it is, and a remedy if a refit has confirmed one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats, weighted_quantile
from csregression._core.sample import Clusters
from csregression._core.terms import BOUNDS
from csregression._curves.curve import Curve
from csregression._diagnostics.alternatives import Alternative, Alternatives
from csregression._diagnostics.remedies import Adviser, Choices, Remedy, suggested_by
from csregression._diagnostics.rules import MISFIT_LEVEL, completed, joint_pvalue
from csregression._engines.choice import maximum_of
from csregression._engines.protocol import Maximum
from csregression._inference.fit import Diagnostic, Fit
from csregression._inference.score_tests import ScoreTestResult, ScoreTestResults
from csregression._inference.tabulation import law_curve
from csregression._prediction.residuals import response_probabilities
from csregression._reading.columns.interval_ends import heaped_ends
from csregression._reading.dataset import Dataset
from csregression._reading.problem import Problem


def misfit(
    problem: Problem,
    fit: Fit,
    clusters: Clusters | None,
    test_every_bound: Callable[[], ScoreTestResults],
) -> Diagnostic:
    """Diagnose a fit that its tests reject.

    ``test_every_bound`` runs them again, with a floor and a ceiling for every covariate.
    """
    assert fit.test_results is not None
    with np.errstate(all="ignore"):
        remedy = _remedy(problem, fit, clusters, test_every_bound)
    gap = None
    if remedy.kind != "dispersion":
        gap = widest_gap(problem.data, fit, _table_of(problem, fit))
    figures = {"pvalue": joint_pvalue(fit.test_results), "gap": gap, "remedy": remedy}
    return Diagnostic("misfit", figures)


def _table_of(problem: Problem, fit: Fit) -> Curve:
    """Return the fit's F, without clusters. A law's needs none of the rows, which spares a sort."""
    if fit.estimator.dist is None:
        return problem.tabulate(fit, None)
    everywhere = np.array([-np.inf, np.inf])
    return law_curve(fit, everywhere, everywhere)


#: Remedies are refitted for up to so many rows, if the rows times the squared number of parameters
#: are at most the second. That takes about a second. Checked by the speed study.
MOST_REFITTED_ROWS = 6000
MOST_REFITTED_SIZE = 2_000_000


def _remedy(
    problem: Problem,
    fit: Fit,
    clusters: Clusters | None,
    test_every_bound: Callable[[], ScoreTestResults],
) -> Diagnostic:
    """Return the remedy that a refit confirms or that needs none, or else name the failed tests."""
    data = problem.data
    adviser = Adviser(data, fit.estimator)
    tests = completed(fit.test_results or {})
    failed = sorted(
        (name for name in tests if tests[name].pvalue < MISFIT_LEVEL),
        key=lambda name: tests[name].pvalue,
    )
    if data.layout.kind == "ends" and heaped_ends(data.ends, data.events + data.nonevents):
        return Diagnostic("heaped")
    if "sigma" in failed:
        return Diagnostic("sigma", {"given": fit.estimator.sigma, "found": tests["sigma"].step})
    if "instruments" in failed:
        return Diagnostic("instruments")
    # Conflicting answers and overdispersed counts make the other tests reject too.
    if "answers" in failed:
        return Diagnostic("answers", {"code": adviser.code(Remedy("answers"))})
    if (
        "dispersion" not in failed
        and max(failed, key=lambda name: tests[name].strongest) == "monotone"
    ):
        return Diagnostic("monotone")
    dispersion = tests["dispersion"] if "dispersion" in failed else None

    rows = len(data.kept)
    if rows <= MOST_REFITTED_ROWS and rows * (len(fit.params) + 3) ** 2 <= MOST_REFITTED_SIZE:
        if adviser.choices.roots:
            tests = completed(test_every_bound())
        best = _best_refit(problem, fit, clusters, adviser, _suspects(tests), dispersion)
        if best is not None:
            return adviser.prescription(best.remedy, best.gain)
    if any(
        _improvement(test.statistic, test.df, dispersion) > 0 for test in _suspects(tests).values()
    ):
        # Another fault may be why the counts vary.
        dispersion = None
    if dispersion is not None:
        figures = {"ratio": dispersion.step, "code": adviser.code(Remedy("dispersion"))}
        return Diagnostic("dispersion", figures)
    return Diagnostic("untried", {"tests": failed})


#: So many tests have their remedies refitted, if their p-values are under the second. Set on the
#: remedies study.
REFITTED_TESTS = 3
SUSPECT_LEVEL = 0.05
#: Between remedies, each parameter must add this to the chi-squared, since each remedy has had its
#: pick of the terms. Set on the remedies study.
PRICE_TO_CHOOSE = 4.0
#: A remedy is confirmed if it improves the deviance by this much beyond that price, in the units of
#: any dispersion that it leaves. Set on the remedies study.
LEAST_IMPROVEMENT = 2.0
#: The same for a remedy that is to explain why the counts vary too much.
BEYOND_DISPERSION = 6.0
#: The data cannot choose between two kinds of remedy whose improvements are this close. Set on the
#: remedies study.
RIVAL_MARGIN = 1.5


def _suspects(tests: dict[str, ScoreTestResult]) -> dict[str, ScoreTestResult]:
    """Return the tests that a refit could answer, that with the strongest column first."""
    suspects = [
        name
        for name, test in tests.items()
        if name not in ("dispersion", "answers", "monotone", "sigma", "instruments")
        and test.pvalue < SUSPECT_LEVEL
    ]
    # Two tests can share a column, and rounding must not rank them.
    return {
        name: tests[name]
        for name in sorted(suspects, key=lambda name: -round(tests[name].strongest, 6))
    }


def _improvement(chi2: float, parameters: float, dispersion: ScoreTestResult | None) -> float:
    """Return by how much a fall of the deviance is more than enough to confirm a remedy."""
    if dispersion is None:
        return chi2 - PRICE_TO_CHOOSE * parameters - LEAST_IMPROVEMENT
    left = (dispersion.statistic - chi2) / max(dispersion.df - parameters, 1)
    return chi2 / max(left, 1) - PRICE_TO_CHOOSE * parameters - BEYOND_DISPERSION


def _best_refit(
    problem: Problem,
    fit: Fit,
    clusters: Clusters | None,
    adviser: Adviser,
    tests: dict[str, ScoreTestResult],
    dispersion: ScoreTestResult | None,
) -> Alternative | None:
    """Refit the remedy for each of the ``tests``, and return the best if it is good enough."""
    if not tests:
        return None
    sample = problem.data.sample().clustered(clusters)
    base = maximum_of(fit.estimator, sample)
    alternatives = Alternatives(base, adviser.choices)

    def refit(remedy: Remedy) -> Alternative | None:
        if remedy.kind == "distribution" and fit.has_subject_likelihood:
            return None  # with F unknown there is no likelihood of the subjects to compare with
        if remedy.kind == "distribution":
            return _with_unknown_law(base, maximum_of(fit.estimator.with_law(None), sample))
        if remedy.kind == "threshold":
            return alternatives.at_round_power()
        return alternatives.adding(remedy)

    def improvement(found: Alternative) -> float:
        drop = found.deviance_drop / fit.dispersion
        return round(_improvement(drop, found.parameters, dispersion), 6)

    refits = [
        found for found in map(refit, _candidates(tests, adviser.choices)) if found is not None
    ]
    confirmed = [found for found in refits if improvement(found) > 0 and found.gain > 0]
    if not confirmed:
        return None
    best = max(confirmed, key=improvement)
    rivals = {
        each.remedy.kind for each in refits if improvement(each) > improvement(best) - RIVAL_MARGIN
    }
    if len(rivals) == 1:
        return best
    # With one covariate, a spread and a bend of T can be one fault, and the spread is plainer.
    if rivals == {"spread", "threshold"} and len(problem.pilot.slopes) == 1:
        return next((each for each in confirmed if each.remedy.kind == "spread"), best)
    return None


def _candidates(tests: dict[str, ScoreTestResult], choices: Choices) -> list[Remedy]:
    """Return the remedies that the strongest tests point to, and a floor and a ceiling beside them.

    The slopes take up much of a bound that varies, so its own test is weak and another one fails.
    """
    named = list(tests.items())
    likeliest = named[:REFITTED_TESTS] + [item for item in named if item[0] == "distribution"]
    with_covariate = [test for _, test in named if test.covariate is not None]
    likeliest += [(bound, test) for test in with_covariate[:1] for bound in BOUNDS]
    remedies: list[Remedy] = []
    for name, test in likeliest:
        remedy = (
            Remedy(name)
            if name in ("distribution", "threshold")
            else suggested_by(name, test, choices)
        )
        if remedy is not None and remedy not in remedies:
            remedies.append(remedy)
    return remedies


def _with_unknown_law(law: Maximum, free: Maximum) -> Alternative:
    """Judge the fit with F unknown as a remedy for that of a named ``law``."""
    named, unknown = law.criterion(), free.criterion()
    drop = 2 * (unknown.loglike - named.loglike) / law.mean_design_effect
    added = max((unknown.parameters - named.parameters) / law.mean_design_effect, 1)
    return Alternative(Remedy("distribution"), free, drop, added, named.aic - unknown.aic)


#: Shares are compared within the thirds of T, and of up to so many covariates.
#: Checked by tests/diagnostics/test_remedies.py.
THIRDS = (1 / 3, 2 / 3)
SPLIT_COVARIATES = 12


def widest_gap(data: Dataset, fit: Fit, curve: Curve) -> dict[str, Any]:
    """Return the clearest gap between the observed and the fitted share with ``Y <= T``.

    It is sought in some plain groups of the rows, which a user can tabulate.
    """
    weight = data.weight()
    best: dict[str, Any] = {"z": -1.0}
    groups = list(_plain_groups(data, weight))
    for place, members, observed, fitted in _shares_along_threshold(data, fit, curve, weight):
        excess, variance = weight * (observed - fitted), weight * (fitted * (1 - fitted) + 1e-3)
        for group, rows in groups:
            cell = members & rows
            z = np.round(abs(excess @ cell) / np.sqrt(variance @ cell + 1e-300), 6)
            if z > best["z"] and cell.any():
                shares = np.array([observed, fitted]) @ (weight * cell) / (weight @ cell)
                best = {
                    "z": z,
                    "where": [*group, place],
                    "observed": shares[0],
                    "fitted": shares[1],
                }
    return best


def _plain_groups(data: Dataset, weight: Floats) -> Iterator[tuple[list[str], Bools]]:
    """Yield all the rows, and then each third of each covariate."""
    yield [], np.ones(len(weight), dtype=bool)
    for column, name in enumerate(data.layout.names[:SPLIT_COVARIATES]):
        for words, rows in _thirds(name, np.asarray(data.exog[column]), weight):
            yield [words], rows


def _thirds(name: str, values: Floats, weight: Floats) -> Iterator[tuple[str, Bools]]:
    """Yield the words for each third of some values, and its rows. A dummy has its two levels."""
    low, high = (_cut(values, weight, q) for q in THIRDS)
    yield f"{name} <= {low:g}", values <= low
    yield f"{low:g} < {name} <= {high:g}", (values > low) & (values <= high)
    yield f"{name} > {high:g}", values > high


def _shares_along_threshold(
    data: Dataset, fit: Fit, curve: Curve, weight: Floats
) -> Iterator[tuple[str, Bools, Floats, Floats]]:
    """Yield places along T: the words, the rows, and each row's observed and fitted share there.

    An interval that straddles the place counts by its fitted chance of lying below.
    """
    name = data.layout.censor
    predictors = fit.predictors(data.exog.T)
    if data.layout.kind != "ends" or data.ends is None:
        observed = data.events / (data.events + data.nonevents)
        fitted = response_probabilities(curve, predictors, data.censor)[0]
        for words, rows in _thirds(name, data.censor, weight):
            yield words, rows, observed, fitted
        return

    lower, upper = data.ends
    side, row = np.isfinite(data.ends).nonzero()
    at_lower, at_upper = (response_probabilities(curve, predictors, end)[0] for end in data.ends)
    at_lower, at_upper = (
        np.where(lower == -np.inf, 0, at_lower),
        np.where(upper == np.inf, 1, at_upper),
    )
    for q in (0.1, *THIRDS, 0.9):
        cut = _cut(data.ends[side, row], weight[row], q)
        fitted = response_probabilities(curve, predictors, np.full(len(weight), cut))[0]
        chance = ((fitted - at_lower) / np.maximum(at_upper - at_lower, 1e-300)).clip(0, 1)
        observed = np.select([upper <= cut, lower >= cut], [1, 0], chance)
        yield f"T = {cut:g}", np.ones(len(weight), dtype=bool), observed, fitted


def _cut(values: Floats, weight: Floats, q: float) -> float:
    """Return a quantile as it is printed, with its ties below it and some values above."""
    below_top = values[values < values.max()].max(initial=-np.inf)
    quantile = min(weighted_quantile(values, weight, q), below_top)
    if not np.isfinite(quantile) or not quantile:
        return quantile
    unit = 10.0 ** (np.floor(np.log10(abs(quantile))) - 3)
    return float(f"{np.ceil(quantile / unit - 1e-6) * unit:.6g}")
