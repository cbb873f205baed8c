"""Tests of a model's terms by refitting it: each term in turn, all of them, or a nested model."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from csregression._arrays import Floats, inverse
from csregression._core.sample import Clusters
from csregression._engines.choice import maximum_of
from csregression._engines.protocol import Maximum
from csregression._exceptions import CurrentStatusError
from csregression._inference.fit import Fit
from csregression._inference.parallel import with_progress
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout
from csregression._reading.problem import Problem


class _Term(NamedTuple):
    """A term's name, the positions in theta of its coefficients, and those of its interactions."""

    name: str
    own: list[int]
    higher: list[int]


def has_likelihood_ratio(fit: Fit) -> bool:
    """Whether twice a difference of log likelihoods is chi-squared, apart from any known factor."""
    return fit.estimator.dist is not None and not (fit.clusters or fit.weighted or fit.first_stage)


def anova(problem: Problem, fit: Fit, clusters: Clusters | None) -> pd.DataFrame:
    """Test each term after all the others except its own interactions, as Type II tests do."""
    terms = list(_terms(problem.data.layout))
    if not terms:
        raise CurrentStatusError("The model has no terms to test. Give it some covariates.")
    full = maximum_of(fit.estimator, problem.data.sample().clustered(clusters))

    @cache
    def without(*held: int) -> Maximum:
        return full.restricted(list(held)) if held else full

    rows = {}
    for term in with_progress(terms):
        null = without(*sorted(term.own + term.higher))
        df, df_denom = len(term.own), None
        if has_likelihood_ratio(fit):
            test, chi2 = "LR", max(2 * (without(*term.higher).loglike() - null.loglike()), 0)
        else:
            test, chi2 = "score", _score_statistic(null, term)
        if fit.first_stage is not None and term.name not in problem.data.layout.controls:
            chi2 *= _wald(fit, fit.cov, term) / max(
                _wald(fit, fit.first_stage.own_cov, term), 1e-300
            )
        if fit.heterogeneity is not None:
            chi2, df_denom = chi2 / fit.heterogeneity.factor, fit.heterogeneity.df
        elif clusters is not None:
            # Hotelling's form allows for a variance that few clusters estimate.
            df_denom = clusters.df - df + 1
            chi2 *= df_denom / clusters.df if df_denom > 0 else np.nan
        if df_denom is None:
            rows[term.name] = (chi2, df, special.chdtrc(df, chi2), f"{test} chi2")
        else:
            rows[term.name] = (chi2 / df, df, special.fdtrc(df, df_denom, chi2 / df), f"{test} F")
    return pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "pvalue", "test"])


def _terms(layout: Layout) -> Iterator[_Term]:
    """Yield the terms of the slopes, and then those of any spread, floor and ceiling."""
    positions = layout.parameter_terms
    for block, terms in (layout.blocks or {"slopes": layout.terms}).items():
        prefix = "" if block == "slopes" else f"{block}_"
        for term in terms:
            containing = [
                each for each in terms if layout.factors_of(term) < layout.factors_of(each)
            ]
            higher = [position for each in containing for position in positions[prefix + each]]
            yield _Term(prefix + term, list(positions[prefix + term]), sorted(higher))


def _wald(fit: Fit, cov: Floats, term: _Term) -> float:
    """Return Wald's chi-squared for a term without its interactions, under this covariance.

    The ratio of two says how much of a score statistic is left once the first stage's error counts.
    """

    def joint(positions: list[int]) -> float:
        params = fit.params[1:][positions]
        return float(params @ inverse(cov[1:, 1:][np.ix_(positions, positions)]) @ params)

    return joint(term.own + term.higher) - (joint(term.higher) if term.higher else 0)


