"""Reading one column: what is missing, what is a number, and what is a label.

A column is a one-dimensional NumPy array or pandas object of n values.
"""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.ASCII)
#: A number as a spreadsheet shows it: with a currency, a percent sign, brackets or separators.
_FORMATTED_NUMBER = re.compile(r"[-+\u2212(<>$€£¥'=\"\s]*[.,]?\d[\d.,'\u2019\s]*[-%)$€£¥\"\s]*")
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
#: The names that pandas' ``infer_dtype`` gives to dates and durations.
_TIME_TYPES = ("datetime", "datetime64", "date", "timedelta", "timedelta64", "period", "time")


def dtype_kind(values: Any) -> str:
    """Return NumPy's letter for the dtype of ``values``, or "O" (object) if there is none."""
    dtype = getattr(values, "dtype", None)
    return getattr(dtype, "kind", "O")


def is_numeric(values: Any) -> bool:
    """Say whether a column's dtype is boolean, integer or float. The values are not examined."""
    return getattr(values.dtype, "kind", "O") in "biuf"


def is_missing(values: Any) -> Bools:
    """Mark (n,) the entries of a column that are NaN, None, NA or blank text."""
    if is_numeric(values):
        return np.isnan(as_numbers(values, ""))
    codes, labels = factorize(values)
    return without_blanks(codes, labels) < 0


def factorize(values: Any) -> tuple[Ints, list[Any]]:
    """Return a column as (n,) codes, -1 where missing, and the distinct labels that they index."""
    try:
        codes, distinct = pd.factorize(values)
    except TypeError as error:
        name = getattr(values, "name", None) or "A column"
        raise CurrentStatusError(f"{name} must hold one number or label a row: {error}.") from None
    labels = list(distinct.tolist())
    if bytes in set(map(type, labels)):
        labels = [_decoded(label) for label in labels]
    return codes, labels


def without_blanks(codes: Ints, labels: list[Any]) -> Ints:
    """Return the (n,) codes of `factorize`, with -1 also where the label is blank text."""
    blank = [code for code, label in enumerate(labels) if type(label) is str and not label.strip()]
    if not blank:
        return codes
    return np.where(np.isin(codes, blank), -1, codes)


def fold(text: str) -> str:
    """Return text without outer spaces, case, or the choice of how to encode an accent."""
    return unicodedata.normalize("NFC", text.strip().casefold())


def label_key(label: Any) -> Any:
    """Return the key under which two spellings of one label are equal.

    Text loses its case and its outer spaces. Text that spells a number, "true" or "false" becomes
    a float. Any other label is its own key.
    """
    label = _decoded(label)
    if not isinstance(label, str):
        return label
    text = fold(label)
    if _NUMBER.fullmatch(text):
        return float(text)
    return _TRUTH_VALUES.get(text, text)


def builtin_label(label: Any) -> Any:
    """Return a label as a builtin number, truth value or string, so that it can be saved."""
    if isinstance(label, np.generic):
        label = label.item()
    label = _decoded(label)
    return label if type(label) in (str, int, float, bool) else str(label)


def list_labels(labels: list[Any], most: int) -> str:
    """Quote the first ``most`` labels for a message, and show by dots that there are others."""
    listed = ", ".join(map(repr, labels[:most]))
    if len(labels) > most:
        listed += ", ..."
    return listed


#: Text is meant as numbers if this share of its labels, or of its rows, look like numbers.
#: Checked by tests/reading/columns/test_columns.py.
NUMERIC_LABEL_SHARE = 0.5


def meant_as_numbers(labels: list[Any], frequency: Ints) -> bool:
    """Say whether m labels are meant as numbers, although some of them may be stray text.

    They are if enough of the labels look like numbers, or enough of the rows do. ``frequency``
    (m,) counts each label's rows.
    """
    if not labels:
        return True
    numeric = np.array([_looks_like_number(label) for label in labels], dtype=bool)
    if numeric.mean() >= NUMERIC_LABEL_SHARE:
        return True
    return bool(frequency[numeric].sum() >= NUMERIC_LABEL_SHARE * frequency.sum())


def as_matrix(values: Any, name: str) -> Floats:
    """Return one column, or a table of m columns, as (n, m) floats with NaN where missing."""
    if np.ndim(values) == 1:
        column = values if hasattr(values, "dtype") else pd.Series(values)
        return as_numbers(column, name)[:, None]
    frame = pd.DataFrame(values, copy=False)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(dtype=float)
    return np.column_stack([as_numbers(column, name) for _, column in frame.items()])


