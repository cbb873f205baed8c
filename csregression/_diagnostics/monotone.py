"""The test that F rises, which is all that the model assumes of it."""

import numpy as np
from scipy import optimize, sparse, special

from csregression._arrays import Floats, Ints
from csregression._core.sample import Sample
from csregression._diagnostics.score_tests import ScoreTestResult


def monotone_test(sample: Sample, theta: Floats, kind: str) -> ScoreTestResult | str:
    """Test the shares in bins of the index against their isotonic regression, by their deviance.

    Its degrees of freedom are the bins that the regression pools away, which makes it the
    conditional test of Wollan and Dykstra (1986). ``kind`` is the layout's.
    """
    if any(sample.terms.columns[bound] for bound in sample.terms.bounds):
        return "the floor or the ceiling differs between rows"
    if kind == "ends":
        assert sample.ends is not None
        if np.isfinite(sample.ends).all(axis=0).any():
            return "intervals with two ends cannot show a fall"
    bins = _bins(sample, sample.predictors(theta).index(sample.censor))
    weight = np.bincount(bins, sample.weight)
    filled = weight > 0
    shares = np.bincount(bins, sample.weight * sample.delta) / weight.clip(1e-300)
    observed = shares[filled].clip(0, 1)
    rising = optimize.isotonic_regression(observed, weights=weight[filled]).x

    divergence = special.rel_entr(observed, rising) + special.rel_entr(1 - observed, 1 - rising)
    deviance = 2 * float(weight[filled] @ divergence) / _design_effect(sample, bins, shares)
    varied = rising[(rising > 0) & (rising < 1)]
    df = max(int((varied[1:] == varied[:-1]).sum()), 1)
    pvalue = float(special.chdtrc(df, max(deviance, 0)))
    # The other tests are ranked by one column, and a fall spreads over several bins.
    strongest = 1 + (deviance - df) / np.sqrt(df)
    return ScoreTestResult(max(deviance, 0), df, pvalue, None, strongest, 0.0)


#: The test that F rises has this many bins for each cube root of n, across so many standard
#: deviations of the index to either side. Checked by the safeguards study.
MONOTONE_BINS = 1.5
MONOTONE_REACH = 2.5


def _bins(sample: Sample, index: Floats) -> Ints:
    """Cut the index into bins of equal width. Rows at a dose of zero have the first."""
    mean = sample.weight @ index / sample.nobs
    index -= mean
    deviation = np.sqrt(sample.weight @ index**2 / sample.nobs)
    count = min(max(int(MONOTONE_BINS * sample.effective_nobs ** (1 / 3)), 4), 40)
    index *= count / (2 * MONOTONE_REACH * deviation)
    # No edge lies at the mean, where a symmetric design would put a dose.
    index += count / 2 + 1.382
    bins = index.clip(1, count + 1).astype(np.intp)
    if sample.zero is not None:
        bins[sample.zero[1]] = 0
    return bins


def _design_effect(sample: Sample, bins: Ints, shares: Floats) -> float:
    """Return the factor, at least 1, by which weights and clusters raise the bins' variances."""
    if sample.clusters is None and not sample.weighted:
        return 1.0
    residual = sample.delta - shares[bins]
    variance = sample.weight**2 / sample.count @ residual**2
    if sample.clusters is not None:
        membership = sparse.csc_array((sample.weight, bins, np.arange(len(bins) + 1)))
        totals = sample.clusters.totals(membership, residual)
        # A bin's own mean hides the part of its variance that its largest clusters hold.
        sizes = sample.clusters.totals(membership, np.ones(len(bins)))
        hidden = (sizes**2).sum(axis=1) / (sizes.sum(axis=1) ** 2).clip(1e-300)
        variance = max(variance, (totals**2).sum(axis=1) @ (1 / (1 - hidden).clip(0.1)))
    binomial_variance = sample.weight @ residual**2 + 1e-300
    return max(float(variance / binomial_variance), 1.0)
