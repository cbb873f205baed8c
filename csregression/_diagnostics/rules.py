"""When each diagnostic that all engines share arises. `wording` makes the sentences.

Each rule returns its diagnostics as a list, which is empty if all is well.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from csregression._arrays import Floats
from csregression._diagnostics.estimate import Estimate
from csregression._diagnostics.records import Diagnostic, InputMetadata
from csregression._diagnostics.rejection import MISFIT_LEVEL
from csregression._solving.pilot import Pilot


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


def weak_threshold(
    estimate: Estimate,
    inputs: InputMetadata,
    scale_cov: Floats | None,
    fieller: Callable[[], Floats | None],
) -> list[Diagnostic]:
    """Diagnose a T that sets the scale too loosely for Wald intervals, by the z of its coefficient.

    ``scale_cov`` ends in the variance of the log of that coefficient, and ``fieller`` gives the
    parameters' 95% limits. Both are None without a covariance.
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
    limits = fieller()
    by_name = {} if limits is None else dict(zip(slopes, limits[1:].tolist(), strict=False))
    figures = {"censor": inputs.censor, "z": z, "fieller": by_name, "bounded": bounded}
    return [Diagnostic("weak", figures)]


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
