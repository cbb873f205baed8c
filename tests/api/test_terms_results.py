"""All that a result does, with a spread, a floor and a ceiling together."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from api.test_terms import TERMS, quietly, simulated
from matplotlib.figure import Figure
from scipy import integrate, special, stats
from support import collected_warnings, refused

from csregression import CurrentStatusLM, CurrentStatusResults, IntervalCensoredLM
from csregression.datasets import simulate, simulate_intervals

pytestmark = pytest.mark.filterwarnings("ignore::csregression.CurrentStatusWarning")
PEOPLE = pd.DataFrame({"x1": [-0.5, 0.7], "x2": [0, 1], "x3": [0.5, -1.0]})


@pytest.fixture(scope="module", params=["one threshold", "visits"])
def fitted(request):
    sim, build = simulated(request.param, list(TERMS), 2500)
    return quietly(build(sim.data)), sim.data


def test_predictions_are_the_documented_model(fitted):
    (res, data), (x1, x2, x3) = fitted, PEOPLE.to_numpy().T
    p, dist = res.params, res.error_dist
    median = p["Intercept"] + p["x1"] * x1 + p["x2"] * x2 + p["x3"] * x3
    scale = np.exp(
        p["spread_x2"] * (x2 - data["x2"].mean()) + p["spread_x3"] * (x3 - data["x3"].mean())
    )
    cdf = dist.cdf(p["Intercept"] + (0.8 - median) / scale)
    low, high = (
        special.expit(p["floor_Intercept"]),
        special.expit(p["ceiling_Intercept"] + p["ceiling_x2"] * x2),
    )
    np.testing.assert_allclose(res.predict(PEOPLE, censor=0.8), cdf)
    np.testing.assert_allclose(
        res.predict(PEOPLE, "response", censor=0.8), low + (high - low) * cdf
    )
    np.testing.assert_allclose(res.predict(PEOPLE, "quantile"), median, atol=2e-3)
    upper = median + scale * (dist.ppf(0.8) - p["Intercept"])
    np.testing.assert_allclose(res.predict(PEOPLE, "quantile", q=0.8), upper)
    hazard = dist.pdf(p["Intercept"] + (0.8 - median) / scale) / scale / (1 - cdf)
    np.testing.assert_allclose(res.predict(PEOPLE, "hazard", censor=0.8), hazard, rtol=0.01)
    times = np.linspace(-1, 1.5, 400)
    survival = 1 - res.predict(PEOPLE.iloc[[1] * 400], censor=times).to_numpy()
    mean = res.predict(PEOPLE, "restricted_mean", bounds=(-1, 1.5))[1]
    assert mean == pytest.approx(-1 + integrate.trapezoid(survival, times), abs=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"censor": 0.4},
        {"which": "response", "censor": 0.4},
        {"which": "restricted_mean", "bounds": (-1, 1)},
    ],
    ids=str,
)
def test_an_average_is_the_mean_of_its_rows(fitted, options):
    res, data = fitted
    options = options | {"extrapolate": True}
    assert res.predict(data, average=True, **options).item() == pytest.approx(
        res.predict(data, **options).mean(), abs=3e-4
    )
    median = res.predict(data, "quantile", average=True, extrapolate=True).item()
    assert res.predict(data, censor=median, extrapolate=True).mean() == pytest.approx(0.5, abs=5e-4)


def effects(res):
    return res.get_margeff().margeff


def numerical_error(res, quantity, step=0.01):
    """Return the delta method's error, by moving the fit along each axis of its covariance."""
    fit, curve = res._fit, res._smooth
    change = fit.terms.to_params(fit.exog_centre)

    def value(move):
        coef, theta = np.split(move, [curve.d_logit.shape[1]])
        params = fit.params + change @ theta
        moved = replace(
            curve,
            nodes=curve.nodes + params[0] - fit.params[0],
            logit=curve.logit + curve.d_logit @ coef,
            rate=curve.rate * np.exp(curve.d_log_rate @ coef),
        )
        copy = CurrentStatusResults(res.model, replace(fit, params=params), None, moved)
        return np.asarray(quantity(copy))

    values, vectors = np.linalg.eigh(curve.cov)
    axes = (vectors * np.sqrt(values.clip(0))).T[values > 1e-6 * values.max()]
    return np.linalg.norm([(value(step * a) - value(-step * a)) / (2 * step) for a in axes], axis=0)


