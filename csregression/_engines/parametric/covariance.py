"""The covariance of a named law's parameters: the information's inverse, or the sandwich."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from csregression._arrays import Floats, inverse
from csregression._engines.parametric.likelihood import (
    Likelihood,
    centred_jacobian,
    slope_count,
    uncentring,
)
from csregression._engines.parametric.mle import LawFit
from csregression._engines.parametric.profile import without_wald_interval
from csregression._engines.parametric.specification import expected_information
from csregression._inference.sandwich import (
    Sandwich,
    ScoreFactors,
    Units,
    block_regression,
    raise_variances,
)


class LawScores:
    """The `RowScores` of maximum likelihood, for the centred parameters.

    A row has a score for each linear predictor: its fitted Y, the log of its scale, and the logit
    of any estimated bound. They are signed as residuals, so as to rise with the predictor. Under
    a random intercept they are means over it, and only their sums over a subject are independent.
    """

    def __init__(self, fit: LawFit) -> None:
        self.fit = fit
        self._sample = fit.model.sample
        self.units = Units.of(self._sample)
        columns = self._sample.terms.columns or {"slopes": list(range(len(self._sample.exog)))}
        self._blocks = {"slopes": columns["slopes"], "spread": []} | columns

    @cached_property
    def sandwich(self) -> Sandwich:
        """The sandwich, whose bread is the inverse of the observed information."""
        jacobian = centred_jacobian(self._sample, self.fit.omega)
        bread = jacobian @ self.fit.cov @ jacobian.T
        if self.units.iid:
            return Sandwich(self.units, bread, self._scores)
        leverage = block_regression(self._sample, self._blocks, self._curvature)
        information = None if self._sample.weighted else inverse(bread)
        residual = self._residual.ravel()
        return Sandwich(self.units, bread, self._scores, leverage, residual, model_meat=information)

    def covariance(self, cov_type: str) -> Floats:
        """Return the covariance of the reported parameters, of the kind asked for."""
        size = self.fit.model.fixed_size
        return self.joint_covariance(cov_type)[:size, :size]

    def joint_covariance(self, cov_type: str) -> Floats:
        """Return that of the parameters and then of the deviation of any random intercept."""
        change = uncentring(self._sample)
        jacobian = change @ centred_jacobian(self._sample, self.fit.omega)
        if cov_type == "expected" and not self.fit.penalties:
            expected = self.fit.model.covariance(expected_information(self.fit), inverse)
            return jacobian @ expected @ jacobian.T
        model_based = jacobian @ self.fit.cov @ jacobian.T
        if cov_type not in ("sandwich", "cluster"):
            return model_based
        cov = change @ self.sandwich.cov @ change.T
        if not self.fit.penalties:
            return cov
        # Separated rows have no residuals, so the parameters that they carry would pass for
        # certain.
        separated = without_wald_interval(self.fit, self.fit.penalties)
        separated = np.pad(separated, (0, len(cov) - len(separated)), mode="edge")
        raised = raise_variances(cov, model_based)
        kept = np.where(separated, 1, np.sqrt(cov.diagonal() / raised.diagonal().clip(1e-300)))
        return raised * np.outer(kept, kept)

    @property
    def at_estimate(self) -> Floats:
        """(p, n) the rows' weighted scores, with no jackknife."""
        return np.asarray(self._scores(0.0).columns)

    def design_effect(self) -> float:
        """Return the factor by which clusters raise the variance of the score for the location."""
        if self.units.clusters is None:
            return 1.0
        return self.sandwich.design_effect(self._residual[0])

    def effective_parameters(self) -> float:
        """Return the number of parameters, each counted as its design effect (Lumley and Scott)."""
        if self.units.iid:
            return int(self.fit.model.free.sum())
        variance = self.units.score_variance(self.at_estimate)
        return float((self.sandwich.bread * variance).sum())

    def _scores(self, shifts: Any) -> ScoreFactors:
        """Return (p, n) the rows' scores, once the linear predictors have risen by ``shifts``."""
        residual = self._residual
        if np.ndim(shifts):
            residual = residual + self._curvature * shifts.reshape(residual.shape)
        exog = np.asarray(self._sample.exog)
        rows = []
        for (block, columns), of_block in zip(self._blocks.items(), residual, strict=True):
            if block != "spread":
                rows.append(of_block[None])
            rows.append(exog[columns] * of_block)
        rows.append(residual[1])
        if self._sample.subjects is not None:
            rows.append(self._over_parts(lambda part: part.w * _residuals(part)[0]))
        return ScoreFactors(np.vstack(rows), np.ones(residual.shape[1]))

    @cached_property
    def _residual(self) -> Floats:
        """(blocks, n) minus the derivative of the weighted log likelihood in each predictor."""
        return self._over_parts(_residuals)

    @cached_property
    def _curvature(self) -> Floats:
        """(blocks, n) the derivative of each residual, without its terms of mean zero."""
        return self._over_parts(_curvatures)

    def _over_parts(self, of_rows: Callable[[Likelihood], Floats]) -> Floats:
        """Return the rows' weighted means of a function over the parts of the likelihood."""
        parts = self.fit.likelihood.parts()
        return self._sample.weight * sum(
            part.row_share * of_rows(part.likelihood) for part in parts
        )


def _residuals(likelihood: Likelihood) -> Floats:
    """Return (blocks, n) minus the derivative of each row's log likelihood in each predictor."""
    mass = likelihood.mass
    of_location = likelihood.posterior * likelihood.k * mass.z
    of_scale = likelihood.posterior * (likelihood.z * mass.z + likelihood.k * mass.k)
    of_bounds = [-score for score in likelihood.bound_scores.values()]
    return np.array([of_location, of_scale, *of_bounds])


def _curvatures(likelihood: Likelihood) -> Floats:
    """Return (blocks, n) the derivatives of the `_residuals`, without their terms of mean zero."""
    mass = likelihood.mass
    z, k = likelihood.z, likelihood.k
    of_location = -likelihood.posterior * k**2 * mass.zz
    of_scale = -likelihood.posterior * (z**2 * mass.zz + 2 * z * k * mass.zk + k**2 * mass.kk)
    of_bounds = [score**2 for score in likelihood.bound_scores.values()]
    return np.array([of_location, of_scale, *of_bounds]).clip(0)


#: The variance of a known scale, whose z must stay finite.
_KNOWN = 1e-200


def log_steepness_covariance(fit: LawFit, cov: Floats) -> Floats:
    """Return what Fieller's intervals need, as `scale_covariance` lays it out.

    T's coefficient is one over the scale at the mean covariates, which holds any random intercept
    too. ``cov`` is the `LawScores.joint_covariance`.
    """
    model = fit.model
    sample = model.sample
    centring = np.linalg.inv(uncentring(sample))
    d_log_c = -centring[model.fixed_size - 1]
    if sample.subjects is not None:
        c, loading = fit.omega[[0, -1]]
        whole = model.law.deviation**2 + loading**2
        d_log_c = (model.law.deviation**2 * d_log_c - loading * c * centring[-1]) / whole
    covariances = cov @ d_log_c
    return np.append(covariances[: 1 + slope_count(sample)], max(d_log_c @ covariances, _KNOWN))
