import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import DTYPES, LARGE, drift, eps, gaussian, relative_error, tridiagonal

from scipy_sketch import sarnoldi
from scipy_sketch.operators.products import bind
from scipy_sketch.operators.residual_polynomial import ResidualPolynomial
from scipy_sketch.options import Options
from scipy_sketch.session import Session


def images(polynomial, A, vector, workers=None):
    """Return π(A), I - π(A) and p(A) times a vector."""
    with Session(Options(workers=workers)) as session:
        bound = bind(A, session.start(A, vector.dtype), vector.dtype, "A")
        results = [form(bound)(vector) for form in (polynomial.of, polynomial.complement, polynomial.inverse)]
    assert bound.count == 3 * polynomial.degree
    return results


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_polynomial_of_a_cycle_repeats_that_cycle(dtype, workers):
    A, b = drift(LARGE, dtype), gaussian(LARGE, dtype)
    polynomial = ResidualPolynomial.of_cycle(sarnoldi(A, b, 9, orth="cgs2")[1], b.dtype)
    x = spla.gmres(A, b, rtol=0, restart=9, maxiter=1)[0]
    for got, expected in zip(images(polynomial, A, b, workers), (b - A @ x, A @ x, x), strict=True):
        assert got.dtype == dtype
        assert relative_error(got, expected) < 1e4 * eps(dtype)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_imaginary_roots_of_a_real_matrix_at_any_scale(scale):
    A, b = tridiagonal(50, -1.0, 0.0, 1.0), gaussian(50)
    polynomial = ResidualPolynomial(scale * np.array([1j, -1j, 3, 1 + 2j, 1 - 2j]), b.dtype)
    values, vectors = la.eig(A.toarray())
    expected = vectors @ (polynomial(scale * values) * la.solve(vectors, b))
    assert relative_error(images(polynomial, scale * A, b)[0], expected) < 1e-12


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_copies_of_outlying_roots_keep_rounding_errors_down(dtype):
    A = sp.diags_array(np.append(np.linspace(0.01, 1, 498), [30, 200]), format="csr", dtype=dtype)
    b = gaussian(500, dtype)
    polynomial = ResidualPolynomial.of_cycle(sarnoldi(A, b, 20, orth="cgs2")[1], b.dtype)
    residual, _, x = images(polynomial, A, b)
    assert polynomial.degree > 20
    assert la.norm(residual) < 0.1 * la.norm(b)
    assert la.norm(b - A @ x - residual) < 1e5 * eps(dtype) * la.norm(b)


@pytest.mark.parametrize("hessenberg", [np.zeros((3, 2)), np.eye(3, 2, -1)])
def test_a_cycle_that_gains_nothing_has_no_roots(hessenberg):
    polynomial = ResidualPolynomial.of_cycle(hessenberg, hessenberg.dtype)
    assert (polynomial.degree, polynomial(2.0)) == (0, 1)
