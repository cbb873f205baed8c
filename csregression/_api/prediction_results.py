"""Predictions and their contrasts, as users see them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, critical_value
from csregression._exceptions import CurrentStatusError, quietly, warn
from csregression._inference.fit import Fit
from csregression._inference.intervals import GREATEST_Z, two_sided_pvalues
from csregression._prediction.answers import answer, degrees_of_freedom
from csregression._prediction.contrasts import (
    Family,
    Pairs,
    are_forced_alike,
    contrast,
    df_of_contrasts,
    intervals_of,
    paired_in_order,
    share_from_shape,
    warn_of_contrasts,
)
from csregression._prediction.record import NEGLIGIBLE_CHANGE, Record
from csregression._prediction.request import Request
from csregression._prediction.rows import (
    Question,
    RowAlignment,
    Subjects,
    restored_groups,
    saved_groups,
)
from csregression._prediction.units import BackTransform
from csregression._reading.columns import options
from csregression._storing import format_1, schema

#: A table has the column ``assumed`` if a limit at this level, or at its own, rests on a tail.
LEAST_USUAL_ALPHA = 0.01
#: The covariance of more rows than this would take some hundreds of megabytes.
MOST_COVARIANCE_ROWS = 5000


class Comparable(ABC):
    """What predictions, contrasts and effects share: records whose rows can be compared."""

    _alignment: RowAlignment

    def contrast(self, other: Comparable, kind: str = "difference") -> PredictionContrast:
        """Compare with another prediction of the same fit, allowing for the errors that they share.

        Parameters
        ----------
        other : PredictionResults, PredictionContrast or MarginalEffects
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
        if not isinstance(other, Comparable):
            raise CurrentStatusError(
                "contrast needs another result of get_prediction, contrast or get_margeff; got "
                f"{type(other).__name__}."
            )
        kind = options.choice("kind", kind, ("difference", "ratio"))
        return PredictionContrast(self, other, kind)

    def pairwise(
        self,
        kind: str = "difference",
        reference: Any = None,
        adjust: str | None = "holm",
        *,
        within: Any = None,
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
        within : str or list of str, optional
            Columns of ``by``. Rows are then compared, and the comparisons adjusted, inside each of
            their levels. Effects by group are compared within each "variable" unless you say.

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
        within = self._usual_within if within is None else within
        pairs = Pairs.of(self._alignment, kind, reference, adjust, within)
        return PredictionContrast(self, self, kind, pairs)

    def cov_params(self) -> Any:
        """Return the covariance of the rows by the delta method, from which contrasts are made.

        Returns
        -------
        DataFrame or ndarray
            One row and one column for each row of ``summary_frame``. With ``F`` unknown, a single
            prediction's ``se`` comes from its interval, and can differ a little from this.
        """
        alignment = self._alignment
        records = self._records
        size = len(alignment.complete) * len(records)
        if size > MOST_COVARIANCE_ROWS:
            raise CurrentStatusError(
                f"The covariance of {size:,} rows is too large. Predict for fewer, or with by=."
            )
        cov = np.full((size, size), np.nan)
        places = alignment.complete.nonzero()[0] * len(records)
        for row, first in enumerate(records):
            for column, second in enumerate(records):
                with np.errstate(all="ignore"):
                    cov[np.ix_(places + row, places + column)] = first.cov(second)
        is_missing = np.isnan(alignment.table([each.value for each in records]).ravel())
        cov[is_missing] = cov[:, is_missing] = np.nan
        index = alignment.index()
        return cov if alignment.labels is None else pd.DataFrame(cov, index, index)

    @property
    def _usual_within(self) -> str | None:
        """The level of the labels inside which rows are compared, unless the user says."""
        return None

    @property
    @abstractmethod
    def _records(self) -> list[Record]:
        """The record of the complete rows at each q."""

    @property
    @abstractmethod
    def _request(self) -> Request:
        """What was asked or, of a contrast, what was asked of its first term."""

    @property
    @abstractmethod
    def _extrapolates(self) -> bool:
        """Whether the user asked for an assumed tail."""

    @abstractmethod
    def _assumed(self, alpha: float) -> Bools:
        """Mark each of the user's rows, at each q, that rests on an assumed part of F."""

    def _limit_columns(self, limits: list[Any]) -> Floats:
        """Lay out the lower and the upper limits at each q for the user's rows."""
        lower = self._alignment.long([low for low, _ in limits])
        upper = self._alignment.long([high for _, high in limits])
        return np.column_stack([lower, upper])

    def _frame(self, columns: list[Any], alpha: float) -> pd.DataFrame:
        """Tabulate the values, their errors and their limits, with any mark of an assumption."""
        names = ["predicted", "se", "ci_lower", "ci_upper"]
        frame = pd.DataFrame(np.array(columns).T, self._alignment.index(), names, copy=False)
        # The usual levels all get the same columns.
        if self._extrapolates or self._assumed(min(alpha, LEAST_USUAL_ALPHA)).any():
            frame["assumed"] = self._assumed(alpha).ravel()
        return frame


class PredictionResults(Comparable):
    """The result of `CurrentStatusResults.get_prediction`.

    With a list for ``q``, each row of the data gives one row for each ``q``.

    Attributes
    ----------
    predicted, se : Series or ndarray
        The predictions and their standard errors; NaN in a row with a missing value.
    """

    __module__ = "csregression"
    #: The state from which a loaded result came.
    _saved: dict[str, Any] | None = None

    def __init__(self, question: Question) -> None:
        request, groups, alignment = question
        records = answer(request, groups)
        vars(self).update(_question=(request, groups), _records=records)
        df = degrees_of_freedom(request, groups)
        on_one_unit = np.equal(df, 0)
        if on_one_unit.any():
            warn(
                f"{np.count_nonzero(on_one_unit)} predictions rest on a coefficient that one "
                "cluster or individual alone decides, so their intervals hold every possible "
                "value. Merge that level with another."
            )
        values = {
            "predicted": [each.value for each in records],
            "se": [np.where(on_one_unit, np.inf, each.errors()) for each in records],
            "assumed": list(map(_beyond_data, records)) if request.extrapolate else None,
        }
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
        return self._limit_columns(self._limits(options.level(alpha)))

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
            ``extrapolate=True``, or if any estimate or limit rests on a smooth ``F`` where no rows
            lie, a further column ``assumed`` marks those rows.
        """
        return self._frame([self.predicted, self.se, *self.conf_int(alpha).T], alpha)

    def __getstate__(self) -> dict[str, Any]:
        if self._saved is not None:
            return schema.pack(**self._saved)
        request, groups = self._question
        return schema.pack(
            values=self._values,
            placing=self._alignment.fields(),
            df=self._df,
            asked=request.fields() | saved_groups(groups),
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
        """Mark each of the user's rows, at each q, that rests on a part of F where no rows lie."""
        asked = {} if self._saved is None else self._saved["asked"]
        if "rule" in asked or self._request.extrapolate is False:
            return np.zeros(self._alignment.table(self._values["predicted"]).shape, dtype=bool)
        z = np.minimum(critical_value(alpha, self._df), GREATEST_Z)
        marks = [
            (self._request.may_assume & _beyond_data(each)) | each.leans(z)
            for each in self._records
        ]
        return self._alignment.table(marks) == 1

    def _limits(self, alpha: float) -> list[Any]:
        """Return both limits at each q."""
        asked = {} if self._saved is None else self._saved["asked"]
        from_format_1 = "rule" in asked
        if from_format_1 and "back_transform" in asked:
            limits = format_1.limits(asked, critical_value(alpha, self._df))
            return [BackTransform(asked["back_transform"])(limits)]
        return [each.at_level(alpha, self._df) for each in self._records]

    @cached_property
    def _records(self) -> list[Record]:
        """The record at each q. A loaded result asks its question again."""
        with quietly():  # the warnings were given when the prediction was made
            return answer(*self._question)

    @property
    def _request(self) -> Request:
        """What was asked."""
        return self._question[0]

    @cached_property
    def _question(self) -> tuple[Request, list[Subjects]]:
        """The request and the rows behind a loaded result, or an error if the load lost them."""
        assert self._saved is not None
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
        request = Request.restored(self._saved["fit"], self._saved["curve"], asked)
        return request, restored_groups(asked)


def _beyond_data(record: Record) -> Bools:
    """Mark (n,) the values that rest on a part of F beyond the data."""
    return np.full(len(record), False) | record.beyond_data


class PredictionContrast(Comparable):
    """The result of ``contrast`` and of ``pairwise``, on predictions, contrasts or effects.

    Attributes
    ----------
    predicted, se : Series or ndarray
        The differences or the ratios, and their standard errors.
    """

    __module__ = "csregression"

    def __init__(
        self, first: Comparable, second: Comparable, kind: str, pairs: Pairs | None = None
    ) -> None:
        self._pair_up((first, second), kind, pairs)
        values = [record.value for record in self._records]
        errors = [
            np.where(np.equal(df, 0), np.inf, record.errors())
            for record, df in zip(self._records, self._df, strict=True)
        ]
        self._hold([values, errors])
        undefined = sum(
            np.count_nonzero(np.isnan(value) & ~np.isnan(left.value) & ~np.isnan(right.value))
            for value, (left, right) in zip(values, self._terms, strict=True)
        )
        warn_of_contrasts(self._request, self._records, int(undefined))

    @property
    def pvalues(self) -> Any:
        """The two-sided p-values of no difference: the level at which an interval just holds it."""
        return self._alignment.long(self._pvalues)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return confidence intervals that allow for the errors that the predictions share.

        They are the delta method's, and not made from the predictions' own. After `pairwise` they
        hold all together.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        ndarray
            The lower and upper limits. One that the data do not bound is infinite, or
            zero for a ratio of positive values, with a warning.
        """
        alpha = options.level(alpha)
        limits = [
            record.at_level(self._family.alpha_of_one(alpha, df), df)
            for record, df in zip(self._records, self._df, strict=True)
        ]
        if any(np.isinf(at_q).any() for at_q in limits):
            advice = "Report the other limit, or collect data over a wider range of T."
            if self._request.fit.estimator.dist is None:
                advice = "Compare predictions nearer the middle of the data, or name a law (dist=)."
            warn(f"The data do not bound some of these contrasts, so a limit is infinite. {advice}")
        return self._limit_columns(limits)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the contrasts.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame
            The columns of `PredictionResults.summary_frame`, and ``pvalue``. Their heading says if
            the model forces the contrasts to be the same at every ``q``.
        """
        frame = self._frame([self.predicted, self.se, *self.conf_int(alpha).T], alpha)
        frame["pvalue"] = np.asarray(self.pvalues)
        if are_forced_alike(self._request, self._records):
            return frame.rename_axis(columns="alike at every q without spread=")
        return frame

    def __getstate__(self) -> tuple[dict[str, Any], Any]:
        pairs = None if self._pairs is None else vars(self._pairs)
        return schema.pack(kind=self._kind, numbers=self._numbers, pairs=pairs), self._predictions

    def __setstate__(self, state: tuple[dict[str, Any], Any]) -> None:
        packed, predictions = state
        saved = schema.unpack(packed)
        pairs = None if saved["pairs"] is None else Pairs(**saved["pairs"])
        self._pair_up(predictions, saved["kind"], pairs)
        self._hold(saved["numbers"])

    def _pair_up(
        self, predictions: tuple[Comparable, Comparable], kind: str, pairs: Pairs | None
    ) -> None:
        """Settle which row of each prediction each contrast takes, and their adjustment."""
        self._predictions = predictions
        self._kind = kind
        self._pairs = pairs
        first, second = (each._alignment for each in predictions)
        if pairs is None:
            self._alignment = paired_in_order(first, second)
            positions = np.arange(len(self._alignment.complete))
            self._picks = (positions % len(first.complete), positions % len(second.complete))
            self._family = Family("none", 1, 2)
        else:
            self._alignment = pairs.alignment(first)
            self._picks = (pairs.first, pairs.second)
            self._family = pairs.family

    def _hold(self, numbers: list[list[Floats]]) -> None:
        """Keep the complete rows' values and errors at each q, and lay them out for the user."""
        self._numbers = numbers
        values, errors = numbers
        self.predicted = self._alignment.long(values)
        self.se = self._alignment.long(errors)

    @cached_property
    def _terms(self) -> list[tuple[Record, Record]]:
        """At each q, the two terms of the contrasts that are complete. A single q serves all."""
        first, second = self._predictions
        _require_one_fit(first._request.fit, second._request.fit)
        sides = []
        for side, picks in zip(self._predictions, self._picks, strict=True):
            among_complete = side._alignment.complete.cumsum()[picks[self._alignment.complete]] - 1
            sides.append([record.take(among_complete) for record in side._records])
        left, right = sides
        columns = range(max(len(left), len(right)))
        return [(left[column % len(left)], right[column % len(right)]) for column in columns]

    @cached_property
    def _records(self) -> list[Record]:
        """The record of the contrasts at each q."""
        with quietly():
            return [contrast(*terms, ratio=self._kind == "ratio") for terms in self._terms]

    @cached_property
    def _df(self) -> list[Any]:
        """Their degrees of freedom at each q, or None for the normal law."""
        return [df_of_contrasts(self._request.fit, record) for record in self._records]

    @property
    def _request(self) -> Request:
        """What was asked of the first term."""
        return self._predictions[0]._request

    @property
    def _extrapolates(self) -> bool:
        """Whether the user asked for an assumed tail in either term."""
        return any(each._extrapolates for each in self._predictions)

    def _assumed(self, alpha: float) -> Bools:
        """Mark the user's rows, at each q, that rest on a tail of F which does not cancel."""
        first, second = self._predictions
        of_first, of_second = self._picks
        on_tail = first._assumed(alpha)[of_first] | second._assumed(alpha)[of_second]
        if not on_tail.any():
            return np.asarray(on_tail)
        marks = [~(share_from_shape(record) <= NEGLIGIBLE_CHANGE) for record in self._records]
        return np.asarray((self._alignment.table(marks) == 1) & on_tail)

    @cached_property
    def _pvalues(self) -> list[Floats]:
        """The complete rows' p-values at each q."""
        null = 1.0 if self._kind == "ratio" else 0.0
        family_of_row = self._alignment.complete.nonzero()[0] // self._family.size
        found = []
        for record, df in zip(self._records, self._df, strict=True):
            pvalues = two_sided_pvalues(intervals_of(record).statistics(null), df)
            if self._pairs is not None:
                for family in np.unique(family_of_row):
                    rows = family_of_row == family
                    pvalues[rows] = self._family.pvalues(pvalues[rows], df)
            found.append(pvalues)
        return found


def _require_one_fit(first: Fit, second: Fit) -> None:
    """Refuse predictions whose fits differ in their parameters or their covariance."""
    same_params = np.array_equal(first.params, second.params, equal_nan=True)
    if not (same_params and np.array_equal(first.cov, second.cov, equal_nan=True)):
        raise CurrentStatusError(
            "The predictions come from different fits, whose errors cannot be matched. Fit one "
            "model to all the rows, with a term for the group, and take both from it."
        )


# The classes are pickled under their public module, where doctest would not look for examples.
__test__ = {"PredictionResults": PredictionResults}
