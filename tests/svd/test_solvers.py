import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from problems import DTYPES, LARGE, drift, eps, gaussian, is_complex, tridiagonal, with_singular_values

from scipy_sketch import ConvergenceWarning, History, SparseSign, Status, ssvds

STRATEGIES = ["cgs", "cgs2", "mgs", "mgs2", "rcgs", "rgs", "rgs2", "rhqr", "whitening", "select", "adaptive"]


def mixed(values, rows, dtype=float, seed=0):
    """A sparse matrix with known singular values: a diagonal between two layers of random plane rotations."""
    rng = np.random.default_rng(seed)

    def unitary(n):
        angles, odd = rng.uniform(0, 7, n // 2).repeat(2), np.arange(n // 2 * 2) % 2
        index, phases = np.arange(len(angles)), np.exp(1j * rng.uniform(0, 7, n)) if is_complex(dtype) else np.ones(n)
        turns = sp.csr_array(((2 * odd - 1) * np.sin(angles), (index, index ^ 1)), (n, n))
        turns += sp.diags_array(np.append(np.cos(angles), np.ones(n % 2)))
        return (sp.diags_array(phases) @ turns).tocsr()[rng.permutation(n)]

    n = len(values)
    A = unitary(rows) @ unitary(rows) @ sp.diags_array(values, shape=(rows, n)) @ unitary(n) @ unitary(n)
    return sp.csr_array(A, dtype=dtype)


def opaque(A):
    return spla.LinearOperator(A.shape, lambda x: A @ x, lambda y: A.conj().T @ y, dtype=A.dtype)


def solved(A, k, **options):
    history = History()
    return ssvds(A, k, monitor=history, **options), history


def check(A, triplets, expected, norm=None, roundings=200):
    """Hold values and residuals to rounding of the norm, and the vectors to orthonormality."""
    u, s, vh = triplets
    k, bound, norm = len(expected), roundings * eps(s.dtype), norm or max(expected)
    assert (u.shape, s.shape, vh.shape) == ((A.shape[0], k), (k,), (k, A.shape[1]))
    u, v, s = u.astype(complex), vh.conj().T.astype(complex), s.astype(float)
    assert abs(s - np.sort(expected)).max() <= bound * norm
    assert max(abs(side.conj().T @ side - np.eye(k)).max() for side in (u, v)) <= bound
    for residual in (A @ v - u * s, A.conj().T @ u - v * s):
        assert np.linalg.norm(residual / (norm or 1), axis=0).max() <= bound


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("form", "scale", "workers"),
    [(sp.csr_array, 1, None), (sp.csc_array, 1e25, 2), (lambda A: A.T.tocsr(), 1e-25, 3), (opaque, 1e-25, 2)],
)
def test_large_matrices_in_every_type_and_form(dtype, form, scale, workers):
    values = scale * np.arange(1.0, LARGE + 1) ** -0.5
    A = mixed(values, LARGE + 999, dtype, seed=workers or 0)
    triplets, history = solved(form(A), 4, workers=workers, rng=workers)
    assert "one-sided" in history.plan
    assert (triplets[0].dtype, triplets[1].dtype, triplets[2].dtype) == (dtype, np.finfo(dtype).dtype, dtype)
    check(A if form(A).shape == A.shape else A.T, triplets, values[:4])


@pytest.mark.parametrize("orth", STRATEGIES)
def test_every_strategy_serves_the_long_side_through_restarts(orth):
    seed = STRATEGIES.index(orth)
    values = np.arange(1.0, 501) ** -0.2
    A = mixed(values, LARGE, DTYPES[seed % 4], seed)
    triplets, history = solved(A, 3, ncv=14, orth=orth, rng=seed)
    assert orth in history.plan
    check(A, triplets, values[:3], roundings=500)


def test_a_sketch_of_the_callers_acts_on_the_long_side():
    values = 1 / np.arange(1.0, 301)
    A = mixed(values, 2000).T
    triplets, history = solved(A, 3, sketch=SparseSign(300, 2000))
    assert "the caller's" in history.plan
    check(A, triplets, values[:3])


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, np.transpose, sp.csr_array])
def test_the_gram_matrix_serves_few_columns(dtype, form):
    values = np.linspace(1, 0.1, 12) * (1e25 if form is np.transpose else 1)
    A = form(with_singular_values(LARGE, values, dtype))
    triplets, history = solved(A, 5, workers=2)
    assert history.plan.startswith("Gram matrix;")
    check(A, triplets, values[:5])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, complex])
