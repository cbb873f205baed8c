"""What is seen of Y: the share above a threshold or between two, and the mean between two.

Each is a function of the records of probabilities and of restricted means, and so takes its
gradient and its dependence on the tails from theirs.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._core.terms import LinearPredictors
from csregression._curves.law_curve import LawCurve
from csregression._exceptions import quietly
from csregression._inference.intervals import Critical, Limits
from csregression._prediction.contrasts import with_delta_intervals
from csregression._prediction.means import OPEN_END_SHARE, mean_of_rows, warn_if_left_open
from csregression._prediction.probabilities import (
    predict_probability,
    probability_of_rows,
    share_with_limits,
)
from csregression._prediction.record import PROBABILITY, Interval, Record, average, combined
from csregression._prediction.request import Request
from csregression._prediction.rows import Subjects


def survival_of_rows(request: Request, predictors: LinearPredictors, censor: Floats) -> Record:
    """Return ``P(Y > T)`` in each row. A named law's keeps its digits where F rounds to 1."""
    record = _complement(probability_of_rows(request, predictors, censor))
    if not isinstance(request.curve, LawCurve) or request.uses_bounds or predictors.unseen:
        return record
    value = np.exp(request.curve.log_shares(predictors.index(censor))[1])
    return replace(record, value=value, held=value)


def predict_survival(
    request: Request, predictors: LinearPredictors, subjects: Subjects
) -> list[Record]:
    """Predict ``P(Y > T)``, whose limits are one less those of ``P(Y <= T)``."""
    (below,) = predict_probability(request, predictors, subjects)
    usual = below.probability_limits

    def limits(z: Critical) -> Limits:
        low, high = below.limits(z)
        return 1 - high, 1 - low

    above = replace(
        _complement(below),
        interval=Interval(below.errors, limits),
        probability_limits=None if usual is None else lambda: 1 - usual()[::-1],
    )
    return [above]


def _complement(record: Record) -> Record:
    """Return one less some probabilities."""
    return combined([record], lambda rows, share: 1 - share, [-1.0], PROBABILITY)


def between_of_rows(request: Request, predictors: LinearPredictors, censor: Floats) -> Record:
    """Return each row's ``P(a < Y <= b)``."""
    shares = _shares_below_bounds(request, predictors)
    return combined(shares, lambda rows, below, up_to: up_to - below, [-1.0, 1.0], PROBABILITY)


def predict_between(
    request: Request, predictors: LinearPredictors, subjects: Subjects
) -> list[Record]:
    """Predict ``P(a < Y <= b)``, with Wald's limits for its logit.

    With one open bound it is a probability or a survival, and has the limits of that.
    """
    at_lower, at_upper = (subjects.at(bound) for bound in request.bounds)
    if request.bounds[0] == -np.inf:
        return predict_probability(request, predictors, at_upper)
    if request.bounds[1] == np.inf:
        return predict_survival(request, predictors, at_lower)

    record = share_with_limits(
        request, between_of_rows(request, predictors, subjects.censor), subjects
    )
    if not request.brackets_gaps:
        return [record]

    @cache
    def terms() -> list[Record]:
        with quietly():
            return [predict_probability(request, predictors, at)[0] for at in (at_lower, at_upper)]

    def worst_case(z: Critical) -> Limits:
        (least_below, most_below), (least, most) = (term.limits(z) for term in terms())
        return (least - most_below).clip(0), most - least_below

    in_gap = _has_bound_in_gap(request, predictors)
    return [record.widened(worst_case, in_gap.any() if request.average else in_gap)]


def _shares_below_bounds(request: Request, predictors: LinearPredictors) -> list[Record]:
    """Return each row's share at or below either bound. An open one holds any floor or ceiling."""

    def below(bound: Any) -> Record:
        censor = np.broadcast_to(bound, len(predictors))
        is_open = np.isinf(censor)
        return combined(
            [probability_of_rows(request, predictors, censor)],
            lambda rows, share: np.where(is_open[rows], censor[rows] > 0, share),
            [1.0 * ~is_open],
            PROBABILITY,
        )

    return [below(bound) for bound in request.bounds]


def _has_bound_in_gap(request: Request, predictors: LinearPredictors) -> Bools:
    """Mark the rows with a bound that lies where few rows do."""
    indexes = np.array([predictors.index(bound) for bound in request.bounds])
    return np.asarray((request.curve.at_end_of_gap(indexes, 0) < indexes).any(axis=0))


#: Between bounds that hold less of F than this, a mean would be all rounding. It is taken to lie at
#: the nearer one. Numerical.
LEAST_SHARE = 1e-11


