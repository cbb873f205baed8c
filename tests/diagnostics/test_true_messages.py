"""A message must be true of the input that brings it, and must touch nothing outside the fit."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import FORMULA, collected_warnings, refused

from csregression import CurrentStatusLM, IntervalCensoredLM, split_ends
from csregression._diagnostics.safeguards import far_values


def test_the_next_count_is_no_wild_value_but_a_code_is():
    counts = np.repeat([0.0, 1, 2], [380, 110, 10])
    assert not far_values(counts[None])
    assert far_values(np.append(counts, 9)[None])[0].value == 9


@pytest.mark.parametrize("empty", [("a", "p"), ("c", "q")])
def test_an_empty_cell_is_named_and_one_factor_of_the_cells_fits(empty):
    cells = [(a, b, t) for a in "abc" for b in "pq" for t in range(4) if (a, b) != empty]
    data = pd.DataFrame(cells, columns=["a", "b", "T"]).eval("dead = 3 + 7 * T")
    with refused("empty cell"):
        CurrentStatusLM.from_formula("dead + I(30 - dead) ~ a * b | T", data)
    model = CurrentStatusLM.from_formula("dead + I(30 - dead) ~ C(a + ':' + b) | T", data)
    assert len(model.fit(dist="normal", check=False).params) == 6


@pytest.mark.parametrize("word", ["BLQ", "BQL", ">ULOQ", "ALQ", "TNTC", "above range"])
def test_a_word_for_a_value_beyond_a_limit_asks_for_that_limit(word):
    with refused("Replace it by that limit"):
        split_ends(["12", word, "<5"])


def test_terms_after_the_bar_of_two_ends_are_sent_to_the_spread(df):
    with refused("go in spread="):
        IntervalCensoredLM.from_formula("x1 + T ~ x2 | g", df)


def test_a_named_law_is_not_told_to_name_one():
    data = {"g": [0] * 4 + [1] * 4, "T": [0, 1, 2, 3] * 2, "dead": [2, 9, 20, 28, 0, 0, 0, 0]}
    with collected_warnings() as texts:
        res = CurrentStatusLM.from_formula("dead + I(30 - dead) ~ g | T", data).fit(dist="normal")
        res.get_prediction(which="quantile", by="g").pairwise().conf_int()
    assert "do not bound" in texts[-1] and "name a law" not in texts[-1]


def test_threads_leave_the_warning_filters_alone(df):
    def table(_):
        model = CurrentStatusLM.from_formula("delta ~ x1 + g | np.log(bid)", df.eval("bid = 2**T"))
        return model.fit().predict(which="quantile", by="g", back_transform=True)

    table(0)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        tables = list(pool.map(table, range(8)))
    assert warnings.filters == before
    assert all(each.equals(tables[0]) for each in tables)


def test_a_write_protected_file_is_left_whole(df, tmp_path, monkeypatch):
    res = CurrentStatusLM.from_formula(FORMULA, df).fit()
    path = tmp_path / "fit.pkl"
    path.write_text("kept")
    path.chmod(0o444)
    if os.access(path, os.W_OK):
        # The superuser may write to anything, so the system's refusal is played.
        opened = type(path).open

        def guarded(self, mode="r", *rest, **options):
            if self == path and mode != "r":
                raise PermissionError(self)
            return opened(self, mode, *rest, **options)

        monkeypatch.setattr(type(path), "open", guarded)
    with pytest.raises(PermissionError):
        res.save(path)
    assert path.read_text() == "kept"
