"""The response and the weights: how many individuals a row stands for, and what they said."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import frames, parsing

_RECODE = "Recode it, or write grouped counts as 'events + nonevents ~ x | T'."


class ResponseArrays(NamedTuple):
    """The fields of a `Dataset` that come from the response and the weights of its n rows.

    Attributes
    ----------
    events, nonevents : (n,) the individuals with ``Y <= T`` and with ``Y > T``.
    repeats, sampling : (n,) the frequency weights and the sampling weights, if there are any.
    censor : (n,) T. Only intervals hold their own; for one threshold the caller fills it in.
    ends, above_zero : (2, n) and (n,), for intervals.
    """

    events: Floats
    nonevents: Floats
    repeats: Floats | None
    sampling: Floats | None
    censor: Floats | None = None
    ends: Floats | None = None
    above_zero: Bools | None = None


@dataclass(frozen=True)
class Response:
    """The response of n rows at one threshold, as the user passed it.

    Attributes
    ----------
    columns : by name, one binary column, or two that count the events and the non-events.
    event : the value of a binary column that means ``Y <= T``; None stands for 1.
    weights : (n,) by name, those of ``freq_weights`` and ``sample_weights`` that were passed.
    """

    columns: dict[str, Any]
    event: Any
    weights: dict[str, Floats]

    @property
    def name(self) -> str:
        """The response as it is written in a formula."""
        return " + ".join(self.columns)

    @property
    def size(self) -> int:
        """The number of rows."""
        return count_rows(self.columns)

    @property
    def meaning(self) -> str:
        """The responses that mean ``Y <= T``, in words for a summary."""
        first = next(iter(self.columns))
        if self._is_counts:
            return first
        return f"{first} = {self._event_label}"

    @property
    def answer_labels(self) -> list[Any]:
        """The response that means ``Y <= T``, and then the other. Counts have neither."""
        return [] if self._is_counts else self._binary_labels()

    def take(self, rows: Ints) -> "Response":
        """Return the response in the rows at these increasing positions."""
        if len(rows) == self.size:
            return self
        return replace(
            self, columns=take_rows(self.columns, rows), weights=take_rows(self.weights, rows)
        )

    def individuals(self) -> Floats:
        """Count (n,) each row's individuals: zero if a weight is zero, and NaN if unknown."""
        count = self._unweighted_individuals() * self.weights.get("freq_weights", 1.0)
        for weight in self.weights.values():
            count[weight == 0] = 0
        return count

    def missing(self) -> dict[str, Bools]:
        """Mark (n,) the missing values of each column and of each kind of weight, by name."""
        named = self.columns | self.weights
        return {name: parsing.is_missing(values) for name, values in named.items()}

    def read(self, notes: list[str]) -> ResponseArrays:
        """Convert a response without missing values to numbers, and add warnings to ``notes``."""
        if self._is_counts:
            events, nonevents = self.counts()
            if _looks_like_total(events, nonevents):
                notes.append(self._total_note())
        else:
            events = as_binary(self.columns[self.name], self.name, self.event)
            nonevents = 1 - events
        repeats = self.weights.get("freq_weights")
        if repeats is not None:
            events = events * repeats
            nonevents = nonevents * repeats
        return ResponseArrays(events, nonevents, repeats, self.weights.get("sample_weights"))

    def counts(self) -> list[Floats]:
        """Return a grouped response's two columns (n,): the events, and the non-events."""
        if self.event is not None:
            raise CurrentStatusError(
                "event= does not apply to counts. Omit it, and put the count with Y <= T first."
            )
        return [
            parsing.as_weights(values, name, whole=True) for name, values in self.columns.items()
        ]

    @property
    def _is_counts(self) -> bool:
        """Whether the response is two columns of counts, and not one binary column."""
        return len(self.columns) == 2

    @property
    def _event_label(self) -> Any:
        """The value of a binary column that means ``Y <= T``."""
        return 1 if self.event is None else self.event

    def _binary_labels(self) -> list[Any]:
        """Return the label that means ``Y <= T``, and the first other one that is not blank."""
        if self.event is None:
            return [1, 0]
        event_key = parsing.label_key(self.event)
        for values in self.columns.values():
            _, labels = parsing.factorize(values)
            for label in labels:
                if parsing.label_key(label) not in ("", event_key):
                    return [parsing.builtin_label(self.event), parsing.builtin_label(label)]
        return [parsing.builtin_label(self.event)]

    def _unweighted_individuals(self) -> Floats:
        """Count (n,) each row's individuals before the frequency weights."""
        if not self._is_counts:
            return np.ones(self.size)
        events, nonevents = self.counts()
        return events + nonevents

    def _total_note(self) -> str:
        """Word the warning that the second column of counts is probably the total."""
        first, second = self.columns
        return (
            f"{second} looks like the total, but the second count must be those without the "
            f"event. If it is the total, write '{first} + I({second} - {first}) ~ ...'."
        )


