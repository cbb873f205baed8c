"""Average marginal effects as users see them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._diagnostics.wording import sentences
from csregression._prediction.contrasts import df_of_contrasts, intervals_of
from csregression._prediction.effects import EFFECT_FORMS, EffectOptions, Effects
from csregression._presenting import tables
from csregression._presenting.coefficients import Coefficients
from csregression._reading.formulas.design import Layout
from csregression._storing import schema


class Heading(NamedTuple):
    """What some effects are on, or nothing for a probability; where they are taken; their form."""

    outcome: str = ""
    at: str = "overall"
    method: str = "dydx"

    @property
    def column(self) -> str:
        """The heading of the effects, as statsmodels writes it."""
        return EFFECT_FORMS[self.method]


class MarginalEffects:
    """The result of `CurrentStatusResults.get_margeff`.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : ndarray
        The effect of each covariate, its standard error and its test against zero.
    """

    __module__ = "csregression"

    def __init__(
        self, estimates: Coefficients, event: str, notes: list[str], heading: Heading
    ) -> None:
        self._heading = heading
        self._estimates = estimates
        self._event = event
        self._notes = notes
        self.margeff = estimates.values.copy()
        self.margeff_se = estimates.errors
        self.tvalues = estimates.tvalues
        self.pvalues = estimates.pvalues

    @classmethod
    def _of(cls, effects: Effects, asked: EffectOptions, layout: Layout) -> "MarginalEffects":
        """Return the table of some effects, which holds none of the rows."""
        request = asked.request
        record = effects.record
        gradient = record.gradient.of_rows(np.arange(len(record)))
        estimates = Coefficients(
            names=effects.labels,
            values=record.value,
            cov=gradient @ record.curve.cov @ gradient.T,
            df=df_of_contrasts(request.fit, record),
            labelled=layout.labelled,
            region=record.region,
            open_range=intervals_of(record).open_range,
        )
        outcome = f"quantile {request.q[0]:g}" if request.which == "quantile" else request.which
        heading = Heading("" if request.at_threshold else outcome, asked.at, asked.method)
        return cls(
            estimates, layout.event, effects.notes + sentences(request.fit.diagnostics), heading
        )

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return Wald intervals, widened by whatever the data leave open.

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
        heads = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        table = np.column_stack(list(self._estimates.columns("dy/dx", alpha).values()))
        return pd.DataFrame(table, self._estimates.names, [self._heading.column, *heads])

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
        outcome, at, _ = self._heading
        facts = {"Effect on": outcome} if outcome else {"Probability of": self._event}
        title = "Average Marginal Effects" if at == "overall" else "Marginal Effects at the Mean"
        columns = self._estimates.columns(self._heading.column, alpha)
        return tables.build(title, facts | {"At": at}, self._estimates.names, columns, self._notes)

    def __getstate__(self) -> dict[str, Any]:
        return schema.pack(
            estimates=self._estimates.fields(),
            event=self._event,
            notes=self._notes,
            heading=list(self._heading),
        )

    def __setstate__(self, packed: dict[str, Any]) -> None:
        parts = schema.unpack(packed)
        estimates = Coefficients.of(parts["estimates"])
        MarginalEffects.__init__(
            self, estimates, parts["event"], parts["notes"], Heading(*parts["heading"])
        )
