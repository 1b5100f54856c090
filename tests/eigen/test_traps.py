"""Eigenproblems that are slightly spoilt, or on which a shortcut would cost far more than it saves."""

import gc
import tracemalloc

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import LARGE, eps, gaussian, solid, tridiagonal
from soak import matrices
from soak.judging import Counted
from soak.matrices import laplacian, links

from scipy_sketch import History, seigs, seigsh, ssvds
from scipy_sketch.eigen import completeness

pytestmark = pytest.mark.filterwarnings("error")


def second_differences(n, skew=0.0):
    return 2 - 2 * (1 - skew**2) ** 0.5 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))


def plate(rows, columns):
    """Return the five-point Laplacian and its ascending eigenvalues."""
    A = sp.csr_array(sp.kronsum(tridiagonal(rows), tridiagonal(columns)))
    return A, np.sort((second_differences(rows)[:, None] + second_differences(columns)).ravel())


def assert_nearest(A, pairs, spectrum, sigma, bound):
    w, v = pairs
    assert abs(np.sort(abs(w - sigma)) - np.sort(abs(spectrum - sigma))[: len(w)]).max() < bound
    assert la.norm(A @ v - v * w, axis=0).max() < 100 * bound


@pytest.mark.parametrize("options", [{"sigma": -1e-3}, {"which": "SM"}], ids=str)
@pytest.mark.parametrize(("share", "seed"), [(1e-8, 0), (1e-8, 1), (1e-5, 2), (1e-5, 3)])
def test_a_matrix_that_is_symmetric_only_to_its_rounding(options, share, seed):
    A, spectrum = plate(45, 50)
    A = matrices.rounded(np.random.default_rng(seed), A, share)
    assert_nearest(A, seigsh(A, 24, rng=seed, **options), spectrum, options.get("sigma", 0), 10 * share)


@pytest.mark.parametrize(("rows", "columns", "k"), [(49, 54, 20), (89, 94, 8), (139, 144, 8)])
def test_a_shift_on_four_zero_modes(rows, columns, k):
    (A, spectrum), history = plate(rows, columns), History()
    A = sp.csr_array(A - 4 * sp.eye_array(rows * columns))
    assert_nearest(A, seigsh(A, k, sigma=0, monitor=history), spectrum - 4, 0, 1e-10)
    assert history.matvecs < 20 * k


@pytest.mark.parametrize("index", [300, 700, 1500])
def test_values_are_ranked_by_the_callers_shift_after_it_was_moved(index):
    A, spectrum = tridiagonal(2100, -1.001, 2, -0.999), second_differences(2100, 0.001)
    sigma = spectrum[index] + 1e-9
    assert_nearest(A, seigs(A, 4, sigma=sigma), spectrum, sigma, 1e-9)


def first_order(K, C):
    return sp.block_array([[None, sp.eye_array(K.shape[0])], [-K, -C]], format="csc")


@pytest.mark.parametrize(("k", "distance"), [(4, 0), (2, 1e-12)])
@pytest.mark.parametrize("index", [15, 35, 60])
def test_a_complex_shift_on_an_eigenvalue_of_a_real_matrix(index, k, distance):
    K, squares = plate(17, 20)
    A = first_order(K, 0 * K)
    w, v = seigs(A, k, sigma=distance + 1j * squares[index] ** 0.5)
    assert la.norm(A @ v - v * w, axis=0).max() < 1e-8


