"""The test of whether grouped counts vary more than binomial ones."""

from collections.abc import Callable

import numpy as np
from scipy import special

from csregression._arrays import Floats
from csregression._core.sample import Sample
from csregression._diagnostics.score_tests import SPARE_DEGREES, ScoreTestResult

NOT_GROUPED = "the data are not grouped counts"
_TOO_FEW = "too few rows of counts lie where F rises"


#: Rows with F nearer than this to 0 or 1 are left out: one stray response would decide a test.
#: Checked by the specification study.
TEST_TRIM = 0.02


def dispersion_test(
    sample: Sample, fitted: Callable[[], tuple[Floats, float]]
) -> ScoreTestResult | str:
    """Test whether the individuals of one batch, a row of the user's, agree more than they should.

    The statistic is Pearson's with each individual's own square replaced by its
    mean, so that it keeps its chi-squared law for batches of two or three. ``fitted``
    gives the probability of a response in each row, and the number of parameters behind that.
    """
    if sample.nobs == len(sample.row) or np.bincount(sample.row).max() < 2:
        return NOT_GROUPED
    if sample.clusters is not None:
        return "the clusters allow for it"
    probability, parameters = fitted()
    rows = ((probability > TEST_TRIM) & (probability < 1 - TEST_TRIM)).nonzero()[0]
    probability = probability[rows]
    residual = (sample.delta[rows] - probability) / np.sqrt(probability * (1 - probability))

    # A frequency weight makes several batches of one row.
    batches, batch = np.unique(sample.row[rows], return_inverse=True)
    copies = np.ones(len(batches)) if sample.repeats is None else sample.repeats[batches]
    count = sample.count[rows] / copies[batch]
    size = np.bincount(batch, count)

    # A batch of m individuals holds 1 - 1/m of a degree of freedom in its pairs.
    total_df = float(copies @ (1 - 1 / size))
    if total_df < SPARE_DEGREES:
        return _TOO_FEW
    df = total_df - parameters * float(copies @ (size - 1)) / float(copies @ size)
    if df < SPARE_DEGREES:
        return _TOO_FEW

    own_squares = np.bincount(batch, count * residual**2)
    cross_products = np.bincount(batch, count * residual) ** 2 - own_squares
    statistic = max(total_df + float(copies @ (cross_products / size)), 0.0)
    pvalue = float(special.chdtrc(df, statistic))
    return ScoreTestResult(statistic, df, pvalue, None, 0.0, statistic / df)
