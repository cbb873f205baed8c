"""What an estimated first stage adds to the errors of the second, and the test of its instruments.

An error in the first stage's coefficients moves the controls, and so each row's index. A named
law's likelihood says exactly how its maximum follows, which gives the sandwich of both stages
stacked. With F unknown a logit says so in its place. The controls' error is then almost a linear
function of the covariates and T, which any estimator takes up alike.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from csregression._arrays import Floats, inverse
from csregression._core.factored import products
from csregression._core.sample import Sample
from csregression._curves.pilot import Pilot
from csregression._engines.parametric.covariance import LawScores
from csregression._engines.parametric.likelihood import (
    LawModel,
    centred_jacobian,
    slope_count,
    to_params,
)
from csregression._engines.parametric.mle import LawFit, fit_law, starts_from_pilot
from csregression._engines.parametric.specification import scores_of_covariates
from csregression._inference.first_stage import FirstStage, FirstStageFit, first_stage_scores
from csregression._inference.fit import Estimate
from csregression._inference.sandwich import (
    ScoreFactors,
    Units,
    feasible_cross_covariance,
)
from csregression._inference.score_tests import (
    Hypothesis,
    ScoreMoments,
    ScoreTestResult,
    score_tests,
)

#: The controls' part in Y is put in bins this share of the error's standard deviation wide, which
#: leaves four digits. Numerical.
UNSEEN_STEP = 0.5
#: With F unknown, the test of the instruments lets the logit bend by these powers of its index.
#: Checked by the instruments study.
FREE_BENDS = (2, 3, 4, 5)


@dataclass(frozen=True)
class ControlFunction:
    """The two stages of an ``estimate``, whose ``sample`` has the controls as its last slopes."""

    estimate: Estimate
    sample: Sample
    pilot: Pilot
    first: FirstStageFit

    def added_errors(self, own_cov: Floats) -> tuple[FirstStage, Floats, Floats]:
        """Return the first stage's record, and what it adds to ``cov`` and to ``scale_cov``."""
        estimate, sample = self.estimate, self.sample
        added = self._added_cov
        location = to_params(sample, self._second.omega)[0]
        to_reported = sample.terms.uncentring(sample.exog_centre)[: len(own_cov)]
        # F's mean lies apart from the logit's centre, and so moves with the scale too.
        to_reported[0, -1] += estimate.params[0] - location
        with_log_scale = (to_reported @ added[:, -1])[: 1 + slope_count(sample)]

        axes = np.eye(len(added))
        if "spread" in sample.terms:
            for_table = np.vstack([0 * axes[0], axes[-1], axes[1:-1], axes[0]])
        else:
            for_table = np.vstack([axes[0], axes[-1], axes[1:-1]])
        slopes = estimate.params[1:][self._controls]
        record = FirstStage(
            *self.first.f_statistics(),
            own_cov,
            for_table @ added @ for_table.T,
            location,
            *self.first.unseen_term(slopes, UNSEEN_STEP * self.pilot.scale),
        )
        cov = to_reported @ added @ to_reported.T
        return record, cov, np.append(-with_log_scale, added[-1, -1])

    def test_of_instruments(self) -> ScoreTestResult | str:
        """Test whether the spare instruments belong in the second stage, as Sargan's test does."""
        first, second, sample = self.first, self._second, self.sample
        excluded = first.rows.excluded
        spare = excluded - len(first.rows.endogenous)
        if not spare:
            return "there is no spare instrument"
        if not second.converged or second.separation is not None:
            return "the responses are separated"
        scores, information = self._moments
        design = len(self._design)
        d_scores = np.kron(second.omega[2:][self._controls], information[:, -design:])

        # The directions that predict the endogenous variables are in the model already.
        _, bread, coef, _ = first.rows.regression
        errors = np.sqrt(bread.diagonal()[-excluded:])
        directions = linalg.null_space(coef[:, -excluded:] / errors).T[:spare] * errors
        tested = np.pad(directions, [(0, 0), (len(scores) - excluded, 0)])
        fitted = np.eye(len(scores))[:-design]
        absorbed = tested @ information @ fitted.T @ inverse(fitted @ information @ fitted.T)
        efficient = tested - absorbed @ fitted

        own, passed = efficient @ scores, efficient @ d_scores
        if sample.clusters is None:
            variance = Units.of(sample).score_variance(own) + passed @ first.cov @ passed.T
        else:
            columns, factor = self._first_scores
            both = own + passed @ first.bread @ columns * factor
            variance = Units.of(sample).score_variance(both, under_null=True)
        moments = ScoreMoments(
            score=own.sum(axis=1),
            information=efficient @ information @ efficient.T,
            variance=variance,
            bias_cov=None,
            clusters=0 if sample.clusters is None else sample.clusters.count,
        )
        hypothesis = Hypothesis(dict.fromkeys(range(spare)), "the instruments repeat each other")
        return score_tests(moments, 0, {"instruments": hypothesis})["instruments"]

    @cached_property
    def _added_cov(self) -> Floats:
        """What the first stage adds to the covariance of a law's centred parameters.

        A row's two scores have no correlation under the model, but those of a cluster's rows may.
        """
        second, first = self._second, self.first
        estimator = self.estimate.estimator
        d_params = centred_jacobian(self.sample, second.omega) @ self._d_omega()
        added = d_params @ first.cov @ d_params.T
        is_stacked = estimator.dist is not None and estimator.cov_type == "sandwich"
        if not (is_stacked or self.sample.clusters is not None):
            return added
        sandwich = LawScores(second).sandwich
        between = first.bread @ sandwich.joint_with(self._first_scores)[1]
        cross = d_params @ feasible_cross_covariance(first.cov, between, sandwich.cov)
        added += cross + cross.T
        if estimator.dist is not None:
            return added
        # The logit's own errors are not those of the score, so none of theirs is taken away.
        errors = np.sqrt(sandwich.cov.diagonal().clip(1e-200))
        values, vectors = np.linalg.eigh(np.nan_to_num(added / np.outer(errors, errors)))
        root = errors[:, None] * vectors * np.sqrt(values.clip(0))
        return root @ root.T

    def _d_omega(self) -> Floats:
        """Return (p, m (1 + q)) the derivative of omega in the first stage's coefficients.

        A named law's is the observed one, and the logit's the expected one, which costs less.
        """
        second = self._second
        model = second.model
        if self.estimate.estimator.dist is None:
            information = self._moments[1][: model.size]
            cov = second.cov if second.penalties else inverse(information[:, : model.size])
            in_index = information[:, -len(self._design) :]
            return cov @ np.kron(second.omega[2:][self._controls], in_index)

        weight = self.sample.weight
        first_derivatives, second_derivatives = second.likelihood.row_derivatives()
        in_index = np.zeros((model.size, len(self._design)))
        for (left, right), derivative in second_derivatives.items():
            if left == "index":
                columns, block = model.linear_predictor(right)
                in_index[block] += products(columns, weight * derivative, self._design)
        by_control = []
        for position in 2 + self._controls:
            derivative = second.omega[position] * in_index
            derivative[position] += self._design @ (weight * first_derivatives["index"])
            by_control.append(-derivative)
        return second.cov @ np.hstack(by_control)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The rows' scores and their information: for omega, any bends, and the `_design`."""
        bends = FREE_BENDS if self.estimate.estimator.dist is None else ()
        return scores_of_covariates(self._second, self._design, bends)

    @cached_property
    def _second(self) -> LawFit:
        """The second stage under its named law, or else as a logit."""
        scores = self.estimate.scores
        if isinstance(scores, LawScores):
            return scores.fit
        known_range = self.estimate.estimator.response_range
        model = LawModel("logistic", self.sample, known_range, self.pilot.unit)
        starts = starts_from_pilot(model, self.pilot)
        is_pilots_model = not (model.has_bounds or self.sample.terms)
        return LawFit(model.at(starts[0])) if is_pilots_model else fit_law(model, starts)

    @property
    def _controls(self) -> np.ndarray:
        """(m,) the positions of the controls among the slopes."""
        return np.arange(-len(self.first.rows.endogenous), 0) + slope_count(self.sample)

    @cached_property
    def _design(self) -> Floats:
        """(1 + q, n) the first stage's columns, in the sample's rows."""
        return self._in_sample(self.first.rows.regression.design)

    @property
    def _first_scores(self) -> ScoreFactors:
        """The first stage's weighted scores in those rows."""
        rows, weight = self.first.rows, self.sample.weight
        residuals = self._in_sample(rows.regression.residuals)
        return first_stage_scores(
            self._design, residuals, weight * rows.weight.sum() / weight.sum()
        )

    def _in_sample(self, columns: Floats) -> Floats:
        """Return some columns of the user's rows in the sample's, copied only if need be."""
        row = self.sample.row
        is_same = len(row) == columns.shape[1] and (np.diff(row) == 1).all()
        return columns if is_same else columns.take(row, axis=1)
