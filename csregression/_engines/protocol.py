"""What the rest of the package may ask of an estimator, and of a maximum of the likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from csregression._arrays import Floats
from csregression._core.powers import ToRawScale
from csregression._core.sample import Sample
from csregression._curves.curve import Curve
from csregression._inference.fit import Estimate, Fit, InputMetadata
from csregression._inference.parallel import Schedule
from csregression._inference.sandwich import Units
from csregression._inference.score_tests import ScoreTestResults


class Criterion(NamedTuple):
    """What the information criteria are made of: a log likelihood, and its effective parameters."""

    loglike: float
    parameters: float

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * (self.parameters - self.loglike)

    def bic(self, nobs: float) -> float:
        """Return Schwarz's criterion for so many individuals."""
        return math.log(nobs) * self.parameters - 2 * self.loglike


class Engine(Protocol):
    """One estimator, with its options, applied to one sample.

    `Engines.choose` picks it, and no other code asks which it has. An engine holds the rows
    and no estimate, so the methods that need one take the fit.
    """

    def solve(self, inputs: InputMetadata, start: Floats | None, maxiter: int | None) -> Estimate:
        """Estimate the parameters. ``start`` holds them with the intercept, perhaps NaN, first."""

    def estimate_at(self, fit: Fit, inputs: InputMetadata) -> Estimate:
        """Return the estimate that has the fit's parameters, with no new search."""

    def tabulate(self, fit: Fit) -> Curve:
        """Return the table of F from which all predictions are made."""

    def replicates(self, fit: Fit, smooth: bool, schedule: Schedule) -> Floats:
        """Return (reps, 2, p) each bootstrap replicate's parameters and standard errors.

        The ``smooth`` bootstrap redraws the responses. The other resamples the units.
        """

    def objective(self, fit: Fit, points: Floats) -> Floats:
        """Return (m, p - 1) the estimating function at m ``points`` in place of ``params[1:]``."""

    def criterion(self, fit: Fit, rows: Sample, to_raw_scale: ToRawScale | None) -> Criterion:
        """Return what compares models of the ``rows``, which are the sample in the user's order."""


class RowScoresOfTheta(NamedTuple):
    """The rows' weighted (p, n) scores for theta and any other parameter, and their derivative."""

    scores: Floats
    information: Floats
    units: Units


class Maximum(Protocol):
    """One model at the maximum of its likelihood, where models of the same rows are compared.

    With F unknown the likelihood is penalized. With survey weights or clusters, each parameter
    counts as its design effect.
    """

    @property
    def sample(self) -> Sample:
        """The rows, as dense intervals with `Terms`. Another model is a change of them."""

    @property
    def known_range(self) -> tuple[float, float]:
        """The floor and the ceiling where they are not estimated."""

    @property
    def theta(self) -> Floats:
        """The estimate, which has each block of coefficients where ``sample.terms`` says."""

    @property
    def cov(self) -> Floats:
        """The inverse of the information on the blocks of theta."""

    @property
    def shape_parameters(self) -> float:
        """The effective number of parameters of F that theta lacks."""

    @property
    def theta_parameters(self) -> float:
        """The effective number of the other parameters."""

    @property
    def mean_design_effect(self) -> float:
        """The mean of what a parameter counts as."""

    def refit(self, sample: Sample) -> Maximum:
        """Fit another model of the same rows in the same way."""

    def restricted(self, held: list[int]) -> Maximum:
        """Fit the same model with the entries of theta that are ``held`` at zero."""

    def scores(self) -> RowScoresOfTheta:
        """Return the rows' scores, less whatever an unknown F would absorb of them."""

    def loglike(self, to_raw_scale: ToRawScale | None = None) -> float:
        """Return the log likelihood. An exact time counts by its density in T or a transform."""

    def criterion(self, to_raw_scale: ToRawScale | None = None) -> Criterion:
        """Return the log likelihood with all the effective parameters."""

    def tests(self, kind: str) -> ScoreTestResults:
        """Run the specification tests. ``kind`` is the layout's."""

    def bend_score(self, bend: Callable[[Floats], Floats]) -> float:
        """Return the normal score for adding a function of the centred T to T.

        It is NaN where the likelihood alone can judge that.
        """
