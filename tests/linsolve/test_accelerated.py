import copy
import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import example, given, settings
from hypothesis import strategies as st
from problems import (
    DTYPES,
    LARGE,
    drift,
    eps,
    gaussian,
    implicit_flow_step,
    path_laplacian,
    recirculating_flow,
    relative_error,
    tridiagonal,
)

from scipy_sketch import History, RecycledSpace, Status, sfom, sgmres
from scipy_sketch.linsolve.inner import iterative_solver
from scipy_sketch.operators.residual_polynomial import ResidualPolynomial
from scipy_sketch.orthogonalization.registry import STRATEGIES
from scipy_sketch.preconditioners.polynomial import Polynomial, PolynomialInverse

METHODS = ["polynomial", "deflation"]
each_method = pytest.mark.parametrize("accelerate", METHODS)
FLOW = recirculating_flow(24)
N = FLOW.shape[0]


@pytest.fixture(autouse=True)
def without_the_ladder(force):
    force("GMRES")


class Counted(spla.LinearOperator):
    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.matrix, self.products = A, 0

    def _matvec(self, x):
        self.products += 1
        return self.matrix @ x


def solved(A, b, rtol=1e-8, **options):
    """Solve, check the true residual of each column, and return the history."""
    history = History()
    x, info = sgmres(A, b, rtol=rtol, monitor=history, **options)
    assert (info, x.shape, history.status) == (0, b.shape, Status.CONVERGED)
    residuals = b - getattr(A, "matrix", A) @ x
    for residual, right in zip(np.atleast_2d(residuals.T), np.atleast_2d(b.T), strict=True):
        assert la.norm(residual) <= 1.01 * rtol * la.norm(right)
    return history


def with_small_eigenvalues(n, dtype=float):
    """A well-conditioned matrix, but for four eigenvalues that make restarted GMRES crawl."""
    return sp.block_diag([np.diag([0.004, 0.008, 0.015, 0.03]), drift(n - 4, dtype, 3)], format="csr", dtype=dtype)


def helmholtz(points, shift):
    return sp.csr_array(sp.kronsum(tridiagonal(points), tridiagonal(points)) - shift * sp.eye_array(points**2))


@each_method
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("workers", "scale"), [(1, 1), (2, 2.0**-50)])
def test_large_systems(accelerate, dtype, workers, scale):
    A, b = scale * with_small_eigenvalues(LARGE, dtype), gaussian(LARGE, dtype, workers)
    history = solved(A, b, eps(dtype) ** 0.65, restart=20, accelerate=accelerate, workers=workers, rng=workers)
    assert accelerate in history.plan


@each_method
@pytest.mark.parametrize("orth", STRATEGIES)
def test_every_strategy_serves_every_method(accelerate, orth):
    A, b = Counted(with_small_eigenvalues(1500)), gaussian(1500)
    assert solved(A, b, restart=15, accelerate=accelerate, orth=orth).matvecs == A.products < 300


@each_method
@pytest.mark.parametrize("side", ["left", "right", "flexible"])
@pytest.mark.parametrize(
    ("M", "workers"),
    [(sp.diags_array(1 / FLOW.diagonal()), 2), (tridiagonal(N, 0.2, 1.0, 0.1), 1)],
    ids=["jacobi", "banded"],
)
def test_preconditioners_and_a_single_precision_basis(accelerate, side, workers, M):
    options = {"M": M, "side": side, "restart": 25, "accelerate": accelerate, "basis_dtype": np.float32}
    if (accelerate, side) == ("polynomial", "flexible"):
        with pytest.raises(ValueError, match="fixed preconditioner"):
            sgmres(FLOW, gaussian(N), **options)
    else:
        assert accelerate in solved(FLOW, gaussian(N), 1e-10, workers=workers, **options).plan