@pytest.mark.parametrize("form", ["OPinv", "matrix", "symmetric pencil"])
@pytest.mark.parametrize("lowest", [3e2, 3e4, 1e6])
def test_damped_vibration_in_physical_units_has_no_unstable_mode(form, lowest):
    squares, eye, damping = second_differences(240), sp.eye_array(240), lowest / 50
    K, squares = lowest**2 / squares[0] * tridiagonal(240), lowest**2 / squares[0] * squares
    A, options = first_order(K, damping * eye), {}
    if form == "OPinv":
        options["OPinv"] = spla.LinearOperator(A.shape, spla.splu(A).solve, dtype=float)
    elif form == "symmetric pencil":
        A, options["M"] = (
            sp.block_diag([-K, eye], "csr"),
            sp.block_array([[damping * eye, eye], [eye, None]], format="csr"),
        )
    w = seigs(A, 6, sigma=0, **options)[0]
    np.testing.assert_allclose(np.sort(abs(w)), squares[:3].repeat(2) ** 0.5, rtol=1e-7)
    np.testing.assert_allclose(w.real, -damping / 2, rtol=1e-4)


def test_a_block_pattern_does_not_hold_up_the_test_for_singularity():
    K, squares = plate(50, LARGE // 100)
    w = seigs(first_order(K, 0.01 * K), 4, sigma=0)[0]
    np.testing.assert_allclose(np.sort(abs(w)), squares[:2].repeat(2) ** 0.5, rtol=1e-9)


@pytest.mark.parametrize("temperature", [0, 0.05, 0.3, 1])
def test_a_zero_eigenvalue_that_is_right_draws_no_warning(temperature):
    down, up, turn = 0.05 * (1 + temperature), 0.05 * temperature, 2j * np.pi
    L = np.diag([-down, turn - (down + up) / 2, -turn - (down + up) / 2, -up])
    L[0, 3], L[3, 0] = up, down
    assert abs(seigs(sp.csr_array(L.conj().T @ L), 1, which="SR")[0][0]) < 100 * eps(float) * abs(turn) ** 2


@pytest.mark.parametrize("transposed", [False, True])
def test_a_chain_that_mixes_fast_is_not_factorized(transposed, peak_bytes):
    A, history = matrices.walk(np.random.default_rng(0), 4200), History()
    A = sp.csr_array(A.T if transposed else A)
    assert peak_bytes(lambda: seigs(A, 1, which="SM", monitor=history)) < 400 * 8 * 4200
    assert "shift-invert" not in history.plan
    assert abs(seigs(A, 1, which="SM")[0][0]) < 1e-12


def test_heavy_edges_do_not_get_a_network_factorized(peak_bytes):
    weights = matrices.links(np.random.default_rng(0), 4200, 4200, 5)
    weights.data[:3] = 1e7
    A, history = matrices.laplacian(weights + weights.T), History()
    assert peak_bytes(lambda: seigsh(A, 3, which="SA", monitor=history)) < 400 * 8 * 4200
    assert "shift-invert" not in history.plan


@pytest.mark.parametrize("seed", range(4))
def test_a_filter_that_stalls_on_a_multiple_value_is_given_up(seed):
    weights = matrices.links(np.random.default_rng(seed), 41, 41, 1.2).sign()
    graph = matrices.laplacian(weights + weights.T)
    A = sp.csr_array(sp.kronsum(graph, tridiagonal(46)), dtype=np.float32)
    spectrum = np.sort((la.eigvalsh(graph.toarray())[:, None] + second_differences(46)).ravel())
    w = seigsh(A, 3, which="BE", ncv=10, maxiter=1500, return_eigenvectors=False)
    np.testing.assert_allclose(np.sort(w), spectrum[[0, -2, -1]], atol=100 * eps("f") * spectrum[-1])


def test_small_singular_values_that_come_easily_are_not_sought_by_an_inverse():
    block, history = matrices.links(np.random.default_rng(0), 983, 393, 5), History()
    s = ssvds(sp.block_diag([block, block], "csr"), 50, which="SM", return_singular_vectors=False, monitor=history)
    np.testing.assert_allclose(s, la.svdvals(block.toarray())[:-26:-1].repeat(2), atol=1e-12)
    assert "augmented" not in history.plan.split(", then ")[-1]


@pytest.mark.parametrize(
    "call",
    [
        lambda A: seigsh(A, 2, sigma=0, tol=1e-6),
        lambda A: seigs(A, 2, which="SM", tol=1e-6),
        lambda A: ssvds(A, 2, which="SM", tol=1e-3),
    ],
)
def test_factors_are_freed_without_the_cycle_collector(call):
    A = plate(20, 400)[0]
    call(A)
    gc.disable()
    tracemalloc.start()
    try:
        call(A)
        assert tracemalloc.get_traced_memory()[0] < 10 * 8 * A.shape[0]
    finally:
        tracemalloc.stop()
        gc.enable()


def test_a_shape_of_narrow_integers():
    n, values = np.int32(10**5), np.append([0.2, 0.3], 1 + (gaussian(10**5 - 2) > 0))
    A = spla.LinearOperator((n, n), *2 * [lambda x: values * x.ravel()], dtype=float)
    assert ssvds(A, 1, which="SM", return_singular_vectors=False) == pytest.approx([0.2])


@pytest.mark.parametrize("wrap", [sp.csr_array, spla.aslinearoperator])
@pytest.mark.parametrize("sigma", [0, -1e-11])
@pytest.mark.parametrize("solver", [seigs, seigsh])
def test_a_free_structure_with_the_callers_inverse(solver, sigma, wrap):
    rng = np.random.default_rng(3)
    weights = matrices.links(rng, 400, 400, 8)
    K, M = matrices.laplacian(weights + weights.T), sp.diags_array(rng.uniform(1, 2, 400))
    inverse = spla.LinearOperator(K.shape, spla.splu(sp.csc_array(K - sigma * M)).solve, dtype=float)
    w = solver(wrap(K), 4, M=M, sigma=sigma, OPinv=inverse)[0]
    np.testing.assert_allclose(np.sort(w.real), la.eigvalsh(K.toarray(), M.toarray())[:4], atol=1e-11)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("solver", [seigs, seigsh])
def test_a_few_point_masses_draw_no_warning(solver, seed):
    K, places = tridiagonal(500), np.arange(10, 500, 120)
    M = sp.diags_array(1.0 * np.isin(np.arange(500), places), format="csr")
    expected = 1 / la.eigvalsh(la.inv(K.toarray())[np.ix_(places, places)])[:0:-1]
    np.testing.assert_allclose(np.sort(solver(K, 4, M=M, sigma=0, rng=seed)[0].real), expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solver", [seigs, seigsh])
def test_an_operator_is_excused_its_rounding_on_localized_vectors(solver, seed):
    A = tridiagonal(1000, diagonal=np.arange(1000.0) ** 2, dtype=np.float32)
    w = solver(spla.LinearOperator(A.shape, lambda x: A @ x.astype("f"), dtype=float), 3, rng=seed)[0]
    np.testing.assert_allclose(np.sort(w.real), np.arange(997.0, 1000) ** 2, rtol=10 * eps("f"))


def test_lapack_takes_over_a_small_problem_that_converges_slowly():
    root = gaussian((400, 400))
    A = root @ root.T
    history = History()
    values = seigsh(A, 4, which="SA", monitor=history)[0]
    assert history.plan.startswith("krylov-schur") and "dense LAPACK" in history.plan
    assert abs(values - la.svdvals(root)[:-5:-1] ** 2).max() < 100 * eps(float) * la.norm(A, 2)


def with_spectrum(values, seed):
    """A sparse symmetric matrix: the diagonal one under two layers of random plane rotations."""
    rng = np.random.default_rng(seed)
    A = sp.diags_array(values, format="csr")
    for _ in range(2):
        turns = [[[np.cos(x), -np.sin(x)], [np.sin(x), np.cos(x)]] for x in rng.uniform(0, 7, len(values) // 2)]
        Q = sp.csr_array(sp.block_diag(np.array(turns)))[:, rng.permutation(len(values))]
        A = Q @ A @ Q.T
    return sp.csr_array((A + A.T) / 2)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("zeros", [1, 3])
def test_a_pivot_that_is_only_rounding_makes_no_further_zeros(zeros, seed):
    rng = np.random.default_rng(seed)
    values = np.append(np.zeros(zeros), np.sort(rng.uniform(0.2, 1, 700 - zeros)))
    units = sp.diags_array(rng.uniform(0.5, 2, 700))
    got = seigs(units @ with_spectrum(values, seed) @ units.power(-1), sigma=0)[0]
    assert abs(np.sort(abs(got)) - values[:6]).max() < 1e-9


@pytest.mark.parametrize("seed", range(10, 20))
def test_rounding_errors_beyond_the_rank_are_not_locked(seed):
    x = np.append(np.random.default_rng(seed).standard_normal(3), np.zeros(297))
    values = seigsh(sp.csr_array(np.outer(x, x)), k=20)[0]
    assert abs(values - np.append(np.zeros(19), x @ x)).max() < 100 * eps(float) * (x @ x)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["few values", "outliers"])
def test_a_filter_is_not_taken_where_gaps_speed_up_the_plain_iteration(kind, seed):
    rng = np.random.default_rng(seed)
    values = (
        rng.integers(-1, 4, 2000) * 1.0 if kind == "few values" else np.append([1e5, 3e3], rng.uniform(0.1, 1, 1998))
    )
    history = History()
    got = seigsh(with_spectrum(values, seed), 6, which="SA", monitor=history)[0]
    assert abs(got - np.sort(values)[:6]).max() < 100 * eps(float) * values.max()
    assert history.matvecs < len(values)


def test_a_slow_basis_grows():
    A = with_spectrum(0.5 ** np.arange(1000).clip(0, 200), 0)
    assert abs(seigsh(A, 1, which="SA", maxiter=300)[0]) < 100 * eps(float)


@pytest.mark.parametrize("solver", ["seigsh", "ssvds"])
def test_a_large_cluster_does_not_hide_a_better_value_at_a_loose_tolerance(solver):
    A = sp.diags_array(np.concatenate([[1.001], np.ones(LARGE // 2), np.linspace(0, 0.9, LARGE // 2)]), format="csr")
    if solver == "seigsh":
        found = [seigsh(A, 1, which="LA", tol=2e-5, rng=seed)[0] for seed in range(20)]
    else:
        found = [ssvds(A, 1, tol=2e-5**0.5, rng=seed)[1] for seed in range(20)]
    assert np.count_nonzero(np.ravel(found) < 1.0005) <= 4  # the risk is a fifth at most, at 50 residuals


def test_lapack_is_kept_beside_rows_that_are_all_but_zero():
    rng = np.random.default_rng(0)
    weights, ties = abs(links(rng, 150, 150, 4)), sp.diags_array(10.0 ** rng.choice([0, 0, 0, 0, -13], 150))
    A = laplacian(ties @ (weights + weights.T) @ ties)
    w = seigsh(A, 60, which="SM", monitor=(history := History()))[0]
    assert history.plan.startswith("dense LAPACK;")
    np.testing.assert_allclose(w, la.eigvalsh(A.toarray())[:60], atol=1e-13)


def test_a_slight_doubt_takes_a_few_steps(monkeypatch):
    steps = []

    def doubt(iteration, _):
        steps.append(iteration.work.steps)
        return 0.1 * (len(steps) == 1)

    monkeypatch.setattr(completeness, "_digits_in_doubt", doubt)
    seigsh(Counted(sp.diags_array(1 / np.arange(1.0, 3001))), 30, ncv=200)
    assert 0 < steps[1] - steps[0] <= 6


def test_a_hermitian_pencil_takes_lanczos_steps_and_stays_orthonormal():
    K, M, exact = solid(150, 140)
    w, v = seigsh(K, 20, M, sigma=0, accelerate=None, monitor=(history := History()))
    assert "Lanczos in a weighted inner product" in history.plan
    np.testing.assert_allclose(w, exact[:20], rtol=1e-10)
    np.testing.assert_allclose(v.T @ M @ v, np.eye(20), atol=1e-13)
