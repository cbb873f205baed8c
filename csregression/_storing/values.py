"""Arrays, indexes and a caller's objects as builtin values, and back.

Every tuple in the builtin form is a tag and its content.
"""

import contextlib
import importlib
import io
import pickle
import re
import sys
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from csregression._exceptions import CurrentStatusError, warn

_LOST = object()


def encode(value: Any) -> Any:
    """Return builtin values."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [encode(item) for item in value]
    if type(value) is tuple:
        return "tuple", encode(list(value))
    if type(value) is dict and all(type(key) is str for key in value):
        return {key: encode(item) for key, item in value.items()}
    if type(value) is np.ndarray and value.dtype.kind in "biufmMU":
        return "array", [value.dtype.str, list(value.shape), value.tobytes()]
    if isinstance(value, pd.Index):
        return "index", encode(
            [_encode_level(value.get_level_values(j)) for j in range(value.nlevels)]
        )
    if isinstance(value, ModuleType):
        return "module", value.__name__
    return "object", _encode_object(value)


def decode(value: Any) -> Any:
    """Undo `encode`. An object that cannot be restored is left out of its dict, with a warning."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, dict):
        decoded = {key: decode(item) for key, item in value.items()}
        return {key: item for key, item in decoded.items() if item is not _LOST}
    if not isinstance(value, tuple):
        return value
    tag, content = value
    if tag == "array":
        return np.frombuffer(content[2], content[0]).reshape(content[1]).copy()
    if tag == "tuple":
        return tuple(decode(content))
    if tag == "index":
        levels = [_decode_level(*level) for level in decode(content)]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    # Format 1 tagged each record's dict with its name.
    return _decode_object(tag, content) if tag in ("module", "object") else decode(content)


def holds_rows(value: Any, rows: int) -> bool:
    """Whether saving ``value`` would save a data frame, or anything half as long as the data."""
    import cloudpickle

    found = []

    class Searcher(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> Any:
            size = 0
            if isinstance(part, list | tuple | dict | set | frozenset):
                size = len(part)
            elif isinstance(shape := getattr(part, "shape", None), tuple):
                size = rows if hasattr(part, "columns") else max(shape, default=0)
            # A function's own attributes and globals come in dicts of up to a dozen or two.
            if size >= (rows if hasattr(part, "shape") else max(rows, 50)) / 2:
                found.append(True)
                return 0
            return None

    with contextlib.suppress(Exception):  # what cannot be pickled is refused by `encode`
        Searcher(io.BytesIO()).dump(value)
    return bool(found)


def _encode_level(level: pd.Index) -> list[Any]:
    values: Any
    if isinstance(level, pd.RangeIndex):
        values = {"range": [level.start, level.stop, level.step]}
    elif isinstance(level, pd.DatetimeIndex) and level.tz is not None:
        values = {"utc": level.tz_convert(None).to_numpy(), "zone": str(level.tz)}
    elif isinstance(level.dtype, np.dtype) and level.dtype.kind != "O":
        values = level.to_numpy()
    else:
        values = [v if type(v) in (bool, int, float, str) else str(v) for v in level.tolist()]
    name = level.name if level.name is None or isinstance(level.name, int) else str(level.name)
    return [name, str(level.dtype), values]


def _decode_level(name: Any, dtype: str, values: Any) -> pd.Index:
    """Restore a level's values, and its time zone or type as far as this machine knows them."""
    if isinstance(values, dict) and "range" in values:
        return pd.RangeIndex(*values["range"], name=name)
    timed = isinstance(values, dict)
    level = pd.DatetimeIndex(values["utc"], tz="UTC") if timed else pd.Index(values)
    with contextlib.suppress(Exception):
        if timed:
            level = level.tz_convert(
                re.sub(r"tzfile\('(.*zoneinfo/)?(.*)'\)", r"dateutil/\2", values["zone"])
            )
        elif dtype.startswith(("period", "category")):
            level = level.astype(dtype)
    return level.rename(name)


def _encode_object(value: Any) -> list[Any]:
    """Pickle a caller's own object, and make sure that it loads."""
    import cloudpickle

    try:
        _load(blob := cloudpickle.dumps(value, 4))
    except Exception as error:
        raise CurrentStatusError(
            f"The formula uses {value!r}, which cannot be saved ({error}). Compute that column "
            "in the data frame and fit again."
        ) from error
    # Compiled code is safe only in the version of Python that compiled it.
    python = sys.implementation.cache_tag if b"CodeType" in blob else None
    return [getattr(value, "__name__", type(value).__name__), python, blob]


def _decode_object(tag: str, content: Any) -> Any:
    name, reason = content if tag == "module" else content[0], "another version of Python saved it"
    try:
        if tag == "module":
            return importlib.import_module(content)
        if content[1] in (None, sys.implementation.cache_tag):
            return _load(content[2])
    except Exception as error:
        reason = str(error)
    warn(
        f"The formula's {name} could not be restored ({reason}), so predictions on new data that "
        "need it will fail. All else is loaded. To predict, load where the results were saved."
    )
    return _LOST


class _Unpickler(pickle.Unpickler):
    """Reads functions from format 1, which names the copy of cloudpickle that joblib once held."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("_pickle", "loads"):
            return _load
        return super().find_class(module.removeprefix("joblib.externals."), name)


def _load(blob: bytes) -> Any:
    return _Unpickler(io.BytesIO(blob)).load()
