"""The preconditioners, the deflation and the basis that an attempt stands for."""

import math

import numpy as np

from ...aliases import Small, Vector
from ...krylov.arnoldi import Arnoldi
from ...operators.products import Operator
from ...operators.residual_polynomial import ResidualPolynomial
from ...orthogonalization.basis import Purpose
from ...preconditioners.polynomial import Polynomial, PolynomialInverse
from ...rounding import epsilon
from ...session import Session
from ..gate import Equation, Iterate
from .deflation import Deflation
from .plan import Attempt, Built, directions_for
from .system import System, system_for, with_polynomial


class Workspace:
    """What the cycles of a solve work with. All its right-hand sides share it."""

    def __init__(self, session: Session, A: Operator, M: Operator | None, attempt: Attempt) -> None:
        self._session, self._A, self._M = session, A, M
        self.attempt = attempt._replace(degrees=(), kept=0)
        #: The system with the caller's preconditioner, and with the polynomials too.
        self.base = self.system = system_for(A, M, attempt.side, attempt.length, attempt.basis_dtype)
        self.arnoldi = self._new_arnoldi(attempt)
        #: Each is fitted to the operator that the one before gives. The attempt says how many are in use.
        self.polynomials: list[ResidualPolynomial] = []
        self.deflation = Deflation(A.space, A.dtype)
        #: The polynomials of the system that the deflated images belong to.
        self.levels_deflated = 0
        self.space = A.space
        #: Of all projections of the present system.
        self.largest_entry = 0.0
        #: The right-hand sides that it has served, in this call and in earlier ones with the same matrix.
        self.solves = 0
        self._earlier_products = 0
        self.products_per_step = 1
        self._unused = Deflation(A.space, A.dtype)
        self._last_right_side: tuple[Vector, Vector] | None = None

    @property
    def products(self) -> int:
        """The products with A that count against the present right-hand side."""
        return self._A.count - self._earlier_products

    @property
    def deflates(self) -> bool:
        return self._deflation.size > 0

    @property
    def is_accelerated(self) -> bool:
        return bool(self.attempt.degrees) or self.deflates

    def follow(self, attempt: Attempt) -> None:
        """Change to an attempt, between two cycles."""
        old = self.attempt
        self.attempt = attempt
        reshaped = (attempt.length, attempt.side) != (old.length, old.side)
        if reshaped:
            # The new attempt counts on the memory of the old basis.
            del self.arnoldi, self.base, self.system
        if attempt.side != old.side:
            self.deflation = Deflation(self.space, self._A.dtype)
            self._last_right_side = None
        if attempt.kept:
            self._make_room(attempt.kept, keep=len(attempt.degrees) == self.levels_deflated)
        if reshaped:
            self.base = system_for(self._A, self._M, attempt.side, attempt.length, attempt.basis_dtype)
            self.arnoldi = self._new_arnoldi(attempt)
        if reshaped or attempt.degrees != old.degrees:
            self.system = self._with_polynomials(attempt)
            self.largest_entry = 0.0
            self.products_per_step = math.prod(each.degree or 1 for each in self.polynomials[: len(attempt.degrees)])

    def restart_count(self) -> None:
        """Count `products` from here on."""
        self._earlier_products = self._A.count

    def right_side(self, iterate: Iterate) -> Vector:
        """Return the residual as the cycles see it. Asking twice before a cycle costs nothing."""
        if self.system.left is None:
            return iterate.residual
        if self._last_right_side is None or self._last_right_side[0] is not iterate.residual:
            self._last_right_side = iterate.residual, self.system.left(iterate.residual)
        return self._last_right_side[1]

    def begin(self, start: Iterate) -> tuple[Small, float]:
        """Start a cycle. Return the coefficient of its first vector, if it has one, and the norm of the right side."""
        self.arnoldi.operator, first = self._deflation.begin(self.system.step_operator(), self.right_side(start))
        coefficients = self.arnoldi.start([first])
        self._last_right_side = None
        return coefficients, math.hypot(*abs(coefficients).flat, *abs(self._deflation.first_coefficients))

    def advance(self, equation: Equation, start: Iterate, weights: Small) -> Iterate:
        """Return the iterate that these weights of the basis stand for."""
        # The basis may be in single precision, which the scale of the weights could overflow.
        scale = float(abs(weights).max(initial=0)) or 1.0
        space = self.space
        if not math.isfinite(scale):
            return start._replace(norm=math.inf)
        weights = weights / scale
        direction = self.system.direction(self.arnoldi.basis, weights) if len(weights) else np.zeros_like(start.x)
        direction = self._deflation.complete(direction, weights, scale)
        direction = direction if self.system.right is None else self.system.right(direction)
        return equation.iterate(space.add(start.x, direction, scale, out=np.empty_like(start.x)))

    def update_directions(self, room: int) -> None:
        """Keep some of the slowest directions of the cycle that has just ended, in storage for ``room`` of them."""
        self._make_room(room, keep=bool(self.attempt.kept))
        wanted = min(room, self.deflation.size + directions_for(self.arnoldi.steps))
        if wanted and self.arnoldi.steps:
            self.deflation.update(self.arnoldi, self.system.directions, wanted)
        self.attempt = self.attempt._replace(kept=room)

    def preconditioner_varies(self, iterate: Iterate) -> bool:
        """Test whether M is additive, on a residual and a random vector."""
        assert self._M is not None
        space, dtype, M = self.space, self._A.dtype, self._M
        first = iterate.residual / iterate.norm
        second = space.random(self._session.generator(), dtype)
        second /= space.norm(second)
        defect = M(first + second)
        size = 0.0
        for part in (first, second):
            image = M(part)
            defect = space.add(defect, image, -1.0, out=np.empty_like(image))
            size = size + space.norm(image)
        return space.norm(defect) > epsilon(dtype) ** (1 / 3) * size

    def describe(self, name: str, built: Built | None) -> str:
        """Say what a cycle does now, for `History.plan`."""
        degrees = " x ".join(str(each.degree) for each in self.polynomials[: len(self.attempt.degrees)])
        parts = [built.name] if built and built.name else []
        parts += [f"a polynomial of degree {degrees}"] if degrees else []
        parts += ["deflation"] if self.deflates else []
        cycle = f"{'' if self.system.directions is None else 'flexible '}{name}({self.attempt.length})"
        return f"{cycle} with {' and '.join(parts)}" if parts else cycle

    @property
    def _deflation(self) -> Deflation:
        return self.deflation if self.attempt.kept else self._unused

    def _make_room(self, room: int, keep: bool) -> None:
        if not keep:
            self.deflation.size = 0
            self.levels_deflated = len(self.attempt.degrees)
        self.deflation.reserve(room)

    def _new_arnoldi(self, attempt: Attempt) -> Arnoldi:
        basis = self._session.basis(attempt.length + 1, Purpose.RESIDUAL, dtype=attempt.basis_dtype)
        return Arnoldi(self.base.B, basis)

    def _with_polynomials(self, attempt: Attempt) -> System:
        system = self.base
        for level, degree in enumerate(attempt.degrees):
            if level == len(self.polynomials):
                recipe = Polynomial(self._session.traits, system.B, self.arnoldi, degree)
                self.polynomials.append(recipe.build(self._session).residual)
            system = with_polynomial(system, PolynomialInverse(self.polynomials[level], system.B), self._session)
        return system
