"""The left side of a bidiagonalization: the vectors U in A V = U B, and the small matrix B."""

import math

import numpy as np

from ..aliases import Small, Vector
from ..operators.products import Operator
from ..orthogonalization.basis import Basis
from ..orthogonalization.helpers.factors import scaled_condition
from ..orthogonalization.registry import safer
from ..validation import double

# The true inner products of a basis carry the square of its condition number in rounding errors.
_MAX_CONDITION = 10.0


class OneSided:
    """Only the last left vector, from the two-term recurrence (Simon and Zha, 2000).

    The left vectors lose orthogonality as B becomes ill-conditioned. As long as the right ones are orthonormal,
    B still belongs to a matrix within rounding of A, so its large values and right vectors do not suffer.
    """

    def __init__(self, matrix: Operator, length: int) -> None:
        self._matrix = matrix
        self._B = np.zeros((length, length))
        self._last = np.zeros(matrix.space.n, matrix.dtype)
        self._reciprocal = 0.0
        self._after_restart: Vector | None = None
        limits = np.finfo(matrix.dtype)
        self._least_squares = float(limits.tiny / limits.eps)

    def advance(self, step: int, vector: Vector, beta: float) -> Vector:
        """Add the left vector that goes with a right one, and return Aᴴ times it, up to the span of V."""
        source = vector
        if self._after_restart is not None:
            source = self._after_restart
            beta = 0.0
            self._after_restart = None
        elif step:
            self._B[step - 1, step] = beta
        self._last *= -beta * self._reciprocal
        self._last += self._matrix(source)
        squares = float(self._matrix.space.ranks.sum(np.asarray(np.vdot(self._last, self._last).real)))
        if not math.isfinite(squares):
            raise ValueError("A product with A overflowed.")
        self._B[step, step] = alpha = math.sqrt(squares)
        self._reciprocal = 1 / alpha if squares > self._least_squares else 0.0
        image = self._matrix.H(self._last)
        image *= self._reciprocal
        image -= alpha * vector
        return image

    def projection(self, steps: int) -> tuple[Small, float]:
        return self._B[:steps, :steps], 1.0

    def restart(self, left: Small, values: Small, couplings: Small, right: Basis) -> bool:
        kept = len(values)
        self._B[...] = 0
        self._B[:kept, : kept + 1] = np.column_stack([np.diag(values), couplings])
        # A left Ritz vector is the image of its right one over its value, so it can be subtracted before the product.
        weights = np.zeros(right.size)
        weights[-1] = 1
        weights[-1 - kept : -1] = np.where(values > 0, -couplings / values, 0)
        self._after_restart = right.combine(weights)
        return True


class Orthogonalized:
    """All left vectors, in a basis W of any strategy: A V = W C, and W R⁻¹ is orthonormal."""

    def __init__(self, matrix: Operator, basis: Basis) -> None:
        self._matrix, self._basis = matrix, basis
        self._C = np.zeros((basis.capacity, basis.capacity), double(matrix.dtype))
        self._factor = np.empty((0, 0))
        self._couplings = np.empty(0)

    def advance(self, step: int, vector: Vector, beta: float) -> Vector:
        column = self._basis.append(self._matrix(vector))
        self._C[: len(column), step] = column
        if not column[-1]:
            self._basis.append_random()
        return self._matrix.H(self._basis.vector(self._basis.size - 1))

    def projection(self, steps: int) -> tuple[Small, float] | None:
        """Return B for orthonormal U, and what the last left vector is divided by in it. None asks for `fall_back`."""
        factor = self._basis.true_factor() if self._basis.size == steps else None
        if factor is None or scaled_condition(factor) > _MAX_CONDITION:
            return None
        self._factor = factor
        # The other entries are rounding errors, which would keep the residuals of small triplets from falling.
        B = np.triu(np.tril(factor @ self._C[:steps, :steps], 1))
        kept = len(self._couplings)
        B[:kept, :kept] = np.diag(B.diagonal()[:kept])
        B[:kept, kept] = self._couplings.conj()
        return B, float(factor[-1, -1].real)

    def restart(self, left: Small, values: Small, couplings: Small, right: Basis) -> bool:
        """Keep some left Ritz vectors, after the right basis has kept theirs; or decline, and ask for `fall_back`."""
        self._C[...] = 0
        self._couplings = couplings
        np.fill_diagonal(self._C[: len(values), : len(values)], values)
        return self._basis.compress(np.linalg.solve(self._factor, left))

    def fall_back(self) -> None:
        """Drop all vectors, and go on in a safer basis."""
        successor = safer(self._basis)
        if successor is None:
            raise np.linalg.LinAlgError("The left singular vectors cannot be kept independent.")
        self._basis = successor
        self._C[...] = 0
        self._couplings = np.empty(0)


LeftSide = OneSided | Orthogonalized
