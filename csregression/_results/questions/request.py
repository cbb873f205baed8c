"""What a user asks to predict: the checked options, and the rows that they apply to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats, Ints
from csregression._core.bounds import FULL_RANGE
from csregression._core.clusters import Clusters
from csregression._curves.curve import Curve
from csregression._diagnostics.fit import Fit
from csregression._exceptions import CurrentStatusError
from csregression._prediction.averages import Population
from csregression._prediction.predicted import Critical, Predicted
from csregression._prediction.profile.band import ProfileBand
from csregression._prediction.profile.likelihood import DesignLikelihood
from csregression._reading.columns import options
from csregression._results.questions.units import BackTransform, FindScale, check_bounds

#: The options that apply to each kind of prediction.
_APPLICABLE = {
    "prob": ("average", "overall"),
    "response": ("average", "overall"),
    "hazard": ("back_transform",),
    "mean": ("back_transform", "average", "overall"),
    "quantile": ("q", "back_transform", "average", "overall"),
    "restricted_mean": ("bounds", "back_transform", "average", "overall"),
    "steepness": (),
}


@dataclass(frozen=True)
class Subjects:
    """The complete rows to predict for: their (n, m) covariates, (n,) T, and weights."""

    exog: Floats
    censor: Floats
    rows: Population
    #: The user's labels of the rows, or else their positions, for a warning to name.
    labels: Any = None
    #: If the rows are several populations, one after another, the number in each.
    sizes: list[int] | None = None

    @classmethod
    def joined(cls, groups: list[Subjects]) -> Subjects:
        """Return several populations of given rows as one record."""
        return cls(
            exog=np.vstack([group.exog for group in groups]),
            censor=np.concatenate([group.censor for group in groups]),
            rows=Population(np.concatenate([group.rows.weight for group in groups])),
            sizes=[len(group.censor) for group in groups],
        )

    def groups(self) -> list[Subjects]:
        """Return each population apart."""
        if self.sizes is None:
            return [self]
        parts = (
            slice(stop - n, stop) for n, stop in zip(self.sizes, np.cumsum(self.sizes), strict=True)
        )
        return [
            Subjects(self.exog[part], self.censor[part], Population(self.rows.weight[part]))
            for part in parts
        ]

    def take(self, rows: Ints) -> Subjects:
        """Return some of the rows, for predictions that are no average."""
        return replace(self, exog=self.exog[rows], censor=self.censor[rows], labels=None)

    @property
    def alike(self) -> bool:
        """Whether all the rows are the same, so that their average is any one's prediction."""
        if not len(self.censor) or (self.censor != self.censor[0]).any():
            return False
        # The first and the last row nearly always differ, which spares a pass over them all.
        if (np.asarray(self.exog[[0]]) != np.asarray(self.exog[[-1]])).any():
            return False
        return not np.ptp(np.asarray(self.exog), axis=0).any()


class Answer(NamedTuple):
    """Some predictions, and which of them rest on a part of F beyond the data.

    Attributes
    ----------
    beyond_data : (n,) marks the estimates that do.
    limit_beyond_data : marks the rows with a limit that does, at a critical value.
    """

    predicted: Predicted
    beyond_data: Bools
    limit_beyond_data: Callable[[Critical], Bools | bool] = lambda z: False


#: An assumed tail bounds a quantile at critical values up to this share of T's own z. With a weaker
#: T, Woodruff's interval falls short of Fieller's. Checked by the predictions study.
TAIL_EVIDENCE_SHARE = 0.5


@dataclass(frozen=True)
class Request:
    """What to predict, from which fit. The options are those of `CurrentStatusResults.predict`.

    Attributes
    ----------
    observed_curve : the table of F as the data show it, with no assumed tail.
    listed : whether ``q`` was given as a list.
    overall : whether the shares of a floor and a ceiling count. None is False, left unsaid.
    extrapolate : whether F's tails may be assumed. None allows that for limits alone.
    """

    fit: Fit
    observed_curve: Curve
    which: str
    q: list[float]
    listed: bool
    bounds: tuple[float, float]
    back: BackTransform
    average: bool
    extrapolate: bool | None
    overall: bool | None = None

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
        applicable = _APPLICABLE[options.choice("which", which, _APPLICABLE)]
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
        restricted = which == "restricted_mean"
        bounds = options.support("bounds", bounds) if restricted else (-np.inf, np.inf)
        back = BackTransform.checked(back_transform, curve.thresholds, scale)
        check_bounds(bounds, curve.thresholds, scale, back.function)
        if extrapolate is not None:
            extrapolate = options.flag("extrapolate", extrapolate)
        if overall and which == "prob":
            which = "response"
        return cls(fit, curve, which, levels, listed, bounds, back, average, extrapolate, overall)

    @property
    def at_threshold(self) -> bool:
        """Whether the question needs T."""
        return self.which in ("prob", "response", "hazard")

    @property
    def counts_bounds(self) -> bool:
        """Whether it asks for a quantile or a mean of everyone, where there is a bound to count."""
        has_bound = bool(self.fit.terms.bounds) or self.fit.estimator.response_range != FULL_RANGE
        return bool(self.overall) and has_bound and not self.at_threshold

    @property
    def uses_bounds(self) -> bool:
        """Whether the answer depends on the floor and the ceiling."""
        return self.which == "response" or self.counts_bounds

    @property
    def may_assume(self) -> bool:
        """Whether an estimate or a limit may rest on an assumed tail."""
        return self.which == "quantile" if self.extrapolate is None else self.extrapolate

    @property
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

    def at(self, column: int) -> Request:
        """Return the request for one of the values of q. It shares the work done for this one."""
        single = replace(self, q=[self.q[column]])
        for name in ("band", "continued_curve", "curve_for_limits"):
            vars(single)[name] = getattr(self, name)
        return single

    def fields(self, subjects: Subjects) -> dict[str, Any]:
        """Return the saved form of a question, which `restored` reads."""
        clusters = subjects.rows.clusters
        return {
            "which": self.which,
            "q": self.q,
            "bounds": self.bounds,
            "back_transform": self.back.saved(),
            "average": self.average,
            "extrapolate": self.extrapolate,
            "overall": self.overall,
            "sizes": subjects.sizes,
            "exog": np.asarray(subjects.exog),
            "censor": subjects.censor,
            "weight": subjects.rows.weight,
            "count": subjects.rows.count,
            "clusters": None if clusters is None else (clusters.codes, clusters.strata),
        }

    @classmethod
    def restored(cls, fit: Fit, curve: Curve, saved: dict[str, Any]) -> tuple[Request, Subjects]:
        """Rebuild a question from its `fields`."""
        request = cls(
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
        clusters = None if saved["clusters"] is None else Clusters(*saved["clusters"])
        rows = Population(saved["weight"], saved["count"], clusters)
        return request, Subjects(saved["exog"], saved["censor"], rows, sizes=saved["sizes"])
