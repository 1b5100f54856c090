"""The ladder under the iterative solvers: every rung forced, the choices, null vectors, memory and recycling."""

import copy
import functools
import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import (
    DTYPES,
    LARGE,
    drift,
    eps,
    gaussian,
    grid,
    is_complex,
    lattice,
    path_laplacian,
    recirculating_flow,
    relative_error,
    rock,
    saddle_point,
    shear_flow,
    tridiagonal,
)
from soak import matrices

from scipy_sketch import History, RecycledSpace, Status, sbicgstab, scg, sgcrotmk, sgmres, slgmres, sminres

SOLVERS = [sgmres, scg, sminres, sbicgstab, slgmres, sgcrotmk]
RUNGS = {"diagonal": "the diagonal", "multigrid": "multigrid", "factors": "", "pivoted factors": "LU"}


def solved(solver, A, b, rtol=1e-8, **options):
    """Check the true residual, and return x with the methods that ran."""
    history = History()
    x, info = solver(A, b, rtol=rtol, monitor=history, **options)
    assert (info, history.status) == (0, Status.CONVERGED)
    assert la.norm(b - A @ x) <= 1.01 * rtol * la.norm(b)
    return x, history.plan.split(";")[0].split(", then "), history


@functools.cache
def plate(is_hermitian, dtype, seed):
    A = rock(100, 200, decades=2, seed=seed)
    A = A + sp.diags_array(A.diagonal() * 1e-3)
    if not is_hermitian or is_complex(dtype):
        twist = (0.02j if is_complex(dtype) else 0) + (0 if is_hermitian else 0.02)
        A = A + twist * (sp.triu(A, 1) - sp.tril(A, -1))
    return sp.csr_array(A, dtype=dtype)


@pytest.mark.parametrize("rung", RUNGS)
@pytest.mark.parametrize("is_hermitian", [True, False])
@pytest.mark.parametrize(
    ("dtype", "scale", "seed"), [*zip(DTYPES, [2.0**40, 1e-150, 1, -1e150], range(4), strict=True)]
)
def test_every_rung(force, rung, is_hermitian, dtype, scale, seed):
    force(rung)
    A = scale * plate(is_hermitian, dtype, seed)
    x, methods, _ = solved(sgmres, A, A @ gaussian(LARGE, dtype, seed), eps(dtype) ** 0.6, workers=1 + seed % 2)
    assert x.dtype == dtype
    assert RUNGS[rung] in methods[0]
    assert methods[0].startswith("CG") == (is_hermitian and "factors" not in rung)
    assert ("GMRES" in methods[0]) == (not is_hermitian and "factors" not in rung)
    assert len(methods) == 1 or rung == "diagonal"


@pytest.mark.parametrize(
    ("make", "last"),
    [
        (lambda: grid(28, 28, 28), "CG"),
        (lambda: drift(LARGE, diagonal=4), "GMRES(200)"),
        (lambda: rock(150, 150) + sp.diags_array(rock(150, 150).diagonal()), "CG with the diagonal"),
        (lambda: rock(28, 28, 28, decades=6), "CG with multigrid"),
        (lambda: grid(20, 20, 20, shift=0.2), "MINRES"),
        (lambda: tridiagonal(LARGE), "tridiagonal LU"),
        (lambda: lattice(200, 4, 4), "banded Cholesky"),
        (lambda: grid(150, 150, shift=0.5 + 1e-3j), "symmetric-mode SuperLU"),
        (lambda: saddle_point(60), "symmetric-mode SuperLU"),
        (lambda: tridiagonal(500, -1.001, 2, -0.999).toarray(), "dense LU"),
    ],
)
def test_the_choice_is_an_experts(make, last):
    A = make()
    _, methods, history = solved(sgmres, A, A @ gaussian(A.shape[0]))
    assert methods[-1] == last
    assert history.matvecs < 500


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_front_climbs(solver):
    A = rock(28, 28, 28, decades=6)
    assert solved(solver, A, gaussian(28**3), maxiter=5000)[1] == ["CG with the diagonal", "CG with multigrid"]


