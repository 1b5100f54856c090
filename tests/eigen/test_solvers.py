import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from eigen_measures import both, mismatch, orthogonality, residual
from hypothesis import given
from hypothesis import strategies as st
from problems import DTYPES, LARGE, anderson, eps, gaussian, harmonic, is_complex, path_laplacian, tridiagonal

from scipy_sketch import History, seigs, seigsh
from scipy_sketch.orthogonalization.registry import STRATEGIES

methods = pytest.mark.parametrize("method", ["krylov-schur", "ira"])


def with_outliers(n):
    return np.append(np.linspace(0, 1, n - 3), [2, 3, 4])


@pytest.mark.parametrize("orth", STRATEGIES)
@pytest.mark.parametrize("dtype", DTYPES)
def test_large_problems(orth, dtype):
    seed, coupling = DTYPES.index(dtype), 0.05j if is_complex(dtype) else 0.05
    triangular = tridiagonal(LARGE, 0, with_outliers(LARGE), coupling, dtype)
    w, v = seigs(triangular, 3, ncv=12, orth=orth, rng=seed)
    assert w.dtype == v.dtype == np.result_type(dtype, np.complex64)
    assert max(abs(w - [4, 3, 2]).max(), residual(triangular, w, v)) < 300 * eps(dtype)

    hermitian = tridiagonal(LARGE, np.conj(coupling), with_outliers(LARGE), coupling, dtype)
    expected = la.eigvalsh_tridiagonal(with_outliers(LARGE), np.full(LARGE - 1, 0.05), "i", (LARGE - 3, LARGE - 1))
    w, v = seigsh(hermitian, 3, ncv=12, orth=orth, rng=seed)
    assert (w.dtype, v.dtype) == (np.finfo(dtype).dtype, dtype)
    assert max(abs(w - expected).max(), residual(hermitian, w, v), orthogonality(v)) < 300 * eps(dtype)


@both
@pytest.mark.parametrize("orth", STRATEGIES)
def test_accuracy_lasts_through_fifty_restarts(solver, orth):
    A, history = tridiagonal(130), History()
    w, v = solver(A, 2, ncv=12, orth=orth, accelerate=None, monitor=history)
    assert len(history.records) > 50
    assert mismatch(w, 2 + 2 * np.cos(np.pi * np.array([1, 2]) / 131)) < 1e-12
    assert residual(A, w, v) < 1e-12


@pytest.mark.parametrize("tol", [0, 1e-6])
def test_lanczos_finds_no_ghosts_of_an_outlier(tol):
    A = anderson(70) + sp.diags_array(50.0 * (np.arange(4900) == 77))
    w, v = seigsh(A, 6, ncv=50, tol=tol, accelerate=None)
    assert mismatch(w, spla.eigsh(A, 6)[0]) < max(tol, 1e-12)
    assert residual(A, w, v) < max(60 * tol, 1e-11)
    assert orthogonality(v) < 1e-13


def test_auto_moves_to_a_sketch_on_the_harmonic_problem():
    A, history = harmonic(60_000), History()
    w, v = seigs(A, 8, ncv=60, tol=1e-10, accelerate=None, monitor=history)
    assert history.matvecs > history.iterations  # the true residuals were checked
    assert residual(A, w, v) < 2e-10
    assert mismatch(abs(w), abs(spla.eigs(A, 8, ncv=60, tol=1e-10)[0])) < 1e-8


