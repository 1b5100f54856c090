"""Short recurrences for Hermitian systems: CG (Hestenes and Stiefel, 1952) and MINRES (Paige and Saunders, 1975).

Each adds to x, overwrites the residual, and yields after every step the norm that the recurrence gives the residual.
Rounding errors can part that from the true one, so it only steers. They end when they cannot take another step.
"""

import cmath
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg as la

from ..aliases import Vector
from ..krylov.lanczos import lanczos
from ..operators.products import Operator
from ..parallel import kernels
from ..rounding import epsilon


def conjugate_gradients(
    A: Operator, M: Operator | None, residual: Vector, x: Vector, needs_definite: bool = False
) -> Iterator[float]:
    """Minimize the energy of the error. If it ``needs_definite`` A, it ends when that shows both signs."""
    space = A.space
    number = complex if x.dtype.kind == "c" else float
    direction = np.zeros_like(x)
    square = space.norm(residual) ** 2
    earlier: complex = math.inf
    length: complex = 0.0

    def advance(index: int) -> Any:
        block = space.blocks[index]
        part = residual[block]
        kernels.add_multiple(part, -length, image[block], len(space.blocks) > 1)
        kernels.add_multiple(x[block], length, direction[block], len(space.blocks) > 1)
        return np.vdot(part, part)

    while True:
        preconditioned, form = (residual, square) if M is None else _image_and_form(M, residual)
        product = number(form)
        space.add(preconditioned, direction, product / earlier, out=direction)
        del preconditioned
        image, form = _image_and_form(A, direction)
        curvature = number(form)
        if not (product and curvature) or (needs_definite and (product / curvature * length).real < 0):
            return
        length = product / curvature
        if not cmath.isfinite(length):
            return
        earlier = product
        square = float(abs(space.total(space.each(advance))))
        yield math.sqrt(square)


def minimal_residuals(A: Operator, M: Operator | None, residual: Vector, x: Vector) -> Iterator[float]:
    """Minimize the residual in the norm of M, which raises LinAlgError if it is not definite.

    It ends at a least-squares solution, where the residual is a null vector to half the digits. Further steps would
    only add a huge multiple of that to x.
    """
    space = A.space
    null = math.sqrt(epsilon(x.dtype))
    older, old = np.zeros_like(x), np.zeros_like(x)
    cosine = cosine_before = 1.0
    sine = sine_before = above = largest = 0.0
    remainder = None
    for diagonal, below, basis, following in lanczos(A, residual.copy(), M, preconditions=True):
        if remainder is None:
            remainder = space.inner(basis[None], residual[None]).item().real
        if math.isnan(below):
            break
        # The two last rotations act on the new column of the tridiagonal matrix, and a new one clears it.
        far = sine_before * above
        near = cosine * cosine_before * above + sine * diagonal
        pivot = cosine * diagonal - sine * cosine_before * above
        largest = max(largest, abs(diagonal), below)
        if not math.hypot(pivot, cosine * below) > null * largest:
            return
        radius = math.hypot(pivot, below)
        cosine_before, sine_before, above = cosine, sine, below
        cosine, sine = pivot / radius, below / radius

        space.add(basis, older, -far, out=older)
        older -= near * old
        older /= radius
        older, old = old, older
        x += cosine * remainder * old
        remainder *= -sine
        if M is not None:
            space.add(cosine * remainder * following, residual, sine**2, out=residual)
        yield abs(remainder) if M is None else space.norm(residual)
        if not below:
            return
    if M is not None:
        raise la.LinAlgError("M is an indefinite preconditioner, but MINRES needs a positive definite one.")


def _image_and_form(operator: Operator, vector: Vector) -> tuple[Vector, Any]:
    """Return the image of a vector and their inner product, in one fork."""
    space = operator.space
    if len(space.blocks) == 1:
        image = operator(vector)
        return image, space.ranks.sum(np.asarray(np.vdot(vector, image)))
    image = np.empty_like(vector)
    parts: dict[int, Any] = {}

    def consume(block: slice, piece: Vector) -> None:
        image[block] = piece
        parts[block.start] = np.vdot(vector[block], piece)

    operator.stream(vector, consume)
    return image, space.total([parts[start] for start in sorted(parts)])
