"""Many dummies, held apart, against the same columns held dense."""

import numpy as np
import pandas as pd
import pytest
from support import SCORES, collected_warnings, refused, warned

from csregression import CurrentStatusLM
from csregression._core.factored import Factored
from csregression._reading import dataset
from csregression._reading.formulas import design

FORMULA = "delta ~ x + C(g) + C(h, Sum) + b | T"


def regions(bids=False, nobs=5000):
    rng = np.random.default_rng(0)
    g = np.minimum(rng.integers(0, 90, nobs), 70)
    h = rng.integers(0, 32, nobs)
    t = rng.integers(-3, 4, nobs) if bids else rng.normal(0, 2, nobs)
    frame = pd.DataFrame(
        {"x": 1e6 + rng.normal(size=nobs), "b": rng.random(nobs) < 0.3, "g": g, "h": h, "T": t}
    )
    y = 0.3 * (frame["x"] - 1e6) + 0.2 * np.sin(g) + rng.normal(size=nobs)
    return frame.assign(delta=y <= t, w=1 + h % 3)


def outputs(frame, method, weights, options):
    with collected_warnings():
        model = CurrentStatusLM.from_formula(FORMULA, frame, **weights)
        res = model.fit(method, **options)
        new = frame.head(40).assign(x=lambda d: d["x"].where(d.index != 3))
        numbers = [res.params[1:], res.bse, res.specification_test().summary_frame()["statistic"]]
        numbers += [
            res.get_prediction(new, which).summary_frame() for which in ("prob", "quantile", "mean")
        ]
        numbers += [
            res.get_prediction(new, average=True).summary_frame(),
            res.get_margeff().margeff_se,
        ]
        numbers.append(res.bootstrap(2, kind="pairs", rng=0).draws.iloc[:, 1:])
    return isinstance(model._problem.sample.exog, Factored), numbers


@pytest.mark.parametrize(
    ("method", "bids", "weights", "options"),
    [(method, False, {}, {}) for method in SCORES]
    + [
        ("efficient", True, {"freq_weights": "w"}, {}),
        ("simple", True, {"sample_weights": "w"}, {}),
    ]
    + [
        (
            "simple",
            False,
            {},
            {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(5000) % 200}},
        )
    ],
)
def test_every_number_is_the_dense_one(method, bids, weights, options, monkeypatch):
    apart, numbers = outputs(regions(bids), method, weights, options)
    for module in (dataset, design):
        monkeypatch.setattr(module, "MANY_DUMMIES", 10**6)
    together, expected = outputs(regions(bids), method, weights, options)
    assert apart and not together
    for ours, dense in zip(numbers, expected, strict=True):
        np.testing.assert_allclose(ours.astype(float), dense.astype(float), rtol=1e-4, atol=1e-5)


def test_the_checks_see_the_dummies():
    frame = regions()
    with refused("collinear"):
        CurrentStatusLM.from_formula("delta ~ C(g) + I(g % 2) | T", frame)
    with warned("one side of C(g)[T.5]"):
        CurrentStatusLM.from_formula(
            "delta ~ C(g) | T", frame.assign(delta=frame["delta"] | (frame["g"] == 5))
        ).fit()
