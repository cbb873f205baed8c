"""The maximum likelihood estimate by Newton's method, and a finite one where there is none."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.special import expit

from csregression._arrays import Floats, inverse
from csregression._core.factored import squares
from csregression._core.searches import StoppingRule, fisher_scoring
from csregression._curves.pilot import Pilot
from csregression._engines.parametric.likelihood import LawModel, Likelihood
from csregression._inference.parallel import with_progress


@dataclass(frozen=True)
class Penalty:
    """``weight log(4 + |A omega|^2) / 2``, for (f, p) ``directions`` A.

    It pulls as hard as ``weight`` observations however far out omega lies, so it stops a likelihood
    that rises for ever, and does not cap a steep true slope.
    """

    directions: Floats
    weight: float

    def value(self, omega: Floats) -> float:
        """Return the penalty."""
        return self.weight * float(np.log(4 + np.sum((self.directions @ omega) ** 2))) / 2

    def ridge(self, omega: Floats) -> Floats:
        """Return the (p, p) ridge that has the same gradient at omega."""
        length = np.sum((self.directions @ omega) ** 2)
        return self.weight / (4 + length) * (self.directions.T @ self.directions)


@dataclass(frozen=True)
class LawFit:
    """A likelihood with any penalties, and whether the search that led here converged.

    Attributes
    ----------
    separation : the penalty on the directions in which the responses are separated, if any.
    boundary : that on the directions which take a floor to 0 or a ceiling to 1, if any.
    supremum : with a penalty, the log likelihood that omega approaches without it.
    is_accurate : whether any quadrature in the likelihood agreed with one of half the nodes.
    """

    likelihood: Likelihood
    converged: bool = True
    separation: Penalty | None = None
    boundary: Penalty | None = None
    supremum: float | None = None
    is_accurate: bool = True

    @property
    def omega(self) -> Floats:
        """The coefficients."""
        return self.likelihood.omega

    @property
    def model(self) -> LawModel:
        """The law and the rows."""
        return self.likelihood.model

    @property
    def penalties(self) -> list[Penalty]:
        """The penalties, of which a regular fit has none."""
        return [penalty for penalty in (self.separation, self.boundary) if penalty is not None]

    @property
    def loglike(self) -> float:
        """The greatest log likelihood."""
        return self.likelihood.loglike if self.supremum is None else self.supremum

    @cached_property
    def penalized_loglike(self) -> float:
        """The function that the search maximizes."""
        return self.likelihood.loglike - sum(each.value(self.omega) for each in self.penalties)

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient of `penalized_loglike`, and its observed information."""
        gradient, information = self.likelihood.derivatives
        for penalty in self.penalties:
            ridge = penalty.ridge(self.omega)
            gradient = gradient - ridge @ self.omega
            information = information + ridge
        return gradient, information

    @cached_property
    def cov(self) -> Floats:
        """The inverse of that information, made positive definite where it is not."""
        return self.model.covariance(self.derivatives[1], _positive_inverse)

    def moved(self, step: Floats) -> LawFit:
        """Return the same problem at ``omega + step``."""
        return replace(self, likelihood=self.model.at(self.omega + step))


#: Newton's method ends when a step promises less log likelihood than this, which leaves the
#: estimate within 1e-5 of a standard error before its last step. Numerical.
TOLERANCE = 1e-10
#: It takes at most this many steps. One that diverges needs about 30. Numerical.
MAX_STEPS = 200


#: A quadrature is accurate if twice the nodes change the log likelihood by less than this, and no
#: estimate by that share of its standard error. The finer one is then far closer still. Numerical.
QUADRATURE_CHANGE = 0.02
#: Its gradient is not quite that of its value, so a step may lose this much log likelihood, and
#: the search ends after so many steps or at this tolerance. Numerical.
QUADRATURE_RULE = StoppingRule(max_steps=60, least_expected=1e-8, allowed_loss=0.01)


