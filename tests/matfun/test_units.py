"""Matrix functions in any units: right if the matrix is explicit, and right or warned if it is an operator."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given, settings
from hypothesis import strategies as st
from matfun_problems import FAMILIES, heated, in_short_steps, is_right_or_told, opaque, similar
from problems import LARGE, drift, function_of_second_difference, gaussian, relative_error, tridiagonal
from scipy import stats

from scipy_sketch import ConvergenceWarning, History, sexpm_multiply, sfunm_multiply_krylov

SOLVERS = {
    "expm": (sexpm_multiply, 1e-11),
    "funm": (lambda A, b: sfunm_multiply_krylov(la.expm, A, b, rtol=1e-8), 3e-8),
}


def check(name, A, b, expected):
    solve, bound = SOLVERS[name]
    assert relative_error(solve(A, b), expected) < bound
    if name == "expm":
        assert relative_error(solve(opaque(A), b), expected) < 10 * bound
    else:
        assert is_right_or_told(lambda: solve(opaque(A), b), expected, 10 * bound)


def heated_rod(n, stiffness, power, seed=0):
    source, start = gaussian((2, n), seed=seed)
    expected = function_of_second_difference(lambda z: np.exp(-stiffness * z), start)
    expected -= function_of_second_difference(lambda z: np.expm1(-stiffness * z) / (stiffness * z), power * source)
    return *heated(stiffness * tridiagonal(n), power * source, start), np.append(expected, 1)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("n", [20, 300])
@pytest.mark.parametrize("power", [1e5, 1e8])
def test_a_source_term_as_an_extra_column(name, n, power):
    check(name, *heated_rod(n, 3, power))


@pytest.mark.parametrize(("stiffness", "power"), [(3, 1e15), (100, 1e10), (1e6, 1e12)])
def test_a_strong_source_in_a_large_stiff_problem(stiffness, power):
    (A, b, expected), history = heated_rod(LARGE, stiffness, power), History()
    assert relative_error(sexpm_multiply(A, b, monitor=history), expected) < max(1e-12, 1e-15 * stiffness)
    assert history.matvecs < 2000


@pytest.mark.parametrize("name", SOLVERS)
def test_a_resonator_in_first_order_form(name):
    u, stiffness, t = gaussian(80), 1e18, 1e-8
    A = t * sp.block_array([[None, sp.eye_array(80)], [-stiffness * tridiagonal(80), None]], format="csr")
    position = function_of_second_difference(lambda z: np.cos(10 * z**0.5), u)
    velocity = function_of_second_difference(lambda z: -1e9 * z**0.5 * np.sin(10 * z**0.5), u)
    b = np.append(u, 0 * u)
    check(name, A, b, np.append(position, velocity))
    assert relative_error(SOLVERS[name][0](A, b)[:80], position) < SOLVERS[name][1]


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(("n", "rate"), [(30, 110), (200, 380)])
def test_a_result_that_has_all_but_washed_out(name, n, rate):
    check(name, rate * tridiagonal(n, 1, -1, 0), np.ones(n), stats.poisson.cdf(np.arange(n), rate))


def test_an_operator_that_rounding_defeats_is_reported():
    # The start is an eigenvector, whose rounding the slower modes outlast by far.
    with pytest.warns(ConvergenceWarning, match="far smaller") as caught:
        sexpm_multiply(opaque(-30 * tridiagonal(200)), np.sin(np.pi * 190 * np.arange(1, 201) / 201))
    assert caught[0].message.estimate > 1e-4


def test_harmless_underflow_is_no_error():
    A, b = -300 * drift(3000), np.eye(1, 3000)[0]
    with np.errstate(all="raise"):
        y, z = sexpm_multiply(A, b), sfunm_multiply_krylov("exp", A, b, rtol=1e-9)
    assert relative_error(z, y) < 1e-7


@pytest.mark.parametrize("name", SOLVERS)
@settings(max_examples=20)
@given(
    n=st.sampled_from([12, 70, 160]),
    factor=st.sampled_from([-0.3, -6, 2, 9j]),
    decades=st.sampled_from([0, 12]),
    multiple=st.sampled_from([1, -1e-90, 1e90]),
    shift=st.sampled_from([0, -80, 50, 30j]),
    seed=st.integers(0, 99),
)
def test_similarities_multiples_and_shifts(name, n, factor, decades, multiple, shift, seed):
    A, b = factor * drift(n), gaussian(n, seed=seed)
    scales = 10 ** (decades * np.random.default_rng(seed).random(n))
    expected = multiple * np.exp(shift) * scales * (la.expm(A.toarray()) @ b)
    A, b = similar(A, scales) + shift * sp.eye_array(n), multiple * scales * b
    solve, bound = SOLVERS[name]
    assert relative_error(solve(A, b), expected) < bound
    if name == "expm" or not decades:  # f may overflow on the projections of such an operator, which raises
        assert is_right_or_told(lambda: solve(opaque(A), b), expected, 10 * bound)


@pytest.mark.parametrize("name", ["sqrt", "invsqrt", "log"])
@pytest.mark.parametrize("seed", range(3))
def test_other_functions_under_a_similarity(name, seed):
    A, b, scales = (
        drift(150, diagonal=3),
        gaussian(150, seed=seed),
        10 ** (12 * np.random.default_rng(seed).random(150)),
    )
    root = la.sqrtm(A.toarray())
    expected = scales * ({"sqrt": root, "invsqrt": la.inv(root), "log": 2 * la.logm(root)}[name] @ b)
    assert relative_error(sfunm_multiply_krylov(name, similar(A, scales), scales * b, rtol=1e-9), expected) < 1e-8


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_as_accurate_as_scipy(force, family, seed):
    A, b = family(np.random.default_rng(seed))
    expected = in_short_steps(A, b)
    bound = max(10 * relative_error(spla.expm_multiply(A, b), expected), 3e-12)
    assert relative_error(sexpm_multiply(A, b), expected) < bound
    assert relative_error(sexpm_multiply(A, b, orth="rgs"), expected) < bound
    assert relative_error(sexpm_multiply(A, b, rtol=1e-5), expected) < 1e-5
    assert relative_error(sfunm_multiply_krylov("exp", A, b), expected) < 3e-6
    assert is_right_or_told(lambda: sexpm_multiply(opaque(A), b), expected, 30 * bound)
    for method in ("dense exponential", "Krylov exponential", "shift-and-invert Krylov exponential"):
        force(method)
        assert is_right_or_told(lambda: sexpm_multiply(A, b), expected, 30 * bound)


def test_a_function_that_is_not_finite_on_an_operator_warns():
    with pytest.warns(ConvergenceWarning, match="uneven units"):
        assert np.isnan(sfunm_multiply_krylov("invsqrt", opaque(sp.csr_array((3, 3))), np.ones(3))).all()
