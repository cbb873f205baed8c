"""The specification tests of a fit by the spline: the moments of their added columns.

A column here is a change of the logit of a response, at both ends of each row. The nuisance
columns come first: theta, the scale of the index and, with a spread, a shift of it.
"""

from collections.abc import Callable

import numpy as np

from csregression._arrays import Floats
from csregression._core.terms import BOUNDS
from csregression._curves.interval_spline import Chunk, EndColumns
from csregression._curves.spline import FARTHEST
from csregression._engines.spline.solution import SplineSolution
from csregression._inference.sandwich import Units
from csregression._inference.score_tests import (
    AddedColumns,
    Hypothesis,
    ScoreMoments,
    ScoreTestResult,
    ScoreTestResults,
    bound_weights,
    dispersion_test,
    score_tests,
    untested,
)


def spline_tests(
    solution: SplineSolution, kind: str, every_bound: bool = False
) -> ScoreTestResults:
    """Run the specification tests.

    ``kind`` is the layout's. With "answers", T is the first of several thresholds.
    """
    sample = solution.sample
    spline = solution.spline
    answers = kind == "answers"
    results = untested(kind)
    if not solution.converged or solution.separated:
        return dict.fromkeys(results, "the fit did not converge to one solution")
    if kind == "status":
        probability = np.concatenate([chunk.probability[0] for chunk in spline.chunks])
        parameters = spline.effective_parameters + len(solution.theta)
        results["dispersion"] = dispersion_test(sample, lambda: (probability, parameters))
    if not len(sample.exog) and not answers:
        return results

    thresholds = solution.ends.values.ravel()
    added = AddedColumns.of(sample, solution.theta, solution.pilot, thresholds, every_bound)
    hypotheses = added.applicable(solution.ends.closed, answers)
    return results | _run(solution, added, answers, hypotheses)


def bend_test(solution: SplineSolution, bend: Callable[[Floats], Floats]) -> ScoreTestResult | str:
    """Test whether some of this function of the centred T should be added to T."""
    none = np.zeros(0, dtype=np.intp)
    hypotheses = {"bend": Hypothesis({0: None}, "F would absorb it")}
    return _run(solution, AddedColumns(none, none, hypotheses, (bend,)), False, hypotheses)["bend"]


def _run(
    solution: SplineSolution, added: AddedColumns, answers: bool, hypotheses: dict[str, Hypothesis]
) -> ScoreTestResults:
    """Test the hypotheses, from the moments of all the columns less what F absorbs."""
    spline = solution.spline
    factor = solution.scale.weight_factor
    units = Units.of(solution.sample)
    columns = solution.cached(_logit_columns(solution, added, answers))
    score = np.sum([np.tensordot(c.residual, columns(c)) for c in spline.chunks], axis=0) / factor

    projected, bias_cov = spline.project_out(columns)
    bias_cov /= factor**2
    information = solution.information(projected)
    variance = units.score_variance(solution.row_scores(projected), under_null=True)
    if units.iid:
        # Squared scores alone reject too often, and the information alone lets one row decide.
        variance = (variance + information) / 2
    moments = ScoreMoments(
        score=score,
        information=information + bias_cov * factor,
        variance=variance + bias_cov,
        bias_cov=bias_cov,
        clusters=0 if units.clusters is None else units.clusters.count,
    )
    tested = added.width + 2 if answers else added.width
    return score_tests(moments, len(score) - tested, hypotheses)


