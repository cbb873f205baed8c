"""What release 0.1 saved: its way to format 2, and the rules of its predictions' intervals."""

import ast
from functools import partial
from typing import Any

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._core.interpolation import interpolator, inverse_of
from csregression._core.terms import FULL_RANGE
from csregression._curves.curve import Curve
from csregression._exceptions import warn
from csregression._storing.migrations import State

# The intervals of predictions that release 0.1 pickled, by the rules that it had for them.
#
# Such a pickle holds a kernel estimate of F and no fit, so today's rules have nothing to work on.
# A ``curve`` here is the dict of that estimate's attributes, of which these are read:
#
# nodes : (N,) values of the index.
# cdf, rough : (N,) the estimate of F, and a noisier one with less bias, for the intervals.
# size : (N,) the effective number of individuals behind each value.
# covariates : (N, k) the mean of X at each node.
# cov : (N + k, N + k) the covariance of ``rough`` at the true slopes, and of the slopes.
# bandwidth, span, reach : the kernel's, the range of the index, and that of the probabilities seen.


#: The arguments that each rule was pickled with, in order.
_ARGUMENTS = {
    "wald": ("value", "error"),
    "probability": ("curve", "u", "exog", "tails"),
    "quantile": ("curve", "q", "error", "shift", "back_transform"),
}


def saved_rule(pickled_call: partial[Any]) -> dict[str, Any]:
    """Return the name and the arguments of a rule, for `limits`, from the pickled call of it."""
    # The function had a name such as "_wald_limits".
    rule = pickled_call.func.__name__.split("_")[1]
    saved: dict[str, Any] = {"rule": rule, "back_transform": None}
    for name, argument in zip(_ARGUMENTS[rule], pickled_call.args, strict=True):
        saved[name] = vars(argument) if isinstance(argument, Curve) else argument
    return saved


def limits(saved: dict[str, Any], z: float) -> Floats:
    """Return (2, n) the limits at the critical value ``z``, before any back-transform."""
    if saved["rule"] == "wald":
        return _wald_limits(saved["value"], saved["error"], z)
    if saved["rule"] == "probability":
        return _probability_limits(saved["curve"], saved["u"], saved["exog"], saved["tails"], z)
    return saved["shift"] + _quantile_limits(saved["curve"], saved["q"], saved["error"], z)


def _wald_limits(value: Floats | float, error: Floats, z: float) -> Floats:
    """Return (2, n) the ``value`` less and plus ``z`` times each standard ``error`` (n,)."""
    return value + np.array([[-z], [z]]) * error


def _quantile_limits(curve: dict[str, Any], q: Any, error: Floats, z: float) -> Floats:
    """Return (2, n) Woodruff's limits for the ``q`` quantile of F.

    They are where F meets the Wald limits around q. ``error`` (n,) is F's standard error there.
    """
    probabilities = _wald_limits(q, error, z)
    quantile = inverse_of(curve["nodes"], curve["cdf"], q)
    lower, upper = inverse_of(curve["nodes"], curve["rough"], probabilities)
    lower[probabilities[0] < curve["reach"][0]] = -np.inf
    upper[probabilities[1] > curve["reach"][1]] = np.inf
    if np.isinf([lower, upper]).any():
        warn("An interval for the quantile runs beyond the data, so that limit is unbounded.")
    return np.array([np.minimum(lower, quantile), np.maximum(upper, quantile)])


def _probability_limits(
    curve: dict[str, Any], u: Floats, exog: Floats, tails: tuple[bool, bool], z: float
) -> Floats:
    """Return (2, n) Wilson's limits for F at the index values ``u`` of the rows ``exog`` (n, k).

    F rises, so a lower limit further left holds at u too, and so does an upper limit further
    right. They are taken where they are tighter. In a tail not reached, the limit is 0 or 1.
    """
    left, right = _tightest_nodes(curve, u, z)
    lower, upper = _wilson_limits(curve, u, _variance_of_cdf(curve, u, exog), z)
    lower_on_the_left, _ = _wilson_limits(curve, left, _variance_of_cdf(curve, left, exog), z)
    _, upper_on_the_right = _wilson_limits(curve, right, _variance_of_cdf(curve, right, exog), z)

    cdf = np.interp(u, curve["nodes"], curve["cdf"])
    lower = np.maximum(lower, lower_on_the_left).clip(0, cdf)
    upper = np.minimum(upper, upper_on_the_right).clip(cdf, 1)
    lower_reached, upper_reached = tails
    if not lower_reached:
        lower[u < curve["span"][0]] = 0
    if not upper_reached:
        upper[u > curve["span"][1]] = 1
    return np.array([lower, upper])