def as_numbers(values: Any, name: str) -> Floats:
    """Return a column as (n,) floats with NaN where missing, or refuse an entry that is no number.

    The result may share its memory with ``values``.
    """
    if isinstance(values.dtype, np.dtype) and is_numeric(values):
        return np.asarray(getattr(values, "values", values), dtype=float)
    if is_numeric(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    refuse_times(values, name)
    codes, labels = factorize(values)
    # A missing value has the code -1, which selects the extra NaN at the end.
    numbers = np.full(len(labels) + 1, np.nan)
    for code, label in enumerate(labels):
        key = label_key(label)
        if key == "":
            continue
        if isinstance(key, str):
            raise _not_a_number(label, name)
        try:
            numbers[code] = float(key)
        except (TypeError, ValueError, OverflowError):
            raise _not_a_number(label, name) from None
    return numbers[codes]


def _not_a_number(label: Any, name: str) -> CurrentStatusError:
    """Return the refusal of a label in a column that should hold numbers."""
    return CurrentStatusError(
        f"{name} should hold numbers but has the value {label!r}. Correct it, or read "
        "the file with na_values=, decimal= or thousands=. If the column is a factor, "
        "wrap it in C(...) in a formula."
    )


def refuse_times(values: Any, name: str) -> None:
    """Refuse a column of dates or durations, which have no unit until the user picks one."""
    kind = dtype_kind(values)
    if kind in "mM" or (kind == "O" and pd.api.types.infer_dtype(values) in _TIME_TYPES):
        raise CurrentStatusError(
            f"{name} holds dates or durations. Choose a unit and make it a number, as in "
            "duration / pd.Timedelta(days=1) or (date - start).dt.days."
        )


#: Values this large are refused, and a column whose range is below its inverse is constant. Squares
#: of sums of smaller values, and their inverses, stay finite. Numerical.
LARGEST_VALUE = 1e50


def require_finite(values: Floats, name: str) -> None:
    """Refuse infinities, and values so large that arithmetic would overflow. NaN is allowed."""
    largest = LARGEST_VALUE
    # The two extremes settle the usual case without a temporary array.
    if not values.size or -largest < values.min() <= values.max() < largest:
        return
    infinite = int(np.isinf(values).sum())
    if infinite:
        noun = "values" if infinite > 1 else "value"
        raise CurrentStatusError(
            f"{name} has {infinite} infinite {noun}, as the log of zero gives. "
            "Change the transform, or leave those rows out."
        )
    if (np.abs(values) >= largest).any():
        raise CurrentStatusError(f"{name} has values beyond {largest:g}. Rescale it.")


#: The most levels of a factor. Checked by tests/reading/test_limits.py.
LISTED_LEVELS = 20


def unseen_level(name: str, label: Any, levels: list[Any]) -> CurrentStatusError:
    """Return the refusal of a factor's level that the fit did not have."""
    return CurrentStatusError(
        f"{name} has the level {label!r}, which is not among the model's: "
        f"{levels[:LISTED_LEVELS]}. Recode or drop those rows."
    )


#: A count may miss a whole number by this much. Counts are often computed as a share times a total,
#: which leaves a rounding error. Numerical.
WHOLE_COUNT_TOLERANCE = 1e-6


def as_weights(values: Any, name: str, *, whole: bool) -> Floats:
    """Return a column as (n,) non-negative weights, with NaN where missing.

    If they count individuals they must be ``whole``, and are returned as exact whole numbers.
    """
    weights = as_numbers(values, name)
    require_finite(weights, name)
    if (weights < 0).any():
        raise CurrentStatusError(
            f"{name} has negative values, such as {np.nanmin(weights):g}. It must be 0 or more."
        )
    if not whole:
        return weights
    fractional = np.abs(weights - np.rint(weights)) > WHOLE_COUNT_TOLERANCE
    if fractional.any():
        raise CurrentStatusError(
            f"{name} counts individuals and must be whole numbers, but has "
            f"{weights[fractional][0]:g}. Survey weights go in sample_weights."
        )
    return np.rint(weights)


def _decoded(label: Any) -> Any:
    """Return a label of bytes, as SAS files give, as text. Any other label is unchanged."""
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")


def _looks_like_number(label: Any) -> bool:
    """Say whether a label is a number, or text such as "12.5" or "$1,200" that shows one."""
    if not isinstance(label, str):
        return isinstance(label, complex) or hasattr(label, "__float__")
    text = fold(label)
    return bool(_NUMBER.fullmatch(text) or _FORMATTED_NUMBER.fullmatch(text))
