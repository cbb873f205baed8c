"""Differences and ratios of predictions, as users see them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from csregression._arrays import Bools, Floats, Ints, chunk_slices
from csregression._diagnostics.wording import TAIL_ADVICE
from csregression._exceptions import CurrentStatusError, quietly, warn
from csregression._prediction.contrasts.contrast import Contrast
from csregression._prediction.contrasts.family import Family
from csregression._prediction.contrasts.linear import LinearContrast, Linearized
from csregression._prediction.contrasts.operands import ErrorSources, Operand
from csregression._prediction.predicted import Limits, Predicted
from csregression._reading.columns import options
from csregression._results.questions.alignment import RowAlignment
from csregression._results.questions.answers import as_operand
from csregression._results.questions.pairs import Pairs, paired_in_order
from csregression._results.questions.populations import answer, linearized
from csregression._results.questions.request import Request, Subjects
from csregression._storing import schema

#: The rows compared at a time, since each has a gradient and a few dozen trial values.
_CHUNK = 4096


@dataclass(frozen=True)
class _Side:
    """One of the two predictions: what was asked, of which rows, and where those belong.

    ``values`` are those of the complete rows at each q. ``picks`` (m,) holds the position among the
    user's rows of the one that each contrast takes.
    """

    request: Request
    subjects: Subjects
    alignment: RowAlignment
    values: list[Floats]
    picks: Ints

    @classmethod
    def of(cls, prediction: Any, picks: Ints) -> _Side:
        """Return the question that a `PredictionResults` answers."""
        request, subjects = prediction._asked()
        return cls(request, subjects, prediction._alignment, prediction._values["predicted"], picks)

    @property
    def needs_delta_method(self) -> bool:
        """Whether it has no operand, as several populations and counted bounds do not."""
        return self.subjects.sizes is not None or self.request.counts_bounds

    def complete_rows(self, contrasts: Ints) -> Ints:
        """Return the positions among the complete rows of those that some contrasts take."""
        return self.alignment.complete.cumsum()[self.picks[contrasts]] - 1

    def at(self, column: int) -> Request:
        """Return the request at one q. A single one serves all."""
        return self.request.at(column % len(self.request.q))

    def operand(self, contrasts: Ints, column: int) -> tuple[Operand, Predicted]:
        """Return the operand for some of the contrasts, at one q. A single row serves all."""
        subjects = self.subjects
        if len(self.alignment.complete) > 1:
            subjects = subjects.take(self.complete_rows(contrasts))
        request = self.at(column)
        return as_operand(request, subjects), answer(request, subjects)[0].predicted

    def linearized(self, column: int) -> Linearized:
        """Return all the complete rows at one q, with their gradients; NaN where none was given."""
        found = linearized(self.at(column), self.subjects)
        reported = self.values[column % len(self.values)]
        missing = np.where(np.isnan(reported), np.nan, 0)
        return replace(found, value=reported, range=found.range + missing)


class _ContrastChunk(NamedTuple):
    """The contrasts of some consecutive rows at one q, with their degrees of freedom or None."""

    contrast: Contrast | LinearContrast
    df: Any

    def limits(self, alpha: float) -> Limits:
        """Return the lower and the upper limits."""
        contrast = self.contrast
        return Predicted(contrast.value, contrast.error.copy, contrast.limits).at_level(
            alpha, self.df
        )

    def pvalues(self) -> Floats:
        """Return the two-sided p-values, by the normal law or by Student's."""
        z = self.contrast.critical_value_at_equality()
        if self.df is None:
            return 2 * special.ndtr(-z)
        return 2 * special.stdtr(self.df.clip(1), -z * (self.df > 0))


#: A table has the column ``assumed`` if a limit at this level, or at its own, rests on a tail.
LEAST_USUAL_ALPHA = 0.01