def test_auto_chooses_by_the_cost_of_a_product():
    A, b = tridiagonal(LARGE, diagonal=2.02), gaussian(LARGE)
    assert "polynomial" in solved(A, b).plan
    assert "polynomial" in solved(A, b, M=sp.diags_array(1 / A.diagonal()), maxiter=500).plan
    assert "polynomial" not in solved(drift(LARGE, diagonal=4), b).plan
    for plan in (solved(Counted(A), b, restart=30).plan, solved(A, b, M=Counted(sp.eye_array(LARGE)), restart=30).plan):
        assert "deflation" in plan
        assert "polynomial" not in plan
    for options in ({"accelerate": None}, {"orth": "cgs"}, {"sketch": "srht"}):
        assert " with " not in solved(FLOW, gaussian(N), 1e-4, restart=30, **options).plan


@pytest.mark.parametrize("orth", ["auto", "adaptive"])
def test_deflated_restarts_come_near_unrestarted_gmres(orth):
    b = gaussian(N)
    least, plain = (solved(FLOW, b, restart=restart, orth="cgs2").matvecs for restart in (N, 40))
    assert solved(FLOW, b, restart=40, accelerate="deflation", orth=orth).matvecs < min(1.5 * least, 0.6 * plain)


def test_the_degree_is_raised_when_cycles_stay_slow():
    assert " x " in solved(tridiagonal(700), gaussian(700), 1e-6, restart=8).plan


@pytest.mark.parametrize("accelerate", ["auto", *METHODS])
@pytest.mark.parametrize(
    "A",
    [helmholtz(25, 0.7), helmholtz(25, 0.5 + 0.01j), tridiagonal(400, -1.0, 0.02, 1.0), 1j * helmholtz(20, 3.1)],
    ids=["indefinite", "complex", "nearly skew", "imaginary"],
)
def test_indefinite_and_complex_spectra(accelerate, A):
    solved(A, gaussian(A.shape[0]), accelerate=accelerate, restart=60)


@pytest.mark.parametrize("roots", [[], [0.01, 0.02, 0.5], [1e-30] * 12], ids=["zero", "indefinite", "overflowing"])
def test_a_polynomial_that_does_harm_is_dropped(roots, monkeypatch):
    polynomial = ResidualPolynomial(np.array(roots), np.dtype(float))
    monkeypatch.setattr(Polynomial, "build", lambda recipe, _: PolynomialInverse(polynomial, recipe.B))
    history = solved(tridiagonal(300, diagonal=2.01), gaussian(300), restart=10)
    assert "polynomial" in history.plan
    assert np.median(np.diff([record.matvecs for record in history.records[-20:]])) == 1


def test_a_slow_polynomial_returns_if_plain_cycles_are_slower():
    history = solved(tridiagonal(2500), np.ones(2500), 0.3, restart=4)
    assert history.matvecs > 10 * history.iterations


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_eigenvalues_that_lie_decades_apart_do_not_overflow_the_polynomial(dtype):
    A = sp.diags_array(np.append(np.geomspace(1, eps(dtype) ** -0.6, 12), np.linspace(0.01, 1, 488)), dtype=dtype)
    solved(A, A @ gaussian(500, dtype), 100 * eps(dtype), accelerate="polynomial", restart=60)


@pytest.mark.parametrize("accelerate", ["auto", *METHODS])
@pytest.mark.parametrize(("a", "c"), [(1, 1e-300), (1e-200, 1), (1e200, 1e250)])
def test_extreme_scales(accelerate, a, c):
    A, b, history = with_small_eigenvalues(400), gaussian(400), History()
    x, info = sgmres(a * A, c * b, rtol=1e-10, restart=15, accelerate=accelerate, monitor=history)
    assert (info, history.matvecs < 400) == (0, True)
    assert relative_error(A @ (x * (a / c)), b) < 2e-10


