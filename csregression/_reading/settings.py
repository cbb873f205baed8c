"""Reading ``by=``: the columns to set, their values, and X and T once they are set."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._exceptions import CurrentStatusError
from csregression._reading import variables
from csregression._reading.columns import parsing, table
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.layout import Layout
from csregression._reading.new_data import through_formula
from csregression._reading.scale import Scale

#: ``by=`` takes at most so many of a column's own values. More are likely a continuous column's.
MOST_LEVELS_BY = 200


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
        if isinstance(by, list | tuple):
            by = dict.fromkeys(by)
        if not isinstance(by, Mapping) or not by or not all(isinstance(name, str) for name in by):
            raise CurrentStatusError(
                "by must be a column's name, a list of names, or a dict of their values."
            )
        for name in by:
            if name not in self._covariates and name not in self._threshold_names:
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

    @cached_property
    def thresholds(self) -> Floats | None:
        """T in each combination, or None if ``by`` does not name the threshold."""
        name = next((name for name in self.values if name not in self._covariates), None)
        if name is None:
            return None
        values = parsing.as_numbers(self.labels.get_level_values(name).to_series(), name)
        if self.scale.function is None or name not in self.scale.sources:
            return values
        with np.errstate(all="ignore"):
            thresholds = self.scale.function(values)
        if np.isnan(thresholds).any():
            raise CurrentStatusError(f"{self.scale.code} is undefined at some values of {name}.")
        return thresholds

    @cached_property
    def own_columns(self) -> list[int] | None:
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

    def exog(self, first_row_only: bool = False) -> list[Floats]:
        """Return X (n, k) in each combination. With ``first_row_only``, n is 1."""
        combinations = self.labels.to_frame(index=False)
        combinations = combinations[[name for name in self.values if name in self._covariates]]
        if first_row_only:
            repeated = self.frame.iloc[np.zeros(len(combinations), dtype=int)]
            frame = repeated.reset_index(drop=True).assign(**combinations)
            return list(self._columns(frame)[:, None])
        settings = (combinations.iloc[[row]] for row in range(len(combinations)))
        return [self._columns(self.frame.assign(**each.to_dict("records")[0])) for each in settings]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The covariates' source columns, in the user's rows or the fit's."""
        return variables.source_frame(self._rows) if self.own_frame is None else self.own_frame

    def _columns(self, frame: pd.DataFrame) -> Floats:
        """Return X (n, k) for a frame of source columns."""
        layout = self.layout
        if layout.design is not None:
            matrix, _ = through_formula(layout, layout.design, frame, False, with_bounds=True)
            return np.asarray(matrix).T
        columns = [parsing.as_numbers(table.column(frame, name), name) for name in layout.names]
        return np.array(columns).reshape(-1, len(frame)).T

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
        return [*self.scale.sources, self.layout.censor, "censor"]

    def _levels(self, name: str) -> list[Any]:
        """Return the sorted values that a column has in the fit, or refuse too many."""
        if name in self._covariates:
            column = variables.source_frame(self._rows)[name]
            levels = column.drop_duplicates().dropna().sort_values().tolist()
        else:
            levels = self._thresholds_seen(name)
        if len(levels) > MOST_LEVELS_BY:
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
    values = [given] if np.ndim(given) == 0 else pd.Series(list(given)).tolist()
    if not values or pd.isna(values).any() or len(set(values)) < len(values):
        raise CurrentStatusError(f"by must give {name} some distinct values, with none missing.")
    return values
