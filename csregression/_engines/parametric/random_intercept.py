"""What a named law's maximum says of its random intercept: the variance, its test, the effects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from csregression._arrays import Floats
from csregression._engines.parametric.likelihood import LawModel, uncentring
from csregression._engines.parametric.mle import LawFit, fit_law
from csregression._engines.parametric.quadrature import SubjectLikelihood
from csregression._inference.variance_components import RandomIntercept

#: A search that ends within this many standard errors of a variance of zero was heading for it.
#: Numerical.
AT_ZERO = 2e-3


def random_intercept(maximum: LawFit, cov: Floats) -> RandomIntercept:
    """Describe the random intercept, from the ``cov`` of the parameters and its deviation."""
    likelihood = maximum.likelihood
    assert isinstance(likelihood, SubjectLikelihood)
    model = likelihood.model
    c, loading = maximum.omega[[0, -1]]
    if abs(loading) < AT_ZERO * maximum.cov[-1, -1] ** 0.5:
        loading = 0.0
    deviation = model.law.deviation
    ratio = float(loading / deviation) ** 2
    mode, information = likelihood.modes
    precision = information * deviation**2
    shrinkage = ratio * precision / (1 + ratio * precision)

    # The log of the scale at the mean covariates and the deviation of u come last.
    centring = np.linalg.inv(uncentring(model.sample))[-2:]
    jacobian = np.array([[-2 * ratio, 2 * loading * c / deviation**2], [1, 0]]) @ centring
    ratio_cov = jacobian @ cov @ jacobian.T
    # At a ratio of zero the delta method fails, and the information of a normal model stands in.
    rates = precision * (1 - shrinkage) + 1e-100
    ratio_cov[0, 0] = np.maximum(ratio_cov[0, 0], 2 / np.sum(rates**2))
    noise_ratio = max(float(np.sum(rates**2) / np.sum(rates**3)) - ratio, 1e-12)

    effects = loading * mode / c
    # A ratio that is too low by chance would make every effect look certain.
    ample_ratio = ratio + np.sqrt(ratio_cov[0, 0]) / 2
    variance = (deviation / c) ** 2 * ample_ratio / (1 + ample_ratio * precision)
    from_ratio = (effects * (1 - shrinkage) / max(ratio, noise_ratio)) ** 2 * ratio_cov[0, 0]
    record = RandomIntercept(
        ratio=ratio,
        sd_error=deviation / c,
        cov=ratio_cov,
        noise_ratio=noise_ratio,
        df=max(len(mode) - _between_subjects(likelihood), 1),
        pvalue=np.nan,
        effects=effects,
        effect_variances=variance + from_ratio,
        shrinkage=shrinkage,
        nodes=model.nodes,
        cov_with_params=cov[-1] * np.append(np.full(len(cov) - 1, np.sign(loading)), 1),
    )
    return replace(record, pvalue=_test_of_zero(maximum, record))


def _between_subjects(likelihood: SubjectLikelihood) -> int:
    """Count the intercept, and the columns of X that are constant within every subject."""
    model = likelihood.model
    codes = model.subjects.codes
    a_row = np.zeros(model.subjects.count, dtype=np.intp)
    a_row[codes] = np.arange(len(codes))
    columns = list(model.designs["index"])[1:]
    return sum(bool(np.allclose(column, column[a_row[codes]], 1e-9, 0)) for column in columns)


def _test_of_zero(maximum: LawFit, record: RandomIntercept) -> float:
    """Return the one-sided p-value of a variance of zero, which lies on the boundary.

    It is the likelihood ratio's, or Wald's under survey weights or clusters coarser than subjects.
    """
    model = maximum.model
    sample = model.sample
    is_coarser = sample.clusters is not None and sample.clusters.count < len(record.effects)
    if sample.weighted or is_coarser or not record.ratio:
        total = record.ratio + record.noise_ratio
        z = np.log(total / record.noise_ratio) * total / record.cov[0, 0] ** 0.5
    else:
        independent = replace(sample, subjects=None)
        plain = LawModel(model.dist, independent, model.known_range, model.unit, model.sigma)
        start = (maximum.omega / np.where(model.in_index, np.sqrt(1 + record.ratio), 1))[:-1]
        z = np.sqrt(max(2 * (maximum.loglike - fit_law(plain, [start]).loglike), 0))
    return float(special.ndtr(-z))