def fit_law(model: LawModel, starts: list[Floats], maxiter: int | None = None) -> LawFit:
    """Maximize the likelihood, and double the nodes of any quadrature until that changes little."""
    fit = _maximum(model, starts, maxiter)
    while (finer := fit.model.finer()) is not None:
        coarse, fit = fit, _maximum(finer, [fit.omega], maxiter)
        with np.errstate(all="ignore"):
            moves = np.abs(np.abs(fit.omega) - np.abs(coarse.omega))
            is_near = (moves <= QUADRATURE_CHANGE * np.sqrt(fit.cov.diagonal())).all()
        if is_near and abs(fit.loglike - coarse.loglike) < QUADRATURE_CHANGE:
            return fit
        fit = replace(fit, is_accurate=False)
    return fit


def _maximum(model: LawModel, starts: list[Floats], maxiter: int | None) -> LawFit:
    """Maximize the likelihood from each start, and penalize the best if it has no maximum."""
    rule = stopping_rule(model)
    rule = rule._replace(max_steps=maxiter or rule.max_steps)
    with np.errstate(all="ignore"):
        initial = [_widened(model, start) for start in starts]
        maxima = [newton(LawFit(likelihood), rule) for likelihood in initial]
        best = int(np.argmax([maximum.penalized_loglike for maximum in maxima]))
        separation, boundary = _flat_directions(maxima[best])
        if separation is None and boundary is None:
            return maxima[best]
        supremum = maxima[best].loglike
        # The penalty leads back from the far end slowly, so the first start is tried as well.
        candidates = [
            newton(LawFit(start, True, separation, boundary, supremum), rule)
            for start in (initial[best], maxima[best].likelihood)
        ]
    return max(candidates, key=lambda fit: (fit.converged, fit.penalized_loglike))


def fit_held(model: LawModel, starts: list[Floats], held: Floats) -> LawFit:
    """Return the greatest likelihood from some starts, keeping (h,) ``held @ omega`` at zero."""
    rule = stopping_rule(model)
    with np.errstate(all="ignore"):
        maxima = [newton(LawFit(_widened(model, start)), rule, held) for start in starts]
    return max(maxima, key=lambda maximum: maximum.loglike)


def stopping_rule(model: LawModel, tolerance: float = TOLERANCE) -> StoppingRule:
    """Return when a search of the model's likelihood ends."""
    rule = StoppingRule(MAX_STEPS) if model.sample.subjects is None else QUADRATURE_RULE
    return rule._replace(least_expected=max(rule.least_expected, tolerance))


def newton(start: LawFit, rule: StoppingRule, held: Floats | None = None) -> LawFit:
    """Maximize by Newton's method with step halving, keeping (h,) ``held @ omega`` as it is."""
    steps = with_progress(range(rule.max_steps))

    def direction(fit: LawFit) -> tuple[Floats, Floats]:
        next(steps, None)
        gradient, _ = fit.derivatives
        step = fit.cov @ gradient
        if held is not None:
            with_held = fit.cov @ held.T
            step = step - with_held @ inverse(held @ with_held) @ (held @ step)
        return gradient, step

    if not np.isfinite(start.penalized_loglike):
        return replace(start, converged=False)
    fit, ended = fisher_scoring(start, direction, LawFit.moved, rule)
    # A search also ends where no step helps, as against a floor that meets the ceiling.
    gradient, step = direction(fit)
    steps.close()
    stationary = abs(gradient @ step) < max(1e-3, rule.least_expected)
    return fit if ended and stationary else replace(fit, converged=False)


#: The logits from which an estimated floor starts. A ceiling's mirror them. Checked by the laws
#: study.
FLOOR_STARTS = (-3.0, -1.0)


