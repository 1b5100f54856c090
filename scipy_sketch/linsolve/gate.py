"""The judge of every iterate: its true residual, without any preconditioner, polynomial or deflation.

Methods get their iterates from `Equation.iterate`, and a solve succeeds only if `Equation.is_solved_by` says so.
"""

from typing import NamedTuple

from ..aliases import Vector
from ..operators.products import Operator

#: An iterate may grow by the first factor while its residual falls by less than the second.
_MOST_GROWTH = 1e3
_PROGRESS = 0.99


class Iterate(NamedTuple):
    """An approximate solution with its true residual."""

    x: Vector
    residual: Vector
    norm: float


class Equation(NamedTuple):
    """A x = b for one right-hand side, and the residual norm that solves it."""

    A: Operator
    b: Vector
    b_norm: float
    tolerance: float

    def iterate(self, x: Vector, image: Vector | None = None) -> Iterate:
        """Attach the true residual to x. It overwrites the ``image`` of x under A, if that is at hand."""
        residual = self.A(x) if image is None else image
        space = self.A.space
        space.add(self.b, residual, -1.0, out=residual)
        return Iterate(x, residual, space.norm(residual))

    def is_solved_by(self, iterate: Iterate) -> bool:
        """Tell whether an iterate meets the caller's tolerance."""
        return iterate.norm <= self.tolerance


class BestIterate:
    """The iterate of least residual, among those that have not bought a slight gain with a huge null vector."""

    def __init__(self, equation: Equation, start: Iterate) -> None:
        self.iterate = start
        self._length_of = equation.A.space.norm
        #: The residual norm and the length of the last iterate that made real progress.
        self._milestone = start.norm, 0.0

    def offer(self, candidate: Iterate) -> None:
        if not candidate.norm < self.iterate.norm:
            return
        length = self._length_of(candidate.x)
        norm_then, length_then = self._milestone
        if candidate.norm < _PROGRESS * norm_then or not length_then:
            self._milestone = candidate.norm, length
        if length <= _MOST_GROWTH * self._milestone[1]:
            self.iterate = candidate
