"""A control function on random designs: coverage, the size of its tests, its precision and time."""

import time

import numpy as np
import pandas as pd
from designs import log_uniform
from field_designs import FRAMES, real_frame
from harness import covers, read_options, repeat, report
from scipy import stats

from csregression import CurrentStatusError, CurrentStatusLM, IntervalCensoredLM, split_ends

LAWS = {
    "normal": stats.norm(),
    "logistic": stats.logistic(),
    "extreme_min": stats.gumbel_l(),
    "heavy": stats.t(4),
    "skewed": stats.gamma(2),
}
#: The sweep's skewed errors.
SKEWED = {
    "gumbel": stats.gumbel_l(),
    "gamma 2": stats.gamma(2),
    "exponential": stats.expon(),
    "lognormal": stats.lognorm(0.6),
}
NAMED = ("normal", "logistic", "extreme_min")
STEP = 0.05


def real_covariates(rng, size):
    """Return one to three standardized columns of a real frame, in rows drawn from it."""
    frame = real_frame(rng.choice(list(FRAMES)))
    columns = frame[:, rng.choice(frame.shape[1], rng.integers(1, 4), replace=False)]
    standardized = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    return pd.DataFrame(standardized[rng.integers(len(frame), size=size)]).add_prefix("x")


class Market:
    """One sample of a design in which a price moves with the error, in X or as T."""

    def __init__(self, rng, is_endogenous=True, law=None, outcome=None, plan=None, least_f=3):
        size = int(log_uniform(rng, 400, 4000))
        self.law = law or str(rng.choice(list(LAWS)))
        self.outcome = outcome or rng.choice(["covariate", "threshold", "tobit"])
        self.plan = plan or rng.choice(["plain", "weights", "clusters"])
        count = int(rng.integers(1, 4))
        villages = int(rng.integers(40, 150))
        village = rng.integers(villages, size=size)
        shared = 0.2 * (self.plan == "clusters")

        def normal():
            own = rng.normal(size=size)
            return shared**0.5 * rng.normal(size=villages)[village] + (1 - shared) ** 0.5 * own

        def drawn_from(law):
            return (law.ppf(stats.norm.cdf(normal())) - law.mean()) / law.std()

        exog = real_covariates(rng, size)
        self.names = list(exog)
        z = np.column_stack([normal() for _ in range(count)])
        z[:, 0] = 2.0 * (z[:, 0] > 0) if rng.random() < 0.3 else z[:, 0]
        self.instruments = "price ~ " + " + ".join(f"z{j}" for j in range(count))
        self.v_law = LAWS[rng.choice(["normal", "skewed", "heavy"])]
        v = drawn_from(self.v_law)
        # A price that is T must move a good deal, or no estimator has a scale.
        least_f = max(least_f, 30) if self.outcome == "threshold" else least_f
        strength = np.sqrt(log_uniform(rng, least_f, 600) / size)
        price = strength * z.sum(axis=1) + exog @ rng.normal(0, 0.3, len(self.names)) + v
        self.slopes = pd.Series(rng.normal(0, 0.4, len(self.names)), self.names)
        if self.outcome != "threshold":
            self.slopes["price"] = rng.normal(0, 0.5)
        self.rho = is_endogenous * rng.uniform(0.2, 1) * rng.choice([-1, 1])
        if self.outcome == "threshold":
            self.rho = min(self.rho, 0.7)

        data = exog.assign(price=price, village=village, w=rng.lognormal(0, 0.5, size))
        data = data.join(pd.DataFrame(z).add_prefix("z"))
        y = (
            data[self.slopes.index] @ self.slopes
            + self.rho * v
            + drawn_from((LAWS | SKEWED)[self.law])
        )
        data["T"] = y.mean() + y.std() * rng.uniform(-2.5, 2.5, size)
        self.threshold = "price" if self.outcome == "threshold" else "T"
        data["delta"] = y <= data[self.threshold]
        self.data = data.join(split_ends(y, limits=(y.quantile(0.3), None)))
        self.middle = float(data[self.threshold].median())

    def model(self):
        right = " + ".join(self.slopes.index)
        built = {"sample_weights": "w"} if self.plan == "weights" else {}
        built["instruments"] = self.instruments
        if self.outcome == "tobit":
            return IntervalCensoredLM.from_formula(f"lower + upper ~ {right}", self.data, **built)
        return CurrentStatusLM.from_formula(
            f"delta ~ {right} | {self.threshold}", self.data, **built
        )

    @property
    def options(self):
        return (
            {"cov_type": "cluster", "cov_kwds": {"groups": "village"}}
            if self.plan == "clusters"
            else {}
        )

    def true_shares(self, index):
        """Return the distribution function of the whole error."""
        law = LAWS[self.law]
        v = (self.v_law.ppf((np.arange(500) + 0.5) / 500) - self.v_law.mean()) / self.v_law.std()
        grid = np.linspace(index.min() - 1, index.max() + 1, 600)
        table = law.cdf((grid[:, None] - self.rho * v) * law.std() + law.mean()).mean(axis=1)
        return np.interp(index, grid, table)


