"""The one warning that the specification tests give together."""

from typing import Any

import numpy as np

from csregression._arrays import Floats
from csregression._curves.terms import BOUNDS
from csregression._judging.doubts import About, Doubt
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


def rejection(
    verdicts: Verdicts, about: About, cov: Floats, tails: tuple[bool, bool]
) -> list[Doubt]:
    """Return the doubt that the model is wrong. ``cov`` is that of the parameters.

    Where F has not reached one of its ``tails``, a bound that differs can mislead the fit so far
    that other tests are louder than its own. It is then named whenever it rejects.
    """
    if not (pvalue := joint_pvalue(verdicts)) < LEVEL:
        return []
    errors = np.sqrt(cov.diagonal()[1:])
    rejecting = {name: v for name, v in ran(verdicts).items() if v.pvalue < LEVEL}
    dispersion = rejecting.pop("dispersion", None)
    # A wrong scale of T shows as spread and curvature too, so one column's fit decides.
    if "answers" in rejecting:  # which can cause all the other signs
        rejecting = {"answers": rejecting["answers"]}
    least = max((verdict.strongest for verdict in rejecting.values()), default=0) - _RIVAL
    reached = dict(zip(BOUNDS, tails, strict=True))
    rejecting = dict(sorted(rejecting.items(), key=lambda each: each[1].strongest <= least))
    causes = [
        _cause(name, verdict, about, errors)
        for name, verdict in rejecting.items()
        if (verdict.strongest > least or not reached.get(name, True))
        and (dispersion is None or verdict.statistic > verdict.df * dispersion.step)
    ]
    if dispersion:
        # It comes first unless another cause accounts for a good part of it.
        explained = max((verdict.statistic for verdict in rejecting.values()), default=0)
        place = len(causes) if explained > _EXPLAINS * dispersion.statistic else 0
        causes.insert(
            place, Doubt("dispersion", {"ratio": dispersion.step, "others": bool(causes)})
        )
    return [Doubt("misfit", {"pvalue": pvalue, "causes": causes})]


def _cause(name: str, verdict: Verdict, about: About, errors: Floats) -> Doubt:
    figures: dict[str, Any] = {"censor": about.censor, "concave": verdict.step < 0, "move": None}
    if verdict.covariate is not None:
        figures["covariate"], figures["term"] = list(about.columns.items())[verdict.covariate]
    if len(verdict.move):
        sizes = np.abs(verdict.move / errors[: len(verdict.move)])
        j = int(sizes.argmax())
        figures["move"] = about.names[j], verdict.move[j], sizes[j]
    return Doubt(name, figures)


def ran(verdicts: Verdicts) -> dict[str, Verdict]:
    """Return the tests that were not left out."""
    return {name: verdict for name, verdict in verdicts.items() if isinstance(verdict, Verdict)}
