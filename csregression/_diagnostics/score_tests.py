"""Score tests of added columns, from the moments that an engine supplies.

Each test adds columns w to the index and asks whether the residuals are correlated with them.
What the fitted parameters would absorb is projected out of w first, so nothing is refitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from csregression._arrays import Floats

#: Below this eigenvalue of their correlations, a direction of the nuisance parameters is rounding.
_LEAST_NUISANCE_EIGENVALUE = 1e-11


@dataclass(frozen=True)
class ScoreTestResult:
    """One test.

    Attributes
    ----------
    covariate : the position of the covariate most at fault, or None.
    strongest : the chi-squared of that one column, by which causes are compared.
    step : the one-step estimate of that column's coefficient or, if it has no covariate, of the
        first column's. For the test of dispersion it is the dispersion.
    """

    statistic: float
    df: float
    pvalue: float
    covariate: int | None
    strongest: float
    step: float


#: Each test's result, or the reason why it was left out.
ScoreTestResults = dict[str, ScoreTestResult | str]


class Hypothesis(NamedTuple):
    """The columns that one test asks to be zero.

    Attributes
    ----------
    columns : their positions among the added columns, each with its covariate or None.
    reason : why the test is left out, should none of them be usable.
    """

    columns: Mapping[int, int | None]
    reason: str


class ScoreMoments(NamedTuple):
    """The scores of the fitted parameters and then of the added columns.

    Attributes
    ----------
    score, information, variance : (p,) their sum, and (p, p) its derivative and its variance.
    bias_cov : (p, p) the part of that variance that comes from the prior on F, if F is a spline.
    clusters : the number of clusters behind the variance, or zero.
    """

    score: Floats
    information: Floats
    variance: Floats
    bias_cov: Floats | None
    clusters: int


#: A test's column is unusable if the fit absorbs all but this share of it. Numerical.
LEAST_UNABSORBED = 1e-7
#: It is also unusable if the prior on F accounts for this share of what is left. Checked by the
#: specification study.
MOST_FROM_PRIOR = 0.5
#: A test needs this many degrees of freedom to spare, among the clusters or the rows of counts.
#: Checked by the specification study.
SPARE_DEGREES = 3


def score_tests(
    moments: ScoreMoments, fitted: int, hypotheses: dict[str, Hypothesis]
) -> ScoreTestResults:
    """Test each hypothesis by Neyman's C(alpha) statistic.

    The first ``fitted`` columns of the moments are the nuisance parameters.
    """
    information = moments.information
    regression = information[fitted:, :fitted] @ _pseudo_inverse(information[:fitted, :fitted])
    projection = np.concatenate([-regression, np.eye(len(regression))], axis=1)
    score = projection @ moments.score
    variance = projection @ moments.variance @ projection.T
    information_left = (projection @ information @ projection.T).diagonal()

    usable = information_left > LEAST_UNABSORBED * information.diagonal()[fitted:]
    usable &= variance.diagonal() > 0
    if moments.bias_cov is not None:
        from_prior = np.einsum("ij,ij->i", projection @ moments.bias_cov, projection)
        usable &= from_prior < MOST_FROM_PRIOR * information_left

    results: ScoreTestResults = {}
    for name, hypothesis in hypotheses.items():
        columns = np.array([j for j in hypothesis.columns if usable[j]], dtype=np.intp)
        if not len(columns):
            results[name] = hypothesis.reason
            continue
        z = score[columns] / np.sqrt(variance[columns, columns])
        statistic, df = _joint_chi2(z, variance[columns[:, None], columns])
        if 0 < moments.clusters < df + SPARE_DEGREES:
            results[name] = "there are too few clusters"
            continue
        strongest = int(np.abs(z).argmax())
        at_fault = int(columns[strongest])
        stepped = int(columns[0]) if hypothesis.columns[at_fault] is None else at_fault
        results[name] = ScoreTestResult(
            statistic=statistic,
            df=df,
            pvalue=_pvalue(statistic, df, moments.clusters),
            covariate=hypothesis.columns[at_fault],
            strongest=float(z[strongest] ** 2),
            step=float(score[stepped] / information_left[stepped]),
        )
    return results


def _pseudo_inverse(information: Floats) -> Floats:
    """Invert the nuisance parameters' information, leaving out those that repeat others.

    With a spread on a dummy, for one, the median's column is the dummy's own.
    """
    scale = np.sqrt(np.abs(information.diagonal())).clip(1e-150)
    values, vectors, _ = lapack.dsyev(information / scale / scale[:, None])
    kept = values > _LEAST_NUISANCE_EIGENVALUE
    vectors = vectors[:, kept] / scale[:, None]
    return (vectors / values[kept]) @ vectors.T


def _joint_chi2(z: Floats, variance: Floats) -> tuple[float, int]:
    """Return the joint statistic of standardized scores ``z``, and the rank of their variance."""
    if len(z) == 1:
        return float(z[0] ** 2), 1
    scale = np.sqrt(variance.diagonal())
    values, vectors, _ = lapack.dsyev(variance / scale / scale[:, None])
    kept = values > LEAST_UNABSORBED**0.5
    return float((z @ vectors[:, kept]) ** 2 @ (1 / values[kept])), int(kept.sum())


def _pvalue(statistic: float, df: int, clusters: int) -> float:
    """Return the p-value from the chi-squared law or, with clusters, from Hotelling's.

    Standardized by its own clusters, the statistic over their number has a beta law.
    """
    if not clusters:
        return float(special.chdtrc(df, statistic))
    return float(special.betainc((clusters - df) / 2, df / 2, max(1 - statistic / clusters, 0)))
