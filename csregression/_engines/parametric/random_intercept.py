"""What a named law's maximum says of its random intercept: the variance, its test, the effects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from csregression._arrays import Floats
from csregression._engines.parametric.covariance import LawScores
from csregression._engines.parametric.likelihood import LawModel, uncentring
from csregression._engines.parametric.mle import LawFit, fit_law, newton, stopping_rule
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

    # A variance of zero lies on the boundary, so its test is one-sided.
    design_effect = _design_effect(maximum, cov) if ratio else 1.0
    root_at_zero = _root_at(maximum, 0, design_effect) if ratio else 0.0
    levels_off = ratio > 1 and ratio_cov[0, 0] > (LARGE_LOG_ERROR * (ratio + noise_ratio)) ** 2
    return RandomIntercept(
        ratio=ratio,
        sd_error=deviation / c,
        cov=ratio_cov,
        noise_ratio=noise_ratio,
        df=max(len(mode) - _between_subjects(likelihood), 1),
        pvalue=float(special.ndtr(-root_at_zero)),
        effects=effects,
        effect_variances=variance + from_ratio,
        shrinkage=shrinkage,
        nodes=model.nodes,
        cov_with_params=cov[-1] * np.append(np.full(len(cov) - 1, np.sign(loading)), 1),
        profile=_profile(maximum, ratio, design_effect, root_at_zero) if levels_off else None,
    )


def _between_subjects(likelihood: SubjectLikelihood) -> int:
    """Count the intercept, and the columns of X that are constant within every subject."""
    model = likelihood.model
    codes = model.subjects.codes
    a_row = np.zeros(model.subjects.count, dtype=np.intp)
    a_row[codes] = np.arange(len(codes))
    columns = list(model.designs["index"])[1:]
    return sum(bool(np.allclose(column, column[a_row[codes]], 1e-9, 0)) for column in columns)


def _design_effect(maximum: LawFit, cov: Floats) -> float:
    """Return that of u's deviation under survey weights or clusters coarser than the subjects."""
    sample = maximum.model.sample
    assert sample.subjects is not None
    is_coarser = sample.clusters is not None and sample.clusters.count < sample.subjects.count
    if not (sample.weighted or is_coarser):
        return 1.0
    return cov[-1, -1] / LawScores(maximum).joint_covariance("information")[-1, -1]


def _root_at(maximum: LawFit, ratio: float, design_effect: float) -> float:
    """Return the root of the deviance where the variances have this ratio, over a design effect."""
    model = maximum.model
    deviation = model.law.deviation
    # The start keeps the whole error as it is.
    shrunk = np.sqrt((1 + ratio) / (1 + (maximum.omega[-1] / deviation) ** 2))
    start = np.where(model.in_index & (model.sigma is None), shrunk, 1) * maximum.omega
    start[-1] = deviation * ratio**0.5
    if ratio:
        with np.errstate(all="ignore"):
            held = newton(LawFit(model.at(start)), stopping_rule(model), np.eye(model.size)[-1:])
    else:
        independent = replace(model.sample, subjects=None)
        plain = LawModel(model.dist, independent, model.known_range, model.unit, model.sigma)
        held = fit_law(plain, [start[:-1]])
    return float(np.sqrt(np.maximum(2 * (maximum.loglike - held.loglike), 0) / design_effect))


#: Wald's lower limit gives way to the likelihood's if the log of the ratio errs by more than this.
#: Checked by the panels study.
LARGE_LOG_ERROR = 0.35
#: The profile halves the ratio, from at most the first of these, until it falls below the second or
#: the root of the deviance passes the third. Numerical.
HIGHEST_PROFILED = 128.0
LOWEST_PROFILED = 0.5
DEEPEST_ROOT = 3.5


def _profile(maximum: LawFit, ratio: float, design_effect: float, root_at_zero: float) -> Floats:
    """Return (2, m) ratios that fall from the estimate to zero, and the roots of their deviance."""
    points = [(ratio, 0.0)]
    held = min(ratio, HIGHEST_PROFILED) / 2
    while held > LOWEST_PROFILED and points[-1][1] < DEEPEST_ROOT:
        points.append((held, _root_at(maximum, held, design_effect)))
        held /= 2
    ratios, roots = np.transpose([*points, (0.0, root_at_zero)])
    if not maximum.is_accurate:
        # The quadrature's error may have made that peak, so the fall counts from the next point.
        roots = np.sqrt((roots**2 - roots[1] ** 2).clip(0))
    return np.array([ratios, np.maximum.accumulate(roots)])
