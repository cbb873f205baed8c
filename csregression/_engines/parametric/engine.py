"""Maximum likelihood with a named law as an `Engine`, with its bootstrap, and as a `Maximum`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from csregression._arrays import Floats
from csregression._core.powers import ToRawScale, log_jacobian
from csregression._core.sample import Sample
from csregression._core.unseen import UnseenTerm
from csregression._curves.curve import Curve
from csregression._curves.pilot import Pilot
from csregression._engines.parametric.covariance import LawScores, log_steepness_covariance
from csregression._engines.parametric.likelihood import (
    LawModel,
    Likelihood,
    centred_jacobian,
    to_omega,
    to_params,
)
from csregression._engines.parametric.mle import LawFit, fit_held, fit_law, starts_from_pilot
from csregression._engines.parametric.profile import (
    likelihood_region,
    may_outdo_fieller,
    profile_limits,
    quantile_region,
    without_wald_interval,
)
from csregression._engines.parametric.quadrature import SubjectModel
from csregression._engines.parametric.random_intercept import random_intercept
from csregression._engines.parametric.specification import law_tests, shape_test
from csregression._engines.protocol import Criterion, RowScoresOfTheta
from csregression._engines.spline.solve import fit_interval_logit
from csregression._exceptions import CurrentStatusError
from csregression._inference.fit import (
    Diagnostic,
    Estimate,
    Estimator,
    Fit,
    InputMetadata,
    count_censoring,
)
from csregression._inference.parallel import Schedule
from csregression._inference.resampling import Refit, full_rank
from csregression._inference.score_tests import ScoreTestResult, ScoreTestResults
from csregression._inference.tabulation import law_curve, turnbull_steps
from csregression._inference.variance_components import RandomIntercept


@dataclass(frozen=True)
class LawResampleFit:
    """Fits ``model``'s law to one resample, from the whole sample's coefficients ``start``.

    A resample that is separated gives its penalized estimate, since leaving it out would cut off
    one tail of the draws.
    """

    model: LawModel
    start: Floats
    cov_type: str

    def __call__(self, sample: Sample) -> tuple[Floats, Floats] | None:
        """Return the parameters and their covariance, or None if the resample cannot be fitted."""
        model = replace(self.model, sample=sample)
        one_sided = model.outcomes.open_below.all() or model.outcomes.open_above.all()
        if one_sided or not full_rank(sample, with_censor=not model.outcomes.any_bounded):
            return None
        maximum = fit_law(model, [self.start])
        if not (maximum.converged and maximum.omega[0] > 0):
            return None
        return to_params(sample, maximum.omega), LawScores(maximum).covariance(self.cov_type)


def law_replicates(maximum: LawFit, cov_type: str, smooth: bool, schedule: Schedule) -> Floats:
    """Return (reps, 2, p): each replicate's parameters and standard errors."""
    model = maximum.model
    if cov_type == "none" and model.sample.weighted:
        cov_type = "sandwich"
    refit = Refit(
        sample=model.sample,
        fit=LawResampleFit(model.coarser(), maximum.omega, cov_type),
        size=model.fixed_size,
        probability=maximum.likelihood.response_probability() if smooth else None,
    )
    with np.errstate(all="ignore"):
        return schedule.run(refit, len(model.sample.count))