def _tightest_nodes(curve: dict[str, Any], u: Floats, z: float) -> tuple[Floats, Floats]:
    """Return two nodes for each of ``u`` (n,), by Wilson's limits for F's noise alone.

    The first has the highest lower limit up to u, and the second the lowest upper limit from u on.
    """
    nodes = curve["nodes"]
    lower, upper = _wilson_limits(curve, nodes, curve["cov"].diagonal()[: len(nodes)], z)
    best_up_to = nodes[_running_argmax(lower)]
    best_from = nodes[::-1][_running_argmax(-upper[::-1])][::-1]
    node_before = (nodes.searchsorted(u, "right") - 1).clip(0)
    node_after = nodes.searchsorted(u).clip(0, len(nodes) - 1)
    return best_up_to[node_before], best_from[node_after]


def _running_argmax(values: Floats) -> Ints:
    """Return, for each position, the last one up to it that holds the greatest value so far."""
    is_record = values == np.maximum.accumulate(values)
    return np.maximum.accumulate(np.where(is_record, np.arange(len(values)), 0))


def _variance_of_cdf(curve: dict[str, Any], u: Floats, exog: Floats) -> Floats:
    """Return (n,) the variance of F at ``u`` for the rows ``exog`` (n, k), by the delta method."""
    node_count = len(curve["nodes"])
    cov = curve["cov"]
    interpolation = interpolator(curve["nodes"], u)
    # Each u lies between two nodes.
    neighbours = interpolation.indices.reshape(-1, 2)
    weights = interpolation.data.reshape(-1, 2)
    neighbours_cov = cov[neighbours[:, :, None], neighbours[:, None]]
    from_noise = np.einsum("ia,iab,ib->i", weights, neighbours_cov, weights)

    d_slopes = _window_density(curve, u)[:, None] * (interpolation @ curve["covariates"] - exog)
    cov_with_slopes = interpolation @ cov[:node_count, node_count:]
    slopes_cov = cov[node_count:, node_count:]
    from_slopes = np.einsum("ij,ij->i", d_slopes, 2 * cov_with_slopes + d_slopes @ slopes_cov)
    return np.maximum(from_noise + from_slopes, 0)


def _window_density(curve: dict[str, Any], u: Floats) -> Floats:
    """Return (n,) the mean slope of F over one bandwidth around ``u``, within the nodes."""
    nodes = curve["nodes"]
    first, last = nodes[[0, -1]]
    half_windows = curve["bandwidth"] * np.array([[-0.5], [0.5]])
    ends = (u.clip(first, last) + half_windows).clip(first, last)
    low, high = np.interp(ends, nodes, curve["cdf"])
    return (high - low) / np.maximum(ends[1] - ends[0], 1e-300)


def _wilson_limits(curve: dict[str, Any], u: Floats, variance: Floats, z: float) -> Floats:
    """Return (2, n) Wilson's limits for F at ``u``, with ``variance`` for the binomial one."""
    proportion = np.interp(u, curve["nodes"], curve["rough"])
    size = np.interp(u, curve["nodes"], curve["size"])
    shrinkage = z * z / size
    half_width = np.sqrt(z * z * variance + shrinkage * shrinkage / 4)
    return (proportion + shrinkage / 2 + half_width * np.array([[-1], [1]])) / (1 + shrinkage)


# From what release 0.1 saved to the decoded state of format 2.
#
# The strings are the keys of the files, and so keep their old spelling. The numbers here decide
# what old files predict, so they are not for tuning.


