"""The records of a fit: its options, what an engine reports, and the diagnosed result."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import Floats
from csregression._core.factored import stack
from csregression._core.powers import ToRawScale
from csregression._core.sample import Sample
from csregression._core.terms import BOUNDS, FULL_RANGE, LinearPredictors, Terms
from csregression._core.unseen import UnseenTerm
from csregression._curves.pilot import Pilot
from csregression._inference.first_stage import FirstStage
from csregression._inference.intervals import LikelihoodRegion
from csregression._inference.sandwich import RowScores
from csregression._inference.satterthwaite import SatterthwaiteDF
from csregression._inference.score_tests import Heterogeneity, ScoreTestResults
from csregression._inference.variance_components import RandomIntercept


@dataclass(frozen=True)
class Estimator:
    """The options of a fit, with the default bandwidths filled in.

    The defaults are those of a fit by the spline's scores, which has no kernel and trims nothing.

    Attributes
    ----------
    method, cov_type, bandwidth, trim, orthogonalize : as for `CurrentStatusLM.fit`.
    intercept_bandwidth : that of the plug-in intercept, or None for the NPMLE's.
    uses_spline : whether F and E(X | U) come from a spline, as they must where T has gaps.
    response_range : the known probability of a response where F is 0, and where it is 1.
    dist : the name of the error's law, or None if F is unknown. With one, the method is "mle".
    sigma : that law's scale, if it is known. It is then a parameter with no error.
    """

    method: str = "simple"
    cov_type: str = "sandwich"
    bandwidth: float = 0.0
    trim: float = 0.0
    orthogonalize: bool = True
    intercept_bandwidth: float | None = None
    uses_spline: bool = True
    response_range: tuple[float, float] = FULL_RANGE
    dist: str | None = None
    sigma: float | None = None

    @property
    def law_parameters(self) -> list[str]:
        """The names of the parameters of F itself, which follow all the model's."""
        return [] if self.dist is None else ["spread_Intercept"]

    @property
    def reported_law_parameters(self) -> list[str]:
        """Those of them that are estimated."""
        return self.law_parameters if self.sigma is None else []

    def with_law(self, dist: str | None) -> "Estimator":
        """Return the same options under another law or an unknown F, with a free scale."""
        return replace(self, dist=dist, sigma=None)


@dataclass(frozen=True)
class Diagnostic:
    """A reason to distrust a number: its kind, and the figures that its sentence needs.

    ``text`` is the finished sentence of one that came from reading the data, or from a saved file.
    """

    kind: str
    figures: dict[str, Any] = field(default_factory=dict)
    text: str | None = None


class Offset(NamedTuple):
    """The mean of an offset, and the range of T before that was taken from it."""

    mean: float
    least_threshold: float
    greatest_threshold: float


@dataclass(frozen=True)
class InputMetadata:
    """What a warning or a summary says of the input.

    Attributes
    ----------
    names : those of the parameters after the intercept.
    censor : the name of T.
    intercept : whether the model reports it.
    one_sided : the columns that divide the two responses on their own.
    rows, dropped : the numbers of rows used, and of those left out for a missing value.
    counted_rows : the rows used, each as often as its frequency weight says.
    notes : the warnings from reading the data.
    kind : "status" for one threshold, "answers" for several, and "ends" for two ends.
    rounding : how equal ends were read, if they were taken as rounded.
    on_rounding : the other notes on equal ends, and on limits that were moved.
    moved_limits : as in `Fit`.
    repeated_visits : whether neighbouring rows look like visits of one person.
    to_raw_scale : if there are exact times, undoes the formula's transform of them.
    controls : the events, nonevents and rows at a dose of zero, if they were set aside.
    offset : as in `Fit`.
    subject_labels : the index of the subjects, if there is a random intercept.
    """

    names: list[str]
    censor: str
    intercept: bool
    one_sided: list[str]
    rows: int
    dropped: int
    counted_rows: float
    notes: list[str]
    kind: str
    rounding: str | None
    on_rounding: list[Diagnostic]
    moved_limits: list[list[float]]
    repeated_visits: bool
    to_raw_scale: ToRawScale | None
    controls: Any
    offset: Offset | None = None
    subject_labels: Any = None


