"""Values that lie far out beyond a gap, as a code such as 99 does and a long tail does not."""

from typing import NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats

#: So many evenly spaced rows show where the bulk of a column lies.
_PROBES = 200


class FarValues(NamedTuple):
    """The position of a column, its farthest value, and the marks (n,) of the rows far out."""

    column: int
    value: float
    rows: Bools


#: A value is far out if its gap to the next is this share of the range of those further in.
WILD_GAP = 0.6


def far_values(columns: Floats) -> list[FarValues]:
    """Return the far values in each tail of each of the ``columns`` (k, n). Most have none."""
    probes = np.sort(columns[:, :: columns.shape[1] // _PROBES + 1], axis=1)
    least = columns.min(axis=1)
    most = columns.max(axis=1)
    high = _inside_any_gap(probes[:, ::-1])
    low = _inside_any_gap(probes)
    is_dummy = (least == 0) & (most == 1)
    may_be_far = {
        1: most - high > WILD_GAP * (high - least),
        -1: low - least > WILD_GAP * (most - low),
    }
    found = []
    for sign, stands_out in may_be_far.items():
        for column in (stands_out & ~is_dummy).nonzero()[0].tolist():
            other_end = least[column] if sign > 0 else -most[column]
            bulk = (high if sign > 0 else -low)[column]
            rows = _beyond_gap(columns[column], sign, bulk, other_end)
            if rows is not None:
                found.append(FarValues(column, (most if sign > 0 else least)[column], rows))
    return sorted(found, key=lambda each: each.column)


#: At most so many distinct values, in this share of the rows, count as far out.
WILD_VALUES = 3
WILD_SHARE = 0.05


def _inside_any_gap(probes: Floats) -> Floats:
    """Return (k,) a value of each column that is not far, from probes (k, m) sorted inwards.

    Far values take few rows and few distinct values, whichever rows were probed.
    """
    outer = probes[:, : int(3 * WILD_SHARE * probes.shape[1]) + 1]
    changes = (outer[:, 1:] != outer[:, :-1]).cumsum(axis=1)
    inwards = (changes < WILD_VALUES).sum(axis=1) + 1
    return outer[np.arange(len(outer)), np.minimum(inwards, outer.shape[1] - 1)]


def _beyond_gap(values: Floats, sign: int, bulk: float, other_end: float) -> Bools | None:
    """Mark the few rows beyond a wide gap in one tail, or return None if there is no such gap.

    ``bulk`` is a value well inside and ``other_end`` the last of the other tail, times ``sign``.
    """
    outer = sign * values[values >= bulk if sign > 0 else values <= -bulk]
    levels = [outer.max()]
    for _ in range(WILD_VALUES):
        outer = outer[outer < levels[-1]]
        if not len(outer):
            break
        levels.append(outer.max())
    gaps = -np.diff(levels)
    inner_ranges = np.array(levels[1:]) - other_end
    is_wide = (gaps > WILD_GAP * inner_ranges) & (inner_ranges > 0)
    for position in is_wide.nonzero()[0][::-1]:
        rows = sign * values >= levels[position]
        if rows.sum() <= max(1, WILD_SHARE * len(values)):
            return rows
    return None
