"""A named law is the customary fit: each real fit equals R's to four digits."""

from functools import cache

import numpy as np
import pytest
from corpus.real_fits import CORPUS, Binomial, plain_name, r_figures

IN_R = r_figures()["fits"]
fitted = cache(lambda name: CORPUS[name].fit())


def four_digits(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=5e-5)


def in_rs_order(res, names):
    """Return our names for R's. Its log scales by stratum come in the order of our spread's."""
    ours = {plain_name(name): name for name in res.params.index}
    of_spread = (name for name in ours.values() if name.startswith("spread_C"))
    ordered = [next(of_spread) if n.startswith("scale ") else ours[plain_name(n)] for n in names]
    assert sorted(ordered) == sorted(res.params.index)
    return ordered


@pytest.mark.parametrize("name", CORPUS)
def test_estimates_errors_and_likelihood(name):
    res, peer = fitted(name), IN_R[name]
    names = in_rs_order(res, peer["names"])
    four_digits(res.params[names], peer["coef"])
    four_digits(res.bse[names], peer["se"])
    four_digits(res.scale, peer.get("dispersion", 1))
    np.testing.assert_allclose(res.llf, peer["loglik"], rtol=1e-7)


@pytest.mark.parametrize("name", CORPUS)
def test_the_rows_likelihoods_add_up(name):
    case, res = CORPUS[name], fitted(name)
    rows = res.loglikeobs()
    weights = 1 if case.weights is None else case.frame()[case.weights][rows.index]
    np.testing.assert_allclose((rows * weights).sum(), IN_R[name]["loglik"], rtol=1e-7)


@pytest.mark.parametrize("name", CORPUS)
def test_predictions_for_the_first_rows(name):
    case, res, peer = CORPUS[name], fitted(name), IN_R[name]
    rows = case.frame().loc[res.fittedvalues.index[:3]]
    if isinstance(case, Binomial):
        found, key = res.get_prediction(rows), "prob"
    else:
        found, key = res.get_prediction(rows, "quantile", q=0.9), "centile"
    four_digits(found.predicted, peer[key])
    four_digits(found.se, peer[f"{key}_se"])
