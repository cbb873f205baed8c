"""Functions of the parameters, by the delta method."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._exceptions import CurrentStatusError
from csregression._presenting.coefficients import Coefficients
from csregression._storing import schema

#: A central difference spans this share of a parameter's standard error to either side.
_STEP = 1e-4


class DeltaResults:
    """The result of `CurrentStatusResults.delta_method`.

    Attributes
    ----------
    predicted, se : Series
        The function's values and their standard errors.
    """

    __module__ = "csregression"

    def __init__(self, estimates: Coefficients) -> None:
        """Hold the values, with their covariance."""
        self._estimates = estimates
        self.predicted = estimates.label(estimates.values)
        self.se = estimates.label(estimates.errors)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return Wald intervals.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        ndarray
            The lower and upper limits.
        """
        return self._estimates.limits(alpha)

    def __str__(self) -> str:
        return str(self.summary_frame())

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the values.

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
        return pd.DataFrame(
            table, self.predicted.index, ["predicted", "se", "ci_lower", "ci_upper"]
        )

    def __getstate__(self) -> dict[str, Any]:
        """Return the values in the saved format."""
        return schema.pack(estimates=self._estimates.fields())

    def __setstate__(self, packed: dict[str, Any]) -> None:
        """Restore the values from any version of the saved format."""
        DeltaResults.__init__(self, Coefficients.of(schema.unpack(packed)["estimates"]))


def transformed(estimates: Coefficients, function: Callable[[Any], Any]) -> Coefficients:
    """Return a user's function of some estimates, with the Jacobian by central differences."""
    if not callable(function):
        raise CurrentStatusError(
            f"delta_method needs a function of the parameters, such as lambda p: p['a'] / p['b']; "
            f"got {function!r}."
        )

    def evaluate(params: Floats) -> pd.Series:
        result = function(estimates.label(params))
        is_labelled = isinstance(result, Mapping | pd.Series)
        return pd.Series(result if is_labelled else np.ravel(result), dtype=float)

    values = evaluate(estimates.values)
    steps = _STEP * np.sqrt(np.abs(estimates.cov.diagonal()))
    differences = [
        evaluate(estimates.values + step) - evaluate(estimates.values - step)
        for step in np.diag(steps)
    ]
    jacobian = np.array(differences).T / (2 * steps)
    if not np.isfinite(values).all() or not np.isfinite(jacobian).all():
        raise CurrentStatusError("The function must be finite, and smooth, near the estimates.")
    estimates.warn_if_intercept_in(jacobian)
    return estimates.function_of(
        values.index.tolist(), lambda params: evaluate(params).to_numpy(), jacobian
    )
