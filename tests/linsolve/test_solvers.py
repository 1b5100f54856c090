import numpy as np
import pyamg
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from problems import (
    DTYPES,
    LARGE,
    drift,
    eps,
    gaussian,
    implicit_flow_step,
    path_laplacian,
    relative_error,
    tridiagonal,
)

from scipy_sketch import History, SparseSign, Status, sfom, sgmres
from scipy_sketch.linsolve.gmres.projected import candidates
from scipy_sketch.orthogonalization.helpers.factors import invert_triangular
from scipy_sketch.orthogonalization.registry import STRATEGIES

both = pytest.mark.parametrize("solver", [sgmres, sfom])


def solved(solver, A, b, rtol=1e-10, **options):
    """Solve, check the true residual, and return the history."""
    history = History()
    x, info = solver(A, b, rtol=rtol, monitor=history, **options)
    assert (info, x.shape, history.status) == (0, b.shape, Status.CONVERGED)
    assert relative_error(A @ x, b) <= rtol * 1.001
    return history


def operator(product, n, dtype=float):
    return spla.LinearOperator((n, n), product, dtype=dtype)


@both
@pytest.mark.parametrize("orth", STRATEGIES)
@pytest.mark.parametrize("dtype", DTYPES)
def test_large_systems(solver, orth, dtype):
    seed = DTYPES.index(dtype)
    A, b = drift(LARGE, dtype, 2.8), gaussian(LARGE, dtype, seed)
    x, info = solver(A, b, rtol=eps(dtype) ** 0.7, restart=15, orth=orth, rng=seed)
    assert (info, x.dtype) == (0, dtype)
    assert relative_error(A @ x, b) <= 1.01 * eps(dtype) ** 0.7


@pytest.mark.parametrize("sketch", ["auto", "sparse_sign", "srht", "gaussian"])
def test_long_cycles_take_about_the_steps_of_exact_gmres(sketch):
    A = implicit_flow_step(145, 0.02)
    b = gaussian(A.shape[0])
    exact = solved(sgmres, A, b, orth="cgs2", restart=100).iterations
    for seed in range(2):
        assert solved(sgmres, A, b, restart=100, sketch=sketch, rng=seed, accelerate=None).iterations <= 1.1 * exact


@pytest.mark.parametrize("name", ["wang4", "memplus", "sherman3", "sherman5", "af23560", "utm3060", "conf5_0-4x4-10"])
def test_auto_needs_at_most_a_fifth_more_steps_on_public_matrices(public, name):
    A, M = public(name), None
    b = public(f"{name}_b").ravel() if name.startswith("sherman") else A @ gaussian(A.shape[0])
    if name.startswith("sherman"):
        M = sp.diags_array(1 / A.diagonal())
    elif name in ("af23560", "utm3060"):
        M = operator(spla.spilu(A.tocsc(), drop_tol=1e-3).solve, len(b))
    elif name.startswith("conf"):
        A = sp.eye_array(len(b)) - 0.2 * A
    rtol, options = 1e-8 if len(b) < 10_000 else 1e-5, {"M": M, "restart": 200, "accelerate": None}
    auto, exact = (solved(sgmres, A, b, rtol, orth=orth, **options).iterations for orth in ("auto", "cgs2"))
    assert auto <= 1.2 * exact


@given(
    n=st.integers(1, 40),
    orth=st.sampled_from(list(STRATEGIES)),
    seed=st.integers(0, 999),
    cycles=st.integers(1, 3),
)
def test_success_is_declared_exactly_on_the_true_residual(n, orth, seed, cycles):
    A, b = gaussian((n, n), seed=seed) + 4 * np.eye(n), gaussian(n, seed=seed + 1)
    x, info = sgmres(A, b, restart=8, maxiter=cycles, orth=orth)
    assert info == (0 if relative_error(A @ x, b) <= 1e-5 else cycles)


def test_short_cycles_give_scipys_iterates():
    A, b = drift(LARGE, diagonal=2.01), gaussian(LARGE)
    assert relative_error(sgmres(A, b, maxiter=2)[0], spla.gmres(A, b, maxiter=2)[0]) < 1e-7


def test_fom_satisfies_the_galerkin_condition():
    A, b = drift(60), gaussian(60)
    krylov = la.orth(np.array([np.linalg.matrix_power(A.toarray(), k) @ b for k in range(4)]).T)
    assert la.norm(krylov.T @ (b - A @ sfom(A, b, restart=4, maxiter=1)[0])) < 1e-12


@pytest.mark.parametrize("restart", [1, 2])
def test_fom_survives_a_singular_hessenberg_matrix(restart):
    x, info = sfom(np.array([[0.0, 1], [1, 0]]), [1.0, 0], restart=restart)
    np.testing.assert_allclose(x, [0, 1] if restart == 2 else [0, 0], atol=1e-15)
    assert (info == 0) == (restart == 2)


