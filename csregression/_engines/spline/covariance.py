"""The row scores of a fit by the spline, and the covariance of theta."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats
from csregression._engines.spline.solution import MODEL_VARIANCE_SHARE, SplineSolution
from csregression._inference.leverage import Leverage, block_regression
from csregression._inference.sandwich import Sandwich, ScoreFactors
from csregression._inference.units import Units


class SplineScores:
    """The `RowScores` of the spline's estimators, in the sample's order."""

    def __init__(self, solution: SplineSolution) -> None:
        self.solution = solution
        units = Units.of(solution.sample)
        residual, curvature = _block_residuals(solution)
        blocks: Any = solution.sample.terms.columns or {"slopes": slice(None)}
        leverage = block_regression(solution.sample, blocks, curvature)
        self._inflation = _score_inflation(solution, units, leverage)

        def scores(shifts: Any) -> ScoreFactors:
            columns = solution.row_scores(solution.linear.instruments, shifts)
            return ScoreFactors(columns, self._inflation)

        if units.iid:
            self.sandwich = Sandwich(units, solution.linear.bread, scores)
        else:
            self.sandwich = Sandwich(
                units, solution.linear.bread, scores, leverage, residual.ravel()
            )

    def covariance(self) -> Floats:
        """Return theta's sandwich covariance, with the derivative that the model expects.

        As for one threshold, independent and unweighted individuals lean on the model's variance.
        """
        instruments, bread, bias_cov = self.solution.linear
        cov = self.sandwich.cov
        if self.sandwich.units.iid:
            information = self.solution.information(
                lambda chunk: instruments(chunk) * self._inflation[chunk.rows, None]
            )
            cov = cov + MODEL_VARIANCE_SHARE * (bread @ information @ bread.T - cov)
        return cov + bias_cov

    def design_effect(self) -> float:
        """Return the factor by which clusters raise the variance of a trend in F."""
        if self.solution.sample.clusters is None:
            return 1.0
        trend = trend_scores(self.solution, self.sandwich.jackknife_shifts)
        return self.sandwich.design_effect(trend)


def trend_scores(solution: SplineSolution, shifts: Any = 0.0) -> Floats:
    """Return (n,) the rows' scores for a change of F's logit by F itself, less its mean.

    That mean is weighted by the information. For ``shifts``, see `SplineSolution.residuals`.
    """
    chunks = solution.spline.chunks
    total = sum(chunk.information.sum() for chunk in chunks)
    centre = sum((chunk.information * chunk.cdf).sum() for chunk in chunks) / total
    trend = expit(solution.spline.logits)[:, None] - centre
    return solution.row_scores(lambda chunk: chunk.interpolate(trend), shifts)[0]


#: Up to this many individuals, the score's derivative is also measured. In larger samples the score
#: is linear over its noise. Checked by the field study.
MEASURED_NOBS = 20_000
#: It is measured across this many standard errors. Checked by the field study.
MEASURED_ACROSS = 1.5


def measured_inflation(solution: SplineSolution, cov: Floats) -> Floats:
    """Return (p,) the factor on each standard error when the score's derivative is measured.

    It is measured by central differences, across a few standard errors, since heaps in the data
    can make the score much flatter than the model expects. Only the slopes of X are moved: in a
    floor or a ceiling the score is curved even when all is well.
    """
    factor = np.ones(len(cov))
    slopes = solution.sample.terms.blocks["slopes"]
    if solution.sample.nobs > MEASURED_NOBS:
        return factor
    if not len(factor[slopes]) or not (cov.diagonal() > 0).all():
        return factor

    # The columns of ``steps`` are a multiple of a square root of the slopes' covariance.
    error = np.sqrt(cov.diagonal()[slopes])
    values, vectors = np.linalg.eigh(cov[slopes, slopes] / np.outer(error, error))
    across = MEASURED_ACROSS
    steps = across * error[:, None] * (vectors * np.sqrt(values.clip(1e-12))) @ vectors.T
    theta_steps = np.pad(steps.T, [(0, 0), (0, len(cov) - len(steps))])

    def score_at(step: Floats) -> Floats:
        return replace(solution, theta=solution.theta + step).rising_sum()

    differences = np.array([score_at(step) - score_at(-step) for step in theta_steps])
    # What the expected derivative makes of the score's change, in units of the step taken.
    relative_slope = np.linalg.solve(steps, (solution.linear.bread @ differences.T / 2)[slopes])
    measured_root = steps @ np.linalg.pinv(relative_slope) / across
    factor[slopes] = np.sqrt((measured_root**2).sum(axis=1)) / error
    return factor


#: The spline is taken to hide at most this share of the rows' noise. Checked by the field study.
MOST_HIDDEN_NOISE = 0.5


def _score_inflation(solution: SplineSolution, units: Units, leverage: Leverage) -> Floats:
    """Return (n,) the factor on each row's score for the noise that the fit hides.

    The spline hides its share of the degrees of freedom. Independent individuals also get the
    first-order jackknife here, since the sandwich corrects only the others for leverage.
    """
    parameters = solution.spline.effective_parameters - 1
    hidden = min(parameters / solution.pilot.informative_nobs, MOST_HIDDEN_NOISE)
    jackknife = np.ones(len(units.count))
    if units.iid:
        jackknife += leverage.hat_values.reshape(-1, len(units.count)).sum(axis=0).clip(max=1)
    return jackknife / np.sqrt(1 - hidden)


def _block_residuals(solution: SplineSolution) -> tuple[Floats, Floats]:
    """Return (blocks, n) each row's score for each linear predictor, and its derivative in that."""
    residuals = []
    curvatures = []
    for chunk in solution.spline.chunks:
        rates = np.stack(list(solution.block_rates(chunk).values()), axis=2)
        weights = np.stack(list(solution.block_rates(chunk, in_score=True).values()), axis=2)
        residuals.append((weights * chunk.residual[..., None]).sum(axis=0))
        curvatures.append((weights * chunk.times_information(rates)).sum(axis=0))
    factor = solution.scale.weight_factor
    return np.concatenate(residuals).T / factor, (np.concatenate(curvatures).T / factor).clip(0)
