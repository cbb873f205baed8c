"""Seeded simulators with known parameters, for trying and testing the estimators."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from csregression._arrays import Bools, Floats
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns.options import between, choice, generator, whole_number

__all__ = ["DESIGNS", "Simulation", "simulate", "simulate_intervals"]

_Rng = np.random.Generator
_Effects = Mapping[str, float] | None

_USUAL_SLOPES = (1, -0.5, 0.5)
_SURVEY_SLOPES = (0.6, -0.5, 0.3)
#: The size of Y in a row that a floor or a ceiling puts beyond every threshold.
_BEYOND_THRESHOLDS = 1e300

# A seed must always give the same sample, so neither the order of the draws below nor their number
# may change.


def _usual_exog(rng: _Rng, nobs: int) -> list[np.ndarray]:
    """Draw three covariates (nobs,): N(0, 1), Bernoulli(0.4) and N(0, 1)."""
    return [rng.normal(size=nobs), rng.binomial(1, 0.4, nobs), rng.normal(size=nobs)]


def _five_exog(rng: _Rng, nobs: int) -> list[np.ndarray]:
    """Draw the three usual covariates (nobs,), and two further N(0, 1)."""
    return [*_usual_exog(rng, nobs), *rng.normal(size=(2, nobs))]


def _skew_exog(rng: _Rng, nobs: int) -> list[np.ndarray]:
    """Draw the three usual covariates (nobs,), with Exp(1) - 1 in the place of the first."""
    skewed = rng.exponential(size=nobs) - 1
    _, second, third = _usual_exog(rng, nobs)
    return [skewed, second, third]


def _survey_exog(rng: _Rng, nobs: int) -> list[np.ndarray]:
    """Draw three covariates (nobs,): N(0, 1), Bernoulli(0.5) and U(-1, 1)."""
    return [rng.normal(size=nobs), rng.binomial(1, 0.5, nobs), rng.uniform(-1, 1, nobs)]


def _usual_censor(rng: _Rng, x1: Floats) -> Floats:
    """Draw T from N(0, sd 2) for each row, independently of the first covariate ``x1``."""
    return rng.normal(0, 2, len(x1))


class _Bimodal:
    """An equal mixture of N(-1.2, 0.3^2) and N(1.2, 0.3^2), with the methods of SciPy's laws."""

    def rvs(self, size: int, random_state: _Rng) -> Floats:
        """Draw (size,) values, by choosing a mode for each and adding normal noise."""
        return random_state.normal(random_state.choice([-1.2, 1.2], size), 0.3)

    def cdf(self, u: Floats) -> Floats:
        """Return the distribution function at ``u``."""
        return (stats.norm.cdf(u, -1.2, 0.3) + stats.norm.cdf(u, 1.2, 0.3)) / 2

    def mean(self) -> float:
        """Return the mean, which is zero by symmetry."""
        return 0.0

    def median(self) -> float:
        """Return the median, which is zero by symmetry."""
        return 0.0


@dataclass(frozen=True)
class _Scenario:
    """The true model behind one of the designs of `simulate`.

    Attributes
    ----------
    slopes : the true slope of each covariate.
    exog : draws the covariates, for a number of rows.
    censor : draws T, which may depend on the first covariate.
    error : the law of the error.
    """

    slopes: tuple[float, ...] = _USUAL_SLOPES
    exog: Callable[[_Rng, int], list[np.ndarray]] = _usual_exog
    censor: Callable[[_Rng, Floats], Floats] = _usual_censor
    error: Any = stats.norm


_SCENARIOS = {
    "paper": _Scenario(
        slopes=(0.5,),
        exog=lambda rng, nobs: [rng.uniform(0, 2, nobs)],
        censor=lambda rng, x1: rng.uniform(0, 2, len(x1)),
        error=stats.beta(2, 2, loc=0.375, scale=0.25),
    ),
    "normal": _Scenario(slopes=(*_USUAL_SLOPES, 0, 0.25), exog=_five_exog),
    "skew": _Scenario(exog=_skew_exog, error=stats.expon(loc=-1)),
    "bimodal": _Scenario(censor=lambda rng, x1: rng.uniform(-4, 4, len(x1)), error=_Bimodal()),
    "t3": _Scenario(error=stats.t(3)),
    "dependent": _Scenario(
        censor=lambda rng, x1: rng.normal(1 + 0.7 * x1, 1.5), error=stats.lognorm(0.8)
    ),
    "survey": _Scenario(
        slopes=_SURVEY_SLOPES,
        exog=_survey_exog,
        censor=lambda rng, x1: rng.choice([-0.6, -0.2, 0.2, 0.6], len(x1)),
    ),
    "sero": _Scenario(
        slopes=_SURVEY_SLOPES,
        exog=_survey_exog,
        censor=lambda rng, x1: rng.uniform(-1, 1, len(x1)),
        error=stats.gumbel_r(loc=-np.euler_gamma),
    ),
}

