"""`scg` and its kin where the caller wants the method of that name, against SciPy's iterates."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from problems import DTYPES, LARGE, drift, eps, gaussian, grid, relative_error, rock, tridiagonal

import scipy_sketch as ss

NAMES = ["cg", "minres", "bicgstab", "lgmres", "gcrotmk"]
each_name = pytest.mark.parametrize("name", NAMES)
A, b = rock(100, 200, decades=2), gaussian(LARGE)
JACOBI = sp.diags_array(1 / A.diagonal())


def ours(name):
    return getattr(ss, f"s{name}")


@each_name
@pytest.mark.parametrize("M", [None, JACOBI, spla.aslinearoperator(JACOBI)], ids=["none", "explicit", "opaque"])
@pytest.mark.parametrize(("x0", "workers"), [(None, 1), (gaussian(LARGE, seed=1), 2)], ids=["zero", "guess"])
def test_a_callback_or_a_tight_maxiter_gets_scipys_iterates(name, M, x0, workers):
    options, seen, expected = {"x0": x0, "M": M, "maxiter": 4, "rtol": 1e-14}, [], []
    theirs, their_info = getattr(spla, name)(A, b, callback=lambda x: expected.append(x.copy()), **options)
    ours(name)(A, b, callback=lambda x: seen.append(x.copy()), workers=workers, **options)
    x, info = ours(name)(A, b, **options)
    assert info == their_info == 4
    assert max(relative_error(np.array(seen), np.array(expected)), relative_error(x, theirs)) < 1e-8


@each_name
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("opaque", [False, True])
def test_the_plain_method_solves_at_any_scale(name, dtype, opaque):
    twist = 0.5j if np.dtype(dtype).kind == "c" else 0
    matrix, right = tridiagonal(LARGE, -1 - twist, 3, -1 + twist, dtype), gaussian(LARGE, dtype)
    scale, rtol, history = eps(dtype) ** 2, eps(dtype) ** 0.6, ss.History()
    given = spla.aslinearoperator(matrix) if opaque else matrix
    x, info = ours(name)(given, scale * right, rtol=rtol, callback=len, monitor=history)
    assert (info, x.dtype, history.status) == (0, dtype, ss.Status.CONVERGED)
    assert relative_error(matrix @ (x / scale), right) <= 1.01 * rtol
    assert len(history.records) == history.iterations + 1 > 1


@pytest.mark.parametrize("name", ["cg", "minres", "bicgstab"])
def test_a_success_that_only_the_recurrence_sees_is_not_one(name):
    matrix, right = grid(60, 60).astype("f"), np.ones(3600, "f")
    x, info = getattr(spla, name)(matrix, right, rtol=1e-7)
    assert (info, relative_error(matrix @ x, right) > 1e-6) == (0, True)
    better, info = ours(name)(spla.aslinearoperator(matrix), right, rtol=1e-7)
    assert info != 0
    assert relative_error(matrix @ better, right) < relative_error(matrix @ x, right)


@given(n=st.integers(1, 25), seed=st.integers(0, 99), steps=st.integers(1, 6), dtype=st.sampled_from([float, complex]))
def test_minres_minimizes_the_residual(n, seed, steps, dtype):
    matrix, right = gaussian((n, n), dtype, seed), gaussian(n, dtype, seed + 1)
    matrix += matrix.conj().T
    x, _ = ss.sminres(matrix, right, shift=0.3, rtol=0, maxiter=steps, callback=len)
    shifted = matrix - 0.3 * np.eye(n)
    least = spla.gmres(shifted, right, rtol=1e-14, restart=steps, maxiter=1)[0]
    assert la.norm(right - shifted @ x) <= la.norm(right - shifted @ least) + 1e-9 * la.norm(right)


def test_minres_tells_an_ill_conditioned_matrix_from_a_singular_one():
    values = np.r_[np.geomspace(1e-5, 1e-4, 50), np.linspace(0.5, 1, 5)].astype("f")
    x, info = ss.sminres(sp.diags_array(values), np.ones(55, "f"), rtol=1e-2)
    assert (info, relative_error(values * x, np.ones(55)) <= 1e-2) == (0, True)
    sealed, right = rock(30, 30, decades=0, is_sealed=True), gaussian(900) + 0.1
    x, info = ss.sminres(spla.aslinearoperator(sealed), right)
    assert (info > 0, la.norm(x) < 1e6) == (True, True)
    assert la.norm(right - sealed @ x) == pytest.approx(30 * right.mean())


@pytest.mark.parametrize("wrap", [sp.csr_array, spla.aslinearoperator])
def test_the_options_of_minres(wrap, capsys):
    matrix, right = grid(20, 20), gaussian(400)
    x, info = ss.sminres(wrap(matrix), right, np.ones(400), shift=0.5, rtol=1e-9, check=True, show=True)
    assert (info, capsys.readouterr().out.endswith("converged\n")) == (0, True)
    assert relative_error(matrix @ x - 0.5 * x, right) <= 1e-9
    for options, text in [
        ({"A": wrap(drift(400)), "check": True}, "non-symmetric matrix"),
        ({"M": drift(400), "check": True}, "non-symmetric preconditioner"),
        ({"M": sp.diags_array(np.cos(np.arange(400)))}, "indefinite preconditioner"),
        ({"shift": 1j}, "shift must be a real number"),
    ]:
        with pytest.raises(ValueError, match=text):
            ss.sminres(**{"A": wrap(matrix), "b": right, **options})


@pytest.mark.parametrize(("name", "keyword"), [("lgmres", "outer_v"), ("gcrotmk", "CU")])
def test_the_callers_vectors_are_filled_as_by_scipy(name, keyword):
    mine, theirs = [], []
    x, info = ours(name)(drift(500), np.ones(500), **{keyword: mine})
    np.testing.assert_array_equal(x, getattr(spla, name)(drift(500), np.ones(500), **{keyword: theirs})[0])
    assert (info, len(mine)) == (0, len(theirs))


@each_name
@pytest.mark.parametrize("opaque", [False, True])
def test_a_monitor_can_stop_the_plain_method(name, opaque):
    def impatient(record):
        if record.iteration == 3:
            raise StopIteration

    history = ss.History()
    x, info = ours(name)(spla.aslinearoperator(A) if opaque else A, b, callback=len, monitor=[impatient, history])
    assert (info > 0, history.status, history.iterations) == (True, ss.Status.STOPPED, 3)
    assert history.residuals[-1] == pytest.approx(relative_error(A @ x, b))


@each_name
def test_bad_input_is_named(name):
    for options, error, text in [
        ({"b": np.ones((LARGE, 2))}, ValueError, "b must have shape"),
        ({"b": np.full(LARGE, np.nan)}, ValueError, "NaN|finite"),
        ({"maxiter": 0}, ValueError, "'maxiter' must be positive"),
        ({"callback": 3}, TypeError, "callback must be callable"),
        ({"M": np.eye(2)}, ValueError, "M must have shape"),
    ]:
        with pytest.raises(error, match=text):
            ours(name)(**{"A": A, "b": b, **options})


def test_an_operator_that_gives_nan_ends_cg_at_once():
    products = []
    broken = spla.LinearOperator(A.shape, lambda x: products.append(0) or x * np.nan, dtype=float)
    with pytest.raises(ValueError, match="A returned NaN"):
        ss.scg(broken, b)
    assert len(products) < 4
