"""Named estimates with a covariance: their intervals, tables and Wald tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy

from csregression._arrays import Bools, Floats, inverse
from csregression._exceptions import CurrentStatusError, InterceptWarning, quietly, warn
from csregression._inference.intervals import (
    DeltaIntervals,
    FiellerIntervals,
    LikelihoodRegion,
    RegionValues,
    limits_at_level,
    two_sided_pvalues,
)
from csregression._inference.satterthwaite import SatterthwaiteDF
from csregression._presenting import tables
from csregression._reading.columns import options
from csregression._reading.formulas.design import Layout
from csregression._reading.variables import level_columns

if TYPE_CHECKING:
    # These are slow to import, so each test imports its own when it is run.
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults


#: The fields that are part of the saved format, under these names.
_SAVED_FIELDS = (
    "names",
    "values",
    "cov",
    "df",
    "labelled",
    "open_first",
    "open_range",
    "with_scale",
)


@dataclass(frozen=True)
class Coefficients:
    """p estimates and their covariance.

    Attributes
    ----------
    names, values, cov : p names, (p,) and (p, p).
    df : (p,) each estimate's degrees of freedom, or None for the normal law. At zero, the estimate
        rests on one cluster or individual, and ``cov`` lacks that unit's noise.
    labelled : whether users get pandas objects.
    satterthwaite : gives a test its degrees of freedom. Its first parameter is the intercept.
    region : the estimates all over the likelihood's region, if it has no maximum.
    open_first : whether the first estimate, an intercept that is not identified, has an interval
        that is open below, and above. It then has no test.
    open_range : the range that F's unseen mass allows, as `DeltaIntervals` takes it.
    with_scale : what `FiellerIntervals` take, if tests and limits follow Fieller and not Wald.
    """

    names: list[str]
    values: Floats
    cov: Floats
    df: Any
    labelled: bool
    satterthwaite: SatterthwaiteDF | None = None
    region: RegionValues | None = None
    open_first: tuple[bool, bool] = (False, False)
    open_range: Floats | None = None
    with_scale: Floats | None = None

    @classmethod
    def of(cls, saved: dict[str, Any]) -> Coefficients:
        """Rebuild the coefficients from their saved `fields`."""
        region = None
        if saved["region"] is not None:
            paths, values = saved["region"]
            region = RegionValues(LikelihoodRegion(**paths), values.copy)
        return cls(**{name: saved[name] for name in _SAVED_FIELDS}, region=region)

    def fields(self) -> dict[str, Any]:
        """Return the saved form, which serves for tables and intervals but for no Wald test."""
        region = self.region and (vars(self.region.region), self.region.values())
        return {name: getattr(self, name) for name in _SAVED_FIELDS} | {"region": region}

    @property
    def unbounded(self) -> Bools:
        """(p,) marks the estimates without degrees of freedom, which have no finite interval."""
        if self.df is None:
            return np.zeros(self.values.shape, dtype=bool)
        # An old file has one number for all the estimates.
        return np.broadcast_to(self.df == 0, self.values.shape)

    @property
    def errors(self) -> Floats:
        """(p,) the standard errors, which are infinite for the `unbounded` estimates."""
        return np.where(self.unbounded, np.inf, np.sqrt(np.abs(self.cov.diagonal())))

    @property
    def shown_cov(self) -> Floats:
        """(p, p) the covariance, with an infinite variance for each `unbounded` estimate."""
        return np.where(np.diag(self.unbounded), np.inf, self.cov)

    @property
    def tvalues(self) -> Floats:
        """(p,) the estimates over their errors or, where that fails, the root of the deviance."""
        statistics = self.intervals.statistics(0.0)
        if any(self.open_first):
            statistics[0] = np.nan
        return statistics

    @property
    def pvalues(self) -> Floats:
        """(p,) the two-sided p-values of the `tvalues`, by the normal law or by Student's."""
        return two_sided_pvalues(self.tvalues, self.df)

    def limits(self, alpha: float) -> Floats:
        """Return (p, 2) the limits of the level ``1 - alpha``, after checking ``alpha``."""
        limits = limits_at_level(self.values, self.intervals.limits, options.level(alpha), self.df)
        return self.opened(np.column_stack(limits))

    def opened(self, limits: Floats) -> Floats:
        """Return (p, 2) ``limits``, with an infinite one on each side that the data leave open."""
        opened = limits.copy()
        opened[:1] = np.where(self.open_first, [-np.inf, np.inf], limits[:1])
        return opened

    def with_profile_limits(self, limits: Floats, alpha: float) -> Floats:
        """Return (p, 2) ``limits``, with the profile likelihood's where there are such."""
        if self.region is None:
            return limits
        profiled = self.region.region.profiled[-len(self.values) :]
        return np.where(profiled[:, None], self.limits(alpha), limits)

    def function_of(
        self, names: list[str], function: Callable[[Floats], Floats], jacobian: Floats
    ) -> Coefficients:
        """Return a ``function`` of the estimates, whose ``jacobian`` is (m, p)."""
        return Coefficients(
            names=names,
            values=function(self.values),
            cov=jacobian @ self.cov @ jacobian.T,
            df=self.df_of(jacobian),
            labelled=True,
            region=self.region and self.region.mapped(partial(np.apply_along_axis, function, -1)),
        )

    def label(self, values: Floats, columns: list[str] | None = None) -> Any:
        """Return a copy of ``values`` (p,) or (p, m), with the names on its rows if `labelled`."""
        if not self.labelled:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values.copy(), index=self.names)
        return pd.DataFrame(values.copy(), index=self.names, columns=columns)

    def label_columns(self, values: Floats) -> Any:
        """Return a copy of ``values`` (m, p), with the names on its columns if `labelled`."""
        if not self.labelled:
            return values.copy()
        return pd.DataFrame(values.copy(), columns=self.names)

    def columns(self, heading: str, alpha: float) -> dict[str, Floats]:
        """Return a table's columns: the estimates under ``heading``, their tests and limits."""
        statistic = "z" if self.df is None else "t"
        columns = {
            heading: self.values,
            "std err": self.errors,
            statistic: self.tvalues,
            f"P>|{statistic}|": self.pvalues,
        }
        return columns | tables.limit_columns(self.limits(alpha), alpha)

    def contrasts(self, constraints: Any) -> tuple[Coefficients, Floats]:
        """Return the left sides of the user's linear constraints, and (m,) their right sides."""
        matrix, constants = self._read_constraints(constraints)
        contrasts = self.function_of([""] * len(matrix), matrix.dot, matrix)
        return replace(contrasts, with_scale=self._with_scale_of(matrix)), constants

    def wald_test(self, constraints: Any, denominator_df: float | None = None) -> ContrastResults:
        """Test the user's linear constraints jointly, by Wald's chi-squared.

        With Satterthwaite's degrees of freedom it is scaled to an F statistic, as Hotelling's is.
        Without them, a ``denominator_df`` makes it one.
        """
        from statsmodels.stats.contrast import ContrastResults

        matrix, constants = self._read_constraints(constraints)
        count = len(matrix)
        cov = matrix @ self.cov @ matrix.T
        f_factor = 1.0
        if self.satterthwaite is not None and np.linalg.matrix_rank(matrix) == count:
            f_factor, denominator_df = self.satterthwaite.joint_test(self._with_intercept(matrix))
        # A factor of zero says that one unit decides a contrast. That test has a p-value of one.
        if _is_singular(cov) and f_factor != 0:
            raise CurrentStatusError(
                "The constraints are redundant, or more than the clusters can test. Remove some."
            )
        distance = matrix @ self.values - constants
        with_scale = self._with_scale_of(matrix)
        if with_scale is not None and with_scale[1].all():
            # The test is that of the ratios' numerators.
            cross = np.outer(distance, with_scale[0])
            cov = cov + cross + cross.T + with_scale[1, 0] * np.outer(distance, distance)
        chi2 = float(distance @ inverse(cov) @ distance)
        if denominator_df is None:
            return ContrastResults(
                chi2=chi2, df_denom=count, statistic=chi2, distribution="chi2", dist_args=(count,)
            )
        return ContrastResults(
            F=f_factor * chi2 / count, df_denom=denominator_df, df_num=count, chi2=chi2
        )

    def wald_test_terms(self, terms: dict[str, list[int]]) -> WaldTestResults:
        """Test, for each of the ``terms``, that the coefficients at its positions are all zero."""
        from statsmodels.stats.contrast import WaldTestResults

        identity = np.eye(len(self.names))
        with quietly():
            tests = [self.wald_test(identity[positions]) for positions in terms.values()]
        columns: dict[str, Any] = {
            "statistic": [float(test.statistic) for test in tests],
            "pvalue": [float(test.pvalue) for test in tests],
            "df_constraint": [len(positions) for positions in terms.values()],
        }
        distribution = "chi2"
        if self.df is not None:
            distribution = "F"
            columns["df_denom"] = [test.df_denom for test in tests]
        table = pd.DataFrame(columns, index=list(terms))
        if any(self.open_first):
            table.loc["Intercept", ["statistic", "pvalue"]] = np.nan
        return WaldTestResults(None, distribution, None, table=table)

    def df_of(self, matrix: Floats) -> Floats | None:
        """Return the degrees of freedom of some contrasts (m, p), or None for the normal law."""
        if self.satterthwaite is None:
            return None
        return self.satterthwaite.df(self._with_intercept(matrix))

    def warn_if_intercept_in(self, matrix: Floats) -> None:
        """Warn if some contrasts (m, p) need an intercept that is not identified."""
        if any(self.open_first) and matrix[:, 0].any():
            warn(
                "This needs the intercept, which the data do not identify, so it can be far off. "
                "Compare quantiles from get_prediction, or name a law with fit(dist=...).",
                InterceptWarning,
            )

    @cached_property
    def intervals(self) -> DeltaIntervals | FiellerIntervals:
        """Fieller's intervals if they are followed, or else Wald's with what is left open."""
        if self.with_scale is not None:
            return FiellerIntervals(self.values, self.errors, self.with_scale)
        return DeltaIntervals(self.values, self.errors, self.open_range, region=self.region)

    def _with_scale_of(self, matrix: Floats) -> Floats | None:
        """Return ``with_scale`` for some contrasts (m, p). One of ratios alone is a ratio too."""
        if self.with_scale is None:
            return None
        covariances, variances = self.with_scale
        is_ratio = ~matrix[:, variances == 0].any(axis=1)
        return np.array([matrix @ covariances, np.full(len(matrix), variances.max())]) * is_ratio

    def _with_intercept(self, matrix: Floats) -> Floats:
        """Give constraints (m, p) a first column of zeros, if the intercept is not reported."""
        if self.names[0] == "Intercept":
            return matrix
        return np.pad(matrix, [(0, 0), (1, 0)])

    def _read_constraints(self, constraints: Any) -> tuple[Floats, Floats]:
        """Return R (m, p) and q (m,) of ``R values = q``, from any form that patsy reads."""
        try:
            parsed = patsy.DesignInfo(self.names).linear_constraint(constraints)
        except (patsy.PatsyError, ValueError, TypeError, ZeroDivisionError) as error:
            raise CurrentStatusError(
                f"The constraint cannot be read: {error}\nWrite it like 'a = 0, b = 2 * c', or as "
                f"a matrix, in the parameters {self.names}."
            ) from error
        if not np.isfinite(parsed.coefs).all() or not parsed.coefs.any(axis=1).all():
            raise CurrentStatusError("Each constraint needs a finite weight on some parameter.")
        self.warn_if_intercept_in(parsed.coefs)
        return parsed.coefs, parsed.constants[:, 0]


