"""The forms that preconditioners give a linear system: left, right, and flexible (Saad, 1993)."""

from typing import NamedTuple

import numpy as np

from ...aliases import DType, Rows, Small, Vector
from ...operators.products import Operator
from ...orthogonalization.basis import Basis
from ...preconditioners.polynomial import PolynomialInverse
from ...session import Session


class System(NamedTuple):
    """B d = z, where z is ``left`` times a residual, and ``right`` times the direction d corrects x. None is I."""

    B: Operator
    left: Operator | None = None
    right: Operator | None = None
    #: For a preconditioner that may change between calls: it, and room for what it makes of each basis vector.
    flexible: Operator | None = None
    directions: Rows | None = None

    def step_operator(self) -> Operator:
        """Return the map whose Krylov space a new cycle builds."""
        B, M = self.B, self.flexible
        if M is None or self.directions is None:
            return B
        rows = iter(self.directions)
        return Operator(B.space, B.dtype, lambda vector: B.source(B.space.load(M.source(vector), next(rows))))

    def direction(self, basis: Basis, weights: Small) -> Vector:
        """Return the combination of the steps' directions."""
        if self.directions is None:
            return basis.combine(weights)
        direction = np.empty_like(self.directions[0])
        self.B.space.transform(weights, self.directions[: len(weights)], direction)
        return direction


def with_polynomial(system: System, polynomial: PolynomialInverse, session: Session) -> System:
    """Put a polynomial on the right of a system. B p(B) is I - π(B), which spares a product."""
    inverse = polynomial.operator(session)
    right = inverse if system.right is None else system.right.after(inverse)
    return System(polynomial.residual.complement(system.B), system.left, right)


def system_for(A: Operator, M: Operator | None, side: str, length: int, dtype: DType) -> System:
    """Return the system with M on a given side, for a basis of this length and type."""
    if M is None:
        return System(A)
    if side == "flexible":
        return System(A, flexible=M, directions=np.empty((length, A.space.n), dtype))
    return System(M.after(A), left=M) if side == "left" else System(A.after(M), right=M)
