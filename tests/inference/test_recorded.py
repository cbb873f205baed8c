import json

import numpy as np
import pytest
from inference.recorded import PARTS, RECORD, fits, numbers

FITS, EXPECTED = fits(), json.loads(RECORD.read_text())


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("name", FITS)
def test_no_reported_number_moves_unnoticed(name, part):
    for what, values in numbers(FITS[name], part).items():
        expected = EXPECTED[f"{name}, {part}, {what}"]
        np.testing.assert_allclose(values, expected, rtol=1e-4, atol=1e-8, err_msg=what)
