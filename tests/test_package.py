import ast
import graphlib
import inspect
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import refused

import csregression
from csregression.datasets import DESIGNS, simulate

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "csregression"
ARRAYS = [
    "_core",
    "_curves",
    "_inference",
    "_engines.protocol",
    "_engines.spline",
    "_engines.threshold",
    "_engines.parametric",
    "_engines",
]
LAYERS = [
    *ARRAYS,
    "_reading.columns",
    "_reading.formulas",
    "_reading",
    "_prediction",
    "_diagnostics",
    "_storing",
    "_presenting",
    "_api",
]
#: All that the rest of the package may import of the engines.
DOORS = {"_engines.protocol", "_engines.choice", "_engines.paper"}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.glob("_*/**/*.py")
    if path.stem != "__init__"
}


def imported_by(module):
    """Return all that a module imports, the package's own names without its prefix."""
    names = set()
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return {name.removeprefix("csregression.") for name in names}


def layer_of(module):
    return next(layer for layer in LAYERS if f"{module}.".startswith(f"{layer}."))


def test_imports_point_one_way():
    for module in MODULES:
        layer = layer_of(module)
        imported = imported_by(module)
        for other in imported & MODULES.keys():
            assert LAYERS.index(layer_of(other)) <= LAYERS.index(layer), f"{module} imports {other}"
        if layer in ARRAYS:
            libraries = {name.partition(".")[0] for name in imported}
            assert not libraries & {"pandas", "patsy", "statsmodels"}, module


def test_the_engines_are_reached_only_through_their_doors():
    insides = {module for module in MODULES if module.startswith("_engines.")} - DOORS
    for module in MODULES:
        if not module.startswith("_engines."):
            assert not imported_by(module) & insides, module


def test_no_modules_import_each_other():
    graph = {module: imported_by(module) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(graph)


def test_no_class_name_means_two_things():
    names = Counter(
        node.name
        for tree in MODULES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_no_module_name_means_two_things():
    """The engines have parallel parts, which share their names."""
    names = Counter(name.rpartition(".")[2] for name in MODULES if not name.startswith("_engines"))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("from csregression import *", {"matplotlib", "dask", "distributed"}),
        ("import csregression._engines.threshold.bootstrap", {"pandas", "statsmodels"}),
    ],
)
def test_imports_stay_light(statement, unwanted):
    script = f"{statement}\nimport sys\nprint(*sys.modules)"
    assert not unwanted & set(
        subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )


def test_everything_public_is_documented(res):
    returned = [res.error_dist, res.get_margeff(), res.get_prediction(), res.bootstrap(2, rng=0)]
    for kind in (csregression.CurrentStatusLM, type(res), *map(type, returned)):
        assert getattr(csregression, kind.__name__) is kind
        members = [member for name, member in inspect.getmembers(kind) if not name.startswith("_")]
        assert all(inspect.getdoc(member) for member in [kind, *members])


@pytest.mark.parametrize("design", DESIGNS)
def test_simulations_are_seeded_and_follow_their_truth(design):
    sim = simulate(design, 50_000, rng=0)
    pd.testing.assert_frame_equal(sim.data, simulate(design, 50_000, rng=0).data)
    chance = sim.error_cdf(sim.data["T"] - sim.data[sim.params.index[1:]] @ sim.params[1:])
    for rows in (chance < 0.5, chance >= 0.5):
        assert abs(np.mean((sim.data["delta"] - chance)[rows])) < 4 * 0.5 / rows.sum() ** 0.5
    with refused("design must be one of"):
        simulate(design.upper())


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/**/*.py")), ids=lambda path: path.stem
)
@pytest.mark.filterwarnings("ignore")
def test_every_example_and_study_runs(script, tmp_path, monkeypatch, capsys):
    """In this process, since a new one would spend most of its time on imports."""
    options = ["--quick", "--output", str(tmp_path)] if script.parent.name == "studies" else []
    monkeypatch.setattr(sys, "argv", [str(script), *options])
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.chdir(tmp_path)
    try:
        runpy.run_path(str(script), run_name="__main__")
    finally:
        pyplot.close("all")
    assert (
        capsys.readouterr().out
        or list(tmp_path.iterdir())
        or script.stem.endswith(("harness", "designs", "peers"))
    )
