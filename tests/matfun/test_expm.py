import functools

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from matfun_problems import METHODS, opaque
from problems import (
    DTYPES,
    LARGE,
    anderson,
    drift,
    eps,
    function_of_second_difference,
    gaussian,
    is_complex,
    path_laplacian,
    recirculating_flow,
    relative_error,
    tridiagonal,
)
from scipy import special, stats

from scipy_sketch import ConvergenceWarning, History, Status, sexpm_multiply
from scipy_sketch.matfun.exponential.ellipse import Ellipse
from scipy_sketch.matfun.exponential.spectrum import Spectrum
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


SCALABLE = [method for method in METHODS if method != "dense exponential"]


@pytest.mark.parametrize("method", SCALABLE)
@pytest.mark.parametrize("dtype", DTYPES)
def test_every_method_on_large_blocks_with_times_threads_and_monitors(force, method, dtype):
    force(method)
    seed, t, history = DTYPES.index(dtype), -4 + 1j if is_complex(dtype) else -4, History()
    B = gaussian((LARGE, 4 if seed % 2 else 1), dtype, seed) * 1e12
    A, grid = (t * tridiagonal(LARGE)).astype(dtype), {"times": [1, 0.25, 0]} if seed == 3 else {}
    got = sexpm_multiply(A, B, workers=1 + seed // 2, monitor=history, **grid)
    expected = [[exact(time * t, column) for column in B.T] for time in grid.get("times", [1])]
    assert got.dtype == dtype
    assert relative_error(got.reshape(-1, *B.shape).mT, np.array(expected)) < max(2 * eps(dtype), 1e-12)
    assert history.plan.startswith(method)
    assert (history.status, history.records[-1].time) == (Status.CONVERGED, 1)


@pytest.mark.parametrize("method", SCALABLE)
def test_a_monitor_stops_every_method_and_rtol_saves_work(force, method):
    def impatient(record):
        raise StopIteration

    force(method)
    A, b, (whole, rough, cut) = -40 * tridiagonal(300), gaussian(300), [History() for _ in range(3)]
    assert relative_error(sexpm_multiply(A, b, monitor=whole), exact(-40, b)) < 1e-12
    assert relative_error(sexpm_multiply(A, b, rtol=1e-4, monitor=rough), exact(-40, b)) < 1e-4
    assert np.isfinite(sexpm_multiply(A, b, monitor=[impatient, cut])).all()
    assert cut.status is Status.STOPPED
    assert cut.matvecs < rough.matvecs < whole.matvecs


@pytest.mark.parametrize(
    ("A", "method"),
    [
        (-0.1 * drift(500), "Taylor series"),
        (-30 * drift(30), "dense"),
        (-0.1j * anderson(200), "Taylor series"),
        (60 * tridiagonal(2000, 1, -1, 0), "Taylor series"),
        (-30j * anderson(40), "Chebyshev"),
        (-200 * drift(3000, diagonal=2), "Chebyshev"),
        (60 * tridiagonal(2000, -1, 0, 1), "Chebyshev"),
        (gaussian((500, 500)) / 2, "Krylov"),
    ],
)
def test_the_plan_suits_the_spectrum(A, method):
    b, history = gaussian(A.shape[0]), History()
    assert relative_error(sexpm_multiply(A, b, monitor=history), spla.expm_multiply(A, b)) < 1e-11
    assert history.plan.startswith(method)
    assert ", then" not in history.plan.split(";")[0]


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csr_array.toarray])
@pytest.mark.parametrize("dtype", DTYPES)
def test_short_steps_add_up(kind, dtype):
    t, state = 0.25j if is_complex(dtype) else -0.25, gaussian((80, 2), dtype)
    expected = np.transpose([exact(8 * t, column) for column in state.T])
    for _ in range(8):
        state = sexpm_multiply(kind((t * tridiagonal(80)).astype(dtype)), state)
    assert state.dtype == dtype
    assert relative_error(state, expected) < 20 * eps(dtype)


def test_the_work_does_not_grow_with_stiffness():
    b, history, times = gaussian(LARGE), History(), np.array([1e-3, 0.1, 0.3, 1])
    for t in (-2.5e4, -2.5e7):
        got = sexpm_multiply(t * tridiagonal(LARGE), b, times=times, monitor=history)
        for row, time in zip(got, times, strict=True):
            assert relative_error(row, exact(t * time, b)) < max(-4 * t * time * eps(float), 1e-12)
        assert history.plan.startswith("shift-and-invert")
        assert history.matvecs < 200


def test_a_pinned_unknown_costs_the_others_no_digits():
    A, b = -tridiagonal(400, diagonal=np.append(1e15, np.full(399, 2.0))), gaussian(400)
    assert relative_error(sexpm_multiply(A, b), np.append(0, exact(-1, b[1:]))) < 1e-12


