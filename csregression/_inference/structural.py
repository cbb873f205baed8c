"""A fit and its table of F as predictions see them, where the engines saw other columns of X."""

from dataclasses import replace
from typing import Any

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._core.terms import Terms
from csregression._curves import raw_shares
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
