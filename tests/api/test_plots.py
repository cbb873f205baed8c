import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from statsmodels.stats.proportion import proportion_confint
from support import collected_warnings, fit, refused

from csregression import CurrentStatusLM, IntervalCensoredLM, split_ends
from csregression.datasets import simulate_intervals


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
    with collected_warnings():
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


def test_the_bars_are_wilsons_intervals_of_the_weighted_shares(df, ax):
    df["w"] = 1.0 + 3 * df["delta"] * df["x2"]
    fit("delta ~ x1 + x2 | T", df, sample_weights="w").plot_fit(bins=1, ax=ax)
    share, size = (
        np.average(df["delta"], weights=df["w"]),
        df["w"].sum() ** 2 / (df["w"] ** 2).sum(),
    )
    assert line(ax, "observed")[1] == pytest.approx(share)
    expected = proportion_confint(share * size, size, method="wilson")
    np.testing.assert_allclose(ax.collections[0].get_segments()[0][:, 1], expected)


def test_clusters_of_copies_leave_the_bars_as_they_were(df, res, ax):
    copies = df.assign(id=df.index).loc[df.index.repeat(4)]
    model = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", copies)
    for each in (res, model.fit(cov_type="cluster", cov_kwds={"groups": "id"})):
        each.plot_fit(bins=1, ax=ax)
    once, clustered = (np.ptp(bars.get_segments()[0][:, 1]) for bars in ax.collections)
    assert clustered == pytest.approx(once, rel=0.01)


def test_the_bins_lie_where_f_rises(ax):
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 80, 5000)
    CurrentStatusLM(rng.normal(13, 1.3, 5000) <= age, None, age).fit().plot_fit(ax=ax)
    assert (abs(line(ax, "observed")[0] - 13) < 3).sum() >= 6


def test_the_legend_covers_no_data(res, ax):
    res.plot_fit("g", ax=ax).draw_without_rendering()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


def dose_groups(**terms):
    data = pd.DataFrame({"g": np.repeat(["a", "b"], 5), "dose": np.tile([0, 1, 10, 100, 1000], 2)})
    data["dead"] = [2, 6, 15, 27, 30, 1, 3, 7, 18, 28]
    formula = "dead + I(30 - dead) ~ g | np.log(dose)"
    return data, CurrentStatusLM.from_formula(formula, data, floor="1", **terms).fit()


def test_the_figure_for_a_paper_has_points_bands_a_log_axis_and_controls_at_zero(ax):
    data, res = dose_groups()
    res.plot_curve(by="g", points=True, complement=True, ax=ax)
    dots = [drawn.get_xydata() for drawn in ax.lines if drawn.get_linestyle() == "None"]
    np.testing.assert_allclose(np.vstack(dots), np.c_[data["dose"], 1 - data["dead"] / 30], 1e-6)
    assert ax.get_xscale() == "symlog" and ax.get_xticks()[0] == 0 and ax.get_xlabel() == "dose"
    doses, alive = line(ax, "g = b")
    found = res.get_prediction({"g": ["b"] * 200, "dose": doses}, "response")
    np.testing.assert_allclose(alive, 1 - found.predicted, atol=1e-6)
    band = ax.collections[-2].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(1 - found.conf_int().min(), abs=1e-4)


def test_a_curve_with_points_is_the_average_over_its_own_rows(df, res, ax):
    res.plot_curve(by="x2", points=True, ax=ax)
    thresholds, shares = line(ax, "x2 = 1")
    own = res.predict(df[df["x2"] == 1], censor=thresholds[20], average=True)
    assert shares[20] == pytest.approx(own.item()) and ax.get_xscale() == "linear"


def test_every_bid_is_shown(ax):
    data = simulate_intervals("bids", 500, rng=0).data
    model = IntervalCensoredLM.from_formula("delta1 + delta2 ~ x1 | T1 + T2", data)
    model.fit().plot_fit(ax=ax)
    np.testing.assert_allclose(line(ax, "observed")[0], np.unique(data[["T1", "T2"]]))


@pytest.mark.parametrize("intervals", [False, True])
def test_residuals_show_a_missing_square_and_nothing_once_it_is_there(intervals, ax):
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=3000), rng.uniform(-3, 5, 3000)
    y = x + 0.4 * x**2 + rng.normal(size=3000)
    data = {"x": x, "t": t, "d": y <= t, "lo": np.floor(y), "hi": np.floor(y) + 1}
    model, formula = (
        (IntervalCensoredLM, "lo + hi ~ {}") if intervals else (CurrentStatusLM, "d ~ {} | t")
    )
    for terms in ("x", "x + I(x**2)"):
        model.from_formula(formula.format(terms), data).fit(check=False).plot_residuals("x", ax=ax)
    wrong, right = (drawn.get_ydata() for drawn in ax.lines if drawn.get_marker() == "o")
    assert np.abs(wrong).max() > 4 and 0.6 < right.std() < 1.3


