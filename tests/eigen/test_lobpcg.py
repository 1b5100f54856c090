"""`slobpcg`, beyond what SciPy's own tests ask."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from eigen_measures import orthogonality, residual
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import DTYPES, LARGE, eps, gaussian, grid, grid_values, solid, tridiagonal, twisted

import scipy_sketch as ss
from scipy_sketch import ConvergenceWarning, History, Status, slobpcg

A, X = grid(12, 11), gaussian((132, 3))


@pytest.mark.parametrize(("dtype", "unit"), [*zip(DTYPES, (1e12, 1e-150, 1e-12, 1.0), strict=True)])
def test_large_problems_with_a_preconditioner(dtype, unit):
    levels = np.arange(1.0, LARGE + 1)
    turn = twisted(tridiagonal(LARGE, 0.3, 0.0, 0.3), dtype)
    K, shapes = (unit * (turn + sp.diags_array(levels**0.5))).astype(dtype), set()

    def M(block):
        shapes.add(block.shape)
        return block / (levels**0.5 - 0.3)[:, None].astype(block.real.dtype)

    tol = 3000 * eps(dtype) * unit
    w, v = slobpcg(K, gaussian((LARGE, 3), dtype, seed=DTYPES.index(dtype)), M=M, largest=False, tol=tol, maxiter=200)
    assert (v.dtype, w.dtype) == (dtype, np.finfo(dtype).dtype)
    assert (LARGE, 3) in shapes
    assert residual(K.astype(complex) / unit, w / unit, v) <= 1.1 * tol / unit
    assert abs(w / unit - la.eigvalsh_tridiagonal(levels[:500] ** 0.5, np.full(499, 0.3))[:3]).max() <= tol / unit


@pytest.mark.parametrize("largest", [False, True])
def test_sparse_matrices_get_multigrid(largest):
    K, M, values = solid(150, 140)
    history, sign = History(), -1 if largest else 1
    w, v = slobpcg(sign * K, gaussian((K.shape[0], 4)), M, largest=largest, tol=1e-11, maxiter=60, monitor=history)
    assert "Davidson with multigrid" in history.plan
    np.testing.assert_allclose(w, sign * values[:4], rtol=1e-9)
    assert orthogonality(v, M) < 1e-13


def test_multigrid_of_a_slightly_indefinite_matrix_does_no_harm(force):
    force("Davidson")
    wells = sp.csr_array(grid(30, 31) - sp.diags_array(3.0 * (np.arange(930) % 200 == 77)))
    w, _ = slobpcg(wells, gaussian((930, 3)), largest=False, tol=1e-9, maxiter=200)
    np.testing.assert_allclose(w, la.eigvalsh(wells.toarray())[:3], rtol=1e-12)


def test_it_does_not_break_down_on_copies_or_with_an_exact_or_void_preconditioner():
    cube, values = grid(8, 8, 8), grid_values(8, 8, 8)
    exact = la.inv(cube.toarray() - (values[0] - 1e-13) * np.eye(512))
    for M in (sp.eye_array(512), exact, np.zeros_like):
        w, v = slobpcg(cube, gaussian((512, 6)), M=M, largest=False, tol=1e-13, maxiter=500)
        assert abs(w - values[:6]).max() < 1e-14
        assert residual(cube, w, v) <= 1e-13


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(0, 3), st.booleans(), st.sampled_from([float, complex]))
def test_constrained_pencils(seed, k, constraints, largest, dtype):
    """Any constraints will do: they need not be eigenvectors."""
    G, root, Y, start = (gaussian((40, m), dtype, seed + i) for i, m in enumerate((40, 40, constraints, k)))
    K, B, before = G + G.conj().T, root @ root.conj().T + 40 * np.eye(40), (start.copy(), Y.copy())
    free = la.null_space((B @ Y).conj().T) if constraints else np.eye(40)
    expected = la.eigvalsh(free.conj().T @ K @ free, free.conj().T @ B @ free)[:: -1 if largest else 1]
    w, v, values = slobpcg(K.__matmul__, start, B, Y=Y, tol=1e-9, maxiter=300, largest=largest, retLambdaHistory=True)
    np.testing.assert_allclose(w, expected[:k], atol=1e-12)
    assert orthogonality(v, B) + abs(Y.conj().T @ B @ v).max(initial=0) < 1e-11
    assert ((1 if largest else -1) * np.diff(values, axis=0) > -1e-13).all()
    assert all(map(np.array_equal, before, (start, Y)))


@pytest.mark.parametrize(("masses", "k"), [(12, 3), (40, 10), (6, 1)])
def test_few_masses(masses, k):
    B = sp.diags_array(1.0 * (np.arange(132) < masses))
    w, _ = slobpcg(A, gaussian((132, k)), B, largest=False, tol=1e-8, maxiter=500)
    np.testing.assert_allclose(w, 1 / la.eigvalsh(B.toarray(), A.toarray())[: -k - 1 : -1], atol=1e-8)


def test_a_start_that_is_nearly_dependent():
    w, _ = slobpcg(A, X[:, :1] + 1e-7 * X, largest=False, tol=1e-8, maxiter=200)
    np.testing.assert_allclose(w, grid_values(12, 11)[:3], rtol=1e-12)


def test_it_takes_fewer_products_than_scipy():
    counts = []
    for solver in (spla.lobpcg, slobpcg):
        widths = []
        solver(lambda V, widths=widths: widths.append(V.shape[1]) or A @ V, X.copy(), tol=1e-8, maxiter=300)
        counts.append(sum(widths))
    assert counts[1] < 0.8 * counts[0]


def test_a_missed_tolerance_is_told_as_scipy_tells_it():
    with pytest.warns(UserWarning, match="Exited at iteration 2 ") as caught:
        w, v, values, residuals = slobpcg(
            A, X, tol=1e-9, maxiter=2, retLambdaHistory=True, retResidualNormsHistory=True
        )
    assert isinstance(caught[0].message, ConvergenceWarning)
    assert np.shape(values) == np.shape(residuals) == (5, 3)
    np.testing.assert_allclose(residuals[-1], la.norm(A @ v - v * w, axis=0))


def test_a_tolerance_below_rounding_ends_early_with_all_digits():
    history = History()
    with pytest.warns(ConvergenceWarning, match="Exited postprocessing"):
        w, v = slobpcg(A, X, tol=1e-30, maxiter=10_000, monitor=history)
    assert history.status is Status.STAGNATED
    assert history.iterations < 500
    assert residual(A, w, v) < 100 * eps(float) * 8


def test_a_monitor_can_stop_it():
    def stop(record):
        if record.iteration == 3:
            raise StopIteration

    history = History()
    slobpcg(A, X, tol=1e-12, monitor=[history, stop])
    assert (history.status, history.iterations) == (Status.STOPPED, 3)


def test_the_patch_swaps_it():
    with ss.patch_scipy():
        assert spla.lobpcg is slobpcg


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": None}, "X cannot be None"),
        ({"X": X[:, 0]}, "rank-2 array for argument X"),
        ({"X": X[1:]}, "A must have shape"),
        ({"X": X[:, [0, 0]]}, "dependent initial"),
        ({"X": X * np.nan}, "X contains NaN"),
        ({"Y": np.ones((132, 2))}, "dependent constraints"),
        ({"Y": np.ones((5, 1))}, "Y must have"),
        ({"B": -A}, "B is not positive definite"),
        ({"M": lambda V: V[:, :1]}, "M returned an array of shape"),
        ({"M": lambda V: V * np.nan}, "M returned NaN"),
        ({"maxiter": -1}, "maxiter"),
        ({"tol": "tight"}, "tol"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        slobpcg(**{"A": A, "X": X} | changes)
