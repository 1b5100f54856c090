"""`seigsh` with ``subset_by_value``."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from eigen_measures import orthogonality, residual
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from problems import (
    DTYPES,
    LARGE,
    eps,
    gaussian,
    grid,
    grid_values,
    lattice,
    rock,
    saddle_point,
    solid,
    tridiagonal,
    twisted,
)

from scipy_sketch import ConvergenceWarning, History, Status, seigsh
from scipy_sketch.operators.inverses import Factorizer
from scipy_sketch.plan import forcing

SLICES, GROWTH = "slices counted by inertia", "ever more pairs"
SQUARE, SQUARE_VALUES = grid(30, 30), grid_values(30, 30)


def check(A, interval, spectrum, M=None, wrap=lambda A: A, **options):
    """Compare with the values of a spectrum that lie in the interval to ten digits, and return the history."""
    history, unit = History(), np.median(abs(spectrum))
    rounded, (low, high) = np.round(spectrum / unit, 10), np.round(np.divide(interval, unit), 10)
    expected = spectrum[(low < rounded) & (rounded <= high)]
    w, v = seigsh(wrap(A), M=M, subset_by_value=interval, monitor=history, **options)
    bound = 512 * eps(A.dtype)  # what the gate allows for A and for a shift as large
    assert (v.dtype, v.shape) == (A.dtype, (A.shape[0], len(expected)))
    np.testing.assert_allclose(w, expected, rtol=bound, atol=bound * unit)
    if len(w):
        assert orthogonality(v, M) <= bound
        assert residual(A / unit, w / unit, v / la.norm(v, axis=0), M) <= bound * spla.norm(A, 1) / unit
    return history


@pytest.mark.parametrize(
    ("dtype", "unit", "rng"), [*zip(DTYPES, (2.0**40, 1e-100, 2.0**-40, 1.0), range(4), strict=True)]
)
def test_large_problems(dtype, unit, rng):
    values = unit * grid_values(LARGE)
    interval = values[9000:9002].mean(), values[9012:9014].mean()
    assert check(twisted(unit * grid(LARGE), dtype), interval, values, rng=rng).plan.startswith(SLICES)


@pytest.mark.parametrize(
    "interval", [(1.01, 2.5), (3.9, 4), (4, 4.1), (-inf, 0.3), (-1e30, 0.1), (7.5, inf), (9, 10), (0.021, 0.022)]
)
def test_copies_and_ends_that_lie_on_them(force, interval):
    force(SLICES)
    check(SQUARE, interval, SQUARE_VALUES)


@pytest.mark.parametrize("interval", [(0, 0.2), (-0.1, 0), (-0.1, 0.1)])
def test_a_zero_diagonal(force, interval):
    force(SLICES)
    check(grid(30, 30, shift=4.0), interval, SQUARE_VALUES - 4)


def test_more_copies_than_a_slice_holds(force):
    force(SLICES)
    levels = np.append(np.full(90, 1.0), np.linspace(2, 3, 900))
    check(sp.diags_array(levels).tocsr(), (0, 2.01), levels)


@pytest.mark.parametrize("method", [SLICES, GROWTH, "Davidson", "dense LAPACK"])
@pytest.mark.parametrize("low", [-inf, 0])
def test_a_free_body_by_every_method(force, method, low):
    K, M = lattice(10, 4, 4, is_free=True), sp.diags_array(1 + gaussian(480) ** 2)
    force(method)
    plan = check(K, (low, 0.12), la.eigvalsh(K.toarray(), M.toarray()), M).plan
    assert plan.startswith(method)
    assert method == SLICES or SLICES not in plan


@pytest.mark.parametrize("interval", [(0, 0.5), (7.8, inf)])
@pytest.mark.parametrize("form", [sp.csr_array, sp.csr_array.toarray])
def test_penalties(form, interval):
    A, walls = grid(20, 15), 1e30 * (np.arange(300) < 20)
    values = np.append(la.eigvalsh(A.toarray()[20:, 20:]), walls[:20])
    w = seigsh(form(sp.csr_array(A + sp.diags_array(walls))), subset_by_value=interval, return_eigenvectors=False)
    np.testing.assert_allclose(w, values[(interval[0] < values) & (values <= interval[1])], rtol=1e-12)


@pytest.mark.parametrize("interval", [(-inf, 0.9), (5, inf), (0, 8)])
def test_unknowns_without_mass(interval):
    A, heavy = grid(20, 15), np.arange(300) % 3 > 0
    coupling = A[~heavy][:, heavy].toarray()
    condensed = A[heavy][:, heavy] - coupling.T @ la.solve(A[~heavy][:, ~heavy].toarray(), coupling)
    check(A, interval, la.eigvalsh(condensed), sp.diags_array(heavy * 1.0))


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.floats(-3, 3), st.floats(0.01, 1), st.booleans())
def test_indefinite_pencils_agree_with_lapack(seed, low, width, has_mass):
    G = sp.random_array((120, 120), density=0.03, rng=seed) + sp.diags_array(gaussian(120, seed=seed))
    A, M = sp.csr_array(G + G.T), tridiagonal(120, 0.3, 1.0, 0.3) if has_mass else None
    with forcing(SLICES):
        check(A, (low, low + width), la.eigvalsh(A.toarray(), None if M is None else M.toarray()), M)


@pytest.mark.parametrize("n", [60, 900])
def test_the_null_vectors_of_a_graph_lie_on_zero(n):
    links = sp.random_array((n, n), density=1.5 / n, rng=n)
    links = sp.csr_array((links + links.T) > 0, dtype=float)
    for A in (links, sp.csr_array(sp.diags_array(links.sum(axis=1)) - links)):
        for interval in ((-0.05, 0), (0, 0.1)):
            w, exact = seigsh(A, subset_by_value=interval)[0], la.eigvalsh(A.toarray()).round(10)
            np.testing.assert_allclose(w, exact[(interval[0] < exact) & (exact <= interval[1])], atol=1e-10)


def test_the_ends_are_judged_by_the_scale_of_each_pair():
    for levels in ([1e-3, 1, 1e12], [*range(1, 600), 1e16]):
        np.testing.assert_allclose(seigsh(sp.diags_array(np.array(levels)), subset_by_value=(0, inf))[0], levels)
    A = sp.block_diag([grid(500), 1e6 * rock(10, 10, decades=1, is_sealed=True)])
    assert [len(seigsh(A, subset_by_value=interval)[0]) for interval in ((-1, 0), (0, 1e-5))] == [1, 0]


@pytest.mark.parametrize("decades", [4, 8])
def test_uneven_units(decades):
    units = sp.diags_array(10 ** np.random.default_rng(0).uniform(-decades, decades, 900))
    A, M = units @ SQUARE @ units, units @ units
    for w, v in (seigsh(A, M=M, subset_by_value=(0, SQUARE_VALUES[21])), seigsh(A, 22, M, sigma=0)):
        np.testing.assert_allclose(w, SQUARE_VALUES[:22], rtol=1e-12)
        assert orthogonality(v, M) + residual(SQUARE, w, units @ v) < 1e-12


def test_an_open_end_and_copies_take_few_counts(force, monkeypatch):
    shifts, honest = [], Factorizer.count_below
    monkeypatch.setattr(Factorizer, "count_below", lambda self, shift: shifts.append(shift) or honest(self, shift))
    force(SLICES)
    check(sp.block_diag(6 * [grid(150)], "csr"), (-inf, 0.01), grid_values(150).repeat(6), sp.eye_array(900))
    assert len(shifts) == 2


def test_much_of_a_small_spectrum_goes_to_lapack():
    assert check(grid(20, 21), (1, 7), grid_values(20, 21)).plan.startswith(f"{SLICES}, then dense LAPACK;")


def test_the_work_grows_as_the_count():
    A, values = grid(3000), grid_values(3000)
    few, many = (check(A, (1, values[1000 + count : 1002 + count].mean()), values).iterations for count in (100, 400))
    assert many < 5 * few
    bases = History()
    seigsh(A, subset_by_value=(1, 2), return_eigenvectors=False, monitor=bases)
    assert max(len(record.ritz_values) for record in bases.records[:-1]) <= 100


def test_values_alone_take_no_room_for_all_vectors(peak_bytes):
    A = grid(3000)
    assert peak_bytes(lambda: seigsh(A, subset_by_value=(1, 3), return_eigenvectors=False)) < 500 * 8 * 3000


def test_the_modes_of_a_large_solid_take_no_factors():
    K, M, values = solid(28, 27, 27)
    assert check(K, (0, values[10:12].mean()), values, M).plan.startswith("Davidson with multigrid;")
    plan = check(grid(28, 27, 27), (-inf, 0.14), grid_values(28, 27, 27)).plan
    assert "Chebyshev" in plan
    assert SLICES not in plan


@pytest.mark.parametrize("interval", [(-inf, 0.3), (0.05, 0.4), (7.7, 9), (7.8, inf), (9, 10), (-inf, inf)])
def test_operators_at_either_end(interval):
    assert SLICES not in check(SQUARE, interval, SQUARE_VALUES, wrap=spla.aslinearoperator).plan


def test_an_operator_is_refused_inside_its_spectrum():
    with pytest.raises(ValueError, match="must lie at an end of the spectrum"):
        seigsh(spla.aslinearoperator(SQUARE), subset_by_value=(3, 3.1))


def test_a_count_that_cannot_fit_is_refused():
    levels = sp.diags_array(np.arange(1e6))
    with pytest.raises(MemoryError, match="holds 800000 eigenvalues"):
        seigsh(levels, subset_by_value=(0.5, 800_000.5))
    with pytest.raises(MemoryError, match=r"holds about \d{6} eigenvalues"):
        seigsh(spla.aslinearoperator(levels), subset_by_value=(0.5, 800_000.5))


def test_a_count_that_is_not_met_is_told(force, monkeypatch):
    honest = Factorizer.count_below
    monkeypatch.setattr(Factorizer, "count_below", lambda self, shift: honest(self, shift) + (shift > 1.25))
    force(SLICES)
    with pytest.warns(ConvergenceWarning):
        seigsh(SQUARE, subset_by_value=(1.2, 1.3))


@pytest.mark.parametrize("shift", [0.3, 3.9999, 6.1])
def test_inertia(shift):
    assert Factorizer(SQUARE).count_below(shift) == SQUARE_VALUES.searchsorted(shift)


def test_inertia_is_not_guessed_from_unstable_pivots():
    assert Factorizer(SQUARE).count_below(4.0) is None
    assert Factorizer(SQUARE).count_below(4 + 1e-15) is None


def test_limits_and_monitors(force):
    def stop(record):
        raise StopIteration

    force(GROWTH)
    with pytest.raises(spla.ArpackNoConvergence):
        seigsh(SQUARE, subset_by_value=(0, 0.1), maxiter=1)
    history = History()
    seigsh(SQUARE, subset_by_value=(0, 0.1), monitor=[history, stop])
    assert history.status is Status.STOPPED


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(({"subset_by_value": bad}, "two real numbers") for bad in (3, (2, 1), (1, 1), (0, np.nan), (0, 1j), "ab")),
        ({"sigma": 1.0}, "chooses its own shifts"),
        ({"A": sp.triu(SQUARE)}, "A is not Hermitian"),
        ({"M": -SQUARE}, "M is not positive semidefinite"),
        ({"M": tridiagonal(900, 0.6, 1.0, 0.6)}, "M is not positive semidefinite"),
        ({"A": saddle_point(16), "M": sp.diags_array(1.0 * (np.arange(735) < 480))}, "could not be counted"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        seigsh(**{"A": SQUARE, "subset_by_value": (0, 1)} | changes)
