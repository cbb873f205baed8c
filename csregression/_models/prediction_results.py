"""Predictions as users ask for them, and their result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats, critical_value
from csregression._exceptions import CurrentStatusError, warn
from csregression._inference import prediction
from csregression._inference.curve import Curve
from csregression._inference.prediction import Predicted
from csregression._judging import doubts
from csregression._judging.fit import Fit
from csregression._models.error_distribution import within_reach
from csregression._reading import options
from csregression._reading.new_data import NewData

_TAKES = {
    "prob": (),
    "mean": ("back_transform",),
    "quantile": ("q", "back_transform"),
    "restricted_mean": ("bounds", "back_transform"),
}


class PredictionResults:
    """The result of `CurrentStatusResults.get_prediction`.

    Attributes
    ----------
    predicted, se : Series or ndarray
        The predictions and their standard errors; NaN in a row with a missing value.
    """

    __module__ = "csregression"

    def __init__(
        self, found: Predicted, complete: np.ndarray, labels: pd.Index | None, df: int | None
    ) -> None:
        self._found, self._complete, self._labels, self._df = found, complete, labels, df
        self.predicted, self.se = self._spread(found.value), self._spread(found.error())

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return confidence intervals that allow for the error in the slopes and in ``F``.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        ndarray
            The lower and upper limits. A limit of a quantile that lies beyond
            the data is infinite (before any back-transform), with a warning.
        """
        limits = self._found.limits(critical_value(options.level(alpha), self._df))
        return np.column_stack([self._spread(limit) for limit in limits])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame
            The columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        table = np.column_stack([self.predicted, self.se, self.conf_int(alpha)])
        return pd.DataFrame(table, self._labels, ["predicted", "se", "ci_lower", "ci_upper"])

    def _spread(self, values: Floats) -> Any:
        return spread(values, self._complete, self._labels)


def spread(values: Floats, complete: np.ndarray, labels: pd.Index | None) -> Any:
    """Put the values of the complete rows among NaN for the others, under the rows' labels."""
    rows = np.full(len(complete), np.nan)
    rows[complete] = values
    return rows if labels is None else pd.Series(rows, labels)


@dataclass(frozen=True)
class Request:
    """What to predict."""

    which: str
    q: float
    bounds: tuple[float, float]
    back_transform: Any

    @classmethod
    def checked(cls, which: Any, **given: Any) -> "Request":
        """Check the options, refusing one that would be ignored."""
        takes = _TAKES[options.choice("which", which, _TAKES)]
        for name, value in given.items():
            if value is not None and name not in takes:
                raise CurrentStatusError(f"{name}= does not apply to which={which!r}. Omit it.")
        q, back = given["q"], given["back_transform"]
        if back is not None and not callable(back):
            raise CurrentStatusError(
                f"back_transform must be a function, like np.exp; got {back!r}."
            )
        restricted = which == "restricted_mean"
        bounds = options.support("bounds", given["bounds"]) if restricted else (-np.inf, np.inf)
        return cls(which, 0.5 if q is None else options.between("q", q, 0, 1), bounds, back)

    def answer(self, fit: Fit, curve: Curve, new: NewData) -> tuple[Predicted, np.ndarray]:
        """Return the predictions for the complete rows, and a mask of those."""
        complete = ~np.isnan(new.exog).any(axis=1) & ~np.isnan(new.censor)
        exog = new.exog[complete]
        shift = exog @ fit.params[1:]
        if self.which == "prob":
            u = new.censor[complete] - shift
            if count := _beyond(fit, curve, u, u):
                warn(
                    f"{count} rows have T - b'X beyond the data, where F is unknown. Their "
                    "probability is held at the last value seen, and is only a bound."
                )
            return prediction.probability(curve, u, exog, fit.tails), complete
        if self.which == "quantile":
            return self._quantile(curve, shift, exog), complete

        if _beyond(fit, curve, self.bounds[0] - shift, self.bounds[1] - shift):
            warn(
                "This mean is not identified: the data do not reach "
                f"{doubts.unseen(fit.tails)} of F, and the unseen mass is put at the ends of "
                "the data. Use which='quantile', or which='restricted_mean' with bounds, in the "
                "units of T, inside the data."
            )
        if self.which == "mean" and self.back_transform is None:
            design = np.column_stack([np.ones(len(exog)), exog])
            variance = np.einsum("ij,ij->i", design @ fit.cov, design)
            return Predicted.symmetric(design @ fit.params, np.sqrt(np.abs(variance))), complete
        found = prediction.expectation(
            curve, shift, exog, lambda y: self._back(y.clip(*self.bounds))
        )
        return found, complete

    def _quantile(self, curve: Curve, shift: Floats, exog: Floats) -> Predicted:
        if not within_reach(curve, np.array(self.q)):
            return Predicted.symmetric(*np.full((2, len(shift)), np.nan))
        found = prediction.quantile(curve, self.q, shift, exog, self._back)
        if (found.error() < 0).any():
            raise CurrentStatusError(
                "back_transform must be increasing. For a decreasing one, predict the quantile "
                "1 - q without it and transform the result."
            )
        return found

    def _back(self, y: Floats) -> Floats:
        if self.back_transform is None:
            return y
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.back_transform(y), dtype=float).reshape(y.shape)
        except (TypeError, ValueError) as error:
            raise CurrentStatusError(
                f"back_transform must work on an array, as np.exp does ({error})."
            ) from error
        if (np.isfinite(y) & ~(np.abs(values) < 1e150)).any():
            raise CurrentStatusError(
                f"back_transform overflows or is undefined for some Y from {y.min():.4g} to "
                f"{y.max():.4g}. It should undo the transform of T in the formula."
            )
        return np.where(np.isnan(values), y, values)


def _beyond(fit: Fit, curve: Curve, low: Floats, high: Floats) -> int:
    """Count the rows that need F outside the data, in a tail that was not reached."""
    slack = 1e-6 * curve.bandwidth
    below = (low < curve.span[0] - slack) & (not fit.tails[0])
    above = (high > curve.span[1] + slack) & (not fit.tails[1])
    return int((below | above).sum())
