"""Where pickles of version 0.1 look for their classes. Nothing else may use this module.

A pickle names each class's module, so these names must stay importable for good.
"""

import sys
from types import ModuleType, SimpleNamespace

from csregression._models.bandwidth_selection import BandwidthSelection
from csregression._models.bootstrap_results import BootstrapResults
from csregression._models.marginal_effects import MarginalEffects


class _Fields(SimpleNamespace):
    """Takes a record's fields, for the `__setstate__` of the object that held it."""


for _module, _name, _class in (
    ("resampled", "BootstrapResults", BootstrapResults),
    ("effects", "MarginalEffects", MarginalEffects),
    ("selection", "BandwidthSelection", BandwidthSelection),
    ("estimates", "Estimates", _Fields),
):
    sys.modules[f"{__name__}.{_module}"] = ModuleType(f"{__name__}.{_module}")
    setattr(sys.modules[f"{__name__}.{_module}"], _name, _class)
__path__: list[str] = []
