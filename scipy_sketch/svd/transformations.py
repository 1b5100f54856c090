"""The map that is bidiagonalized: the matrix itself, or a function of it that has its right singular vectors."""

import math

import numpy as np

from ..aliases import Reals, Vector
from ..operators.chebyshev import ChebyshevPolynomial
from ..operators.products import Operator
from ..parallel.space import is_safe_norm, power_of_two

# The last wanted value is mapped to the cosh of this. Nearer to the damped ones, its residual would tell too little.
_CLEARANCE = 0.7


class Plain:
    """The caller's matrix, divided by a power of two ``scale`` such that AᴴA neither overflows nor underflows."""

    #: A singular value s of the map need be known only to this times s².
    uncertainty = 0.0

    def __init__(self, operator: Operator, scale: float) -> None:
        self.operator, self.scale = operator, scale

    @classmethod
    def normalized(cls, A: Operator, random: Vector) -> "Plain":
        """Choose the scale from the image of a random vector."""
        norm = A.space.norm(A(random * (1 / A.domain.dimension))) * A.domain.dimension**0.5
        if not math.isfinite(norm):
            raise ValueError("A contains NaN or inf.")
        if not norm or is_safe_norm(norm * norm, A.dtype):
            return cls(A, 1.0)
        factor = 1 / power_of_two(norm, A.dtype)
        adjoint = Operator(A.domain, A.dtype, lambda long: A.H(long) * factor, fresh=True)
        return cls(Operator(A.space, A.dtype, lambda x: A(x * factor), fresh=True, adjoint=adjoint), 1 / factor)

    def singular_values(self, values: Reals) -> Reals:
        """Return the singular values of the caller's matrix that some of this map stand for."""
        return self.scale * values


class FilteredGram(Plain):
    """A Chebyshev polynomial of AᴴA, whose largest values stand for the wanted ones and are far better separated."""

    def __init__(self, plain: Plain, polynomial: ChebyshevPolynomial) -> None:
        A = plain.operator
        product = polynomial.of(A.H.after(A))
        adjoint = polynomial.of(A.H.after(A))
        super().__init__(Operator(A.domain, A.dtype, product, fresh=True, adjoint=adjoint), plain.scale)
        self._polynomial = polynomial

    def singular_values(self, values: Reals) -> Reals:
        return self.scale * np.sqrt(np.maximum(self._polynomial.preimages(values), 0))


def filter_up_to(far: float, last: float, degree: int) -> ChebyshevPolynomial:
    """Return the polynomial that damps the singular values from the unwanted end to a little short of ``last``."""
    edge = far**2 + 2 * (last**2 - far**2) / (1 + math.cosh(_CLEARANCE / degree))
    return ChebyshevPolynomial(far**2, edge, degree)
