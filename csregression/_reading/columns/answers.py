"""Intervals from several answers, and why the answers may contradict each other."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._exceptions import CurrentStatusError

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
