"""Average effects on any kind of prediction, and elasticities, by differences of its rows' values.

Each row's prediction comes with its gradient, so a difference of two gives an effect with its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from csregression._arrays import Floats, Ints, chunk_slices
from csregression._core.terms import LinearPredictors
from csregression._curves.curve import Curve
from csregression._prediction import gradients
from csregression._prediction.margins import Effect
from csregression._prediction.means import Integrand
from csregression._prediction.overall import BoundsInMean, OverallQuantile
from csregression._prediction.predicted import Transform, slope_of

#: Rows at a time, since a mean has a value at every node for each.
_CHUNK = 1024
#: Gives (n,) values and (n, r + p) their gradient, for a curve, the rows' predictors and their T.
RowValues = Callable[[Curve, LinearPredictors, Floats], tuple[Floats, Floats]]


def probabilities(of_response: bool) -> RowValues:
    """Return F at each row's T, or the probability of a response there."""

    def values(curve: Curve, predictors: LinearPredictors, censor: Floats) -> tuple[Floats, Floats]:
        u = predictors.index(censor)
        if of_response:
            gradient = gradients.response_gradient(curve, predictors, u)
            return predictors.probability(curve.at(u)), gradient
        covariates = predictors.effective_covariates(u)
        return curve.at(u), gradients.cdf_function(curve).gradient(u, covariates)

    return values


def quantiles(q: float, back: Transform, overall: bool) -> RowValues:
    """Return each row's q quantile of ``back(Y)``. Within a bound's share, nothing moves it."""

    def values(curve: Curve, predictors: LinearPredictors, censor: Floats) -> tuple[Floats, Floats]:
        if overall:
            quantile = OverallQuantile(curve, predictors, None, q).linearized(back)
            return quantile.value, np.nan_to_num(quantile.gradient)
        u = curve.quantile(np.array([q]))
        y = predictors.y_at(u)
        gradient = gradients.quantile_gradient(curve, predictors, u)
        return back(y), slope_of(back, curve, y)[:, None] * gradient

    return values


def means(back: Transform, bounds: tuple[float, float], overall: bool) -> RowValues:
    """Return each row's mean of ``back(Y)``, with Y restricted to ``bounds``."""

    def values(curve: Curve, predictors: LinearPredictors, censor: Floats) -> tuple[Floats, Floats]:
        points = curve.mass_points()
        cells = np.pad(np.diff(curve.nodes), 1, mode="edge")
        widths = cells * np.reshape(predictors.scale, (-1, 1))
        unrestricted = Integrand(lambda y: back(_clip_cells(y, bounds, widths)), (-np.inf, np.inf))
        mean, gradient = unrestricted.mean(curve, predictors, points)
        if not overall:
            return mean, gradient
        offset, share, d_theta = BoundsInMean.of(predictors, Integrand(back, bounds), mean)
        gradient *= share[:, None]
        gradient[:, curve.d_logit.shape[1] :] += d_theta
        return offset + share * mean, gradient

    return values


def _clip_cells(y: Floats, bounds: tuple[float, float], widths: Floats) -> Floats:
    """Return the mean of Y restricted to ``bounds``, over cells of these ``widths`` around y.

    Unlike a clip of the cell's middle, it has a derivative that follows F.
    """
    clipped = y.clip(*bounds)
    for bound, sign in zip(bounds, (1, -1), strict=True):
        overlap = (widths / 2 - np.abs(y - bound)).clip(0)
        clipped += sign * overlap**2 / (2 * widths)
    return clipped


#: A derivative's central difference spans this share of a column's range, which leaves six digits.
#: Numerical.
EFFECT_STEP = 2e-4


