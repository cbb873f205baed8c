"""What kind of column the fit saw, so that new rows are read the same way.

`learn_kind` records the kind, and `conform` converts any column to it. `for_user_code` then gives
the conformed column the dtype in which a formula's code receives it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import frames, parsing

#: The kind of a numeric column, by NumPy's letter for its dtype.
_NUMERIC_KINDS = {"b": "bool", "f": "float", "i": "int", "u": "int"}
#: pandas' nullable dtype for a conformed column, by the same letter.
_NULLABLE_DTYPES = {"b": "boolean", "i": "Int64", "f": "Float64"}


@dataclass(frozen=True)
class Kind:
    """The type of a column.

    Attributes
    ----------
    name : "float", "int", "bool", "text", "category" or "other", which covers dates, complex
        numbers and matrices. Results that were saved in format 1 have "unknown".
    numeric : whether the labels of a text or a category are meant as numbers.
    labels : the accepted spellings of text, or the categories in their order.
    ordered : whether the categories are ordered.
    """

    name: str
    numeric: bool = False
    labels: tuple[Any, ...] = ()
    ordered: bool = False


#: That is decided from the first so many distinct labels. Checked by tests/reading/test_limits.py.
LABELS_EXAMINED = 2000
#: The spellings of more labels than this are not compared. So many are no factor's levels, and
#: tidying them would only delay the refusal. Checked by tests/reading/columns/test_columns.py.
MOST_TIDIED_LABELS = 20_000
#: The same limit for text that is meant as numbers. Checked by tests/reading/test_limits.py.
MOST_TIDIED_NUMBERS = 1000


def learn_kind(values: Any, name: str, notes: list[str]) -> Kind:
    """Return a column's kind, and add a warning to ``notes`` if some of its labels look alike."""
    if not isinstance(values, pd.Series) or parsing.dtype_kind(values) in "mMc":
        return Kind("other")
    if parsing.is_numeric(values):
        return Kind(_NUMERIC_KINDS[values.dtype.kind])
    if pd.api.types.infer_dtype(values) == "boolean":
        return Kind("bool")

    codes, labels = parsing.factorize(values)
    # The first bin holds the missing values, whose code is -1.
    frequency = np.bincount(codes + 1, minlength=len(labels) + 1)[1:]
    examined = slice(LABELS_EXAMINED)
    numeric = parsing.meant_as_numbers(labels[examined], frequency[examined])
    is_category = isinstance(values.dtype, pd.CategoricalDtype)
    most_tidied = MOST_TIDIED_NUMBERS if numeric else MOST_TIDIED_LABELS
    if not is_category and len(labels) > most_tidied:
        return Kind("text", numeric)

    spellings = _group_spellings(labels, frequency)
    notes += _spelling_notes(spellings, name, is_category)
    if is_category:
        categories = tuple(map(parsing.builtin_label, values.cat.categories))
        return Kind("category", numeric, categories, values.cat.ordered)
    return Kind("text", numeric, tuple(group[0].strip() for group in spellings.values()))


def _group_spellings(labels: list[Any], frequency: Ints) -> dict[str, list[str]]:
    """Group the text labels that differ only in case or outer spaces, the commonest first."""
    commonest_first = sorted(
        (-rows, label)
        for rows, label in zip(frequency, labels, strict=True)
        if isinstance(label, str)
    )
    spellings: dict[str, list[str]] = {}
    for _, label in commonest_first:
        spellings.setdefault(parsing.fold(label), []).append(label)
    return spellings


#: The most sets of labels that differ only in case or spaces.
#: Checked by tests/reading/test_limits.py.
LISTED_CLASHES = 5


def _spelling_notes(spellings: dict[str, list[str]], name: str, is_category: bool) -> list[str]:
    """Return a warning if any level of the column ``name`` is spelt in several ways."""
    clashes = [group for folded, group in spellings.items() if folded and len(group) > 1]
    if not clashes:
        return []
    listed = "; ".join(" and ".join(map(repr, group)) for group in clashes[:LISTED_CLASHES])
    if is_category:
        outcome = "As categories they were kept apart. Recode them if they mean the same."
    else:
        outcome = "Each set was taken as one level. To keep them apart, use .astype('category')."
    return [f"Levels of {name} differ only in case or outer spaces: {listed}. {outcome}"]


#: A category of more numbers than this gets a warning, since it is more likely a labelled number
#: than a factor. Checked by tests/reading/test_limits.py.
MOST_NUMERIC_LEVELS = 12


def labelled_number_notes(kind: Kind, name: str) -> list[str]:
    """Return a warning if a category is probably a number with value labels.

    Files from Stata and SPSS give such columns. The signs are numbers mixed with text, or more
    distinct numbers than a factor usually has levels.
    """
    if kind.name != "category" or not kind.numeric:
        return []
    is_text = [isinstance(label, str) for label in kind.labels]
    mixed = any(is_text) and not all(is_text)
    if not mixed and len(kind.labels) <= MOST_NUMERIC_LEVELS:
        return []
    return [
        f"{name} is a category of numbers, so each value got its own dummy. For one slope, read "
        f"the file with convert_categoricals=False or write {name}.astype(float). For dummies "
        f"without this warning, write C({name})."
    ]


def conform(values: Any, kind: Kind, name: str) -> Any:
    """Convert a column to ``kind``, with the index 0, 1, ... and with NA where it is blank."""
    if kind.name == "unknown":
        kind = _guess_kind(values, name)
    if kind.name == "other" or np.ndim(values) > 1:
        return frames.take(values, slice(None), renumber=True)
    if kind.name == "text":
        return _conform_text(values, kind, name)
    if kind.name == "category":
        return _conform_category(values, kind, name)
    if kind.name == "float":
        return pd.Series(parsing.as_numbers(values, name), name=name, copy=False)
    return _conform_whole_numbers(values, kind, name)


