"""Preconditioning by the residual polynomial of GMRES."""

from ..aliases import DType, Vector
from ..krylov.arnoldi import Arnoldi
from ..operators.products import Operator
from ..operators.residual_polynomial import ResidualPolynomial
from ..session import Session
from .system import System


class PolynomialSystem(System):
    """B p(B) d = z, on top of a system that may itself have a polynomial. The residual stays that of B.

    The steps use ``for_steps``, which is B or a copy in lower precision. Rounding errors there are those of
    B p(B), which is well conditioned, and a restart corrects them.
    """

    def __init__(self, inner: System, polynomial: ResidualPolynomial, for_steps: Operator) -> None:
        super().__init__(polynomial.complement(for_steps))
        self._inner, self._inverse = inner, polynomial.inverse(inner.B)

    def right_side(self, residual: Vector) -> Vector:
        return self._inner.right_side(residual)

    def correction(self, direction: Vector) -> Vector:
        return self._inner.correction(self._inverse(direction))


def fit_polynomial(session: Session, system: System, arnoldi: Arnoldi, degree: int, dtype: DType) -> ResidualPolynomial:
    """Return the polynomial of a short cycle, or of as many steps as give a stable one. It overwrites the basis.

    It starts from a random vector. A residual may lack parts of the spectrum, where its polynomial would be huge.
    """
    arnoldi.operator = system.B
    arnoldi.start([session.space.random(session.generator(), session.dtype)])
    arnoldi.expand(degree)
    hessenberg, steps = arnoldi.projection(arnoldi.basis.factor()), arnoldi.steps
    while not (polynomial := ResidualPolynomial.of_cycle(hessenberg[: steps + 1, :steps], dtype)).is_stable:
        steps -= 1
    return polynomial
