"""Which covariates are powers of others, and which power of each the model lacks."""

import numpy as np

from csregression._arrays import Floats
from csregression._core.factored import dependent_columns
from csregression._diagnostics.added_columns import has_three_values

_POWERS = (2, 3, 4)


#: Whether a covariate is a power of another is decided on about so many rows.
POWER_CHECK_ROWS = 500


def find_powers(
    exog: Floats, numeric: dict[str, int], slope_count: int
) -> tuple[dict[int, str], dict[str, int]]:
    """Return the term of which each numeric column is a power, and each such term's next power.

    ``numeric`` gives the column of each term that is one number. X is the first ``slope_count``
    rows of ``exog`` (k, n). A column that is no power of another is its own term's first.
    """
    exog = exog[:slope_count, :: exog.shape[1] // POWER_CHECK_ROWS + 1]
    varied = {term: j for term, j in numeric.items() if has_three_values(exog[j])}
    powers = {term: _standardized_powers(exog[j]) for term, j in varied.items()}
    roots: dict[int, str] = {}
    for term, j in varied.items():
        earlier = (root for root in dict.fromkeys(roots.values()) if _spans(powers[root], exog[j]))
        roots[j] = next(earlier, term)

    next_powers = {}
    for root in dict.fromkeys(roots.values()):
        family = exog[[j for j in roots if roots[j] == root]]
        lacking = [p for p in _POWERS if not _spans(family, powers[root][p - 1])]
        if lacking:
            next_powers[root] = lacking[0]
    return roots, next_powers


def _standardized_powers(values: Floats) -> Floats:
    """Return (4, n) the first powers of the standardized values."""
    return ((values - values.mean()) / values.std()) ** np.arange(1, _POWERS[-1] + 1)[:, None]


def _spans(columns: Floats, target: Floats) -> bool:
    """Whether ``target`` (n,) is a linear function of ``columns`` (m, n) and a constant."""
    table = np.vstack([columns, target])
    table -= table.mean(axis=1, keepdims=True)
    return bool(dependent_columns(table, np.ones(table.shape[1]))[-1])
