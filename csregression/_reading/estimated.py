"""The model that the engines estimate, where it is not the one that the user predicts from.

To the user, an offset is a column of X whose slope is 1. The engines see T less that column.
"""

from dataclasses import replace

import numpy as np

from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout


def estimated_layout(layout: Layout) -> Layout:
    """Return the names and the structure of the parameters that are estimated."""
    position = layout.offset
    if position is None:
        return layout
    names = layout.names
    censor = layout.censor if layout.kind == "ends" else f"{layout.censor} - {names[position]}"
    without = _with_names(layout, names[:position] + names[position + 1 :])
    return replace(without, censor=censor, offset=None)


def estimated_rows(data: Dataset) -> Dataset:
    """Return the rows under the `estimated_layout`."""
    position = data.layout.offset
    if position is None:
        return data
    offset = data.exog[position]
    return replace(
        data,
        layout=estimated_layout(data.layout),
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