def for_user_code(values: Any, kind: Kind, name: str, as_floats: bool, nullable: bool) -> Any:
    """Return a conformed column in the dtype in which a formula's code is to receive it.

    With ``as_floats``, integers and labels that are meant as numbers become floats. If
    ``nullable``, the dtype is one of pandas', in which NA spreads. Otherwise it is NumPy's.
    """
    if not isinstance(values, pd.Series) or kind.name == "other":
        return values
    if as_floats and (kind.numeric or kind.name == "int"):
        values = pd.Series(parsing.as_numbers(values, name), name=name)
    if nullable:
        return values.astype(_nullable_dtype(values))
    if isinstance(values.dtype, pd.Int64Dtype | pd.BooleanDtype):
        return values.astype(float if values.hasnans else values.dtype.type)
    return values


def _nullable_dtype(values: pd.Series) -> str:
    """Name the nullable dtype of pandas that can hold a column."""
    if values.dtype.kind in _NULLABLE_DTYPES:
        return _NULLABLE_DTYPES[values.dtype.kind]
    if pd.api.types.infer_dtype(values.astype(object)) == "string":
        return "string"
    return "Float64"


def _guess_kind(values: Any, name: str) -> Kind:
    """Take the kind from the new column itself, for results that were saved without one."""
    kind = learn_kind(values, name, [])
    if kind.name == "int" or (kind.name == "text" and kind.numeric):
        return Kind("float")
    return kind


#: A column of whole numbers beyond this stays in floats, since a 64-bit integer may not hold it.
#: Numerical.
LARGEST_INTEGER = 2**62


def _conform_whole_numbers(values: pd.Series, kind: Kind, name: str) -> pd.Series:
    """Convert a column to the kind "bool" or "int". Numbers that no integer holds stay floats."""
    if kind.name == "bool" and values.dtype == bool:
        return values.reset_index(drop=True)
    if kind.name == "int" and values.dtype.kind in "iu" and not values.hasnans:
        return pd.Series(values.to_numpy(np.int64, copy=True), name=name, copy=False)
    numbers = pd.Series(parsing.as_numbers(values, name), name=name, copy=True)
    known = numbers.dropna()
    if known.abs().max() > LARGEST_INTEGER:
        return numbers
    if kind.name == "bool" and not known.isin([0, 1]).all():
        raise CurrentStatusError(f"{name} was True or False in the fit. Give it the same values.")
    if (known % 1).any():
        return numbers
    return numbers.astype("boolean" if kind.name == "bool" else "Int64")


def _conform_text(values: pd.Series, kind: Kind, name: str) -> pd.Series:
    """Return a column of text as objects, with each label spelt as it was in the fit."""
    if not kind.labels and len(values) > MOST_TIDIED_LABELS:
        untidied = np.where(parsing.is_missing(values), np.nan, values.to_numpy(object))
        return pd.Series(untidied, dtype=object, name=name)
    codes, labels = parsing.factorize(values)
    return pd.Series(_match_labels(labels, kind)[codes], dtype=object, name=name)


def _conform_category(values: pd.Series, kind: Kind, name: str) -> pd.Series:
    """Return a column as a Categorical with the fit's categories, and any new ones after them."""
    codes, labels = parsing.factorize(values)
    matched = _match_labels(labels, kind)
    known = set(kind.labels)
    unseen = [label for label in matched if label not in known and not pd.isna(label)]
    categories = pd.Index([*kind.labels, *dict.fromkeys(unseen)])
    if unseen and kind.ordered:
        # A new level has a known rank only among numbers that were in increasing order.
        increasing = categories[: len(known)].is_monotonic_increasing
        if not increasing or not parsing.is_numeric(categories):
            raise parsing.unseen_level(name, unseen[0], list(kind.labels))
        categories = categories.sort_values()
    positions = categories.get_indexer(matched)[codes]
    categorical = pd.Categorical.from_codes(positions, categories, kind.ordered)
    # Intervals and dates are matched as text, but the formula's code may need them as they are.
    original = getattr(values.dtype, "categories", ())
    if tuple(map(parsing.builtin_label, original)) == tuple(categories):
        categorical = categorical.rename_categories(original)
    return pd.Series(categorical, name=name)


def _match_labels(labels: list[Any], kind: Kind) -> np.ndarray:
    """Return (m + 1,) objects: the fit's spelling of each of m labels, and NaN for the code -1.

    A label is matched as it is, then without case and spaces, and last by its number. A label that
    matches none is kept, and a blank one becomes NaN.
    """
    exact = {label: label for label in kind.labels}
    by_folded = {parsing.fold(label): label for label in kind.labels if isinstance(label, str)}
    by_number = {parsing.label_key(label): label for label in kind.labels}

    def match_text(label: str) -> Any:
        """Return the fit's spelling of a label that is text."""
        stripped = label.strip()
        if not stripped:
            return np.nan
        if label in exact:
            return exact[label]
        folded = parsing.fold(label)
        if folded in by_folded:
            return by_folded[folded]
        if kind.name == "category":
            return by_number.get(parsing.label_key(label), stripped)
        return stripped

    def match_other(label: Any) -> Any:
        """Return the fit's spelling of a label that is not text."""
        if not kind.labels:
            return label
        return exact.get(parsing.builtin_label(label), by_number.get(label, label))

    matched = [
        match_text(label) if isinstance(label, str) else match_other(label) for label in labels
    ]
    return pd.Series([*matched, np.nan], dtype=object).to_numpy()
