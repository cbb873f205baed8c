"""Predictions that mix over an unseen term of Y, where no one table of F can hold it.

That is so beside a spread, which stretches the error alone, and for a subject's own effect.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps

import numpy as np

from csregression._arrays import Floats
from csregression._core.searches import rising_root
from csregression._core.terms import LinearPredictors, Placement
from csregression._curves.curve import Curve
from csregression._prediction.gradients import Gradient
from csregression._prediction.record import Record, combined
from csregression._prediction.request import Request

OfRows = Callable[[Request, LinearPredictors, Floats], Record]


def over_unseen_term(of_rows: OfRows) -> OfRows:
    """Let the record of something linear in the law of Y be the mean over any unseen term."""

    @wraps(of_rows)
    def mixed(request: Request, predictors: LinearPredictors, censor: Floats) -> Record:
        unseen = predictors.unseen
        if unseen is None:
            return of_rows(request, predictors, censor)
        parts = [part for _, part in predictors.parts()]
        records = [of_rows(request, part, censor) for part in parts]

        def mean(rows: object, *values: Floats) -> Floats:
            return np.tensordot(unseen.weights, values, axes=1)

        def in_unseen_term() -> Gradient:
            step = small_step(request.curve) * predictors.scale
            above, below = (
                np.array(
                    [of_rows(request, part.nudged("slopes", by), censor).held for part in parts]
                )
                for by in (step, -step)
            )
            rates = np.nan_to_num((above - below) / (2 * step)).T * unseen.weights
            size, count = request.curve.d_logit.shape[1], unseen.d_values.shape[1]
            d_values = np.pad(unseen.d_values, [(0, 0), (size - count, len(predictors.theta))])
            return Gradient(lambda rows: rates[rows] @ d_values, lambda by: by @ rates @ d_values)

        record = combined(records, mean, list(unseen.weights), records[0].possible)
        return replace(record, gradient=record.gradient.plus(Gradient.later(in_unseen_term)))

    return mixed


#: A central difference spans this share of the distance between F's outer deciles, which leaves
#: six digits. Numerical.
SMALL_STEP = 2e-4


def small_step(curve: Curve) -> float:
    """Return a step of the index that is small beside the width of F."""
    return SMALL_STEP * float(np.ptp(curve.quantile(np.array([0.1, 0.9]))))


def density_of_rows(curve: Curve, predictors: LinearPredictors, y: Floats) -> Floats:
    """Return each row's density of Y at ``y``, which is zero beyond the table."""

    def density(u: Floats) -> Floats:
        inside = (u >= curve.nodes[0] - curve.tolerance) & (u <= curve.nodes[-1] + curve.tolerance)
        return inside * curve.read(curve.density, u)

    return predictors.mean_of(density, y) / predictors.scale


def quantiles_of_rows(curve: Curve, predictors: LinearPredictors, levels: Floats) -> Floats:
    """Return the Y at which each row's distribution function reaches its level."""
    plain = predictors.y_at(curve.quantile(levels))
    unseen = predictors.unseen
    if unseen is None:
        return plain

    def excess(y: Floats) -> tuple[Floats, Floats]:
        return predictors.mean_of(curve.at, y) - levels, density_of_rows(curve, predictors, y)

    start = plain + unseen.weights @ unseen.values
    tolerance = SMALL_STEP * small_step(curve) * predictors.scale
    return rising_root(excess, start, np.ptp(unseen.values), tolerance)


def placement_of_parts(predictors: LinearPredictors, weight: Floats) -> tuple[Placement, Floats]:
    """Return the placement and the weight of each row at each value of any unseen term."""
    placement, unseen = predictors.placement, predictors.unseen
    if unseen is None:
        return placement, weight
    shift = np.add.outer(placement.shift, unseen.values).ravel()
    scale = np.broadcast_to(placement.scale, len(weight)).repeat(len(unseen.values))
    return replace(placement, shift=shift, scale=scale), np.outer(weight, unseen.weights).ravel()
