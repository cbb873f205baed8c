"""From a question to its records: the one place that asks which kind of prediction it is."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._core.inverse import Inverse
from csregression._core.terms import LinearPredictors
from csregression._exceptions import InterceptWarning, once_each, quietly, warn
from csregression._inference.intervals import Critical, Limits, RegionValues
from csregression._inference.parallel import with_progress
from csregression._inference.tabulation import at_other_params
from csregression._prediction.bracket import Bracket, brackets
from csregression._prediction.means import mean_of_rows, predict_mean
from csregression._prediction.outcomes import (
    between_of_rows,
    conditional_mean_of_rows,
    predict_between,
    predict_conditional_mean,
    predict_survival,
    survival_of_rows,
)
from csregression._prediction.probabilities import (
    predict_hazard,
    predict_probability,
    probability_of_rows,
)
from csregression._prediction.quantiles import (
    predict_quantiles,
    predict_steepness,
    quantile_of_rows,
)
from csregression._prediction.record import Record, joined
from csregression._prediction.request import Request
from csregression._prediction.rows import Subjects
from csregression._prediction.units import RISING_STEP


class PredictionKind(NamedTuple):
    """One kind of prediction.

    Attributes
    ----------
    predict : gives a record for each q, of the rows or their average, with its own limits. It warns
        of whatever the data do not show.
    of_rows : gives the bare record of some rows at their T, or is None for a kind with no effects.
    proven : gives the limits that the responses alone prove, where T has few values.
    """

    predict: Callable[[Request, LinearPredictors, Subjects], list[Record]]
    of_rows: Callable[[Request, LinearPredictors, Floats], Record] | None = None
    proven: Callable[[Bracket, Subjects], Limits] | None = None


KINDS = {
    "prob": PredictionKind(predict_probability, probability_of_rows, Bracket.probability),
    "response": PredictionKind(predict_probability, probability_of_rows, Bracket.probability),
    "survival": PredictionKind(predict_survival, survival_of_rows, Bracket.survival),
    "between": PredictionKind(predict_between, between_of_rows, Bracket.between),
    "conditional_mean": PredictionKind(predict_conditional_mean, conditional_mean_of_rows),
    "imputed": PredictionKind(predict_conditional_mean),
    "hazard": PredictionKind(predict_hazard),
    "mean": PredictionKind(predict_mean, mean_of_rows, Bracket.mean),
    "restricted_mean": PredictionKind(predict_mean, mean_of_rows, Bracket.mean),
    "quantile": PredictionKind(predict_quantiles, quantile_of_rows, Bracket.quantile),
    "steepness": PredictionKind(predict_steepness),
}


def answer(request: Request, groups: list[Subjects]) -> list[Record]:
    """Return the predictions at each value of q, or in a list of one if there is none."""
    with once_each():
        _check_transform(request, groups)
        records = _predict(request, with_progress(groups))
        if request.extrapolate and any(np.any(record.beyond_data) for record in records):
            _warn_of_assumed_tail(request)
    if request.brackets_gaps:
        records = [record.bracketed() for record in records]
    elif request.extrapolate is not False and request.observed_curve.has_unseen_parts:
        records = _marked_in_gaps(request, groups, records)
    region = over_region(request, lambda moved: [each.value for each in _predict(moved, groups)])
    if region is None:
        return records
    return [
        record.within(region.mapped(partial(np.take, indices=column, axis=2)))
        for column, record in enumerate(records)
    ]


#: An interval leans on the smoothness of F if one that assumes nothing reaches further, on either
#: side, by this share of its length. Set on the predictions study.
MUCH_TIGHTER = 0.4


def _marked_in_gaps(
    request: Request, groups: list[Subjects], records: list[Record]
) -> list[Record]:
    """Let the records mark the rows whose limits are much tighter than those that assume less."""

    @cache
    def assuming_nothing() -> list[Record]:
        return _predict(replace(request, extrapolate=False), groups)

    def leans(column: int, z: Critical) -> Bools:
        record = records[column]
        with quietly(), np.errstate(invalid="ignore"):
            low, high = record.limits(z)
            safe_low, safe_high = assuming_nothing()[column].limits(z)
            is_tight = np.fmax(low - safe_low, safe_high - high) > MUCH_TIGHTER * (high - low)
            return np.asarray(is_tight | record.leans(z))

    return [replace(record, leans=partial(leans, column)) for column, record in enumerate(records)]


def over_region(request: Request, values_of: Callable[[Request], Any]) -> RegionValues | None:
    """Return some values all over the likelihood's region, or None if it has a maximum."""
    region = request.fit.region
    if region is None:
        return None

    def values_at(params: Floats) -> Any:
        fit, curve = at_other_params(request.fit, request.observed_curve, params)
        return values_of(replace(request, fit=fit, observed_curve=curve))

    def values() -> Floats:
        with quietly(), np.errstate(all="ignore"):
            return region.evaluate(values_at)

    return RegionValues(region, cache(values))