@pytest.mark.parametrize(
    "options",
    [
        {"censor": 0.4},
        {"which": "response", "censor": 0.4},
        {"which": "response", "censor": 0.4, "average": True},
        {"which": "hazard", "censor": 0.4},
        {"which": "quantile", "q": 0.3},
        {"which": "quantile", "q": 0.3, "average": True},
        {"which": "restricted_mean", "bounds": (-1, 1)},
        None,
    ],
    ids=str,
)
def test_each_error_is_the_spread_that_moving_the_fit_gives(fitted, options):
    res = fitted[0]
    if options is None and res._fit.censoring:
        pytest.skip("for two ends, the effects' T moves with the fit")
    if options is None:
        expected = numerical_error(res, effects)
        actual = res.get_margeff().margeff_se
    else:
        expected = numerical_error(res, lambda moved: moved.predict(PEOPLE, **options))
        actual = res.get_prediction(PEOPLE, **options).se
    # A quantile's error is a quarter of its curved interval, and the tables are interpolated.
    np.testing.assert_allclose(actual, expected, rtol=0.15 if options and "q" in options else 0.04)


@pytest.mark.parametrize(
    "options",
    [
        {"which": "quantile", "q": 0.75},
        {"which": "hazard", "censor": 0.4},
        {"which": "response", "censor": 0.4},
        {"which": "restricted_mean", "bounds": (-1, 1)},
    ],
    ids=str,
)
def test_the_error_of_a_contrast_is_the_numerical_delta_methods(fitted, options):
    """The two people lie far apart in the spread's covariates, so their scales differ."""
    res = fitted[0]
    first = {"x1": [0.0], "x2": [1], "x3": [-2.0]}
    second = {"x1": [0.0], "x2": [0], "x3": [2.0]}

    def difference(moved):
        return moved.predict(first, **options) - moved.predict(second, **options)

    actual = res.get_prediction(first, **options).contrast(res.get_prediction(second, **options))
    np.testing.assert_allclose(actual.se, numerical_error(res, difference), rtol=0.04)


def test_an_exact_time_has_the_density_of_its_own_spread():
    data = simulate_intervals("partly_exact", 800, rng=0, spread={"x2": 0.8}).data
    res = IntervalCensoredLM.from_formula("lower + upper ~ x1 + x2", data, spread="x2").fit()
    exact = data.query("lower == upper and abs(lower) < 1")
    below, above = (res.predict(exact, censor=exact["upper"] + step) for step in (-0.02, 0.02))
    density = (above - below) / 0.04
    np.testing.assert_allclose(res.loglikeobs(exact), np.log(density), atol=0.03)


def test_a_response_has_the_degrees_of_freedom_of_a_floor_that_few_clusters_show():
    data = simulate("normal", 3000, rng=0, floor={"Intercept": -1}).data
    data["village"] = data.index % 40
    data["rare"] = 1 * (data["village"] < 3)
    model = CurrentStatusLM.from_formula("delta ~ x1 | T", data, floor="rare")
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "village"}, check=False)
    df = res.t_test("floor_Intercept + floor_rare").df_denom
    people = {"x1": [0.0, 0.5], "rare": [1, 1]}
    actual = res.get_prediction(people, "response", censor=0.0, average=True)
    probability = actual.predicted.item()
    logit_error = actual.se.item() / (probability * (1 - probability))
    critical = np.ptp(special.logit(actual.conf_int())) / 2 / logit_error
    assert df < 3 and critical == pytest.approx(stats.t.ppf(0.975, df))


def test_effects_pass_through_the_spread():
    sim, _ = simulated("one threshold", ["spread"], 2000)
    data = sim.data
    for spread in ("x2 + x3", "x2 + x3 + I(x1**2)"):
        res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", data, spread=spread).fit()

        def mean(res=res, **changes):
            return res.predict(data.assign(**changes), extrapolate=True).mean()

        expected = {
            x: (mean(**{x: data[x] + 0.01}) - mean(**{x: data[x] - 0.01})) / 0.02
            for x in ("x1", "x3")
        }
        expected["x2"] = mean(x2=1) - mean(x2=0)
        actual = res.get_margeff().summary_frame()["dy/dx"].to_dict()
        assert actual == pytest.approx(expected, abs=1e-3)


def test_tables_tests_and_intervals_have_every_block(fitted):
    res = fitted[0]
    text = str(res.summary())
    assert all(heading in text for heading in ("Spread (log)", "Floor (logit)", "Ceiling (logit)"))
    assert "ceiling\\_x2" in res.summary().as_latex() and "spread_x3" in res.summary().as_html()
    terms = res.wald_test_terms().table
    np.testing.assert_allclose(terms.loc[res.params.index, "pvalue"], res.pvalues)
    fieller, wald = res.conf_int(method="fieller"), res.conf_int()
    np.testing.assert_allclose(fieller[4:], wald[4:])
    assert (abs(fieller - wald).max(axis=1) < 0.5 * res.bse).all()


