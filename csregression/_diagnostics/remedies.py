"""The remedy for a rejected model, as code for that very model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from csregression._arrays import Floats
from csregression._core.factored import dependent_columns
from csregression._core.powers import RawThreshold, raised
from csregression._core.terms import BOUNDS, FULL_RANGE, Terms
from csregression._diagnostics.rules import MISFIT_LEVEL, completed
from csregression._inference.fit import Diagnostic, Estimator
from csregression._inference.score_tests import ScoreTestResult, ScoreTestResults, has_three_values
from csregression._reading.checks import has_room
from csregression._reading.columns.interval_ends import heaped_ends
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout
from csregression._reading.formulas.formula import rewritten, split
from csregression._reading.threshold_scale import Rescaling

_POWERS = (2, 3, 4)


#: Whether a covariate is a power of another is decided on about so many rows.
POWER_CHECK_ROWS = 500


def find_powers(
    exog: Floats, numeric: dict[str, int], slope_count: int
) -> tuple[dict[int, str], dict[str, int]]:
    """Return the term of which each numeric column is a power, and each such term's next power.

    ``numeric`` gives the column of each term that is one number. X is the first ``slope_count``
    rows of ``exog`` (k, n). A column that is no power of another is its own term's first.
    """
    exog = exog[:slope_count, :: exog.shape[1] // POWER_CHECK_ROWS + 1]
    varied = {term: j for term, j in numeric.items() if has_three_values(exog[j])}
    powers = {term: _standardized_powers(exog[j]) for term, j in varied.items()}
    roots: dict[int, str] = {}
    for term, j in varied.items():
        earlier = (root for root in dict.fromkeys(roots.values()) if _spans(powers[root], exog[j]))
        roots[j] = next(earlier, term)

    next_powers = {}
    for root in dict.fromkeys(roots.values()):
        family = exog[[j for j in roots if roots[j] == root]]
        lacking = [p for p in _POWERS if not _spans(family, powers[root][p - 1])]
        if lacking:
            next_powers[root] = lacking[0]
    return roots, next_powers


def _standardized_powers(values: Floats) -> Floats:
    """Return (4, n) the first powers of the standardized values."""
    return ((values - values.mean()) / values.std()) ** np.arange(1, _POWERS[-1] + 1)[:, None]


def _spans(columns: Floats, target: Floats) -> bool:
    """Whether ``target`` (n,) is a linear function of ``columns`` (m, n) and a constant."""
    table = np.vstack([columns, target])
    table -= table.mean(axis=1, keepdims=True)
    return bool(dependent_columns(table, np.ones(table.shape[1]))[-1])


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


#: The faults that a floor or a ceiling passes for, if it varies along a numeric covariate.
_MIMICS_OF_A_BOUND = ("spread", "threshold", "curvature")
#: The quantiles of T over which a power's bend is measured.
_USUAL_RANGE = np.linspace(0.02, 0.98, 25)


#: With fewer batches than this, the remedy for overdispersion is the heterogeneity factor and not
#: clusters. Set on the laws study.
FEW_BATCHES = 100


class Adviser:
    """The remedies that one model could take, when it is fitted by ``estimator``."""

    def __init__(self, data: Dataset, estimator: Estimator) -> None:
        self._data = data
        self._estimator = estimator

    def advise(
        self, results: ScoreTestResults, test_every_bound: Callable[[], ScoreTestResults]
    ) -> Diagnostic:
        """Return the remedy for a fit that these tests reject, with the code that applies it."""
        data = self._data
        if data.layout.kind == "ends" and heaped_ends(data.ends, data.events + data.nonevents):
            return Diagnostic("heaped")
        remedy = remedy_by_tests(results, self.choices)
        if remedy.kind in _MIMICS_OF_A_BOUND and self.choices.roots:
            remedy = remedy_by_tests(test_every_bound(), self.choices)
        figures: dict[str, Any] = {"code": self.code(remedy), "terms": list(remedy.terms)}
        if remedy.kind == "threshold":
            figures["censor"] = data.layout.censor
        elif remedy.kind == "dispersion":
            figures["ratio"] = completed(results)["dispersion"].step
        elif remedy.kind in self.choices.offered:
            figures["kernel"] = not _suits_terms(self._estimator)
        advice = Diagnostic(remedy.kind, figures)
        return Diagnostic("rival", {"remedy": advice}) if remedy.has_rival else advice

    def code(self, remedy: Remedy) -> str | None:
        """Return the arguments that apply a remedy, or None if no code of the user's would."""
        data = self._data
        layout = data.layout
        if remedy.kind == "dispersion":
            if len(data.kept) < FEW_BATCHES and data.sampling is None:
                return "scale='X2'"
            return f"cov_type='cluster', cov_kwds={{'groups': range({data.given})}}"
        if remedy.kind == "curvature":
            return _with_powers(data, remedy, self.choices.curved)
        if remedy.kind in self.choices.offered:
            return f"{remedy.kind}={_wider_block(layout, remedy)}"
        if remedy.kind == "distribution":
            return "dist=None"
        if layout.design is None:
            return None
        if remedy.kind == "answers":
            response, _, thresholds = split(layout.design.formula)
            return f"formula={rewritten(layout.design.formula, response[:1], thresholds[:1])!r}"
        if remedy.power is None:
            return None
        design = self._rescaling.layout(remedy.power).design
        return None if design is None else f"formula={design.formula!r}"

    @cached_property
    def choices(self) -> Choices:
        """What this model could be changed to."""
        data = self._data
        layout = data.layout
        term_of_column = {j: term for term, columns in layout.terms.items() for j in columns}
        numeric = {
            term: columns[0]
            for term, columns in _slope_terms(layout).items()
            if len(columns) == 1 and len(_factors(layout, term)) == 1
        }
        roots, next_powers = find_powers(data.exog, numeric, len(_slope_columns(layout)))
        thresholds = data.censor if data.ends is None else data.ends
        return Choices(
            kind=layout.kind,
            offered={block: self._offered(block) for block in ("spread", *BOUNDS)},
            curved={term: numeric[term] for term in next_powers},
            next_powers=next_powers,
            terms=[term_of_column.get(j, name) for j, name in enumerate(layout.names)],
            roots=roots,
            raw=lambda: self._rescaling.raw,
            thresholds=np.quantile(thresholds[np.isfinite(thresholds)], _USUAL_RANGE),
            plateau=_shows_plateau(data),
            has_room=has_room(data),
        )

    @cached_property
    def _rescaling(self) -> Rescaling:
        """The raw threshold. Finding it runs the formula many times, so it waits until needed."""
        return Rescaling.of(self._data)

    def _offered(self, block: str) -> dict[str, list[int]]:
        """Return the terms that a block could gain. A bound that is known can gain none."""
        known = dict(zip(BOUNDS, self._estimator.response_range, strict=True))
        if block in known and known[block] != FULL_RANGE[BOUNDS.index(block)]:
            return {}
        return _lacking(self._data.layout, block)


