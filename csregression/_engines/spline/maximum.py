"""The penalized MLE at which models are compared, and Akaike's criterion there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from csregression._arrays import Floats, inverse
from csregression._core.powers import ToRawScale, log_jacobian
from csregression._core.sample import Sample
from csregression._curves.interval_spline import EndColumns
from csregression._engines.protocol import Criterion, RowScoresOfTheta
from csregression._engines.spline.covariance import trend_scores
from csregression._engines.spline.solution import SplineSolution
from csregression._engines.spline.solve import (
    START_ROWS,
    fit_interval_logit,
    fit_terms_pilot,
    maximize,
)
from csregression._engines.spline.specification import bend_test, spline_tests
from csregression._inference.fit import Estimator
from csregression._inference.sandwich import Units
from csregression._inference.score_tests import ScoreTestResult, ScoreTestResults


@dataclass(frozen=True)
class PenalizedMLE:
    """A model at the maximum of its penalized likelihood, in F and theta together: a `Maximum`.

    Notes
    -----
    A parameter counts as the variance of its score over its information. That is one for
    independent individuals, and otherwise its design effect, as in Lumley and Scott (2015).
    """

    solution: SplineSolution

    @classmethod
    def of(cls, sample: Sample, known_range: tuple[float, float]) -> PenalizedMLE:
        """Fit any model's sample, under a known floor and ceiling.

        With clusters, a first fit finds their design effect, and a second counts the rows for that
        much less, so that the clusters' noise does not pass for F's detail.
        """
        first = cls.discounted(sample, known_range, 1)
        if sample.clusters is None:
            return first
        design_effect = first.units.design_effect(trend_scores(first.solution))
        return cls.discounted(sample, known_range, design_effect) if design_effect > 1 else first

    @classmethod
    def discounted(
        cls, sample: Sample, known_range: tuple[float, float], discount: float
    ) -> PenalizedMLE:
        """Fit any model's sample, with the rows counted for ``discount`` times less."""
        return cls(_maximum(_merge_equal_rows(sample.in_general_form()), known_range, discount))

    def refit(self, sample: Sample) -> PenalizedMLE:
        """Fit another model of the same rows, which count for as much as they do here."""
        return PenalizedMLE(_maximum(sample, self.known_range, self.discount))

    @property
    def sample(self) -> Sample:
        """The rows."""
        return self.solution.sample

    @property
    def known_range(self) -> tuple[float, float]:
        """The floor and the ceiling where they are not estimated."""
        return self.solution.estimator.response_range

    @property
    def theta(self) -> Floats:
        """The estimate."""
        return self.solution.theta

    def restricted(self, held: list[int]) -> PenalizedMLE:
        """Maximize the same likelihood with some entries of theta at zero."""
        theta = self.theta.copy()
        theta[held] = 0
        return PenalizedMLE(maximize(replace(self.solution, theta=theta), held=held))

    def scores(self) -> RowScoresOfTheta:
        """Return the rows' efficient scores for theta."""
        scores = self.solution.row_scores(self._profiled_columns)
        return RowScoresOfTheta(scores, inverse(self.cov), self.units)

    def tests(self, kind: str) -> ScoreTestResults:
        """Run the specification tests."""
        return spline_tests(self.solution, kind)

    def bend_score(self, bend: Callable[[Floats], Floats]) -> float:
        """Return the score test of a bend in T as a normal value, or zero if F would absorb it."""
        test = bend_test(self.solution, bend)
        if not isinstance(test, ScoreTestResult):
            return 0.0
        return float(np.copysign(special.ndtri(max(test.pvalue, 1e-300) / 2), test.step))

    @property
    def discount(self) -> float:
        """The factor by which the rows were counted for less, because of their clusters."""
        sample = self.solution.sample
        return sample.effective_nobs / sample.nobs / self.solution.scale.weight_factor

    @cached_property
    def units(self) -> Units:
        """How the rows were sampled."""
        return Units.of(self.solution.sample)

    def criterion(self, to_raw_scale: ToRawScale | None = None) -> Criterion:
        """Return the log likelihood, and the effective parameters of F and theta together."""
        parameters = self.shape_parameters + self.theta_parameters
        return Criterion(self.loglike(to_raw_scale), parameters)

    def loglike(self, to_raw_scale: ToRawScale | None = None) -> float:
        """Return the weighted log likelihood, in which an exact time counts by its density.

        The density is in T or, given ``to_raw_scale``, in that transform of it. A rounded time
        counts by its mean density, and any interval that was widened counts at its own width.
        """
        sample = self.solution.sample
        assert sample.exact is not None and sample.ends is not None
        bounded = np.flatnonzero(self.solution.ends.closed.all(axis=0))
        exact = sample.exact[bounded]
        given = sample.ends[:, bounded]
        fitted_width = np.diff(self.solution.ends.values[:, bounded], axis=0)[0]
        factors = np.where(exact, 1, given[1] - given[0]) / fitted_width
        log_factors = np.log(factors)
        if to_raw_scale is not None and exact.any():
            ends = sample.given_ends(bounded[exact])
            log_factors[exact] += log_jacobian(ends, fitted_width[exact], to_raw_scale)
        return self.solution.loglike + float(sample.weight[bounded] @ log_factors)

    @cached_property
    def shape_parameters(self) -> float:
        """The effective number of parameters of F."""
        solution = self.solution
        spline = solution.spline
        if self.units.iid:
            return spline.effective_parameters * self.discount
        scores = solution.row_scores(lambda chunk: chunk.interpolate(spline.jacobian))
        trace = float((spline.cov * self.units.score_variance(scores)).sum())
        return trace * solution.scale.weight_factor

    @cached_property
    def theta_parameters(self) -> float:
        """The effective number of parameters in theta."""
        size = len(self.solution.theta)
        if self.units.iid or not size:
            return size * self.discount
        scores = self.solution.row_scores(self._profiled_columns)
        return float((self.cov * self.units.score_variance(scores)).sum())

    @cached_property
    def cov(self) -> Floats:
        """The inverse of theta's profile information, with its prior."""
        solution = self.solution
        prior = solution.pilot.theta_prior
        assert prior is not None
        information = solution.information(self._profiled_columns, solution.minus_d_logit)
        precision = prior.precision / solution.scale.weight_factor
        return inverse((information + information.T) / 2 + precision)

    @property
    def mean_design_effect(self) -> float:
        """The mean of what a parameter counts as."""
        count = self.solution.spline.effective_parameters + len(self.solution.theta)
        return (self.shape_parameters + self.theta_parameters) / count

    @cached_property
    def _profiled_columns(self) -> EndColumns:
        """How theta moves the logit of a response, less what a refit of F absorbs."""
        solution = self.solution
        return solution.spline.project_out(solution.cached(solution.minus_d_logit))[0]


