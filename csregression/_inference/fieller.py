"""Fieller's intervals, which hold however weakly T moves the response.

The data identify the direction of ``c (1, -b)``, where c is T's coefficient, and
each parameter is a ratio with c below. Fieller's theorem inverts the test that
``c (estimate - value)`` is zero, which stays normal when c is near zero.
"""

from typing import Any

import numpy as np

from csregression._arrays import Floats
from csregression._solving.pilot import Pilot

#: A score is taken as flat if the variance of the log scale is this many times the logit's: half as
#: much again in the standard error. Checked by the fieller study.
FLAT_VARIANCE_RATIO = 2.25
#: In that comparison, the logit's z for T is held within these. Checked by the fieller study.
FLAT_Z_RANGE = (1, 3)


def scale_covariance(
    pilot: Pilot, slopes: Floats, cov: Floats, design_effect: float, converged: bool
) -> Floats:
    """Return the covariance of ``log c`` with the intercept and each slope, and then its variance.

    At unit length under the logit's information, the direction sets c, so the delta method gives
    its error from ``cov``. The length has noise of its own, independent of the direction's, which
    counts when the covariates are as weak as T. Clusters raise that by their ``design_effect``.
    """
    # Only the intercept and the slopes of X are ratios.
    size = len(pilot.information)
    direction = np.append(1, -slopes[: size - 1])
    weighted = pilot.information @ direction
    gradient = weighted[1:] / (direction @ weighted)
    covariances = cov[:size, 1:size] @ gradient
    variance = gradient @ covariances[1:] + design_effect / pilot.joint_chi2
    # Far more noise than T explains comes from a flat score, and rules out neither side.
    censor_z = np.clip(pilot.censor_z, *FLAT_Z_RANGE)
    if not converged or variance > FLAT_VARIANCE_RATIO * design_effect / censor_z**2:
        covariances = np.zeros(size)
    return np.append(covariances, variance)


def fieller_limits(values: Floats, variances: Floats, scale_cov: Floats, z: Any) -> Floats:
    """Return (p, 2) limits: the roots in d of ``d^2 = z^2 Var(estimate + d log c)``.

    When c cannot be told from zero the set is the whole line, or two rays. The ray
    without the estimate belongs to a negative c, which the model rules out.

    ``scale_cov`` is from `scale_covariance`. Parameters beyond those that it covers are no ratios,
    and get Wald's limits. ``z`` is one critical value, or one for each parameter.
    """
    ratios = len(scale_cov) - 1
    covariances = np.zeros(len(values))
    covariances[:ratios] = scale_cov[:-1]
    scale_variances = np.zeros(len(values))
    scale_variances[:ratios] = scale_cov[-1]
    down, up = fieller_distances(variances, covariances, scale_variances, z)
    return np.column_stack([values - down, values + up])


def fieller_distances(
    variances: Floats, covariances: Floats, scale_variances: Floats, z: Any
) -> tuple[Floats, Floats]:
    """Return (n,) how far Fieller's interval reaches below each estimate, and above it.

    The estimates have these ``variances``, and ``covariances`` with ``log c``, which has the
    ``scale_variances``.
    """
    # The quadratic is ``leading d^2 - 2 linear d - constant = 0``.
    squared_z = np.where(np.isinf(z), 0, z) ** 2
    leading = 1 - squared_z * scale_variances
    linear = squared_z * covariances
    constant = squared_z * variances
    discriminant = linear**2 + leading * constant

    # Each root is written so that it stays finite where the other one passes through infinity.
    denominators = np.sqrt(discriminant.clip(0))[:, None] + np.outer(linear, [-1, 1])
    finite = (denominators > 0) & (discriminant > 0)[:, None]
    distances = np.full(denominators.shape, np.inf)
    np.divide(constant[:, None], denominators, out=distances, where=finite)
    return distances[:, 0], distances[:, 1]
