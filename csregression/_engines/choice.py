"""The one place that chooses among the engines."""

from __future__ import annotations

from functools import cached_property

from csregression._core.sample import Clusters, Sample
from csregression._curves.curve import Curve
from csregression._curves.pilot import Pilot
from csregression._engines.control_function import ControlFunction
from csregression._engines.copula import fit_copula
from csregression._engines.parametric.engine import LawMaximum, ParametricEngine
from csregression._engines.protocol import Engine, Maximum
from csregression._engines.spline.engine import SplineEngine
from csregression._engines.spline.maximum import PenalizedMLE
from csregression._engines.spline.solve import (
    fit_interval_logit,
    fit_terms_pilot,
    with_spline_roughness,
)
from csregression._engines.threshold.engine import ThresholdEngine, fit_threshold_pilot
from csregression._engines.threshold.scores import Equation
from csregression._inference.first_stage import FirstStageFit
from csregression._inference.fit import Estimate, Estimator, Fit
from csregression._inference.variance_components import RandomIntercept


class Engines:
    """The engines of one sample, with the pilot logit that they all start from.

    Attributes
    ----------
    sample : the rows, perhaps in another order than they were given in.
    pilot : the logit of the response on T and X.
    """

    def __init__(self, sample: Sample) -> None:
        self._terms_pilots: dict[tuple[float, float], Pilot] = {}
        if sample.ends is None:
            self.sample, self.pilot = fit_threshold_pilot(sample)
        else:
            self.sample = sample
            self.pilot = fit_interval_logit(sample.linear_part() if sample.terms else sample)

    def choose(self, estimator: Estimator, clusters: Clusters | None) -> Engine:
        """Return a named law's engine, the paper's for its own model, or else the spline's."""
        sample = self.sample.clustered(clusters)
        if estimator.dist is not None:
            return ParametricEngine(estimator, self.pilot, sample)
        if sample.terms:
            return SplineEngine(estimator, self._terms_pilot(estimator.response_range), sample)
        if sample.ends is not None:
            return SplineEngine(estimator, self._interval_pilot, sample)
        return ThresholdEngine(Equation(estimator, self.pilot), sample)

    def law_maximum(self, estimator: Estimator, clusters: Clusters | None) -> LawMaximum:
        """Fit a named law to the rows as they are held, which spares a dense copy of any factor."""
        return LawMaximum.from_pilot(estimator, self.sample.clustered(clusters), self.pilot)

    def control_function(
        self, estimate: Estimate, clusters: Clusters | None
    ) -> ControlFunction | None:
        """Return both stages of an estimate, or None if the model has no instruments."""
        sample = self.sample
        rows = sample.instrumented
        if rows is None:
            return None
        first = FirstStageFit(rows, clusters)
        return ControlFunction(estimate, sample.clustered(clusters), self.pilot, first)

    def copula(
        self, fit: Fit, curve: Curve, clusters: Clusters | None
    ) -> tuple[RandomIntercept, bool]:
        """Return the random intercept of a fit with F unknown, and whether it is accurate."""
        return fit_copula(self.sample.clustered(clusters), fit, curve)

    @cached_property
    def _interval_pilot(self) -> Pilot:
        """The pilot with the roughness of a spline for intervals, which a named law is spared."""
        return with_spline_roughness(self.pilot, self.sample)

    def _terms_pilot(self, known_range: tuple[float, float]) -> Pilot:
        """Return the start of a model with terms, which is costly and so is kept for later fits."""
        if known_range not in self._terms_pilots:
            self._terms_pilots[known_range] = fit_terms_pilot(self.pilot, self.sample, known_range)
        return self._terms_pilots[known_range]


def maximum_of(estimator: Estimator, sample: Sample, dispersion: float | None = None) -> Maximum:
    """Fit any model's sample by its likelihood, under the estimator's law or with F unknown.

    A known ``dispersion`` keeps the noise of batches from passing for the detail of an unknown F.
    """
    if estimator.dist is not None:
        return LawMaximum.of(estimator, sample)
    if dispersion is None:
        return PenalizedMLE.of(sample, estimator.response_range)
    return PenalizedMLE.discounted(sample, estimator.response_range, dispersion)
