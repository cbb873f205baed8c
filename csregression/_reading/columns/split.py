"""Censored outcomes as people hold them, split into lower and upper ends."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._exceptions import CurrentStatusError, warn
from csregression._reading.columns import frames, options, parsing
from csregression._reading.columns.brackets import read_brackets, unreadable
from csregression._reading.columns.response import LISTED_VALUES

#: The words that a status may use, which stand for themselves.
_STATUS_WORDS = {"exact": "exact", "right": "right", "left": "left"}
#: ``pd.cut(include_lowest=True)`` writes a lowest edge of zero like this.
_NUDGED_ZERO = "(-0.001,"


def split_ends(
    values: Any, status: Any = None, *, side: str = "right", limits: Any = None
) -> pd.DataFrame:
    """Return the two ends of censored values, for `IntervalCensoredLM`.

    Parameters
    ----------
    values : array_like or scipy.stats.CensoredData
        Numbers; the categories of ``pd.cut``, or other ``pd.Interval`` objects; or text such as
        ``"10-20"``, ``"10 to 20"``, ``"(10, 20]"``, ``"<=0.5"``, ``"75+"``, ``"under $15,000"`` and
        ``"$50,000 or more"``. The ends are the numbers as written, except that the -0.001 of
        ``pd.cut(include_lowest=True)`` is zero.
    status : array_like, optional
        With numbers: True or 1 for an exact value and False or 0 for a censored one, or the words
        "exact", "right" and "left".
    side : {"right", "left"}
        Where a false status puts the true value: above the number, as for a survival time, or
        below it, as for a non-detect.
    limits : tuple, optional
        A tobit's lower and upper limit. Each is a number, one number for each row, or None. A value
        at a limit or beyond it is censored at that limit. It goes in place of ``status``.

    Returns
    -------
    DataFrame
        The columns ``lower`` and ``upper``, under the index of ``values``. An open end is
        infinite. Both ends are NaN where the value or its status is missing.

    Raises
    ------
    CurrentStatusError
        For a status in any other coding, and for text that cannot be read or could mean two
        things, as ``"1,500"`` does beside ``"2,5"``. So too for brackets that form a ladder only
        if they are read in another way, such as ``"10 to under $20,000"``.

    Examples
    --------
    >>> from csregression import split_ends
    >>> split_ends(["under $15,000", "$15,000 to $50,000", "$50,000 or more"])
         lower    upper
    0     -inf  15000.0
    1  15000.0  50000.0
    2  50000.0      inf
    >>> split_ends([3.5, 8.0], [1, 0]).to_numpy().tolist()
    [[3.5, 3.5], [8.0, inf]]
    >>> split_ends([-2, 0, 30, 52], limits=(0, 52)).to_numpy().tolist()
    [[-inf, 0.0], [-inf, 0.0], [30.0, 30.0], [52.0, inf]]
    """
    options.choice("side", side, ("right", "left"))
    if side == "left" and status is None:
        raise CurrentStatusError("side says what a false status means. Pass status too.")
    index = frames.common_index({"values": values, "status": status})
    if limits is not None:
        if status is not None:
            raise CurrentStatusError("limits say which values are censored. Leave status out.")
        ends = _ends_within_limits(_as_series(values, "values"), limits, index)
    elif type(values).__name__ == "CensoredData":
        if status is not None:
            raise CurrentStatusError("CensoredData holds its own status. Leave status out.")
        ends = _ends_from_censored_data(values)
    elif status is None:
        ends = _ends_from_labels(_as_series(values, "values"))
    else:
        ends = _ends_from_status(_as_series(values, "values"), _as_series(status, "status"), side)
    return pd.DataFrame(ends, index, ["lower", "upper"])


def _as_series(values: Any, name: str) -> pd.Series:
    """Return an argument that must be one column as a Series."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values, name=name)
    if isinstance(values, list | tuple) and not any(map(pd.api.types.is_list_like, values)):
        # A list of texts is not made an array, in which each would be as long as the longest.
        return pd.Series(values, name=name, dtype=object)
    array = np.atleast_1d(frames.as_array(values, name))
    if array.ndim != 1:
        raise CurrentStatusError(f"{name} must be one column; its shape is {array.shape}.")
    return pd.Series(array, name=name, dtype=array.dtype)


def _ends_within_limits(values: pd.Series, limits: Any, index: pd.Index | None) -> Floats:
    """Return (n, 2) the ends of n numbers, of which those that reach a limit are censored there."""
    if not isinstance(limits, tuple | list | np.ndarray) or len(limits) != 2:
        raise CurrentStatusError(
            f"limits must be a pair, such as (0, None) or (0, 52); got {limits!r}."
        )
    numbers = parsing.as_numbers(values, "values")
    low, high = (
        _as_limit(no_limit if limit is None else limit, len(numbers), index)
        for limit, no_limit in zip(limits, (-np.inf, np.inf), strict=True)
    )
    if (low >= high).any():
        raise CurrentStatusError("The first of the limits must lie below the second.")
    # A missing value, or a missing limit, stays missing.
    held = np.minimum(np.maximum(numbers, low), high)
    return np.column_stack(
        [np.where(held == low, -np.inf, held), np.where(held == high, np.inf, held)]
    )


