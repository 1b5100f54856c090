"""Linear systems on which acceleration can do harm."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import gaussian, path_laplacian, tridiagonal

from scipy_sketch import RecycledSpace, sgmres
from scipy_sketch.linsolve.gmres.deflation import Deflation

NEUMANN = sp.csr_array(sp.kronsum(*2 * [path_laplacian(np.ones(31))]))


def with_mean(mean, seed):
    b = gaussian(NEUMANN.shape[0], seed=seed)
    return b - b.mean() + mean


def convection(points, speed):
    return sp.csr_array(sp.kronsum(*(tridiagonal(points, -1 - each, 2, each - 1) for each in (speed, speed / 2))))


@pytest.mark.parametrize("wrap", [sp.csr_array, spla.aslinearoperator])
@pytest.mark.parametrize("seed", range(4))
def test_an_inconsistent_system_does_not_teach_a_null_vector(wrap, seed):
    space = RecycledSpace()
    for step, mean in enumerate([1e-7, 1e-4, 1e-7, 1e-7]):
        x, info = sgmres(wrap(NEUMANN), with_mean(mean, 4 * seed + step), restart=20, maxiter=50, recycle=space)
        assert (info == 0) == (step != 1)
        assert info or abs(x.mean()) < 1


@pytest.mark.parametrize("seed", range(4))
def test_a_failed_solve_returns_no_huge_null_vector(seed):
    x, info = sgmres(spla.aslinearoperator(NEUMANN), with_mean(1e-4, seed), restart=20, maxiter=100)
    assert info > 0
    assert abs(x.mean()) < 1e4


def cycles_of_scipy(A, b, **options):
    iterates = []
    assert spla.gmres(A, b, callback=lambda x: iterates.append(None), callback_type="x", **options)[1] == 0
    return len(iterates)


@pytest.mark.parametrize(("points", "speed"), [(60, 0.5), (100, 0.9), (143, 0.9)])
def test_a_maxiter_that_suits_scipy_is_enough(points, speed):
    A, b, options = convection(points, speed), gaussian(points**2), {"rtol": 1e-10, "restart": 20}
    x, info = sgmres(A, b, maxiter=5 * cycles_of_scipy(A, b, **options) // 4, **options)
    assert info == 0
    assert la.norm(b - A @ x) <= 1e-10 * la.norm(b)


def test_a_preconditioner_of_huge_norm():
    A, b = convection(20, 5), gaussian(400, seed=25)
    lower = sp.tril(A).toarray()
    M = spla.LinearOperator(A.shape, lambda r: la.solve_triangular(lower, r, lower=True), dtype=float)
    x, info = sgmres(A, b, M=M, restart=20, maxiter=40)
    assert info == 0
    assert la.norm(b - A @ x) <= 1e-5 * la.norm(b)


def test_short_cycles_do_not_each_pay_for_a_lesson(monkeypatch):
    lessons, update, cycles = [], Deflation.update, []
    monkeypatch.setattr(Deflation, "update", lambda *arguments: lessons.append(update(*arguments)))
    A, b = tridiagonal(2025, -1, 0.3, 1), gaussian(2025)
    assert sgmres(A, b, restart=5, rtol=1e-8, maxiter=72, callback=cycles.append, callback_type="x")[1] == 0
    assert 2 * len(lessons) <= len(cycles)
