"""What a result holds: the facts of the fit, and the parts that are computed on first use."""

from dataclasses import replace
from functools import cached_property

from csregression._core.clusters import Clusters
from csregression._curves.curve import Curve
from csregression._diagnostics.diagnose import diagnose
from csregression._diagnostics.fit import Fit
from csregression._diagnostics.wording import PROFILE
from csregression._engines.protocol import Engine
from csregression._exceptions import CurrentStatusError
from csregression._fitting.problem import Problem
from csregression._fitting.state import ModelState
from csregression._prediction.rows import FittedRows
from csregression._reading.scale import Scale, read_scale
from csregression._results import fit_summary
from csregression._solving.estimator import Estimator

#: Up to this many values of X, the AIC takes about a second. It is then computed for the
#: summary, and before the rows are removed. Checked by tests/comparison/test_comparing.py.
MOST_VALUES_FOR_QUICK_AIC = 500_000


class ResultsBase:
    """The state that every mixin of `CurrentStatusResults` works on.

    Attributes
    ----------
    model : the model, which holds the rows unless they were removed.
    _fit : the estimates and their diagnostics.
    _clusters : the clusters of the rows, or None if there are none or the rows were removed.
    _known_curve, _known_aic, _known_bic : the smooth F and the criteria, None until computed.
    """

    def __init__(
        self, model: ModelState, fit: Fit, clusters: Clusters | None, curve: Curve | None = None
    ) -> None:
        """Hold a ``fit`` of the ``model``, and its smooth F if that is already tabulated."""
        self.model = model._naming(fit.estimator.law_parameters)
        self._fit = fit
        self._clusters = clusters
        self._known_curve = curve
        self._known_aic: float | None = None
        self._known_bic: float | None = None

    @property
    def nobs(self) -> int:
        """The number of individuals: the rows used, or the sum of their counts."""
        return self._fit.nobs

    @property
    def method(self) -> str:
        """The estimator: a score, the profile MLE, or "mle" for a named law."""
        return self._fit.estimator.method

    @property
    def dist(self) -> str | None:
        """The name of the error's law, or None if ``F`` is unknown."""
        return self._fit.estimator.dist

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._fit.estimator.cov_type

    @property
    def use_t(self) -> bool:
        """Whether tests use Student's t, as with clusters, survey weights or ``scale="X2"``."""
        return self._fit.satterthwaite is not None

    @property
    def bandwidth(self) -> float | None:
        """The score's bandwidth in the units of ``T``, or None if it needs none."""
        return fit_summary.reported_bandwidth(self._fit)

    @property
    def converged(self) -> bool:
        """Whether a zero crossing, or for a likelihood its maximum, was verified."""
        return self._fit.converged

    @property
    def intercept_identified(self) -> bool:
        """Whether the data show ``F`` to reach both 0 and 1, with no wide gap on the way.

        With a spread the intercept is a median, and this says whether the data reach it.
        """
        return self._fit.intercept_identified

    @property
    def _problem(self) -> Problem:
        """The rows, as the fit read them."""
        return self.model._problem.for_law(self._fit.estimator.dist)

    @property
    def _engine(self) -> Engine:
        """The engine of the fit. It holds the rows, so it is not kept."""
        return self._problem.engines.choose(self._fit.estimator, self._clusters)

    @property
    def _smooth(self) -> Curve:
        """The smooth estimate of F, which is tabulated on first use."""
        if self._known_curve is None:
            self._known_curve = self._problem.tabulate(self._fit, self._clusters)
        return self._known_curve

    @cached_property
    def _threshold_scale(self) -> Scale:
        """The transform by which the formula makes T from a column."""
        return read_scale(self.model._layout, self.model._data, self._smooth.thresholds)

    def _find_scale(self) -> Scale:
        """Return `_threshold_scale`, which is slow to find, for code that may not need it."""
        return self._threshold_scale

    @property
    def _fitted_rows(self) -> FittedRows:
        """What the fit knows of its input, by which predictions read other rows."""
        return FittedRows(self.model._layout, self.model._data, self._clusters, self._find_scale)

    def _require_cov(self) -> None:
        """Refuse a fit that has no covariance."""
        if self.method == "profile":
            raise CurrentStatusError(PROFILE)
        if not self._fit.has_cov:
            raise CurrentStatusError("This needs a covariance. Fit again without cov_type='none'.")

    def _fit_with_cov(self) -> Fit:
        """Return the fit, with the sandwich covariance if it was made without a covariance."""
        if self._fit.has_cov:
            return self._fit
        estimator = replace(self._fit.estimator, cov_type="sandwich")
        return self._diagnosed_again(estimator, check=False)

    def _diagnosed_again(self, estimator: Estimator, check: bool) -> Fit:
        """Repeat the inference at the fitted parameters, under the options of ``estimator``.

        There is no new search. With ``check``, the specification tests are run too.
        """
        problem = self._problem
        engine = problem.engines.choose(estimator, self._clusters)
        estimate = engine.estimate_at(self._fit, problem.inputs)
        return diagnose(problem, estimate, check, self._fit.heterogeneity)

    def _compute_criteria(self) -> None:
        """Compute and keep the AIC and the BIC."""
        rows = self._problem.data.sample().clustered(self._clusters)
        to_raw_scale = self._problem.inputs.to_raw_scale
        criterion = self._engine.criterion(self._fit, rows, to_raw_scale)
        self._known_aic = criterion.aic
        self._known_bic = criterion.bic(self.nobs)

    def _aic_if_quick(self) -> float | None:
        """Return the AIC if it is known, or if computing it would take no more than a moment."""
        data = self.model._data
        if self._known_aic is None and data is not None:
            needs_no_refit = self._fit.estimator.dist is not None
            if needs_no_refit or data.exog.size <= MOST_VALUES_FOR_QUICK_AIC:
                self._compute_criteria()
        return self._known_aic
