"""Preconditioning by the residual polynomial of GMRES (Loe and Morgan, 2022).

With π(z) = 1 - z p(z), the cycles solve B p(B) d = z, and p(B) d is the correction. Its residual is that of d, so
estimates keep their meaning.
"""

from ..krylov.arnoldi import Arnoldi
from ..operators.residual_polynomial import ResidualPolynomial
from ..session import Session
from .system import System


def with_polynomial(system: System, polynomial: ResidualPolynomial) -> System:
    """Put a polynomial on top of a system, which may have one already."""
    inverse = polynomial.inverse(system.B)
    right = inverse if system.right is None else system.right.after(inverse)
    return System(polynomial.complement(system.B), system.left, right)


def fit_polynomial(session: Session, system: System, arnoldi: Arnoldi, degree: int) -> ResidualPolynomial:
    """Return the polynomial of a short cycle, or of as many steps as give a stable one. It overwrites the basis.

    It starts from a random vector. A residual may lack parts of the spectrum, where its polynomial would be huge.
    """
    arnoldi.operator = system.B
    arnoldi.start([session.space.random(session.generator(), session.dtype)])
    arnoldi.expand(degree)
    hessenberg = arnoldi.projection(arnoldi.basis.factor())
    steps = arnoldi.steps
    while not (polynomial := ResidualPolynomial.of_cycle(hessenberg[: steps + 1, :steps], session.dtype)).is_stable:
        steps -= 1
    return polynomial