@pytest.mark.parametrize("opaque", [False, True])
def test_singular_systems(opaque):
    L, b = path_laplacian(np.linspace(1, 3, 299)), gaussian(300) + 1
    A = Counted(L) if opaque else L
    solved(A, b - b.mean(), restart=30)
    x, info = sgmres(A, b, restart=30)
    assert info > 0
    assert la.norm(b - L @ x) < 1.001 * b.mean() * 300**0.5
    assert la.norm(x) < 1e10


@each_method
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_precision_floor_ends_the_solve(accelerate, dtype):
    A, b, history = drift(2000, dtype, 2.3), gaussian(2000, dtype), History()
    x, info = sgmres(A, b, rtol=1e-30, restart=20, accelerate=accelerate, monitor=history)
    assert (info > 0, history.status, history.matvecs < 3000) == (True, Status.STAGNATED, True)
    assert relative_error(A @ x, b) < 20 * eps(dtype)


@example(accelerate="auto", restart=8, maxiter=100, recycle=True)
@settings(max_examples=25)
@given(
    accelerate=st.sampled_from(["auto", *METHODS]),
    restart=st.none() | st.integers(1, 30),
    maxiter=st.integers(1, 12),
    recycle=st.booleans(),
)
def test_maxiter_bounds_the_products_and_the_callbacks(accelerate, restart, maxiter, recycle):
    A, history, seen, space = tridiagonal(1000), History(), [], RecycledSpace() if recycle else None
    options = {"restart": restart, "maxiter": maxiter, "accelerate": accelerate, "recycle": space, "monitor": history}
    for shift in (0, 1e-9)[: 1 + recycle]:
        seen.clear()
        x, info = sgmres(
            A + shift * sp.eye_array(1000),
            np.ones(1000),
            rtol=0,
            callback=seen.append,
            callback_type="x",
            **options,
        )
        assert (info, history.status) == (maxiter, Status.MAX_ITERATIONS)
        assert history.matvecs <= 1.1 * maxiter * ((restart or 20) + 1) + 4
        assert 1 <= len(seen) <= maxiter
        assert np.isfinite(x).all()


@pytest.mark.parametrize("options", [{}, *({"accelerate": name} for name in METHODS), {"recycle": RecycledSpace()}])
def test_one_cycle_is_always_plain(options):
    b = gaussian(N)
    for _ in range(2):
        assert relative_error(sgmres(FLOW, b, maxiter=1, **options)[0], spla.gmres(FLOW, b, maxiter=1)[0]) < 1e-10


@each_method
def test_callbacks_and_monitors(accelerate):
    def impatient(record):
        if record.iteration == 12:
            raise StopIteration

    b, norms, history = gaussian(N), [], History()
    options = {"restart": 10, "accelerate": accelerate, "callback": norms.append}
    records = solved(FLOW, b, callback_type="pr_norm", **options).records
    np.testing.assert_allclose(norms, [record.residual for record in records[:-1]])
    norms.clear()
    assert sgmres(FLOW, b, rtol=1e-13, maxiter=13, callback_type="legacy", **options)[1] == 13 >= len(norms)
    x, info = sgmres(FLOW, b, restart=10, accelerate=accelerate, monitor=[impatient, history])
    assert (info > 0, history.status, history.iterations) == (True, Status.STOPPED, 12)
    assert relative_error(FLOW @ x, b) == pytest.approx(history.residuals[-1])


