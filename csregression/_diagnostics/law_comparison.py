"""The four named laws fitted to the rows of a fit, each with its test, its AIC and its slopes."""

from dataclasses import dataclass

import numpy as np

from csregression._arrays import Floats
from csregression._core.laws import LAWS
from csregression._core.powers import ToRawScale
from csregression._core.sample import Clusters
from csregression._engines.choice import Engines
from csregression._inference.fit import Fit
from csregression._inference.score_tests import ScoreTestResults


@dataclass(frozen=True)
class LawComparison:
    """What each of the four laws makes of a fit's k slopes. It is NaN for a law with no maximum.

    Attributes
    ----------
    aics, slopes : (4,) and (4, k), in the order of `LAWS`.
    own_aic, own_slopes, own_errors : those of the fit itself.
    """

    aics: Floats
    slopes: Floats
    own_aic: float
    own_slopes: Floats
    own_errors: Floats


def compare_laws(
    fit: Fit,
    own_aic: float,
    engines: Engines,
    clusters: Clusters | None,
    to_raw_scale: ToRawScale | None,
) -> tuple[ScoreTestResults, LawComparison]:
    """Fit each law by maximum likelihood, with the fit's own terms, and test it."""
    count = len(engines.pilot.slopes)
    slopes = slice(1, 1 + count)
    tests: ScoreTestResults = {}
    aics = np.full(len(LAWS), np.nan)
    by_law = np.full((len(LAWS), count), np.nan)
    for row, (dist, law) in enumerate(LAWS.items()):
        maximum = engines.law_maximum(fit.estimator.with_law(dist), clusters)
        if not maximum.is_found:
            tests[law.label] = "its likelihood has no maximum that could be found"
            continue
        tests[law.label] = maximum.test_of_law()
        aics[row] = maximum.criterion(to_raw_scale).aic
        by_law[row] = maximum.theta[:count]
    if fit.heterogeneity is not None:
        tests = fit.heterogeneity.adjust_tests(tests)
    if fit.random is not None and fit.estimator.dist is None:
        # The laws have the likelihood of the subjects, and an unknown F that of the rows.
        own_aic = np.nan
    errors = np.sqrt(np.abs(fit.cov.diagonal()))
    return tests, LawComparison(aics, by_law, own_aic, fit.params[slopes], errors[slopes])
