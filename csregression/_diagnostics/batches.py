"""Batches of grouped counts: how much they vary about a fit, and the test of a spread among few."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from csregression._arrays import inverse
from csregression._core.sample import Sample
from csregression._curves.curve import Curve
from csregression._engines.choice import maximum_of
from csregression._exceptions import CurrentStatusError
from csregression._inference.fit import Estimator, Fit
from csregression._inference.score_tests import (
    MOST_TESTED,
    Heterogeneity,
    ScoreTestResult,
    ScoreTestResults,
)
from csregression._prediction.residuals import pearson_chi2, residual_df
from csregression._reading.dataset import Dataset


def read_scale_option(scale: Any, data: Dataset, cov_type: str) -> bool:
    """Say whether the heterogeneity factor is asked for, if these rows can give one."""
    if scale is None:
        return False
    if not (isinstance(scale, str) and scale.upper() == "X2"):
        raise CurrentStatusError(
            f"scale must be 'X2', for Pearson's heterogeneity factor, or None; got {scale!r}."
        )
    if data.subjects is not None:
        raise CurrentStatusError(
            "scale='X2' and a random intercept are two accounts of why batches vary. Omit one."
        )
    sizes = (data.events + data.nonevents) / data.copies
    if data.ends is not None or sizes.max() < 2:
        raise CurrentStatusError(
            "scale='X2' is for grouped counts at one threshold, such as 'dead + alive ~ x | dose'. "
            "For single rows that come in batches, use cov_type='cluster'."
        )
    if cov_type == "cluster" or data.sampling is not None:
        raise CurrentStatusError(
            "scale='X2' takes the batches as independent and equally weighted, so it does not go "
            "with clusters or sample_weights. Leave it out: cov_type='cluster' allows for "
            "overdispersion too."
        )
    return True


def heterogeneity(data: Dataset, fit: Fit, curve: Curve) -> Heterogeneity:
    """Return Pearson's statistic and its degrees of freedom, or an error if none are left."""
    df = residual_df(float(data.copies.sum()), curve)
    if df < 1:
        raise CurrentStatusError(
            f"scale='X2' needs more batches than parameters, and only {max(df, 0):.1f} degrees of "
            "freedom are left. Leave it out, or keep replicate batches as separate rows."
        )
    return Heterogeneity.of(pearson_chi2(data, fit, curve), df)


# The test of a spread in a few overdispersed batches, by Wald's method on a refit.
#
# The score test reads F under equal spreads. With few doses, the outer ones of a wider group then
# lie alone in the tails, where F takes up a third of the evidence. The refit does not lose it.


def with_refitted_spread_test(
    results: ScoreTestResults, sample: Sample, estimator: Estimator, dispersion: float
) -> ScoreTestResults:
    """Return the tests, with the spread's taken from a fit in which all of X moves the spread.

    Like the others, its statistic is for binomial counts. The fit counts the rows for
    ``dispersion`` times less, so that their noise does not pass for F's detail.
    """
    by_score = results["spread"]
    columns = sample.terms.columns.get("slopes", list(range(len(sample.exog))))
    is_complete = isinstance(by_score, ScoreTestResult) and by_score.df == len(columns)
    if not is_complete or "spread" in sample.terms or len(columns) > MOST_TESTED:
        return results
    terms = sample.terms.replaced("slopes", columns).replaced("spread", columns)
    fitted = maximum_of(estimator, replace(sample, terms=terms), dispersion)
    block = terms.blocks["spread"]
    coef = fitted.theta[block]
    cov = fitted.cov[block, block]
    statistic = float(coef @ inverse(cov) @ coef)
    if not np.isfinite(statistic):
        return results
    chi2 = coef**2 / cov.diagonal()
    strongest = int(chi2.argmax())
    by_refit = ScoreTestResult(
        statistic=statistic,
        df=len(columns),
        pvalue=float(special.chdtrc(len(columns), statistic)),
        covariate=columns[strongest],
        strongest=float(chi2[strongest]),
        step=float(coef[strongest]),
    )
    return results | {"spread": by_refit}
