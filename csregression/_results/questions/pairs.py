"""Which rows of two predictions are compared: in their order, or all the pairs within one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Ints
from csregression._exceptions import CurrentStatusError
from csregression._prediction.contrasts.family import ADJUSTMENTS, Family
from csregression._reading.columns import options, parsing
from csregression._results.questions.alignment import RowAlignment

#: All the pairs of more rows than this are taken for a mistake.
MOST_PAIRED_ROWS = 200


@dataclass(frozen=True)
class Pairs:
    """m comparisons among the rows of one prediction.

    Attributes
    ----------
    first, second : (m,) the positions of the two rows of each.
    labels : their names.
    adjust : the name of the adjustment for their number.
    """

    first: Ints
    second: Ints
    labels: list[str]
    adjust: str

    @classmethod
    def of(cls, rows: RowAlignment, kind: str, reference: Any, adjust: Any) -> Pairs:
        """Check the options, and pair each row with the ``reference`` or with every earlier one."""
        adjust = options.choice("adjust", "none" if adjust is None else adjust, ADJUSTMENTS)
        count = len(rows.complete)
        if not 2 <= count <= MOST_PAIRED_ROWS:
            raise CurrentStatusError(
                f"pairwise needs 2 to {MOST_PAIRED_ROWS} rows, and the prediction has "
                f"{count}. Predict one row a group, with by=."
            )
        labels = list(range(count)) if rows.labels is None else rows.labels.tolist()
        if reference is None:
            second, first = np.triu_indices(count, 1)
        else:
            position = _position(labels, reference, adjust)
            first = np.delete(np.arange(count), position)
            second = np.full(count - 1, position)
        sign = "/" if kind == "ratio" else "-"
        names = [_name(label) for label in labels]
        texts = [f"{names[i]} {sign} {names[j]}" for i, j in zip(first, second, strict=True)]
        return cls(first, second, texts, adjust)

    def alignment(self, rows: RowAlignment) -> RowAlignment:
        """Return the places of the comparisons, given those of the prediction's rows."""
        complete = rows.complete[self.first] & rows.complete[self.second]
        if not complete.any():
            raise CurrentStatusError("No pair of rows is complete. Fill the missing values.")
        return RowAlignment(complete, pd.Index(self.labels, name="contrast"), rows.q)

    @property
    def family(self) -> Family:
        """The comparisons at one q, for which the adjustment is made."""
        return Family(self.adjust, len(self.first), len(np.union1d(self.first, self.second)))


def _position(labels: list[Any], reference: Any, adjust: str) -> int:
    """Return the position of the one row with the label ``reference``."""
    if adjust == "tukey":
        raise CurrentStatusError(
            "adjust='tukey' is for all the pairs. With a reference use 'sidak'."
        )
    if labels.count(reference) != 1:
        raise CurrentStatusError(
            f"reference must be the label of one row, among {parsing.list_labels(labels, 12)}; "
            f"got {reference!r}."
        )
    return labels.index(reference)


def _name(label: Any) -> str:
    """Return a row's label as text."""
    if isinstance(label, tuple):
        return f"({', '.join(map(_name, label))})"
    return f"{label:.7g}" if isinstance(label, float) else str(label)


def paired_in_order(first: RowAlignment, second: RowAlignment) -> RowAlignment:
    """Return the rows and the values of q of the contrasts, or refuse two that do not pair up."""
    first_rows = len(first.complete)
    second_rows = len(second.complete)
    first_levels = len(first.q or [0])
    second_levels = len(second.q or [0])
    _require_pairs(first_rows, second_rows, "rows")
    _require_pairs(first_levels, second_levels, "values of q")
    if _shuffled(first.labels, second.labels):
        raise CurrentStatusError(
            "The predictions have the same labels in another order. Put the rows in one order."
        )
    complete = first.complete & second.complete
    if not complete.any():
        raise CurrentStatusError("No row is complete in both predictions. Fill the missing values.")
    labels = second.labels if second_rows > first_rows else first.labels
    q = second.q if second_levels > first_levels or not first.q else first.q
    return RowAlignment(complete, labels, q)


def _require_pairs(first: int, second: int, what: str) -> None:
    """Refuse two counts that differ, unless one of them is 1."""
    if first != second and 1 not in (first, second):
        raise CurrentStatusError(
            f"The predictions have {first} and {second} {what}. Give both the same "
            "number, or one of them a single one."
        )


def _shuffled(first: pd.Index | None, second: pd.Index | None) -> bool:
    """Whether two indexes hold the same labels in another order."""
    if first is None or second is None or len(first) != len(second) or first.equals(second):
        return False
    return bool(first.isin(second).all() and second.isin(first).all())
