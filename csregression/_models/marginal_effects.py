"""Average marginal effects as users see them."""

from typing import Any

import numpy as np
import pandas as pd

from csregression._exceptions import CurrentStatusError, warn
from csregression._inference.curve import Curve
from csregression._inference.freedom import LENIENT
from csregression._inference.margins import Effect, Margins
from csregression._judging.fit import Fit
from csregression._judging.wording import sentences
from csregression._models.coefficients import Coefficients
from csregression._presenting import tables
from csregression._reading import variables
from csregression._reading.dataset import Dataset
from csregression._storing import schema

#: A bias of this many standard errors costs a 95% interval three points of coverage.
_UNSEEN = 0.5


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


def average_effects(data: Dataset, fit: Fit, curve: Curve, dummy: bool) -> MarginalEffects:
    """Return the effects over the rows of the fit."""
    layout, count = data.layout, data.layout.in_index
    if not count:
        raise CurrentStatusError(
            "The model has no covariates, so it has no marginal effects."
            if not layout.names
            else "Marginal effects are on F, which a floor or a ceiling does not move. Compare "
            "predictions with which='response'."
        )
    weight, censor, notes = data.weight(), data.censor, []
    if layout.kind == "ends":
        censor = fit.place(fit.exog_centre[None]).value(curve.quantile(np.array([0.5])))
        notes = [
            f"T is {censor[0]:.4g} for all: the median of Y at the mean covariates, or nearest it."
        ]
    elif layout.kind == "answers":
        notes = ["T is each row's first threshold."]
    margins = Margins(curve, fit.place(data.exog.T), censor, weight / weight.sum())
    notes = ["Effects are on P(Y <= T), so their signs are opposite to the slopes'.", *notes]
    if fit.terms.bounds:
        notes.append("They are effects on F, and leave out those on the floor and the ceiling.")
    found, discrete, tangled = (
        dict[int, dict[str, Effect]](),
        list[str](),
        variables.entangled(data),
    )
    try:
        done: list[str] = []
        for term, names in tangled.items():
            here = found.setdefault(layout.terms[term][0], {})
            for name in (name for name in names if name not in done):
                done.append(name)
                for label, before, after in variables.moves(data, name, dummy):
                    here[label] = (
                        margins.derivative(after)
                        if before is None
                        else margins.contrast(before, after)
                    )
                    discrete += [label] * (before is not None)
        if done:
            notes.append(
                f"The effect passes through every column that holds it for: {', '.join(done)}."
            )
    except CurrentStatusError as error:
        found, discrete, tangled = {}, [], {}
        notes.append(
            "Each effect moves one column and holds the others, although some share a variable, "
            f"so it can have the wrong size or sign. The variables could not be moved: {error}"
        )
        warn(notes[-1])

    skip = {j for term in tangled for j in layout.terms[term]} | set(
        range(count, len(layout.names))
    )
    for factor in variables.factors(data, skip) if dummy else []:
        found |= {
            j: {layout.names[j]: effect}
            for j, effect in zip(factor, margins.levels(factor), strict=True)
        }
        discrete += [layout.names[j] for j in factor]
    for j in set(range(count)) - skip - set(found):
        found[j] = {layout.names[j]: margins.column(j)}
    if discrete:
        notes.append(
            f"The effect is the discrete change from the reference level for: "
            f"{', '.join(discrete)}."
        )

    effects = {name: effect for j in sorted(found) for name, effect in found[j].items()}
    values, gradient, unseen = map(np.array, zip(*effects.values(), strict=True))
    contrasts = np.pad(
        gradient[:, curve.level.shape[1] :][:, : len(fit.params) - 1], [(0, 0), (1, 0)]
    )
    for name in fit.terms.bounds:
        contrasts[:, 1:][:, fit.terms.blocks[name]] = 0
    cov, df = gradient @ curve.cov @ gradient.T, fit.freedom and fit.freedom.of(contrasts, LENIENT)
    estimates = Coefficients(list(effects), values, cov, df, layout.labelled)
    if (doubtful := np.abs(unseen) > _UNSEEN * estimates.errors).any():
        notes.append(
            f"The change in {', '.join(np.array(estimates.names)[doubtful][:8])} takes many rows "
            "beyond the data, where F is held at its last value. The true effect may be larger."
        )
        warn(notes[-1])
    return MarginalEffects(estimates, layout.event, notes + sentences(fit.doubts))