def conditional_mean_of_rows(
    request: Request, predictors: LinearPredictors, censor: Floats
) -> Record:
    """Return each row's ``E(Y | a < Y <= b)``. The bounds may differ between the rows.

    The restricted mean is ``a P(Y <= a) + P(a < Y <= b) E(Y | a < Y <= b) + b P(Y > b)``.
    """
    least, most = _ends(request, len(predictors))
    lower, upper = np.nan_to_num([least, most], posinf=0, neginf=0)

    def mean(rows: Any, restricted: Floats, below: Floats, up_to: Floats) -> Floats:
        inside = restricted - lower[rows] * below - upper[rows] * (1 - up_to)
        has_share = up_to - below > LEAST_SHARE
        nearer = np.where(below > 0.5, least[rows], most[rows])
        value = np.where(has_share, inside / np.maximum(up_to - below, LEAST_SHARE), nearer)
        return value.clip(least[rows], most[rows])

    restricted = mean_of_rows(request, predictors, censor)
    below, up_to = _shares_below_bounds(request, predictors)
    held = mean(slice(None), restricted.held, below.held, up_to.held)
    share = up_to.held - below.held
    per_share = (share > LEAST_SHARE) / np.maximum(share, LEAST_SHARE)
    with np.errstate(invalid="ignore"):
        derivatives = [per_share, (held - lower) * per_share, (upper - held) * per_share]
    possible = least.min(initial=np.inf), most.max(initial=-np.inf)
    return combined([restricted, below, up_to], mean, derivatives, possible)


def predict_conditional_mean(
    request: Request, predictors: LinearPredictors, subjects: Subjects
) -> list[Record]:
    """Predict the mean of Y between the bounds or, without any, between each row's own ends."""
    is_exact = np.zeros(len(predictors), dtype=bool)
    least, most = _ends(request, len(predictors))
    if subjects.ends is not None:
        is_exact = subjects.ends[0] == subjects.ends[1]
        least, most = request.back(subjects.ends)
        # An exact value needs no F, so any bounds that reach no tail will do in their place.
        inside = predictors.y_at(request.curve.quantile(np.array([[0.4], [0.6]])))
        request = replace(request, bounds=tuple(np.where(is_exact, inside, subjects.ends)))
    rows = combined(
        [conditional_mean_of_rows(request, predictors, subjects.censor)],
        lambda some, mean: np.where(is_exact[some], least[some], mean),
        [1.0 * ~is_exact],
        (least.min(initial=np.inf), most.max(initial=-np.inf)),
    )
    shares = between_of_rows(request, predictors, subjects.censor).held
    is_unknown = ~is_exact & (shares <= LEAST_SHARE)
    if request.brackets_gaps:
        is_unknown |= ~is_exact & (
            request.curve.has_few_thresholds | _has_bound_in_gap(request, predictors)
        )
    leans = ~is_exact & (_share_in_open_end(request, predictors) > OPEN_END_SHARE * shares)

    def pooled(values: Any) -> Any:
        """Return the rows' values, or their mean. A row of no weight in it may be infinite."""
        return np.array([subjects.population.weight @ values]) if request.average else values

    record = with_delta_intervals(average(rows, subjects.population) if request.average else rows)
    warn_if_left_open(request, record)

    def limits(z: Critical) -> Limits:
        low, high = record.limits(z)
        with np.errstate(invalid="ignore"):
            down = pooled(np.where(is_unknown, rows.held - least, 0))
            up = pooled(np.where(is_unknown, most - rows.held, 0))
        return np.fmax(low - down, pooled(least)), np.fmin(high + up, pooled(most))

    is_marked = pooled(leans) > OPEN_END_SHARE
    return [replace(record, interval=Interval(record.errors, limits), leans=lambda z: is_marked)]


def _ends(request: Request, size: int) -> Floats:
    """Return (2, n) the bounds of each row, in the units of the answer."""
    return request.back(np.array([np.broadcast_to(bound, size) for bound in request.bounds]))


def _share_in_open_end(request: Request, predictors: LinearPredictors) -> Floats:
    """Return (n,) the share of Y beyond every threshold on a side with no bound, if F is unknown.

    No response shows that part of Y. It comes from the model's claim that all rows share one F.
    """
    curve = request.observed_curve
    if request.fit.estimator.dist is not None:
        return np.zeros(len(predictors))
    open_below, open_above = np.isinf(_ends(request, len(predictors)))
    below, not_above = (curve.at(predictors.index(end)) for end in curve.thresholds)
    return np.asarray(open_below * below + open_above * (1 - not_above))