def test_a_second_law_on_the_same_axes_can_be_told_apart(df):
    ax = Figure().subplots()
    model = CurrentStatusLM.from_formula("delta ~ x1 | T", df)
    ranges = set()
    for dist in (None, "normal"):
        model.fit(dist=dist).plot_curve(ax=ax)
        ranges.add(ax.get_xlim())
    assert len(ranges) == 1
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["F unknown", "95% pointwise band", "normal law"]
    assert [(line.get_color(), line.get_linestyle()) for line in ax.lines] == [
        ("C0", "-"),
        ("C1", "--"),
    ]


def test_the_axes_take_the_users_own_names(ax):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"bid": rng.choice([5, 10, 20, 40], 300), "days": rng.lognormal(3, 1, 300)})
    data["says"] = np.where(data["days"] > data["bid"], "yes", "no")
    data["pay"] = pd.cut(data["days"], [0, 10, 20, 40, np.inf]).astype(str)
    values = split_ends(data["days"], limits=(None, 50))
    brackets = pd.DataFrame({"lo": pd.cut(data["days"], [0, 10, 20, 40, np.inf], labels=False)})
    brackets["up"] = brackets["lo"] + 1
    one = CurrentStatusLM.from_formula("says ~ 1 | np.log(bid)", data, event="no")
    two = IntervalCensoredLM.from_formula
    drawn = [
        (one, {"which": "survival", "points": True}, ("bid", "share with says = yes")),
        (
            two("np.log(lower) + np.log(upper) ~ 1", data.join(values)),
            {},
            ("np.log(days)", "share at or below"),
        ),
        (two("lo + up ~ 1", data.join(brackets)), {"complement": True}, ("pay", "share above")),
        (two("age_lo + age_up ~ 1", brackets.add_prefix("age_")), {}, ("age", "share at or below")),
    ]
    for model, options, labels in drawn:
        ax.clear()
        model.fit(dist="normal", check=False).plot_curve(ax=ax, **options)
        assert (ax.get_xlabel(), ax.get_ylabel()) == labels


def dots(ax):
    return next(drawn for drawn in ax.lines if drawn.get_linestyle() == "None").get_xydata().T


def test_single_animals_are_pooled_into_shares(ax):
    rng = np.random.default_rng(0)
    day = np.append(np.arange(400, 700, 17), [730] * 32)
    died = rng.random(50) < (day - 380) / 500
    with collected_warnings():
        res = CurrentStatusLM(died, None, day).fit(dist="logistic")
    res.plot_curve(points=True, ax=ax)
    expected = [died[:5].mean(), died[5:10].mean(), died[10:15].mean(), died[15:].mean()]
    np.testing.assert_allclose(dots(ax)[1], expected)


@pytest.mark.parametrize("as_ends", [False, True])
def test_a_true_model_follows_its_points_where_t_depends_on_x(as_ends, ax):
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    t = x + 0.5 * rng.normal(size=4000)
    below = 1.1 * x + 0.5 * rng.normal(size=4000) <= t
    ends = np.where(below, -np.inf, t), np.where(below, t, np.inf)
    model = IntervalCensoredLM(*ends, x) if as_ends else CurrentStatusLM(below, x, t)
    model.fit(dist="normal", check=False).plot_curve(points=True, ax=ax)
    assert "for the rows at each" in ax.lines[0].get_label()
    # Each point has an error of under 0.03.
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, dots(ax), atol=0.09)


def test_a_second_fit_takes_the_axis_of_the_first_and_extends_it(ax):
    data, first = dose_groups()
    formula = "dead + I(30 - dead) ~ 1 | np.log(dose)"
    second = CurrentStatusLM.from_formula(formula, data.eval("dose = 10 * dose"), floor="1").fit()
    first.plot_curve(points=True, ax=ax)
    labels = ax.get_xlabel(), ax.get_ylabel()
    second.plot_curve(ax=ax)
    places = ax.transData.transform([(dose, 0) for dose in 10.0 ** np.arange(5)])[:, 0]
    np.testing.assert_allclose(np.diff(places, 2), 0, atol=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == labels
    assert ax.get_xlim()[1] > line(ax, "fit 2 (F unknown)")[0].max() > 5000
    assert ax.lines[0].get_label() == "fit 1 (F unknown)"


def test_rare_events_fill_the_axes(ax):
    counts = np.column_stack([[2, 5, 11, 19, 30], [990, 1010, 1005, 970, 950]])
    CurrentStatusLM(counts, None, np.arange(5.0)).fit(dist="normal").plot_curve(points=True, ax=ax)
    assert 0.03 < ax.get_ylim()[1] < 0.06
