"""Reading ``by=``: the columns to set, their values, and X and T once they are set."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats, Ints
from csregression._core.factored import SharedColumns
from csregression._exceptions import CurrentStatusError
from csregression._reading import variables
from csregression._reading.columns import frames, parsing
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout
from csregression._reading.new_data import through_formula
from csregression._reading.threshold_scale import Scale

#: ``by=`` takes at most so many of a column's own values. More are likely a continuous column's.
MOST_LEVELS_BY = 200
#: The covariance of more subjects than this would take some hundreds of megabytes.
MOST_SUBJECTS_BY = 2000


@dataclass(frozen=True)
class Settings:
    """Every combination of the values of some columns, and the rows in which to set them.

    Attributes
    ----------
    data : the rows of the fit, unless they were removed.
    own_frame : the user's rows, or None for the fit's.
    by : the user's argument.
    """

    layout: Layout
    data: Dataset | None
    scale: Scale
    own_frame: pd.DataFrame | None
    by: Any

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """The values of each column: those given, or else those that the fit has."""
        by = [self.by] if isinstance(self.by, str) else self.by
        if isinstance(by, list | tuple) and all(isinstance(name, str) for name in by):
            by = dict.fromkeys(by)
        if not isinstance(by, Mapping) or not by or not all(isinstance(name, str) for name in by):
            raise CurrentStatusError(
                "by must be a column's name, a list of names, or a dict of their values."
            )
        for name in by:
            if name not in [*self._covariates, *self._threshold_names, self.layout.random]:
                listed = parsing.list_labels([*self._covariates, *self._threshold_names[:1]], 12)
                raise CurrentStatusError(f"by names {name!r}, but the model reads only {listed}.")
        return {
            name: self._levels(name) if given is None else _as_list(name, given)
            for name, given in by.items()
        }

    @cached_property
    def labels(self) -> pd.Index:
        """The combinations, of which the last column varies fastest."""
        if len(self.values) == 1:
            ((name, values),) = self.values.items()
            return pd.Index(values, name=name)
        return pd.MultiIndex.from_product(list(self.values.values()), names=list(self.values))

    @property
    def size(self) -> int:
        """The number of rows in which the columns are set."""
        return len(self._rows.kept) if self.own_frame is None else len(self.own_frame)

    @property
    def row_labels(self) -> pd.Index | None:
        """The index of those rows, if they have one."""
        return self._rows.labels if self.own_frame is None else self.own_frame.index

    @property
    def names_threshold(self) -> bool:
        """Whether some column is set that only T reads."""
        return any(name not in [*self._covariates, self.layout.random] for name in self.values)

    @cached_property
    def subjects(self) -> Ints | None:
        """The position of each combination's subject, if the random intercept's column is set."""
        name = self.layout.random
        if name is None or name not in self.values or name in self._covariates:
            return None
        if self.data is None:
            raise CurrentStatusError(
                "A subject's own prediction needs its rows, and remove_data() has removed them. "
                f"Fit again, or leave {name} out of by, which predicts for the population."
            )
        known, asked = self._rows.subject_labels, self.labels.get_level_values(name)
        assert known is not None
        positions = known.get_indexer(asked)
        if positions.min() < 0:
            raise CurrentStatusError(
                f"The fit has no {name} {asked[positions.argmin()]!r}. For a new subject, leave "
                f"{name} out of by, which predicts for the population."
            )
        return np.asarray(positions)

    @property
    def moves_threshold(self) -> bool:
        """Whether some column is set that T reads, which may be a covariate too."""
        return self.names_threshold or bool(
            set(self.values) & set(variables.of_threshold(self.layout))
        )

    def applied(self, with_censor: bool) -> Iterator[tuple[SharedColumns, Floats | None]]:
        """Yield X (n, k) in each combination and, ``with_censor``, T (n,)."""
        combinations = self.labels.to_frame(index=False)
        thresholds = self._thresholds(combinations) if with_censor else None
        censor_by_formula = with_censor and thresholds is None
        if censor_by_formula or self._own_columns is None:
            found = self._in_every_row(combinations, censor_by_formula)
        else:
            found = self._in_one_row(combinations, self._own_columns)
        for row, (exog, censor) in enumerate(found):
            yield (
                exog,
                censor if thresholds is None else np.broadcast_to(thresholds[row], self.size),
            )

    def first_of(self, frame: pd.DataFrame | None) -> pd.DataFrame | None:
        """Return some rows with the first combination's values, which they then need not have."""
        first = {name: values[0] for name, values in self.values.items()}
        return None if frame is None else frame.assign(**first)

    def _in_every_row(
        self, combinations: pd.DataFrame, with_censor: bool
    ) -> Iterator[tuple[SharedColumns, Floats | None]]:
        """Apply the formula to all the rows, for each of the ``combinations``."""
        frame = self._frame(with_censor)
        known: list[Floats] = []
        for values in combinations.to_dict("records"):
            matrix, censor = self._through_formula(frame.assign(**values), with_censor)
            exog = SharedColumns.of(matrix, known)
            known = known or [exog.columns[source] for source in exog.source]
            yield exog, censor

    def _in_one_row(
        self, combinations: pd.DataFrame, own: list[int]
    ) -> Iterator[tuple[SharedColumns, None]]:
        """Apply the formula to one row for each combination, which gives their ``own`` columns."""
        frame = self._frame(with_censor=False)
        if self.own_frame is None:
            exog = self._rows.exog
        else:
            exog = self._through_formula(self.first_of(frame), with_censor=False)[0].T
        is_complete = ~np.isnan(exog).any(axis=0)
        repeated = frame.iloc[np.full(len(combinations), is_complete.argmax())]
        one_each = repeated.reset_index(drop=True).assign(**combinations)
        shared = SharedColumns.around(exog, own)
        for row in self._through_formula(one_each, with_censor=False)[0]:
            yield shared.with_constants(own, row[own]), None

    def _thresholds(self, combinations: pd.DataFrame) -> Floats | None:
        """Return T in each combination, or None if it depends on other columns too."""
        sources = self.scale.sources
        itself = [self.layout.censor, "censor"]
        names = [
            name for name in self.values if name in sources[:1] or name not in self._covariates
        ]
        name = next((name for name in names if name in sources or name in itself), None)
        if name is None:
            return None
        values = parsing.as_numbers(combinations[name], name)
        if self.scale.function is None or name not in sources:
            return values
        with np.errstate(all="ignore"):
            thresholds = self.scale.function(values)
            # The function takes zero for a tiny number. If it still falls there, it has no end.
            near_zero, at_zero = self.scale.function(np.array([1e-150, 0.0]))
        if near_zero - at_zero > 1e-6 * abs(at_zero) + 1e-12:
            thresholds = np.where(values == 0, -np.inf, thresholds)
        if np.isnan(thresholds).any():
            raise CurrentStatusError(f"{self.scale.code} is undefined at some values of {name}.")
        return thresholds

    @cached_property
    def _own_columns(self) -> list[int] | None:
        """The columns of X that the set columns alone make; None if they interact with others."""
        layout = self.layout
        if layout.design is None:
            return [j for j, name in enumerate(layout.names) if name in self.values]
        own = []
        for term, names in variables.of_terms(layout.design).items():
            is_set = [name in self.values for name in names]
            if any(is_set) and not all(is_set):
                return None
            if any(is_set):
                own += layout.columns_of(term)
        return own

    def _frame(self, with_censor: bool) -> pd.DataFrame:
        """Return the source columns, in the user's rows or the fit's."""
        if self.own_frame is not None:
            return self.own_frame
        return variables.source_frame(self._rows, with_censor)

    def _through_formula(self, frame: Any, with_censor: bool) -> tuple[Floats, Floats | None]:
        """Return X (n, k) and, ``with_censor``, T (n,) for a frame of source columns."""
        layout = self.layout
        if layout.design is not None:
            matrix, censor = through_formula(layout, layout.design, frame, with_censor, True)
            return np.asarray(matrix).T, censor
        columns = [parsing.as_numbers(frames.column(frame, name), name) for name in layout.names]
        return np.array(columns).reshape(-1, len(frame)).T, None

    @property
    def _rows(self) -> Dataset:
        """The rows of the fit, or an error if they were removed."""
        if self.data is None:
            raise CurrentStatusError(
                "by= needs the rows of the fit, and remove_data() has removed them. Pass rows as "
                "exog, and the values in a dict."
            )
        return self.data

    @cached_property
    def _covariates(self) -> list[str]:
        """The names of the columns that X is made from."""
        design = self.layout.design
        if design is None:
            return self.layout.names
        return list(
            dict.fromkeys(n for names in variables.of_terms(design).values() for n in names)
        )

    @property
    def _threshold_names(self) -> list[str]:
        """The names that stand for the threshold: its columns', and those of T itself."""
        columns = self.scale.sources or variables.of_threshold(self.layout)
        return [*columns, self.layout.censor, "censor"]

    def _levels(self, name: str) -> list[Any]:
        """Return the sorted values that a column has in the fit, or refuse too many."""
        is_part_of_threshold = not self.scale.sources and name in variables.of_threshold(
            self.layout
        )
        most = MOST_LEVELS_BY
        if name == self.layout.random and self._rows.subject_labels is not None:
            levels, most = self._rows.subject_labels.tolist(), MOST_SUBJECTS_BY
        elif name in self._covariates or is_part_of_threshold:
            column = variables.source_frame(self._rows, name not in self._covariates)[name]
            levels = column.drop_duplicates().dropna().sort_values().tolist()
        else:
            levels = self._thresholds_seen(name)
        if len(levels) > most:
            raise CurrentStatusError(
                f"{name} has {len(levels)} values. Give those that you want, as in "
                f"by={{{name!r}: [{levels[0]!r}, {levels[-1]!r}]}}."
            )
        return levels

    def _thresholds_seen(self, name: str) -> list[float]:
        """Return the thresholds of the fit, in the units of the column with this name."""
        data = self._rows
        seen = np.unique(data.censor if data.ends is None else data.ends[np.isfinite(data.ends)])
        if name in self.scale.sources:
            seen = self.scale.undo(seen)
        return list(dict.fromkeys(float(f"{value:.10g}") for value in seen))


def _as_list(name: str, given: Any) -> list[Any]:
    """Return the values that the user gave for one column."""
    if isinstance(given, set | frozenset):
        given = sorted(given, key=lambda value: (isinstance(value, str), value))
    values = (
        [given]
        if isinstance(given, str) or not np.iterable(given)
        else pd.Series(list(given)).tolist()
    )
    if not values or pd.isna(values).any() or len(set(values)) < len(values):
        raise CurrentStatusError(f"by must give {name} some distinct values, with none missing.")
    return values
