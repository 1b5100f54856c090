"""`sspsolve`, `ssplu` and `sfactorized`."""

import concurrent.futures
import functools
import gc
import itertools
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import (
    DTYPES,
    LARGE,
    backward_error,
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

import scipy_sketch as ss
from scipy_sketch import History, RecycledSpace, Status, sfactorized, ssplu, sspsolve
from scipy_sketch.preconditioners import Decomposition, Multigrid

RUNGS = {
    "diagonal": "the diagonal",
    "multigrid": "multigrid",
    "factors": "",
    "pivoted factors": "LU",
    "SciPy's SuperLU": "SciPy",
}


def solved(A, b, **options):
    """Check the backward error, and return x with the methods that ran."""
    history = History()
    x = sspsolve(A, b, monitor=history, **options)
    assert history.status is Status.CONVERGED
    assert backward_error(A, x, b) <= 17 * eps(x.dtype)
    return x, history.plan.split(";")[0].split(", then ")


@functools.cache
def plate(is_hermitian, dtype, seed):
    A = rock(100, 200, decades=3, seed=seed)
    twist = 0.02 * (1j * is_complex(dtype) or 0) + 0.02 * (not is_hermitian)
    return sp.csr_array(A + sp.diags_array(A.diagonal() / 10) + twist * (sp.triu(A, 1) - sp.tril(A, -1)), dtype=dtype)


@pytest.mark.parametrize("rung", RUNGS)
@pytest.mark.parametrize("is_hermitian", [True, False])
@pytest.mark.parametrize(
    ("dtype", "scale", "seed"), [*zip(DTYPES, [2.0**40, 1e-150, 1, -1e150], range(4), strict=True)]
)
def test_every_rung_reaches_the_backward_error(force, rung, is_hermitian, dtype, scale, seed):
    force(rung)
    x, methods = solved(scale * plate(is_hermitian, dtype, seed), gaussian(LARGE, dtype, seed), workers=1 + seed % 2)
    assert x.dtype == dtype
    assert RUNGS[rung] in methods[0]
    assert len(methods) == 1 or rung == "diagonal"


@pytest.mark.parametrize(
    ("make", "last"),
    [
        (lambda: grid(9, 9), "SciPy's SuperLU"),
        (lambda: grid(28, 28, 28, shift=-1.0), "CG"),
        (lambda: rock(28, 28, 28, decades=6), "CG with multigrid"),
        (lambda: tridiagonal(LARGE), "tridiagonal LU"),
        (lambda: sp.csr_array(drift(LARGE) @ tridiagonal(LARGE)), "banded LU"),
        (lambda: lattice(200, 4, 4), "banded Cholesky"),
        (lambda: recirculating_flow(150, 1e-4), "symmetric-mode SuperLU"),
        (lambda: saddle_point(60), "symmetric-mode SuperLU"),
        (lambda: grid(50, 50)[np.random.default_rng(0).permutation(2500)], "SuperLU"),
    ],
)
def test_the_choice_is_an_experts(make, last):
    A = make()
    assert solved(A, gaussian(A.shape[0]))[1][-1] == last


@pytest.mark.parametrize("name", ["bcsstk18", "wang4", "memplus", "utm3060", "sherman5", "mhd1280a"])
def test_public_matrices(public, name):
    A = public(name)
    b = A @ (2 + np.cos(np.arange(A.shape[0])))
    assert backward_error(A, sspsolve(A, b), b) <= 30 * eps(float)


def test_the_solution_is_as_accurate_as_scipys():
    A, exact = 3 * grid(150, 150), np.rint(99 * gaussian(22_500)) + 1000
    errors = [relative_error(solve(A, A @ exact), exact) for solve in (sspsolve, spla.spsolve)]
    assert errors[0] <= 3 * errors[1]


@pytest.mark.parametrize(("rung", "diagonal"), [("plain", 12), ("multigrid", 12), ("plain", 600)])
def test_iterations_get_every_entry_of_a_solution_that_spans_decades(force, rung, diagonal):
    A, b = grid(28, 28, 28, shift=6.0 - diagonal), np.eye(1, 28**3)[0]
    # The Jacobi iteration only adds positive terms, and halves each entry's error with every step.
    exact, neighbours = np.zeros_like(b), diagonal * sp.eye_array(28**3) - A
    for _ in range(400):
        exact = (b + neighbours @ exact) / diagonal
    force(rung)
    x, methods = solved(A, b)
    assert (exact.min() < 1e-45, methods[-1][:2]) == (True, "CG")
    np.testing.assert_allclose(x, exact, rtol=1e-12)


def test_a_solution_may_underflow():
    x, _ = solved(grid(LARGE, shift=-1.0), np.eye(1, LARGE)[0])
    np.testing.assert_allclose(x[:600], ((3 - 5**0.5) / 2) ** np.arange(1, 601), rtol=1e-12)


@pytest.mark.parametrize(("wall", "value"), [*itertools.product([1.0, 1e12, 1e30], [0.0, 3.0])])
def test_walls_are_exact_and_spare_the_factorization(wall, value):
    A, held = rock(28, 28, 28, is_sealed=True), np.arange(28**3) % 28 == 0
    A = sp.csr_array(sp.diags_array(1.0 * (~held | (wall > 1))) @ A + sp.diags_array(wall * held))
    x, methods = solved(A, np.where(held, wall * value, 1e-6))
    assert methods[-1] == "CG with multigrid"
    np.testing.assert_allclose(x[held], value, atol=1 / wall if wall > 1 else 0)


@pytest.mark.parametrize("seed", range(3))
def test_the_units_of_rows_and_unknowns_do_not_matter(seed):
    rows, columns = 10.0 ** np.random.default_rng(seed).uniform(-9, 9, (2, LARGE))
    A, exact = sp.diags_array(rows) @ grid(100, 200) @ sp.diags_array(columns), (5 + np.cos(np.arange(LARGE))) / columns
    np.testing.assert_allclose(solved(A.tocsc(), A @ exact)[0], exact, rtol=1e-10)


def test_a_sealed_body_with_a_balanced_load_needs_no_factors():
    A = rock(28, 28, 28, decades=2, is_sealed=True)
    assert solved(A, A @ gaussian(28**3))[1][-1] == "CG with multigrid"


@pytest.mark.parametrize("points", [(3, 3), (60, 60), (16, 16, 16)])
@pytest.mark.parametrize(
    "block", [np.ones((2, 2)), np.zeros((1, 1)), [[1.0, 3], [2, 6]], [[0, 1, 1], [1, 0, 0], [1, 0, 0]]]
)
def test_a_singular_matrix_gets_scipys_warning_at_the_callers_line(points, block, capfd):
    A = sp.block_diag([grid(*points), sp.csr_array(block)], "csr")
    with pytest.warns(spla.MatrixRankWarning, match="exactly singular") as caught:
        x = sspsolve(A, gaussian(A.shape[0]))
    assert (np.isnan(x).all(), [each.filename for each in caught]) == (True, [__file__])
    with pytest.raises(RuntimeError, match="exactly singular"):
        sspsolve(A, sp.csc_array(gaussian((A.shape[0], 2))))
    with pytest.raises(RuntimeError, match="singular"):
        ssplu(A.tocsc())
    assert capfd.readouterr() == ("", "")


def test_factors_that_do_not_fit_are_refused_with_what_was_tried(monkeypatch):
    monkeypatch.setattr("scipy_sketch.errors._memory_limit", lambda: 2**25)
    history = History()
    with pytest.raises(MemoryError, match=r"Tried: CG, then MINRES.* factorization of order 27,000 needs"):
        sspsolve(grid(30, 30, 30, shift=3.05), gaussian(27_000), monitor=history)
    assert history.iterations < 5000
    assert solved(rock(30, 30, 30), gaussian(27_000))[1][-1] == "CG with multigrid"


def test_a_saddle_point_whose_factors_do_not_fit_gets_its_iterations(monkeypatch):
    monkeypatch.setattr("scipy_sketch.errors._memory_limit", lambda: 2**25)
    constraints = sp.eye_array(27_000, format="csr")[::500]
    A = sp.block_array([[grid(30, 30, 30, shift=-6), constraints.T], [constraints, None]], format="csr")
    assert solved(A, gaussian(A.shape[0]))[1] == ["MINRES"]


def test_a_constraint_on_penalized_unknowns_is_not_called_singular():
    sums = sp.kron(sp.eye_array(1500), np.ones((1, 2)))
    A = sp.block_array([[sp.diags_array(np.r_[1e18, 1e18, np.ones(2998)]), sums.T], [sums, None]])
    x, _ = solved(sp.block_diag([A, grid(40, 40)], "csc"), np.ones(6100))
    np.testing.assert_allclose(x[:2], 0.5)


@pytest.mark.parametrize("points", [30, 40, 50, 80])
def test_a_null_vector_does_not_drown_a_solution_in_single_precision(points):
    A = sp.csr_array(sp.kronsum(*2 * [path_laplacian(np.ones(points - 1))]), dtype="f")
    b = A @ gaussian(points**2, "f")
    assert relative_error(A @ sspsolve(A, b), b) < 1e-4


def test_a_huge_null_vector_is_no_convergence():
    history = History()
    with warnings.catch_warnings(action="ignore", category=spla.MatrixRankWarning):
        sspsolve(rock(60, 60, is_sealed=True), np.ones(3600), monitor=history)
    assert history.status is Status.STAGNATED


FORMS = [sp.csr_array, sp.csc_array, sp.csr_matrix, sp.csc_matrix, sp.coo_array, sp.lil_matrix, np.array]


def outcome(solve, A, b):
    with warnings.catch_warnings(record=True, action="always") as caught:
        x = solve(A, b)
    # With a sparse b, SciPy also lets through a complaint about its own call to splu.
    messages = [(each.category, str(each.message)) for each in caught if "splu" not in str(each.message)]
    return x, (type(x), x.shape, x.dtype, messages)


@settings(max_examples=80)
@given(
    points=st.sampled_from([3, 33]),
    form=st.sampled_from(FORMS),
    form_of_b=st.sampled_from([*FORMS, np.ndarray.tolist]),
    types=st.tuples(*2 * [st.sampled_from([*DTYPES, np.int8, np.int64])]),
    columns=st.sampled_from([None, 1, 3]),
)
def test_classes_shapes_types_and_warnings_are_scipys(points, form, form_of_b, types, columns):
    A = form((grid(points, points, shift=-1) - sp.eye_array(points**2, k=1)).toarray().astype(types[0]))
    b = (3 * gaussian((points**2, columns or 1), complex if is_complex(types[1]) else float)).astype(types[1])
    b = b[:, 0] if columns is None else form_of_b(b)
    (x, ours), (expected, theirs) = outcome(sspsolve, A, b), outcome(spla.spsolve, A, b)
    assert ours == theirs
    assert abs(x - expected).max() <= 100 * eps(x.dtype) * abs(expected).max()


@settings(max_examples=30)
@given(
    n=st.integers(1, 900),
    seed=st.integers(0, 999),
    decades=st.integers(0, 12),
    diagonal=st.floats(0, 3),
    is_symmetric=st.booleans(),
)
def test_the_backward_error_is_small_for_any_matrix(n, seed, decades, diagonal, is_symmetric):
    rng = np.random.default_rng(seed)
    A = (
        sp.random_array((n, n), density=min(4 / n, 1), rng=rng)
        + diagonal * sp.eye_array(n)
        + sp.eye_array(n).tocsr()[::-1]
    )
    rows, columns = (sp.diags_array(each) for each in 10 ** rng.uniform(0, decades, (2, n)))
    A = sp.csr_array(rows @ (A + A.T) @ rows if is_symmetric else rows @ A @ columns)
    solved(A, rng.standard_normal(n))


def test_many_columns_bring_factors_forward_and_zeros_stay_zero():
    A, B = grid(16, 16, 16, shift=-0.1), gaussian((4096, 150))
    B[:, 1] = 0
    X, methods = solved(A, B)
    assert (solved(A, B[:, 0])[1], methods[-1], X[:, 1].any()) == (["CG"], "banded Cholesky", False)
    blocks = sp.block_diag(300 * [drift(10).toarray() + 0.1], "csc")
    inverse = sspsolve(blocks, sp.eye_array(3000, format="csc"))
    assert (inverse.nnz, abs(blocks @ inverse - sp.eye_array(3000)).max() < 1e-14) == (30_000, True)
    assert sspsolve(A, B[:, :0]).shape == (4096, 0)


def test_a_named_ordering_gets_scipys_factorization():
    assert solved(grid(12, 12, 12), np.ones(1728), permc_spec="MMD_ATA")[1] == ["SciPy's SuperLU"]


def test_the_callers_arrays_are_not_changed():
    A = rock(40, 40)
    A = sp.csc_array((A.data.repeat(2) / 2, A.indices.repeat(2), 2 * A.indptr), A.shape)
    b = np.ones(1600)
    for array in (A.data, A.indices, A.indptr, b):
        array.flags.writeable = False
    assert relative_error(sspsolve(A, b), sfactorized(A)(b)) < 1e-9


def test_bad_input_is_named():
    A, b = grid(9, 9), np.ones(81)
    for arguments, error, text in [
        ((A[:, :80], b), ValueError, "must be square"),
        ((A, b[1:]), ValueError, r"b must have shape \(81,\)"),
        ((A * np.nan, b), ValueError, "A contains NaN"),
        ((A, b * np.inf), ValueError, "b contains NaN"),
        ((spla.aslinearoperator(A), b), TypeError, "A must show its entries"),
        ((A, b.astype(np.longdouble)), TypeError, "b must be of single or double"),
        ((A, b, "METIS"), ValueError, "permc_spec must be one of"),
    ]:
        with pytest.raises(error, match=text):
            sspsolve(*arguments)


def test_a_monitor_can_stop_the_solve():
    def stop(record):
        raise StopIteration

    history = History()
    assert np.isfinite(sspsolve(rock(20, 20, 20), np.ones(8000), monitor=[stop, history])).all()
    assert (history.status, history.iterations) == (Status.STOPPED, 1)


@pytest.fixture
def builds(monkeypatch):
    """The recipes that have been built."""
    seen = []
    for recipe in (Multigrid, Decomposition):
        monkeypatch.setattr(
            recipe, "build", lambda *given, build=recipe.build: seen.append(type(given[0])) or build(*given)
        )
    return seen


SYSTEMS = pytest.mark.parametrize(
    "make", [lambda: rock(24, 24, 24), lambda: recirculating_flow(90, 1e-4)], ids=["multigrid", "factors"]
)


@SYSTEMS
def test_a_recycled_set_up_serves_the_same_matrix_and_a_similar_one(make, builds):
    A, space = make(), RecycledSpace()
    for change in (0, 0, 1e-6):
        methods = solved(A + sp.diags_array(change * A.diagonal()), gaussian(A.shape[0]), recycle=space)[1]
    assert (len(builds), "earlier" in methods[0]) == (1, True)
    solved(A, np.ones(A.shape[0]), recycle=pickle.loads(pickle.dumps(space)))
    solved(drift(A.shape[0]), np.ones(A.shape[0]), recycle=space)


@SYSTEMS
def test_the_patch_keeps_the_set_up_while_the_contents_repeat(make, builds):
    A = make().tocsc()
    sides = [*gaussian((2, A.shape[0])), np.ones(A.shape[0]), 1j * np.ones(A.shape[0])]
    expected = [sspsolve(A, b) for b in sides]
    builds.clear()
    with ss.patch_scipy():
        np.testing.assert_equal([spla.spsolve(A.copy(), b) for b in sides], expected)
        assert len(builds) == len(set(builds))
        with concurrent.futures.ThreadPoolExecutor(2) as pool:
            np.testing.assert_equal(list(pool.map(functools.partial(spla.spsolve, A), sides)), expected)
        A.data[0] = np.nextafter(A.data[0], np.inf)
        count = len(builds)
        np.testing.assert_array_equal(spla.spsolve(A, sides[0]), sspsolve(A, sides[0]))
        assert len(builds) >= count + 2


def test_rungs_that_were_left_are_only_kept_for_a_matrix_that_comes_again(force, builds):
    A, b = grid(60, 60, shift=1.0), gaussian(3600)
    force("multigrid")
    with ss.patch_scipy():
        for _ in range(3):
            spla.spsolve(A, b)
    assert (builds.count(Multigrid), builds.count(Decomposition)) == (2, 1)


def test_the_set_up_is_freed_when_the_patch_ends():
    A, b = rock(24, 24, 24), np.ones(24**3)
    sspsolve(A, b)
    gc.disable()
    tracemalloc.start()
    try:
        with ss.patch_scipy():
            stand_in = spla.spsolve
            stand_in(A, b)
            during = tracemalloc.get_traced_memory()[0]
        stand_in(A, b)
        after = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert after < 2 * b.nbytes < during / 10


def test_under_the_patch_nan_goes_through_as_in_scipy():
    B = np.ones((81, 2))
    B[0, 0] = np.nan
    expected = spla.spsolve(grid(9, 9), B)
    with ss.patch_scipy():
        np.testing.assert_array_equal(spla.spsolve(grid(9, 9), B), expected)
        with pytest.raises(RuntimeError, match="singular"):
            spla.splu(grid(9, 9).tocsc() * np.nan)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("is_hermitian", [True, False])
def test_factors_are_scipys_objects_with_less_fill(dtype, is_hermitian):
    A, b = plate(is_hermitian, dtype, 0).tocsc(), gaussian(LARGE, dtype)
    factors, identity = ssplu(A), sp.eye_array(LARGE, format="csr")
    assert type(factors) is spla.SuperLU
    assert factors.nnz < 0.7 * spla.splu(A).nnz
    rebuilt = identity[factors.perm_r] @ (factors.L @ (factors.U @ (identity[factors.perm_c].T @ b)))
    assert relative_error(rebuilt, A @ b) < 100 * eps(dtype)
    assert backward_error(A.conj().T, factors.solve(b, "H"), b) < 256 * eps(dtype)
    np.testing.assert_array_equal(sfactorized(A)(b), factors.solve(b))


@pytest.mark.parametrize(
    ("A", "options"),
    [(grid(50, 50, shift=4 - 1e-9), {}), (saddle_point(30), {}), (shear_flow(12), {"diag_pivot_thresh": 1.0})],
    ids=["tiny pivots", "zero pivots", "an option"],
)
def test_where_the_diagonal_will_not_do_the_factors_are_scipys(A, options):
    ours, theirs = ssplu(A.tocsc(), **options), spla.splu(A.tocsc(), **options)
    np.testing.assert_equal((ours.perm_r, ours.perm_c, ours.U.data), (theirs.perm_r, theirs.perm_c, theirs.U.data))


def test_a_lattice_is_not_given_an_order_with_more_fill():
    A = lattice(10, 8, 8).tocsc()
    assert ssplu(A).nnz <= 1.05 * spla.splu(A).nnz


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_floating_body_gets_the_lean_factors_too(dtype):
    A = rock(100, 200, decades=1, is_sealed=True).astype(dtype).tocsc()
    b, factors = A @ gaussian(LARGE, dtype), ssplu(A)
    assert factors.nnz < 0.7 * spla.splu(A).nnz
    assert relative_error(A @ factors.solve(b), b) < LARGE**0.5 * 256 * eps(dtype)


@pytest.mark.parametrize("is_transposed", [False, True])
def test_a_matrix_with_a_singular_part_gets_scipys_factors(is_transposed):
    A = sp.block_diag([grid(60, 60), rock(5, 5, decades=1, is_sealed=True)], "lil")
    A[0, 3600] = -1.0  # so that the null vector spreads on one side only
    A = sp.csc_array(A.T if is_transposed else A)
    np.testing.assert_array_equal(ssplu(A).perm_c, spla.splu(A).perm_c)


def test_the_patch_keeps_the_factors_of_a_matrix_that_comes_again():
    A = grid(30, 30).tocsc()
    with ss.patch_scipy():
        first, second, third = (spla.splu(A.copy()) for _ in range(3))
        assert first is not second is third is spla.factorized(A).__self__
        third.U.data[-1] = 0
        assert spla.splu(A).U.data[-1] == first.U.data[-1]
        assert spla.splu(A) is spla.splu(A) is not spla.splu(A, "NATURAL")
        kept = [spla.splu(A) for _ in range(2)][-1]
        A.data[0] = np.nextafter(A.data[0], np.inf)
        assert spla.splu(A) is not kept
