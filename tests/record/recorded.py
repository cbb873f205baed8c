"""Every kind of reported number, on fits where the package's features meet.

The studies and the other tests show these numbers to be right. The record only keeps them from
moving unnoticed. Each number comes with a unit, its standard error or the like, in which a move is
measured. After a deliberate change, run the studies, and then this file to write the record again.
To check that a clean-up moves nothing, give it a path before and after: that copy has all the
digits.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from csregression import CurrentStatusError, CurrentStatusLM, IntervalCensoredLM
from csregression.datasets import simulate, simulate_intervals

RECORD = Path(__file__).with_suffix(".json")
PEOPLE = {
    "x1": [-0.5, 1.0, 4.0, -4.0],
    "x2": [0, 1, 1, 0],
    "g": [0, 1, 2, 0],
    "district": [0, 5, 9, 0],
    "w": [1, 2, 3, 4],
}
OTHERS = {"x1": [0.3], "x2": [1], "g": [1], "district": [2], "w": [2]}
TIMES = [0.2, 1.4, -3.0, 3.0]
QUESTIONS = {
    "prob": {"censor": TIMES},
    "response": {"censor": TIMES, "which": "response"},
    "hazard": {"censor": TIMES, "which": "hazard"},
    "quantiles": {"which": "quantile", "q": [0.1, 0.5, 0.8]},
    "mean": {"which": "mean"},
    "mean in money": {"which": "mean", "back_transform": np.exp},
    "restricted": {"which": "restricted_mean", "bounds": (-2, 3)},
    "survival": {"censor": TIMES, "which": "survival"},
    "between": {"bounds": (-1, 1.5)},
    "bounded quantile": {"which": "quantile", "bounds": (-1, 1.5)},
    "conditional": {"which": "conditional_mean", "bounds": (-1, 1.5)},
    "assumed mean": {"which": "mean", "extrapolate": True, "back_transform": np.exp},
    "assumed hazard": {"censor": TIMES, "which": "hazard", "extrapolate": True},
    "average prob": {"exog": None, "censor": 0.5, "average": True},
    "average response": {"exog": None, "censor": 0.5, "which": "response", "average": True},
    "average median": {"exog": None, "which": "quantile", "average": True},
    "average": {"exog": None, "which": "restricted_mean", "bounds": (-2, 3), "average": True},
}
CONTRASTS = {
    "prob": "difference",
    "response": "ratio",
    "hazard": "ratio",
    "quantiles": "difference",
    "mean": "ratio",
    "assumed mean": "ratio",
    "restricted": "difference",
    "average response": "difference",
    "average median": "difference",
    "average": "difference",
}
GROUPS = {
    "prob": ({"censor": 0.5}, "difference"),
    "response": ({"censor": 0.5, "which": "response"}, "ratio"),
    "median": ({"which": "quantile", "overall": False, "back_transform": np.exp}, "ratio"),
    "overall median": ({"which": "quantile", "overall": True}, "difference"),
    "mean": ({"which": "mean", "overall": False}, "difference"),
    "restricted": ({"which": "restricted_mean", "bounds": (-2, 3), "overall": True}, "difference"),
}
MARGINS = {
    "prob": {},
    "threshold": {"which": "response", "threshold": True},
    "at the mean": {"at": "mean"},
    "semi-elasticity": {"method": "eydx", "censor": 0.5},
    "median": {"which": "quantile", "back_transform": np.exp, "method": "eyex"},
    "restricted": {"which": "restricted_mean", "bounds": (-1, 2), "overall": True},
    "interior": {"which": "conditional_mean", "bounds": (-1, 2)},
    "by threshold": {"which": "survival", "by": {"censor": [0, 1]}},
}
BY_VILLAGE = {"cov_type": "cluster", "cov_kwds": {"groups": "village"}}
IN_STRATA = {"cov_type": "cluster", "cov_kwds": {"groups": "village", "strata": "region"}}
TRUE_TERMS = {"spread": {"x2": 0.5}, "floor": {"Intercept": -2}, "ceiling": {"Intercept": 2}}
EVERY_TERM = {"spread": "x2", "floor": "1", "ceiling": "x2"}
USUAL = "delta ~ x1 + x2 + C(g) | T"
ENDS = "lower + upper ~ x1 + x2"
ANSWERS = "delta1 + delta2 ~ x1 + x2 | T1 + T2"


def as_drawn(frame):
    return frame


def disturbed(frame):
    """Reverse the rows, and change each measurement in its twelfth digit. Ties stay ties."""
    measured = [name for name in frame if name.startswith(("x1", "T", "lower", "upper"))]
    values = frame[measured]
    return frame.assign(**values * (1 + 1e-12 * np.sin(1e3 * values.clip(-99, 99)))).iloc[::-1]


def _frame(sim):
    rows = sim.data.index
    return sim.data.assign(
        g=rows % 3, w=1 + rows % 4, village=rows // 10, region=rows // 50, district=rows % 22
    )


def _linear_fits(one, two):
    """The models with F unknown, and without a spread, a floor or a ceiling."""
    plain = _frame(simulate("skew", 1200, rng=0))
    bids = _frame(simulate("survey", 400, rng=0))
    visits = _frame(simulate_intervals("visits", 300, rng=0))
    answers = _frame(simulate_intervals("bids", 300, rng=0))
    whole = plain.assign(T=(plain["T"] / 2).round() * 2, n=1 + plain["g"]).head(400)
    coarse = plain.assign(T=plain["T"] // 3)
    return {
        "plain": lambda: one(USUAL, plain).fit("plugin"),
        "bids": lambda: one("delta ~ x1 * x2 | T", bids, freq_weights="w").fit("plugin"),
        "clusters": lambda: one(USUAL, whole, sample_weights="w").fit("plugin", **BY_VILLAGE),
        "strata": lambda: one(USUAL, plain.head(400), sample_weights="w").fit(**IN_STRATA),
        "weights": lambda: one(USUAL, whole, sample_weights="w", freq_weights="n").fit(
            "plugin", check=False
        ),
        "floor": lambda: one(USUAL, plain.head(400)).fit("plugin", response_range=(0.02, 0.97)),
        "levels": lambda: one("delta ~ x1 + C(district) | T", plain).fit("plugin", trim=0.02),
        "information": lambda: one(USUAL, plain.head(500)).fit(
            "plugin", cov_type="information", intercept_method="plugin"
        ),
        "weak": lambda: one("delta ~ x1 + x2 | T", bids.query("abs(T) < 0.3")).fit("plugin"),
        "separated": lambda: one("I(x1 < T) ~ x1 | T", plain.head(40)).fit("plugin"),
        "whole years": lambda: one("delta ~ 1 | I(2 * T)", coarse, freq_weights="w").fit(),
        "bare": lambda: one("delta ~ 1 | T", bids, freq_weights="w").fit(**BY_VILLAGE),
        "visits": lambda: two(ENDS, visits, sample_weights="w").fit("efficient"),
        "answers": lambda: two(ANSWERS, answers).fit(**IN_STRATA),
        "bare visits": lambda: two("lower + upper ~ 1", visits).fit(**BY_VILLAGE),
        "counted visits": lambda: two("lower + upper ~ 1", visits, freq_weights="w").fit(),
    }


def _fits_with_terms(one, two):
    """Both models with a spread, a floor and a ceiling, under each sampling plan."""
    status = _frame(simulate("t3", 900, rng=0, **TRUE_TERMS))
    exact = _frame(simulate_intervals("partly_exact", 400, rng=0, **TRUE_TERMS))
    plans = {
        "every term": (EVERY_TERM, {"method": "efficient"}),
        "spread and weights": ({"spread": "x1 + x2", "sample_weights": "w"}, {}),
        "bounds and clusters": ({"floor": "x2", "ceiling": "1"}, BY_VILLAGE),
        "every term and strata": (EVERY_TERM | {"sample_weights": "w"}, IN_STRATA),
    }
    models = {
        "one threshold": lambda terms: one("delta ~ x1 + x2 | T", status, **terms),
        "intervals": lambda terms: two(ENDS, exact, **terms),
    }

    def fitter(build, terms, options):
        return lambda: build(terms).fit(check=False, **options)

    return {
        f"{model} with {plan}": fitter(build, terms, options)
        for model, build in models.items()
        for plan, (terms, options) in plans.items()
    }


def _fits_of_laws(one, two):
    """Each named law, under the sampling plans, with further terms, and without a maximum."""
    plain = _frame(simulate("skew", 400, rng=0))
    status = _frame(simulate("t3", 900, rng=0, **TRUE_TERMS))
    exact = _frame(simulate_intervals("partly_exact", 400, rng=0, **TRUE_TERMS))
    answers = _frame(simulate_intervals("bids", 300, rng=0))
    counts = plain.assign(T=plain["T"].round()).groupby(["x2", "g", "T"], as_index=False)
    counts = counts["delta"].agg(["sum", "size"])
    no_events = plain.head(90).eval("delta = delta * (g < 2)")
    return {
        "probit": lambda: one("delta ~ x1 + I(x1**2) + x2 * C(g) | T", plain).fit(dist="normal"),
        "logit with strata": lambda: one(USUAL, plain, sample_weights="w").fit(
            dist="logistic", **IN_STRATA
        ),
        "overdispersed log-log": lambda: one("sum + I(size - sum) ~ x2 + C(g) | T", counts).fit(
            dist="extreme_max", scale="X2"
        ),
        "logit with every term": lambda: one("delta ~ x1 + x2 | T", status, **EVERY_TERM).fit(
            dist="logistic"
        ),
        "probit of answers": lambda: two(ANSWERS, answers).fit(dist="normal", **BY_VILLAGE),
        "Weibull with terms": lambda: two(ENDS, exact, freq_weights="w", **EVERY_TERM).fit(
            dist="extreme_min"
        ),
        "offset and known scale": lambda: one(USUAL, plain, offset="I(w / 10)").fit(
            dist="logistic", sigma=0.6
        ),
        "probit with no maximum": lambda: one(USUAL, no_events).fit(dist="normal"),
    }


def _fits_with_unseen_terms(one, two):
    """A random intercept and instruments, with a named law and without."""
    rng = np.random.default_rng(0)
    rows = _frame(simulate("skew", 400, rng=0))
    rows["z"] = rows["x1"] + rng.normal(size=400)
    y = rows["x1"] + rng.normal(size=40)[rows["village"]] + rng.gumbel(size=400)
    rows = rows.assign(delta=y <= rows["T"], lower=np.floor(y), upper=np.floor(y) + 1)
    random, control = {"random": "village"}, {"instruments": "x1 ~ z + w"}
    return {
        "random logit": lambda: one(USUAL, rows, **random).fit(dist="logistic"),
        "copula": lambda: two(ENDS, rows, **random).fit(),
        "control": lambda: one(USUAL, rows, **control).fit("plugin", **BY_VILLAGE),
        "control with a spread": lambda: two(ENDS, rows, spread="x2", **control).fit(
            dist="extreme_max"
        ),
    }


def fits(change=as_drawn):
    """Return a function that makes each fit, of data that have been through ``change``."""

    def one(formula, data, **options):
        return CurrentStatusLM.from_formula(formula, change(data), **options)

    def two(formula, data, **options):
        return IntervalCensoredLM.from_formula(formula, change(data), **options)

    kinds = (_linear_fits, _fits_with_terms, _fits_of_laws, _fits_with_unseen_terms)
    return {name: make for kind in kinds for name, make in kind(one, two).items()}


def coefficients(res):
    errors = np.asarray(res.bse)
    found = {
        "params": (res.params, errors),
        "cov": (res.cov_params(), np.outer(errors, errors)),
        "flag": (res.intercept_identified, 1),
        "wald": _limits(res.conf_int(), res.params, errors),
        "fieller": _limits(res.conf_int(method="fieller"), res.params, errors),
        "joint": (res.wald_test(np.eye(len(res.params))[-2:]).pvalue, 1),
    }
    if res._fit.random is not None:
        components = res.variance_components()
        found["components"] = (components, np.ptp(components.to_numpy(), axis=1, keepdims=True) / 4)
        own = res.get_prediction(OTHERS, "quantile", by={"village": [0, 7]})
        found["subjects"] = _table(own)
    if len(res.params) == 1:
        bounds_errors = res.error_dist.mean_bounds_se(-20, 20)
        found["bounds"] = (bounds_errors, bounds_errors)
    return found


def _limits(limits, estimates, errors):
    """A limit that lies many errors out is that many times less certain."""
    limits = np.asarray(limits)
    reach = np.abs(limits - np.asarray(estimates)[:, None]) / 2
    return limits, np.fmax(reach, np.asarray(errors)[:, None])


def _table(found):
    """Return estimates, errors, limits and any p-values, with their units."""
    frame = found.summary_frame()
    table = frame[["predicted", "se", "ci_lower", "ci_upper"]].to_numpy()
    _, units = _limits(table, frame["predicted"], frame["se"])
    units[:, 1] = frame["se"]
    if "pvalue" not in frame:
        return table, units
    return np.column_stack([table, frame["pvalue"]]), np.column_stack([units, np.ones(len(table))])


def predictions(res):
    found = {}
    for name, options in QUESTIONS.items():
        found[name] = _table(res.get_prediction(**{"exog": PEOPLE} | options))
    if not {"floor_Intercept", "control_x1"} & set(res.params.index):
        found["npmle"] = (res.error_dist.cdf(np.linspace(-2, 2, 9), smooth=False), res.nobs**-0.5)
    return found


def contrasts(res):
    found = {}
    for name, kind in CONTRASTS.items():
        options = QUESTIONS[name]
        first = res.get_prediction(**{"exog": PEOPLE} | options)
        second = res.get_prediction(**options | {"exog": OTHERS})
        found[name] = _table(first.contrast(second, kind))
    return found


def groups(res):
    """Tables by a covariate, and their pairs."""
    names = " ".join(res.params.index)
    if "x1" not in names and "C(g)" not in names:
        return {}
    by = "g" if "C(g)" in names else {"x1": [-0.5, 0, 1]}
    found = {}
    for name, (options, kind) in GROUPS.items():
        table = res.get_prediction(by=by, **options)
        found[name] = _table(table)
        found[f"pairs of {name}"] = _table(table.pairwise(kind))
    return found


def margins(res):
    if len(res.params) == 1:
        return {}
    found = {}
    for name, options in MARGINS.items():
        try:
            effects = res.get_margeff(**options)
        except CurrentStatusError:
            found[name] = ([], 1)
            continue
        table = np.column_stack([effects.margeff, effects.margeff_se, effects.conf_int()])
        found[name] = (table, effects.margeff_se[:, None])
    return found


def _first_rows(values):
    return values.sort_index().iloc[:8]


def residuals(res):
    """A fitted probability has an error of about one over the root of the sample's size."""
    unit = res.nobs**-0.5
    pearson = _first_rows(res.resid_pearson)
    return {
        "fitted": (_first_rows(res.fittedvalues), unit),
        "response": (_first_rows(res.resid_response), unit),
        "pearson": (pearson, unit * (1 + pearson.abs())),
        "df": (res.df_resid, 1),
    }


