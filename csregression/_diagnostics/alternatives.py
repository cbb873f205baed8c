"""The models that differ from a rejected one in one way: fitted, pruned and tabulated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._arrays import Floats, inverse
from csregression._core.powers import ToRawScale, lowered, raised
from csregression._core.sample import Clusters, Sample
from csregression._core.terms import BOUNDS, FULL_RANGE, Terms
from csregression._diagnostics.power_profile import PowerFamily
from csregression._diagnostics.remedies import Adviser, Choices, Remedy
from csregression._diagnostics.rules import completed, joint_pvalue
from csregression._engines.choice import maximum_of
from csregression._engines.protocol import Maximum
from csregression._inference.fit import Fit
from csregression._inference.parallel import progress_bar
from csregression._inference.score_tests import Heterogeneity, ScoreTestResults, has_three_values
from csregression._reading.problem import Problem

#: Gives the sample with some more terms, and the positions in theta of their coefficients.
_Extend = Callable[[list[str]], tuple[Sample, list[int]]]


#: A term stays in an alternative if each of its coefficients adds this to the chi-squared.
PRICE_TO_KEEP = 3.0


@dataclass(frozen=True)
class Alternative:
    """A remedy with its fit.

    Attributes
    ----------
    deviance_drop : how far the deviance falls, over the design effect.
    parameters : the effective number of parameters that it adds.
    gain : how far the AIC falls.
    """

    remedy: Remedy
    fitted: Maximum
    deviance_drop: float
    parameters: float
    gain: float

    @property
    def worth(self) -> float:
        """The fall of the deviance, less a price for each added parameter."""
        return self.deviance_drop - PRICE_TO_KEEP * self.parameters


#: The profile is read at this many points near its maximum, for a remedy.
REMEDY_POINTS = 4
#: The powers of the raw threshold that a warning may prescribe.
ROUND_POWERS = (-1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
#: The most columns that an alternative is tried with.
MOST_ADDED = 16


@dataclass(frozen=True)
class Alternatives:
    """The alternatives to the model that ``base`` fits."""

    base: Maximum
    choices: Choices

    def searches(self) -> list[Callable[[], Alternative | None]]:
        """Return a search for each kind of remedy. One that the model cannot take gives None."""
        blocks = [partial(self._wider_block, block) for block in self.choices.offered]
        return [self._other_power, self._curvature, *blocks]

    def adding(self, remedy: Remedy) -> Alternative | None:
        """Fit the model with a remedy's terms, or return None if it cannot take them."""
        terms = list(remedy.terms)
        if remedy.kind == "curvature":
            return self._curvature(terms)
        return self._wider_block(remedy.kind, terms)

    def at_round_power(self) -> Alternative | None:
        """Fit the model at the log, the root and the raw threshold, and on while that helps."""
        if not self._may_change_power:
            return None
        raw = self.choices.raw()
        family = PowerFamily(self.base, raw)
        own = self.base.loglike(raw.undo) - self.base.shape_parameters
        powers = [power for power in ROUND_POWERS if power > 0 or not raw.positive]
        fit_at = cache(family.fit)

        def height(place: int) -> float:
            if self._has_power(powers[place]):
                return own
            fitted, loglike = fit_at(powers[place])
            return loglike - fitted.shape_parameters

        place = powers.index(0.5)
        while True:
            nearby = range(max(place - 1, 0), min(place + 2, len(powers)))
            if height(best := max(nearby, key=height)) <= height(place):
                break
            place = best
        if self._has_power(powers[place]):
            return None
        fitted, loglike = fit_at(powers[place])
        rise = loglike - self.base.loglike(raw.undo)
        return self._compare(Remedy("threshold", power=powers[place]), fitted, rise)

    @property
    def _may_change_power(self) -> bool:
        """Whether the powers of T differ in their fit, which needs slopes and three values."""
        sample = self.base.sample
        if self.choices.keeps_scale:
            return False
        return bool(sample.terms.columns["slopes"]) and has_three_values(sample.censor)

    def _compare(self, remedy: Remedy, fitted: Maximum, loglike_rise: float) -> Alternative:
        """Judge the remedy that leads to ``fitted``, whose log likelihood is so much higher."""
        base = self.base
        design_effect = base.mean_design_effect
        drop = 2 * (loglike_rise - fitted.shape_parameters + base.shape_parameters)
        effective = (fitted.theta_parameters - base.theta_parameters) / design_effect
        nominal = len(fitted.theta) - len(base.theta)
        parameters = max(effective, nominal, 1)
        gain = drop - 2 * (fitted.theta_parameters - base.theta_parameters)
        return Alternative(remedy, fitted, drop / design_effect, parameters, gain)

    def _other_power(self) -> Alternative | None:
        """Fit the model at the roundest power of T that the data accept, or else at the next.

        The next is the better neighbour, and serves where the model has that power already.
        """
        if not self._may_change_power:
            return None
        raw = self.choices.raw()
        family = PowerFamily(self.base, raw)
        power = family.profile(REMEDY_POINTS).chosen
        candidates = [power]
        if self._has_power(power):
            neighbours = (power - 0.5, power + 0.5)
            candidates = [each for each in neighbours if each > 0 or not raw.positive]
        fits = {each: family.fit(each) for each in candidates}
        power = max(fits, key=lambda each: fits[each][1])
        fitted, loglike = fits[power]
        rise = loglike - self.base.loglike(raw.undo)
        return self._compare(Remedy("threshold", power=power), fitted, rise)

    def _has_power(self, power: float) -> bool:
        """Whether T is this power of the raw threshold already, in any units."""
        thresholds = self.choices.thresholds
        at_power = raised(self.choices.raw().undo(thresholds), power)
        return bool(np.corrcoef(thresholds, at_power)[0, 1] > 1 - 1e-10)

    def _wider_block(self, block: str, only: list[str] | None = None) -> Alternative | None:
        """Fit the model with more terms in its spread, its floor or its ceiling."""
        sample = self.base.sample
        offered = self.choices.offered[block]
        if block in BOUNDS:
            end = BOUNDS.index(block)
            is_known = self.base.known_range[end] != FULL_RANGE[end]
            assert sample.ends is not None
            if is_known or np.isfinite(sample.ends[end]).all():
                return None

        def extend(terms: list[str]) -> tuple[Sample, list[int]]:
            added = [column for term in terms for column in offered[term]]
            wider = sample.terms.replaced(block, sample.terms.columns.get(block, []) + added)
            stop = wider.blocks[block].stop
            return replace(sample, terms=wider), list(range(stop - len(added), stop))

        widths = {term: len(offered[term]) for term in only or offered}
        return self._pruned(block, widths, extend)

    def _curvature(self, only: list[str] | None = None) -> Alternative | None:
        """Fit the model with the next power of its covariates in X."""
        sample = self.base.sample
        count = len(sample.terms.columns["slopes"])
        powers = self.choices.next_powers
        new_columns = {term: self._power_column(term) for term in powers}

        def extend(terms: list[str]) -> tuple[Sample, list[int]]:
            # The new columns follow X's, and push back those that only other blocks use.
            positions = list(range(count, count + len(terms)))
            blocks = {
                name: [j if j < count else j + len(terms) for j in columns]
                for name, columns in sample.terms.columns.items()
            }
            blocks["slopes"] += positions
            exog = np.insert(sample.exog, count, [new_columns[term] for term in terms], axis=0)
            centre = np.insert(sample.exog_centre, count, np.zeros(len(terms)))
            return replace(sample, exog=exog, exog_centre=centre, terms=Terms(blocks)), positions

        found = self._pruned("curvature", dict.fromkeys(only or powers, 1), extend)
        if found is None:
            return None
        remedy = Remedy("curvature", {term: powers[term] for term in found.remedy.terms})
        return replace(found, remedy=remedy)

    def _power_column(self, term: str) -> Floats:
        """Return (n,) the centred column of a term's next power."""
        sample = self.base.sample
        values = sample.exog[self.choices.curved[term]]
        column = (values / values.std()) ** self.choices.next_powers[term]
        return column - column @ sample.weight / sample.nobs

    def _pruned(self, kind: str, widths: dict[str, int], extend: _Extend) -> Alternative | None:
        """Fit with all the terms that there is room for, and again with those that matter.

        ``widths`` holds each term's number of columns.
        """
        terms = self._affordable(widths, extend)
        if not terms:
            return None

        def fit_with(chosen: list[str]) -> Alternative:
            fitted = self.base.refit(extend(chosen)[0])
            remedy = Remedy(kind, dict.fromkeys(chosen, 1))
            return self._compare(remedy, fitted, fitted.loglike() - self.base.loglike())

        best = fit_with(terms)
        positions = extend(terms)[1]
        cov = best.fitted.cov[np.ix_(positions, positions)] * self.base.mean_design_effect
        owners = np.repeat(terms, [widths[term] for term in terms])
        kept = _backward_elimination(best.fitted.theta[positions], inverse(cov), owners)
        if kept == terms:
            return best
        pruned = fit_with(kept)
        if pruned.worth > best.worth:
            return pruned
        # Wald's test collapses where a bound nears 0 or 1, so the likelihood has the last word.
        for dropped in (term for term in terms if term not in kept):
            fewer = fit_with([term for term in best.remedy.terms if term != dropped])
            best = max(best, fewer, key=attrgetter("worth"))
        return best

    def _affordable(self, widths: dict[str, int], extend: _Extend) -> list[str]:
        """Take the terms in order, skipping each that would add more columns than the data bear."""
        terms: list[str] = []
        for term in widths:
            wider = [*terms, term]
            added = sum(widths[name] for name in wider)
            if added <= MOST_ADDED and self.choices.has_room(added, extend(wider)[0].terms):
                terms = wider
        return terms


