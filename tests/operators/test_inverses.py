import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import DTYPES, LARGE, anderson, drift, eps, gaussian, recirculating_flow, relative_error, tridiagonal

from scipy_sketch.operators.inverses import Factorizer, factorize, superlu


def backward_error(A, x, b):
    A = A.astype(np.result_type(A.dtype, float))
    return (abs(b - A @ x) / (abs(A) @ abs(x) + abs(b).max())).max()


def shuffled(A, seed=0):
    order = np.random.default_rng(seed).permutation(A.shape[0])
    return sp.csr_array(A)[order][:, order]


def strip(line):
    return sp.kronsum(tridiagonal(8), line, format="csr")


def saddle(points):
    A = anderson(points)
    B = sp.eye_array(A.shape[0], format="csr")[::3]
    return sp.block_array([[A, B.T], [B, None]], format="csr")


def definite(n):
    G = gaussian((n, n))
    return G @ G.T + np.eye(n)


MATRICES = {
    "tridiagonal LU": lambda: shuffled(drift(LARGE)),
    "banded Cholesky": lambda: -shuffled(strip(tridiagonal(LARGE // 8))),
    "symmetric-mode SuperLU": lambda: anderson(142),
    "SuperLU": lambda: saddle(123),
    "dense LU": lambda: gaussian((200, 200)),
}


@pytest.mark.parametrize("method", MATRICES)
@pytest.mark.parametrize("dtype", DTYPES)
def test_each_structure_gets_its_method_and_a_small_backward_error(method, dtype):
    A = MATRICES[method]()
    n = A.shape[0]
    if np.dtype(dtype).kind == "c":
        phases = sp.diags_array(np.exp(1j * np.arange(n)))
        A = phases @ A @ phases.conj()
    A, B = A.astype(dtype), gaussian((n, 3), dtype)
    factorizer = Factorizer(A)
    factors = factorizer.factorize()
    assert factors.method == factorizer.forecast().method == method
    for right in (B, B[:, 0], B[:, :1], np.asfortranarray(B)):
        before, solution = right.copy(), factors(right)
        assert (solution.dtype, solution.shape) == (dtype, right.shape)
        assert backward_error(A, solution, right) < 500 * eps(dtype)
        assert backward_error(A.conj().T, factors(right, adjoint=True), right) < 500 * eps(dtype)
        np.testing.assert_array_equal(right, before)
    assert factors(B[:, :0]).shape == (n, 0)


def test_one_analysis_serves_definite_indefinite_and_complex_shifts():
    A, M = shuffled(anderson(100)), shuffled(tridiagonal(100**2, 0.2, 1, 0.2))
    factorizer, b = Factorizer(A, M), gaussian(100**2, complex)
    for shift in (-1, 0, 3.3, 2 + 1j, 50 + 0j):
        factors = factorizer.factorize(shift)
        assert factors.dtype == (complex if shift.imag else float)
        assert backward_error(A - shift * M, factors(b), b) < 500 * eps(float)


@pytest.mark.parametrize("diagonal", [1e-30, 1e-9, 1.0])
@pytest.mark.parametrize("points", [10, 30, 90])
def test_a_positive_diagonal_that_cannot_serve_as_pivots(points, diagonal):
    A = sp.kronsum(tridiagonal(points, 1, diagonal, 1), tridiagonal(points, 1.3, 0, 1.3), format="csr")
    b = gaussian(points**2)
    factors = factorize(A)
    assert max(backward_error(A, factors(b, adjoint), b) for adjoint in (False, True)) < 500 * eps(float)


@settings(max_examples=24)
@given(points=st.sampled_from([6, 15, 60]), seed=st.integers(0, 99), power=st.sampled_from([-1, 0, 1]))
def test_units_do_not_cost_accuracy(points, seed, power):
    A, b = recirculating_flow(points), gaussian(points**2, seed=seed)
    units = 10 ** np.random.default_rng(seed).uniform(-6, 6, points**2)
    scaled = sp.diags_array(units) @ A @ sp.diags_array(units**power)
    assert relative_error(factorize(scaled)(units * b) * units**power, factorize(A)(b)) < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_units_of_the_rows_do_not_choose_the_pivots(seed):
    A = saddle(14).toarray()
    b, units = gaussian(len(A)), 10 ** np.random.default_rng(seed).uniform(-30, 30, len(A))
    assert relative_error(factorize(units[:, None] * A)(units * b), la.solve(A, b)) < 1e-9


def test_the_callers_matrix_may_be_read_only_and_hold_duplicates():
    T, b = anderson(20), gaussian(400)
    A = sp.csr_array((np.repeat(T.data / 2, 2), np.repeat(T.indices, 2), 2 * T.indptr))
    for part in (A.data, A.indices, A.indptr):
        part.flags.writeable = False
    assert relative_error(T @ factorize(A)(b), b) < 1e-13


@pytest.mark.parametrize("points", [5, 20, 90])
def test_a_singular_pattern_is_reported_quietly(points, capfd):
    A = anderson(points).tolil()
    A[:3] = 0
    A[:3, 7] = 1
    with pytest.raises(la.LinAlgError, match="singular"):
        factorize(A.tocsr())
    assert capfd.readouterr() == ("", "")


def test_a_failed_allocation_is_not_singularity(monkeypatch):
    def fail(*arguments, **settings):
        raise RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")

    monkeypatch.setattr(superlu, "splu", fail)
    with pytest.raises(MemoryError, match="do not fit"):
        factorize(saddle(90))


def test_hopeless_factors_are_refused_but_trees_and_hubs_are_not(monkeypatch):
    monkeypatch.setattr("scipy_sketch.errors._memory_limit", lambda: 2**28)
    n, rng = 50_000, np.random.default_rng(0)

    def laplacian(rows, columns):
        W = sp.csr_array((np.ones(len(rows)), (rows, columns)), (n, n))
        return sp.diags_array((W + W.T).sum(axis=1) + 1) - W - W.T

    expander = Factorizer(laplacian(*rng.integers(n, size=(2, 4 * n))))
    assert not expander.forecast().fits
    with pytest.raises(MemoryError, match="GiB"):
        expander.factorize()
    nodes = np.arange(1, n)
    for A in (laplacian(nodes, nodes // 2), laplacian(np.tile(nodes, 2), np.append(nodes - 1, 0 * nodes))):
        assert Factorizer(A).forecast().fits
        np.testing.assert_allclose(factorize(A)(np.ones(n)), 1)
