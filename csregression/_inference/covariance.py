"""The joint covariance of the intercept and the slopes, from each row's influence."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from csregression._arrays import Floats, Ints, chunks, inverse
from csregression._curves.npmle import over_variance
from csregression._estimation.solution import Solution
from csregression._factored import quadratic, squares
from csregression._inference.intercept import mean_covariates, sparsity


@dataclass(frozen=True)
class Influence:
    """How the responses' noise reaches the estimates. Rows are in the order of the index.

    An estimate that moves by ``loading[i] * weight[i] * (delta[i] - F[i])`` has
    the variance ``sum over clusters of (sum of loading * noise) ** 2``.

    Attributes
    ----------
    bread, columns, factor : the slopes' loadings are ``-bread @ columns * factor``.
    noise : (n,) a row's weighted residual, or its standard deviation.
    groups : (n,) cluster numbers from zero, or None for independent rows.
    """

    bread: Floats
    columns: Any
    factor: Any
    noise: Floats
    groups: Ints | None

    def totals(self, loadings: Any) -> Floats:
        """Return (p, clusters) sums of ``loadings`` (p, n) times the noise."""
        assert self.groups is not None
        starts = np.arange(len(self.noise) + 1)
        return loadings @ sparse.csr_array((self.noise, self.groups, starts))

    def moves(self) -> Floats:
        """Return (k, clusters) how far each cluster moves the slopes."""
        return -self.bread @ replace(self, noise=self.noise * self.factor).totals(self.columns)


def find_influence(solution: Solution) -> Influence:
    """Return the influence of each row, with the small-sample corrections.

    Independent, unweighted individuals have the model's variance F (1 - F), as
    in the paper's B. Sampling weights can depend on the response, and clusters
    are dependent, so those need the residuals themselves.

    The slopes were fitted to each unit, which hides part of its noise. The
    first-order jackknife restores it: a unit's influence ``d`` grows by
    ``A^-1 A_unit d``, which for one individual is the factor one plus leverage.
    """
    sample, index, linear = solution.sample, solution.index, solution.linear
    groups = None if sample.groups is None else sample.groups[index.order]
    columns, factor = linear.instruments
    reach = quadratic(columns, linear.bread, linear.centred)
    reach *= factor
    sampling = index.weight / index.count if sample.weighted else 1.0
    if groups is None and not sample.weighted:
        noise = _leverage(reach, linear.density, sampling)
        for part in chunks(len(noise)):
            noise[part] *= np.sqrt(index.count[part] * linear.cdf[part] * (1 - linear.cdf[part]))
        return Influence(linear.bread, columns, factor, noise, None)

    residual, variance = index.delta - linear.cdf, linear.cdf * (1 - linear.cdf)
    # F and the gain were fitted to these residuals too, so they are rescaled
    # to the model's variance where the slopes draw their information.
    focus = index.weight * (reach * linear.gain if len(columns) else 1)
    seen = float(focus @ residual**2)
    residual *= np.sqrt(max(float(focus @ variance) / seen, 1)) if seen > 0 else 1
    if groups is None:
        noise = (
            residual * sampling * np.sqrt(index.count) * _leverage(reach, linear.density, sampling)
        )
        return Influence(linear.bread, columns, factor, noise, None)
    noise = residual * index.weight
    moves = Influence(linear.bread, columns, factor, noise, groups).moves()
    for move, column in zip(moves, linear.centred, strict=True):
        noise -= index.weight * linear.density * column * move[groups]
    clusters = moves.shape[1]
    return Influence(
        linear.bread, columns, factor, noise * np.sqrt(clusters / (clusters - 1)), groups
    )


def _leverage(reach: Floats, density: Floats, sampling: Any) -> Floats:
    """Turn ``reach`` into one plus each individual's leverage, which is at most one."""
    reach *= density
    reach *= sampling
    reach += 1
    return reach.clip(max=2, out=reach)


def covariance(solution: Solution) -> Floats:
    """Return the covariance of the intercept and the slopes.

    The intercept's error is that of the mean of F at the true slopes, less
    ``a'`` times the slopes' error. So its variance is the paper's
    ``a'Va + integral of F (1 - F) / (n g)``, and its covariance with them ``-a'V``.
    With ``cov_type="information"``, V is the inverse of the paper's information.
    """
    sample, index, linear = solution.sample, solution.index, solution.linear
    mean, size = -sparsity(index, linear.cdf), len(linear.bread) + 1
    influence = find_influence(solution)
    if influence.groups is None:
        cov, noise = np.empty((size, size)), influence.noise
        mean *= noise
        cov[0, 0] = mean @ mean
        noise *= influence.factor
        mean *= noise
        cov[0, 1:] = cov[1:, 0] = -linear.bread @ (influence.columns @ mean)
        variance = np.square(noise, out=noise)
        cov[1:, 1:] = linear.bread @ squares(influence.columns, variance) @ linear.bread
    else:
        totals = np.concatenate([influence.totals(mean[None]), influence.moves()])
        cov = totals @ totals.T
    if solution.estimator.cov_type == "information":
        cov[0, 1:] = cov[1:, 0] = 0
        ratio = over_variance(linear.density, linear.cdf, solution.estimator.trim)
        cov[1:, 1:] = inverse(squares(linear.centred, index.weight * linear.density * ratio))
    if linear.unseen is not None:
        cov[1:, 1:] += linear.unseen
    if index.separated:
        # F may jump anywhere in the gap, and no residual shows that.
        step = index.steps[0]
        cov[0, 0] += (index.values[step + 1] - index.values[step]) ** 2 / 12
    centred = shift_intercept(cov, mean_covariates(sample, index, linear))
    return shift_intercept(centred, sample.exog_centre)


def shift_intercept(cov: Floats, point: Floats) -> Floats:
    """Return the covariance after ``point' slopes`` is taken from the intercept."""
    change = np.eye(len(cov))
    change[0, 1:] = -point
    return change @ cov @ change.T


def at_least(cov: Floats, floor: Floats) -> Floats:
    """Raise each variance to that in ``floor``, keeping the correlations if they are possible.

    Under a flat score, rounding can leave a matrix that is no covariance. The floor's then serve.
    """
    correlation = _correlation(cov)
    if not np.abs(correlation).max() < 2 or np.linalg.eigvalsh(correlation)[0] < -1e-6:
        correlation = _correlation(floor)
    scale = np.sqrt(np.maximum(cov.diagonal(), floor.diagonal()))
    return correlation * np.outer(scale, scale)


def _correlation(cov: Floats) -> Floats:
    scale = np.sqrt(np.maximum(cov.diagonal(), 1e-200))
    correlation = (cov + cov.T) / (2 * np.outer(scale, scale))
    np.fill_diagonal(correlation, 1)
    return correlation
