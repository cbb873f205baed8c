"""Score tests of a model: the columns that they add, their statistics, and overdispersion.

Each test adds columns w to the index and asks whether the residuals are correlated with them.
What the fitted parameters would absorb is projected out of w first, so nothing is refitted.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from csregression._arrays import Bools, Floats, Ints
from csregression._core.factored import Factored
from csregression._core.sample import Sample
from csregression._core.terms import BOUNDS
from csregression._curves.pilot import Pilot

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
    if not information.size:
        return information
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


@dataclass(frozen=True)
class Heterogeneity:
    """Pearson's statistic of the batches, its degrees of freedom, and the variances' factor."""

    pearson_chi2: float
    df: float
    factor: float

    @classmethod
    def of(cls, pearson_chi2: float, df: float) -> Heterogeneity:
        """Take the factor as at least 1, as Finney does: a few batches often agree by chance."""
        return cls(pearson_chi2, df, max(pearson_chi2 / df, 1.0))

    def adjust_tests(self, results: ScoreTestResults) -> ScoreTestResults:
        """Turn score tests that assume binomial counts into F tests."""
        adjusted = {
            name: self._f_test(test) if isinstance(test, ScoreTestResult) else test
            for name, test in results.items()
        }
        if "dispersion" in adjusted:
            adjusted["dispersion"] = "scale='X2' allows for it"
        return adjusted

    def adjust_replicates(
        self, replicates: Floats, params: Floats, rng: np.random.Generator
    ) -> Floats:
        """Widen (reps, 2, p) binomial bootstrap draws and their errors around ``params``.

        Each draw gets its own factor, as uncertain as the estimate is, so that they follow t.
        """
        factors = self.factor * self.df / rng.chisquare(self.df, size=(len(replicates), 1))
        draws = params + np.sqrt(factors) * (replicates[:, 0] - params)
        return np.stack([draws, np.sqrt(self.factor) * replicates[:, 1]], axis=1)

    def _f_test(self, test: ScoreTestResult) -> ScoreTestResult | str:
        """Divide a test by the factor of the wider model, as the F test of an added term does.

        To the first order, that model's Pearson statistic is less by the test's own.
        """
        df_left = self.df - test.df
        if df_left < 1:
            return "there are too few batches"
        factor = max((self.pearson_chi2 - test.statistic) / df_left, 1)
        statistic = test.statistic / factor
        pvalue = float(special.fdtrc(test.df, df_left, statistic / test.df))
        return replace(test, statistic=statistic, pvalue=pvalue, strongest=test.strongest / factor)


# The columns that the specification tests add to the model.
#
# They test its one assumption: that the error is the same for everyone.


#: The tests that need covariates.
COVARIATE_TESTS = ("spread", "threshold", "curvature", *BOUNDS)
#: The end at which an interval must be open to show each bound.
_OPEN_END = {"floor": "lower", "ceiling": "upper"}
#: So many rows nearly always show a third value of a column that has one.
_FIRST_ROWS = 64


def _signed_square(values: Floats) -> Floats:
    """Return ``x |x|``."""
    return values * np.abs(values)


@dataclass(frozen=True)
class AddedColumns:
    """The covariates to test, and the layout of the tests' columns.

    Those are, in order: ``x (U - median)`` for each covariate, the ``bends`` of T, ``x^2`` for each
    covariate, and then each of the two `bound_weights` times each of those `in_bounds`.

    Attributes
    ----------
    covariates : the positions of the tested covariates among all.
    in_bounds : the positions among ``covariates`` of those tested for a floor and a ceiling.
    hypotheses : each test's columns.
    bends : functions of the centred T. The second sees a misfit that is symmetric about its middle.
    """

    covariates: Ints
    in_bounds: Ints
    hypotheses: dict[str, Hypothesis]
    bends: tuple[Callable[[Floats], Floats], ...] = (np.square, _signed_square)

    @classmethod
    def of(
        cls, sample: Sample, theta: Floats, pilot: Pilot, censor: Floats, every_bound: bool
    ) -> AddedColumns:
        """Choose the covariates, and assign the columns to the tests.

        A floor and a ceiling are tested for the covariates with two values. With ``every_bound``
        they are for all, which costs twice as much and serves to name a fault that was found.

        The square of a column with two values is in no test. It can be a constant,
        of which the fit leaves rounding noise that no threshold tells from a column.
        """
        slopes = len(pilot.slopes)
        covariates = _clearest_covariates(len(sample.exog), theta, pilot)
        many_valued = _many_valued(sample.exog, covariates)
        in_bounds = (~many_valued | every_bound).nonzero()[0]

        first_bend = len(covariates)
        first_square = first_bend + len(cls.bends)
        first_floor = first_square + len(covariates)
        first_ceiling = first_floor + len(in_bounds)

        bends = _possible_bends(censor) if slopes else 0
        squares = {
            first_square + place: covariate
            for place, covariate in enumerate(covariates.tolist())
            if many_valued[place] and covariate < slopes
        }
        groups = covariates[in_bounds].tolist()
        no_groups = "no two groups show one that is not estimated"
        hypotheses = {
            "spread": Hypothesis(
                dict(enumerate(covariates.tolist())),
                "each spread is estimated, or cannot be told from the shape of F",
            ),
            "threshold": Hypothesis(
                dict.fromkeys(range(first_bend, first_bend + bends)),
                "T has too few values, or its rows overlap too little",
            ),
            "curvature": Hypothesis(squares, "no covariate has enough values"),
            "floor": Hypothesis(dict(enumerate(groups, first_floor)), no_groups),
            "ceiling": Hypothesis(dict(enumerate(groups, first_ceiling)), no_groups),
        }
        for block in ("spread", *BOUNDS):
            # The fit absorbs these but for rounding, which must not pass for a column.
            estimated = sample.terms.columns.get(block, [])
            columns, reason = hypotheses[block]
            left = {place: j for place, j in columns.items() if j not in estimated}
            hypotheses[block] = Hypothesis(left, reason)
        return cls(covariates, in_bounds, hypotheses)

    def applicable(self, closed: Bools, answers: bool) -> dict[str, Hypothesis]:
        """Return the hypotheses for intervals whose ends (2, n) are ``closed`` or open.

        With ``answers``, two more columns follow these and test the later answers.
        """
        hypotheses = dict(self.hypotheses) if len(self.covariates) else {}
        for bound, is_closed in zip(BOUNDS, closed, strict=True):
            if bound in hypotheses and is_closed.all():
                reason = f"no interval is open at its {_OPEN_END[bound]} end"
                hypotheses[bound] = Hypothesis({}, reason)
        if answers:
            columns = dict.fromkeys([self.width, self.width + 1])
            reason = "the follow-ups cannot be told from the shape of F"
            hypotheses["answers"] = Hypothesis(columns, reason)
        return hypotheses

    @property
    def in_index(self) -> int:
        """The number of columns that move the index, which come before those of the bounds."""
        return 2 * len(self.covariates) + len(self.bends)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.in_index + 2 * len(self.in_bounds)


def untested(kind: str) -> ScoreTestResults:
    """Return the tests for this ``kind`` of layout, each with the reason why it may not apply."""
    results: ScoreTestResults = dict.fromkeys(COVARIATE_TESTS, "there are no covariates")
    results["dispersion"] = NOT_GROUPED
    if kind != "status":
        results["answers"] = "the data are not several answers to known thresholds"
    return results


#: Keeps a stray response, where F is nearly 0 or 1, from deciding the test of a floor or a ceiling.
#: Checked by the specification study.
BOUND_TEST_OFFSET = 0.05


def bound_weights(probability: Floats) -> tuple[Floats, Floats]:
    """Return how the logit of a response moves with a floor and with a ceiling, held finite."""
    offset = BOUND_TEST_OFFSET
    return 1 / (probability + offset), 1 / (1 + offset - probability)


def has_three_values(column: Floats) -> bool:
    """Whether the column has more than two values."""
    return bool(_is_interior(column[:_FIRST_ROWS]).any() or _is_interior(column).any())


#: Of a wider design, only this many covariates are tested: those with the clearest effects.
#: Checked by the specification study.
MOST_TESTED = 12


def _clearest_covariates(count: int, theta: Floats, pilot: Pilot) -> Ints:
    """Return all ``count`` covariates or, of too many, those with the largest Wald statistics."""
    if count <= MOST_TESTED:
        return np.arange(count)
    slopes = len(pilot.slopes)
    chi2 = np.zeros(count)
    chi2[:slopes] = theta[:slopes] ** 2 / pilot.cov.diagonal()[1:]
    return np.sort(np.argsort(-chi2)[:MOST_TESTED])


def _many_valued(exog: Any, covariates: Ints) -> Bools:
    """Mark those of the ``covariates``, which are rows of ``exog``, with more than two values."""
    if isinstance(exog, Factored):
        pickers = np.eye(len(exog))[covariates]
        return np.array([has_three_values(picker @ exog) for picker in pickers], dtype=bool)
    many = np.asarray(_is_interior(exog[covariates, :_FIRST_ROWS]).any(axis=1))
    for place in (~many).nonzero()[0]:
        many[place] = _is_interior(exog[covariates[place]]).any()
    return many


#: Values closer than this share of a column's range count as one. Numerical.
SAME_VALUE = 1e-9


def _is_interior(columns: Floats) -> Bools:
    """Mark the values that are neither the least along the last axis nor the greatest."""
    low = columns.min(axis=-1, keepdims=True)
    high = columns.max(axis=-1, keepdims=True)
    tolerance = SAME_VALUE * (high - low)
    return (columns > low + tolerance) & (columns < high - tolerance)


def _possible_bends(censor: Floats) -> int:
    """Return how many ways T can bend: none with two values, one with three, and else two."""
    for values in (censor[:_FIRST_ROWS], censor):
        inner = values[_is_interior(values)]
        tolerance = SAME_VALUE * (values.max() - values.min())
        if len(inner) and inner.max() - inner.min() > tolerance:
            return 2
    return 1 if len(inner) else 0
