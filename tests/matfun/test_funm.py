import numpy as np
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
    function_of_second_difference,
    gaussian,
    recirculating_flow,
    relative_error,
    tridiagonal,
)

from scipy_sketch import ConvergenceWarning, History, Status, sfunm_multiply_krylov
from scipy_sketch.matfun.functions import NAMED
from scipy_sketch.orthogonalization.registry import STRATEGIES

SCALAR = {
    "exp": np.exp,
    "sqrt": np.sqrt,
    "invsqrt": lambda z: z**-0.5,
    "log": np.log,
    "sign": lambda z: np.sign(z.real),
    "phi1": lambda z: np.expm1(z) / z,
}


@pytest.mark.parametrize("orth", STRATEGIES)
@pytest.mark.parametrize("dtype", DTYPES)
def test_large_problems(orth, dtype):
    seed, rtol = DTYPES.index(dtype), eps(dtype) ** 0.65
    b = gaussian(LARGE, dtype, seed)
    y = sfunm_multiply_krylov("sqrt", tridiagonal(LARGE, diagonal=5, dtype=dtype), b, rtol=rtol, orth=orth, rng=seed)
    assert y.dtype == dtype
    assert relative_error(y, function_of_second_difference(lambda z: np.sqrt(z + 3), b)) < rtol


@pytest.mark.parametrize("name", SCALAR)
@pytest.mark.parametrize("method", ["fom", "arnoldi", "gmres"])
@pytest.mark.parametrize("options", [{"orth": "rgs"}, {"orth": "whitening"}, {"restart_every_m": 16}], ids=str)
def test_named_functions_by_every_method(name, method, options):
    diagonal = np.linspace(1, 6, 300) * (np.where(np.arange(300) % 2, -1, 1) if name == "sign" else 1)
    noise = np.eye(300) + 0.01 * gaussian((300, 300))
    A, b = noise * diagonal @ la.inv(noise), gaussian(300)
    y = sfunm_multiply_krylov(name, A, b, t=0.5, rtol=1e-8, method=method, **options)
    assert y.dtype == float
    assert relative_error(y, noise @ (SCALAR[name](0.5 * diagonal) * la.solve(noise, b))) < 1e-8


@pytest.mark.parametrize("method", ["fom", "gmres"])
@pytest.mark.parametrize("name", ["exp", "sqrt"])
def test_a_complex_factor(name, method):
    b = gaussian(300)
    y = sfunm_multiply_krylov(name, tridiagonal(300, diagonal=3), b, t=3j, rtol=1e-9, method=method)
    assert relative_error(y, function_of_second_difference(lambda z: SCALAR[name](3j * (z + 1)), b)) < 1e-9


def test_the_arnoldi_method_recovers_the_standard_approximation():
    A, b, options = drift(2000), gaussian(2000), {"rtol": 0.5, "method": "arnoldi"}
    sketched, exact = (sfunm_multiply_krylov("invsqrt", A, b, orth=orth, **options) for orth in ("rgs", "cgs2"))
    assert relative_error(sketched, exact) < 1e-13


@given(
    n=st.integers(1, 40),
    degree=st.integers(0, 5),
    seed=st.integers(0, 99),
    orth=st.sampled_from(list(STRATEGIES)),
)
def test_polynomials_are_exact(n, degree, seed, orth):
    A, b = gaussian((n, n), seed=seed), gaussian(n, seed=seed + 1)
    y = sfunm_multiply_krylov(lambda X: np.linalg.matrix_power(X, degree), A, b, orth=orth)
    assert relative_error(y, np.linalg.matrix_power(A, degree) @ b) < 1e-10


@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
@pytest.mark.parametrize("options", [{}, {"orth": "adaptive"}, {"restart_every_m": 30}, {"two_pass": True}], ids=str)
def test_the_tolerance_holds_on_non_normal_stiff_and_unitary_problems(rtol, options):
    b = gaussian(400)
    for A in (-20 * drift(400), -3 * recirculating_flow(20, 0.1), 30j * tridiagonal(400)):
        assert relative_error(sfunm_multiply_krylov("exp", A, b, rtol=rtol, **options), spla.expm_multiply(A, b)) < rtol


@pytest.mark.parametrize("options", [{}, {"method": "arnoldi"}, {"method": "gmres"}, {"two_pass": True}], ids=str)
def test_the_published_vectors(public, options):
    y = sfunm_multiply_krylov("exp", public("wiki-Vote"), np.ones(8297), t=-1, rtol=1e-11, **options)
    assert relative_error(y, public("wiki-Vote_ref").ravel()) < 1e-11
    y = sfunm_multiply_krylov("invsqrt", public("convdiff"), np.full(10_000, 0.01), rtol=1e-11, **options)
    assert relative_error(y, public("convdiff_ref").ravel()) < 1e-11


