"""The gradient of each kind of prediction, written once.

A gradient is in the curve's r coefficients and then in the p entries of theta, which is the order
of ``curve.cov``. Intervals, averages, effects and contrasts all take theirs from here.

Theta moves a row's index u at the rate ``curve.centre - x``, where x holds the row's
`LinearPredictors.effective_covariates`. In the paper's model those are its covariates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats, chunk_slices, rows_at_once
from csregression._core.laws import LAWS
from csregression._core.terms import LinearPredictors
from csregression._curves.curve import Curve
from csregression._curves.law_curve import LawCurve


@dataclass(frozen=True)
class IndexFunction:
    """A function of the index, known by its derivatives at the curve's N nodes.

    Attributes
    ----------
    d_coef : (N, r) its derivatives in the curve's coefficients.
    d_index : (N,) its derivative in the index.
    level_outside : whether it is constant beyond the nodes, and fixed at an infinite index.
    """

    curve: Curve
    d_coef: Floats
    d_index: Floats
    level_outside: bool = False

    def derivatives(self, u: Floats) -> tuple[Floats, Floats]:
        """Return its derivatives at each u: (n, r) in the coefficients, and (n,) in u."""
        stencil = self.curve.stencil(u)
        finite, inside = self._masks(u)
        return (finite * stencil.read(self.d_coef.T)).T, inside * stencil.read(self.d_index)

    def gradient(self, u: Floats, covariates: Any) -> Floats:
        """Return (n, r + p) its gradient for each row, whose ``covariates`` are (n, p)."""
        d_coef, d_index = self.derivatives(u)
        return np.hstack([d_coef, d_index[:, None] * (self.curve.centre - np.asarray(covariates))])

    def sum_derivatives(self, u: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of its weighted sum: (r,) in the coefficients, (n,) in each u."""
        stencil = self.curve.stencil(u)
        finite, inside = self._masks(u)
        d_coef = stencil.spread(weight * finite, len(self.d_coef)) @ self.d_coef
        return d_coef, weight * inside * stencil.read(self.d_index)

    def sum_gradient(self, u: Floats, covariates: Any, weight: Floats) -> Floats:
        """Return (r + p,) ``weight @ gradient``, without building each row's gradient."""
        d_coef, d_index = self.sum_derivatives(u, weight)
        return np.append(d_coef, d_index.sum() * self.curve.centre - d_index @ covariates)

    def errors(self, u: Floats, covariates: Any, direct: Floats | None = None) -> Floats:
        """Return (n,) its standard error for each row, without building each row's gradient.

        The variances are worked out at the nodes and interpolated. ``direct`` (n, p) is any
        derivative in theta that does not pass through u.
        """
        curve = self.curve
        coef_variance, with_theta = self.node_covariances
        all_rows = curve.stencil(u)
        variance = np.empty(len(u))
        for rows in chunk_slices(len(u), rows_at_once(len(curve.centre))):
            stencil = all_rows.take(rows)
            d_theta = curve.centre[:, None] - np.asarray(covariates[rows]).T
            d_theta = d_theta * stencil.read(self.d_index)
            if direct is not None:
                d_theta += direct[rows].T
            cross = 2 * stencil.read(with_theta.T) + curve.theta_cov @ d_theta
            variance[rows] = stencil.read(coef_variance) + np.einsum("ji,ji->i", d_theta, cross)
        return np.sqrt(variance.clip(0))

    @cached_property
    def node_covariances(self) -> tuple[Floats, Floats]:
        """At the nodes, (N,) its variance from the coefficients, and (N, p) that with theta."""
        return self.curve.table_covariance(self.d_coef)

    def _masks(self, u: Floats) -> tuple[Any, Any]:
        """Mark the rows at which the function moves with the coefficients, and with u."""
        if not self.level_outside:
            everywhere = np.ones(len(u), dtype=bool)
            return everywhere, everywhere
        low, high = self.curve.nodes[[0, -1]]
        return np.isfinite(u), (u >= low - self.curve.tolerance) & (
            u <= high + self.curve.tolerance
        )


def logit_function(curve: Curve) -> IndexFunction:
    """Return the derivatives of s, the logit of F."""
    return IndexFunction(curve, curve.d_logit, curve.rate)


def cdf_function(curve: Curve) -> IndexFunction:
    """Return the derivatives of F, which is held constant beyond the nodes."""
    d_coef = curve.variance[:, None] * curve.d_logit
    return IndexFunction(curve, d_coef, curve.density, level_outside=True)


