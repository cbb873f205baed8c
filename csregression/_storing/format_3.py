"""From the decoded state of format 3 to that of format 4, which adds spread, floor and ceiling."""

from typing import Any

_ADDED: dict[str, dict[str, Any]] = {
    "layout": {"blocks": {}},
    "data": {"above_zero": None},
    "fit": {"terms": {"columns": {}}, "theta_cov": None, "median": None},
}


def migrate(old: dict[str, Any]) -> dict[str, Any]:
    """Return the state of any object."""
    new = old | {part: old[part] | keys for part, keys in _ADDED.items() if old.get(part)}
    if new.get("layout") and (design := new["layout"]["design"]):
        new["layout"]["design"] = design | {"blocks": {}}
    return new