def test_dense_matrices_are_bidiagonalized_in_threads(order, dtype):
    values = np.geomspace(1, 1e-3, 60)
    A = np.array(with_singular_values(LARGE, values, dtype), order=order)
    check(A, ssvds(A, 3, accelerate=None, workers=2), values[:3])


@pytest.mark.parametrize("options", [{}, {"accelerate": None}, {"orth": "rgs"}, {"ncv": 14}])
@pytest.mark.parametrize("shape", [(30, 30), (600, 150)])
def test_squaring_costs_no_accuracy(options, shape):
    values = np.append(np.logspace(0, -11, 12), np.geomspace(5e-12, 1e-13, shape[1] - 12))
    A = with_singular_values(shape[0], values)
    check(A, ssvds(A, 12, **options), values[:12], roundings=50)


@pytest.mark.parametrize("form", [np.asarray, np.transpose, sp.csr_array, opaque])
@pytest.mark.parametrize(("columns", "size"), [(30, 1e12), (100, 1e3), (100, 1e9)])
def test_one_large_feature_leaves_the_other_values_their_digits(form, columns, size):
    A = gaussian((700, columns))
    # So large a column acts on the others as the projection off it does.
    rest = A[:, 1:] - np.outer(A[:, 0], A[:, 0] @ A[:, 1:]) / (A[:, 0] @ A[:, 0])
    A[:, 0] *= size
    expected = la.svdvals(rest)[:5] if size > 1e8 else la.svdvals(A)[1:6]
    np.testing.assert_allclose(ssvds(form(np.roll(A, 7, axis=1)), 6)[1][-2::-1], expected, rtol=1e-11)


@pytest.mark.parametrize("form", [np.asarray, opaque])
def test_single_precision_data_need_not_be_centred(form):
    A = (gaussian((2000, 100)) + 100).astype(np.float32)
    np.testing.assert_allclose(ssvds(form(A), 6)[1][::-1], la.svdvals(A.astype(float))[:6], rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"orth": "rgs"}, {"accelerate": "polynomial"}, {"v0": np.ones(900)}])
@pytest.mark.parametrize("seed", range(2))
def test_repeated_values_come_with_their_multiplicity(options, seed):
    values = np.concatenate([[1.3] * 4, [1.2] * 3, np.linspace(1.1, 0, 893)])
    A = mixed(values, 1000, seed=seed) if seed else sp.diags_array(values)
    check(A, ssvds(A, 8, rng=seed, **options), values[:8])


@pytest.mark.parametrize("options", [{}, {"accelerate": None}, {"orth": "rhqr"}])
@pytest.mark.parametrize("rank", [0, 1, 3])
@pytest.mark.parametrize("exact", [False, True])
def test_a_rank_below_k_gives_zeros_and_orthonormal_vectors(options, rank, exact):
    A = np.eye(400, 120) * (np.arange(120) < rank) if exact else gaussian((400, rank)) @ gaussian((rank, 120))
    check(A, ssvds(A, 6, **options), la.svdvals(A)[:6])


def test_a_start_in_an_invariant_subspace_hides_nothing():
    A, values = sp.diags_array(np.geomspace(1, 1e-9, 300)), np.geomspace(1, 1e-9, 300)
    for v0 in (np.append([0.0, 0], np.ones(298)), np.eye(300)[9]):
        with pytest.warns(UserWarning, match="sector"):
            check(A, ssvds(A, 2, v0=v0), values[:2])


@pytest.mark.parametrize(("dtype", "which"), list(zip(DTYPES, ["SM", "LM", "LM", "SM"], strict=True)))
def test_the_filter_when_it_is_forced(dtype, which):
    wanted = 1e20 * np.array([1.2, 1.15, 1.1] if which == "LM" else [0.2, 0.25, 0.3])
    A = mixed(np.append(wanted, 1e20 * np.linspace(0.5, 1, 1997)), LARGE, dtype)
    triplets, history = solved(A, 3, which=which, accelerate="polynomial", workers=2)
    assert "Chebyshev" in history.plan
    check(A, triplets, wanted, 1e20)
    np.testing.assert_allclose(np.sort(history.records[-2].ritz_values), np.sort(wanted), rtol=1e-4)


