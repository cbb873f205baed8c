"""Predictions with their intervals."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, critical_value
from csregression._exceptions import CurrentStatusError, CurrentStatusWarning, warn
from csregression._inference.prediction import Predicted
from csregression._models.prediction_request import Request, Subjects
from csregression._models.units import BackTransform
from csregression._reading import options
from csregression._storing import format_1_limits, schema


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

    def fields(self) -> dict[str, Any]:
        """Return the arguments that build this again."""
        return {"complete": self._complete, "labels": self._labels, "q": self._q}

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
    _found: tuple[Predicted, ...] = ()
    _saved: dict[str, Any] | None = None

    def __init__(self, request: Request, subjects: Subjects, placing: Placing) -> None:
        self._found, assumed = zip(*request.answer(subjects), strict=True)
        exog = (subjects.rows.weight @ subjects.exog)[None] if request.average else subjects.exog
        df = request.fit.df_at(exog, request.which == "response")
        if count := np.count_nonzero(alone := np.equal(df, 0)):
            warn(
                f"{count} predictions rest on a coefficient that one cluster or individual alone "
                "decides, so their intervals hold every possible value."
            )
        values = {
            "predicted": [each.value for each in self._found],
            "se": [np.where(alone, np.inf, each.error()) for each in self._found],
            "assumed": list(assumed) if request.extrapolate else None,
        }
        self._question = request, subjects
        self._hold(values, placing, df)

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
        sides = zip(*self._limits(options.level(alpha)), strict=True)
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
        if (assumed := self._values["assumed"]) is not None:
            frame["assumed"] = np.asarray(self._placing.long(assumed)) == 1
        return frame

    def __getstate__(self) -> dict[str, Any]:
        if self._saved is not None:
            return schema.pack(**self._saved)
        request, subjects = self._question
        return schema.pack(
            values=self._values,
            placing=self._placing.fields(),
            df=self._df,
            asked=request.fields(subjects),
            fit=request.fit,
            curve=request.seen,
        )

    def __setstate__(self, packed: dict[str, Any]) -> None:
        self._saved = saved = schema.unpack(packed)
        self._hold(saved["values"], Placing(**saved["placing"]), saved["df"])

    def _hold(self, values: dict[str, Any], placing: Placing, df: Any) -> None:
        self._values, self._placing, self._df = values, placing, df
        self.predicted, self.se = placing.long(values["predicted"]), placing.long(values["se"])

    def _limits(self, alpha: float) -> list[Any]:
        """Return both limits at each q. A loaded result asks its question again."""
        if self._found:
            return [each.at_level(alpha, self._df) for each in self._found]
        assert self._saved is not None
        asked = self._saved["asked"]
        if "back_transform" not in asked:
            raise CurrentStatusError(
                "The intervals need back_transform, which could not be restored. Load these "
                "predictions where they were pickled; predicted and se are whole."
            )
        if "rule" in asked:
            z = critical_value(alpha, self._df)
            return [BackTransform(asked["back_transform"])(format_1_limits.limits(asked, z))]
        request, subjects = Request.restored(self._saved["fit"], self._saved["curve"], asked)
        with warnings.catch_warnings():
            # These were given when the prediction was made.
            warnings.simplefilter("ignore", CurrentStatusWarning)
            self._found = tuple(each for each, _ in request.answer(subjects))
        return self._limits(alpha)
