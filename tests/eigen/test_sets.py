"""The whole wanted set, in any units, by every method that the plan may choose."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from eigen_measures import both, mismatch, orthogonality, residual
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import DTYPES, LARGE, anderson, eps, gaussian, is_complex, path_laplacian, recirculating_flow, tridiagonal

from scipy_sketch import ConvergenceWarning, History, seigs, seigsh
from scipy_sketch.eigen import ritz, transformations
from scipy_sketch.operators.balancing import balancing
from scipy_sketch.operators.symmetrizing import symmetrizing
from scipy_sketch.plan import forcing

opaque = spla.aslinearoperator


@pytest.fixture(autouse=True, scope="module", params=["as planned", "iterated"])
def order_for_lapack(request):
    """Problems that are cheap to check should meet the iteration too, and not only dense LAPACK."""
    with forcing("krylov-schur" if request.param == "iterated" else None):
        yield


def grid(*points):
    A = tridiagonal(points[0])
    for count in points[1:]:
        A = sp.kronsum(A, tridiagonal(count), format="csr")
    return A


def islands(rng, count):
    """The Laplacian of a graph with this many components."""
    sizes = rng.integers(20, 40, count)
    links = [np.triu(rng.random((n, n)) < 0.15, 1) | np.eye(n, k=1, dtype=bool) for n in sizes]
    W = sp.block_diag([sp.csr_array(1.0 * (each | each.T)) for each in links], format="csr")
    return sp.csr_array(sp.diags_array(np.ravel(W.sum(axis=1))) - W)


def similar(A, scales):
    return sp.csr_array(sp.diags_array(1 / scales) @ A @ sp.diags_array(scales))


def upper_half(values):
    return values.real + 1j * abs(values.imag)


@pytest.mark.parametrize("batch", range(4))
def test_a_soak_of_graphs_and_grids_against_lapack(batch):
    for seed in range(50 * batch, 50 * batch + 50):
        rng, side = np.random.default_rng(seed), 12 + seed % 3
        A = [islands(rng, rng.integers(5, 8)), grid(side, side), grid(6, 6, 5 + seed % 2)][seed // 3 % 3]
        k, tol, exact = int(rng.integers(2, 10)), rng.choice([0, 1e-9, 1e-5]), la.eigvalsh(A.toarray())
        options = [{"which": "SA"}, {"which": "SM"}, {"sigma": -0.01}, {"which": "LA"}][seed % 4]
        w, v = seigsh(opaque(A) if seed % 8 == 0 else A, k, tol=tol, rng=seed, **options)
        assert abs(w - (exact[-k:] if seed % 4 == 3 else exact[:k])).max() < max(30 * tol, 1e-11), seed
        assert orthogonality(v) < 1e-10, seed


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"M": 2},
        {"M": 2, "sigma": 9},
        {"v0": np.ones(144)},
        {"orth": "rgs"},
        {"orth": "whitening"},
        {"method": "ira"},
        {"block_size": 2},
        {"ncv": 10},
        {"accelerate": "polynomial", "ncv": 14},
        {"workers": 2},
    ],
    ids=lambda options: "-".join(options),
)
@both
def test_copies_are_found_with_every_option(solver, options):
    block = grid(8, 6) + sp.diags_array(np.full(47, 0.1j), offsets=1)
    block = block if solver is seigs else (block + block.conj().T) / 2
    mass = options.get("M", 1)
    options = options | ({"M": sp.diags_array(np.full(144, 2.0))} if mass > 1 else {})
    values = la.eigvals(block.toarray()) / mass
    best = values[np.argsort(abs(values - 9) if "sigma" in options else -abs(values))]
    w, v = solver(sp.kron(sp.eye_array(3), block), 5, tol=1e-8, **options)
    assert mismatch(w, best.repeat(3)[:5]) < 1e-6
    assert np.linalg.cond(v) < 1e3


@both
def test_a_start_in_the_wrong_sector_does_not_hide_the_best_value(solver):
    A = sp.diags_array(np.append(np.linspace(0, 1, 300), [2, 2.001]))
    with pytest.warns(UserWarning, match="sector"):
        assert abs(solver(opaque(A), 1, v0=1 - np.eye(302)[-1])[0] - 2.001) < 1e-12


def test_an_eigenvector_as_the_start_spares_most_products():
    A, cold, warm = opaque(anderson(20)), History(), History()
    w, v = seigsh(A, 1, which="SA", monitor=cold)
    assert abs(seigsh(A, 1, which="SA", v0=v, monitor=warm)[0] - w) < 1e-13
    assert warm.matvecs < 0.6 * cold.matvecs


def test_an_operator_gets_fewer_products_than_from_arpack():
    A, counts = anderson(30), []
    operator = spla.LinearOperator(A.shape, lambda x: counts.append(1) or A @ x, dtype=float)
    spla.eigsh(operator, 6, which="SA", v0=gaussian(900))
    theirs = len(counts)
    seigsh(operator, 6, which="SA")
    assert len(counts) - theirs < theirs


@pytest.mark.parametrize("seed", range(4))
def test_crowded_and_interior_values_of_a_disc(seed):
    A = gaussian((130, 130), seed=seed)
    sizes = np.sort(abs(la.eigvals(A)))
    for matrix in (A, opaque(A)):
        np.testing.assert_allclose(abs(seigs(matrix, 5)[0]), sizes[:-6:-1], rtol=1e-10)
    history = History()
    np.testing.assert_allclose(abs(seigs(A, 3, which="SM", monitor=history)[0]), sizes[:3], rtol=1e-10)
    assert "shift-invert" in history.plan


def test_an_interior_target_that_cannot_be_shown_to_be_met_warns():
    # A ring hides the value at its centre from any polynomial of low degree, but not the one outside.
    values = np.append(np.exp(2j * np.pi * np.arange(400) / 400), [1e-3, 2])
    with pytest.raises((ConvergenceWarning, spla.ArpackNoConvergence)):
        seigs(opaque(sp.diags_array(values)), 2, which="SM", maxiter=10, ncv=10)


@both
def test_a_check_that_runs_out_of_restarts_warns(solver):
    A, start = sp.diags_array(np.append(np.linspace(0, 1, 2000), 1.00001)), np.eye(1, 2001, 2000)[0]
    with pytest.warns(ConvergenceWarning, match="could not be shown"):
        assert abs(solver(opaque(A), 1, v0=start, maxiter=2)[0] - 1.00001) < 1e-12


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", ["Chebyshev", "GMRES", "monomial"])
def test_filters_on_large_problems(kind, dtype):
    seed, history = DTYPES.index(dtype), History()
    top, scale = np.array([1.05, 1.04, 1.03]), [1, 1e-12, 1e12, 1e-100][seed]
    values = np.append(np.linspace(-1, 1, LARGE - 3), top)
    phase = 1j if is_complex(dtype) else 1
    if kind == "Chebyshev":
        A = tridiagonal(LARGE, 1e-3 * np.conj(phase) * scale, values * scale, 1e-3 * phase * scale, dtype)
        top = la.eigvalsh_tridiagonal(values, np.full(LARGE - 1, 1e-3), "i", (LARGE - 3, LARGE - 1))
    else:
        A = tridiagonal(LARGE, 0, values * scale, 1e-5 * phase * scale, dtype)
    solver, which = (seigsh, "LA") if kind == "Chebyshev" else (seigs, "LR" if kind == "GMRES" else "LM")
    w, v = solver(A, 3, which=which, ncv=14, accelerate="polynomial", rng=seed, workers=1 + seed % 2, monitor=history)
    assert f"{kind} polynomial" in history.plan.split(";")[0].split("then")[-1]
    assert max(mismatch(w / scale, top), residual(A / scale, w / scale, v)) < 500 * eps(dtype)


@pytest.mark.parametrize("which", ["LM", "LA", "SA", "BE", "SM"])
def test_a_filter_keeps_the_wanted_values(which):
    A, history = anderson(18) - (which != "SM") * 4.4 * sp.eye_array(324), History()
    exact = la.eigvalsh(A.toarray())
    picks = {"LM": np.argsort(abs(exact))[-4:], "LA": range(-4, 0), "BE": [0, 1, -2, -1]}.get(which, range(4))
    w, v = seigsh(opaque(A), 4, which=which, ncv=16, accelerate="polynomial", monitor=history)
    assert "Chebyshev" in history.plan
    assert max(mismatch(w, exact[picks]), residual(A, w, v), orthogonality(v)) < 1e-12


@pytest.mark.parametrize(
    ("solver", "A", "options", "method"),
    [
        (seigsh, anderson(45), {"which": "SA"}, "Chebyshev"),
        (seigs, anderson(45), {"which": "SR"}, "A is Hermitian"),
        (seigs, recirculating_flow(30, 0.1), {"which": "SR"}, "GMRES polynomial"),
        (seigsh, tridiagonal(900), {"which": "SA"}, "shift-invert"),
        (seigsh, anderson(9), {"sigma": 3.0, "M": tridiagonal(81, 1, 4, 1)}, "dense LAPACK"),
        (seigs, gaussian((60, 60)), {"which": "LR"}, "dense LAPACK"),
        (seigs, gaussian((60, 60), np.complex64), {"which": "SI"}, "dense LAPACK"),
    ],
)
def test_the_chosen_method_agrees_with_the_plain_one(solver, A, options, method, force):
    force(None)
    chosen, plain = History(), History()
    w, v = solver(A, 3, monitor=chosen, **options)
    expected, vectors = solver(A, 3, accelerate=None, monitor=plain, **options)
    assert method in chosen.plan
    assert method not in plain.plan
    assert (w.dtype, v.dtype, v.shape) == (expected.dtype, vectors.dtype, vectors.shape)
    assert max(abs(w - expected).max(), residual(A, w, v, options.get("M"))) < 2000 * eps(w.dtype) * abs(A).max()


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [np.float32, complex])
def test_a_dense_hermitian_matrix_is_multiplied_from_one_triangle(dtype, order, monkeypatch):
    made, make = [], transformations.bind_triangle
    monkeypatch.setattr(transformations, "bind_triangle", lambda *arguments: made.append(make(*arguments)) or made[-1])
    X = gaussian((520, 12), dtype)
    A = np.asarray(X @ X.conj().T, order=order)
    w, v = seigsh(A, 3)
    assert made[0].count >= 12
    assert max(mismatch(w, la.svdvals(X)[:3] ** 2), residual(A, w, v)) < 100 * eps(dtype) * w.max()


@pytest.mark.parametrize("wrap", [sp.csr_array, np.asarray])
def test_one_triangle_gets_a_warning(wrap):
    with pytest.warns(UserWarning, match="A is not Hermitian"):
        seigsh(wrap(np.triu(anderson(12).toarray())), 2)


@pytest.mark.parametrize("penalty", [1e12, 1e30])
@pytest.mark.parametrize(
    ("solver", "wrap", "pinned"), [(seigsh, opaque, 3), (seigs, opaque, 1), (seigsh, sp.csr_array, 40)]
)
@pytest.mark.parametrize("points", [9, 14])
def test_penalties_cost_no_digits(solver, wrap, pinned, penalty, points):
    free = anderson(points)
    A = free + sp.diags_array(penalty * (np.arange(points**2) < pinned))
    w = solver(wrap(A), 3, which="SA" if solver is seigsh else "SR")[0]
    assert mismatch(w, la.eigvalsh(free.toarray()[pinned:, pinned:])[:3]) < 1e-11


def test_more_penalties_than_an_operator_can_shed_get_a_warning():
    A = anderson(16) + sp.diags_array(1e30 * (np.arange(256) % 4 == 0))
    with pytest.raises((ConvergenceWarning, spla.ArpackNoConvergence)):
        seigsh(opaque(A), 4, which="SA", maxiter=20)


@both
@pytest.mark.parametrize(("n", "dtype"), [(200, float), (LARGE, complex), (LARGE, np.float32)])
def test_graded_values_keep_their_relative_accuracy(solver, n, dtype):
    values = (0.2 ** np.minimum(np.arange(n), 30.0)).astype(dtype)
    w = solver(opaque(sp.diags_array(values)), 14)[0]
    # A value may lose a fifth of its digits to larger ones, and an inner product of n terms adds √n roundings.
    rtol = eps(dtype) ** 0.8 + 2 * n**0.5 * eps(dtype)
    np.testing.assert_allclose(np.sort(abs(w))[::-1], abs(values[:14]), rtol=rtol)


def test_a_gram_operator_with_one_large_feature():
    X = gaussian((300, 80)) * np.append(1e9, np.ones(79))
    w = seigsh(spla.LinearOperator((80, 80), lambda x: X.T @ (X @ x), dtype=float), 5)[0]
    np.testing.assert_allclose(w[::-1], la.svdvals(X)[:5] ** 2, rtol=1e-12)


def test_a_shift_on_a_large_null_space():
    X = gaussian((150, 4))
    w, v = seigsh(X @ X.T, 3, sigma=0)
    assert max(abs(w).max(), abs(X.T @ v).max(), orthogonality(v)) < 1e-10


@settings(max_examples=15)
@given(
    grading=st.sampled_from(["random", "steady", "step"]),
    factor=st.sampled_from([1e-30, -1, 1e30]),
    shifted=st.booleans(),
    seed=st.integers(0, 99),
)
def test_similarities_and_multiples_change_the_values_as_they_should(grading, factor, shifted, seed):
    A = recirculating_flow(11, 0.2) + sp.diags_array(gaussian(121, seed=seed))
    sizes, rng = np.sort(abs(la.eigvals(A.toarray()))), np.random.default_rng(seed)
    decades = {
        "random": rng.uniform(0, 12, 121),
        "steady": np.linspace(0, 12, 121),
        "step": 12.0 * (np.arange(121) < 60),
    }
    B = factor * similar(A, 10 ** decades[grading])
    w, v = seigs(B, 3, sigma=0 if shifted else None, rng=seed)
    np.testing.assert_allclose(np.sort(abs(w / factor)), sizes[:3] if shifted else sizes[-3:], rtol=1e-10)
    assert residual(B, w, v) < 1e-12 * abs(B).max()


@settings(max_examples=10)
@given(shift=st.sampled_from([-1e4, -4.5, 1e6]), factor=st.sampled_from([1e-30, 1, 1e30]), seed=st.integers(0, 99))
def test_shifts_and_multiples_move_hermitian_values_along(shift, factor, seed):
    A = anderson(13, seed)
    w = seigsh(factor * (A + shift * sp.eye_array(169)), 3, which="SA", rng=seed)[0]
    assert abs(w / factor - shift - la.eigvalsh(A.toarray())[:3]).max() < 500 * eps(float) * (9 + abs(shift))


@pytest.mark.parametrize("seed", range(3))
def test_an_operator_in_bad_units_is_right_or_warned(seed):
    A = anderson(12, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        w = seigs(opaque(similar(A, 10 ** np.random.default_rng(seed).uniform(0, 12, 144))), 3)[0]
    assert caught or mismatch(w, la.eigvalsh(A.toarray())[-3:]) < 1e-6


@pytest.mark.parametrize("start", ["random", "in the same units"])
@pytest.mark.parametrize("seed", range(6))
def test_an_operator_in_bad_units_keeps_the_accuracy_of_arpack(seed, start):
    A, units = recirculating_flow(14, 0.1), 10 ** np.random.default_rng(seed).uniform(0, 12, 196)
    operator = opaque(sp.diags_array(units) @ A @ sp.diags_array(1 / units))
    w = seigs(operator, 3, v0=None if start == "random" else units * gaussian(196, seed=seed))[0]
    expected = sorted(la.eigvals(A.toarray()), key=abs)[-3:]
    assert mismatch(w, expected) < 1e-11 * abs(w).max()


def test_values_of_an_operator_that_rounding_has_moved_get_a_warning():
    with pytest.warns(ConvergenceWarning):
        seigs(opaque(tridiagonal(100, -1.6, 2, -0.4)), 3)


def test_scalings_are_exact_and_leave_good_matrices_alone():
    A = recirculating_flow(10, 0.5)
    assert not balancing(A)
    assert not symmetrizing(A)
    B = similar(A, 2.0 ** np.random.default_rng(0).integers(0, 40, 100))
    x = gaussian(100)
    for scaling in (balancing(B), balancing(B.toarray()), symmetrizing(B)):
        assert abs(scaling.matrix(B)).max() < 4 * abs(A).max()
        np.testing.assert_array_equal(scaling.undo(scaling.matrix(B) @ scaling.apply(x)), B @ x)


@pytest.mark.parametrize("family", ["graded", "non-normal", "reducible", "nearly singular", "localized"])
@pytest.mark.parametrize("seed", range(2))
def test_no_less_accurate_than_scipy(family, seed):
    n, noise, options = 140, gaussian((3, 140), seed=seed), {}
    if family == "graded":
        A = tridiagonal(n, 0, 0.5 ** np.arange(n) * (3 + np.tanh(noise[0])), 0.5 ** np.arange(n - 1))
    elif family == "non-normal":
        A = tridiagonal(n, 0, np.arange(n) + noise[0] / 4, 3.0)
    elif family == "reducible":
        A = sp.block_array([[anderson(8, seed), np.ones((64, 76))], [None, tridiagonal(76, 1, 3 * noise[0, :76], 1)]])
    elif family == "nearly singular":
        A, options = path_laplacian(np.exp(noise[0, 1:])) + 1e-9 * sp.eye_array(n), {"sigma": 0}
    else:
        A = tridiagonal(n, noise[0, 1:] / 10, 5 * noise[1], noise[2, 1:] / 10)
    A = sp.csr_array(A)
    exact = la.eigvals(A.toarray())
    exact = exact[np.argsort(abs(exact) if options else -abs(exact))[:4]]
    ours, theirs = (upper_half(solver(A, 4, v0=noise[2], **options)[0]) for solver in (seigs, spla.eigs))
    assert mismatch(ours, upper_half(exact)) < max(10 * mismatch(theirs, upper_half(exact)), 1e-12 * abs(A).max())


def test_a_reordering_that_lapack_declines_keeps_the_wanted_vectors(monkeypatch):
    T = np.triu(gaussian((6, 6)))
    monkeypatch.setattr(la.lapack, "dtrsen", lambda mask, T, U, job: (T, U, 1))
    assert ritz._reordered(T, np.eye(6), np.array([1, 0, 0, 1, 0, 0], bool))[2] == 4


@both
@pytest.mark.parametrize("options", [{}, {"which": "SM"}, {"accelerate": "polynomial", "ncv": 10}])
def test_read_only_matrices_with_duplicates_and_boolean_ones(solver, options):
    plain = anderson(13) if solver is seigsh else similar(anderson(13), np.logspace(0, 9, 169))
    A = sp.csr_array((np.repeat(plain.data / 2, 2), np.repeat(plain.indices, 2), 2 * plain.indptr))
    for part in (A.data, A.indices, A.indptr):
        part.flags.writeable = False
    for matrix, same in ((A, anderson(13)), (plain.astype(bool), anderson(13).astype(bool) * 1.0)):
        sizes = np.sort(abs(la.eigvalsh(same.toarray())))
        expected = sizes[:2] if "which" in options else sizes[-2:]
        assert mismatch(abs(solver(matrix, 2, **options)[0]), expected) < 1e-11


def test_the_smallest_values_of_an_ill_conditioned_matrix_come_from_its_inverse():
    A, history = grid(30, 30), History()
    scales = sp.diags_array(np.logspace(0, 2, 900))
    A = sp.csr_array(scales @ A @ A @ scales)
    w = seigsh(A, 3, which="SM", monitor=history)[0]
    assert "shift-invert" in history.plan
    np.testing.assert_allclose(w, np.sort(spla.eigsh(A, 3, sigma=0)[0]), rtol=1e-8)
