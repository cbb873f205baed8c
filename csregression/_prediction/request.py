"""What a user asks to predict: the checked options, and the table of F that they call for."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._core.terms import FULL_RANGE
from csregression._curves.curve import Curve
from csregression._exceptions import CurrentStatusError
from csregression._inference.fit import Fit
from csregression._prediction.profile import DesignLikelihood, ProfileBand
from csregression._prediction.units import (
    BackTransform,
    FindScale,
    check_bounds,
    check_censor,
    check_moved_limits,
)
from csregression._reading.columns import options
from csregression._reading.threshold_scale import Scale

#: The values of ``which``, each with the options that apply to it.
KINDS_BY_NAME = {
    "prob": ("bounds", "average", "overall"),
    "survival": ("average", "overall"),
    "response": ("average", "overall"),
    "hazard": ("back_transform",),
    "mean": ("back_transform", "average", "overall"),
    "quantile": ("q", "bounds", "back_transform", "average", "overall"),
    "restricted_mean": ("bounds", "back_transform", "average", "overall"),
    "conditional_mean": ("bounds", "back_transform", "average", "overall"),
    "steepness": (),
}

#: An assumed tail bounds a quantile at critical values up to this share of T's own z. With a weaker
#: T, Woodruff's interval falls short of Fieller's. Checked by the predictions study.
TAIL_EVIDENCE_SHARE = 0.5


@dataclass(frozen=True)
class Request:
    """What to predict, from which fit. The options are those of `CurrentStatusResults.predict`.

    Attributes
    ----------
    observed_curve : the table of F as the data show it, with no assumed tail.
    which : as the user's, but "between" for a probability with bounds, and "imputed" for a
        conditional mean without any.
    listed : whether ``q`` was given as a list.
    overall : whether the shares of a floor and a ceiling count. None is False, left unsaid.
    extrapolate : whether F's tails may be assumed. None allows that for limits alone, and False
        assumes nothing in the gaps between the rows either.
    for_effects : whether the predictions are to be differentiated.
    """

    fit: Fit
    observed_curve: Curve
    which: str
    q: list[float]
    listed: bool
    bounds: Any
    back: BackTransform
    average: bool
    extrapolate: bool | None
    overall: bool | None = None
    for_effects: bool = False

    @classmethod
    def checked(
        cls,
        fit: Fit,
        curve: Curve,
        scale: FindScale,
        which: Any,
        extrapolate: Any,
        *,
        q: Any,
        bounds: Any,
        back_transform: Any,
        average: Any,
        overall: Any,
    ) -> Request:
        """Check the options, refusing one that would be ignored."""
        applicable = KINDS_BY_NAME[options.choice("which", which, KINDS_BY_NAME)]
        average = options.flag("average", average)
        overall = None if overall is None else options.flag("overall", overall)
        is_set = {
            "overall": overall,
            "q": q is not None,
            "bounds": bounds is not None,
            "back_transform": back_transform is not None and back_transform is not False,
            "average": average,
        }
        for name in is_set:
            if is_set[name] and name not in applicable:
                raise CurrentStatusError(f"{name}= does not apply to which={which!r}. Omit it.")

        listed = np.iterable(q) and not isinstance(q, str)
        if not listed:
            q = [0.5 if q is None else q]
        levels = [options.between("q", level, 0, 1) for level in q]
        if not levels:
            raise CurrentStatusError("q must hold one probability or more.")
        if which == "conditional_mean" and bounds is None:
            which = "imputed"
        elif which == "prob" and bounds is not None:
            which = "between"
        if which == "imputed" and overall:
            raise CurrentStatusError(
                "overall= needs bounds= in a conditional mean. Add or omit it."
            )
        has_bounds = bounds is not None or which == "restricted_mean"
        bounds = options.support("bounds", bounds) if has_bounds else (-np.inf, np.inf)
        back = BackTransform.checked(back_transform, curve.thresholds, scale)
        check_bounds(bounds, curve.thresholds, scale, back.function)
        if which in ("between", "conditional_mean"):
            check_moved_limits("bounds", bounds, fit.moved_limits)
        if extrapolate is not None:
            extrapolate = options.flag("extrapolate", extrapolate)
        if overall and which == "prob":
            which = "response"
        return cls(fit, curve, which, levels, listed, bounds, back, average, extrapolate, overall)

    @property
    def at_threshold(self) -> bool:
        """Whether the question needs T."""
        return self.which in ("prob", "response", "survival", "hazard")

    @property
    def is_mean(self) -> bool:
        """Whether it asks for a mean of any kind."""
        return self.which in ("mean", "restricted_mean", "conditional_mean", "imputed")

    @property
    def counts_bounds(self) -> bool:
        """Whether it asks for a quantile or a mean of everyone, where there is a bound to count."""
        has_bound = bool(self.fit.terms.bounds) or self.fit.estimator.response_range != FULL_RANGE
        return bool(self.overall) and has_bound and not self.at_threshold

    @property
    def uses_bounds(self) -> bool:
        """Whether the answer depends on the floor and the ceiling."""
        of_response = self.which == "response" or (self.at_threshold and bool(self.overall))
        return of_response or self.counts_bounds

    @property
    def may_assume(self) -> bool:
        """Whether an estimate or a limit may rest on an assumed tail."""
        return self.which == "quantile" if self.extrapolate is None else self.extrapolate

    @property
    def brackets_gaps(self) -> bool:
        """Whether the limits must hold for any course of F between the thresholds."""
        return self.extrapolate is False and self.observed_curve.has_unseen_parts

    @property
    def is_linear(self) -> bool:
        """Whether Y is neither transformed nor restricted."""
        return self.back.function is None and not np.isfinite(self.bounds).any()

    @cached_property
    def range_of_y(self) -> tuple[float, float]:
        """The least and the greatest value of `observed`."""
        least, most = self.back(np.array(self.bounds))
        return least, most

    def check_thresholds(self, censor: Floats, scale: Scale) -> None:
        """Warn of a ``censor=`` that seems to mean another threshold than it names."""
        check_censor(censor, self.observed_curve.thresholds, scale)
        check_moved_limits("censor", censor, self.fit.moved_limits)

    def observed(self, y: Floats) -> Floats:
        """Return ``y`` moved into the bounds, and back-transformed."""
        return self.back(np.clip(y, *self.bounds))

    def slope_of_back(self, y: Floats) -> Floats:
        """Return the derivative of the back-transform at ``y``."""
        return self.back.slope(y, 1e-5 * float(np.ptp(self.observed_curve.thresholds)))

    @cached_property
    def curve(self) -> Curve:
        """The table of F to estimate from, with its tails if they may be assumed."""
        return self.continued_curve if self.extrapolate else self.observed_curve

    @cached_property
    def continued_curve(self) -> Curve:
        """The table of F with assumed tails, which pass every level if T clearly matters."""
        return self._continued(np.array([True, True]))

    @cached_property
    def curve_for_limits(self) -> Curve:
        """The table of F for the limits of a quantile. By default a plateau gets no tail."""
        if self.extrapolate is not None:
            return self.curve
        levels_off = self.observed_curve.levels_off()
        return self._continued(~levels_off) if levels_off.any() else self.continued_curve

    def _continued(self, sides: Bools) -> Curve:
        """Return the table of F with assumed tails on the marked ``sides`` (2,)."""
        evidence = np.where(sides, self.fit.censor_z * TAIL_EVIDENCE_SHARE, -np.inf)
        return replace(self.observed_curve.with_logistic_tails(sides), tail_evidence=evidence)

    @cached_property
    def band(self) -> ProfileBand | None:
        """The limits of the profile likelihood, if the design is small and they may be used."""
        design = self.observed_curve.small_design
        if design is None or self.extrapolate is False:
            return None
        return ProfileBand(DesignLikelihood(self.observed_curve, self.fit.predictors(design.exog)))

    @cached_property
    def known_sums(self) -> dict[Any, Any]:
        """The sums over F that a mean has needed so far, which the next group of rows shares."""
        return {}

    def at(self, column: int) -> Request:
        """Return the request for one of the values of q. It shares the work done for this one."""
        single = copy.copy(self)
        vars(single).update(q=[self.q[column]])
        if self.which == "quantile":
            vars(single).update(
                band=self.band, curve_for_limits=self.curve_for_limits, curve=self.curve
            )
        return single

    def on(self, curve: Curve) -> Request:
        """Return the request to estimate from another table of F, with the same observed part."""
        moved = copy.copy(self)
        vars(moved).update(curve=curve)
        return moved

    def fields(self) -> dict[str, Any]:
        """Return the saved form of the options, which `restored` reads."""
        plain = ("which", "q", "bounds", "average", "extrapolate", "overall")
        return {name: getattr(self, name) for name in plain} | {"back_transform": self.back.saved()}

    @classmethod
    def restored(cls, fit: Fit, curve: Curve, saved: dict[str, Any]) -> Request:
        """Rebuild a request from its `fields`."""
        return cls(
            fit=fit,
            observed_curve=curve,
            which=saved["which"],
            q=saved["q"],
            listed=True,
            bounds=saved["bounds"],
            back=BackTransform(saved["back_transform"], curve.thresholds),
            average=saved["average"],
            extrapolate=saved["extrapolate"],
            overall=saved["overall"],
        )