def starts_from_pilot(model: LawModel, pilot: Pilot) -> list[Floats]:
    """Return omega for the law with the pilot logit's quartiles, under each start of the bounds."""
    lower, median, upper = model.law.quantile(np.array([0.25, 0.5, 0.75]))
    c = (upper - lower) / (2 * np.log(3) * pilot.unit)
    omega = np.zeros(model.size)
    omega[model.blocks["index"]] = [c, median - c * pilot.location, *(-c * pilot.slopes)]
    # A random intercept starts with a third of the variance.
    if model.sample.subjects is not None:
        omega[-1] = model.law.deviation / 3**0.5
        omega *= 1.5**0.5
    if not model.sample.terms.bounds:
        return [omega]

    starts = []
    known_floor, known_ceiling = model.known_range
    for logit in FLOOR_STARTS:
        start = omega.copy()
        margin = expit(logit) * (known_ceiling - known_floor)
        for bound in model.sample.terms.bounds:
            sign = 1 if bound == "floor" else -1
            start[model.blocks[bound].start] = sign * np.log(margin / (1 - margin))
        # Bounds take up part of what the logit saw as a slow rise.
        start[model.blocks["index"]] /= 1 - 2 * expit(logit)
        starts.append(start)
    return starts


#: A start that puts a row more than this many scales out is tried at wider scales too. Numerical.
FAR_START = 8.0


def _widened(model: LawModel, omega: Floats) -> Likelihood:
    """Return the likelihood at a start, whose scale is widened while far rows make that better.

    A known scale is put in its place instead.
    """
    if model.sigma is not None:
        scaled = omega.copy()
        scaled[model.in_index] /= omega[0] * model.sigma
        return model.at(scaled)
    likelihood = model.at(omega)
    while np.abs(likelihood.z).max() > FAR_START:
        wider = likelihood.omega.copy()
        wider[model.in_index] /= 3
        trial = model.at(wider)
        if not trial.loglike > likelihood.loglike and np.isfinite(likelihood.loglike):
            break
        likelihood = trial
    return likelihood


def _positive_inverse(information: Floats) -> Floats:
    """Invert a symmetric matrix, with any negative eigenvalue turned positive.

    Newton's step then leads uphill also where the likelihood is not concave.
    """
    if not np.isfinite(information).all():
        return np.full(information.shape, np.nan)
    if not linalg.lapack.dpotrf(information)[1]:
        return inverse(information)
    scale = np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-200))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    vectors = vectors / scale[:, None]
    return (vectors / np.maximum(np.abs(values), 1e-8)) @ vectors.T


#: A direction is flat if the information on a move across the covariates' range is less than this.
#: The tolerance leaves under 1e-7 where the likelihood rises for ever. Numerical.
FLAT_INFORMATION = 1e-5
#: The weight of the penalty on each flat direction, in observations. The estimate then expects
#: about a fifth of a response where there was none. Checked by the laws study.
SEPARATION_PENALTY = 1.0
#: The same for a floor at 0 or a ceiling at 1, which is then within about 1e-4 of it. Numerical.
BOUNDARY_PENALTY = 0.01


def _flat_directions(fit: LawFit) -> tuple[Penalty | None, Penalty | None]:
    """Return a penalty on the directions without information: for the index, and for the bounds."""
    model = fit.model
    weight = model.sample.weight
    sums_of_squares = np.concatenate(
        [squares(d, weight).diagonal() for d in model.designs.values()]
    )
    if not (fit.cov.diagonal()[: model.fixed_size] * sums_of_squares).max() > 1 / FLAT_INFORMATION:
        return None, None

    ranges = model.column_ranges
    information = fit.derivatives[1] / np.outer(ranges, ranges)
    in_bounds = np.zeros(model.size, dtype=bool)
    for bound in model.sample.terms.bounds:
        in_bounds[model.blocks[bound]] = True

    def penalty_within(used: np.ndarray, weight_each: float) -> Penalty | None:
        values, vectors = np.linalg.eigh(information[np.ix_(used, used)])
        flat = np.abs(values) < FLAT_INFORMATION
        if not flat.any():
            return None
        directions = np.zeros((flat.sum(), model.size))
        directions[:, used] = vectors[:, flat].T
        return Penalty(directions * ranges, weight_each * flat.sum())

    separation = penalty_within(model.free & ~in_bounds, SEPARATION_PENALTY)
    return separation, penalty_within(in_bounds, BOUNDARY_PENALTY)
