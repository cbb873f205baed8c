"""The paper's variance bounds by quadrature, and the package's estimates of them at n = 100,000."""

import numpy as np
from harness import SCORES, model_of, read_options, repeat, report
from scipy import integrate, stats

from csregression.datasets import simulate

ERROR = stats.beta(2, 2, loc=0.375, scale=0.25)
# The paper's constants for the slope and the intercept at a trim of 0.001.
PUBLISHED = {"simple": (0.193612, 0.257898), "efficient": (0.158699, 0.222984)}


def expect(function, trim):
    """Return the mean of ``function(F, f) * Var(X | U)`` over the untrimmed range.

    Given U = T - X / 2 = u in the error's support, X is uniform on (0, 2): so its
    mean is 1, its variance 1 / 3, and the density of U is 1 / 2.
    """
    limits = ERROR.ppf([trim, 1 - trim])
    return integrate.quad(lambda u: function(ERROR.cdf(u), ERROR.pdf(u)) / 3 / 2, *limits)[0]


def bounds(method, trim):
    if method == "simple":
        slope = expect(lambda F, f: F * (1 - F), trim) / expect(lambda F, f: f, trim) ** 2
    else:
        slope = 1 / expect(lambda F, f: f * f / (F * (1 - F)), trim)
    return slope, slope + integrate.quad(lambda u: 2 * ERROR.cdf(u) * ERROR.sf(u), 0.375, 0.625)[0]


def trial(rng, nobs, cases):
    model = model_of(simulate("paper", nobs, rng=rng))
    return [nobs * model.fit(method, cov_type=kind).bse[::-1] ** 2 for method, kind in cases]


def main():
    options = read_options(__doc__, samples=1000)
    published = [("efficient", 0, 0.151707, None), ("efficient", 0.01, 0.17596, None)]
    published += [(method, 0.001, *pair) for method, pair in PUBLISHED.items()]
    rows = [
        {
            "score": method,
            "trim": f"{trim:g}",
            "slope": f"{bounds(method, trim)[0]:.6f}",
            "paper's slope": f"{slope:.6f}",
            "intercept": f"{bounds(method, trim)[1]:.6f}",
            "paper's intercept": f"{intercept:.6f}" if intercept else "",
        }
        for method, trim, slope, intercept in published
    ]
    report(options, "paper_bounds", rows)

    cases = [(m, "sandwich") for m in SCORES] + [(m, "information") for m in SCORES[1:]]
    estimates = np.array(repeat(options, trial, 5000 if options.quick else 100_000, cases))
    rows = []
    for j, (method, kind) in enumerate(cases):
        ratio = estimates[:, j] / PUBLISHED.get(method, PUBLISHED["efficient"])
        row = {"method": method, "covariance": kind}
        for name, values in zip(("slope", "intercept"), ratio.T, strict=True):
            row |= {f"{name}: mean ratio": values.mean()}
            row |= {f"{name}: share within 10%": np.mean(abs(values - 1) <= 0.1)}
        rows.append(row)
    report(options, "paper_variances", rows)


if __name__ == "__main__":
    main()
