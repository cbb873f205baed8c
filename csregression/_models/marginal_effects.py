"""Average marginal effects as users see them."""

from typing import Any

import numpy as np
import pandas as pd

from csregression._exceptions import CurrentStatusError
from csregression._inference.curve import Curve
from csregression._inference.margins import marginal_effects
from csregression._judging.fit import Fit
from csregression._models.coefficients import Coefficients
from csregression._presenting import tables
from csregression._reading.checks import are_dummies
from csregression._reading.dataset import Dataset
from csregression._storing import schema


class MarginalEffects:
    """The result of `CurrentStatusResults.get_margeff`.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : ndarray
        The effect of each covariate, its standard error and its test against zero.
    """

    __module__ = "csregression"

    def __init__(self, estimates: Coefficients, event: str, notes: list[str]) -> None:
        self._estimates, self._event, self._notes = estimates, event, notes
        self.margeff, self.margeff_se = estimates.values.copy(), estimates.errors
        self.tvalues, self.pvalues = estimates.tvalues, estimates.pvalues

    def conf_int(self, alpha: float = 0.05) -> Any:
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

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the effects under statsmodels' column names.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame
            One row a covariate.
        """
        heads = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        table = np.column_stack(list(self._estimates.columns("dy/dx", alpha).values()))
        return pd.DataFrame(table, self._estimates.names, heads)

    def summary(self, alpha: float = 0.05) -> tables.Summary:
        """Tabulate the effects, with notes.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The table.
        """
        facts = {"Probability of": self._event, "At": "overall"}
        names, columns = self._estimates.names, self._estimates.columns("dy/dx", alpha)
        return tables.build("Average Marginal Effects", facts, names, columns, self._notes)

    def __getstate__(self) -> dict[str, Any]:
        return schema.pack(estimates=self._estimates.fields(), event=self._event, notes=self._notes)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        parts = schema.unpack(packed)
        estimates = Coefficients.of(parts["estimates"])
        MarginalEffects.__init__(self, estimates, parts["event"], parts["notes"])


def average_effects(
    data: Dataset, fit: Fit, curve: Curve, df: int | None, dummy: bool
) -> MarginalEffects:
    """Return the effects over the rows of the fit."""
    layout, slopes = data.layout, fit.params[1:]
    if not len(slopes):
        raise CurrentStatusError("The model has no covariates, so it has no marginal effects.")
    dummies = {
        j: positions
        for positions in layout.terms.values()
        if dummy and are_dummies(data.exog[positions])
        for j in positions
    }
    u = data.censor - slopes @ data.exog
    effects, cov = marginal_effects(curve, slopes, u, data.exog.T, data.weight(), dummies)
    notes = ["Effects are on P(Y <= T), so their signs are opposite to the slopes'."]
    if dummies:
        listed = ", ".join(layout.names[j] for j in dummies)
        notes.append(f"The effect is the discrete change from the reference level for: {listed}.")
    if layout.design and set(layout.terms) - set(layout.design.kinds):
        notes.append(
            "Each effect moves one column of the design and holds the others, also where "
            "columns share a variable, as powers and interactions do."
        )
    estimates = Coefficients(layout.names, effects, cov, df, layout.labelled)
    return MarginalEffects(estimates, layout.event, notes + fit.doubts)