#: Constraints are redundant if their correlation matrix has an eigenvalue below this. Numerical.
REDUNDANT_EIGENVALUE = 1e-12


def _is_singular(cov: Floats) -> bool:
    """Say whether a covariance is singular, by the least eigenvalue of its correlation matrix."""
    errors = np.sqrt(cov.diagonal())
    least_eigenvalue = np.linalg.eigvalsh(cov / np.outer(errors, errors))[0]
    return bool(least_eigenvalue < REDUNDANT_EIGENVALUE)


def compare_levels(
    layout: Layout, estimates: Coefficients, term: str, method: str, alpha: float
) -> Any:
    """Test each level of a factor against every earlier one, and adjust the p-values."""
    # This is slow to import.
    from statsmodels.stats.multitest import multipletests

    levels, coding = _coding(layout, estimates.names, term)
    earlier, later = np.triu_indices(len(levels), 1)
    contrasts = coding[later] - coding[earlier]
    labels = [f"{levels[i]}-{levels[j]}" for i, j in zip(later, earlier, strict=True)]
    tests, _ = estimates.contrasts(contrasts)
    pvalues = tests.pvalues
    low, high = tests.limits(alpha).T
    try:
        reject, adjusted, *_ = multipletests(pvalues, alpha, method)
    except (ValueError, AttributeError):
        raise CurrentStatusError(
            f"method must name an adjustment, such as 'hs', 'holm' or 'bonferroni'; got {method!r}."
        ) from None
    statistic = "z" if tests.df is None else "t"
    columns = {
        "coef": tests.values,
        "std err": tests.errors,
        statistic: tests.tvalues,
        f"P>|{statistic}|": pvalues,
        "Conf. Int. Low": low,
        "Conf. Int. Upp.": high,
        f"pvalue-{method}": adjusted,
        f"reject-{method}": reject,
    }
    frame = pd.DataFrame(columns, index=labels)
    return SimpleNamespace(result_frame=frame, contrasts=contrasts, contrast_labels=labels)


def _coding(layout: Layout, names: list[str], term: str) -> tuple[list[Any], np.ndarray]:
    """Return a factor's levels, and (levels, p) the weight of each parameter in each level."""
    design = layout.design
    codes = {
        prefix + code: (prefix, code)
        for code in ({} if design is None else design.levels)
        for prefix in ("", *(f"{block}_" for block in layout.extra_blocks))
        if prefix + code in layout.parameter_terms
    }
    if design is None or term not in codes:
        raise CurrentStatusError(
            f"t_test_pairwise needs a factor, among {list(codes)}; got {term!r}. For any other "
            "comparison, use get_prediction(by=...).pairwise()."
        )
    prefix, code = codes[term]
    by_level = level_columns(design, code)
    columns = [prefix + name for name in by_level.names]
    if not set(columns) <= set(names):
        raise CurrentStatusError(
            f"The coding of {term} cannot be read from its levels. Make the factor a column of "
            "its own, or use get_prediction(by=...).pairwise()."
        )
    coding = np.zeros((len(design.levels[code]), len(names)))
    coding[:, [names.index(name) for name in columns]] = by_level.matrix.T
    return design.levels[code], coding
