"""What both models can do."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from csregression._api.fit_options import (
    read_dist,
    read_response_range,
    read_sampling_plan,
    read_search,
    require_floor_for_controls,
    sampling_of_subjects,
)
from csregression._api.results import CurrentStatusResults
from csregression._api.selection import PowerSelection, profile_power
from csregression._api.state import ModelState
from csregression._core.sample import Clusters
from csregression._core.terms import FULL_RANGE
from csregression._diagnostics.batches import read_scale_option
from csregression._diagnostics.diagnose import diagnose, measure_heterogeneity, with_copula
from csregression._diagnostics.safeguards import with_safeguards
from csregression._diagnostics.wording import announce
from csregression._exceptions import CurrentStatusError
from csregression._inference.fit import Estimator
from csregression._reading.columns import options
from csregression._reading.threshold_scale import Rescaling


class Model(ModelState):
    """A model of checked rows, which fits them by the engine that its `Problem` chooses."""

    def select_power(
        self,
        *,
        dist: str | None = None,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, Any] | None = None,
        response_range: tuple[float, float] = FULL_RANGE,
    ) -> PowerSelection:
        """Estimate the Box-Cox power of the raw threshold: 1 leaves it as it is, and 0 is its log.

        The raw threshold is the column inside the formula's transform. If it has negative
        values, it is raised with its sign kept; then, or if it has zeros, the power is positive.

        Parameters
        ----------
        dist : str, optional
            A named law, as for `CurrentStatusLM.fit`. The power is then the one of greatest
            likelihood under that law. Give the same ``dist`` to the fit of the chosen model.
        cov_type : {"sandwich", "cluster"}
            With "cluster", the interval allows for the clusters.
        cov_kwds, response_range
            As for `CurrentStatusLM.fit`.

        Returns
        -------
        PowerSelection
            The power, its interval and its plot, and the ``model`` to fit.

        Raises
        ------
        CurrentStatusError
            If there are no covariates and no named law. ``F`` then absorbs every power.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data.eval("bid = exp(T / 2)")
        >>> chosen = CurrentStatusLM.from_formula("delta ~ x1 + x2 | bid", df).select_power()
        >>> chosen.model.formula
        'delta ~ x1 + x2 | np.log(bid)'
        """
        if self._layout.offset is not None:
            raise CurrentStatusError(
                "The offset is in the units of T, which another power would change. Make it a "
                "covariate, and select the power of that model."
            )
        if self._layout.endogenous:
            raise CurrentStatusError(
                "Another power of T would change the first stage too. Fit each scale that you have "
                "in mind, and compare their specification_test()."
            )
        options.choice("cov_type", cov_type, ("sandwich", "cluster"))
        known_range = read_response_range(self._layout, response_range)
        require_floor_for_controls(self._rows, known_range)
        model, clusters = self._clustered(read_sampling_plan(cov_type, cov_kwds))
        dist = None if dist is None else read_dist(dist)
        usual = Estimator(cov_type="information" if dist else cov_type, dist=dist)
        _, clusters = sampling_of_subjects(model._rows, usual, clusters)
        profile = profile_power(model._problem.for_law(dist).data, clusters, known_range, dist)
        data = Rescaling.of(self._rows).dataset(profile.chosen)
        return PowerSelection(profile, self._holding(data.layout, data))

    def _fit(
        self,
        estimator: Estimator,
        clusters: Clusters | None,
        scale: Any,
        start_params: Any,
        maxiter: Any,
        check: Any,
    ) -> CurrentStatusResults:
        """Check the last options, choose the engine, solve, and warn of each diagnostic."""
        start, maxiter = read_search(self._estimated_layout, estimator, start_params, maxiter)
        check = options.flag("check", check)
        require_floor_for_controls(self._rows, estimator.response_range)
        overdispersed = read_scale_option(scale, self._rows, estimator.cov_type)
        estimator, clusters = sampling_of_subjects(self._rows, estimator, clusters)
        problem = self._problem.for_law(estimator.dist)
        estimate = problem.engines.choose(estimator, clusters).solve(problem.inputs, start, maxiter)
        heterogeneity = measure_heterogeneity(problem, estimate) if overdispersed else None
        fit = with_safeguards(
            problem, diagnose(problem, estimate, check, clusters, heterogeneity), clusters
        )
        curve = None
        if self._layout.random is not None and estimator.dist is None:
            curve = problem.tabulate(fit, clusters)
            fit = with_copula(problem, fit, curve, clusters)
        announce(fit.diagnostics)
        return CurrentStatusResults(self, fit, clusters, curve)
