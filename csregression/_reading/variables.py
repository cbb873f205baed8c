"""The variables behind a design, for effects that pass through several of its columns."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._exceptions import CurrentStatusError
from csregression._reading import columns
from csregression._reading.dataset import Dataset
from csregression._reading.design import Design
from csregression._reading.expression import Expression
from csregression._reading.new_data import through_formula

#: The step of a difference quotient, in standard deviations of the variable.
_STEP = 1e-6
#: Dummies that never meet belong to one factor if chance would have made this many meet.
_WOULD_MEET = 5


def entangled(data: Dataset) -> dict[str, list[str]]:
    """Return the variables of each term whose columns have no effect of their own."""
    design, terms = data.layout.design, data.layout.terms
    if design is None:
        return {}
    # A floor's and a ceiling's terms have no effect on F.
    moving = [*design.terms, *design.blocks.get("spread", [])]
    uses = {
        ":".join(term): list(dict.fromkeys(n for code in term for n in _sources(design, code)))
        for term in moving
    }
    times = Counter(name for names in uses.values() for name in names)

    def alone(term: str) -> bool:
        simple = len(terms[term]) == 1 or (
            term in design.levels and data.reference_rows(terms[term]) is not None
        )
        matrix = any(design.kinds[name].name == "other" for name in uses[term])
        return (simple or matrix) and all(times[name] == 1 for name in uses[term])

    return {term: uses[term] for term in terms if term in uses and not alone(term)}


def factors(data: Dataset, skip: set[int]) -> list[list[int]]:
    """Return the sets of 0/1 columns that code one factor, also where the user made them."""
    found, single, weight = list[list[int]](), list[list[int]](), data.weight()
    for positions in data.layout.terms.values():
        if positions[0] not in skip and data.reference_rows(positions) is not None:
            (found if len(positions) > 1 else single).append(positions)
    made: list[list[int]] = []
    taken: list[Floats] = []
    for (j,) in single:
        column = data.exog[j]
        share = (weight @ column) / weight.sum() * (data.events + data.nonevents)
        for members, rows in zip(made, taken, strict=True):
            if not column @ rows and share @ rows > _WOULD_MEET:
                members.append(j)
                rows += column
                break
        else:
            made.append([j])
            taken.append(column.copy())
    return found + made


def moves(data: Dataset, name: str, dummy: bool) -> Iterator[tuple[str, Floats | None, Floats]]:
    """Yield a variable's effects: a name, and X (n, k) before and after, or None and X's rate."""
    design, layout = data.layout.design, data.layout
    if design is None or data.variables is None:
        raise CurrentStatusError("they were not kept with these results. Fit the formula again.")
    frame = pd.DataFrame({key: _restored(*saved) for key, saved in data.variables.items()})
    values, kind = frame[name], design.kinds[name]

    def at(value: Any) -> Floats:
        return np.asarray(
            through_formula(layout, design, frame.assign(**{name: value}), False)[0]
        ).T

    coded = [
        code for code in design.levels if _sources(design, code) == [name] and _whole(code, name)
    ]
    numeric = kind.name in ("float", "int") or kind.numeric
    if numeric and not coded:
        x = columns.as_numbers(values, name)
        if not (dummy and np.isin(x, [0, 1]).all()):
            yield name, None, _rate(x, data.exog.T, at)
        else:
            yield name, at(0), at(1)
        return
    main = next((layout.terms[c] for c in coded if c in layout.terms), None)
    if main and (base := data.reference_rows(main)) is not None:
        rows = [int(base.argmax()), *(data.ones[j][0] for j in main)]
        levels, names = values.iloc[rows].tolist(), [layout.names[j] for j in main]
    else:
        levels = (
            design.levels[coded[0]] if coded else sorted(values.dropna().unique().tolist(), key=str)
        )
        names = [f"{name}[T.{level}]" for level in levels[1:]]
    before = at(levels[0])
    for label, level in zip(names, levels[1:], strict=True):
        yield label, before, at(level)


def _rate(x: Floats, exog: Floats, at: Any) -> Floats:
    """Return the smaller one-sided derivative of each entry, which is zero at a jump."""
    step, sides = _STEP * np.nanstd(x), []
    for sign in (-1, 1):
        # Inward at the ends, beyond which a spline or a logarithm may not exist.
        moved = np.where(
            (x + sign * step < np.nanmin(x)) | (x + sign * step > np.nanmax(x)),
            x - sign * step,
            x + sign * step,
        )
        sides.append(np.nan_to_num((at(moved) - exog) / (moved - x)[:, None]))
    rate = np.where(np.abs(sides[0]) < np.abs(sides[1]), *sides)
    # A jump at an end is seen from both sides.
    return np.where(np.abs(rate) * step > 0.1 * np.ptp(exog, axis=0), 0, rate)


def _whole(code: str, name: str) -> bool:
    """Whether a factor has the variable's own values for its levels."""
    quoted = (name, f'Q("{name}")', f"Q('{name}')")
    return any(code == q or code.startswith((f"C({q})", f"C({q},")) for q in quoted)


def _sources(design: Design, code: str) -> list[str]:
    found = Expression(code, design.kinds.__contains__, design.scope).columns
    return [name for name in found if name in design.kinds]


def _restored(values: np.ndarray, labels: list[Any] | None) -> Any:
    return values if labels is None else pd.Series([*labels, None], dtype=object).to_numpy()[values]
