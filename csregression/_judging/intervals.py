"""Judging a fit to intervals: its specification tests and its doubts."""

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._curves.interval_spline import Columns, IntervalSpline, Piece
from csregression._estimation.intervals import IntervalSolution
from csregression._inference.covariance import shift_intercept
from csregression._inference.fieller import scale_covariance
from csregression._inference.intervals import interval_curve, measured_inflation, slopes_covariance
from csregression._inference.smoothing import with_smooth_intercept
from csregression._judging import doubts
from csregression._judging.fit import Fit, checked_covariance
from csregression._judging.rejection import rejection
from csregression._judging.specification import (
    Moments,
    Verdicts,
    choose_tested,
    index_families,
    read_verdicts,
)

#: A measured derivative that raises a standard error by this factor is more than its own noise,
#: and by the second it means that the score is too irregular to trust.
_FLATTER, _IRREGULAR = 1.1, 1.3
#: The share of a slope's variance that may come from the prior on F, as for one threshold.
_ASSUMED = 0.15


def interval_tests(solution: IntervalSolution, answers: bool) -> Verdicts:
    """Return the tests. With ``answers``, the sample's T is the first of several thresholds."""
    sample, spline, k = solution.sample, solution.spline, len(solution.slopes)
    verdicts: Verdicts = dict.fromkeys(
        ("spread", "threshold", "curvature"), "there are no covariates"
    )
    verdicts |= {"dispersion": "the data are not grouped counts"}
    verdicts |= {"answers": "the data are not several answers to known thresholds"}
    if not solution.converged or solution.separated:
        return dict.fromkeys(verdicts, "the fit did not converge to one solution")
    if not (k or answers):
        return verdicts
    tested = choose_tested(solution.slopes, solution.pilot)
    families = index_families(tested) if k else {}
    if answers:
        first = 2 * len(tested) + 1
        families["answers"] = (
            first,
            [None, None],
            "the follow-ups cannot be told from the shape of F",
        )
    columns = spline.absorb(_centred(spline, _test_columns(solution, tested, answers)))[0]
    gained = solution.gained(columns)
    score = np.sum([np.tensordot(piece.residual, gained(piece)) for piece in spline.pieces], axis=0)
    columns, unseen = spline.absorb(gained)
    information, variance = solution.moments(columns)
    score, unseen = score / solution.scale.share, unseen / solution.scale.share**2
    if sample.groups is None and not sample.weighted:
        variance = (variance + information) / 2
    elif sample.groups is not None:
        variance *= 1 - 1 / sample.clusters
    moments = Moments(
        score,
        information + unseen * solution.scale.share,
        variance + unseen,
        unseen,
        sample.clusters,
    )
    return verdicts | read_verdicts(moments, k + 1, families)


def _test_columns(solution: IntervalSolution, tested: Ints, answers: bool) -> Columns:
    """Return X, U and the tests' columns."""
    scale, spline, slopes = solution.scale, solution.spline, solution.slopes
    median = scale.origin(slopes) + scale.unit(slopes) * np.interp(0, spline.logits, spline.nodes)

    def columns(piece: Piece) -> Floats:
        x = solution.centred(piece)
        censor, some = solution.ends.values[:, piece.rows], x[tested][:, None]
        u = solution.index(piece.rows) - median
        parts = [x[:, None], u[None], some * u, censor[None] ** 2, some**2]
        if answers:
            # Anchoring moves a follow-up's threshold away from the first. Other effects shift it.
            step = censor - solution.sample.censor[piece.rows]
            later = np.abs(step) > 1e-2 * solution.pilot.unit
            parts.append(np.array([step * later, later]))
        table = np.concatenate([np.broadcast_to(part, (len(part), *u.shape)) for part in parts])
        return np.ascontiguousarray(table.transpose(1, 2, 0))

    return columns