def _tests(table):
    """The root of a chi-squared is a distance in standard errors."""
    table = table[["statistic", "df", "pvalue"]]
    return table.assign(statistic=np.sqrt(table["statistic"])), 1


def comparisons(res):
    """A move of one standard error changes a log likelihood by about one."""
    has_rows = not res._fit.has_subject_likelihood
    return {
        **({"terms": _tests(res.anova())} if len(res.params) > 1 + bool(res.dist) else {}),
        "aic": (res.aic, 1),
        "llf": (res.llf, 1),
        **({"rows": (_first_rows(res.loglikeobs()), res.nobs**-0.5)} if has_rows else {}),
        "specification": _tests(res.specification_test().summary_frame()),
        "distribution": _tests(res.distribution_test().summary_frame()),
    }


def resampling(res):
    kinds = ["pairs"]
    if isinstance(res.model, CurrentStatusLM) and not (res.use_t or res._fit.random):
        kinds.append("smooth")
    errors = np.asarray(res.bse)
    boots = {kind: res.bootstrap(3, kind=kind, rng=0) for kind in kinds}
    found = {kind: (boot.draws, errors) for kind, boot in boots.items()}
    for method in ("percentile", "basic", "studentized"):
        found[method] = (boots[kinds[-1]].conf_int(0.6, method=method), errors[:, None])
    if "smooth" in kinds and res.bandwidth and len(res.loglikeobs()) <= 400:
        mse = res.model.select_bandwidth(grid=[1, 2], reps=2, rng=0).mse
        found["bandwidths"] = (mse, mse)
    return found


