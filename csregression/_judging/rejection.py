"""The one warning that the specification tests give together."""

import numpy as np

from csregression._arrays import Floats
from csregression._judging.doubts import About
from csregression._judging.specification import Verdict, Verdicts

#: The level at which the tests together raise a warning.
LEVEL = 0.01
#: Causes whose statistics are this close fit about equally well.
_RIVAL = 4.0
#: A cause that accounts for this share of the counts' lack of fit is named before it.
_EXPLAINS = 0.25


def joint_pvalue(verdicts: Verdicts) -> float:
    """Return Bonferroni's p-value for the tests together."""
    pvalues = [verdict.pvalue for verdict in ran(verdicts).values()]
    return min(min(pvalues) * len(pvalues), 1.0) if pvalues else np.nan


def rejection(verdicts: Verdicts, about: About, cov: Floats) -> list[str]:
    """Return the doubt that the model is wrong. ``cov`` is that of the parameters."""
    if not (pvalue := joint_pvalue(verdicts)) < LEVEL:
        return []
    names, censor, errors = about.names, about.censor, np.sqrt(cov.diagonal()[1:])
    rejecting = {name: v for name, v in ran(verdicts).items() if v.pvalue < LEVEL}
    dispersion = rejecting.pop("dispersion", None)
    # A wrong scale of T shows as spread and curvature too, so one column's fit decides.
    if "answers" in rejecting:  # which can cause all the other signs
        rejecting = {"answers": rejecting["answers"]}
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
    if name == "answers":
        return (
            "The later answers disagree with the first (answers), as when people anchor on the "
            "first bid. That can bias any estimator by a quarter. Fit the first answer alone, "
            "with CurrentStatusLM."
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


def ran(verdicts: Verdicts) -> dict[str, Verdict]:
    """Return the tests that were not left out."""
    return {name: verdict for name, verdict in verdicts.items() if isinstance(verdict, Verdict)}