class Censoring(NamedTuple):
    """The numbers of left-censored, right-censored, bounded and exact individuals."""

    left: int
    right: int
    bounded: int
    exact: int


@dataclass(frozen=True)
class Estimate:
    """An estimate before it is diagnosed. The fields that `Fit` has too mean the same.

    Attributes
    ----------
    separated : whether one value of the index predicts every response.
    scores, cov : the rows' scores, and the covariance of ``params``. They are None and NaN if no
        error is to be reported and nothing else needs them.
    bias_cov : (k, k) the part of the slopes' covariance that comes from the prior on F, if any.
    span : (2,) the range of the index.
    diagnostics : those that only this engine can have.
    run_tests : runs the specification tests, given the ``every_bound`` of `AddedColumns`.
    scale_cov : given by an engine whose ``cov`` is final. Otherwise the pilot logit supplies it,
        and guards the covariance.
    region : if the likelihood has no maximum, gives its region at so much overdispersion.
    weak_region : gives the same for a maximum, if that could bound what Fieller's limits do not.
    """

    estimator: Estimator
    sample: Sample
    pilot: Pilot
    converged: bool
    separated: bool
    scores: RowScores | None
    params: Floats
    cov: Floats
    bias_cov: Floats | None
    span: Floats
    tails: tuple[bool, bool]
    llf: float
    diagnostics: list[Diagnostic]
    run_tests: Callable[[bool], ScoreTestResults]
    coarse: bool = False
    trimmed: float = 0.0
    interpolated: bool = False
    censoring: Censoring | None = None
    rounding: str | None = None
    terms_cov: Floats | None = None
    median_reached: bool | None = None
    scale_cov: Floats | None = None
    region: Callable[[float], LikelihoodRegion] | None = None
    weak_region: Callable[[float], LikelihoodRegion] | None = None
    random: RandomIntercept | None = None
    unseen: UnseenTerm | None = None

    @property
    def theta(self) -> Floats:
        """The parameters as the linear predictors of the centred sample take them."""
        sample = self.sample
        params = self.params[: len(self.params) - len(self.estimator.law_parameters)]
        return sample.terms.theta(params, sample.exog_centre, sample.censor_centre)

    def inflated(self, factor: float) -> "Estimate":
        """Return the estimate with every variance multiplied by ``factor``."""

        def times(cov: Floats | None) -> Floats | None:
            return None if cov is None else factor * cov

        return replace(
            self,
            cov=factor * self.cov,
            bias_cov=times(self.bias_cov),
            terms_cov=times(self.terms_cov),
            scale_cov=times(self.scale_cov),
        )


def count_censoring(sample: Sample, kind: str) -> Censoring | None:
    """Count the individuals of each kind of interval.

    Data of the ``kind`` "status", which have one threshold, get None.
    """
    if kind == "status":
        return None
    assert sample.ends is not None and sample.exact is not None
    lower, upper = sample.ends
    bounded = np.isfinite(upper - lower) & ~sample.exact
    groups = (np.isinf(lower), np.isinf(upper), bounded, sample.exact)
    return Censoring(*(round(sample.count[rows].sum()) for rows in groups))


#: A part of a variance that is smaller than this share of it is rounding.
_NEGLIGIBLE_SHARE = 1e-9


#: The same for a prediction or an effect, which mixes many coefficients. Checked by the field
#: study.
UNREPLICATED_SHARE_OF_PREDICTION = 0.1


