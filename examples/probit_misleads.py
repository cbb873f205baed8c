"""With a skewed error, a probit is precise and wrong about the quantiles of Y."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats

from csregression import CurrentStatusLM, datasets

sim = datasets.simulate("skew", 20_000, rng=0)
res = CurrentStatusLM.from_formula(sim.formula, sim.data).fit("efficient")
probit = smf.probit("delta ~ x1 + x2 + x3 + T", sim.data).fit(disp=False)
print(res.specification_test().summary(), end="\n\n")

person = pd.DataFrame({"x1": [0], "x2": [0], "x3": [0]})
rows = {}
for q in (0.1, 0.5, 0.75):
    ours = res.get_prediction(person, "quantile", q=q).conf_int()[0]
    # The probit's quantile, with its delta-method standard error.
    value = (stats.norm.ppf(q) - probit.params["Intercept"]) / probit.params["T"]
    gradient = np.array([1, 0, 0, 0, value]) / probit.params["T"]
    half = 1.96 * np.sqrt(gradient @ probit.cov_params() @ gradient)
    rows[q] = {
        "truth": f"{stats.expon.ppf(q, loc=-1):.2f}",
        "csregression": "{:.2f} to {:.2f}".format(*ours),
        "probit": f"{value - half:.2f} to {value + half:.2f}",
    }
print("95% intervals for quantiles of Y at X = 0:")
print(pd.DataFrame(rows).T)

figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
u = np.linspace(-2.5, 3, 300)
ax.plot(u, sim.error_cdf(u), color="0.75", lw=5, label="truth")
ax.plot(u, res.error_dist.cdf(u), label="csregression")
ax.plot(
    u, probit.predict(pd.DataFrame({"x1": 0, "x2": 0, "x3": 0, "T": u})), "C3--", label="probit"
)
ax.set(xlabel="T", ylabel="P(Y <= T) at X = 0")
ax.legend(frameon=False)
plt.show()
