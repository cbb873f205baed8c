"""The numerical helpers, against their definitions."""

import numpy as np
import pytest

from csregression._arrays import CHUNK, argsort, gram, unsymmetric_inverse


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("count", [0, 1, 7, 8, 50])
@pytest.mark.parametrize("rows", [10, CHUNK, 2 * CHUNK + 10])
def test_a_gram_matrix_is_the_same_by_every_route(rows, count, order):
    rng = np.random.default_rng(0)
    columns, weight = rng.normal(size=(count, rows)).copy(order), rng.normal(size=rows)
    expected = np.einsum("in,jn->ij", columns * weight, columns)
    np.testing.assert_allclose(gram(columns, weight), expected, atol=1e-9)


def test_a_derivative_with_a_singular_symmetric_part_is_inverted_to_the_last_digits():
    turn = np.linalg.qr(np.random.default_rng(2).normal(size=(3, 3)))[0]
    matrix = turn @ np.array([[0, 0.3, 0.1], [-0.3, 1, 0.2], [-0.1, -0.2, 2]]) @ turn.T
    np.testing.assert_allclose(unsymmetric_inverse(matrix) @ matrix, np.eye(3), atol=1e-9)


def test_ties_keep_their_order_so_that_a_seed_draws_the_same_rows_on_any_machine():
    values = np.random.default_rng(0).integers(5, size=300).astype(float)
    np.testing.assert_array_equal(argsort(values), np.lexsort([np.arange(300), values]))
