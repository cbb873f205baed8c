"""Whether rows of counts are running totals of one cohort, and so are not independent."""

from typing import NamedTuple

import numpy as np
from scipy import special

from csregression._arrays import Bools, Floats, Ints


class Series(NamedTuple):
    """The rows in the order of their cohorts and of T, and which of those start a cohort."""

    order: Ints
    starts: Bools


#: A series of fewer counts than this cannot show it.
SHORTEST_SERIES = 4


def cohorts(exog: Floats, censor: Floats, events: Floats, size: Floats) -> Series | None:
    """Arrange rows as cohorts, or return None if those are too short or any count falls.

    A cohort's rows have one size and equal covariates. Where several such cohorts have the same
    values of T, the first row at each value belongs to the first, and so on.
    """
    pattern = np.unique(np.vstack([exog, size]), axis=1, return_inverse=True)[1].ravel()
    by_threshold = np.lexsort([censor, pattern])
    is_new = _changes(pattern[by_threshold]) | _changes(censor[by_threshold])
    positions = np.arange(len(size))
    repeat = np.empty(len(size), dtype=np.intp)
    repeat[by_threshold] = positions - np.maximum.accumulate(positions * is_new)

    order = np.lexsort([censor, repeat, pattern])
    starts = _changes(pattern[order]) | _changes(repeat[order])
    falls = (np.diff(events[order], prepend=0) < 0) & ~starts
    if falls.any() or len(size) < SHORTEST_SERIES * starts.sum():
        return None
    return Series(order, starts)


def log_odds_of_running_totals(
    series: Series, events: Floats, size: Floats, probability: Floats
) -> float:
    """Return the log likelihood of the counts as running totals, less that as separate batches.

    As a running total, each count's rise is binomial among those who were left.
    """
    events, size, probability = (values[series.order] for values in (events, size, probability))
    before = np.where(series.starts, 0, np.roll(events, 1))
    probability_before = np.where(series.starts, 0, np.roll(probability, 1))
    hazard = (probability - probability_before) / (1 - probability_before).clip(1e-12)
    as_totals = _log_binomial(events - before, size - before, hazard)
    return float((as_totals - _log_binomial(events, size, probability)).sum())


def _log_binomial(events: Floats, size: Floats, probability: Floats) -> Floats:
    """Return (n,) the log of the binomial probabilities."""
    probability = probability.clip(1e-6, 1 - 1e-6)
    log_ways = -np.log1p(size) - special.betaln(events + 1, size - events + 1)
    return log_ways + events * np.log(probability) + (size - events) * np.log1p(-probability)


def _changes(values: np.ndarray) -> Bools:
    """Mark the first value, and each that differs from the one before."""
    return np.append(True, values[1:] != values[:-1])
