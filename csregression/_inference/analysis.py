"""From solved slopes to all the parameters and their covariance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._estimation.estimate import Estimate, Solver
from csregression._estimation.linearization import Linearization
from csregression._estimation.pilot import Pilot
from csregression._estimation.plugin import plugin_cdf
from csregression._inference.covariance import (
    Influence,
    find_influence,
    joint_covariance,
    shift_intercept,
)
from csregression._inference.intercept import mean_of
from csregression._input.sample import Sample


@dataclass(frozen=True)
class Procedure:
    """All the choices that turn a sample into parameters and standard errors.

    Attributes
    ----------
    information : whether the slopes' covariance is the inverse information.
    intercept_bandwidth : that of the plug-in intercept, or None for the NPMLE's.
    """

    solver: Solver
    information: bool
    intercept_bandwidth: float | None


@dataclass(frozen=True)
class Analysis:
    """A procedure applied to one sample. ``groups`` numbers its rows' clusters, if any."""

    procedure: Procedure
    sample: Sample
    estimate: Estimate
    groups: Ints | None

    @cached_property
    def linear(self) -> Linearization:
        """The score's derivative at the estimate."""
        return self.procedure.solver.linearize(self.sample, self.estimate.index)

    @cached_property
    def influence(self) -> Influence:
        """Each row's influence on the estimate."""
        index = self.estimate.index
        groups = None if self.groups is None else self.groups[index.order]
        return find_influence(self.sample, index, self.linear, groups)

    def restarted(self) -> Procedure:
        """Return the procedure, set to start from this estimate."""
        estimate = self.estimate
        solver = self.procedure.solver.restarted(estimate.slopes, estimate.index, self.linear)
        return replace(self.procedure, solver=solver)

    def params(self) -> Floats:
        """Return the intercept and the slopes."""
        index, bandwidth = self.estimate.index, self.procedure.intercept_bandwidth
        cdf = index.cdf if bandwidth is None else plugin_cdf(index, bandwidth)
        intercept = mean_of(index.values, cdf) + self.sample.origin(self.estimate.slopes)
        return np.concatenate([[intercept], self.estimate.slopes])

    def cov(self) -> Floats:
        """Return the covariance of `params`."""
        procedure, index = self.procedure, self.estimate.index
        trim = procedure.solver.equation.trim if procedure.information else None
        centred = joint_covariance(self.sample, index, self.linear, self.influence, trim)
        return shift_intercept(centred, self.sample.exog_centre)


def analyse(procedure: Procedure, sample: Sample, pilot: Pilot, groups: Ints | None) -> Analysis:
    """Solve, and solve again if the pilot's standard errors made the tolerances too coarse."""
    solver = procedure.solver
    estimate = solver.solve(sample, pilot.slopes if pilot.separated else None)
    analysis = Analysis(procedure, sample, estimate, groups)
    if estimate.converged and not estimate.separated:
        finer = analysis.restarted()
        if (solver.metric.error > 2 * finer.solver.metric.error).any():
            return Analysis(finer, sample, finer.solver.solve(sample), groups)
    return analysis
