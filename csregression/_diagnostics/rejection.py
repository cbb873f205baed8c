"""The one warning that the specification tests give together."""

import numpy as np

from csregression._diagnostics.records import Diagnostic
from csregression._diagnostics.score_tests import ScoreTestResult, ScoreTestResults


def completed(results: ScoreTestResults) -> dict[str, ScoreTestResult]:
    """Return the tests that were not left out."""
    return {name: test for name, test in results.items() if isinstance(test, ScoreTestResult)}


def joint_pvalue(results: ScoreTestResults) -> float:
    """Return Bonferroni's p-value for the tests together, or NaN if none ran."""
    pvalues = [test.pvalue for test in completed(results).values()]
    return min(min(pvalues) * len(pvalues), 1.0) if pvalues else np.nan


#: The level at which the tests together raise a warning. Checked by the specification study.
MISFIT_LEVEL = 0.01


def rejects(results: ScoreTestResults) -> bool:
    """Whether the tests together reject the model."""
    return joint_pvalue(results) < MISFIT_LEVEL


#: The root of p (1 - p) when p is spread evenly from 0 to 1, by which a misfit's size is given.
TYPICAL_RESPONSE_DEVIATION = 6**-0.5


def misfit(
    results: ScoreTestResults, remedy: Diagnostic, dist: str | None, nobs: float
) -> Diagnostic:
    """Diagnose a model that the tests reject, with its remedy. ``dist`` names any law.

    The misfit's size is the root mean square error of the probabilities that the strongest test
    implies: Cohen's w for ``nobs`` individuals, times a typical standard deviation of a response.
    """
    excess = max(test.statistic - test.df for test in completed(results).values())
    size = TYPICAL_RESPONSE_DEVIATION * np.sqrt(max(excess, 0) / nobs)
    figures = {"pvalue": joint_pvalue(results), "size": size, "remedy": remedy, "dist": dist}
    return Diagnostic("misfit", figures)