@both
@pytest.mark.parametrize("side", ["left", "right", "flexible"])
@pytest.mark.parametrize("kind", ["amg", "ilu"])
def test_preconditioners(solver, side, kind):
    A = implicit_flow_step(60, 1.0)
    M = pyamg.ruge_stuben_solver(A).aspreconditioner() if kind == "amg" else operator(spla.spilu(A.tocsc()).solve, 3600)
    assert solved(solver, A, gaussian(3600), M=M, side=side).iterations < 30


def test_a_flexible_preconditioner_may_be_an_inner_solve():
    A = drift(3000, diagonal=2.02)
    inner = operator(lambda r: sgmres(A, r, restart=6, maxiter=1)[0], 3000)
    assert solved(sgmres, A, gaussian(3000), M=inner, side="flexible").iterations < 120


def test_a_real_preconditioner_serves_a_complex_system():
    A = drift(200)
    assert solved(sgmres, A, gaussian(200, complex), M=operator(spla.splu(A.tocsc()).solve, 200)).iterations == 1


def test_a_badly_scaled_preconditioner_does_not_fake_success():
    solved(sgmres, drift(150), np.ones(150), 1e-7, M=sp.diags_array(np.geomspace(1, 1e-4, 150)), restart=150)


def test_first_guesses():
    A, x = drift(30), np.arange(30.0)
    for rtol in (1e-5, 0):
        history = History()
        got, info = sgmres(A, A @ x, x, rtol=rtol, monitor=history)
        assert (info, history.iterations) == (0, 0)
        assert got is not x
        np.testing.assert_array_equal(got, x)
    assert solved(sgmres, A, x, x0="Mb", M=la.inv(A.toarray())).iterations == 0
    assert sgmres(A, x, 1j * x)[0].dtype == complex
    assert not sgmres(A, 0 * x[:, None], x)[0].any()


def test_callbacks():
    A, b, seen = tridiagonal(200), np.ones(200), []
    with pytest.warns(DeprecationWarning, match="callback_type"):
        assert sgmres(A, b, maxiter=7, callback=seen.append)[1] == len(seen) == 7
    for kind, calls in (("pr_norm", 60), ("x", 3)):
        seen, theirs = [], []
        assert sgmres(A, b, maxiter=3, callback=lambda v, s=seen: s.append(v.copy()), callback_type=kind)[1] == 3
        spla.gmres(A, b, maxiter=3, callback=lambda v, s=theirs: s.append(v.copy()), callback_type=kind)
        assert len(seen) == calls
        np.testing.assert_allclose(seen, theirs, rtol=1e-8)


def test_only_a_solve_without_limits_gets_long_cycles():
    A, b = tridiagonal(LARGE, diagonal=2.02), gaussian(LARGE)
    history = solved(sgmres, A, b, 1e-8, accelerate=None)
    assert history.iterations > 100
    assert history.matvecs <= history.iterations + 3
    assert sgmres(A, b, rtol=1e-8, maxiter=2, monitor=history)[1] == 2
    assert history.iterations == 40


def test_stagnation_ends_the_solve_early_unless_maxiter_is_given():
    shift, b, history = np.roll(np.eye(40), 1, axis=0), np.eye(40)[0], History()
    assert sgmres(shift, b, monitor=history)[1] == 400
    assert history.status is Status.STAGNATED
    assert history.matvecs < 300
    assert sgmres(shift, b, maxiter=25, monitor=history)[1] == 25
    assert (history.status, history.iterations) == (Status.MAX_ITERATIONS, 500)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_precision_floor_ends_the_solve_with_the_best_iterate(dtype):
    A, b, history = drift(5000, dtype, 3), gaussian(5000, dtype), History()
    x, info = sgmres(A, b, rtol=1e-30, monitor=history)
    assert info > 0
    assert history.iterations < 1000
    assert relative_error(A @ x, b) < 3 * eps(dtype)


@pytest.mark.parametrize("n", [3, 5, 10, 18])
def test_an_inconsistent_singular_system_gives_a_moderate_iterate(n):
    A, b = path_laplacian(np.linspace(1, 3, n - 1)), np.arange(n, dtype=float)
    x, info = sgmres(A, b)
    assert info > 0
    assert la.norm(x) < 1e6
    assert la.norm(b - A @ x) < 1.001 * b.mean() * n**0.5


def test_a_projection_that_is_all_rounding_error_counts_as_singular():
    noise = 1e-17 * np.triu(gaussian((4, 3)), -1)
    assert not candidates(noise, 1.0, False, eps(float), 1.0)[0].any()


def test_a_singular_triangular_factor_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        invert_triangular(np.triu(np.ones((3, 3)), 1))


def test_a_regular_system_that_only_looks_singular_is_solved():
    solved(sgmres, np.diag([1, 1e-17, 2]), np.ones(3), 1e-8)


