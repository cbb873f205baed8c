"""The plots of a result, and the checks on their options."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from csregression._arrays import Floats
from csregression._core.bounds import FULL_RANGE, abbott_correction
from csregression._exceptions import CurrentStatusError, quietly
from csregression._prediction.record import Population
from csregression._prediction.request import Request
from csregression._prediction.rows import Subjects, read_groups, read_settings
from csregression._prediction.units import BackTransform
from csregression._presenting import plots
from csregression._reading.columns import options
from csregression._reading.new_data import read_new
from csregression._results.figures import estimator
from csregression._results.figures.axis import ThresholdAxis
from csregression._results.figures.curves import curve_of
from csregression._results.figures.groups import (
    Group,
    column_of_fit,
    group_members,
    label_groups,
    label_people,
)
from csregression._results.figures.observed import ObservedShares
from csregression._results.figures.residuals import residual_points
from csregression._results.mixins.predicting import PredictingMixin
from csregression._results.mixins.residuals import ResidualsMixin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


#: The curves that `plot_curve` can draw, with the labels of themselves and of their complements.
_CURVE_LABELS = {
    "prob": ("P(Y <= T)", "P(Y > T)"),
    "response": ("P(response)", "P(no response)"),
    "hazard": ("hazard", ""),
}


class PlottingMixin(PredictingMixin, ResidualsMixin):
    """The members of `CurrentStatusResults` that draw."""

    def plot_cdf(
        self, ax: Axes | None = None, *, alpha: float = 0.05, normal: bool = False
    ) -> Figure:
        """Draw the estimate of ``F`` with a pointwise band.

        The band is that of the probability at the mean covariates.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        alpha : float
            One less the level of the band.
        normal : bool
            Whether to add the closest normal distribution, which a probit assumes.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        alpha = options.level(alpha)
        normal = options.flag("normal", normal)
        return estimator.plot_cdf(ax, self.model._layout, self._fit, self._smooth, alpha, normal)

    def plot_curve(
        self,
        exog: Any = None,
        which: str | None = None,
        *,
        by: Any = None,
        points: bool = False,
        complement: bool = False,
        back_transform: Any = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw curves along ``T`` with their pointwise bands, and perhaps the observed points.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            Up to ten rows, one a curve; with ``by``, the rows to average over. By default there is
            one curve: at the mean of the design's columns or, with ``points``, the rows' average.
        which : {"prob", "response", "survival", "hazard"}, optional
            ``P(Y <= T)``, as in a prevalence or dose-response curve; that with any floor and
            ceiling; ``P(Y > T)``; or the hazard. It is "prob" or, with ``points``, "response".
        by : str, list of str or dict, optional
            Gives one curve for each level, as for `predict`.
        points : bool
            Whether to add each group's observed shares, with 95% intervals, as in `plot_fit`. Each
            curve is then the average over the group's own rows.
        complement : bool
            Whether to draw one less the probability, as in a demand or a survival curve.
        back_transform : bool or callable, optional
            Puts the axis in money, dose or years, as for `predict`. It is logarithmic if the
            formula takes a log. With ``by`` or ``points`` that is the default.
        alpha : float
            One less the level of the bands.
        ax : Axes, optional
            Where to draw; by default a new figure. Over a fit with another law, the curves are
            dashed and the legend names the laws.

        Returns
        -------
        Figure
            The figure that holds the plot. A curve ends where the data do.
        """
        points = options.flag("points", points)
        complement = options.flag("complement", complement)
        if which is None:
            which = "response" if points else "prob"
        if options.choice("which", which, [*_CURVE_LABELS, "survival"]) == "survival":
            which = "prob"
            complement = True
        if which == "hazard" and (points or complement):
            raise CurrentStatusError("A hazard has no points and no complement. Leave them out.")
        alpha = options.level(alpha)
        axis = self._threshold_axis(back_transform, raw_by_default=points or by is not None)
        request = self._request(which)
        if which == "hazard":
            request = replace(request, back=axis.back)

        lines = []
        for group in self._groups_to_draw(request, exog, by, points):
            shares = self._points_of(request, group) if points else None
            seen = None if shares is None else shares[0, np.isfinite(shares[0])]
            rows = group.rows if shares is None else self._own_rows(group)
            x, y, band = curve_of(request, rows, axis, alpha, seen)
            line = plots.Line(group.label, group.colour, x, y, band)
            if shares is not None:
                line = line._replace(points=np.array([axis.place(shares[0]), *shares[1:]]))
            lines.append(line.complement() if complement else line)
        has_controls = points and bool(np.isinf(self.model._rows.censor).any())
        has_bounds = self._fit.terms.bounds or self._fit.estimator.response_range != FULL_RANGE
        labels = _CURVE_LABELS["prob" if points and not has_bounds else which]
        ylabel = labels[1 if complement else 0]
        law = "F unknown" if self.dist is None else f"{self.dist} law"
        band_label = plots.band_label(alpha)
        return plots.curves(ax, lines, axis.form(has_controls), ylabel, band_label, law)

    def plot_score(self, slope: str | int | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw the score, or the profile likelihood, along one slope.

        Parameters
        ----------
        slope : str or int, optional
            A name, or a position among the slopes; by default the first.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        pilot = self._problem.pilot
        # The pilot logit has no spread, floor or ceiling, so those need the fit's own errors.
        cov = self._fit_with_cov().cov if self._fit.terms else pilot.cov
        return estimator.plot_score(ax, self.model._layout, self._engine, self._fit, cov, slope)

    def plot_fit(
        self,
        by: Any = None,
        *,
        bins: int | None = None,
        back_transform: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw observed against fitted shares with ``Y <= T``, along ``T``.

        The bars are 95% intervals for the observed shares, which allow for survey weights and
        clusters. For intervals, the observed shares are each group's Turnbull estimate, which for
        right-censored times is Kaplan and Meier's.

        Parameters
        ----------
        by : str or array_like, optional
            A column's name, or one value for each row, that forms up to ten groups.
        bins : int, optional
            If ``T`` has more values than this, it is cut into bins, which are narrowest where the
            fitted share rises. By default up to 30 values are each shown, and more make 12 bins.
        back_transform : bool or callable, optional
            As for `plot_curve`.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        data = self.model._rows
        observed = self._observed(None if bins is None else options.whole_number("bins", bins))
        axis = self._threshold_axis(back_transform, raw_by_default=False)
        tables = {label: observed.table(rows) for label, rows in group_members(data, by).items()}
        has_controls = any(np.isinf(table[0]).any() for table in tables.values())
        for table in tables.values():
            table[0] = axis.place(table[0])
        return plots.shares(ax, tables, axis.form(has_controls), data.layout.event)

    def plot_residuals(self, x: Any = None, *, ax: Axes | None = None) -> Figure:
        """Draw Pearson residuals along a variable. A trend, or many beyond 2, shows a wrong model.

        Single responses and intervals say little alone, so theirs are summed in bins.

        Parameters
        ----------
        x : str or array_like, optional
            A column's name, or one value for each row. By default it is the threshold or, for
            intervals, the fitted ``b'X``.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        data = self.model._rows
        if x is not None:
            variable = column_of_fit(data, x, "x")
            form = plots.Axis(str(x if isinstance(x, str) else getattr(x, "name", None) or "x"))
        elif data.ends is not None:
            variable = self._fit.predictors(data.exog.T).shift
            form = plots.Axis("fitted b'X")
        else:
            variable = data.censor
        found = residual_points(data, self._residuals, self._clusters, variable)
        positions = found.x
        if x is None and data.ends is None:
            axis = self._threshold_axis(None, raw_by_default=True)
            positions = axis.place(positions)
            form = axis.form(has_controls=bool(np.isinf(found.x).any()))
        z = found.z / self._fit.dispersion**0.5
        return plots.residuals(ax, positions, z, form, found.levels, found.binned)

    def _threshold_axis(self, back_transform: Any, raw_by_default: bool) -> ThresholdAxis:
        """Return the axis of T. Unless the user says, it is ``raw_by_default`` if it can be."""
        if back_transform is None and raw_by_default:
            back_transform = not self._threshold_scale.obstacle
        span = self._smooth.thresholds
        back = BackTransform.checked(back_transform, span, self._find_scale)
        return ThresholdAxis(self.model._layout, back, span)

    def _observed(self, bins: int | None) -> ObservedShares:
        """Return the source of the observed shares."""
        return ObservedShares(self._problem.data, self._fit, self._smooth, self._clusters, bins)

    def _groups_to_draw(self, request: Request, exog: Any, by: Any, points: bool) -> list[Group]:
        """Return the groups of ``by``, or the people of ``exog``, or else the one usual curve."""
        layout = self.model._layout
        if by is not None:
            settings = read_settings(self._fitted_rows, exog, by)
            if settings.names_threshold:
                raise CurrentStatusError("The curves run along the threshold. Leave it out of by.")
            with quietly():  # any T will do, since each curve sets its own
                asked, groups, _ = read_groups(self._fitted_rows, request, settings, 0.0, None)
            return label_groups(
                settings, groups if asked.average else list(map(Subjects.person, groups[0].exog))
            )
        if exog is not None and points:
            raise CurrentStatusError(
                "Points belong to groups of the fit. Pass by= in place of exog."
            )
        if exog is not None:
            data = self.model._data
            new = read_new(layout, data, exog, None, False, needs_bounds=request.uses_bounds)
            return label_people(layout, data, exog, new)
        everyone = np.ones(len(self.model._rows.censor), dtype=bool) if points else None
        return [Group.of_person("", 0, self._fit.exog_centre)._replace(members=everyone)]

    def _own_rows(self, group: Group) -> Subjects:
        """Return a group's own rows of the fit, whose average is what its points show."""
        data = self.model._rows
        weight = data.weight()[group.members]
        exog = data.exog.T[group.members]
        rows = Subjects(exog, np.zeros(len(exog)), Population(weight / weight.sum()))
        return rows.mean_row if rows.alike else rows

    def _points_of(self, request: Request, group: Group) -> Floats | None:
        """Return (4, m) T, a group's observed shares and their limits; None if it has no rows.

        Beside a curve of F, they are corrected for the floor and the ceiling by Abbott's formula.
        """
        observed = self._observed(None)
        if group.members is None or not group.members.any():
            return None
        shares = observed.table(group.members)[[0, 1, 3, 4]]
        if request.which == "prob":
            bounds = self._fit.predictors(observed.data.exog.T[group.members]).response_range
            shares[1:] = abbott_correction(shares[1:], *map(np.mean, bounds))
        return shares
