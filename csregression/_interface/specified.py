"""The specification tests as users see them: a table, and one warning."""

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._inference.specification import MOST_TESTED, Verdict, Verdicts
from csregression._interface import summary

#: The level at which the tests together raise a warning.
LEVEL = 0.01
#: Causes whose statistics are this close fit about equally well.
_RIVAL = 4.0
#: A cause that accounts for this share of the counts' lack of fit is named before it.
_EXPLAINS = 0.25
_ASKS = {
    "spread": "does the error's spread depend on a covariate?",
    "threshold": "is T on the wrong scale?",
    "curvature": "does a covariate act non-linearly?",
    "dispersion": "do the counts vary more than binomial ones?",
}


class SpecificationTest:
    """The result of `CurrentStatusResults.specification_test`.

    Attributes
    ----------
    pvalue : float
        That of the tests together: the least p-value times their number, and at
        most 1. It is NaN if no test applies. `fit` warns below 0.01.
    """

    def __init__(self, verdicts: Verdicts, names: list[str], doubts: list[str]) -> None:
        self._verdicts, self._names, self._doubts = verdicts, names, doubts
        self.pvalue = joint_pvalue(verdicts)

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the tests that apply.

        Returns
        -------
        DataFrame
            One row a test, with its ``statistic``, ``df`` and ``pvalue``, and the
            ``covariate`` most at fault, if the test has one.
        """
        ran = _ran(self._verdicts)
        table = pd.DataFrame(
            [[v.statistic, v.df, v.pvalue] for v in ran.values()],
            list(ran),
            ["statistic", "df", "pvalue"],
            dtype=float,
        )
        at_fault = ["" if v.covariate is None else self._names[v.covariate] for v in ran.values()]
        return table.assign(covariate=at_fault)

    def summary(self) -> summary.Summary:
        """Tabulate the tests, with what each asks and why any was left out.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The table and its notes.
        """
        table = self.summary_frame()
        notes = [
            f"{name}: {_ASKS[name]}"
            if isinstance(verdict, Verdict)
            else f"{name} is left out: {verdict}."
            for name, verdict in self._verdicts.items()
        ]
        if len(self._names) > MOST_TESTED:
            notes.append(f"The {MOST_TESTED} covariates with the clearest effects were tested.")
        facts = {"Tests": len(table), "Joint p-value": f"{self.pvalue:.3g}"}
        columns = {
            "chi2": table["statistic"].to_numpy(),
            "df": [f"{df:.4g}" for df in table["df"]],
            "P>chi2": [f"{pvalue:.3f}" for pvalue in table["pvalue"]],
            "most at fault": table["covariate"].tolist(),
        }
        return summary.build(
            "Specification Tests", facts, list(table.index), columns, notes + self._doubts
        )


def joint_pvalue(verdicts: Verdicts) -> float:
    """Return Bonferroni's p-value for the tests together."""
    pvalues = [verdict.pvalue for verdict in _ran(verdicts).values()]
    return min(min(pvalues) * len(pvalues), 1.0) if pvalues else np.nan


def rejection(verdicts: Verdicts, names: list[str], censor: str, errors: Floats) -> list[str]:
    """Return the doubt that the model is wrong. ``errors`` are the slopes' standard errors."""
    if not (pvalue := joint_pvalue(verdicts)) < LEVEL:
        return []
    rejecting = {name: v for name, v in _ran(verdicts).items() if v.pvalue < LEVEL}
    dispersion = rejecting.pop("dispersion", None)
    # A wrong scale of T shows as spread and curvature too, so one column's fit decides.
    least = max((verdict.strongest for verdict in rejecting.values()), default=0) - _RIVAL
    causes = [
        _explain(name, verdict, names, censor, errors)
        for name, verdict in rejecting.items()
        if verdict.strongest > least
        and (dispersion is None or verdict.statistic > verdict.df * dispersion.step)
    ]
    if dispersion:
        text = _explain("dispersion", dispersion, names, censor, errors)
        # It comes first unless another cause accounts for a good part of it.
        explained = max((verdict.statistic for verdict in rejecting.values()), default=0)
        place = len(causes) if explained > _EXPLAINS * dispersion.statistic else 0
        causes.insert(place, text + " It can cause the other signs, so test again." * bool(causes))
    shown = f"= {pvalue:.4f}" if pvalue > 1e-4 else "< 0.0001"
    return [
        f"The model does not fit: specification_test() rejects it (p {shown}), so the "
        f"intervals may mislead. {' Another sign: '.join(causes)}"
    ]


def _explain(name: str, verdict: Verdict, names: list[str], censor: str, errors: Floats) -> str:
    if name == "dispersion":
        return (
            f"The counts vary {verdict.step:.1f} times as much as binomial ones (dispersion). "
            f"That need not move the slopes, but their errors are about {verdict.step**0.5:.1f} "
            "times too small. Cluster by row: fit(cov_type='cluster', cov_kwds={'groups': "
            "range(len(df))})."
        )
    j = int(np.abs(verdict.move / errors).argmax())
    move = (
        f"Allowing for that would move the slope of {names[j]} by about {verdict.move[j]:.2g}, "
        f"or {abs(verdict.move[j]) / errors[j]:.1f} standard errors."
    )
    if verdict.covariate is None:
        remedy = (
            "Try a scale that draws in its high values, such as np.log(T) or np.sqrt(T)."
            if verdict.step < 0
            else "Try a scale that spreads out its high values, such as T without a log."
        )
        return f"{censor} seems to be on the wrong scale (threshold). {move} {remedy}"
    covariate = names[verdict.covariate]
    if name == "spread":
        return (
            f"The error's spread depends on {covariate}, so the curves are not parallel "
            f"(spread). {move} Make separate fits for its levels or ranges, with subset=."
        )
    return (
        f"The effect of {covariate} is not linear (curvature). {move} "
        f"Add a term such as I({covariate}**2), or a spline."
    )


def _ran(verdicts: Verdicts) -> dict[str, Verdict]:
    return {name: verdict for name, verdict in verdicts.items() if isinstance(verdict, Verdict)}
