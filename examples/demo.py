"""Years of marriage until a first affair, from Fair's (1978) survey, which statsmodels ships."""

import numpy as np
import statsmodels.api as sm

from csregression import CurrentStatusLM

wives = sm.datasets.fair.load_pandas().data
# The survey says only whether there had been an affair by the time that it was taken.
wives = wives.assign(affair=wives["affairs"] > 0, log_years=np.log(wives["yrs_married"]))
# Most never have one, so the mean of Y is out of sight, and "- 1" leaves it out.
formula = "affair ~ rate_marriage + religious + educ - 1 | log_years"
print(CurrentStatusLM.from_formula(formula, wives).fit().summary())
