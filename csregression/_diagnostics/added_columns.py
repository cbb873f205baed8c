"""The columns that the specification tests add to the model.

They test its one assumption: that the error is the same for everyone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats, Ints
from csregression._core.bounds import BOUNDS
from csregression._core.factored import Factored
from csregression._core.sample import Sample
from csregression._diagnostics.dispersion import NOT_GROUPED
from csregression._diagnostics.score_tests import Hypothesis, ScoreTestResults
from csregression._solving.pilot import Pilot

#: The tests that need covariates.
COVARIATE_TESTS = ("spread", "threshold", "curvature", *BOUNDS)
#: The end at which an interval must be open to show each bound.
_OPEN_END = {"floor": "lower", "ceiling": "upper"}
#: So many rows nearly always show a third value of a column that has one.
_FIRST_ROWS = 64


def _signed_square(values: Floats) -> Floats:
    """Return ``x |x|``."""
    return values * np.abs(values)


@dataclass(frozen=True)
class AddedColumns:
    """The covariates to test, and the layout of the tests' columns.

    Those are, in order: ``x (U - median)`` for each covariate, the ``bends`` of T, ``x^2`` for each
    covariate, and then each of the two `bound_weights` times each of those `in_bounds`.

    Attributes
    ----------
    covariates : the positions of the tested covariates among all.
    in_bounds : the positions among ``covariates`` of those tested for a floor and a ceiling.
    hypotheses : each test's columns.
    bends : functions of the centred T. The second sees a misfit that is symmetric about its middle.
    """

    covariates: Ints
    in_bounds: Ints
    hypotheses: dict[str, Hypothesis]
    bends: tuple[Callable[[Floats], Floats], ...] = (np.square, _signed_square)

    @classmethod
    def of(
        cls, sample: Sample, theta: Floats, pilot: Pilot, censor: Floats, every_bound: bool
    ) -> AddedColumns:
        """Choose the covariates, and assign the columns to the tests.

        A floor and a ceiling are tested for the covariates with two values. With ``every_bound``
        they are for all, which costs twice as much and serves to name a fault that was found.

        The square of a column with two values is in no test. It can be a constant,
        of which the fit leaves rounding noise that no threshold tells from a column.
        """
        slopes = len(pilot.slopes)
        covariates = _clearest_covariates(len(sample.exog), theta, pilot)
        many_valued = _many_valued(sample.exog, covariates)
        in_bounds = (~many_valued | every_bound).nonzero()[0]

        first_bend = len(covariates)
        first_square = first_bend + len(cls.bends)
        first_floor = first_square + len(covariates)
        first_ceiling = first_floor + len(in_bounds)

        bends = _possible_bends(censor) if slopes else 0
        squares = {
            first_square + place: covariate
            for place, covariate in enumerate(covariates.tolist())
            if many_valued[place] and covariate < slopes
        }
        groups = covariates[in_bounds].tolist()
        no_groups = "no two groups show one that is not estimated"
        hypotheses = {
            "spread": Hypothesis(
                dict(enumerate(covariates.tolist())),
                "each spread is estimated, or cannot be told from the shape of F",
            ),
            "threshold": Hypothesis(
                dict.fromkeys(range(first_bend, first_bend + bends)),
                "T has too few values, or its rows overlap too little",
            ),
            "curvature": Hypothesis(squares, "no covariate has enough values"),
            "floor": Hypothesis(dict(enumerate(groups, first_floor)), no_groups),
            "ceiling": Hypothesis(dict(enumerate(groups, first_ceiling)), no_groups),
        }
        for block in ("spread", *BOUNDS):
            # The fit absorbs these but for rounding, which must not pass for a column.
            estimated = sample.terms.columns.get(block, [])
            columns, reason = hypotheses[block]
            left = {place: j for place, j in columns.items() if j not in estimated}
            hypotheses[block] = Hypothesis(left, reason)
        return cls(covariates, in_bounds, hypotheses)

    def applicable(self, closed: Bools, answers: bool) -> dict[str, Hypothesis]:
        """Return the hypotheses for intervals whose ends (2, n) are ``closed`` or open.

        With ``answers``, two more columns follow these and test the later answers.
        """
        hypotheses = dict(self.hypotheses) if len(self.covariates) else {}
        for bound, is_closed in zip(BOUNDS, closed, strict=True):
            if bound in hypotheses and is_closed.all():
                reason = f"no interval is open at its {_OPEN_END[bound]} end"
                hypotheses[bound] = Hypothesis({}, reason)
        if answers:
            columns = dict.fromkeys([self.width, self.width + 1])
            reason = "the follow-ups cannot be told from the shape of F"
            hypotheses["answers"] = Hypothesis(columns, reason)
        return hypotheses

    @property
    def in_index(self) -> int:
        """The number of columns that move the index, which come before those of the bounds."""
        return 2 * len(self.covariates) + len(self.bends)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.in_index + 2 * len(self.in_bounds)


def untested(kind: str) -> ScoreTestResults:
    """Return the tests for this ``kind`` of layout, each with the reason why it may not apply."""
    results: ScoreTestResults = dict.fromkeys(COVARIATE_TESTS, "there are no covariates")
    results["dispersion"] = NOT_GROUPED
    if kind != "status":
        results["answers"] = "the data are not several answers to known thresholds"
    return results


#: Keeps a stray response, where F is nearly 0 or 1, from deciding the test of a floor or a ceiling.
#: Checked by the specification study.
BOUND_TEST_OFFSET = 0.05


def bound_weights(probability: Floats) -> tuple[Floats, Floats]:
    """Return how the logit of a response moves with a floor and with a ceiling, held finite."""
    offset = BOUND_TEST_OFFSET
    return 1 / (probability + offset), 1 / (1 + offset - probability)


def has_three_values(column: Floats) -> bool:
    """Whether the column has more than two values."""
    return bool(_is_interior(column[:_FIRST_ROWS]).any() or _is_interior(column).any())


#: Of a wider design, only this many covariates are tested: those with the clearest effects.
#: Checked by the specification study.
MOST_TESTED = 12


def _clearest_covariates(count: int, theta: Floats, pilot: Pilot) -> Ints:
    """Return all ``count`` covariates or, of too many, those with the largest Wald statistics."""
    if count <= MOST_TESTED:
        return np.arange(count)
    slopes = len(pilot.slopes)
    chi2 = np.zeros(count)
    chi2[:slopes] = theta[:slopes] ** 2 / pilot.cov.diagonal()[1:]
    return np.sort(np.argsort(-chi2)[:MOST_TESTED])


def _many_valued(exog: Any, covariates: Ints) -> Bools:
    """Mark those of the ``covariates``, which are rows of ``exog``, with more than two values."""
    if isinstance(exog, Factored):
        pickers = np.eye(len(exog))[covariates]
        return np.array([has_three_values(picker @ exog) for picker in pickers], dtype=bool)
    many = np.asarray(_is_interior(exog[covariates, :_FIRST_ROWS]).any(axis=1))
    for place in (~many).nonzero()[0]:
        many[place] = _is_interior(exog[covariates[place]]).any()
    return many


#: Values closer than this share of a column's range count as one. Numerical.
SAME_VALUE = 1e-9


def _is_interior(columns: Floats) -> Bools:
    """Mark the values that are neither the least along the last axis nor the greatest."""
    low = columns.min(axis=-1, keepdims=True)
    high = columns.max(axis=-1, keepdims=True)
    tolerance = SAME_VALUE * (high - low)
    return (columns > low + tolerance) & (columns < high - tolerance)


def _possible_bends(censor: Floats) -> int:
    """Return how many ways T can bend: none with two values, one with three, and else two."""
    for values in (censor[:_FIRST_ROWS], censor):
        inner = values[_is_interior(values)]
        tolerance = SAME_VALUE * (values.max() - values.min())
        if len(inner) and inner.max() - inner.min() > tolerance:
            return 2
    return 1 if len(inner) else 0
