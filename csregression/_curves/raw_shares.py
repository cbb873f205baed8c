"""What the rows prove of a rising F by their responses alone.

Far out, the spline's logit is vague although hundreds of rows agree. Their share bounds F there.
Between a few thresholds the spline is only smooth, and the shares on either side bound F.
"""

from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import isotonic_regression

from csregression._arrays import Bools, Floats

#: The `outer_groups` of a curve whose rows prove nothing.
NONE = np.zeros((2, 2, 0))


def outer_groups(index: Floats, below: Bools, above: Bools, weight: Floats) -> Floats:
    """Return (2, 2, m) the responses in m nested groups of the outermost rows.

    The first axis holds the lower tail and the upper one. The second holds each group's weight,
    and the weight of its exceptions: the rows that do not show Y to lie further in.

    The rows (n,) are sorted by ``index``. Y is known to lie below the index where ``below`` is
    true, and above it where ``above`` is.
    """
    lower_tail = _tail_groups(index, ~above, weight)
    upper_tail = _tail_groups(-index[::-1], ~below[::-1], weight[::-1])
    return np.array([lower_tail, upper_tail])


#: The nested groups of outermost rows run from this many individuals to all of them.
#: Checked by tests/api/test_after_the_fit.py.
SMALLEST_OUTER_GROUP = 10
#: The number of those groups. Each is one more test that may reject falsely, which the exact
#: test's own caution offsets. Checked by examples/studies/predictions.py.
OUTER_GROUPS = 6


def _tail_groups(index: Floats, is_exception: Bools, weight: Floats) -> Floats:
    """Return (2, m) the weight, and that of the exceptions, in nested groups of the first rows.

    The groups grow geometrically. Rows that tie in the sorted ``index`` stay together.
    """
    cumulative = weight.cumsum()
    total = cumulative[-1]
    sizes = np.geomspace(min(SMALLEST_OUTER_GROUP, total), total, OUTER_GROUPS)
    last_values = index.take(cumulative.searchsorted(sizes), mode="clip")
    last_rows = index.searchsorted(last_values, "right") - 1
    exceptions = (weight * is_exception).cumsum()
    return np.array([cumulative[last_rows], exceptions[last_rows]])


def passes(groups: Floats, probability: float) -> Floats:
    """Return (2,) the evidence, as normal z, that the response's probability passes a level.

    The first is for being below ``probability`` in the lower tail, and the second for being above
    it in the upper tail. Each is the strongest exact binomial test among the `outer_groups`.
    """
    size, exceptions = groups.transpose(1, 0, 2)
    agreeing = np.maximum(size - exceptions, 1e-9)
    # A row agrees with the lower tail if it has no response, and with the upper one if it has.
    null_probability = np.array([[1 - probability], [probability]])
    pvalues = special.betainc(agreeing, exceptions + 1, null_probability)
    return -special.ndtri(pvalues.min(axis=1, initial=1))


def bounds(groups: Floats, z: Any) -> Floats:
    """Return (2, n) what `passes` proves at (n,) critical values, as Clopper and Pearson's limits.

    They are the most that the response's probability can be at the first row, and the least that it
    can be at the last.
    """
    size, exceptions = groups.transpose(1, 0, 2)[..., None]
    agreeing = np.maximum(size - exceptions, 1e-9)
    least = special.betaincinv(agreeing, exceptions + 1, special.ndtr(-np.atleast_1d(z)))
    lower_tail, upper_tail = least.max(axis=1, initial=0)
    return np.array([1 - lower_tail, upper_tail])


#: The `runs` of a curve whose thresholds are many.
NO_RUNS = np.zeros((4, 0))
#: With up to this many values of T, the spline may smooth away a step that no row could show.
#: Checked by the bids study.
FEW_THRESHOLDS = 12
#: The rows are then cut into about so many runs. Numerical.
RUNS = 150


