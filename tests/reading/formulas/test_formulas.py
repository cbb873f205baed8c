import numpy as np
import pandas as pd
import patsy
import pytest
from support import FORMULA, assert_same, collected_warnings, fit, refused, warned

from csregression import CurrentStatusLM


def test_an_integer_t_is_no_bitwise_or(df):
    df = df.assign(k=df["x2"].astype(int), bid=(df["T"] * 100).round().astype(int))
    arrays = CurrentStatusLM(df["delta"], df[["x1", "k"]].assign(c=1), df["bid"]).fit()
    assert_same(fit("delta ~ x1 + k | bid", df), arrays)


def test_only_a_bar_outside_brackets_splits(df):
    df["a|b"] = ((df["x2"] == 1) | (df["x3"] > 0)).astype(float)
    df["k"] = df["x2"].astype(int)
    df["m"] = (df["x3"] > 0).astype(int)
    quoted = fit('delta ~ Q("a|b") + x1 | T', df)
    assert_same(fit("delta ~ I((x2 == 1) | (x3 > 0)) + x1 | T", df), quoted)
    assert_same(fit("delta ~ I(k | m) + x1 | T", df), quoted)


@pytest.mark.parametrize(
    "censor",
    [
        "np.log(bid)",
        "I(-cost)",
        "-cost",
        'Q("bid amount")',
        "negated(cost)",
        "cost / sign",
        "local",
    ],
)
def test_t_is_one_expression_in_the_callers_scope(df, res, censor):
    def negated(values):
        return -values

    sign = -1  # noqa: F841
    local = df["T"].to_numpy()  # noqa: F841
    df = df.assign(bid=np.exp(df["T"]), cost=-df["T"], **{"bid amount": df["T"]})
    assert_same(CurrentStatusLM.from_formula(f"delta ~ x1 + x2 | {censor}", df).fit(), res)


def test_the_columns_are_patsys(df):
    terms = "C(g, Sum) * x1 + standardize(x3) + I(x4 > 0) + cr(x5, df=3, constraints='center')"
    matrix = patsy.dmatrix(terms, df, return_type="dataframe")
    res = fit(f"delta ~ {terms} | T", df)
    assert list(res.params.index) == list(matrix)
    assert_same(res, CurrentStatusLM(df["delta"], matrix, df["T"]).fit())


def test_the_one_sample_problem(df):
    res = fit("delta ~ 1 | T", df.assign(delta=df["T"] >= 1 + df["x4"]))
    assert list(res.params.index) == ["Intercept"]
    assert abs(res.params.iloc[0] - 1) < 3 * res.bse.iloc[0]
    assert res.error_dist.cdf(1) == pytest.approx(0.5, abs=0.1)


def test_grouped_counts_are_their_individuals(df):
    df["T"] = df["T"].round(1)
    counts = df.groupby(["T", "x2"])["delta"].agg(events="sum", total="size").reset_index()
    counts["nonevents"] = counts["total"] - counts["events"]
    with collected_warnings():
        assert_same(fit("events + nonevents ~ x2 | T", counts), fit("delta ~ x2 | T", df))


@pytest.mark.parametrize(
    "formula",
    ["delta ~ x1", "delta ~ x1 | T | x2", "delta ~ x1 | T + x2", "delta ~ x1 | T - 1", "~ x1 | T"]
    + [
        "delta ~ | T",
        "delta ~ x1 |",
        "delta ~ (x1 | T",
        "delta ~ x1 + | T",
        "delta ~ x1 | T:x2",
        None,
    ],
)
def test_a_wrong_form_shows_the_right_one(df, formula):
    with refused(r"delta ~ x1 \+ x2 \| T"):
        fit(formula, df)


def test_a_factor_without_an_intercept_keeps_its_reference_level(df):
    expected = fit("delta ~ C(g) + x1 | T", df).params[1:]
    pd.testing.assert_series_equal(fit("delta ~ 0 + C(g) + x1 | T", df).params, expected)
    with refused("collinear.*x2, other"):
        fit("delta ~ 0 + x2 + other | T", df.assign(other=1 - df["x2"]))


@pytest.mark.parametrize("formula", ["x1 + T | T", "x1 + T | np.exp(T)", "x1 + twice | T"])
def test_t_among_the_covariates_is_refused(df, formula):
    with refused("not identified"):
        fit(f"delta ~ {formula}", df.assign(twice=2 * df["T"]))


@pytest.mark.parametrize(
    "formula", ["delta ~ incme | T", "delta ~ np.log(Income) | T", "delta ~ x1 | incom"]
)
def test_a_misspelt_column_gets_the_nearest_name(df, formula):
    with refused("Did you mean 'income'"):
        fit(formula, df.assign(income=1.0))


@pytest.mark.parametrize("name", ["C", "Q", "I", "np", "center"])
def test_a_column_may_share_a_functions_name(df, name):
    terms = 'C(g) + I(Q("x2")) + np.abs(x3) + center(x4)'
    renamed = df.rename(columns={"x1": name})
    assert_same(fit(f"delta ~ {name} + {terms} | T", renamed), fit(f"delta ~ x1 + {terms} | T", df))


@pytest.mark.parametrize("term", ["center(x1)", "bs(x1, df=4)", "I(x1 > 0)"])
def test_one_missing_value_drops_one_row(df, term):
    expected = fit(f"delta ~ {term} | T", df.drop(7))
    df.loc[7, "x1"] = np.nan
    assert_same(fit(f"delta ~ {term} | T", df), expected)


def test_a_formula_may_fill_missing_values_itself(df):
    df.loc[7, "x1"] = np.nan
    assert fit("delta ~ x1.fillna(0) | T", df).nobs == len(df)


def test_rows_where_a_transform_is_undefined_are_dropped_with_a_warning(df):
    df["z"] = np.exp(df["x1"]).where(df.index > 2, -1)
    with warned("np.log(z) is undefined in 3 rows"):
        assert_same(fit("delta ~ np.log(z) + x2 | T", df), fit(FORMULA, df[3:]))


def test_powers_of_integers_do_not_overflow(df):
    df["k"] = (df["x3"] * 1e7).astype(np.int32)
    assert_same(
        fit("delta ~ x1 + I(k ** 3) | T", df), fit("delta ~ x1 + I((1.0 * k) ** 3) | T", df)
    )


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("C(id)", "1,000 columns"),
        ("C(id // 40):C(id % 40)", "1,000 columns"),
        ("x1 + " * 2001 + "x2", "10,000 characters"),
        ("(" * 51 + "x1" + ")" * 51, "50 brackets"),
        (" * ".join(f"v{j}" for j in range(40)), "1,000 terms"),
        (f"({' + '.join(f'v{j}' for j in range(60))}) ** 9", "1,000 terms"),
        (" + ".join(f"v{j}" for j in range(1001)), "1,000 terms"),
    ],
    ids=range(7),
)
def test_a_huge_design_is_refused_before_it_is_built(df, terms, message):
    data = pd.concat([df] * 3).assign(id=np.arange(2400))
    with refused(message):
        fit(f"delta ~ {terms} | T", data)


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("(1|subject)", "cov_type='cluster'"),
        ("(x1 | g)", "cov_type='cluster'"),
        ("cluster(subject)", "cov_type='cluster'"),
        ("strata(g)", "spread='C"),
        ("offset(x3)", "the argument offset="),
    ],
)
def test_another_packages_term_is_refused_with_the_form_used_here(df, term, advice):
    with refused(advice):
        fit(f"delta ~ x1 + {term} | T", df.assign(subject=1 + df.index // 20))
