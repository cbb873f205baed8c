"""The log likelihood of a named law, in the coefficients that a probit has.

Those are Olsen's (1978), in which the likelihood without further terms is concave:

    z = (c T + beta_0 + beta'X) exp(-g'Z),

with T, X and Z centred. So the scale at the mean of Z is 1 / c, and the slopes are -beta / c. The
vector *omega* holds c, beta_0, beta, g and the coefficients of the floor's and the ceiling's logit.
A random intercept adds a last entry; see `quadrature`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import expit

from csregression._arrays import Bools, Floats, Ints, weighted_quantile
from csregression._core.factored import products, squares, stack
from csregression._core.laws import LAWS, Law
from csregression._core.sample import Sample
from csregression._core.terms import BOUNDS, FULL_RANGE

# Each row's log likelihood under a named law, and its first two derivatives.
#
# Let z be the standardized error at a row's reference end, and k one over its scale. The row's
# *mass* is ``G(z)`` or ``1 - G(z)`` if one end is open, ``G(z) - G(z - k width)`` if neither is,
# and ``k g(z)`` if Y is exact. Under a floor and a ceiling its likelihood is
#
#     floor [open below] + (1 - ceiling) [open above] + (ceiling - floor) mass.


@dataclass(frozen=True)
class Observations:
    """What is known of each of n rows' Y.

    Attributes
    ----------
    reference : (n,) the upper end or, if that is open, the lower one.
    below, above, between, exact : the rows whose mass lies below the reference, above it, within
        ``width`` below it, and at it. Any other row has a dose or an amount of zero.
    width : (n,) the length of each bounded interval. It is 1 for an exact Y, so that a very narrow
        interval can count as its density times its width.
    open_below, open_above : (n,) whether the interval holds the floor, and the ceiling.
    no_mass : the rows whose Y is zero under a log, which only a floor can explain.
    """

    reference: Floats
    below: Ints
    above: Ints
    between: Ints
    exact: Ints
    width: Floats
    open_below: Bools
    open_above: Bools
    no_mass: Ints

    @classmethod
    def of(cls, sample: Sample, narrow: float) -> Observations:
        """Sort the rows by their kind of censoring. An interval under ``narrow`` is an exact Y."""
        if sample.ends is None:
            event = sample.delta == 1
            none = np.zeros(0, dtype=np.intp)
            below, above = event.nonzero()[0], (~event).nonzero()[0]
            return cls(sample.censor, below, above, none, none, np.zeros(0), event, ~event, none)

        lower, upper = sample.ends
        open_below = lower == -np.inf
        open_above = upper == np.inf
        # G is zero at the log of zero, whatever value stands there.
        lower_zero, upper_zero = (
            np.zeros((2, len(lower)), bool) if sample.zero is None else sample.zero
        )
        no_mass = upper_zero & ~open_above
        has_lower = ~open_below & ~lower_zero
        has_upper = ~open_above & ~upper_zero

        bounded = has_lower & has_upper
        width = np.subtract(upper, lower, out=np.ones(len(lower)), where=bounded)
        exact = bounded & (width < narrow)
        reference = np.where(open_above, lower, upper)
        reference[exact] -= width[exact] / 2
        width[width == 0] = 1
        return cls(
            reference=reference,
            below=(has_upper & ~has_lower).nonzero()[0],
            above=(has_lower & ~has_upper).nonzero()[0],
            between=(bounded & ~exact).nonzero()[0],
            exact=exact.nonzero()[0],
            width=width,
            open_below=open_below,
            open_above=open_above,
            no_mass=no_mass.nonzero()[0],
        )

    @property
    def any_bounded(self) -> bool:
        """Whether some row has two finite ends, so that its mass depends on k itself."""
        return bool(len(self.between) or len(self.exact))


class MassDerivatives(NamedTuple):
    """(n,) the derivatives of the log mass in z and k. Those in k are 0 if no row has any."""

    z: Floats
    k: Any
    zz: Floats
    zk: Any
    kk: Any


def log_mass(law: Law, outcomes: Observations, z: Floats, k: Any) -> Floats:
    """Return (n,) the log of each row's mass, for one k or one a row."""
    log = np.zeros(len(z))
    log[outcomes.below] = law.log_cdf(z[outcomes.below])
    log[outcomes.above] = law.log_survival(z[outcomes.above])
    log[outcomes.no_mass] = -np.inf
    if outcomes.any_bounded:
        length = k * outcomes.width
        rows = outcomes.between
        log[rows] = _log_mass_between(law, z[rows] - length[rows], z[rows])
        rows = outcomes.exact
        log[rows] = law.log_density(z[rows]) + np.log(length[rows])
    return log


