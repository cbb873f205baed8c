"""The value of an expression in n rows: columns of numbers, or the labels of a factor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing
from csregression._reading.formulas.expression import Categorical

#: Two runs of an expression agree if they differ by this share of each value. Numerical.
SAME_RESULT_RTOL = 1e-9
#: They may differ by this share of the largest value besides. Numerical.
SAME_RESULT_ATOL = 1e-12


@dataclass(frozen=True)
class Value:
    """The value of an expression in n rows.

    Attributes
    ----------
    data : (n, m) numbers, NaN where missing. For a factor, (n,) codes, -1 where missing.
    labels : the labels that a factor's codes index, and None for numbers.
    contrast : the contrast that was passed to ``C(...)``, if any.
    order : a factor's levels in the user's order, from ``C(...)`` or from a pandas category.
    """

    data: np.ndarray
    labels: list[Any] | None = None
    contrast: Any = None
    order: Any = None

    @property
    def missing(self) -> Bools:
        """(n,) marks the rows without a value."""
        if self.labels is None:
            return np.isnan(self.data).any(axis=1)
        return self.data < 0

    def take(self, rows: Ints) -> Value:
        """Return the value in the rows at these positions."""
        return replace(self, data=self.data[rows])

    def numbers(self, code: str) -> Floats:
        """Return (n, m) numbers. A factor's labels are read as numbers, or ``code`` is refused."""
        if self.labels is None:
            return self.data
        label_numbers = parsing.as_numbers(pd.Series(self.labels, dtype=object), code)
        return np.append(label_numbers, np.nan)[self.data, None]

    def single_column(self, code: str) -> Floats:
        """Return (n,) a copy of the numbers, and refuse ``code`` unless they are one column."""
        numbers = self.numbers(code)
        if numbers.shape[1] != 1 or self.contrast is not None:
            raise CurrentStatusError(
                f"{code} must be a single column with one value for each row, "
                "as in 'delta ~ x1 + x2 | T'."
            )
        return numbers[:, 0].copy()

    def equals(self, other: Value) -> bool:
        """Say whether two values have the same label, or number up to rounding, in every row."""
        if self.labels is not None and other.labels is not None:
            return bool((self._row_labels() == other._row_labels()).all())
        both_numbers = self.labels is None and other.labels is None
        if not both_numbers or self.data.shape != other.data.shape:
            return False
        largest = np.abs(np.nan_to_num(self.data, posinf=0, neginf=0)).max(initial=0)
        return np.allclose(
            self.data,
            other.data,
            rtol=SAME_RESULT_RTOL,
            atol=SAME_RESULT_ATOL * largest,
            equal_nan=True,
        )

    def _row_labels(self) -> np.ndarray:
        """Return (n,) a factor's label in each row as a builtin object, and None where missing."""
        labels = [parsing.builtin_label(label) for label in self.labels or []]
        return np.array([*labels, None], dtype=object)[self.data]


def as_value(result: Any, code: str, size: int) -> Value:
    """Convert whatever an expression returned for ``size`` rows to numbers or to a factor.

    It is a factor if it came from ``C(...)``, or if it holds truth values, text or categories.
    """
    is_marked_factor = isinstance(result, Categorical)
    data = result.data if is_marked_factor else result
    allowed_dimensions = (1,) if is_marked_factor else (1, 2)
    if np.ndim(data) not in allowed_dimensions or len(data) != size:
        raise CurrentStatusError(
            f"{code} must give one value for each row, but its shape is {np.shape(data)}. "
            "Check that its names are columns of the data."
        )
    if is_marked_factor:
        return _marked_factor(result, code)
    if np.ndim(data) == 2 or parsing.dtype_kind(data) in "iuf":
        return Value(parsing.as_matrix(data, code))

    # A list has no dtype until pandas has looked at its entries.
    series = pd.Series(data, name=code, copy=False)
    if series.dtype.kind in "iuf":
        return Value(parsing.as_matrix(series, code))
    codes, labels = parsing.factorize(series)
    parsing.refuse_times(series, code)
    if _holds_numbers(series, codes, labels):
        return Value(parsing.as_matrix(series, code))
    order = getattr(series.dtype, "categories", None)
    return Value(parsing.without_blanks(codes, labels), labels, order=order)


def _marked_factor(factor: Categorical, code: str) -> Value:
    """Return the value of ``C(...)``, whose ``levels`` override the order of a pandas category."""
    series = pd.Series(factor.data, name=code, copy=False)
    codes, labels = parsing.factorize(series)
    order = factor.levels
    if order is None:
        order = getattr(series.dtype, "categories", None)
    return Value(parsing.without_blanks(codes, labels), labels, factor.contrast, order)


def _holds_numbers(series: pd.Series, codes: Ints, labels: list[Any]) -> bool:
    """Say whether a column is complex, or holds objects of mixed types that are mostly numbers."""
    if series.dtype.kind == "c":
        return True
    if series.dtype != object or pd.api.types.infer_dtype(series) in ("string", "boolean"):
        return False
    frequency = np.bincount(codes + 1)[1:]
    return parsing.meant_as_numbers(labels, frequency)
