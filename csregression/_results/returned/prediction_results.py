"""Predictions with their intervals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, critical_value
from csregression._exceptions import CurrentStatusError, quietly, warn
from csregression._prediction.contrasts.pvalue import GREATEST_Z
from csregression._reading.columns import options
from csregression._results.questions.alignment import RowAlignment
from csregression._results.questions.pairs import Pairs
from csregression._results.questions.populations import answer
from csregression._results.questions.request import Answer, Request, Subjects
from csregression._results.questions.units import BackTransform
from csregression._results.returned.prediction_contrast import LEAST_USUAL_ALPHA, PredictionContrast
from csregression._storing import format_1_limits, schema


class PredictionResults:
    """The result of `CurrentStatusResults.get_prediction`.

    With a list for ``q``, each row of the data gives one row for each ``q``.

    Attributes
    ----------
    predicted, se : Series or ndarray
        The predictions and their standard errors; NaN in a row with a missing value.
    """

    __module__ = "csregression"
    #: The predictions at each q. A loaded result has none until it is asked for its intervals.
    _answers: tuple[Answer, ...] = ()
    #: The state from which a loaded result came.
    _saved: dict[str, Any] | None = None

    def __init__(self, request: Request, subjects: Subjects, alignment: RowAlignment) -> None:
        answers = answer(request, subjects)
        self._answers = tuple(answers)
        exog = subjects.exog
        if request.average:
            exog = np.array([group.rows.weight @ group.exog for group in subjects.groups()])
        df = request.fit.df_at(exog, with_bounds=request.uses_bounds)
        on_one_unit = np.equal(df, 0)
        if on_one_unit.any():
            warn(
                f"{np.count_nonzero(on_one_unit)} predictions rest on a coefficient that one "
                "cluster or individual alone decides, so their intervals hold every possible "
                "value. Merge that level with another."
            )
        values = {
            "predicted": [each.predicted.value for each in answers],
            "se": [np.where(on_one_unit, np.inf, each.predicted.error()) for each in answers],
            "assumed": [each.beyond_data for each in answers] if request.extrapolate else None,
        }
        self._question = request, subjects
        self._hold(values, alignment, df)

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
        limits = self._limits(options.level(alpha))
        lower = self._alignment.long([low for low, _ in limits])
        upper = self._alignment.long([high for _, high in limits])
        return np.column_stack([lower, upper])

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
            ``extrapolate=True``, or if any estimate or limit rests on the tail of ``F`` beyond the
            data, a further column ``assumed`` marks those rows.
        """
        table = np.array([self.predicted, self.se, *self.conf_int(alpha).T]).T
        names = ["predicted", "se", "ci_lower", "ci_upper"]
        frame = pd.DataFrame(table, self._alignment.index(), names, copy=False)
        # The usual levels all get the same columns.
        if self._extrapolates or self._assumed(min(alpha, LEAST_USUAL_ALPHA)).any():
            frame["assumed"] = self._assumed(alpha).ravel()
        return frame

    def contrast(self, other: PredictionResults, kind: str = "difference") -> PredictionContrast:
        """Compare with another prediction of the same fit, allowing for the errors that they share.

        Parameters
        ----------
        other : PredictionResults
            What to subtract, or to divide by. Rows are paired in order, and a single row, or an
            average, is paired with each. So are the values of ``q``.
        kind : {"difference", "ratio"}
            The contrast.

        Returns
        -------
        PredictionContrast
            The contrasts, with their intervals and p-values.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> one, zero = (res.get_prediction({"x1": [x], "x2": [0]}, "quantile") for x in (1, 0))
        >>> one.contrast(zero).conf_int().round(1).tolist()
        [[0.9, 1.1]]
        """
        if not isinstance(other, PredictionResults):
            raise CurrentStatusError(
                f"contrast needs another result of get_prediction; got {type(other).__name__}."
            )
        kind = options.choice("kind", kind, ("difference", "ratio"))
        return PredictionContrast(self, other, kind)

    def pairwise(
        self, kind: str = "difference", reference: Any = None, adjust: str | None = "holm"
    ) -> PredictionContrast:
        """Compare the rows with each other, at each ``q``, and allow for the number of comparisons.

        Parameters
        ----------
        kind : {"difference", "ratio"}
            The contrast: of each row with every earlier one.
        reference : optional
            The label of one row, with which alone the others are compared.
        adjust : {"holm", "bonferroni", "sidak", "tukey", "none"}
            How the p-values are adjusted within each ``q``. The intervals then hold together: for
            "holm" they are Bonferroni's.

        Returns
        -------
        PredictionContrast
            One row a pair, labelled as "b - a" or "b / a".

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> medians = res.get_prediction(which="quantile", by={"x1": [0, 1, 2]})
        >>> medians.pairwise().predicted.round(1).to_dict()
        {'1 - 0': 1.0, '2 - 0': 2.0, '2 - 1': 1.0}
        """
        kind = options.choice("kind", kind, ("difference", "ratio"))
        return PredictionContrast(
            self, self, kind, Pairs.of(self._alignment, kind, reference, adjust)
        )

    def __getstate__(self) -> dict[str, Any]:
        if self._saved is not None:
            return schema.pack(**self._saved)
        request, subjects = self._question
        return schema.pack(
            values=self._values,
            placing=self._alignment.fields(),
            df=self._df,
            asked=request.fields(subjects),
            fit=request.fit,
            curve=request.observed_curve,
        )

    def __setstate__(self, packed: dict[str, Any]) -> None:
        saved = schema.unpack(packed)
        self._saved = saved
        self._hold(saved["values"], RowAlignment(**saved["placing"]), saved["df"])

    def _hold(self, values: dict[str, Any], alignment: RowAlignment, df: Any) -> None:
        """Keep the complete rows' ``values`` at each q, and lay them out for the user."""
        self._values = values
        self._alignment = alignment
        self._df = df
        self.predicted = alignment.long(values["predicted"])
        self.se = alignment.long(values["se"])

    @property
    def _extrapolates(self) -> bool:
        """Whether the user asked for an assumed tail."""
        return self._values["assumed"] is not None

    def _assumed(self, alpha: float) -> Bools:
        """Mark each of the user's rows, at each q, whose estimate or limit rests on a tail."""
        asked = {} if self._saved is None else self._saved["asked"]
        if "rule" in asked or not self._asked()[0].may_assume:
            return np.zeros(self._alignment.table(self._values["predicted"]).shape, dtype=bool)
        z = np.minimum(critical_value(alpha, self._df), GREATEST_Z)
        marks = [each.beyond_data | each.limit_beyond_data(z) for each in self._current_answers()]
        return self._alignment.table(marks) == 1

    def _limits(self, alpha: float) -> list[Any]:
        """Return both limits at each q."""
        asked = {} if self._saved is None else self._saved["asked"]
        from_format_1 = "rule" in asked
        if from_format_1 and "back_transform" in asked:
            limits = format_1_limits.limits(asked, critical_value(alpha, self._df))
            return [BackTransform(asked["back_transform"])(limits)]
        return [each.predicted.at_level(alpha, self._df) for each in self._current_answers()]

    def _current_answers(self) -> tuple[Answer, ...]:
        """Return the answers at each q. A loaded result asks its question again."""
        if not self._answers:
            with quietly():  # the warnings were given when the prediction was made
                self._answers = tuple(answer(*self._asked()))
        return self._answers

    def _asked(self) -> tuple[Request, Subjects]:
        """Return the question behind the predictions, or an error if a load lost it."""
        if self._saved is None:
            return self._question
        asked = self._saved["asked"]
        if "back_transform" not in asked:
            raise CurrentStatusError(
                "The intervals need back_transform, which could not be restored. Load these "
                "predictions where they were pickled; predicted and se are whole."
            )
        if "rule" in asked:
            raise CurrentStatusError(
                "Release 0.1 did not keep what a contrast needs. Load the fit, and predict again."
            )
        return Request.restored(self._saved["fit"], self._saved["curve"], asked)


# The class is pickled under its public module, where doctest would not look for its examples.
__test__ = {"PredictionResults": PredictionResults}
