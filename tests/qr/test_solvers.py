import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from problems import DTYPES, LARGE, eps, gaussian, relative_error, with_singular_values

from scipy_sketch import SRHT, History, SparseSign, sbiorthogonalize, slstsq, sqr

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


@pytest.mark.parametrize(("dtype", "columns"), list(zip(DTYPES, [(), (2,), (2,), ()], strict=True)))
@pytest.mark.parametrize(
    ("kind", "rows", "options", "method"),
    [
        (np.asarray, 300, {}, "LAPACK"),
        (np.asarray, 300, {"method": "precondition"}, "sketch and precondition"),
        (np.asarray, LARGE, {}, "normal equations"),
        (np.asfortranarray, LARGE, {"workers": 3}, "normal equations"),
        (np.asarray, LARGE, {"method": "precondition", "workers": 2}, "sketch and precondition"),
        (np.asfortranarray, LARGE, {"sketch": "sparse_sign"}, "sketch and precondition"),
        (sp.csc_array, LARGE, {}, "sketch and precondition"),
        (spla.aslinearoperator, LARGE, {}, "sketch and precondition"),
        (spla.aslinearoperator, 40, {}, "LAPACK"),
    ],
)
def test_least_squares_returns_what_lstsq_does(dtype, kind, rows, options, method, columns):
    A, b, history = gaussian((rows, 14), dtype), gaussian((rows, *columns), dtype, 1), History()
    got, expected = slstsq(kind(A), b, rng=len(columns), monitor=history, **options), la.lstsq(A, b)
    assert method in history.plan
    for mine, theirs in zip(got[:2], (expected[0], expected[1].real), strict=True):
        assert (mine.shape, mine.dtype) == (theirs.shape, theirs.dtype)
        assert relative_error(mine, theirs) < 500 * eps(dtype)
    assert got[2] == 14


def backward_error(A, b, x):
    """The least relative change of A that makes x the solution, within a factor of √2, after Karlson and Waldén."""
    residual, (_, values, Vh) = b - A @ x, la.svd(A, full_matrices=False)
    weights = np.hypot(values * la.norm(x), la.norm(residual))
    return la.norm(Vh @ (A.conj().T @ residual) / weights) / values[0]


@pytest.mark.parametrize("condition", [1e2, 1e6, 1e10])
@pytest.mark.parametrize("misfit", [0, 1e-6, 1])
def test_least_squares_is_backward_stable_and_within_the_perturbation_bound(condition, misfit):
    for seed, kind in enumerate([np.asarray, sp.csr_array, spla.aslinearoperator]):
        U, V = (with_singular_values(n, np.ones(m), seed=seed) for n, m in ((5000, 41), (40, 40)))
        A, x = U[:, :40] * np.geomspace(1, 1 / condition, 40) @ V, gaussian(40, seed=seed)
        b = A @ x + misfit * U[:, 40]
        got = slstsq(kind(A), b, method="precondition", rng=seed)[0]
        # Wedin's bound for a change of A and b by one rounding, which forming them has already made.
        assert la.norm(got - x) < eps(float) * condition * (2 * la.norm(x) + condition * misfit)
        assert backward_error(A, b, got) < 4 * eps(float)


@pytest.mark.parametrize("condition", [1e2, 1e5, 1e6, 1e7, 1e12])
@pytest.mark.parametrize("misfit", [0, 1])
def test_the_normal_equations_are_used_only_where_they_lose_nothing(condition, misfit):
    A = with_singular_values(8000, np.geomspace(1, 1 / condition, 40))
    b = A @ gaussian(40) + misfit * gaussian(8000) / 100
    assert backward_error(A, b, slstsq(A, b)[0]) < 40 * eps(float)


ROUTES = [
    (np.asarray, 500, {}),
    (np.asarray, LARGE + 6000, {}),
    (np.asarray, 3000, {"method": "precondition"}),
    (sp.csr_array, 3000, {}),
    (spla.aslinearoperator, 3000, {}),
]


@given(
    route=st.sampled_from(ROUTES),
    dtype=st.sampled_from([float, complex]),
    decades=st.sampled_from([0, 12]),
    multiples=st.tuples(*2 * [st.sampled_from([1, -3.7, 1e-140, 1e140])]),
    seed=st.integers(0, 99),
)
def test_units_change_the_least_squares_solution_as_they_should(route, dtype, decades, multiples, seed):
    kind, rows, options = route
    A, b = gaussian((rows, 10), dtype, seed), gaussian(rows, dtype, seed + 1)
    units = multiples[0] * np.random.default_rng(seed).permutation(np.logspace(0, -decades, 10))
    x, _, rank, _ = slstsq(kind(A * units), multiples[1] * b, **options)
    assert rank == 10
    assert relative_error(x * units / multiples[1], la.lstsq(A, b)[0]) < 1e-12


@given(
    method=st.sampled_from(METHODS),
    dtype=st.sampled_from([float, complex]),
    multiple=st.sampled_from([1, -3.7, 1e-140, 1e140]),
    block_size=st.sampled_from([None, 4]),
    seed=st.integers(0, 99),
)
def test_units_scale_the_columns_of_r_and_leave_q_alone(method, dtype, multiple, block_size, seed):
    W = gaussian((1500, 10), dtype, seed)
    units = multiple * np.random.default_rng(seed).permutation(np.logspace(-6, 6, 10))
    Q, R = sqr(W * units, method=method, orthonormal=True, block_size=block_size, rng=seed)
    assert max(loss(Q), relative_error(Q @ (R / units), W)) < 1e-14
    assert relative_error(abs(R / units), abs(np.linalg.qr(W, mode="r"))) < 1e-13


