"""Refusing a spread, a floor or a ceiling that the data cannot identify."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from csregression._core.factored import dependent_columns, less
from csregression._core.terms import Terms
from csregression._exceptions import CurrentStatusError
from csregression._reading.checks import is_constant, repeats_a_name
from csregression._reading.columns import parsing
from csregression._reading.columns.parsing import LARGEST_VALUE
from csregression._reading.dataset import Dataset

#: So many thresholds nearly always show enough distinct values, and spare a search of all.
_THINNED_SIZE = 4096


class _DistinctCounts(NamedTuple):
    """The number of distinct values of T, and of their combinations with the covariates."""

    thresholds: int
    cells: int


def check_terms(data: Dataset) -> None:
    """Refuse a spread, a floor or a ceiling that the data cannot tell from the rest."""
    layout = data.layout
    if repeats_a_name(layout.parameters):
        raise CurrentStatusError(
            f"The parameters {layout.parameters} repeat a name. Rename a column."
        )
    for block in layout.extra_blocks:
        _check_columns(data, block)
    _refuse_few_thresholds(data)


def has_room(data: Dataset) -> Callable[[int, Terms], bool]:
    """Return a function that says whether the data could identify a larger model.

    Its arguments are the number of added columns, and the larger model's terms.
    """
    distinct = cache(partial(_count_distinct, data))
    old_bounds = data.layout.structure.bounds

    def is_identified(added: int, terms: Terms) -> bool:
        """Say whether T has enough values, first in a thinned sample and then in all the rows."""
        # Each new floor or ceiling brings an intercept.
        parameters = len(data.layout.parameters) + added + len(terms.bounds) - len(old_bounds)
        if _is_enough(distinct(thinned=True), parameters, terms):
            return True
        return _is_enough(distinct(thinned=False), parameters, terms)

    return is_identified


def _check_columns(data: Dataset, block: str) -> None:
    """Refuse columns of one block that are infinite, constant or collinear."""
    positions = data.layout.structure.columns[block]
    if not positions:
        return
    names = np.array(data.layout.names, dtype=object)[positions]
    columns = data.exog[positions]
    for name, column in zip(names, columns, strict=True):
        parsing.require_finite(column, name)
    constant = is_constant(columns.min(axis=1), columns.max(axis=1))
    if constant.any():
        reason = "F has a scale of its own" if block == "spread" else "it has a constant already"
        raise CurrentStatusError(
            f"These columns of {block} are constant in the rows used: "
            f"{', '.join(names[constant])}. Remove them, since {reason}."
        )
    weight = data.weight()
    involved = dependent_columns(less(columns, columns @ weight / weight.sum()), weight)
    if involved.any():
        raise CurrentStatusError(
            f"These columns of {block} are collinear, among themselves or with a constant: "
            f"{', '.join(names[involved])}. Remove one; dummies need a reference level."
        )


def _refuse_few_thresholds(data: Dataset) -> None:
    """Refuse a model with too few values of T to tell its terms from the form of F."""
    layout = data.layout
    is_identified = has_room(data)
    if is_identified(0, layout.structure):
        return
    distinct = _count_distinct(data, thinned=False)
    # The location and the scale of F count as parameters too.
    parameters = len(layout.parameters) + 2
    raise CurrentStatusError(
        f"There are too few values of T to tell the {' and the '.join(layout.extra_blocks)} "
        f"from the shape of F: {distinct.thresholds} values, in {distinct.cells} combinations with "
        f"the covariates, for {parameters} parameters. Use more values of T, or fewer terms."
    )


#: A model with a spread, a floor or a ceiling needs so many values of T, and one more for each
#: bound. Checked by tests/reading/test_terms_input.py.
THRESHOLDS_FOR_F = 2
#: It needs so many combinations of T and the covariates beyond its coefficients, since F has a
#: location, a scale and some form. Checked by tests/reading/test_terms_input.py.
CELLS_FOR_F = 3


def _is_enough(distinct: _DistinctCounts, parameters: int, terms: Terms) -> bool:
    """Say whether there are enough values of T for F and its bounds, and cells for the rest."""
    enough_thresholds = distinct.thresholds >= THRESHOLDS_FOR_F + len(terms.bounds)
    return enough_thresholds and distinct.cells >= parameters + CELLS_FOR_F


def _count_distinct(data: Dataset, thinned: bool) -> _DistinctCounts:
    """Count the values of T and their cells, among all the thresholds or a ``thinned`` selection.

    An open end is no value of T, but the log of zero is one.
    """
    if data.ends is None:
        thresholds = data.censor[None]
        zero = data.zero[1:]
    else:
        thresholds = data.ends
        zero = data.zero
    end, rows = (np.isfinite(thresholds) | (zero & (thresholds < np.inf))).nonzero()
    if thinned:
        stride = len(rows) // _THINNED_SIZE + 1
        end = end[::stride]
        rows = rows[::stride]
    points = np.vstack([thresholds[end, rows].clip(-LARGEST_VALUE), data.exog[:, rows]])
    return _DistinctCounts(len(np.unique(points[0])), np.unique(points, axis=1).shape[1])
