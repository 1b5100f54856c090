"""Exponentials and functions whose errors an ordinary estimate does not see."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from matfun_problems import in_short_steps, is_right_or_told
from problems import DTYPES, LARGE, eps, function_of_second_difference, gaussian, relative_error, tridiagonal
from scipy import stats
from soak.judging import Counted

from scipy_sketch import History, sexpm_multiply, sfunm_multiply_krylov


@pytest.mark.parametrize(
    ("n", "rate", "frequency", "amplitude"), [(1000, 1e4, 300.0, 1), (1000, 1e4, 3000.0, 1e-5), (LARGE, 1e6, 300.0, 1)]
)
def test_an_undamped_drive_of_a_stiff_rod_is_kept(n, rate, frequency, amplitude):
    load, start = gaussian((2, n))
    clock = sp.csr_array([[0, -frequency], [frequency, 0]])
    A = sp.block_array([[-rate * tridiagonal(n), np.c_[load, 0 * load]], [None, clock]], format="csr")
    rod = function_of_second_difference(lambda z: np.exp(-rate * z), start) + function_of_second_difference(
        lambda z: ((np.exp(1j * frequency) - np.exp(-rate * z)) / (1j * frequency + rate * z)).real, amplitude * load
    )
    y = sexpm_multiply(A, np.append(start, [amplitude, 0]))
    expected = np.append(rod, [amplitude * np.cos(frequency), amplitude * np.sin(frequency)])
    assert relative_error(y, expected) < 1000 * eps(float) * rate


@pytest.mark.parametrize("time", [60, 100, 130])
def test_a_channel_that_has_washed_out(time):
    A, b = -time * tridiagonal(200, -3, 2, 1), np.ones(200)
    expected = in_short_steps(A, b)
    bound = max(30 * relative_error(spla.expm_multiply(A, b), expected), 1e-11)
    assert is_right_or_told(lambda: sexpm_multiply(A, b), expected, bound)


@pytest.mark.parametrize("dtype", [float, complex])
def test_an_operator_falls_back_on_the_taylor_series(dtype):
    A, history = Counted((300 * tridiagonal(100, 1, -1, 0)).astype(dtype)), History()
    y = sexpm_multiply(A, np.ones(100), monitor=history)
    assert history.matvecs == pytest.approx(A.products, abs=10)
    assert relative_error(y, stats.poisson.cdf(np.arange(100), 300)) < 1e-11
    assert "Taylor" in history.plan


def infinite_servers(n, arrivals, dtype=float):
    """The generator of a queue whose length, from zero, has Poisson's law at every time. Few states are left fast."""
    rates = tridiagonal(n, arrivals, 0, np.minimum(np.arange(1.0, n), 300))
    return sp.csr_array(rates - sp.diags_array(rates.sum(axis=0)), dtype=dtype)


@pytest.mark.parametrize(("dtype", "least"), [(np.float64, 1e-60), (np.float32, 1e-20)])
@pytest.mark.parametrize("n", [300, LARGE])
@pytest.mark.parametrize("unit", [1, 2.0**30])
def test_rare_states_keep_their_digits(n, dtype, least, unit):
    times = np.array([0.1, 1.0, 3.0])
    expected = stats.poisson.pmf(np.arange(n), -20 * np.expm1(-times[:, None]))
    got = sexpm_multiply(unit * infinite_servers(n, 20, dtype), np.eye(1, n, dtype=dtype)[0], times=times / unit)
    assert got.min() >= 0
    assert abs(got[expected > least] / expected[expected > least] - 1).max() < 1e4 * eps(dtype)


def stop_after(products):
    def monitor(record):
        if record.matvecs > products:
            raise StopIteration

    return monitor


def test_a_stop_during_uniformization_keeps_the_finished_result():
    rates, b, history = tridiagonal(2000, 1e4, 0, 1e4), np.eye(1, 2000, 1000)[0], History()
    A = sp.csr_array(rates - sp.diags_array(rates.sum(axis=0)))
    y = sexpm_multiply(A, b, times=[0.5, 1], monitor=[history, stop_after(3000)])[1]
    assert "uniformization" in history.plan
    assert relative_error(y, function_of_second_difference(lambda z: np.exp(-1e4 * z), b)) < 1e-10


def test_damped_rotation_needs_no_larger_poles():
    b, history = gaussian(LARGE), History()
    y = sexpm_multiply(-1e6 * (1 + 0.05j) * tridiagonal(LARGE), b, monitor=history)
    assert relative_error(y, function_of_second_difference(lambda z: np.exp(-1e6 * (1 + 0.05j) * z), b)) < 1e-8
    assert history.matvecs < 100


