"""The intercept alpha, the mean of F: its estimate, its noise and whether it is identified."""

import numpy as np

from csregression._arrays import Floats
from csregression._curves.npmle import Index
from csregression._engines.threshold.scores import plugin_cdf
from csregression._engines.threshold.solution import Linearization, ThresholdSolution
from csregression._inference.tabulation import TAIL_BIAS


def parameters(solution: ThresholdSolution) -> Floats:
    """Return the intercept, which is the mean of the NPMLE or of the plug-in F, and the slopes."""
    index = solution.index
    bandwidth = solution.estimator.intercept_bandwidth
    cdf = index.cdf if bandwidth is None else plugin_cdf(index, bandwidth)
    intercept = mean_of(index.values, cdf) + solution.sample.origin(index.slopes)
    return np.concatenate([[intercept], index.slopes])


def mean_of(values: Floats, cdf: Floats) -> float:
    """Return the integral of u dF, from F at sorted ``values``.

    Each jump lies midway between two values, and mass beyond the data lies at their ends.
    """
    inside = (cdf[1:] - cdf[:-1]) @ (values[1:] + values[:-1]) / 2
    return float(cdf[0] * values[0] + inside + (1 - cdf[-1]) * values[-1])


def mean_covariates(index: Index, linear: Linearization) -> Floats:
    """Return the paper's a, the integral of E(X | U = u) dF(u), for centred X.

    Each jump of the NPMLE is shared between the rows on either side of it.
    """
    cdf = index.cdf
    steps = index.steps
    rows = np.concatenate([[0], steps, steps + 1, [len(cdf) - 1]])
    half_jumps = (cdf[steps + 1] - cdf[steps]) / 2
    masses = np.concatenate([[cdf[0]], half_jumps, half_jumps, [1 - cdf[-1]]])
    return index.covariates(rows) @ masses - linear.centred.take(rows, axis=1) @ masses


def sparsity(index: Index, cdf: Floats) -> Floats:
    """Return ``1 / (n g(U))`` at the sorted rows: the length of index per unit of weight.

    It is a difference quotient of the index's quantile function, which is exact
    for heavily tied values. Only the range where the smooth ``cdf`` is inside
    (0, 1) counts, so that a far outlier lends no length to its neighbours.
    """
    rising = (cdf > 0) & (cdf < 1)
    if not rising.any():
        return np.zeros(len(cdf))
    low = index.values[rising.argmax()]
    high = index.values[-1 - rising[::-1].argmax()]
    first = index.distinct
    if first is None:
        return _quantile_slopes(index.values, index.weight, low, high)
    slopes = _quantile_slopes(index.values[first], np.add.reduceat(index.weight, first), low, high)
    return slopes.repeat(np.diff(first, append=len(cdf)))


#: The difference quotient for the index's density reaches this many times the root of the rows to
#: either side. Checked by the wald study.
QUOTIENT_REACH = 0.25
#: The most quotients that are computed. At ten million rows, a window still holds eight. Numerical.
MOST_QUOTIENTS = 50_000


def _quantile_slopes(values: Floats, weight: Floats, low: float, high: float) -> Floats:
    """Return the slope of the quantile function at each of the distinct, sorted ``values``.

    Each value's weight is spread between the midpoints to its neighbours. The difference
    quotients stay within the values from ``low`` to ``high``.
    """
    edges = np.empty(len(values) + 1)
    edges[[0, -1]] = values[[0, -1]]
    np.add(values[1:], values[:-1], out=edges[1:-1])
    edges[1:-1] /= 2
    cumulative = np.zeros(len(values) + 1)
    weight.cumsum(out=cumulative[1:])

    least = cumulative[values.searchsorted(low, "right") - 1]
    most = cumulative[values.searchsorted(high, "right")]
    reach = QUOTIENT_REACH * np.sqrt(most - least)
    # Neighbouring rows share nearly all of their window, so a long sample needs only some.
    stride = len(values) // MOST_QUOTIENTS + 1
    middle = (cumulative[1::stride] - weight[::stride] / 2).clip(least, most)
    above = np.minimum(middle + reach, most)
    below = np.maximum(middle - reach, least)
    lengths = np.interp(above, cumulative, edges) - np.interp(below, cumulative, edges)
    del cumulative, edges
    return (lengths / (above - below)).repeat(stride)[: len(values)]


#: An unbroken run of this many times the root of n meets that bound. It follows from the bound.
RUN_LENGTH = 2


