"""Whatever comes in, a result or a CurrentStatusError comes out, and never a silent NaN."""

import contextlib
import pickle

import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import SCORES, collected_warnings

from csregression import CurrentStatusError, CurrentStatusLM

TERMS = ["x", "z", "g", "C(z)", "x:g", "x*z", "np.log(x)", "center(x)", "bs(x, df=4)", "I(x > 0)"]
TERMS += ["0", "1", "I(1 / z)", "standardize(z)", "C(g, Sum)", "T", "nothing", "np", "I(3)"]
DTYPES = [float, np.float32, object, str, "Float64", "string", "category", "float64[pyarrow]"]


@st.composite
def frames(draw):
    size, rng = draw(st.integers(0, 40)), np.random.default_rng(draw(st.integers(0, 10**6)))
    x, t = rng.normal(size=(2, size)).round(draw(st.sampled_from([0, 1, 8])))
    noise = draw(st.sampled_from([0, 0.3, 3])) * rng.normal(size=size)
    frame = pd.DataFrame(
        {"x": x, "z": rng.integers(0, draw(st.integers(1, 3)), size) * 1.0, "T": t}
    )
    frame["delta"] = (draw(st.sampled_from([0, 0.5, 30])) * x + noise <= t) * 1.0
    for name in list(frame):
        if name != "delta":
            frame[name] *= draw(st.sampled_from([1, 1, 1, 1e-9, 1e9]))
        if size and draw(st.integers(0, 7)) == 7:
            frame.loc[0, name] = draw(st.sampled_from([np.nan, np.inf, 1e15]))
        frame[name] = frame[name].astype(draw(st.sampled_from([float] * 8 + DTYPES)))
    return frame.assign(g=rng.choice(["a", "b"], size), w=rng.integers(0, 4, size))


def use(res):
    """Call what an analyst would, and require a warning with every NaN."""
    for which in ("prob", "quantile", "mean"):
        with collected_warnings() as texts, contextlib.suppress(CurrentStatusError):
            table = res.get_prediction(which=which).summary_frame()
            assert texts or (table.notna().all(axis=None) and (table["se"] > 0).all())
    with collected_warnings():
        assert str(pickle.loads(pickle.dumps(res)).summary()) == str(res.summary())
        for call in (res.get_margeff, res.wald_test_terms):
            with contextlib.suppress(CurrentStatusError):
                call()
        with contextlib.suppress(CurrentStatusError):
            res.bootstrap(3, kind="pairs" if res.nobs % 2 else "smooth", rng=0).conf_int(
                0.5, "studentized"
            )


@settings(max_examples=200)
@given(
    frames(),
    st.lists(st.sampled_from(TERMS[:3] * 8 + TERMS), min_size=1, max_size=3),
    st.sampled_from([*SCORES, "profile"]),
    st.booleans(),
    st.sampled_from([{}, {"freq_weights": "w"}, {"sample_weights": "w"}]),
    st.sampled_from(
        [{}, {}, {"trim": 0}, {"trim": 0.45}, {"cov_type": "cluster", "cov_kwds": {"groups": "w"}}]
    ),
)
def test_small_degenerate_samples(frame, terms, method, orthogonalize, weights, options):
    before = frame.copy()
    try:
        with collected_warnings() as texts:
            model = CurrentStatusLM.from_formula(
                f"delta ~ {' + '.join(terms)} | T", frame, **weights
            )
            res = model.fit(method, orthogonalize=orthogonalize, **options)
    except CurrentStatusError:
        return
    finally:
        pd.testing.assert_frame_equal(frame, before)
    assert np.isfinite(res.params).all()
    assert method == "profile" or (res.bse > 0).all()
    with collected_warnings():
        summary = " ".join(str(res.summary()).split())
    assert np.isinf(res.bse).any() == ("no finite interval" in summary)
    assert res.converged or texts
    use(res)


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from([*TERMS, *"~|+-*:/()[]'\",.#\\\n", "**", "delta", "2", "Q("]), max_size=7
    )
)
@example(["x", ",", "bs(x, df=4)"])
def test_any_text_as_covariates(pieces):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 3)), columns=["x", "z", "T"]).assign(
        g=["a", "b"] * 30
    )
    frame["delta"] = rng.normal(size=60) <= frame["T"]
    for text in (f"delta ~ {' '.join(pieces)} | T", f"delta ~ x | {' '.join(pieces)}"):
        with contextlib.suppress(CurrentStatusError), collected_warnings():
            assert np.isfinite(CurrentStatusLM.from_formula(text, frame).fit().params).all()
