"""Gradients in the curve's r coefficients and then in the p entries of theta, as ``curve.cov`` is.

Theta moves a row's index u at the rate ``curve.centre - x``, where x holds the row's
`LinearPredictors.effective_covariates`. In the paper's model those are its covariates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats, Ints, chunk_slices, rows_at_once
from csregression._core.terms import LinearPredictors
from csregression._curves.curve import Curve


@dataclass(frozen=True)
class Gradient:
    """The gradients of n values, which are built only for the rows or the sum that is asked for.

    Attributes
    ----------
    of_rows : takes the positions of m values to their gradients, one a row.
    of_sum : takes (n,) weights to the gradient of the weighted sum.
    """

    of_rows: Callable[[Ints], Floats]
    of_sum: Callable[[Floats], Floats]

    @classmethod
    def dense(cls, matrix: Any) -> Gradient:
        """Return the gradients that are the rows of a ``matrix``."""
        return cls(lambda rows: np.asarray(matrix[rows]), lambda weight: weight @ matrix)

    @classmethod
    def later(cls, build: Callable[[], Gradient]) -> Gradient:
        """Return gradients that are built on first use."""
        built = cache(build)
        return cls(lambda rows: built().of_rows(rows), lambda weight: built().of_sum(weight))

    def times(self, factors: Floats) -> Gradient:
        """Return the gradients of the values multiplied by (n,) ``factors``."""
        return Gradient(
            lambda rows: factors[rows, None] * self.of_rows(rows),
            lambda weight: self.of_sum(weight * factors),
        )

    def plus(self, other: Gradient) -> Gradient:
        """Return the gradients of the sums of two sets of values."""
        return Gradient(
            lambda rows: self.of_rows(rows) + other.of_rows(rows),
            lambda weight: self.of_sum(weight) + other.of_sum(weight),
        )

    def beside(self, other: Gradient) -> Gradient:
        """Return the gradients in these parameters and then in the ``other``'s."""
        return Gradient(
            lambda rows: np.hstack([self.of_rows(rows), other.of_rows(rows)]),
            lambda weight: np.append(self.of_sum(weight), other.of_sum(weight)),
        )

    def take(self, picks: Ints, size: int) -> Gradient:
        """Return the gradients of some of the ``size`` values."""
        return Gradient(
            lambda rows: self.of_rows(picks[rows]),
            lambda weight: self.of_sum(np.bincount(picks, weight, size).astype(float)),
        )


def shift_gradient(
    curve: Curve, predictors: LinearPredictors, d_shift: Floats, u: Floats
) -> Gradient:
    """Return the gradient in theta of what rises at the rate ``d_shift`` as F moves up at ``u``."""
    covariates = predictors.effective_covariates(u)

    def of_rows(rows: Ints) -> Floats:
        return d_shift[rows, None] * (np.asarray(covariates[rows]) - curve.centre)

    def of_sum(weight: Floats) -> Floats:
        rates = weight * d_shift
        return rates @ covariates - rates.sum() * curve.centre

    return Gradient(of_rows, of_sum)


def direct_gradient(curve: Curve, predictors: LinearPredictors, rates: dict[str, Any]) -> Gradient:
    """Return the gradient of what moves at these ``rates`` with some blocks, and not through F."""
    size = len(predictors)
    d_coef = np.broadcast_to(0.0, (size, curve.d_logit.shape[1]))
    return Gradient.dense(d_coef).beside(Gradient.dense(predictors.gradient(rates, (size,))))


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

    def gradient(self, u: Floats, predictors: LinearPredictors) -> Gradient:
        """Return its gradient in each row, whose index is ``u``."""
        stencil = self.curve.stencil(u)
        finite, inside = self._masks(u)

        def of_rows(rows: Ints) -> Floats:
            return (finite[rows] * stencil.take(rows).read(self.d_coef.T)).T

        def of_sum(weight: Floats) -> Floats:
            return stencil.spread(weight * finite, len(self.d_coef)) @ self.d_coef

        d_shift = -(inside * stencil.read(self.d_index))
        return Gradient(of_rows, of_sum).beside(shift_gradient(self.curve, predictors, d_shift, u))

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


def log_hazard_function(curve: Curve) -> IndexFunction:
    """Return the derivatives of the log of the index's hazard, ``s' F``."""
    log_hazard = np.log(np.maximum(curve.rate * curve.cdf, 1e-300))
    d_coef = curve.d_log_rate + expit(-curve.logit)[:, None] * curve.d_logit
    return IndexFunction(curve, d_coef, np.gradient(log_hazard, curve.nodes))


def quantile_gradient(curve: Curve, predictors: LinearPredictors, u: Floats) -> Gradient:
    """Return the gradient of each row's quantile of Y, whose index is the one ``u`` (1,).

    By the implicit function theorem it is minus that of the logit, over the logit's slope in Y.
    """
    d_coef, d_index = logit_function(curve).derivatives(u)
    rate = d_index[0] if d_index[0] > curve.least_rate else np.nan
    size = len(predictors)
    of_curve = Gradient.dense(np.broadcast_to(-d_coef / rate, (size, d_coef.shape[1])))
    in_index = of_curve.beside(shift_gradient(curve, predictors, np.ones(size), u.repeat(size)))
    return in_index.times(np.broadcast_to(predictors.scale, size))