@pytest.mark.parametrize("restart", [20, 45])
@pytest.mark.parametrize("kind", ["explicit", "opaque", "preconditioned", "varying", "recycled"])
def test_memory_is_restart_plus_thirty_vectors(restart, kind, peak_bytes):
    A = implicit_flow_step(160, 0.1 if restart == 20 else 0.4)
    b, scales = gaussian(A.shape[0]), np.random.default_rng(0)
    M = {
        "preconditioned": Counted(sp.eye_array(len(b)).tocsr()),
        "varying": spla.LinearOperator(A.shape, lambda r: r * scales.uniform(1, 2)),
    }
    options = {"M": M.get(kind), "restart": restart, "recycle": RecycledSpace() if kind == "recycled" else None}
    peak = peak_bytes(lambda: sgmres(Counted(A) if kind == "opaque" else A, b, rtol=1e-3, **options))
    assert peak < (restart + 30) * b.nbytes


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("restart", [None, 20])
def test_a_preconditioner_that_varies_is_noticed(side, restart):
    b, space = gaussian(N), RecycledSpace()
    inner = spla.LinearOperator(FLOW.shape, lambda r: sgmres(FLOW, r, restart=25, maxiter=1)[0], dtype=float)
    flexible = solved(FLOW, b, M=inner, side="flexible", restart=restart).iterations
    history = solved(FLOW, b, M=inner, side=side, restart=restart, recycle=space)
    assert "then flexible" in history.plan
    assert history.iterations < 3 * flexible + 20
    assert solved(FLOW, b[::-1], M=inner, side=side, restart=restart, recycle=space).plan.startswith("flexible")


def test_a_fixed_preconditioner_stays_on_its_side():
    M, history = Counted(sp.diags_array(1 / FLOW.diagonal())), History()
    sgmres(FLOW, gaussian(N), rtol=1e-30, M=M, restart=40, monitor=history)
    assert "flexible" not in history.plan


@pytest.mark.parametrize("opaque", [False, True])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_columns_are_solved_one_by_one_and_share_the_method(opaque, dtype):
    A, B = Counted(FLOW) if opaque else FLOW, gaussian((N, 6), dtype)
    B[:, 1], B[:, 2], B[:, 3] = 0, B[:, 0], 1e-200 * B[:, 3]
    B.flags.writeable = False
    history, alone = solved(A, B), solved(A, B[:, 0])
    assert [record.status for record in history.records] == [Status.RUNNING] * history.iterations + [Status.CONVERGED]
    assert history.matvecs < (0.7 if opaque else 1) * 5 * alone.matvecs


@pytest.mark.parametrize("solver", [sgmres, sfom])
def test_shapes_guesses_and_failures_with_several_columns(solver):
    A, X, history, shapes = drift(80), gaussian((80, 3)), History(), set()
    assert solver(A, X[:, :1])[0].shape == (80,)
    assert solver(A, X[:, :0])[0].shape == (80, 0)
    np.testing.assert_array_equal(solver(A, A @ X, X)[0], X)
    assert relative_error(solver(A, A @ X, "Mb", M=la.inv(A.toarray()))[0], X) < 1e-12
    guess = X * [1, 0, 1]
    options = {"maxiter": 1, "monitor": history, "callback": lambda x: shapes.add(x.shape), "callback_type": "x"}
    x, info = solver(A, A @ X, guess, rtol=1e-12, **options)
    assert (info, history.status, shapes) == (1, Status.MAX_ITERATIONS, {(80, 3)})
    assert history.residuals[-1] == pytest.approx(relative_error(A @ x[:, 1], A @ X[:, 1]))
    assert not guess[:, 1].any()
    with pytest.raises(ValueError, match=r"x0 must have shape \(80, 3\)"):
        solver(A, X, X[:, 0])


@pytest.mark.parametrize("opaque", [False, True])
@pytest.mark.parametrize("change", [0, 1e-6])
@pytest.mark.parametrize("options", [{}, {"restart": 40}, {"M": sp.diags_array(1 / FLOW.diagonal()), "side": "right"}])
def test_recycling_spares_products(opaque, change, options):
    space, counts = RecycledSpace(), []
    for step in range(4):
        A = FLOW + change * step * sp.diags_array(FLOW.diagonal() * gaussian(N))
        counts.append(solved(Counted(A) if opaque else A, gaussian(N, seed=step), recycle=space, **options).matvecs)
    assert counts[-1] < (0.75 if opaque else 0.95) * counts[0]


