"""patsy's stateful transforms, with what they learn held as plain numbers.

They learn from the individuals that the fit uses, so counts act as repeated rows
and a missing value stays in its own row. patsy computes the bases.

Each replacement takes four arguments before the settings of patsy's function:

- patsy's function itself;
- ``state``, the dict that holds what is learnt;
- ``count`` (n,), each row's individuals while it learns, and None for new rows;
- ``x`` (n, m), the columns to transform, without missing values.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from csregression._arrays import Floats, chunk_slices
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing


class TooWide(CurrentStatusError):
    """A design has too many columns."""


#: A design with more columns, apart from its intercept, is refused.
#: Checked by tests/reading/formulas/test_formulas.py.
MOST_COLUMNS = 1000


def too_wide(subject: str) -> TooWide:
    """Return the refusal of a design with too many columns. ``subject`` starts its sentence."""
    return TooWide(
        f"{subject} more than {MOST_COLUMNS:,} columns. Merge levels or remove terms; "
        "for an identifier, use cov_type='cluster'."
    )


#: For code that knows no weights, counts are spelt out as rows up to so many individuals.
#: Checked by tests/reading/test_meaning.py.
MOST_REPEATED_ROWS = 5_000_000


@dataclass(frozen=True)
class Stateful:
    """What a formula's code calls in the place of a stateful transform.

    Attributes
    ----------
    function : the transform, which is patsy's or the user's own.
    state : what the transform has learnt. It is filled in if there is a ``count``.
    count : (n,) each row's individuals while the transform learns, and None for new rows.
    code : the expression that holds the call, for errors.
    """

    function: Any
    state: dict[str, Any]
    count: Floats | None
    code: str

    def __call__(self, *args: Any, **options: Any) -> Any:
        """Return the transform of the complete rows, and NaN in the others."""
        for name, replacement in _REPLACEMENTS.items():
            if self.function is getattr(patsy, name):
                return self._call_replacement(replacement, args, options)
        return self._call_custom(args, options)

    def _call_replacement(
        self, replacement: Callable[..., Floats], args: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        """Run this module's replacement for one of patsy's transforms on the complete rows."""
        # Every positional argument of te() is data. The other transforms take settings after x.
        is_tensor = replacement is _tensor
        data_arguments = len(args) if is_tensor else 1
        if not args:
            args = (options.pop("x"),)
        matrices = [parsing.as_matrix(values, self.code) for values in args[:data_arguments]]
        for matrix in matrices:
            parsing.require_finite(matrix, f"{self.code} is given a column that")
        complete = np.isnan(np.hstack(matrices)).sum(axis=1) == 0
        if not complete.any():
            return np.full(len(complete), np.nan)

        count = None if self.count is None else self.count[complete]
        inputs = [matrix[complete] for matrix in matrices]
        x = inputs if is_tensor else inputs[0]
        settings = args[data_arguments:]
        result = np.asarray(replacement(self.function, self.state, count, x, *settings, **options))
        if not complete.all():
            padded = np.full((len(complete), result.shape[1]), np.nan)
            padded[complete] = result
            result = padded
        if np.ndim(args[0]) == 1 and replacement in (_center, _standardize):
            return pd.Series(result[:, 0])
        return pd.DataFrame(result, copy=False)

    def _call_custom(self, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Run the user's own transform by patsy's protocol. Its attributes are the state.

        It knows no weights, so it learns from each row once for every individual, or once in all
        if the individuals are too many.
        """
        transform = self.function.__patsy_stateful_transform__()
        if self.count is not None:
            few_enough = self.count.sum() <= MOST_REPEATED_ROWS
            copies = self.count if few_enough else np.sign(self.count)
            rows = np.arange(len(copies)).repeat(copies.astype(np.intp))
            repeated = [values.iloc[rows] if hasattr(values, "iloc") else values for values in args]
            transform.memorize_chunk(*repeated, **options)
            transform.memorize_finish()
            self.state.update(vars(transform))
        vars(transform).update(self.state)
        return transform.transform(*args, **options)


def _center(original: Any, state: dict[str, Any], count: Floats | None, x: Floats) -> Floats:
    """Return (n, m) each column less its mean over the fit's individuals."""
    if count is not None:
        state["mean"] = count @ x / count.sum()
    return x - state["mean"]


def _standardize(
    original: Any,
    state: dict[str, Any],
    count: Floats | None,
    x: Floats,
    center: bool = True,
    rescale: bool = True,
    ddof: float = 0,
) -> Floats:
    """Return (n, m) each column less its mean and over its standard deviation, by individuals."""
    centred = _center(original, state, count, x)
    if count is not None:
        state["size"] = float(count.sum())
        state["squares"] = count @ centred**2
    scale = np.sqrt(state["squares"] / (state["size"] - ddof)) if rescale else 1
    return (centred if center else x) / scale


#: A B-spline of a higher degree is refused, since SciPy's splev would write past its buffer and
#: could end the process. Checked by tests/reading/test_layouts.py.
HIGHEST_SPLINE_DEGREE = 19