def test_the_bootstrap_agrees_with_the_sandwich(fitted):
    res = fitted[0]
    boot = res.bootstrap(40, rng=0)
    # Forty draws give an error to about a ninth. The median lies in a trough of one design.
    np.testing.assert_allclose(boot.bse[1:], res.bse[1:], rtol=0.4)
    assert boot.n_failed <= 2 and (abs(boot.draws.mean() - res.params) < res.bse).all()


def test_every_plot_is_drawn(fitted):
    res, data = fitted
    figures = [res.plot_cdf(ax=Figure().subplots()), res.plot_fit("x2", ax=Figure().subplots())]
    figures.append(res.plot_score("ceiling_x2", ax=Figure().subplots()))
    assert all(np.isfinite(figure.axes[0].lines[0].get_ydata()).all() for figure in figures)
    for which in ("prob", "response", "hazard"):
        times, values = (
            res.plot_curve(PEOPLE, which, ax=Figure().subplots()).axes[0].lines[1].get_data()
        )
        np.testing.assert_allclose(values, res.predict(PEOPLE.iloc[[1] * 200], which, censor=times))


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_loaded_result_is_the_saved_one(fitted, tmp_path, remove_data):
    res = fitted[0]
    res.save(tmp_path / "fit.pkl", remove_data)
    loaded = CurrentStatusResults.load(tmp_path / "fit.pkl")
    assert str(loaded.summary()) == str(res.summary())
    actual = res.get_prediction(PEOPLE, "response", censor=0.3)
    for other in (
        loaded.get_prediction(PEOPLE, "response", censor=0.3),
        pickle.loads(pickle.dumps(actual)),
    ):
        pd.testing.assert_frame_equal(other.summary_frame(), actual.summary_frame())
    if not remove_data:
        np.testing.assert_allclose(quietly(loaded.model).params, res.params)


def test_what_has_no_meaning_is_refused(fitted):
    res = fitted[0]
    with refused("no NPMLE"):
        res.error_dist.mean_bounds(-9, 9)
    if isinstance(res.model, CurrentStatusLM):
        for call in (
            lambda m: m.score([1, 0, 0]),
            lambda m: m.loglike([1, 0, 0]),
            lambda m: m.select_bandwidth(),
        ):
            with refused("kernel and NPMLE"):
                call(res.model)
        for options in (
            {"method": "plugin"},
            {"method": "profile"},
            {"bandwidth": 1.0},
            {"trim": 0.1},
            {"orthogonalize": False},
        ):
            with refused("F is a spline"):
                res.model.fit(**options)


def test_a_fit_may_start_anywhere_near(fitted):
    res = fitted[0]
    again = res.model.fit(start_params=res.params + 0.5 * res.bse, cov_type="none", check=False)
    assert (abs(again.params - res.params) / res.bse).max() < 0.1 and again.bse.isna().all()
    assert again.specification_test().pvalue == pytest.approx(
        res.specification_test().pvalue, abs=0.05
    )


def test_the_response_of_a_known_range_is_abbotts(df):
    with collected_warnings():
        res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit(
            response_range=(0.02, 0.97)
        )
    state, probability = (
        res.get_prediction(df.head(3), w).summary_frame() for w in ("prob", "response")
    )
    np.testing.assert_allclose(probability, 0.95 * state + [0.02, 0, 0.02, 0.02])


def test_a_response_is_no_vaguer_than_its_parts():
    table = {"lo": [2, 3, 4, 5, 9, 18], "hi": [3, 4, 5, 6, 10, np.inf], "n": [1, 30, 2, 1, 1, 15]}
    res = IntervalCensoredLM.from_formula("lo + hi ~ 1", table, freq_weights="n", ceiling="1").fit()
    for time in (2.1, 2.5, 3.5, 9):
        probability, state = (res.get_prediction({}, w, censor=time) for w in ("response", "prob"))
        (low, high), most = probability.conf_int()[0], special.expit(res.conf_int().iloc[-1, 1])
        assert low <= probability.predicted.item() <= high <= most * state.conf_int()[0, 1] + 1e-9


def test_a_spread_does_not_bound_a_quantile_that_f_never_reaches():
    rng, bounded = np.random.default_rng(0), 0
    for _ in range(30):
        x, t = rng.normal(size=850), rng.uniform(-3, 6, 850)
        y = np.where(rng.random(850) < 0.89, x + np.exp(0.3 * x) * rng.normal(size=850), np.inf)
        res = CurrentStatusLM(y <= t, x, t, spread=x).fit(check=False)
        limits = res.get_prediction([[0.0]], "quantile", q=[0.7, 0.9], extrapolate=False).conf_int()
        assert np.isfinite(limits[0]).all()
        bounded += np.isfinite(limits[1, 1])
    # At 2.5% a sample, more than three of thirty has a probability below 1%.
    assert bounded <= 3
