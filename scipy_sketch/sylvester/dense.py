"""Equations whose right-hand side is an array, solved as they stand."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Array, DType, Matrix
from ..errors import ConvergenceWarning, require_memory, warn
from ..monitoring import Status
from ..operators.balancing import balancing
from ..operators.irregular import irregular
from ..operators.products import bind
from ..operators.scaling import Scaling
from ..rounding import MANY_ROUNDINGS, epsilon
from ..session import Session
from ..validation import dense, is_explicit
from . import plan
from .doubling import solve_by_doubling
from .factored import equals_adjoint, frobenius
from .gate import DenseGate
from .request import USE_FACTORS, Request
from .schur import BartelsStewart

#: A solution that is under suspicion must be seen to keep this share of its digits.
_LEAST_DIGITS = 0.25
#: A residual that is larger than LAPACK's would be is refined, at most so often.
_REFINEMENTS = 4


class DenseSolution(NamedTuple):
    """X and how good it is."""

    method: str
    X: Array
    #: The relative residual, and the largest that needs no warning.
    residual: float
    acceptable: float
    #: The least sum of eigenvalues relative to the matrices, or 1 if that is known to be large.
    separation: float
    #: Whether X keeps enough digits though the two figures above suggest otherwise, as in uneven units.
    is_cleared: bool = False

    @property
    def is_singular(self) -> bool:
        return self.separation <= MANY_ROUNDINGS * epsilon(self.X.dtype)

    @property
    def is_solved(self) -> bool:
        return self.is_cleared or (self.residual <= self.acceptable and not self.is_singular)

    def delivered(self) -> Array:
        """Return X, with a warning if it cannot be trusted."""
        if not self.is_solved:
            state = "singular" if self.is_singular else "nearly singular"
            cause = f"it has an eigenvalue pair whose sum is {self.separation:.1e}, relative to the matrices"
            message = f"The equation is {state}: {cause}. The relative residual is {self.residual:.1e}."
            warn(ConvergenceWarning(message, self.residual))
        return self.X


class DenseEquation:
    """A X + X B = Q, or without B, A X Eᴴ + E X Aᴴ = Q. The methods work with Bᴴ, and with E⁻¹A."""

    def __init__(self, A: Array, B: Array | None, E: Array | None, Q: Array, rtol: float | None) -> None:
        self._B = None if B is None else B.conj().T
        self._E = E
        self._Q = Q
        self._hermitian = B is None and equals_adjoint(Q)
        self._norm = frobenius(Q) or 1.0
        self._good = MANY_ROUNDINGS * epsilon(Q.dtype)
        self._acceptable = max(acceptable_residual(rtol, Q.dtype), 5 * self._good)
        self._gate = DenseGate(A, self._B, E, Q)
        self._rtol = rtol
        self._reduced = self._over_mass(A)

    def solve(self) -> DenseSolution:
        """Try doubling if the plan allows, then Schur forms, with balancing and without."""
        A, B = self._reduced, self._B
        if doubling := plan.choose_doubling(A, B):
            X = solve_by_doubling(A, B, self._between_masses(self._Q), *doubling)
            if X is not None and (solution := self._measured(X, 1.0, "Smith doubling")[0]).residual <= self._good:
                return solution
        # A Schur form takes far longer than the search for a scaling, unless the equation is tiny.
        is_tiny = plan.is_brief(self._Q.shape)
        balanced = None if is_tiny else self._balanced()
        if balanced is not None and balanced.is_solved and self._is_at_its_best(balanced):
            return balanced
        plain = self._by_schur_forms(Scaling(), Scaling())
        if plain.residual <= self._good and plain.is_solved:
            return plain
        balanced = self._balanced() if is_tiny else balanced
        return plain if balanced is None or (plain.is_solved and not balanced.is_solved) else balanced

    def _is_at_its_best(self, solution: DenseSolution) -> bool:
        return solution.residual <= self._good or self._gate.is_rounding(solution.residual * self._norm, solution.X)

    def _balanced(self) -> DenseSolution | None:
        rows = balancing(self._reduced)
        columns = rows if self._B is None else balancing(self._B)
        return self._by_schur_forms(rows, columns) if rows or columns else None

    def _by_schur_forms(self, rows: Scaling, columns: Scaling) -> DenseSolution:
        """Solve for X under these scalings, and refine while that can and does halve the residual."""
        method = BartelsStewart(rows.matrix(self._reduced), columns.matrix(self._B))

        def correction(residual: Array) -> Array:
            scaled = rows.apply(columns.apply(self._between_masses(residual)).T).T
            return rows.undo(columns.undo(method.solve(scaled)).T).T

        best, residual = self._measured(correction(self._Q), method.separation)
        for _ in range(_REFINEMENTS):
            if self._is_at_its_best(best):
                break
            refined, residual = self._measured(best.X + correction(residual), method.separation)
            if not refined.residual < best.residual / 2:
                break
            best = refined
        is_as_asked = best.residual <= self._acceptable or self._rtol is None
        if best.is_solved or not is_as_asked:
            return best
        # The response to an error of the size of the residual and its rounding is about the error of X.
        signs = np.sign(irregular(self._Q.size)).reshape(self._Q.shape).astype(self._Q.real.dtype)
        error = frobenius(correction(signs * (abs(self._gate.residual(best.X, False)) + self._gate.rounding(best.X))))
        return best._replace(is_cleared=error < epsilon(self._Q.dtype) ** _LEAST_DIGITS * frobenius(best.X))

    def _measured(self, X: Array, separation: float, method: str = "Bartels-Stewart") -> tuple[DenseSolution, Array]:
        X = (X + X.conj().T) / 2 if self._hermitian else X
        residual = self._gate.residual(X, self._hermitian)
        return DenseSolution(method, X, frobenius(residual) / self._norm, self._acceptable, separation), residual

    def _over_mass(self, matrix: Array) -> Array:
        try:
            return matrix if self._E is None else np.linalg.solve(self._E, matrix)
        except la.LinAlgError:
            raise ValueError("e is singular, so the equation has no unique solution.") from None

    def _between_masses(self, matrix: Array) -> Array:
        return matrix if self._E is None else self._over_mass(self._over_mass(matrix).conj().T).conj().T


def solve_dense(session: Session, request: Request, Q: Array) -> Array:
    """Return X, with a warning if the equation is singular or its relative residual is not acceptable."""
    size = 5 * Q.itemsize * (Q.shape[0] ** 2 + Q.shape[1] ** 2)
    require_memory(size, f"The dense method for a q of shape {Q.shape} and high rank", USE_FACTORS)
    A = _entries(session, request.a, "a")
    B = _entries(session, request.b, "b")
    E = _entries(session, request.e, "e")
    with session.blas_threads(plan.lapack_needs_threads(Q.shape)):
        solution = DenseEquation(A, B, E, Q, request.controls.rtol).solve()
    session.note_method(solution.method)
    session.report(0, 0, solution.residual, Status.CONVERGED if solution.is_solved else Status.STAGNATED)
    return solution.delivered()


def acceptable_residual(rtol: float | None, dtype: DType) -> float:
    """Return the relative residual above which a solution for an array q is warned of."""
    return max(1e-8, MANY_ROUNDINGS**2 * epsilon(dtype)) if rtol is None else rtol


def _entries(session: Session, matrix: Matrix, name: str) -> Matrix:
    """Return a matrix as an array in the working precision, which stays real if it is known to be."""
    dtype = session.dtype
    if matrix is None or (isinstance(matrix, np.ndarray) and matrix.dtype == dtype):
        return matrix
    if is_explicit(matrix):
        return dense(matrix).astype(dtype if matrix.dtype.kind == "c" else dtype.char.lower(), copy=False)
    n = matrix.shape[0]
    return bind(matrix, session.space_of((n,)), dtype, name).on_rows(np.eye(n, dtype=dtype)).T
