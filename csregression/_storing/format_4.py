"""From the decoded state of format 4 to that of format 5."""

from typing import Any


def migrate(old: dict[str, Any]) -> dict[str, Any]:
    """Return the state of any object. A fit that still has its rows finds its AIC from them."""
    new = old | {"aic": None} if "model" in old else dict(old)
    if old.get("layout"):
        new["layout"] = old["layout"] | {"power": None}
    return new
