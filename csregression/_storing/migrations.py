"""The steps that bring a decoded state from format 2 to the current format.

Each step takes the state of any saved object, and changes the parts that this object has. The
strings are the keys of the files, and so keep their old spelling. `format_1` leads to format 2.
"""

from typing import Any

import numpy as np

from csregression._arrays import Ints
from csregression._curves import raw_shares
from csregression._inference.satterthwaite import SatterthwaiteDF

#: A saved object's parts, as builtin values and arrays.
State = dict[str, Any]

#: Format 2 kept a diagnostic as its sentence alone. These are the openings of the sentences whose
#: kind is asked for after loading.
_KIND_BY_OPENING = {
    "The model does not fit": "misfit",
    "The intercept is not identified": "intercept",
}


def upgrade(state: State, version: int) -> State:
    """Apply, in order, every step that a file of this ``version`` has not been through."""
    if version <= 2:
        state = _from_2_to_3(state)
    if version <= 3:
        state = _from_3_to_4(state)
    if version <= 4:
        state = _from_4_to_5(state)
    if version <= 5:
        state = _from_5_to_6(state)
    if version <= 6:
        state = _from_6_to_7(state)
    if version <= 7:
        state = _from_7_to_8(state)
    return state


def _from_2_to_3(old: State) -> State:
    """Add strata, Satterthwaite's degrees of freedom, the kinds of diagnostics, and rounding."""
    new = dict(old)
    if old.get("fit"):
        new["fit"] = _fit_from_2_to_3(old["fit"])
    if "groups" in old:
        codes = new.pop("groups")
        new["clusters"] = None
        if codes is not None:
            new["clusters"] = {"codes": codes, "strata": _one_stratum(codes)}
    if "groups" in old.get("asked", ()):
        # A prediction saves its clusters as a pair.
        codes = old["asked"]["groups"]
        clusters = None if codes is None else (codes, _one_stratum(codes))
        new["asked"] = old["asked"] | {"clusters": clusters}
    return new


def _fit_from_2_to_3(old: State) -> State:
    """Complete a fit so that its intervals stay as they were.

    With G clusters, format 2 gave every contrast G - 1 degrees of freedom.
    """
    strata = 0
    satterthwaite = None
    if old["clusters"]:
        strata = 1
        satterthwaite = SatterthwaiteDF.constant(old["clusters"] - 1, len(old["params"]))
    diagnostics = [
        {"kind": _KIND_BY_OPENING.get(text.partition(":")[0], "other"), "text": text}
        for text in old["doubts"]
    ]
    added = {"strata": strata, "freedom": satterthwaite, "doubts": diagnostics, "rounding": None}
    return old | added


def _one_stratum(codes: Ints) -> Ints:
    """Return (G,) the stratum zero for each of the clusters with the ``codes`` (n,)."""
    return np.zeros(codes.max() + 1, dtype=np.intp)


def _from_3_to_4(old: State) -> State:
    """Add the keys of a spread, a floor and a ceiling, for a model that has none of them."""
    new = dict(old)
    if old.get("layout"):
        layout = old["layout"] | {"blocks": {}}
        if layout["design"]:
            layout["design"] = layout["design"] | {"blocks": {}}
        new["layout"] = layout
    if old.get("data"):
        new["data"] = old["data"] | {"above_zero": None}
    if old.get("fit"):
        new["fit"] = old["fit"] | {"terms": {"columns": {}}, "theta_cov": None, "median": None}
    return new


def _from_4_to_5(old: State) -> State:
    """Add the AIC and the power of T. A fit that still has its rows computes its AIC from them."""
    new = dict(old)
    if "model" in old:
        new["aic"] = None
    if old.get("layout"):
        new["layout"] = old["layout"] | {"power": None}
    return new


def _from_5_to_6(old: State) -> State:
    """Add the labels of the responses, and no outer rows, so that intervals stay as they were."""
    new = dict(old)
    if old.get("curve"):
        new["curve"] = old["curve"] | {"outer": raw_shares.NONE}
    if old.get("layout"):
        new["layout"] = old["layout"] | {"answers": _response_labels(old["layout"])}
    return new


