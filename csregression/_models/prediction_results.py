"""Predictions with their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, critical_value
from csregression._inference.prediction import Predicted
from csregression._reading import options


class Placing:
    """Puts the values of the complete rows, at each q, among NaN for the others, under labels."""

    def __init__(self, complete: Bools, labels: pd.Index | None, q: list[float] | None) -> None:
        self._complete, self._labels, self._q = complete, labels, q

    def long(self, values: list[Floats]) -> Any:
        """Return one value for each row and q."""
        flat = self._table(values).ravel()
        return flat if self._labels is None else pd.Series(flat, self.index(), copy=False)

    def wide(self, values: list[Floats]) -> Any:
        """Return one column for each q, if there is a list of them."""
        if self._q is None:
            return self.long(values)
        table = self._table(values)
        return (
            table
            if self._labels is None
            else pd.DataFrame(table, self._labels, pd.Index(self._q, name="q"))
        )

    def index(self) -> pd.Index | None:
        """Return the labels of `long`."""
        if self._q is None:
            return self._labels
        rows = pd.RangeIndex(len(self._complete)) if self._labels is None else self._labels
        levels = [rows.get_level_values(j).repeat(len(self._q)) for j in range(rows.nlevels)]
        return pd.MultiIndex.from_arrays([*levels, pd.Index(np.tile(self._q, len(rows)), name="q")])

    def _table(self, values: list[Floats]) -> Floats:
        if self._complete.all():
            return np.column_stack(values)
        table = np.full((len(self._complete), len(values)), np.nan)
        table[self._complete] = np.column_stack(values)
        return table


class PredictionResults:
    """The result of `CurrentStatusResults.get_prediction`.

    With a list for ``q``, each row of the data gives one row for each ``q``.

    Attributes
    ----------
    predicted, se : Series or ndarray
        The predictions and their standard errors; NaN in a row with a missing value.
    """

    __module__ = "csregression"

    def __init__(
        self, found: list[Predicted], assumed: list[Any] | None, placing: Placing, df: int | None
    ) -> None:
        self._found, self._assumed, self._placing, self._df = found, assumed, placing, df
        self.predicted = placing.long([each.value for each in found])
        self.se = placing.long([each.error() for each in found])

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return confidence intervals that allow for the error in the slopes and in ``F``.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        ndarray
            The lower and upper limits. One that the data do not bound is the
            most extreme value possible, which may be infinite, with a warning.
        """
        z = critical_value(options.level(alpha), self._df)
        sides = zip(*(each.limits(z) for each in self._found), strict=True)
        return np.column_stack([self._placing.long(list(side)) for side in sides])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame
            The columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``. With
            ``extrapolate=True``, ``assumed`` marks the rows that rest on the assumed tail.
        """
        table = np.array([self.predicted, self.se, *self.conf_int(alpha).T]).T
        names = ["predicted", "se", "ci_lower", "ci_upper"]
        frame = pd.DataFrame(table, self._placing.index(), names, copy=False)
        if self._assumed is not None:
            frame["assumed"] = np.asarray(self._placing.long(self._assumed)) == 1
        return frame
