"""Judging a solution, and the record of the result."""

from dataclasses import dataclass, replace

import numpy as np

from csregression._arrays import Floats
from csregression._estimation.estimator import Estimator
from csregression._estimation.pilot import Pilot
from csregression._estimation.solution import Solution
from csregression._inference.covariance import at_least, covariance, shift_intercept
from csregression._inference.fieller import design_effect, scale_covariance
from csregression._inference.intercept import parameters, tails_reached, too_coarse
from csregression._inference.smoothing import estimate_curve, with_smooth_intercept
from csregression._judging import doubts
from csregression._judging.rejection import rejection
from csregression._judging.specification import Verdicts, run_tests


@dataclass(frozen=True)
class Fit:
    """All that a summary shows. It holds none of the rows.

    Attributes
    ----------
    params, cov : with the intercept first, also where the model does not report it.
    scale_cov : what Fieller's intervals need besides; see `scale_covariance`.
    trimmed : the number of individuals outside the trim.
    clusters : their number, or zero without clustering.
    tails : whether F was seen to reach 0, and to reach 1.
    coarse : whether gaps in the index leave the mean of F in doubt.
    interpolated : whether the slopes rest on the smoothness of F across gaps in T.
    verdicts : the specification tests, or None if they were skipped.
    doubts : the warnings.
    censoring : for intervals, the left-censored, right-censored, bounded and exact individuals.
    """

    estimator: Estimator
    params: Floats
    cov: Floats
    scale_cov: Floats | None
    exog_centre: Floats
    nobs: int
    rows: int
    dropped: int
    trimmed: int
    clusters: int
    weighted: bool
    llf: float
    converged: bool
    tails: tuple[bool, bool]
    coarse: bool
    interpolated: bool
    verdicts: Verdicts | None
    doubts: list[str]
    censoring: list[int] | None = None

    @property
    def intercept_identified(self) -> bool:
        """Whether the data show all of F, and finely enough for its mean."""
        return all(self.tails) and not self.coarse

    @property
    def has_cov(self) -> bool:
        """Whether there are standard errors."""
        return self.estimator.cov_type != "none"

    @property
    def df(self) -> int | None:
        """The degrees of freedom of Student's t, or None for the normal."""
        return self.clusters - 1 if self.clusters else None


def checked_covariance(
    cov: Floats, floor: Floats, pilot: Pilot, unbounded: bool
) -> tuple[Floats, list[str]]:
    """Return ``cov``, raised to the logit's ``floor`` if the fit is in doubt, and any new doubt."""
    failed = doubts.standard_errors(cov, floor)
    if unbounded or failed or doubts.is_weak(pilot):
        cov = at_least(cov, floor) if np.isfinite(cov).all() else floor
    return cov, failed


def judge(solution: Solution, about: doubts.About, check: bool) -> Fit:
    """Find the parameters and their covariance, with every doubt about them."""
    estimator, pilot, sample, index = (
        solution.estimator,
        solution.pilot,
        solution.sample,
        solution.index,
    )
    found, params, count = list(about.notes), parameters(solution), index.count
    if estimator.method == "profile":
        found += [doubts.PROFILE] * (estimator.cov_type != "none")
        estimator = replace(estimator, cov_type="none", trim=0.0)
    trimmed = 0.0 if estimator.method == "profile" else solution.trimmed
    tails, coarse = tails_reached(index, count, pilot.noise), too_coarse(solution)

    unbounded = doubts.separation(solution.separated, about)
    found += unbounded + doubts.search(solution, trimmed)
    found += doubts.clustering(sample.clusters)
    cov, scale_cov = np.full((len(params), len(params)), np.nan), None
    if estimator.cov_type != "none":
        floor = shift_intercept(pilot.cov, sample.exog_centre)
        cov, failed = checked_covariance(covariance(solution), floor, pilot, bool(unbounded))
        found += failed
    if estimator.response_range != (0, 1):
        curve = estimate_curve(solution, None, np.nan_to_num(cov[1:, 1:]))
        params, smooth_cov = with_smooth_intercept(curve, index.slopes)
        cov, tails = smooth_cov + 0 * cov, curve.tails
        found += doubts.outside_range(solution)
    found += doubts.intercept(
        about, index.values[[0, -1]] + sample.origin(index.slopes), tails, coarse
    )
    if estimator.cov_type != "none":
        inflation = design_effect(solution)
        scale_cov = scale_covariance(pilot, index.slopes, cov, inflation, solution.converged)
    if not solution.separated:
        found += doubts.threshold(about, pilot, params, cov, scale_cov, sample.clusters)
        found += doubts.gaps(about, solution, cov)
    verdicts = run_tests(solution) if check else None
    found += rejection(verdicts or {}, about, cov if np.isfinite(cov).all() else pilot.cov)
    return Fit(
        estimator=estimator,
        params=params,
        cov=cov,
        scale_cov=scale_cov,
        exog_centre=sample.exog_centre,
        nobs=round(sample.nobs),
        rows=about.rows,
        dropped=about.dropped,
        trimmed=round(trimmed),
        clusters=sample.clusters,
        weighted=sample.weighted,
        llf=index.loglike(),
        converged=solution.converged,
        tails=tails,
        coarse=coarse,
        interpolated=solution.bridge is not None and solution.bridge.needed,
        verdicts=verdicts,
        doubts=found,
    )
