"""Turnbull's NPMLE of F from intervals ``(lower, upper]``."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from csregression._arrays import Floats, Ints, inverse
from csregression._core.sample import Clusters


class _Support(NamedTuple):
    """Turnbull's m innermost intervals, which alone can hold mass, among n observed intervals.

    Attributes
    ----------
    starts, stops : (m,) their ends.
    lower, upper : (n,) how many of them lie below each interval's lower end, and its upper end.
    """

    starts: Floats
    stops: Floats
    lower: Ints
    upper: Ints


#: The lengths at which a step of the iterative convex minorant algorithm is tried. Numerical.
MINORANT_STEPS = 0.5 ** np.arange(6)


class _Likelihood:
    """The mean log likelihood of the intervals, and the steps that raise it.

    Its argument ``cdf`` (m + 1,) is F below all the innermost intervals, which is 0, and then F
    after each. Observed intervals that cover the same innermost ones are pooled.
    """

    def __init__(self, support: _Support, weight: Floats) -> None:
        self._size = len(support.starts) + 1
        pairs, pair_of_row = np.unique(
            support.lower * self._size + support.upper, return_inverse=True
        )
        self._lower, self._upper = divmod(pairs, self._size)
        self._weight = np.bincount(pair_of_row, weight) / weight.sum()

    def at(self, cdf: Floats) -> float:
        """Return the mean log likelihood at ``cdf``."""
        return float(self._weight @ np.log(np.maximum(self._probabilities(cdf), 1e-300)))

    def em_step(self, cdf: Floats) -> Floats:
        """Return F after one step of the EM algorithm: Turnbull's self-consistency step."""
        # Each mass is multiplied by the derivative of the log likelihood in it.
        d_mass = -self._gradient(self._probabilities(cdf)).cumsum()[:-1]
        updated = np.append(0, (np.diff(cdf) * d_mass).clip(0).cumsum())
        updated /= updated[-1]
        return updated

    def minorant_step(self, cdf: Floats) -> tuple[Floats, float]:
        """Return F and its log likelihood after one step of the iterative convex minorant method.

        The step is Newton's with a diagonal Hessian, made monotone by isotonic regression. It is
        shortened until it improves on ``cdf``, or else not taken.
        """
        probabilities = self._probabilities(cdf)
        at_lower, at_upper = self._sums_at_ends(self._weight / probabilities**2)
        # The first and the last value of F are fixed.
        curvature = (at_upper + at_lower)[1:-1]
        newton = cdf[1:-1] + self._gradient(probabilities)[1:-1] / curvature
        target = isotonic_regression(newton, weights=curvature).x.clip(0, 1)
        direction = np.concatenate([[0], target - cdf[1:-1], [0]])

        loglike = self.at(cdf)
        for length in MINORANT_STEPS:
            trial = cdf + length * direction
            if (trial[self._upper] > trial[self._lower]).all():
                trial_loglike = self.at(trial)
                if trial_loglike > loglike:
                    return trial, trial_loglike
        return cdf, loglike

    def _probabilities(self, cdf: Floats) -> Floats:
        """Return the probability of each pooled interval."""
        return cdf[self._upper] - cdf[self._lower]

    def _gradient(self, probabilities: Floats) -> Floats:
        """Return (m + 1,) the gradient in F, from the pooled intervals' ``probabilities``."""
        at_lower, at_upper = self._sums_at_ends(self._weight / probabilities)
        return at_upper - at_lower

    def _sums_at_ends(self, values: Floats) -> tuple[Any, Any]:
        """Return (m + 1,) the pooled intervals' ``values``, summed by lower and by upper end."""
        at_lower = np.bincount(self._lower, values, self._size)
        at_upper = np.bincount(self._upper, values, self._size)
        return at_lower, at_upper


#: A smaller mass is the remnant of one that is zero in the limit. Numerical.
LEAST_MASS = 1e-9


def turnbull(ends: Floats, weight: Floats) -> Floats:
    """Return (3, m) the first and last value, and the level, of each flat stretch of the NPMLE.

    ``ends`` (2, n) holds the intervals. Rounds of the EM algorithm alternate with the iterative
    convex minorant algorithm, as Wellner and Zhan (1997) propose.
    """
    support = _innermost_intervals(ends)
    cdf = np.linspace(0, 1, len(support.starts) + 1)
    if len(support.starts) > 1:
        cdf = _maximize(_Likelihood(support, weight), cdf)

    has_mass = np.diff(cdf) > LEAST_MASS
    starts = support.starts[has_mass]
    stops = support.stops[has_mass]
    # F is flat before the first mass, between each two, and after the last.
    first = np.append(starts[0], stops)
    last = np.append(starts, stops[-1])
    level = np.concatenate([[0], cdf[1:][has_mass][:-1], [1]])
    return np.array([first, last, level])[:, np.isfinite(first)]


