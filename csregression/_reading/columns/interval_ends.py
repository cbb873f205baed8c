"""Intervals, from their two ends or from several answers to known thresholds."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing
from csregression._reading.columns.response import Response, ResponseArrays, as_binary, take_rows

#: Contradictions in up to this share of the rows are taken for slips of the pen.
#: Checked by tests/reading/test_layouts.py.
MOST_SLIPS_SHARE = 0.03
#: Another reading of the data explains the contradictions if it leaves at most this share of them.
#: Checked by tests/reading/test_layouts.py.
MOST_UNRESOLVED_SHARE = 0.2
#: Other orders are tried for up to so many thresholds. Checked by tests/reading/test_layouts.py.
MOST_PERMUTED_THRESHOLDS = 4
#: At or below this z, first answers of ``Y <= T`` clearly grow rarer as their threshold rises.
#: Checked by tests/reading/test_layouts.py.
DECREASING_ANSWERS_Z = -4.0


@dataclass(frozen=True)
class Answers:
    """The answers of n rows to m questions, each of which asks whether Y is at most a threshold.

    Attributes
    ----------
    thresholds : (m, n) the threshold of each question.
    answered : (m, n) marks the questions that have both an answer and a threshold.
    below : (m, n) marks the answers that say ``Y <= T``.
    answer_codes, threshold_codes : the m answers and thresholds, as the formula writes them.
    event : the answer that means ``Y <= T``.
    """

    thresholds: Floats
    answered: Bools
    below: Bools
    answer_codes: list[str]
    threshold_codes: list[str]
    event: Any

    def ends(self) -> Floats:
        """Return (2, n) the greatest threshold that Y is above, and the least that it is not."""
        lower = np.where(self.answered & ~self.below, self.thresholds, -np.inf).max(axis=0)
        upper = np.where(self.answered & self.below, self.thresholds, np.inf).min(axis=0)
        return np.array([lower, upper])

    def first(self) -> tuple[Floats, Bools]:
        """Return (n,) the threshold of each row's first answer, and whether Y is at most that."""
        question = self.answered.argmax(axis=0)
        row = np.arange(self.answered.shape[1])
        return self.thresholds[question, row], self.below[question, row]

    def contradictory(self) -> Bools:
        """Mark (n,) the rows whose answers leave no value for Y."""
        lower, upper = self.ends()
        return ~(lower < upper)

    def direction_notes(self) -> list[str]:
        """Return a warning if ``Y <= T`` grows rarer among the first answers as T rises.

        A wrong ``event`` and swapped thresholds hide each other, since together they leave no
        contradiction. The test is that of a correlation, with ``z = r sqrt(n)``.
        """
        threshold, below = self.first()
        if len(self.thresholds) < 2 or not np.ptp(threshold) or not below.any() or below.all():
            return []
        z = np.corrcoef(threshold, below)[0, 1] * len(threshold) ** 0.5
        if z > DECREASING_ANSWERS_Z:
            return []
        return [
            f"The share of first answers that are {self.event!r} falls as their threshold rises, "
            "but P(Y <= T) must rise. Unless the thresholds were chosen by the covariates, event= "
            "names the wrong answer and the thresholds are out of order too. Correct both."
        ]

    def refusal(self, row_label: str) -> CurrentStatusError:
        """Return the error for contradictory answers. ``row_label`` names the first such row."""
        contradictory = self.contradictory()
        count = int(contradictory.sum())
        lower, upper = self.ends()[:, contradictory.argmax()]
        return CurrentStatusError(
            f"With {self.event!r} for Y <= T, the answers contradict each other in {count} rows: "
            f"row {row_label} says that Y is above {lower:g} and at most {upper:g}. "
            + self._advice(count)
        )

    def _advice(self, contradictions: int) -> str:
        """Name the likely cause of the contradictions, by trying other readings of the data."""
        questions, rows = self.thresholds.shape
        miscoded = replace(self, below=~self.below)._resolves(contradictions)
        if contradictions <= MOST_SLIPS_SHARE * rows and not miscoded:
            return "Correct those rows, or make the doubtful answers missing."
        causes = []
        if miscoded:
            # The data cannot tell this from two thresholds that were swapped, but the user can.
            causes.append(
                f"If {self.event!r} does not mean Y <= T, they are coded the wrong way round: name "
                "the answer that does with event=. In a bid survey it is 'no'."
            )
        reordered = self._reordered_thresholds(contradictions)
        if reordered is not None:
            causes.append(
                f"If {self.event!r} does mean Y <= T, the thresholds are not in the order of the "
                f"answers: write '| {' + '.join(reordered)}'."
            )
        if causes:
            return " ".join(causes)
        recipe = self._half_bounded_recipe(contradictions) if questions == 2 else None
        return recipe or (
            "Dropping so many would bias the fit. Check that each threshold is the one that its "
            "answer was asked at, and that an answer is missing where nothing was asked."
        )

    def _resolves(self, contradictions: int) -> bool:
        """Say whether this reading of the data removes most of another's ``contradictions``."""
        return bool(self.contradictory().sum() <= MOST_UNRESOLVED_SHARE * contradictions)

    def _reordered_thresholds(self, contradictions: int) -> list[str] | None:
        """Return the thresholds' codes in the first order that resolves the contradictions."""
        questions = len(self.thresholds)
        if questions > MOST_PERMUTED_THRESHOLDS:
            return None
        for order in itertools.permutations(range(questions)):
            if replace(self, thresholds=self.thresholds[list(order)])._resolves(contradictions):
                return [self.threshold_codes[question] for question in order]
        return None

    def _half_bounded_recipe(self, contradictions: int) -> str | None:
        """Return the formula for a one-and-one-half-bounded survey, if that resolves the data.

        Such a survey has a low and a high bid, of which either is asked first. Its two columns of
        thresholds are often held by size, while the answers are held in the order asked.
        """
        first_is_higher = np.nanmean(self.thresholds[0] - self.thresholds[1]) > 0
        low, high = (1, 0) if first_is_higher else (0, 1)
        # A second bid follows a yes to the low one, or a no to the high one.
        low_first = self.below[0] != self.answered[1]
        as_asked = np.where(low_first, self.thresholds[[low, high]], self.thresholds[[high, low]])
        if self.answered[1].all():
            return None
        if not replace(self, thresholds=as_asked)._resolves(contradictions):
            return None
        test = f"({self.answer_codes[0]} == {self.event!r}) == {self.answer_codes[1]}.isna()"
        low_code = self.threshold_codes[low]
        high_code = self.threshold_codes[high]
        first = f"np.where({test}, {low_code}, {high_code})"
        second = f"np.where({test}, {high_code}, {low_code})"
        return (
            "This is a one-and-one-half-bounded survey, held as a low and a high bid of which "
            f'either was asked first. Give them in the order asked: write "| {first} + {second}".'
        )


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


