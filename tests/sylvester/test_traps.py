"""Matrix equations where a detour or a warning can go wrong."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import eps, gaussian, relative_error, sylvester_residual, tridiagonal

from scipy_sketch import ssolve_continuous_lyapunov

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


@pytest.mark.parametrize("rank", [2, 5])
def test_a_block_space_stays_independent_until_it_fills_the_whole_space(rank):
    rates = 10 ** np.random.default_rng(0).uniform(-2, 2, 400)
    C = gaussian((400, rank))
    X = ssolve_continuous_lyapunov(spla.aslinearoperator(sp.diags_array(rates)), (C, C), max_restarts=0)
    assert relative_error(X.toarray(), C @ C.T / (rates + rates[:, None])) < 1e-4


def test_a_short_rational_basis_has_room_for_several_poles():
    A = tridiagonal(3000)
    C = gaussian((3000, 1))
    X = ssolve_continuous_lyapunov(A, (C, C), max_basis=20)
    assert sylvester_residual(A, A, C, C, X) <= 1e-8