def test_the_filter_is_chosen_for_clustered_values_of_a_cheap_matrix():
    A, history = tridiagonal(700), History()
    check(A, ssvds(A, 3, monitor=history), 2 + 2 * np.cos(np.pi * np.arange(1, 4) / 701))
    assert "Chebyshev" in history.plan


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("extra_rows", [0, 1, -1])
def test_the_smallest_values_of_differences_come_from_a_factorization(dtype, extra_rows):
    angles = np.pi * np.arange(1, 4) / (2 * LARGE + 2)
    A = sp.eye_array(LARGE + 1, LARGE) - sp.eye_array(LARGE + 1, LARGE, k=-1) if extra_rows else tridiagonal(LARGE)
    A = ((1j if is_complex(dtype) else 1) * 2.0**70 * (A.T if extra_rows < 0 else A)).astype(dtype)
    triplets, history = solved(A, 3, which="SM")
    assert "LU" in history.plan
    assert history.iterations < 100
    check(A, triplets, 2.0**70 * (2 * np.sin(angles)) ** (1 if extra_rows else 2), 2.0**72)


@pytest.mark.parametrize("rows", [400, 450])
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("tiny", [[0, 0, 0], [1e-13, 1e-9, 1e-5], [1e-3, 1e-3, 1e-3]])
def test_singular_and_nearly_singular_matrices_have_both_vectors_right(rows, dense, tiny):
    values = np.append(tiny, np.geomspace(1e-2, 1, 397))
    A = with_singular_values(rows, values) if dense else mixed(values, rows)
    check(A, ssvds(A, 5, which="SM"), values[:5], 1, roundings=1000)


@pytest.mark.parametrize("options", [{}, {"accelerate": None}, {"orth": "rgs"}])
def test_the_smallest_values_of_an_operator(options):
    values = np.append([0.1, 0.1, 0.2], np.linspace(0.3, 1, 497))
    A = mixed(values, 700, complex)
    check(A, ssvds(opaque(A), 3, which="SM", **options), values[:3], 1)


@pytest.mark.parametrize("options", [{"accelerate": None}, {"accelerate": "polynomial"}, {"orth": "cgs", "ncv": 12}])
def test_null_vectors_on_both_sides_without_a_factorization(options):
    values = np.append([0, 0], np.linspace(0.3, 1, 148))
    A = mixed(values, 150)
    check(A, ssvds(A, 4, which="SM", **options), values[:4], 1)


def test_values_that_fall_far_below_rounding_are_found_to_rounding():
    A = mixed(np.geomspace(1, 1e-30, 250), 300)
    check(A, ssvds(A, 3, which="SM"), [0, 0, 0], 1)


def test_copies_are_found_among_values_whose_squares_are_lost_in_rounding():
    A = with_singular_values(300, np.append(np.geomspace(1, 1e-12, 13), np.zeros(47)))
    assert ssvds(A, 4, which="SM", accelerate=None, return_singular_vectors=False).max() < 20 * eps(float)


def test_a_restarted_sketch_copes_with_an_outlier():
    values = np.append(1e11, np.linspace(1, 0.1, 129))
    A = with_singular_values(430, values)
    check(A, ssvds(A, 11, orth="rcgs"), values[:11])


def test_a_slow_operator_is_written_out_or_fails_with_the_reason():
    A = tridiagonal(300)
    triplets, history = solved(opaque(A), 2, which="SM")
    assert "dense SVD" in history.plan
    check(A, triplets, 2 - 2 * np.cos(np.pi * np.arange(1, 3) / 301), 4)
    with pytest.raises(spla.ArpackNoConvergence, match="needs an explicit matrix"):
        ssvds(opaque(tridiagonal(3000)), 2, which="SM", maxiter=2)


@pytest.mark.parametrize("matmat", ["own", "none", "wrong"])
def test_a_centred_sparse_matrix_as_an_operator(matmat):
    X = sp.random_array((900, 300), density=0.03, rng=0, format="csr")
    mean, buffer = X.mean(axis=0), np.empty(900)
    blocks = {"own": lambda V: X @ V - mean @ V, "none": None, "wrong": lambda V: X @ V}

    def matvec(v):
        return np.subtract(X @ v.ravel(), mean @ v.ravel(), out=buffer)

    operator = spla.LinearOperator(X.shape, matvec, lambda u: X.T @ u - mean * u.sum(), blocks[matmat], float)
    check(X.toarray() - mean, ssvds(operator, 7), la.svdvals(X.toarray() - mean)[:7])


