"""The seam that makes a plan begin with a method that it would not choose. The exponential's own tests use it too."""

import concurrent.futures

import numpy as np
import pytest
import scipy.linalg as la
from problems import DTYPES, LARGE, eps, gaussian, harmonic, relative_error, with_singular_values

from scipy_sketch import History, seigs, slstsq, ssvds


def plan_and_result(solver, *arguments, **options):
    history = History()
    result = solver(*arguments, monitor=history, **options)
    return history.plan, result


@pytest.mark.parametrize(("method", "n"), [("dense LAPACK", 300), ("krylov-schur", 40)])
def test_eigenvalues(force, method, n):
    A = harmonic(n)
    assert not plan_and_result(seigs, A, 3)[0].startswith(method)
    force(method)
    plan, (values, _) = plan_and_result(seigs, A, 3)
    assert plan.startswith(method)
    np.testing.assert_allclose(abs(values), np.sort(abs(la.eigvals(A.toarray())))[:-4:-1], rtol=1e-12)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("method", ["dense SVD", "Gram matrix", "Golub-Kahan"])
def test_singular_values(force, method, dtype):
    values = np.linspace(1, 2, 30)
    force(method)
    plan, (_, got, _) = plan_and_result(ssvds, with_singular_values(LARGE, values, dtype), 3)
    assert method in plan.split(",")[0].split(";")[0]
    assert relative_error(got, values[-3:]) < 100 * eps(dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    "method", ["LAPACK's QR", "refined normal equations", "sketch and precondition", "LAPACK's SVD"]
)
def test_least_squares(force, method, dtype):
    A = gaussian((LARGE, 9), dtype)
    x = gaussian(9, dtype, 1)
    force(method)
    plan, (got, *_) = plan_and_result(slstsq, A, A @ x)
    assert plan.startswith(f"{method};")
    assert relative_error(got, x) < 100 * eps(dtype)


def test_other_threads_and_other_families_go_their_usual_way(force):
    A = harmonic(40)
    force("krylov-schur")
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        assert pool.submit(plan_and_result, seigs, A, 3).result()[0].startswith("dense LAPACK")
    assert plan_and_result(slstsq, A.toarray()[:, :9], np.ones(40))[0].startswith("LAPACK's QR")
