"""Average effects on P(Y <= T). Each comes with its gradient in the curve's parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._core.terms import LinearPredictors
from csregression._curves.curve import Curve
from csregression._prediction.averages import pool
from csregression._prediction.gradients import IndexFunction, cdf_function, density_function


@dataclass(frozen=True)
class Effect:
    """An average of F, or a change of one.

    Attributes
    ----------
    gradient : (r + p,) in the curve's coefficients and theta.
    tail_bias : how far the value would move if F went on beyond the data, with a logistic tail.
    """

    value: float
    gradient: Floats
    tail_bias: float = 0.0

    def __add__(self, other: Effect) -> Effect:
        return Effect(
            self.value + other.value,
            self.gradient + other.gradient,
            self.tail_bias + other.tail_bias,
        )

    def __mul__(self, factor: float) -> Effect:
        return Effect(factor * self.value, factor * self.gradient, factor * self.tail_bias)

    def __sub__(self, other: Effect) -> Effect:
        return self + other * -1


#: A factor with more levels than this is averaged over pooled rows. Numerical.
MANY_LEVELS = 20


@dataclass(frozen=True)
class Margins:
    """The rows of a fit, taken as given: their T (n,), and their shares ``weight``."""

    curve: Curve
    predictors: LinearPredictors
    censor: Floats
    weight: Floats

    def column_derivative(self, j: int) -> Effect:
        """Return the average derivative of F in one column of the covariates."""
        if self.predictors.terms:
            rates = np.zeros(self.predictors.exog.shape)
            rates[:, j] = 1
            return self.derivative(rates)
        # In the paper's model it is minus the slope times the mean density, which columns share.
        slopes = self.predictors.theta
        density = self._mean_density
        gradient = -slopes[j] * density.gradient
        gradient[j - len(slopes)] -= density.value
        return Effect(-slopes[j] * density.value, gradient)

    def derivative(self, rates: Floats, variable: Any = None) -> Effect:
        """Return the average derivative of F in a variable that moves X at (n, m) ``rates``.

        Only an elasticity would need the ``variable``'s own values.
        """
        index_fall, d_index_fall = self.predictors.directional_derivative(rates, self._u)
        fall = self._weighted_density(self._finite_weight * index_fall)
        through_fall = (self._finite_weight * self._density_at_rows) @ d_index_fall
        gradient = fall.gradient.copy()
        gradient[self.curve.d_logit.shape[1] :] += through_fall
        return Effect(-fall.value, -gradient)

    def change(self, before: Floats, after: Floats) -> Effect:
        """Return the change of the average F as the columns go from ``before`` to ``after``."""
        return self._average_at(after) - self._average_at(before)

    def level_changes(self, dummies: list[int]) -> list[Effect]:
        """Return the change from a factor's reference level to each of its ``dummies``."""
        predictors = self.predictors
        others = np.ones(predictors.exog.shape[1])
        others[dummies] = 0
        exog = predictors.exog * others
        weight = self.weight
        u = predictors.with_exog(exog).index(self.censor)
        if not predictors.terms and len(dummies) > MANY_LEVELS:
            u, exog, weight = pool(u, exog, weight)

        def average_with(dummy: int) -> Effect:
            exog[:, dummy] = 1
            if predictors.terms:
                average = self._average_at(exog)
            else:
                average = self._average(u - predictors.theta[dummy], exog, weight)
            exog[:, dummy] = 0
            return average

        reference = self._average_at(exog) if predictors.terms else self._average(u, exog, weight)
        return [average_with(dummy) - reference for dummy in dummies]

    def interacted_level_changes(self, parts: Floats, part: Ints, codes: Floats) -> list[Effect]:
        """Return the change from the first level to each other, for a factor in interactions.

        At a level, column j of X is ``parts[part[j]] * codes[level, j]``. The few ``parts`` (q, n)
        spare a matrix of all the rows for each level.
        """
        averages = []
        for code in codes:
            if self.predictors.terms:
                averages.append(self._average_at(parts[part].T * code))
                continue
            part_slopes = np.bincount(part, code * self.predictors.theta, len(parts))
            u = self.censor - part_slopes @ parts
            d_coef, d_index = self._cdf.sum_derivatives(u, self.weight)
            d_theta = d_index.sum() * self.curve.centre - (parts @ d_index)[part] * code
            averages.append(self._effect(u, self.weight, np.append(d_coef, d_theta)))
        return [average - averages[0] for average in averages[1:]]

    @property
    def share_beyond_data(self) -> float:
        """The share of the rows that lie in a tail of F that the data do not reach."""
        below, above = self.curve.beyond_data(self._u, self._u)
        return float(self.weight @ (below | above))

    def _average_at(self, exog: Floats) -> Effect:
        """Return the average F when the rows have the covariates ``exog`` (n, m)."""
        predictors = self.predictors.with_exog(exog)
        u = predictors.index(self.censor)
        return self._average(u, predictors.effective_covariates(u), self.weight)

    def _average(self, u: Floats, covariates: Floats, weight: Floats) -> Effect:
        """Return ``weight @ F(u)``, for rows with these effective ``covariates``."""
        return self._effect(u, weight, self._cdf.sum_gradient(u, covariates, weight))

    def _effect(self, u: Floats, weight: Floats, gradient: Floats) -> Effect:
        """Return ``weight @ F(u)`` with a known ``gradient``, and its bias from the tail mass."""
        value = float(weight @ self.curve.at(u))
        return Effect(value, gradient, float(weight @ self._with_tails.at(u)) - value)

    def _weighted_density(self, weight: Floats) -> Effect:
        """Return ``weight @ f(u)`` at the rows' own index."""
        covariates = self.predictors.effective_covariates(self._u)
        gradient = density_function(self.curve).sum_gradient(self._u, covariates, weight)
        return Effect(float(weight @ self._density_at_rows), gradient)

    @cached_property
    def _mean_density(self) -> Effect:
        """The average density at the rows' own index."""
        return self._weighted_density(self._finite_weight)

    @cached_property
    def _u(self) -> Floats:
        """(n,) the rows' own index."""
        return self.predictors.index(self.censor)

    @cached_property
    def _density_at_rows(self) -> Floats:
        """(n,) the density at that index, held at its last value beyond the nodes."""
        return self.curve.stencil(self._u).read(self.curve.density)

    @cached_property
    def _finite_weight(self) -> Floats:
        """(n,) the weights, without the rows at a dose of zero, which nothing moves."""
        return self.weight * np.isfinite(self._u)

    @cached_property
    def _cdf(self) -> IndexFunction:
        """The derivatives of F."""
        return cdf_function(self.curve)

    @cached_property
    def _with_tails(self) -> Curve:
        """F, continued beyond the data."""
        return self.curve.with_logistic_tails()