def mass_derivatives(
    law: Law, outcomes: Observations, z: Floats, k: Any, log: Floats
) -> MassDerivatives:
    """Differentiate the `log_mass`, which is known to be ``log``."""
    # The density at the reference end over the mass, with the sign by which that end adds mass.
    ratio = np.zeros(len(z))
    for rows, sign in ((outcomes.below, 1), (outcomes.above, -1), (outcomes.between, 1)):
        ratio[rows] = sign * np.exp(law.log_density(z[rows]) - log[rows])
    slope = law.log_density_slope(z)
    d_z = ratio
    d_zz = ratio * (slope - ratio)
    if not outcomes.any_bounded:
        return MassDerivatives(d_z, 0.0, np.minimum(d_zz, 0), 0.0, 0.0)

    k = np.broadcast_to(k, z.shape)
    d_k, d_zk, d_kk = np.zeros((3, len(z)))
    rows = outcomes.between
    width = outcomes.width[rows]
    lower = z[rows] - k[rows] * width
    lower_ratio = np.exp(law.log_density(lower) - log[rows])
    lower_term = lower_ratio * law.log_density_slope(lower)
    upper_term = ratio[rows] * slope[rows]
    d_z[rows] -= lower_ratio
    d_k[rows] = width * lower_ratio
    d_zz[rows] = upper_term - lower_term - d_z[rows] ** 2
    d_zk[rows] = width * lower_term - d_z[rows] * d_k[rows]
    d_kk[rows] = -(width**2) * lower_term - d_k[rows] ** 2

    rows = outcomes.exact
    d_z[rows] = slope[rows]
    d_k[rows] = 1 / k[rows]
    d_zz[rows] = law.log_density_curvature(z[rows])
    d_kk[rows] = -(d_k[rows] ** 2)
    return MassDerivatives(d_z, d_k, np.minimum(d_zz, 0), d_zk, d_kk)


def _log_mass_between(law: Law, lower: Floats, upper: Floats) -> Floats:
    """Return ``log(G(upper) - G(lower))``, from the nearer tail so that far masses keep digits."""
    larger = np.empty(len(lower))
    smaller = np.empty(len(lower))
    left = (lower + upper < 0).nonzero()[0]
    larger[left] = law.log_cdf(upper[left])
    smaller[left] = law.log_cdf(lower[left])
    right = (~(lower + upper < 0)).nonzero()[0]
    larger[right] = law.log_survival(lower[right])
    smaller[right] = law.log_survival(upper[right])
    return larger + np.log(-np.expm1(np.minimum(smaller - larger, -1e-300)))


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
    sigma : the scale, if it is known. The first entry of omega then stays at one over it.
    """

    dist: str
    sample: Sample
    known_range: tuple[float, float]
    unit: float
    sigma: float | None = None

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
        return np.append(ranges, np.ones(self.size - self.fixed_size))

    @property
    def fixed_size(self) -> int:
        """The number of parameters of the linear predictors."""
        return sum(map(len, self.designs.values()))

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.fixed_size

    @property
    def in_index(self) -> Bools:
        """(p,) marks the entries of omega that are proportional to one over the scale."""
        positions = np.arange(self.size)
        return (positions < self.blocks["index"].stop) | (positions >= self.fixed_size)

    def linear_predictor(self, name: str) -> tuple[Any, slice]:
        """Return the columns of a linear predictor, and its positions in omega.

        A row's k depends on "c" alone, and a random intercept on "lambda".
        """
        if name in self.designs:
            return self.designs[name], self.blocks[name]
        position = 0 if name == "c" else self.fixed_size
        return np.ones((1, len(self.sample.weight))), slice(position, position + 1)

    def information(self, second: dict[tuple[str, str], Floats]) -> Floats:
        """Return (p, p) the observed information, from the rows' ``second`` derivatives."""
        information = np.zeros((self.size, self.size))
        for names, derivative in second.items():
            (left, rows), (right, columns) = map(self.linear_predictor, names)
            weight = self.sample.weight * derivative
            if names[0] == names[1]:
                information[rows, rows] -= squares(left, weight)
            else:
                cross = products(left, weight, right)
                information[rows, columns] -= cross
                information[columns, rows] -= cross.T
        return information

    def finer(self) -> LawModel | None:
        """Return the same model with a more exact likelihood, or None if there is none."""
        return None

    def coarser(self) -> LawModel:
        """Return the same model with a cheaper likelihood, if one is exact enough."""
        return self

    @property
    def free(self) -> Bools:
        """(p,) marks the entries of omega that are estimated."""
        return np.arange(self.size) >= (self.sigma is not None)

    def covariance(self, information: Floats, invert: Callable[[Floats], Floats]) -> Floats:
        """Return the inverse of the information on the `free` entries, and zero elsewhere."""
        if self.sigma is None:
            return invert(information)
        return np.pad(invert(information[1:, 1:]), [(1, 0), (1, 0)])

    @property
    def has_bounds(self) -> bool:
        """Whether there is a floor or a ceiling, known or estimated."""
        return bool(self.sample.terms.bounds) or self.known_range != FULL_RANGE

    def at(self, omega: Floats) -> Likelihood:
        """Return the likelihood at these coefficients."""
        return Likelihood(self, omega)