def _backward_elimination(coef: Floats, precision: Floats, owners: np.ndarray) -> list[str]:
    """Drop the weakest term by Wald's test while any is weak, and return those that are left.

    ``owners`` names the term of each coefficient. At least one term stays.
    """
    score = precision @ coef

    def worth(terms: list[str]) -> float:
        used = np.isin(owners, terms)
        chi2 = score[used] @ inverse(precision[np.ix_(used, used)]) @ score[used]
        return float(chi2 - PRICE_TO_KEEP * used.sum())

    kept = list(dict.fromkeys(owners.tolist()))
    while len(kept) > 1:
        fewer = max(([term for term in kept if term != dropped] for dropped in kept), key=worth)
        if worth(fewer) < worth(kept):
            break
        kept = fewer
    return kept


class _Outcome(NamedTuple):
    """One model's AIC, its specification tests, and its slopes."""

    aic: float
    tests: ScoreTestResults
    slopes: Floats


@dataclass(frozen=True)
class RemedySearch:
    """The search among the alternatives to a ``fit``, whose specification tests have been run."""

    problem: Problem
    fit: Fit
    clusters: Clusters | None

    def table(self, progress: bool | None) -> pd.DataFrame:
        """Return a row for the model as it is and for each remedy, the least AIC first."""
        adviser = Adviser(self.problem.data, self.fit.estimator)
        sample = self.problem.data.sample().clustered(self.clusters)
        base = maximum_of(self.fit.estimator, sample)
        searches = Alternatives(base, adviser.choices).searches()
        own = self._outcome(base, self.problem.inputs.to_raw_scale)
        outcomes = [(Remedy("none"), own._replace(tests=self.fit.test_results or {}))]
        with progress_bar(len(searches), progress) as bar:
            for search in searches:
                found = search()
                if found is not None and np.isfinite(found.worth):
                    outcomes.append((found.remedy, self._outcome_of_remedy(found)))
                bar.update()
        outcomes += self._other_remedies(sample, own)
        rows = {
            remedy.kind: {"code": _code(adviser, remedy)} | self._figures(outcome, own)
            for remedy, outcome in outcomes
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("remedy")
        return table.sort_values("aic", kind="stable")

    def _outcome_of_remedy(self, found: Alternative) -> _Outcome:
        """Judge an alternative. At another power of T the slopes have other units, and are NaN."""
        power = found.remedy.power
        if power is None:
            return self._outcome(found.fitted, self.problem.inputs.to_raw_scale)
        outcome = self._outcome(found.fitted, partial(lowered, power=power))
        return outcome._replace(slopes=np.full(len(outcome.slopes), np.nan))

    def _other_remedies(self, sample: Sample, own: _Outcome) -> list[tuple[Remedy, _Outcome]]:
        """Return those that add no term: an unknown F, overdispersion, or the first answer."""
        tests = completed(self.fit.test_results or {})
        outcomes = []
        if self.fit.estimator.dist is not None:
            fitted = maximum_of(self.fit.estimator.with_law(None), sample.by_subject())
            free = self._outcome(fitted, self.problem.inputs.to_raw_scale)
            if self.fit.has_subject_likelihood:
                # Its likelihood takes a subject's rows as independent.
                free = free._replace(aic=np.nan)
            outcomes.append((Remedy("distribution"), free))
        if "dispersion" in tests:
            dispersion = tests["dispersion"]
            allowed = Heterogeneity.of(dispersion.statistic, dispersion.df).adjust_tests(
                dict(tests)
            )
            outcomes.append((Remedy("dispersion"), own._replace(tests=allowed)))
        if "answers" in tests:
            first = replace(self.problem.data, ends=None).sample().clustered(self.clusters)
            fitted = maximum_of(self.fit.estimator, first)
            # Its likelihood is that of fewer responses, so the AICs do not compare.
            outcomes.append((Remedy("answers"), self._outcome(fitted, None)._replace(aic=np.nan)))
        return outcomes

    def _outcome(self, fitted: Maximum, to_raw_scale: ToRawScale | None) -> _Outcome:
        """Judge a model, under the fit's heterogeneity factor if it has one."""
        tests = fitted.tests(self._kind(fitted.sample))
        if self.fit.heterogeneity is not None:
            tests = self.fit.heterogeneity.adjust_tests(tests)
        # No added term mends an invalid instrument, so that test stands as it was.
        own_tests = self.fit.test_results or {}
        if "instruments" in own_tests:
            tests = tests | {"instruments": own_tests["instruments"]}
        return _Outcome(fitted.criterion(to_raw_scale).aic, tests, fitted.theta[self._slopes])

    def _kind(self, sample: Sample) -> str:
        """Return the layout's kind, unless the sample holds the first answer alone."""
        assert sample.ends is not None
        kind = self.problem.inputs.kind
        one_threshold = np.isinf(sample.ends).any(axis=0).all()
        return "status" if kind == "answers" and one_threshold else kind

    @property
    def _slopes(self) -> slice:
        """The positions of the fit's own slopes in any alternative's theta."""
        return slice(len(self.problem.pilot.slopes))

    def _figures(self, outcome: _Outcome, own: _Outcome) -> dict[str, Any]:
        """Return a row's numbers, with the slope that moves by the most standard errors."""
        figures = {"aic": outcome.aic, "pvalue": joint_pvalue(outcome.tests)}
        if not len(own.slopes):
            return figures
        moves = outcome.slopes - own.slopes
        shifts = moves / np.sqrt(self.fit.cov.diagonal()[1:][self._slopes])
        most = int(np.nan_to_num(np.abs(shifts)).argmax())
        name = self.problem.inputs.names[most] if np.abs(shifts[most]) > 0 else ""
        change = moves[most] / own.slopes[most]
        return figures | {"slope": name, "slope_change": change, "slope_shift": shifts[most]}


def _code(adviser: Adviser, remedy: Remedy) -> str:
    """Return a remedy's code, which for the scale of an array of T is a call."""
    if remedy.kind == "none":
        return ""
    return adviser.code(remedy) or "model.select_power().model"