@pytest.mark.parametrize("dtype", DTYPES)
def test_recycling_in_large_systems(dtype):
    A, space = Counted(with_small_eigenvalues(LARGE, dtype)), RecycledSpace(6)
    first, _, last = (
        solved(A, gaussian(LARGE, dtype, seed), 1e-5, recycle=space, workers=2).matvecs for seed in range(3)
    )
    assert last < 0.7 * first


@pytest.mark.parametrize("opaque", [False, True])
def test_a_stale_space_costs_only_steps(opaque):
    space, b = RecycledSpace(), gaussian(N)
    others = [
        -1e8 * FLOW.T,
        helmholtz(24, 0.3 + 0.1j),
        FLOW,
        drift(N, np.float32),
        sp.eye_array(N),
        1e-200 * FLOW,
        FLOW,
    ]
    for A in [FLOW, *others]:
        rtol = 1e-4 if A.dtype == np.float32 else 1e-8
        solved(Counted(A) if opaque else A, b.astype(A.dtype), rtol, recycle=space)
    solved(FLOW, b, recycle=space, restart=10, M=sp.diags_array(1 / FLOW.diagonal()), side="flexible")


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda space: pickle.loads(pickle.dumps(space))])
@pytest.mark.parametrize("A", [FLOW, Counted(FLOW)], ids=["explicit", "opaque"])
def test_a_copy_of_a_space_serves_as_well(duplicate, A):
    space = duplicate(RecycledSpace())
    solved(A, gaussian(N), recycle=space)
    first, second = (sgmres(A, np.ones(N), recycle=each)[0] for each in (space, duplicate(space)))
    np.testing.assert_array_equal(first, second)


def test_bad_spaces_and_methods_are_named():
    space = RecycledSpace()
    sgmres(np.diag([1.0, 2, 3]), np.ones(3), recycle=space)
    with pytest.raises(ValueError, match="recycle was used with a matrix of size 3, but A has 4 rows"):
        sgmres(np.eye(4), np.ones(4), recycle=space)
    with pytest.raises(TypeError, match="instance of RecycledSpace"):
        sgmres(np.eye(4), np.ones(4), recycle=RecycledSpace)
    with pytest.raises(ValueError, match="'size' must be positive"):
        RecycledSpace(0)
    with pytest.raises(ValueError, match="accelerate must be one of"):
        sgmres(np.eye(4), np.ones(4), accelerate=True)


@given(n=st.integers(1, 12), accelerate=st.sampled_from(METHODS), restart=st.integers(1, 12), seed=st.integers(0, 99))
def test_tiny_systems_bear_every_method(n, accelerate, restart, seed):
    A, space = gaussian((n, n), seed=seed) + 8 * np.eye(n), RecycledSpace(seed % 20 or None)
    solved(A, gaussian((n, 2), seed=seed), 1e-12, accelerate=accelerate, restart=restart, recycle=space)
    solved(A.T, gaussian(n, seed=seed), 1e-12, accelerate=accelerate, restart=restart, recycle=space)


def test_inner_solves_learn_from_one_another():
    A, counts = Counted(helmholtz(24, 0.4)), []
    solve = iterative_solver(A, np.dtype(float), 0.0, "A", "")
    for seed in range(6):
        b, before = gaussian(24**2, seed=seed), A.products
        assert relative_error(A.matrix @ solve(b), b) < 1e-12
        counts.append(A.products - before)
    assert counts[-1] < 0.7 * counts[0]


@pytest.mark.parametrize(("maxiter", "has_polynomial"), [(1000, True), (400, False)])
def test_a_limit_of_steps_allows_a_polynomial_if_it_is_a_mere_safeguard(maxiter, has_polynomial):
    norms, history = [], History()
    options = {"callback": norms.append, "callback_type": "legacy", "monitor": history}
    sgmres(FLOW, gaussian(N), rtol=1e-10, maxiter=maxiter, **options)
    assert (len(norms) <= maxiter, "polynomial" in history.plan) == (True, has_polynomial)