def test_a_failing_rung_is_left_after_its_first_cycles(force):
    force("multigrid")
    A = grid(22, 22, 22, shift=1.0)
    _, methods, history = solved(scg, A, gaussian(22**3), 1e-6)
    assert "multigrid" in methods[0]
    assert "multigrid" not in methods[-1]
    assert history.iterations < 2000


@pytest.mark.parametrize("wall", [1.0, -1.0, 1e30])
def test_walls_that_are_held_by_rows_leave_a_hermitian_system(wall):
    A, held = 1e4 * rock(28, 28, 28, is_sealed=True), np.arange(28**3) % 28 == 0
    A = sp.csr_array(sp.diags_array(1.0 * (~held | (wall > 1))) @ A + sp.diags_array(wall * held))
    x, methods, _ = solved(sgmres, A, gaussian(28**3) * ~held)
    assert methods[-1] == "CG with multigrid"
    assert abs(x[held]).max() <= (1e-20 if wall > 1 else 0)


def test_a_preconditioner_can_be_forced_and_watched():
    A, b, norms, iterates = grid(28, 28, 28), gaussian(28**3), [], []
    options = {"accelerate": "preconditioner"}
    _, methods, history = solved(sgmres, A, b, callback=norms.append, callback_type="pr_norm", **options)
    assert (methods, len(norms)) == (["CG with multigrid"], history.iterations)
    x, *_ = solved(sgmres, A, b, callback=iterates.append, callback_type="x", **options)
    np.testing.assert_array_equal(iterates[-1], x)
    assert solved(sgmres, A, b, restart=5, **options)[1] == ["CG with the diagonal"]
    assert "LU" in solved(sgmres, np.array([[1.0, 2], [3, 4]]), np.ones(2), **options)[1][0]
    with pytest.raises(ValueError, match="needs the entries of A"):
        sgmres(spla.aslinearoperator(A), b, **options)
    with pytest.raises(ValueError, match="M must be None"):
        sgmres(A, b, M=A, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"accelerate": None},
        {"orth": "rgs"},
        {"maxiter": 20},
        {"callback": len, "callback_type": "x"},
        {"M": sp.eye_array(900)},
    ],
)
def test_a_call_that_asks_for_gmres_gets_it(options):
    history = History()
    sgmres(grid(30, 30), np.ones(900), monitor=history, **options)
    assert all(method.startswith("GMRES") for method in history.plan.split(";")[0].split(", then "))


def sealed_pieces():
    A = sp.block_diag([rock(100, 100, is_sealed=True), rock(70, 70), rock(70, 71, seed=1, is_sealed=True)], "csr")
    return A, la.block_diag(np.ones(10_000), np.zeros(4900), np.ones(4970)).T[:, [0, 2]]


def normalized_graph():
    L = rock(140, 150, decades=3, is_sealed=True)
    roots = np.sqrt(L.diagonal())
    return sp.csr_array(sp.diags_array(1 / roots) @ L @ sp.diags_array(1 / roots)), roots[:, None]


def free_body():
    y, x = np.indices((110, 100)).reshape(2, -1)
    motions = [np.c_[first, second].ravel() for first, second in [(x**0, 0 * x), (0 * x, x**0), (x, -y)]]
    return lattice(110, 100, is_free=True), np.transpose(motions).astype(float)


@pytest.mark.parametrize("rung", [None, "multigrid", "factors"])
@pytest.mark.parametrize("make", [sealed_pieces, normalized_graph, free_body])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_null_component_stays_as_it_was(force, rung, make, dtype):
    force(rung)
    A, null = make()
    null = la.qr(null, mode="economic")[0]
    b, x0 = gaussian((2, A.shape[0]), dtype)
    x, methods, history = solved(scg, A, b - null @ (null.T @ b), x0=x0)
    assert la.norm(null.T @ (x - x0)) < 1e-7 * la.norm(x)
    assert methods[-1] != "CG"
    assert history.matvecs < 1500


def test_many_null_vectors_are_left_to_the_plain_method(force):
    force("diagonal")
    factor = sp.csr_array(sp.diags_array(np.geomspace(1, 30, 300)) @ grid(15, 20)[:, :290])
    A, exact = sp.csr_array(factor @ factor.T), factor @ gaussian(290)
    x, methods, _ = solved(scg, A, A @ exact, 1e-9, maxiter=50_000)
    assert "CG with the diagonal" in methods
    assert la.norm(la.null_space(factor.T.toarray()).T @ x) < 1e-6 * la.norm(x)