def has_few_values(thresholds: Floats) -> bool:
    """Whether T takes only a few values. The first rows nearly always show that it does not."""
    return all(len(np.unique(some)) <= FEW_THRESHOLDS for some in (thresholds[:200], thresholds))


def runs(index: Floats, responded: Bools, weight: Floats) -> Floats:
    """Return (4, m) the first and the last index value, the weight and the events of each run.

    The rows (n,) are sorted by ``index``. Those that tie stay together, and a run spans no wide
    gap.
    """
    steps = np.diff(index)
    is_new = np.append(True, steps > 1e-9 * np.ptp(index))
    first = is_new.nonzero()[0]
    # Off a whole number, at which equal rows could end exactly.
    share_before = (weight.cumsum() - weight)[first] / weight.sum()
    run = np.floor(RUNS * share_before + np.pi / 1e4)
    follows_gap = steps[first[1:] - 1] > np.ptp(index) / RUNS * (1 + np.pi / 1e4)
    first = first[np.append(True, (np.diff(run) > 0) | follows_gap)]
    last = np.append(first[1:], len(index)) - 1
    totals = np.add.reduceat([weight, weight * responded], first, axis=1)
    return np.vstack([index[first], index[last], totals])


#: A window of neighbouring runs has one of these lengths. Numerical.
WINDOW_LENGTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)


def band(runs: Floats, z: float) -> Floats:
    """Return (2, m) the least probability at the end of each run, and the greatest at its start.

    Since F rises, the share in any window of runs lies below F at its end, and above F at its
    start. Each limit is the tightest of Clopper and Pearson's from the windows that end there.
    Their own caution offsets that choice, as the bids study checks. The limits are made to rise by
    sorting, since a running extreme would gather the noise of a whole plateau.
    """
    count = runs.shape[1]
    level = special.ndtr(-z)
    totals = np.pad(runs[2:].cumsum(axis=1), [(0, 0), (1, 0)])
    low, high = np.zeros(count), np.ones(count)
    for length in (each for each in WINDOW_LENGTHS if each <= count):
        size, events = totals[:, length:] - totals[:, :-length]
        nonevents = (size - events).clip(0)
        least = special.betaincinv(events.clip(1e-9), nonevents + 1, level)
        most = 1 - special.betaincinv(nonevents.clip(1e-9), events + 1, level)
        low[length - 1 :] = np.fmax(low[length - 1 :], least)
        high[: len(most)] = np.fmin(high[: len(most)], most)
    return np.sort([low, high], axis=1)


#: With few thresholds, slopes so much smaller than the fit's still order the rows at each one.
#: Numerical.
FAINT_SHARE = 1e-3
#: Those slopes are ruled out if they raise the NPMLE's deviance by this much. Between two orders of
#: the rows that fit alike, it differs by a few units. Checked by the bids study.
FAINT_DEVIANCE = 8.0


def faint_runs(thresholds: Floats, index: Floats, responded: Bools, weight: Floats) -> Floats:
    """Return the `runs` under slopes that are almost zero, or none if the responses rule those out.

    Where the rows of two thresholds need not overlap, a steep F with faint slopes explains them as
    well as a smooth F with the fit's. The rows (n,) are sorted by ``index``.
    """
    if np.ptp(index - thresholds) <= 1e-9 * np.ptp(index):
        return NO_RUNS
    faint_index = thresholds + FAINT_SHARE * (index - thresholds)
    order = faint_index.argsort()
    faint = runs(faint_index[order], responded[order], weight[order])
    rise = _deviance(faint) - _deviance(runs(index, responded, weight))
    return faint if rise < FAINT_DEVIANCE else NO_RUNS


def _deviance(runs: Floats) -> float:
    """Return minus twice the log likelihood of the NPMLE over some `runs`."""
    size, events = runs[2:, runs[2] > 0]
    share = isotonic_regression(events / size, weights=size).x.clip(0, 1)
    return float(2 * size @ (special.entr(share) + special.entr(1 - share)))