def _score_statistic(null: Maximum, term: _Term) -> float:
    """Return Rao's chi-squared for a term, by the sandwich under weights or clusters."""
    scores, information, units = null.scores()
    fitted = [j for j in range(len(information)) if j not in term.own + term.higher]
    absorbed = information[np.ix_(term.own, fitted)] @ inverse(information[np.ix_(fitted, fitted)])
    efficient = scores[term.own] - absorbed @ scores[fitted]
    if units.iid:
        variance = (
            information[np.ix_(term.own, term.own)]
            - absorbed @ information[np.ix_(fitted, term.own)]
        )
    else:
        variance = units.score_variance(efficient)
    total = efficient.sum(axis=1)
    return float(total @ inverse(variance) @ total)


def null_model(problem: Problem, fit: Fit) -> tuple[float, int]:
    """Return a named law's null log likelihood, and how many parameters that model lacks.

    With one threshold it has one probability for all, as a probit's does. With intervals it has no
    slopes, as that of R's survreg does. So has that of a known scale, where T is a GLM's offset.
    Any random intercept stays, as in Stata's xtprobit.
    """
    sample = problem.sample
    loses_threshold = problem.data.ends is None and fit.estimator.sigma is None
    if loses_threshold and fit.random is None:
        events = float(sample.weight @ sample.delta)
        counts = np.array([events, sample.weight.sum() - events])
        return float(special.xlogy(counts, counts / counts.sum()).sum()), len(fit.params) - 1
    slopes = list(range(len(problem.pilot.slopes)))
    if not slopes and not loses_threshold:
        return fit.llf, 0
    null = problem.engines.law_maximum(fit.estimator, None).restricted(slopes, loses_threshold)
    return null.loglike(problem.inputs.to_raw_scale), len(slopes) + loses_threshold


def likelihood_ratio(
    fit: Fit, data: Dataset, restricted: Fit, restricted_data: Dataset
) -> tuple[float, float, int]:
    """Return the statistic, the p-value and the degrees of freedom against a nested model."""
    options = [(each.estimator.dist, each.estimator.response_range) for each in (fit, restricted)]
    if options[0] != options[1]:
        raise CurrentStatusError(
            "The fits differ in their law or their response_range, so neither is nested in the "
            "other. Compare their aic."
        )
    for name in ("events", "nonevents", "censor", "ends"):
        if not np.array_equal(getattr(data, name), getattr(restricted_data, name)):
            raise CurrentStatusError(
                "The fits differ in their rows or in the scale of T, as when a missing covariate "
                "drops rows from one. Fit both to the same complete rows, with the same T."
            )
    adds_random = fit.random is not None and restricted.random is None
    df = fit.estimated_count - restricted.estimated_count + adds_random
    has_its_scale = fit.estimator.sigma in (None, restricted.estimator.sigma)
    if df <= 0 or not has_its_scale or not _is_nested(restricted_data, data):
        raise CurrentStatusError(
            "restricted must be this model less some of its terms. Swap the two fits, or compare "
            "their aic."
        )
    statistic = max(2 * (fit.llf - restricted.llf), 0.0)
    pvalue = float(special.chdtrc(df, statistic))
    if adds_random:
        # A variance of zero lies on the boundary, where half the samples do not move it.
        pvalue = (pvalue + (special.chdtrc(df - 1, statistic) if df > 1 else 0)) / 2
    return statistic, float(pvalue), df


def _is_nested(smaller: Dataset, larger: Dataset) -> bool:
    """Whether each block of one model has only columns that the other's can make."""
    if smaller.subjects is not None and not np.array_equal(
        smaller.subjects, np.asarray(larger.subjects)
    ):
        return False
    small, large = (
        data.layout.structure.columns or {"slopes": list(range(len(data.exog)))}
        for data in (smaller, larger)
    )
    for block, columns in small.items():
        if block not in large:
            return False
        own, wider = (
            table - table.mean(axis=0)
            for table in (smaller.exog[columns].T, larger.exog[large[block]].T)
        )
        wider = wider / np.linalg.norm(wider, axis=0)
        residual = own - wider @ np.linalg.lstsq(wider, own, rcond=None)[0]
        if (np.linalg.norm(residual, axis=0) > 1e-6 * np.linalg.norm(own, axis=0)).any():
            return False
    return True
