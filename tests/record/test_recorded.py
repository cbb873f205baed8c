import json

import numpy as np
import pytest
from record.recorded import ORDERLESS, RECORD, disturbed, fits, numbers

FITS = fits()
DISTURBED_FITS = fits(disturbed)
EXPECTED = json.loads(RECORD.read_text())
#: In standard errors. No report shows so small a move, and the searches stop well within it.
TOLERANCE = 1e-3


def moves(name, found):
    """Return each number that has moved, with its recorded value and its present one."""
    moved = {}
    for what, (values, unit) in found.items():
        expected = np.array(EXPECTED[f"{name}, {what}"])
        assert values.shape == expected.shape, what
        # The record has eight digits, and a certain number has an error of zero.
        allowed = TOLERANCE * np.nan_to_num(unit, posinf=0) + 1e-9
        same = np.isclose(values / allowed, expected / allowed, rtol=1e-7, atol=1, equal_nan=True)
        for place in np.flatnonzero(~same):
            moved[f"{what} [{place}]"] = (float(expected[place]), float(values[place]))
    return moved


@pytest.mark.parametrize("name", FITS)
def test_no_reported_number_moves_unnoticed(name):
    assert not moves(name, numbers(FITS[name]))


@pytest.mark.parametrize("name", FITS)
def test_nor_with_the_order_of_the_rows_or_their_twelfth_digit(name):
    """So no number rests on rounding, which differs between processors."""
    assert not moves(name, numbers(DISTURBED_FITS[name], ORDERLESS))
