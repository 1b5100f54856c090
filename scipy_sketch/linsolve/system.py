"""A linear system with its preconditioner, as a Krylov method sees it."""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import DType, Small, Vector
from ..krylov.arnoldi import Arnoldi
from ..operators.products import Operator
from ..parallel.space import Source


class Iterate(NamedTuple):
    """An approximate solution with its true residual."""

    x: Vector
    residual: Vector
    norm: float


class System:
    """A x = b without a preconditioner."""

    def __init__(self, A: Operator, b: Vector) -> None:
        self.A, self.b, self.space = A, b, A.space
        #: The map whose Krylov space is built.
        self.operator = A

    def iterate(self, x: Vector) -> Iterate:
        """Attach the true residual to x."""
        residual = self.A(x)
        self.space.add(self.b, residual, -1.0, out=residual)
        return Iterate(x, residual, self.space.norm(residual))

    def first_vector(self, residual: Vector) -> Source:
        """Return the vector that starts a cycle."""
        return residual

    def advance(self, start: Iterate, arnoldi: Arnoldi, weights: Small) -> Iterate:
        """Return the iterate that these weights of the basis stand for."""
        # The basis may be in single precision, which the scale of the weights could overflow.
        scale = float(abs(weights).max()) or 1.0
        if not math.isfinite(scale):
            return Iterate(start.x, start.residual, math.inf)
        correction = self._correction(arnoldi, weights / scale)
        return self.iterate(self.space.add(start.x, correction, scale, out=np.empty_like(start.x)))

    def _correction(self, arnoldi: Arnoldi, weights: Small) -> Vector:
        return arnoldi.basis.combine(weights)


class LeftSystem(System):
    """M A x = M b."""

    def __init__(self, A: Operator, b: Vector, M: Operator) -> None:
        super().__init__(A, b)
        self.M, self.operator = M, M.after(A)

    def first_vector(self, residual: Vector) -> Source:
        return self.M.source(residual)


class RightSystem(System):
    """A M u = b, with x = M u."""

    def __init__(self, A: Operator, b: Vector, M: Operator) -> None:
        super().__init__(A, b)
        self.M, self.operator = M, A.after(M)

    def _correction(self, arnoldi: Arnoldi, weights: Small) -> Vector:
        return self.M(arnoldi.basis.combine(weights))


class FlexibleSystem(System):
    """Right preconditioning that keeps every preconditioned vector, so that M may change between calls."""

    def __init__(self, A: Operator, b: Vector, M: Operator, restart: int, dtype: DType) -> None:
        super().__init__(A, b)
        self.M, self.operator = M, Operator(A.space, A.dtype, self._product)
        self._directions, self._count = np.empty((restart, A.space.n), dtype), 0

    def first_vector(self, residual: Vector) -> Source:
        self._count = 0
        return residual

    def _product(self, vector: Vector) -> Source:
        self._count += 1
        return self.A.source(self.space.load(self.M.source(vector), self._directions[self._count - 1]))

    def _correction(self, arnoldi: Arnoldi, weights: Small) -> Vector:
        correction = np.empty(self.space.n, self._directions.dtype)
        self.space.transform(weights, self._directions[: len(weights)], correction)
        return correction


def system_for(A: Operator, b: Vector, M: Operator | None, side: str, restart: int, dtype: DType) -> System:
    """Return the system with M on a given side, for a basis of this length and type."""
    if M is not None and side == "flexible":
        return FlexibleSystem(A, b, M, restart, dtype)
    return System(A, b) if M is None else (LeftSystem if side == "left" else RightSystem)(A, b, M)
