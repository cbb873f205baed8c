"""Drawing. The functions take arrays, and matplotlib is imported only when one is called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from csregression._arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Of a small font.
_LETTERS_AN_INCH = 17


def distribution(
    ax: Axes | None,
    nodes: Floats,
    cdf: Floats,
    blocks: Floats,
    band: tuple[Floats, Floats, str] | None,
    normal: Floats | None,
    label: str,
) -> Figure:
    """Draw the smooth F over the NPMLE."""
    ax = _axes(ax)
    first, last, level = blocks
    if len(level):
        steps = np.clip(np.append(first, last[-1]), nodes[0], nodes[-1])
        ax.step(steps, np.append(level, level[-1]), where="post", color="0.55", lw=1, label="NPMLE")
    ax.plot(nodes, cdf, color="C0", lw=2, label="smoothed")
    if band is not None:
        ax.fill_between(nodes, band[0], band[1], color="C0", alpha=0.2, lw=0, label=band[2])
    if normal is not None:
        ax.plot(nodes, normal, "--", color="C3", label="closest normal")
    ax.set_ylim(-0.02, 1.02)
    return _finish(ax, label, "F")


def curves(
    ax: Axes | None, lines: list[tuple[str, int, Floats]], across: str, up: str, band: str
) -> Figure:
    """Draw each label's rows in its colour: the axis, the curve and any two limits."""
    ax = _axes(ax)
    for number, (name, colour, (axis, values, *limits)) in enumerate(lines, 1):
        ax.plot(axis, values, color=f"C{colour}", label=_text(name or "estimate"))
        if limits:
            label = band if number == len(lines) else None
            ax.fill_between(axis, *limits, color=f"C{colour}", alpha=0.2, lw=0, label=label)
    # A hazard's band can be very wide at the ends, and must not flatten the curve.
    top = min(ax.get_ylim()[1], 2 * max(np.nanmax(rows[1]) for _, _, rows in lines))
    ax.set(xlabel=_text(across), ylabel=up, ylim=(0, top) if up == "hazard" else (-0.02, 1.02))
    # One curve always leaves a corner free.
    if len(lines) == 1:
        return _finish(ax, across, up)
    return _legend_above(ax, *ax.get_legend_handles_labels())


def score_curve(
    ax: Axes | None, name: str, grid: Floats, values: Floats, estimate: float, label: str
) -> Figure:
    """Draw a score or a likelihood along one slope."""
    ax = _axes(ax)
    ax.plot(grid, values, color="C0", label=label)
    if values.min() <= 0 <= values.max():
        ax.axhline(0, color="0.55", lw=1)
    ax.axvline(estimate, color="C3", ls="--", label="estimate")
    return _finish(ax, f"slope of {name}", label)


def shares(ax: Axes | None, groups: dict[str, Floats], censor: str, event: str) -> Figure:
    """Draw each group's (5, bins) rows: T, the observed and fitted shares, and the limits."""
    ax, keys = _axes(ax), dict[str, Any]()
    for number, (name, (times, observed, fitted, low, high)) in enumerate(groups.items()):
        prefix, color = f"{name}: " if name else "", f"C{number}"
        ax.vlines(times, low, high, color=color, lw=1, alpha=0.7)
        (dots,) = ax.plot(times, observed, "o", ms=4, color=color, label=prefix + "observed")
        (line,) = ax.plot(times, fitted, "-", color=color, label=prefix + "fitted")
        keys |= (
            {name: (dots, line)} if name else {"observed, with 95% interval": dots, "fitted": line}
        )
    ax.set(xlabel=_text(censor), ylabel=_text(f"share with {event}"), ylim=(-0.02, 1.02))
    title = "observed with 95% interval, and fitted line" if len(groups) > 1 else None
    return _legend_above(ax, list(keys.values()), list(map(_text, keys)), title)


def _legend_above(
    ax: Axes, handles: list[Any], labels: list[str], title: str | None = None
) -> Figure:
    """Put the legend above the axes, since the data can lie anywhere in them."""
    room = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi * _LETTERS_AN_INCH
    ax.legend(
        handles,
        labels,
        title=title,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=int(np.clip(room / (max(map(len, labels)) + 7), 1, 3)),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )
    return cast("Figure", ax.figure)


def bandwidth_curve(ax: Axes | None, grid: Floats, mse: Floats) -> Figure:
    """Draw the bootstrap error against the bandwidth."""
    ax = _axes(ax)
    ax.semilogx(grid, mse, "o-", color="C0", label="bootstrap")
    ax.axvline(grid[mse.argmin()], color="C3", ls="--", label="selected")
    ticks = grid[:: max(1, len(grid) // 5)]
    ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    return _finish(ax, "bandwidth", "MSE over the pilot's variance")


def power_profile(
    ax: Axes | None, grid: Floats, heights: Floats, cut: float, limits: Floats, label: str
) -> Figure:
    """Draw the profile near its top, and the interval where it lies within ``cut``."""
    ax, near = _axes(ax), (heights > -4 * cut).nonzero()[0]
    shown = slice(near[0], near[-1] + 1)
    ax.plot(grid[shown], heights[shown], color="C0")
    ax.axvline(grid[heights.argmax()], color="C3", label="estimate")
    ax.axhline(-cut, color="0.55", lw=1)
    ax.axvspan(*limits.clip(*grid[near[[0, -1]]]), color="C0", alpha=0.15, lw=0, label=label)
    return _finish(
        ax, "power of the raw threshold (0 is the log)", "-chi2 / 2, as for a log likelihood"
    )


def draws(ax: Axes | None, name: str, values: Floats, estimate: float, limits: Floats) -> Figure:
    """Draw a histogram of bootstrap draws."""
    ax = _axes(ax)
    ax.hist(values, bins=int(np.clip(len(values) ** 0.5, 5, 40)), color="C0", alpha=0.6)
    ax.axvline(estimate, color="C3", label="estimate")
    ax.axvline(limits[0], color="C3", ls="--", label="95% interval")
    ax.axvline(limits[1], color="C3", ls="--")
    return _finish(ax, name, "replicates")


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which comes with the 'plot' extra: install "
            "csregression[plot] from where you installed csregression, or pip install matplotlib."
        ) from error
    return pyplot.subplots(layout="constrained")[1]


def _finish(ax: Axes, xlabel: str, ylabel: str) -> Any:
    ax.set(xlabel=_text(xlabel), ylabel=_text(ylabel))
    ax.legend(frameon=False, fontsize="small")
    return ax.figure


def _text(label: str) -> str:
    """Keep a user's dollar signs from starting mathematics, and an underscore from hiding it."""
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")
