"""The factors of a matrix as a solver, and the residual that vouches for them."""

import math
from collections.abc import Callable

import numpy as np

from ...aliases import Array, DType, Explicit, Indices, Rows
from ...parallel.space import Space
from ...rounding import MANY_ROUNDINGS, epsilon
from ..irregular import irregular
from ..products import Operator

Solver = Callable[[Array], Array]
#: Solves with a matrix, or with its adjoint if the second argument is true.
Substitution = Callable[[Array, bool], Array]


class Factors:
    """The inverse of a matrix. Called with a vector, or with a block of columns, it returns a new array.
    ``method`` names the factorization for `History.plan`. Factors of a real ``dtype`` take complex vectors too.
    """

    def __init__(self, method: str, dtype: DType, solver: Substitution, order: Indices | None) -> None:
        self.method, self.dtype = method, dtype
        self._solver, self._order = solver, order
        self._position = None if order is None else positions(order)

    def __call__(self, right: Array, adjoint: bool = False) -> Array:
        """Solve with the matrix or its adjoint."""
        if right.dtype.kind == "c" and self.dtype.kind != "c":
            return self(right.real, adjoint) + 1j * self(right.imag, adjoint)
        right = right.astype(self.dtype, copy=not right.size)
        if not right.size:
            return right
        if self._order is None or self._position is None:
            return self._solver(right, adjoint)
        return self._solver(right.T.take(self._order, axis=-1).T, adjoint).T.take(self._position, axis=-1).T

    def on_rows(self, rows: Rows) -> Rows:
        return self(rows.T).T

    def operator(self, space: Space, dtype: DType | None = None) -> Operator:
        """Return the inverse as a map on vectors of this type, by default that of the factors."""
        kind = self.dtype if dtype is None else dtype
        return Operator(space, kind, lambda vector: self(vector).astype(kind, copy=False), fresh=True)


def positions(order: Indices) -> Indices:
    """Return the inverse of a permutation."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def verified(matrix: Explicit, solver: Substitution) -> tuple[Substitution, float]:
    """Return the solver, with a step of refinement if it needs one, and its backward error over the allowed one.

    The error is that of each entry relative to itself, so no scaling of the matrix can hide it.
    """
    n = matrix.shape[0]
    magnitudes = abs(matrix)
    # Entries of random sign that are nowhere small, in units in which neither side overflows.
    right = (irregular(n) * math.sqrt(magnitudes.max())).astype(matrix.dtype)

    def excess(candidate: Substitution) -> float:
        solution = candidate(right, False)
        error = float((abs(right - matrix @ solution) / (magnitudes @ abs(solution) + abs(right))).max())
        return error / (MANY_ROUNDINGS * epsilon(matrix.dtype)) if math.isfinite(error) else math.inf

    def refined(right: Array, adjoint: bool) -> Array:
        solution = solver(right, adjoint)
        image = (matrix.T @ solution.conj()).conj() if adjoint else matrix @ solution
        return solution + solver(right - image, adjoint)

    plain = excess(solver)
    better = excess(refined) if 1 < plain < math.inf else math.inf
    return (refined, better) if better < plain / 2 else (solver, plain)