_NOT_ASKED = "Make a code for a question that was not asked, or not answered, missing (NaN)."
#: The values of a status that was passed as an upper end. A missing one has become infinite.
_STATUS_CODES = [0, 1, 2, np.inf]


#: Ends that are reversed by less than this share of their standard deviation are said to have been
#: rounded. Checked by tests/reading/test_layouts.py.
ROUNDED_REVERSAL = 0.02
#: An upper end of 0, 1 and 2 is said to be a status if the lower end has so many values.
#: Checked by tests/reading/test_layouts.py.
LEAST_TIMES_BESIDE_STATUS = 5


@dataclass(frozen=True)
class IntervalResponse(Response):
    """The interval-censored response of n rows, as the user passed it.

    Attributes
    ----------
    columns : by name, the lower and the upper end, or m binary answers.
    thresholds : by name, the threshold of each answer. It is empty for two ends.
    labels : (n,) the rows' index, by which an error names a row.
    floor : whether the model has a floor, under which an upper end may be the log of zero.
    strict : whether an answer without its threshold makes its row missing. Otherwise the row
        loses that answer alone.
    """

    thresholds: dict[str, Any]
    labels: pd.Index
    floor: bool = False
    strict: bool = False

    @property
    def meaning(self) -> str:
        """The answers that mean ``Y <= T``, in words for a summary."""
        return f"answer = {self._event_label}" if self.thresholds else "Y <= T"

    @property
    def answer_labels(self) -> list[Any]:
        """The answer that means ``Y <= T``, and then the other. Two ends have neither."""
        return self._binary_labels() if self.thresholds else []

    def take(self, rows: Ints) -> IntervalResponse:
        """Return the response in the rows at these increasing positions."""
        if len(rows) == self.size:
            return self
        return replace(
            self,
            columns=take_rows(self.columns, rows),
            thresholds=take_rows(self.thresholds, rows),
            weights=take_rows(self.weights, rows),
            labels=self.labels[rows],
        )

    def missing(self) -> dict[str, Bools]:
        """Mark (n,) the rows that say nothing about Y or that lack a weight, by their cause."""
        missing = {name: np.isnan(values) for name, values in self.weights.items()}
        if self.thresholds:
            no_threshold = self._answered & ~self._usable
            if not self.strict:
                no_threshold &= ~self._usable.any(axis=0)
            missing |= dict(zip(self.thresholds, no_threshold, strict=True))
            missing["every answer"] = ~np.logical_or.reduce(self._answered)
            return missing
        lower, upper = _stack_numbers(self.columns)
        # The comparisons are negated so that they mark NaN as well.
        both_open = ~(lower > -np.inf) & ~(upper < np.inf) & ~self.above_zero
        missing[f"both ends (no finite end, as in row {self._first_label(both_open)})"] = both_open
        return missing

    def read(self, notes: list[str]) -> ResponseArrays:
        """Convert a response without missing rows to numbers, and add warnings to ``notes``.

        T and the counts of events and non-events are those of each row's first answer.
        """
        ends = self.ends()
        censor, below = self._first_answer(ends)
        parsing.require_finite(np.where(np.isinf(ends), 0, ends), self.name)
        for end, censoring in zip(ends, ("left", "right"), strict=True):
            if np.isinf(end).all():
                raise CurrentStatusError(
                    f"Every row is {censoring}-censored, so the response is constant and says "
                    "nothing about the slopes. Check its coding and the subset."
                )
        repeats = self.weights.get("freq_weights")
        count = np.ones(len(censor)) if repeats is None else repeats
        notes += self._answer_notes() if self.thresholds else heaped_ends(ends, count)
        notes += nondetects_as_right_censored(ends, count)
        return ResponseArrays(
            events=count * below,
            nonevents=count * ~below,
            repeats=repeats,
            sampling=self.weights.get("sample_weights"),
            censor=censor,
            ends=ends,
            above_zero=self.above_zero if self.above_zero.any() else None,
        )

    def ends(self) -> Floats:
        """Return (2, n) the lower and the upper ends. An open end is infinite."""
        return self._answers.ends() if self.thresholds else self._checked_ends()

    @cached_property
    def above_zero(self) -> Bools:
        """(n,) marks the rows whose lower end says only that their amount is above zero.

        Where some amounts are zero, a lower end at the log of zero excludes them, while a missing
        lower end does not. Without such amounts, both are open ends.
        """
        if not self.floor or self.thresholds:
            return np.zeros(self.size, dtype=bool)
        has_zero_amounts = (_stack_numbers(self.columns)[1] == -np.inf).any()
        return self.starts_at_zero & has_zero_amounts

    @property
    def starts_at_zero(self) -> Bools:
        """(n,) marks the rows whose lower end is the log of zero, and whose upper end is not."""
        lower, upper = _stack_numbers(self.columns)
        return (lower == -np.inf) & (upper != -np.inf)

    def _unweighted_individuals(self) -> Floats:
        """Count (n,) each row's individuals before the frequency weights, which is one."""
        return np.ones(self.size)

    def _first_answer(self, ends: Floats) -> tuple[Floats, Bools]:
        """Return (n,) each row's first threshold, and whether Y is at most that.

        Of two ends, the upper one counts as the first unless it is open.
        """
        if self.thresholds:
            return self._answers.first()
        has_upper = np.isfinite(ends[1])
        return np.where(has_upper, ends[1], ends[0]), has_upper

    def _first_label(self, marked: Any) -> str:
        """Quote the index label of the first of the ``marked`` (n,) rows, for a message."""
        if not self.size:
            return ""
        first = int(np.argmax(marked))
        return repr(self.labels[[first]].tolist()[0])

    def _checked_ends(self) -> Floats:
        """Return (2, n) the two columns as ends, and refuse those that enclose no value."""
        if self.event is not None:
            raise CurrentStatusError(
                "event= is for answers, and does not apply to two ends. Omit it."
            )
        lower_name, upper_name = self.columns
        ends = _stack_numbers(self.columns)
        ends = np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)
        zero = (ends == -np.inf).all(axis=0)
        if zero.any() and not self.floor:
            raise CurrentStatusError(
                f"{upper_name} is minus infinity in {zero.sum()} rows, such as row "
                f"{self._first_label(zero)}, as the log of zero is. If those are zero amounts, "
                "build the model with floor='1' to estimate their share. An open upper end is inf, "
                "or missing."
            )
        ends = _merge_near_ends(ends)
        invalid = (ends[0] > ends[1]) | (ends[0] == np.inf)
        if invalid.any():
            lower, upper = ends[:, invalid.argmax()]
            raise CurrentStatusError(
                f"The ends are reversed, or none is finite, in {invalid.sum()} rows: row "
                f"{self._first_label(invalid)} has {lower_name} = {lower:.10g} and "
                f"{upper_name} = {upper:.10g}. {self._why_reversed(ends, invalid)}"
            )
        return ends

    def _why_reversed(self, ends: Floats, invalid: Bools) -> str:
        """Name the likely cause of the ``invalid`` (n,) rows among ``ends`` (2, n)."""
        lower_name, upper_name = self.columns
        upper_is_status = np.isin(ends[1], _STATUS_CODES).all()
        if upper_is_status and len(np.unique(ends[0])) >= LEAST_TIMES_BESIDE_STATUS:
            return (
                f"If {upper_name} is a status, split_ends({lower_name}, {upper_name}) gives the "
                "two ends."
            )
        slack = ROUNDED_REVERSAL * ends[np.isfinite(ends)].std()
        if (ends[0, invalid] < ends[1, invalid] + slack).all():
            return (
                "They differ so little that one was probably rounded. Where a value is exact, "
                "give the same number for both ends."
            )
        return "Put the lower end first, and write an open upper end as inf or leave it missing."

    @cached_property
    def _answered(self) -> Bools:
        """(m, n) marks the answers that are not missing."""
        return ~np.array([parsing.is_missing(values) for values in self.columns.values()])

    @cached_property
    def _usable(self) -> Bools:
        """(m, n) marks the answers that are not missing, and whose threshold is not either."""
        return self._answered & ~np.isnan(_stack_numbers(self.thresholds))

    @cached_property
    def _answers(self) -> Answers:
        """The usable answers and their thresholds as numbers. Contradictory ones are refused."""
        usable = self._usable
        thresholds = _stack_numbers(self.thresholds)
        for name, values, rows in zip(self.thresholds, thresholds, usable, strict=True):
            parsing.require_finite(values[rows], name)
        # All the questions are read as one column, so that they must share their two labels.
        stacked = np.concatenate(
            [
                np.asarray(values, dtype=object)[rows]
                for values, rows in zip(self.columns.values(), usable, strict=True)
            ]
        )
        below = np.zeros(usable.shape, dtype=bool)
        below[usable] = as_binary(
            pd.Series(stacked, dtype=object), self.name, self.event, _NOT_ASKED
        )
        answers = Answers(
            thresholds, usable, below, list(self.columns), list(self.thresholds), self._event_label
        )
        contradictory = answers.contradictory()
        if contradictory.any():
            raise answers.refusal(self._first_label(contradictory))
        return answers

    def _answer_notes(self) -> list[str]:
        """Return the warnings of answers that run the wrong way, or that have no threshold."""
        notes = self._answers.direction_notes()
        left_out = int((self._answered & ~self._usable).sum())
        if left_out:
            notes.append(
                f"{left_out} answers have no threshold, and were left out. Their rows' other "
                "answers were used. If the thresholds are known, fill them in."
            )
        return notes


