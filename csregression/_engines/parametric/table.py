"""The table of a fitted law, from the reported parameters alone."""

from dataclasses import replace

import numpy as np

from csregression._arrays import Floats
from csregression._core.terms import Terms
from csregression._curves.curve import Curve
from csregression._curves.law_curve import LawCurve, standard_table
from csregression._diagnostics.fit import Fit


def law_curve(fit: Fit, span: Floats, thresholds: Floats) -> LawCurve:
    """Tabulate the fit's law. ``span`` and ``thresholds`` are the ranges of the index and of T."""
    assert fit.estimator.dist is not None
    terms = fit.terms
    centring = np.linalg.inv(terms.uncentring(fit.exog_centre))
    location = fit.params[0]
    scale = np.exp(centring[-1] @ fit.params)
    table = standard_table(fit.estimator.dist)

    # The curve's two coefficients and theta, picked from the centred parameters. With a spread the
    # location is the last entry of theta, and the curve's own has no error.
    centred = np.eye(len(fit.params))
    if "spread" in terms:
        picked = np.vstack([np.zeros(len(centred)), centred[-1], centred[1:-1], centred[0]])
    else:
        picked = np.vstack([centred[0], centred[-1], centred[1:-1]])
    cov = picked @ centring @ fit.cov @ centring.T @ picked.T
    centre = np.zeros(len(cov) - 2)
    slopes = terms.blocks["slopes"]
    centre[slopes] = fit.exog_centre[slopes]

    slope = table.log_rate_slope
    return LawCurve(
        nodes=location + scale * table.z,
        logit=table.logit,
        rate=table.rate / scale,
        d_logit=np.column_stack([-table.rate / scale, -table.rate * table.z]),
        d_log_rate=np.column_stack([-slope / scale, -slope * table.z - 1]),
        cov=_without_boundary(cov, terms) if fit.region is not None else cov,
        centre=centre,
        tails=(True, True),
        reach=np.array([0.0, 1.0]),
        span=span,
        thresholds=thresholds,
        gaps=np.empty((0, 2)),
        npmle_steps=np.empty((3, 0)),
        npmle_cov=None,
        parameters=1.0 if "spread" in terms else 2.0,
        dist=fit.estimator.dist,
    )


def at_other_params(fit: Fit, curve: Curve, params: Floats) -> tuple[Fit, LawCurve]:
    """Return the fit and its curve at other parameters, such as those of a profile."""
    moved = replace(fit, params=params, region=None)
    return moved, law_curve(moved, curve.span, curve.thresholds)


#: A bound whose logit has a variance above this lies at 0 or 1, and its error is left to the
#: profile likelihood. Numerical.
BOUNDARY_VARIANCE = 100.0


def _without_boundary(cov: Floats, terms: Terms) -> Floats:
    """Condition the curve's covariance on each bound that lies at 0 or 1.

    The logit of such a bound has a vast variance that means nothing. Its profile gives its limits.
    """
    for bound in terms.bounds:
        block = slice(terms.blocks[bound].start + 2, terms.blocks[bound].stop + 2)
        if np.isfinite(cov).all():
            variances, directions = np.linalg.eigh(cov[block, block])
            vague = variances > BOUNDARY_VARIANCE
            with_vague = cov[:, block] @ directions[:, vague]
            cov = cov - (with_vague / variances[vague]) @ with_vague.T
    return cov