@dataclass(frozen=True)
class RowMargins:
    """The methods of `Margins`, for any ``values`` of the rows of a fit.

    Attributes
    ----------
    curve, other_curve : the table of F to use, and one with other tails to compare with.
    at_mean : whether one row with the means of the columns stands for them all.
    of_log, per_log : whether the effect is on the log of the value, and per log of the variable.
    """

    values: RowValues
    curve: Curve
    other_curve: Curve
    predictors: LinearPredictors
    censor: Floats
    weight: Floats
    at_mean: bool
    of_log: bool
    per_log: bool

    def column_derivative(self, j: int) -> Effect:
        """Return the average derivative in one column of the covariates."""
        rates = np.zeros(self._exog.shape)
        rates[:, j] = 1
        return self.derivative(rates, self._exog[:, j])

    def derivative(self, rates: Floats, variable: Any = 1.0) -> Effect:
        """Return the average derivative in a ``variable`` that moves the columns at ``rates``."""
        rates = self._collapsed(rates)
        exog = self._collapsed(self._exog)
        # The step moves a typical column by a small share of its spread, where all is smooth.
        spreads = np.ptp(self._exog, axis=0).clip(1e-300)
        step = EFFECT_STEP / max((np.abs(rates).mean(axis=0) / spreads).max(), 1e-300)
        factors = self._collapsed(variable * np.ones(len(self.weight))) if self.per_log else 1
        return self._central_difference(exog, step * rates, 0, factors) * (0.5 / step)

    def threshold_derivative(self, to_raw: Transform) -> Effect:
        """Return the average derivative in the raw threshold, over the rows where it has one."""
        step = EFFECT_STEP * float(np.ptp(self.curve.quantile(np.array([0.1, 0.9]))))
        censor = self._censor
        below, raw, above = (to_raw(censor + shift) for shift in (-step, 0, step))
        inside = np.isfinite(censor) & (below < raw) & (raw < above)
        factors = np.zeros(len(censor))
        np.divide(raw if self.per_log else 1, above - below, out=factors, where=inside)
        factors /= self._weight @ inside
        return self._central_difference(self._collapsed(self._exog), 0, step, factors)

    def change(self, before: Floats, after: Floats) -> Effect:
        """Return the change of the average as the columns go from ``before`` to ``after``."""
        return self._average(self._collapsed(after)) - self._average(self._collapsed(before))

    def level_changes(self, dummies: list[int]) -> list[Effect]:
        """Return the change from a factor's reference level to each of its ``dummies``."""
        averages = []
        for level in np.eye(len(dummies) + 1)[:, 1:]:
            exog = self._collapsed(self._exog).copy()
            exog[:, dummies] = level
            averages.append(self._average(exog))
        return [average - averages[0] for average in averages[1:]]

    def interacted_level_changes(self, parts: Floats, part: Ints, codes: Floats) -> list[Effect]:
        """Return the change from the first level to each other; see `Margins`."""
        averages = [self._average(self._collapsed(parts[part].T * code)) for code in codes]
        return [average - averages[0] for average in averages[1:]]

    def _central_difference(
        self, exog: Floats, exog_step: Any, censor_step: float, factors: Any
    ) -> Effect:
        """Return the average a small step above each row, less that a step below it.

        F has a kink where its table ends, which is at the outermost rows. A row whose two steps
        lie on both sides of it is moved inwards, to read the derivative that the data show.
        """
        above = self.predictors.with_exog(exog + exog_step)
        below = self.predictors.with_exog(exog - exog_step)
        upper = above.index(self._censor + censor_step)
        lower = below.index(self._censor - censor_step)
        least, most = np.sort([lower, upper], axis=0)
        first, last = self.curve.nodes[[0, -1]]
        inwards = np.where((least < first) & (first <= most), first - least, 0)
        inwards = np.where((least <= last) & (last < most), last - most, inwards)
        # Half as much again, so that rounding leaves neither step outside.
        shift = 1.5 * inwards * above.scale
        higher = self._average(exog + exog_step, shift + censor_step, factors)
        return higher - self._average(exog - exog_step, shift - censor_step, factors)

    def _average(self, exog: Floats, censor_shift: Any = 0.0, factors: Any = 1.0) -> Effect:
        """Return the weighted sum of the values, or of their logs, times the rows' ``factors``."""
        weight = self._weight * factors
        shifted = self._censor + censor_shift
        total = Effect(0.0, np.zeros(len(self.curve.cov)))
        for rows in chunk_slices(len(exog), _CHUNK):
            predictors = self.predictors.with_exog(exog[rows])
            censor = shifted[rows]
            effect = self._sum(self.curve, predictors, censor, weight[rows])
            if not all(self.curve.tails + self.other_curve.tails):
                other = self._sum(self.other_curve, predictors, censor, weight[rows])
                effect = replace(effect, tail_bias=other.value - effect.value)
            total = total + effect
        return total

    def _sum(
        self, curve: Curve, predictors: LinearPredictors, censor: Floats, weight: Floats
    ) -> Effect:
        """Return the weighted sum over some rows. Those at a dose of zero have no log."""
        values, gradient = self.values(curve, predictors, censor)
        if not self.of_log:
            return Effect(float(weight @ values), weight @ gradient)
        values = np.where(np.isfinite(censor) | (values > 0), values, 1)
        return Effect(float(weight @ np.log(values)), (weight / values) @ gradient)

    def _collapsed(self, table: Floats) -> Floats:
        """Return a table with a row for each row or, at the mean, its one mean row."""
        return np.array([self.weight @ table]) if self.at_mean else table

    @cached_property
    def _exog(self) -> Floats:
        """(n, m) the covariates."""
        return np.asarray(self.predictors.exog)

    @cached_property
    def _weight(self) -> Floats:
        """The weights of the rows that are summed."""
        return np.ones(1) if self.at_mean else self.weight

    @cached_property
    def _censor(self) -> Floats:
        """T in those rows. Its mean leaves out any at a dose of zero."""
        if not self.at_mean:
            return self.censor
        finite = np.isfinite(self.censor)
        return np.array([np.average(self.censor[finite], weights=self.weight[finite])])
