"""A subject's own predictions: the error within a subject, beside its own random intercept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from csregression._arrays import Floats, Ints
from csregression._core.laws import LAWS
from csregression._core.sample import Clusters
from csregression._core.unseen import UnseenTerm
from csregression._curves import raw_shares
from csregression._curves.curve import Curve
from csregression._inference.fit import Fit
from csregression._inference.tabulation import error_law_curve
from csregression._inference.variance_components import RandomIntercept
from csregression._prediction.gradients import quantile_gradient
from csregression._reading.dataset import Dataset


def given_subjects(
    fit: Fit, curve: Curve, data: Dataset, chosen: Ints
) -> tuple[Fit, Curve, list[UnseenTerm]]:
    """Return the fit and the table of e, and the effect of each of the ``chosen`` subjects.

    Each effect is one more coefficient of that table. It errs by what its own rows leave open, and
    takes up its share of the error in their fitted median (Booth and Hobert 1998).
    """
    random = fit.random
    assert random is not None and data.subjects is not None
    fit = replace(fit, unseen=None, region=None)
    if fit.estimator.dist is None:
        within = _within_subject(curve, random)
    else:
        within = error_law_curve(fit, curve.span, curve.thresholds)

    weight = data.weight()
    sums = Clusters.of(data.subjects).totals(np.vstack([np.ones(len(weight)), data.exog]), weight)
    own_means = fit.predictors((sums[1:, chosen] / sums[0, chosen]).T)
    d_median = quantile_gradient(within, own_means, within.quantile(np.array([0.5])))
    loadings = -random.shrinkage[chosen, None] * d_median.of_rows(np.arange(len(chosen)))
    with_others = np.nan_to_num(loadings) @ within.cov
    own = with_others @ np.nan_to_num(loadings).T + np.diag(random.effect_variances[chosen])
    effects = [
        UnseenTerm(np.array([effect]), np.ones(1), unit[None])
        for effect, unit in zip(random.effects[chosen], np.eye(len(chosen)), strict=True)
    ]
    return fit, within.with_coefficients(with_others, own), effects


def _within_subject(curve: Curve, random: RandomIntercept) -> Curve:
    """Return the law that the normal copula gives the median subject, from that of everyone.

    Its normal scores are those of F, over the root of one less the correlation.
    """
    normal = LAWS["normal"]
    stretch = np.sqrt(1 + random.ratio)

    def logit_slope(z: Floats) -> Floats:
        return np.exp(normal.log_density(z) - normal.log_cdf(z) - normal.log_survival(z))

    scores = normal.from_logit(curve.logit)
    own_scores = stretch * scores
    factor = stretch * logit_slope(own_scores) / logit_slope(scores)
    d_logit = factor[:, None] * curve.d_logit
    rate = factor * curve.rate
    within = replace(
        curve,
        logit=normal.log_cdf(own_scores) - normal.log_survival(own_scores),
        rate=rate,
        d_logit=d_logit,
        d_log_rate=np.gradient(d_logit, curve.nodes, axis=0) / rate[:, None],
        reach=special.ndtr(stretch * special.ndtri(curve.reach)),
        outer_groups=raw_shares.NONE,
        runs=raw_shares.NO_RUNS,
        faint_runs=raw_shares.NO_RUNS,
        small_design=None,
    )
    d_ratio = logit_slope(own_scores) * own_scores / (2 * (1 + random.ratio))
    apart = np.zeros((1, len(curve.cov)))
    return within.with_coefficients(apart, random.cov[:1, :1], d_ratio[:, None])