def _stack_numbers(named: dict[str, Any]) -> Floats:
    """Return m named columns as (m, n) floats, with NaN where missing."""
    return np.array([parsing.as_numbers(values, name) for name, values in named.items()])


#: Ends that differ by this share of the ends' interquartile range, or where some are reversed of
#: their size, are equal. It is twice the rounding of single precision, which a log can double.
#: Numerical.
SINGLE_PRECISION = 2.4e-7
#: That range is taken from at most so many evenly spaced ends. Numerical.
ENDS_FOR_QUARTILES = 2000


def _merge_near_ends(ends: Floats) -> Floats:
    """Make equal the ends (2, n) that differ only as if one was kept in single precision.

    The difference is measured against the interquartile range of the finite ends.
    """
    with np.errstate(invalid="ignore"):
        width = ends[1] - ends[0]
    if not (width[np.isfinite(width)] != 0).any():
        return ends
    finite_ends = ends[np.isfinite(ends)]
    stride = len(finite_ends) // ENDS_FOR_QUARTILES + 1
    interquartile_range = np.ptp(np.quantile(finite_ends[::stride], [0.25, 0.75]))
    slack: Any = SINGLE_PRECISION * interquartile_range
    if (width < -slack).any():
        # Far from zero a true interval can be as narrow, so it takes reversed ones to show this.
        slack = np.maximum(slack, SINGLE_PRECISION * np.abs(ends[1]))
    return np.where(np.isfinite(width) & (np.abs(width) <= slack), ends[1], ends)
