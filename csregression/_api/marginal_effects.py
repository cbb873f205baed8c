"""Average marginal effects as users see them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._api.prediction_results import Comparable
from csregression._arrays import Bools
from csregression._curves.curve import Curve
from csregression._diagnostics.wording import sentences
from csregression._exceptions import CurrentStatusError, quietly
from csregression._inference.fit import Fit
from csregression._prediction.contrasts import df_of_contrasts, intervals_of
from csregression._prediction.effects import EFFECT_FORMS, EffectOptions, Effects
from csregression._prediction.gradients import Gradient
from csregression._prediction.record import Record
from csregression._prediction.request import Request
from csregression._prediction.rows import RowAlignment
from csregression._prediction.tail_mass import TailMass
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


#: What effects are on, where the kind's own name does not say.
_OUTCOMES = {"between": "share between bounds", "survival": "P(Y > T)"}


class MarginalEffects(Comparable):
    """The result of `CurrentStatusResults.get_margeff`.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : ndarray
        The effect of each covariate, its standard error and its test against zero.
    """

    __module__ = "csregression"

    def __init__(
        self,
        estimates: Coefficients,
        event: str,
        notes: list[str],
        heading: Heading,
        comparable: dict[str, Any] | None,
        fitted: tuple[Fit, Curve] | None,
    ) -> None:
        """Hold the table, and what contrasts need besides, which an old file lacks."""
        self._comparable = comparable
        self._fitted = fitted
        labels = pd.Index(estimates.names) if comparable is None else comparable["labels"]
        self._alignment = RowAlignment(np.ones(len(labels), dtype=bool), labels, None)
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
            names=[_row_name(effects.labels, label) for label in effects.labels],
            values=record.value,
            cov=gradient @ record.curve.cov @ gradient.T,
            df=df_of_contrasts(request.fit, record),
            labelled=layout.labelled,
            region=record.region,
            open_range=intervals_of(record).open_range,
        )
        outcome = f"quantile {request.q[0]:g}" if request.which == "quantile" else request.which
        outcome = "" if outcome in ("prob", "response") else _OUTCOMES.get(outcome, outcome)
        with quietly(), np.errstate(all="ignore"):
            tail = record.tail()
            comparable = {
                "labels": effects.labels,
                "asked": request.fields() | {"back_transform": None},
                "gradient": gradient,
                "tail": None if tail is None else tail.table(),
            }
        notes = effects.notes + sentences(request.fit.diagnostics)
        heading = Heading(outcome, asked.at, asked.method)
        return cls(estimates, layout.event, notes, heading, comparable, (request.fit, record.curve))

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
            One row a covariate or, with ``by``, a group and a covariate.
        """
        heads = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        table = np.column_stack(list(self._estimates.columns("dy/dx", alpha).values()))
        return pd.DataFrame(table, self._alignment.labels, [self._heading.column, *heads])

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
        fit, curve = self._fitted or (None, None)
        return schema.pack(
            estimates=self._estimates.fields(),
            event=self._event,
            notes=self._notes,
            heading=list(self._heading),
            comparable=self._comparable,
            fit=fit,
            curve=curve,
        )

    def __setstate__(self, packed: dict[str, Any]) -> None:
        parts = schema.unpack(packed)
        comparable = parts["comparable"]
        MarginalEffects.__init__(
            self,
            Coefficients.of(parts["estimates"]),
            parts["event"],
            parts["notes"],
            Heading(*parts["heading"]),
            comparable,
            None if comparable is None else (parts["fit"], parts["curve"]),
        )

    @cached_property
    def _request(self) -> Request:
        """What the effects are on."""
        if self._comparable is None or self._fitted is None:
            raise CurrentStatusError(
                "These effects were saved without what a contrast needs. Load the fit, and ask "
                "for them again."
            )
        return Request.restored(*self._fitted, self._comparable["asked"])

    @cached_property
    def _records(self) -> list[Record]:
        """The record of the effects."""
        curve = self._request.observed_curve
        assert self._comparable is not None
        table = self._comparable["tail"]
        values = self._estimates.values
        record = Record(
            curve=curve,
            value=values,
            held=values,
            gradient=Gradient.dense(self._comparable["gradient"]),
            tail=lambda: None if table is None else TailMass.from_table(curve, table),
            region=self._estimates.region,
        )
        return [record]

    @property
    def _usual_within(self) -> str | None:
        """Effects by group are compared for one variable at a time."""
        return "variable" if isinstance(self._alignment.labels, pd.MultiIndex) else None

    @property
    def _extrapolates(self) -> bool:
        """False, since effects warn of a tail that matters, and have no mark."""
        return False

    def _assumed(self, alpha: float) -> Bools:
        """Mark none of the rows."""
        return np.zeros((len(self.margeff), 1), dtype=bool)


def _row_name(labels: pd.Index, label: Any) -> str:
    """Return the name of one effect in a summary, such as "age, at sex = f"."""
    if labels.nlevels == 1:
        return str(label)
    *values, variable = label
    setting = ", ".join(
        f"{name} = {value}" for name, value in zip(labels.names, values, strict=False)
    )
    return f"{variable}, at {setting}"
