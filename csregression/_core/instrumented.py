"""The rows of a first stage: least squares of the endogenous variables on all that is exogenous."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import Floats, gram, inverse


class LeastSquares(NamedTuple):
    """A weighted regression of m variables on q columns.

    Attributes
    ----------
    design : (1 + q, n) a constant, and the centred columns.
    bread : (1 + q, 1 + q) the inverse of their weighted products.
    coef, residuals : (m, 1 + q) and (m, n).
    """

    design: Floats
    bread: Floats
    coef: Floats
    residuals: Floats


@dataclass(frozen=True)
class InstrumentedRows:
    """The first stage's variables in n rows. Its residuals are the *controls* of the second stage.

    Attributes
    ----------
    endogenous, regressors : (m, n) and (q, n), without a constant.
    names : those of the regressors.
    excluded : how many of them, at the end, are instruments that the second stage lacks.
    copies : (n,) the independent draws that each row stands for. A row of counts has one price.
    weight : (n,) each row's weight.
    """

    endogenous: Floats
    regressors: Floats
    names: list[str]
    excluded: int
    copies: Floats
    weight: Floats

    def take(self, rows: Any) -> InstrumentedRows:
        """Return the selected rows."""
        arrays = ("endogenous", "regressors", "copies", "weight")
        return replace(self, **{name: getattr(self, name)[..., rows] for name in arrays})

    @cached_property
    def regression(self) -> LeastSquares:
        """The fit of the first stage."""
        weight = self.weight
        share = weight / weight.sum()
        design = np.vstack([np.ones(len(weight)), self.regressors])
        design[1:] -= (self.regressors @ share)[:, None]
        bread = inverse(gram(design, weight))
        means = self.endogenous @ share
        centred = self.endogenous - means[:, None]
        coef = (centred * weight) @ design.T @ bread
        residuals = centred - coef @ design
        coef[:, 0] += means
        return LeastSquares(design, bread, coef, residuals)
