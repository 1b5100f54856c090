import functools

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
    gaussian,
    path_laplacian,
    relative_error,
    shear_flow,
    sylvester_residual,
    tridiagonal,
)

from scipy_sketch import ConvergenceWarning, History, LowRank, ssolve_continuous_lyapunov, ssolve_sylvester
from scipy_sketch.orthogonalization.registry import STRATEGIES


def by_kronecker(A, B, Q):
    return la.solve(np.kron(A, np.eye(len(B))) + np.kron(np.eye(len(A)), B.T), Q.ravel()).reshape(Q.shape)


# Each strategy meets real and complex data, and both precisions.
PAIRS = [(np.float32, np.complex128), (np.float64, np.complex64)]


@pytest.mark.parametrize(("orth", "dtype"), [(orth, d) for i, orth in enumerate(STRATEGIES) for d in PAIRS[i % 2]])
def test_large_problems(orth, dtype):
    seed, rtol = DTYPES.index(dtype), eps(dtype) ** 0.5
    A, B = drift(LARGE, dtype, 6), drift(700, dtype, 5).T
    C1, C2 = gaussian((LARGE, 1), dtype, seed), gaussian((700, 1), dtype, seed)
    X = ssolve_sylvester(A, B, (C1, C2), rtol=rtol, orth=orth, rng=seed)
    assert (X.shape, X.dtype) == ((LARGE, 700), dtype)
    assert sylvester_residual(A, B, C1, C2, X) <= rtol
    X = ssolve_continuous_lyapunov(A, (C1, C1), rtol=rtol, orth=orth, rng=seed)
    assert sylvester_residual(A, A.conj().T, C1, C1, X) <= rtol


@functools.cache
def dependent_columns(dtype):
    A, B, C1, C2 = shear_flow(7), drift(200, dtype), gaussian((343, 3), dtype), gaussian((200, 3), dtype)
    C1[:, 2] = C1[:, 0]
    return A, B, C1, C2, la.solve_sylvester(A.toarray().astype(dtype), B.toarray(), C1 @ C2.conj().T)


