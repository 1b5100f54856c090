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

#: A true residual that has fallen by this factor was no least-squares one.
_CLEAR_GAIN = 0.75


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

    Once the residual is a null vector to half the digits, x may be a least-squares solution, to which further steps
    would only add a huge null vector. So it is held there, until a true residual shows that the steps have gained.
    """
    space = A.space
    right = residual.copy()
    trial = None
    held = math.inf
    for step, estimate, is_doubtful in _minres_steps(A, M, residual):
        if trial is None and is_doubtful:
            trial = x.copy()
            held = space.norm(right - A(x))
        if trial is None:
            x += step
            yield estimate
            continue
        trial += step
        if estimate < held / 2:
            if not space.norm(right - A(trial)) < _CLEAR_GAIN * held:
                return
            x[...] = trial
            trial = None
        yield estimate if trial is None else held


def _minres_steps(A: Operator, M: Operator | None, residual: Vector) -> Iterator[tuple[Vector, float, bool]]:
    """Yield each step, the norm of the residual after it, and whether the one before was nearly a null vector."""
    space = A.space
    eps = epsilon(residual.dtype)
    older, old = np.zeros_like(residual), np.zeros_like(residual)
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
        stretch = math.hypot(pivot, cosine * below)  # of the residual, under A
        if not stretch > eps * largest:
            return
        radius = math.hypot(pivot, below)
        cosine_before, sine_before, above = cosine, sine, below
        cosine, sine = pivot / radius, below / radius

        space.add(basis, older, -far, out=older)
        older -= near * old
        older /= radius
        older, old = old, older
        length = cosine * remainder
        remainder *= -sine
        if M is not None:
            space.add(cosine * remainder * following, residual, sine**2, out=residual)
        yield length * old, abs(remainder) if M is None else space.norm(residual), stretch < math.sqrt(eps) * largest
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
