"""The forms that preconditioners give a linear system: left, right, and flexible (Saad, 1993)."""

import numpy as np

from ..aliases import DType, Rows, Small, Vector
from ..operators.products import Operator
from ..orthogonalization.basis import Basis
from ..parallel.space import Source


class System:
    """B d = z, where z comes from a residual and the direction d gives a correction of x. Here B is A itself.

    Attributes
    ----------
    B : Operator
        The linear map from directions to residuals.
    directions : ndarray or None
        The direction of each step as a row, unless that is the vector of the basis.
    """

    def __init__(self, B: Operator) -> None:
        self.B, self.space = B, B.space
        self.directions: Rows | None = None

    def right_side(self, residual: Vector) -> Vector:
        """Return z."""
        return residual

    def step_operator(self) -> Operator:
        """Return the map whose Krylov space a new cycle builds."""
        return self.B

    def direction(self, basis: Basis, weights: Small) -> Vector:
        """Return the combination of the steps' directions."""
        return basis.combine(weights)

    def correction(self, direction: Vector) -> Vector:
        """Return the change of x."""
        return direction


class LeftSystem(System):
    """M A d = M r."""

    def __init__(self, A: Operator, M: Operator) -> None:
        super().__init__(M.after(A))
        self._M = M

    def right_side(self, residual: Vector) -> Vector:
        return self._M(residual)


class RightSystem(System):
    """A M d = r, and x changes by M d."""

    def __init__(self, A: Operator, M: Operator) -> None:
        super().__init__(A.after(M))
        self._M = M

    def correction(self, direction: Vector) -> Vector:
        return self._M(direction)


class FlexibleSystem(System):
    """Right preconditioning that keeps every preconditioned vector, so that M may change between calls."""

    directions: Rows

    def __init__(self, A: Operator, M: Operator, length: int, dtype: DType) -> None:
        super().__init__(A)
        self._M, self.directions = M, np.empty((length, A.space.n), dtype)

    def step_operator(self) -> Operator:
        rows = iter(self.directions)

        def product(vector: Vector) -> Source:
            return self.B.source(self.space.load(self._M.source(vector), next(rows)))

        return Operator(self.space, self.B.dtype, product)

    def direction(self, basis: Basis, weights: Small) -> Vector:
        direction = np.empty(self.space.n, self.directions.dtype)
        self.space.transform(weights, self.directions[: len(weights)], direction)
        return direction


def system_for(A: Operator, M: Operator | None, side: str, length: int, dtype: DType) -> System:
    """Return the system with M on a given side, for a basis of this length and type."""
    if M is not None and side == "flexible":
        return FlexibleSystem(A, M, length, dtype)
    return System(A) if M is None else (LeftSystem if side == "left" else RightSystem)(A, M)