def awkward(family, seed):
    rng, rows, m = np.random.default_rng(seed), 13_000, 20
    A = rng.standard_normal((rows, m))
    if family == "graded rows":
        return A * np.logspace(0, -12, rows)[:, None] ** 40
    if family == "non-normal":
        return A @ (np.eye(m) - np.triu(np.ones((m, m)), 1))
    if family == "reducible":
        return A * (np.arange(rows)[:, None] % 4 == np.arange(m) % 4)
    if family == "nearly singular":
        return np.column_stack([A[:, 1:], A[:, 1] + 1e-9 * A[:, 0]])
    return np.eye(rows, m, -rng.integers(rows - m)) + 1e-9 * A * (family == "localized with noise")


@pytest.mark.parametrize(
    "family", ["graded rows", "non-normal", "reducible", "nearly singular", "localized", "localized with noise"]
)
def test_awkward_matrices_come_out_as_from_scipy(family):
    for seed, (kind, _, options) in enumerate(ROUTES[1:]):
        A = awkward(family, seed)
        b = A @ gaussian(20, seed=seed) + 1e-3 * gaussian(len(A), seed=seed)
        x, residue, rank, _ = slstsq(kind(A), b, rng=seed, **options)
        assert (residue, rank) == (pytest.approx(la.lstsq(A, b)[1], rel=1e-6), 20)
        assert backward_error(A, b, x) < 40 * eps(float)
    Q, R = sqr(A, orthonormal=True)
    assert max(loss(Q), relative_error(Q @ R, A)) < 1e-14
    np.testing.assert_allclose(la.svdvals(R), la.svdvals(A), rtol=0, atol=1e-14 * la.norm(R))


def test_an_ill_conditioned_operator_takes_its_columns_and_a_few_dozen_steps():
    A, history, buffer = with_singular_values(LARGE, np.geomspace(1, 1e-8, 80)), History(), np.empty(LARGE)
    operator = spla.LinearOperator(A.shape, lambda x: np.dot(A, x.ravel(), out=buffer), lambda y: A.T @ y, dtype=float)
    b = gaussian(LARGE, complex)
    assert backward_error(A, b, slstsq(operator, b, monitor=history)[0]) < 4 * eps(float)
    assert history.iterations < 60
    assert history.matvecs <= 80 + 2 * history.iterations + 14


@pytest.mark.parametrize("dtype", [np.int32, np.float32, float])
def test_unsorted_read_only_duplicates_are_left_alone(dtype):
    rng, b = np.random.default_rng(0), gaussian(900, dtype if dtype is np.float32 else float)
    A = sp.csr_array((rng.integers(1, 9, 4500).astype(dtype), rng.integers(8, size=4500), 5 * np.arange(901)))
    for array in (A.data, A.indices, A.indptr):
        array.flags.writeable = False
    assert relative_error(slstsq(A, b)[0], la.lstsq(A.toarray(), b)[0]) < 500 * eps(b.dtype)


def test_a_monitor_does_not_change_the_bits_of_a_small_problem():
    A, b = gaussian((1000, 10)), gaussian(1000, seed=1)
    np.testing.assert_equal(slstsq(A, b), slstsq(A, b, monitor=History()))
    np.testing.assert_allclose(slstsq(A, b)[3], la.svdvals(A), rtol=1e-13)


def test_the_sketched_solution_is_quasi_optimal():
    A, b = gaussian((LARGE, 30)), gaussian(LARGE, seed=1)
    x, residue, *_ = slstsq(A, b, method="sketch")
    assert residue == pytest.approx(la.norm(b - A @ x) ** 2)
    assert 1 < residue / la.lstsq(A, b)[1] < 1.3


@pytest.mark.parametrize("rows", [6, 30, 4000, 25_000])
@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array, spla.aslinearoperator])
def test_deficient_and_wide_problems_get_the_shortest_solution(rows, kind):
    A, b = gaussian((rows, 5)) @ gaussian((5, 12)), gaussian(rows, seed=1)
    x, residues, rank, _ = slstsq(kind(A), b, cond=1e-12)
    assert (rank, residues.size) == (5, 0)
    assert relative_error(x, la.pinv(A, rtol=1e-12) @ b) < 1e-12


def test_bad_input_to_least_squares_is_named():
    with pytest.raises(ValueError, match="b must have 900 rows"):
        slstsq(np.ones((900, 2)), np.ones(3))
    with pytest.raises(TypeError, match="operator that has rmatvec"):
        slstsq(spla.LinearOperator((900, 2), lambda x: np.full(900, x.sum())), np.ones(900))


@pytest.mark.parametrize("route", [*ROUTES, (np.asarray, 4, {})])
@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_one_bad_entry_of_a_is_found_on_every_route(route, entry):
    kind, rows, options = route
    A = np.eye(rows, 10)
    A[-1, 3] = entry
    with np.errstate(invalid="ignore"), pytest.raises(ValueError, match=r"(A contains|A.rmatvec returned) NaN"):
        slstsq(kind(A), np.ones(rows), **options)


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