class PredictionContrast:
    """The result of `PredictionResults.contrast` and of `PredictionResults.pairwise`.

    Attributes
    ----------
    predicted, se : Series or ndarray
        The differences or the ratios, and their standard errors.
    """

    __module__ = "csregression"

    def __init__(self, first: Any, second: Any, kind: str, pairs: Pairs | None = None) -> None:
        self._pair_up((first, second), kind, pairs)
        values = [np.concatenate([c.contrast.value for c in chunks]) for chunks in self._chunks]
        errors = [np.concatenate([c.contrast.error for c in chunks]) for chunks in self._chunks]
        self._hold([values, errors])
        request, _ = first._asked()
        _warn_of(request, [chunk.contrast for chunks in self._chunks for chunk in chunks])

    @property
    def pvalues(self) -> Any:
        """The two-sided p-values of no difference: the level at which an interval just holds it."""
        return self._alignment.long(self._pvalues)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return confidence intervals that allow for the errors that the predictions share.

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
        limits = []
        with quietly():
            for chunks in self._chunks:
                alpha_of_one = self._family.alpha_of_one(alpha, _df_of(chunks))
                limits.append(np.hstack([chunk.limits(alpha_of_one) for chunk in chunks]))
        if any(np.isinf(at_q).any() for at_q in limits):
            warn(
                "The data do not bound some of these contrasts, so a limit is infinite. Compare "
                "predictions nearer the middle of the data, or name a law with fit(dist=...)."
            )
        lower = self._alignment.long([low for low, _ in limits])
        upper = self._alignment.long([high for _, high in limits])
        return np.column_stack([lower, upper])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the contrasts.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame
            The columns of `PredictionResults.summary_frame`, and ``pvalue``.
        """
        table = np.array([self.predicted, self.se, *self.conf_int(alpha).T, self.pvalues]).T
        names = ["predicted", "se", "ci_lower", "ci_upper", "pvalue"]
        frame = pd.DataFrame(table, self._alignment.index(), names, copy=False)
        extrapolates = any(each._extrapolates for each in self._predictions)
        if extrapolates or self._assumed(min(alpha, LEAST_USUAL_ALPHA)).any():
            frame.insert(4, "assumed", self._assumed(alpha).ravel())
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

    def _pair_up(self, predictions: tuple[Any, Any], kind: str, pairs: Pairs | None) -> None:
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
    def _chunks(self) -> list[list[_ContrastChunk]]:
        """For each q, the contrasts of the rows that are complete in both predictions."""
        first, second = (
            _Side.of(prediction, picks)
            for prediction, picks in zip(self._predictions, self._picks, strict=True)
        )
        _require_one_fit(first.request, second.request)
        columns = max(len(first.request.q), len(second.request.q))
        ratio = self._kind == "ratio"
        with quietly(), np.errstate(all="ignore"):
            return [
                _compare(first, second, self._alignment.complete, column, ratio)
                for column in range(columns)
            ]

    def _assumed(self, alpha: float) -> Bools:
        """Mark the user's rows, at each q, that rest on a tail of F which does not cancel."""
        first, second = self._predictions
        marks = [np.concatenate([c.contrast.uses_shape for c in chunks]) for chunks in self._chunks]
        uses_shape = self._alignment.table(marks) == 1
        if not uses_shape.any():
            return np.asarray(uses_shape)
        of_first, of_second = self._picks
        on_tail = first._assumed(alpha)[of_first] | second._assumed(alpha)[of_second]
        return np.asarray(uses_shape & on_tail)

    @cached_property
    def _pvalues(self) -> list[Floats]:
        """The complete rows' p-values at each q."""
        pvalues = []
        with quietly():
            for chunks in self._chunks:
                each_alone = np.concatenate([chunk.pvalues() for chunk in chunks])
                pvalues.append(self._family.pvalues(each_alone, _df_of(chunks)))
        return pvalues


def _df_of(chunks: list[_ContrastChunk]) -> Any:
    """Return the degrees of freedom of all the contrasts, or None for the normal law."""
    return None if chunks[0].df is None else np.concatenate([chunk.df for chunk in chunks])


def _compare(
    first: _Side, second: _Side, complete: Bools, column: int, ratio: bool
) -> list[_ContrastChunk]:
    """Return the contrasts that are ``complete`` at one q, with their degrees of freedom."""
    rows = complete.nonzero()[0]
    contrasts: list[Contrast | LinearContrast] = []
    if first.needs_delta_method or second.needs_delta_method:
        contrasts.append(_by_delta_method(first, second, rows, column, ratio))
    else:
        sources = ErrorSources(first.request.observed_curve)
        for chunk in chunk_slices(len(rows), _CHUNK):
            first_operand, first_predicted = first.operand(rows[chunk], column)
            second_operand, second_predicted = second.operand(rows[chunk], column)
            operands = (first_operand, second_operand)
            contrasts.append(
                Contrast(sources, operands, (first_predicted, second_predicted), ratio)
            )

    chunks = []
    for contrast in contrasts:
        df = first.request.fit.df_of_gradient(contrast.gradient, first.request.observed_curve.cov)
        if df is not None:
            contrast.error[df == 0] = np.inf
        chunks.append(_ContrastChunk(contrast, df))
    return chunks


def _by_delta_method(
    first: _Side, second: _Side, rows: Ints, column: int, ratio: bool
) -> LinearContrast:
    """Return some contrasts at one q, from the gradient of each prediction."""
    of_first = first.linearized(column)
    of_second = of_first if second.subjects is first.subjects else second.linearized(column)
    return LinearContrast(
        first.request.observed_curve,
        of_first.take(first.complete_rows(rows)),
        of_second.take(second.complete_rows(rows)),
        ratio,
    )


def _warn_of(request: Request, contrasts: list[Contrast | LinearContrast]) -> None:
    """Warn of contrasts that need the tail mass, and of quantiles across a trough of F."""
    count = sum(int((each.needs_tail & ~np.isnan(each.value)).sum()) for each in contrasts)
    if count:
        warn(
            f"{count} contrasts depend on a part of F beyond the data. Their intervals cover "
            f"every value that it could give. {TAIL_ADVICE}"
        )
    rests_on_shape = any(contrast.rests_on_shape.any() for contrast in contrasts)
    if rests_on_shape and request.which == "quantile" and request.observed_curve.multimodal:
        warn(
            "F has more than one hump. Smoothing fills the trough and draws the quantiles "
            "together, so the interval of a contrast between them may miss. Compare probabilities."
        )


def _require_one_fit(first: Request, second: Request) -> None:
    """Refuse predictions whose fits differ in their parameters or their covariance."""
    same_params = np.array_equal(first.fit.params, second.fit.params, equal_nan=True)
    if not (same_params and np.array_equal(first.fit.cov, second.fit.cov, equal_nan=True)):
        raise CurrentStatusError(
            "The predictions come from different fits, whose errors cannot be matched. Fit one "
            "model to all the rows, with a term for the group, and take both from it."
        )
