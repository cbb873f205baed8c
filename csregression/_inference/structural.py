"""A fit and its table of F as predictions see them, where the engines saw other columns of X."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from csregression._arrays import Floats, Ints
from csregression._core.terms import Terms
from csregression._curves import raw_shares
from csregression._curves.convolution import convolved
from csregression._curves.curve import Curve
from csregression._inference.fit import Fit
from csregression._inference.intervals import LikelihoodRegion

#: The source of an entry that has none.
_NEW = -1


def with_offset(fit: Fit, curve: Curve, position: int, terms: Terms) -> tuple[Fit, Curve]:
    """Give the offset its place among the slopes, as one that is 1 and has no error."""
    assert fit.offset is not None

    def source(size: int, first_slope: int) -> Ints:
        return np.insert(np.arange(size), first_slope + position, _NEW)

    centre = np.insert(fit.exog_centre, position, fit.offset.mean)
    of_curve = source(len(curve.cov), curve.d_logit.shape[1])
    whole = replace(
        curve,
        cov=_square(curve.cov, of_curve),
        centre=np.insert(curve.centre, position, fit.offset.mean),
        thresholds=np.array([fit.offset.least_threshold, fit.offset.greatest_threshold]),
        # Both take the thresholds as the engines saw them.
        faint_runs=raw_shares.NO_RUNS,
        small_design=None,
    )
    slopes = source(len(fit.exog_centre[fit.terms.blocks["slopes"]]), 0)
    return _with_slopes(fit, slopes, terms, centre), whole


def without_controls(fit: Fit, curve: Curve, terms: Terms) -> tuple[Fit, Curve]:
    """Let the controls join the error, as the average structural function has them.

    That is Blundell and Powell's (2004). Their slopes become coefficients of the table of F.
    """
    stage = fit.first_stage
    assert stage is not None
    size = curve.d_logit.shape[1]
    count = len(fit.exog_centre[fit.terms.blocks["slopes"]]) - len(stage.partial_f)
    controls = count + np.arange(len(stage.partial_f))
    others = np.delete(np.arange(len(curve.cov)), size + controls)
    of_error = replace(
        curve,
        cov=curve.cov[np.ix_(others, others)],
        centre=np.delete(curve.centre, controls),
        npmle_steps=np.empty((3, 0)),
        outer_groups=raw_shares.NONE,
        runs=raw_shares.NO_RUNS,
        faint_runs=raw_shares.NO_RUNS,
        small_design=None,
    )
    with_others = np.pad(curve.cov[np.ix_(size + controls, others)], [(0, 1), (0, 0)])
    own = linalg.block_diag(curve.theta_cov[np.ix_(controls, controls)], stage.stretch_variance)
    d_logit = np.outer(curve.rate, np.append(curve.centre[controls], 0))
    of_error = of_error.with_coefficients(with_others, own, d_logit)
    structural = _with_slopes(fit, np.arange(count), terms, np.delete(fit.exog_centre, controls))
    whole = of_error if "spread" in terms else convolved(of_error, stage.unseen)
    return replace(structural, unseen=stage.unseen), whole


def with_first_stage_errors(curve: Curve, fit: Fit) -> Curve:
    """Add to an unknown F's table the shift and the stretch that the first stage leaves open."""
    stage = fit.first_stage
    assert stage is not None
    d_logit = -curve.rate[:, None] * np.vander(curve.nodes - stage.location, 2, increasing=True)
    whole = curve.with_coefficients(np.zeros((2, len(curve.cov))), np.zeros((2, 2)), d_logit)
    # The table's place is that at its own centre, and the first stage's that at the mean of X.
    slopes = fit.terms.blocks["slopes"]
    change = np.eye(len(stage.added_cov))
    change[0, 2:] = curve.centre
    change[0, 2:][slopes] -= fit.exog_centre[slopes]
    added = np.pad(change @ stage.added_cov @ change.T, (curve.d_logit.shape[1], 0))
    return replace(whole, cov=whole.cov + added)


def _with_slopes(fit: Fit, slopes: Ints, terms: Terms, centre: Floats) -> Fit:
    """Return the fit whose slopes are these among its own. A new one is 1, and has no error."""
    old_count = len(fit.exog_centre[fit.terms.blocks["slopes"]])

    def source(size: int, first: int = 1) -> Ints:
        moved = np.where(slopes == _NEW, _NEW, slopes + first)
        return np.concatenate([np.arange(first), moved, np.arange(first + old_count, size)])

    of_params = source(len(fit.params))

    def in_region(region: LikelihoodRegion | None) -> LikelihoodRegion | None:
        if region is None:
            return None
        params = _picked(region.params, of_params, 1.0)
        return replace(region, params=params, profiled=_picked(region.profiled, of_params, False))

    degrees = fit.satterthwaite
    if degrees is not None:
        working = source(len(degrees.working_cov))
        degrees = replace(
            degrees,
            working_cov=_square(degrees.working_cov, working),
            directions=_picked(degrees.directions, working),
        )
    scale_cov, terms_cov = fit.scale_cov, fit.terms_cov
    return replace(
        fit,
        params=_picked(fit.params, of_params, 1.0),
        cov=_square(fit.cov, of_params),
        scale_cov=None if scale_cov is None else _picked(scale_cov, source(len(scale_cov))),
        exog_centre=centre,
        satterthwaite=degrees,
        terms=terms,
        terms_cov=None if terms_cov is None else _square(terms_cov, source(len(terms_cov), 0)),
        region=in_region(fit.region),
        weak_region=in_region(fit.weak_region),
    )


def _picked(values: Any, source: Ints, new: Any = 0.0) -> Any:
    """Return the entries at ``source`` along the last axis, with ``new`` for one that has none."""
    return np.where(source == _NEW, new, values[..., source])


def _square(cov: Floats, source: Ints) -> Floats:
    """Return the covariance of the entries at ``source``. A new one has none."""
    return np.asarray(_picked(_picked(cov, source).T, source))
