"""A random intercept, against a slow literal integral, and all that can be asked of one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import collected_warnings, notes, refused, warned

from csregression import CurrentStatusLM, IntervalCensoredLM

one, two = CurrentStatusLM.from_formula, IntervalCensoredLM.from_formula
LAWS = {"normal": stats.norm, "logistic": stats.logistic, "extreme_min": stats.gumbel_l}
GRID = np.linspace(-7, 7, 561)
GRID_WEIGHTS = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()
BY_SUBJECT = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}


def panel(subjects=60, rows=6, sd=1.0, seed=0):
    rng = np.random.default_rng(seed)
    size = subjects * rows
    data = pd.DataFrame({"id": np.arange(subjects).repeat(rows), "x": rng.normal(size=size)})
    data = data.assign(g=data["id"] % 2, t=rng.uniform(-4, 5, size), village=data["id"] // 3)
    data["u"] = sd * rng.normal(size=subjects)[data["id"]]
    y = data["x"] + 0.5 * data["g"] + data["u"] + rng.normal(size=size)
    is_exact, is_never = data.index % 3 == 0, rng.random(size) < 0.15
    lower = np.where(is_exact, y, np.floor(y)).clip(max=2)
    upper = np.where(y > 2, np.inf, np.where(is_exact, y, np.floor(y) + 1))
    return data.assign(
        d=y <= data["t"], cured=(y <= data["t"]) & ~is_never, lower=lower, upper=upper, y=y
    )


ROWS = panel()


def literal_loglikes(p, data, dist, outcome):
    """Return each subject's log likelihood. The last of the parameters is the deviation of u."""
    mean = (p["Intercept"] + p["x"] * data["x"] + p["g"] * data["g"]).to_numpy()[:, None]
    scale = np.exp(p["spread_Intercept"] + p.get("spread_g", 0) * data["g"]).to_numpy()[:, None]
    law = LAWS[dist](mean + p["sd"] * GRID, scale)
    if outcome == "ends":
        lower, upper = data[["lower"]].to_numpy(), data[["upper"]].to_numpy()
        rows = np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper))
    else:
        response = law.cdf(data[["t"]].to_numpy()) * expit(p.get("ceiling_Intercept", np.inf))
        rows = np.where(data[[outcome]], response, 1 - response)
    return np.log(
        pd.DataFrame(rows).groupby(data["id"].to_numpy()).prod() @ GRID_WEIGHTS
    ).to_numpy()


def fitted(dist, outcome, data=ROWS, options=None, **built):
    if outcome == "ends":
        model = two("lower + upper ~ x + g", data, random="id", **built)
    else:
        model = one(f"{outcome} ~ x + g | t", data, random="id", **built)
    return model.fit(dist=dist, check=False, **options or {})


def with_sd(res):
    return pd.concat([res.params, pd.Series({"sd": res.variance_components().iloc[0, 0]})])


@pytest.mark.parametrize(
    ("dist", "outcome", "terms"),
    [
        ("normal", "ends", {}),
        ("extreme_min", "ends", {"spread": "g"}),
        ("logistic", "cured", {"ceiling": "1"}),
    ],
)
def test_the_maximum_and_its_errors_are_those_of_the_literal_integral(dist, outcome, terms):
    data = panel(40, 10)
    res = fitted(dist, outcome, data, **terms)
    at = with_sd(res)

    def loglike(values):
        return literal_loglikes(pd.Series(values, at.index), data, dist, outcome).sum()

    cov = np.linalg.inv(-approx_hess(at.to_numpy(), loglike))
    step = cov @ approx_fprime(at.to_numpy(), loglike, centered=True)
    errors = np.sqrt(cov.diagonal())
    assert abs(res.llf - loglike(at)) < 1e-3 and np.abs(step / errors).max() < 2e-3
    np.testing.assert_allclose(res.bse, errors[:-1], rtol=2e-3)


def test_the_nodes_grow_until_a_high_correlation_is_integrated():
    data = panel(40, 30, sd=3.0)
    res = fitted("normal", "d", data)
    assert res._fit.random.nodes > 15
    assert res.llf == pytest.approx(
        literal_loglikes(with_sd(res), data, "normal", "d").sum(), abs=5e-3
    )


