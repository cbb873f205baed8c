"""The tests of the differences between a factor's levels, in statsmodels' own form."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from csregression._exceptions import CurrentStatusError
from csregression._reading.formulas.layout import Layout
from csregression._reading.variables import level_columns
from csregression._results.returned.coefficients import Coefficients


def compare_levels(
    layout: Layout, estimates: Coefficients, term: str, method: str, alpha: float
) -> Any:
    """Test each level of a factor against every earlier one, and adjust the p-values."""
    # This is slow to import.
    from statsmodels.stats.multitest import multipletests

    levels, coding = _coding(layout, estimates.names, term)
    earlier, later = np.triu_indices(len(levels), 1)
    contrasts = coding[later] - coding[earlier]
    labels = [f"{levels[i]}-{levels[j]}" for i, j in zip(later, earlier, strict=True)]
    tests, _ = estimates.contrasts(contrasts)
    pvalues = tests.pvalues
    low, high = tests.limits(alpha).T
    try:
        reject, adjusted, *_ = multipletests(pvalues, alpha, method)
    except (ValueError, AttributeError):
        raise CurrentStatusError(
            f"method must name an adjustment, such as 'hs', 'holm' or 'bonferroni'; got {method!r}."
        ) from None
    statistic = "z" if tests.df is None else "t"
    columns = {
        "coef": tests.values,
        "std err": tests.errors,
        statistic: tests.tvalues,
        f"P>|{statistic}|": pvalues,
        "Conf. Int. Low": low,
        "Conf. Int. Upp.": high,
        f"pvalue-{method}": adjusted,
        f"reject-{method}": reject,
    }
    frame = pd.DataFrame(columns, index=labels)
    return SimpleNamespace(result_frame=frame, contrasts=contrasts, contrast_labels=labels)


def _coding(layout: Layout, names: list[str], term: str) -> tuple[list[Any], np.ndarray]:
    """Return a factor's levels, and (levels, p) the weight of each parameter in each level."""
    design = layout.design
    codes = {
        prefix + code: (prefix, code)
        for code in ({} if design is None else design.levels)
        for prefix in ("", *(f"{block}_" for block in layout.extra_blocks))
        if prefix + code in layout.parameter_terms
    }
    if design is None or term not in codes:
        raise CurrentStatusError(
            f"t_test_pairwise needs a factor, among {list(codes)}; got {term!r}. For any other "
            "comparison, use get_prediction(by=...).pairwise()."
        )
    prefix, code = codes[term]
    by_level = level_columns(design, code)
    columns = [prefix + name for name in by_level.names]
    if not set(columns) <= set(names):
        raise CurrentStatusError(
            f"The coding of {term} cannot be read from its levels. Make the factor a column of "
            "its own, or use get_prediction(by=...).pairwise()."
        )
    coding = np.zeros((len(design.levels[code]), len(names)))
    coding[:, [names.index(name) for name in columns]] = by_level.matrix.T
    return design.levels[code], coding