def _centred(spline: IntervalSpline, columns: Columns) -> Columns:
    """Take out the means exactly, since the spline's prior would leave a trace of a constant."""
    total = sum(np.tensordot(piece.own, columns(piece)) for piece in spline.pieces)
    means = total / sum(piece.own.sum() for piece in spline.pieces)
    return lambda piece: columns(piece) - means


def judge_intervals(
    solution: IntervalSolution, about: doubts.About, answers: bool, check: bool
) -> Fit:
    """Find the parameters and their covariance, with every doubt about them."""
    estimator, pilot, sample, slopes = (
        solution.estimator,
        solution.pilot,
        solution.sample,
        solution.slopes,
    )
    unbounded = doubts.separation(solution.separated, about)
    found = about.notes + unbounded + [doubts.NOT_CONVERGED] * (not solution.converged)
    slopes_cov = slopes_covariance(solution)
    if estimator.cov_type != "none" and solution.converged:
        slopes_cov, irregular = _widened(solution, slopes_cov)
        found += irregular
    curve = interval_curve(solution, slopes_cov, None)
    params, cov = with_smooth_intercept(curve, slopes)
    found += doubts.intercept(about, curve.span, curve.tails, False) + doubts.clustering(
        sample.clusters
    )
    scale_cov, floor = None, shift_intercept(pilot.cov, sample.exog_centre)
    if estimator.cov_type == "none":
        cov = np.nan * cov
    else:
        cov, failed = checked_covariance(cov, floor, pilot, bool(unbounded))
        found += failed
        scale_cov = scale_covariance(pilot, slopes, cov, 1.0, solution.converged)
    if not solution.separated:
        found += doubts.threshold(about, pilot, params, cov, scale_cov, sample.clusters)
    verdicts = interval_tests(solution, answers) if check else None
    found += rejection(verdicts or {}, about, cov if np.isfinite(cov).all() else floor)
    assert sample.ends is not None
    lower, upper = sample.ends
    kinds = [
        np.isinf(lower),
        np.isinf(upper),
        np.isfinite(upper - lower) & (lower < upper),
        lower == upper,
    ]
    return Fit(
        estimator=estimator,
        params=params,
        cov=cov,
        scale_cov=scale_cov,
        exog_centre=sample.exog_centre,
        nobs=round(sample.nobs),
        rows=about.rows,
        dropped=about.dropped,
        trimmed=0,
        clusters=sample.clusters,
        weighted=sample.weighted,
        llf=_loglike(solution),
        converged=solution.converged,
        tails=curve.tails,
        coarse=False,
        interpolated=False,
        verdicts=verdicts,
        doubts=found,
        censoring=[round(sample.count @ rows) for rows in kinds],
    )


def _widened(solution: IntervalSolution, cov: Floats) -> tuple[Floats, list[str]]:
    """Return the covariance after a check of the score's derivative, and the doubts about it."""
    if not len(cov):
        return cov, []
    factor, found = measured_inflation(solution, cov), []
    if not (factor < _IRREGULAR).all():
        found.append(
            "The score is much flatter than the model expects, as when the ends are heaped or F "
            "is irregular. The standard errors were widened, and are still doubtful. Use the "
            "bootstrap, and compare the two methods."
        )
    derivative, variance, unseen = solution.linear
    if (unseen.diagonal() > _ASSUMED * (variance + unseen).diagonal()).any():
        found.append(doubts.far_apart("the intervals' ends"))
    factor = np.where(factor > _FLATTER, factor.clip(max=100), 1)
    return cov * np.outer(factor, factor), found


def _loglike(solution: IntervalSolution) -> float:
    """Return the log likelihood under the smooth F, with a density for each exact time."""
    ends, sample = solution.ends, solution.sample
    assert sample.ends is not None
    exact = sample.ends[0] == sample.ends[1]
    widths = np.diff(ends.values[:, exact], axis=0)[0]
    return float(
        solution.spline.loglike() / solution.scale.share - sample.weight[exact] @ np.log(widths)
    )
