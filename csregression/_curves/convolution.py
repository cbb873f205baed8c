"""The table of the whole error ``u + e``, from that of e and the law of an unseen term u."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from csregression._arrays import Floats
from csregression._core.laws import LAWS
from csregression._core.unseen import UnseenTerm
from csregression._curves.curve import Curve
from csregression._curves.law_curve import LawCurve

#: The table ends before this logit, beyond which that of e has ended. Numerical.
LAST_WHOLE_LOGIT = 250.0
#: A law's own table is read by cubics, and this one by lines. So within this logit each of its
#: cells is cut into so many parts, which leaves five digits. Numerical.
CORE_LOGIT = 6.0
CORE_PARTS = 4
#: With F unknown it has so many nodes. Numerical.
WHOLE_NODES = 300
#: It then runs as far as the mass of e beyond the data leaves at most this much of it open. Checked
#: by the instruments study.
MOST_OPEN_SHARE = 0.05


def convolved(curve: Curve, unseen: UnseenTerm) -> Curve:
    """Return the table of ``u + e``, in the same coefficients as the ``curve`` of e.

    With F unknown, some values of u need F beyond the data. It has logistic tails there, and each
    gets a coefficient whose interval runs from no tail at all to one that falls twice as fast.
    """
    if isinstance(curve, LawCurve):
        normal_scores = LAWS["normal"].from_logit(curve.logit).clip(-8, 8)
        nodes = curve.nodes + unseen.deviation * normal_scores
        core = (np.abs(curve.logit) < CORE_LOGIT).nonzero()[0]
        places = np.union1d(
            np.arange(len(nodes)), core + np.arange(CORE_PARTS)[:, None] / CORE_PARTS
        )
        whole = _mixed(curve, unseen, np.interp(places, np.arange(len(nodes)), nodes))
        return replace(whole, span=whole.nodes[[0, -1]])

    first, last = curve.span + [unseen.values.min(), unseen.values.max()]
    nodes = np.linspace(first, last, 4 * WHOLE_NODES)
    open_share = _open_share(curve, unseen, nodes)
    known = nodes[open_share <= max(MOST_OPEN_SHARE, 2 * open_share.min())]
    whole = _mixed(curve.with_logistic_tails(), unseen, _nodes_within(curve, unseen, known))
    d_tails = _tail_derivatives(curve, unseen, whole)
    return replace(
        whole.with_coefficients(np.zeros((2, len(whole.cov))), np.eye(2) / 4, d_tails),
        tails=curve.tails,
        reach=whole.cdf[[0, -1]].clip(*curve.reach),
        span=whole.nodes[[0, -1]],
    )


def _nodes_within(curve: Curve, unseen: UnseenTerm, known: Floats) -> Floats:
    """Return nodes from the first to the last ``known`` value, closest where the curve's are."""
    middle = np.quantile(curve.nodes, [0.02, 0.98]) + 3 * unseen.deviation * np.array([-1, 1])
    everywhere = np.linspace(known[0], known[-1] + curve.tolerance, WHOLE_NODES // 3)
    first, last = middle.clip(*everywhere[[0, -1]])
    outside = (everywhere < first) | (everywhere > last)
    return np.unique(np.append(everywhere[outside], np.linspace(first, last, WHOLE_NODES)))


def _mixed(curve: Curve, unseen: UnseenTerm, nodes: Floats) -> Curve:
    """Return the mean of F over the values of u, at those of the ``nodes`` where it rises."""
    points = nodes[:, None] - unseen.values
    log_weights = np.log(unseen.weights)
    log_cdf, log_survival = curve.log_shares(points)
    below = special.logsumexp(log_cdf + log_weights, axis=1)
    above = special.logsumexp(log_survival + log_weights, axis=1)
    logit = below - above

    # Each value's part in the whole logit's derivatives.
    per_variance = log_weights - (below + above)[:, None]
    in_rate = np.exp(curve.log_density_at(points) + per_variance)
    in_logit = np.exp(log_cdf + log_survival + per_variance)
    d_logit = (curve.stencil(points).read(curve.d_logit.T) * in_logit).sum(axis=-1).T
    d_logit[:, d_logit.shape[1] - unseen.d_values.shape[1] :] -= in_rate @ unseen.d_values
    rate = np.maximum(in_rate.sum(axis=1), curve.least_rate)

    logit = np.maximum.accumulate(logit)
    kept = np.abs(logit) < LAST_WHOLE_LOGIT
    nodes, logit, rate, d_logit = nodes[kept], logit[kept], rate[kept], d_logit[kept]
    return Curve(
        nodes=nodes,
        logit=logit,
        rate=rate,
        d_logit=d_logit,
        d_log_rate=np.gradient(d_logit, nodes, axis=0) / rate[:, None],
        cov=curve.cov,
        centre=curve.centre,
        tails=curve.tails,
        reach=curve.reach,
        span=curve.span,
        thresholds=curve.thresholds,
        gaps=np.empty((0, 2)),
        npmle_steps=np.empty((3, 0)),
        npmle_cov=None,
        parameters=curve.parameters,
    )


def _open_share(curve: Curve, unseen: UnseenTerm, nodes: Floats) -> Floats:
    """Return (N,) by how much the mass of e beyond the data could move the whole F."""
    points = nodes[:, None] - unseen.values
    below, above = curve.beyond_data(points, points)
    return np.asarray((below * curve.cdf[0] + above * (1 - curve.cdf[-1])) @ unseen.weights)


def _tail_derivatives(curve: Curve, unseen: UnseenTerm, whole: Curve) -> Floats:
    """Return (N, 2) what the assumed lower tail, and the upper one, add to the ``whole`` logit."""
    points = whole.nodes[:, None] - unseen.values
    added = curve.with_logistic_tails().at(points) - curve.at(points)
    by_side = (np.array(curve.beyond_data(points, points)) * added) @ unseen.weights
    return np.asarray((by_side / whole.variance.clip(1e-12)).T)
