"""The people and the groups that a plot tells apart: their labels, their order and their colours.

A colour is a position in matplotlib's cycle. A group has the same one in every plot.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats
from csregression._exceptions import CurrentStatusError
from csregression._prediction.rows import Subjects
from csregression._reading import variables
from csregression._reading.columns import frames, parsing
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout
from csregression._reading.new_data import NewData
from csregression._reading.settings import Settings


class Group(NamedTuple):
    """One curve of `plot_curve`.

    Attributes
    ----------
    label, colour : its name, and the number of its colour.
    rows : one person, or the rows to average over.
    members : marks the rows of the fit that give its points; None if it has none.
    """

    label: str
    colour: int
    rows: Subjects
    members: Bools | None = None

    @classmethod
    def of_person(cls, label: str, colour: int, exog: Floats) -> "Group":
        """Return the group of one person with the covariates (k,)."""
        return cls(label, colour, Subjects.person(exog))


#: The most groups or people in one plot: one for each of matplotlib's colours. Checked by
#: tests/api/test_plots.py.
MOST_GROUPS = 10


def label_groups(settings: Settings, populations: list[Subjects]) -> list[Group]:
    """Return a `Group` for each combination of ``by``, with the fit's rows that have its values."""
    if len(populations) > MOST_GROUPS:
        raise CurrentStatusError(
            f"by makes {len(populations)} curves, too many to draw. Give {MOST_GROUPS} or "
            "fewer of its values, in a dict."
        )
    combinations = settings.labels.to_frame(index=False)
    values_by_column = {name: combinations[name].tolist() for name in combinations}
    colours = _colours_as_groups(settings.layout, settings.data, values_by_column)
    groups = []
    for row, rows in enumerate(populations):
        members = None
        if settings.data is not None:
            frame = variables.source_frame(settings.data)
            if settings.subjects is not None:
                frame = frame.assign(**{str(settings.layout.random): _subjects_of(settings.data)})
            matches = [frame[name] == values[row] for name, values in values_by_column.items()]
            members = np.all(matches, axis=0)
        colour = row if colours is None else colours[row]
        groups.append(Group(_describe_row(values_by_column, row), colour, rows, members))
    return groups


def label_people(layout: Layout, data: Dataset | None, exog: Any, new: NewData) -> list[Group]:
    """Return a `Group` for each row of the user's ``exog``, which was read as ``new``.

    A frame's rows are labelled by the values in which they differ, unless its index names them.
    """
    count = len(new.exog)
    if not 0 < count <= MOST_GROUPS or np.isnan(np.asarray(new.exog)).any():
        raise CurrentStatusError(f"exog must have 1 to {MOST_GROUPS} rows, with no missing value.")
    row_labels = range(count) if new.labels is None else new.labels
    labels = [str(label) for label in row_labels]
    colours = list(range(count))
    if frames.is_frame(exog):
        frame = frames.as_frame(exog)
        values_by_column = _distinguishing_columns(layout, frame)
        if values_by_column and frame.index.dtype.kind == "i":
            labels = [_describe_row(values_by_column, row) for row in range(count)]
        colours = _colours_as_groups(layout, data, values_by_column) or colours
    labels = _numbered_if_repeated(labels) if count > 1 else [""]
    return [
        Group.of_person(label, colour, covariates)
        for label, colour, covariates in zip(labels, colours, np.asarray(new.exog), strict=True)
    ]


def group_members(data: Dataset, by: Any) -> dict[str, Bools]:
    """Return each group's label with the marks (n,) of its rows, in the order of their colours.

    ``by`` is a column's name or a vector. For None, all rows form one group with an empty label.
    """
    if by is None:
        return {"": np.ones(len(data.kept), dtype=bool)}
    codes, values = parsing.factorize(column_of_fit(data, by))
    if len(values) > MOST_GROUPS:
        raise CurrentStatusError(
            f"by has {len(values)} values, too many to draw. Cut it into {MOST_GROUPS} or fewer."
        )
    prefix = f"{by} = " if isinstance(by, str) else ""
    ordered = _in_order(values)
    labels = _numbered_if_repeated([prefix + _format_value(value) for value in ordered])
    return {
        label: codes == values.index(value) for label, value in zip(labels, ordered, strict=True)
    }


