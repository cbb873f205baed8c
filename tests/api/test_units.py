"""Answers in the units of the column that the formula transforms."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from support import collected_warnings, refused, warned

from csregression import CurrentStatusLM, CurrentStatusResults, CurrentStatusWarning
from csregression import IntervalCensoredLM as Intervals

pytestmark = pytest.mark.filterwarnings("ignore::csregression.InterceptWarning")
PEOPLE = {"x": [-0.5, 0.5]}


def signed_root(value):
    return np.sign(value) * np.abs(value) ** 0.5


#: T as a formula writes it, its exact inverse, and the centre and the scale of Y.
SCALES = [
    ("np.log(bid)", np.exp, 2, 1),
    ("np.log10(bid)", lambda t: 10**t, -7, 1),
    ("np.log(bid - 2000)", lambda t: 2000 + np.exp(t), 1, 0.3),
    ("np.log1p(bid)", np.expm1, 0, 0.5),
    ("np.sqrt(bid)", np.square, 4, 1),
    ("I(bid**2)", np.sqrt, 50, 10),
    ("I(-1 / bid)", lambda t: -1 / t, -5, 1),
    ("I(bid / 12 - 3)", lambda t: 12 * (t + 3), 0, 1),
    ("special.boxcox(bid, 0.25)", lambda t: special.inv_boxcox(t, 0.25), 0, 1),
    ("special.boxcox(bid, -0.5)", lambda t: special.inv_boxcox(t, -0.5), 0, 0.4),
    ("special.logit(bid)", special.expit, 0, 1),
    ("np.arcsinh(bid)", np.sinh, 0, 2),
    ("signed_root(bid)", lambda t: t * np.abs(t), 1, 1),
    ("bid", lambda t: t, 0, 1),
]


def survey(inverse=np.exp, centre=2, scale=1):
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=800), rng.uniform(-3.5, 3.5, 800)
    no = 0.7 * x + rng.normal(size=800) <= t
    return pd.DataFrame({"no": no, "x": x, "bid": inverse(centre + scale * t)})


def fit(code="np.log(bid)", data=None):
    data = survey() if data is None else data
    return CurrentStatusLM.from_formula(f"no ~ x | {code}", data).fit(check=False)


def brackets(formula="np.log(min) + np.log(max) ~ x"):
    rng, cuts = np.random.default_rng(0), np.array([0, 2, 4, 8, 12, 20, np.inf])
    x = rng.normal(size=800)
    place = cuts.searchsorted(np.exp(2 + 0.5 * x + 0.5 * rng.normal(size=800)))
    data = {"x": x, "min": cuts[place - 1], "max": cuts[place]}
    return Intervals.from_formula(formula, data).fit(check=False)


def table(res, which="quantile", **options):
    return res.get_prediction(PEOPLE, which, **options).summary_frame()


@pytest.mark.parametrize(("code", "inverse", "centre", "scale"), SCALES, ids=lambda v: str(v)[:25])
def test_true_is_the_exact_inverse(code, inverse, centre, scale):
    res = fit(code, survey(inverse, centre, scale))
    bounds = (centre - 2 * scale, centre + 2 * scale)
    for asked in (
        {"q": [0.2, 0.7]},
        {"which": "restricted_mean", "bounds": bounds},
        {"which": "hazard", "censor": centre + 0.5 * scale},
    ):
        actual, expected = (table(res, back_transform=back, **asked) for back in (True, inverse))
        # The table's slope, which a hazard needs, has fewer digits than its values. A limit near
        # zero has no relative error to speak of, and is compared in standard errors.
        assert_allclose(
            actual, expected, 1e-4 if "censor" in asked else 1e-5, 1e-4 * expected["se"].min()
        )


def test_true_undoes_what_a_transform_learnt():
    expected = table(fit(), back_transform=np.exp)
    assert_allclose(
        table(fit("standardize(np.log(bid))"), back_transform=True), expected, rtol=1e-3
    )


def test_true_reaches_as_far_as_the_function():
    res = fit()
    actual, expected = (
        table(res, "mean", back_transform=back, extrapolate=True) for back in (True, np.exp)
    )
    assert_allclose(actual.astype(float), expected.astype(float), rtol=1e-6)


@pytest.mark.parametrize("kind", [fit, brackets, lambda: brackets("root(min) + root(max) ~ x")])
def test_true_survives_saving(kind, tmp_path):
    res = kind()
    actual = res.get_prediction(PEOPLE, "quantile", back_transform=True)
    res.save(tmp_path / "fit.pkl", remove_data=True)
    loaded = CurrentStatusResults.load(tmp_path / "fit.pkl")
    assert_allclose(table(loaded, back_transform=True), actual.summary_frame())
    assert b"csregression._" not in pickle.dumps(actual)
    assert_allclose(pickle.loads(pickle.dumps(actual)).conf_int(0.2), actual.conf_int(0.2))


def root(value):
    return value**0.5


def test_true_undoes_both_ends():
    res = brackets()
    assert_allclose(table(res, back_transform=True), table(res, back_transform=np.exp))
    with refused("every threshold one fixed transform"):
        table(brackets("np.log(min) + np.log(max + 0.5) ~ x"), back_transform=True)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("np.log(bid / days)", "one column alone"),
        ("np.round(np.log(bid), 1)", "increasing function of bid"),
        ("np.log(bid / bid.max())", "increasing function of bid"),
        ("np.log(np.abs(loss))", "increasing function of loss"),
        ("np.log(-loss)", "increasing function of loss"),
    ],
)
def test_what_cannot_be_undone_is_refused_and_a_function_serves(code, cause):
    res = fit(code, survey().assign(days=1.0, loss=lambda df: -df["bid"]))
    with refused(cause):
        table(res, back_transform=True)
    assert_allclose(
        res.predict(PEOPLE, "quantile", back_transform=np.exp),
        np.exp(res.predict(PEOPLE, "quantile")),
    )


def test_arrays_know_no_transform():
    df = survey()
    with refused("built from arrays"):
        CurrentStatusLM(df["no"], df["x"], np.log(df["bid"])).fit().plot_curve(back_transform=True)


def test_the_wrong_inverse_warns():
    res = fit("np.log10(bid)")
    with pytest.warns(CurrentStatusWarning, match=r"does not undo np.log10\(bid\)"):
        table(res, back_transform=np.exp)
    assert_allclose(table(res, back_transform=True), table(fit(), back_transform=np.exp), rtol=1e-3)


@pytest.mark.parametrize("kind", [fit, brackets])
def test_a_threshold_in_the_columns_units_warns(kind):
    res = kind()
    with pytest.warns(CurrentStatusWarning) as caught:
        res.predict(PEOPLE, censor=10)
    assert "censor=10 looks like a value of" in str(caught[0].message)
    assert res.predict(PEOPLE, censor=np.log(10)).between(0.3, 0.9).all()


def test_bounds_are_advised_in_the_formulas_own_base():
    res = fit("np.log10(bid)")
    with pytest.warns(CurrentStatusWarning) as caught:
        table(res, "restricted_mean", bounds=(0, 100), back_transform=True)
    assert str(caught[0].message).endswith("(-np.inf, 2).")


def test_a_bound_is_taken_as_meant_unless_it_lies_far_beyond_the_data():
    res = fit()  # T ends near 5.5
    for upper, is_far in ((7.0, False), (10.0, True)):
        with collected_warnings() as texts:
            res.predict(PEOPLE, "restricted_mean", bounds=(-np.inf, upper))
        assert any("look like money" in text for text in texts) == is_far


@pytest.mark.parametrize(
    ("bounds", "advice"),
    [((25, np.inf), "(np.log(25), np.inf)"), ((2, 50), "(np.log(2), np.log(50))")],
)
def test_a_lower_bound_in_money_is_caught_too(bounds, advice):
    res = fit()
    with warned(advice):
        res.predict(PEOPLE, "restricted_mean", bounds=bounds)
    with warned(advice):
        res.get_margeff(which="restricted_mean", bounds=bounds)
    with collected_warnings() as texts:
        res.predict(PEOPLE, "restricted_mean", bounds=eval(advice))
    assert not any("look like money" in text for text in texts)


def test_a_function_is_held_only_where_it_stops_rising():
    res = fit("bid", survey(lambda t: t, 1, 0.8))
    low = res.predict({"x": [-2.5, -7.0]}, "quantile").to_numpy()
    assert -2 < low[0] < 0 and low[1] < -2
    for back, expected in (
        (lambda t: special.inv_boxcox(t, 0.5), [(1 + low[0] / 2) ** 2, 0]),
        (lambda t: (t + 2) ** 2, [(low[0] + 2) ** 2, 0]),
    ):
        actual = res.predict({"x": [-2.5, -7.0, 5]}, "quantile", back_transform=back)
        assert_allclose(actual[:2], expected, atol=1e-12)


def test_beyond_a_pole_lies_infinity():
    res = fit("I(-1 / bid)", survey(lambda t: -1 / t, -4, 1))
    for back in (True, lambda t: -1 / t):
        actual = res.predict({"x": [-4.0, 0, 7]}, "quantile", back_transform=back)
        assert 0 < actual[0] < actual[1] < actual[2] == np.inf


@pytest.mark.parametrize("plot", ["plot_curve", "plot_fit"])
def test_plots_take_the_columns_units_and_name(plot):
    draw = getattr(fit("np.log(bid + 1)"), plot)
    plain, moved = (draw(back_transform=back).axes[0] for back in (None, True))
    assert (plain.get_xlabel(), moved.get_xlabel()) == ("np.log(bid + 1)", "bid")
    assert_allclose(moved.lines[0].get_xdata(), np.expm1(plain.lines[0].get_xdata()), atol=1e-9)
    with refused("increasing"):
        getattr(fit("bid", survey(lambda t: t)), plot)(back_transform=lambda t: np.exp(-t))
    plt.close("all")


def test_controls_are_drawn_at_a_dose_of_zero():
    doses = [0, 1, 2, 4, 8, 16, 32]
    dead = np.array([20, 24, 45, 110, 170, 195, 200])
    data = {"dose": doses, "dead": dead, "alive": 200 - dead}
    res = CurrentStatusLM.from_formula("dead + alive ~ 1 | np.log(dose)", data, floor="1").fit()
    for back in (True, np.exp):
        drawn = res.plot_fit(back_transform=back).axes[0].lines[0]
        assert_allclose(drawn.get_xydata().T, [doses, dead / 200])
    plt.close("all")


def test_a_plain_prediction_does_not_look_for_the_inverse(monkeypatch):
    res = fit()
    expected = res.predict()
    monkeypatch.setattr("csregression._api.results.read_scale", None)
    assert_allclose(fit().predict(back_transform=False), expected)
    with refused("q= does not apply"):
        res.predict(q=False)
