"""A model's checked rows, and the one place that chooses their engine."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from csregression._comparison.spread_refit import with_refitted_spread_test
from csregression._core.clusters import Clusters
from csregression._curves.curve import Curve
from csregression._diagnostics.diagnose import diagnose
from csregression._diagnostics.estimate import Estimate
from csregression._diagnostics.fit import Fit
from csregression._diagnostics.heterogeneity import Heterogeneity
from csregression._diagnostics.records import Diagnostic, InputMetadata
from csregression._diagnostics.score_tests import ScoreTestResults
from csregression._engines.parametric.engine import ParametricEngine
from csregression._engines.protocol import Engine
from csregression._engines.spline.engine import SplineEngine
from csregression._engines.spline.start import (
    fit_interval_logit,
    fit_terms_pilot,
    with_spline_roughness,
)
from csregression._engines.threshold.engine import ThresholdEngine, fit_threshold_pilot
from csregression._engines.threshold.equation import Equation
from csregression._exceptions import CurrentStatusError
from csregression._fitting import batches
from csregression._fitting.advice import FEW_BATCHES, Adviser
from csregression._fitting.residuals import copies
from csregression._reading.checks import checked_intervals, checked_sample
from csregression._reading.dataset import Dataset
from csregression._reading.rescaling import Rescaling
from csregression._reading.term_checks import check_terms
from csregression._reading.visits import are_visits
from csregression._solving.estimator import Estimator
from csregression._solving.pilot import Pilot

#: A z statistic of T below this is a clear fall, and is refused. It is the normal's 1% point.
FALLING_Z = -2.33


class Problem:
    """The rows of a model, checked and centred, with the pilot logit that every engine starts from.

    Attributes
    ----------
    data : the rows as the user gave them.
    sample : the same rows for the engines, perhaps in another order.
    pilot : the logit of the response on T and X.
    """

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self._terms_pilots: dict[tuple[float, float], Pilot] = {}
        check = checked_sample if data.ends is None else checked_intervals
        if data.layout.blocks:
            check_terms(data)
            _, self._one_sided = check(data.linear_part())
            self.sample = data.sample()
            self.pilot = fit_interval_logit(self.sample.linear_part())
        elif data.ends is not None:
            self.sample, self._one_sided = check(data)
            self.pilot = fit_interval_logit(self.sample)
        else:
            self.sample, self._one_sided = check(data)
            self.sample, self.pilot = fit_threshold_pilot(self.sample)

    def for_law(self, dist: str | None) -> Problem:
        """Return the rows as this law reads them: as they were given, unless F is unknown."""
        return self if dist is None else self._as_given

    def engine(self, estimator: Estimator, clusters: Clusters | None) -> Engine:
        """Choose the engine: a named law's, the paper's for its own model, or else the spline's."""
        sample = self.sample.clustered(clusters)
        if estimator.dist is not None:
            return ParametricEngine(estimator, self.pilot, sample)
        if self.data.layout.blocks:
            return SplineEngine(estimator, self._terms_pilot(estimator.response_range), sample)
        if self.data.ends is not None:
            return SplineEngine(estimator, self._interval_pilot, sample)
        return ThresholdEngine(Equation(estimator, self.pilot), sample)

    def diagnose(
        self, estimate: Estimate, check: bool, heterogeneity: Heterogeneity | None = None
    ) -> Fit:
        """Diagnose an estimate. With ``check``, test the model and name a remedy if it fails."""
        few_batches = heterogeneity is not None and len(self.data.kept) < FEW_BATCHES
        if few_batches and estimate.estimator.dist is None:
            run_tests = partial(self._tests_of_few_batches, estimate, heterogeneity)
            estimate = replace(estimate, run_tests=run_tests)
        advise = Adviser(self.data, estimate.estimator).advise
        return diagnose(estimate, self.inputs, advise if check else None, heterogeneity)

    def heterogeneity(self, estimate: Estimate) -> Heterogeneity:
        """Measure how much the batches vary about an estimate."""
        without_cov = replace(estimate.estimator, cov_type="none")
        fit = self.diagnose(replace(estimate, estimator=without_cov), check=False)
        return batches.heterogeneity(self.data, fit, self.tabulate(fit, None))

    def tabulate(self, fit: Fit, clusters: Clusters | None) -> Curve:
        """Return the fit's table of F, whose covariance has any heterogeneity factor in it."""
        engine = self.engine(fit.estimator, clusters)
        if fit.heterogeneity is None:
            return engine.tabulate(fit)
        factor = fit.heterogeneity.factor
        terms_cov = None if fit.terms_cov is None else fit.terms_cov / factor
        binomial = replace(fit, cov=fit.cov / factor, terms_cov=terms_cov)
        return engine.tabulate(binomial).inflated(factor)

    def refuse_falling_response(self) -> None:
        """Refuse a response that falls with T, which no distribution function can do."""
        z = self.pilot.censor_z
        if z < FALLING_Z:
            layout = self.data.layout
            if layout.kind == "ends":
                raise CurrentStatusError(
                    f"Higher ends go with lower values of Y (z = {z:.1f}), as when the two ends "
                    "are swapped. Put the lower end first."
                )
            raise CurrentStatusError(
                f"The share with {layout.event} falls as {layout.censor} rises "
                f"(z = {z:.1f}), but P(Y <= T) must rise with T. If the other "
                "response means Y <= T, as 'no' does in a bid survey, name it with event= (or "
                "put its count first). Otherwise negate T, or the model does not suit these data."
            )

    @cached_property
    def inputs(self) -> InputMetadata:
        """What warnings and summaries say of the input."""
        data = self.data
        layout = data.layout
        has_exact_times = self.sample.exact is not None and self.sample.exact.any()
        return InputMetadata(
            names=layout.parameters,
            censor=layout.censor,
            intercept=layout.intercept,
            one_sided=self._one_sided,
            rows=len(data.kept),
            dropped=data.dropped,
            counted_rows=float(copies(data).sum()),
            notes=data.notes,
            kind=layout.kind,
            rounding=data.rounding.width if data.rounding else None,
            on_rounding=self._notes_on_rounding(),
            repeated_visits=are_visits(data, self.pilot, self.sample.origin(self.pilot.slopes)),
            to_raw_scale=Rescaling.of(data).raw.undo if has_exact_times else None,
            controls=data.controls,
        )

    @cached_property
    def _as_given(self) -> Problem:
        """The same rows with their equal ends exact, and every limit in its place."""
        data = self.data.as_given()
        return self if data is self.data else Problem(data)

    def _notes_on_rounding(self) -> list[Diagnostic]:
        """Say how equal ends were read, and name each censoring limit that was moved."""
        data = self.data
        step = data.layout.rounded
        notes = [Diagnostic("tied")] if data.tied else []
        moved = data.layout.moved_limits
        if step:
            notes.append(Diagnostic("step", {"step": step}))
        elif data.rounding is not None:
            to_raw = Rescaling.of(data).raw.undo
            moved = [
                (end, *to_raw(np.array(limits))) for end, *limits in data.rounding.moved_limits
            ]
        for end, given, read in moved:
            figures = {"relation": "<=" if end else ">", "given": given, "read": read}
            notes.append(Diagnostic("moved_limit", figures))
        return notes

    def _tests_of_few_batches(
        self, estimate: Estimate, heterogeneity: Heterogeneity | None, every_bound: bool
    ) -> ScoreTestResults:
        """Run the specification tests, with a stronger one for the spread."""
        assert heterogeneity is not None
        known_range = estimate.estimator.response_range
        return with_refitted_spread_test(
            estimate.run_tests(every_bound), self.data.sample(), known_range, heterogeneity.factor
        )

    @cached_property
    def _interval_pilot(self) -> Pilot:
        """The pilot with the roughness of a spline for intervals, which a named law is spared."""
        return with_spline_roughness(self.pilot, self.sample)

    def _terms_pilot(self, known_range: tuple[float, float]) -> Pilot:
        """Return the start of a model with terms, which is costly and so is kept for later fits."""
        if known_range not in self._terms_pilots:
            self._terms_pilots[known_range] = fit_terms_pilot(self.pilot, self.sample, known_range)
        return self._terms_pilots[known_range]
