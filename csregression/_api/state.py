"""What every model holds, and what its results may ask of it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from csregression._arrays import Floats
from csregression._core.sample import Clusters
from csregression._reading.dataset import Dataset, explaining, require_rows
from csregression._reading.estimated import estimated_layout
from csregression._reading.formulas.design import Layout
from csregression._reading.problem import Problem
from csregression._storing import schema

_Self = TypeVar("_Self", bound="ModelState")


class ModelState:
    """A layout, and its rows unless they were removed. Neither is ever changed or handed out."""

    _layout: Layout
    _data: Dataset | None
    #: In the model of a result with a named law, the names of that law's parameters.
    _law_parameters: tuple[str, ...] = ()

    @property
    def endog_names(self) -> str:
        """The response's name."""
        return self._layout.response

    @cached_property
    def exog_names(self) -> list[str]:
        """The names of the columns of `exog`, and then of any spread, floor and ceiling."""
        parameters = self._estimated_layout.parameters
        return ["Intercept", *parameters] if self._layout.intercept else [*parameters]

    @property
    def data(self) -> SimpleNamespace:
        """Holds ``param_names``, the names of ``params``, where statsmodels' tables seek them."""
        intercept = ["Intercept"] if self._layout.intercept else []
        return SimpleNamespace(
            param_names=[*intercept, *self._estimated_layout.parameters, *self._law_parameters]
        )

    @property
    def endog(self) -> Floats:
        """A copy of the response in the rows used.

        It is 1 where ``Y <= T`` and else 0, or the two columns of counts, or the two ends.
        """
        data = self._rows
        if data.ends is not None:
            return data.ends.T.copy()
        counts = np.column_stack([data.events, data.nonevents]) / data.copies[:, None]
        return counts[:, 0] if counts.sum(axis=1).max() == 1 else counts

    @property
    def exog(self) -> Floats:
        """A copy of ``X`` in the rows used: a column for any intercept, and one for each slope."""
        data = self._problem.data
        slopes = data.exog[data.layout.structure.columns.get("slopes", slice(None))]
        constant = np.ones((1 if self._layout.intercept else 0, len(data.censor)))
        return np.vstack([constant, slopes]).T

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model built from arrays."""
        return self._layout.design.formula if self._layout.design else None

    def __getstate__(self) -> dict[str, Any]:
        return schema.pack(layout=self._layout, data=self._data)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        parts = schema.unpack(packed)
        self._layout = parts["layout"]
        self._data = parts["data"]

    def __deepcopy__(self: _Self, memo: dict[int, Any]) -> _Self:
        return self._holding(self._layout, self._data)._naming(self._law_parameters)

    def _naming(self: _Self, law_parameters: Sequence[str]) -> _Self:
        """Return the model with these names after its own, as statsmodels' tables need them."""
        if tuple(law_parameters) == self._law_parameters:
            return self
        model = self._holding(self._layout, self._data)
        vars(model).update(vars(self), _law_parameters=tuple(law_parameters))
        vars(model).pop("exog_names", None)
        return model

    @classmethod
    def _holding(cls: type[_Self], layout: Layout, data: Dataset | None) -> _Self:
        """Return a model of rows that were checked before, or of none."""
        model = cls.__new__(cls)
        model._layout = layout
        model._data = data
        return model

    @classmethod
    def _from_dataset(cls: type[_Self], data: Dataset) -> _Self:
        """Return a model of fresh rows, which are checked now."""
        model = cls.__new__(cls)
        model._adopt(data)
        return model

    def _adopt(self, data: Dataset) -> None:
        """Hold fresh rows, and refuse them now if they cannot answer."""
        self._layout = data.layout
        self._data = data.without_controls()
        with explaining(self.formula, lambda: data.why_dropped):
            self._problem.refuse_falling_response()

    def _clustered(self: _Self, plan: dict[str, Any] | None) -> tuple[_Self, Clusters | None]:
        """Return the model of the rows that have a cluster under ``plan``, and their clusters."""
        if plan is None:
            return self, None
        data, clusters = self._rows.clustered(plan)
        if data is self._data:
            return self, clusters
        return self._from_dataset(data), clusters

    @cached_property
    def _estimated_layout(self) -> Layout:
        """The names and the structure of the parameters."""
        return estimated_layout(self._layout)

    @property
    def _rows(self) -> Dataset:
        """The rows, or an error if they were removed."""
        return require_rows(self._data)

    @cached_property
    def _problem(self) -> Problem:
        """The rows as the engines take them."""
        return Problem(self._rows)
