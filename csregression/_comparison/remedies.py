"""The remedy for a rejected model that its tests alone suggest, without fitting anything."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from csregression._arrays import Floats
from csregression._core.powers import RawThreshold, raised
from csregression._core.terms import Terms
from csregression._diagnostics.rejection import MISFIT_LEVEL, completed
from csregression._diagnostics.score_tests import ScoreTestResult, ScoreTestResults


@dataclass(frozen=True)
class Remedy:
    """What to change. Its kind is that of the test which looks for the fault, or "none".

    Attributes
    ----------
    terms : those to add, each with the power of it that X gains, or with 1.
    power : that of the raw threshold, if it was found.
    has_rival : whether the test of another fault is nearly as strong.
    """

    kind: str
    terms: dict[str, int] = field(default_factory=dict)
    power: float | None = None
    has_rival: bool = False


@dataclass(frozen=True)
class Choices:
    """What the model could be changed to.

    Attributes
    ----------
    kind : the layout's.
    offered : for the spread and each bound, the terms that it could gain, with their columns.
    curved : the terms of X that are one number and no power of another, with their columns.
    next_powers : the lowest power of each of those that X lacks.
    terms, roots : the term of each column, and the curved term of which it is a power.
    raw : gives the raw threshold.
    thresholds : some values of T that span its usual range.
    plateau : whether many rows were followed past nearly all the events, and had none.
    has_room : whether the data can answer for so many more parameters, and for these terms.
    """

    kind: str
    offered: dict[str, dict[str, list[int]]]
    curved: dict[str, int]
    next_powers: dict[str, int]
    terms: list[str]
    roots: dict[int, str]
    raw: Callable[[], RawThreshold]
    thresholds: Floats
    plateau: bool
    has_room: Callable[[int, Terms], bool]


#: A test with this share of the strongest one's chi-squared may well show the true fault.
RIVAL_SHARE = 0.8
#: Where a plateau shows, this share is enough for a ceiling. Checked by the terms study.
PLATEAU_RIVAL_SHARE = 1 / 3


def remedy_by_tests(results: ScoreTestResults, choices: Choices) -> Remedy:
    """Return the remedy for the test with the strongest column, or for a cause behind them all.

    Conflicting answers and overdispersed counts make the other tests reject too.
    """
    tests = completed(results)
    rejecting = {name: test for name, test in tests.items() if test.pvalue < MISFIT_LEVEL}
    if "answers" in rejecting:
        return Remedy("answers")
    dispersion = rejecting.pop("dispersion", None)
    # With one covariate, a spread and a bend of T can be one column. The spread then comes first.
    ranked = sorted(rejecting.items(), key=lambda item: -round(item[1].strongest, 6))
    candidates = [
        (test.strongest, remedy)
        for name, test in ranked
        if (remedy := _remedy_for(name, test, choices)) is not None
        and (dispersion is None or _explains(test, dispersion))
    ]
    if not candidates:
        return Remedy("none" if dispersion is None else "dispersion")
    strongest, best = candidates[0]
    close = [remedy for chi2, remedy in candidates if chi2 >= RIVAL_SHARE * strongest]
    if choices.plateau:
        # The slopes take up much of a ceiling that differs, which leaves its own test weak.
        least = PLATEAU_RIVAL_SHARE * strongest
        ceilings = (each for chi2, each in candidates if each.kind == "ceiling" and chi2 > least)
        best = next(ceilings, best)
    return replace(best, has_rival=close != [best])


#: Between alternatives each must add this, since each alternative has had its pick of the terms.
PRICE_TO_CHOOSE = 4.0
#: Counts that vary too much are put down to another cause if it improves the deviance by this much,
#: in the units of the dispersion that it leaves.
BEYOND_DISPERSION = 6.0


def _explains(test: ScoreTestResult, dispersion: ScoreTestResult) -> bool:
    """Whether a test is still clear in the units of the dispersion that its fault would leave."""
    left = (dispersion.statistic - test.statistic) / max(dispersion.df - test.df, 1)
    improvement = test.statistic / max(left, 1) - PRICE_TO_CHOOSE * test.df
    return improvement > BEYOND_DISPERSION


def _remedy_for(name: str, test: ScoreTestResult, choices: Choices) -> Remedy | None:
    """Return the remedy for one test, or None if the model cannot take it."""
    if name == "threshold":
        return Remedy(name, power=_power_by_one_step(test.step, choices))
    if test.covariate is None:
        return Remedy(name)
    if name == "curvature":
        root = choices.roots.get(test.covariate, "")
        power = choices.next_powers.get(root)
        return None if power is None else Remedy(name, {root: power})
    term = choices.terms[test.covariate]
    return Remedy(name, {term: 1}) if term in choices.offered[name] else None


#: The powers of the raw threshold that a warning may suggest.
SUGGESTED_POWERS = (-1, -0.5, 0, 0.5, 1, 2)
#: A power that bends T by less than this over its range is the one that T has. Numerical.
LEAST_BEND = 1e-4


def _power_by_one_step(step: float, choices: Choices) -> float | None:
    """Return the round power of the raw threshold that bends T most like ``step`` times its square.

    One step can overshoot, so the choice does not pass the log or the raw threshold itself. It is
    None if no other power bends T that way.
    """
    raw = choices.raw()
    raw_values = raw.undo(choices.thresholds)
    centred = choices.thresholds - choices.thresholds.mean()
    steps_to = {}
    for power in SUGGESTED_POWERS:
        if power > 0 or not raw.positive:
            square, linear, _ = np.polyfit(centred, raised(raw_values, power), 2)
            if square / linear * np.sign(step) * np.ptp(centred) > LEAST_BEND:
                steps_to[power] = square / linear / step
    furthest = min((steps_to[power] for power in (0, 1) if power in steps_to), default=np.inf)
    allowed = [power for power in steps_to if steps_to[power] <= furthest]
    return min(allowed, key=lambda power: abs(np.log(steps_to[power])), default=None)
