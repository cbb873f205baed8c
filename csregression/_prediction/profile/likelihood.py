"""The penalized likelihood of a small design, in the spline's coefficients and theta together.

A *step* (r + p,) is a change of those from the fit. The log of the slope of F's logit is linear in
the coefficients, so the curve's own table gives F at any step. Beyond the table the logit goes on
at its last slope.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats, inverse
from csregression._core.bounds import nonresponse_probability, response_probability
from csregression._core.scoring import StoppingRule, fisher_scoring
from csregression._core.terms import LinearPredictors
from csregression._curves.curve import Curve

#: A search takes at most so many steps, and ends when they promise less log likelihood than this
#: share of the squared critical value. Numerical.
PROFILE_STEPS = 60
PROFILE_TOLERANCE = 2e-4


class DesignLikelihood:
    """The likelihood of a curve's `SmallDesign`, whose points have these fitted ``predictors``."""

    def __init__(self, curve: Curve, predictors: LinearPredictors) -> None:
        assert curve.small_design is not None
        self.curve = curve
        self.design = curve.small_design
        self.predictors = predictors
        self.coefficient_count = curve.d_logit.shape[1]
        self.rises = np.diff(curve.logit).clip(1e-300)
        self.d_log_rises = (curve.d_log_rate[1:] + curve.d_log_rate[:-1]) / 2
        # The second coefficient scales the rises, which are summed from where it has no effect.
        from_centre = curve.d_logit[:-1, 1]
        self.share_below_centre = (-from_centre / self.rises).clip(0, 1)

    def at(self, step: Floats) -> DesignPoint:
        """Return the model at a step from the fit."""
        return DesignPoint(self, step)

    @cached_property
    def maximum(self) -> DesignPoint:
        """The model of greatest penalized likelihood, found by Fisher scoring."""
        rule = StoppingRule(PROFILE_STEPS, least_expected=PROFILE_TOLERANCE)
        maximum, _ = fisher_scoring(
            self.at(np.zeros(len(self.curve.cov))),
            lambda point: (point.score, point.cov @ point.score),
            lambda point, change: self.at(point.step + change),
            rule,
        )
        return maximum


@dataclass(frozen=True)
class DesignPoint:
    """The model at one ``step`` from the fit."""

    likelihood: DesignLikelihood
    step: Floats

    @cached_property
    def penalized_loglike(self) -> float:
        """The log likelihood and the log of the prior, over the dispersion."""
        design = self.likelihood.design
        response, none, _ = self._probabilities
        loglike = design.events @ np.log(response) + design.nonevents @ np.log(none)
        distance = design.from_prior_mean + self.step
        return float(loglike - distance @ design.prior_precision @ distance / 2) / design.dispersion

    @cached_property
    def score(self) -> Floats:
        """(r + p,) the gradient of `penalized_loglike`."""
        design = self.likelihood.design
        response, none, d_response = self._probabilities
        of_counts = (design.events / response - design.nonevents / none) @ d_response
        of_prior = design.prior_precision @ (design.from_prior_mean + self.step)
        return (of_counts - of_prior) / design.dispersion

    @cached_property
    def cov(self) -> Floats:
        """The inverse of its expected information, with a ridge against separated slopes."""
        design = self.likelihood.design
        response, none, d_response = self._probabilities
        weight = (design.events + design.nonevents) / (response * none)
        information = (d_response.T * weight) @ d_response + design.prior_precision
        ridge = np.zeros(len(self.step))
        slopes = self.likelihood.predictors.terms.blocks["slopes"]
        reach = np.ptp(self.likelihood.curve.nodes) / np.ptp(design.exog[:, slopes], axis=0)
        ridge[self.likelihood.coefficient_count :][slopes] = reach**-2.0
        return design.dispersion * inverse(information + np.diag(ridge))

    def quantile(self, level: float, person: Floats) -> tuple[float, Floats]:
        """Return the Y at which F's logit is ``level`` for a person (1, k), and its gradient."""
        nodes = self.likelihood.curve.nodes
        logits, rises = self._table
        cell = int(np.clip(logits.searchsorted(level) - 1, 0, len(rises) - 1))
        width = nodes[cell + 1] - nodes[cell]
        position = np.array([nodes[cell] + width * (level - logits[cell]) / rises[cell]])
        predictors = self._moved(person)
        index = position - self._origin_change
        _, d_logit, rate = self._logits(position, predictors, index)
        y = predictors.y_at(index).item()
        return y, -np.ravel(predictors.scale)[0] * d_logit[0] / rate[0]

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """(N,) F's logit at the nodes, and (N - 1,) its rises between them."""
        likelihood = self.likelihood
        change = self.step[: likelihood.coefficient_count]
        log_factors = (likelihood.d_log_rises @ change).clip(-50, 50)
        rises = likelihood.rises * np.exp(log_factors)
        more_below = (rises - likelihood.rises) @ likelihood.share_below_centre
        first = likelihood.curve.logit[0] + change[0] - more_below
        return np.append(first, first + rises.cumsum()), rises

    @cached_property
    def _origin_change(self) -> float:
        """What takes the index at this step to a position in the table, whose origin moves too."""
        likelihood = self.likelihood
        change = self.step[likelihood.coefficient_count :]
        of_median = change[-1] if "spread" in likelihood.predictors.terms else 0
        return float(likelihood.curve.centre @ change - of_median)

    def _moved(self, exog: Floats) -> LinearPredictors:
        """Return the linear predictors of these covariates at this step."""
        fitted = self.likelihood.predictors
        theta = fitted.theta + self.step[self.likelihood.coefficient_count :]
        return fitted.terms.predictors(theta, exog, fitted.centre, fitted.known_range)

    def _logits(
        self, position: Floats, predictors: LinearPredictors, index: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return F's logit at (n,) positions in the table, its gradient, and its slope there."""
        likelihood = self.likelihood
        nodes = likelihood.curve.nodes
        logits, rises = self._table
        cell = (nodes.searchsorted(position) - 1).clip(0, len(rises) - 1)
        width = nodes[cell + 1] - nodes[cell]
        fraction = (position - nodes[cell]) / width
        rate = rises[cell] / width

        share_below = (np.arange(len(rises)) < cell[:, None]) - likelihood.share_below_centre
        share_below[np.arange(len(cell)), cell] += fraction
        d_coef = (share_below * rises) @ likelihood.d_log_rises
        d_coef[:, 0] = 1
        d_position = likelihood.curve.centre - predictors.effective_covariates(index)
        gradient = np.hstack([d_coef, rate[:, None] * d_position])
        return logits[cell] + fraction * rises[cell], gradient, rate

    @cached_property
    def _probabilities(self) -> tuple[Floats, Floats, Floats]:
        """(m,) the probabilities of a response and of none, and (m, r + p) the first's gradient."""
        design = self.likelihood.design
        predictors = self._moved(design.exog)
        is_control = np.isinf(design.censor)
        index = predictors.index(np.where(is_control, 0, design.censor))
        logit, d_logit, _ = self._logits(index + self._origin_change, predictors, index)
        logit[is_control] = -np.inf
        cdf, survival = expit(logit), expit(-logit)
        floor, ceiling = predictors.response_range
        d_response = ((ceiling - floor) * cdf * survival)[:, None] * d_logit
        if predictors.terms.bounds:
            by_bounds = predictors.gradient(predictors.d_probability(cdf), cdf.shape)
            d_response[:, self.likelihood.coefficient_count :] += by_bounds
        response = response_probability(cdf, floor, ceiling).clip(1e-100)
        return response, nonresponse_probability(survival, floor, ceiling).clip(1e-100), d_response