def npmle_tails_reached(index: Index, count: Floats, error: float) -> tuple[bool, bool]:
    """Say whether the data show F to reach 0 on the left, and 1 on the right.

    The NPMLE alone cannot: it ends at 1 whenever the last response is 1. A tail is reached if the
    data end in a long run of one response, and an exponential tail beyond that run would bias the
    intercept by little beside ``error``, its rough standard error. ``count`` holds the individuals
    of the sorted rows.
    """
    values = index.values
    first = np.concatenate([[0], index.steps + 1])
    block_size = np.add.reduceat(count, first)
    level = index.cdf[first]
    midpoints = (values[first[1:] - 1] + values[first[1:]]) / 2
    edges = np.concatenate([values[:1], midpoints, values[-1:]])
    run = RUN_LENGTH * np.sqrt(block_size.sum())
    allowed = TAIL_BIAS * error

    # The lower tail is the upper one of the mirrored index.
    lower = _ends_in_a_run(block_size, level) and (
        _area_beyond(-_value_after(run, values, count), -edges[::-1], level[::-1]) <= allowed
    )
    upper = _ends_in_a_run(block_size[::-1], 1 - level[::-1]) and (
        _area_beyond(_value_after(run, values[::-1], count[::-1]), edges, 1 - level) <= allowed
    )
    return lower, upper


#: The midpoint rule is all but exact for a smooth F that takes three steps or more to rise, so only
#: a jump above this counts as steep. Checked by the sweep.
STEEP_JUMP = 0.4
#: The error from placing F's jumps, over the intercept's, at which intervals miss. Set on the
#: sweep.
COARSE_RATIO = 0.7


def too_coarse(solution: ThresholdSolution) -> bool:
    """Whether F rises so much inside gaps of the index that its mean is not identified."""
    index = solution.index
    threshold_is_continuous = solution.pilot.index_scale is None
    if threshold_is_continuous and index.distinct is None:
        # Without gaps in T or ties in the index, any gap closes as the sample grows.
        return False
    steps = index.steps
    jumps = index.cdf[steps + 1] - index.cdf[steps]
    gaps = index.values[steps + 1] - index.values[steps]
    areas = (gaps * jumps)[jumps > STEEP_JUMP]
    # The mean's standard deviation, if each steep jump lies anywhere in its gap.
    placing_error = np.sqrt(areas @ areas / 12)
    return bool(placing_error > COARSE_RATIO * solution.pilot.location_error)


def _value_after(individuals: float, values: Floats, count: Floats) -> float:
    """Return the value at which the rows' ``count`` adds up to so many ``individuals``."""
    # No row stands for less than one individual, so that many rows are enough.
    position = count[: int(individuals) + 1].cumsum().searchsorted(individuals)
    return values[min(int(position), len(values) - 1)]


#: The outermost rows must bound the mass beyond them by this over the root of n, the order of the
#: intercept's standard error. Checked by the sweep.
TAIL_MASS_BOUND = 1.5
#: In a tiny sample, that bound is held to this. Checked by the sweep.
MOST_TAIL_MASS = 0.2


def _ends_in_a_run(size: Floats, stray_share: Floats) -> bool:
    """Whether the outermost blocks of the NPMLE bound the mass beyond them closely enough.

    The blocks come from the outside in, with their ``size`` and their share of the response that
    should be rare there. With k such strays, ``k + 2 sqrt(k) + 3`` is about the 95% upper limit
    of a Poisson mean.
    """
    allowed = min(TAIL_MASS_BOUND / np.sqrt(size.sum()), MOST_TAIL_MASS)
    strays = (size * stray_share).cumsum()
    return bool((strays + 2 * np.sqrt(strays) + 3 <= allowed * size.cumsum()).any())


#: The share of F that counts as a tail: enough rows to show its pace, and clear of a hump. Checked
#: by the sweep.
TAIL_SHARE = 0.3


def _area_beyond(start: float, edges: Floats, survival: Floats) -> float:
    """Return the area beyond ``start`` under an exponential tail fitted to the NPMLE's.

    The NPMLE has the levels ``1 - survival`` between its blocks' ``edges``. The exponential starts
    where the survival falls to ``TAIL_SHARE``, and has the NPMLE's area from there on.
    """
    in_tail = survival <= TAIL_SHARE
    area = float(np.diff(edges)[in_tail] @ survival[in_tail])
    if not area:
        return 0.0
    distance = max(start - edges[in_tail.argmax()], 0.0)
    return area * float(np.exp(-distance * TAIL_SHARE / area))
