"""Where pickles of version 0.1 look for their classes. Nothing else may use this module.

A pickle names each class's module, so these names must stay importable for good. It names its
outermost class first, which brings this module in before any other is needed.
"""

import importlib
import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from csregression._models.bandwidth_selection import BandwidthSelection
from csregression._models.bootstrap_results import BootstrapResults
from csregression._models.error_distribution import ErrorDistribution
from csregression._models.marginal_effects import MarginalEffects
from csregression._models.prediction_results import PredictionResults
from csregression._presenting.tables import Summary


class _Fields(SimpleNamespace):
    """Takes a record's fields, for the `__setstate__` of the object that held it."""


class _Request(_Fields):
    @property
    def _back(self) -> Any:
        return self.back_transform


for _module, _name, _class in (
    ("resampled", "BootstrapResults", BootstrapResults),
    ("effects", "MarginalEffects", MarginalEffects),
    ("selection", "BandwidthSelection", BandwidthSelection),
    ("distribution", "ErrorDistribution", ErrorDistribution),
    ("predictions", "PredictionResults", PredictionResults),
    ("predictions", "Request", _Request),
    ("estimates", "Estimates", _Fields),
    ("summary", "Summary", Summary),
):
    _path = f"{__name__}.{_module}"
    globals()[_module] = sys.modules.setdefault(_path, ModuleType(_path))
    setattr(globals()[_module], _name, _class)
__path__: list[str] = []

# A prediction named the functions that give its errors and limits. Only their names are read.
for _name in ("_probability_error", "_probability_limits", "_quantile_limits", "_wald_limits"):
    vars(importlib.import_module("csregression._inference.prediction")).setdefault(
        _name, type(_name, (_Fields,), {})
    )
