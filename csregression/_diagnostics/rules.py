"""When each diagnostic that all engines share arises. `wording` makes the sentences."""

from dataclasses import replace

import numpy as np
from scipy import optimize, sparse, special

from csregression._arrays import Floats, Ints
from csregression._core.sample import Sample
from csregression._curves.pilot import Pilot
from csregression._inference.first_stage import FirstStage
from csregression._inference.fit import Diagnostic, Estimate, InputMetadata
from csregression._inference.intervals import FiellerIntervals
from csregression._inference.score_tests import ScoreTestResult, ScoreTestResults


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


def completed(results: ScoreTestResults) -> dict[str, ScoreTestResult]:
    """Return the tests that were not left out."""
    return {name: test for name, test in results.items() if isinstance(test, ScoreTestResult)}


def joint_pvalue(results: ScoreTestResults) -> float:
    """Return Bonferroni's p-value for the tests together, or NaN if none ran."""
    pvalues = [test.pvalue for test in completed(results).values()]
    return min(min(pvalues) * len(pvalues), 1.0) if pvalues else np.nan


#: The level at which the tests together raise a warning. Checked by the specification study.
MISFIT_LEVEL = 0.01


def rejects(results: ScoreTestResults) -> bool:
    """Whether the tests together reject the model."""
    return joint_pvalue(results) < MISFIT_LEVEL


# Each rule returns its diagnostics as a list, which is empty if all is well.


def separation(separated: bool, inputs: InputMetadata) -> list[Diagnostic]:
    """Diagnose complete separation by the index, and quasi-separation by single columns."""
    diagnostics = []
    if separated:
        diagnostics.append(Diagnostic("separation"))
    if inputs.one_sided:
        diagnostics.append(Diagnostic("one_sided", {"names": inputs.one_sided}))
    return diagnostics


def controls(inputs: InputMetadata, floor: float) -> list[Diagnostic]:
    """Compare any controls that were set aside with the known floor, by the binomial test."""
    if inputs.controls is None:
        return []
    events, nonevents, _ = inputs.controls
    at_most = special.betainc(max(nonevents, 1e-9), events + 1, 1 - floor)
    at_least = special.betainc(max(events, 1e-9), nonevents + 1, floor)
    agrees = 2 * min(at_most, at_least) > MISFIT_LEVEL
    figures = {"events": events, "size": events + nonevents, "floor": floor}
    return [Diagnostic("controls" if agrees else "controls_disagree", figures)]


#: The slopes are ratios with T's coefficient below, like instrumental-variable estimates. One
#: instrument is weak when its squared z is under 16.38. Stock and Yogo (2005).
WEAK_Z = 16.38**0.5


def is_weak(pilot: Pilot) -> bool:
    """Whether the pilot logit finds that T barely moves the response."""
    return pilot.censor_z < WEAK_Z


#: The fit's own z for T is the noisier one, so it must be this low to count. Checked by the fieller
#: study.
WEAK_Z_IN_THE_FIT = 3.0


#: With a z under this, the data do not show that T moves the response at all. Fieller's limits are
#: then infinite, and the fit warns. With more they hold, and a note says that they are used.
LEAST_Z_FOR_NOTE = 2.0
#: Wald's test and Fieller's disagree if their statistics for a slope differ by this much, while
#: Wald's is under the second. Power then differs by some three points. Checked by the tests study.
DISAGREEMENT = 0.1
CLEAR_Z = 2.6


def wald_and_fieller_disagree(slopes: FiellerIntervals) -> bool:
    """Whether the two tests of zero could lead to different verdicts on some slope."""
    with np.errstate(all="ignore"):
        by_wald, by_fieller = np.abs([slopes.estimate / slopes.error, slopes.statistics(0.0)])
    in_doubt = np.minimum(by_wald, by_fieller) < CLEAR_Z
    return bool((in_doubt & (np.abs(by_wald - by_fieller) > DISAGREEMENT)).any())


def weak_threshold(
    estimate: Estimate, inputs: InputMetadata, scale_cov: Floats | None
) -> list[Diagnostic]:
    """Diagnose a T that sets the scale too loosely for Wald intervals, by the z of its coefficient.

    ``scale_cov`` ends in the variance of the log of that coefficient, or is None.
    """
    pilot = estimate.pilot
    z = pilot.censor_z
    if not is_weak(pilot):
        # Clusters, or an F that is not logistic, can leave T weaker than the logit thinks.
        z = np.inf if scale_cov is None else scale_cov[-1] ** -0.5
        if inputs.one_sided or z > WEAK_Z_IN_THE_FIT:
            return []
    if _is_steep(estimate, inputs):
        return []
    # Each individual with two finite ends proves that T moves the response, so with them only
    # the size of the slopes can be uncertain.
    censoring = estimate.censoring
    bounded = 0 if censoring is None else censoring.bounded + censoring.exact
    slopes = inputs.names[: len(pilot.slopes)]
    if bounded and not slopes:
        return []
    figures = {"censor": inputs.censor, "z": z, "bounded": bounded}
    return [Diagnostic("weak", figures)]


