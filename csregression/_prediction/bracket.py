"""Limits that hold for every rising F, where the thresholds are too few to show its course.

F's limits are taken only where rows lie. Between those places, all that is used is that F rises.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from csregression._arrays import Bools, Floats, chunk_slices, rows_at_once
from csregression._core.terms import LinearPredictors, Placement, abbott_correction
from csregression._curves import raw_shares
from csregression._curves.curve import Curve
from csregression._inference.intervals import Limits
from csregression._prediction.inversion import pooled_placement
from csregression._prediction.request import Request
from csregression._prediction.rows import Subjects
from csregression._prediction.tail_mass import outwards

#: The share of their own interval by which the slopes move each step. Their error is independent of
#: the shares', so the two need not add in full. Set on the bids study.
SLOPES_MARGIN = 0.5


class Bracket:
    """The two step functions between which the observed shares put F, at a critical value ``z``.

    The greatest F (side 0) gives the least Y, and the least F (side 1) the greatest. Each row's
    steps are moved outwards by the error of its ``b'X``.
    """

    def __init__(
        self, request: Request, predictors: LinearPredictors, z: float, runs: Floats, share: float
    ) -> None:
        """Bound F by the ``runs``, whose slopes are this ``share`` of the fit's."""
        curve = request.curve
        self._request = request
        self._predictors = predictors
        self._placement = _scaled_down(predictors.placement, share)
        self._tolerance = share * curve.tolerance
        low, high = abbott_correction(raw_shares.band(runs, z), *predictors.known_range)
        first, last = runs[:2]
        self._steps = np.append(-np.inf, first), np.append(last, np.inf)
        self._levels = np.append(high, 1), np.append(low, 1)
        middle = curve.quantile(np.full(len(predictors), 0.5))
        from_centre = np.asarray(predictors.effective_covariates(middle)) - curve.centre
        variance = np.einsum("ij,ij->i", from_centre @ curve.theta_cov, from_centre)
        self._margin = share * SLOPES_MARGIN * z * np.sqrt(variance.clip(0)) * predictors.scale

    def probability(self, subjects: Subjects) -> Limits:
        """Return the limits of each row's probability at its threshold, or of their mean."""
        low, high = (
            self._cdf(side, self._placement.index(subjects.censor - outwards(side) * self._margin))
            for side in (1, 0)
        )
        if self._request.uses_bounds:
            low, high = self._predictors.probability(low), self._predictors.probability(high)
        return self._averaged(low, subjects), self._averaged(high, subjects)

    def survival(self, subjects: Subjects) -> Limits:
        """Return the limits of one less the `probability`."""
        low, high = self.probability(subjects)
        return 1 - high, 1 - low

    def between(self, subjects: Subjects) -> Limits:
        """Return the limits of the share between the bounds, in the worst case of those at each."""
        (least_below, most_below), (least, most) = (
            self.probability(subjects.at(bound)) if np.isfinite(bound) else (bound > 0, bound > 0)
            for bound in self._request.bounds
        )
        return np.maximum(1.0 * least - most_below, 0), np.asarray(1.0 * most - least_below)

    def quantile(self, subjects: Subjects) -> Limits:
        """Return the limits of each row's quantile, or of the population's."""
        request = self._request
        q = request.q[0]
        if request.counts_bounds:
            q = float(abbott_correction(np.array(q), *self._predictors.known_range))
        margin = self._averaged(self._margin, subjects)
        low, high = (self._inverse(side, q, subjects) + outwards(side) * margin for side in (0, 1))
        return request.observed(low), request.observed(high)

    def mean(self, subjects: Subjects) -> Limits:
        """Return the limits of each row's mean, or of the population's."""
        low, high = (self._averaged(self._means(side), subjects) for side in (0, 1))
        return low, high

    def _cdf(self, side: int, u: Floats) -> Floats:
        """Return one side's F. A row at a step has the tighter of its two levels."""
        inwards = outwards(side) * self._tolerance
        passed = self._steps[side].searchsorted(u + inwards, "right" if side else "left")
        return np.where(u == np.inf, 1, np.append(0, self._levels[side])[passed])

    def _inverse(self, side: int, q: float, subjects: Subjects) -> Floats:
        """Return where one side's F reaches q, in each row or on average."""
        placement = self._placement
        y = placement.y_at(self._steps[side][self._levels[side].searchsorted(q)])
        if not self._request.average:
            return y
        if not np.isfinite(y).all():
            return y[:1]
        pools, weight = pooled_placement(placement, subjects.population.weight)

        def falls_short(trial: Floats) -> Bools:
            return self._cdf(side, pools.index(trial[:, None])) @ weight < q

        return _furthest(falls_short, y.min(keepdims=True), np.ptp(y))

    def _means(self, side: int) -> Floats:
        """Return each row's mean under one side's F, with any floor and ceiling that count."""
        request = self._request
        masses = np.diff(self._levels[side], prepend=0)
        steps = self._steps[side]
        if request.counts_bounds:
            floor, ceiling = self._predictors.known_range
            masses = np.concatenate([[floor], (ceiling - floor) * masses, [1 - ceiling]])
            steps = np.concatenate([[-np.inf], steps, [np.inf]])
        steps, masses = steps[masses > 0], masses[masses > 0]
        means = np.empty(len(self._margin))
        for rows in chunk_slices(len(means), rows_at_once(len(steps))):
            y = self._placement.take(rows).y_at(steps[:, None])
            y = y + outwards(side) * self._margin[rows]
            means[rows] = masses @ request.back(y.clip(*request.bounds))
        return means

    def _averaged(self, values: Floats, subjects: Subjects) -> Floats:
        """Return the rows' own values, or their mean if that is asked for."""
        return np.array([subjects.population.weight @ values]) if self._request.average else values