class Part(NamedTuple):
    """The rows' likelihood at one value of a random intercept, and that value's probability.

    That is given the data, for (n,) each row's subject and for (J,) each subject.
    """

    likelihood: Likelihood
    row_share: Any = 1.0
    share: Any = 1.0


@dataclass(frozen=True)
class Likelihood:
    """A `LawModel` at one omega. Arrays of shape (n,) are numbers where all rows agree.

    Attributes
    ----------
    w, given_index : (n,) the value of any standardized random intercept, and the index with it.
    """

    model: LawModel
    omega: Floats
    w: Any = 0.0
    given_index: Floats | None = None

    def parts(self) -> Iterator[Part]:
        """Yield the likelihoods of the rows, of which this one is the mixture."""
        yield Part(self)

    @cached_property
    def index(self) -> Floats:
        """(n,) ``c T + beta_0 + beta'X`` at each row's reference end."""
        return self._predictor("index") if self.given_index is None else self.given_index

    @cached_property
    def per_spread(self) -> Any:
        """(n,) ``exp(-g'Z)``."""
        if "spread" not in self.model.blocks:
            return 1.0
        return np.exp(-self._predictor("spread").clip(-30, 30))

    @cached_property
    def z(self) -> Floats:
        """(n,) the standardized error at each row's reference end."""
        return self.index * self.per_spread if "spread" in self.model.blocks else self.index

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
        total = self._total()
        return -np.inf if np.isnan(total) else total

    def _total(self) -> float:
        """Return the weighted sum of the rows' log likelihoods."""
        return float(self.model.sample.weight @ self.row_loglikes)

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
        first, second = self.row_derivatives()
        gradient = np.zeros(len(self.omega))
        for name, derivative in first.items():
            design, block = model.linear_predictor(name)
            gradient[block] += design @ (model.sample.weight * derivative)
        return gradient, model.information(second)

    def row_derivatives(self) -> tuple[dict[str, Floats], dict[tuple[str, str], Floats]]:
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


# Between a probit's coefficients, omega, and the parameters in the units of T.
#
# The reported parameters are the intercept, the slopes, the coefficients of any spread, floor and
# ceiling, and last the log of the scale. Their *centred* form has each constant at the mean
# covariates in place of at zero, and ends in the standard deviation of any random intercept.


def to_params(sample: Sample, omega: Floats) -> Floats:
    """Return the reported parameters."""
    change = sample.terms.uncentring(sample.exog_centre)
    location = slice(0, 1 + slope_count(sample))
    centred = np.append(omega[1 : len(change)], -np.log(omega[0]))
    centred[location] /= -omega[0]
    centred[0] += sample.censor_centre
    return change @ centred


def to_omega(sample: Sample, params: Floats, sd_random: float = 0.0) -> Floats:
    """Return omega, from the reported parameters and the deviation of any random intercept."""
    centred = np.linalg.solve(sample.terms.uncentring(sample.exog_centre), params)
    centred[0] -= sample.censor_centre
    c = np.exp(-centred[-1])
    centred[: 1 + slope_count(sample)] *= -c
    return np.concatenate([[c], centred[:-1], [] if sample.subjects is None else [c * sd_random]])


def uncentring(sample: Sample) -> Floats:
    """Return the matrix from the centred parameters to the reported ones and any deviation."""
    change = sample.terms.uncentring(sample.exog_centre)
    return change if sample.subjects is None else linalg.block_diag(change, 1)


def centred_jacobian(sample: Sample, omega: Floats) -> Floats:
    """Return the derivative of the centred parameters in omega."""
    count = 1 + slope_count(sample)
    size = len(omega) - (sample.subjects is not None)
    jacobian = np.zeros((len(omega), len(omega)))
    jacobian[:size, :size] = np.eye(size, k=1)
    jacobian[:count] /= -omega[0]
    jacobian[:count, 0] = omega[1 : count + 1] / omega[0] ** 2
    jacobian[size - 1, 0] = -1 / omega[0]
    if sample.subjects is not None:
        jacobian[-1, [0, -1]] = -omega[-1] / omega[0] ** 2, 1 / omega[0]
    return jacobian


def params_jacobian(sample: Sample, omega: Floats) -> Floats:
    """Return the derivative of the reported parameters in omega."""
    change = sample.terms.uncentring(sample.exog_centre)
    return change @ centred_jacobian(sample, omega)[: len(change)]


def slope_count(sample: Sample) -> int:
    """Return the number of columns of X."""
    return len(sample.terms.columns["slopes"]) if sample.terms else len(sample.exog)