@dataclass(frozen=True)
class ParametricEngine:
    """The maximum likelihood estimate under ``estimator.dist``. See `Engine` for the methods."""

    estimator: Estimator
    pilot: Pilot
    sample: Sample

    @cached_property
    def model(self) -> LawModel:
        """The law and the rows."""
        assert self.estimator.dist is not None
        options = self.estimator.response_range, self.pilot.unit, self.estimator.sigma
        kind = LawModel if self.sample.subjects is None else SubjectModel
        return kind(self.estimator.dist, self.sample, *options)

    def solve(self, inputs: InputMetadata, start: Floats | None, maxiter: int | None) -> Estimate:
        """Maximize the likelihood from the pilot logit, and from any ``start`` too."""
        starts = starts_from_pilot(self.model, self.pilot)
        if start is not None:
            completed = np.where(np.isnan(start), to_params(self.sample, starts[0]), start)
            starts.append(to_omega(self.sample, completed, starts[0][-1] / starts[0][0]))
        maximum = fit_law(self.model, starts, maxiter)
        if self.sample.subjects is not None and self.pilot.separated:
            raise CurrentStatusError(
                "One threshold predicts every response, so there is no variance to divide between "
                "the subjects and the error. Omit random."
            )
        if not maximum.omega[0] > 0:
            raise CurrentStatusError(
                f"Under this law the response does not rise with {inputs.censor}, so no scale of "
                "the error fits. Check event=, or use a wider range of T."
            )
        if _is_unbounded(maximum):
            raise CurrentStatusError(
                "The likelihood grows without end as the scale shrinks, since the exact values can "
                "be fitted exactly, as when the only failure is the last time. So there is no "
                "estimate. Give each exact value the interval to which it was rounded, with "
                "rounded=, or use fewer covariates."
            )
        return self._summarize(maximum, inputs)

    def estimate_at(self, fit: Fit, inputs: InputMetadata) -> Estimate:
        """Return the estimate at the fit's parameters."""
        return self._summarize(self.maximum_at(fit), inputs)

    def tabulate(self, fit: Fit) -> Curve:
        """Tabulate the law, beside the NPMLE at the same slopes."""
        sample = self.sample if self.sample.ends is not None else self.sample.as_intervals()
        assert sample.ends is not None
        theta = sample.terms.theta(fit.params[:-1], sample.exog_centre, sample.censor_centre)
        predictors = sample.predictors(theta, self.estimator.response_range)
        observed = np.isfinite(sample.ends)
        if sample.zero is not None:
            observed &= ~sample.zero
        index = predictors.index(sample.ends)[observed] + sample.origin(theta)
        thresholds = sample.ends[observed] + sample.censor_centre
        curve = law_curve(fit, _range_of(index), _range_of(thresholds))
        steps, steps_cov = turnbull_steps(sample, predictors, self.pilot.unit)
        return replace(curve, npmle_steps=steps, npmle_cov=steps_cov)

    def replicates(self, fit: Fit, smooth: bool, schedule: Schedule) -> Floats:
        """Maximize the likelihood of each resample."""
        return law_replicates(self.maximum_at(fit), self.estimator.cov_type, smooth, schedule)

    def objective(self, fit: Fit, points: Floats) -> Floats:
        """Return the mean score at each point, with the location at the mean covariates held."""
        change = self.sample.terms.uncentring(self.sample.exog_centre)
        scores = []
        for point in points:
            moved = fit.params + change @ np.append(0, point - fit.params[1:])
            likelihood = self._likelihood_at(replace(fit, params=moved))
            jacobian = centred_jacobian(self.sample, likelihood.omega)
            scores.append(np.linalg.solve(jacobian.T, likelihood.derivatives[0])[1 : len(moved)])
        return np.array(scores) / fit.nobs

    def criterion(self, fit: Fit, rows: Sample, to_raw_scale: ToRawScale | None) -> Criterion:
        """Return the fit's own likelihood, and the number of its parameters."""
        return LawMaximum(self.estimator, self.maximum_at(fit), self.pilot).criterion(to_raw_scale)

    def maximum_at(self, fit: Fit) -> LawFit:
        """Return the likelihood at the fit's parameters, with any penalty that led to them."""
        likelihood = self._likelihood_at(fit)
        if fit.converged and (fit.region is not None or not fit.has_cov):
            return fit_law(likelihood.model.coarser(), [likelihood.omega])
        return LawFit(likelihood, fit.converged)

    def _likelihood_at(self, fit: Fit) -> Likelihood:
        """Return the likelihood at the fit's parameters, with the nodes that it had."""
        model = self.model
        if fit.random is None or not isinstance(model, SubjectModel):
            return model.at(to_omega(self.sample, fit.params))
        omega = to_omega(self.sample, fit.params, fit.random.sd_random)
        return replace(model, nodes=fit.random.nodes).at(omega)

    def _summarize(self, maximum: LawFit, inputs: InputMetadata) -> Estimate:
        """Add the covariance and this engine's diagnostics to a maximum."""
        if self.sample.subjects is not None and _loses_its_scale(maximum):
            # Only the error within subjects vanishes. The slopes and the whole error are sound.
            maximum = replace(maximum, is_accurate=False)
        scores = LawScores(maximum)
        params = to_params(self.sample, maximum.omega)
        joint_cov = scores.joint_covariance(self.estimator.cov_type)
        cov = joint_cov[: len(params), : len(params)]
        random = None if self.sample.subjects is None else random_intercept(maximum, joint_cov)
        has_region = maximum.penalties and maximum.is_accurate
        region = partial(likelihood_region, maximum) if has_region else None
        return Estimate(
            estimator=self.estimator,
            sample=self.sample,
            pilot=self.pilot,
            converged=maximum.converged,
            separated=maximum.separation is not None and maximum.is_accurate,
            scores=scores,
            params=params,
            cov=cov,
            bias_cov=None,
            span=np.array([-np.inf, np.inf]),
            tails=(True, True),
            llf=loglike_on_raw_scale(maximum, inputs.to_raw_scale),
            diagnostics=_missing_maximum(maximum, inputs),
            run_tests=partial(tests_of_maximum, maximum, self.pilot, inputs.kind),
            censoring=count_censoring(self.sample, inputs.kind),
            scale_cov=log_steepness_covariance(maximum, joint_cov),
            region=region,
            weak_region=partial(quantile_region, maximum) if may_outdo_fieller(maximum) else None,
            random=random,
            unseen=None if random is None else _as_unseen_term(maximum, random),
        )