def density_function(curve: Curve) -> IndexFunction:
    """Return the derivatives of the density, ``s' F (1 - F)``."""
    d_log_density = curve.d_log_rate + (1 - 2 * curve.cdf)[:, None] * curve.d_logit
    d_coef = curve.density[:, None] * d_log_density
    return IndexFunction(curve, d_coef, curve.slope(curve.density, d_coef))


def log_hazard(curve: Curve) -> Floats:
    """Return the log of the index's hazard, ``s' F``, at the nodes."""
    return np.log(np.maximum(curve.rate * curve.cdf, 1e-300))


def log_hazard_function(curve: Curve) -> IndexFunction:
    """Return the derivatives of `log_hazard`."""
    d_coef = curve.d_log_rate + expit(-curve.logit)[:, None] * curve.d_logit
    return IndexFunction(curve, d_coef, curve.slope(log_hazard(curve), d_coef))


def d_log_hazard_by_scale(predictors: LinearPredictors) -> Floats | None:
    """Return (n, p) how theta moves the log hazard of Y by dividing it by the spread, if any."""
    if "spread" not in predictors.terms:
        return None
    return predictors.gradient({"spread": -1.0}, (len(predictors),))


def log_hazard_gradient(curve: Curve, predictors: LinearPredictors, u: Floats) -> Floats:
    """Return (n, r + p) the gradient of the log of each row's hazard of Y."""
    covariates = predictors.effective_covariates(u)
    if isinstance(curve, LawCurve):
        z = np.where(np.isfinite(u), curve.standardized(u), np.nan)
        slope = LAWS[curve.dist].log_hazard(z)[1]
        d_theta = (slope / curve.scale)[:, None] * (curve.centre - np.asarray(covariates))
        gradient = np.column_stack([-slope / curve.scale, -slope * z - 1, d_theta])
    else:
        gradient = log_hazard_function(curve).gradient(u, covariates)
    direct = d_log_hazard_by_scale(predictors)
    if direct is not None:
        gradient[:, curve.d_logit.shape[1] :] += direct
    return gradient


def response_gradient(curve: Curve, predictors: LinearPredictors, u: Floats) -> Floats:
    """Return (n, r + p) the gradient of each row's probability of a response."""
    floor, ceiling = predictors.response_range
    gradient = cdf_function(curve).gradient(u, predictors.effective_covariates(u))
    gradient *= np.reshape(ceiling - floor, (-1, 1))
    if predictors.terms.bounds:
        by_bounds = predictors.gradient(predictors.d_probability(curve.at(u)), u.shape)
        gradient[:, curve.d_logit.shape[1] :] += by_bounds
    return gradient


def quantile_gradient(curve: Curve, predictors: LinearPredictors, u: Floats) -> Floats:
    """Return (n, r + p) the gradient of each row's quantile of Y, whose index is the one ``u``.

    By the implicit function theorem it is minus that of the logit, over the logit's slope in Y.
    """
    d_coef, d_index = logit_function(curve).derivatives(u)
    rate = max(d_index[0], 1e-12 / np.ptp(curve.span))
    size = len(predictors)
    d_theta = np.asarray(predictors.effective_covariates(u.repeat(size))) - curve.centre
    in_index = np.hstack([(-d_coef / rate).repeat(size, axis=0), d_theta])
    return np.reshape(predictors.scale, (-1, 1)) * in_index


def mean_gradient(curve: Curve, predictors: LinearPredictors, values: Floats) -> Floats:
    """Return (n, r + p) the gradient of the mean of (n, N + 1) ``values`` at F's mass points.

    By parts, the mean is the last value less the sum of F times the steps between the values.
    """
    weights = np.diff(values) * curve.variance
    d_shift = weights @ curve.rate
    # The covariates are linear in u, so they are read at its mean under these weights.
    mean_u = weights @ (curve.rate * curve.nodes) / np.where(np.abs(d_shift) > 1e-100, d_shift, 1)
    d_theta = shift_gradient(curve, predictors, d_shift, mean_u)
    return np.hstack([-weights @ curve.d_logit, d_theta])


def shift_gradient(
    curve: Curve, predictors: LinearPredictors, d_shift: Floats, u: Floats
) -> Floats:
    """Return (n, p) the gradient in theta of what rises at the rate ``d_shift`` with Y at ``u``."""
    return d_shift[:, None] * (np.asarray(predictors.effective_covariates(u)) - curve.centre)
