"""Preconditioning by the residual polynomial of GMRES (Loe and Morgan, 2022).

With π(z) = 1 - z p(z), p(B) is the approximate inverse that a short cycle has found. It needs products only.
"""

from typing import NamedTuple

from ..krylov.arnoldi import Arnoldi
from ..operators.products import Operator
from ..operators.residual_polynomial import ResidualPolynomial
from ..operators.traits import Traits
from ..session import Session
from . import plan
from .protocol import Estimate


class PolynomialInverse(NamedTuple):
    """p(B), by its residual polynomial π."""

    residual: ResidualPolynomial
    B: Operator

    @property
    def name(self) -> str:
        return f"a polynomial of degree {self.residual.degree}"

    def operator(self, session: Session) -> Operator:
        return self.residual.inverse(self.B)


class Polynomial(NamedTuple):
    """The recipe for an operator with some traits. Building overwrites the basis that it is lent."""

    traits: Traits
    B: Operator
    arnoldi: Arnoldi
    degree: int

    def forecast(self) -> Estimate:
        return plan.of_polynomial(self.traits, self.degree, self.B.dtype)

    def build(self, session: Session) -> PolynomialInverse:
        """Take as many of the steps as give a stable polynomial.

        They start from a random vector. A residual may lack parts of the spectrum, where its polynomial would be huge.
        """
        arnoldi = self.arnoldi
        arnoldi.operator = self.B
        arnoldi.start([session.space.random(session.generator(), session.dtype)])
        arnoldi.expand(self.degree)
        hessenberg = arnoldi.projection(arnoldi.basis.factor())
        steps = arnoldi.steps
        while not (residual := ResidualPolynomial.of_cycle(hessenberg[: steps + 1, :steps], session.dtype)).is_stable:
            steps -= 1
        return PolynomialInverse(residual, self.B)
