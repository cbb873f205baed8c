"""The log likelihood of a named law, in the coefficients that a probit has.

Those are Olsen's (1978), in which the likelihood without further terms is concave:

    z = (c T + beta_0 + beta'X) exp(-g'Z),

with T, X and Z centred. So the scale at the mean of Z is 1 / c, and the slopes are -beta / c. The
vector *omega* holds c, beta_0, beta, g and the coefficients of the floor's and the ceiling's logit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats, weighted_quantile
from csregression._core.bounds import BOUNDS, FULL_RANGE
from csregression._core.factored import products, squares, stack
from csregression._core.laws import LAWS, Law
from csregression._core.sample import Sample
from csregression._engines.parametric.rows import (
    MassDerivatives,
    Observations,
    log_mass,
    mass_derivatives,
)

#: An interval narrower than this many of the logit's scales counts by its density. Numerical.
NARROW_WIDTH = 1e-5


@dataclass(frozen=True)
class LawModel:
    """A named law for a sample.

    Attributes
    ----------
    dist : the law's name.
    known_range : the floor and the ceiling where they are not estimated.
    unit : a rough scale of the error, against which an interval counts as narrow.
    """

    dist: str
    sample: Sample
    known_range: tuple[float, float]
    unit: float

    @property
    def law(self) -> Law:
        """The standard distribution of the error."""
        return LAWS[self.dist]

    @cached_property
    def outcomes(self) -> Observations:
        """The rows by their kind of censoring."""
        return Observations.of(self.sample, NARROW_WIDTH * self.unit)

    @cached_property
    def designs(self) -> dict[str, Any]:
        """The (q, n) columns of each linear predictor: "index", and any further blocks."""
        sample = self.sample
        ones = np.ones(len(sample.weight))
        exog = sample.exog[sample.terms.columns["slopes"]] if sample.terms else sample.exog
        designs = {"index": stack(np.array([self.outcomes.reference, ones]), exog)}
        if "spread" in sample.terms:
            designs["spread"] = sample.exog[sample.terms.columns["spread"]]
        for bound in sample.terms.bounds:
            designs[bound] = np.vstack([ones, sample.exog[sample.terms.columns[bound]]])
        return designs

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """The positions in omega of each linear predictor's coefficients."""
        blocks = {}
        start = 0
        for name, design in self.designs.items():
            blocks[name] = slice(start, start + len(design))
            start += len(design)
        return blocks

    @cached_property
    def column_ranges(self) -> Floats:
        """(p,) the range of each column of the designs, less outliers; 1 for a constant."""
        ranges = []
        for design in self.designs.values():
            for column in design:
                low, high = (weighted_quantile(column, self.sample.weight, q) for q in (0.05, 0.95))
                ranges.append(high - low or np.ptp(column) or 1.0)
        return np.array(ranges)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(map(len, self.designs.values()))

    @property
    def has_bounds(self) -> bool:
        """Whether there is a floor or a ceiling, known or estimated."""
        return bool(self.sample.terms.bounds) or self.known_range != FULL_RANGE

    def at(self, omega: Floats) -> Likelihood:
        """Return the likelihood at these coefficients."""
        return Likelihood(self, omega)


