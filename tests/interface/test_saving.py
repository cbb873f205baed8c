import copy
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FORMULA, assert_same, fit, refused, warned

from csregression import CurrentStatusLM, CurrentStatusResults

RICH = "delta ~ center(x1) + bs(x3, df=4) + C(g, Treatment('b')) + half(x2) | I(T * scale)"
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def rich(df):
    scope = {"half": lambda x: x / 2, "scale": 3}
    model = CurrentStatusLM.from_formula(RICH, df, sample_weights=1 + df["x2"], eval_env=scope)
    return model.fit("efficient", cov_type="cluster", cov_kwds={"groups": df.index % 40})


def through_a_file(res, folder):
    res.save(folder / "fit.pkl")
    return CurrentStatusResults.load(folder / "fit.pkl")


@pytest.mark.parametrize(
    "route",
    [through_a_file, lambda r, _: pickle.loads(pickle.dumps(r)), lambda r, _: copy.deepcopy(r)],
)
def test_a_copy_is_whole(rich, df, route, tmp_path):
    again = route(rich, tmp_path)
    for use in (
        lambda r: r.summary(),
        lambda r: r.predict(),
        lambda r: r.get_prediction(df.head(), "quantile").summary_frame(),
        lambda r: pickle.loads(pickle.dumps(r.get_prediction(df.head()))).summary_frame(),
        lambda r: r.get_margeff().summary(),
        lambda r: r.bootstrap(4, kind="pairs", rng=0).draws,
        lambda r: r.model.fit().params,
    ):
        assert str(use(again)) == str(use(rich))


def test_a_loaded_result_predicts_in_a_new_process(rich, df, tmp_path):
    rich.save(tmp_path / "fit.pkl", remove_data=True)
    df.head(3).to_pickle(tmp_path / "new.pkl")
    script = (
        "import pandas, csregression\n"
        "res = csregression.CurrentStatusResults.load('fit.pkl')\n"
        "print(*res.predict(pandas.read_pickle('new.pkl')))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    np.testing.assert_allclose(np.array(output.split(), dtype=float), rich.predict()[:3])


def test_a_function_from_another_python_is_left_out_with_a_warning(rich, df, tmp_path, monkeypatch):
    rich.save(tmp_path / "fit.pkl")
    monkeypatch.setattr(sys.implementation, "cache_tag", "cpython-399")
    with warned("could not be restored"):
        loaded = CurrentStatusResults.load(tmp_path / "fit.pkl")
    monkeypatch.undo()
    assert_same(loaded, rich)
    with refused("half"):
        loaded.predict(df)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=800, tz="Europe/Paris"),
        pd.period_range("2020", periods=800, freq="M"),
        pd.MultiIndex.from_product([list("ab"), range(400)], names=["wave", None]),
    ],
)
def test_the_index_survives(df, index, tmp_path):
    assert through_a_file(fit(FORMULA, df.set_axis(index)), tmp_path).predict().index.equals(index)


def test_the_state_names_no_class(res, tmp_path):
    res.save(tmp_path / "fit.pkl")
    for raw in ((tmp_path / "fit.pkl").read_bytes(), pickle.dumps(res)):
        assert not any(name in raw for name in (b"csregression._", b"numpy", b"pandas", b"patsy"))


def test_remove_data_lets_go_of_the_rows_and_spares_the_model(df, res):
    model, expected = res.model, res.get_prediction(df.head()).summary_frame()
    res.remove_data()
    assert df["T"].to_numpy()[:2].tobytes() not in pickle.dumps(res)
    pd.testing.assert_frame_equal(res.get_prediction(df.head()).summary_frame(), expected)
    assert_same(model.fit(), res)
    for needs_rows in (res.predict, res.bootstrap, res.get_margeff, res.plot_fit):
        with refused("remove_data"):
            needs_rows()


def test_a_failed_save_leaves_the_earlier_file_whole(res, rich, tmp_path, monkeypatch):
    def full(_):
        raise OSError("no space left")

    res.save(tmp_path / "fit.pkl")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no space"):
        rich.save(tmp_path / "fit.pkl")
    assert os.listdir(tmp_path) == ["fit.pkl"]
    assert_same(CurrentStatusResults.load(tmp_path / "fit.pkl"), res)


def test_damaged_and_newer_files_get_a_clear_error(res, tmp_path):
    path = tmp_path / "fit.pkl"
    res.save(path)
    raw = path.read_bytes()
    flipped = raw[:5000] + bytes([raw[5000] ^ 1]) + raw[5001:]
    for damaged in (b"", b"delta,T\n", raw[: len(raw) // 2], flipped, pickle.dumps([1])):
        path.write_bytes(damaged)
        with refused("damaged"):
            CurrentStatusResults.load(path)
    path.write_bytes(pickle.dumps(pickle.loads(raw) | {"version": 99}))
    with refused("newer release"):
        CurrentStatusResults.load(path)


def test_a_file_of_format_1_loads_whole():
    """The file is never written again. The figures are those of the fit that saved it."""
    res = CurrentStatusResults.load(FIXTURES / "format_1" / "first.pkl")
    new = {"x1": [0.5], "x3": [0.2], "g": ["c"], "bid": [1.5]}
    np.testing.assert_allclose(
        res.params[["Intercept", "center(x1)"]], [-1.0485951, 1.0940139], rtol=1e-6
    )
    np.testing.assert_allclose(
        res.bse[["Intercept", "center(x1)"]], [1.319467, 0.16723955], rtol=1e-6
    )
    table = res.get_prediction(new).summary_frame()
    np.testing.assert_allclose(
        table.iloc[0], [0.635637, 0.13711227, 0.37849245, 0.88340567], rtol=1e-6
    )
    assert res.nobs == len(res.predict()) == 300 and "30 clusters" in str(res.summary())
    assert res.bootstrap(3, kind="pairs", rng=0).draws.shape == (3, len(res.params))