def plots(res):
    ax = Figure().subplots()
    res.plot_fit(bins=4, ax=ax)
    return {
        "shares": ([line.get_xydata() for line in ax.lines], res.nobs**-0.5),
        "limits": (ax.collections[0].get_segments(), res.nobs**-0.5),
    }


#: The parts that do not depend on the order of the rows, as a seed's draws must.
ORDERLESS = (coefficients, predictions, contrasts, groups, margins, residuals, comparisons, plots)
PARTS = (*ORDERLESS, resampling)


def numbers(make, parts=PARTS):
    """Return all the numbers of one fit by name, each with its unit.

    Where a standard error is infinite or missing, the number's own size stands in.
    """
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = make()
        for part in parts:
            for what, (values, unit) in part(res).items():
                values = np.asarray(values, dtype=float)
                unit = np.where(np.isfinite(unit), unit, np.abs(values))
                found[f"{part.__name__}, {what}"] = values.ravel(), unit.ravel()
    return found


def write(path, digits):
    lines = []
    for name, make in fits().items():
        for what, (values, _) in numbers(make).items():
            rounded = [float(f"{value:.{digits}g}") for value in values]
            lines.append(f"{json.dumps(f'{name}, {what}')}: {json.dumps(rounded)}")
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        write(Path(sys.argv[1]), digits=17)
    else:
        write(RECORD, digits=8)