@pytest.mark.parametrize("is_dominant", [True, False])
def test_without_symmetry_the_solution_stays_in_the_range(is_dominant):
    weights = sp.csr_array(sp.diags_array(np.geomspace(1, 30, 400)) @ abs(recirculating_flow(20)))
    A = sp.csr_array(sp.diags_array(weights.sum(axis=1)) - weights)
    A = A if is_dominant else sp.csr_array(A @ sp.diags_array(2 + np.cos(np.arange(400))))
    x, *_ = solved(sbicgstab, A, A @ gaussian(400))
    assert abs(la.null_space(A.T.toarray(), 1e-12).T @ x).item() < 1e-6 * la.norm(x)


def test_a_null_vector_that_turns_slowly_is_not_taken_for_a_constant():
    phases = np.exp(1j * np.linspace(0, 2, 22_500))
    A = sp.csr_array(sp.diags_array(phases) @ rock(150, 150, decades=0, is_sealed=True) @ sp.diags_array(phases.conj()))
    x, *_ = solved(scg, A, A @ (gaussian(22_500) + np.linspace(0, 50, 22_500)), 1e-10)
    assert abs(np.vdot(phases, x)) < 1e-7 * 150 * la.norm(x)


@pytest.mark.parametrize("solver", [sgmres, sbicgstab])
def test_a_state_that_only_empties_hands_on_its_probability(solver):
    rates = sp.block_diag([sp.diags_array(grid(20, 20).diagonal()) - grid(20, 20), [[0.0]]], "lil")
    rates[400, 0] = 1
    A, start = sp.csr_array(matrices.laplacian(rates.tocsr()).T), np.eye(401)[400]
    np.testing.assert_allclose((start + solved(solver, A, -A @ start, 1e-11)[0])[:400], 1 / 400, rtol=1e-6)


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_slightly_inconsistent_side_brings_no_huge_null_vector(force, share):
    A = grid(30, 30, shift=4 - 2 * np.cos(np.pi / 31) - 2 * np.cos(2 * np.pi / 31))
    null, exact = la.null_space(A.toarray(), 1e-12), gaussian(900)
    exact -= null @ (null.T @ exact)
    force("factors")
    x, methods, _ = solved(scg, A, A @ exact + share * 1e-5 * la.norm(A @ exact) * null[:, 0], 1e-5)
    assert (relative_error(x, exact) < 1e-3, "CG" in methods) == (True, False)


def test_any_number_of_insulated_parts_is_factorized_and_keeps_its_means(force):
    A, b = sp.block_diag(40 * [path_laplacian(np.ones(499))], "csr"), gaussian((40, 500))
    force("factors")
    x, methods, history = solved(scg, A, (b - b.mean(axis=1, keepdims=True)).ravel())
    assert (methods, history.matvecs < 10) == (["tridiagonal LU"], True)
    assert abs(x.reshape(40, 500).mean(axis=1)).max() < 1e-12 * abs(x).max()


def test_an_easy_system_is_not_scaled_at_the_price_of_a_search():
    units = sp.diags_array(10 ** np.random.default_rng(0).random(8000))
    A = sp.csr_array(units @ grid(20, 20, 20) @ grid(20, 20, 20) @ units)
    _, methods, history = solved(scg, A, A @ gaussian(8000), 1e-2)
    assert (methods, history.matvecs) == (["CG"], history.iterations + 1)


def test_the_search_counts_against_maxiter(force):
    A, history = sp.csr_array(grid(24, 24, 24) @ grid(24, 24, 24)), History()
    force("diagonal")
    assert sgmres(A, A @ gaussian(24**3), rtol=1e-2, restart=20, maxiter=25, monitor=history)[1] == 0
    assert history.iterations < 100 < history.matvecs <= 25 * 21 + 4


def test_a_limit_that_suits_gmres_gets_the_least_residuals():
    A, b, cycles = rock(60, 60, decades=0.5), np.ones(3600), []
    assert spla.gmres(A, b, rtol=1e-3, restart=50, callback=cycles.append, callback_type="x")[1] == 0
    assert solved(sgmres, A, b, 1e-3, restart=50, maxiter=max(len(cycles), 10))[1][0] == "MINRES"


