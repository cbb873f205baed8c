"""From any engine's estimate to a fit: its final covariance, its tests and its diagnostics."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from csregression._arrays import Floats
from csregression._core.sample import Clusters
from csregression._curves.curve import Curve
from csregression._diagnostics import batches, rules
from csregression._diagnostics.batches import with_refitted_spread_test
from csregression._diagnostics.misfit import misfit
from csregression._diagnostics.remedies import FEW_BATCHES
from csregression._diagnostics.rules import monotone_test, rejects
from csregression._inference.fit import Diagnostic, Estimate, Fit, InputMetadata
from csregression._inference.intervals import (
    FiellerIntervals,
    LikelihoodRegion,
    moments_with_scale,
    scale_covariance,
)
from csregression._inference.sandwich import raise_variances, shift_intercept
from csregression._inference.satterthwaite import SatterthwaiteDF
from csregression._inference.score_tests import Heterogeneity, ScoreTestResults
from csregression._inference.variance_components import RandomIntercept
from csregression._reading.problem import Problem


class _Errors(NamedTuple):
    """The errors that a fit reports, with the diagnostics of them. See `Fit` for the fields."""

    cov: Floats
    scale_cov: Floats | None
    satterthwaite: SatterthwaiteDF | None
    df: Floats | None
    diagnostics: list[Diagnostic]
    region: LikelihoodRegion | None = None
    weak_region: LikelihoodRegion | None = None


def measure_heterogeneity(problem: Problem, estimate: Estimate) -> Heterogeneity:
    """Measure how much the batches vary about an estimate."""
    without_cov = replace(estimate.estimator, cov_type="none")
    fit = diagnose(problem, replace(estimate, estimator=without_cov), check=False)
    return batches.heterogeneity(problem.data, fit, problem.tabulate(fit, None))


def diagnose(
    problem: Problem,
    estimate: Estimate,
    check: bool,
    clusters: Clusters | None = None,
    heterogeneity: Heterogeneity | None = None,
) -> Fit:
    """Settle the covariance and collect every diagnostic.

    With ``check``, run the specification tests, and try some remedies if they reject. Any
    ``heterogeneity`` goes into the variances and the tests.
    """
    inputs = problem.inputs
    if heterogeneity is not None:
        estimate = estimate.inflated(heterogeneity.factor)
    sample = estimate.sample
    errors = _settle_errors(estimate, inputs, heterogeneity)
    terms_cov = estimate.terms_cov
    stages = problem.engines.control_function(estimate, clusters)
    first_stage = None
    if stages is not None:
        first_stage, added_cov, added_scale_cov = stages.added_errors(errors.cov)
        scale_cov = None if errors.scale_cov is None else errors.scale_cov + added_scale_cov
        errors = errors._replace(cov=errors.cov + added_cov, scale_cov=scale_cov)
        terms_cov = None if terms_cov is None else terms_cov + first_stage.added_cov[2:, 2:]

    diagnostics = [Diagnostic("input", text=note) for note in inputs.notes]
    diagnostics += inputs.on_rounding
    if estimate.region is None:
        diagnostics += rules.separation(estimate.separated, inputs)
    if inputs.repeated_visits and sample.by_subject().clusters is None:
        diagnostics.append(Diagnostic("visits"))
    if not estimate.converged:
        diagnostics.append(Diagnostic("not_converged", {"separated": estimate.separated}))
    diagnostics += rules.controls(inputs, estimate.estimator.response_range[0])
    diagnostics += estimate.diagnostics
    diagnostics += rules.weak_instruments(first_stage, problem.data.layout.endogenous)
    diagnostics += errors.diagnostics
    diagnostics += rules.groups_of_clusters(estimate)
    diagnostics += rules.unidentified_intercept(estimate, inputs)
    follows_fieller = False
    if not estimate.separated:
        of_slopes, follows_fieller = _identification_of_slopes(estimate, inputs, errors)
        diagnostics += of_slopes

    of_instruments = {"instruments": stages.test_of_instruments()} if check and stages else {}
    run_tests = partial(_specification_tests, problem, estimate, heterogeneity, of_instruments)
    test_results = run_tests(every_bound=False) if check else None

    if terms_cov is not None and np.isnan(errors.cov[0, 0]):
        terms_cov = np.full(terms_cov.shape, np.nan)
    fit = Fit(
        estimator=estimate.estimator,
        params=estimate.params,
        cov=errors.cov,
        scale_cov=errors.scale_cov,
        exog_centre=sample.exog_centre,
        nobs=round(sample.nobs),
        rows=inputs.rows,
        counted_rows=inputs.counted_rows,
        dropped=inputs.dropped,
        trimmed=round(estimate.trimmed),
        clusters=sample.clusters.count if sample.clusters else 0,
        strata=len(sample.clusters.sizes) if sample.clusters else 0,
        satterthwaite=errors.satterthwaite,
        weighted=sample.weighted,
        llf=estimate.llf,
        converged=estimate.converged,
        tails=estimate.tails,
        coarse=estimate.coarse,
        interpolated=estimate.interpolated,
        test_results=test_results,
        diagnostics=diagnostics,
        censoring=estimate.censoring,
        rounding=estimate.rounding,
        moved_limits=inputs.moved_limits,
        terms=sample.terms,
        terms_cov=terms_cov,
        median_reached=estimate.median_reached,
        heterogeneity=heterogeneity,
        region=errors.region,
        weak_region=errors.weak_region,
        follows_fieller=follows_fieller,
        open_intercept=rules.open_intercept(estimate),
        offset=inputs.offset,
        random=_reported_random(estimate, inputs),
        unseen=estimate.unseen,
        first_stage=first_stage,
    )
    if test_results is None or not rejects(test_results):
        return fit
    rejection = misfit(problem, fit, clusters, partial(run_tests, every_bound=True))
    return replace(fit, diagnostics=[*diagnostics, rejection])


def _reported_random(estimate: Estimate, inputs: InputMetadata) -> RandomIntercept | None:
    """Return a named law's random intercept with its labels, and no errors if none were asked."""
    random = estimate.random
    if random is None:
        return None
    if estimate.estimator.cov_type == "none":
        random = replace(random, cov=np.full((2, 2), np.nan))
    return replace(random, labels=inputs.subject_labels)


