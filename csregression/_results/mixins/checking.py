"""Checking a result's model, and comparing it with others: likelihoods and score tests."""

from dataclasses import replace
from typing import Any

from csregression._comparison.distribution_tests import compare_laws
from csregression._diagnostics.wording import misfit_sentences
from csregression._fitting.search import RemedySearch
from csregression._prediction.row_likelihood import row_loglikes
from csregression._results.mixins.base import ResultsBase
from csregression._results.returned.distribution_test import DistributionTest
from csregression._results.returned.specification_test import SpecificationTest
from csregression._storing.schema import SavedTests


class CheckingMixin(ResultsBase):
    """The members of `CurrentStatusResults` that say how well the model fits."""

    @property
    def llf(self) -> float:
        """The log likelihood: a named law's, or that of the NPMLE of ``F`` or of its spline.

        An exact time counts by its density in the column inside the formula's transform. For a
        long sample the NPMLE is that of narrow bins. To compare models, use `aic`.
        """
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, with the effective parameters of a smooth ``F``. Lower is better.

        It compares models of the same rows: their law or an unknown ``F``, their covariates, scale
        of ``T``, spread, floor and ceiling. It is read at the maximum of the likelihood, :eq:`aic`,
        and so is the same for every ``method``. With survey weights or clusters it is design-based.
        For exact times it allows for the formula's transform, but not for one made beforehand.
        """
        if self._known_aic is None:
            self._compute_criteria()
        assert self._known_aic is not None
        return self._known_aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion: `aic` with ``log(nobs)`` for each parameter in place of 2."""
        if self._known_bic is None:
            self._compute_criteria()
        assert self._known_bic is not None
        return self._known_bic

    def loglikeobs(self, data: Any = None) -> Any:
        """Return each row's log likelihood under the smooth ``F``, as for cross-validation.

        Weights are not applied. An exact time counts by its density in the column inside the
        formula's transform, as in `aic`. Beyond the data, ``F`` has a logistic tail.

        Parameters
        ----------
        data : DataFrame, dict or tuple, optional
            New rows with their responses; by default the rows of the fit. For a model built from
            arrays it is the first three arguments of its class, as a tuple.

        Returns
        -------
        Series or ndarray
            One value a row; NaN where a value is missing.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df[:1500]).fit()
        >>> round(float(res.loglikeobs(df[1500:]).mean()), 1)
        -0.3
        """
        return row_loglikes(self._fitted_rows, self._fit, self._smooth, data)

    def specification_test(self) -> SpecificationTest:
        """Test the assumption that the error is the same for everyone.

        The score tests are ``spread``, ``threshold``, ``curvature``, ``floor``, ``ceiling``,
        ``dispersion``, ``answers``, ``monotone`` and, for a named law, ``distribution``.
        :doc:`/checking` explains each. They allow for counts, survey weights and clusters. One that
        the design cannot support is left out, and the summary says why.

        Returns
        -------
        SpecificationTest
            The tests.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> res.specification_test().summary_frame().index.tolist()
        ['spread', 'threshold', 'curvature', 'floor', 'ceiling', 'monotone']
        """
        fit = self._fit
        if fit.test_results is None:
            fit = self._diagnosed_again(fit.estimator, check=True)

        def search() -> RemedySearch:
            tested = replace(self._fit_with_cov(), test_results=fit.test_results)
            return RemedySearch(self._problem, tested, self._clusters)

        notes = misfit_sentences(fit.diagnostics)
        return SpecificationTest(fit.test_results or {}, self.model._layout.names, notes, search)

    def distribution_test(self) -> DistributionTest:
        """Test whether a normal, a logistic or an extreme value ``F`` would do, and at what cost.

        Those are what a probit, a logit and the two log-log links assume. Each is fitted with the
        model's own terms, and tested with any survey weights and clusters; see :eq:`shape`. The
        table also gives its AIC, and how far it moves this fit's slopes.

        Returns
        -------
        DistributionTest
            The tests.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> sim = datasets.simulate("bimodal", 2000, rng=0)
        >>> res = CurrentStatusLM.from_formula(sim.formula, sim.data).fit()
        >>> bool(res.distribution_test().summary_frame().loc["normal", "pvalue"] < 0.001)
        True
        """
        problem = self._problem
        test_results, comparison = compare_laws(
            self._fit_with_cov(),
            self.aic,
            problem.engines,
            self._clusters,
            problem.inputs.to_raw_scale,
        )
        notes = misfit_sentences(self._fit.diagnostics)
        return DistributionTest(
            SavedTests(test_results, self.model._layout.names, notes), comparison
        )
