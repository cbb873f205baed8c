"""The specification tests and the tests of the usual laws, as users see them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from csregression._core.laws import LAWS
from csregression._diagnostics.alternatives import RemedySearch
from csregression._diagnostics.law_comparison import LawComparison
from csregression._diagnostics.rules import completed, joint_pvalue
from csregression._exceptions import CurrentStatusError
from csregression._inference.score_tests import MOST_TESTED, ScoreTestResult, ScoreTestResults
from csregression._presenting import tables
from csregression._reading.columns import options
from csregression._storing import schema

#: What each test asks.
_QUESTIONS = {
    "spread": "does the error's spread depend on a covariate?",
    "threshold": "is T on the wrong scale?",
    "curvature": "does a covariate act non-linearly?",
    "floor": "does a group start from another level?",
    "ceiling": "does a group level off at another height?",
    "dispersion": "do the counts vary more than binomial ones?",
    "answers": "do the later answers tell the same story as the first?",
    "monotone": "does the share with a response fall anywhere?",
    "distribution": "does the error follow another law than the one named?",
    "instruments": "do the spare instruments tell another story than the rest?",
    "sigma": "does the error have another scale than the one given?",
}


class SpecificationTest:
    """The result of `CurrentStatusResults.specification_test`.

    Attributes
    ----------
    pvalue : float
        That of the tests together: the least p-value times their number, and at
        most 1. It is NaN if no test applies. `fit` warns below 0.01.
    """

    __module__ = "csregression"

    def __init__(
        self,
        test_results: ScoreTestResults,
        names: list[str],
        notes: list[str],
        search: Callable[[], RemedySearch] | None = None,
    ) -> None:
        """Hold the tests, the covariates' ``names``, and the fit's ``notes`` on a misfit."""
        self._search = search
        self._test_results = test_results
        self._names = names
        self._notes = notes
        self.pvalue = joint_pvalue(test_results)

    def __str__(self) -> str:
        return str(self.summary())

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the tests that apply.

        Returns
        -------
        DataFrame
            One row a test, with its ``statistic``, ``df`` and ``pvalue``, and the
            ``covariate`` most at fault, if the test has one.
        """
        tests = completed(self._test_results)
        table = pd.DataFrame(
            [[test.statistic, test.df, test.pvalue] for test in tests.values()],
            index=list(tests),
            columns=["statistic", "df", "pvalue"],
            dtype=float,
        )
        at_fault = [
            "" if test.covariate is None else self._names[test.covariate] for test in tests.values()
        ]
        return table.assign(covariate=at_fault)

    def summary(self) -> tables.Summary:
        """Tabulate the tests, with what each asks and why any was left out.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The table and its notes.
        """
        table = self.summary_frame()
        facts = {"Tests": len(table), "Joint p-value": f"{self.pvalue:.3g}"}
        columns = tables.chi2_columns(table)
        columns["most at fault"] = table["covariate"].tolist()
        notes = []
        for name, result in self._test_results.items():
            if isinstance(result, ScoreTestResult):
                notes.append(f"{name}: {_QUESTIONS[name]}")
            else:
                notes.append(f"{name} is left out: {result}.")
        if len(self._names) > MOST_TESTED:
            notes.append(f"The {MOST_TESTED} covariates with the clearest effects were tested.")
        return tables.build(
            "Specification Tests", facts, list(table.index), columns, notes + self._notes
        )

    def alternatives(self, *, progress: bool | None = None) -> pd.DataFrame:
        """Fit every remedy that the model could take. On a large sample this can take minutes.

        A spread, a floor, a ceiling and the covariates' next powers are each fitted with all the
        terms of ``X``, and again without those that add little.

        Parameters
        ----------
        progress : bool, optional
            Whether to show a bar; by default only for long work in a terminal or a notebook.

        Returns
        -------
        DataFrame
            One row a remedy, the least ``aic`` first, and the row "none" for the model as it is.
            ``code`` applies the remedy, and ``pvalue`` is that of its own specification tests.
            ``slope`` names the slope that it moves most: by ``slope_change`` as a share, and by
            ``slope_shift`` standard errors. A new scale of ``T`` changes their units, and has NaN.
        """
        if self._search is None:
            raise CurrentStatusError(
                "These tests were pickled without their fit. Call specification_test() on the "
                "fit, and alternatives() on that."
            )
        progress = None if progress is None else options.flag("progress", progress)
        return self._search().table(progress)

    def __getstate__(self) -> dict[str, Any]:
        """Return the tests in the saved format."""
        return schema.pack(tests=schema.SavedTests(self._test_results, self._names, self._notes))

    def __setstate__(self, packed: dict[str, Any]) -> None:
        """Restore the tests from any version of the saved format."""
        saved = schema.unpack(packed)["tests"]
        SpecificationTest.__init__(self, saved.test_results, saved.names, saved.notes)


