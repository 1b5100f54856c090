"""The judge of every solution of an equation. It reads the caller's matrices, and knows nothing of the method."""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import Array, Matrix, Rows
from ..operators.products import bind
from ..parallel.space import Space
from ..rounding import FEW_ROUNDINGS, epsilon
from ..session import Session
from .factored import Decomposed, frobenius
from .request import Request
from .sides import adjoint

#: So many random vectors give the norm of a residual to within the factor below, but once in 10¹⁰ times.
_SAMPLES = 8
SAMPLING_SLACK = 3.0


class DenseGate(NamedTuple):
    """A X + X Bᴴ = Q, or without B, A X Eᴴ + E X Aᴴ = Q, in arrays."""

    A: Array
    B: Array | None
    E: Array | None
    Q: Array

    def residual(self, X: Array, is_hermitian: bool) -> Array:
        A = self.A
        B = self.A if self.B is None else self.B
        E = self.E
        image = A @ X if E is None else A @ X @ E.conj().T
        image += image.conj().T if is_hermitian else (X if E is None else E @ X) @ B.conj().T
        return self.Q - image

    def rounding(self, X: Array) -> Array:
        """Return what one rounding of each term could leave in each entry of the residual."""
        A = abs(self.A)
        B = abs(self.A if self.B is None else self.B)
        X = abs(X)
        return epsilon(X.dtype) * (A @ X + X @ B.T if self.E is None else 2 * A @ X @ abs(self.E).T)

    def is_rounding(self, residual: float, X: Array) -> bool:
        """Tell whether the norm of a residual is no more than the size of its terms explains."""
        return residual <= FEW_ROUNDINGS / 2 * frobenius(self.rounding(X))


def low_rank_residual(session: Session, request: Request, spaces: tuple[Space, Space], X: Decomposed) -> float:
    """Estimate the relative residual of a solution in factors, less what rounding explains, from random vectors."""
    left, right = spaces
    generator = np.random.default_rng([session.ranks.rank, 0x6A7E])
    samples = generator.standard_normal((_SAMPLES, right.n)).astype(session.dtype)

    def images_of(matrix: Matrix, space: Space, name: str, rows: Rows) -> Rows:
        return rows if matrix is None else bind(matrix, space, session.dtype, name).on_rows(rows)

    def applied(first: Rows, values: Array, second: Rows) -> Rows:
        images = np.zeros((_SAMPLES, left.n), session.dtype)
        if len(values):
            left.transform(right.inner(second, samples).T * values, first, images)
        return images

    if isinstance(request.q, tuple):
        C1, C2 = (np.ascontiguousarray(factor.T, session.dtype) for factor in request.q)
        given = applied(C1, np.ones(len(C1)), C2)
        given_terms = sum(left.norm(one) * right.norm(other) for one, other in zip(C1, C2, strict=True))
    else:
        given = np.ascontiguousarray((request.q @ samples.T).T, session.dtype)
        given_terms = 0.0
    B = request.a if request.b is None else adjoint(request.b, "b")
    first = images_of(request.a, left, "a", applied(X.left, X.values, images_of(request.e, right, "e", X.right)))
    second = images_of(request.e, left, "e", applied(X.left, X.values, images_of(B, right, "b", X.right)))
    size, residual, *terms = (_norm(left, rows) for rows in (given, given - first - second, first, second))
    sizes = 4 * FEW_ROUNDINGS * sum(terms) + math.sqrt(_SAMPLES) * given_terms
    rounding = FEW_ROUNDINGS * epsilon(session.dtype) * sizes
    excess = max(residual - rounding, 0) if math.isfinite(residual) else math.inf
    return excess / size if size else excess


def _norm(space: Space, rows: Rows) -> float:
    return math.hypot(*map(space.norm, rows))
