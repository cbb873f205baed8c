"""Intervals, from their two ends or from several answers to known thresholds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading import columns, table
from csregression._reading.response import Response, as_binary


@dataclass(frozen=True)
class Intervals(Response):
    """Two ends in ``given``, or answers there and one of the ``thresholds`` for each.

    ``labels`` name the rows in errors. With a ``floor``, an upper end may be the log of zero.
    """

    thresholds: dict[str, Any]
    labels: pd.Index
    floor: bool = False

    @property
    def meaning(self) -> str:
        """Which answers mean ``Y <= T``."""
        return (
            f"answer = {1 if self.event is None else self.event}" if self.thresholds else "Y <= T"
        )

    @property
    def answers(self) -> list[Any]:
        """The answer that means ``Y <= T``, and the other; none for ends."""
        return self._labels() if self.thresholds else []

    def take(self, rows: Ints) -> "Intervals":
        """Return the rows at these increasing positions."""
        if len(rows) == len(self.labels):
            return self
        given, thresholds, weights = (
            {name: table.take(values, rows) for name, values in named.items()}
            for named in (self.given, self.thresholds, self.weights)
        )
        return replace(
            self, given=given, thresholds=thresholds, weights=weights, labels=self.labels[rows]
        )

    def absent(self) -> dict[str, Bools]:
        """Mark the rows that say nothing, or that lack a weight or an answer's threshold."""
        found = {name: np.isnan(values) for name, values in self.weights.items()}
        if self.thresholds:
            times = self._numbers(self.thresholds)
            found |= dict(zip(self.thresholds, self._answered & np.isnan(times), strict=True))
            return found | {"every answer": ~np.logical_or.reduce(self._answered)}
        lower, upper = self._numbers(self.given)
        empty = ~(lower > -np.inf) & ~(upper < np.inf) & ~self.above_zero
        return found | {f"both ends (no finite end, as in row {self._row(empty)})": empty}

    def read(self, notes: list[str]) -> dict[str, Any]:
        """Return a data set's fields. Its T and counts are those of each row's first answer."""
        ends, censor, first = self.ends()
        columns.require_finite(np.where(np.isinf(ends), 0, ends), self.name)
        for side, kind in zip(ends, ("left", "right"), strict=True):
            if np.isinf(side).all():
                raise CurrentStatusError(
                    f"Every row is {kind}-censored, so the response is constant and says nothing "
                    "about the slopes. Check its coding and the subset."
                )
        repeats = self.weights.get("freq_weights")
        count = np.ones(len(censor)) if repeats is None else repeats
        found = {
            "events": count * first,
            "nonevents": count * ~first,
            "censor": censor,
            "ends": ends,
            "above_zero": self.above_zero if self.above_zero.any() else None,
        }
        return found | {"repeats": repeats, "sampling": self.weights.get("sample_weights")}

    def ends(self) -> tuple[Floats, Floats, Bools]:
        """Return (2, n) the ends, and each row's first threshold with whether Y is at most that."""
        if self.thresholds:
            return self._from_answers()
        ends = self._from_ends()
        first = np.isfinite(ends[1])
        return ends, np.where(first, ends[1], ends[0]), first

    def _individuals(self) -> Floats:
        return np.ones(len(self.labels))

    @cached_property
    def _answered(self) -> Bools:
        return ~np.array([columns.is_missing(values) for values in self.given.values()])

    @cached_property
    def above_zero(self) -> Bools:
        """Where some amounts are zero, a lower end at its log excludes them, unless missing."""
        if not self.floor or self.thresholds:
            return np.zeros(len(self.labels), dtype=bool)
        return self.starts_at_zero & (self._numbers(self.given)[1] == -np.inf).any()

    @property
    def starts_at_zero(self) -> Bools:
        """Mark the ends whose lower one alone is the log of zero."""
        lower, upper = self._numbers(self.given)
        return (lower == -np.inf) & (upper != -np.inf)

    @staticmethod
    def _numbers(named: dict[str, Any]) -> Floats:
        return np.array([columns.as_numbers(values, name) for name, values in named.items()])

    def _row(self, rows: Any) -> str:
        return repr(self.labels[[int(np.argmax(rows))]].tolist()[0]) if len(self.labels) else ""

    def _from_ends(self) -> Floats:
        if self.event is not None:
            raise CurrentStatusError(
                "event= is for answers, and does not apply to two ends. Omit it."
            )
        ends, (first, second) = self._numbers(self.given), self.given
        ends = np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)
        if (zero := (ends == -np.inf).all(axis=0)).any() and not self.floor:
            raise CurrentStatusError(
                f"{second} is minus infinity in {zero.sum()} rows, such as row {self._row(zero)}, "
                "as the log of zero is. If those are zero amounts, build the model with floor='1' "
                "to estimate their share. An open upper end is inf, or missing."
            )
        if (wrong := (ends[0] > ends[1]) | (ends[0] == np.inf)).any():
            low, high = ends[:, wrong.argmax()]
            raise CurrentStatusError(
                f"The ends are reversed, or none is finite, in {wrong.sum()} rows: row "
                f"{self._row(wrong)} "
                f"has {first} = {low:g} and {second} = {high:g}. Put the lower end first, and "
                "write an open upper end as inf or leave it missing."
            )
        return ends

    def _from_answers(self) -> tuple[Floats, Floats, Bools]:
        answered, times = self._answered, self._numbers(self.thresholds)
        for name, values, rows in zip(self.thresholds, times, answered, strict=True):
            columns.require_finite(values[rows], name)
        said = np.concatenate(
            [
                np.asarray(v, dtype=object)[rows]
                for v, rows in zip(self.given.values(), answered, strict=True)
            ]
        )
        below = np.zeros(answered.shape, dtype=bool)
        below[answered] = as_binary(pd.Series(said, dtype=object), self.name, self.event)

        def ends(below: Bools) -> Floats:
            lower = np.where(answered & ~below, times, -np.inf).max(axis=0)
            return np.array([lower, np.where(answered & below, times, np.inf).min(axis=0)])

        found = ends(below)
        if (wrong := found[0] >= found[1]).any():
            if np.greater_equal(*ends(~below)).sum() < wrong.sum() / 2:
                raise CurrentStatusError(
                    f"The answers are coded the wrong way round: with {self.meaning} for Y <= T, "
                    f"{wrong.sum()} rows contradict themselves, such as row {self._row(wrong)}. "
                    f"Name "
                    "the answer that means Y <= T with event=. In a bid survey it is 'no'."
                )
            low, high = found[:, wrong.argmax()]
            raise CurrentStatusError(
                f"The answers contradict each other in {wrong.sum()} rows: row "
                f"{self._row(wrong)} says "
                f"that Y is above {low:g} and at most {high:g}. Correct or drop those rows, and "
                "check that the thresholds are in the order of the answers."
            )
        first = answered.argmax(axis=0), np.arange(answered.shape[1])
        return found, times[first], below[first]
