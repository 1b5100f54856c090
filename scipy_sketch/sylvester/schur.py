"""Dense equations, by the method of Bartels and Stewart (1972), blocked as by Jonsson and Kågström (2002).

Only unitary changes of basis and substitution take part, so the residual is a few roundings of its terms.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Array
from ..rounding import epsilon
from .factored import equals_adjoint

#: Up to this order LAPACK's unblocked routines are the faster, and need no more than the least workspace.
_LEAF = 64


class SchurForm(NamedTuple):
    """A = U T Uᴴ. T is triangular but for 2 x 2 blocks if A is real, and diagonal if A is Hermitian."""

    T: Array
    U: Array
    eigenvalues: Array
    largest: float
    is_diagonal: bool


def schur_form(A: Array) -> SchurForm:
    """Reduce a matrix by a unitary similarity."""
    if equals_adjoint(A):
        eigenvalues, U = np.linalg.eigh(A)
        return SchurForm(np.diag(eigenvalues.astype(A.dtype)), U, eigenvalues, float(abs(eigenvalues).max()), True)
    gees = la.get_lapack_funcs("gees", (A,))
    workspace = 3 * len(A) if len(A) <= _LEAF else int(gees(_unsorted, A, lwork=-1)[-2][0].real)
    T, _, *parts, U, _, info = gees(_unsorted, A, lwork=workspace)
    if info:
        raise la.LinAlgError("The QR algorithm did not converge to a Schur form.")
    return SchurForm(T, U, parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0], float(abs(T).max()), False)


class BartelsStewart:
    """Solves A X + X Bᴴ = Q, with B = A for None.

    Attributes
    ----------
    forms : pair of SchurForm
        Those of A and B.
    separation : float
        The least magnitude of a sum of eigenvalues, relative to the size of the matrices.
    """

    def __init__(self, A: Array, B: Array | None) -> None:
        self._dtype = A.dtype if B is None else np.promote_types(A.dtype, B.dtype)
        left = schur_form(A.astype(self._dtype, copy=False))
        right = left if B is None else schur_form(B.astype(self._dtype, copy=False))
        self.forms = left, right
        self._scale = max(left.largest, right.largest) or 1.0
        self._sums = left.eigenvalues[:, None] + right.eigenvalues.conj()
        self.separation = float(abs(self._sums).min()) / self._scale

    def solve(self, Q: Array) -> Array:
        """Return X. Sums of eigenvalues that are below rounding are raised to it."""
        left, right = self.forms
        F = left.U.conj().T @ (Q / self._scale) @ right.U
        if left.is_diagonal and right.is_diagonal:
            F /= np.copysign(np.maximum(abs(self._sums) / self._scale, epsilon(self._dtype)), self._sums)
        else:
            # Real Schur forms have 2 x 2 blocks, which the complex routine would not see.
            for part in [F.real, F.imag] if F.dtype.kind != self._dtype.kind else [F]:
                _solve_triangular(left.T / self._scale, right.T / self._scale, part)
        return left.U @ F @ right.U.conj().T


def _unsorted(*eigenvalue: complex) -> None:
    """Stand in for the selection that LAPACK asks for even if it does not sort."""


def _solve_triangular(S: Array, T: Array, F: Array) -> None:
    """Overwrite F with Y, S Y + Y Tᴴ = F. Halving moves the work of LAPACK's unblocked routine into products."""
    if max(F.shape) <= _LEAF:
        Y, scale, _ = la.get_lapack_funcs("trsyl", (S,))(S, T, F, tranb="C")
        F[...] = Y if scale == 1 else Y / scale
    elif len(S) >= len(T):
        cut = _middle(S)
        _solve_triangular(S[cut:, cut:], T, F[cut:])
        F[:cut] -= S[:cut, cut:] @ F[cut:]
        _solve_triangular(S[:cut, :cut], T, F[:cut])
    else:
        cut = _middle(T)
        _solve_triangular(S, T[cut:, cut:], F[:, cut:])
        F[:, :cut] -= F[:, cut:] @ T[:cut, cut:].conj().T
        _solve_triangular(S, T[:cut, :cut], F[:, :cut])


def _middle(T: Array) -> int:
    cut = len(T) // 2
    return cut + 1 if T[cut, cut - 1] else cut