#: The second count is taken for the total if it equals the events in more than this share of the
#: rows. Checked by tests/reading/test_limits.py.
TOTAL_EQUAL_SHARE = 0.1
#: Otherwise, unless it is constant, so many rows are needed to tell.
#: Checked by tests/reading/test_layouts.py.
TOTAL_LEAST_ROWS = 6
#: The ratio of the events to a total rises beyond this in some row.
#: Checked by tests/reading/test_layouts.py.
TOTAL_HIGH_RATIO = 0.7
#: Non-events decrease as that ratio rises, with a correlation below this. A total does not.
#: Checked by tests/reading/test_layouts.py.
NONEVENT_CORRELATION = -0.3


def _looks_like_total(events: Floats, second: Floats) -> bool:
    """Say whether the ``second`` counts (n,) look like the rows' totals, and not their non-events.

    A total is never below the events. Beyond that, the signs are that it is constant, that it
    often equals the events, or that it does not decrease as the events' ratio to it nears one.
    """
    if (second < events).any() or not np.ptp(events):
        return False
    if not np.ptp(second) or (second == events).mean() > TOTAL_EQUAL_SHARE:
        return True
    ratio = events / np.maximum(second, 1)
    if len(ratio) < TOTAL_LEAST_ROWS:
        return False
    if ratio.max() <= TOTAL_HIGH_RATIO or np.ptp(ratio) == 0:
        return False
    return not np.corrcoef(ratio, second)[0, 1] < NONEVENT_CORRELATION


def count_rows(named: dict[str, Any]) -> int:
    """Return the length that several named columns share."""
    return len(next(iter(named.values())))


def take_rows(named: dict[str, Any], rows: Ints) -> dict[str, Any]:
    """Select the same rows, by position, from each of several named columns."""
    return {name: frames.take(values, rows) for name, values in named.items()}


def read_weights(
    arguments: dict[str, Any], as_column: Callable[[Any, str], Any], rows: Ints | slice
) -> dict[str, Floats]:
    """Return copies of the weights that were passed, by name, in some of the rows.

    ``arguments`` holds ``freq_weights`` and ``sample_weights``, each of which may be None.
    ``as_column`` takes an argument and its name to one value for every row.
    """
    weights = {}
    for name, argument in arguments.items():
        if argument is not None:
            values = frames.take(as_column(argument, name), rows)
            weights[name] = parsing.as_weights(values, name, whole=name == "freq_weights").copy()
    return weights


#: The most values of a response or of a status. Checked by tests/reading/test_limits.py.
LISTED_VALUES = 8


def as_binary(values: Any, name: str, event: Any, remedy: str = _RECODE) -> Floats:
    """Return (n,) 1.0 where a binary column without missing values is ``event``, and else 0.0.

    Without an ``event`` the column must be coded 0/1. ``remedy`` ends the refusal of a column
    that has more than two values.
    """
    if event is None and parsing.is_numeric(values):
        # The usual column of zeros and ones needs no search for its distinct values.
        numbers = parsing.as_numbers(values, name)
        is_one = numbers == 1
        if (numbers == is_one).all():
            return is_one.astype(float)
    codes, labels = parsing.factorize(values)
    keys = [parsing.label_key(label) for label in labels]
    listed = parsing.list_labels(labels, LISTED_VALUES)
    if len(set(keys)) > 2:
        raise CurrentStatusError(
            f"The response {name} must be binary, but its values are {listed}. {remedy}"
        )
    if event is None and not set(keys) <= {0, 1}:
        raise CurrentStatusError(
            f"The response {name} is not coded 0/1: its values are {listed}. "
            "Pass event= with the value that means Y <= T."
        )
    if event is not None and (np.ndim(event) > 0 or parsing.label_key(event) not in set(keys)):
        raise CurrentStatusError(
            f"event={event!r} is not a value of the response {name}. Choose one of {listed}."
        )
    event_key = 1 if event is None else parsing.label_key(event)
    return np.array([key == event_key for key in keys], dtype=float)[codes]