def test_a_complex_result_whose_square_overflows_draws_no_warning():
    A, b = (1 + 0.2j) * tridiagonal(200, 1, 48, 1), np.ones(200)
    with warnings.catch_warnings(action="error"):
        y = sexpm_multiply(A.astype("F"), b.astype("F"))
    assert relative_error(y.astype(complex), la.expm(A.toarray()) @ b) < 100 * eps("f")


def test_a_sparse_block_of_small_integers_with_duplicates():
    parts = np.full(400, 100, np.uint8), np.arange(200).repeat(2), np.minimum(2 * np.arange(3001), 400)
    A, B, history = -0.3 * tridiagonal(3000), sp.csr_matrix(parts, (3000, 200)), History()
    got = sexpm_multiply(A, B, monitor=history)
    assert (B.nnz, set(B.data), history.plan.split(";")[0]) == (400, {100}, "sparse Taylor series")
    assert abs(got - 200 * spla.expm_multiply(A, sp.eye_array(3000, 200, format="csc"))).max() < 1e-12


def test_a_root_near_the_least_numbers():
    y = sfunm_multiply_krylov("sqrt", 1e-300 * np.array([[1.0, 1], [0, 4]]), np.ones(2))
    np.testing.assert_allclose(1e150 * y, [4 / 3, 2])


def test_a_result_without_small_entries_needs_no_uniformization():
    rates, history = tridiagonal(LARGE, 50, 0, 50), History()
    sexpm_multiply(sp.csr_array(rates - sp.diags_array(rates.sum(axis=0))), 9 + gaussian(LARGE), monitor=history)
    assert "uniformization" not in history.plan


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_sparse_block_stays_sparse(dtype, peak_bytes):
    A, B = (-0.5 * tridiagonal(LARGE)).astype(dtype), sp.eye_array(LARGE, 2000, dtype=dtype, format="csc")
    assert peak_bytes(lambda: sexpm_multiply(A, B)) < 8 * LARGE * 2000 / 20
    got, blend = sexpm_multiply(A, B), gaussian(2000)
    assert (got.format, got.dtype) == ("csc", dtype)
    expected = function_of_second_difference(lambda z: np.exp(-z / 2), B @ blend)
    assert relative_error(got @ blend, expected) < 20 * eps(dtype)


def test_a_sparse_block_that_fills_in_is_finished_densely():
    A, history = -30 * tridiagonal(150), History()
    got = sexpm_multiply(A, sp.eye_array(150, format="csr"), monitor=history)
    assert relative_error(got.toarray(), la.expm(A.toarray())) < 1e-13
    assert ", then " in history.plan


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("f", "scalar"), [(la.inv, np.reciprocal), ("invsqrt", lambda z: z**-0.5)])
def test_a_plateau_is_not_taken_for_convergence(f, scalar, seed):
    values = np.append([1e-5, 3e-4, 1e-2], np.linspace(0.3, 1, 400))
    A, b = sp.diags_array(values), values * gaussian(403, seed=seed)
    assert relative_error(sfunm_multiply_krylov(f, A, b, rtol=1e-3), scalar(values) * b) < 1e-2


def test_lanczos_hands_over_once_the_symmetry_of_the_first_steps_ends():
    n = 20_000
    A = tridiagonal(n) + sp.diags_array(np.where(np.arange(n - 3) > 10, 0.5, 0.0), offsets=3)
    b = np.eye(1, n)[0]
    history = History()
    y = sfunm_multiply_krylov("exp", spla.aslinearoperator(A), b, t=-15, rtol=1e-10, monitor=history)
    assert "Lanczos, then adaptive" in history.plan
    assert relative_error(y, spla.expm_multiply(-15 * A, b)) < 1e-9


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n", [6, 9, 20])
def test_two_passes_that_fill_the_whole_space(n, seed):
    A = 2 * gaussian((n, n), seed=seed)
    b = gaussian(n, seed=seed)
    assert relative_error(sfunm_multiply_krylov("exp", A, b, two_pass=True), la.expm(A) @ b) < 1e-6


@pytest.mark.timeout(60, method="thread")
@pytest.mark.parametrize("A", [1e5 * tridiagonal(1000, 1.01, -2, 0.99), -sp.eye_array(2, format="csr")])
def test_duplicate_entries_change_nothing(A):
    halves = sp.csr_array((np.repeat(A.data / 2, 2), np.repeat(A.indices, 2), 2 * A.indptr), shape=A.shape)
    b = 2 + np.cos(np.arange(A.shape[0]) / 50)
    assert relative_error(sexpm_multiply(halves, b, times=[1.0]), la.expm(A.toarray()) @ b) < 1e-8


def test_a_small_stiff_problem_that_the_dense_method_declines_gets_no_long_series():
    history = History()
    y = sexpm_multiply(np.array([[-400, 1], [0, -1e6]]), np.array([1.0, 0]), monitor=history)
    np.testing.assert_allclose(y, [np.exp(-400), 0], rtol=1e-10)
    assert history.matvecs < 10