def test_an_adjoint_that_is_none_is_noticed():
    A, other = gaussian((200, 80)), gaussian((200, 80), seed=1)
    with pytest.warns(ConvergenceWarning, match="rmatvec is its adjoint"):
        ssvds(spla.LinearOperator(A.shape, lambda x: A @ x, lambda y: (A + other / 10).T @ y), 2)


@given(
    shape=st.tuples(st.integers(2, 70), st.integers(2, 70)),
    share=st.floats(0, 1),
    dtype=st.sampled_from([*DTYPES, np.int8, bool]),
    form=st.sampled_from([np.asarray, sp.coo_array, sp.csc_matrix, spla.aslinearoperator]),
    options=st.sampled_from([{}, {"accelerate": None}, {"orth": "rgs"}, {"accelerate": "polynomial"}]),
)
def test_any_shape_type_and_k(shape, share, dtype, form, options):
    A = gaussian(shape) > 0 if dtype is bool else (3 * gaussian(shape, np.result_type(dtype, float))).astype(dtype)
    k, exact = 1 + int(share * (min(shape) - 1)), A.astype(complex)
    check(exact, ssvds(form(A), k, solver="propack", **options), la.svdvals(exact)[:k], roundings=400)


@given(
    multiple=st.sampled_from([1, -3.7, 1j, 1e-200, 1e200]),
    decades=st.sampled_from([0, 12]),
    shift=st.sampled_from([0, 50]),
    form=st.sampled_from([np.asarray, sp.csr_array, opaque]),
    which=st.sampled_from(["LM", "SM"]),
    seed=st.integers(0, 99),
)
def test_units_and_shifts_change_the_triplets_as_they_should(multiple, decades, shift, form, which, seed):
    units = np.random.default_rng(seed).permutation(np.logspace(0, decades, 90))
    A = units[:, None] * (gaussian((90, 90), seed=seed) + shift * np.eye(90)) / units
    values = abs(multiple) * la.svdvals(A)
    expected = values[:4] if which == "LM" else values[-4:]
    check(multiple * A, ssvds(form(multiple * A), 4, which=which, rng=seed), expected, values[0])
    if which == "LM" or not decades:  # otherwise only a factorization finds the left vectors
        iterated, history = solved(form(multiple * A), 4, which=which, rng=seed, accelerate=None, ncv=89)
        assert "dense" not in history.plan
        check(multiple * A, iterated, expected, values[0])