@dataclass(frozen=True)
class LawMaximum:
    """A named law at the maximum of its likelihood. See `Maximum` for the members."""

    estimator: Estimator
    fit: LawFit
    pilot: Pilot

    @classmethod
    def of(cls, estimator: Estimator, sample: Sample) -> LawMaximum:
        """Fit any model's sample."""
        sample = sample.in_general_form()
        return cls.from_pilot(estimator, sample, fit_interval_logit(sample.linear_part()))

    @classmethod
    def from_pilot(cls, estimator: Estimator, sample: Sample, pilot: Pilot) -> LawMaximum:
        """Fit a sample whose pilot logit is known."""
        model = ParametricEngine(estimator, pilot, sample).model
        return cls(estimator, fit_law(model, starts_from_pilot(model, pilot)), pilot)

    def refit(self, sample: Sample) -> LawMaximum:
        """Fit the same law to another model of the rows."""
        return LawMaximum.of(self.estimator, sample)

    @property
    def is_found(self) -> bool:
        """Whether the search converged, to a response that rises with T."""
        return bool(self.fit.converged and self.fit.omega[0] > 0)

    @property
    def sample(self) -> Sample:
        """The rows."""
        return self.fit.model.sample

    @property
    def known_range(self) -> tuple[float, float]:
        """The floor and the ceiling where they are not estimated."""
        return self.estimator.response_range

    @property
    def theta(self) -> Floats:
        """The estimate, without the law's own scale."""
        sample = self.sample
        params = to_params(sample, self.fit.omega)[:-1]
        return sample.terms.theta(params, sample.exog_centre, sample.censor_centre)

    @cached_property
    def cov(self) -> Floats:
        """The inverse information, without the law's place and scale."""
        jacobian = centred_jacobian(self.sample, self.fit.omega)[1 : self.fit.model.fixed_size - 1]
        return jacobian @ self.fit.cov @ jacobian.T

    @property
    def shape_parameters(self) -> float:
        """None, since the law has no free shape."""
        return 0.0

    @cached_property
    def theta_parameters(self) -> float:
        """The effective number of all the parameters."""
        return LawScores(self.fit).effective_parameters()

    @property
    def mean_design_effect(self) -> float:
        """The mean of what a parameter counts as."""
        return self.theta_parameters / int(self.fit.model.free.sum())

    def loglike(self, to_raw_scale: ToRawScale | None = None) -> float:
        """Return the greatest log likelihood."""
        return loglike_on_raw_scale(self.fit, to_raw_scale)

    def criterion(self, to_raw_scale: ToRawScale | None = None) -> Criterion:
        """Return that, with the effective number of parameters."""
        return Criterion(self.loglike(to_raw_scale), self.theta_parameters)

    def tests(self, kind: str) -> ScoreTestResults:
        """Run the specification tests."""
        return tests_of_maximum(self.fit, self.pilot, kind)

    def restricted(self, held: list[int], without_threshold: bool = False) -> LawMaximum:
        """Maximize the same likelihood with some entries of theta at zero, and perhaps T's too."""
        model = self.fit.model
        axes = np.eye(model.size)[[0] * without_threshold + [position + 2 for position in held]]
        starts = [self.fit.omega, *starts_from_pilot(model, self.pilot)]
        return replace(
            self, fit=fit_held(model, [start - start @ axes.T @ axes for start in starts], axes)
        )

    def scores(self) -> RowScoresOfTheta:
        """Return the rows' scores for theta, and then for the law's place and its scales."""
        scores = LawScores(self.fit)
        model = self.fit.model
        log_scale = model.fixed_size - 1
        first_other = log_scale + (self.estimator.sigma is not None)
        order = np.r_[1:log_scale, 0, first_other : model.size]
        d_omega = np.linalg.inv(centred_jacobian(self.sample, self.fit.omega))[:, order]
        information = d_omega.T @ self.fit.likelihood.derivatives[1] @ d_omega
        return RowScoresOfTheta(scores.at_estimate[order], information, scores.units)

    def profile_limits(self, critical: Floats, errors: Floats) -> Floats:
        """Return (p, 2) the limits at (p,) critical values, for parameters with these errors."""
        fit = self.fit
        sample = self.sample
        if "spread" in sample.terms:
            # The scale is profiled where the spread's covariates are zero, as it is reported.
            exog = sample.exog + sample.exog_centre[:, None]
            raw = replace(sample, exog=exog, exog_centre=np.zeros(len(exog)))
            omega = to_omega(raw, to_params(sample, fit.omega), fit.omega[-1] / fit.omega[0])
            fit = LawFit(replace(fit.model, sample=raw).at(omega))
        return profile_limits(fit, critical, errors)

    def test_of_law(self) -> ScoreTestResult | str:
        """Test the law alone, or say why that cannot be done."""
        is_separated = self.fit.separation is not None
        return "the responses are separated" if is_separated else shape_test(self.fit)

    def bend_score(self, bend: Callable[[Floats], Floats]) -> float:
        """Return NaN: a law cannot absorb a bend of T, so its likelihood is the judge."""
        return np.nan


