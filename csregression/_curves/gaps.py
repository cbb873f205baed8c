"""Finding gaps between the values of T, and carrying F across them.

Where the rows of one value of T do not reach those of the next, the NPMLE absorbs
any small slope and its scores cross zero at zero. A spline takes its place there.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csregression._arrays import Floats
from csregression._core.sample import Sample
from csregression._curves.npmle import Index
from csregression._curves.pilot import IndexScale, Pilot
from csregression._curves.spline import SplinePrior

#: T has gaps if more than this share of its range is empty. Checked by tests/curves/test_gaps.py.
EMPTY_SHARE_OF_T = 0.5
#: The index then has gaps too if more than this share of its range is empty.
#: Checked by tests/curves/test_gaps.py.
EMPTY_SHARE_OF_INDEX = 0.15
#: The rows at neighbouring values of T barely overlap if more than this share of b'X lies within
#: one gap's length. A normal b'X has that share at a standard deviation of 0.6 gaps, below which
#: the NPMLE's scores fail. Checked by tests/curves/test_gaps.py.
CROWDED_SHARE = 0.6
#: No spline is used if that share is under this, as it is from 2.6 gaps. The spline comes in well
#: before it is needed, since it costs no precision. Checked by examples/studies/sweep.py.
DISPERSED_SHARE = 0.15
#: The index repeats its values if it has fewer than this many for each individual.
#: Checked by examples/studies/sweep.py.
REPEATING_INDEX_SHARE = 0.5


def scale_across_gaps(sample: Sample, pilot: Pilot) -> IndexScale | None:
    """Return the scale of a spline that spans the gaps in T, or None if no spline is needed.

    None is needed if T has no gaps, or if the covariates fill them many times over. The sample
    must be sorted by the pilot's index.
    """
    if pilot.separated or not len(pilot.slopes):
        return None
    if surely_continuous(sample, pilot):
        return None

    shift = pilot.slopes @ sample.exog
    index = sample.censor - shift
    shares = _information_shares(sample, pilot, index)
    threshold_gap = _typical_gap(sample.censor, shares, pilot, EMPTY_SHARE_OF_T)
    if not threshold_gap:
        # Bids over income, beside income itself, hide their gaps until that is taken out.
        residual = _censor_residual(sample, pilot)
        threshold_gap = _typical_gap(residual, shares, pilot, EMPTY_SHARE_OF_T)
        if not threshold_gap:
            return None
        # What fills the gaps is then the rest of the index.
        shift = residual - index

    index_gap = _typical_gap(index, shares, pilot, EMPTY_SHARE_OF_INDEX) / pilot.unit
    crowding = _largest_share_within(threshold_gap, shift - shares @ shift, shares)
    # Where the index repeats its values, other slopes can open gaps.
    value_changes = np.count_nonzero(index[1:] != index[:-1])
    repeats = value_changes < REPEATING_INDEX_SHARE * sample.nobs
    if not index_gap and not repeats and crowding < DISPERSED_SHARE:
        return None
    return replace(
        scale_with_roughness(sample, pilot),
        threshold_gap=threshold_gap,
        index_gap=index_gap,
        no_overlap=index_gap > 0 or crowding > CROWDED_SHARE,
    )


def scale_with_roughness(sample: Sample, pilot: Pilot) -> IndexScale:
    """Return the scale for a spline whose roughness is estimated at the pilot's slopes."""
    scale = scale_from_logit(sample, pilot, SplinePrior())
    spline = scale.spline(Index(sample, pilot.slopes))
    return replace(scale, prior=spline.choose_roughness())


def scale_from_logit(sample: Sample, pilot: Pilot, prior: SplinePrior) -> IndexScale:
    """Return the scale for a spline with this ``prior``, whose fits start from the pilot's logit.

    The centre is the mean of (T, X) where F rises. The metric is the logit's information, scaled
    so that a logit has the pilot's length at the pilot's slopes.
    """
    shares = _information_shares(sample, pilot, sample.censor - pilot.slopes @ sample.exog)
    centre = np.append(shares @ sample.censor, sample.exog @ shares)
    direction = np.append(1, -pilot.slopes)
    metric = pilot.information * (pilot.unit**2 / (direction @ pilot.information @ direction))
    coef = prior.coef.copy()
    coef[0] = (direction @ centre - pilot.location) / pilot.unit
    weight_factor = sample.effective_nobs / sample.nobs
    return IndexScale(centre, metric, weight_factor, replace(prior, coef=coef))


