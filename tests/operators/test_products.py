"""Facts about explicit matrices, their products, and Chebyshev polynomials of them."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from problems import DTYPES, LARGE, drift, eps, function_of_second_difference, gaussian, relative_error, tridiagonal

from scipy_sketch.operators.chebyshev import ChebyshevPolynomial
from scipy_sketch.operators.entries import affine
from scipy_sketch.operators.products import bind
from scipy_sketch.operators.traits import Traits
from scipy_sketch.options import Options
from scipy_sketch.session import Session


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("dtype", DTYPES)
def test_a_large_entry_hides_no_asymmetry(kind, dtype):
    root = gaussian((60, 60), dtype)
    H = (root * np.linspace(1, 2, 60, dtype="f")) @ root.conj().T
    H[0, 0] = 1e15
    assert Traits(kind(H)).is_hermitian
    H[7, 9] *= 1 + 1e5 * eps(dtype)
    assert not Traits(kind(H)).is_hermitian


def test_duplicates_in_read_only_arrays_are_left_alone():
    parts = np.array([1, 2, 3, 4, -1], np.int8), np.array([1, 0, 1, 0, 1]), np.array([0, 3, 5])
    for part in parts:
        part.flags.writeable = False
    A = sp.csr_array(parts)
    assert Traits(A).is_hermitian
    assert Traits(A).bounds == (-5, 6)
    np.testing.assert_array_equal(affine(A, 2.0, 1j).toarray(), 2 * (A.toarray() - 1j * np.eye(2)))


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("form", ["fused", "explicit", "opaque"])
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_filter_is_the_chebyshev_polynomial(workers, form, dtype):
    T, b = tridiagonal(LARGE, dtype=dtype), gaussian(LARGE, dtype)
    with Session(Options(workers=workers)) as session:
        operator = bind(spla.aslinearoperator(T) if form == "opaque" else T, session.start(T, dtype), dtype, "A")
        got = ChebyshevPolynomial(4, 0.01, 35).of(operator, T if form == "fused" else None)(b)
    expected = function_of_second_difference(np.polynomial.Chebyshev.basis(35, [4, 0.01]), b)
    assert (got.dtype, operator.count) == (dtype, 35)
    assert relative_error(got, expected) < 35**2 * eps(dtype)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("columns", [(), (3,)])
@pytest.mark.parametrize(("A", "storage"), [(drift(50), None), (drift(300).toarray(), None), (drift(5000), "dia")])
def test_a_real_matrix_multiplies_complex_vectors_and_blocks_in_every_storage(workers, columns, A, storage, storages):
    x = gaussian((A.shape[0], *columns), complex)
    with Session(Options(workers=workers)) as session:
        operator, image = bind(A, session.start(A, complex), complex, "A"), np.empty_like(x)
        for _ in range(150):
            operator.stream(x, image.__setitem__)
    assert relative_error(image, A @ x) < 1e-15
    assert storages == ({storage} if storage and not columns else set())


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@given(seed=st.integers(0, 999), dtype=st.sampled_from(DTYPES))
def test_the_discs_hold_the_spectrum(kind, seed, dtype):
    A = np.triu(gaussian((12, 12), dtype, seed), -2) + np.diag(9 * gaussian(12, dtype, seed))
    traits = Traits(kind(A))
    values = np.linalg.eigvals(A.astype(complex))
    for radii in (traits.radii, traits.column_radii):
        assert ((abs(values[:, None] - A.diagonal()) - radii).min(axis=1) < 1e3 * eps(dtype)).all()
    assert traits.bounds[0] <= values.real.min() <= values.real.max() <= traits.bounds[1]
    assert traits.norm == pytest.approx(np.linalg.norm(A, np.inf), rel=20 * eps(dtype))


def test_one_unit_ranks_the_products_of_all_kinds():
    A = drift(LARGE)
    real, complex_, opaque = (Traits(each).product_time for each in (A, 1j * A, spla.aslinearoperator(A)))
    assert A.nnz < real < complex_ < opaque