OPTIONS = [
    {},
    {"space": "extended"},
    {"space": "rational"},
    {"space": "rational", "orth": "rhqr"},
    {"space": "rational", "orth": "whitening", "workers": 3},
    {"space": "rational", "max_basis": 24},
    {"space": "extended", "orth": "rgs"},
    {"space": "extended", "orth": "rhqr"},
    {"space": "polynomial", "orth": "adaptive"},
    {"space": "polynomial", "max_basis": 40},
    {"two_pass": True},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("dtype", [float, complex])
def test_every_method_with_dependent_columns(options, dtype):
    A, B, C1, C2, expected = dependent_columns(dtype)
    X = ssolve_sylvester(A, B, (C1, C2), **options)
    assert sylvester_residual(A, B, C1, C2, X) <= 1e-8
    assert relative_error(X.toarray(), expected) < 1e-6


@pytest.mark.parametrize("options", OPTIONS[:3], ids=str)
@pytest.mark.parametrize("hermitian", [True, False])
def test_lyapunov_with_a_mass_matrix(options, hermitian):
    A, E, C = drift(160, complex), tridiagonal(160, 0.2, 1, 0.1), gaussian((160, 2), complex)
    other = C * [1, -1] if hermitian else gaussian((160, 2), complex, 1)
    X = ssolve_continuous_lyapunov(A, (C, other), e=E, **options)
    assert sylvester_residual(A, A.conj().T, C, other, X, E) <= 1e-8
    assert (relative_error(X.toarray(), X.H.toarray()) < 1e-14) == hermitian
    assert relative_error(ssolve_continuous_lyapunov(A, C @ other.conj().T, e=E), X.toarray()) < 1e-6


def test_the_rank_is_the_least_that_the_tolerance_needs():
    A, C = drift(3000), gaussian((3000, 2))
    for rtol in (1e-3, 1e-9):
        X = ssolve_continuous_lyapunov(A, (C, C), rtol=rtol)
        shorter = LowRank(X.left[:, :-1], X.right[:, :-1])
        assert sylvester_residual(A, A.T, C, C, X) <= rtol < 1.1 * sylvester_residual(A, A.T, C, C, shorter)


def test_auto_turns_rational_on_a_stiff_problem():
    A, C, history = tridiagonal(5000), gaussian((5000, 1)), History()
    assert sylvester_residual(A, A, C, C, ssolve_continuous_lyapunov(A, (C, C), rtol=1e-7, monitor=history)) <= 1e-7
    assert history.iterations < 150
    assert history.plan.startswith("polynomial Krylov, then rational Krylov")


@pytest.mark.parametrize("space", ["rational", "extended"])
@pytest.mark.parametrize("dtype", DTYPES)
def test_large_problems_with_inverses(space, dtype):
    seed, rtol, scale = DTYPES.index(dtype), eps(dtype) ** 0.45, 1e-9 if dtype in DTYPES[::2] else 1e9
    A, B = scale * drift(LARGE, dtype, 2.05), scale * tridiagonal(700, diagonal=2.02, dtype=dtype)
    C1, C2 = gaussian((LARGE, 1), dtype, seed), gaussian((700, 1), dtype, seed)
    X = ssolve_sylvester(A, B, (C1, C2), rtol=rtol, space=space, rng=seed, workers=1 + seed % 2)
    assert X.dtype == dtype
    assert sylvester_residual(A, B, C1, C2, X) <= rtol


def test_complex_poles_keep_real_data_real():
    frequencies = np.geomspace(1, 1e3, LARGE // 2)
    A = sp.kron(sp.diags_array(frequencies), [[-0.3, 1], [-1, -0.3]], format="csr")
    C, history = gaussian((LARGE, 1)), History()
    X = ssolve_continuous_lyapunov(A, (-C, C), rtol=1e-4, space="rational", monitor=history)
    assert X.dtype == float
    assert sylvester_residual(A, A.T, -C, C, X) <= 1e-4
    assert history.iterations < 2.5 * X.rank


@pytest.mark.parametrize("mass", [(0.25, 1, 0.25), (-0.25, -1, -0.25), (0.25j, 1, -0.25j), (0.6, 1, 0.6)], ids=str)
def test_a_consistent_mass_matrix_starts_rational(mass):
    E, C, history = tridiagonal(1000, *mass, dtype=np.result_type(*mass)), gaussian((1000, 2)), History()
    # The last mass matrix is indefinite, so it defines no inner product.
    A = E @ sp.diags_array(np.geomspace(1, 1e3, 1000)) if mass[0] == 0.6 else tridiagonal(1000)
    X = ssolve_continuous_lyapunov(A, (C, C), e=E, rtol=1e-6, monitor=history)
    assert sylvester_residual(A, A.T, C, C, X, E) <= 1e-6
    assert history.plan.startswith("rational Krylov")


def test_a_tolerance_below_rounding_ends_a_rational_space_early():
    A, C, history = tridiagonal(1000), gaussian((1000, 1)), History()
    with pytest.warns(ConvergenceWarning, match="rounding") as caught:
        ssolve_continuous_lyapunov(A, (C, C), rtol=1e-17, space="rational", monitor=history)
    assert caught[0].message.estimate < 1000**2 * eps(float)
    assert history.iterations < 1500


def test_operators_and_the_callers_inverses():
    A, B, C1, C2 = tridiagonal(400), drift(300), gaussian((400, 1)), gaussian((300, 1))
    wrapped = spla.aslinearoperator(A), spla.aslinearoperator(B), (C1, C2)
    inverses = {"a_inv": spla.factorized(A.tocsc()), "b_inv": la.inv(B.toarray())}
    for options in ({}, inverses, {"space": "extended", **inverses}):
        assert sylvester_residual(A, B, C1, C2, ssolve_sylvester(*wrapped, **options)) <= 1e-8
    with pytest.raises(ValueError, match="Pass a_inv"):
        ssolve_sylvester(*wrapped, space="extended")
    with pytest.raises(TypeError, match="needs rmatvec"):
        ssolve_sylvester(A, spla.LinearOperator(B.shape, B.dot, dtype=float), (C1, C2))


def test_a_singular_read_only_matrix_with_duplicates_in_a_regular_equation():
    N, B, C = path_laplacian(np.ones(299)), drift(300), gaussian((300, 1))
    A = sp.csr_array((np.repeat(N.data / 2, 2), np.repeat(N.indices, 2), 2 * N.indptr))
    for part in (A.data, A.indices, A.indptr):
        part.flags.writeable = False
    assert sylvester_residual(N, B, C, C, ssolve_sylvester(A, B, (C, C), space="extended")) <= 1e-8


@pytest.mark.parametrize("dtype", [float, complex])
def test_an_operator_of_guessed_type_that_takes_flat_vectors_and_reuses_its_buffer(dtype):
    weights, buffers = np.arange(100, 112, dtype=np.int8), {}

    def product(x):
        image = buffers.setdefault(x.dtype, np.empty(12, x.dtype))
        image[:] = weights * (3 * x - np.roll(x, 1))
        return image

    operator, Q = spla.LinearOperator((12, 12), product), gaussian((12, 12), dtype)
    A = np.array([product(row).copy() for row in np.eye(12)]).T
    assert relative_error(ssolve_sylvester(operator, operator, Q), by_kronecker(A, A, Q)) < 1e-13
    X = ssolve_continuous_lyapunov(np.eye(12), Q, e=operator)
    assert relative_error(A @ X + X @ A.T, Q) < 1e-13


@given(m=st.integers(1, 9), n=st.integers(1, 9), kinds=st.tuples(*3 * [st.sampled_from([float, complex])]))
def test_arrays_in_any_mix_of_real_and_complex(m, n, kinds):
    A, B = gaussian((m, m), kinds[0]) + 6 * np.eye(m), gaussian((n, n), kinds[1], 1) + 6 * np.eye(n)
    Q = gaussian((m, n), kinds[2], 2)
    assert relative_error(ssolve_sylvester(A, sp.csr_array(B), Q), by_kronecker(A, B, Q)) < 1e-12
    assert relative_error(ssolve_sylvester(A, B, (Q, np.eye(n)), rtol=1e-12).toarray(), by_kronecker(A, B, Q)) < 1e-10


def test_an_array_of_low_rank_takes_the_krylov_path_and_others_lapack():
    A, B, history = drift(500), gaussian((150, 150)) + 20 * np.eye(150), History()
    for Q, iterates in ((gaussian((500, 2)) @ gaussian((2, 150)), True), (gaussian((500, 150)), False)):
        X = ssolve_sylvester(A, B, Q, monitor=history)
        assert relative_error(A @ X + X @ B, Q) < 2e-12
        assert (history.iterations > 0) == iterates


def test_batches_lists_and_empty_arrays():
    A, Q = gaussian((2, 1, 3, 3)) + 5 * np.eye(3), gaussian((4, 3, 3))
    X = ssolve_continuous_lyapunov(A, Q)
    assert relative_error(X[1, 2], la.solve_continuous_lyapunov(A[1, 0], Q[2])) < 1e-13
    np.testing.assert_allclose(ssolve_sylvester([[1, 0], [0, 3]], [[1, 0], [0, 1]], ((2, 2), (4, 4))), 1)
    assert ssolve_sylvester(np.eye(0, dtype="f"), np.eye(2, dtype="f"), np.ones((0, 2), "f")).dtype == "f"
    assert ssolve_continuous_lyapunov(np.eye(3), (np.zeros(3), np.ones(3))).rank == 0


@pytest.mark.parametrize("gap", [0, 1e-13])
@pytest.mark.parametrize("factored", [False, True])
def test_singular_equations_warn_with_the_residual(gap, factored):
    A, C = tridiagonal(8).toarray(), gaussian((8, 1))
    with pytest.warns(ConvergenceWarning, match="singular") as caught:
        ssolve_sylvester(A, gap * np.eye(8) - A, (C, C) if factored else C @ C.T)
    assert "residual" in str(caught[0].message)


def test_non_convergence_warns_with_the_true_residual():
    A, C = tridiagonal(2000), gaussian((2000, 1))
    with pytest.warns(ConvergenceWarning, match="max_restarts") as caught:
        X = ssolve_continuous_lyapunov(A, (C, C), space="polynomial", max_basis=20, max_restarts=1)
    assert caught[0].message.estimate == pytest.approx(sylvester_residual(A, A, C, C, X))


def test_a_dense_result_too_large_for_memory_is_refused():
    identity = sp.eye_array(10**6)
    with pytest.raises(MemoryError, match="factored form"):
        ssolve_sylvester(identity, identity, identity)


def test_two_passes_hold_less_than_the_basis(peak_bytes):
    A, C, history = tridiagonal(60_000, diagonal=2.001), gaussian((60_000, 1)), History()
    peak = peak_bytes(lambda: ssolve_continuous_lyapunov(A, (C, C), rtol=1e-5, two_pass=True, monitor=history))
    assert peak < 0.7 * history.iterations * C.nbytes


def test_the_hankel_singular_values_of_the_cd_player(public):
    A, B, C = public("CDplayer"), public("CDplayer_B"), public("CDplayer_C").T
    P, Q = (ssolve_continuous_lyapunov(M, (-F, F), rtol=1e-10) for M, F in ((A, B), (A.T, C)))
    squares = np.sort(abs(la.eigvals((P.right.T @ Q.left) @ (Q.right.T @ P.left))))[::-1]
    np.testing.assert_allclose(np.sqrt(squares[:6]), public("CDplayer_hsv").ravel()[:6], rtol=1e-6)


def test_the_steel_rail(public):
    A, E, B = public("rail_5177"), public("rail_5177_E"), public("rail_5177_B")
    assert sylvester_residual(A, A.T, -B, B, ssolve_continuous_lyapunov(A, (-B, B), e=E), E) <= 1e-8


def test_low_rank_acts_as_its_matrix():
    X, v = LowRank(gaussian((7, 2), complex), gaussian((5, 2), complex)), gaussian(7, complex)
    matrix = X.left @ X.right.conj().T
    np.testing.assert_allclose(X @ v[:5], matrix @ v[:5])
    np.testing.assert_allclose(X.rmatvec(v), matrix.conj().T @ v)
    np.testing.assert_allclose(X.T @ v, matrix.T @ v)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"a": np.ones((3, 2))}, "square matrix a"),
        ({"q": np.ones((2, 2))}, "q must have shape"),
        ({"q": (np.ones((3, 1)), np.ones((3, 2)))}, "must have shapes"),
        ({"q": (np.ones(3), np.full(3, np.nan))}, "contains NaN"),
        ({"e": np.zeros((3, 3))}, "e is singular"),
        ({"space": "harmonic"}, "space"),
        ({"space": "rational", "two_pass": True}, "two_pass"),
        ({"space": "rational", "q": (np.ones(3), np.ones(3)), "e": spla.aslinearoperator(np.eye(3))}, "a and e"),
        ({"space": "rational", "q": (np.ones(3), np.ones(3)), "a_inv": np.eye(3)}, "no use for a_inv"),
        ({"space": "extended", "two_pass": True}, "two_pass"),
    ],
)
def test_bad_arguments_are_named(changes, text):
    with pytest.raises(ValueError, match=text):
        ssolve_continuous_lyapunov(**{"a": np.eye(3), "q": np.eye(3), **changes})