#: The names that `simulate` accepts.
DESIGNS = tuple(_SCENARIOS)


@dataclass(frozen=True)
class Simulation:
    """A simulated sample and the truth behind it, as the simulators return it.

    Attributes
    ----------
    data : DataFrame
        The responses and thresholds, and the covariates ``x1``, ``x2``, ...
    formula : str
        The formula of the true model.
    params : Series
        The true parameters, labelled like a fit's ``params``.
    error_cdf : callable
        The true ``F``. Its mean is the intercept or, with a spread, its median is.
        A spread's covariates are then at zero.
    """

    data: pd.DataFrame
    formula: str
    params: pd.Series
    error_cdf: Callable[[Any], Any]


def simulate(
    design: str,
    nobs: int = 1000,
    *,
    rng: Any = None,
    spread: _Effects = None,
    floor: _Effects = None,
    ceiling: _Effects = None,
) -> Simulation:
    """Draw a sample from one of the validation designs.

    Parameters
    ----------
    design : str
        A name from the table below.
    nobs : int
        The number of rows.
    rng : int, Generator or None
        The seed.
    spread, floor, ceiling : dict, optional
        The true coefficients of these terms, by covariate: ``{"x2": 0.5}`` for the
        log of the error's scale, and ``{"Intercept": 1.4, "x2": -1}`` for the logit of a
        floor or a ceiling. Pass the same covariates to the model.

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
    scenario = _SCENARIOS[choice("design", design, DESIGNS)]
    nobs = whole_number("nobs", nobs)
    rng = generator(rng)
    exog = _named_covariates(scenario.exog(rng, nobs))
    censor = scenario.censor(rng, exog["x1"])
    blocks = {"spread": spread, "floor": floor, "ceiling": ceiling}
    response, params = _draw_response(rng, exog, scenario.slopes, scenario.error, blocks)
    data = pd.DataFrame({"delta": (response <= censor).astype(int), "T": censor} | exog)
    return Simulation(data, f"delta ~ {' + '.join(exog)} | T", params, scenario.error.cdf)


def simulate_intervals(
    design: str,
    nobs: int = 1000,
    *,
    error: str = "normal",
    anchoring: float = 0.0,
    rng: Any = None,
    spread: _Effects = None,
    floor: _Effects = None,
    ceiling: _Effects = None,
) -> Simulation:
    """Draw a sample in which ``Y`` is known to lie in ``(lower, upper]``.

    The covariates are N(0, 1), Bernoulli(0.4) and N(0, 1), with slopes 1, -0.5 and 0.5.

    Parameters
    ----------
    design : {"bids", "visits", "partly_exact"}
        "bids" asks about one of -2, -1, 0, 1 and 2, and then about a bid one step
        towards ``Y``; it also has the columns ``T1``, ``T2``, ``delta1`` and ``delta2``.
        "visits" has six, from about -3 and about 1.2 apart. "partly_exact" sees ``Y``
        itself in half of the rows that lie between two visits.
    nobs : int
        The number of rows.
    error : {"normal", "skew", "bimodal"}
        The error of that design of `simulate`.
    anchoring : float
        For "bids": the share of the way to the first bid that ``Y`` moves before
        the second answer. The model then does not hold.
    rng : int, Generator or None
        The seed.
    spread, floor, ceiling : dict, optional
        As for `simulate`. The floor lies below every threshold, and the ceiling above.

    Returns
    -------
    Simulation
        The data and the true parameters. Its formula is for `IntervalCensoredLM`.

    Examples
    --------
    >>> from csregression.datasets import simulate_intervals
    >>> simulate_intervals("bids", 500, rng=0).formula
    'delta1 + delta2 ~ x1 + x2 + x3 | T1 + T2'
    """
    choice("design", design, ("bids", "visits", "partly_exact"))
    error_law = _SCENARIOS[choice("error", error, ("normal", "skew", "bimodal"))].error
    if between("anchoring", anchoring, 0, 1, closed=True) > 0 and design != "bids":
        raise CurrentStatusError("anchoring applies to design='bids' alone. Omit it.")
    nobs = whole_number("nobs", nobs)
    rng = generator(rng)
    exog = _named_covariates(_usual_exog(rng, nobs))
    blocks = {"spread": spread, "floor": floor, "ceiling": ceiling}
    response, params = _draw_response(rng, exog, _USUAL_SLOPES, error_law, blocks)
    if design == "bids":
        columns = _ask_two_bids(rng, response, anchoring)
        formula = "delta1 + delta2 ~ x1 + x2 + x3 | T1 + T2"
    else:
        columns = _observe_at_visits(rng, response, partly_exact=design == "partly_exact")
        formula = "lower + upper ~ x1 + x2 + x3"
    return Simulation(pd.DataFrame(columns | exog), formula, params, error_law.cdf)


def _named_covariates(columns: list[np.ndarray]) -> dict[str, Floats]:
    """Return covariates as floats, under the names x1, x2, ..."""
    return {f"x{number}": column.astype(float) for number, column in enumerate(columns, start=1)}


def _ask_two_bids(rng: _Rng, response: Floats, anchoring: float) -> dict[str, np.ndarray]:
    """Return the answers, the bids and the ends of a double-bounded survey of Y (n,)."""
    first_bid = rng.integers(-2, 3, len(response)).astype(float)
    first_below = response <= first_bid
    second_bid = first_bid + np.where(first_below, -1, 1)
    anchored = response + anchoring * (first_bid - response)
    second_below = anchored <= second_bid
    lower, upper = _tightest_ends(
        np.array([first_bid, second_bid]), np.array([first_below, second_below])
    )
    return {
        "delta1": first_below.astype(int),
        "delta2": second_below.astype(int),
        "T1": first_bid,
        "T2": second_bid,
        "lower": lower,
        "upper": upper,
    }


def _observe_at_visits(rng: _Rng, response: Floats, partly_exact: bool) -> dict[str, np.ndarray]:
    """Return the ends that six visits give to Y (n,).

    If ``partly_exact``, Y itself is seen in half of the rows that lie between two visits.
    """
    gaps = rng.uniform(0.6, 1.8, (6, len(response)))
    visits = gaps.cumsum(axis=0) - 4.2
    ends = _tightest_ends(visits, response <= visits)
    if partly_exact:
        exact = np.isfinite(ends).all(axis=0) & (rng.random(len(response)) < 0.5)
        ends = np.where(exact, response, ends)
    return {"lower": ends[0], "upper": ends[1]}


def _tightest_ends(thresholds: Floats, below: Bools) -> Floats:
    """Return (2, n) the ends that m thresholds (m, n) give, where ``below`` marks ``Y <= T``."""
    lower = np.where(below, -np.inf, thresholds).max(axis=0)
    upper = np.where(below, thresholds, np.inf).min(axis=0)
    return np.array([lower, upper])


def _draw_response(
    rng: _Rng,
    exog: dict[str, Floats],
    slopes: tuple[float, ...],
    error: Any,
    blocks: dict[str, _Effects],
) -> tuple[Floats, pd.Series]:
    """Draw Y (n,) from the covariates and the law of the ``error``, and return the true parameters.

    ``blocks`` holds the coefficients of any spread, floor and ceiling. A row that belongs to the
    floor gets a Y below every threshold, and one beyond the ceiling a Y above them all.
    """
    size = len(exog["x1"])
    params = {"Intercept": error.mean() if blocks["spread"] is None else error.median()}
    params |= dict(zip(exog, slopes, strict=True))
    predictors = {}
    for block, effects in blocks.items():
        if effects is None:
            continue
        columns = exog if block == "spread" else {"Intercept": np.ones(size)} | exog
        coefficients = _checked_coefficients(block, effects, list(columns))
        params |= {f"{block}_{name}": value for name, value in coefficients.items()}
        predictors[block] = sum(value * columns[name] for name, value in coefficients.items())

    noise = error.rvs(size=size, random_state=rng)
    if "spread" in predictors:
        noise = error.median() + (noise - error.median()) * np.exp(predictors["spread"])
    response = np.array(slopes) @ np.array(list(exog.values())) + noise
    if "floor" in predictors or "ceiling" in predictors:
        # A standard logistic draw lies below a logit with just that logit's probability.
        logistic = special.logit(rng.random(size))
        response[logistic > predictors.get("ceiling", np.inf)] = _BEYOND_THRESHOLDS
        response[logistic < predictors.get("floor", -np.inf)] = -_BEYOND_THRESHOLDS
    return response, pd.Series(params, dtype=float)


#: A simulator refuses a coefficient of a spread, a floor or a ceiling of this size.
#: Checked by tests/reading/test_limits.py.
LARGEST_SIMULATED_EFFECT = 30


def _checked_coefficients(block: str, effects: Any, names: list[str]) -> dict[str, float]:
    """Check a block's coefficients against their ``names``. A bound's intercept defaults to 0."""
    if not isinstance(effects, Mapping) or not effects or not set(effects) <= set(names):
        raise CurrentStatusError(f"{block} must be a dict with keys from {names}; got {effects!r}.")
    coefficients = effects if block == "spread" else {"Intercept": 0.0, **effects}
    largest = LARGEST_SIMULATED_EFFECT
    return {name: between(block, value, -largest, largest) for name, value in coefficients.items()}