def from_1_to_2(old: State) -> State:
    """Migrate the decoded state of a model, or of results."""
    data = old["data"]
    fit = old.get("fit")
    if fit:
        row_count = fit["rows"]
    elif data:
        row_count = len(data["kept"])
    else:
        row_count = 0
    new: State = {
        "layout": _migrate_layout(old["layout"], row_count),
        "data": _migrate_data(data) if data else None,
    }
    if fit:
        new["fit"] = _migrate_fit(fit)
        new["model"] = "CurrentStatusLM"
        new["groups"] = old["groups"]
        new["curve"] = _migrate_curve(
            old["curve"], fit["exog_centre"], fit["params"][1:], fit["tails"]
        )
    return new


def state_of_attributes(old_attributes: dict[str, Any]) -> State:
    """Return the state of an error distribution, a prediction or else a bootstrap.

    Release 0.1 pickled those attribute by attribute.
    """
    # A bootstrap's labelled "draws" are rebuilt from its "_draws".
    attributes = {key.lstrip("_"): value for key, value in old_attributes.items() if key != "draws"}
    if "curve" in attributes:
        return _error_distribution_state(vars(attributes["curve"]))
    if "found" in attributes:
        return _prediction_state(attributes)
    return attributes | {"estimates": vars(attributes["estimates"])}


def _error_distribution_state(curve: State) -> State:
    """Return the state of an `ErrorDistribution`, from the attributes of its curve."""
    # A distribution alone says nothing of any person, so the slopes have no part in it.
    zeros = np.zeros(curve["covariates"].shape[1])
    return {"curve": _migrate_curve(curve, centre=zeros, slopes=zeros, tails=(False, False))}


def _prediction_state(attributes: dict[str, Any]) -> State:
    """Return the state of a `PredictionResults`, which keeps the values of the complete rows."""
    complete = attributes["complete"]
    return {
        "values": {
            "predicted": [np.asarray(attributes["predicted"])[complete]],
            "se": [np.asarray(attributes["se"])[complete]],
            "assumed": None,
        },
        "placing": {"complete": complete, "labels": attributes["labels"], "q": None},
        "df": attributes["df"],
        "asked": saved_rule(attributes["found"].limits),
    }


def _migrate_layout(old: State, row_count: int) -> State:
    """Complete a layout. Format 1 had only the model with one threshold."""
    return old | {
        # The constant's value was not kept.
        "constant": None if old["constant"] is None else (old["constant"], 1.0),
        "kind": "status",
        # A frame's columns were always found by name.
        "named": old["labelled"],
        "design": _migrate_design(old["design"], row_count) if old["design"] else None,
    }


def _migrate_data(old: State) -> State:
    """Complete the rows. Format 1 also kept the labels of the rows that were not used."""
    labels = None if old["labels"] is None else old["labels"][old["kept"]]
    return old | {"labels": labels, "repeats": None, "variables": None, "ends": None}


def _migrate_fit(old: State) -> State:
    """Complete a fit with the values that stand for what release 0.1 did not compute."""
    return old | {
        "scale_cov": None,
        "coarse": False,
        "interpolated": False,
        "verdicts": None,
        "censoring": None,
        "settings": old["settings"] | {"bridged": False, "response_range": FULL_RANGE},
    }


