"""Matrix equations and least squares where a cutoff, a detour or a warning can go wrong."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import LARGE, eps, gaussian, relative_error, tridiagonal, with_singular_values

from scipy_sketch import slstsq, ssolve_continuous_lyapunov

pytestmark = pytest.mark.filterwarnings("error")


def test_a_low_rank_detour_is_short_if_it_leads_nowhere():
    K, eye, records = 160**2 * tridiagonal(160).toarray(), np.eye(160), []
    A, B = np.block([[0 * eye, eye], [-K, -eye / 20]]), gaussian((320, 3))
    X = ssolve_continuous_lyapunov(A, -B @ B.T, monitor=records.append)
    assert relative_error(X, la.solve_continuous_lyapunov(A, -B @ B.T)) < 1e-6
    assert max(record.matvecs for record in records) < len(A)


@pytest.mark.parametrize(("dtype", "spread"), [(np.float32, 3e5), (np.float64, 1e15)])
def test_rates_that_lie_far_apart_do_not_make_an_equation_singular(dtype, spread):
    rates = np.geomspace(1, spread, 20)
    X = ssolve_continuous_lyapunov(np.diag(-rates).astype(dtype), -np.eye(20, dtype=dtype))
    np.testing.assert_allclose(X, np.diag(0.5 / rates), rtol=10 * eps(dtype))


def test_factors_that_cancel_give_zero():
    u = gaussian(400)
    X = ssolve_continuous_lyapunov(-tridiagonal(400, diagonal=2.05), (np.c_[u, u], np.c_[u, -u]))
    assert abs(X.toarray()).max() < 1e-12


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
