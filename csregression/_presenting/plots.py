"""Drawing. The functions take arrays, and matplotlib is imported only when one is called.

Each draws on ``ax``, or on a new figure if that is None, and returns the figure.
"""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from csregression._arrays import Floats
from csregression._core.laws import Law
from csregression._presenting.tables import for_matplotlib

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BLUE = "C0"
_RED = "C3"
_GREY = "0.55"
#: A little wider than 0 to 1, so that a curve at either value is not hidden by the frame.
_PROBABILITY_AXIS = (-0.02, 1.02)
_MARKERS = "os^Dv"
_LINE_STYLES = ("-", "--", ":", "-.")
#: The legend's entry for a lone curve, and the attribute in which a curve holds its `Origin`.
_ESTIMATE = "estimate"
_ORIGIN = "_csregression_origin"
#: On a log axis of up to so many decades, these multiples of each power of ten are named.
_TICK_MULTIPLES = ((2.5, (1, 2, 5)), (4, (1, 3)), (np.inf, (1,)))
#: Zero lies this share of a log axis to the left of its lowest value.
_ZERO_GAP = 0.12
#: The letters of a legend's small font in one inch, and those that an entry's marker takes up.
_LETTERS_AN_INCH = 17
_MARKER_LETTERS = 7
_MOST_LEGEND_COLUMNS = 3
#: The profile of the power is drawn down to this many times the depth at which its interval ends.
_PROFILE_DEPTHS = 4


class Band(NamedTuple):
    """The lower and the upper pointwise limits of a curve, each (m,)."""

    lower: Floats
    upper: Floats


class Line(NamedTuple):
    """One curve: its label, the number of its colour, its m points, and any band.

    ``points`` (4, n) holds the positions of any observed shares, those, and their two limits.
    ``is_local`` says that it is the average over the rows near each threshold alone.
    """

    label: str
    colour: int
    x: Floats
    y: Floats
    band: Band | None
    points: Floats | None = None
    is_local: bool = False

    def complement(self) -> Line:
        """Return the line of one less each probability."""
        band = None if self.band is None else Band(1 - self.band.upper, 1 - self.band.lower)
        points = None
        if self.points is not None:
            points = np.array([self.points[0], *(1 - self.points[[1, 3, 2]])])
        return self._replace(y=1 - self.y, band=band, points=points)


class Axis(NamedTuple):
    """A horizontal axis.

    Attributes
    ----------
    span : the positions of the least and the greatest threshold, if it shows thresholds.
    is_raw, is_log : whether the formula's transform is undone, and whether it is logarithmic.
    has_zero : whether something is drawn at zero, which a log axis then shows beside the rest.
    """

    label: str
    span: tuple[float, float] = (0, 0)
    is_raw: bool = False
    is_log: bool = False
    has_zero: bool = False

    def holding(self, other: Axis) -> Axis:
        """Return the same axis, with room for what another one shows."""
        least, most = min(self.span[0], other.span[0]), max(self.span[1], other.span[1])
        return self._replace(
            span=(least if least > 0 or not self.is_log else self.span[0], most),
            has_zero=self.has_zero or other.has_zero,
        )


class Origin(NamedTuple):
    """What a curve remembers for a later fit on its axes: its fit, the axis and its label."""

    law: str
    key: bytes
    axis: Axis
    label: str = ""


def earlier_origins(ax: Axes | None) -> list[Origin]:
    """Return the origins of the curves that are on the axes already."""
    lines = [] if ax is None else ax.lines
    return [vars(line)[_ORIGIN] for line in lines if _ORIGIN in vars(line)]


def band_label(alpha: float) -> str:
    """Return the legend's entry for a band of the level ``1 - alpha``."""
    return f"{100 * (1 - alpha):g}% pointwise band"


