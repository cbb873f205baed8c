"""Intervals, from their two ends or from several answers to known thresholds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing
from csregression._reading.columns.answers import Answers
from csregression._reading.columns.heaps import heaped_ends, nondetects_as_right_censored
from csregression._reading.columns.response import Response, ResponseArrays, as_binary, take_rows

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

    def take(self, rows: Ints) -> "IntervalResponse":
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
