"""Observed and fitted shares in bins of T, for a check by eye."""

import numpy as np
from scipy import sparse, special

from csregression._arrays import Floats, Ints, weighted_quantile
from csregression._core.clusters import Clusters
from csregression._curves.turnbull import level_covariance, turnbull


def binned_shares(rows: Floats, clusters: Clusters | None, bins: int) -> Floats:
    """Return (5, bins) the mean of T, the observed and fitted shares, and 95% limits.

    ``rows`` is (5, n): T, events, non-events, weight and fitted probability. The limits are
    Wilson's, at Kish's effective sample size, lowered by the design effect of any clusters.
    """
    censor, events, nonevents, weight, fitted = rows
    bin_of_row = _bins_of_equal_information(censor, weight, fitted, bins)
    count = events + nonevents
    share_of_bin = weight / np.bincount(bin_of_row, weight)[bin_of_row]

    def bin_means(values: Floats) -> Floats:
        return np.bincount(bin_of_row, share_of_bin * values).astype(float)

    observed = bin_means(events / count)
    size = 1 / np.bincount(bin_of_row, share_of_bin**2 / count)
    if clusters is not None:
        membership = sparse.csc_array((share_of_bin, bin_of_row, np.arange(len(censor) + 1)))
        totals = clusters.totals(membership, events / count - observed[bin_of_row])
        variance = (clusters.deviations(totals) ** 2).sum(axis=1)
        binomial = observed * (1 - observed)
        size = np.divide(binomial, variance, out=size, where=variance * size > binomial + 1e-12)
    return np.array([bin_means(censor), observed, bin_means(fitted), *_wilson(observed, size)])


def npmle_shares(
    ends: Floats, thresholds: Floats, count: Floats, weight: Floats, clusters: Clusters | None
) -> Floats:
    """Return (3, m) Turnbull's share with Y at or below each threshold, and 95% limits.

    It owes nothing to any model. The limits are Wilson's, at the sample size that the estimate's
    variance implies or, where there is none, at that of the rows which tell on which side Y lies.
    """
    steps = turnbull(ends, weight)
    # Where one step ends as the next begins, F has jumped already.
    position = steps[0].searchsorted(thresholds, "right")
    observed = np.append(0, steps[2])[position]
    lower, upper = ends
    tells = (upper <= thresholds[:, None]) | (lower >= thresholds[:, None])
    size = (tells @ weight) ** 2 / (tells @ (weight**2 / count) + 1e-300) + 1e-9
    cov = level_covariance(steps, ends, weight, count, clusters)
    if cov is not None:
        variance = np.append(0, cov.diagonal())[position]
        np.divide(observed * (1 - observed), variance, out=size, where=variance > 1e-15)
    return np.array([observed, *_wilson(observed, size)])


def thresholds_to_show(ends: Floats, weight: Floats, bins: int) -> Floats:
    """Return every distinct end of some intervals if they are few, or else ``bins`` of them."""
    finite = np.isfinite(ends)
    values = np.unique(ends[finite])
    if len(values) <= bins:
        return values
    end_weight = (finite * weight)[finite]
    levels = (np.arange(bins) + 0.5) / bins
    return np.unique([weighted_quantile(ends[finite], end_weight, level) for level in levels])


#: Added to a row's variance when the bins of `plot_fit` are cut, so that the flat ends keep a bin
#: or two. Checked by tests/prediction/test_shares.py.
FLAT_END_VARIANCE = 0.01


def _bins_of_equal_information(censor: Floats, weight: Floats, fitted: Floats, bins: int) -> Ints:
    """Return each row's bin of T. The bins lie closest where the fitted share rises."""
    values, value_of_row = np.unique(censor, return_inverse=True)
    if len(values) <= bins:
        return value_of_row
    variance = fitted * (1 - fitted) + FLAT_END_VARIANCE
    information = np.bincount(value_of_row, weight * variance)
    position = (information.cumsum() - information / 2) / information.sum()
    return np.unique((position * bins).astype(np.intp), return_inverse=True)[1][value_of_row]


def _wilson(share: Floats, size: Floats) -> Floats:
    """Return (2, bins) Wilson's 95% limits, which stay inside [0, 1] and have width at 0 and 1."""
    pseudo_share = special.ndtri(0.975) ** 2 / size
    half_width = np.sqrt(pseudo_share * np.abs(share * (1 - share)) + pseudo_share**2 / 4)
    return (share + pseudo_share / 2 + half_width * [[-1], [1]]) / (1 + pseudo_share)