def _as_limit(limit: Any, size: int, index: pd.Index | None) -> Floats:
    """Return (size,) a limit for each row, from one number or from a column."""
    column = np.full(size, limit) if np.ndim(limit) == 0 else limit
    return parsing.as_numbers(frames.vector(column, "limits", size, index), "limits")


def _ends_from_status(values: pd.Series, status: pd.Series, side: str) -> Floats:
    """Return (n, 2) the ends of n numbers, from a status that says how each is censored."""
    if len(status) != len(values):
        raise CurrentStatusError(f"There are {len(values)} values, but {len(status)} of status.")
    codes, labels = parsing.factorize(status)
    codes = parsing.without_blanks(codes, labels)
    censoring = _censoring_of_labels(labels, side)
    numbers = parsing.as_numbers(values, "values")
    ends = np.where(codes < 0, np.nan, [numbers, numbers]).T
    known = ~np.isnan(numbers)
    # A missing status has the code -1, which selects the False at the end.
    is_left = np.array([kind == "left" for kind in censoring] + [False])
    is_right = np.array([kind == "right" for kind in censoring] + [False])
    ends[is_left[codes] & known, 0] = -np.inf
    ends[is_right[codes] & known, 1] = np.inf
    return ends


def _censoring_of_labels(labels: list[Any], side: str) -> list[str | None]:
    """Return "exact", "left" or "right" for each distinct status, and None for a blank one."""
    keys = [parsing.label_key(label) for label in labels]
    codings: tuple[dict[Any, str], ...] = ({1: "exact", 0: side}, _STATUS_WORDS)
    for coding in codings:
        if set(keys) <= {*coding, ""}:
            return [coding.get(key) for key in keys]
    listed = parsing.list_labels(labels, LISTED_VALUES)
    raise CurrentStatusError(
        f"status has the values {listed}. It must be 1 or True for an event and 0 or False for "
        f"a {side}-censored value, or the words exact, right and left. Recode it, as by "
        "status == 2 where 2 is the event."
    )


def _ends_from_labels(values: pd.Series) -> Floats:
    """Return (n, 2) the ends of n numbers, ``pd.Interval`` objects or brackets in text."""
    parsing.refuse_times(values, "values")
    if parsing.is_numeric(values) and values.dtype.kind != "b":
        numbers = parsing.as_numbers(values, "values")
        return np.column_stack([numbers, numbers])
    codes, labels = parsing.factorize(values)
    # A missing value has the code -1, which selects the extra row of NaN.
    label_ends = np.full((len(labels) + 1, 2), np.nan)
    texts = [code for code, label in enumerate(labels) if isinstance(label, str) and label.strip()]
    label_ends[texts] = read_brackets([str(labels[code]) for code in texts])
    for code, label in enumerate(labels):
        if not isinstance(label, str):
            label_ends[code] = _ends_of_object(label)
    _warn_of_gaps(label_ends[:-1])
    is_negative = label_ends[:, 0] < 0
    if is_negative.sum() == 1:
        lowest = is_negative.argmax()
        if str(labels[lowest]).startswith(_NUDGED_ZERO) and label_ends[lowest, 1] > 0.01:
            label_ends[lowest, 0] = 0
    return label_ends[codes]


def _ends_of_object(label: Any) -> tuple[Any, Any]:
    """Return the two ends of a ``pd.Interval`` or of a number, and refuse any other object."""
    ends = (label.left, label.right) if isinstance(label, pd.Interval) else (label, label)
    if isinstance(label, bool) or not all(isinstance(end, Real) for end in ends):
        raise unreadable(label)
    return ends


#: A gap of one between two brackets matters if the first is narrower than this.
#: Checked by tests/reading/columns/test_split_ends.py.
NARROW_BRACKET = 20
#: There is a warning if such a gap follows more than this share of the narrow brackets.
#: Checked by tests/reading/columns/test_split_ends.py.
GAPPED_BRACKET_SHARE = 0.5


def _warn_of_gaps(ends: Floats) -> None:
    """Warn of brackets (m, 2) such as 10-14 and 15-19, which leave out the values between them."""
    lower, upper = np.unique(ends[ends[:, 0] < ends[:, 1]], axis=0).T
    narrow = upper[:-1] - lower[:-1] < NARROW_BRACKET
    before_gap = narrow & (lower[1:] - upper[:-1] == 1)
    if before_gap.sum() > max(1, GAPPED_BRACKET_SHARE * narrow.sum()):
        first = before_gap.argmax()
        warn(
            f"The brackets leave gaps, as between {upper[first]:g} and {lower[first + 1]:g}. "
            "If the values were rounded down, as ages are, add 1 to the upper ends. "
            "If to the nearest, widen both by 0.5."
        )


def _ends_from_censored_data(data: Any) -> Floats:
    """Return (n, 2) the ends in SciPy's ``CensoredData``, which has no public way to read them."""
    parts = [
        np.column_stack([data._uncensored, data._uncensored]),
        np.column_stack([data._left - np.inf, data._left]),
        np.column_stack([data._right, data._right + np.inf]),
        np.reshape(data._interval, (-1, 2)),
    ]
    if len([part for part in parts if len(part)]) > 1:
        warn(
            "CensoredData does not keep the order of its rows. These are the exact ones, then the "
            "left-censored, the right-censored and the intervals. To pair them with covariates, "
            "call split_ends(values, status) on the data that it was made from."
        )
    return np.vstack(parts)
