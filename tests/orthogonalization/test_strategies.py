"""One contract, over every entry of the registry."""

import contextlib

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from problems import DTYPES, LARGE, drift, eps, gaussian, relative_error, tridiagonal

from scipy_sketch import Adaptive, Select, SparseSign, Whitening, sarnoldi
from scipy_sketch.options import Options
from scipy_sketch.orthogonalization.basis import Purpose
from scipy_sketch.orthogonalization.registry import STRATEGIES
from scipy_sketch.session import Session

every_strategy = pytest.mark.parametrize("orth", STRATEGIES)


@contextlib.contextmanager
def new_basis(orth, n, capacity, dtype, sketch="auto", purpose=Purpose.ORTHONORMAL):
    with Session(Options(orth, sketch, None, 0, None, None, None)) as session:
        session.start(np.empty((n, 0)), dtype)
        yield session.basis(capacity, purpose)


def explicit(basis):
    return basis.combine(np.eye(basis.size)).T


def whitened_condition(basis):
    return np.linalg.cond(explicit(basis) @ la.inv(basis.factor()))


@every_strategy
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_contract(orth, dtype):
    vectors, tolerance = gaussian((12, 900), dtype), 100 * eps(dtype)
    with new_basis(orth, 900, 14, dtype) as basis:
        columns = basis.extend(vectors)
        W = explicit(basis)
        assert relative_error(W @ columns, vectors.T) < tolerance
        assert relative_error(basis.vector(5), W[:, 5]) < tolerance
        assert whitened_condition(basis) < 4
        assert np.linalg.cond(W @ la.inv(basis.true_factor())) < 1 + tolerance
        assert relative_error(basis.express(vectors[:2]), columns[:, :2]) < tolerance

        assert not basis.append(np.zeros(900, dtype)).any()
        assert basis.size == 12

        turn = la.solve(basis.factor(), la.qr(gaussian((12, 5), dtype), mode="economic")[0])
        basis.rotate(turn)
        assert relative_error(explicit(basis), W @ turn) < tolerance
        column = basis.append(vectors[0])
        assert relative_error(basis.combine(column), vectors[0]) < tolerance
        assert relative_error(basis.coordinates(column), basis.factor() @ column) < tolerance
        assert whitened_condition(basis) < 4


@every_strategy
def test_a_repeated_vector_is_not_appended(orth):
    with new_basis(orth, 300, 5, float) as basis:
        for index in (0, 1, 2, 0):
            column = basis.append(np.eye(300)[index])
        assert basis.size == 3
        assert relative_error(basis.combine(column[:-1]), np.eye(300)[0]) < 1e-14


@every_strategy
@pytest.mark.parametrize("sketch", [sp.csr_array((60, 900)), sp.eye_array(60, 900)], ids=["zero", "blind"])
def test_a_failing_sketch_is_replaced(orth, sketch):
    vectors = np.eye(900)[55:65] + np.eye(900)[54:64] / 2
    with new_basis(orth, 900, 10, float, sketch) as basis:
        columns = basis.extend(vectors)
        assert relative_error(explicit(basis) @ columns, vectors.T) < 1e-14
        assert whitened_condition(basis) < 6


@every_strategy
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_arnoldi_relation_on_a_large_problem(orth, dtype):
    A, seed = drift(LARGE, dtype), DTYPES.index(dtype)
    b = gaussian(LARGE, dtype, seed)
    V, H = sarnoldi(A, b, 12, orth=orth, rng=seed)
    assert (V.shape, H.shape, V.dtype, H.dtype) == ((LARGE, 13), (13, 12), dtype, dtype)
    assert not np.tril(H, -2).any()
    assert relative_error(V @ H, A @ V[:, :12]) < 50 * eps(dtype)
    assert relative_error(V[:, 0] / la.norm(V[:, 0]), b / la.norm(b)) < 50 * eps(dtype)
    assert np.linalg.cond(V) < 4


