"""Refusing data that cannot answer, before anything is solved."""

from dataclasses import replace

import numpy as np

from csregression._arrays import Floats, dependent_columns
from csregression._curves.sample import Sample
from csregression._exceptions import CurrentStatusError
from csregression._reading import columns
from csregression._reading.dataset import Dataset


def checked_sample(data: Dataset) -> tuple[Sample, list[str]]:
    """Return the sample, and the columns that divide the two responses on their own."""
    layout = data.layout
    names = [layout.censor, *layout.names]
    if len({"Intercept", *layout.names}) <= len(layout.names):
        raise CurrentStatusError(
            f"The columns {layout.names} repeat a name or use 'Intercept'. Rename them."
        )
    nobs = data.events.sum() + data.nonevents.sum()
    if nobs <= len(names):
        raise CurrentStatusError(
            f"There are {nobs:g} observations for {len(names)} parameters "
            f"({', '.join(['Intercept', *layout.names][:12])}). Use more rows or fewer terms."
        )
    if nobs > 2**53:
        raise CurrentStatusError("The counts are too large to be exact. Use sample_weights.")
    if not data.events.any() or not data.nonevents.any():
        raise CurrentStatusError(
            f"The response {layout.response} is constant in the rows used, so it says nothing "
            "about the slopes. Check its coding, event= and the subset."
        )

    # The range of each column among the events, and among the non-events.
    table = np.concatenate([data.censor[None], data.exog])
    lows, highs = np.empty((2, 2, len(names)))
    for side, count in enumerate((data.events, data.nonevents)):
        part = table.take(count.nonzero()[0], axis=1)
        lows[side], highs[side] = part.min(axis=1), part.max(axis=1)
    low, high = lows.min(axis=0), highs.max(axis=0)
    if not -columns.LARGEST < low.min() <= high.max() < columns.LARGEST:
        for name, values in zip(names, table, strict=True):
            columns.require_finite(values, name, columns.CONTROLS * (name == layout.censor))
    _refuse_constant(names, low, high)
    del table, part

    sample = data.sample()
    _refuse_collinear(names, sample)
    divides = (highs[0] <= lows[1]) | (highs[1] <= lows[0])
    one_sided = [name for name, found in zip(names[1:], divides[1:], strict=True) if found]
    return sample, one_sided + _one_sided_references(data)


def checked_intervals(data: Dataset) -> tuple[Sample, list[str]]:
    """Do as `checked_sample` for intervals, each of whose finite ends is one response."""
    assert data.ends is not None
    side, rows = np.isfinite(data.ends).nonzero()
    # Each individual counts once, so that too few are refused.
    count = (data.events + data.nonevents)[rows] / np.bincount(rows)[rows]
    ends = replace(
        data,
        events=count * side,
        nonevents=count * (1 - side),
        censor=data.ends[side, rows],
        exog=data.exog.take(rows, axis=1),
        sampling=None,
        ends=None,
    )
    one_sided = checked_sample(ends)[1]
    return data.sample(), one_sided


def _refuse_constant(names: list[str], low: Floats, high: Floats) -> None:
    # Values that differ in their last bits only are one value, computed in different ways.
    flat = high - low <= 1e-15 * np.maximum(high, -low) + 1 / columns.LARGEST
    if flat[0]:
        raise CurrentStatusError(
            f"T ({names[0]}) is constant, so the scale of the slopes is not identified. "
            "The method needs bids, ages or doses that vary."
        )
    if flat.any():
        listed = ", ".join(name for name, found in zip(names, flat, strict=True) if found)
        raise CurrentStatusError(
            f"These columns are constant in the rows used, and so collinear with the "
            f"intercept: {listed}. Remove them."
        )


def _refuse_collinear(names: list[str], sample: Sample) -> None:
    table = np.concatenate([sample.censor[None], sample.exog])
    involved = dependent_columns(table, sample.weight)
    if not involved.any():
        return
    # One wild row can make two columns look alike; the other rows then tell them apart.
    tame = table[:, (table**2 < 0.25 * (table**2).sum(axis=1, keepdims=True)).all(axis=0)]
    if tame.shape[1] > len(tame) and (tame.min(axis=1) < tame.max(axis=1)).all():
        tame -= tame.mean(axis=1, keepdims=True)
        if not dependent_columns(tame, np.ones(tame.shape[1])).any():
            return
    listed = ", ".join(name for name, found in zip(names[1:], involved[1:], strict=True) if found)
    if involved[0]:
        raise CurrentStatusError(
            f"T ({names[0]}) is collinear with the covariates {listed}, so the slopes are not "
            "identified. T must vary apart from the covariates: remove one of them."
        )
    raise CurrentStatusError(
        f"These columns are collinear, among themselves or with the intercept: {listed}. "
        "Remove one; dummies need a reference level, and powers a centred variable."
    )


def _one_sided_references(data: Dataset) -> list[str]:
    """Return the factors whose reference level, which has no column, has one response."""
    found = []
    for term, positions in data.layout.terms.items():
        if len(positions) > 1 and are_dummies(data.exog[positions]):
            base = ~data.exog[positions].any(axis=0)
            if not data.events[base].any() or not data.nonevents[base].any():
                found.append(f"the reference level of {term}")
    return found


def are_dummies(part: Floats) -> bool:
    """Whether the (m, n) columns are the indicators of the levels of one factor."""
    return bool((part == (part == 1)).all() and part.sum(axis=0).max() <= 1)