def _response_labels(layout: State) -> list[str]:
    """Return the response that means ``Y <= T``, if the layout's description of it names one.

    Format 5 kept that response only in words such as "answer = no", and the other not at all.
    """
    name = "answer" if layout["kind"] == "answers" else layout["response"]
    prefix = f"{name} = "
    if not layout["event"].startswith(prefix):
        return []
    return [layout["event"].removeprefix(prefix)]


def _from_6_to_7(old: State) -> State:
    """Add the keys of a named law and of heterogeneity, for a fit that has neither.

    A fit that still has its rows computes its BIC from them. Its intervals stay as they were.
    """
    new = dict(old)
    if "model" in old:
        new["bic"] = None
    if "tests" in old:
        new["laws"] = None
    if old.get("fit"):
        settings = old["fit"]["settings"] | {"dist": None}
        added = {"heterogeneity": None, "region": None, "open_intercept": (False, False)}
        new["fit"] = old["fit"] | {"settings": settings} | added
        if isinstance(old["fit"]["freedom"], dict):
            new["fit"]["freedom"] = old["fit"]["freedom"] | {"restores_absorbed": False}
    if "asked" in old:
        new["asked"] = old["asked"] | {"overall": False, "sizes": None}
    if "numbers" in old:
        new["pairs"] = None
    if "event" in old:
        new["heading"] = ["", "overall", "dydx"]
    if old.get("layout"):
        new["layout"] = old["layout"] | {"weight_columns": []}
    if old.get("estimates"):
        new["estimates"] = old["estimates"] | {"open_first": (False, False)}
    if old.get("data"):
        new["data"] = old["data"] | {"controls": None}
    if old.get("curve"):
        new["curve"] = old["curve"] | {"parameters": np.nan, "dist": None, "small_design": None}
    return new


def _from_7_to_8(old: State) -> State:
    """Add the options that a model may lack, what estimates leave open, and the populations."""
    new = dict(old)
    if old.get("layout"):
        options = dict.fromkeys(["rounded", "offset", "random"])
        new["layout"] = old["layout"] | options | {"moved_limits": [], "endogenous": []}
    if old.get("data"):
        new["data"] = old["data"] | dict.fromkeys(["subjects", "subject_labels", "instrumented"])
    if old.get("curve"):
        new["curve"] = old["curve"] | {"runs": None, "faint_runs": np.zeros((4, 0))}
    if old.get("fit"):
        repeats = (old.get("data") or {}).get("repeats")
        counted_rows = old["fit"]["rows"] if repeats is None else repeats.sum()
        new["fit"] = old["fit"] | {
            "counted_rows": float(counted_rows),
            "weak_region": None,
            "follows_fieller": False,
            "moved_limits": [],
            **dict.fromkeys(["offset", "random", "unseen", "first_stage"]),
            "settings": old["fit"]["settings"] | {"sigma": None},
        }
        if batches := old["fit"]["heterogeneity"]:
            new["fit"]["heterogeneity"] = batches | {
                "factor": batches["pearson_chi2"] / batches["df"]
            }
    if old.get("estimates"):
        new["estimates"] = old["estimates"] | {
            "region": None,
            "open_range": None,
            "with_scale": None,
        }
    if old.get("pairs"):
        new["pairs"] = old["pairs"] | {"within": None}
    if "heading" in old:
        new["comparable"] = None
    if "censor" in old.get("asked", ()):
        new["asked"] = old["asked"] | {"populations": _populations(old["asked"]), "columns": []}
    return new


def _populations(asked: State) -> list[State]:
    """Return each set of a prediction's rows. Format 7 kept them in one table, with their sizes."""
    stops = np.cumsum(asked["sizes"] or [len(asked["censor"])])
    return [
        {name: asked[name][start:stop] for name in ("exog", "censor", "weight")}
        | {"count": asked["count"], "ends": None, "own_effect": None, "clusters": asked["clusters"]}
        for start, stop in zip([0, *stops[:-1]], stops, strict=True)
    ]
