"""Dense equations, by the method of Bartels and Stewart."""

import numpy as np
import scipy.linalg as la

from ..aliases import Array

_LEAF = 64


def bartels_stewart(A: Array, B: Array | None, Q: Array) -> tuple[Array, float]:
    """Solve A X + X Bᴴ = Q, with B = A for None.

    Also return the least magnitude of a sum of eigenvalues, relative to the size of the matrices.
    """
    dtype = A.dtype if B is None else np.result_type(A, B)
    S, U = la.schur(A.astype(dtype), check_finite=False)
    T, V = (S, U) if B is None else la.schur(B.astype(dtype), check_finite=False)
    scale = max(abs(S).max(), abs(T).max()) or 1.0
    separation = abs(_eigenvalues(S)[:, None] + _eigenvalues(T).conj()).min() / scale
    F = U.conj().T @ (Q / scale) @ V
    # Real Schur forms have 2 x 2 blocks, which the complex routine would not see.
    for part in [F.real, F.imag] if F.dtype.kind != dtype.kind else [F]:
        _solve_triangular(S / scale, T / scale, part)
    return U @ F @ V.conj().T, float(separation)


def _eigenvalues(T: Array) -> Array:
    heights = np.sqrt(abs(T.diagonal(-1))) * np.sqrt(abs(T.diagonal(1)))
    return T.diagonal() + 1j * (np.append(heights, 0) - np.append(0, heights))


def _solve_triangular(S: Array, T: Array, F: Array) -> None:
    """Overwrite F with Y, S Y + Y Tᴴ = F. Halving moves the work of LAPACK's unblocked routine into products."""
    if max(F.shape) <= _LEAF:
        Y, scale, _ = la.get_lapack_funcs("trsyl", (S,))(S, T, F, tranb="C")
        F[...] = Y / scale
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