def distribution(
    ax: Axes | None,
    nodes: Floats,
    cdf: Floats,
    npmle_steps: Floats,
    band: Band | None,
    band_label: str,
    normal_cdf: Floats | None,
    xlabel: str,
) -> Figure:
    """Draw the smooth F at its ``nodes`` (N,) over the NPMLE, with any band and any normal F.

    ``npmle_steps`` (3, m) holds the first and the last index value, and the level, of each step.
    """
    ax = _axes_or_new(ax)
    first, last, level = npmle_steps
    if len(level):
        corners = np.clip(np.append(first, last[-1]), nodes[0], nodes[-1])
        levels = np.append(level, level[-1])
        ax.step(corners, levels, where="post", color=_GREY, lw=1, label="NPMLE")
    ax.plot(nodes, cdf, color=_BLUE, lw=2, label="smoothed")
    if band is not None:
        _shade(ax, nodes, band, _BLUE, band_label)
    if normal_cdf is not None:
        ax.plot(nodes, normal_cdf, "--", color=_RED, label="closest normal")
    ax.set_ylim(_PROBABILITY_AXIS)
    _label_axes(ax, xlabel, "share at or below")
    return _legend_inside(ax)


def curves(
    ax: Axes | None, lines: list[Line], origin: Origin, ylabel: str, band_label: str
) -> Figure:
    """Draw curves with their bands. They are probabilities, unless ``ylabel`` is "hazard".

    Over the curves of another fit these are dashed, and the legend names each fit. The axes then
    keep their labels and their scale, and grow only for thresholds that they lack.
    """
    ax = _axes_or_new(ax)
    earlier = earlier_origins(ax)
    names = _names_of_fits([*earlier, origin])
    order = list(names).index(origin.key)
    earlier_xlim, earlier_ylim = ax.get_xlim(), ax.get_ylim()
    for number, line in enumerate(lines, 1):
        colour = f"C{line.colour if line.label else order}"
        local = f"for the rows at each {origin.axis.label}" if line.is_local else ""
        style = _LINE_STYLES[order % len(_LINE_STYLES)]
        (drawn,) = ax.plot(line.x, line.y, style, color=colour)
        vars(drawn)[_ORIGIN] = origin._replace(label=", ".join(filter(None, [line.label, local])))
        if line.band is not None:
            # The bands share one entry, at the end of the legend.
            has_entry = number == len(lines) and not earlier
            _shade(ax, line.x, line.band, colour, band_label if has_entry else None)
        if line.points is not None:
            x, share, lower, upper = line.points
            ax.vlines(x, lower, upper, color=colour, lw=0.8, alpha=0.6)
            marker = _MARKERS[(line.colour + order) % len(_MARKERS)]
            entry = "observed" if len(lines) == 1 and not earlier else None
            ax.plot(x, share, marker, ms=4.5, color=colour, label=entry)

    _name_curves(ax, names)
    top = _top_of_hazards(ax, lines) if ylabel == "hazard" else _top_of_shares(ax)
    top = max(top, earlier_ylim[1]) if earlier else top
    ax.set_ylim(0 if ylabel == "hazard" else _PROBABILITY_AXIS[0] * min(top, 1), top)
    if not earlier:
        _lay_out(ax, origin.axis, ylabel)
    else:
        axis = reduce(Axis.holding, [each.axis for each in earlier])
        if axis.holding(origin.axis) != axis:
            ax.set_autoscalex_on(True)
            _set_scale(ax, axis.holding(origin.axis))
        elif order:
            ax.set_xlim(earlier_xlim)
    # One curve always leaves a corner free.
    if len(earlier_origins(ax)) == 1 or not any(line.label for line in lines):
        return _legend_inside(ax)
    handles, labels = ax.get_legend_handles_labels()
    return _legend_above(ax, handles, labels)


def _top_of_hazards(ax: Axes, lines: list[Line]) -> float:
    """Return the top of the axes. A band can be very wide, and must not flatten the curve."""
    return float(min(1.05 * ax.dataLim.y1, 2 * max(np.nanmax(line.y) for line in lines)))


