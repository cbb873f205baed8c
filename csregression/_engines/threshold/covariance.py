"""The row scores of a fit to one threshold, and the covariance of its intercept and slopes."""

import numpy as np

from csregression._arrays import Floats, chunk_slices, inverse
from csregression._core.factored import quadratic, squares, stack
from csregression._curves.npmle import over_variance
from csregression._engines.threshold.intercept import mean_covariates, sparsity
from csregression._engines.threshold.solution import ThresholdSolution
from csregression._inference.sandwich import (
    CURVATURE_TRACE,
    Leverage,
    Sandwich,
    ScoreFactors,
    Units,
    shift_intercept,
    uncentring_matrix,
)


class ThresholdScores:
    """The `RowScores` of the paper's estimators, in the order of the index.

    Independent, unweighted individuals have the model's variance F (1 - F), as
    in the paper's B. Sampling weights can depend on the response, and clusters
    are dependent, so those need the residuals themselves.

    Attributes
    ----------
    noise : (n,) a row's weighted residual without its own unit, or its standard deviation.
    """

    def __init__(self, solution: ThresholdSolution) -> None:
        self.solution = solution
        if solution.sample.clusters is None and not solution.sample.weighted:
            self.sandwich, self.noise = _model_based(solution)
        else:
            self.sandwich, self.noise = _residual_based(solution)

    def covariance(self) -> Floats:
        """Return the covariance of the intercept and the slopes.

        The intercept's error is that of the mean of F at the true slopes, less
        ``a'`` times the slopes' error. So its variance is the paper's
        ``a'Va + integral of F (1 - F) / (n g)``, and its covariance with them ``-a'V``.
        With ``cov_type="information"``, V is the inverse of the paper's information.
        """
        solution = self.solution
        index = solution.index
        linear = solution.linear
        mean_scores = ScoreFactors(-sparsity(index, linear.cdf)[None], self.noise)
        mean_variance, cross = self.sandwich.joint_with(mean_scores)
        mean_variance = self.sandwich.floored(mean_variance, mean_scores)

        cov = np.zeros((len(index.slopes) + 1,) * 2)
        cov[:1, :1] = mean_variance
        if solution.estimator.cov_type == "information":
            cov[1:, 1:] = inverse(self.information())
        else:
            cov[1:, 1:] = self.sandwich.cov
            cov[:1, 1:] = cross
            cov[1:, :1] = cross.T
        if linear.bias_cov is not None:
            cov[1:, 1:] += linear.bias_cov
        if index.separated:
            # F may jump anywhere in the gap, and no residual shows that.
            step = index.steps[0]
            cov[0, 0] += (index.values[step + 1] - index.values[step]) ** 2 / 12

        at_mean_exog = shift_intercept(cov, mean_covariates(index, linear))
        return shift_intercept(at_mean_exog, solution.sample.exog_centre)

    def information(self) -> Floats:
        """Return n times the paper's ``I = E[f^2 Cov(X | U) / (F (1 - F))]``, within the trim."""
        index = self.solution.index
        linear = self.solution.linear
        weight = over_variance(linear.density, linear.cdf, self.solution.estimator.trim)
        weight *= index.weight * linear.density
        return squares(linear.centred, weight) + index.scatter(weight)

    def design_effect(self) -> float:
        """Return the factor by which clusters raise the variance of a trend in the index's rank."""
        if self.solution.sample.clusters is None:
            return 1.0
        index = self.solution.index
        # Tied rows share their middle rank, since their order is arbitrary.
        first = np.arange(len(index.weight)) if index.distinct is None else index.distinct
        tied_weight = np.add.reduceat(index.weight, first)
        centred_ranks = tied_weight.cumsum() - (tied_weight + tied_weight.sum()) / 2
        trend = centred_ranks.repeat(np.diff(first, append=len(index.weight)))
        return self.sandwich.design_effect(trend * self.noise)


def _influence_on_own_index(solution: ThresholdSolution) -> Floats:
    """Return (n,) how far a unit of each row's residual moves the fit at that row."""
    linear = solution.linear
    columns, factor = linear.instruments
    influence = quadratic(columns, linear.bread, linear.centred)
    influence *= factor
    return influence


#: The first-order jackknife raises a row's noise by this factor at most. Checked by the wald study.
MOST_JACKKNIFE_FACTOR = 2


def _model_based(solution: ThresholdSolution) -> tuple[Sandwich, Floats]:
    """Return the sandwich with the variance F (1 - F), and (n,) each row's standard deviation.

    Each is raised by one plus the row's leverage, which is the jackknife to the first order.
    """
    index = solution.index
    linear = solution.linear
    columns, factor = linear.instruments
    # One array is changed in place throughout, which spares a long sample's memory.
    noise = _influence_on_own_index(solution)
    noise *= linear.density
    noise += 1
    noise.clip(max=MOST_JACKKNIFE_FACTOR, out=noise)
    for rows in chunk_slices(len(noise)):
        cdf = linear.cdf[rows]
        noise[rows] *= index.count[rows] * np.sqrt(cdf * (1 - cdf))
    sandwich = Sandwich(
        units=Units(index.count, None, None),
        bread=linear.bread,
        scores=lambda shifts: ScoreFactors(columns, noise * factor),
        within_cells=index.scatter,
    )
    return sandwich, noise


def _residual_based(solution: ThresholdSolution) -> tuple[Sandwich, Floats]:
    """Return the jackknifed sandwich of the residuals, and (n,) each row's jackknifed residual.

    The working regression is on F, a constant and X.
    """
    sample = solution.sample
    index = solution.index
    linear = solution.linear
    columns, factor = linear.instruments
    residual = _rescaled_residuals(solution)
    d_residual = index.weight * linear.density

    score_weight = np.maximum(linear.score_weight, 0) if len(columns) else np.ones(len(residual))
    mean_curvature = score_weight @ d_residual / sample.nobs + 1e-100
    curvature = score_weight * d_residual + CURVATURE_TRACE * index.weight * mean_curvature
    centred_cdf = linear.cdf - curvature @ linear.cdf / curvature.sum()
    exog = sample.exog.take(index.order, axis=1)
    design = stack(np.array([centred_cdf, np.ones(len(residual))]), exog)
    # The coefficient of F is no parameter.
    to_params = np.pad(uncentring_matrix(sample.exog_centre), [(0, 0), (1, 0)])

    units = Units.of(sample, index.order)
    sandwich = Sandwich(
        units=units,
        bread=linear.bread,
        scores=lambda shifts: ScoreFactors(columns, (residual + d_residual * shifts) * factor),
        leverage=Leverage(units, design, to_params, curvature),
        residual=score_weight * residual,
    )
    return sandwich, residual + d_residual * sandwich.jackknife_shifts


def _rescaled_residuals(solution: ThresholdSolution) -> Floats:
    """Return (n,) the weighted residuals, scaled up to the model's variance if they fall short.

    F and the score weight were fitted to these residuals too. The two variances are compared
    where the slopes draw their information.
    """
    index = solution.index
    linear = solution.linear
    residual = index.delta - linear.cdf
    importance = index.weight
    if len(solution.slopes):
        importance = index.weight * (_influence_on_own_index(solution) * linear.score_weight)
    observed = float(importance @ residual**2)
    expected = float(importance @ (linear.cdf * (1 - linear.cdf)))
    factor = np.sqrt(max(expected / observed, 1)) if observed > 0 else 1
    return residual * (index.weight * factor)