def test_fast_one_way_transitions_in_a_large_chain():
    # Each of many parents feeds its own daughter, at rates over ten decades.
    fast, slow, history = np.geomspace(3, 1e10, 1000), np.linspace(0.1, 2, 1000), History()
    A = sp.block_array([[sp.diags_array(-fast), None], [sp.diags_array(fast), sp.diags_array(-slow)]])
    expected = np.append(np.exp(-fast), fast * (np.exp(-slow) - np.exp(-fast)) / (fast - slow))
    assert relative_error(sexpm_multiply(A, np.repeat([1.0, 0.0], 1000), monitor=history), expected) < 1e-10
    assert history.matvecs < 200


def test_a_decay_chain_with_rates_over_eighteen_decades():
    rates = np.array([1e-6, 1e12, 1.0])
    A = np.diag(-rates) + np.diag(rates[:2], -1)
    last = rates[0] * rates[1] * sum(np.exp(-r) / np.prod((rates - r)[rates != r]) for r in rates)
    expected = np.array([np.exp(-1e-6), 1e-18 * np.exp(-1e-6), last])
    np.testing.assert_allclose(sexpm_multiply(A, np.eye(3)[0]), expected, rtol=1e-13)


@pytest.mark.parametrize(
    "method", ["auto", "Taylor series", "Chebyshev series", "Krylov exponential", "dense exponential"]
)
def test_a_hopping_chain_spreads_as_bessel_functions(force, method):
    force(method)
    sites, times = np.arange(-90, 91), np.linspace(0, 20, 150)
    got = sexpm_multiply(1j * tridiagonal(181, 1, 0, 1), 1.0 * (sites == 0), 0, 20, 150)
    assert abs(got - 1j ** (sites % 4) * special.jv(sites, 2 * times[:, None])).max() < 1e-13
    assert abs(la.norm(got, axis=1) - 1).max() < 1e-13


@pytest.mark.parametrize("method", ["auto", "Taylor series", "Krylov exponential", "dense exponential"])
def test_a_birth_process_gives_poisson_probabilities(force, method):
    force(method)
    got = sexpm_multiply(tridiagonal(250, 1, -1, 0), np.eye(250)[0], times=[3, 90])
    assert abs(got - stats.poisson.pmf(np.arange(250), [[3], [90]])).max() < 1e-13


@pytest.mark.parametrize("method", METHODS)
def test_a_random_walk_conserves_probability(force, method):
    force(method)
    got = sexpm_multiply(-path_laplacian(np.linspace(1, 9, 149)), np.eye(150)[:, ::30], times=[0.1, 2, 10])
    assert abs(got.sum(axis=1) - 1).max() < 1e-12
    assert got.min() > -1e-13


@pytest.mark.parametrize("method", ["auto", "Taylor series", "Chebyshev series", "Krylov exponential"])
def test_a_damped_oscillator_keeps_its_trace_and_loses_its_quanta(force, method):
    force(method)
    quanta, eye = np.arange(16.0), sp.eye_array(16)
    lower, H = sp.diags_array(np.sqrt(quanta[1:]), offsets=1), sp.diags_array(-3j * quanta - 0.1 * quanta)
    L = sp.kron(H, eye) + sp.kron(eye, H.conj()) + 0.2 * sp.kron(lower, lower)
    populations = sexpm_multiply(L, np.full(256, 1 / 16), 0, 6, 13).reshape(13, 16, 16).diagonal(0, 1, 2)
    assert abs(populations.sum(axis=1) - 1).max() < 1e-12
    assert abs(populations @ quanta - 7.5 * np.exp(-0.2 * np.linspace(0, 6, 13))).max() < 1e-11


def test_an_eigenvalue_outside_the_estimated_bounds_is_noticed(force, monkeypatch):
    force("Chebyshev series")
    monkeypatch.setattr(Spectrum, "lanczos_segment", lambda spectrum, direction, steps: Ellipse(0.0, 20.0))
    values = np.append(np.linspace(-1, 1, 999), 4)
    b = np.append(np.ones(999), 1e-9)
    assert relative_error(sexpm_multiply(sp.diags_array(20 * values), b), np.exp(20 * values) * b) < 1e-12


HARD = {
    "non-normal": 60 * (sp.eye_array(400, k=1) - sp.eye_array(400)),
    "stiff": -12 * recirculating_flow(20, 0.1),
    "unitary": -40j * tridiagonal(400),
    "decaying": -10 * drift(400) - 200 * sp.eye_array(400),
    "growing": 10 * drift(400),
}


@functools.cache
def by_scipy(name):
    return spla.expm_multiply(HARD[name].tocsr(), gaussian(400))


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("way", ["auto", "operator", "adaptive", "rgs", "whitening"])
def test_the_error_estimate_holds(name, way):
    A, b, history = opaque(HARD[name]) if way == "operator" else HARD[name], gaussian(400), History()
    expected, work, orth = by_scipy(name), [], way.replace("operator", "auto")
    for rtol in (1e-3, 1e-7, 1e-10):
        y = sexpm_multiply(A, b, rtol=rtol, orth=orth, max_basis=60, monitor=history)
        assert relative_error(y, expected) <= max(2 * history.residuals[-1], 1e-12)
        assert history.residuals[-1] <= rtol
        work.append(history.matvecs)
    assert work[0] <= work[-1]


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
@pytest.mark.parametrize("method", ["auto", "Taylor series", "Chebyshev series", "Krylov exponential"])
def test_the_error_is_relative_to_a_result_that_outlasts_most_of_the_start(force, method, rtol):
    force(method)
    rates = -np.append(np.linspace(0, 1, 50), np.linspace(30, 900, 950))
    b = np.where(rates > -2, 1e-7, 1.0)
    y = sexpm_multiply(sp.diags_array(rates), b, rtol=rtol, max_basis=30)
    assert relative_error(y, np.exp(rates) * b) < rtol