def test_the_tiny_diagonal_of_a_stabilized_saddle_point_is_not_divided_by():
    A = saddle_point(30)
    A = sp.csr_array(A - 1e-8 * sp.diags_array(1.0 * (A.diagonal() == 0)))
    assert solved(sgmres, A, A @ gaussian(A.shape[0]), 1e-5, restart=30, maxiter=100)[1] == ["MINRES"]


@pytest.mark.parametrize("rung", ["diagonal", "multigrid"])
@pytest.mark.parametrize("entry", [1e-50, 1e-300, 1e-310])
@pytest.mark.parametrize("A", [grid(60, 60), recirculating_flow(60, 0.1)], ids=["Hermitian", "flow"])
def test_a_preconditioner_that_overflows_only_loses_its_rung(force, rung, entry, A):
    A = A.tolil()
    A[100, 100] = entry
    force(rung)
    solved(sgmres, A.tocsr(), np.ones(3600), 1e-6)


@pytest.mark.parametrize("is_known", [True, False])
def test_a_side_that_is_inconsistent_by_half_the_tolerance_does_not_trap_multigrid(force, is_known):
    A, null = (rock(30, 30, 30, decades=0, is_sealed=True), np.ones((27_000, 1))) if is_known else normalized_graph()
    b, null = gaussian(A.shape[0]), null[:, 0] / la.norm(null)
    force("multigrid")
    _, _, history = solved(sgmres, A, b - (null @ b - 5e-9 * la.norm(b)) * null, restart=50)
    assert history.matvecs < (30 if is_known else len(b))  # unless it is trapped, a Krylov method ends within n steps


def test_a_search_that_drags_on_gives_way_to_the_named_method():
    L = rock(24, 24, decades=0, is_sealed=True)
    A = sp.csr_array(L @ sp.diags_array(10 ** np.random.default_rng(0).uniform(0, 4, 576)) @ L)
    assert solved(sgmres, A, A @ gaussian(576, seed=1), 1e-5, restart=5)[2].matvecs < 5000


def test_a_near_miss_among_rounding_errors_is_left_to_the_named_method():
    history = History()
    A, b = grid(60, 60).astype("f"), np.ones(3600, "f")
    sgmres(A, b, rtol=0, monitor=history)
    assert "GMRES" not in history.plan
    sgmres(A, b, rtol=history.residuals[-1] / 2, monitor=history)
    assert "GMRES" in history.plan


def test_a_nearly_null_vector_that_the_solution_needs_is_kept():
    A = rock(100, 100, decades=1, is_sealed=True)
    solved(scg, A + sp.diags_array(1e-9 * A.diagonal()), np.ones(10_000), 1e-5)


@pytest.mark.parametrize("solver", [sgmres, sminres])
def test_a_system_without_a_solution_ends_near_least_squares(solver):
    A, b = rock(30, 30, decades=1.5, is_sealed=True), gaussian(900) + 0.1
    x, info = solver(A, b)
    assert info > 0
    assert la.norm(b - A @ x) < 1.01 * 30 * b.mean()
    assert la.norm(x) < 1e8


@pytest.mark.parametrize("solver", [sgmres, scg])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_tolerance_below_rounding_ends_soon_and_is_reported(solver, dtype):
    A, b, history = rock(150, 150, decades=2).astype(dtype), gaussian(22_500, dtype), History()
    x, info = solver(A, A @ b, rtol=0, monitor=history)
    assert (info, history.status, history.matvecs < 500) == (225_000, Status.STAGNATED, True)
    assert relative_error(A @ x, A @ b) < 16 * eps(dtype)


def test_maxiter_bounds_the_products_and_a_monitor_can_stop():
    def impatient(record):
        if record.iteration == 40:
            raise StopIteration

    A, b, history = grid(28, 28, 28, shift=2.0), gaussian(28**3), History()
    assert sgmres(A, b, rtol=1e-12, maxiter=30, monitor=history)[1] == 30
    assert (history.status, history.matvecs <= 30 * 21 + 2) == (Status.MAX_ITERATIONS, True)
    x, info = scg(A, b, monitor=[impatient, history])
    assert (info > 0, history.status, history.iterations) == (True, Status.STOPPED, 40)
    assert history.residuals[-1] == pytest.approx(relative_error(A @ x, b))