#: Shares that all stay under this fill the axes, which otherwise run from 0 to 1.
_RARE_SHARE = 0.4


def _top_of_shares(ax: Axes) -> float:
    """Return the top of the axes for what they hold."""
    highest = float(ax.dataLim.y1)
    return 1.05 * highest if 0 < highest < _RARE_SHARE else _PROBABILITY_AXIS[1]


def _name_curves(ax: Axes, names: dict[bytes, str]) -> None:
    """Give each curve its entry in the legend, with the name of its fit if there are several."""
    for line in ax.lines:
        if origin := vars(line).get(_ORIGIN):
            parts = [origin.label, names[origin.key] if len(names) > 1 else ""]
            line.set_label(for_matplotlib(", ".join(filter(None, parts)) or _ESTIMATE))


def _names_of_fits(origins: list[Origin]) -> dict[bytes, str]:
    """Name each fit by its law or, if two share one, by its number too."""
    laws = {origin.key: origin.law for origin in origins}
    if len(set(laws.values())) == len(laws):
        return laws
    return {key: f"fit {number} ({law})" for number, (key, law) in enumerate(laws.items(), 1)}


def score_curve(
    ax: Axes | None, name: str, grid: Floats, values: Floats, estimate: float, label: str
) -> Figure:
    """Draw the ``values`` (m,) of a score or a likelihood along a ``grid`` of the named slope."""
    ax = _axes_or_new(ax)
    ax.plot(grid, values, color=_BLUE, label=label)
    if values.min() <= 0 <= values.max():
        ax.axhline(0, color=_GREY, lw=1)
    ax.axvline(estimate, color=_RED, ls="--", label="estimate")
    _label_axes(ax, f"slope of {name}", label)
    return _legend_inside(ax)


def shares(ax: Axes | None, groups: dict[str, Floats], axis: Axis, ylabel: str) -> Figure:
    """Draw the observed shares of each named group as dots with bars, and the fitted as a line.

    A group's table (5, bins) holds T, the observed share, the fitted share and the two limits.
    The one group of a plot that has no others may have an empty name.
    """
    ax = _axes_or_new(ax)
    handles: dict[str, Any] = {}
    for number, (name, table) in enumerate(groups.items()):
        thresholds, observed, fitted, lower, upper = table
        colour = f"C{number}"
        prefix = f"{name}: " if name else ""
        ax.vlines(thresholds, lower, upper, color=colour, lw=1, alpha=0.7)
        (dots,) = ax.plot(thresholds, observed, "o", ms=4, color=colour, label=prefix + "observed")
        (line,) = ax.plot(thresholds, fitted, "-", color=colour, label=prefix + "fitted")
        if name:
            handles[name] = (dots, line)
        else:
            handles["observed, with 95% interval"] = dots
            handles["fitted"] = line
    top = _top_of_shares(ax)
    ax.set_ylim(_PROBABILITY_AXIS[0] * min(top, 1), top)
    _lay_out(ax, axis, ylabel)
    title = "observed with 95% interval, and fitted line" if len(groups) > 1 else None
    labels = [for_matplotlib(label) for label in handles]
    return _legend_above(ax, list(handles.values()), labels, title)


#: The shares that probability paper may mark, in per cent.
_PAPER_TICKS = np.array([0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 90, 95, 99, 99.9])


