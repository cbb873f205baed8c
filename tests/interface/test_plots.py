import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import doubts, refused

from csregression import CurrentStatusLM


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


def line(ax, label):
    return next(drawn for drawn in ax.lines if drawn.get_label() == label).get_xydata().T


def test_the_distribution(res, ax):
    assert res.plot_cdf(ax, normal=True) is ax.figure
    u, cdf = line(ax, "smoothed")
    np.testing.assert_allclose(cdf, res.error_dist.cdf(u))
    np.testing.assert_allclose(line(ax, "closest normal")[1], cdf, atol=0.1)
    assert len(ax.collections) == 1


def test_the_score(res, ax):
    res.plot_score("x2", ax=ax)
    grid, values = line(ax, "simple score")
    assert values[0] == res.model.score([res.params["x1"], grid[0]])[1] < 0 < values[-1]


def test_observed_and_fitted_shares(df, res, ax):
    res.plot_fit("g", bins=1, ax=ax)
    rows = df["g"] == "b"
    assert line(ax, "g = b: observed")[1] == pytest.approx(df["delta"][rows].mean())
    assert line(ax, "g = b: fitted")[1] == pytest.approx(res.predict()[rows].mean())
    with refused("too many"):
        res.plot_fit("x1", ax=ax)


def test_the_bandwidth_curve(res, ax):
    with doubts():
        chosen = res.model.select_bandwidth(reps=3, rng=0)
    chosen.plot(ax)
    np.testing.assert_array_equal(line(ax, "bootstrap"), [chosen.grid, chosen.mse])


def test_the_draws(res, ax):
    res.bootstrap(50, rng=0).plot("x2", ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == 50
    assert line(ax, "estimate")[0, 0] == res.params["x2"]


def test_dollar_signs_are_no_mathematics(df, ax):
    CurrentStatusLM(df["delta"], df["x1"], df["T"].rename(r"$\bid$")).fit().plot_fit(ax=ax)
    assert ax.get_xlabel() == r"\$\bid\$"


def test_without_matplotlib_the_extra_is_named(res, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"csregression\[plot\]"):
        res.plot_cdf()