def degrees_of_freedom(request: Request, groups: list[Subjects]) -> Any:
    """Return those of each prediction, or None for the normal law."""
    exog = groups[0].exog
    if request.average:
        exog = np.array([group.population.weight @ group.exog for group in groups])
    return request.fit.df_at(exog, with_bounds=request.uses_bounds)


def _predict(request: Request, groups: Iterable[Subjects]) -> list[Record]:
    """Predict for each set of rows. An average over equal rows is the prediction for one."""
    for_one = replace(request, average=False)
    by_group = []
    for group in groups:
        is_one = request.average and group.alike
        subjects = group.mean_row if is_one else group
        by_group.append(_predict_one(for_one if is_one else request, subjects))
    if len(by_group) == 1:
        return by_group[0]
    return [joined(at_one_q) for at_one_q in zip(*by_group, strict=True)]


def _predict_one(request: Request, subjects: Subjects) -> list[Record]:
    """Predict for one set of rows, with limits no tighter than any that must be proven."""
    kind = KINDS[request.which]
    predictors = subjects.predictors(request.fit)
    records = kind.predict(request, predictors, subjects)
    proven = kind.proven
    if proven is None or not (request.brackets_gaps and request.curve.has_few_thresholds):
        return records

    def proven_limits(column: int, z: Critical) -> Limits:
        candidates = brackets(request.at(column), predictors, float(np.max(z, initial=0)))
        lows, highs = zip(*(proven(bracket, subjects) for bracket in candidates), strict=True)
        return np.min(lows, axis=0), np.max(highs, axis=0)

    return [record.widened(partial(proven_limits, column)) for column, record in enumerate(records)]


#: An assumed tail that holds more of F than this gets a warning. Checked by the assays study.
LARGE_TAIL_MASS = 0.2


def _warn_of_assumed_tail(request: Request) -> None:
    """Warn of an assumed tail that much depends on: under a mean, or where it holds much of F."""
    least, most = request.observed_curve.reach
    masses = np.array([least, 1 - most])
    if request.which == "quantile":
        masses = masses[[min(request.q) < least, max(request.q) > most]]
    if request.is_mean and request.which != "restricted_mean":
        warn(
            "Part of this mean is assumed: beyond the data, F was continued with a logistic tail, "
            "and a longer one would move it. A quantile or a restricted mean would be safer.",
            InterceptWarning,
        )
    elif masses.max(initial=0) > LARGE_TAIL_MASS:
        warn(
            f"Part of this prediction is assumed: {masses.max():.0%} of F lies beyond the data, "
            "where it was continued with a logistic tail. The interval does not allow for another "
            "shape. Compare it with those of named laws (dist=)."
        )


def _check_transform(request: Request, groups: list[Subjects]) -> None:
    """Refuse a user's back-transform that fails or falls where the answer needs it."""
    function = request.back.function
    if function is None or isinstance(function, Inverse) or not len(groups[0].censor):
        return
    placements = [request.fit.predictors(group.exog).placement for group in groups]
    nodes = request.observed_curve.observed_nodes
    lowest = min(placement.y_at(nodes[0]).min() for placement in placements)
    y = np.linspace(lowest, max(placement.y_at(nodes[-1]).max() for placement in placements), 9)
    if request.which == "mean":
        needed = y
    elif request.which == "hazard":
        needed = request.observed_curve.thresholds
    else:
        needed = y[[len(y) // 2]]
    needed = needed.clip(*request.bounds)
    request.back(needed, needed[[0, -1]])
    request.back.require_rising(needed[-1:], RISING_STEP * (y[-1] - y[0]))
