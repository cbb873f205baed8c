"""Wald tests of a result's parameters, and functions of them."""

from collections.abc import Callable
from typing import Any

from csregression._reading.columns import options
from csregression._results.level_pairs import compare_levels
from csregression._results.mixins.parameters import ParametersMixin
from csregression._results.returned.delta_results import DeltaResults, transformed


class WaldTestsMixin(ParametersMixin):
    """The members of `CurrentStatusResults` that test its parameters."""

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear constraints one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints such as ``"x1 = 1, x2 = x3"``; a matrix ``R`` for
            ``R params = 0``; or a pair ``(R, q)``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The tests.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> bool(res.t_test("x1 = 1").pvalue > 0.05)
        True
        """
        self._require_cov()
        # This is slow to import.
        from csregression._results.returned.linear_tests import _LinearTests

        return _LinearTests(*self._estimates.contrasts(r_matrix))

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> Any:
        """Test linear constraints jointly: by chi-squared or, with clusters or weights, by F.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for `t_test`.
        scalar : bool
            Accepted so that calls written for statsmodels run. The statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The test.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> bool(res.wald_test("x1 = 0, x2 = 0").pvalue < 0.001)
        True
        """
        self._require_cov()
        return self._estimates.wald_test(r_matrix)

    def wald_test_terms(self, *, scalar: bool = True) -> Any:
        """Test, for each term of the formula, that all its coefficients are zero.

        Parameters
        ----------
        scalar : bool
            As for `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            The tests, in its ``table``.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> res.wald_test_terms().table["df_constraint"].to_dict()
        {'Intercept': 1, 'x1': 1, 'x2': 1}
        """
        self._require_cov()
        layout = self.model._layout
        if not layout.intercept:
            return self._estimates.wald_test_terms(layout.parameter_terms)
        terms = {"Intercept": [0]}
        for term, positions in layout.parameter_terms.items():
            terms[term] = [position + 1 for position in positions]
        return self._estimates.wald_test_terms(terms)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear constraints jointly, by Wald's statistic in the form of an F.

        Its denominator has `df_resid` degrees of freedom, unless clusters or weights give fewer.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The test.
        """
        self._require_cov()
        return self._estimates.wald_test(r_matrix, denominator_df=max(self.df_resid, 1))

    def t_test_pairwise(self, term_name: str, method: str = "hs", alpha: float = 0.05) -> Any:
        """Test the differences between all the levels of a factor.

        Parameters
        ----------
        term_name : str
            The factor's term, such as ``"C(strain)"``, or ``"spread_C(strain)"`` in the spread.
        method : str
            The adjustment of the p-values, as statsmodels' ``multipletests`` names it.
        alpha : float
            One less the level of the intervals, which are not adjusted, and of the tests.

        Returns
        -------
        SimpleNamespace
            With statsmodels' ``result_frame``, ``contrasts`` and ``contrast_labels``.
        """
        self._require_cov()
        alpha = options.level(alpha)
        return compare_levels(self.model._layout, self._estimates, term_name, method, alpha)

    def delta_method(self, function: Callable[[Any], Any]) -> DeltaResults:
        """Estimate a smooth function of the parameters, with Wald intervals by the delta method.

        Parameters
        ----------
        function : callable
            Takes values like `params`, and gives a number, a sequence, a dict or a Series.

        Returns
        -------
        DeltaResults
            The values and their intervals.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> res.delta_method(lambda p: p["x2"] / p["x1"]).summary_frame().round(1)
           predicted   se  ci_lower  ci_upper
        0       -0.4  0.1      -0.6      -0.2
        """
        self._require_cov()
        return DeltaResults(transformed(self._estimates, function))