@pytest.mark.parametrize("orth", ["rgs", "rgs2", "rcgs", "rhqr", "adaptive", "select", "whitening"])
def test_the_basis_is_orthonormal_in_the_callers_sketch(orth):
    sketch = SparseSign(120, 2000, rng=3)
    short = sketch @ sarnoldi(drift(2000), gaussian(2000), 20, orth=orth, sketch=sketch).V
    np.testing.assert_allclose(short.T @ short, np.eye(21), atol=1e-9)


@given(
    n=st.integers(1, 90),
    m=st.integers(1, 25),
    orth=st.sampled_from(list(STRATEGIES)),
    seed=st.integers(0, 99),
)
def test_the_relation_holds_at_any_size(n, m, orth, seed):
    A = gaussian((n, n), seed=seed)
    V, H = sarnoldi(A, gaussian(n, seed=seed + 1), m, orth=orth, rng=seed)
    assert H.shape == (min(m + 1, n), min(m, n))
    assert relative_error(V @ H, A @ V[:, : H.shape[1]]) < 1e-11


def test_an_invariant_subspace_ends_the_decomposition():
    V, H = sarnoldi(sp.diags_array(np.arange(50.0)), np.arange(50) < 3, 10)
    assert V.shape == (50, 3)
    np.testing.assert_allclose(np.sort(la.eigvals(H)), [0, 1, 2], atol=1e-14)


def test_whitening_ends_its_cycle_and_adaptive_stays_conditioned():
    A, sizes = sp.diags_array(0.8 ** np.arange(3000.0)) + 0.1 * sp.eye_array(3000, k=1), []
    for orth, bound in (("whitening", 1e14), (Adaptive(max_condition=100), 1e4)):
        with new_basis(orth, 3000, 150, float, purpose=Purpose.RESIDUAL) as basis:
            basis.append(gaussian(3000))
            while basis.size < 150 and not basis.exhausted:
                basis.append(A @ basis.vector(basis.size - 1))
            assert np.linalg.cond(explicit(basis)) < bound
            sizes.append(basis.size)
    assert sizes[0] < sizes[1] == 150


@pytest.mark.parametrize(("n", "capacity", "sketched"), [(500, 100, False), (60_000, 21, False), (60_000, 100, True)])
def test_auto_draws_a_sketch_only_where_it_pays(n, capacity, sketched):
    A = tridiagonal(n, above=-0.5)
    with new_basis("auto", n, capacity, float, purpose=Purpose.RESIDUAL) as basis:
        basis.append(gaussian(n))
        while basis.size < min(capacity, 40):
            basis = basis.evolve()
            basis.append(A @ basis.vector(basis.size - 1))
        assert basis.name == ("adaptive" if sketched else "cgs2")


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match="orth") as caught:
        sarnoldi(np.eye(3), np.ones(3), 2, orth="gs")
    assert all(repr(name) in str(caught.value) for name in STRATEGIES)


@pytest.mark.parametrize("options", [Adaptive, Select, Whitening])
def test_options_objects(options):
    A = drift(500)
    V, H = sarnoldi(A, gaussian(500), 15, orth=options(truncation=4, max_condition=50))
    assert relative_error(V @ H, A @ V[:, :15]) < 1e-13
    with pytest.raises(ValueError, match="truncation"):
        options(truncation=0)
    with pytest.raises(ValueError, match="max_condition"):
        options(max_condition=0.5)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("n", "m"), [(200, 190), (1000, 400)])
def test_errors_do_not_compound_where_every_step_leaves_more_than_it_removes(n, m, dtype):
    grcar = sp.diags_array([-1, 1, 1, 1, 1], offsets=[-1, 0, 1, 2, 3], shape=(n, n), dtype=dtype)
    V = sarnoldi(grcar, gaussian(n, dtype), m).V
    assert abs(V.conj().T @ V - np.eye(m + 1)).max() < 100 * eps(dtype)