def _distinguishing_columns(layout: Layout, frame: pd.DataFrame) -> dict[str, list[Any]]:
    """Return the values of the model's columns that differ between rows; for one row, of all."""
    model_columns = layout.names if layout.design is None else layout.design.kinds
    least_distinct = 2 if len(frame) > 1 else 1
    return {
        name: frame[name].tolist()
        for name in frame
        if name in model_columns and frame[name].nunique() >= least_distinct
    }


def _describe_row(values_by_column: dict[str, list[Any]], row: int) -> str:
    """Return a label such as "sex = f, age = 40" for one row."""
    return ", ".join(
        f"{name} = {_format_value(values[row])}" for name, values in values_by_column.items()
    )


def _colours_as_groups(
    layout: Layout, data: Dataset | None, values_by_column: dict[str, list[Any]]
) -> list[int] | None:
    """Return the colours of the people's groups, if just one column puts each in another group."""
    candidates = []
    for name, values in values_by_column.items():
        group_keys = _group_keys(layout, data, name)
        keys = [parsing.label_key(value) for value in values]
        if set(keys) <= set(group_keys) and len(set(keys)) == len(keys):
            candidates.append([group_keys.index(key) for key in keys])
    return candidates[0] if len(candidates) == 1 else None


def _group_keys(layout: Layout, data: Dataset | None, name: str) -> list[Any]:
    """Return the keys of a column's groups in the order of their colours; none if too many to draw.

    The groups are those of the fit's rows or, if the column is not at hand, the formula's labels.
    """
    values: list[Any] = []
    if data is not None and (name in layout.names or _is_in_frame(data, name)):
        _, values = parsing.factorize(column_of_fit(data, name))
    elif layout.design is not None and name in layout.design.kinds:
        values = list(layout.design.kinds[name].labels)
    if len(values) > MOST_GROUPS:
        return []
    return [parsing.label_key(value) for value in _in_order(values)]


def column_of_fit(data: Dataset, by: Any, name: str = "by") -> Any:
    """Return the named option for each row of the fit. A column is sought in the frame, then X."""
    if isinstance(by, str) and not _is_in_frame(data, by) and by in data.layout.names:
        return data.exog[data.layout.names.index(by)]
    if isinstance(by, str) and by == data.layout.random:
        return _subjects_of(data)
    design = data.layout.design
    if isinstance(by, str) and data.frame is None and design is not None and by in design.kinds:
        return frames.column(variables.source_frame(data), by)
    return frames.take(data.lookup(by, name), data.kept)


def _subjects_of(data: Dataset) -> Any:
    """Return (n,) the id of each row's subject."""
    assert data.subject_labels is not None
    return data.subject_labels.to_numpy()[data.subjects]


def _is_in_frame(data: Dataset, name: str) -> bool:
    """Say whether the user's frame is at hand and has the named column."""
    return data.frame is not None and name in data.frame


def _in_order(values: list[Any]) -> list[Any]:
    """Sort the values as numbers if they all are, and otherwise as text."""
    if all(isinstance(value, int | float) for value in values):
        return sorted(values)
    return sorted(values, key=str)


def _numbered_if_repeated(labels: list[str]) -> list[str]:
    """Return the labels, with "(1)", "(2)" and so on after any that repeats."""
    distinct = []
    for position, label in enumerate(labels):
        if labels.count(label) > 1:
            occurrence = labels[: position + 1].count(label)
            distinct.append(f"{label} ({occurrence})")
        else:
            distinct.append(label)
    return distinct


def _format_value(value: Any) -> str:
    """Return a value as the text of a label, with a float cut to seven digits."""
    return f"{value:.7g}" if type(value) is float else f"{value}"