#: The covariance of more levels than this is not computed, since it grows with their square.
#: Numerical.
MOST_LEVELS = 500


def level_covariance(
    steps: Floats, ends: Floats, weight: Floats, count: Floats, clusters: Clusters | None
) -> Floats | None:
    """Return (m, m) the sandwich covariance of the NPMLE's levels, taking its support as known.

    ``steps`` (3, m) is what `turnbull` returns for the intervals ``ends`` (2, n). A level of 0 or 1
    has no variance. With too many levels, None is returned.
    """
    level_count = steps.shape[1]
    if level_count > MOST_LEVELS:
        return None
    # The levels, with a 0 before them and a 1 after for the open ends.
    padded = np.concatenate([[0], steps[2], [1]])
    lower, upper = _levels_at_ends(steps, ends)
    inverse_probability = 1 / np.maximum(padded[upper] - padded[lower], 1e-300)

    # Each row has a score for the level at its upper end, and minus that at its lower end.
    entries = np.append(inverse_probability, -inverse_probability)
    positions = (np.append(upper, lower), np.tile(np.arange(len(weight)), 2))
    free = ((padded > 0) & (padded < 1)).nonzero()[0]
    scores = sparse.csr_array((entries, positions), (len(padded), len(weight)))[free]

    bread = inverse((scores.multiply(weight) @ scores.T).toarray())
    if clusters is None:
        meat = (scores.multiply(weight**2 / count) @ scores.T).toarray()
    else:
        deviations = clusters.deviations(clusters.totals(scores, weight))
        meat = deviations @ deviations.T
    cov = np.zeros((level_count, level_count))
    cov[np.ix_(free - 1, free - 1)] = bread @ meat @ bread
    return cov


#: The search ends when a round adds less log likelihood than this for each individual. Numerical.
TURNBULL_TOLERANCE = 1e-13
#: The most rounds of that search. Numerical.
TURNBULL_ROUNDS = 500


def _maximize(likelihood: _Likelihood, cdf: Floats) -> Floats:
    """Return the F that maximizes the ``likelihood``, by both kinds of step from ``cdf``."""
    loglike = likelihood.at(cdf)
    for _ in range(TURNBULL_ROUNDS):
        previous = loglike
        cdf, loglike = likelihood.minorant_step(likelihood.em_step(cdf))
        if loglike - previous < TURNBULL_TOLERANCE:
            break
    return cdf


def _levels_at_ends(steps: Floats, ends: Floats) -> tuple[Ints, Ints]:
    """Return (n,) the level of F at each interval's lower end, and at its upper end.

    The m levels of ``steps`` are numbered from 1. An open end has the number 0 or m + 1.
    """
    first, _, level = steps
    lower = first.searchsorted(ends[0], "right")
    upper = np.where(np.isinf(ends[1]), len(level) + 1, first.searchsorted(ends[1], "right"))
    # A row of a tiny weight may have lost all its mass, and lie below the first level.
    upper = upper.clip(1)
    # Such a row, like an exact time, spans the one jump below its upper end.
    spans_one_jump = (ends[0] == ends[1]) | (lower > upper - 1)
    return np.where(spans_one_jump, upper - 1, lower), upper


def _innermost_intervals(ends: Floats) -> _Support:
    """Return the innermost intervals of ``ends`` (2, n): where an upper end follows a lower one."""
    size = ends.shape[1]
    # At one value, an exact time starts first, then intervals stop, and then others start.
    exact = ends[0] == ends[1]
    rank = np.concatenate([np.where(exact, 0, 2), np.ones(size)])
    order = np.lexsort((rank, ends.ravel()))
    values = ends.ravel()[order]
    is_upper = order >= size

    is_stop = np.append(False, is_upper[1:] & ~is_upper[:-1])
    is_start = np.roll(is_stop, -1)
    stops_so_far = np.empty(2 * size, dtype=np.intp)
    stops_so_far[order] = is_stop.cumsum()
    return _Support(values[is_start], values[is_stop], stops_so_far[:size], stops_so_far[size:])
