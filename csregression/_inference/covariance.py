"""The joint covariance of the intercept and the slopes, from each row's influence."""

from dataclasses import dataclass

import numpy as np

from csregression._arrays import Floats, Ints, chunks, gram, inverse
from csregression._curves.npmle import over_variance
from csregression._estimation.solution import Solution
from csregression._inference.intercept import mean_covariates, sparsity


@dataclass(frozen=True)
class Influence:
    """How the responses' noise reaches the estimates. Rows are in the order of the index.

    An estimate that moves by ``loading[i] * weight[i] * (delta[i] - F[i])`` has
    the variance ``sum over clusters of (sum of loading * noise) ** 2``.

    Attributes
    ----------
    slopes : (k, n) the slopes' loadings.
    noise : (n,) a row's weighted residual, or its standard deviation.
    groups : (n,) cluster numbers from zero, or None for independent rows.
    """

    slopes: Floats
    noise: Floats
    groups: Ints | None

    def totals(self, loadings: Floats) -> Floats:
        """Return (p, clusters) sums of ``loadings`` (p, n) times the noise."""
        if self.groups is None:
            return loadings * self.noise
        sums = [np.bincount(self.groups, row * self.noise) for row in loadings]
        return np.array(sums, dtype=float).reshape(len(loadings), self.groups.max() + 1)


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
    loadings = -linear.bread @ linear.instruments()
    reach = -np.einsum("ji,ji->i", loadings, linear.centred)
    count = sample.count[index.order]
    sampling = index.weight / count
    variance = linear.cdf * (1 - linear.cdf)

    if groups is None and not sample.weighted:
        noise = np.sqrt(count * variance)
    else:
        residual = index.delta - linear.cdf
        # F and the gain were fitted to these residuals too, so they are rescaled
        # to the model's variance where the slopes draw their information.
        focus = index.weight * (reach * linear.gain if len(loadings) else 1)
        seen = float(focus @ residual**2)
        residual *= np.sqrt(max(float(focus @ variance) / seen, 1)) if seen > 0 else 1
        noise = residual * (sampling * np.sqrt(count) if groups is None else index.weight)

    if groups is None:
        noise *= 1 + np.minimum(reach * linear.density * sampling, 1)
        return Influence(loadings, noise, None)
    moves = Influence(loadings, noise, groups).totals(loadings)
    for move, column in zip(moves, linear.centred, strict=True):
        noise -= index.weight * linear.density * column * move[groups]
    clusters = moves.shape[1]
    return Influence(loadings, noise * np.sqrt(clusters / (clusters - 1)), groups)


def covariance(solution: Solution) -> Floats:
    """Return the covariance of the intercept and the slopes.

    The intercept's error is that of the mean of F at the true slopes, less
    ``a'`` times the slopes' error. So its variance is the paper's
    ``a'Va + integral of F (1 - F) / (n g)``, and its covariance with them ``-a'V``.
    With ``cov_type="information"``, V is the inverse of the paper's information.
    """
    sample, index, linear = solution.sample, solution.index, solution.linear
    influence = find_influence(solution)
    mean, slopes = -sparsity(index, linear.cdf), influence.slopes
    cov = np.zeros((len(slopes) + 1, len(slopes) + 1))
    for part in chunks(len(mean)) if influence.groups is None else [slice(None)]:
        rows = Influence(slopes[:, part], influence.noise[part], influence.groups)
        totals = rows.totals(np.concatenate([mean[None, part], rows.slopes]))
        cov += totals @ totals.T
    if solution.estimator.cov_type == "information":
        cov[0, 1:] = cov[1:, 0] = 0
        ratio = over_variance(linear.density, linear.cdf, solution.estimator.trim)
        cov[1:, 1:] = inverse(gram(linear.centred, index.weight * linear.density * ratio))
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
    """Raise each variance to that in ``floor``, keeping the correlations."""
    factor = np.sqrt(np.maximum(floor.diagonal() / np.maximum(cov.diagonal(), 1e-200), 1))
    raised = cov * np.outer(factor, factor)
    np.fill_diagonal(raised, np.maximum(cov.diagonal(), floor.diagonal()))
    return raised
