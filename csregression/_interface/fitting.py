"""From checked options to the record of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._estimation.estimate import (
    METHODS,
    SCORES,
    Estimate,
    Solver,
    estimate_profile,
)
from csregression._estimation.score import Equation
from csregression._exceptions import CurrentStatusError
from csregression._inference.analysis import Analysis, Procedure, analyse
from csregression._inference.covariance import at_least, shift_intercept
from csregression._inference.fieller import scale_covariance
from csregression._inference.intercept import tails_reached
from csregression._inference.specification import Verdicts, run_tests
from csregression._input import options
from csregression._interface import diagnostics
from csregression._interface.problem import Problem
from csregression._nonparametric.npmle import Index


@dataclass(frozen=True)
class Settings:
    """The options of a fit, with the default bandwidths filled in."""

    method: str
    cov_type: str
    bandwidth: float
    trim: float
    orthogonalize: bool
    intercept_bandwidth: float | None
    bridged: bool = False

    def procedure(
        self, problem: Problem, start: Floats | None = None, maxiter: int | None = None
    ) -> Procedure:
        """Return the numerical recipe. The profile MLE borrows the simple score's."""
        score = SCORES.get(self.method, SCORES["simple"])
        bridge = problem.bridge if self.bridged else None
        equation = Equation(score, self.bandwidth, self.trim, self.orthogonalize, bridge)
        solver = Solver.from_pilot(problem.pilot, equation, start, maxiter)
        return Procedure(solver, self.cov_type == "information", self.intercept_bandwidth)


@dataclass(frozen=True)
class Fit:
    """All that a summary shows. It holds none of the rows.

    Attributes
    ----------
    params, cov : with the intercept first, also where the model does not report it.
    trimmed : the number of individuals outside the trim.
    clusters : their number, or zero without clustering.
    tails : whether F was seen to reach 0, and to reach 1.
    doubts : the warnings.
    scale_cov : what Fieller's intervals need besides ``cov``; see `scale_covariance`.
    coarse : whether gaps in the index leave the mean of F in doubt.
    interpolated : whether the slopes rest on the smoothness of F across gaps in T.
    verdicts : the specification tests, or None if they were skipped.
    """

    settings: Settings
    params: Floats
    cov: Floats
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
    doubts: list[str]
    scale_cov: Floats | None = None
    coarse: bool = False
    interpolated: bool = False
    verdicts: Verdicts | None = None

    @property
    def intercept_identified(self) -> bool:
        """Whether the data show all of F, and finely enough for its mean."""
        return all(self.tails) and not self.coarse

    @property
    def has_cov(self) -> bool:
        """Whether there are standard errors."""
        return self.settings.cov_type != "none"

    def analysis(self, problem: Problem, groups: Ints | None) -> Analysis:
        """Return to the estimate, for work that needs the rows."""
        sample, slopes = problem.sample, self.params[1:]
        index = Index(sample, slopes)
        estimate = Estimate(slopes, index, self.converged, index.separated)
        by_row = None if groups is None else groups[sample.row]
        return Analysis(self.settings.procedure(problem), sample, estimate, by_row)


def read_groups(method: Any, cov_type: Any, cov_kwds: Any, weighted: bool) -> Any:
    """Check that the method and the covariance go together, and return the groups, if any."""
    options.choice("method", method, METHODS)
    options.choice("cov_type", cov_type, ("sandwich", "information", "cluster", "none"))
    if method == "profile" and cov_type in ("information", "cluster"):
        raise CurrentStatusError(f"cov_type={cov_type!r} cannot be used. {diagnostics.PROFILE}")
    if cov_type == "information" and not SCORES[method].efficient:
        raise CurrentStatusError(
            f"The {method} score is not efficient, so the inverse information understates its "
            "variance. Use cov_type='sandwich', or method='efficient' or 'plugin'."
        )
    if cov_type == "information" and weighted:
        raise CurrentStatusError(
            "With sample_weights no score is efficient, so cov_type='information' would "
            "understate the variance. Use 'sandwich' or 'cluster'."
        )
    keys = list(cov_kwds) if isinstance(cov_kwds, Mapping) else cov_kwds
    if cov_type != "cluster":
        if keys is not None and not (isinstance(keys, list) and not keys):
            raise CurrentStatusError("cov_kwds is for cov_type='cluster'. Set that, or omit it.")
        return None
    if not isinstance(cov_kwds, Mapping) or keys != ["groups"] or cov_kwds["groups"] is None:
        raise CurrentStatusError(
            "cov_type='cluster' needs cov_kwds={'groups': column name or array}, and no other key."
        )
    return cov_kwds["groups"]