#: So many rows fill most bins of a continuous T, in samples of up to some millions.
#: Checked by tests/engines/threshold/test_long_samples.py.
CONTINUITY_PROBES = 16_000


def surely_continuous(sample: Sample, pilot: Pilot) -> bool:
    """Say whether a long sample shows no gaps in T even in a subsample, which fills fewer bins.

    The answer is False for a short sample.
    """
    stride = len(sample.delta) // CONTINUITY_PROBES
    if not stride:
        return False
    subsample = sample.take(np.arange(0, len(sample.delta), stride))
    index = subsample.censor - pilot.slopes @ subsample.exog
    shares = _information_shares(subsample, pilot, index)
    if _typical_gap(subsample.censor, shares, pilot, EMPTY_SHARE_OF_T):
        return False
    residual = _censor_residual(subsample, pilot)
    return not _typical_gap(residual, shares, pilot, EMPTY_SHARE_OF_T)


def _censor_residual(sample: Sample, pilot: Pilot) -> Floats:
    """Return (n,) T less its linear regression on X."""
    return sample.censor - pilot.censor_on_exog @ sample.exog


def _information_shares(sample: Sample, pilot: Pilot, index: Floats) -> Floats:
    """Return (n,) each row's share of the logit's information, which is greatest where F rises."""
    # This is 2 p - 1, so one less its square is 4 p (1 - p).
    expected_sign = np.tanh((index - pilot.location) * (0.5 / pilot.unit))
    information = sample.weight * (1 - expected_sign * expected_sign + 1e-300)
    return information / information.sum()


#: That range is cut into so many bins for each standard error of the index's location.
#: Checked by examples/studies/sweep.py.
BINS_PER_LOCATION_ERROR = 2
#: The range has this many bins at least, if there are individuals enough.
#: Checked by examples/studies/sweep.py.
FEWEST_BINS = 16
#: A bin that should hold this many individuals is seldom empty at random.
#: Checked by examples/studies/sweep.py.
INDIVIDUALS_PER_BIN = 4


def _typical_gap(values: Floats, shares: Floats, pilot: Pilot, empty_share: float) -> float:
    """Return the typical gap between ``values`` (n,) where F rises, from a histogram of them.

    The result is zero unless more than ``empty_share`` of the bins are empty. ``shares`` are the
    rows' shares of the information.

    The bins are so wide that a gap counts only if sampling does not explain it, and if it is
    long beside the standard error of the index's location. Values need not tie, so bids that
    were converted at slightly different rates still show their gaps.
    """
    location_error = pilot.location_error
    centre = shares @ values
    # A uniform variable reaches the square root of three standard deviations.
    reach = np.sqrt(3 * shares @ (values - centre) ** 2) + location_error
    low = max(centre - reach, values.min())
    high = min(centre + reach, values.max())

    resolvable_bins = BINS_PER_LOCATION_ERROR * (high - low) / location_error
    fillable_bins = pilot.informative_nobs / INDIVIDUALS_PER_BIN
    bin_count = int(min(max(resolvable_bins, FEWEST_BINS), fillable_bins))
    if not (bin_count > 1 and high > low):
        return 0.0

    # The first and the last bin are centred on the ends. Two further ones take the values outside.
    bin_width = (high - low) / (bin_count - 1)
    bins = ((values - low) / bin_width + 1.5).clip(0, bin_count + 1).astype(np.intp)
    filled = np.bincount(bins, minlength=bin_count + 2)[1:-1].nonzero()[0]
    if len(filled) >= (1 - empty_share) * bin_count:
        return 0.0
    empty_runs = np.diff(filled, prepend=-1, append=bin_count) - 1
    # The mean length of the run in which an empty bin lies, plus half a bin at each end.
    return float((empty_runs @ empty_runs / empty_runs.sum() + 1) * bin_width)


#: That share is read from a histogram of b'X with so many bins in a gap's length. Numerical.
CROWDING_BINS_PER_GAP = 4
#: The histogram reaches so many gaps from the centre. Numerical.
CROWDING_REACH = 50


def _largest_share_within(length: float, values: Floats, shares: Floats) -> float:
    """Return the largest total of ``shares`` whose centred ``values`` (n,) lie within ``length``.

    A window of that length slides over a histogram, whose two end bins take the far values.
    """
    window = CROWDING_BINS_PER_GAP
    middle = window * CROWDING_REACH
    bins = (values * (window / length) + middle).clip(0, 2 * middle).astype(np.intp)
    histogram = np.bincount(bins, shares, 2 * middle + 1)
    return float(np.convolve(histogram[1:-1], np.ones(window)).max())