#: The columns on the slope that a law moves most, with their headings and formats in the summary.
_MOVE_COLUMNS = {"slope_change": ("change", "{:+.0%}"), "slope_shift": ("in std err", "{:+.1f}")}


class DistributionTest:
    """The result of `CurrentStatusResults.distribution_test`."""

    __module__ = "csregression"

    def __init__(self, tests: schema.SavedTests, comparison: LawComparison | None) -> None:
        """Hold each law's test and its ``comparison`` with the fit, which an old file lacks."""
        self._tests = tests
        self._comparison = comparison

    def __str__(self) -> str:
        return str(self.summary())

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the laws.

        Returns
        -------
        DataFrame
            One row a law, with the ``statistic``, ``df`` and ``pvalue`` of its test, which are NaN
            where the data cannot test it. Its ``aic`` is on the scale of the fit's. The slope that
            the law moves most, which `summary` names, moves by ``slope_change`` as a share of the
            fit's, and by ``slope_shift`` of the fit's standard errors.
        """
        return self._table().drop(columns="slope", errors="ignore")

    def _table(self) -> pd.DataFrame:
        """Return the `summary_frame`, with the name of the slope that each law moves most."""
        tests = completed(self._tests.test_results)
        table = pd.DataFrame(
            [[test.statistic, test.df, test.pvalue] for test in tests.values()],
            index=list(tests),
            columns=["statistic", "df", "pvalue"],
            dtype=float,
        )
        table = table.reindex(list(self._tests.test_results))
        if self._comparison is None:
            return table
        return table.assign(aic=self._comparison.aics, **self._greatest_moves(self._comparison))

    def summary(self) -> tables.Summary:
        """Tabulate the laws, with the model that assumes each.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The table and its notes.
        """
        table = self._table()
        table = table[table.notna().any(axis=1)]
        facts: dict[str, Any] = {
            "Laws tested": int(table["pvalue"].count()),
            "Rejected at 5%": int((table["pvalue"] < 0.05).sum()),
        }
        columns = tables.chi2_columns(table)
        notes = ["A small p-value rejects that law for the error. A large one does not prove it."]
        if self._comparison is not None:
            facts["AIC of this fit"] = f"{self._comparison.own_aic:.1f}"
            columns["AIC"] = [f"{aic:.1f}" for aic in table["aic"]]
            notes.append(f"To fit one, pass dist= as {', '.join(map(repr, LAWS))}.")
        if "slope" in table:
            columns["moves most"] = table["slope"].tolist()
            for name, (heading, form) in _MOVE_COLUMNS.items():
                columns[heading] = [form.format(value) for value in table[name]]
            notes.append(
                "The last columns give the slope that each law moves most from this fit's."
            )
        for law in LAWS.values():
            result = self._tests.test_results[law.label]
            if isinstance(result, ScoreTestResult):
                notes.append(f"{law.label}: as in {law.known_as}.")
            else:
                notes.append(f"{law.label} is left out: {result}.")
        return tables.build(
            "Distribution Tests", facts, list(table.index), columns, notes + self._tests.notes
        )

    def __getstate__(self) -> dict[str, Any]:
        """Return the tests in the saved format."""
        return schema.pack(tests=self._tests, laws=self._comparison)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        """Restore the tests from any version of the saved format."""
        parts = schema.unpack(packed)
        DistributionTest.__init__(self, parts["tests"], parts["laws"])

    def _greatest_moves(self, comparison: LawComparison) -> dict[str, Any]:
        """Return the columns on the slope that each law moves by the most standard errors."""
        if not len(comparison.own_slopes):
            return {}
        moves = comparison.slopes - comparison.own_slopes
        with np.errstate(divide="ignore", invalid="ignore"):
            shifts = moves / comparison.own_errors
            changes = moves / comparison.own_slopes
        most = np.nan_to_num(np.abs(shifts)).argmax(axis=1)
        laws = np.arange(len(moves))
        names = np.array(self._tests.names, dtype=object)[most]
        names[np.isnan(comparison.aics)] = None
        return {
            "slope": names,
            "slope_change": changes[laws, most],
            "slope_shift": shifts[laws, most],
        }
