"""Fitting every remedy for a model, and tabulating them beside it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._comparison.alternatives import Alternative, Alternatives
from csregression._comparison.remedies import Remedy
from csregression._core.clusters import Clusters
from csregression._core.powers import ToRawScale, lowered
from csregression._core.sample import Sample
from csregression._diagnostics.fit import Fit
from csregression._diagnostics.heterogeneity import Heterogeneity
from csregression._diagnostics.rejection import completed, joint_pvalue
from csregression._diagnostics.score_tests import ScoreTestResults
from csregression._engines.choice import maximum_of
from csregression._engines.protocol import Maximum
from csregression._fitting.advice import Adviser
from csregression._fitting.problem import Problem
from csregression._inference.parallel import progress_bar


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
            fitted = maximum_of(replace(self.fit.estimator, dist=None), sample)
            free = self._outcome(fitted, self.problem.inputs.to_raw_scale)
            outcomes.append((Remedy("distribution"), free))
        if "dispersion" in tests:
            dispersion = tests["dispersion"]
            allowed = Heterogeneity(dispersion.statistic, dispersion.df).adjust_tests(dict(tests))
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