@methods
@pytest.mark.parametrize("which", ["LM", "SM", "LR", "SR", "LI", "SI"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_every_which_against_lapack(which, dtype, method):
    A = gaussian((70, 70), dtype) + 20 * np.eye(70)
    values = la.eigvals(A)
    if which == "SI" and dtype is float:
        A, values = A + A.T, la.eigvalsh(A + A.T)
    measure = {"M": abs, "R": np.real, "I": np.imag if dtype is complex else lambda z: abs(z.imag)}[which[1]]
    w, v = seigs(A, 4, which=which, ncv=35, orth="rgs", method=method)
    np.testing.assert_allclose(measure(w), np.sort(measure(values))[:: -1 if which[0] == "L" else 1][:4], atol=1e-10)
    assert residual(A, w, v) < 1e-11


@pytest.mark.parametrize("which", ["LM", "SM", "LA", "SA", "BE"])
@pytest.mark.parametrize("vectors", [True, False])
def test_hermitian_results_come_in_scipys_order(which, vectors):
    A, options = np.diag(np.linspace(-3, 4.1, 30)), {"which": which, "return_eigenvectors": vectors}
    expected = spla.eigsh(A, 5, **options)
    for matrix in [A] if which == "BE" else [A, A + 0j]:
        got = seigsh(matrix, 5, accelerate="auto" if matrix is A else None, **options)
        np.testing.assert_allclose(got[0] if vectors else got, expected[0] if vectors else expected, atol=1e-12)


@given(
    n=st.integers(4, 50),
    k=st.integers(1, 6),
    seed=st.integers(0, 999),
    dtype=st.sampled_from([float, complex]),
)
def test_hermitian_pairs_match_lapack(n, k, seed, dtype):
    A, k = gaussian((n, n), dtype, seed), min(k, n - 2)
    w, v = seigsh(A + A.conj().T, k, which="SA", rng=seed, accelerate=["auto", None][seed % 2])
    assert max(abs(w - la.eigvalsh(A + A.conj().T)[:k]).max(), orthogonality(v)) < 1e-12


@pytest.mark.parametrize("orth", ["auto", "rgs"])
@pytest.mark.parametrize("mode", [None, "normal", "buckling", "cayley"])
def test_generalized_hermitian_modes(mode, orth):
    A, M, sigma = tridiagonal(300, diagonal=2.5), sp.diags_array(np.geomspace(1, 30, 300)), 0.4
    values = la.eigvalsh(A.toarray(), M.toarray())
    numerator = {None: values * (values - sigma), "normal": 1, "buckling": values, "cayley": values + sigma}[mode]
    w, v = seigsh(A, 4, M, orth=orth, **({"sigma": sigma, "mode": mode} if mode else {}))
    np.testing.assert_allclose(w, np.sort(values[np.argsort(abs(numerator / (values - sigma)))[-4:]]), rtol=1e-11)
    assert max(residual(A, w, v, M), orthogonality(v, A if mode == "buckling" else M)) < 1e-11


def test_a_singular_mass_matrix_works_with_a_shift():
    A, M = tridiagonal(200), sp.diags_array(np.arange(200) % 2 * 1.0)
    w, v = seigsh(A, 4, M, sigma=0)
    np.testing.assert_allclose(w, np.sort(1 / la.eigvalsh(M.toarray(), A.toarray())[-4:]), rtol=1e-9)
    assert max(residual(A, w, v, M), orthogonality(v, M)) < 1e-11


@pytest.mark.parametrize("part", ["r", "i"])
@pytest.mark.parametrize("wrap", [np.asarray, spla.aslinearoperator])
def test_a_complex_shift_on_a_real_matrix(part, wrap):
    A, sigma = gaussian((18, 18)), 1 + 2j
    values = la.eigvals(A)
    mapped = 1 / (values - sigma) + (1 if part == "r" else -1) / (values - sigma.conjugate())
    w, v = seigs(wrap(A), 4, sigma=sigma, OPpart=part)
    assert abs(np.subtract.outer(w, values[np.argsort(abs(mapped))[-5:]])).min(axis=1).max() < 1e-10
    assert residual(A, w, v) < 1e-10


def test_the_callers_inverses_are_used():
    A, M = np.diag(np.arange(1.0, 41)), 2 * np.eye(40)
    np.testing.assert_allclose(seigsh(A, 2, M, Minv=M / 4)[0], [19.5, 20])
    np.testing.assert_allclose(seigsh(A, 2, M, sigma=5.2, OPinv=la.inv(A - 5.2 * M))[0], [5, 5.5])


@both
@methods
@pytest.mark.parametrize(("n", "orth"), [(40, "auto"), (3100, "auto"), (400, "rgs")])
def test_matrices_on_which_arpack_fails(solver, method, n, orth):
    D, L = sp.diags_array(with_outliers(n), format="csr"), path_laplacian(np.ones(n - 1))
    smallest = 2 - 2 * np.cos(np.pi * np.arange(3) / n)
    cases = [
        (0 * D, {}, [0, 0, 0]),
        (sp.eye_array(n, format="csr"), {}, [1, 1, 1]),
        (sp.diags_array(np.arange(n) % 2 * 1.0, format="csr"), {}, [1, 1, 1]),
        (D, {"v0": np.eye(1, n, n - 4)[0]}, [2, 3, 4]),
        (D, {"sigma": 3}, [2, 3, 4]),
        (4 * sp.eye_array(n) - D, {"which": "SM"}, [0, 1, 2]),
        (L, {"sigma": 0}, smallest),
        (L, {"which": "SM"}, smallest),
        (D.astype(int), {}, [2, 3, 4]),
        (1e-200 * D, {}, [2e-200, 3e-200, 4e-200]),
    ]
    for A, options, expected in cases:
        w, v = solver(A, 3, method=method, orth=orth, maxiter=200, **options)
        scale = abs(A).max() or 1
        assert max(mismatch(w / scale, np.divide(expected, scale)), residual(A / scale, w / scale, v)) < 1e-12
        assert np.linalg.cond(v) < 10


@pytest.mark.parametrize("orth", ["auto", "rgs", "rhqr", "adaptive"])
@both
def test_blocks_find_multiple_eigenvalues_and_tight_clusters(solver, orth):
    for top in ([1.2, 1.2, 1.2, 1.3], [1.2, 1.2 + 1e-9, 1.2 + 2e-9, 1.3]):
        w, v = solver(sp.diags_array(np.append(np.linspace(0, 1.1, 600), top)), 4, tol=1e-5, block_size=3, orth=orth)
        assert mismatch(w, top) < 1e-5
        assert np.linalg.cond(v) < 1e3


def test_an_indefinite_mass_matrix_gives_true_pairs_or_an_error():
    A, M = tridiagonal(60, diagonal=3), sp.diags_array(np.linspace(1, 2, 60) * (-1) ** np.arange(60))
    assert residual(A, *seigs(A, 4, M), M) < 1e-11
    with pytest.raises(ValueError, match="M is not positive definite"):
        seigsh(A, 4, M, which="BE")


@both
def test_non_convergence_carries_all_the_best_pairs(solver):
    A = sp.diags_array(np.append(np.linspace(0, 1, 500), 50))
    with pytest.raises(spla.ArpackNoConvergence, match="larger ncv") as caught:
        solver(A, 3, maxiter=2)
    error = caught.value
    np.testing.assert_allclose(error.eigenvalues, [50])
    assert (error.eigenvectors.shape, error.unconverged_eigenvectors.shape) == ((501, 1), (501, 2))
    w, v = error.unconverged_eigenvalues, error.unconverged_eigenvectors
    np.testing.assert_allclose(la.norm(A @ v - v * w, axis=0) / abs(w), error.unconverged_residuals, rtol=1e-6)


def test_a_false_convergence_is_caught_and_repaired():
    A, products = sp.diags_array(with_outliers(500)), []

    def wrong_once(x):
        products.append(1)
        return A @ x + 1e-4 * (len(products) == 3)

    w, v = seigs(spla.LinearOperator(A.shape, wrong_once, dtype=float), 3, orth="rgs")
    assert residual(A, w, v) < 1e-13


@both
@pytest.mark.parametrize("vectors", [True, False])
def test_memory_is_ncv_plus_thirty_vectors(solver, vectors, peak_bytes):
    n, k = 60_000, 20
    A = sp.diags_array(0.9 ** np.minimum(np.arange(n), 100.0), format="csr")
    result = vectors * k * (2 if solver is seigs else 1)
    assert peak_bytes(lambda: solver(A, k, ncv=41, orth="rgs", return_eigenvectors=vectors)) < (71 + result) * 8 * n


def test_monitors_get_the_ritz_values_of_each_restart():
    history = History()
    w, _ = seigsh(anderson(20), 3, monitor=history)
    assert all(record.ritz_values.shape == record.ritz_residuals.shape == (3,) for record in history.records)
    assert history.records[0].residual > 1e-4
    assert mismatch(history.records[-1].ritz_values, w) == 0


@pytest.mark.parametrize(
    ("name", "solver", "options"),
    [
        ("af23560", "eigs", {"k": 10}),
        ("rdb3200l", "eigs", {"k": 6, "which": "LR"}),
        ("mhd1280a", "eigs", {"k": 4, "sigma": -0.1 + 0.6j}),
        ("bcsstk18", "eigsh", {"k": 5}),
        ("bcsstk18", "eigsh", {"k": 5, "sigma": 0}),
    ],
)
def test_public_matrices_agree_with_arpack(public, name, solver, options):
    A, M = public(name), public("mhd1280a_E") if name == "mhd1280a" else None
    expected = getattr(spla, solver)(A, M=M, **options)[0]
    for orth in ("auto", "rgs"):
        w, v = {"eigs": seigs, "eigsh": seigsh}[solver](A, M=M, orth=orth, **options)
        assert mismatch(*(z.real + 1j * abs(z.imag) for z in (w, expected))) < 1e-6 * abs(w).max()
        assert residual(A, w, v / la.norm(v, axis=0), M) < 1e-13 * spla.norm(A, 1)


def test_nearly_all_eigenvalues_come_from_lapack():
    with pytest.warns(RuntimeWarning, match="k >= N"):
        np.testing.assert_allclose(seigsh(np.diag([3.0, 1, 2]), 3)[0], [1, 2, 3])
    with pytest.warns(RuntimeWarning), pytest.raises(TypeError, match="sparse"):
        seigs(sp.eye_array(3), 2)


@pytest.mark.parametrize(
    ("solver", "options", "text"),
    [
        (seigs, {"k": 0}, "'k' must be positive"),
        (seigs, {"which": "LA"}, "which"),
        (seigs, {"ncv": 7}, "ncv"),
        (seigs, {"maxiter": 0}, "maxiter"),
        (seigs, {"OPinv": np.eye(30)}, "OPinv"),
        (seigs, {"Minv": np.eye(30)}, "Minv"),
        (seigs, {"sigma": 1, "OPpart": "i"}, "OPpart"),
        (seigs, {"M": np.zeros((30, 30))}, "M is singular"),
        (seigs, {"method": "lobpcg"}, "method"),
        (seigs, {"method": "ira", "block_size": 2}, "block_size"),
        (seigs, {"accelerate": "deflation"}, "accelerate"),
        (seigsh, {"sigma": np.nan}, "sigma"),
        (seigsh, {"sigma": 1, "mode": "x"}, "mode"),
        (seigsh, {"v0": np.ones(3)}, "v0"),
    ],
)
def test_bad_arguments_are_named(solver, options, text):
    with pytest.raises(ValueError, match=text):
        solver(tridiagonal(30), **options)


def test_a_zero_start_vector_is_arpacks_error():
    with pytest.raises(spla.ArpackError, match="-9"):
        seigs(tridiagonal(30), v0=np.zeros(30))
