"""The test of a spread in a few overdispersed batches, by Wald's method on a refit.

The score test reads F under equal spreads. With few doses, the outer ones of a wider group then lie
alone in the tails, where F takes up a third of the evidence. The refit does not lose it.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from csregression._arrays import inverse
from csregression._core.sample import Sample
from csregression._diagnostics.added_columns import MOST_TESTED
from csregression._diagnostics.score_tests import ScoreTestResult, ScoreTestResults
from csregression._engines.choice import maximum_of
from csregression._solving.estimator import Estimator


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
    fitted = maximum_of(estimator, replace(sample, terms=terms), max(dispersion, 1))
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
