"""Frames and vectors of any make, as pandas objects whose rows are known to match."""

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing

#: From version 3, pandas copies a shared frame by itself as soon as either owner writes to it.
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def is_frame(data: Any) -> bool:
    """Say whether ``data`` has named columns."""
    return isinstance(data, Mapping) or hasattr(data, "columns") or _is_record_array(data)


def as_frame(data: Any, detached: bool = False) -> pd.DataFrame:
    """Return any table with named columns as a pandas frame.

    If the frame is to be ``detached``, no later edit of ``data`` reaches it.
    """
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=detached and not _COPIES_ON_WRITE)
    if hasattr(data, "get_columns"):  # polars, whose to_pandas would need pyarrow
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if _is_record_array(data):
        return pd.DataFrame(data, copy=True)
    if not isinstance(data, Mapping):
        raise CurrentStatusError(
            f"The data must be a data frame or a dict of columns; got {type(data).__name__}."
        )
    return _from_mapping(data)


def common_index(named: Mapping[str, Any]) -> pd.Index | None:
    """Return the index that all pandas objects among the values share, and refuse two indexes.

    The result is None if no value is a pandas object.
    """
    index = None
    first_name = ""
    for name, value in named.items():
        if not isinstance(value, pd.Series | pd.DataFrame):
            continue
        if index is None:
            index = value.index
            first_name = name
        elif not index.equals(value.index):
            raise CurrentStatusError(
                f"{first_name} and {name} have different indexes, so their rows cannot be paired. "
                "Align them with .loc or .reindex, or pass arrays to pair them by position."
            )
    return index


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return a frame's column, or refuse the name and say which one was probably meant."""
    if name not in frame.columns:
        raise CurrentStatusError(f"The data have no column {name!r}. {_hint(frame, name)}")
    values = frame[name]
    if values.ndim > 1:
        raise CurrentStatusError(f"Several columns are named {name!r}. Rename or drop all but one.")
    return values


def vector(values: Any, name: str, size: int, index: pd.Index | None = None) -> Any:
    """Return an argument as an array or a Series of shape (size,).

    A Series must have the ``index``, if one is passed.
    """
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        if index is not None:
            common_index({"the data": pd.DataFrame(index=index), name: values})
    elif isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        values = pd.Series(values)
    else:
        values = as_array(values, name)
        if values.shape[1:] == (1,):
            values = values[:, 0]
    if values.shape != (size,):
        raise CurrentStatusError(
            f"{name} must have one value for each of the {size} rows; its shape is {values.shape}."
        )
    return values


def as_array(values: Any, name: str) -> np.ndarray:
    """Return an argument as a NumPy array, in which a masked entry is None."""
    if isinstance(values, np.ma.MaskedArray):
        return np.array(values.tolist(), dtype=object)
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise CurrentStatusError(f"{name} must be a rectangular array: {error}") from error
    if array.dtype.kind == "U":
        # In a list of numbers and text, NumPy has turned the numbers into text as well.
        return np.asarray(values, dtype=object)
    return array


def column_or_vector(frame: pd.DataFrame, values: Any, name: str) -> Any:
    """Return one value for each row of a frame, from a column's name or the values themselves."""
    if isinstance(values, str):
        return column(frame, values)
    return vector(values, name, len(frame), frame.index)


def take(values: Any, rows: Ints | slice, renumber: bool = False) -> Any:
    """Select rows of an array or a pandas object by position. ``renumber`` resets the index."""
    if not hasattr(values, "iloc"):
        return values[rows]
    selected = values.iloc[rows]
    return selected.reset_index(drop=True) if renumber else selected


def subset_rows(frame: pd.DataFrame, subset: Any) -> Ints:
    """Return the positions of the rows that a boolean mask or a list of index labels selects."""
    if subset is None:
        return np.arange(len(frame))
    if isinstance(subset, str) or not np.iterable(subset):
        raise CurrentStatusError(
            f"subset must be a boolean mask, such as df['age'] > 40, or index labels; "
            f"got {subset!r}."
        )
    entries = subset if isinstance(subset, pd.Series) else pd.Series(list(subset), dtype=object)
    if pd.api.types.infer_dtype(entries) == "boolean":
        mask = pd.Series(vector(subset, "subset", len(frame), frame.index)).astype("boolean")
        return mask.to_numpy(dtype=bool, na_value=False).nonzero()[0]
    # In a frame of two rows, 0 and 1 may well be the labels of both.
    if len(entries) == len(frame) > 2 and entries.isin([0, 1]).all():
        raise CurrentStatusError(
            "subset holds 0 and 1, which would be read as index labels. Pass subset == 1."
        )
    rows = frame.index.get_indexer_for(list(entries))
    if (rows < 0).any():
        raise CurrentStatusError("subset has labels that are not in the index. Remove them.")
    return rows


#: The most names of columns or of parameters. Checked by tests/reading/test_limits.py.
LISTED_NAMES = 12
#: A column is suggested for a name that the data lack if difflib rates the two this similar.
#: Checked by tests/reading/formulas/test_formulas.py.
LEAST_NAME_SIMILARITY = 0.5


def _hint(frame: pd.DataFrame, name: str) -> str:
    """Suggest why a frame has no column ``name``: its index, a badly read file, or a typo."""
    if name in frame.index.names:
        return "It is in the index: pass data.reset_index()."
    labels = [str(label) for label in frame.columns]
    for label in labels:
        for separator in ";\t,":
            if separator in label and name in label:
                return (
                    f"The column {label!r} looks like a whole header line: "
                    f"read the file with sep={separator!r}."
                )
    by_folded = {label.strip().casefold(): label for label in labels}
    nearest = difflib.get_close_matches(
        name.casefold(), by_folded, n=1, cutoff=LEAST_NAME_SIMILARITY
    )
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    listed = parsing.list_labels(labels, LISTED_NAMES)
    if any(label.startswith("Unnamed: ") for label in labels) or len(labels) == 1:
        return f"The columns are {listed}. If the header is not the first line, use skiprows=."
    return f"The columns are {listed}."


def _is_record_array(data: Any) -> bool:
    """Say whether ``data`` is a NumPy array with named fields."""
    return isinstance(data, np.ndarray) and data.dtype.names is not None


def _from_mapping(data: Mapping[str, Any]) -> pd.DataFrame:
    """Return a dict of columns as a frame. A dict of scalars is one row."""
    common_index(data)
    try:
        all_scalars = all(np.ndim(values) == 0 for values in data.values())
        return pd.DataFrame(dict(data), index=[0] if all_scalars else None)
    except (TypeError, ValueError) as error:
        raise CurrentStatusError(
            f"The dict's values must be columns of one length: {error}."
        ) from error


def _from_polars(values: Any) -> Any:
    """Return a column of polars as an array, or as a Categorical that keeps an Enum's order."""
    if type(values.dtype).__name__ == "Enum":
        return pd.Categorical(values.to_list(), values.dtype.categories.to_list())
    return values.to_numpy()
