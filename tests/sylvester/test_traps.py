"""Matrix equations where a detour or a warning can go wrong."""

import numpy as np
import pytest
import scipy.linalg as la
from problems import eps, gaussian, relative_error, tridiagonal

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