@dataclass(frozen=True)
class Fit:
    """All that a summary shows. It holds none of the rows.

    Attributes
    ----------
    params, cov : with the intercept first, also where the model does not report it.
    scale_cov : what Fieller's intervals need besides; see `scale_covariance`.
    exog_centre : the means of the covariates.
    nobs, rows, dropped : the individuals, the rows used, and the rows with a missing value.
    counted_rows : the rows used, each as often as its frequency weight says.
    trimmed : the number of individuals outside the trim.
    clusters, strata : their numbers, or zero without clustering.
    satterthwaite : gives Student's t its degrees of freedom; None where the normal law serves.
    weighted : whether there are survey weights that differ.
    tails : whether F was seen to reach 0, and to reach 1.
    coarse : whether gaps in the index leave the mean of F unidentified.
    interpolated : whether the slopes rest on the smoothness of F across gaps in T.
    test_results : the specification tests, or None if they were skipped.
    diagnostics : the warnings.
    censoring : the individuals of each kind of interval, or None for one threshold.
    rounding : how equal ends were read, if they were taken as rounded.
    moved_limits : each censoring limit that rounding moved, as given and as read, in T's units.
    terms, terms_cov : any spread, floor and ceiling, and with them the covariance of theta.
    median_reached : with a spread, whether the data reach the median of F, which the intercept is.
    heterogeneity : Pearson's statistic, if its factor is in the covariances.
    open_intercept : whether the intercept's interval is open below, and above.
    region : if the likelihood has no maximum, the parameters that it does not rule out.
    weak_region : the same for a maximum whose scale is so vague that Fieller's limits may fail.
    follows_fieller : whether T is so weak that the table's tests and limits are Fieller's.
    offset : what predictions need to know of one. All else is that of T less the offset.
    random, first_stage : the random intercept and the first stage, if the model has either.
    unseen : a term of Y beside the error e that the engine describes. Without a spread, the table
        of F is that of their sum. With one it is that of e, and each prediction mixes over it.
    """

    estimator: Estimator
    params: Floats
    cov: Floats
    scale_cov: Floats | None
    exog_centre: Floats
    nobs: int
    rows: int
    dropped: int
    counted_rows: float
    trimmed: int
    clusters: int
    strata: int
    satterthwaite: SatterthwaiteDF | None
    weighted: bool
    llf: float
    converged: bool
    tails: tuple[bool, bool]
    coarse: bool
    interpolated: bool
    test_results: ScoreTestResults | None
    diagnostics: list[Diagnostic]
    censoring: Censoring | None
    rounding: str | None
    terms: Terms = Terms()
    terms_cov: Floats | None = None
    median_reached: bool | None = None
    heterogeneity: Heterogeneity | None = None
    region: LikelihoodRegion | None = None
    weak_region: LikelihoodRegion | None = None
    follows_fieller: bool = False
    open_intercept: tuple[bool, bool] = (False, False)
    offset: Offset | None = None
    random: RandomIntercept | None = None
    unseen: UnseenTerm | None = None
    first_stage: FirstStage | None = None
    moved_limits: list[list[float]] = field(default_factory=list)

    @property
    def has_subject_likelihood(self) -> bool:
        """Whether the likelihood is that of whole subjects, and so no sum over the rows."""
        return self.random is not None and self.estimator.dist is not None

    @property
    def estimated_count(self) -> int:
        """The number of parameters that are estimated."""
        return len(self.params) - (self.estimator.sigma is not None)

    @property
    def dispersion(self) -> float:
        """The factor by which the variances exceed those of binomial counts."""
        return 1.0 if self.heterogeneity is None else self.heterogeneity.factor

    @property
    def censor_z(self) -> float:
        """How clearly T moves the response, as a normal z; zero if the fit does not say."""
        return 0.0 if self.scale_cov is None else float(self.scale_cov[-1] ** -0.5)

    @property
    def intercept_is_mean(self) -> bool:
        """Whether the mean of Y is the intercept plus ``b'X``, in every row."""
        return not self.terms and not self.estimator.law_parameters

    @property
    def intercept_identified(self) -> bool:
        """Whether the data show all of F, and finely enough for its mean; or show its median."""
        if self.median_reached is not None:
            return self.median_reached
        return all(self.tails) and not self.coarse

    @property
    def has_cov(self) -> bool:
        """Whether there are standard errors."""
        return self.estimator.cov_type != "none"

    @property
    def df(self) -> Floats | None:
        """Each parameter's degrees of freedom, or None for the normal law."""
        if self.satterthwaite is None:
            return None
        return self.satterthwaite.df(np.eye(len(self.params)))

    @property
    def theta_cov(self) -> Floats:
        """The covariance of theta, which in the paper's model is the slopes."""
        return self.cov[1:, 1:] if self.terms_cov is None else self.terms_cov

    def predictors(self, exog: Any) -> LinearPredictors:
        """Return the fitted model's linear predictors for the covariates ``exog`` (n, m)."""
        theta = self._theta(self.params)
        known = self.estimator.response_range
        predictors = self.terms.predictors(theta, exog, self.exog_centre, known)
        return replace(predictors, unseen=self.unseen) if "spread" in self.terms else predictors

    def df_of_gradient(self, gradient: Floats, cov: Floats) -> Floats | None:
        """Return the degrees of freedom of each function with a ``gradient`` (n, r + p).

        That is in the r coefficients of F and in theta, whose covariance is ``cov``.

        Notes
        -----
        The part that passes through theta has the degrees of freedom of that contrast, and the rest
        has those of F's scale. The result is their harmonic mean, weighted by their variances. So a
        function that theta does not move, such as a ratio of one person's quantiles, has F's.
        """
        if self.satterthwaite is None:
            return None
        gradient = np.nan_to_num(gradient, posinf=0, neginf=0)
        theta_by_params = np.array([self._theta(unit) for unit in np.eye(len(self.params))])
        first = len(cov) - theta_by_params.shape[1]
        d_curve, d_theta = gradient[:, :first], gradient[:, first:]
        by_curve = np.einsum("ij,ij->i", d_curve @ cov[:first, :first], d_curve)
        by_theta = np.einsum("ij,ij->i", d_theta @ cov[first:, first:], d_theta)
        share = by_theta / np.maximum(np.abs(by_curve) + by_theta, 1e-300)

        theta_df = self._df_of_prediction(d_theta @ theta_by_params.T)
        df = 1 / (share / theta_df.clip(1) + (1 - share) / max(self._scale_df(), 1))
        return np.where((theta_df == 0) & (share > _NEGLIGIBLE_SHARE), 0, df)

    def df_at(self, exog: Any, with_bounds: bool = False) -> Any:
        """Return the degrees of freedom of a prediction for each row of ``exog`` (n, m).

        They are the least among those of the linear predictors that it uses, which include the
        floor's and the ceiling's only ``with_bounds``. None stands for the normal law.
        """
        if self.satterthwaite is None:
            return None
        if self.satterthwaite.is_constant:
            return self.satterthwaite.max_df
        if not self.terms:
            return self._df_of_prediction(stack(np.ones((1, len(exog))), exog.T).T)
        used = [block for block in self.terms.blocks if with_bounds or block not in BOUNDS]
        return np.min([self._df_of_prediction(self._contrasts(b, exog)) for b in used], axis=0)

    def _scale_df(self) -> float:
        """Return the degrees of freedom of F's scale or, if it has none, of F's place."""
        assert self.satterthwaite is not None
        centre = self.exog_centre[None]
        if "spread" in self.terms:
            contrast = self._contrasts("spread", centre)
        elif self.estimator.law_parameters:
            contrast = np.eye(len(self.params))[-1:]
        else:
            return float(np.min(self.df_at(centre)))
        return float(self._df_of_prediction(contrast)[0])

    def _theta(self, params: Floats) -> Floats:
        """Return theta from some parameters, which may end in those of a named law."""
        count = len(params) - len(self.estimator.law_parameters)
        return self.terms.theta(params[:count], self.exog_centre)

    def _contrasts(self, block: str, exog: Floats) -> Floats:
        """Return the contrasts of the parameters that give one block's linear predictor."""
        assert self.satterthwaite is not None
        columns = self.terms.columns[block]
        # The intercept comes before the blocks, and a spread's constant after them all.
        stop = self.terms.blocks[block].stop + 1
        first_slope = stop - len(columns)
        constant = {"slopes": 0, "spread": -1}.get(block, first_slope - 1)
        contrasts = np.zeros((len(exog), len(self.satterthwaite.working_cov)))
        contrasts[:, constant] = 1
        contrasts[:, first_slope:stop] = exog[:, columns]
        return contrasts

    def _df_of_prediction(self, contrasts: Any) -> Floats:
        """Return the degrees of freedom of ``contrasts``, with the tolerance of a prediction."""
        assert self.satterthwaite is not None
        return self.satterthwaite.df(contrasts, UNREPLICATED_SHARE_OF_PREDICTION)