@pytest.mark.parametrize(
    ("name", "t", "low"),
    [
        ("exp", -500, 0),
        ("exp", 70j, 0),
        ("phi1", -500, 0),
        ("sqrt", 2, 8e-3),
        ("invsqrt", 1j, 0.01),
        ("log", 1, 0.01),
        ("sign", 1, -2),
    ],
)
def test_named_functions_are_never_evaluated_on_all_cycles(monkeypatch, name, t, low):
    def recorded(X, function=NAMED[name]):
        orders.append(len(X))
        return function(X)

    orders, history, b = [], History(), gaussian(2000)
    values = np.linspace(0.25, 4, 2000) * (-1) ** np.arange(2000) if low < 0 else np.linspace(low + 1e-9, 4, 2000)
    monkeypatch.setitem(NAMED, name, recorded)
    options = {"t": t, "rtol": 1e-9, "restart_every_m": 12, "max_restarts": 500, "monitor": history}
    y = sfunm_multiply_krylov(name, sp.diags_array(values), b, **options)
    assert relative_error(y, SCALAR[name](t * values) * b) < 1e-8
    assert max(orders) < 180 < history.iterations


def test_sign_refuses_eigenvalues_that_rounding_cannot_tell_apart():
    with pytest.raises(la.LinAlgError):
        NAMED["sign"](np.array([[1e-20, 1, 1], [0, -1e-20, 1], [0, 0, -1.0]]))


def test_overflow_is_reported():
    with pytest.warns(ConvergenceWarning, match="overflows"):
        sfunm_multiply_krylov("exp", 40 * tridiagonal(200, dtype="f"), gaussian(200, "f"))


def test_two_passes_hold_a_number_of_vectors_that_does_not_grow(peak_bytes):
    A, b, history, peaks, steps = tridiagonal(100_000), gaussian(100_000), History(), [], []
    for t in (-25, -900):
        peaks.append(peak_bytes(lambda t=t: sfunm_multiply_krylov("exp", A, b, t=t, two_pass=True, monitor=history)))
        steps.append(history.iterations)
    assert steps[1] > 4 * steps[0]
    assert peaks[1] < min(peaks[0] + 6 * b.nbytes, 40 * b.nbytes)


@pytest.mark.parametrize("options", [{}, {"orth": "rgs"}, {"two_pass": True}, {"method": "gmres"}], ids=str)
@pytest.mark.parametrize("support", [1, 3, 5])
def test_a_lucky_breakdown_is_exact(options, support):
    values, b = np.arange(1.0, 501), 1.0 * (np.arange(500) < support)
    y = sfunm_multiply_krylov("log", sp.diags_array(values + 1), b, rtol=1e-12, **options)
    assert relative_error(y, np.log(values + 1) * b) < 1e-12


def test_missing_the_tolerance_warns_with_the_estimate():
    history = History()
    with pytest.warns(ConvergenceWarning, match="error estimate is") as caught:
        sfunm_multiply_krylov(
            la.expm, 50j * tridiagonal(300), gaussian(300), restart_every_m=5, max_restarts=4, monitor=history
        )
    assert caught[0].message.estimate > 1e-6
    assert caught[0].filename == __file__
    assert (history.status, history.iterations) == (Status.MAX_ITERATIONS, 20)


def test_approximations_that_underflow_do_not_pass_for_converged():
    with pytest.warns(ConvergenceWarning):
        sfunm_multiply_krylov("exp", tridiagonal(3000), gaussian(3000), t=-1e6, restart_every_m=10, max_restarts=3)


def test_a_zero_vector_never_calls_f():
    assert not sfunm_multiply_krylov(lambda X: 1 / 0, np.eye(3), [0, 0, 0]).any()


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"f": "cos"}, "f must be one of"),
        ({"f": np.trace}, "f must return a matrix"),
        ({"f": la.cosm, "method": "gmres"}, "integral representation"),
        ({"f": "invsqrt", "A": np.zeros((3, 3))}, "not finite"),
        ({"method": "arnoldi", "two_pass": True}, "two_pass"),
        ({"orth": "rgs", "two_pass": True}, "two_pass"),
        ({"A": np.full((3, 3), np.nan)}, "A contains NaN"),
        ({"b": np.ones((3, 1))}, "1D array"),
        ({"assume_a": "upper"}, "not a recognized matrix structure"),
        ({"max_restarts": 0}, "max_restarts"),
    ],
)
def test_bad_arguments_are_named(changes, text):
    with pytest.raises(ValueError, match=text):
        sfunm_multiply_krylov(**{"f": "exp", "A": np.eye(3), "b": np.ones(3), **changes})