def read_settings(
    problem: Problem,
    method: str,
    cov_type: str,
    bandwidth: Any,
    trim: Any,
    orthogonalize: Any,
    intercept_method: Any = "npmle",
    intercept_bandwidth: Any = None,
) -> Settings:
    """Check the remaining options and fill in the defaults."""
    bandwidth = problem.read_bandwidth("bandwidth", bandwidth)
    if method == "profile" and bandwidth is not None:
        raise CurrentStatusError("The profile MLE smooths nothing. Leave bandwidth out.")
    intercept_bandwidth = problem.read_bandwidth("intercept_bandwidth", intercept_bandwidth)
    if options.choice("intercept_method", intercept_method, ("npmle", "plugin")) == "plugin":
        intercept_bandwidth = intercept_bandwidth or problem.pilot.width(2.5, 1 / 3)
    elif intercept_bandwidth is not None:
        raise CurrentStatusError(
            "intercept_bandwidth is for intercept_method='plugin'. Set that, or omit it."
        )
    score = SCORES.get(method, SCORES["simple"])
    orthogonalize = options.flag("orthogonalize", orthogonalize)
    smooth = orthogonalize and method != "profile"
    return Settings(
        method,
        cov_type,
        bandwidth or problem.bandwidth(score, smooth),
        options.between("trim", trim, 0, 0.5, closed=True),
        orthogonalize,
        intercept_bandwidth,
        smooth and problem.bridge is not None,
    )


def run_fit(
    problem: Problem,
    settings: Settings,
    groups: Ints | None,
    start: Floats | None,
    maxiter: int | None,
    check: bool,
) -> Fit:
    """Estimate, judge the estimate, and record it. ``groups`` has one number a data row."""
    sample, pilot = problem.sample, problem.pilot
    by_row = None if groups is None else groups[sample.row]
    procedure, doubts = settings.procedure(problem, start, maxiter), list(problem.data.notes)
    if settings.method == "profile":
        estimate = estimate_profile(sample, pilot, procedure.solver, maxiter)
        analysis = Analysis(procedure, sample, estimate, None)
        doubts += [diagnostics.PROFILE] * (settings.cov_type != "none")
        settings = replace(settings, cov_type="none", trim=0.0)
    else:
        analysis = analyse(procedure, sample, pilot, by_row)
    estimate, params = analysis.estimate, analysis.params()
    count = sample.count[estimate.index.order]
    tails = tails_reached(estimate.index, count, pilot.noise)
    coarse = diagnostics.too_coarse(problem, estimate)
    trimmed = 0.0
    if settings.method != "profile":
        trimmed = count[procedure.solver.equation.trimmed(estimate.index)].sum()
    clusters = 0 if groups is None else int(groups.max()) + 1

    weak = diagnostics.identification(problem, estimate)
    doubts += weak + diagnostics.search(problem, estimate, procedure.solver.equation, trimmed)
    doubts += diagnostics.intercept(problem, estimate, tails, coarse)
    doubts += diagnostics.clustering(clusters)
    cov, scale_cov = np.full((len(params), len(params)), np.nan), None
    if settings.cov_type != "none":
        cov, floor = analysis.cov(), shift_intercept(pilot.cov, sample.exog_centre)
        failed = diagnostics.standard_errors(cov, floor)
        doubts += failed
        if weak or failed or diagnostics.is_weak(problem, estimate):
            cov = at_least(cov, floor) if np.isfinite(cov).all() else floor
        scale_cov = scale_covariance(analysis, pilot, cov)
    doubts += diagnostics.threshold(problem, estimate, params, cov, scale_cov, clusters)
    doubts += diagnostics.gaps(problem, analysis, settings.bridged, cov)
    verdicts = run_tests(analysis, pilot, problem.data.repeats) if check else None
    doubts += diagnostics.misfit(problem, verdicts or {}, cov)
    return Fit(
        settings,
        params,
        cov,
        sample.exog_centre,
        round(sample.nobs),
        len(problem.data.kept),
        problem.data.dropped,
        round(trimmed),
        clusters,
        sample.weighted,
        estimate.index.loglike(),
        estimate.converged,
        tails,
        doubts,
        scale_cov,
        coarse,
        settings.bridged and problem.bridge is not None and problem.bridge.needed,
        verdicts,
    )
