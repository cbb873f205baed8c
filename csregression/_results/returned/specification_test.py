"""The specification tests, as users see them."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from csregression._diagnostics.added_columns import MOST_TESTED
from csregression._diagnostics.rejection import completed, joint_pvalue
from csregression._diagnostics.score_tests import ScoreTestResult, ScoreTestResults
from csregression._exceptions import CurrentStatusError
from csregression._fitting.search import RemedySearch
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
