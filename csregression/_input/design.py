"""From the values of a formula's factors to the columns of X."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from csregression._arrays import Floats
from csregression._exceptions import CurrentStatusError
from csregression._input import columns
from csregression._input.expression import Categorical, Memory

_MAX_COLUMNS = 1000


@dataclass(frozen=True)
class Design:
    """The recipe for X and T, as plain data.

    Attributes
    ----------
    terms : each term as the expressions that it multiplies.
    levels : the levels of each categorical expression.
    columns : the names in the expressions that are columns.
    pooled : the expressions whose value in one row depends on other rows.
    """

    formula: str
    terms: list[list[str]]
    censor: str
    levels: dict[str, list[Any]]
    columns: list[str]
    pooled: list[str]
    memory: Memory


def as_factor(value: Any, code: str, size: int) -> Floats | Categorical:
    """Return an expression's value as a (size, m) array, or as a Series of labels in a box."""
    box = value if isinstance(value, Categorical) else None
    data = value if box is None else box.data
    if np.ndim(data) not in (1, 2) or len(data) != size or (box and np.ndim(data) == 2):
        raise CurrentStatusError(
            f"{code} must give one value for each row, but its shape is {np.shape(data)}. "
            "Check that its names are columns of the data."
        )
    if np.ndim(data) == 2:
        frame = pd.DataFrame(data)
        parts = [columns.as_numbers(frame.iloc[:, j], code) for j in range(frame.shape[1])]
        return np.array(parts).reshape(len(parts), size).T
    series = pd.Series(data, name=code)
    if box is not None:
        return Categorical(series, box.contrast, box.levels)
    if columns.is_numeric(series) and series.dtype.kind != "b":
        return columns.as_numbers(series, code)[:, None]
    columns.refuse_times(series, code)
    mixed = series.dtype == object and pd.api.types.infer_dtype(series) not in ("string", "boolean")
    if series.dtype.kind == "c" or (mixed and columns.holds_numbers(series)):
        return columns.as_numbers(series, code)[:, None]
    return Categorical(series)


def undefined_rows(factor: Floats | Categorical) -> np.ndarray:
    """Mark the rows where a factor has no value."""
    if isinstance(factor, Categorical):
        return columns.is_missing(factor.data)
    return np.isnan(factor).sum(axis=1) > 0


def find_levels(factor: Categorical, code: str) -> list[Any]:
    """Return the levels that have rows, in the order that the user gave or else sorted."""
    seen = columns.factorize(factor.data)[1]
    if len(seen) > _MAX_COLUMNS + 1:
        raise _too_wide(f"{code} has {len(seen):,} levels, so the design has")
    order = factor.levels
    if order is None and isinstance(factor.data.dtype, pd.CategoricalDtype):
        order = factor.data.cat.categories.tolist()
    if order is None:
        keys = [columns.label_key(level) for level in seen]
        numeric = all(isinstance(key, int | float) for key in keys)
        order = sorted(seen, key=columns.label_key if numeric else str)
    if not np.iterable(order):
        raise CurrentStatusError(f"The levels in {code} must be a list; got {order!r}.")
    present = set(map(_plain, seen))
    levels = [level for level in dict.fromkeys(map(_plain, order)) if level in present]
    if len(seen) == 1:
        raise CurrentStatusError(
            f"{code} is constant: its only level in the rows used is {seen[0]!r}. Remove it."
        )
    return levels


def build_columns(
    terms: list[list[str]],
    factors: dict[str, Floats | Categorical],
    levels: dict[str, list[Any]],
    size: int,
) -> tuple[Floats, list[str], dict[str, list[int]]]:
    """Return X as (k, size), its columns' names, and each term's columns.

    The coding always assumes an intercept, since F absorbs any location.
    """
    if not terms:
        return np.empty((0, size)), [], {}
    widths = {
        code: len(levels[code]) - 1 if code in levels else np.shape(value)[1]  # type: ignore[arg-type]
        for code, value in factors.items()
    }
    if sum(math.prod(widths[code] for code in term) for term in terms) > _MAX_COLUMNS:
        raise _too_wide("The formula gives")
    data = {
        code: _coded(value, code, levels[code]) if code in levels else value
        for code, value in factors.items()
    }
    for code, value in factors.items():
        if isinstance(value, Categorical) and code not in levels:
            data[code] = columns.as_numbers(value.data, code)
    termlist = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in [[], *terms]]
    keep_all = patsy.NAAction(NA_types=[])
    try:
        (info,) = patsy.design_matrix_builders([termlist], lambda: iter([data]), 0, keep_all)
        if len(info.column_names) > _MAX_COLUMNS + 1:
            raise _too_wide("The formula gives")
        (matrix,) = patsy.build_design_matrices([info], data, keep_all)
    except CurrentStatusError:
        raise
    except (patsy.PatsyError, TypeError, ValueError, AttributeError) as error:
        raise CurrentStatusError(
            f"The factors could not be coded: {error}. Check the contrasts and levels in C(...)."
        ) from error
    slices = list(info.term_name_slices.items())[1:]
    positions = {name: list(range(at.start - 1, at.stop - 1)) for name, at in slices}
    return np.ascontiguousarray(np.asarray(matrix)[:, 1:].T), info.column_names[1:], positions


def _coded(factor: Floats | Categorical, code: str, levels: list[Any]) -> pd.Categorical:
    box = factor if isinstance(factor, Categorical) else Categorical(pd.Series(factor[:, 0]))
    codes, seen = columns.factorize(box.data)
    place = {columns.label_key(level): j for j, level in enumerate(levels)}
    place |= {level: j for j, level in enumerate(levels)}
    found = [place.get(_plain(label), place.get(columns.label_key(label), -1)) for label in seen]
    if -1 in found:
        raise CurrentStatusError(
            f"{code} has the level {seen[found.index(-1)]!r}, which is not among the model's: "
            f"{levels[:20]}. Recode or drop those rows."
        )
    coded = pd.Categorical.from_codes(np.array(found)[codes], pd.Index(levels, dtype=object))
    coded.contrast = box.contrast  # where patsy looks for it
    return coded


def _plain(level: Any) -> Any:
    """Return a level as a builtin value, so that it can be saved."""
    level = level.item() if isinstance(level, np.generic) else level
    return level if type(level) in (str, int, float, bool) else str(level)


def _too_wide(subject: str) -> CurrentStatusError:
    return CurrentStatusError(
        f"{subject} more than {_MAX_COLUMNS:,} columns. Merge levels or remove terms; "
        "for an identifier, use cov_type='cluster'."
    )
