"""Equations whose right-hand side is an array, solved as they stand."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Matrix, Reals
from ..errors import ConvergenceWarning, require_memory, warn
from ..monitoring import Status
from ..operators.products import bind
from ..operators.scaling import balancing, rescaled
from ..session import Session
from ..validation import dense, epsilon, is_explicit
from . import plan
from .doubling import solve_by_doubling
from .factored import frobenius, is_hermitian
from .request import USE_FACTORS, Request
from .schur import BartelsStewart

#: Sums of eigenvalues within this many roundings of zero make an equation singular.
_SINGULAR = 100
#: A relative residual of this many roundings is as good as LAPACK's. A larger one is refined, at most so often.
_ROUNDINGS, _REFINEMENTS = 200, 4


class Solution(NamedTuple):
    """X, its relative residual, and the least relative sum of eigenvalues, or 1 if that is known to be large."""

    X: Array
    residual: float
    separation: float


class DenseEquation:
    """A X + X Bᴴ = Q, or without B, A X Eᴴ + E X Aᴴ = Q."""

    def __init__(self, A: Array, B: Array | None, E: Array | None, Q: Array) -> None:
        self._A, self._B, self._E, self._Q = A, B, E, Q
        self._hermitian, self._norm = B is None and is_hermitian(Q), frobenius(Q) or 1.0
        self._good = _ROUNDINGS * epsilon(Q.dtype)
        self._reduced = self._over_mass(A)

    def solve(self, session: Session, acceptable: float) -> Solution:
        """Try doubling if the plan allows, then Schur forms in balanced units, then in the caller's."""
        A, B = self._reduced, self._B
        if doubling := plan.choose_doubling(A, B):
            session.note_method("Smith doubling")
            X = solve_by_doubling(A, B, self._between_masses(self._Q), *doubling)
            if X is not None and (solution := self._measured(X, 1.0)[0]).residual <= self._good:
                return solution
        session.note_method("Bartels-Stewart")
        left = balancing(A)
        right = left if B is None else balancing(B)
        solution = self._by_schur_forms(left, right)
        if not solution.residual <= acceptable and not (left is None and right is None):
            plain = self._by_schur_forms(None, None)
            return plain if plain.residual <= acceptable else solution
        return solution

    def _by_schur_forms(self, left: Reals | None, right: Reals | None) -> Solution:
        """Solve with the rows and columns of X in these units, and refine while that halves the residual."""
        A = self._reduced if left is None else rescaled(self._reduced, left)
        method = BartelsStewart(A, self._B if self._B is None or right is None else rescaled(self._B, right))
        rows, columns = (1 if units is None else units.astype(A.real.dtype)[:, None] for units in (left, right))
        units = rows * np.transpose(columns) if left is not None or right is not None else 1

        def correction(residual: Array) -> Array:
            return method.solve(self._between_masses(residual) / units) * units

        best, residual = self._measured(correction(self._Q), method.separation)
        for _ in range(_REFINEMENTS):
            if best.residual <= self._good:
                break
            refined, residual = self._measured(best.X + correction(residual), method.separation)
            if not refined.residual < best.residual / 2:
                break
            best = refined
        return best

    def _measured(self, X: Array, separation: float) -> tuple[Solution, Array]:
        A, B, E = self._A, self._A if self._B is None else self._B, self._E
        X = (X + X.conj().T) / 2 if self._hermitian else X
        image = A @ X if E is None else A @ X @ E.conj().T
        image += image.conj().T if self._hermitian else (X if E is None else E @ X) @ B.conj().T
        residual = self._Q - image
        return Solution(X, frobenius(residual) / self._norm, separation), residual

    def _over_mass(self, matrix: Array) -> Array:
        try:
            return matrix if self._E is None else np.linalg.solve(self._E, matrix)
        except la.LinAlgError:
            raise ValueError("e is singular, so the equation has no unique solution.") from None

    def _between_masses(self, matrix: Array) -> Array:
        return matrix if self._E is None else self._over_mass(self._over_mass(matrix).conj().T).conj().T


def solve_dense(session: Session, request: Request, Q: Array, acceptable: float) -> Array:
    """Return X, with a warning if the equation is singular or its relative residual is not acceptable."""
    size, eps = 5 * Q.itemsize * (Q.shape[0] ** 2 + Q.shape[1] ** 2), epsilon(Q.dtype)
    require_memory(size, f"The dense method for a q of shape {Q.shape} and high rank", USE_FACTORS)
    A, B, E = _entries(session, request.a, "a"), _entries(session, request.b, "b"), _entries(session, request.e, "e")
    acceptable = max(acceptable, 5 * _ROUNDINGS * eps)
    with session.blas_threads():
        X, residual, separation = DenseEquation(A, None if B is None else B.conj().T, E, Q).solve(session, acceptable)
    singular = separation <= _SINGULAR * eps
    solved = not singular and residual <= acceptable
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
