"""The specification tests of a fit to intervals."""

import numpy as np

from csregression._arrays import Floats, Ints, gram
from csregression._curves.interval_spline import Columns, IntervalSpline, Piece
from csregression._curves.spline import FARTHEST
from csregression._estimation.intervals import IntervalSolution
from csregression._judging.specification import (
    Family,
    Moments,
    Verdicts,
    choose_tested,
    index_families,
    read_verdicts,
)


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
    families = index_families(tested, sample.exog, solution.ends.values.ravel()) if k else {}
    if answers:
        reason = "the follow-ups cannot be told from the shape of F"
        families["answers"] = Family({-2: None, -1: None}, reason)
    columns = spline.absorb(_centred(spline, _test_columns(solution, tested, answers)))[0]
    gained = solution.gained(columns)
    score = np.sum([np.tensordot(piece.residual, gained(piece)) for piece in spline.pieces], axis=0)
    columns, unseen = spline.absorb(gained)
    information, scores = solution.information(columns), solution.scores(columns)
    score, unseen = score / solution.scale.share, unseen / solution.scale.share**2
    if sample.clusters is not None:
        totals = sample.clusters.totals(scores, np.ones(len(sample.count)))
        variance = totals @ totals.T
    else:
        variance = gram(scores, 1 / sample.count)
        variance = variance if sample.weighted else (variance + information) / 2
    information += unseen * solution.scale.share
    clusters = sample.clusters.count if sample.clusters else 0
    moments = Moments(score, information, variance + unseen, unseen, clusters)
    return verdicts | read_verdicts(moments, k + 1, families)


def _test_columns(solution: IntervalSolution, tested: Ints, answers: bool) -> Columns:
    """Return X, U and the tests' columns."""
    scale, spline, slopes = solution.scale, solution.spline, solution.slopes
    median = scale.origin(slopes) + scale.unit(slopes) * np.interp(0, spline.logits, spline.nodes)
    farthest = FARTHEST * scale.unit(slopes)

    def columns(piece: Piece) -> Floats:
        x = solution.centred(piece)
        censor, some = solution.ends.values[:, piece.rows], x[tested][:, None]
        u = solution.index(piece.rows) - median
        # A few rows far out in a long tail must not decide a test.
        u, fitted = u.clip(-farthest, farthest), slopes @ x
        # T^2 less U^2, which F would absorb but for the bias of its smoothing.
        parts = [x[:, None], u[None], some * u, (fitted * (2 * u + fitted))[None], some**2]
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