#: Instruments are weak under this F. Between the customary 10 and this, the instrumented slope's
#: interval covers about 0.93 and its effect's 0.90. Set on the instruments study.
WEAK_F = 20.0


def weak_instruments(stage: FirstStage | None, endogenous: list[str]) -> list[Diagnostic]:
    """Diagnose the endogenous variable that its instruments move least, if that is too little."""
    if stage is None or stage.strength.min() >= WEAK_F:
        return []
    weakest = int(stage.strength.argmin())
    return [
        Diagnostic("weak_instruments", {"name": endogenous[weakest], "f": stage.strength[weakest]})
    ]


#: A response that correlates this much with T is steep, and not weak. Checked by the assays study.
STEEP_CORRELATION = 0.6


def _is_steep(estimate: Estimate, inputs: InputMetadata) -> bool:
    """Whether T clearly moves the response by the score test, which does not fade as Wald's does.

    A response that jumps from none to all has a small Wald z, since its slope has no upper limit.
    """
    if inputs.kind != "status" or estimate.sample.clusters is not None:
        return False
    sample = estimate.sample.linear_part()
    residual = sample.censor - estimate.pilot.censor_on_exog @ sample.exog
    share = sample.weight / sample.nobs
    cov = np.cov(sample.delta, residual, aweights=share, bias=True)
    correlation = cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])
    score_z = correlation * sample.effective_nobs**0.5
    return bool(correlation > STEEP_CORRELATION and score_z > WEAK_Z)


#: Intervals begin to miss when this share of a slope's variance comes from the prior on F. Set on
#: the sweep.
PRIOR_SHARE = 0.15
#: The same where F is rough or the gaps are wide. Set on the sweep.
PRIOR_SHARE_IF_PRECARIOUS = 0.02
#: F counts as rough beyond this roughness. Set on the sweep.
PRECARIOUS_ROUGHNESS = 1.4
#: A gap in the index counts as wide beyond this many logits. Set on the sweep.
PRECARIOUS_GAP = 1.5


def thresholds_far_apart(
    estimate: Estimate, inputs: InputMetadata, cov: Floats
) -> list[Diagnostic]:
    """Diagnose slopes that owe much of their variance in ``cov`` to the prior on F."""
    bias_cov = estimate.bias_cov
    scale = estimate.pilot.index_scale
    if bias_cov is None or not len(bias_cov) or scale is None:
        return []
    precarious = scale.threshold_gap > 0 and (
        scale.prior.roughness > PRECARIOUS_ROUGHNESS or scale.index_gap > PRECARIOUS_GAP
    )
    allowed = PRIOR_SHARE_IF_PRECARIOUS if precarious else PRIOR_SHARE
    slope_variances = cov.diagonal()[1 : len(bias_cov) + 1]
    if not (bias_cov.diagonal() >= allowed * slope_variances).any():
        return []
    name = inputs.censor if estimate.censoring is None else "the intervals' ends"
    return [Diagnostic("far_apart", {"censor": name})]


def open_intercept(estimate: Estimate) -> tuple[bool, bool]:
    """Say whether the data leave the intercept open below, and above.

    It is F's mean, which an unseen tail can take any distance, or else with a spread its median.
    """
    if estimate.median_reached is not None:
        return not estimate.median_reached, not estimate.median_reached
    lower_reached, upper_reached = estimate.tails
    if lower_reached and upper_reached:
        return estimate.coarse, estimate.coarse
    return not lower_reached, not upper_reached


def unidentified_intercept(estimate: Estimate, inputs: InputMetadata) -> list[Diagnostic]:
    """Diagnose an intercept that the data do not show."""
    if not any(open_intercept(estimate)):
        return []
    if estimate.median_reached is not None:
        return [Diagnostic("median")]
    return [Diagnostic("intercept", {"tails": estimate.tails})] if inputs.intercept else []


#: Below this many degrees of freedom, Student's t is only a rough guide. Tipton (2015) says four.
FEW_DEGREES = 5
#: No design has fewer clusters than this, so nothing is known of fewer. Set on the field study.
FEW_CLUSTERS = 15
#: A dummy for each of so many clusters is there to absorb them, and is not itself of interest.
FEWEST_FIXED_EFFECTS = 5