def tests_of_maximum(
    maximum: LawFit, pilot: Pilot, kind: str, every_bound: bool = False
) -> ScoreTestResults:
    """Run the specification tests. A known scale is freed for them, and is tested itself.

    That test is the likelihood ratio's, divided by the scale's design effect.
    """
    if maximum.model.sigma is None:
        return law_tests(maximum, pilot, kind, every_bound)
    free = fit_law(replace(maximum.model, sigma=None), [maximum.omega])
    results = law_tests(free, pilot, kind, every_bound)
    if not (free.converged and free.omega[0] > 0):
        return results | {"sigma": "the data do not show a scale"}
    statistic = max(2 * (free.loglike - maximum.loglike), 0.0)
    scores = LawScores(free)
    if not scores.units.iid:
        log_scale = free.model.fixed_size - 1
        statistic *= (scores.sandwich.bread / scores.sandwich.cov)[log_scale, log_scale]
    pvalue = float(special.chdtrc(1, statistic))
    test = ScoreTestResult(statistic, 1, pvalue, None, statistic, 1 / free.omega[0])
    return results | {"sigma": test}


#: The step, in those scales, of the difference quotient that gives a Jacobian. Numerical.
JACOBIAN_STEP = 1e-4


def loglike_on_raw_scale(maximum: LawFit, to_raw_scale: ToRawScale | None) -> float:
    """Return the log likelihood, with each exact time's density taken in the raw threshold.

    One that was widened as a rounded value counts by its mean density, as it does with F unknown.
    """
    sample = maximum.model.sample
    if sample.ends is None or sample.exact is None or not sample.exact.any():
        return maximum.loglike
    ends = sample.given_ends(sample.exact)
    log_factors = -np.log(maximum.model.outcomes.width[sample.exact])
    if to_raw_scale is not None:
        step = np.full(len(log_factors), JACOBIAN_STEP * maximum.model.unit)
        log_factors += log_jacobian(ends, step, to_raw_scale)
    return maximum.loglike + float(sample.weight[sample.exact] @ log_factors)


def _is_unbounded(maximum: LawFit) -> bool:
    """Whether the scale tends to zero about some exact values, whose density then has no limit."""
    model = maximum.model
    return bool(len(model.outcomes.exact)) and not model.sample.terms and _loses_its_scale(maximum)


def _loses_its_scale(maximum: LawFit) -> bool:
    """Whether the likelihood rises for ever as the error's scale tends to zero."""
    separation = maximum.separation
    return separation is not None and bool(without_wald_interval(maximum, [separation]).all())


def _missing_maximum(maximum: LawFit, inputs: InputMetadata) -> list[Diagnostic]:
    """Diagnose separated responses, and a floor or a ceiling that lies at 0 or 1."""
    names = np.array(["Intercept", *inputs.names, "spread_Intercept"])
    if not maximum.is_accurate:
        return [Diagnostic("quadrature")]
    diagnostics = []
    if maximum.separation is not None:
        affected = without_wald_interval(maximum, [maximum.separation])
        figures = {"names": [] if affected.all() else names[affected].tolist()}
        diagnostics.append(Diagnostic("no_maximum", figures))
    if maximum.boundary is not None:
        affected = without_wald_interval(maximum, [maximum.boundary])
        diagnostics.append(Diagnostic("at_boundary", {"names": names[affected].tolist()}))
    return diagnostics


#: The unseen term's values are spaced for the narrowest error, but for none under this share of the
#: usual one. Numerical.
LEAST_RELATIVE_SCALE = 0.1


def _as_unseen_term(maximum: LawFit, random: RandomIntercept) -> UnseenTerm:
    """Return the law of the random intercept, as predictions mix over it."""
    narrowest = max(1 / np.max(maximum.likelihood.per_spread), LEAST_RELATIVE_SCALE)
    return UnseenTerm.normal(random.sd_random, narrowest / maximum.omega[0])


def _range_of(values: Floats) -> Floats:
    """Return (2,) the least and the greatest value."""
    return np.array([values.min(), values.max()])
