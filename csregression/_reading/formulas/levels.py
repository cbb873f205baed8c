"""The levels of a formula's categorical factors."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from csregression._arrays import Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing
from csregression._reading.columns.parsing import LISTED_LEVELS
from csregression._reading.formulas.transforms import MOST_COLUMNS, too_wide
from csregression._reading.formulas.values import Value


def find_levels(value: Value, code: str, occurs_in_data: Callable[[Any], bool]) -> list[Any]:
    """Return the levels of a factor that have rows, in the user's order or else sorted.

    ``occurs_in_data`` says whether the factor's columns hold a label, also in rows left out.
    """
    labels = value.labels or []
    used_codes = np.bincount(value.data).nonzero()[0]
    # The reference level has no column.
    if len(used_codes) > MOST_COLUMNS + 1:
        raise too_wide(f"{code} has {len(used_codes):,} levels, so the design has")
    used_labels = [labels[position] for position in used_codes]
    if len(used_labels) == 1:
        raise CurrentStatusError(
            f"{code} is constant: its only level in the rows used is {used_labels[0]!r}. Remove it."
        )
    all_levels = _ordered_levels(value, code)
    used = {parsing.builtin_label(label) for label in used_labels}
    levels = [level for level in all_levels if level in used]

    # Treatment() calls its reference level "reference", and Sum() calls it "omit".
    reference = getattr(value.contrast, "reference", getattr(value.contrast, "omit", None))
    taken_for_position = isinstance(reference, int) and reference not in levels
    if taken_for_position and _is_lost_level(reference, levels, all_levels, occurs_in_data):
        raise CurrentStatusError(
            f"The reference {reference} in {code} has no rows here. "
            f"Name one of {levels[:LISTED_LEVELS]}."
        )
    return levels


def _ordered_levels(value: Value, code: str) -> list[Any]:
    """Return all of a factor's levels, used or not: in the user's order, by number, or as text."""
    order = value.order
    if order is None:
        labels = value.labels or []
        numeric = all(isinstance(parsing.label_key(label), int | float) for label in labels)
        order = sorted(labels, key=parsing.label_key if numeric else str)
    if not np.iterable(order):
        raise CurrentStatusError(f"The levels in {code} must be a list; got {order!r}.")
    return list(dict.fromkeys(map(parsing.builtin_label, order)))


def _is_lost_level(
    reference: Any, levels: list[Any], all_levels: list[Any], occurs_in_data: Callable[[Any], bool]
) -> bool:
    """Say whether an integer reference that is not among the ``levels`` means one without rows.

    patsy takes such a number for a position among the levels, and would pick another in silence.
    """
    # The slices allow for a position that is negative, or beyond the end.
    position_has_moved = all_levels[reference:][:1] != levels[reference:][:1]
    if position_has_moved:
        return True
    numeric = all(isinstance(level, int | float) for level in levels)
    if numeric and reference > 0 and reference > min(levels):
        return True
    return reference in all_levels or occurs_in_data(reference)


def level_positions(value: Value, code: str, levels: list[Any]) -> Ints:
    """Return (n,) each row's position among a factor's ``levels``, and refuse any other label.

    A label is matched as it is, and then by `parsing.label_key`.
    """
    if value.labels:
        codes = value.data
        labels = value.labels
    else:
        codes, labels = parsing.factorize(value.data[:, 0])
    position_of = {parsing.label_key(level): position for position, level in enumerate(levels)}
    position_of |= {level: position for position, level in enumerate(levels)}
    label_positions = []
    for label in labels:
        by_key = position_of.get(parsing.label_key(label), -1)
        label_positions.append(position_of.get(parsing.builtin_label(label), by_key))
    positions = np.array(label_positions)[codes]
    if (positions < 0).any():
        raise parsing.unseen_level(code, labels[codes[positions.argmin()]], levels)
    return positions


def require_narrow(
    terms: list[list[str]], widths: dict[str, int], levels: dict[str, list[Any]]
) -> None:
    """Refuse a design of too many columns before it is built, from the factors' sizes alone.

    ``widths`` counts the columns of each numeric factor. Two lower bounds are checked: every term
    has at least its reduced-rank columns, and however a term is coded, the design must span all
    the cells of its factors.
    """
    cells = widths | {code: len(labels) for code, labels in levels.items()}
    contrasts = widths | {code: len(labels) - 1 for code, labels in levels.items()}
    reduced_rank_columns = sum(math.prod(contrasts[code] for code in term) for term in terms)
    most_cells = max((math.prod(cells[code] for code in term) for term in terms), default=0)
    if max(reduced_rank_columns, most_cells - 1) > MOST_COLUMNS:
        raise too_wide("The formula gives")
