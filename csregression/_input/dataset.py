"""The user's data as clean arrays, with the names that describe them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._input import columns, table
from csregression._input.design import Design
from csregression._input.sample import Sample


@dataclass(frozen=True)
class Layout:
    """The names and the structure of a model. It holds none of the rows.

    Attributes
    ----------
    event : the response value that means ``Y <= T``, as text.
    names : the slopes' names.
    terms : the positions in ``names`` of each term's columns.
    constant : the position of the constant column in an ``exog`` array.
    labelled : whether results are pandas objects.
    design : the recipe of a formula model.
    """

    response: str
    event: str
    censor: str
    names: list[str]
    terms: dict[str, list[int]]
    intercept: bool
    constant: int | None
    labelled: bool
    design: Design | None


@dataclass(frozen=True)
class Dataset:
    """The n rows that a model uses.

    Attributes
    ----------
    events, nonevents : (n,) the individuals with ``Y <= T`` and with ``Y > T``.
    censor, exog, sampling : (n,), (k, n), and (n,) or None.
    kept : (n,) the rows' positions among the ``given`` rows that the user passed.
    labels : the index of those, if they had one.
    dropped : the number of rows left out for a missing value.
    strict : whether a missing value is an error.
    notes : doubts about the input.
    frame : the user's frame, for options that name a column. It is not saved.
    reread : reads the input again without some rows. It is not saved.
    repeats : (n,) the frequency weights, which the counts already include.
    """

    layout: Layout
    events: Floats
    nonevents: Floats
    censor: Floats
    exog: Floats
    sampling: Floats | None
    kept: Ints
    given: int
    labels: pd.Index | None
    dropped: int
    strict: bool
    notes: list[str]
    frame: pd.DataFrame | None = None
    reread: Callable[[Bools], "Dataset"] | None = None
    repeats: Floats | None = None

    def sample(self) -> Sample:
        """Return the centred record for the numerical layers."""
        return Sample.build(self.events, self.nonevents, self.censor, self.exog, self.sampling)

    def weight(self) -> Floats:
        """Return each row's weight in an average over the population."""
        return (self.events + self.nonevents) * (1 if self.sampling is None else self.sampling)

    def lookup(self, values: Any, name: str) -> Any:
        """Return a column's name or a vector as one value for each of the rows given."""
        if not isinstance(values, str):
            return table.vector(values, name, self.given, self.labels)
        if self.frame is None:
            raise CurrentStatusError(
                f"{name}={values!r} names a column, but this model has no data frame: it was "
                "built from arrays or loaded. Pass the column's values instead."
            )
        return table.column(self.frame, values)

    def clustered(self, groups: Any) -> tuple["Dataset", Ints]:
        """Return the rows that have a cluster, and their clusters numbered from zero."""
        values = self.lookup(groups, "groups")
        absent, data = columns.is_missing(values), self
        if count := int(absent[self.kept].sum()):
            if self.strict or self.reread is None:
                raise missing_error({"groups": count})
            data = self.reread(absent)
        codes, labels = columns.factorize(table.take(values, data.kept))
        if len(labels) < 2:
            raise CurrentStatusError("groups has one cluster; clustering needs two or more.")
        return data, codes


def usable_rows(absent: dict[str, Bools], weights: list[Floats], strict: bool) -> tuple[Bools, int]:
    """Mark the rows with weight and no missing value, and count those lost to missing values."""
    wanted = np.ones(len(next(iter(absent.values()))), dtype=bool)
    for weight in weights:
        wanted &= weight != 0
    lost = np.logical_or.reduce(list(absent.values())) & wanted
    dropped = int(np.count_nonzero(lost))
    wanted ^= lost
    if dropped and (strict or not wanted.any()):
        counts = {name: int((rows & lost).sum()) for name, rows in absent.items()}
        if strict:
            raise missing_error(counts)
        raise CurrentStatusError(
            f"No rows are left: every row has a missing value ({_listed(counts)}). "
            "Fill or remove the emptiest column."
        )
    if not wanted.any():
        raise CurrentStatusError(
            "There are no rows to fit. Check the data, the subset and the weights."
        )
    return wanted, dropped


def missing_error(counts: dict[str, int]) -> CurrentStatusError:
    """Return the error for missing values that may not be dropped."""
    return CurrentStatusError(
        f"There are missing values: {_listed(counts)}. Fill them, or build the model with "
        "missing='drop' to leave those rows out."
    )


def read_weights(fetch: Callable[[Any, str], Any], **given: Any) -> dict[str, Floats]:
    """Return those of ``freq_weights`` and ``sample_weights`` that were given."""
    return {
        name: columns.as_weights(fetch(values, name), name, whole=name == "freq_weights")
        for name, values in given.items()
        if values is not None
    }


def read_counts(response: dict[str, Any], event: Any, frequency: Floats | None) -> list[Floats]:
    """Return events and non-events from a binary column, or from two columns of counts."""
    if len(response) == 1:
        ((name, values),) = response.items()
        delta = columns.as_response(values, name, event)
        counts = [delta, 1 - delta]
    elif event is None:
        counts = [columns.as_weights(values, name, whole=True) for name, values in response.items()]
    else:
        raise CurrentStatusError(
            "event= does not apply to counts. Put the count with Y <= T first, and leave it out."
        )
    return [count * (1.0 if frequency is None else frequency) for count in counts]


def describe_event(names: list[str], event: Any) -> str:
    """Say which responses mean ``Y <= T``."""
    return names[0] if len(names) == 2 else f"{names[0]} = {1 if event is None else event}"


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} in {name}" for name, count in counts.items() if count)
