"""The remedy for a rejected model, as code for that very model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from csregression._arrays import Floats
from csregression._core.factored import dependent_columns
from csregression._core.powers import RawThreshold
from csregression._core.terms import BOUNDS, FULL_RANGE, Terms
from csregression._inference.fit import Diagnostic, Estimator
from csregression._inference.score_tests import ScoreTestResult, has_three_values
from csregression._reading.checks import has_room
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
    """

    kind: str
    terms: dict[str, int] = field(default_factory=dict)
    power: float | None = None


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
    keeps_scale : whether T must stay as it is, for an offset, a known scale or a first stage.
    thresholds : some values of T that span its usual range.
    has_room : whether the data can answer for so many more parameters, and for these terms.
    """

    kind: str
    offered: dict[str, dict[str, list[int]]]
    curved: dict[str, int]
    next_powers: dict[str, int]
    terms: list[str]
    roots: dict[int, str]
    raw: Callable[[], RawThreshold]
    keeps_scale: bool
    thresholds: Floats
    has_room: Callable[[int, Terms], bool]


def suggested_by(name: str, test: ScoreTestResult, choices: Choices) -> Remedy | None:
    """Return the term that one test points to, or None if the model cannot take it."""
    if test.covariate is None:
        return None
    if name == "curvature":
        root = choices.roots.get(test.covariate, "")
        power = choices.next_powers.get(root)
        return None if power is None else Remedy(name, {root: power})
    term = choices.terms[test.covariate]
    return Remedy(name, {term: 1}) if term in choices.offered[name] else None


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

    def prescription(self, remedy: Remedy, gain: float) -> Diagnostic:
        """Return a remedy with the code that applies it. Its refit lowered the AIC by ``gain``."""
        figures: dict[str, Any] = {
            "code": self.code(remedy),
            "terms": list(remedy.terms),
            "gain": gain,
        }
        if remedy.kind == "threshold":
            figures["censor"] = self._data.layout.censor
        elif remedy.kind in self.choices.offered:
            figures["kernel"] = not _suits_terms(self._estimator)
        return Diagnostic(remedy.kind, figures)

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
            if len(columns) == 1 and len(layout.factors_of(term)) == 1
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
            keeps_scale=data.offset is not None
            or self._estimator.sigma is not None
            or bool(layout.endogenous),
            thresholds=np.quantile(thresholds[np.isfinite(thresholds)], _USUAL_RANGE),
            has_room=has_room(data),
        )

    @cached_property
    def _rescaling(self) -> Rescaling:
        """The raw threshold. Finding it runs the formula many times, so it waits until needed."""
        return Rescaling.of(self._data)

    def _offered(self, block: str) -> dict[str, list[int]]:
        """Return the terms that a block could gain. A bound that is known can gain none."""
        if block == "spread" and self._estimator.sigma is not None:
            return {}
        known = dict(zip(BOUNDS, self._estimator.response_range, strict=True))
        if block in known and known[block] != FULL_RANGE[BOUNDS.index(block)]:
            return {}
        return _lacking(self._data.layout, block)


def _slope_columns(layout: Layout) -> list[int]:
    """Return the columns of X."""
    return [column for columns in _slope_terms(layout).values() for column in columns]


def _slope_terms(layout: Layout) -> dict[str, list[int]]:
    """Return the terms of X, with their columns. No argument of the user's can name a control."""
    terms = layout.blocks.get("slopes", layout.terms)
    return {term: columns for term, columns in terms.items() if term not in layout.controls}


def _lacking(layout: Layout, block: str) -> dict[str, list[int]]:
    """Return the terms of X that a block lacks.

    An interaction is offered only after its parts, since it would otherwise be coded differently.
    """
    candidates = _slope_terms(layout)
    present = layout.blocks.get(block, {})
    used = {column for columns in present.values() for column in columns}
    factors = {term: layout.factors_of(term) for term in candidates}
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
