"""The estimated distribution of the error."""

from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats, critical_value
from csregression._curves.curve import Curve
from csregression._exceptions import CurrentStatusError, warn
from csregression._prediction.inversion import within_reach
from csregression._prediction.tail_mass import out_of_reach
from csregression._prediction.units import FindScale, check_bounds
from csregression._reading.columns import options
from csregression._storing import schema

#: `mean_bounds` allows for a tail of the smooth F that holds more than this.
SHOWN_TAIL = 0.02


class ErrorDistribution:
    """The estimate of ``F``, the distribution of ``Y - b'X``. Its mean is the intercept.

    It is `CurrentStatusResults.error_dist`. The data speak of ``F`` only over
    the observed range of ``T - b'X``. With a spread it is the distribution at the mean
    of the spread's covariates, and its median is the intercept.

    Examples
    --------
    The Exxon Valdez survey (Carson et al. 1992) offered four bids.

    >>> import numpy as np
    >>> from csregression import CurrentStatusLM
    >>> survey = {"bid": [10, 30, 60, 120], "yes": [178, 138, 129, 88], "no": [86, 129, 126, 169]}
    >>> dist = CurrentStatusLM.from_formula("no + yes ~ 0 | bid", survey).fit().error_dist
    >>> dist.cdf([10, 30, 60, 120], smooth=False).round(3)
    array([0.326, 0.483, 0.494, 0.658])
    >>> np.round(dist.mean_bounds(0, 500), 2).tolist()
    [52.8, 199.46]
    """

    __module__ = "csregression"

    def __init__(self, curve: Curve, find_scale: FindScale | None = None) -> None:
        """Hold the table of the smooth F, which also has the steps of the NPMLE."""
        self._curve = curve
        self._find_scale = find_scale

    def cdf(self, u: Any, *, smooth: bool = True) -> Any:
        """Return ``F(u)``, held constant beyond the data.

        Parameters
        ----------
        u : array_like
            Values of the error, in the units of ``T``.
        smooth : bool
            False gives the NPMLE itself: a right-continuous step function that
            is zero below the data.

        Returns
        -------
        float or ndarray
            The probabilities.
        """
        u = options.numbers("u", u)
        if options.flag("smooth", smooth):
            return self._curve.at(u)
        first, _, level = self._npmle_steps
        # A point of the data must land on its own step, whatever the rounding of the index.
        steps_passed = first.searchsorted(u + self._curve.tolerance, "right")
        cdf = np.append(0.0, level)[steps_passed]
        # The empty index turns an array without dimensions into a number.
        return np.where(np.isnan(u), np.nan, cdf)[()]

    def pdf(self, u: Any) -> Any:
        """Return the slope of the smooth `cdf`.

        Parameters
        ----------
        u : array_like
            Values of the error, in the units of ``T``.

        Returns
        -------
        float or ndarray
            The density; zero beyond the data.
        """
        u = options.numbers("u", u)
        curve = self._curve
        outside = (u < curve.nodes[0]) | (u > curve.nodes[-1])
        return np.where(outside, 0, curve.read(curve.density, u).clip(0))[()]

    def ppf(self, q: Any) -> Any:
        """Return quantiles of the smooth `cdf`.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        float or ndarray
            The quantiles; NaN, with a warning, for one that the data do not reach.
        """
        q = options.numbers("q", q)
        if not ((q >= 0) & (q <= 1)).all():
            raise CurrentStatusError(f"q must hold probabilities, from 0 to 1; got {q}.")
        reached = within_reach(self._curve.reach, q)
        if not reached.all():
            warn(
                f"{out_of_reach(self._curve.reach, q[~reached].tolist())} The results' "
                "predict(which='quantile', extrapolate=True) assumes a tail."
            )
        return np.where(reached, self._curve.quantile(q), np.nan)[()]

    def steps(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the NPMLE: Turnbull's estimate, which for censored times is Kaplan and Meier's.

        The limits are Wald's for the log of ``1 - F``, as R's ``survfit`` has them. They take the
        steps as given, and allow for weights and clusters. With covariates they are NaN, since the
        steps then move with the slopes.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame
            A row for each step: ``cdf`` is ``F`` from ``start`` to ``stop``, in the units of ``T``,
            with its ``se``, ``ci_lower`` and ``ci_upper``.
        """
        z = critical_value(options.level(alpha), None)
        start, stop, cdf = self._npmle_steps
        cov = self._curve.npmle_cov
        error = np.full(len(cdf), np.nan) if cov is None else np.sqrt(cov.diagonal().clip(0))
        # At a level of 0 or 1 the variance is zero, and proves nothing.
        survival = np.where((cdf > 1e-12) & (cdf < 1 - 1e-12), 1 - cdf, np.nan)
        low, high = (1 - survival * np.exp(np.outer([z, -z], error / survival))).clip(0)
        columns = {"start": start, "stop": stop, "cdf": cdf, "se": error}
        return pd.DataFrame(columns | {"ci_lower": low, "ci_upper": high})

    def mean_bounds(self, lower: float, upper: float) -> tuple[float, float]:
        """Return the least and the greatest mean that agree with the NPMLE.

        The NPMLE says how much mass lies between neighbouring index values, but
        not where. With no covariates and ``lower=0``, the first bound is the
        Turnbull mean. For their sampling error, see `mean_bounds_se`.

        Parameters
        ----------
        lower, upper : float
            The support that you assume for the error; either may be infinite.
            Mass that the NPMLE puts outside it is moved to its ends.

        Returns
        -------
        tuple of float
            The two bounds.
        """
        lower, upper = options.support("lower and upper", (lower, upper))
        if self._find_scale is not None:
            check_bounds((lower, upper), self._curve.thresholds, self._find_scale, None)
        masses, gaps = self._masses_in_gaps(lower, upper)
        has_mass = masses > 0
        outside_support = (gaps[0] > upper) | (gaps[1] < lower)
        if (has_mass & outside_support).any():
            warn(
                f"The data put mass outside the support {lower:g} to {upper:g}, so these are "
                "bounds on the mean restricted to it. Widen the support for the mean itself."
            )
        # The mean is least with each mass at the start of its gap, and greatest at the end.
        positions = gaps.clip(lower, upper)
        least, greatest = (positions[:, has_mass] * masses[has_mass]).sum(axis=1)
        return float(least), float(greatest)

    def mean_bounds_se(self, lower: float, upper: float) -> tuple[float, float]:
        """Return the standard errors of `mean_bounds`, for a model without covariates.

        They take the NPMLE's pooling as given, and allow for weights and clusters.

        Parameters
        ----------
        lower, upper : float
            As for `mean_bounds`.

        Returns
        -------
        tuple of float
            The two errors; NaN for an infinite bound.
        """
        lower, upper = options.support("lower and upper", (lower, upper))
        masses, gaps = self._masses_in_gaps(lower, upper)
        levels_cov = self._curve.npmle_cov
        if levels_cov is None:
            raise CurrentStatusError(
                "These errors need a model without covariates, such as 'delta ~ 1 | T', fitted by "
                "this release, with no floor or ceiling to estimate and at most 500 steps. Else "
                "use get_prediction(which='restricted_mean')."
            )
        positions = gaps.clip(lower, upper)
        is_infinite = np.isinf(positions)
        bound_is_infinite = (is_infinite & (masses > 0)).any(axis=1)
        # An infinite position without mass has no part in its bound, so the data's end replaces it.
        first, last, _ = self._npmle_steps
        positions = np.where(is_infinite, positions.clip(first[0], last[-1]), positions)
        # By summation by parts, a bound's gradient in the NPMLE's levels is minus these widths.
        widths = np.diff(positions)
        variances = np.einsum("ij,ij->i", widths @ levels_cov, widths)
        lower_error, upper_error = np.where(bound_is_infinite, np.nan, variances**0.5)
        return float(lower_error), float(upper_error)

    @property
    def _npmle_steps(self) -> Floats:
        """(3, m) the first and the last index value, and the level, of each step of the NPMLE."""
        if not self._curve.npmle_steps.size:
            raise CurrentStatusError(
                "There is no NPMLE with instruments, or under a floor or a ceiling that differs "
                "between rows. Use the smooth cdf, or get_prediction(which='restricted_mean')."
            )
        return self._curve.npmle_steps

    def _masses_in_gaps(self, lower: float, upper: float) -> tuple[Floats, Floats]:
        """Return the NPMLE's masses (m + 1,) below, between and above its m steps.

        Also return (2, m + 1) the start and the end of the gap in which each mass lies.

        A few outer rows can take the NPMLE to 0 or 1 where the smooth F shows a tail beyond them.
        That tail keeps its mass, except in Turnbull's own bounds: no covariates, and a finite end.
        """
        first, last, level = self._npmle_steps
        curve = self._curve
        tail_mass = np.array([curve.cdf[0], 1 - curve.cdf[-1]])
        kept = (level[[0, -1]] == [0, 1]) & ~np.array(curve.tails) & (tail_mass > SHOWN_TAIL)
        if not len(curve.centre):
            kept &= np.isinf([lower, upper])
        least, most = np.where(kept, curve.cdf[[0, -1]], [0, 1])
        masses = np.diff(level.clip(least, most), prepend=0, append=1)
        return masses, np.array([np.append(-np.inf, last), np.append(first, np.inf)])

    def __getstate__(self) -> dict[str, Any]:
        """Return the distribution in the saved format."""
        return schema.pack(curve=self._curve)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        """Restore the distribution from any version of the saved format."""
        self._curve = schema.unpack(packed)["curve"]
        self._find_scale = None


# The class is named under its public module, where doctest would not look for its examples.
__test__ = {"ErrorDistribution": ErrorDistribution}
