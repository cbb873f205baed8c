"""Average effects on P(Y <= T). Each comes with its gradient in the curve's parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from csregression._arrays import Floats
from csregression._inference.averages import pool
from csregression._inference.curve import Curve, interpolator

#: A factor with more levels than this is averaged over pooled rows.
_MANY_LEVELS = 20
#: An effect, its gradient, and how far it would move if F went on beyond the data.
Effect = tuple[float, Floats, float]


@dataclass(frozen=True)
class Margins:
    """The rows of a fit, taken as given: ``u`` (n,), ``exog`` (n, k), and shares ``weight``."""

    curve: Curve
    slopes: Floats
    u: Floats
    exog: Floats
    weight: Floats

    def column(self, j: int) -> Effect:
        """Return the derivative in one column."""
        density, gradient = self._mean_density
        gradient = -self.slopes[j] * gradient
        gradient[j - len(self.slopes)] -= density
        return -self.slopes[j] * density, gradient, 0.0

    def derivative(self, change: Floats) -> Effect:
        """Return the derivative in a variable that moves X at the rates ``change`` (n, k)."""
        density, gradient = self._density(self.weight * (change @ self.slopes))
        gradient[len(gradient) - len(self.slopes) :] += (
            self.weight * (self._between @ self.curve.density)
        ) @ change
        return -density, -gradient, 0.0

    def contrast(self, before: Floats, after: Floats) -> Effect:
        """Return the change when X goes from ``before`` to ``after``, both (n, k)."""
        found = [
            self._share(self.u + (self.exog - x) @ self.slopes, x, self.weight)
            for x in (before, after)
        ]
        return _difference(*found)

    def levels(self, factor: list[int]) -> list[Effect]:
        """Return the change from the reference level to each other, for a factor's dummies."""
        kept = np.ones(len(self.slopes))
        kept[factor] = 0
        base, exog, weight = self.u + self.exog @ (self.slopes * (1 - kept)), self.exog, self.weight
        if len(factor) > _MANY_LEVELS:
            base, exog, weight = pool(base, exog, weight)
        exog = exog * kept
        before, found = self._share(base, exog, weight), []
        for j in factor:
            exog[:, j] = 1
            found.append(_difference(before, self._share(base - self.slopes[j], exog, weight)))
            exog[:, j] = 0
        return found

    @cached_property
    def _between(self) -> sparse.csr_array:
        return interpolator(self.curve.nodes, self.u)

    @cached_property
    def _continued(self) -> Curve:
        return self.curve.continued()

    @cached_property
    def _mean_density(self) -> tuple[float, Floats]:
        return self._density(self.weight)

    def _density(self, weight: Floats) -> tuple[float, Floats]:
        """Return ``weight @ f(u)`` and its gradient."""
        curve = self.curve
        masses = (weight @ self._between) * curve.density
        on_level = masses @ curve.bend + (masses * (1 - 2 * curve.cdf)) @ curve.level
        pull = weight * (self._between @ np.gradient(curve.density, curve.nodes))
        return masses.sum(), np.append(on_level, pull.sum() * curve.centre - pull @ self.exog)

    def _share(self, u: Floats, exog: Floats, weight: Floats) -> Effect:
        share = float(weight @ self.curve.at(u))
        return (
            share,
            self.curve.gradient(u, exog, weight),
            float(weight @ self._continued.at(u)) - share,
        )


def _difference(before: Effect, after: Effect) -> Effect:
    return after[0] - before[0], after[1] - before[1], after[2] - before[2]
