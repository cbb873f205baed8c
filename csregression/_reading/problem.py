"""A model's rows, checked and centred, as its engines take them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from csregression._core.sample import Clusters
from csregression._curves.curve import Curve
from csregression._curves.pilot import Pilot
from csregression._engines.choice import Engines
from csregression._exceptions import CurrentStatusError
from csregression._inference.fit import Diagnostic, Fit, InputMetadata, Offset
from csregression._inference.structural import with_first_stage_errors
from csregression._reading.checks import check_terms, checked_intervals, checked_sample
from csregression._reading.dataset import Dataset
from csregression._reading.estimated import rows_less_offset, rows_with_controls
from csregression._reading.known_step import moved_by_known_step
from csregression._reading.threshold_scale import Rescaling

#: Visits are looked for only if the first covariate's first value recurs within so many rows.
#: Checked by tests/reading/test_layouts.py.
VISITS_FIRST_ROWS = 8
#: So many rows are then searched. Checked by tests/reading/test_layouts.py.
VISITS_SEARCHED_ROWS = 4000
#: At least this share of them must be followed by equal covariates and a higher T.
#: Checked by tests/reading/test_layouts.py.
VISITS_LEAST_PAIR_SHARE = 0.25
#: Independent rows would have to show more than so many events that a non-event follows.
#: Checked by tests/reading/test_layouts.py.
VISITS_EXPECTED_REVERSALS = 8.0
#: The rows must show more than so many non-events that an event follows.
#: Checked by tests/reading/test_layouts.py.
VISITS_STATUS_CHANGES = 16


def are_visits(data: Dataset, pilot: Pilot, origin: float) -> bool:
    """Say whether neighbouring rows are visits of one person, whose status can change only once.

    A *pair* is two neighbouring rows with equal covariates and a rising T. The rows are visits if
    there are many pairs, and none has an event and then a non-event, although the pilot logit
    expects many such reversals of independent rows. ``origin`` takes the pilot's centred index to
    the user's.
    """
    slopes = pilot.slopes
    if data.layout.kind == "ends" or not len(slopes):
        return False
    # Most samples are cleared at once, because their first value is not repeated.
    if data.exog[0, 0] not in data.exog[0, 1:VISITS_FIRST_ROWS].tolist():
        return False

    searched = slice(VISITS_SEARCHED_ROWS)
    exog = data.exog[: len(slopes), searched]
    censor = data.censor[searched]
    same_covariates = (exog[:, 1:] == exog[:, :-1]).all(axis=0)
    earlier = (same_covariates & (censor[1:] > censor[:-1])).nonzero()[0]
    later = earlier + 1
    if len(earlier) < VISITS_LEAST_PAIR_SHARE * len(censor):
        return False
    has_event = data.events[searched] > 0
    has_nonevent = data.nonevents[searched] > 0
    if (has_event[earlier] & has_nonevent[later]).any():
        return False

    probability = expit((censor - slopes @ exog - origin - pilot.location) / pilot.unit)
    expected_reversals = probability[earlier] @ (1 - probability[later])
    changes = (has_nonevent[earlier] & has_event[later]).sum()
    many_expected = expected_reversals > VISITS_EXPECTED_REVERSALS
    return bool(many_expected and changes > VISITS_STATUS_CHANGES)


#: A z statistic of T below this is a clear fall, and is refused. It is the normal's 1% point.
FALLING_Z = -2.33


class Problem:
    """The rows of a model, checked and centred, with the pilot logit that every engine starts from.

    Attributes
    ----------
    given, controlled, data : the rows as the user gave them, with any controls, and then less any
        offset.
    engines : the engines of those rows.
    sample, pilot : the rows as the engines hold them, and the logit of the response on T and X.
    """

    def __init__(self, given: Dataset) -> None:
        self.given = given
        self.controlled = rows_with_controls(given)
        self.data = data = rows_less_offset(self.controlled)
        check = checked_sample if data.ends is None else checked_intervals
        if data.layout.blocks:
            check_terms(data)
            _, self._one_sided = check(data.linear_part())
            sample = data.sample()
        else:
            sample, self._one_sided = check(data)
        self.engines = Engines(sample)
        self.sample = self.engines.sample
        self.pilot = self.engines.pilot

    def for_law(self, dist: str | None) -> Problem:
        """Return the rows as this law reads them: as they were given, unless F is unknown."""
        return self if dist is None else self._as_given

    def tabulate(self, fit: Fit, clusters: Clusters | None) -> Curve:
        """Return the fit's table of F, whose covariance has all that the fit's own has in it."""
        stage = fit.first_stage
        if stage is not None and fit.estimator.dist is None:
            terms_cov = None if fit.terms_cov is None else fit.terms_cov - stage.added_cov[2:, 2:]
            second = replace(fit, cov=stage.own_cov, terms_cov=terms_cov, first_stage=None)
            return with_first_stage_errors(self.tabulate(second, clusters), fit)
        engine = self.engines.choose(fit.estimator, clusters)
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
            counted_rows=float(data.copies.sum()),
            notes=data.notes,
            kind=layout.kind,
            rounding=data.rounding.width if data.rounding else None,
            on_rounding=self._notes_on_rounding(),
            moved_limits=self._moved_limits(),
            repeated_visits=are_visits(data, self.pilot, self.sample.origin(self.pilot.slopes)),
            to_raw_scale=Rescaling.of(self.given).raw.undo if has_exact_times else None,
            controls=data.controls,
            offset=self._offset(),
            subject_labels=data.subject_labels,
        )

    def _offset(self) -> Offset | None:
        """Return what predictions need to know of an offset, if there is one."""
        given = self.given
        if self.data.offset is None:
            return None
        thresholds = given.censor if given.ends is None else given.ends
        finite = thresholds[np.isfinite(thresholds)]
        mean = np.average(self.data.offset, weights=given.weight())
        return Offset(float(mean), float(finite.min()), float(finite.max()))

    @cached_property
    def _as_given(self) -> Problem:
        """The same rows with their equal ends exact, and every limit in its place."""
        given = self.given.as_given()
        return self if given is self.given else Problem(given)

    def _moved_limits(self) -> list[list[float]]:
        """Return each censoring limit that rounding moved, as given and as read, in T's units."""
        if self.data.rounding is not None:
            return [[limit.given, limit.read] for limit in self.data.rounding.moved_limits]
        return moved_by_known_step(self.given)

    def _notes_on_rounding(self) -> list[Diagnostic]:
        """Say how equal ends were read, and name each censoring limit that was moved."""
        data = self.data
        step = data.layout.rounded
        notes = [Diagnostic("tied")] if data.tied else []
        moved = data.layout.moved_limits
        if step:
            notes.append(Diagnostic("step", {"step": step}))
        elif data.rounding is not None:
            to_raw = Rescaling.of(self.given).raw.undo
            moved = [
                (end, *to_raw(np.array(limits))) for end, *limits in data.rounding.moved_limits
            ]
        for end, given, read in moved:
            figures = {"relation": "<=" if end else ">", "given": given, "read": read}
            notes.append(Diagnostic("moved_limit", figures))
        return notes
