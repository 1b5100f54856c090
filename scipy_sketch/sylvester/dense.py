"""Equations whose right-hand side is an array, solved as they stand."""

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Matrix
from ..errors import ConvergenceWarning, require_memory, warn
from ..monitoring import Status
from ..operators.products import bind
from ..session import Session
from ..validation import dense, epsilon, is_explicit
from .factored import frobenius, is_hermitian
from .request import USE_FACTORS, Request
from .schur import bartels_stewart

#: Sums of eigenvalues within this many roundings of zero make an equation singular.
_SINGULAR = 100


def solve_dense(session: Session, request: Request, Q: Array, acceptable: float) -> Array:
    """Return X, with a warning if the equation is singular or its relative residual is not acceptable."""
    size, eps = 5 * Q.itemsize * (Q.shape[0] ** 2 + Q.shape[1] ** 2), epsilon(Q.dtype)
    require_memory(size, f"The dense method for a q of shape {Q.shape} and high rank", USE_FACTORS)
    A, B, E = _entries(session, request.a, "a"), _entries(session, request.b, "b"), _entries(session, request.e, "e")
    session.note_method("Bartels-Stewart")
    with session.blas_threads():
        X, separation = bartels_stewart(A, None if B is None else B.conj().T, Q) if E is None else _with_mass(A, E, Q)
        if B is None and is_hermitian(Q):
            X = (X + X.conj().T) / 2
        image = A @ X + X @ (A.conj().T if B is None else B) if E is None else A @ X @ E.conj().T + E @ X @ A.conj().T
    residual, singular = frobenius(image - Q) / (frobenius(Q) or 1), separation <= _SINGULAR * eps
    solved = not singular and residual <= max(acceptable, 10 * _SINGULAR * eps)
    session.report(0, 0, residual, Status.CONVERGED if solved else Status.STAGNATED)
    if not solved:
        cause = f"is {'' if singular else 'nearly '}singular: it has an eigenvalue pair whose sum is {separation:.1e}"
        message = f"The equation {cause}, relative to the matrices. The relative residual is {residual:.1e}."
        warn(ConvergenceWarning(message, residual))
    return X.astype(Q.dtype, copy=False)


def _entries(session: Session, matrix: Matrix, name: str) -> Matrix:
    """Return a matrix as an array in the working precision, which stays real if it is known to be."""
    dtype = session.dtype
    if is_explicit(matrix):
        return dense(matrix).astype(dtype if matrix.dtype.kind == "c" else dtype.char.lower(), copy=False)
    if matrix is not None:
        n = matrix.shape[0]
        return bind(matrix, session.space_of((n,)), dtype, name).on_rows(np.eye(n, dtype=dtype)).T
    return None


def _with_mass(A: Array, E: Array, Q: Array) -> tuple[Array, float]:
    try:
        reduced, half = np.linalg.solve(E, A), np.linalg.solve(E, Q)
    except la.LinAlgError:
        raise ValueError("e is singular, so the equation has no unique solution.") from None
    return bartels_stewart(reduced, None, np.linalg.solve(E, half.conj().T).conj().T)