def with_copula(problem: Problem, fit: Fit, curve: Curve, clusters: Clusters | None) -> Fit:
    """Return a fit with F unknown, with the random intercept that its ``curve`` implies."""
    random, is_accurate = problem.engines.copula(fit, curve, clusters)
    return replace(
        fit,
        random=replace(random, labels=problem.inputs.subject_labels),
        diagnostics=fit.diagnostics + ([] if is_accurate else [Diagnostic("quadrature")]),
    )


def _specification_tests(
    problem: Problem,
    estimate: Estimate,
    heterogeneity: Heterogeneity | None,
    others: ScoreTestResults,
    every_bound: bool,
) -> ScoreTestResults:
    """Run the engine's tests and that of a rising F, beside some ``others`` that have been run.

    ``every_bound`` is as for `AddedColumns`.
    """
    results = estimate.run_tests(every_bound) | others
    results["monotone"] = monotone_test(
        estimate.sample.by_subject(), estimate.theta, problem.inputs.kind
    )
    if heterogeneity is None:
        return results
    estimator = estimate.estimator
    if len(problem.data.kept) < FEW_BATCHES and estimator.dist is None:
        sample = problem.data.sample()
        results = with_refitted_spread_test(results, sample, estimator, heterogeneity.factor)
    return heterogeneity.adjust_tests(results)


#: Fieller's limits are infinite at critical values above T's own z. This one serves a level of 99%.
FIELLER_MAY_FAIL = 3.0


def _settle_errors(
    estimate: Estimate, inputs: InputMetadata, heterogeneity: Heterogeneity | None
) -> _Errors:
    """Return the covariance to report, with its degrees of freedom and Fieller's covariances."""
    cov = estimate.cov
    if estimate.estimator.cov_type == "none" or estimate.scores is None:
        return _Errors(np.full(cov.shape, np.nan), None, None, None, [])

    dispersion = 1.0 if heterogeneity is None else heterogeneity.factor
    inflation = dispersion * estimate.scores.design_effect()
    scale_cov = estimate.scale_cov
    unreliable: list[Diagnostic] = []
    if scale_cov is None:
        cov, unreliable = _guarded(estimate, inputs, dispersion)
        scale_cov = _scale_cov(estimate, inputs, cov, inflation)

    sample = estimate.sample
    if heterogeneity is None:
        satterthwaite = estimate.scores.sandwich.satterthwaite
    else:
        satterthwaite = SatterthwaiteDF.constant(heterogeneity.df, len(cov))
    df = None if satterthwaite is None else satterthwaite.df(np.eye(len(cov)))
    few_units = rules.few_units(estimate, inputs, df) if heterogeneity is None else []
    inflation *= sample.nobs / sample.effective_nobs
    region = None if estimate.region is None else estimate.region(inflation)
    weak_region = None
    if estimate.weak_region is not None and scale_cov[-1] ** -0.5 < FIELLER_MAY_FAIL:
        weak_region = estimate.weak_region(inflation)
    return _Errors(cov, scale_cov, satterthwaite, df, few_units + unreliable, region, weak_region)


