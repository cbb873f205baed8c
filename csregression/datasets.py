"""Seeded simulators with known parameters, for trying and testing the estimators."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from csregression._arrays import Floats
from csregression._reading.options import choice, generator, whole_number

__all__ = ["DESIGNS", "Simulation", "simulate"]

_Rng = np.random.Generator


def _usual(rng: _Rng, n: int) -> list[Any]:
    return [rng.normal(size=n), rng.binomial(1, 0.4, n), rng.normal(size=n)]


def _narrow(rng: _Rng, n: int) -> list[Any]:
    return [rng.normal(size=n), rng.binomial(1, 0.5, n), rng.uniform(-1, 1, n)]


class _Bimodal:
    """An equal mixture of N(-1.2, 0.3^2) and N(1.2, 0.3^2)."""

    def rvs(self, size: int, random_state: _Rng) -> Floats:
        return random_state.normal(random_state.choice([-1.2, 1.2], size), 0.3)

    def cdf(self, u: Floats) -> Floats:
        return (stats.norm.cdf(u, -1.2, 0.3) + stats.norm.cdf(u, 1.2, 0.3)) / 2

    def mean(self) -> float:
        return 0.0


@dataclass(frozen=True)
class _Design:
    slopes: tuple[float, ...] = (1, -0.5, 0.5)
    exog: Callable[[_Rng, int], list[Any]] = _usual
    censor: Callable[[_Rng, Floats], Floats] = lambda rng, x1: rng.normal(0, 2, len(x1))
    error: Any = stats.norm


_DESIGNS = {
    "paper": _Design(
        (0.5,),
        lambda rng, n: [rng.uniform(0, 2, n)],
        lambda rng, x1: rng.uniform(0, 2, len(x1)),
        stats.beta(2, 2, loc=0.375, scale=0.25),
    ),
    "normal": _Design(
        (1, -0.5, 0.5, 0, 0.25), lambda rng, n: [*_usual(rng, n), *rng.normal(size=(2, n))]
    ),
    "skew": _Design(
        exog=lambda rng, n: [rng.exponential(size=n) - 1, *_usual(rng, n)[1:]],
        error=stats.expon(loc=-1),
    ),
    "bimodal": _Design(censor=lambda rng, x1: rng.uniform(-4, 4, len(x1)), error=_Bimodal()),
    "t3": _Design(error=stats.t(3)),
    "dependent": _Design(
        censor=lambda rng, x1: rng.normal(1 + 0.7 * x1, 1.5), error=stats.lognorm(0.8)
    ),
    "survey": _Design(
        (0.6, -0.5, 0.3), _narrow, lambda rng, x1: rng.choice([-0.6, -0.2, 0.2, 0.6], len(x1))
    ),
    "sero": _Design(
        (0.6, -0.5, 0.3),
        _narrow,
        lambda rng, x1: rng.uniform(-1, 1, len(x1)),
        stats.gumbel_r(loc=-np.euler_gamma),
    ),
}

#: The names that `simulate` accepts.
DESIGNS = tuple(_DESIGNS)


@dataclass(frozen=True)
class Simulation:
    """A simulated sample and the truth behind it, as returned by `simulate`.

    Attributes
    ----------
    data : DataFrame
        The columns ``delta``, ``T``, ``x1``, ``x2``, ...
    formula : str
        The formula of the true model.
    params : Series
        The true intercept and slopes, labelled like a fit's ``params``.
    error_cdf : callable
        The true ``F``. Its mean is the intercept.
    """

    data: pd.DataFrame
    formula: str
    params: pd.Series
    error_cdf: Callable[[Any], Any]


def simulate(design: str, nobs: int = 1000, *, rng: Any = None) -> Simulation:
    """Draw a sample from one of the validation designs.

    Parameters
    ----------
    design : str
        A name from the table below.
    nobs : int
        The number of rows.
    rng : int, Generator or None
        The seed.

    Returns
    -------
    Simulation
        The data and the true parameters.

    Notes
    -----
    Unless a row says otherwise, the covariates are N(0, 1), Bernoulli(0.4) and
    N(0, 1) with slopes 1, -0.5 and 0.5, ``T`` is N(0, sd 2) and ``e`` is N(0, 1).

    ============= ===============================================================
    ``paper``     one slope, 0.5; ``X`` and ``T`` are U(0, 2);
                  ``e`` is 0.375 + 0.25 Beta(2, 2)
    ``normal``    two more N(0, 1) covariates, with slopes 0 and 0.25
    ``skew``      ``e`` and the first covariate are Exp(1) - 1
    ``bimodal``   ``e`` is N(-1.2 or 1.2, sd 0.3); ``T`` is U(-4, 4)
    ``t3``        ``e`` is Student's t with 3 degrees of freedom
    ``dependent`` ``T`` is N(1 + 0.7 x1, sd 1.5); ``e`` is lognormal(0, 0.8)
    ``survey``    covariates N(0, 1), Bernoulli(0.5) and U(-1, 1) with slopes 0.6,
                  -0.5 and 0.3; ``T`` is one of -0.6, -0.2, 0.2 and 0.6
    ``sero``      as ``survey``, but ``T`` is U(-1, 1) and ``e`` a centred Gumbel
    ============= ===============================================================

    Examples
    --------
    >>> from csregression.datasets import simulate
    >>> sim = simulate("skew", 500, rng=0)
    >>> sim.formula
    'delta ~ x1 + x2 + x3 | T'
    >>> sim.params.to_dict()
    {'Intercept': 0.0, 'x1': 1.0, 'x2': -0.5, 'x3': 0.5}
    """
    chosen = _DESIGNS[choice("design", design, DESIGNS)]
    nobs, rng = whole_number("nobs", nobs), generator(rng)
    exog = np.array(chosen.exog(rng, nobs), dtype=float)
    censor = chosen.censor(rng, exog[0])
    response = np.array(chosen.slopes) @ exog + chosen.error.rvs(size=nobs, random_state=rng)
    names = [f"x{j + 1}" for j in range(len(exog))]
    columns = {"delta": (response <= censor).astype(int), "T": censor}
    return Simulation(
        pd.DataFrame(columns | dict(zip(names, exog, strict=True))),
        f"delta ~ {' + '.join(names)} | T",
        pd.Series([float(chosen.error.mean()), *chosen.slopes], index=["Intercept", *names]),
        chosen.error.cdf,
    )