def coverage_trial(rng, is_named):
    market = Market(rng, law=str(rng.choice(NAMED)) if is_named else None)
    options = {"dist": market.law} if is_named else {"method": rng.choice(["simple", "efficient"])}
    try:
        res = market.model().fit(check=False, **options, **market.options)
    except CurrentStatusError:  # the response happens to fall with the price
        return None
    data, slopes = market.data, market.slopes
    person = data[slopes.index].median().to_frame().T
    share = market.true_shares(market.middle - (person @ slopes).to_numpy())

    # The effect of the price on the share with Y <= T, at each row's own T or at the middle one.
    at_middle = {"censor": market.middle} if market.outcome == "tobit" else {}
    index = (
        at_middle.get("censor", data[market.threshold]) - data[slopes.index] @ slopes
    ).to_numpy()
    density = (market.true_shares(index + STEP) - market.true_shares(index - STEP)) / (2 * STEP)
    weights = data["w"] if market.plan == "weights" else None
    effect = -slopes.get("price", -1) * np.average(density, weights=weights)
    effects = res.get_margeff(threshold=market.outcome == "threshold", **at_middle).summary_frame()
    limits = res.conf_int().loc[slopes.index]
    return {
        "F": res._fit.first_stage.strength.min(),
        "warns of weakness": "Weak instruments" in str(res.summary()),
        "outcome": market.outcome,
        "slopes": covers(limits, slopes).mean(),
        "the price's slope": covers(limits.loc["price"], slopes["price"])
        if "price" in slopes
        else np.nan,
        "a probability": covers(
            res.get_prediction(person, censor=market.middle).conf_int(), share
        ).item(),
        "the price's effect": covers(effects.loc["price"].iloc[-2:], effect).item(),
    }


def size_trial(rng, is_named):
    """Test exogeneity where it holds, and the instruments where the price is endogenous."""
    found = {}
    for test in ("exogeneity", "spare instruments"):
        law = str(rng.choice(NAMED)) if is_named else None
        market = Market(rng, test != "exogeneity", law, least_f=20)
        try:
            res = market.model().fit(dist=law, check=test != "exogeneity", **market.options)
        except CurrentStatusError:
            continue
        if test == "exogeneity":
            pvalue = float(str(res.summary()).partition("Exogeneity p-value:")[2].split()[0])
        else:
            pvalue = res.specification_test().summary_frame()["pvalue"].get("instruments", np.nan)
        found[test] = np.nan if np.isnan(pvalue) else float(pvalue < 0.05)
    return found


def precision_trial(rng, law):
    """Return the squared errors of the efficient score and the probit, in the probit's errors."""
    market = Market(rng, law=law, outcome="covariate", plan="plain", least_f=50)
    model, truth = market.model(), market.slopes
    score, probit = model.fit("efficient", check=False), model.fit(dist="normal", check=False)
    unit = probit.bse[truth.index]
    return [np.mean(((res.params[truth.index] - truth) / unit) ** 2) for res in (score, probit)]


def time_row(rng, size, dist):
    data = pd.DataFrame(
        rng.normal(size=(size, 7)), columns=["x1", "x2", "x3", "z1", "z2", "v", "e"]
    )
    data = data.eval("price = z1 + z2 + x1 + v").assign(T=rng.uniform(-8, 8, size))
    data["delta"] = data.eval("price / 2 + x1 - x2 + v + e") <= data["T"]

    def seconds(instruments):
        start = time.perf_counter()
        formula = "delta ~ x1 + x2 + x3 + price | T"
        CurrentStatusLM.from_formula(formula, data, instruments=instruments).fit(dist=dist)
        return time.perf_counter() - start

    rounds = [[seconds(each) for each in ("price ~ z1 + z2", None)] for _ in range(7)]
    return {
        "n": size,
        "law": dist or "unknown",
        "time over the plain fit's": np.divide(*np.min(rounds, axis=0)),
    }


def main():
    options = read_options(__doc__, samples=1000)
    kinds = {"a named law": True, "F unknown": False}
    trials = pd.concat(
        pd.DataFrame(filter(None, repeat(options, coverage_trial, is_named, samples=2000))).assign(
            fit=kind
        )
        for kind, is_named in kinds.items()
    )
    figures = ["slopes", "the price's slope", "a probability", "the price's effect"]
    trials[figures] = trials[figures].astype(float)
    strong = trials[~trials["warns of weakness"]]
    by_kind = pd.concat([strong, strong.assign(outcome="all")]).groupby(["fit", "outcome"])
    report(options, "instruments", by_kind[figures].mean().reset_index())
    by_strength = trials.groupby(
        pd.cut(trials["F"], [0, 5, 10, 20, 50, 100, np.inf]), observed=True
    )
    report(options, "instruments_strength", by_strength[figures].mean().reset_index())

    rows = [
        {"fit": kind} | pd.DataFrame(repeat(options, size_trial, is_named)).mean().to_dict()
        for kind, is_named in kinds.items()
    ]
    report(options, "instruments_size", rows)

    rows = []
    for law in ("normal", *SKEWED):
        score, probit = np.mean(repeat(options, precision_trial, law, samples=400), axis=0)
        rows.append({"error": law, "efficient score's MSE over the probit's": score / probit})
    report(options, "instruments_precision", rows)

    rng = np.random.default_rng(options.seed)
    sizes = [300] if options.quick else [1500, 10_000, 100_000]
    rows = [time_row(rng, size, dist) for size in sizes for dist in (None, "normal")]
    report(options, "instruments_speed", rows)


if __name__ == "__main__":
    main()
