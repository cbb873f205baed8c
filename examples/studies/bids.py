"""Intervals between a few bids, where willingness to pay comes in lumps that no bid can show.

Each design has three to six bids, 400 to 3,000 people, and one weak covariate or none. Its law is
smooth, or has lumps, heaps, a spike at zero or a plateau.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from harness import covers, over_designs, read_options, report
from scipy import special

from csregression import CurrentStatusError, CurrentStatusLM

LAWS = ("smooth", "lumps", "heaps", "spike at zero", "plateau")
PEOPLE = np.array([0.0, 1.0])


@dataclass(frozen=True)
class Design:
    """A law as a mixture of normals, with the bids, the slope and the size of a survey."""

    law: str
    shares: np.ndarray
    means: np.ndarray
    widths: np.ndarray
    bids: np.ndarray
    slope: float
    nobs: int

    @classmethod
    def drawn(cls, rng, law):
        count = {"smooth": 1, "lumps": rng.integers(2, 5), "heaps": 6}.get(law, 2)
        shares = rng.dirichlet(np.full(count, 3.0))
        means = rng.uniform(1, 9, count)
        widths = rng.uniform(0.1, 0.6, count)
        if law == "smooth":
            means, widths = rng.uniform(4, 6, 1), rng.uniform(1.5, 3, 1)
        elif law == "heaps":
            means, widths = np.r_[5, rng.choice(9, 5, replace=False) + 1], np.r_[2.5, [0.01] * 5]
        elif law == "spike at zero":
            spike = rng.uniform(0.15, 0.4)
            shares, means, widths = [spike, 1 - spike], [0, 5.5], [0.01, rng.uniform(0.5, 2)]
        elif law == "plateau":
            means = [rng.uniform(1, 3), rng.uniform(7, 9)]
        bids = np.linspace(rng.uniform(0.2, 1.2), rng.uniform(8.8, 9.8), rng.integers(3, 7))
        slope = rng.choice([0, rng.uniform(0.05, 0.3)])
        nobs = int(np.exp(rng.uniform(np.log(400), np.log(3000))))
        return cls(law, *map(np.asarray, (shares, means, widths)), bids, slope, nobs)

    def cdf(self, y):
        return special.ndtr((np.asarray(y)[..., None] - self.means) / self.widths) @ self.shares

    def truths(self, price):
        """Return the true value of each of the `questions`."""
        grid = np.linspace(-10, 20, 60_001)
        shifts = self.slope * PEOPLE
        median, quartile = grid[self.cdf(grid).searchsorted([0.5, 0.75])]
        inside = np.linspace(self.bids[0], self.bids[-1], 4000)
        means = [inside[0] + np.ptp(inside) * (1 - self.cdf(inside - s)).mean() for s in shifts]
        shares = self.cdf(price - shifts)
        return {
            "median": median + shifts[1],
            "probability": shares[1],
            "restricted mean": means[1],
            "median of everyone": grid[self.cdf(grid[:, None] - shifts).mean(1).searchsorted(0.5)],
            "contrast of probabilities": shares[1] - self.cdf(price - 1 - shifts[1]),
            "contrast of quantiles": quartile - median,
        }

    def sample(self, rng):
        x = rng.normal(size=self.nobs)
        bid = rng.choice(self.bids, self.nobs)
        return pd.DataFrame(
            {"x": x, "bid": bid, "no": rng.random(self.nobs) < self.cdf(bid - self.slope * x)}
        )


def questions(res, design, price, extrapolate):
    one = {"x": PEOPLE[1:]}

    def ask(rows, which, **options):
        return res.get_prediction(rows, which, extrapolate=extrapolate, **options)

    def refusing(bid):
        return ask(one, "prob", censor=bid)

    return {
        "median": lambda: ask(one, "quantile"),
        "probability": lambda: refusing(price),
        "restricted mean": lambda: ask(one, "restricted_mean", bounds=design.bids[[0, -1]]),
        "median of everyone": lambda: ask({"x": PEOPLE}, "quantile", average=True),
        "contrast of probabilities": lambda: refusing(price).contrast(refusing(price - 1)),
        "contrast of quantiles": lambda: ask(one, "quantile", q=0.75).contrast(
            ask(one, "quantile")
        ),
    }


def one_design(seed, number, samples):
    rng = np.random.default_rng([seed, number])
    design = Design.drawn(rng, LAWS[number % len(LAWS)])
    price = rng.uniform(design.bids[0] + 1, design.bids[-1])
    truths = design.truths(price)
    formula = "no ~ x | bid" if design.slope else "no ~ 1 | bid"
    rows = []
    for _ in range(samples):
        with warnings.catch_warnings(record=True) as of_fit:
            warnings.simplefilter("always")
            try:
                res = CurrentStatusLM.from_formula(formula, design.sample(rng)).fit()
            except CurrentStatusError:
                continue
        for extrapolate in (False, None):
            for what, ask in questions(res, design, price, extrapolate).items():
                with warnings.catch_warnings(record=True) as of_question:
                    warnings.simplefilter("always")
                    found = ask().summary_frame().iloc[0]
                if np.isnan(found["predicted"]):
                    continue
                limits = found[["ci_lower", "ci_upper"]].to_numpy(float)
                holds = covers(limits + [-1e-3, 1e-3] if "median" in what else limits, truths[what])
                is_flagged = bool(of_fit or of_question or found.get("assumed", False))
                rows.append(
                    {
                        "design": number,
                        "what": what,
                        "bracket": extrapolate is False,
                        "holds": bool(holds),
                        "marked": bool(found.get("assumed", False)),
                        "silent miss": not holds and not is_flagged,
                        "width": np.ptp(limits) / np.diff(design.bids)[0],
                    }
                )
    return pd.DataFrame(rows)


def summary(what, rows):
    bracket, default = rows[rows["bracket"]], rows[~rows["bracket"]]
    by_design = bracket.groupby("design")["holds"].agg(["mean", "size"])
    # A design whose data seldom reach the quantile has too few intervals to judge.
    judged = by_design[by_design["size"] >= by_design["size"].max() / 2]
    return {
        "what": what,
        "extrapolate=False: coverage": bracket["holds"].mean(),
        "its worst design": judged["mean"].min(),
        "its median width, in gaps": bracket["width"].median() if "median" in what else np.nan,
        "default: coverage": default["holds"].mean(),
        "marked": default["marked"].mean(),
        "misses with no mark or warning": default["silent miss"].mean(),
    }


def main():
    options = read_options(__doc__, samples=200, designs=30)
    rows = pd.concat(over_designs(options, one_design))
    report(options, "bids", [summary(*group) for group in rows.groupby("what", sort=False)])


if __name__ == "__main__":
    main()