def probability_paper(
    ax: Axes | None, groups: dict[str, Floats], axis: Axis, ylabel: str, law: Law, steps: bool
) -> Figure:
    """Draw the tables of `shares` on the scale of a law's quantiles, perhaps as ``steps``."""
    ax = _axes_or_new(ax)
    handles: dict[str, Any] = {}
    shown = []
    for number, (name, (thresholds, observed, fitted, _, _)) in enumerate(groups.items()):
        colour = f"C{number}"
        on_paper = (observed > 1e-9) & (observed < 1 - 1e-9)
        style = {"drawstyle": "steps-post", "lw": 0.7} if steps else {"ls": ""}
        points = thresholds[on_paper], observed[on_paper]
        (dots,) = ax.plot(*points, marker="o", ms=4, color=colour, **style)
        (line,) = ax.plot(thresholds, fitted.clip(1e-9, 1 - 1e-9), "-", color=colour)
        handles |= {name: (dots, line)} if name else {"observed": dots, "fitted": line}
        shown.append(points[1])

    def forward(share: Any) -> Floats:
        return law.quantile(np.clip(share, 1e-12, 1 - 1e-12))

    def back(z: Any) -> Floats:
        return np.exp(law.log_cdf(np.asarray(z)))

    ax.set_yscale("function", functions=(forward, back))
    heights = forward(np.concatenate(shown) if any(map(len, shown)) else np.array([0.05, 0.95]))
    ticks = _PAPER_TICKS / 100
    ax.set_yticks(ticks, [f"{percent:g}%" for percent in _PAPER_TICKS])
    ax.set_ylim(*back([heights.min() - 0.3, heights.max() + 0.3]))
    _lay_out(ax, axis, f"{ylabel}, on {law.label} paper")
    title = "observed, and fitted line" if len(groups) > 1 else None
    return _legend_above(ax, list(handles.values()), list(map(for_matplotlib, handles)), title)


def residuals(
    ax: Axes | None, x: Floats, z: Floats, axis: Axis, levels: list[str], binned: bool
) -> Figure:
    """Draw standardized residuals (m,), with the lines that hold 95% of a true model's."""
    ax = _axes_or_new(ax)
    ax.plot(x, z, "o", ms=4, color=_BLUE, label="residuals")
    ax.axhline(0, color=_GREY, lw=1)
    for limit in (-1.96, 1.96):
        ax.axhline(limit, color=_GREY, lw=1, ls="--")
    reach = 1.08 * max(3, np.abs(z).max())
    ax.set_ylim(-reach, reach)
    if levels:
        ax.set_xticks(range(len(levels)), [for_matplotlib(level) for level in levels])
    _lay_out(ax, axis, "Pearson residual of a bin of rows" if binned else "Pearson residual")
    return cast("Figure", ax.figure)