@pytest.mark.parametrize("orth", ["adaptive", "whitening", "rgs", "rhqr"])
@pytest.mark.parametrize("sketch", [sp.eye_array(200, 3000), SparseSign(52, 3000, nonzeros=1)], ids=["blind", "tight"])
def test_an_unlucky_sketch_costs_only_time(orth, sketch):
    solved(sgmres, drift(3000), np.eye(1, 3000, 190)[0], restart=50, orth=orth, sketch=sketch)


@pytest.mark.parametrize("orth", ["auto", "adaptive", "rhqr"])
@pytest.mark.parametrize(("a", "c"), [(1, 1e-300), (1e-200, 1), (1e200, 1e250), (1e-150, 1e150)])
def test_extreme_scales(orth, a, c):
    A, b = drift(400, diagonal=3), gaussian(400)
    x, info = sgmres(a * A, c * b, rtol=1e-12, orth=orth)
    assert info == 0
    assert relative_error(A @ (x * (a / c)), b) < 2e-12


@pytest.mark.parametrize("orth", ["auto", "adaptive"])
def test_operators_with_awkward_buffers(orth):
    A, b, buffer = drift(300), gaussian(300), np.empty(300)

    def frozen(x):
        return np.broadcast_to(A @ x, 300)

    def reusing(x):
        buffer[:] = A @ x
        return buffer

    def in_place(x):
        x[:] = A @ x
        return x

    for product in (frozen, reusing, in_place, lambda x: np.fft.ifft(np.fft.fft(A @ x))):
        x, _ = sgmres(operator(product, 300), b, rtol=1e-10, M=operator(lambda r: r[:], 300), orth=orth)
        assert relative_error(A @ x, b) <= 1e-10
    np.testing.assert_allclose(sgmres(operator(lambda x: x[::-1], 300), b, orth=orth)[0], b[::-1])


@pytest.mark.parametrize("orth", ["auto", "rgs"])
def test_a_single_precision_basis_reaches_double_precision(orth, peak_bytes):
    A, b = drift(50_000, diagonal=2.3), gaussian(50_000)
    mixed = peak_bytes(lambda: solved(sgmres, A, b, 1e-13, restart=100, basis_dtype=np.float32, orth=orth))
    assert mixed < (100 / 2 + 30) * b.nbytes


@pytest.mark.parametrize("options", [{}, {"orth": "rhqr"}, {"sketch": "sparse_sign"}, {"sketch": "srht"}], ids=str)
def test_memory_is_restart_plus_thirty_vectors(options, peak_bytes):
    A = implicit_flow_step(180)
    b = gaussian(A.shape[0])
    assert peak_bytes(lambda: sgmres(A, b, restart=60, maxiter=3, **options)) < 90 * b.nbytes


def test_nan_from_an_operator_raises_at_once():
    calls = []

    def product(x):
        calls.append(1)
        return np.roll(x, 1) * (np.nan if len(calls) == 3 else 1)

    with pytest.raises(ValueError, match="A returned NaN or inf"):
        sgmres(operator(product, 50), np.eye(50)[0])
    assert len(calls) == 3


@pytest.mark.parametrize(
    ("changes", "error", "text"),
    [
        ({"A": np.ones((4, 3))}, ValueError, "square matrix A"),
        ({"A": [[1.0]]}, TypeError, "A must be an array"),
        ({"A": sp.diags_array([1, np.inf, 1, 1])}, ValueError, "A contains NaN or inf"),
        ({"b": [1, np.nan, 1, 1]}, ValueError, "b contains NaN"),
        ({"b": np.ones(5)}, ValueError, "b must have shape"),
        ({"x0": "b"}, ValueError, "x0"),
        ({"M": np.eye(3)}, ValueError, "M must have shape"),
        ({"atol": None}, ValueError, "atol"),
        ({"rtol": -1}, ValueError, "rtol"),
        ({"restart": 0}, ValueError, "restart"),
        ({"maxiter": 0}, ValueError, "maxiter"),
        ({"side": "up"}, ValueError, "side"),
        ({"callback_type": "y"}, ValueError, "callback_type"),
        ({"basis_dtype": int}, ValueError, "basis_dtype"),
        ({"sketch": "fourier"}, ValueError, "sketch must be one of"),
        ({"sketch": np.eye(9)}, ValueError, "sketch must have 4 columns"),
        ({"sketch_size": 2}, ValueError, "sketch_size is 2"),
        ({"rng": "seed"}, TypeError, "rng"),
        ({"monitor": History}, TypeError, "monitor"),
        ({"workers": 0}, ValueError, "workers"),
        ({"comm": "world"}, TypeError, "'mpi' extra"),
    ],
)
def test_bad_arguments_are_named(changes, error, text):
    with pytest.raises(error, match=text):
        sgmres(**{"A": np.eye(4), "b": np.ones(4), **changes})
