"""Signs that censored rows repeat one value as both ends, and so pass for exact."""

from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats

#: A warning needs so many individuals with equal ends. It is also the fewest intervals that can
#: show a schedule of visits. Checked by tests/reading/test_layouts.py.
LEAST_HEAP = 8


def heaped_ends(ends: Any, count: Floats) -> list[str]:
    """Return a warning for each tail in which equal ends look like censored values.

    A tail is suspect only if no row is censored in it. The signs are a heap of equal ends at the
    most extreme value, as a limit of detection gives, or equal ends that look like last visits.

    Parameters
    ----------
    ends : (2, n) the lower and the upper ends.
    count : (n,) the individuals in each row.
    """
    lower, upper = ends
    exact = (lower == upper) & np.isfinite(lower)
    if count @ exact < LEAST_HEAP:
        return []
    values, value_of_row = np.unique(lower[exact], return_inverse=True)
    individuals = np.bincount(value_of_row, count[exact])

    notes = []
    if not np.isinf(lower).any() and values[0] == lower.min() and _starts_with_heap(individuals):
        evidence = f"{individuals[0]:.0f} individuals have equal ends at the least value"
        notes.append(_note(evidence, "left", "lower"))
    if np.isinf(upper).any():
        return notes
    if values[-1] == upper.max() and _starts_with_heap(individuals[::-1]):
        evidence = f"{individuals[-1]:.0f} individuals have equal ends at the greatest value"
        notes.append(_note(evidence, "right", "upper"))
    elif _look_like_last_visits(ends, exact):
        total = individuals.sum()
        evidence = f"{total:.0f} individuals have equal ends that look like their last visits"
        notes.append(_note(evidence, "right", "upper"))
    return notes


def _note(evidence: str, tail: str, open_end: str) -> str:
    """Word the warning that equal ends may be censored in the "left" or the "right" tail."""
    side = ", side='left'" if tail == "left" else ""
    return (
        f"{evidence}, and none is {tail}-censored. They were taken as exact. If they are "
        f"censored, make their {open_end} end missing, or use split_ends(values, status{side})."
    )


#: Right-censored values look like non-detects if they are this share of all at least, and lie below
#: this quantile of the exact ones.
LEAST_NONDETECT_SHARE = 0.03
NONDETECT_QUANTILE = 0.8


def nondetects_as_right_censored(ends: Floats, count: Floats) -> list[str]:
    """Return a warning if the right-censored values all lie at the bottom, as non-detects do."""
    lower, upper = ends
    is_right = upper == np.inf
    exact = lower[lower == upper]
    enough = max(LEAST_HEAP, LEAST_NONDETECT_SHARE * count.sum())
    if count @ is_right < enough or len(exact) < LEAST_HEAP:
        return []
    censored = lower[is_right]
    if censored.min() > exact.min() or censored.max() > np.quantile(exact, NONDETECT_QUANTILE):
        return []
    return [
        "The right-censored values all lie at the bottom, as non-detects or a tobit's corner do. "
        "Those are left-censored: use split_ends(values, status, side='left')."
    ]


#: A heap at the outermost value holds so many times the individuals at each of the next values.
#: Checked by tests/reading/test_layouts.py.
HEAP_RATIO = 5
#: The number of those next values. Checked by tests/reading/test_limits.py.
HEAP_NEIGHBOURS = 3


def _starts_with_heap(individuals: np.ndarray) -> bool:
    """Say whether the first of the counts (m,) at successive values far exceeds the next few."""
    neighbours = individuals[1 : 1 + HEAP_NEIGHBOURS]
    needed = max(LEAST_HEAP, HEAP_RATIO * neighbours.max(initial=0))
    return bool(individuals[0] >= needed)


#: Equal ends can be last visits only if this share of the rows have them.
#: Checked by tests/reading/test_layouts.py.
LEAST_EXACT_SHARE = 0.05
#: There must also be so many closed intervals for each row with equal ends.
#: Checked by tests/reading/test_limits.py.
LEAST_INTERVALS_PER_EXACT = 0.2
#: Equal ends are late if their median is beyond this quantile of those intervals' upper ends.
#: Checked by tests/reading/test_limits.py.
LATE_QUANTILE = 0.65
#: Visits are on one schedule if more than this share of the intervals run from one to the next.
#: Checked by tests/reading/test_layouts.py.
SUCCESSIVE_VISITS_SHARE = 0.7
#: Equal ends are then last visits if more than this share of them lie on the schedule.
#: Checked by tests/reading/test_layouts.py.
ON_VISITS_SHARE = 0.95


def _look_like_last_visits(ends: Floats, exact: Bools) -> bool:
    """Say whether the ``exact`` (n,) rows of ``ends`` (2, n) look like the last visits of a study.

    They do if they come late among the other rows' intervals. They do too if those intervals run
    between the successive visits of one schedule, and the equal ends lie on these visits.
    """
    intervals = ends[:, np.isfinite(ends[0]) & (ends[0] < ends[1])]
    least_intervals = max(LEAST_HEAP, LEAST_INTERVALS_PER_EXACT * exact.sum())
    if intervals.shape[1] < least_intervals or exact.mean() < LEAST_EXACT_SHARE:
        return False
    exact_times = ends[0, exact]
    if np.median(exact_times) > np.quantile(intervals[1], LATE_QUANTILE):
        return True
    visits = np.unique(intervals)
    visits_spanned = np.diff(visits.searchsorted(intervals), axis=0)
    if np.mean(visits_spanned == 1) <= SUCCESSIVE_VISITS_SHARE:
        return False
    return bool(np.isin(exact_times, visits).mean() > ON_VISITS_SHARE)
