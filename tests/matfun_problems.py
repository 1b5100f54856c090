"""Awkward matrices for the exponential."""

import warnings

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import anderson, drift, gaussian, path_laplacian, recirculating_flow, tridiagonal

from scipy_sketch import ConvergenceWarning

METHODS = [
    "Taylor series",
    "Chebyshev series",
    "dense exponential",
    "Krylov exponential",
    "shift-and-invert Krylov exponential",
]


def opaque(A):
    return spla.LinearOperator(A.shape, A.dot, dtype=A.dtype)


def is_right_or_told(call, expected, bound):
    """Tell whether a result is within the bound, or comes with a warning whose estimate is not far below its error."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        error = np.nan_to_num(la.norm(np.ravel(call() - expected), check_finite=False), nan=np.inf) / la.norm(expected)
    estimates = [each.message.estimate for each in caught if each.category is ConvergenceWarning]
    return error < bound or any(100 * estimate >= min(error, 1) for estimate in estimates)


def similar(A, scales):
    return sp.csr_array(sp.diags_array(scales) @ A @ sp.diags_array(1 / scales))


def heated(H, source, start):
    """u' = -H u + source, with one more unknown that stays at 1."""
    A = sp.block_array([[-H, source[:, None]], [None, sp.csr_array((1, 1))]], format="csr")
    return A, np.append(start, 1)


def graded(rng):
    scales = 10 ** rng.permuted(np.linspace(-6, 6, 100)) if rng.random() < 0.5 else np.geomspace(1e-6, 1e6, 100)
    A = [-recirculating_flow(10, 0.1), -4j * anderson(10), -8 * drift(100)][rng.integers(3)]
    return similar(rng.uniform(0.1, 3) * A, scales), rng.standard_normal(100) * scales ** rng.integers(2)


def non_normal(rng):
    A = tridiagonal(120, rng.uniform(1, 3), -rng.uniform(1, 2), rng.uniform(-0.3, 0.3)) * 10 ** rng.uniform(0, 2)
    return A, [np.ones(120), rng.standard_normal(120), np.eye(120)[0]][rng.integers(3)]


def reducible(rng):
    source, start = rng.standard_normal((2, 100))
    return heated(10 ** rng.uniform(-1, 1.3) * anderson(10), 10 ** rng.uniform(0, 14) * source, start)


def oscillating(rng):
    frequency, eye = 10 ** rng.uniform(-9, 9), sp.eye_array(50)
    blocks = [[None, eye / frequency], [-frequency * tridiagonal(50), -rng.uniform(0, 0.3) * eye]]
    return rng.uniform(1, 40) * sp.block_array(blocks, format="csr"), np.append(rng.standard_normal(50), np.zeros(50))


def nearly_singular(rng):
    A = -(path_laplacian(10 ** rng.uniform(-9, 2, 109)) + 1e-13 * sp.eye_array(110))
    b = rng.standard_normal(110)
    return sp.csr_array(A), b - rng.integers(2) * b.mean()


def localized(rng):
    potential = rng.uniform(0, 10 ** rng.uniform(0, 2), 150)
    return [-1, 1, -1j, 0.3 - 1j][rng.integers(4)] * tridiagonal(150, diagonal=potential), np.eye(150)[70]


def fading(rng):
    root = sp.csr_array(gaussian((90, 90), seed=rng.integers(99)) * (rng.random((90, 90)) < 0.05))
    A = root @ root.T + sp.diags_array(rng.uniform(1, 9, 90))
    return sp.csr_array(-rng.uniform(0.3, 8) * A), rng.standard_normal(90)


FAMILIES = [graded, non_normal, reducible, oscillating, nearly_singular, localized, fading]


def in_short_steps(A, b):
    """exp(A) b in extended precision where there is one, by steps so short that nothing cancels."""
    steps = 1 + int(np.linalg.norm(np.linalg.matrix_power(abs(A.toarray()), 16), 1) ** (1 / 16))
    kind = np.clongdouble if A.dtype.kind == "c" else np.longdouble
    step, y = A.astype(kind) / steps, b.astype(kind)
    for _ in range(steps):
        term = y
        for order in range(1, 28):
            term = step @ term / order
            y = y + term
    return y.astype(A.dtype)
