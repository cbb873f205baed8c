"""The remedy for a rejected model, as code for that very model."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from csregression._comparison.covariate_powers import find_powers
from csregression._comparison.remedies import Choices, Remedy, remedy_by_tests
from csregression._core.bounds import BOUNDS, FULL_RANGE
from csregression._diagnostics.records import Diagnostic
from csregression._diagnostics.rejection import completed
from csregression._diagnostics.score_tests import ScoreTestResults
from csregression._reading.columns.heaps import heaped_ends
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.formula import rewritten, split
from csregression._reading.formulas.layout import Layout
from csregression._reading.rescaling import Rescaling
from csregression._reading.term_checks import has_room
from csregression._solving.estimator import Estimator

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
