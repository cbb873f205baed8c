"""The batches of grouped counts, and how much they vary about a fit."""

from typing import Any

from csregression._curves.curve import Curve
from csregression._diagnostics.fit import Fit
from csregression._diagnostics.heterogeneity import Heterogeneity
from csregression._exceptions import CurrentStatusError
from csregression._fitting.residuals import pearson_chi2, residual_df
from csregression._reading.dataset import Dataset


def read_scale_option(scale: Any, data: Dataset, cov_type: str) -> bool:
    """Say whether the heterogeneity factor is asked for, if these rows can give one."""
    if scale is None:
        return False
    if not (isinstance(scale, str) and scale.upper() == "X2"):
        raise CurrentStatusError(
            f"scale must be 'X2', for Pearson's heterogeneity factor, or None; got {scale!r}."
        )
    sizes = (data.events + data.nonevents) / data.copies
    if data.ends is not None or sizes.max() < 2:
        raise CurrentStatusError(
            "scale='X2' is for grouped counts at one threshold, such as 'dead + alive ~ x | dose'. "
            "For single rows that come in batches, use cov_type='cluster'."
        )
    if cov_type == "cluster" or data.sampling is not None:
        raise CurrentStatusError(
            "scale='X2' takes the batches as independent and equally weighted, so it does not go "
            "with clusters or sample_weights. Leave it out: cov_type='cluster' allows for "
            "overdispersion too."
        )
    return True


def heterogeneity(data: Dataset, fit: Fit, curve: Curve) -> Heterogeneity:
    """Return Pearson's statistic and its degrees of freedom, or an error if none are left."""
    df = residual_df(float(data.copies.sum()), curve)
    if df < 1:
        raise CurrentStatusError(
            f"scale='X2' needs more batches than parameters, and only {max(df, 0):.1f} degrees of "
            "freedom are left. Leave it out, or keep replicate batches as separate rows."
        )
    return Heterogeneity(pearson_chi2(data, fit, curve), df)
