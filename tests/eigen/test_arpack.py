"""ARPACK as a method: when it runs, and that its habits do not reach the caller."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from eigen_measures import orthogonality, residual
from problems import DTYPES, LARGE, eps, gaussian, tridiagonal, twisted
from soak.judging import Counted

from scipy_sketch import History, patch_scipy, seigsh
from scipy_sketch.eigen.arpack import ARPACK_REPEATS

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.skipif(not ARPACK_REPEATS, reason="needs SciPy 1.17")]


def wells(n, depths=(-4.0, -3, -2)):
    diagonal = np.linspace(0, 1, n)
    diagonal[[n // 5, n // 2, -7]] = depths
    return tridiagonal(n, 0.05, diagonal, 0.05), la.eigvalsh_tridiagonal(diagonal, np.full(n - 1, 0.05), "i", (0, 2))


def methods(solver, *arguments, **options):
    result = solver(*arguments, **options, monitor=(history := History()))
    return *result, history.plan.partition(";")[0]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("seed", "which", "scale"), [(0, "SA", 1.0), (1, "LM", 1e9), (2, "LA", -1e-2)])
def test_large_problems(force, dtype, seed, which, scale):
    A, exact = wells(LARGE)
    A = twisted(scale * A, dtype)
    force("ARPACK")
    w, v, plan = methods(seigsh, A, 3, which=which, rng=seed)
    assert (plan, v.dtype) == ("ARPACK", dtype)
    assert max(abs(np.sort(w / scale) - exact).max(), residual(A / scale, w / scale, v)) < 300 * eps(dtype)
    assert orthogonality(v) < 300 * eps(dtype)


def test_it_takes_brief_cycles_that_need_no_check():
    small, large = wells(500)[0], wells(LARGE)[0]
    assert methods(seigsh, small, 3, which="SA", certify=False)[2] == "ARPACK"
    for A, options in [(small, {}), (large, {"certify": False}), (small, {"certify": False, "accelerate": None})]:
        assert methods(seigsh, A, 3, which="SA", **options)[2] == "krylov-schur"


def test_a_slow_problem_is_handed_back():
    w, _, plan = methods(seigsh, tridiagonal(1000), 2, which="SA", certify=False)
    assert plan.startswith("ARPACK, then")
    np.testing.assert_allclose(w, 2 - 2 * np.cos(np.pi * np.array([1, 2]) / 1001), rtol=1e-9)


def test_the_gate_catches_its_absolute_tolerance():
    A, exact = wells(500, (-0.4, -0.3, -0.2))
    w, _, plan = methods(seigsh, 1e-40 * A, 3, which="SA", certify=False)
    assert plan.startswith("ARPACK, then")
    np.testing.assert_allclose(1e40 * w, exact, rtol=1e-12)


def test_the_eigenvalue_zero_is_not_lost():
    A = sp.diags_array(np.append([0.0, 1], np.linspace(2, 3, 498)))
    w, _, plan = methods(seigsh, A, 2, which="SA", certify=False)
    assert (plan, abs(w - [0, 1]).max() < 1e-13) == ("ARPACK", True)
    with patch_scipy():
        assert abs(spla.eigsh(A, 1, which="SA", v0=np.eye(500)[1])[0]) < 1e-13


def test_an_error_of_the_operator_is_passed_on():
    errors = [spla.ArpackError(-9)]

    def product(x):
        if errors:
            raise errors.pop()
        return x

    with pytest.raises(spla.ArpackError):
        seigsh(spla.LinearOperator((300, 300), product, dtype=float), 1, ncv=6, certify=False)


def test_a_step_of_a_sweep_takes_no_more_products_than_in_scipy():
    A = wells(3000)[0]
    options = {"which": "SA", "v0": seigsh(A, 1, which="SA")[1][:, 0] + 1e-6 * gaussian(3000), "ncv": 4, "tol": 1e-3}
    spla.eigsh(theirs := Counted(A), 1, **options)
    with patch_scipy():
        assert methods(spla.eigsh, ours := Counted(A), 1, **options)[2] == "ARPACK"
    assert ours.products <= theirs.products


def test_under_the_patch_a_cold_start_is_checked():
    A, start = sp.diags_array(np.append([-2.0, -1], np.linspace(0, 1, 498))), gaussian(500)
    with patch_scipy():
        w, _, plan = methods(spla.eigsh, A, 1, which="SA", v0=start)
        assert (plan, w[0]) == ("ARPACK", pytest.approx(-2))
        start[0] = 1e-100
        w, _, plan = methods(spla.eigsh, A, 1, which="SA", v0=start)
        assert (plan, w[0]) == ("ARPACK, then krylov-schur", pytest.approx(-2))


@pytest.mark.parametrize("scale", [1e-8, 1e-9, 1e-10])
def test_pairs_that_are_nearly_right_do_not_cut_the_iteration_short(scale):
    w = seigsh((scale * tridiagonal(580)).astype(np.float32), 1, which="LA", ncv=12, certify=False)[0]
    assert abs(w[0] / scale - 2 - 2 * np.cos(np.pi / 581)) < 4 * 256 * eps(np.float32)
