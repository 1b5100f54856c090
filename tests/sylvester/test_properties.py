"""Matrix equations in other units, and against SciPy on awkward families."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import DTYPES, LARGE, drift, eps, gaussian, path_laplacian, relative_error, tridiagonal

from scipy_sketch import ConvergenceWarning, History, ssolve_continuous_lyapunov, ssolve_sylvester

forms = st.sampled_from(["array", "auto", "polynomial", "rational", "extended"])
seeds = st.integers(0, 999)


def solve(A, B, C1, C2, form):
    """Solve a Sylvester equation, or for B = None a Lyapunov equation, from an array or in a kind of space."""
    matrices, solver = ([A], ssolve_continuous_lyapunov) if B is None else ([A, B], ssolve_sylvester)
    if form == "array":
        return solver(*matrices, C1 @ C2.conj().T)
    return solver(*matrices, (C1, C2), rtol=1e-11, space=form).toarray()


def model(seed, lyapunov):
    dtype = complex if seed % 3 == 0 else float
    A, C1 = drift(70, dtype, 3) + sp.diags_array(np.random.default_rng(seed).random(70)), gaussian((70, 1), dtype, seed)
    B, C2 = (A.conj().T, C1) if lyapunov else (drift(50, dtype, 2.5), gaussian((50, 1), dtype, seed + 1))
    return A, None if lyapunov else B, C1, C2, la.solve_sylvester(A.toarray(), B.toarray(), C1 @ C2.conj().T)


@settings(max_examples=24)
@given(form=forms, seed=seeds, lyapunov=st.booleans())
def test_a_diagonal_similarity_over_twelve_decades_only_rescales_the_solution(form, seed, lyapunov):
    A, B, C1, C2, expected = model(seed, lyapunov)
    left = 10 ** np.random.default_rng(seed).uniform(-6, 6, (70, 1))
    right = left if lyapunov else 10 ** np.random.default_rng(seed + 1).uniform(-6, 6, (50, 1))
    X = solve(A * left / left.T, None if lyapunov else B * right.T / right, left * C1, right * C2, form)
    assert relative_error(X, left * expected * right.T) < 1e-8


@settings(max_examples=24)
@given(form=forms, seed=seeds, lyapunov=st.booleans(), decades=st.tuples(*2 * [st.integers(-120, 120)]))
def test_scalar_multiples_only_scale_the_solution(form, seed, lyapunov, decades):
    A, B, C1, C2, expected = model(seed, lyapunov)
    first, second = (-1) ** seed * 10.0 ** decades[0], 10.0 ** decades[1]
    X = solve(first * A, None if lyapunov else first * B, second * C1, C2, form)
    assert relative_error(X * first / second, expected) < 1e-9


@settings(max_examples=24)
@given(form=forms, seed=seeds, lyapunov=st.booleans(), shift=st.floats(-1000, 1000))
def test_opposite_shifts_change_nothing(form, seed, lyapunov, shift):
    A, B, C1, C2, expected = model(seed, lyapunov)
    shifted = (
        (A + 1j * shift * sp.eye_array(70), None)
        if lyapunov
        else (A + shift * sp.eye_array(70), B - shift * sp.eye_array(50))
    )
    assert relative_error(solve(*shifted, C1, C2, form), expected) < 1e-9


@pytest.mark.parametrize("space", ["polynomial", "rational"])
def test_a_large_equation_in_bad_units(space):
    A, C, units = (
        drift(LARGE, diagonal=4),
        gaussian((LARGE, 1)),
        10 ** np.random.default_rng(0).uniform(-6, 6, (LARGE, 1)),
    )
    plain = ssolve_continuous_lyapunov(A, (C, C), rtol=1e-12)
    X = ssolve_continuous_lyapunov(A * units / units.T, (units * C, units * C), rtol=1e-10, space=space)
    assert relative_error(X @ (C / units) / units, plain @ C) < 1e-7


@pytest.mark.parametrize("rank", [1, 320])
def test_an_array_is_judged_to_be_of_low_rank_in_balanced_units(rank):
    A, C, history = drift(320, diagonal=4), gaussian((320, rank)), History()
    units = np.where(np.arange(320) % 160 == 99, 1e7, 1e-7)[:, None]
    X = ssolve_continuous_lyapunov(A * units / units.T, units * (C @ C.T) * units.T, monitor=history)
    assert relative_error(X, units * la.solve_continuous_lyapunov(A.toarray(), C @ C.T) * units.T) < 1e-9
    assert ("Krylov" in history.plan) == (rank == 1)


def awkward(family, n, seed):
    rng = np.random.default_rng(seed)
    if family == "graded":
        return drift(n) * np.sqrt(grades := np.geomspace(1, 1e7, n)) * np.sqrt(grades)[:, None]
    if family == "penalized":
        return tridiagonal(n, diagonal=2.5 + 1e11 * (np.arange(n) == rng.integers(n)))
    if family == "non-normal":
        return tridiagonal(n, -0.01, 1 + rng.random(n), -1.3)
    if family == "reducible":
        return sp.block_array([[drift(n // 2), 1e5 * sp.eye_array(n // 2)], [None, drift(n // 2, diagonal=3)]])
    if family == "nearly singular":
        return path_laplacian(rng.uniform(0.5, 2, n - 1)) + 1e-7 * sp.eye_array(n)
    return tridiagonal(n, -0.01, rng.uniform(0.1, 10, n), -0.01)


@pytest.mark.parametrize("family", ["graded", "penalized", "non-normal", "reducible", "nearly singular", "localized"])
@pytest.mark.parametrize("seed", range(4))
def test_awkward_families_are_solved_as_well_as_by_scipy_or_warn(family, seed):
    A = sp.csr_array(awkward(family, 60, seed))
    B, C = A.T if seed % 2 else awkward(family, 60, seed + 1), np.eye(60)[:, [seed]] if seed > 1 else gaussian((60, 1))

    def residual(X):
        return relative_error(A @ X + X @ B, C @ C.T)

    theirs = residual(la.solve_sylvester(A.toarray(), B.toarray(), C @ C.T))
    for form in ("array", "auto", "rational"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            ours = residual(solve(A, None if seed % 2 else B, C, C, form))
        if form == "array":
            assert ours <= max(10 * theirs, 1e-13)
            assert not caught or ours > 1e-9
        else:
            assert caught or ours <= 2e-11


DENSE = {
    "Smith doubling": lambda G: -G - 2.5 * np.eye(len(G), dtype=G.dtype),
    "Bartels-Stewart": lambda G: np.triu(G, -1) + np.diag(np.geomspace(2, 900, len(G))).astype(G.dtype),
    "Bartels-Stewart;": lambda G: G @ G.conj().T + np.eye(len(G), dtype=G.dtype),
}


@pytest.mark.parametrize("method", DENSE)
@pytest.mark.parametrize("dtype", DTYPES)
def test_each_dense_method(method, dtype):
    A, B = (DENSE[method](gaussian((n, n), dtype, n) / n**0.5) for n in (130, 70))
    Q, history = gaussian((130, 130), dtype), History()
    X = ssolve_sylvester(A, B, Q[:, :70], monitor=history)
    assert (X.dtype, history.plan.split(";")[0]) == (dtype, method.strip(";"))
    assert relative_error(A @ X + X @ B, Q[:, :70]) < 1000 * eps(dtype)
    for right in (Q, Q + Q.conj().T):
        X = ssolve_continuous_lyapunov(A, right)
        assert relative_error(A @ X + X @ A.conj().T, right) < 1000 * eps(dtype)
    np.testing.assert_array_equal(X, X.conj().T)


@given(m=st.integers(1, 30), n=st.integers(1, 30), dtype=st.sampled_from(DTYPES), seed=seeds)
def test_small_arrays_give_the_same_bits_with_and_without_a_monitor(m, n, dtype, seed):
    A, B = (gaussian((k, k), dtype, seed + k) + 3 * k * np.eye(k, dtype=dtype) for k in (m, n))
    Q = gaussian((m, n), dtype, seed)
    X = ssolve_sylvester(A, B, Q)
    assert X.dtype == dtype
    assert relative_error(X, la.solve_sylvester(A, B, Q)) < 500 * eps(dtype)
    np.testing.assert_array_equal(X, ssolve_sylvester(A, B, Q, monitor=History()))
    Q[0, 0] = np.nan
    with pytest.raises(ValueError, match="q contains NaN"):
        ssolve_sylvester(A, B, Q)


def test_scalars_are_equations_of_order_one():
    assert ssolve_continuous_lyapunov(2, np.float64(3)).tolist() == [[0.75]]


@pytest.mark.parametrize("form", ["array", "auto", "rational"])
def test_underflow_is_harmless(form):
    A, C = drift(200, diagonal=1e4), np.eye(200, 1)
    with np.errstate(all="raise"):
        X = solve(A, None, C, C + 0, form) if form == "array" else ssolve_continuous_lyapunov(A, (C, C), space=form)
    assert (X @ C)[0, 0] == pytest.approx(0.5e-4)