def _bs(
    basis: Any,
    state: dict[str, Any],
    count: Floats | None,
    x: Floats,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Floats:
    """Return (n, df) a B-spline basis, whose default knots are quantiles over the individuals."""
    if degree > HIGHEST_SPLINE_DEGREE:
        raise CurrentStatusError(
            f"A spline's degree must be {HIGHEST_SPLINE_DEGREE} at most. For more detail, raise df."
        )
    if count is not None:
        intercept_columns = 1 if include_intercept else 0
        inner_knots = _count_inner_knots(df, knots, degree + intercept_columns)
        used = count > 0
        boundary = _boundary_knots(x[used], lower_bound, upper_bound)
        if knots is None:
            knots = _quantiles_of_repeated(x[used, 0], count[used], inner_knots)
        state["knots"] = np.array(knots, dtype=float)
        state["ends"] = boundary
    low, high = state["ends"]
    if count is not None:
        # In training, only rows that the fit leaves out can lie beyond the learnt bounds.
        x = np.where(count[:, None] > 0, x, x.clip(low, high))
    return basis(x, df, state["knots"], degree, include_intercept, low, high)


def _quantiles_of_repeated(values: Floats, count: Floats, quantiles: int) -> Floats:
    """Return equally spaced inner quantiles of ``np.repeat(values, count)``, without repeating.

    They interpolate linearly between two order statistics, as NumPy's do.
    """
    order = values.argsort()
    cumulative = count[order].cumsum()
    rank = np.linspace(0, cumulative[-1] - 1, quantiles + 2)[1:-1]
    below = values[order[cumulative.searchsorted(np.floor(rank), "right")]]
    above = values[order[cumulative.searchsorted(np.ceil(rank), "right")]]
    return below + (above - below) * (rank % 1)


def _cubic(
    basis: Any,
    state: dict[str, Any],
    count: Floats | None,
    x: Floats,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
) -> Floats:
    """Return (n, df) the basis of a natural (``cr``) or a cyclic (``cc``) cubic spline.

    Its default knots are quantiles of the distinct values, so the counts do not move them.
    """
    if count is not None:
        # A cyclic spline has one value at its two boundary knots, and a natural one has two.
        columns_without_knots = 1 if basis is patsy.cc else 2
        if constraints is not None:
            columns_without_knots -= len(np.atleast_2d(constraints))
        inner_knots = _count_inner_knots(df, knots, columns_without_knots)
        low, high = _boundary_knots(x[count > 0], lower_bound, upper_bound)
        if knots is None:
            distinct = np.unique(x[(count > 0) & (x[:, 0] >= low) & (x[:, 0] <= high)])
            knots = np.quantile(distinct, np.linspace(0, 1, inner_knots + 2)[1:-1])
        state["knots"] = np.array(knots, dtype=float)
        state["ends"] = [low, high]
        state["constraints"] = _constraint_matrix(
            constraints, count, lambda rows: basis(x[rows], None, knots, low, high)
        )
    low, high = state["ends"]
    return basis(x, df, state["knots"], low, high, state["constraints"])


def _tensor(
    basis: Any,
    state: dict[str, Any],
    count: Floats | None,
    x: list[Floats],
    constraints: Any = None,
) -> Floats:
    """Return the tensor product (``te``) of the marginal bases in ``x``, each of n rows."""
    if math.prod(marginal.shape[1] for marginal in x) > MOST_COLUMNS + 1:
        raise too_wide("te() gives")
    if count is not None:
        state["constraints"] = _constraint_matrix(
            constraints, count, lambda rows: basis(*(marginal[rows] for marginal in x))
        )
    return basis(*x, constraints=state["constraints"])


def _count_inner_knots(df: int | None, knots: Any, columns_without_knots: int) -> int:
    """Count a spline's inner knots, each of which adds a column, and refuse too many columns."""
    if df is None and knots is None:
        raise ValueError("a spline needs df= or knots=")
    inner_knots = len(knots) if df is None else df - columns_without_knots
    if inner_knots + columns_without_knots > MOST_COLUMNS:
        raise too_wide("The spline gives")
    return max(inner_knots, 0)


def _boundary_knots(x: Floats, lower_bound: float | None, upper_bound: float | None) -> list[float]:
    """Return a spline's two boundary knots: those that the user set, or else the range of x."""
    low = x.min() if lower_bound is None else lower_bound
    high = x.max() if upper_bound is None else upper_bound
    return [float(low), float(high)]


def _constraint_matrix(
    constraints: Any, count: Floats, free_basis: Callable[[slice], Floats]
) -> Floats | None:
    """Return the linear constraints on a spline's coefficients, one in each row, if there are any.

    For "center" the constraint is the mean, over the individuals, of the basis without
    constraints. ``free_basis`` gives that basis in a chunk of the rows, to spare memory.
    """
    if constraints is None:
        return None
    if isinstance(constraints, str) and constraints == "center":
        total = sum(count[rows] @ free_basis(rows) for rows in chunk_slices(len(count)))
        return np.atleast_2d(total / count.sum())
    return np.array(constraints, dtype=float, ndmin=2)


#: The replacement for each of patsy's transforms, by patsy's name.
_REPLACEMENTS: dict[str, Callable[..., Floats]] = {
    "center": _center,
    "standardize": _standardize,
    "bs": _bs,
    "cr": _cubic,
    "cc": _cubic,
    "te": _tensor,
}
