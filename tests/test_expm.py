import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from problems import (
    DTYPES,
    LARGE,
    drift,
    eps,
    function_of_second_difference,
    gaussian,
    is_complex,
    recirculating_flow,
    relative_error,
    tridiagonal,
)

from scipy_sketch import History, sexpm_multiply
from scipy_sketch.orthogonalization.registry import STRATEGIES


def exact(t, b):
    return function_of_second_difference(lambda z: np.exp(t * z), b)


@pytest.mark.parametrize("orth", STRATEGIES)
@pytest.mark.parametrize("dtype", DTYPES)
def test_large_problems(orth, dtype):
    seed, t = DTYPES.index(dtype), -1 + 1j if is_complex(dtype) else -2
    b = gaussian(LARGE, dtype, seed)
    y = sexpm_multiply((t * tridiagonal(LARGE)).astype(dtype), b, orth=orth, rng=seed)
    assert y.dtype == dtype
    assert relative_error(y, exact(t, b)) < 100 * eps(dtype)


HARD = {
    "non-normal": 60 * (sp.eye_array(400, k=1) - sp.eye_array(400)),
    "stiff": -30 * recirculating_flow(20, 0.1),
    "unitary": -40j * tridiagonal(400),
    "decaying": -10 * drift(400) - 200 * sp.eye_array(400),
    "growing": 10 * drift(400),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("orth", ["auto", "adaptive", "rgs", "whitening"])
def test_the_error_estimate_holds(name, orth):
    A, b, history = HARD[name], gaussian(400), History()
    expected, work = spla.expm_multiply(A.tocsr(), b), []
    for rtol in (1e-3, 1e-7, 1e-10):
        y = sexpm_multiply(A, b, rtol=rtol, orth=orth, max_basis=60, monitor=history)
        assert relative_error(y, expected) <= max(2 * history.residuals[-1], 1e-12)
        assert history.residuals[-1] <= rtol
        work.append(history.matvecs)
    assert work[0] <= work[-1]


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_the_error_is_relative_to_a_result_that_outlasts_most_of_the_start(rtol):
    rates = -np.append(np.linspace(0, 1, 50), np.linspace(30, 900, 950))
    b = np.where(rates > -2, 1e-7, 1.0)
    y = sexpm_multiply(sp.diags_array(rates), b, rtol=rtol, max_basis=30)
    assert relative_error(y, np.exp(rates) * b) < rtol


def test_short_sketches_cannot_blow_up_the_result():
    A, b = -30 * recirculating_flow(20, 0.1), gaussian(400)
    expected = spla.expm_multiply(A, b)
    for seed in range(4):
        assert (
            relative_error(sexpm_multiply(A, b, orth="rgs", max_basis=30, sketch_size=45, rng=seed), expected) < 1e-11
        )


@pytest.mark.parametrize("grid", [(0, 2, 5), (30, 31, 3), (4, -3, 8), (2, 2, 3), (-1, -2, 2)])
def test_late_backward_and_zero_width_grids(grid):
    b = gaussian(300)
    got = sexpm_multiply(1j * tridiagonal(300), b, *grid)
    assert relative_error(got, np.array([exact(1j * t, b) for t in np.linspace(*grid)])) < 1e-13


@given(times=st.lists(st.floats(-2, 8), max_size=6), n=st.integers(1, 30), seed=st.integers(0, 99))
def test_any_times_in_any_order(times, n, seed):
    b = gaussian(n, seed=seed)
    got = sexpm_multiply(-tridiagonal(n), b, times=times, max_basis=12)
    assert got.shape == (len(times), n)
    assert all(relative_error(row, exact(-t, b)) < 1e-11 for row, t in zip(got, times, strict=True))


def test_one_space_serves_a_whole_grid():
    A, b, one, many = -20 * drift(2000), gaussian(2000), History(), History()
    sexpm_multiply(A, b, monitor=one)
    sexpm_multiply(A, b, 0, 1, 200, monitor=many)
    assert many.matvecs == one.matvecs
    assert many.records[-1].time == 1


def test_diffusion_takes_work_like_the_square_root_of_the_norm():
    b, history, work = gaussian(LARGE), History(), []
    for t in (-25, -2500):
        assert relative_error(sexpm_multiply(t * tridiagonal(LARGE), b, monitor=history), exact(t, b)) < 1e-11
        work.append(history.matvecs)
    assert work[1] < 25 * work[0]


@pytest.mark.parametrize("t", [-200, 60j])
def test_hermitian_and_skew_hermitian_matrices_need_no_sketch(t):
    def forbidden(x):
        raise AssertionError("a sketch was applied")

    b, sketch = gaussian(LARGE), spla.LinearOperator((2000, LARGE), forbidden, dtype=float)
    assert relative_error(sexpm_multiply(t * tridiagonal(LARGE), b, sketch=sketch), exact(t, b)) < 1e-12


def test_a_matrix_that_is_symmetric_only_near_the_start_vector():
    A = -30 * tridiagonal(3000, np.where(np.arange(2999) < 15, -1, -1.6), 2, np.where(np.arange(2999) < 15, -1, -0.4))
    b = np.eye(1, 3000)[0]
    assert relative_error(sexpm_multiply(A, b), spla.expm_multiply(A, b)) < 1e-12


def test_memory_follows_max_basis(peak_bytes):
    A, b = -100 * drift(40_000), gaussian(40_000)
    assert peak_bytes(lambda: sexpm_multiply(A, b, max_basis=40)) < 70 * b.nbytes


def test_only_matvec_is_needed_and_no_warning_comes(recwarn):
    A, b = -tridiagonal(50), gaussian(50)
    assert relative_error(sexpm_multiply(spla.LinearOperator(A.shape, A.dot, dtype=float), b), exact(-1, b)) < 1e-14
    assert not recwarn.list


@pytest.mark.parametrize("n", [20, 200])
@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array, sp.csc_matrix, sp.coo_array])
def test_blocks_keep_their_class(n, kind):
    A, B = drift(n).toarray(), np.eye(n, 3, -1) * [1, 0, 2]
    got = sexpm_multiply(A, kind(B))
    assert type(got) is type(sp.csr_array(B) if kind is sp.coo_array else kind(B))
    assert relative_error(got.toarray() if sp.issparse(got) else got, spla.expm_multiply(A, B)) < 1e-13
    assert sexpm_multiply(A.astype("f"), kind(B.astype("f")), 0, 1, 4).shape == (4, n, 3)