def test_survey_weights_count_whole_subjects():
    weighted = ROWS.eval("w = 1 + g")
    copies = pd.concat([ROWS, ROWS.query("g == 1").eval("id = id + 100")], ignore_index=True)
    res = fitted("logistic", "d", weighted, sample_weights="w")
    np.testing.assert_allclose(with_sd(res), with_sd(fitted("logistic", "d", copies)), atol=1e-3)
    assert res.cov_type == "cluster" and res.anova()["test"].eq("score F").all()
    with refused("the same in all of a subject's rows"):
        fitted("logistic", "d", ROWS.eval("w = 1 + (x > 0)"), sample_weights="w")


def test_coarser_clusters_sum_the_subjects_scores():
    data = panel(300, 3)
    plan = {"cov_type": "cluster", "cov_kwds": {"groups": "village"}}
    res = fitted("normal", "d", data, plan)
    at = with_sd(res)

    def loglikes(values):
        return literal_loglikes(pd.Series(values, at.index), data, "normal", "d")

    scores = approx_fprime(at.to_numpy(), loglikes, centered=True)
    totals = scores.reshape(-1, 3, len(at)).sum(axis=1)
    bread = np.linalg.inv(approx_hess(at.to_numpy(), lambda values: loglikes(values).sum()))
    # The jackknife adds a few per cent with a hundred clusters.
    np.testing.assert_allclose(
        res.bse, np.diag(bread @ totals.T @ totals @ bread)[:-1] ** 0.5, 0.04
    )
    with refused("lie in several clusters"):
        fitted("normal", "d", data, {"cov_type": "cluster", "cov_kwds": {"groups": data.index % 7}})


@pytest.mark.parametrize("dist", ["normal", None])
def test_a_variance_of_zero_is_an_ordinary_result(dist):
    data = panel(sd=0.0)
    # Without its mean, a subject's rows differ more than independent ones would.
    data["y"] -= (data["y"] - data["x"] - data["g"] / 2).groupby(data["id"]).transform("mean")
    data = data.assign(lower=data["y"], upper=data["y"])
    res = fitted(dist, "ends", data)
    plain = two("lower + upper ~ x + g", data).fit(dist=dist, check=False)
    np.testing.assert_allclose(res.params, plain.params, atol=0.02 * plain.bse.min())
    table = res.variance_components()
    assert not table.loc[["sd_random", "icc"], ["estimate", "ci_lower"]].any(axis=None)
    assert 0 <= table.loc["icc", "ci_upper"] < 0.2 and not res.random_effects.any()
    assert "p = 0.5000" in notes(res)
    assert np.isfinite(res.get_prediction(which="quantile", by={"id": [3]}).conf_int()).all()


def test_the_test_of_the_variance_allows_for_the_boundary():
    data = panel(sd=0.5)
    res, plain = fitted("normal", "d", data), one("d ~ x + g | t", data).fit(dist="normal")
    statistic, pvalue, df = res.compare_lr_test(plain)
    assert (pvalue, df) == (pytest.approx(stats.chi2.sf(statistic, 1) / 2), 1)
    assert f"p = {pvalue:.4f}" in notes(res) and res.aic == pytest.approx(10 - 2 * res.llf)
    smaller = one("d ~ x | t", data, random="id").fit(dist="normal")
    assert res.anova().loc["g", "statistic"] == pytest.approx(
        res.compare_lr_test(smaller)[0], abs=1e-3
    )
    with refused("less some of its terms"):
        plain.compare_lr_test(smaller)


def test_the_null_keeps_the_random_intercept():
    res = fitted("normal", "d")
    events = ROWS.groupby("id")["d"].sum().to_numpy()[:, None]

    def minus_loglike(p):
        chance = stats.norm.cdf(p[0] + p[1] * GRID)
        return -np.log(chance**events * (1 - chance) ** (6 - events) @ GRID_WEIGHTS).sum()

    best = optimize.minimize(minus_loglike, [0, 0.5], method="Nelder-Mead")
    assert (res.llnull, res.df_model) == (pytest.approx(-best.fun, abs=1e-3), 3)


