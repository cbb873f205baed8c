"""Average effects of the covariates on P(Y <= T)."""

import numpy as np

from csregression._arrays import Floats
from csregression._inference.curve import Curve, interpolator


def marginal_effects(
    curve: Curve,
    slopes: Floats,
    u: Floats,
    exog: Floats,
    weight: Floats,
    dummies: dict[int, list[int]],
) -> tuple[Floats, Floats]:
    """Return the effects and their covariance, taking the rows' covariates as given.

    ``exog`` is (n, k). ``dummies`` maps each column that gets a discrete change
    to all the columns of its factor, which are zero at the reference level.
    """
    weight, nodes = weight / weight.sum(), len(curve.nodes)

    def average(u: Floats, exog: Floats) -> tuple[float, Floats]:
        on_nodes = weight @ interpolator(curve.nodes, u)
        pull = weight * curve.secant(u) * ((u >= curve.span[0]) & (u <= curve.span[1]))
        on_slopes = pull @ interpolator(curve.nodes, u) @ curve.covariates - pull @ exog
        return on_nodes @ curve.cdf, np.append(on_nodes, on_slopes)

    # The mean density is linear in F: each cell's slope, times the share of the rows in it.
    cells = curve.nodes[1:-1].searchsorted(u, "right")
    per_length = np.bincount(cells, weight, nodes - 1) / np.diff(curve.nodes)
    on_nodes = -np.diff(per_length, prepend=0, append=0)
    density = on_nodes @ curve.cdf
    # Other slopes stretch the index by the slope of E(X | U), and the density with it.
    stretch = per_length * np.diff(curve.cdf) / np.diff(curve.nodes)
    on_slopes = stretch @ np.diff(curve.covariates, axis=0)

    effects = -slopes * density
    gradient = -np.outer(slopes, np.append(on_nodes, on_slopes))
    gradient[:, nodes:] -= density * np.eye(len(slopes))
    for j, factor in dummies.items():
        changed = exog.copy()
        changed[:, factor] = 0
        base = u + exog[:, factor] @ slopes[factor]
        before, before_gradient = average(base, changed)
        changed[:, j] = 1
        after, after_gradient = average(base - slopes[j], changed)
        effects[j], gradient[j] = after - before, after_gradient - before_gradient
    return effects, gradient @ curve.cov @ gradient.T
