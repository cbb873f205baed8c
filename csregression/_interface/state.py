"""The saved form of models and results: builtin values only, under a format version.

A record is stored as a dict of its fields, so the fields' names are part of the
format. To change one, raise ``VERSION`` and convert older states in `_current`.
"""

import importlib
import pickle
import sys
from dataclasses import fields, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Ints
from csregression._exceptions import CurrentStatusError, warn
from csregression._inference.curve import Curve
from csregression._inference.specification import Verdict
from csregression._input.dataset import Dataset, Layout
from csregression._input.design import Design
from csregression._input.expression import Memory
from csregression._interface.fitting import Fit, Settings

VERSION = 1
_RECORDS: dict[str, Any] = {
    "curve": Curve,
    "data": Dataset,
    "design": Design,
    "fit": Fit,
    "layout": Layout,
    "memory": Memory,
    "settings": Settings,
    "verdict": Verdict,
}
_TAGS = {record: tag for tag, record in _RECORDS.items()}


def pack_model(layout: Layout, data: Dataset | None) -> dict[str, Any]:
    """Return a model's state. The user's frame is left out: only the rows used are kept."""
    rows = data and replace(data, layout=None, frame=None, reread=None)  # type: ignore[arg-type]
    return {"version": VERSION, "layout": _encode(layout), "data": _encode(rows)}


def unpack_model(packed: dict[str, Any]) -> tuple[Layout, Dataset | None]:
    """Undo `pack_model`."""
    layout, data = (_decode(_current(packed)[key]) for key in ("layout", "data"))
    return layout, data and replace(data, layout=layout)


def pack_results(
    model: dict[str, Any], fit: Fit, groups: Ints | None, curve: Curve
) -> dict[str, Any]:
    """Add the state of results to that of their model."""
    return model | {"fit": _encode(fit), "groups": _encode(groups), "curve": _encode(curve)}


def unpack_results(packed: dict[str, Any]) -> tuple[Any, Fit, Ints | None, Curve]:
    """Undo `pack_results`."""
    fit, groups, curve = (_decode(_current(packed)[key]) for key in ("fit", "groups", "curve"))
    return unpack_model(packed), fit, groups, curve


def require_known(version: Any) -> None:
    """Refuse a format that this release does not know."""
    if not isinstance(version, int) or version > VERSION:
        raise CurrentStatusError(
            f"These results have format version {version!r}, from a newer release; this one "
            f"reads versions up to {VERSION}. Upgrade csregression."
        )


def _current(packed: dict[str, Any]) -> dict[str, Any]:
    require_known(packed["version"])
    return packed


def _encode(value: Any) -> Any:
    """Return builtin values. Every tuple in the result is a tag and its content."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [_encode(item) for item in value]
    if type(value) is tuple:
        return "tuple", _encode(list(value))
    if type(value) is dict and all(type(key) is str for key in value):
        return {key: _encode(item) for key, item in value.items()}
    if type(value) in _TAGS:
        return _TAGS[type(value)], {f.name: _encode(getattr(value, f.name)) for f in fields(value)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufmMU":
        return "array", [value.dtype.str, list(value.shape), value.tobytes()]
    if isinstance(value, pd.Index):
        return _encode_index(value)
    if isinstance(value, ModuleType):
        return "module", value.__name__
    return _encode_object(value)


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if isinstance(value, dict):
        decoded = {key: _decode(item) for key, item in value.items()}
        return {key: item for key, item in decoded.items() if item is not _LOST}
    if not isinstance(value, tuple):
        return value
    tag, content = value
    if tag in _RECORDS:
        return _RECORDS[tag](**_decode(content))
    if tag == "array":
        return np.frombuffer(content[2], content[0]).reshape(content[1]).copy()
    if tag == "tuple":
        return tuple(_decode(content))
    if tag == "index":
        return _decode_index(*_decode(content))
    return _decode_object(tag, content)


def _encode_index(index: pd.Index) -> Any:
    levels = []
    for level in map(index.get_level_values, range(index.nlevels)):
        if isinstance(level, pd.RangeIndex):
            values: Any = {"range": [level.start, level.stop, level.step]}
        elif isinstance(level, pd.DatetimeIndex) and level.tz is not None:
            values = {"utc": level.tz_convert(None).to_numpy(), "zone": str(level.tz)}
        elif isinstance(level.dtype, np.dtype) and level.dtype.kind != "O":
            values = level.to_numpy()
        else:
            values = [v if type(v) in (bool, int, float, str) else str(v) for v in level.tolist()]
        name = level.name if level.name is None or isinstance(level.name, int) else str(level.name)
        levels.append([name, str(level.dtype), values])
    return "index", _encode(levels)


def _decode_index(*levels: Any) -> pd.Index:
    found = []
    for name, dtype, values in levels:
        if isinstance(values, dict) and "range" in values:
            level = pd.RangeIndex(*values["range"])
        elif isinstance(values, dict):
            level = pd.DatetimeIndex(values["utc"], tz="UTC").tz_convert(values["zone"])
        else:
            level = pd.Index(values)
            level = level.astype(dtype) if dtype.startswith(("period", "category")) else level
        found.append(level.rename(name))
    return found[0] if len(found) == 1 else pd.MultiIndex.from_arrays(found)


_LOST = object()


def _encode_object(value: Any) -> Any:
    """Pickle a caller's own object. Python functions go by value, as joblib sends them."""
    import joblib

    try:
        blob = pickle.dumps(joblib.wrap_non_picklable_objects(value, keep_wrapper=False), 4)
    except Exception as error:
        raise CurrentStatusError(
            f"The formula uses {value!r}, which cannot be saved ({error}). Compute that column "
            "in the data frame and fit again."
        ) from error
    # Compiled code is safe only in the version of Python that compiled it.
    python = sys.implementation.cache_tag if b"CodeType" in blob else None
    return "object", [getattr(value, "__name__", type(value).__name__), python, blob]


def _decode_object(tag: str, content: Any) -> Any:
    """Restore a module or object of the formula's, or do without it."""
    name, reason = content if tag == "module" else content[0], "another version of Python saved it"
    try:
        if tag == "module":
            return importlib.import_module(content)
        if content[1] in (None, sys.implementation.cache_tag):
            return pickle.loads(content[2])
    except Exception as error:
        reason = str(error)
    warn(
        f"The formula's {name} could not be restored ({reason}), so predictions on new data that "
        "need it will fail. All else is loaded. To predict, load where the results were saved."
    )
    return _LOST