@pytest.mark.parametrize("orth", ["auto", "rgs", "whitening"])
def test_a_lucky_breakdown_is_exact(orth):
    rates, b = np.arange(500.0) - 3, 1.0 * (np.arange(500) < 3)
    np.testing.assert_allclose(
        sexpm_multiply(spla.aslinearoperator(sp.diags_array(rates)), b, orth=orth)[:4],
        np.exp(rates[:4]) * b[:4],
        rtol=1e-13,
    )


def test_results_at_the_ends_of_the_range():
    A = sp.diags_array([-900.0, -901.0])
    np.testing.assert_allclose(
        sexpm_multiply(A, np.full(2, 1e200)), np.exp([-450, -451]) * 1e200 * np.exp(-450), rtol=1e-11
    )
    assert not sexpm_multiply(1e6 * A, np.ones(2)).any()


def test_the_published_wiki_vote_vector(public):
    A = public("wiki-Vote")
    assert relative_error(sexpm_multiply(-A, np.ones(A.shape[0])), public("wiki-Vote_ref").ravel()) < 1e-11


def test_nan_in_b_propagates():
    assert np.isnan(sexpm_multiply(drift(4), np.array([1, np.nan, 0, 0]))).all()


@pytest.mark.parametrize(
    ("changes", "error", "text"),
    [
        ({"A": np.full((3, 3), np.nan)}, ValueError, "A contains NaN"),
        ({"B": np.ones(4)}, ValueError, "shapes"),
        ({"stop": 1}, TypeError, "start and stop"),
        ({"start": 0, "stop": 1j}, TypeError, "stop must be real"),
        ({"start": 0, "stop": 1, "num": 1}, ValueError, "num"),
        ({"start": 0, "times": [1]}, ValueError, "times"),
        ({"times": [np.inf]}, ValueError, "times"),
        ({"max_basis": 2}, ValueError, "max_basis"),
    ],
)
def test_bad_arguments_are_named(changes, error, text):
    with pytest.raises(error, match=text):
        sexpm_multiply(**{"A": np.eye(3), "B": np.ones(3), **changes})