def bandwidth_curve(ax: Axes | None, grid: Floats, mse: Floats) -> Figure:
    """Draw the bootstrap's mean squared error (m,) against a ``grid`` of bandwidths."""
    ax = _axes_or_new(ax)
    ax.semilogx(grid, mse, "o-", color=_BLUE, label="bootstrap")
    ax.axvline(grid[mse.argmin()], color=_RED, ls="--", label="selected")
    # About five of the bandwidths are named, in place of the powers of ten.
    ticks = grid[:: max(1, len(grid) // 5)]
    ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    _label_axes(ax, "bandwidth", "MSE over the pilot's variance")
    return _legend_inside(ax)


def power_profile(
    ax: Axes | None, powers: Floats, evidence: Floats, depth: float, limits: Floats, label: str
) -> Figure:
    """Draw the ``evidence`` (m,) for each of the ``powers`` near its maximum, which is zero.

    The interval between the ``limits`` (2,) is shaded. There the evidence is above ``-depth``.
    """
    ax = _axes_or_new(ax)
    first, last = (evidence > -_PROFILE_DEPTHS * depth).nonzero()[0][[0, -1]]
    ax.plot(powers[first : last + 1], evidence[first : last + 1], color=_BLUE)
    ax.axvline(powers[evidence.argmax()], color=_RED, label="estimate")
    ax.axhline(-depth, color=_GREY, lw=1)
    lower, upper = limits.clip(powers[first], powers[last])
    ax.axvspan(lower, upper, color=_BLUE, alpha=0.15, lw=0, label=label)
    _label_axes(
        ax, "power of the raw threshold (0 is the log)", "-chi2 / 2, as for a log likelihood"
    )
    return _legend_inside(ax)


def draws(ax: Axes | None, name: str, values: Floats, estimate: float, limits: Floats) -> Figure:
    """Draw a histogram of a parameter's bootstrap ``values``, with its estimate and 95% limits."""
    ax = _axes_or_new(ax)
    bins = int(np.clip(len(values) ** 0.5, 5, 40))
    ax.hist(values, bins=bins, color=_BLUE, alpha=0.6)
    ax.axvline(estimate, color=_RED, label="estimate")
    ax.axvline(limits[0], color=_RED, ls="--", label="95% interval")
    ax.axvline(limits[1], color=_RED, ls="--")
    _label_axes(ax, name, "replicates")
    return _legend_inside(ax)


def _axes_or_new(ax: Axes | None) -> Axes:
    """Return the user's axes, or else those of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which comes with the 'plot' extra: install "
            "csregression[plot] from where you installed csregression, or pip install matplotlib."
        ) from error
    _, new_axes = pyplot.subplots(layout="constrained")
    return new_axes


def _shade(ax: Axes, x: Floats, band: Band, colour: str, label: str | None) -> None:
    """Shade a band over the points ``x`` (m,)."""
    ax.fill_between(x, band.lower, band.upper, color=colour, alpha=0.2, lw=0, label=label)


def _lay_out(ax: Axes, axis: Axis, ylabel: str) -> None:
    """Label the axes, and give the horizontal one its scale."""
    _label_axes(ax, axis.label, ylabel)
    _set_scale(ax, axis)


def _set_scale(ax: Axes, axis: Axis) -> None:
    """Give a logarithmic axis plain numbers, and any zero a place at its left."""
    from matplotlib import ticker

    if not axis.is_log:
        ax.autoscale_view(scaley=False)
        return
    lowest, highest = axis.span if axis.has_zero else ax.dataLim.intervalx
    highest = max(highest, 1.1 * lowest)
    decades = np.log10(highest / lowest)
    multiples = next(each for most, each in _TICK_MULTIPLES if decades <= most)
    ticks = np.array(ticker.LogLocator(subs=multiples, numticks=9).tick_values(lowest, highest))
    ticks = ticks[(ticks >= lowest / 1.05) & (ticks <= highest * 1.05)]
    if len(ticks) < 3:
        ticks = np.array(ticker.MaxNLocator(6).tick_values(lowest, highest))
        ticks = ticks[(ticks >= lowest) & (ticks <= highest)]
    if axis.has_zero:
        ax.set_xscale("symlog", linthresh=lowest, linscale=_ZERO_GAP * decades)
        ax.set_xlim(-0.25 * lowest, highest * 10 ** (0.04 * decades))
        ticks = np.append(0, ticks)
    else:
        ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick:,.10g}" for tick in ticks])
    ax.set_xticks([], minor=True)


def _label_axes(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label both axes with text that may hold the user's names."""
    ax.set(xlabel=for_matplotlib(xlabel), ylabel=for_matplotlib(ylabel))


def _legend_inside(ax: Axes) -> Figure:
    """Put the legend where the axes have room for it, and return the figure."""
    ax.legend(frameon=False, fontsize="small")
    return cast("Figure", ax.figure)


def _legend_above(
    ax: Axes, handles: list[Any], labels: list[str], title: str | None = None
) -> Figure:
    """Put the legend above the axes, since the data can lie anywhere in them; return the figure."""
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    entry_letters = max(len(label) for label in labels) + _MARKER_LETTERS
    entries_across = inches * _LETTERS_AN_INCH / entry_letters
    ax.legend(
        handles,
        labels,
        title=title,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=int(np.clip(entries_across, 1, _MOST_LEGEND_COLUMNS)),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )
    return cast("Figure", ax.figure)