FAMILIES = {
    "graded": lambda rng: gaussian((300, 200), seed=rng.integers(99)) * np.logspace(0, -60, 200),
    "non-normal": lambda rng: (drift(200) + sp.diags_array(9 * rng.random(190), offsets=10)).toarray(),
    "reducible": lambda rng: la.block_diag(*3 * [rng.random((70, 40))], rng.random((9, 90))),
    "nearly singular": lambda rng: rng.random((300, 4)) @ rng.random((4, 200)) + 1e-9 * rng.random((300, 200)),
    "localized": lambda rng: tridiagonal(200, diagonal=rng.pareto(1, 200)).toarray(),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_scipy_is_never_more_accurate(family):
    for seed, form in enumerate([np.asarray, sp.csr_array, opaque]):
        A = FAMILIES[family](np.random.default_rng(seed))
        exact, triplets = la.svdvals(A)[7::-1], ssvds(form(A), 8, rng=seed)
        check(A, triplets, exact)
        theirs = spla.svds(A, 8, return_singular_vectors=False, rng=seed)
        assert (abs(triplets[1] - exact) <= abs(theirs - exact) + 20 * eps(float) * exact[-1]).all()


def test_tol_bounds_the_residual_by_its_square_and_saves_steps():
    A = mixed(np.linspace(1, 0, 800), 900)
    ((u, s, vh), loose), (_, tight) = (solved(A, 3, tol=tol, accelerate=None) for tol in (1e-2, 0))
    assert np.linalg.norm(A.T @ u - vh.T * s, axis=0).max() <= 1e-4
    assert loose.iterations < tight.iterations


def test_failure_is_reported_in_the_manner_of_each_solver():
    A, history = mixed(np.append([9, 8], np.linspace(1, 0, 498)), 600).T, History()
    with pytest.raises(spla.ArpackNoConvergence, match="2/4 triplets") as caught:
        ssvds(A, 4, maxiter=1, monitor=history)
    squares, vectors = caught.value.eigenvalues, caught.value.eigenvectors
    np.testing.assert_allclose(A @ (A.T @ vectors), vectors * squares, atol=1e-12)
    assert history.status is Status.MAX_ITERATIONS
    with pytest.raises(la.LinAlgError, match="did not converge within 30 steps"):
        ssvds(A, 4, maxiter=30, solver="propack")
    with pytest.warns(UserWarning, match="Exited at iteration 6"):
        assert ssvds(A, 4, maxiter=6, solver="lobpcg")[1][-1] == pytest.approx(9)


def test_a_small_maxiter_bounds_the_work_as_in_scipy():
    history = History()
    with pytest.raises(spla.ArpackNoConvergence):
        ssvds(tridiagonal(50, 1, 0, 1), 1, maxiter=1, monitor=history)
    assert history.iterations == 20


@pytest.mark.parametrize("wide", [False, True])
def test_only_the_vectors_that_are_asked_for_come_back(wide):
    A = gaussian((60, 90) if wide else (90, 60), complex)
    u, s, vh = ssvds(A, 2)
    np.testing.assert_equal(ssvds(A, 2, return_singular_vectors=False), s)
    np.testing.assert_equal(ssvds(A, 2, return_singular_vectors="u"), (u, s, None))
    np.testing.assert_equal(ssvds(A, 2, return_singular_vectors="vh"), (None, s, vh))
    np.testing.assert_equal(ssvds(A, 2, random_state=3), ssvds(A, 2, rng=3))
    check(A, ssvds(A, 2, v0=u[:, -1], solver="propack"), s)


@pytest.mark.parametrize(("shape", "which"), [((3000, 9), "LM"), ((300, 300), "LM"), ((300, 300), "SM")])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array])
def test_unsorted_read_only_duplicates_are_left_alone(shape, which, kind):
    rng, (major, minor) = np.random.default_rng(0), shape if kind is sp.csr_array else shape[::-1]
    arrays = rng.integers(1, 9, 7 * major), rng.integers(minor, size=7 * major), 7 * np.arange(major + 1)
    A = kind(arrays, shape)
    dense = A.toarray()
    for array in (A.data, A.indices, A.indptr):
        array.flags.writeable = False
    values = la.svdvals(dense)
    check(dense, ssvds(A, 2, which=which), values[:2] if which == "LM" else values[-2:], values[0], roundings=1000)


def test_memory_is_the_short_basis_and_the_result(peak_bytes):
    A = mixed(1 / np.arange(1.0, 2001), 200_000)
    assert peak_bytes(lambda: ssvds(A, 5)) < 8 * (60 * 2000 + 14 * 200_000)


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"A": np.diag([1, np.nan, 1])}, ValueError, "A contains NaN"),
        ({"A": sp.diags_array([1, np.inf, 1])}, ValueError, "A contains NaN"),
        ({"A": spla.LinearOperator((99, 99), lambda x: x, dtype=float)}, NotImplementedError, "rmatvec"),
        ({"A": [[1, 2], [3, 4]]}, TypeError, "type not understood"),
        ({"A": np.ones((0, 3))}, ValueError, "must not be empty"),
        ({"k": 3}, ValueError, "`k` must be an integer"),
        ({"ncv": 1}, ValueError, "`ncv` must be an integer"),
        ({"v0": np.zeros(3)}, spla.ArpackError, "v0 is zero"),
        ({"v0": np.full(3, np.nan)}, ValueError, "v0 contains NaN"),
        ({"accelerate": "deflation"}, ValueError, "Unknown accelerate"),
        ({"rng": 1, "random_state": 1}, TypeError, "multiple values"),
    ],
)
def test_bad_input_is_named(arguments, error, text):
    with pytest.raises(error, match=text):
        ssvds(**{"A": np.eye(3), "k": 1, **arguments})


def test_triplets_whose_set_is_in_doubt_are_still_mended_and_judged():
    A = sp.hstack([sp.csr_array((600, 1)), mixed(np.linspace(0.3, 5, 299), 600)], format="csr")
    with pytest.warns(ConvergenceWarning) as caught:
        u = ssvds(opaque(A), 1, which="SM", v0=np.eye(300)[0], maxiter=1, accelerate=None)[0]
    assert la.norm(A.T @ u) < (0.1 if "relative residual" in str(caught[0].message) else 1e-7)
