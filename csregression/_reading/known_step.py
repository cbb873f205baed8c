"""Equal ends that the user says were rounded, as intervals one step wide.

The step is in the units of the ends' own columns, and so comes before the formula's transform.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from csregression._arrays import Floats
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import options
from csregression._reading.columns.rounding import limits_to_move, with_moved_limits
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout
from csregression._reading.threshold_scale import Scale, read_scale

#: A value within this share of a step from a whole number of steps lies on their lattice.
_LATTICE_SLACK = 0.01


def with_rounding(data: Dataset, rounded: Any) -> Dataset:
    """Apply the option ``rounded``. With a step, each pair of equal ends becomes an interval."""
    if rounded is None:
        return data
    reread = data.reread
    if reread is not None:
        data = replace(data, reread=lambda no_group: with_rounding(reread(no_group), rounded))
    if isinstance(rounded, bool | np.bool_):
        if rounded:
            raise CurrentStatusError(
                "rounded=True does not say to what. Give the step, such as rounded=1."
            )
        return replace(data, layout=replace(data.layout, rounded=False))

    step = options.between("rounded", rounded, 0, np.inf)
    assert data.ends is not None
    is_equal = _is_equal(data.ends)
    if not is_equal.any():
        raise CurrentStatusError("rounded is for equal ends, and no row has those. Omit it.")
    scale = _scale_of(data)
    if scale.obstacle and data.layout.design is not None:
        raise CurrentStatusError(
            f"rounded cannot be applied, because {scale.obstacle}. Give both ends instead, such "
            f"as y - {step / 2:g} and y + {step / 2:g}."
        )

    raw = _raw(scale, data.ends)
    values = raw[0, is_equal]
    outermost = np.array([values.min(), values.max()])
    moved = limits_to_move(raw, outermost, outermost + [[-step / 2], [step / 2]])
    layout = replace(data.layout, rounded=step, moved_limits=[list(limit) for limit in moved])
    ends = widened(layout, scale, data.ends)
    return replace(
        data,
        layout=layout,
        ends=ends,
        censor=np.where(ends[1] < np.inf, ends[1], ends[0]),
        notes=data.notes + _off_lattice(values, step, scale.column or layout.censor),
    )


def widened(layout: Layout, scale: Scale, ends: Floats) -> Floats:
    """Return the ``ends`` (2, n) of any rows, read with the model's known step."""
    assert layout.rounded
    given = _raw(scale, ends)
    half_step = layout.rounded / 2 * _is_equal(ends)
    raw = with_moved_limits(given + [-half_step, half_step], layout.moved_limits)
    changed = np.isfinite(raw) & (raw != given)
    values = raw[changed]
    if scale.inverse is not None and scale.function is not None and len(values):
        # A cell ends where the transform does, as that of a rounded zero under a root.
        values = scale.function(values.clip(*scale.inverse.ends))
    result = ends.copy()
    result[changed] = values
    return result


def moved_by_known_step(data: Dataset) -> list[list[float]]:
    """Return each censoring limit that the step moved, as given and as read, in T's units."""
    in_column = [limits for _, *limits in data.layout.moved_limits]
    transform = _scale_of(data).function if in_column else None
    if transform is None:
        return in_column
    return [transform(np.array(limits)).tolist() for limits in in_column]


def _scale_of(data: Dataset) -> Scale:
    """Return how the ends come from their columns."""
    assert data.ends is not None
    finite = data.ends[np.isfinite(data.ends)]
    return read_scale(data.layout, data, np.array([finite.min(), finite.max()]))


def _is_equal(ends: Floats) -> Any:
    """Mark (n,) the rows whose two ``ends`` (2, n) are one finite value."""
    return (ends[0] == ends[1]) & np.isfinite(ends[0])


def _raw(scale: Scale, ends: Floats) -> Floats:
    """Return the ``ends`` (2, n) in the units of their columns. An open end stays open."""
    raw = ends.copy()
    finite = np.isfinite(ends)
    raw[finite] = scale.undo(ends[finite])
    return raw


def _off_lattice(values: Floats, step: float, name: str) -> list[str]:
    """Return a warning if most of the ``values`` are not whole steps from their median."""
    steps = (values - np.quantile(values, 0.5, method="lower")) / step
    if np.mean(np.abs(steps - steps.round()) < _LATTICE_SLACK) > 0.5:
        return []
    return [
        f"The equal ends do not lie whole steps of {step:g} apart, in the units of {name}. Check "
        "rounded=. For dilutions give both ends, such as titre and 2 * titre."
    ]