@dataclass(frozen=True)
class Likelihood:
    """A `LawModel` at one omega. Arrays of shape (n,) are numbers where all rows agree."""

    model: LawModel
    omega: Floats

    @cached_property
    def per_spread(self) -> Any:
        """(n,) ``exp(-g'Z)``."""
        if "spread" not in self.model.blocks:
            return 1.0
        return np.exp(-self._predictor("spread").clip(-30, 30))

    @cached_property
    def z(self) -> Floats:
        """(n,) the standardized error at each row's reference end."""
        index = self._predictor("index")
        return index * self.per_spread if "spread" in self.model.blocks else index

    @property
    def k(self) -> Any:
        """(n,) one over each row's scale."""
        return self.omega[0] * self.per_spread

    @cached_property
    def response_range(self) -> tuple[Any, Any]:
        """(n,) each row's floor, and its ceiling."""
        floor, ceiling = (
            expit(self._predictor(bound).clip(-35, 35)) if bound in self.model.blocks else known
            for bound, known in zip(BOUNDS, self.model.known_range, strict=True)
        )
        return floor, ceiling

    @cached_property
    def loglike(self) -> float:
        """The weighted log likelihood, or minus infinity where omega is no model."""
        floor, ceiling = self.response_range
        if np.any(ceiling <= floor) or (self.omega[0] <= 0 and self.model.outcomes.any_bounded):
            return -np.inf
        total = float(self.model.sample.weight @ self.row_loglikes)
        return -np.inf if np.isnan(total) else total

    @cached_property
    def row_loglikes(self) -> Floats:
        """(n,) the log likelihood of one individual of each row."""
        if not self.model.has_bounds:
            return self._log_mass
        outcomes = self.model.outcomes
        floor, ceiling = self.response_range
        in_bounds = floor * outcomes.open_below + (1 - ceiling) * outcomes.open_above
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(in_bounds), np.log(ceiling - floor) + self._log_mass)

    def response_probability(self) -> Floats:
        """Return (n,) the probability of a response at each row's one threshold."""
        of_own_response = np.exp(self.row_loglikes)
        return np.where(self.model.sample.delta == 1, of_own_response, 1 - of_own_response)

    @cached_property
    def mass(self) -> MassDerivatives:
        """The derivatives of the log of each row's mass, in z and k."""
        model = self.model
        return mass_derivatives(model.law, model.outcomes, self.z, self.k, self._log_mass)

    @cached_property
    def posterior(self) -> Any:
        """(n,) the probability that a row lies between the floor and the ceiling, given its Y."""
        if not self.model.has_bounds:
            return 1.0
        floor, ceiling = self.response_range
        return (ceiling - floor) * self._mass_share

    @cached_property
    def bound_scores(self) -> dict[str, Floats]:
        """(n,) the derivative of each row's log likelihood in the logit of each estimated bound."""
        outcomes = self.model.outcomes
        scores = {}
        for bound, d_bound in self._d_bounds.items():
            holds_bound = outcomes.open_below if bound == "floor" else outcomes.open_above
            per_likelihood = np.exp(
                -self.row_loglikes, out=np.zeros(len(self.z)), where=holds_bound
            )
            sign = 1 if bound == "floor" else -1
            scores[bound] = sign * d_bound * (per_likelihood - self._mass_share)
        return scores

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient of the log likelihood in omega, and the observed information."""
        model = self.model
        weight = model.sample.weight
        first, second = self._row_derivatives()
        # The row's k depends on c alone, which is the first coefficient of the index.
        designs = (
            model.designs | {"c": np.ones((1, len(weight)))} if "c" in first else model.designs
        )
        blocks = model.blocks | {"c": slice(0, 1)}

        gradient = np.zeros(len(self.omega))
        for name, derivative in first.items():
            gradient[blocks[name]] += designs[name] @ (weight * derivative)
        information = np.zeros((len(self.omega), len(self.omega)))
        for (left, right), derivative in second.items():
            if left == right:
                information[blocks[left], blocks[left]] -= squares(
                    designs[left], weight * derivative
                )
            else:
                cross = products(designs[left], weight * derivative, designs[right])
                information[blocks[left], blocks[right]] -= cross
                information[blocks[right], blocks[left]] -= cross.T
        return gradient, information

    def _row_derivatives(self) -> tuple[dict[str, Floats], dict[tuple[str, str], Floats]]:
        """Return the rows' first and second derivatives in the linear predictors, and in c."""
        first, second = self._mass_in_predictors()
        if not self.model.has_bounds:
            return first, second

        # The mass is one part of a mixture, and counts by its posterior probability.
        posterior = self.posterior
        for left, right in second:
            uncertainty = (1 - posterior) * first[left] * first[right]
            second[left, right] = posterior * (second[left, right] + uncertainty)
        floor, ceiling = self.response_range
        scores = self.bound_scores
        for bound, score in scores.items():
            sign, level = (1, floor) if bound == "floor" else (-1, ceiling)
            d_posterior = -sign * self._d_bounds[bound] * self._mass_share - posterior * score
            for name, derivative in first.items():
                second[name, bound] = d_posterior * derivative
            second[bound, bound] = (1 - 2 * level) * score - score**2
        if len(scores) == 2:
            second["floor", "ceiling"] = -scores["floor"] * scores["ceiling"]
        return {name: posterior * derivative for name, derivative in first.items()} | scores, second

    def _mass_in_predictors(self) -> tuple[dict[str, Floats], dict[tuple[str, str], Floats]]:
        """Carry the derivatives of the log mass from z and k to the index, c and ``g'Z``."""
        mass = self.mass
        bounded = self.model.outcomes.any_bounded
        if "spread" not in self.model.blocks:
            first = {"index": mass.z}
            second = {("index", "index"): mass.zz}
            if bounded:
                first["c"] = mass.k
                second |= {("index", "c"): mass.zk, ("c", "c"): mass.kk}
            return first, second

        # Both z and k are proportional to exp(-g'Z).
        z, k, per = self.z, self.k, self.per_spread
        along_z = mass.z + z * mass.zz + k * mass.zk
        along_k = mass.k + z * mass.zk + k * mass.kk
        first = {"index": per * mass.z, "spread": -(z * mass.z + k * mass.k)}
        second = {
            ("index", "index"): per**2 * mass.zz,
            ("index", "spread"): -per * along_z,
            ("spread", "spread"): z * along_z + k * along_k,
        }
        if bounded:
            first["c"] = per * mass.k
            second["index", "c"] = per**2 * mass.zk
            second["c", "c"] = per**2 * mass.kk
            second["c", "spread"] = -per * along_k
        return first, second

    def _predictor(self, name: str) -> Floats:
        """Return (n,) one linear predictor."""
        return self.omega[self.model.blocks[name]] @ self.model.designs[name]

    @cached_property
    def _log_mass(self) -> Floats:
        """(n,) the log of each row's mass."""
        return log_mass(self.model.law, self.model.outcomes, self.z, self.k)

    @cached_property
    def _mass_share(self) -> Floats:
        """(n,) each row's mass over its likelihood."""
        return np.exp(self._log_mass - self.row_loglikes)

    @cached_property
    def _d_bounds(self) -> dict[str, Floats]:
        """(n,) the derivative of each estimated bound in its logit."""
        levels = dict(zip(BOUNDS, self.response_range, strict=True))
        return {name: levels[name] * (1 - levels[name]) for name in self.model.sample.terms.bounds}
