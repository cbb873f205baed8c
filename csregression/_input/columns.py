"""Reading one column: what is missing, what is a number, and what is a label."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats
from csregression._exceptions import CurrentStatusError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.ASCII)
_DRESSED_NUMBER = re.compile(r"[-+\u2212(<>$€£¥'=\"\s]*[.,]?\d[\d.,'\u2019\s]*[-%)$€£¥\"\s]*")
_TIMES = ("datetime", "datetime64", "date", "timedelta", "timedelta64", "period", "time")
#: Squares of sums of values up to this size, and their inverses, stay finite.
LARGEST = 1e50


def is_numeric(values: Any) -> bool:
    """Whether the dtype itself is boolean, integer or float."""
    return getattr(values.dtype, "kind", "O") in "biuf"


def is_missing(values: Any) -> Bools:
    """Mark NaN, None, NA and blank text."""
    if isinstance(values.dtype, np.dtype) and is_numeric(values):
        return np.isnan(np.asarray(values))
    if is_numeric(values):
        return np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    codes, labels = factorize(values)
    return np.array([isinstance(label, str) and not label.strip() for label in labels] + [True])[
        codes
    ]


def factorize(values: Any) -> tuple[np.ndarray, list[Any]]:
    """Return a code for each row, -1 where missing, and the distinct values."""
    try:
        codes, labels = pd.factorize(values)
    except TypeError as error:
        name = getattr(values, "name", None) or "A column"
        raise CurrentStatusError(f"{name} must hold one number or label a row: {error}.") from None
    return codes, list(labels.tolist())


def fold(text: str) -> str:
    """Return text without outer spaces, case, or the choice of how to encode an accent."""
    return unicodedata.normalize("NFC", text.strip().casefold())


def label_key(label: Any) -> Any:
    """Return what a label means once case, outer spaces and the spelling of numbers are gone."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if not isinstance(label, str):
        return label
    text = fold(label)
    return float(text) if _NUMBER.fullmatch(text) else {"true": 1.0, "false": 0.0}.get(text, text)


def holds_numbers(values: pd.Series) -> bool:
    """Whether a column of objects or text is meant as numbers, stray entries or not."""
    codes, labels = factorize(values)
    like = np.array([_like_number(label) for label in labels], dtype=bool)
    return not len(like) or like.mean() >= 0.5 or like[codes[codes >= 0]].mean() >= 0.5


def as_numbers(values: Any, name: str) -> Floats:
    """Return floats, NaN where missing, or say which entry is no number."""
    if isinstance(values.dtype, np.dtype) and is_numeric(values):
        return np.asarray(values, dtype=float)
    if is_numeric(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    refuse_times(values, name)
    codes, labels = factorize(values)
    numbers = np.full(len(labels) + 1, np.nan)
    for i, label in enumerate(labels):
        key = label_key(label)
        if key == "":
            continue
        try:
            numbers[i] = float(None if isinstance(key, str) else key)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            raise CurrentStatusError(
                f"{name} should hold numbers but has the value {label!r}. Correct it, or read "
                "the file with na_values=, decimal= or thousands=. If the column is a factor, "
                "wrap it in C(...) in a formula."
            ) from None
    return numbers[codes]


def refuse_times(values: Any, name: str) -> None:
    """Refuse dates and durations, which have no unit until the user picks one."""
    kind = getattr(values.dtype, "kind", "O")
    if kind in "mM" or (kind == "O" and pd.api.types.infer_dtype(values) in _TIMES):
        raise CurrentStatusError(
            f"{name} holds dates or durations. Choose a unit and make it a number, as in "
            "duration / pd.Timedelta(days=1) or (date - start).dt.days."
        )


def require_finite(values: Floats, name: str) -> None:
    """Refuse infinities, and sizes at which arithmetic would overflow."""
    if values.size and not -LARGEST < values.min() <= values.max() < LARGEST:
        if count := int(np.isinf(values).sum()):
            raise CurrentStatusError(
                f"{name} has {count} infinite value{'s' * (count > 1)}, as the log of zero gives. "
                "Change the transform, or leave those rows out."
            )
        if (np.abs(values) >= LARGEST).any():
            raise CurrentStatusError(f"{name} has values beyond {LARGEST:g}. Rescale it.")


def spelling_clashes(values: pd.Series) -> list[list[str]]:
    """Return the sets of labels that differ only in case or outer spaces, commonest first."""
    codes, labels = factorize(values)
    rows = np.bincount(codes[codes >= 0], minlength=len(labels))
    found = defaultdict(list)
    for label, count in zip(labels, rows, strict=True):
        if isinstance(label, str):
            found[fold(label)].append((-count, label))
    return [[label for _, label in sorted(same)] for same in found.values() if len(same) > 1]


def as_weights(values: Any, name: str, *, whole: bool) -> Floats:
    """Return weights or counts, NaN where missing."""
    weights = as_numbers(values, name)
    require_finite(weights, name)
    if (weights < 0).any():
        raise CurrentStatusError(
            f"{name} has negative values, such as {np.nanmin(weights):g}. It must be 0 or more."
        )
    if not whole:
        return weights
    # Counts are often computed as share times total, which leaves a rounding error.
    if (fraction := np.abs(weights - np.rint(weights)) > 1e-6).any():
        raise CurrentStatusError(
            f"{name} counts individuals and must be whole numbers, but has "
            f"{weights[fraction][0]:g}. Survey weights go in sample_weights."
        )
    return np.rint(weights)


def as_response(values: Any, name: str, event: Any) -> Floats:
    """Return 1.0 where the response means ``Y <= T``, for rows with nothing missing."""
    if event is None and is_numeric(values):
        delta = as_numbers(values, name)
        if (delta == (delta == 1)).all():
            return delta
    codes, labels = factorize(values)
    keys = [label_key(label) for label in labels]
    listed = ", ".join(map(repr, labels[:8])) + (", ..." if len(labels) > 8 else "")
    if len(set(keys)) > 2:
        raise CurrentStatusError(
            f"The response {name} must be binary, but its values are {listed}. Recode it, "
            "or write grouped counts as 'events + nonevents ~ x | T'."
        )
    if event is None and not set(keys) <= {0, 1}:
        raise CurrentStatusError(
            f"The response {name} is not coded 0/1: its values are {listed}. "
            "Pass event= with the value that means Y <= T."
        )
    if event is not None and (np.ndim(event) or label_key(event) not in set(keys)):
        raise CurrentStatusError(
            f"event={event!r} is not a value of the response {name}. Choose one of {listed}."
        )
    wanted = 1 if event is None else label_key(event)
    return np.array([key == wanted for key in keys], dtype=float)[codes]


def _like_number(label: Any) -> bool:
    if not isinstance(label, str):
        return isinstance(label, complex) or hasattr(label, "__float__")
    text = fold(label)
    return bool(_NUMBER.fullmatch(text) or _DRESSED_NUMBER.fullmatch(text))
