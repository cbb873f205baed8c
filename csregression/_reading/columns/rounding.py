"""Equal ends that are rounded values, and the intervals that they stand for.

Taken as exact, tied values give F steps, and with discrete covariates the slopes are then
biased towards whole steps. Only the ends themselves are looked at, so a transform gives the same
fit whether it is made in the formula or in the frame.

The interval that a rounded value stands for is its *cell*.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats, Ints, weighted_quantile
from csregression._core.powers import POWERS_BY_ROUNDNESS, lowered, raised

#: The bases of the logs that may have been taken after the rounding, and their names.
_LOGS = ((np.e, "log"), (10, "log to base 10"), (2, "log to base 2"))


class MovedLimit(NamedTuple):
    """A censoring limit as it was given and as it is read.

    ``end`` is 1 for the upper end of left-censored rows, and 0 for the lower end of right-censored.
    """

    end: int
    given: float
    read: float


@dataclass(frozen=True)
class Rounding:
    """Intervals in the place of rounded values.

    Attributes
    ----------
    ends : (2, n) the lower and the upper ends, with each rounded value widened to its cell.
    width : how wide a cell is, in words.
    moved_limits : the censoring limits that were moved to the edge of a cell.
    """

    ends: Floats
    width: str
    moved_limits: tuple[MovedLimit, ...] = ()


class _RecordingScale(NamedTuple):
    """A scale on which the m distinct values may have been rounded.

    Attributes
    ----------
    values : (m,) the values on this scale.
    to_ends : takes numbers on this scale back to the scale of the ends.
    describe : puts the width of one step on this scale into words.
    """

    values: Floats
    to_ends: Callable[[Floats], Floats]
    describe: Callable[[float], str]


class _Lattice(NamedTuple):
    """Equally spaced points on which nearly all the values lie.

    Attributes
    ----------
    fineness : the steps that span the values, plus their gaps' mean distance from whole steps.
        That distance is a fraction of a step, so it only breaks ties.
    step : the distance between two points, on ``scale``.
    """

    fineness: float
    step: float
    scale: _RecordingScale


#: Values are tied if there are fewer distinct ones than this share of the individuals.
#: Checked by tests/reading/columns/test_rounding.py.
TIED_DISTINCT_SHARE = 0.9


def find_rounding(ends: Floats, count: Floats) -> Rounding | None:
    """Widen equal ends to the cells that they were rounded from, or return None if they are exact.

    ``ends`` is (2, n), and ``count`` (n,) holds the individuals in each row.
    """
    exact = ((ends[0] == ends[1]) & np.isfinite(ends[0])).nonzero()[0]
    if len(exact) < 2:
        return None
    values, value_of_row = _distinct_values(ends[0, exact])
    individuals = np.bincount(value_of_row, count[exact]).astype(float)
    if not 1 < len(values) < TIED_DISTINCT_SHARE * individuals.sum():
        return None
    cells = (
        _lattice_cells(_recording_scales(values), individuals)
        or _lattice_cells(_whole_before_a_power(values), individuals)
        or _halfway_cells(values, individuals)
    )
    if cells is None:
        return None
    widened = ends.copy()
    widened[:, exact] = cells.ends[:, value_of_row]
    moved = limits_to_move(ends, values[[0, -1]], cells.ends[:, [0, -1]])
    return Rounding(with_moved_limits(widened, moved), cells.width, moved)


#: A censoring limit within this share of a cell's width from the outermost value is that value.
#: Numerical.
AT_VALUE_TOLERANCE = 1e-9


def limits_to_move(ends: Floats, outermost: Floats, cells: Floats) -> tuple[MovedLimit, ...]:
    """Find the censoring limits that are rounded values themselves.

    A limit of detection, or the end of a study, adjoins the cell of the outermost value. It stays
    where it is if another kind of row has an end there or on the way, since that point was then
    seen as it is.

    Parameters
    ----------
    ends : (2, n) as they were given.
    outermost : (2,) the least and the greatest of the rounded values.
    cells : (2, 2) the lower ends of their two cells, and the upper ones.
    """
    moved = []
    is_rounded = ends[0] == ends[1]
    for side, outwards in ((0, -1), (1, 1)):
        end = 1 - side
        censored = np.isinf(ends[side])
        limits = np.unique(ends[end, censored])
        distances = outwards * (limits - outermost[side]) / (cells[1, side] - cells[0, side])
        edge = float(cells[side, side])
        other_ends = ends[:, ~is_rounded & ~censored]
        for limit in limits[_adjoins(distances)].tolist():
            share_of_way = (other_ends - limit) / (edge - limit)
            slack = AT_VALUE_TOLERANCE
            if not ((share_of_way > -slack) & (share_of_way < 1 - slack)).any():
                moved.append(MovedLimit(end, limit, edge))
    return tuple(moved)


def with_moved_limits(ends: Floats, moved: Iterable[MovedLimit]) -> Floats:
    """Return the ``ends`` (2, n) with some censoring limits in their new places."""
    result = ends.copy()
    for end, given, read in moved:
        at_limit = np.isclose(ends[end], given, rtol=0, atol=AT_VALUE_TOLERANCE * abs(read - given))
        result[end, at_limit & np.isinf(ends[1 - end])] = read
    return result


#: Values that differ by less than this share of their size are one value. Numerical.
SAME_VALUE_TOLERANCE = 1e-12


def _distinct_values(exact_values: Floats) -> tuple[Floats, Ints]:
    """Return (m,) the distinct values in increasing order, and (n,) each row's position in them.

    Values that differ in their last bits only are one value, computed in different ways.
    """
    values, position = np.unique(exact_values, return_inverse=True)
    is_new = np.append(True, np.diff(values) > SAME_VALUE_TOLERANCE * np.abs(values[1:]))
    return values[is_new], is_new.cumsum()[position] - 1


#: A gap may miss a whole number of steps by this much, as 0.06, 0.12 and 0.25 do in logs.
#: Checked by tests/reading/columns/test_rounding.py.
LATTICE_SLACK = 0.1


def _adjoins(distance: Floats) -> Bools:
    """Mark the censoring limits that are the outermost value itself, or the lattice's next point.

    ``distance`` (n,) is how far each limit lies beyond the outermost value, in widths of its cell.
    """
    at_value = np.abs(distance) < AT_VALUE_TOLERANCE
    slack = LATTICE_SLACK
    at_next_point = (distance > 1 - 2 * slack) & (distance < 1 + slack)
    return at_value | at_next_point


#: A value with less than this share of either neighbour's individuals was recorded more finely.
#: Checked by tests/reading/columns/test_rounding.py.
FINER_VALUE_SHARE = 0.2


def _lattice_cells(scales: Iterable[_RecordingScale], individuals: Floats) -> Rounding | None:
    """Return the cells (2, m) of m values in the coarsest lattice that holds them, if any does.

    On each scale, two steps are tried: the median gap between the values, and the least.
    ``individuals`` (m,) counts those at each value.
    """
    # A value that is much rarer than both its neighbours was recorded more finely.
    padded = np.pad(individuals, 1)
    usual = individuals >= FINER_VALUE_SHARE * np.minimum(padded[:-2], padded[2:])
    gap_weight = np.minimum(individuals[usual][1:], individuals[usual][:-1])
    lattices = []
    for scale in scales:
        gaps = np.diff(scale.values[usual])
        if not gaps.min() > 0:
            continue
        for trial_step in (weighted_quantile(gaps, gap_weight, 0.5), gaps.min()):
            lattice = _fit_lattice(gaps, gap_weight, trial_step, scale)
            if lattice is not None:
                lattices.append(lattice)
    if not lattices:
        return None
    _, step, scale = min(lattices, key=lambda lattice: lattice.fineness)
    cells = scale.values + [[-step / 2], [step / 2]]
    return Rounding(scale.to_ends(cells), scale.describe(step))


#: This share of the gaps must keep within that slack. One in five would do so at random.
#: Checked by tests/reading/columns/test_rounding.py.
ON_LATTICE_SHARE = 0.9
#: Lattices whose mean misses agree to so many decimals are tied, and the first scale is taken.
#: Numerical.
LATTICE_MISS_DIGITS = 6


def _fit_lattice(
    gaps: Floats, gap_weight: Floats, trial_step: float, scale: _RecordingScale
) -> _Lattice | None:
    """Return the lattice near ``trial_step``, if nearly all gaps are whole multiples of that step.

    They must be so both by their number and by their weight. The lattice's step is then the mean
    step over those gaps.
    """
    multiples = np.rint(gaps / trial_step).clip(1)
    miss = np.abs(gaps / trial_step - multiples)
    whole = miss < LATTICE_SLACK
    share = min(np.mean(whole), gap_weight @ whole / gap_weight.sum())
    if not share >= ON_LATTICE_SHARE:
        return None
    step = gaps[whole].sum() / multiples[whole].sum()
    fineness = multiples.sum() + round(miss.mean(), LATTICE_MISS_DIGITS)
    return _Lattice(fineness, step, scale)


#: Rounding before a log is not looked for beyond this natural log, where the exponentials lose
#: their gaps to rounding. Numerical.
LARGEST_ROUNDED_LOG = 25.0
#: Before a log, the lowest cell reaches down at most to its value divided by this, so that its log
#: is finite. Checked by tests/reading/test_limits.py.
LOWEST_CELL_RATIO = 4


def _recording_scales(values: Floats) -> Iterator[_RecordingScale]:
    """Yield the usual scales on which increasing values (m,) may have been rounded.

    These are their own, their log (dilutions), and the scales before a square root or a log.
    """
    yield _RecordingScale(values, lambda same: same, lambda step: f"one step of {step:.4g} wide")
    if values[0] > 0:
        yield _RecordingScale(
            np.log(values), np.exp, lambda step: f"a factor of {np.exp(step):.4g} wide"
        )
    if values[0] >= 0:
        yield _RecordingScale(
            values**2, lambda square: np.sqrt(square.clip(0)), partial(_step_before, "square root")
        )
    for base, name in _LOGS:
        if np.abs(values).max() * np.log(base) < LARGEST_ROUNDED_LOG:
            least = base ** values[0] / LOWEST_CELL_RATIO
            to_ends = partial(_bounded_log, base, least)
            yield _RecordingScale(base**values, to_ends, partial(_step_before, name))


#: The powers of T that a remedy names by preference, less those among the usual scales.
OTHER_POWERS = [power for power in chain(*POWERS_BY_ROUNDNESS) if power not in (1, 0, 0.5)]
#: Among so many scales a loose lattice would turn up by chance, so theirs must hold to this share
#: of a step. Numerical.
EXACT_LATTICE = 1e-6


def _whole_before_a_power(values: Floats) -> Iterator[_RecordingScale]:
    """Yield the scales before any of the other powers on which the values are whole steps apart."""
    for power in OTHER_POWERS:
        if power < 0 and values[-1] >= 0:
            continue
        raw = lowered(values, power)
        multiples = np.diff(raw) / np.diff(raw).min().clip(1e-300)
        if np.abs(multiples - multiples.round()).max() < EXACT_LATTICE:
            least = raw[0] / LOWEST_CELL_RATIO if power < 0 else -np.inf
            to_ends = partial(_bounded_power, power, least)
            yield _RecordingScale(raw, to_ends, partial(_step_before, f"power {power:.3g}"))


def _bounded_power(power: float, least: float, values: Floats) -> Floats:
    """Return a rising power of values that are held at or above ``least``."""
    return raised(values.clip(least), power)


def _bounded_log(base: float, least: float, values: Floats) -> Floats:
    """Return the log to ``base`` of values that are held at or above the positive ``least``."""
    return np.log(values.clip(least)) / np.log(base)


def _step_before(transform: str, step: float) -> str:
    """Word the width of a cell for values that were rounded before the named transform."""
    return f"one step of {step:.4g} wide before the {transform}"


#: Without a lattice, ties count from so many individuals a value.
#: Checked by tests/reading/columns/test_rounding.py.
LEAST_INDIVIDUALS_PER_VALUE = 3
#: Without a lattice, they also count only on so few values in effect.
#: Checked by tests/reading/columns/test_rounding.py.
MOST_EFFECTIVE_VALUES = 100
#: Without a lattice, a cell reaches at most so many times further in one direction than in the
#: other. Checked by tests/reading/columns/test_rounding.py.
MOST_CELL_ASYMMETRY = 3.0


def _halfway_cells(values: Floats, individuals: Floats) -> Rounding | None:
    """Return cells (2, m) that reach halfway to the next values, if the m values are heavily tied.

    This serves values that were rounded before a transform that is not among the usual ones.
    """
    if individuals.sum() < LEAST_INDIVIDUALS_PER_VALUE * len(values):
        return None
    shares = individuals / individuals.sum()
    # The inverse of the sum of squared shares is the effective number of values.
    if shares @ shares < 1 / MOST_EFFECTIVE_VALUES:
        return None
    gaps = np.pad(np.diff(values), 1, mode="edge")
    gap_below = gaps[:-1]
    gap_above = gaps[1:]
    lower = values - np.minimum(gap_below, MOST_CELL_ASYMMETRY * gap_above) / 2
    upper = values + np.minimum(gap_above, MOST_CELL_ASYMMETRY * gap_below) / 2
    return Rounding(np.array([lower, upper]), "that reaches halfway to the next values")