def _guarded(
    estimate: Estimate, inputs: InputMetadata, dispersion: float
) -> tuple[Floats, list[Diagnostic]]:
    """Return the covariance of a score's root, and the diagnostic of one that has broken down.

    Where a sandwich alone could be far too tight, no variance is left below the pilot logit's.
    """
    cov = estimate.cov
    logit_cov = _logit_cov(estimate, dispersion)
    unreliable = rules.unreliable_errors(cov, logit_cov)
    if unreliable or estimate.separated or inputs.one_sided or rules.is_weak(estimate.pilot):
        cov = raise_variances(cov, logit_cov) if np.isfinite(cov).all() else logit_cov
    return cov, unreliable


def _scale_cov(estimate: Estimate, inputs: InputMetadata, cov: Floats, inflation: float) -> Floats:
    """Return the `scale_covariance` of a score's root, or the pilot logit's where that fails.

    The score is flat in a level with one response alone. That says nothing of T's strength.
    """
    pilot = estimate.pilot
    if not inputs.one_sided:
        return scale_covariance(pilot, estimate.params[1:], cov, inflation, estimate.converged)
    logit_cov = _logit_cov(estimate, inflation)
    scale_cov = scale_covariance(pilot, pilot.slopes, logit_cov, inflation, estimate.converged)
    # No correlation with the scale may pass the logit's.
    shrunk = np.sqrt(cov.diagonal() / logit_cov.diagonal()).clip(max=1)
    return scale_cov * np.append(shrunk[: len(scale_cov) - 1], 1)


def _logit_cov(estimate: Estimate, dispersion: float) -> Floats:
    """Return the pilot logit's covariance of the intercept and the slopes of X.

    The logit has no spread, floor or ceiling, so those keep the estimate's own variances.
    """
    variances = estimate.cov.diagonal()
    size = len(estimate.pilot.cov)
    centre = estimate.sample.exog_centre[: size - 1]
    cov = np.diag(np.where(np.isfinite(variances), variances, 1.0))
    cov[:size, :size] = shift_intercept(dispersion * estimate.pilot.cov, centre)
    return cov


def _identification_of_slopes(
    estimate: Estimate, inputs: InputMetadata, errors: _Errors
) -> tuple[list[Diagnostic], bool]:
    """Diagnose a T that barely moves the response, and values of T that lie too far apart.

    Also say whether the table is to follow Fieller.
    """
    if estimate.estimator.sigma is not None:
        return [], False
    scale_cov = errors.scale_cov
    weak = rules.weak_threshold(estimate, inputs, scale_cov)
    cov = estimate.cov if scale_cov is None else errors.cov
    far_apart = rules.thresholds_far_apart(estimate, inputs, cov)
    slopes = slice(1, 1 + len(estimate.pilot.slopes))
    if scale_cov is None or errors.region is not None or not len(estimate.pilot.slopes):
        return weak + far_apart, False
    with_scale = moments_with_scale(scale_cov, len(cov))[:, slopes]
    by_fieller = FiellerIntervals(
        estimate.params[slopes], np.sqrt(cov.diagonal()[slopes]), with_scale
    )
    if not (weak or rules.wald_and_fieller_disagree(by_fieller)):
        return far_apart, False
    figures = {"censor": inputs.censor, "z": scale_cov[-1] ** -0.5}
    still_weak = [
        each for each in weak if min(each.figures["z"], figures["z"]) < rules.LEAST_Z_FOR_NOTE
    ]
    return [*still_weak, Diagnostic("fieller", figures), *far_apart], True