#: A plateau shows if this share of the rows are right-censored beyond the events, by this share of
#: the distance between these quantiles of them.
PLATEAU_SHARE = 0.05
PLATEAU_LENGTH = 0.25
EVENT_QUANTILES = (0.01, 0.99)


def _shows_plateau(data: Dataset) -> bool:
    """Whether many intervals are open above, and start well beyond nearly all the others."""
    if data.ends is None:
        return False
    lower, upper = data.ends
    is_open = upper == np.inf
    first, last = np.quantile(upper[np.isfinite(upper)], EVENT_QUANTILES)
    long_after = last + PLATEAU_LENGTH * (last - first)
    share = np.average(is_open & (lower > long_after), weights=data.weight())
    return bool(share > PLATEAU_SHARE)


def _slope_columns(layout: Layout) -> list[int]:
    """Return the columns of X."""
    return [column for columns in _slope_terms(layout).values() for column in columns]


def _slope_terms(layout: Layout) -> dict[str, list[int]]:
    """Return the terms of X, with their columns."""
    return layout.blocks.get("slopes", layout.terms)


def _factors(layout: Layout, term: str) -> set[str]:
    """Return the factors of which a term is the interaction, or the term itself."""
    if layout.design is not None:
        for factors in layout.design.terms:
            if ":".join(factors) == term:
                return set(factors)
    return {term}


def _lacking(layout: Layout, block: str) -> dict[str, list[int]]:
    """Return the terms of X that a block lacks.

    An interaction is offered only after its parts, since it would otherwise be coded differently.
    """
    candidates = _slope_terms(layout)
    present = layout.blocks.get(block, {})
    used = {column for columns in present.values() for column in columns}
    factors = {term: _factors(layout, term) for term in candidates}
    return {
        term: columns
        for term, columns in candidates.items()
        if not used.intersection(columns)
        and all(part in present for part in candidates if factors[part] < factors[term])
    }


def _wider_block(layout: Layout, remedy: Remedy) -> str:
    """Return the value of the argument that gives a block its old terms and the remedy's."""
    old = layout.blocks.get(remedy.kind, {})
    if layout.design is not None:
        return repr(" + ".join([*old, *remedy.terms]))
    added = _exog_columns(layout, [j for term in remedy.terms for j in layout.terms[term]])
    return f"np.column_stack([{remedy.kind}, {added}])" if old else added


def _exog_columns(layout: Layout, columns: list[int]) -> str:
    """Return the code that picks these covariates from the user's ``exog``, past its constant."""
    if layout.constant:
        constant = layout.constant[0]
        columns = [j if j < constant else j + 1 for j in columns]
    return f"exog.iloc[:, {columns}]" if layout.named else f"exog[:, {columns}]"


#: A covariate this many standard deviations from zero is centred before it is raised to a power.
FAR_FROM_ZERO = 10.0


def _with_powers(data: Dataset, remedy: Remedy, curved: dict[str, int]) -> str:
    """Return the argument that gives X the remedy's powers."""
    layout = data.layout
    added = []
    for term, power in remedy.terms.items():
        column = data.exog[curved[term]]
        code = _as_operand(term) if layout.design else _exog_columns(layout, [curved[term]])
        if abs(column.mean()) > FAR_FROM_ZERO * column.std():
            code = f"({code} - {column.mean():.4g})".replace("- -", "+ ")
        added.append(f"{code}**{power}")
    if layout.design is None:
        return f"exog=np.column_stack([exog, {', '.join(added)}])"
    formula = rewritten(layout.design.formula, more=[f"I({code})" for code in added])
    return f"formula={formula!r}"


def _as_operand(term: str) -> str:
    """Return a term's code as it can stand inside ``I()``, where it needs no ``I()`` of its own."""
    return term[1:] if term.startswith("I(") else term


def _suits_terms(estimator: Estimator) -> bool:
    """Whether a model with further terms could be fitted with the same method and covariance."""
    if estimator.method == "mle":
        return True
    return estimator.method in ("simple", "efficient") and estimator.cov_type != "information"
