"""Dense equations far from singular, by Smith's squared iteration (1968): matrix products in place of Schur forms."""

import numpy as np

from ..aliases import Array
from ..rounding import epsilon


def solve_by_doubling(A: Array, B: Array | None, Q: Array, pole: float, most_doublings: int) -> Array | None:
    """Solve A X + X Bᴴ = Q, with B = A for None, or return None if the series is too slow.

    Both Hermitian parts are definite with the sign of the pole p. So the Cayley transforms S = (A + p)⁻¹(A - p) and
    T of B are contractions, and X = Σ Sᵏ X₀ Tᴴᵏ is a stable sum. Each doubling adds as many terms as there are.
    """
    left = _resolvent(A, pole)
    right = left if B is None else _resolvent(B, pole)
    X = left @ (Q / (2 * pole)) @ right.conj().T
    S = _minus_identity(left)
    T = S if B is None else _minus_identity(right)
    eps = epsilon(Q.dtype)
    for _ in range(most_doublings):
        X += S @ X @ T.conj().T
        # What is left of the series is below this times X.
        if np.vdot(S, S).real * np.vdot(T, T).real <= eps:
            return X
        S = _flushed(S @ S)
        T = S if B is None else _flushed(T @ T)
    return None


def _resolvent(A: Array, pole: float) -> Array:
    """Return 2p (A + p)⁻¹."""
    shifted = A / (2 * pole)
    shifted.flat[:: len(A) + 1] += 0.5
    return _flushed(np.linalg.inv(shifted))


def _minus_identity(matrix: Array) -> Array:
    """Turn a resolvent into its Cayley transform in place, but for a sign that cancels."""
    matrix.flat[:: len(matrix) + 1] -= 1
    return matrix


def _flushed(matrix: Array) -> Array:
    """Zero the tiny entries that decay from a band, whose subnormal products would take a hundred times as long."""
    matrix[abs(matrix) < epsilon(matrix.dtype) ** 2] = 0
    return matrix
