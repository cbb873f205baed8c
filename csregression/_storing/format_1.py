"""From the decoded state of format 1 to that of format 2."""

import ast
from typing import Any

import numpy as np

from csregression._storing import format_1_limits


def migrate(old: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a model, or of results."""
    layout, data, fit = old["layout"], old["data"], old.get("fit")
    constant, design = layout["constant"], layout["design"]
    size = fit["rows"] if fit else len(data["kept"]) if data else 0
    new: dict[str, Any] = {
        "layout": layout
        | {
            # The constant's value was not kept, and a frame's columns were always found by name.
            "constant": None if constant is None else (constant, 1.0),
            "kind": "status",
            "named": layout["labelled"],
            "design": design and _design(design, size),
        },
        "data": data
        and data
        | {
            "labels": None if data["labels"] is None else data["labels"][data["kept"]],
            "repeats": None,
            "variables": None,
            "ends": None,
        },
    }
    if fit:
        absent = {
            "scale_cov": None,
            "coarse": False,
            "interpolated": False,
            "verdicts": None,
            "censoring": None,
        }
        new["fit"] = (
            fit
            | absent
            | {"settings": fit["settings"] | {"bridged": False, "response_range": (0, 1)}}
        )
        new |= {
            "model": "CurrentStatusLM",
            "groups": old["groups"],
            "curve": _curve(old["curve"], fit),
        }
    return new


def attributes(old: dict[str, Any]) -> dict[str, Any]:
    """Return the state of any other object, which was pickled as it was."""
    new = {key.lstrip("_"): value for key, value in old.items() if key != "draws"}
    if "curve" in new:
        # A distribution alone says nothing of any person, so the slopes have no part in it.
        curve = vars(new["curve"])
        zeros = np.zeros(curve["covariates"].shape[1] + 1)
        fit = {"exog_centre": zeros[1:], "params": zeros, "tails": (False, False)}
        return {"curve": _curve(curve, fit)}
    if "found" in new:
        found = {key: np.asarray(new[key])[new["complete"]] for key in ("predicted", "se")}
        return {
            "values": {key: [values] for key, values in found.items()} | {"assumed": None},
            "placing": {"complete": new["complete"], "labels": new["labels"], "q": None},
            "df": new["df"],
            "asked": format_1_limits.recipe(new["found"]),
        }
    return new | {"estimates": vars(new["estimates"])}


def _curve(old: dict[str, Any], fit: dict[str, Any]) -> dict[str, Any]:
    """Keep the kernel estimate of F, with its noise at each node as the curve's coefficients."""
    nodes, cdf, centre = old["nodes"], old["cdf"].clip(1e-16, 1 - 1e-16), fit["exog_centre"]
    size, variance, slopes = len(nodes), cdf * (1 - cdf), np.diff(old["cdf"]) / np.diff(nodes)
    before, after = np.append(slopes[0], slopes), np.append(slopes, slopes[-1])
    density = np.minimum((before + after) / 2, 2 * np.minimum(before, after))
    change = np.eye(len(old["cov"]))
    change[:size, size:] = density[:, None] * (old["covariates"] - centre)
    level = np.diag(1 / np.maximum(variance, 0.5 / (old["size"] + 1)))
    # The density's noise is that of F's rise over one bandwidth.
    low, high = (
        nodes.searchsorted(nodes + side * old["bandwidth"] / 2).clip(0, size - 1)
        for side in (-1, 1)
    )
    rise = np.maximum(cdf[high] - cdf[low], 1e-9)
    bend = (np.eye(size)[high] - np.eye(size)[low]) / rise[:, None] - (1 - 2 * cdf)[:, None] * level
    return old | {
        "logit": np.log(cdf / (1 - cdf)),
        "rate": density / variance,
        "level": level,
        "bend": bend,
        "cov": change @ old["cov"] @ change.T,
        "centre": centre,
        "tails": fit["tails"],
        "thresholds": old["span"] + centre @ fit["params"][1:],
        "gaps": np.column_stack([old["blocks"][1, :-1], old["blocks"][0, 1:]]),
        "block_cov": None,
    }


def _design(old: dict[str, Any], size: int) -> dict[str, Any]:
    memory = old["memory"]
    kinds: dict[str, Any] = {}
    for name in old["columns"]:
        # Only text had its kind kept. It was read as numbers unless it was used as labels.
        labels = tuple(memory["spellings"].get(name, {}).values())
        numeric = bool(labels) and all(map(_is_number, labels))
        kinds[name] = {"name": "text" if labels else "unknown", "numeric": numeric}
        kinds[name] |= {"labels": labels, "ordered": False}
    states = {key: _state(state) for key, state in memory["states"].items()}
    return old | {"kinds": kinds, "scope": memory["scope"], "states": states, "size": size}


def _is_number(text: str) -> bool:
    try:
        return isinstance(ast.literal_eval(text.lstrip("0") or "0"), int | float)
    except (ValueError, SyntaxError):
        return False


def _state(old: dict[str, Any]) -> dict[str, Any]:
    """Return what a transform learnt, from the attributes that patsy 0.5 and 1.0 gave it."""
    if set(old) == {"_sum", "_count"}:
        return {"mean": old["_sum"] / old["_count"]}
    if "current_M2" in old:
        return {"mean": old["current_mean"], "size": old["current_n"], "squares": old["current_M2"]}
    new = {"constraints": old["_constraints"]} if "_constraints" in old else {}
    if "_all_knots" in old:
        knots, repeated = np.asarray(old["_all_knots"]), old.get("_degree", 0) + 1
        new |= {"knots": knots[repeated:-repeated], "ends": knots[[0, -1]].tolist()}
    return new or old