def _logit_columns(solution: SplineSolution, added: AddedColumns, answers: bool) -> EndColumns:
    """Return the nuisance columns, the added ones, and those of the test of the ``answers``."""
    spline = solution.spline
    terms = solution.sample.terms
    in_index = solution.cached(_index_columns(solution, added, answers))
    # The means go exactly, since the spline's prior would leave a trace of a constant.
    totals = sum(np.tensordot(chunk.information, in_index(chunk)) for chunk in spline.chunks)
    means = totals / sum(chunk.information.sum() for chunk in spline.chunks)
    residualized, _ = spline.project_out(lambda c: c.through_bounds(in_index(c) - means))
    nuisance_count = len(solution.theta) + 1
    in_bounds = added.covariates[added.in_bounds]

    def columns(chunk: Chunk) -> Floats:
        table = residualized(chunk)
        # Without further terms, the first columns are the covariates less what F absorbs.
        groups = solution.centred_exog(chunk)[in_bounds].T if terms else table[..., in_bounds]
        table *= solution.rate(chunk)[..., None]
        weights = dict(zip(BOUNDS, bound_weights(chunk.probability), strict=True))
        shifts = []
        if terms:
            minus_d_logit = solution.minus_d_logit(chunk)
            rates = solution.block_rates(chunk)
            for bound in terms.bounds:
                # An estimated bound moves the logit directly, and not through the index.
                table[..., terms.blocks[bound]] = minus_d_logit[..., terms.blocks[bound]]
                weights[bound] = rates[bound]
            if "spread" in terms:
                # F is pinned at its median, so it does not absorb a shift.
                constant = np.ones((*chunk.information.shape, 1))
                shifts = [minus_d_logit[..., -1:], chunk.through_bounds(constant)]
        cuts = [nuisance_count, nuisance_count + added.in_index]
        nuisance, of_index, of_answers = np.split(table, cuts, axis=2)
        of_bounds = [groups * weight[..., None] for weight in weights.values()]
        return np.concatenate([nuisance, *shifts, of_index, *of_bounds, of_answers], axis=2)

    return columns


#: A threshold this many logits from a row's first one is a follow-up. Numerical.
FOLLOW_UP_DISTANCE = 1e-2


def _index_columns(solution: SplineSolution, added: AddedColumns, answers: bool) -> EndColumns:
    """Return how the index moves with theta, with its own scale, and with each test of it."""
    scale = solution.scale
    theta = solution.theta
    terms = solution.sample.terms
    median_logit = np.interp(0, solution.spline.logits, solution.spline.nodes)
    median_index = scale.origin(theta) + solution.unit * median_logit
    # The T at which a row with central covariates has the median index.
    median_censor = median_index if terms else median_index + theta @ scale.centre[1:]
    # A few rows far out in a long tail must not decide a test.
    reach = FARTHEST * solution.unit

    def columns(chunk: Chunk) -> Floats:
        exog = solution.centred_exog(chunk)
        predictors = solution.predictors(chunk.rows)
        per_scale = 1 / predictors.scale
        u = (solution.index(chunk.rows) - median_index).clip(-reach, reach)
        if terms:
            shift = predictors.shift
            rates = predictors.minus_d_index(u + median_index)
            of_theta = predictors.gradient(rates, u.shape).transpose(2, 0, 1)
        else:
            shift = theta @ exog
            of_theta = exog[:, None]
        # A bend of T less that of U, which F would absorb but for the bias of its smoothing.
        censor = median_censor + shift + predictors.scale * u
        bends = [per_scale * bend(censor) - bend(median_censor + u) for bend in added.bends]
        tested = exog[added.covariates][:, None]
        parts = [of_theta, u[None], tested * u, np.array(bends), per_scale * tested**2]
        if answers:
            # Anchoring moves a follow-up's threshold away from the first. Other effects shift it.
            from_first = solution.ends.points[:, chunk.rows] - solution.sample.censor[chunk.rows]
            is_follow_up = np.abs(from_first) > FOLLOW_UP_DISTANCE * solution.pilot.unit
            follow_up = per_scale * is_follow_up
            parts.append(np.array([from_first * follow_up, follow_up]))
        table = np.concatenate([np.broadcast_to(part, (len(part), *u.shape)) for part in parts])
        return np.ascontiguousarray(table.transpose(1, 2, 0))

    return columns
