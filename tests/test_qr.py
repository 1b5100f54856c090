import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from problems import DTYPES, LARGE, eps, gaussian, relative_error, with_singular_values

from scipy_sketch import SRHT, SparseSign, sbiorthogonalize, slstsq, sqr

RANDOMIZED = ["rcholqr", "rgs", "rgs2", "rcgs", "rhqr"]
METHODS = [*RANDOMIZED, "cgs", "cgs2", "mgs", "mgs2", "householder"]


def loss(Q, P=None):
    Q, P = (M.astype(complex) for M in (Q, Q if P is None else P))
    return la.norm(P.conj().T @ Q - np.eye(Q.shape[1]), 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_large_factorizations(method, dtype):
    for seed, (order, options) in enumerate([("C", {}), ("F", {"orthonormal": True, "block_size": 5})]):
        W = np.array(gaussian((LARGE, 12), dtype, seed), order=order)
        Q, R = sqr(W, method=method, rng=seed, **options)
        assert Q.dtype == R.dtype == dtype
        assert not np.tril(R, -1).any()
        assert relative_error(Q @ R, W) < 10 * eps(dtype)
        assert loss(Q) < 30 * eps(dtype) if options else np.linalg.cond(Q) < 4


@pytest.mark.parametrize("method", RANDOMIZED)
@pytest.mark.parametrize("block_size", [None, 6])
def test_q_is_orthonormal_in_the_callers_sketch(method, block_size):
    W, sketch = with_singular_values(2000, np.geomspace(1, 1e-3, 20), complex), SRHT(100, 2000)
    Q, R = sqr(W, method=method, block_size=block_size, sketch=sketch)
    assert loss(sketch @ Q) < 1e-11
    assert relative_error(Q @ R, W) < 1e-14


@given(
    shape=st.tuples(st.integers(0, 120), st.integers(0, 12)),
    method=st.sampled_from(METHODS),
    dtype=st.sampled_from(DTYPES),
    pivoting=st.booleans(),
)
def test_any_shape_comes_out_as_from_scipy(shape, method, dtype, pivoting):
    W = gaussian(shape, dtype)
    got, expected = (
        sqr(W, method=method, orthonormal=True, pivoting=pivoting),
        la.qr(W, mode="economic", pivoting=pivoting),
    )
    assert [(part.shape, part.dtype) for part in got] == [(part.shape, part.dtype) for part in expected]
    np.testing.assert_allclose(abs(got[1]), abs(expected[1]), atol=3000 * eps(dtype))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("block_size", [None, 4])
def test_pivoting_reveals_the_rank_and_q_stays_good(method, block_size):
    W = gaussian((3000, 10))
    W[:, 3], W[:, 5], W[:, 8] = W[:, 0] - W[:, 1], 0, W[:, 2]
    Q, R, P = sqr(W, method=method, pivoting=True, block_size=block_size)
    assert (abs(R.diagonal()) > 1e-12 * abs(R[0, 0])).tolist() == 7 * [True] + 3 * [False]
    assert relative_error(Q @ R, W[:, P]) < 1e-14
    assert np.linalg.cond(Q) < 5


@pytest.mark.parametrize("condition", [1e6, 1e12, 1e20])
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_the_default_handles_any_conditioning_and_scale(condition, scale):
    W = with_singular_values(3000, np.geomspace(1, 1 / condition, 25))
    Q, R = sqr(scale * W, orthonormal=True)
    assert max(loss(Q), relative_error(Q @ (R / scale), W)) < 1e-14


@pytest.mark.parametrize("method", RANDOMIZED)
def test_a_sketch_that_misses_a_direction_is_replaced(method):
    W = np.eye(3000, 10, -95) + np.eye(3000, 10) * (np.arange(10) < 5)
    Q, R = sqr(W, method=method, sketch=sp.eye_array(100, 3000))
    assert relative_error(Q @ R, W) < 1e-14
    assert np.linalg.cond(Q) < 5


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_in_single_precision_cgs_loses_orthogonality_and_rgs_does_not():
    W, sketch = (
        with_singular_values(10_000, np.geomspace(1e2, 1e-2, 150), np.float32),
        SparseSign(1200, 10_000),
    )
    assert loss(sqr(W, method="cgs")[0]) > 0.05
    Q, _ = sqr(W, method="rgs", sketch=sketch, mixed_precision=False)
    assert loss(sketch @ Q) < 0.005
    assert np.linalg.cond(Q) < 3


def test_on_singular_input_rhqr_holds_rgs_degrades_and_mixed_precision_delays_that():
    W, sketch = (
        with_singular_values(10_000, np.geomspace(1e4, 1e-4, 150), np.float32),
        SparseSign(1200, 10_000),
    )
    Q, _ = sqr(W, method="rhqr", sketch=sketch, mixed_precision=False)
    assert loss(sketch @ Q) < 1e-5
    assert np.linalg.cond(Q) < 3
    single, mixed = (sketch @ sqr(W, method="rgs", sketch=sketch, mixed_precision=m)[0] for m in (False, True))
    assert loss(single) > 0.1
    assert loss(mixed[:, :90]) < loss(single[:, :90]) / 2


def test_a_baseline_that_breaks_down_says_so():
    with pytest.warns(la.LinAlgWarning, match="lost orthogonality"):
        sqr(with_singular_values(500, np.geomspace(1, 1e-13, 40)), method="cgs")


@pytest.mark.parametrize("method", ["rcholqr", "rgs"])
@pytest.mark.parametrize("rows", [5, 3000])
def test_bad_input_to_qr_is_named(method, rows):
    with pytest.raises(ValueError, match="W contains NaN"):
        sqr(np.where(np.eye(rows, 4), np.nan, 1), method=method)
    with pytest.raises(ValueError, match="W must be 2-D"):
        sqr(np.ones(rows), method=method)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", [np.asarray, np.asfortranarray, sp.csc_array])
@pytest.mark.parametrize("columns", [(), (3,)])
def test_least_squares_returns_what_lstsq_does(dtype, kind, columns):
    A, b = gaussian((LARGE, 15), dtype), gaussian((LARGE, *columns), dtype, 1)
    got, expected = slstsq(kind(A), b, rng=len(columns)), la.lstsq(A, b)
    for mine, theirs in zip(got[:2], (expected[0], expected[1].real), strict=True):
        assert (mine.shape, mine.dtype) == (theirs.shape, theirs.dtype)
        assert relative_error(mine, theirs) < 500 * eps(dtype)
    assert got[2] == 15


def backward_error(A, b, x):
    """The least relative change of A that makes x the solution, within a factor of √2, after Karlson and Waldén."""
    residual, (_, values, Vh) = b - A @ x, la.svd(A, full_matrices=False)
    weights = np.hypot(values * la.norm(x), la.norm(residual))
    return la.norm(Vh @ (A.conj().T @ residual) / weights) / values[0]


@pytest.mark.parametrize("condition", [1e2, 1e6, 1e10])
@pytest.mark.parametrize("misfit", [0, 1e-6, 1])
def test_least_squares_is_backward_stable_and_within_the_perturbation_bound(condition, misfit):
    for seed in range(3):
        U, V = (with_singular_values(n, np.ones(m), seed=seed) for n, m in ((5000, 41), (40, 40)))
        A, x = U[:, :40] * np.geomspace(1, 1 / condition, 40) @ V, gaussian(40, seed=seed)
        b = A @ x + misfit * U[:, 40]
        got = slstsq(A, b, method="precondition", rng=seed)[0]
        # Wedin's bound for a change of A and b by one rounding, which forming them has already made.
        assert la.norm(got - x) < eps(float) * condition * (2 * la.norm(x) + condition * misfit)
        assert backward_error(A, b, got) < 4 * eps(float)


def test_the_sketched_solution_is_quasi_optimal():
    A, b = gaussian((LARGE, 30)), gaussian(LARGE, seed=1)
    x, residue, *_ = slstsq(A, b, method="sketch")
    assert residue == pytest.approx(la.norm(b - A @ x) ** 2)
    assert 1 < residue / la.lstsq(A, b)[1] < 1.3


@pytest.mark.parametrize("rows", [6, 30, 4000])
def test_deficient_and_wide_problems_get_the_shortest_solution(rows):
    A, b = gaussian((rows, 5)) @ gaussian((5, 12)), gaussian(rows, seed=1)
    x, residues, rank, _ = slstsq(A, b, cond=1e-12)
    assert (rank, residues.size) == (5, 0)
    assert relative_error(x, la.pinv(A, rtol=1e-12) @ b) < 1e-12


def test_bad_input_to_least_squares_is_named():
    with pytest.raises(ValueError, match="b must have 900 rows"):
        slstsq(np.ones((900, 2)), np.ones(3))
    with pytest.raises(ValueError, match="A contains NaN"):
        slstsq(np.full((900, 2), np.nan), np.ones(900))


@pytest.mark.parametrize("dtype", DTYPES)
def test_sketch_biorthogonal_bases(dtype):
    X, sketch = gaussian((LARGE, 10), dtype), SparseSign(80, LARGE)
    Y = X + gaussian((LARGE, 10), dtype, 1)
    Q, P = sbiorthogonalize(X, Y, sketch=sketch)
    assert Q.dtype == P.dtype == dtype
    assert loss(sketch @ Q, sketch @ P) < 50 * eps(dtype)
    assert max(la.subspace_angles(B[:, :4], C[:, :4]).max() for B, C in ((Q, X), (P, Y))) < 100 * eps(dtype)


def test_breakdowns_are_reported():
    X = gaussian((500, 3))
    with pytest.raises(la.LinAlgError, match="column 2: in Y"):
        sbiorthogonalize(X, X[:, [0, 1, 0]])
    with pytest.raises(la.LinAlgError, match="orthogonal sketches"):
        sbiorthogonalize(np.eye(9, 2), np.eye(9, 2, -2))
