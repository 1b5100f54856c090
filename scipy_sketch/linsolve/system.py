"""The forms that preconditioners give a linear system."""

import numpy as np
import scipy.sparse as sp

from ..aliases import DType, Matrix, Rows, Small, Vector
from ..operators.products import Operator, bind
from ..orthogonalization.basis import Basis
from ..parallel.space import Source, Space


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


class _Scaling(Operator):
    """A diagonal matrix, as Jacobi's preconditioner is. After another product it shares that one's fork."""

    def __init__(self, space: Space, diagonal: Vector) -> None:
        super().__init__(space, diagonal.dtype, lambda vector: diagonal * vector, fresh=True)
        self._diagonal = diagonal

    def after(self, first: Operator) -> Operator:
        diagonal, blocks = self._diagonal, self.space.blocks

        def product(vector: Vector) -> Source:
            image = first.source(vector)
            if callable(image):
                return lambda index: diagonal[blocks[index]] * image(index)
            return np.multiply(diagonal, image, dtype=diagonal.dtype)

        return Operator(self.space, self.dtype, product, fresh=True)


def bind_preconditioner(M: Matrix, space: Space, dtype: DType) -> Operator:
    """Do what `bind` does, with a faster product if M is diagonal."""
    bound, rows = bind(M, space, dtype, "M"), M.shape[0]
    if (
        sp.issparse(M)
        and M.nnz == rows
        and (np.diff(M.indptr) == 1).all()
        and (M.indices[:rows] == np.arange(rows)).all()
    ):
        return _Scaling(space, M.data[:rows].astype(dtype, copy=False))
    return bound


def system_for(A: Operator, M: Operator | None, side: str, length: int, dtype: DType) -> System:
    """Return the system with M on a given side, for a basis of this length and type."""
    if M is not None and side == "flexible":
        return FlexibleSystem(A, M, length, dtype)
    return System(A) if M is None else (LeftSystem if side == "left" else RightSystem)(A, M)