@pytest.mark.parametrize("restart", [10, 20, 50, 120])
@pytest.mark.parametrize(
    "make",
    [
        lambda: rock(180, 180),
        lambda: rock(30, 30, 30),
        lambda: shear_flow(30),
        lambda: grid(150, 150, shift=0.1 + 0.01j),
        lambda: sp.csr_array(recirculating_flow(160, 1e-3) @ sp.diags_array(np.geomspace(1, 99, 25_600))),
    ],
    ids=["plate", "cube", "flow", "waves", "uneven"],
)
def test_restart_bounds_the_memory(make, restart, peak_bytes):
    A = make()
    b = A @ gaussian(A.shape[0])
    sgmres(grid(20, 20, 20), np.ones(8000), accelerate="preconditioner")  # so that importing pyamg is not counted
    assert (
        peak_bytes(lambda: sgmres(A, b, rtol=1e-6, restart=restart, maxiter=1200 // restart))
        < (restart + 30) * b.nbytes
    )


def test_columns_share_the_set_up():
    A, B = rock(28, 28, 28, decades=6), gaussian((28**3, 3))
    alone, history = solved(sgmres, A, B[:, 0])[2], History()
    X, info = sgmres(A, B, rtol=1e-8, monitor=history)
    assert (info, history.iterations < 2 * alone.iterations) == (0, True)
    assert (la.norm(B - A @ X, axis=0) <= 1e-8 * la.norm(B, axis=0)).all()


@pytest.mark.parametrize(
    ("A", "name"), [(rock(28, 28, 28), "CG with multigrid"), (grid(8, 2000, shift=0.12), "banded Cholesky")]
)
def test_a_recycled_space_keeps_the_set_up_while_it_serves(A, name):
    space, b = RecycledSpace(), gaussian(A.shape[0])
    solved(sgmres, A, b, recycle=space)
    x, methods, _ = solved(sgmres, A, b[::-1], recycle=space)
    assert methods == [name]
    assert name.split()[-1] in repr(space)
    for duplicate in (copy.deepcopy(space), pickle.loads(pickle.dumps(space))):
        np.testing.assert_array_equal(solved(sgmres, A, b[::-1], recycle=duplicate)[0], x)
    nearby = sp.csr_array(A + sp.diags_array(1e-7 * A.diagonal()))
    assert solved(sgmres, nearby, b, recycle=space)[1] == [f"CG with earlier {name.removeprefix('CG with ')}"]
    for other in (drift(len(b)), 1j * A, tridiagonal(len(b), diagonal=2.01), A):
        assert solved(sgmres, other, b, recycle=space)[2].matvecs < 1000


def test_a_sequence_of_easy_systems_comes_to_a_set_up():
    A, space = grid(40, 500, shift=-0.3), RecycledSpace()
    methods = [solved(sgmres, A, gaussian(LARGE, seed=seed), recycle=space)[1] for seed in range(12)]
    assert (methods[0], methods[-1]) == (["CG"], ["banded Cholesky"])


@settings(max_examples=30)
@given(
    n=st.integers(64, 400),
    seed=st.integers(0, 999),
    decades=st.integers(0, 8),
    shift=st.floats(-1, 1),
    is_hermitian=st.booleans(),
    solver=st.sampled_from(SOLVERS),
)
def test_success_is_a_true_residual(n, seed, decades, shift, is_hermitian, solver):
    rng = np.random.default_rng(seed)
    A = sp.random_array((n, n), density=3 / n, rng=rng) + tridiagonal(n, diagonal=2 + shift)
    units = sp.diags_array(10 ** rng.uniform(0, decades / 2, n))
    A, b = sp.csr_array(units @ (A + A.T if is_hermitian else A) @ units), rng.standard_normal(n)
    x, info = solver(A, b, rtol=1e-6)
    assert info == 0
    assert la.norm(b - A @ x) <= 1e-6 * la.norm(b)
