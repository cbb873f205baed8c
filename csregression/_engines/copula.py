"""The correlation within a subject where F is unknown, by a normal copula over the fitted F.

Each end is taken to its normal score under F. Those scores follow a normal law with a random
intercept, which is fitted with the model's own terms, so that its errors allow for F's.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from csregression._arrays import Floats
from csregression._core.laws import LAWS
from csregression._core.sample import Sample
from csregression._curves.curve import Curve
from csregression._engines.parametric.covariance import LawScores
from csregression._engines.parametric.engine import LawMaximum
from csregression._engines.parametric.random_intercept import random_intercept
from csregression._inference.fit import Estimator, Fit
from csregression._inference.sandwich import raise_variances
from csregression._inference.variance_components import RandomIntercept

_NORMAL = LAWS["normal"]


def fit_copula(sample: Sample, fit: Fit, curve: Curve) -> tuple[RandomIntercept, bool]:
    """Return the random intercept in the units of T, and whether its search converged."""
    sample = sample.in_general_form()
    assert sample.ends is not None and sample.subjects is not None
    predictors = fit.predictors(sample.exog.T + sample.exog_centre)
    continued = curve.with_logistic_tails()

    def normal_scores(censor: Floats) -> Floats:
        index = predictors.index(censor + sample.censor_centre)
        scores = _NORMAL.from_logit(continued.read(continued.logit, index))
        return np.where(np.isinf(censor), censor, scores)

    ends, censor = normal_scores(sample.ends), normal_scores(sample.censor)
    scored = replace(sample, ends=ends, censor=censor, censor_centre=0.0)
    estimator = Estimator("mle", response_range=fit.estimator.response_range, dist="normal")
    maximum = LawMaximum.of(estimator, scored).fit
    # The copula may be wrong, and a sandwich of a few subjects' variance is often too small.
    scores = LawScores(maximum)
    cov = raise_variances(
        scores.joint_covariance("cluster"), scores.joint_covariance("information")
    )
    found = random_intercept(maximum, cov if fit.has_cov else np.full(cov.shape, np.nan))

    # A subject's effect is the distance of its median from that of everyone.
    whole = found.sd_error * np.sqrt(1 + found.ratio)
    score = found.effects / whole
    error = np.sqrt(found.effect_variances) / whole
    rows = np.bincount(sample.subjects.codes)
    scale = (
        np.bincount(sample.subjects.codes, np.broadcast_to(predictors.scale, len(censor))) / rows
    )
    low, own, high = scale * continued.quantile(special.ndtr([score - error, score, score + error]))
    deviation, log_variance = _normal_deviation(curve)
    d_log_error = np.array([1, -0.5 / (1 + found.ratio)])
    record = replace(
        found,
        sd_error=deviation / np.sqrt(1 + found.ratio),
        cov=found.cov[0, 0] * np.outer(d_log_error, d_log_error) + np.diag([0, log_variance]),
        effects=own - scale * continued.quantile(np.array(0.5)),
        effect_variances=((high - low) / 2) ** 2,
        cov_with_params=None,
    )
    return record, maximum.converged and maximum.is_accurate


def _normal_deviation(curve: Curve) -> tuple[float, float]:
    """Return the standard deviation of the normal law with F's quartiles, and its log's variance.

    Quartiles that the data do not reach are replaced by the quantiles that they do.
    """
    levels = np.clip([0.25, 0.75], *curve.reach)
    if np.ptp(levels) < 0.1:
        levels = curve.reach.clip(1e-6, 1 - 1e-6)
    points = curve.quantile(levels)
    distance = max(float(np.ptp(points)), curve.tolerance)
    d_logit = curve.stencil(points).read(curve.d_logit.T)
    gradient = d_logit @ (np.array([1, -1]) / curve.read(curve.rate, points)) / distance
    variance = curve.table_covariance(gradient[None])[0].item()
    return distance / max(float(np.ptp(special.ndtri(levels))), 1e-9), variance
