"""The first stage of a model with instruments, as statsmodels' own results."""

from typing import Any

import numpy as np
import pandas as pd

from csregression._core.sample import Clusters
from csregression._reading.dataset import Dataset


def first_stage_regressions(data: Dataset, clusters: Clusters | None) -> dict[str, Any]:
    """Fit each endogenous variable. The errors are robust under weights, counts or clusters."""
    # This is slow to import.
    from statsmodels.regression.linear_model import OLS, WLS

    rows = data.instrumented
    assert rows is not None
    exog = pd.DataFrame(rows.regressors.T, data.labels, rows.names, copy=True)
    exog.insert(0, "Intercept", 1.0)
    weight = rows.weight
    options: dict[str, Any] = {}
    if clusters is not None:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": clusters.codes}}
    elif np.ptp(weight / rows.copies):
        options = {"cov_type": "HC1"}

    def regression(name: str, values: Any) -> Any:
        endog = pd.Series(values, data.labels, name=name, copy=True)
        model = WLS(endog, exog, weight) if np.ptp(weight) else OLS(endog, exog)
        if not options:
            model.df_resid = rows.copies.sum() - exog.shape[1]
        return model.fit(**options)

    pairs = zip(data.layout.endogenous, rows.endogenous, strict=True)
    return {name: regression(name, values) for name, values in pairs}
