"""The record of a diagnosed fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from csregression._arrays import Floats
from csregression._core.bounds import BOUNDS
from csregression._core.factored import stack
from csregression._core.terms import LinearPredictors, Terms
from csregression._diagnostics.estimate import Censoring
from csregression._diagnostics.heterogeneity import Heterogeneity
from csregression._diagnostics.records import Diagnostic
from csregression._diagnostics.score_tests import ScoreTestResults
from csregression._inference.region import LikelihoodRegion
from csregression._inference.satterthwaite import SatterthwaiteDF
from csregression._solving.estimator import Estimator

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
    terms, terms_cov : any spread, floor and ceiling, and with them the covariance of theta.
    median_reached : with a spread, whether the data reach the median of F, which the intercept is.
    heterogeneity : Pearson's statistic, if its factor is in the covariances.
    open_intercept : whether the intercept's interval is open below, and above.
    region : if the likelihood has no maximum, the parameters that it does not rule out.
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
    open_intercept: tuple[bool, bool] = (False, False)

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
        return self.terms.predictors(theta, exog, self.exog_centre, self.estimator.response_range)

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