@pytest.mark.parametrize("terms", [{}, {"spread": "g"}])
def test_predictions_describe_the_population(terms):
    res = fitted("extreme_min", "ends", **terms)
    at, person = with_sd(res), {"x": [0.3], "g": [1]}
    with_params = res._fit.random.cov_with_params
    cov = np.block([[res.cov_params().to_numpy(), with_params[:-1, None]], [with_params]])

    def law(values):
        p = pd.Series(values, at.index)
        scale = np.exp(p["spread_Intercept"] + p.get("spread_g", 0))
        return stats.gumbel_l(p["Intercept"] + 0.3 * p["x"] + p["g"] + p["sd"] * GRID, scale)

    def quantile(values, q):
        return optimize.brentq(lambda y: law(values).cdf(y) @ GRID_WEIGHTS - q, -30, 30, xtol=1e-13)

    y = np.linspace(0, 2, 401)[:, None]
    literal = [
        ({"censor": 1.5}, lambda p: law(p).cdf(1.5) @ GRID_WEIGHTS),
        ({"which": "quantile", "q": 0.1}, lambda p: quantile(p, 0.1)),
        ({"which": "mean"}, lambda p: law(p).mean() @ GRID_WEIGHTS),
        (
            {"which": "hazard", "censor": 1.5},
            lambda p: law(p).pdf(1.5) @ GRID_WEIGHTS / (law(p).sf(1.5) @ GRID_WEIGHTS),
        ),
        (
            {"which": "restricted_mean", "bounds": (0, 2)},
            lambda p: law(p).sf(y[1:] - 0.0025).mean(axis=0) @ GRID_WEIGHTS * 2,
        ),
    ]
    for asked, function in literal:
        found = res.get_prediction(person, **asked)
        gradient = approx_fprime(at.to_numpy(), function, centered=True)
        np.testing.assert_allclose(found.predicted, function(at.to_numpy()), rtol=1e-4)
        np.testing.assert_allclose(found.se, np.sqrt(gradient @ cov @ gradient), rtol=1e-3)


@pytest.mark.parametrize("outcome", ["d", "ends"])
def test_with_f_unknown_the_slopes_are_those_clustered_by_subject(outcome):
    data = panel(200, 8)
    res = fitted(None, outcome, data)
    plain = two("lower + upper ~ x + g", data) if outcome == "ends" else one("d ~ x + g | t", data)
    clustered = plain.fit(check=False, **BY_SUBJECT)
    pd.testing.assert_frame_equal(res.conf_int(), clustered.conf_int())
    # The errors are normal, so the copula is the probit's model.
    normal = fitted("normal", outcome, data)
    table = normal.variance_components()
    half_width = (table["ci_upper"] - table["ci_lower"]) / 2
    assert ((res.variance_components() - table)["estimate"].abs() < half_width).all()
    assert np.corrcoef(res.random_effects, normal.random_effects)[0, 1] > 0.98
    with warned("compares only models with F unknown"):
        assert res.aic == clustered.aic


@pytest.mark.parametrize("dist", ["normal", None])
def test_each_subjects_own_threshold(dist):
    data = panel(100, 20).assign(id=lambda rows: "s" + rows["id"].astype(str))
    res = fitted(dist, "ends", data)
    person = {"x": [0.0], "g": [0]}
    with collected_warnings():
        own = pickle.loads(pickle.dumps(res.get_prediction(person, "quantile", by="id")))
        in_own_rows = res.predict(by={"id": ["s7"]}, censor=0.5)
    middle = res.predict(person, "quantile").item()
    np.testing.assert_allclose(own.predicted, middle + res.random_effects, atol=5e-3)
    truth = data.groupby("id")["u"].first().to_numpy()
    lower, upper = own.conf_int().T
    assert ((lower < truth) & (truth < upper)).mean() > 0.88 and (upper - lower).mean() < 1.5
    assert abs(in_own_rows.item() - (data.query("id == 's7'")["y"] <= 0.5).mean()) < 0.15
    with refused("For a new subject"):
        res.predict(by={"id": ["nobody"]}, censor=0)
    with refused("leave id out of by"):
        res.get_margeff(by="id")


@pytest.mark.parametrize("dist", ["logistic", None])
def test_the_bootstrap_draws_subjects_and_figures_and_files_work(dist, tmp_path):
    res = fitted(dist, "d", panel(50, 10, sd=2.0))
    # Rows drawn one by one would give the subject's covariate half this error.
    ratio = res.bootstrap(40, rng=0).bse["g"] / res.bse["g"]
    assert 0.7 < ratio < 1.4
    for draw in (res.plot_cdf, res.plot_fit, res.plot_residuals, res.plot_score):
        assert draw(ax=Figure().subplots()).axes[0].lines
    ax = res.plot_curve(by={"id": [1, 2]}, points=True, ax=Figure().subplots()).axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["id = 1", "id = 2"]
    res.save(tmp_path / "fit.pkl", remove_data=True)
    loaded = type(res).load(tmp_path / "fit.pkl")
    pd.testing.assert_frame_equal(loaded.variance_components(), res.variance_components())
    pd.testing.assert_series_equal(loaded.random_effects, res.random_effects)
    assert "No. Subjects: 50" in notes(loaded)


