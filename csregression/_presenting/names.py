"""The user's own names for what a figure shows: the threshold, and the share with a response."""

import os
import re

import numpy as np
import pandas as pd

from csregression._core.terms import FULL_RANGE
from csregression._inference.fit import Fit
from csregression._reading.columns import parsing
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout
from csregression._reading.threshold_scale import Scale


def share_name(layout: Layout, complement: bool = False) -> str:
    """Name the share with ``Y <= T``, or its ``complement``, by the response that shows it."""
    if layout.kind == "ends":
        return "share above" if complement else "share at or below"
    name, is_label, _ = layout.event.partition(" = ")
    if not is_label:
        return f"share not {layout.event}" if complement else f"share {layout.event}"
    if not complement:
        return f"share with {layout.event}"
    if len(layout.answers) < 2:
        return f"share without {layout.event}"
    return f"share with {name} = {layout.answers[1]}"


def curve_name(layout: Layout, fit: Fit, which: str, complement: bool) -> str:
    """Name the height of a curve. That of F leaves out the share of a floor or a ceiling."""
    if which == "hazard":
        return "hazard"
    name = share_name(layout, complement)
    has_bounds = fit.terms.bounds or fit.estimator.response_range != FULL_RANGE
    return f"{name}, between floor and ceiling" if has_bounds and which == "prob" else name


def threshold_name(layout: Layout, data: Dataset | None, scale: Scale, is_raw: bool) -> str:
    """Name T, or the raw column behind it. Several thresholds or two ends get one name."""
    if len(scale.sources) < 2:
        return scale.column if is_raw else layout.censor
    name = _column_behind_ends(layout, data, scale) or _common_stem(scale.sources)
    if is_raw or scale.inverse is None:
        return name
    return re.sub(rf"\b{re.escape(scale.sources[0])}\b", lambda _: name, scale.code)


#: So many rows show which column the ends were made from.
_ROWS_COMPARED = 1000


def _column_behind_ends(layout: Layout, data: Dataset | None, scale: Scale) -> str:
    """Find the column that was split into the two ends: of the values, or of their brackets."""
    if layout.kind != "ends" or data is None or data.frame is None:
        return ""
    if not all(source in data.frame for source in scale.sources):
        return ""
    rows = data.frame.iloc[data.kept[:_ROWS_COMPARED]]
    lower, upper = (parsing.as_numbers(rows[source], source) for source in scale.sources)
    is_exact = lower == upper
    bracket = pd.factorize(pd.Series(lower).astype(str) + pd.Series(upper).astype(str))[0]
    for name, column in rows.drop(columns=list(scale.sources)).items():
        if parsing.is_numeric(column):
            values = column.to_numpy(float, na_value=np.nan)
            is_source = is_exact.any() and np.array_equal(values[is_exact], lower[is_exact])
        else:
            has_repeats = 2 * bracket.max() < len(rows)
            is_source = has_repeats and np.array_equal(pd.factorize(column.astype(str))[0], bracket)
        if is_source:
            return str(name)
    return ""


def _common_stem(names: tuple[str, ...]) -> str:
    """Return "bid" for bid1 and bid2, or "age" for lo_age and hi_age. Else join the names."""
    start = os.path.commonprefix(names)
    end = os.path.commonprefix([name[::-1] for name in names])[::-1]
    stem = max(start.rstrip("_. "), end.lstrip("_. "), key=len)
    is_word = start.rstrip("_. ") == stem or end != stem
    return stem if len(stem) > 2 and is_word else " to ".join(names)
