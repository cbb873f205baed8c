"""The observed shares along T, which owe nothing to the model, beside the fitted ones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from csregression._arrays import Bools, Floats, Ints, weighted_quantile
from csregression._core.sample import Clusters
from csregression._curves.curve import Curve
from csregression._curves.turnbull import level_covariance, turnbull
from csregression._inference.fit import Fit
from csregression._reading.dataset import Dataset


def binned_shares(rows: Floats, clusters: Clusters | None, bin_of_row: Ints) -> Floats:
    """Return (5, bins) the mean of T, the observed and fitted shares, and 95% limits.

    ``rows`` is (5, n): T, events, non-events, weight and fitted probability. The limits are
    Wilson's, at Kish's effective sample size, lowered by the design effect of any clusters.
    """
    censor, events, nonevents, weight, fitted = rows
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


#: A share of fewer individuals than this cannot be read, and is pooled with its neighbours. A dose
#: of an acute assay has this many. Bins of a continuous T hold about twice as many at least.
FEWEST_IN_SHARE = 5


def _pooled(bin_of_row: Ints, count: Floats) -> Ints:
    """Join each bin of few individuals to the next, and any last few to the one before."""
    pool = held = 0
    pool_of_bin = []
    for size in np.bincount(bin_of_row, count):
        pool_of_bin.append(pool)
        held += size
        if held >= FEWEST_IN_SHARE:
            pool, held = pool + 1, 0
    return np.minimum(pool_of_bin, max(pool - 1, 0))[bin_of_row]


def _wilson(share: Floats, size: Floats) -> Floats:
    """Return (2, bins) Wilson's 95% limits, which stay inside [0, 1] and have width at 0 and 1."""
    pseudo_share = special.ndtri(0.975) ** 2 / size
    half_width = np.sqrt(pseudo_share * np.abs(share * (1 - share)) + pseudo_share**2 / 4)
    return (share + pseudo_share / 2 + half_width * [[-1], [1]]) / (1 + pseudo_share)


#: More bars than this cannot be told apart.
_MOST_BINS = 1000
#: Up to so many distinct thresholds are each shown, unless the user asks for bins.
_MOST_SHOWN = 30
_USUAL_BINS = 12
#: The bins' rows differ if a test finds that at this level, and by this share of the distance
#: between F's quartiles, which moves a share by about one point. Checked by
#: tests/api/test_plots.py.
DEPENDENCE_LEVEL = 0.001
VISIBLE_SHIFT = 0.02


@dataclass(frozen=True)
class ObservedShares:
    """The rows of a fit, to be shown in at most ``bins`` groups of T; None lets them decide."""

    data: Dataset
    fit: Fit
    curve: Curve
    clusters: Clusters | None
    bins: int | None

    def table(self, members: Bools) -> Floats:
        """Return (5, m) T, the observed and the fitted shares, and 95% limits, for some rows."""
        data = self.data
        clusters = None if self.clusters is None else self.clusters.take(members)
        weight = data.weight()[members]
        if data.ends is None or self.differ_along_threshold(members):
            censor = data.censor[members]
            counts = data.events[members], data.nonevents[members]
            rows = np.array([censor, *counts, weight, self._fitted(members)(censor)])
            return binned_shares(rows, clusters, self.bins_of(members))
        ends = (data.ends if data.rounding is None else data.rounding.ends)[:, members]
        count = (data.events + data.nonevents)[members]
        thresholds = thresholds_to_show(ends, weight, self._bins_for(ends, count.sum()))
        ends = _with_finite_zeros(ends, data.zero[:, members])
        observed, *limits = npmle_shares(ends, thresholds, count, weight, clusters)
        expected = [np.average(at, weights=weight) for at in map(self._fitted(members), thresholds)]
        return np.array([thresholds, observed, expected, *limits])

    def bins_of(self, members: Bools) -> Ints:
        """Return each member's bin of its first threshold. A dose of zero has a bin of its own."""
        data = self.data
        censor = data.censor[members]
        dosed = np.isfinite(censor)
        bins = np.zeros(len(censor), dtype=np.intp)
        if not dosed.any():
            return bins
        count = (data.events + data.nonevents)[members][dosed]
        weight, fitted = data.weight()[members][dosed], self._fitted(members)(censor)[dosed]
        most = self._bins_for(censor, count.sum())
        of_dosed = _bins_of_equal_information(censor[dosed], weight, fitted, most)
        bins[dosed] = _pooled(of_dosed, count) if self.bins is None else of_dosed
        return bins + (dosed & ~dosed.all())

    def differ_along_threshold(self, members: Bools) -> bool:
        """Whether the members' ``b'X`` depends on their first threshold, by analysis of variance.

        The share at one threshold then describes other people than the share at another. Two ends
        of one row do not show which threshold came first.
        """
        data = self.data
        is_bounded = data.ends is not None and np.isfinite(data.ends).all(axis=0).any()
        if is_bounded and data.layout.kind == "ends":
            return False
        bins = self.bins_of(members)
        shift = self.fit.predictors(data.exog.T[members]).shift
        sizes = np.bincount(bins)
        means = np.bincount(bins, shift) / sizes
        between = sizes @ (means - shift.mean()) ** 2
        quartile_range = np.ptp(self.curve.quantile(np.array([0.25, 0.75])))
        if np.sqrt(between / len(bins)) <= VISIBLE_SHIFT * quartile_range:
            return False
        within = np.sum((shift - means[bins]) ** 2)
        df_between, df_within = len(sizes) - 1, len(bins) - len(sizes)
        if not df_within:
            return True
        pvalue = special.betainc(df_within / 2, df_between / 2, within / (within + between))
        return bool(pvalue < DEPENDENCE_LEVEL)

    def _fitted(self, members: Bools) -> Callable[[Floats], Floats]:
        """Return what gives each member's fitted probability of a response at a threshold."""
        predictors = self.fit.predictors(self.data.exog.T[members])
        return lambda censor: predictors.probability(predictors.mean_of(self.curve.at, censor))

    def _bins_for(self, thresholds: Floats, individuals: float) -> int:
        """Return the number of bins: the user's, or one for each of a few thresholds."""
        if self.bins is not None:
            return min(self.bins, _MOST_BINS)
        if len(np.unique(thresholds[np.isfinite(thresholds)])) <= _MOST_SHOWN:
            return _MOST_SHOWN
        return int(min(_USUAL_BINS, individuals // (2 * FEWEST_IN_SHARE)))


def _with_finite_zeros(ends: Floats, zero: Bools) -> Floats:
    """Return the ends with the log of a zero amount at a finite place, below all the others."""
    stand_in = ends.min(where=np.isfinite(ends), initial=0) - 1
    is_zero_amount = ends[1] == -np.inf
    return np.where([zero[0] & ~is_zero_amount, is_zero_amount], stand_in, ends)