def test_arrays_missing_ids_and_counts():
    data = ROWS.assign(id=ROWS["id"].where(ROWS.index != 5), n=1 + ROWS.index % 2)
    res = fitted("normal", "d", data, freq_weights="n")
    assert "Rows dropped (missing): 1" in notes(res)
    rows = data.dropna().loc[lambda kept: kept.index.repeat(kept["n"])].reset_index()
    model = CurrentStatusLM(rows["d"], rows[["x", "g"]], rows["t"], random=rows["id"])
    np.testing.assert_allclose(with_sd(model.fit(dist="normal")), with_sd(res)[1:], atol=1e-4)


def test_what_has_no_meaning_is_refused():
    res = fitted("normal", "d")
    attempts = {
        "Random slopes": lambda: one("d ~ x | t", ROWS, random="x | id"),
        "crossed effects": lambda: one("d ~ x | t", ROWS, random=["id", "village"]),
        "random='name'": lambda: one("d ~ x + (1 | id) | t", ROWS),
        "Every subject has one": lambda: one("d ~ x | t", ROWS, random=ROWS.index),
        "Omit one": lambda: res.model.fit(dist="normal", scale="X2"),
        "rows as independent": lambda: res.model.fit(dist="normal", cov_type="expected"),
        "kind='pairs'": lambda: res.bootstrap(kind="smooth"),
        "no loglikeobs": res.loglikeobs,
        "no deviance": lambda: res.deviance,
        "random='subject'": lambda: one("d ~ x | t", ROWS).fit().variance_components(),
    }
    for words, attempt in attempts.items():
        with refused(words):
            attempt()


def test_subjects_whose_rows_all_agree_get_a_warning_and_sound_slopes():
    data = panel(100, 3).eval("d = u + g <= t")
    model = one("d ~ g | t", data, random="id")
    with warned("all but agree"):
        res = model.fit(dist="normal")
    clustered = one("d ~ g | t", data).fit(dist="normal", **BY_SUBJECT)
    np.testing.assert_allclose(res.conf_int()[:2], clustered.conf_int()[:2], atol=0.25)


def test_near_a_correlation_of_one_the_lower_limit_is_the_literal_profiles():
    data = panel(60, 4, sd=3.5, seed=1)
    with collected_warnings():
        res = one("d ~ x + g | t", data, random="id").fit(dist="normal", check=False)
    limits = res.variance_components()
    icc = limits.loc["icc", "ci_lower"]

    def minus_loglike(values):
        p = pd.Series(values, res.params.index)
        p["sd"] = np.exp(p["spread_Intercept"]) * np.sqrt(icc / (1 - icc))
        return -literal_loglikes(p, data, "normal", "d").sum()

    held = optimize.minimize(minus_loglike, res.params + [0, 0, 0, 0.5], tol=1e-3)
    # The profile is interpolated between ratios that halve.
    assert np.sqrt(2 * (res.llf + held.fun)) == pytest.approx(2.0, abs=0.1)
    assert limits.loc["sd_random", "ci_lower"] > limits.loc["sd_random", "estimate"] / 2


def test_survey_weights_do_not_hide_a_correlation_near_one():
    data = panel(150, 3, sd=4.0).eval("w = 1 + id % 3")
    with collected_warnings():
        res = one("d ~ x + g | t", data, random="id", sample_weights="w").fit(dist="normal")
    assert "A variance of zero has p < 0.0001" in notes(res)


def test_refusals_name_a_remedy_that_is_not_yet_followed():
    indexed = ROWS.set_index("id")
    with refused(r"reset_index\(\)"):
        one("d ~ x | t", indexed, random="id")
    res = one("d ~ x | t", indexed.reset_index(), random="id").fit(dist="normal")
    res.remove_data()
    with refused("leave id out of by"):
        res.get_prediction(ROWS[:2], by={"id": [0, 1], "x": [0]})
    assert np.isfinite(res.predict(ROWS[:2], by={"x": [0]})).all()