def _migrate_curve(old: State, centre: Floats, slopes: Floats, tails: tuple[bool, bool]) -> State:
    """Express a kernel estimate of F as a `Curve`, whose coefficients are its values at the nodes.

    ``centre`` (k,) holds the means of the covariates, and ``slopes`` (k,) their coefficients.
    The key "rate" is the slope of F's logit. "level" and "bend" are the Jacobians of that logit,
    and of the log of its slope, in F at the nodes.
    """
    nodes = old["nodes"]
    cdf = old["cdf"].clip(1e-16, 1 - 1e-16)
    variance = cdf * (1 - cdf)
    density = _density_at_nodes(nodes, old["cdf"])

    # The old covariance is that of F's noise and the slopes. An error in the slopes also moves F
    # at a node, by the density times the distance of the covariates there from their centre.
    jacobian = np.eye(len(old["cov"]))
    jacobian[: len(nodes), len(nodes) :] = density[:, None] * (old["covariates"] - centre)
    # The bound, about half an observation, keeps the logit's error finite where F is 0 or 1.
    d_logit = np.diag(1 / np.maximum(variance, 0.5 / (old["size"] + 1)))
    d_log_density = _d_log_density(nodes, cdf, old["bandwidth"])
    step_starts, step_ends, _ = old["blocks"]
    return old | {
        "logit": np.log(cdf / (1 - cdf)),
        "rate": density / variance,
        "level": d_logit,
        "bend": d_log_density - (1 - 2 * cdf)[:, None] * d_logit,
        "cov": jacobian @ old["cov"] @ jacobian.T,
        "centre": centre,
        "tails": tails,
        "thresholds": old["span"] + centre @ slopes,
        "gaps": np.column_stack([step_ends[:-1], step_starts[1:]]),
        "block_cov": None,
    }


def _density_at_nodes(nodes: Floats, cdf: Floats) -> Floats:
    """Return (N,) the mean of F's slopes before and after each node, at most twice the lesser."""
    cell_slopes = np.diff(cdf) / np.diff(nodes)
    before = np.append(cell_slopes[0], cell_slopes)
    after = np.append(cell_slopes, cell_slopes[-1])
    return np.minimum((before + after) / 2, 2 * np.minimum(before, after))


def _d_log_density(nodes: Floats, cdf: Floats, bandwidth: float) -> Floats:
    """Return (N, N) the derivative of the log density at each node in F at each node.

    The density's noise is taken to be that of F's rise over one bandwidth.
    """
    last = len(nodes) - 1
    low = nodes.searchsorted(nodes - bandwidth / 2).clip(0, last)
    high = nodes.searchsorted(nodes + bandwidth / 2).clip(0, last)
    rise = np.maximum(cdf[high] - cdf[low], 1e-9)
    identity = np.eye(len(nodes))
    return (identity[high] - identity[low]) / rise[:, None]


def _migrate_design(old: State, row_count: int) -> State:
    """Complete a formula's recipe with the kinds of its columns and what its transforms learnt."""
    memory = old["memory"]
    return old | {
        "kinds": {name: _column_kind(memory["spellings"].get(name, {})) for name in old["columns"]},
        "scope": memory["scope"],
        "states": {key: _transform_state(state) for key, state in memory["states"].items()},
        "size": row_count,
    }


def _column_kind(spellings: dict[str, str]) -> State:
    """Return the kind of a column, from the ``spellings`` of its labels if it had any.

    Only text had its kind kept. It was read as numbers unless it was used as labels.
    """
    labels = tuple(spellings.values())
    if not labels:
        return {"name": "unknown", "numeric": False, "labels": labels, "ordered": False}
    numeric = all(_is_number(label) for label in labels)
    return {"name": "text", "numeric": numeric, "labels": labels, "ordered": False}


def _is_number(text: str) -> bool:
    """Say whether ``text`` is a number as Python writes one, apart from leading zeros."""
    try:
        return isinstance(ast.literal_eval(text.lstrip("0") or "0"), int | float)
    except (ValueError, SyntaxError):
        return False


def _transform_state(old: State) -> State:
    """Return what a transform learnt, from the attributes that patsy 0.5 and 1.0 gave it."""
    if set(old) == {"_sum", "_count"}:  # center
        return {"mean": old["_sum"] / old["_count"]}
    if "current_M2" in old:  # standardize
        return {"mean": old["current_mean"], "size": old["current_n"], "squares": old["current_M2"]}
    spline = {}
    if "_constraints" in old:
        spline["constraints"] = old["_constraints"]
    if "_all_knots" in old:
        knots = np.asarray(old["_all_knots"])
        end_repeats = old.get("_degree", 0) + 1
        spline["knots"] = knots[end_repeats:-end_repeats]
        spline["ends"] = knots[[0, -1]].tolist()
    return spline or old
