"""Columns that the user made from another one by hand: its square, its log, or an interaction."""

from __future__ import annotations

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._inference.score_tests import has_three_values

#: A column is a function of a variable if, along that, it turns at most so often: as a cubic does.
MOST_TURNS = 2
#: Each relation is first tried on about so many rows, which rules out most. Numerical.
PROBED_ROWS = 40
#: A product may miss by this share of its size, as one that was kept in single precision does.
#: Numerical.
PRODUCT_TOLERANCE = 1e-5


def made_from(variable: Floats, columns: dict[str, Floats]) -> list[str]:
    """Name the columns that are a function of a ``variable``, or such a one times another."""
    step = len(variable) // PROBED_ROWS + 1
    functions = [
        name
        for name, column in columns.items()
        if _is_function(column[::step], variable[::step])
        and np.count_nonzero(column) > 1
        and _is_function(column, variable)
    ]
    finite = {name: column for name, column in columns.items() if np.isfinite(column).all()}
    others = {name: column for name, column in finite.items() if name not in functions}
    factors = [finite[name] for name in functions if name in finite]
    if not any(np.array_equal(factor, variable) for factor in factors):
        factors.append(variable)
    products = []
    for name, column in others.items():
        rest = [others[each] for each in others if each != name]
        if rest and has_three_values(column) and _is_product(column, factors, rest):
            products.append(name)
    return [name for name in columns if name in functions or name in products]


def _is_function(column: Floats, variable: Floats) -> bool:
    """Say whether a column has one value at each of the ``variable``, and seldom turns along it."""
    if np.array_equal(column, variable):
        return True
    order = variable.argsort()
    is_tied = np.diff(variable[order]) == 0
    with np.errstate(invalid="ignore"):
        steps = np.sign(np.nan_to_num(np.diff(column[order])))
    turns = np.count_nonzero(np.diff(steps[steps != 0]))
    return bool(not steps[is_tied].any() and turns <= MOST_TURNS)


def _is_product(column: Floats, factors: list[Floats], others: list[Floats]) -> bool:
    """Say whether a column is one of the ``factors`` times one of the ``others``."""
    step = len(column) // PROBED_ROWS + 1
    # A product with a rare dummy shows only in that dummy's rows.
    rows = np.append(np.arange(0, len(column), step), (column != 0).nonzero()[0][:PROBED_ROWS])
    probed = np.array([other[rows] for other in others])
    return any(
        _fits_product(column, factor, others[likely][None]).item()
        for factor in factors
        for likely in _fits_product(column[rows], factor[rows], probed).nonzero()[0]
    )


def _fits_product(column: Floats, factor: Floats, others: Floats) -> Bools:
    """Mark the ``others`` (k, n) whose product with ``factor`` is the column, centred or not."""
    factor = np.broadcast_to(factor - factor.mean(), others.shape)
    others = others - others.mean(axis=1, keepdims=True)
    basis = np.stack([np.ones(others.shape), factor, others, factor * others], axis=2)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True).clip(1e-300)
    # One least squares fit for each of the others. The ridge allows for one that is constant.
    transposed = basis.transpose(0, 2, 1)
    products = transposed @ basis + 1e-12 * np.eye(4)
    coef = np.linalg.solve(products, transposed @ column[:, None])[..., 0]
    misses = np.linalg.norm(column - np.einsum("knj,kj->kn", basis, coef), axis=1)
    allowed = PRODUCT_TOLERANCE * np.linalg.norm(column)
    return (misses < allowed) & (np.abs(coef[:, -1]) > 10 * allowed)
