"""The specification tests of a named law, among them the test of the law itself.

As for the spline, a column is a change of the logit of a response at each end of each row. The
first columns are those of omega.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import special

from csregression._arrays import Bools, Floats, chunk_slices, gram, rows_at_once
from csregression._core.sample import Ends
from csregression._core.terms import BOUNDS, log_probabilities
from csregression._curves.pilot import Pilot
from csregression._curves.spline import interval_scores, odds_outside
from csregression._engines.parametric.likelihood import Likelihood
from csregression._engines.parametric.mle import LawFit
from csregression._engines.parametric.quadrature import SubjectModel
from csregression._engines.spline.solution import EXACT_WIDTH
from csregression._engines.spline.specification import FOLLOW_UP_DISTANCE
from csregression._inference.sandwich import cluster_variance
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

_TOO_FEW_VALUES = "the index has too few values to show the shape of F"


@dataclass(frozen=True)
class _EndChunk:
    """Some rows under the fitted law. Arrays (e, b) hold both ends, or the one threshold.

    Attributes
    ----------
    exog, per_spread : (m, b) the covariates, and (b,) ``exp(-g'Z)``.
    censor, z : (e, b) T and the standardized error.
    probability, rate : (e, b) that of a response, and the slope of its logit in z.
    bound_rates : (e, b) the slope of that logit in the logit of each estimated bound.
    residual, information, joint_information : as in `IntervalScores`.
    """

    rows: slice
    exog: Floats
    per_spread: Floats
    censor: Floats
    z: Floats
    probability: Floats
    rate: Floats
    bound_rates: dict[str, Floats]
    residual: Floats
    information: Floats
    joint_information: Floats


#: Gives (q, e, b) some changes of the logit of a response.
_AddedLogits = Callable[[_EndChunk], list[Floats]]


def law_tests(fit: LawFit, pilot: Pilot, kind: str, every_bound: bool = False) -> ScoreTestResults:
    """Run the specification tests. ``kind`` is the layout's."""
    sample = fit.model.sample
    ends = _ends(fit)
    theta = -fit.omega[2:] / fit.omega[0]
    added = AddedColumns.of(sample, theta, pilot, ends.points.ravel(), every_bound)
    results = untested(kind) | {"distribution": _TOO_FEW_VALUES}
    if not fit.converged or fit.separation is not None:
        reason = "the responses are separated" if fit.converged else "the fit did not converge"
        return dict.fromkeys(results, reason)
    hypotheses = added.applicable(ends.closed, kind == "answers")

    def columns(chunk: _EndChunk) -> list[Floats]:
        of_answers = _answer_logits(fit, chunk) if kind == "answers" else []
        return [*_added_logits(fit, added, chunk), *of_answers, _bend_logits(fit, chunk)]

    moments, outer_products = _moments(fit, ends, columns)
    results["distribution"] = _test_of_bends(moments, outer_products, fit.model.size)
    if not moments.clusters and not sample.weighted:
        # Squared scores alone reject too often, and the information alone lets one row decide.
        moments = moments._replace(variance=(moments.variance + moments.information) / 2)
    results |= score_tests(moments, fit.model.size, hypotheses)
    if sample.subjects is not None:
        results["dispersion"] = "the random intercept allows for it"
    elif kind == "status":
        results["dispersion"] = dispersion_test(
            sample, lambda: (fit.likelihood.response_probability(), fit.model.size)
        )
    return results


def shape_test(fit: LawFit) -> ScoreTestResult | str:
    """Test the law alone: whether bending its index would raise the likelihood, as RESET does."""
    moments, outer_products = _moments(fit, _ends(fit), lambda chunk: [_bend_logits(fit, chunk)])
    return _test_of_bends(moments, outer_products, fit.model.size)


def scores_of_covariates(
    fit: LawFit, covariates: Floats, bends: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Return the rows' weighted scores, and their information.

    They are those for omega, for these ``bends`` of the index, and for more ``covariates`` (q, n).
    """
    scores = []
    information: Any = 0.0
    for chunk in _chunks(fit.likelihood, _ends(fit)):
        added = covariates[:, None, chunk.rows] * (chunk.rate * chunk.per_spread)
        of_bends = [_bend_logits(fit, chunk, bends)] if bends else []
        columns = np.concatenate([*_omega_logits(fit, chunk), *of_bends, added])
        scores.append(np.einsum("qeb,eb->qb", columns, chunk.residual))
        information += _information(columns, chunk)
    return np.hstack(scores), information


def expected_information(fit: LawFit) -> Floats:
    """Return Fisher's information on omega for one threshold, as a GLM uses it."""
    moments, _ = _moments(fit, _ends(fit), lambda chunk: [])
    return moments.information


#: The index is bent by these powers of itself: one for a skew, and one for the tails or humps.
#: Checked by the comparisons study.
BEND_POWERS = (2, 3)


def _test_of_bends(
    moments: ScoreMoments, outer_products: Floats | None, fitted: int
) -> ScoreTestResult | str:
    """Test the bends, which are the last columns of the moments, by the law's own information.

    The scores' empirical variance would leave no power against long tails: the few rows that the
    law calls impossible make up both the score and that variance. So under weights or clusters the
    information's statistic is only divided by their design effect, as Rao and Scott (1981) do.
    Subjects have no ``outer_products`` of independent rows, and so only their own variance.
    """
    added = len(moments.score) - fitted
    bends = dict.fromkeys(range(added - len(BEND_POWERS), added))
    hypotheses = {"bends": Hypothesis(bends, _TOO_FEW_VALUES)}

    def test(variance: Floats, clusters: int = 0) -> ScoreTestResult | str:
        at_variance = moments._replace(variance=variance, clusters=clusters)
        return score_tests(at_variance, fitted, hypotheses)["bends"]

    if outer_products is None:
        return test(moments.variance, moments.clusters)
    by_law = test(moments.information)
    if not moments.clusters and np.array_equal(moments.variance, outer_products):
        return by_law
    by_design = test(moments.variance, moments.clusters)
    if isinstance(by_design, str):
        return by_design
    as_independent = test(outer_products)
    assert isinstance(by_law, ScoreTestResult) and isinstance(as_independent, ScoreTestResult)
    design_effect = max(as_independent.statistic, 1e-300) / max(by_design.statistic, 1e-300)
    statistic = by_law.statistic / design_effect
    pvalue = float(special.chdtrc(by_law.df, statistic))
    if moments.clusters:
        # Hotelling's F, for which the clusters' totals are centred.
        df_left = moments.clusters - by_law.df
        centred = max(moments.clusters - by_design.statistic, 1e-9)
        pvalue = float(special.fdtrc(by_law.df, df_left, statistic / by_law.df * df_left / centred))
    strongest = by_law.strongest / design_effect
    return replace(by_law, statistic=statistic, pvalue=pvalue, strongest=strongest)


def _ends(fit: LawFit) -> Ends:
    """Return the ends of the rows, with each exact time as a narrow interval."""
    sample = fit.model.sample
    if sample.ends is None:
        event = fit.model.outcomes.open_below
        return Ends(sample.censor[None], np.array([~event, event]))
    return Ends.of(sample, EXACT_WIDTH / fit.omega[0])


def _moments(fit: LawFit, ends: Ends, added: _AddedLogits) -> tuple[ScoreMoments, Floats | None]:
    """Sum the scores of omega and of the ``added`` columns, with their information and variance.

    Also return the weighted sum of the individuals' outer products, which under the law estimates
    the information too.
    """
    if isinstance(fit.model, SubjectModel):
        return _moments_of_subjects(fit, ends, added), None
    sample = fit.model.sample
    clusters = sample.clusters
    # The sums take their shapes from the first chunk.
    score: Any = 0.0
    information: Any = 0.0
    variance: Any = 0.0
    outer_products: Any = 0.0
    totals: Any = 0.0
    for chunk in _chunks(fit.likelihood, ends):
        columns = np.concatenate([*_omega_logits(fit, chunk), *added(chunk)])
        row_scores = np.einsum("qeb,eb->qb", columns, chunk.residual)
        score += row_scores.sum(axis=1)
        information += _information(columns, chunk)
        outer_products += gram(row_scores, 1 / sample.weight[chunk.rows])
        if clusters is not None:
            totals += clusters.take(chunk.rows).totals(row_scores, np.ones(row_scores.shape[1]))
        elif sample.weighted:
            variance += gram(row_scores, 1 / sample.count[chunk.rows])
    if clusters is not None:
        variance = cluster_variance(clusters, totals, under_null=True)
    elif not sample.weighted:
        variance = outer_products
    cluster_count = 0 if clusters is None else clusters.count
    return ScoreMoments(score, information, variance, None, cluster_count), outer_products


def _information(columns: Floats, chunk: _EndChunk, share: Any = 1.0) -> Floats:
    """Return the information on some ``columns`` (q, e, b), of which each row has this share."""
    information = gram(columns[:, 0], share * chunk.information[0])
    if len(chunk.information) == 2:
        information += gram(columns[:, 1], share * chunk.information[1])
        information += gram(columns[:, 1] - columns[:, 0], share * chunk.joint_information)
    return information


def _moments_of_subjects(fit: LawFit, ends: Ends, added: _AddedLogits) -> ScoreMoments:
    """Return the same sums under a random intercept, whose units are subjects or their clusters.

    A subject's score is the mean of its rows' over the intercept, and loses their variance over it
    from its information.
    """
    model = fit.model
    assert isinstance(model, SubjectModel)
    information: Any = 0.0
    mean_scores: Any = 0.0
    for part in model.coarser().at(fit.omega).parts():
        scores: Any = 0.0
        for chunk in _chunks(part.likelihood, ends):
            by_lambda = -part.likelihood.w[chunk.rows] * chunk.rate * chunk.per_spread
            columns = np.concatenate([*_omega_logits(fit, chunk), by_lambda[None], *added(chunk)])
            row_scores = np.einsum("qeb,eb->qb", columns, chunk.residual)
            scores += model.subjects.take(chunk.rows).totals(row_scores, np.ones(len(chunk.z[0])))
            information += _information(columns, chunk, part.row_share[chunk.rows])
        mean_scores += scores * part.share
        information -= gram(scores, part.share / model.subject_weight.clip(1e-300))
    information += gram(mean_scores, 1 / model.subject_weight.clip(1e-300))

    clusters = model.sample.by_subject().clusters
    assert clusters is not None
    cluster_of_subject = np.zeros(model.subjects.count, dtype=np.intp)
    cluster_of_subject[model.subjects.codes] = clusters.codes
    of_subjects = replace(clusters, codes=cluster_of_subject)
    totals = of_subjects.totals(mean_scores, np.ones(model.subjects.count))
    variance = cluster_variance(clusters, totals, under_null=True)
    return ScoreMoments(totals.sum(axis=1), information, variance, None, clusters.count)


def _chunks(likelihood: Likelihood, ends: Ends) -> Iterator[_EndChunk]:
    """Yield the rows a chunk at a time, with the derivatives of their likelihood in the logit."""
    model = likelihood.model
    sample = model.sample
    size = len(sample.weight)
    all_per_spread = np.broadcast_to(likelihood.per_spread, size)
    for rows in chunk_slices(size, rows_at_once(4 * model.size + 16)):
        censor = ends.points[:, rows]
        per_spread = all_per_spread[rows]
        z = (
            likelihood.z[rows]
            + (censor - model.outcomes.reference[rows]) * likelihood.omega[0] * per_spread
        )
        log_cdf = model.law.log_cdf(z)
        log_survival = model.law.log_survival(z)
        log_density = model.law.log_density(z)
        if sample.zero is not None:
            zero = sample.zero[: len(z), rows]
            log_cdf[zero], log_survival[zero], log_density[zero] = -np.inf, 0, -np.inf

        log_response, log_none = log_cdf, log_survival
        bound_rates = {}
        if model.has_bounds:
            floor, ceiling = (np.broadcast_to(end, size)[rows] for end in likelihood.response_range)
            log_response, log_none = log_probabilities(log_cdf, log_survival, floor, ceiling)
            log_density += np.log(ceiling - floor)
            if "floor" in model.blocks:
                bound_rates["floor"] = (
                    floor * (1 - floor) * np.exp(log_survival - log_response - log_none)
                )
            if "ceiling" in model.blocks:
                bound_rates["ceiling"] = (
                    ceiling * (1 - ceiling) * np.exp(log_cdf - log_response - log_none)
                )
        probability = np.exp(log_response)
        yield _EndChunk(
            rows,
            np.asarray(sample.exog.take(np.arange(rows.start, rows.stop), axis=1)),
            per_spread,
            censor,
            z,
            probability,
            np.exp(log_density - log_response - log_none),
            bound_rates,
            *_logit_scores(
                probability, log_response - log_none, ends.closed[:, rows], sample.weight[rows]
            ),
        )


def _logit_scores(
    probability: Floats, logits: Floats, closed: Bools, weight: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the fields of `IntervalScores`, for two ends or for one threshold."""
    if len(logits) == 1:
        residual = weight * (closed[1] - probability)
        return residual, weight * probability * (1 - probability), np.zeros(len(weight))
    odds = odds_outside(logits[1] - logits[0]) * (closed[0] & closed[1])
    return interval_scores(probability, odds, closed, weight)


def _omega_logits(fit: LawFit, chunk: _EndChunk) -> list[Floats]:
    """Return (q, e, b) how the logit of a response moves with each block of omega."""
    columns = fit.model.sample.terms.columns
    by_index = chunk.rate * chunk.per_spread
    exog = chunk.exog[columns["slopes"]] if columns else chunk.exog
    parts = [np.array([chunk.censor * by_index, by_index]), exog[:, None] * by_index]
    if "spread" in columns:
        parts.append(chunk.exog[columns["spread"]][:, None] * (-chunk.z * chunk.rate))
    for bound, rate in chunk.bound_rates.items():
        parts += [rate[None], chunk.exog[columns[bound]][:, None] * rate]
    return parts


def _added_logits(fit: LawFit, added: AddedColumns, chunk: _EndChunk) -> list[Floats]:
    """Return (q, e, b) the columns that `AddedColumns` lays out."""
    by_index = chunk.rate * chunk.per_spread
    tested = chunk.exog[added.covariates][:, None]
    # An estimated bound lends its own weight, so that a group which has one already drops out.
    weights = dict(zip(BOUNDS, bound_weights(chunk.probability), strict=True)) | chunk.bound_rates
    return [
        tested * (chunk.z * chunk.rate),
        np.array([bend(chunk.censor) * by_index * fit.omega[0] for bend in added.bends]),
        tested**2 * by_index,
        *(tested[added.in_bounds] * weight for weight in weights.values()),
    ]


def _answer_logits(fit: LawFit, chunk: _EndChunk) -> list[Floats]:
    """Return (2, e, b) a move of the follow-ups away from the first threshold, and a shift."""
    from_first = chunk.censor - fit.model.sample.censor[chunk.rows]
    is_follow_up = np.abs(from_first) > FOLLOW_UP_DISTANCE * fit.model.unit
    shift = chunk.rate * chunk.per_spread * is_follow_up
    return [np.array([from_first * shift, shift])]


#: The bends level off at this many interquartile ranges from the median, so that no far row decides
#: a test. Set on the sweep.
BEND_REACH = 2.5


def _bend_logits(fit: LawFit, chunk: _EndChunk, powers: tuple[int, ...] = BEND_POWERS) -> Floats:
    """Return (q, e, b) powers of the index that level off, in ranges of its quartiles."""
    lower, median, upper = fit.model.law.quantile(np.array([0.25, 0.5, 0.75]))
    levelled = np.tanh((chunk.z - median) / ((upper - lower) * BEND_REACH))
    # Products are many times quicker than powers.
    by_power = list(accumulate([levelled] * max(powers), np.multiply, initial=chunk.rate))
    return np.array([by_power[power] for power in powers])
