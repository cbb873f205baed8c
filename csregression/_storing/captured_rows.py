"""Keeping the rows out of a file that is saved without data.

A formula can hold rows of its own: in a function or a table that it took from the caller's scope,
in what a transform learnt, and in labels that identify people.
"""

import contextlib
import io
from dataclasses import replace
from typing import Any

from csregression._exceptions import warn
from csregression._reading.columns.kinds import Kind
from csregression._reading.formulas.layout import Layout

#: An array, a collection or a column's set of labels is taken for rows of data if its length is
#: this share of their number. Checked by tests/storing/test_saving.py.
SHARE_OF_THE_ROWS = 0.5
#: Up to this many labels do not identify people, however few the rows. Checked by
#: tests/storing/test_saving.py.
HARMLESS_LABELS = 20


def without_rows(layout: Layout) -> Layout:
    """Return the layout without what its formula holds of the rows.

    A warning says so if the formula can then no longer be applied to new data.
    """
    design = layout.design
    if design is None:
        return layout

    scope = {}
    left_out = []
    for name, value in design.scope.items():
        if _holds_rows(value, design.size):
            left_out.append(name)
        else:
            scope[name] = value

    states = {}
    for key, state in design.states.items():
        if "knots" not in state and _holds_rows(state, design.size):
            # The transform's code follows the colon.
            left_out.append(key.partition(":")[2])
        else:
            states[key] = state

    kinds = {}
    most_labels = max(SHARE_OF_THE_ROWS * design.size, HARMLESS_LABELS)
    for name, kind in design.kinds.items():
        if len(kind.labels) <= most_labels:
            kinds[name] = kind
        elif kind.ordered:
            # Without its categories, an order would turn alphabetical.
            left_out.append(name)
        else:
            kinds[name] = Kind("text", kind.numeric)

    if left_out:
        warn(
            f"The formula's {', '.join(left_out)} holds rows of data, so it was left out. The "
            "saved results cannot predict on new data. For that, compute the column beforehand."
        )
    return replace(layout, design=replace(design, scope=scope, states=states, kinds=kinds))


def _holds_rows(value: Any, row_count: int) -> bool:
    """Say whether saving ``value`` would save a data frame, or anything nearly as long as the data.

    The value is pickled on trial, since a pickler is shown every object that it reaches.
    """
    import cloudpickle

    class Searcher(cloudpickle.Pickler):
        """A pickler that notes whether it met rows."""

        met_rows = False

        def persistent_id(self, part: Any) -> int | None:
            """Note a ``part`` that looks like rows, and give it an id so that it is not entered."""
            if not _looks_like_rows(part, row_count):
                return None
            self.met_rows = True
            return 0

    searcher = Searcher(io.BytesIO())
    with contextlib.suppress(Exception):  # what cannot be pickled is refused by `encode`
        searcher.dump(value)
    return searcher.met_rows


#: A collection is not if it is shorter than this, since a function's attributes and globals come in
#: dicts of up to a dozen or two. Checked by tests/storing/test_saving.py.
SHORTEST_COLLECTION_OF_ROWS = 25


def _looks_like_rows(part: Any, row_count: int) -> bool:
    """Say whether ``part`` is a data frame, or a long enough array or collection."""
    least_length = SHARE_OF_THE_ROWS * row_count
    if isinstance(part, list | tuple | dict | set | frozenset):
        return len(part) >= max(least_length, SHORTEST_COLLECTION_OF_ROWS)
    shape = getattr(part, "shape", None)
    if not isinstance(shape, tuple):
        return False
    return hasattr(part, "columns") or max(shape, default=0) >= least_length
