"""Least squares where a cutoff or a batch can go wrong."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import LARGE, eps, gaussian, relative_error, with_singular_values

from scipy_sketch import slstsq

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("dtype", "unit"), [(np.float32, 3e6), (np.float64, 2e15)])
def test_a_column_in_large_units_costs_no_rank(dtype, unit):
    A, x = (gaussian((2000, 4)) * [unit, 1, 1, 1]).astype(dtype), np.array([1 / unit, 1, 2, 3])
    got, _, rank, _ = slstsq(A, (A @ x).astype(dtype))
    assert rank == 4
    assert relative_error(got, x) < 100 * eps(dtype)


@pytest.mark.parametrize("scale", [1, 1e-180])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, spla.aslinearoperator])
def test_cond_truncates_the_matrix_and_not_its_sketch(wrap, dtype, scale):
    A = with_singular_values(LARGE, np.geomspace(1, 1e-8, 30), dtype)
    b = A @ gaussian(30) + 1e-4 * gaussian(LARGE, seed=1)
    ours, theirs = slstsq(wrap(A), scale * b, 1e-3), la.lstsq(A, b, 1e-3)
    assert ours[2] == theirs[2]
    assert relative_error(ours[0] / scale, theirs[0]) < 1e-7


def test_cond_on_an_operator_that_rounds_to_single_precision():
    A, b = (gaussian((4000, 10)) @ gaussian((10, 40))).astype("f"), gaussian(4000, seed=1)
    operator = spla.LinearOperator(A.shape, lambda x: A @ x.astype("f"), lambda y: A.T @ y.astype("f"), dtype="f")
    assert relative_error(slstsq(operator, b, 1e-4)[0], la.lstsq(A.astype(float), b, 1e-4)[0]) < 100 * eps("f")


def test_a_negative_cond_means_machine_precision():
    A, b = gaussian((500, 6)), gaussian(500)
    np.testing.assert_array_equal(slstsq(A, b, -1)[0], slstsq(A, b)[0])


@pytest.mark.parametrize(("batch_of_A", "batch_of_b"), [((3,), (3,)), ((2, 1), (4,)), ((), (2,)), ((2,), ())])
def test_batches_broadcast(batch_of_A, batch_of_b):
    A, b = gaussian((*batch_of_A, 200, 5)), gaussian((*batch_of_b, 200, 2), seed=1)
    x, residues, rank, _ = slstsq(A, b)
    np.testing.assert_allclose(x, np.linalg.pinv(A) @ b, atol=1e-13)
    np.testing.assert_allclose(residues, ((b - A @ x) ** 2).sum(axis=-2))
    np.testing.assert_array_equal(rank, np.full(x.shape[:-2], 5))


def test_batches_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="batch dimensions"):
        slstsq(np.ones((2, 9, 3)), np.ones((3, 9, 1)))


def test_an_empty_operator():
    assert slstsq(spla.aslinearoperator(np.zeros((0, 0))), np.zeros(0))[0].shape == (0,)