def test_short_sketches_cannot_blow_up_the_result():
    A, b, expected = opaque(HARD["stiff"]), gaussian(400), by_scipy("stiff")
    for seed in range(2):
        assert (
            relative_error(sexpm_multiply(A, b, orth="rgs", max_basis=30, sketch_size=45, rng=seed), expected) < 1e-11
        )


@pytest.mark.parametrize("grid", [(0, 2, 5), (30, 31, 3), (4, -3, 8), (2, 2, 3), (-1, -2, 2)])
@pytest.mark.parametrize("method", ["Taylor series", "Chebyshev series", "Krylov exponential"])
def test_late_backward_and_zero_width_grids(force, method, grid):
    force(method)
    b = gaussian(300)
    got = sexpm_multiply(1j * tridiagonal(300), b, *grid)
    assert relative_error(got, np.array([exact(1j * t, b) for t in np.linspace(*grid)])) < 1e-13


@given(
    kind=st.sampled_from([sp.csr_array, opaque]),
    times=st.lists(st.floats(-2, 8), max_size=6),
    n=st.integers(1, 30),
    seed=st.integers(0, 99),
)
def test_any_times_in_any_order(kind, times, n, seed):
    b = gaussian(n, seed=seed)
    got = sexpm_multiply(kind(-tridiagonal(n)), b, times=times, max_basis=12)
    assert got.shape == (len(times), n)
    assert all(relative_error(row, exact(-t, b)) < 1e-11 for row, t in zip(got, times, strict=True))


def test_one_space_serves_a_whole_grid():
    A, b, one, many = opaque(-20 * drift(2000)), gaussian(2000), History(), History()
    sexpm_multiply(A, b, monitor=one)
    sexpm_multiply(A, b, 0, 1, 200, monitor=many)
    assert many.matvecs == one.matvecs
    assert many.records[-1].time == 1


def test_diffusion_takes_work_like_the_square_root_of_the_norm():
    b, history, work = gaussian(LARGE), History(), []
    for t in (-25, -2500):
        assert relative_error(sexpm_multiply(opaque(t * tridiagonal(LARGE)), b, monitor=history), exact(t, b)) < 1e-11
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
    assert relative_error(sexpm_multiply(opaque(A), b), spla.expm_multiply(A, b)) < 1e-12


@pytest.mark.parametrize("method", ["auto", "Taylor series", "Chebyshev series", "Krylov exponential"])
def test_memory_follows_max_basis(force, peak_bytes, method):
    force(method)
    A, B = -20 * drift(LARGE), gaussian((LARGE, 5))
    assert peak_bytes(lambda: sexpm_multiply(A, B, max_basis=40)) < (40 + 35 + 5) * B[:, 0].nbytes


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
        sexpm_multiply(opaque(sp.diags_array(rates)), b, orth=orth)[:4],
        np.exp(rates[:4]) * b[:4],
        rtol=1e-13,
    )


@pytest.mark.parametrize(
    "method", ["auto", "Taylor series", "Chebyshev series", "Krylov exponential", "shift-and-invert Krylov exponential"]
)
def test_results_at_the_ends_of_the_range(force, method):
    force(method)
    A = sp.diags_array([-900.0, -901.0])
    np.testing.assert_allclose(
        sexpm_multiply(A, np.full(2, 1e200)), np.exp([-450, -451]) * 1e200 * np.exp(-450), rtol=1e-11
    )
    assert not sexpm_multiply(1e4 * A, np.ones(2)).any()


@pytest.mark.parametrize("kind", [sp.csr_array, opaque])
@pytest.mark.parametrize(("n", "rate", "dtype"), [(3, 400, float), (300, 400, float), (300, 40, np.float32)])
def test_overflow_is_reported(kind, n, rate, dtype):
    with pytest.warns(ConvergenceWarning, match="overflows"):
        sexpm_multiply(kind(rate * tridiagonal(n, dtype=dtype)), gaussian(n, dtype))


def test_the_published_wiki_vote_vector(public):
    A = public("wiki-Vote")
    assert relative_error(sexpm_multiply(-A, np.ones(A.shape[0])), public("wiki-Vote_ref").ravel()) < 1e-11


def test_nan_in_b_propagates():
    assert np.isnan(sexpm_multiply(drift(4), np.array([1, np.nan, 0, 0]))).all()
    got = sexpm_multiply(-5 * tridiagonal(300), np.ones((300, 5)) * [1, np.inf, 0, 1e-200, 1e200])
    assert np.isnan(got[:, 1]).all()
    assert not got[:, 2].any()
    assert relative_error(got[:, [0, 3, 4]] * [1, 1e200, 1e-200], exact(-5, np.ones(300))[:, None]) < 1e-13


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