def brackets(request: Request, predictors: LinearPredictors, z: float) -> list[Bracket]:
    """Return the bracket under the fit's slopes, and that under faint ones if they fit as well."""
    curve = request.curve
    assert curve.runs is not None
    candidates = (curve.runs, 1.0), (curve.faint_runs, raw_shares.FAINT_SHARE)
    return [Bracket(request, predictors, z, runs, share) for runs, share in candidates if runs.size]


def _scaled_down(placement: Placement, share: float) -> Placement:
    """Return the placement whose index differs from T by only a ``share`` as much."""
    if placement.median is None:
        return Placement(share * placement.shift)
    rate = 1 - share + share / placement.scale
    return Placement(share * placement.shift / (rate * placement.scale), 1 / rate, placement.median)


def across_gaps(
    curve: Curve, placement: Placement, weight: Floats | None, limits: Limits
) -> Limits:
    """Widen the ``limits`` of some quantiles of Y, so that they hold for any rising F in the gaps.

    A row's limit goes to the far end of its gap. With a ``weight`` for each row, it goes to where
    the share below could be the same, with each row's F read at the end of its own gap.
    """
    if weight is None:
        indexes = [placement.index(limit) for limit in limits]
        low, high = (placement.y_at(curve.at_end_of_gap(indexes[end], end)) for end in (0, 1))
        return np.minimum(low, limits[0]), np.maximum(high, limits[1])

    pools, pooled_weight = pooled_placement(placement, weight)
    reach = np.ptp(curve.open_gaps, axis=1).max(initial=0) * np.max(pools.scale)

    def moved(limit: Floats, end: int) -> Floats:
        is_finite = np.isfinite(limit)
        inner = np.where(is_finite, limit, 0)
        share = curve.at(pools.index(inner[:, None])) @ pooled_weight

        def may_lie_at(y: Floats) -> Bools:
            u = curve.at_end_of_gap(pools.index(y[:, None]), 1 - end)
            return outwards(end) * (curve.at(u) @ pooled_weight - share) < 0

        return np.where(is_finite, _furthest(may_lie_at, inner, outwards(end) * reach), limit)

    return moved(limits[0], 0), moved(limits[1], 1)


#: A search halves its step so many times. Numerical.
HALVINGS = 40


def _furthest(holds: Callable[[Floats], Bools], start: Floats, step: float) -> Floats:
    """Return the furthest point at which a condition ``holds``, within two steps of the start."""
    for _ in range(HALVINGS):
        start = start + step * holds(start + step)
        step /= 2
    return start
