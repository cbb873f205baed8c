"""A result's fitted values and residuals."""

from typing import Any

import pandas as pd

from csregression._arrays import Floats
from csregression._fitting.residuals import Residuals, pearson_chi2, residual_df
from csregression._results.mixins.base import ResultsBase


class ResidualsMixin(ResultsBase):
    """The members of `CurrentStatusResults` that have a value for each row of the fit."""

    @property
    def fittedvalues(self) -> Any:
        """Each row's fitted probability of a response or, for intervals, of its own interval."""
        return self._by_row(self._residuals.fitted)

    @property
    def resid_response(self) -> Any:
        """Each row's observed share less the fitted one.

        For intervals it is the fitted probability of a lower ``Y`` less that of a higher one. That
        lies between -1 and 1, and has mean zero if the model holds.
        """
        return self._by_row(self._residuals.response)

    @property
    def resid_pearson(self) -> Any:
        """`resid_response` over its standard deviation, without any heterogeneity factor."""
        return self._by_row(self._residuals.pearson)

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squares of `resid_pearson`. It tests the fit of grouped counts only."""
        return pearson_chi2(self._problem.data, self._fit, self._smooth)

    @property
    def df_resid(self) -> float:
        """The rows less the parameters, of which an unknown ``F`` has no whole number.

        A row counts as often as its frequency weight says.
        """
        return residual_df(self._fit.counted_rows, self._smooth)

    @property
    def _residuals(self) -> Residuals:
        """The fitted values and the residuals, which are not kept."""
        return Residuals.of(self._problem.data, self._fit, self._smooth)

    def _by_row(self, values: Floats) -> Any:
        """Return one value for each row of the fit, under the input's labels if it had any."""
        labels = self.model._rows.labels
        return values if labels is None else pd.Series(values, labels)