def _maximum(sample: Sample, known_range: tuple[float, float], discount: float) -> SplineSolution:
    """Maximize the penalized likelihood, with the rows' weights divided by ``discount``."""
    logistic = fit_interval_logit(sample.linear_part())
    scale = logistic.index_scale
    assert scale is not None
    discounted = replace(scale, weight_factor=scale.weight_factor / discount)
    pilot = fit_terms_pilot(replace(logistic, index_scale=discounted), sample, known_range)
    assert pilot.theta_prior is not None
    estimator = Estimator(response_range=known_range)
    solution = SplineSolution.at(estimator, pilot, sample, pilot.theta_prior.start)
    # A long sample's start is the maximum for only some of its rows.
    return maximize(solution) if len(sample.delta) > START_ROWS else solution


def _merge_equal_rows(sample: Sample) -> Sample:
    """Return equal rows as one with their total count, if that would at least halve the rows.

    Rows of counts stay apart, for the test of their dispersion.
    """
    assert sample.ends is not None and sample.exact is not None
    if sample.weighted or np.bincount(sample.row).max() > 1:
        return sample
    # Irrational multipliers make rows with equal sums all but surely equal.
    key = sample.censor + np.sqrt(np.arange(len(sample.exog)) + 2) @ sample.exog
    if len(np.unique(key)) > len(key) / 2:
        return sample
    labels: list[np.ndarray] = [sample.exact]
    if sample.zero is not None:
        labels.extend(sample.zero)
    if sample.clusters is not None:
        labels.append(sample.clusters.codes)
    order = np.lexsort([*labels, *sample.ends, key])
    table = np.vstack([*labels, sample.ends, sample.censor, sample.exog])[:, order]
    first = np.append(True, (table[:, 1:] != table[:, :-1]).any(axis=0)).nonzero()[0]
    count = np.add.reduceat(sample.count[order], first)
    return replace(sample.take(order[first]), count=count, weight=count)
