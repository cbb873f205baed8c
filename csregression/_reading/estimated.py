"""The model that the engines estimate, where it is not the one that the user predicts from.

To the user, an offset is a column of X whose slope is 1. The engines see T less that column. They
also see the residuals of any first stage, as the last columns of X.
"""

from dataclasses import replace

import numpy as np

from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout


def estimated_layout(layout: Layout) -> Layout:
    """Return the names and the structure of the parameters that are estimated."""
    return _without_offset(layout_with_controls(layout))


def layout_with_controls(layout: Layout) -> Layout:
    """Return the layout with a slope for each control, after those of X."""
    if not layout.endogenous:
        return layout
    count = _slope_count(layout)
    wider = _with_names(layout, layout.names[:count] + layout.controls + layout.names[count:])
    added = {name: [count + position] for position, name in enumerate(layout.controls)}
    blocks = wider.blocks and wider.blocks | {"slopes": wider.blocks["slopes"] | added}
    return replace(wider, terms=wider.terms | added, blocks=blocks)


def rows_with_controls(data: Dataset) -> Dataset:
    """Return the rows under the `layout_with_controls`."""
    if data.instrumented is None:
        return data
    controls = data.instrumented.regression.residuals
    exog = np.insert(data.exog, _slope_count(data.layout), controls, axis=0)
    return replace(data, layout=layout_with_controls(data.layout), exog=exog)


def _slope_count(layout: Layout) -> int:
    """Return the number of columns of X."""
    return len(layout.structure.columns.get("slopes", layout.names))


def _without_offset(layout: Layout) -> Layout:
    """Return the layout in which any offset has left X for T."""
    position = layout.offset
    if position is None:
        return layout
    names = layout.names
    censor = layout.censor if layout.kind == "ends" else f"{layout.censor} - {names[position]}"
    without = _with_names(layout, names[:position] + names[position + 1 :])
    return replace(without, censor=censor, offset=None)


def rows_less_offset(data: Dataset) -> Dataset:
    """Return the rows with any offset taken from T."""
    position = data.layout.offset
    if position is None:
        return data
    offset = data.exog[position]
    return replace(
        data,
        layout=_without_offset(data.layout),
        exog=np.delete(data.exog, position, axis=0),
        censor=data.censor - offset,
        ends=None if data.ends is None else data.ends - offset,
        offset=offset,
        given_ends=data.ends,
    )


def _with_names(layout: Layout, names: list[str]) -> Layout:
    """Return the layout of these columns, without any term that has lost its own."""
    place = {name: position for position, name in enumerate(names)}

    def renumbered(terms: dict[str, list[int]]) -> dict[str, list[int]]:
        return {
            term: [place[layout.names[column]] for column in columns]
            for term, columns in terms.items()
            if layout.names[columns[0]] in place
        }

    blocks = {block: renumbered(terms) for block, terms in layout.blocks.items()}
    return replace(layout, names=names, terms=renumbered(layout.terms), blocks=blocks)