def few_units(estimate: Estimate, inputs: InputMetadata, df: Floats | None) -> list[Diagnostic]:
    """Diagnose coefficients that few clusters, or few heavy rows, carry, by their ``df``."""
    if df is None:
        return []
    clusters = estimate.sample.clusters
    names = ["Intercept", *inputs.names, *estimate.estimator.law_parameters]
    df_by_name = dict(zip(names, df.tolist(), strict=True))
    if not inputs.intercept:
        del df_by_name["Intercept"]
    count = 0 if clusters is None else clusters.count
    diagnostics = []

    on_one_unit = [name for name, degrees in df_by_name.items() if degrees == 0]
    if count and len(on_one_unit) >= max(count - 1, FEWEST_FIXED_EFFECTS):
        diagnostics.append(Diagnostic("fixed_effects"))
    elif on_one_unit:
        diagnostics.append(Diagnostic("one_unit", {"names": on_one_unit, "clustered": count > 0}))

    if _few_batches_as_clusters(estimate, inputs):
        return [*diagnostics, Diagnostic("batch_clusters", {"count": count})]

    scarce = 0 < count < FEW_CLUSTERS
    few = {
        name: degrees
        for name, degrees in df_by_name.items()
        if degrees != 0 and (degrees < FEW_DEGREES or scarce)
    }
    if few:
        diagnostics.append(
            Diagnostic("few_units", {"df": few, "clusters": count, "scarce": scarce})
        )

    if clusters is not None and (clusters.sizes == 1).any():
        figures = {"lonely": int((clusters.sizes == 1).sum()), "strata": len(clusters.sizes)}
        diagnostics.append(Diagnostic("lonely", figures))
    return diagnostics


#: With fewer rows of counts than this, clusters by row can leave an outer quantile's interval far
#: too short, since one batch may carry a tail of F. Checked by the laws study.
FEW_BATCHES_AS_CLUSTERS = 40


def _few_batches_as_clusters(estimate: Estimate, inputs: InputMetadata) -> bool:
    """Whether each cluster is one of a few rows of counts, which ``scale="X2"`` would serve."""
    sample = estimate.sample
    if sample.clusters is None or sample.weighted or inputs.kind != "status":
        return False
    by_row = sample.clusters.count == inputs.rows < sample.nobs and sample.repeats is None
    return by_row and inputs.rows < FEW_BATCHES_AS_CLUSTERS


#: Clusters err alike within their groups if allowing for that divides a variance by this. Checked
#: by the batches study.
ALIKE_IN_GROUPS = 6.0


def groups_of_clusters(estimate: Estimate) -> list[Diagnostic]:
    """Diagnose a handful of clusters a group, whose shared misfit passes for their noise."""
    sample = estimate.sample
    if sample.clusters is None or len(sample.clusters.sizes) > 1 or estimate.scores is None:
        return []
    sandwich = estimate.scores.sandwich
    if sandwich.leverage is None or not sandwich.leverage.has_handfuls or not len(sample.exog):
        return []
    # Irrational multipliers make rows with equal sums all but surely equal.
    key = np.sqrt(np.arange(len(sample.exog)) + 2) @ sample.exog
    pattern = np.unique(key, return_inverse=True)[1]
    group = np.zeros(sample.clusters.count, dtype=np.intp)
    group[sample.clusters.codes] = pattern
    if (group[sample.clusters.codes] != pattern).any() or np.bincount(group).min() < 2:
        return []
    assert sandwich.units.clusters is not None
    units = replace(sandwich.units, clusters=replace(sandwich.units.clusters, strata=group))
    ratio = np.max(sandwich.cov.diagonal() / replace(sandwich, units=units).cov.diagonal())
    return [Diagnostic("alike", {"ratio": ratio})] if ratio > ALIKE_IN_GROUPS else []


#: No sound variance differs from a logit's by this factor. Checked by the sweep.
UNRELIABLE_VARIANCE_RATIO = 1e4


def unreliable_errors(cov: Floats, logit_cov: Floats) -> list[Diagnostic]:
    """Diagnose a covariance that has broken down, by comparing its variances with a logit's."""
    ratio = cov.diagonal() / logit_cov.diagonal()
    limit = UNRELIABLE_VARIANCE_RATIO
    # The intercept may rightly be far less certain than a logit's.
    if np.isfinite(cov).all() and ratio.min() > 1 / limit and ratio[1:].max(initial=0) < limit:
        return []
    return [Diagnostic("unreliable")]
